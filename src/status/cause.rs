//! The stable codes for what is wrong with a link.

use crate::support::named::named_enum;

named_enum! {
    /// A reason that a link works badly or not at all. The names are stable.
    Cause {
        /// A host fell behind its radio, at either end.
        HostLate = "host-late",
        /// The signal is detected, but is too weak.
        Weak = "weak",
        /// The receiver's ADC clips.
        Clipping = "clipping",
        /// No frame is detected.
        NoSignal = "no-signal",
        /// CSI reports are not reaching the transmitter.
        NoFeedback = "no-feedback",
        /// Multipath that is not equalised is causing errors.
        Multipath = "multipath",
        /// The frames use a scheme or options that this version does not know.
        NewerFormat = "newer-format",
        /// The frames need more receive antennas than there are.
        TooFewAntennas = "too-few-antennas",
        /// The frames serve no user with this receiver's number.
        NoSuchUser = "no-such-user",
        /// Some samples are NaN or infinite.
        BadSamples = "bad-samples",
        /// The frames use a custom scheme whose codebook this receiver does not have.
        WrongCodebook = "wrong-codebook",
        /// The carriers of the two ends are more than 15% of the sample rate apart.
        CarrierOffset = "carrier-offset",
        /// No receive antenna hears one of the transmit ports.
        DeadPort = "dead-port",
        /// One receive antenna hears nothing.
        DeadAntenna = "dead-antenna",
        /// A recording's antennas are in the wrong order.
        AntennasSwapped = "antennas-swapped",
        /// The receive antennas differ in time or in frequency.
        AntennasUnsynchronised = "antennas-unsynchronised",
        /// I and Q are exchanged.
        IqSwapped = "iq-swapped",
        /// A recording's samples are in another format than was given.
        WrongFormat = "wrong-format",
        /// The signal has another number of samples in a symbol than was given.
        WrongRate = "wrong-rate",
        /// A tone or bursts of another signal lie in the band.
        Interference = "interference",
        /// The channel changes too much between a sounding and the frame that is precoded from it.
        StaleCsi = "stale-csi",
        /// The link loses more than its noise explains, and there is no evidence of why.
        UnexplainedLoss = "unexplained-loss",
        /// The gain, the phase, the timing or the order of the antennas changed at once.
        SuddenChange = "sudden-change",
        /// There is a strong signal, but it holds no frame.
        ForeignSignal = "foreign-signal",
        /// The carrier's phase changes faster than the pilots can follow.
        PhaseNoise = "phase-noise",
        /// The sample clocks are too far apart to be tracked, or for the spacing of the subcarriers.
        ClockOffset = "clock-offset",
        /// The transmitter relies on reciprocity without calibrating its radio chains.
        Uncalibrated = "uncalibrated",
        /// The channel changes too much within a frame.
        FastFading = "fast-fading",
        /// The frames are too short to hold enough pilots for so many streams.
        FewPilots = "few-pilots",
        /// The radios of an array share no frequency reference.
        RadiosUnsynchronised = "radios-unsynchronised",
        /// A user's own detector or precoder cannot keep up with the radio.
        SlowFunction = "slow-function",
    }
}

/// A cause, with what was seen and what to change.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub cause: Cause,
    pub sentence: String,
}

impl Cause {
    pub(crate) fn because(self, sentence: impl Into<String>) -> Finding {
        Finding { cause: self, sentence: sentence.into() }
    }
}
