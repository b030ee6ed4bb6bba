//! Chooses the demodulator for a frame's format.

use std::ops::{Deref, DerefMut};

use super::common::{Common, Lengths};
use super::config::{Obstacle, ReceiveConfig};
use super::estimate::dropout::Integrity;
use super::ofdm::demodulator::OfdmDemodulator;
use super::single_carrier::demodulator::SingleCarrierDemodulator;
use super::single_carrier::memory::Flat;
use super::sync::buffer::Window;
use super::sync::preamble::Preamble;
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::pulse::Pulse;
use crate::frame::format::{Content, Format};
use crate::frame::header::Header;
use crate::frame::layout::Layout;
use crate::frame::ofdm_layout::{OfdmLayout, PREAMBLE_OVERSAMPLING};
use crate::scheme::Detector;

/// The number of formats whose demodulators are cached.
const FORMATS_KEPT: usize = 32;
/// An OFDM frame ends in silence, which takes up most of a clock's drift.
const OFDM_SLACK_SYMBOLS: usize = 10;

/// Decodes the frames of one format.
pub enum Demodulator {
    SingleCarrier(Box<SingleCarrierDemodulator>),
    Ofdm(Box<OfdmDemodulator>),
}

impl Demodulator {
    pub fn new(format: Format, config: &ReceiveConfig, pulse: Pulse, antennas: usize) -> Result<Self, Obstacle> {
        let built = format.scheme.build(config.detector, &config.codebooks).ok_or(match format.scheme.is_custom() {
            true if config.codebooks.is_empty() => Obstacle::NoCodebook,
            true => Obstacle::OtherCodebook,
            false => Obstacle::UnknownFormat,
        })?;
        let shape = *built.scheme.shape();
        if shape.receive_antennas > antennas {
            return Err(Obstacle::TooFewAntennas { needed: shape.receive_antennas, present: antennas });
        }
        if config.user >= shape.users {
            return Err(Obstacle::NoSuchUser { users: shape.users });
        }
        let contents = [format.content, Content::TestPattern, Content::SoundingOnly];
        let Some(ofdm) = format.ofdm else {
            let [Ok(own), Ok(payload), Ok(sounding)] =
                contents.map(|content| Layout::new(&shape, Format { content, ..format }))
            else {
                return Err(Obstacle::UnknownFormat);
            };
            let lengths = Lengths { own: own.symbols, payload: payload.symbols, sounding: sounding.symbols };
            let common = Common::new(format, built, config, pulse, lengths, &payload);
            return Ok(Self::SingleCarrier(Box::new(SingleCarrierDemodulator::new(common, own, config.equalizer))));
        };
        if pulse.samples_per_symbol != PREAMBLE_OVERSAMPLING {
            return Err(Obstacle::OversampledOfdm);
        }
        let [Ok(own), Ok(payload), Ok(sounding)] =
            contents.map(|content| OfdmLayout::new(&shape, ofdm, Format { content, ..format }))
        else {
            return Err(Obstacle::UnknownFormat);
        };
        let lengths =
            Lengths { own: own.frame_symbols(), payload: payload.frame_symbols(), sounding: sounding.frame_symbols() };
        Ok(Self::Ofdm(Box::new(OfdmDemodulator::new(
            Common::new(format, built, config, pulse, lengths, &payload.preambles()),
            own,
        ))))
    }

    /// Drops all that earlier frames showed.
    pub fn forget(&mut self) {
        match self {
            Self::SingleCarrier(own) => own.memory.forget(),
            Self::Ofdm(own) => own.forget(),
        }
    }

    /// How much later than nominal the frame can end.
    pub fn slack_samples(&self) -> usize {
        match self {
            Self::SingleCarrier(own) => own.slack_samples(),
            Self::Ofdm(_) => OFDM_SLACK_SYMBOLS * PREAMBLE_OVERSAMPLING,
        }
    }

    /// Whether the mean square of the frame's samples is zero on a perfect radio.
    pub fn is_circular(&self, preamble: &Preamble, assumes_flat: bool) -> bool {
        match self {
            Self::SingleCarrier(own) => own.is_circular(preamble, assumes_flat),
            Self::Ofdm(own) => own.common.format.content != Content::SoundingOnly,
        }
    }

    /// Where the last frame ended, in samples from its origin.
    pub fn end_samples(&self) -> i64 {
        match self {
            Self::SingleCarrier(own) => own.end_samples(),
            Self::Ofdm(own) => (own.common.frame.samples as f64 * (1.0 + own.common.frame.clock_offset)) as i64,
        }
    }

    pub fn single_carrier(&mut self) -> Option<&mut SingleCarrierDemodulator> {
        match self {
            Self::SingleCarrier(own) => Some(own),
            Self::Ofdm(_) => None,
        }
    }

    /// The power, at one antenna, of what the channel does not explain in the reference symbols.
    pub fn reference_error(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        preamble: &Preamble,
        late_samples: f64,
    ) -> f64 {
        match self {
            Self::SingleCarrier(own) => own.reference_error(window, filter, preamble, late_samples),
            Self::Ofdm(own) => own.reference_error(window, preamble),
        }
    }

    /// Exchanges what earlier frames showed with another demodulator of the same format.
    pub fn swap_memory(&mut self, other: &mut Self) {
        match (self, other) {
            (Self::SingleCarrier(own), Self::SingleCarrier(other)) => {
                std::mem::swap(&mut own.memory, &mut other.memory)
            }
            (Self::Ofdm(own), Self::Ofdm(other)) => own.swap_memory(other),
            _ => {}
        }
    }

    /// Completes the frame that was estimated last. It needs nothing from other frames, so any thread can do it.
    pub fn decode(&mut self, window: &Window, filter: &mut MatchedFilter, header: &Header) {
        match self {
            Self::SingleCarrier(own) => own.decode(window, filter, header),
            Self::Ofdm(own) => own.decode(header),
        }
    }

    /// Estimates a frame's channel, unless it was cut. The preamble came `late_samples` after its nominal time.
    pub fn estimate(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        preamble: &Preamble,
        late_samples: f64,
        assumed: Option<Flat>,
    ) -> Integrity {
        match self {
            Self::SingleCarrier(own) => own.estimate(window, filter, preamble, late_samples, assumed),
            Self::Ofdm(own) => own.estimate(window, preamble),
        }
    }
}

/// The demodulators of the formats that were heard last.
#[derive(Default)]
pub struct Demodulators(pub Vec<Demodulator>);

impl Demodulators {
    /// Returns the place of a format's demodulator, which is built if there is none. Other places may then change.
    pub fn find(
        &mut self,
        format: Format,
        detector: Option<Detector>,
        config: &ReceiveConfig,
        pulse: Pulse,
        antennas: usize,
    ) -> Result<usize, Obstacle> {
        if let Some(ready) = self.0.iter().position(|ready| (ready.format, ready.detector) == (format, detector)) {
            return Ok(ready);
        }
        let demodulator = Demodulator::new(format, &ReceiveConfig { detector, ..config.clone() }, pulse, antennas)?;
        if self.0.len() == FORMATS_KEPT {
            self.0.remove(0);
        }
        self.0.push(demodulator);
        Ok(self.0.len() - 1)
    }
}

impl Deref for Demodulator {
    type Target = Common;

    fn deref(&self) -> &Common {
        match self {
            Self::SingleCarrier(own) => &own.common,
            Self::Ofdm(own) => &own.common,
        }
    }
}

impl DerefMut for Demodulator {
    fn deref_mut(&mut self) -> &mut Common {
        match self {
            Self::SingleCarrier(own) => &mut own.common,
            Self::Ofdm(own) => &mut own.common,
        }
    }
}
