//! The OFDM part of a frame: the order of its symbols. See `docs/air-format.md`.
//!
//! ```text
//! preamble 0 | preamble 1 | payload | pilots of each stream | payload | sounding of each port
//! ```

use std::ops::Range;

use num_complex::Complex32;

use super::format::{Content, Format, FrameLength};
use super::layout::{Layout, PREAMBLE_SYMBOLS, Source, require_payload};
use super::ofdm::{Carriers, Ofdm};
use super::sequences;
use crate::error::{Result, require};
use crate::scheme::Shape;

/// The preambles are single-carrier, at this many samples a symbol.
pub const PREAMBLE_OVERSAMPLING: usize = 2;
/// The silence between the preambles and the first OFDM symbol, in preamble symbols.
const PAUSE_SYMBOLS: usize = 8;
/// The silence after the last symbol, beyond one prefix. It holds the multipath and the filter's tail.
const TAIL_SAMPLES: usize = 16;
/// The samples that the payload, the pilots and the sounding each take, roughly, and the fewest symbols in the payload.
/// All four are for the usual frame length, and change in proportion to its segments.
const PAYLOAD_SAMPLES: usize = 20_480;
const PILOT_SAMPLES: usize = 2560;
const SOUNDING_SAMPLES: usize = 1280;
const LEAST_PAYLOAD_SYMBOLS: usize = 32;
/// Each subcarrier carries a multiple of this many codewords.
pub const QUARTERS: usize = 4;
/// The limit on a frame's samples times its ports or antennas.
const MAX_PORT_SAMPLES: usize = 1 << 24;

/// What an OFDM symbol has on its data subcarriers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    /// One slot of each subcarrier's codeword of this number.
    Payload {
        codeword: usize,
        slot: usize,
    },
    Training(Source),
}

/// The OFDM symbols of one frame.
#[derive(Clone, Debug)]
pub struct OfdmLayout {
    pub ofdm: Ofdm,
    pub carriers: Carriers,
    preambles: usize,
    pub symbols: Vec<Load>,
    /// The factor of each symbol. It keeps equal symbols from making spectral lines.
    pub turns: Vec<Complex32>,
    /// The codewords on each subcarrier.
    pub codewords: usize,
    /// The symbols that train the streams, and those that sound the ports.
    pub pilots: Range<usize>,
    pub sounding: Range<usize>,
}

impl OfdmLayout {
    pub fn new(shape: &Shape, ofdm: Ofdm, Format { content, length, .. }: Format) -> Result<Self> {
        ofdm.validate()?;
        let scaled = |usual: usize| usual * length.segments() / FrameLength::USUAL_SEGMENTS;
        let count = |samples: usize, each: usize| {
            (2 * scaled(samples) + each * ofdm.symbol_samples()) / (2 * each * ofdm.symbol_samples())
        };
        let training = |samples: usize, sources: usize, source: fn(usize) -> Source| {
            (0..sources).flat_map(move |number| vec![Load::Training(source(number)); count(samples, sources).max(2)])
        };
        let quarter = count(PAYLOAD_SAMPLES, QUARTERS * shape.slots)
            .max(scaled(LEAST_PAYLOAD_SYMBOLS).div_ceil(QUARTERS * shape.slots));
        let (codewords, streams) =
            if content == Content::SoundingOnly { (0, 0) } else { (QUARTERS * quarter, shape.streams) };
        let payload = |codewords: Range<usize>| {
            codewords.flat_map(|codeword| (0..shape.slots).map(move |slot| Load::Payload { codeword, slot }))
        };
        let mut symbols = Vec::from_iter(payload(0..codewords / 2));
        let first_pilot = symbols.len();
        symbols.extend(training(PILOT_SAMPLES, streams, Source::Stream));
        let pilots = first_pilot..symbols.len();
        symbols.extend(payload(codewords / 2..codewords));
        let first_sounding = symbols.len();
        symbols.extend(training(SOUNDING_SAMPLES, shape.ports, Source::Port));
        let (samples, channels) = (symbols.len() * ofdm.symbol_samples(), shape.ports.max(shape.receive_antennas));
        require!(
            samples * channels <= MAX_PORT_SAMPLES,
            "a frame of {samples} samples on {channels} antennas is over the limit of {MAX_PORT_SAMPLES} in all; lower `subcarriers` or `tx`"
        );
        let (carriers, turns) = (Carriers::new(ofdm.subcarriers), sequences::symbol_turns(symbols.len()));
        require!(
            carriers.data.len().is_multiple_of(shape.subcarriers),
            "`group` must divide the {} data subcarriers, but it is {}",
            carriers.data.len(),
            shape.subcarriers
        );
        require_payload(shape, QUARTERS * quarter * carriers.data.len())?;
        Ok(Self {
            ofdm,
            carriers,
            preambles: length.preambles(),
            sounding: first_sounding..symbols.len(),
            symbols,
            turns,
            codewords,
            pilots,
        })
    }

    /// The start of the first OFDM symbol, from the centre of the first preamble symbol.
    pub fn body_start_samples(&self) -> usize {
        PREAMBLE_OVERSAMPLING * (self.preambles * PREAMBLE_SYMBOLS + PAUSE_SYMBOLS)
    }

    /// The frame's length in preamble symbols, from the first of those.
    pub fn frame_symbols(&self) -> usize {
        let samples = self.body_start_samples()
            + self.symbols.len() * self.ofdm.symbol_samples()
            + self.ofdm.cp_samples
            + TAIL_SAMPLES;
        samples.div_ceil(PREAMBLE_OVERSAMPLING)
    }

    /// The preambles as a single-carrier frame, with the number of codewords that follow them.
    pub fn preambles(&self) -> Layout {
        let codewords = self.codewords * self.carriers.data.len();
        Layout {
            preambles: [0, (self.preambles - 1) * PREAMBLE_SYMBOLS],
            symbols: self.preambles * PREAMBLE_SYMBOLS,
            codewords,
            dwell_codewords: 1,
            ..Layout::default()
        }
    }
}
