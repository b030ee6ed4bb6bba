//! The frame layout, with positions counted in symbols from the start of the first preamble.
//!
//! ```text
//! preamble 0 | preamble 1 | pilots | payload | pilots | … | payload | pilots | sounding of each port
//! ```
//!
//! Sounding comes last so that CSI reports are as recent as possible.

use std::ops::Range;

use num_complex::Complex32;

use super::format::{Content, Format, FrameLength, Switching};
use super::header::HEADER_SYMBOLS;
use super::sequences::{self, CHIRP_SYMBOLS, SOUNDING_PERIOD};
use crate::dsp::lanes::LANES;
use crate::dsp::pulse::Pulse;
use crate::error::{Result, require, require_range};
use crate::scheme::{PortUse, Shape};

/// The length of a preamble, which is a rising chirp, the header and a falling chirp.
pub const PREAMBLE_SYMBOLS: usize = 2 * CHIRP_SYMBOLS + HEADER_SYMBOLS;
/// The distance from the start of the rising chirp to the start of the falling one.
pub const CHIRP_SPACING_SYMBOLS: usize = PREAMBLE_SYMBOLS - CHIRP_SYMBOLS;
/// Silent symbols after a frame's last pulse, so that a receiver can finish it before the next begins.
const PAUSE_SYMBOLS: usize = 16;
/// The length of a payload segment between two pilot groups.
const SEGMENT_SYMBOLS: usize = 256;
/// A segment holds a multiple of this many codewords, so that its bits fill whole bytes.
const CODEWORD_GROUP: usize = 16;
const _: () = assert!(CODEWORD_GROUP.is_multiple_of(LANES), "the vector code takes a segment in whole vectors");
/// The shortest group of pilots, and the most streams that share a block.
const PILOT_GROUP_SYMBOLS: usize = 16;
const STREAMS_PER_BLOCK: usize = 16;
/// The fewest bits in a payload, which leaves room for a checksum and some data under any code.
const LEAST_PAYLOAD_BITS: usize = 512;
/// The same for a frame that the user has shortened.
const LEAST_SHORT_PAYLOAD_BITS: f64 = 256.0;
/// The limit on a frame's symbols times its ports. It bounds what a header can make a receiver allocate.
const MAX_PORT_SYMBOLS: usize = 1 << 22;

/// The stream or port through which a run of reference symbols is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// One column of the precoder.
    Stream(usize),
    /// One port, with no precoding.
    Port(usize),
}

/// A block of consecutive reference symbols, divided evenly among consecutive sources. Each source's part is a *cell*.
#[derive(Clone, Debug)]
pub struct ReferenceBlock {
    pub start: usize,
    pub first_source: Source,
    pub cell_symbols: usize,
    pub symbols: Vec<Complex32>,
}

impl ReferenceBlock {
    /// Each cell's source, and its place within the block.
    pub fn cells(&self) -> impl Iterator<Item = (Source, Range<usize>)> {
        (0..self.symbols.len() / self.cell_symbols).map(|cell| {
            let source = match self.first_source {
                Source::Stream(first) => Source::Stream(first + cell),
                port => port,
            };
            (source, cell * self.cell_symbols..(cell + 1) * self.cell_symbols)
        })
    }
}

/// A stretch of payload between two groups of pilots.
pub struct Segment<'a> {
    pub symbols: Range<usize>,
    /// The parts of the segment that hold the codewords' symbols, all equally long.
    pub runs: &'a [Range<usize>],
    /// The segment's codewords, as a range of items of [`LANES`] codewords each.
    pub items: Range<usize>,
}

/// The positions of a frame's preambles, reference symbols, payload and switch dwells.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// Where the preambles start. Both are 0 in a frame that has only one.
    pub preambles: [usize; 2],
    /// The reference blocks in time order: pilots, and then sounding.
    pub blocks: Vec<ReferenceBlock>,
    /// How many of the blocks are pilots.
    pub pilot_blocks: usize,
    /// The payload segments, which lie between pilot groups.
    pub segments: Vec<Range<usize>>,
    /// The parts of the segments that hold codewords, which is everything but the guards.
    pub runs: Vec<Range<usize>>,
    /// The stretches in which no switch moves. It is empty if every port has its own RF chain.
    pub dwells: Vec<Range<usize>>,
    /// The number of codewords in the frame, which is a multiple of [`CODEWORD_GROUP`].
    pub codewords: usize,
    pub dwell_codewords: usize,
    pub guard_symbols: usize,
    pub symbols: usize,
}

impl Layout {
    pub fn new(shape: &Shape, Format { switching, length, content, ofdm, .. }: Format) -> Result<Self> {
        require!(
            shape.subcarriers == 1 || ofdm.is_some(),
            "this scheme chooses among subcarriers, so it needs `waveform` ofdm"
        );
        if let Some(Switching { dwell_codewords, guard_symbols }) = switching {
            require!(
                shape.port_use != PortUse::All,
                "`rf_chains` needs a scheme that leaves some ports silent, such as stlc-sm, st-mbm or mu-stlc"
            );
            require!(
                dwell_codewords == 1 || !matches!(shape.port_use, PortUse::OneInEachGroup(_)),
                "`dwell` must be 1 for a scheme that changes its ports in every slot"
            );
            require_range("`dwell`", dwell_codewords, 1, Switching::MAX_DWELL_CODEWORDS)?;
            require_range("`guard`", guard_symbols, 0, 255)?;
        }
        let mut builder = Builder::new(shape, switching, length);
        let plan = builder.payload_plan();
        require_payload(shape, plan.codewords(shape))?;
        let dwells = if builder.switches_in_payload() { (plan.runs + shape.ports) * plan.segments } else { 0 };
        require_size(dwells * (builder.shortest_dwell + builder.layout.guard_symbols), shape.ports)?;
        let preambles = if content == Content::Beacon { 1 } else { length.preambles() };
        for preamble in 0..preambles {
            builder.layout.preambles[preamble] = builder.dwell(PREAMBLE_SYMBOLS);
        }
        if content.has_payload() {
            builder.pilots_and_payload();
        }
        if content != Content::Beacon {
            builder.sounding(content);
        }
        require_size(builder.layout.symbols, shape.ports)?;
        Ok(builder.layout)
    }

    /// Returns a layout with only the codeword count, for simulations that have no samples and so no limit on ports.
    pub fn payload_only(shape: &Shape) -> Self {
        let builder = Builder::new(shape, None, FrameLength::default());
        Self { codewords: builder.payload_plan().codewords(shape), ..builder.layout }
    }

    /// The segments of a frame that has a payload.
    pub fn payload(&self) -> impl Iterator<Item = Segment<'_>> {
        let (runs, items) = (self.runs.len() / self.segments.len(), self.codewords / LANES / self.segments.len());
        self.segments.iter().zip(self.runs.chunks(runs)).enumerate().map(move |(number, (symbols, runs))| Segment {
            symbols: symbols.clone(),
            runs,
            items: number * items..(number + 1) * items,
        })
    }

    /// The symbols from the first pilot to the last, in a frame that has a payload.
    pub fn pilots_and_payload(&self) -> Range<usize> {
        let last = &self.blocks[self.pilot_blocks - 1];
        self.blocks[0].start..last.start + last.symbols.len()
    }

    /// Where the sounding of each of these sources starts.
    pub fn sounding_starts(&self, sources: impl Iterator<Item = Source>) -> Vec<usize> {
        let start = |source| {
            self.blocks[self.pilot_blocks..].iter().find(|block| block.first_source == source).map(|block| block.start)
        };
        sources.filter_map(start).collect()
    }

    /// The port that sends a preamble. A frame's two preambles use different ports, so one dead antenna loses no frame.
    pub fn preamble_port(ports: usize, frame_number: u16, preamble: usize) -> usize {
        (usize::from(frame_number) + preamble * (ports / 2)) % ports
    }

    /// The time of a codeword's first symbol.
    pub fn codeword_start(&self, codeword: usize) -> usize {
        let run_symbols = self.runs[0].len();
        let symbol = codeword * (self.runs.len() * run_symbols / self.codewords);
        self.runs[symbol / run_symbols].start + symbol % run_symbols
    }
}

/// The samples from the start of a frame of so many symbols to that of the next: both tails of the pulse and the pause too.
pub fn period_samples(symbols: usize, pulse: Pulse) -> usize {
    (symbols + 2 * pulse.half_span_symbols() + PAUSE_SYMBOLS) * pulse.samples_per_symbol
}

/// The symbols that each step of `dwell` adds to a dwell: a codeword, or one slot where the ports change in each.
pub fn dwell_step_symbols(shape: &Shape) -> usize {
    if matches!(shape.port_use, PortUse::OneInEachGroup(_)) { 1 } else { shape.slots }
}

pub fn require_payload(shape: &Shape, codewords: usize) -> Result<()> {
    require!(
        codewords as f64 * shape.bits_per_codeword() >= LEAST_SHORT_PAYLOAD_BITS,
        "`frame_length` leaves no room for data"
    );
    Ok(())
}

fn require_size(symbols: usize, ports: usize) -> Result<()> {
    require!(
        symbols * ports <= MAX_PORT_SYMBOLS,
        "a frame of {symbols} symbols on {ports} ports is over the limit of {MAX_PORT_SYMBOLS} in all; use fewer ports or a shorter `dwell`"
    );
    Ok(())
}

/// How a payload is divided: into segments, each of so many runs of consecutive symbols.
struct PayloadPlan {
    segments: usize,
    runs: usize,
    run_symbols: usize,
}

impl PayloadPlan {
    fn codewords(&self, shape: &Shape) -> usize {
        self.segments * self.runs * self.run_symbols / shape.slots
    }
}

/// Builds a [`Layout`] by appending the parts of the frame in time order.
struct Builder<'a> {
    shape: &'a Shape,
    switched: bool,
    segments: usize,
    /// The shortest dwell of the switch, in symbols.
    shortest_dwell: usize,
    layout: Layout,
}

impl<'a> Builder<'a> {
    fn new(shape: &'a Shape, switching: Option<Switching>, length: FrameLength) -> Self {
        let Switching { dwell_codewords, guard_symbols } = switching.unwrap_or(Switching::new(1, 0));
        let layout = Layout { dwell_codewords, guard_symbols, ..Layout::default() };
        Self {
            shape,
            switched: switching.is_some(),
            segments: length.segments(),
            shortest_dwell: dwell_codewords * dwell_step_symbols(shape),
            layout,
        }
    }

    /// Whether the switches move among the pilots and the payload. Ports that a precoder selects stay for the frame.
    fn switches_in_payload(&self) -> bool {
        self.switched && !matches!(self.shape.port_use, PortUse::Selected(_))
    }

    /// Appends a guard and a stretch of at least `symbols`, and returns where that stretch starts.
    fn dwell(&mut self, symbols: usize) -> usize {
        let guard = if self.layout.symbols == 0 { 0 } else { self.layout.guard_symbols };
        let start = self.layout.symbols + guard;
        self.layout.symbols = start + symbols.max(self.shortest_dwell);
        if self.switched {
            self.layout.dwells.push(start..self.layout.symbols);
        }
        start
    }

    /// Appends a stretch that passes through the precoder, and returns where it starts.
    fn precoded_stretch(&mut self, symbols: usize) -> usize {
        if self.switches_in_payload() {
            return self.dwell(symbols);
        }
        // All such stretches form one dwell, which follows those of the preambles.
        let is_first = self.layout.blocks.is_empty();
        let start = if is_first { self.dwell(0) } else { self.layout.symbols };
        self.layout.symbols = start + symbols;
        self.layout.dwells.last_mut().into_iter().for_each(|dwell| dwell.end = start + symbols);
        start
    }

    fn payload_plan(&self) -> PayloadPlan {
        let shape = self.shape;
        if !self.switches_in_payload() {
            let codewords = SEGMENT_SYMBOLS / shape.slots / CODEWORD_GROUP * CODEWORD_GROUP;
            return PayloadPlan { segments: self.segments, runs: 1, run_symbols: codewords * shape.slots };
        }
        // An index lasts for one run, or for one run in each slot.
        let runs_for_index = shape.slots / dwell_step_symbols(shape);
        let period = runs_for_index * (self.shortest_dwell + self.layout.guard_symbols);
        let indices = SEGMENT_SYMBOLS.div_ceil(period).next_multiple_of(CODEWORD_GROUP);
        let bits = shape.index.run_bits + self.layout.dwell_codewords * shape.symbols * shape.modulation.bits();
        let by_length = (self.segments * SEGMENT_SYMBOLS).div_ceil(indices * period);
        let segments = by_length.max(LEAST_PAYLOAD_BITS.div_ceil(indices * bits));
        PayloadPlan { segments, runs: indices * runs_for_index, run_symbols: self.shortest_dwell }
    }

    fn pilots_and_payload(&mut self) {
        let plan = self.payload_plan();
        self.layout.codewords = plan.codewords(self.shape);
        self.pilot_group();
        for _ in 0..plan.segments {
            let segment_start = self.layout.symbols;
            for _ in 0..plan.runs {
                let start = self.precoded_stretch(plan.run_symbols);
                self.layout.runs.push(start..self.layout.symbols);
            }
            self.layout.segments.push(segment_start..self.layout.symbols);
            self.pilot_group();
        }
        let mut pilots =
            sequences::pilots(self.layout.blocks.iter().map(|block| block.symbols.len()).sum()).into_iter();
        self.layout
            .blocks
            .iter_mut()
            .flat_map(|block| &mut block.symbols)
            .zip(&mut pilots)
            .for_each(|(symbol, pilot)| *symbol = pilot);
    }

    fn pilot_group(&mut self) {
        let Shape { streams, ports, .. } = *self.shape;
        let together = if self.switches_in_payload() { streams / ports } else { streams };
        let cell_symbols = PILOT_GROUP_SYMBOLS.div_ceil(together).next_multiple_of(2);
        let block_streams = together.min(STREAMS_PER_BLOCK);
        for first in (0..streams).step_by(block_streams) {
            let len = block_streams.min(streams - first) * cell_symbols;
            let repeats = if self.switches_in_payload() { self.shortest_dwell.div_ceil(len) } else { 1 };
            let start = self.precoded_stretch(repeats * len);
            self.push_blocks(start, repeats, Source::Stream(first), cell_symbols, &vec![Complex32::ZERO; len]);
        }
    }

    /// Appends the sounding. Its first period acts as a cyclic prefix, so that the second is a circular convolution.
    ///
    /// Where there are fewer streams than ports they are sounded too, since an equaliser may be able
    /// to separate the streams though not the ports.
    fn sounding(&mut self, content: Content) {
        let Shape { streams, ports, .. } = *self.shape;
        let periods = self.shortest_dwell.div_ceil(SOUNDING_PERIOD).max(2);
        let sounded_streams = if streams < ports && content.has_payload() { streams } else { 0 };
        self.layout.pilot_blocks = self.layout.blocks.len();
        for source in (0..sounded_streams).map(Source::Stream).chain((0..ports).map(Source::Port)) {
            let symbols = periods * SOUNDING_PERIOD;
            let start =
                if matches!(source, Source::Port(_)) { self.dwell(symbols) } else { self.precoded_stretch(symbols) };
            self.push_blocks(start, periods, source, SOUNDING_PERIOD, &sequences::sounding());
        }
    }

    fn push_blocks(
        &mut self,
        start: usize,
        repeats: usize,
        first_source: Source,
        cell_symbols: usize,
        symbols: &[Complex32],
    ) {
        let block = |repeat| ReferenceBlock {
            start: start + repeat * symbols.len(),
            first_source,
            cell_symbols,
            symbols: symbols.to_vec(),
        };
        self.layout.blocks.extend((0..repeats).map(block));
    }
}
