//! What a header implies about its frame: the scheme, the layout and the sizes that every stage needs.

use std::ops::Range;
use std::sync::Arc;

use super::config::{ReceiveConfig, UndecodableReason};
use crate::dsp::pulse::Pulse;
use crate::fec::Fec;
use crate::frame::cycle::Cycle;
use crate::frame::format::{Content, Format};
use crate::frame::header::Header;
use crate::frame::layout::{Layout, period_samples};
use crate::frame::ofdm_layout::{OfdmLayout, PREAMBLE_OVERSAMPLING};
use crate::frame::payload::PayloadSize;
use crate::scheme::{Detector, NamedDetector, SchemeConfig, Shape};

/// The largest offset between the two ends' sample clocks that is tracked.
pub const MAX_CLOCK_OFFSET: f64 = 500e-6;
/// An OFDM frame ends in silence, which takes up most of a clock's drift.
const OFDM_SLACK_SYMBOLS: usize = 10;
/// The number of formats for which a stage keeps its state.
const FORMATS_KEPT: usize = 32;

pub enum WaveformLayout {
    SingleCarrier(Layout),
    Ofdm(OfdmLayout),
}

impl WaveformLayout {
    fn new(shape: &Shape, format: Format) -> Result<Self, UndecodableReason> {
        let layout = match format.ofdm {
            None => Layout::new(shape, format).map(Self::SingleCarrier),
            Some(ofdm) => OfdmLayout::new(shape, ofdm, format).map(Self::Ofdm),
        };
        layout.map_err(|_| UndecodableReason::UnknownFormat)
    }

    /// The samples that carry the payload, counted from the frame's first symbol.
    fn payload_samples(&self, samples_per_symbol: usize) -> Vec<Range<usize>> {
        match self {
            Self::SingleCarrier(layout) => layout
                .segments
                .iter()
                .map(|symbols| symbols.start * samples_per_symbol..symbols.end * samples_per_symbol)
                .collect(),
            Self::Ofdm(layout) => {
                let time = |symbol: usize| layout.body_start_samples() + symbol * layout.ofdm.symbol_samples();
                let halves = [time(0)..time(layout.pilots.start), time(layout.pilots.end)..time(layout.sounding.start)];
                halves.into_iter().filter(|half| !half.is_empty()).collect()
            }
        }
    }

    /// The frame's length, in single-carrier symbols.
    fn symbols(&self) -> usize {
        match self {
            Self::SingleCarrier(layout) => layout.symbols,
            Self::Ofdm(layout) => layout.frame_symbols(),
        }
    }
}

/// A format that this receiver can decode.
pub struct ReceivedFormat {
    pub format: Format,
    /// The scheme with the first detector, and with each of the others that it is compared with.
    pub scheme: SchemeConfig,
    pub compared_schemes: Vec<SchemeConfig>,
    pub shape: Shape,
    pub config: ReceiveConfig,
    pub pulse: Pulse,
    pub layout: WaveformLayout,
    /// The preambles and codewords of the same link's frames that have a payload.
    pub payload_layout: Layout,
    pub payload_bits: u64,
    /// Where this format's payload lies, in samples from the frame's first symbol.
    pub payload_samples: Vec<Range<usize>>,
    /// The TDD schedule, if the format asks for return frames.
    pub cycle: Option<Cycle>,
    /// The length of this format's frames, and of the same link's frames with and without a payload.
    pub symbols: usize,
    pub payload_frame_symbols: usize,
    pub sounding_frame_symbols: usize,
}

impl ReceivedFormat {
    pub fn new(
        format: Format,
        config: ReceiveConfig,
        pulse: Pulse,
        antennas: usize,
    ) -> Result<Self, UndecodableReason> {
        let built = format.scheme.build(config.detector, config.survivors, &config.codebooks).ok_or(
            match format.scheme.is_custom() {
                true if config.codebooks.is_empty() => UndecodableReason::NoCodebook,
                true => UndecodableReason::OtherCodebook,
                false => UndecodableReason::UnknownFormat,
            },
        )?;
        let shape = *built.scheme.shape();
        if shape.receive_antennas > antennas {
            return Err(UndecodableReason::TooFewAntennas { needed: shape.receive_antennas, present: antennas });
        }
        if config.user >= shape.users {
            return Err(UndecodableReason::NoSuchUser { users: shape.users });
        }
        if format.ofdm.is_some() && pulse.samples_per_symbol != PREAMBLE_OVERSAMPLING {
            return Err(UndecodableReason::OversampledOfdm);
        }
        let layout = WaveformLayout::new(&shape, format)?;
        let payload_frame = WaveformLayout::new(&shape, Format { content: Content::TestPattern, ..format })?;
        let sounding_frame = WaveformLayout::new(&shape, Format { content: Content::SoundingOnly, ..format })?;
        let payload_frame_symbols = payload_frame.symbols();
        let payload_layout = match payload_frame {
            WaveformLayout::SingleCarrier(layout) => layout,
            WaveformLayout::Ofdm(layout) => layout.preambles(),
        };
        let with_detector = |detector: &NamedDetector| {
            let survivors = config.survivors.filter(|_| detector.built_in == Some(Detector::KBest));
            SchemeConfig { survivors, ..built.config.clone() }.with_detector(detector.clone())
        };
        let mut named = config.named_detectors.iter().map(with_detector);
        Ok(Self {
            format,
            scheme: named.next().unwrap_or_else(|| built.config.clone()),
            compared_schemes: named.collect(),
            payload_bits: PayloadSize::new(&shape, &payload_layout, format.fec).bits(),
            cycle: format.duplex.is_forward().then(|| Cycle::new(&shape, format, pulse).ok()).flatten(),
            payload_samples: layout.payload_samples(pulse.samples_per_symbol),
            symbols: layout.symbols(),
            sounding_frame_symbols: sounding_frame.symbols(),
            payload_frame_symbols,
            shape,
            config,
            pulse,
            layout,
            payload_layout,
        })
    }

    /// The scheme with each of the detectors.
    pub fn schemes(&self) -> impl Iterator<Item = &SchemeConfig> {
        std::iter::once(&self.scheme).chain(&self.compared_schemes)
    }

    pub fn key(&self) -> FormatKey {
        (self.format, self.config.session)
    }

    pub fn has_payload(&self) -> bool {
        self.format.content.has_payload()
    }

    pub fn needs_llrs(&self) -> bool {
        self.format.fec != Fec::None || self.config.keep.llrs
    }

    pub fn samples_in(&self, symbols: usize) -> i64 {
        (symbols * self.pulse.samples_per_symbol) as i64
    }

    /// The samples from a frame's start to that of one of its preambles.
    pub fn preamble_offset_samples(&self, preamble: usize) -> i64 {
        self.samples_in(self.payload_layout.preambles[preamble])
    }

    /// The samples from the start of a frame of so many symbols to that of the next.
    pub fn period_samples(&self, symbols: usize) -> i64 {
        self.cycle.as_ref().map_or(period_samples(symbols, self.pulse) as i64, |cycle| cycle.period_samples as i64)
    }

    /// How much later than nominal a clock offset can make a frame end.
    pub fn slack_samples(&self) -> i64 {
        self.samples_in(match self.layout {
            WaveformLayout::SingleCarrier(_) => (2.0 + self.symbols as f64 * MAX_CLOCK_OFFSET).ceil() as usize,
            WaveformLayout::Ofdm(_) => OFDM_SLACK_SYMBOLS,
        })
    }
}

/// A decoded preamble.
#[derive(Clone, Copy, Debug)]
pub struct Preamble {
    pub header: Header,
    pub cycles_per_symbol: f64,
    /// The signal power, summed over antennas.
    pub signal_power: f64,
    /// The noise variance at one antenna, which includes multipath.
    pub noise_variance: f64,
}

/// A frame whose header has been read, and where it lies in the stream.
#[derive(Clone)]
pub struct FrameLocation {
    pub preamble: Preamble,
    pub format: Arc<ReceivedFormat>,
    /// The time of the preamble's correlation peak.
    pub peak_time: i64,
    /// The first symbol is `late_samples` after this time.
    pub origin: i64,
    pub late_samples: f64,
}

impl FrameLocation {
    /// The frame's samples, if the two ends' clocks agree.
    pub fn nominal_times(&self) -> Range<i64> {
        self.origin..self.origin + self.format.samples_in(self.format.symbols)
    }

    pub fn preamble_start(&self, preamble: usize) -> i64 {
        self.origin + self.format.preamble_offset_samples(preamble)
    }
}

/// A format, and the session that it is received for if that has a detector of its own.
pub type FormatKey = (Format, Option<u8>);

/// A stage's state for each of the formats that it saw last.
pub struct FormatCache<T>(Vec<(FormatKey, T)>);

impl<T> FormatCache<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// Returns a format's state, which `build` makes if there is none.
    pub fn get_or_build<E>(&mut self, key: FormatKey, build: impl FnOnce() -> Result<T, E>) -> Result<&mut T, E> {
        let found = self.0.iter().position(|(known, _)| *known == key);
        if found.is_none() {
            self.0.push((key, build()?));
            self.0.drain(..self.0.len().saturating_sub(FORMATS_KEPT));
        }
        let place = found.unwrap_or(self.0.len() - 1);
        Ok(&mut self.0[place].1)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().map(|(_, value)| value)
    }
}
