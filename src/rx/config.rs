//! A receiver's settings, and the reasons why it may be unable to decode a frame.

use crate::scheme::{Codebook, Detector};
use crate::support::named::named_enum;

named_enum! {
    /// When the frequency-domain equaliser is used. It needs a receive antenna for each port, or each stream.
    #[derive(Default)]
    Equalizing {
        /// Equalises the frames whose sounding shows significant multipath.
        #[default]
        Auto = "auto",
        /// Equalises every frame.
        On = "on",
        /// Never equalises.
        Off = "off",
    }
}

/// The receiver's settings. The scheme is not among them, since each frame's header gives it.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReceiveConfig {
    /// The detector to use. A scheme that does not offer it, or is too large for it, uses the first of its own that fits.
    pub detector: Option<Detector>,
    /// The paths that the `k-best` detector keeps, from 1 to 256. The default is 16.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub survivors: Option<usize>,
    /// When to equalise.
    pub equalizer: Equalizing,
    /// Which user of a multi-user scheme this receiver is, counted from 0.
    pub user: usize,
    /// Quantises each real number of the reported CSI to this many bits, from 1 to 16.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feedback_bits: Option<u32>,
    /// The most iterations of the LDPC decoder, from 1 to 1000. The default is 25.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iterations: Option<usize>,
    /// The custom schemes that the receiver can decode. A header names a custom scheme only by its fingerprint.
    #[serde(skip)]
    pub codebooks: Vec<Codebook>,
    /// What each [`Frame`](crate::Frame) holds beyond its counts and estimates.
    #[serde(skip)]
    pub keep: Keep,
    /// The detectors of individual sessions, for runs in which schemes take turns.
    #[serde(skip)]
    pub(crate) session_detectors: Vec<(u8, Option<Detector>)>,
    /// The same for their `survivors`.
    #[serde(skip)]
    pub(crate) session_survivors: Vec<(u8, Option<usize>)>,
    /// Whether to decode the return frames of TDD, in place of all others.
    #[serde(skip)]
    pub(crate) decodes_return_frames: bool,
    /// Whether the antennas are on several radios, which are aligned before the receiver and may slip.
    #[serde(skip)]
    pub(crate) is_array: bool,
    /// Whether it may start while a transmitter is serving other users, from CSI that is not yet this user's.
    #[serde(skip)]
    pub(crate) may_join_late: bool,
}

impl ReceiveConfig {
    pub(crate) fn detector_of_session(&self, session: u8) -> Option<Detector> {
        let chosen = self.session_detectors.iter().find(|(owner, _)| *owner == session);
        chosen.map_or(self.detector, |&(_, detector)| detector)
    }

    pub(crate) fn survivors_of_session(&self, session: u8) -> Option<usize> {
        let chosen = self.session_survivors.iter().find(|(owner, _)| *owner == session);
        chosen.map_or(self.survivors, |&(_, survivors)| survivors)
    }
}

/// The optional contents of a [`Frame`](crate::Frame). Each costs time, so the default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Keep {
    /// The equalised symbols and the detected indices.
    pub symbols: bool,
    /// The log-likelihood ratio (LLR) of each bit.
    pub llrs: bool,
    /// The payload of a frame that carries the test pattern. A payload of data is always kept.
    pub test_pattern: bool,
}

impl Keep {
    /// Keeps all of the optional contents.
    pub const ALL: Self = Self { symbols: true, llrs: true, test_pattern: true };
}

/// Why frames with good headers could not be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UndecodableReason {
    #[error("the frames use a scheme or options that this version does not know")]
    UnknownFormat,
    #[error(
        "the frames are OFDM at a lower sample rate: give half of that rate as `symbol_rate`, with `waveform` ofdm"
    )]
    OversampledOfdm,
    #[error("the frames have a header of version {version} that this release does not know: update Linewave")]
    UnknownHeader { version: u8 },
    #[error("the frames use a custom scheme: give the transmitter's codebook with `scheme_file`")]
    NoCodebook,
    #[error("the frames use another codebook than `scheme_file`: give the transmitter's own")]
    OtherCodebook,
    #[error("the frames need {needed} receive channels, but there are only {present}")]
    TooFewAntennas { needed: usize, present: usize },
    #[error("`user` must be below {users}, the number of users that the frames serve")]
    NoSuchUser { users: usize },
}
