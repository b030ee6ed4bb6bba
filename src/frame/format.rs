//! The settings that decide a frame's layout and meaning.

use serde::{Deserialize, Serialize};

use super::ofdm::Ofdm;
use crate::fec::Fec;
use crate::scheme::SchemeWord;

/// What follows the preambles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    SoundingOnly,
    TestPattern,
    Data,
    /// Nothing: the frame is one preamble, by which an array times one of its radios or tells of a fault.
    Beacon,
}

impl Content {
    pub fn has_payload(self) -> bool {
        matches!(self, Self::TestPattern | Self::Data)
    }
}

/// Everything that decides a frame's layout and meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub content: Content,
    pub fec: Fec,
    pub scheme: SchemeWord,
    pub switching: Option<Switching>,
    pub ofdm: Option<Ofdm>,
    pub length: FrameLength,
    pub duplex: Duplex,
}

/// A frame's part in time-division duplexing (TDD).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Duplex {
    /// The link goes one way.
    #[default]
    Off,
    /// A forward frame, which asks for a return frame with CSI in it.
    Air,
    /// A forward frame that is precoded from the return frames' sounding.
    Reciprocity,
    Return,
}

impl Duplex {
    pub const ALL: [Self; 4] = [Self::Off, Self::Air, Self::Reciprocity, Self::Return];

    pub fn is_forward(self) -> bool {
        matches!(self, Self::Air | Self::Reciprocity)
    }
}

/// The header's code for the length of a payload, which is counted in segments. The default is the usual length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameLength(pub u8);

impl FrameLength {
    pub const USUAL_SEGMENTS: usize = 24;
    const LONG_SEGMENTS: [usize; 8] = [28, 32, 40, 48, 64, 96, 128, 192];

    /// Every length, shortest first.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..24).chain([0]).chain(24..32).map(Self)
    }

    pub fn segments(self) -> usize {
        match usize::from(self.0) {
            0 => Self::USUAL_SEGMENTS,
            code @ ..Self::USUAL_SEGMENTS => code,
            code => Self::LONG_SEGMENTS[code - Self::USUAL_SEGMENTS],
        }
    }

    /// The number of preambles. Up to half the usual length there is only one.
    pub fn preambles(self) -> usize {
        if 2 * self.segments() <= Self::USUAL_SEGMENTS { 1 } else { 2 }
    }
}

/// How fewer RF chains than ports are switched among the antennas and the mirror states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Switching {
    /// The number of codewords in each dwell of the switch. They share one index.
    pub dwell_codewords: usize,
    /// The number of silent symbols around each transition of the switch.
    pub guard_symbols: usize,
}

impl Switching {
    /// The longest dwell that a header can describe.
    pub(crate) const MAX_DWELL_CODEWORDS: usize = (1 << 14) - 1;

    /// Creates the settings for a switch with this dwell and guard.
    pub fn new(dwell_codewords: usize, guard_symbols: usize) -> Self {
        Self { dwell_codewords, guard_symbols }
    }
}
