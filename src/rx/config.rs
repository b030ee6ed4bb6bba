//! A receiver's settings, and the reasons why it may be unable to decode a frame.

use crate::scheme::{Codebook, Detector, NamedDetector, SchemeConfig};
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
    /// Detectors that take the place of `detector`, and that all decide the same frames. The first gives the frames and
    /// the counts, and [`Receiver::detector_counts`](crate::Receiver::detector_counts) has those of each.
    #[serde(skip)]
    pub named_detectors: Vec<NamedDetector>,
    /// The schemes of individual sessions, whose detectors are used for them in runs in which schemes take turns.
    #[serde(skip)]
    pub(crate) session_schemes: Vec<(u8, SchemeConfig)>,
    /// The one of those sessions that these settings have been narrowed to.
    #[serde(skip)]
    pub(crate) session: Option<u8>,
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
    /// Makes the receiver ready for a transmitter's scheme: it learns any codebook, and takes the scheme's detector
    /// unless it has one of its own.
    pub fn expect_scheme(&mut self, scheme: &SchemeConfig) {
        self.detector = self.detector.or(scheme.detector);
        self.survivors = self.survivors.or(scheme.survivors);
        if self.named_detectors.is_empty() {
            self.named_detectors.extend(scheme.named_detector.clone());
        }
        self.codebooks.extend(scheme.codebook.clone());
    }

    fn scheme_of(&self, session: u8) -> Option<&SchemeConfig> {
        self.session_schemes.iter().find(|(owner, _)| *owner == session).map(|(_, scheme)| scheme)
    }

    /// Returns the session, if it has a detector of its own.
    pub(crate) fn own_session(&self, session: u8) -> Option<u8> {
        self.scheme_of(session).map(|_| session)
    }

    /// The settings for the frames of one session.
    pub(crate) fn narrowed_to(&self, session: u8) -> Self {
        let Some(scheme) = self.scheme_of(session) else { return self.clone() };
        Self {
            detector: scheme.detector,
            survivors: scheme.survivors,
            named_detectors: Vec::from_iter(scheme.named_detector.clone()),
            session: Some(session),
            ..self.clone()
        }
    }

    pub(crate) fn has_custom_detector(&self) -> bool {
        self.named_detectors.iter().any(NamedDetector::is_custom)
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
    /// The detector's input, and the labels that were sent.
    pub observations: bool,
}

impl Keep {
    /// Keeps all of the optional contents.
    pub const ALL: Self = Self { symbols: true, llrs: true, test_pattern: true, observations: true };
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
    #[error(
        "the frames have a header of version 2 that version 1 describes: the transmitter must send the lowest version"
    )]
    VersionTooHigh,
    #[error("the frames use a custom scheme: give the transmitter's codebook with `scheme_file`")]
    NoCodebook,
    #[error("the frames use another codebook than `scheme_file`: give the transmitter's own")]
    OtherCodebook,
    #[error("the frames need {needed} receive channels, but there are only {present}")]
    TooFewAntennas { needed: usize, present: usize },
    #[error("`user` must be below {users}, the number of users that the frames serve")]
    NoSuchUser { users: usize },
}
