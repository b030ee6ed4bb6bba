//! The single-carrier modulator: turns a grid of codewords into a timed burst, with the schedule of any switches.

use num_complex::Complex32;

use super::precoding::Precoding;
use super::routing::Router;
use crate::dsp::block::{Block, SwitchEvent};
use crate::dsp::interleave::gather_from_row;
use crate::dsp::matrices::Matrices;
use crate::dsp::pulse::{Pulse, Shaper};
use crate::dsp::signal::Signal;
use crate::frame::format::Content;
use crate::frame::header::{Header, HeaderCodec};
use crate::frame::layout::{Layout, Segment, Source, period_samples};
use crate::frame::sequences::{CHIRP_SYMBOLS, chirp};
use crate::scheme::Shape;

/// Lays out a frame's preambles, reference symbols and payload, and pulse-shapes them for each RF chain.
pub struct SingleCarrierModulator {
    shape: Shape,
    pulse: Pulse,
    layouts: Layouts,
    codec: HeaderCodec,
    chirp: [Complex32; CHIRP_SYMBOLS],
    /// The symbols of the whole frame for each port, preceded by one pulse span of zeros.
    symbols: Vec<Signal>,
    /// The switches, if there are fewer RF chains than ports.
    router: Option<Router>,
}

/// The layouts of a link's frames.
pub struct Layouts {
    pub payload: Layout,
    pub sounding: Layout,
    pub beacon: Layout,
}

impl Layouts {
    fn of(&self, content: Content) -> &Layout {
        match content {
            Content::TestPattern | Content::Data => &self.payload,
            Content::SoundingOnly => &self.sounding,
            Content::Beacon => &self.beacon,
        }
    }
}

impl SingleCarrierModulator {
    /// `switched_chains` is the number of RF chains, if they reach the ports through switches.
    pub fn new(shape: &Shape, layouts: Layouts, pulse: Pulse, switched_chains: Option<usize>) -> Self {
        Self {
            shape: *shape,
            pulse,
            layouts,
            codec: HeaderCodec::new(),
            chirp: chirp(),
            symbols: vec![Signal::default(); shape.ports],
            router: switched_chains.map(|chains| Router::new(shape, chains)),
        }
    }

    fn chain_symbols(&self) -> &[Signal] {
        self.router.as_ref().map_or(&self.symbols, |router| &router.chains)
    }

    pub fn chains(&self) -> usize {
        self.chain_symbols().len()
    }

    pub fn layout(&self, content: Content) -> &Layout {
        self.layouts.of(content)
    }

    /// The length of a frame's block: the frame, both tails of the pulse, and the pause.
    pub fn samples(&self, content: Content) -> usize {
        period_samples(self.layout(content).symbols, self.pulse)
    }

    pub fn write(
        &mut self,
        header: Header,
        codewords: Option<&Matrices>,
        precoding: &Precoding,
        shaper: &mut Shaper,
        start_sample: u64,
        block: &mut Block,
    ) {
        let content = header.format.content;
        let periods = self.samples(content) / self.pulse.samples_per_symbol;
        let len = shaper.symbols_read(periods);
        self.clear(content, len);
        self.place_reference_symbols(header, precoding);
        if let Some(codewords) = codewords {
            self.place_payload(codewords);
        }
        block.start_sample = start_sample;
        self.switch_ports(content, len, block);
        block.antennas.resize_with(self.chains(), Signal::default);
        for (symbols, samples) in self.chain_symbols().iter().zip(&mut block.antennas) {
            shaper.shape(symbols, periods, samples);
        }
    }

    fn lead(&self) -> usize {
        2 * self.pulse.half_span_symbols()
    }

    /// Zeroes every symbol outside the payload segments, which are overwritten later on every port.
    fn clear(&mut self, content: Content, len: usize) {
        let lead = self.lead();
        let segments = &self.layouts.of(content).segments;
        for symbols in &mut self.symbols {
            symbols.set_len(0);
            for segment in segments {
                symbols.resize(lead + segment.start);
                symbols.set_len(lead + segment.end);
            }
            symbols.resize(len);
        }
    }

    fn place_reference_symbols(&mut self, header: Header, precoding: &Precoding) {
        let (ports, lead) = (self.shape.ports, self.lead());
        let content = header.format.content;
        let layout = self.layouts.of(content);
        let mut place = |port: usize, start: usize, symbols: &[Complex32], weight: Complex32| {
            let signal = &mut self.symbols[port];
            let parts = signal.re[lead + start..].iter_mut().zip(&mut signal.im[lead + start..]);
            for ((re, im), symbol) in parts.zip(symbols) {
                Complex32 { re: *re, im: *im } = symbol * weight;
            }
        };
        // A lone preamble has no twin to fall back on, so it takes the best port where that is known.
        let count = if content == Content::Beacon { 1 } else { header.format.length.preambles() };
        let is_aimed = count == 1 && content.has_payload();
        let best_port = is_aimed.then(|| precoding.strongest_port(self.shape.receive_antennas)).flatten();
        for (preamble, &start) in layout.preambles[..count].iter().enumerate() {
            let port = best_port.unwrap_or(Layout::preamble_port(ports, header.frame_number, preamble));
            let coded = self.codec.encode(Header { preamble: header.preamble + preamble, ..header });
            place(port, start, &self.chirp, Complex32::ONE);
            place(port, start + CHIRP_SYMBOLS, &coded, Complex32::ONE);
            place(port, start + CHIRP_SYMBOLS + coded.len(), &self.chirp.map(|symbol| symbol.conj()), Complex32::ONE);
        }
        for block in &layout.blocks {
            for (source, cell) in block.cells() {
                let (start, symbols) = (block.start + cell.start, &block.symbols[cell]);
                match source {
                    Source::Port(port) => place(port, start, symbols, Complex32::ONE),
                    Source::Stream(stream) => (0..ports)
                        .map(|port| (port, precoding.pilot_weight(port, stream)))
                        .filter(|&(_, weight)| weight != Complex32::ZERO)
                        .for_each(|(port, weight)| place(port, start, symbols, weight)),
                }
            }
        }
    }

    fn place_payload(&mut self, codewords: &Matrices) {
        let lead = self.lead();
        for (port, symbols) in self.symbols.iter_mut().enumerate() {
            for Segment { symbols: span, runs, items } in self.layouts.payload.payload() {
                gather_from_row(codewords, items, port, symbols, lead + span.start);
                // Move the runs apart to insert the guard symbols, if there are any.
                let guard = runs[0].start - span.start;
                for (number, run) in runs.iter().enumerate().rev().filter(|_| guard > 0) {
                    let (from, to) = (lead + span.start + number * run.len(), lead + run.start);
                    symbols.copy_within(from..from + run.len(), to);
                    symbols.slice_mut(to - guard..to).into_iter().for_each(|part| part.fill(0.0));
                }
            }
        }
    }

    /// Moves the ports' symbols onto the RF chains, and schedules the switches. Each moves midway between the last
    /// symbol of one dwell and the first of the next.
    fn switch_ports(&mut self, content: Content, len: usize, block: &mut Block) {
        let lead = self.lead();
        block.switch_events.clear();
        let Some(router) = &mut self.router else { return };
        let layout = self.layouts.of(content);
        let sps = self.pulse.samples_per_symbol;
        let mut connected = vec![None; router.chains.len()];
        router.clear(len);
        for dwell in &layout.dwells {
            let first_symbol = (self.pulse.half_span_symbols() + dwell.start) * sps;
            let offset = if dwell.start == 0 { 0 } else { first_symbol - (layout.guard_symbols + 1) * sps / 2 };
            let ports = router.route(&self.symbols, lead + dwell.start..lead + dwell.end);
            for (chain, port) in ports.into_iter().enumerate() {
                if let Some(port) = port.filter(|&port| connected[chain].replace(port) != Some(port)) {
                    block.switch_events.push(SwitchEvent { sample: block.start_sample + offset as u64, port, chain });
                }
            }
        }
    }
}
