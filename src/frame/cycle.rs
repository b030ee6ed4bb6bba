//! The schedule of time-division duplexing (TDD). Both nodes derive it from a forward frame's header.
//!
//! ```text
//! forward frame | guard | return frame | guard | forward frame …
//! ```

use super::format::{Content, Duplex, Format};
use super::layout::period_samples;
use super::sizes::FrameSize;
use crate::dsp::pulse::Pulse;
use crate::error::{Error, Result, require};
use crate::fec::{CHECKSUM_BYTES, Fec};
use crate::scheme::{MAX_RECEIVE_ANTENNAS, SchemeConfig, Shape};

/// The time in which both radios turn round. The second guard also holds the round trip through the air and the radios.
const GUARD_SYMBOLS: [usize; 2] = [96, 192];
/// A return frame is at most this share of a forward one, unless its message needs more.
const RETURN_PERCENT: usize = 36;
/// The room that a message has for all but its CSI, at least.
const OTHER_BYTES: usize = 72;
/// The CSI has room for at least so many taps of so many bits a real number: one on a single carrier, more with OFDM.
const FLAT_CSI: (usize, usize) = (1, 12);
const OFDM_CSI: (usize, usize) = (12, 8);

/// The times of one cycle, in samples from the start of the forward frame's block, and its return frame.
#[derive(Clone, Debug)]
pub struct Cycle {
    pub forward_samples: u64,
    pub return_start: u64,
    pub return_samples: u64,
    pub period_samples: u64,
    /// The time from the start of any frame's block to its first symbol.
    pub lead_in_samples: u64,
    /// The return frame has one stream of QPSK, and sounds each of the second node's antennas.
    pub return_scheme: SchemeConfig,
    pub return_format: Format,
    /// The part of a return frame's message that its taps may take.
    pub tap_bytes: usize,
}

impl Cycle {
    pub fn new(shape: &Shape, format: Format, pulse: Pulse) -> Result<Self> {
        let shape = &shape.on_air();
        require!(
            format.switching.is_none(),
            "`csi` air and reciprocity need an RF chain for each antenna, to hear the return frames"
        );
        require!(
            shape.ports <= MAX_RECEIVE_ANTENNAS,
            "with `csi` air and reciprocity each port also receives, so there may be {MAX_RECEIVE_ANTENNAS} and not {}",
            shape.ports
        );
        let mut return_scheme = SchemeConfig::new("beamforming");
        (return_scheme.tx, return_scheme.rx) = (Some(shape.receive_antennas), Some(shape.ports));
        let (built, forward) = (return_scheme.build()?, FrameSize::new(shape, format)?);
        let own =
            Format { content: Content::Data, fec: Fec::Ldpc, scheme: built.word, duplex: Duplex::Return, ..format };
        let (taps, bits) = if format.ofdm.is_some() { OFDM_CSI } else { FLAT_CSI };
        let least_tap_bytes = taps * (4 + (2 * shape.receive_antennas * shape.ports * bits).div_ceil(8));
        let (symbols, least_bytes) = (forward.symbols * RETURN_PERCENT / 100, OTHER_BYTES + least_tap_bytes);
        let size = FrameSize::fitting(built.scheme.shape(), own, symbols, least_bytes + CHECKSUM_BYTES)
            .ok_or_else(|| Error::Config("no return frame holds the CSI of so many antennas".to_owned()))?;
        let [forward_samples, return_samples] = [forward, size].map(|own| period_samples(own.symbols, pulse) as u64);
        let guards = GUARD_SYMBOLS.map(|symbols| (symbols * pulse.samples_per_symbol) as u64);
        let spare_bytes = size.bytes - CHECKSUM_BYTES - least_bytes;
        Ok(Self {
            forward_samples,
            return_start: forward_samples + guards[0],
            return_samples,
            period_samples: forward_samples + guards[0] + return_samples + guards[1],
            lead_in_samples: (pulse.half_span_symbols() * pulse.samples_per_symbol) as u64,
            return_format: Format { length: size.length, ..own },
            tap_bytes: least_tap_bytes + if format.ofdm.is_some() { spare_bytes * 3 / 4 } else { 0 },
            return_scheme,
        })
    }
}
