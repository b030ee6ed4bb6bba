//! The named choices that schemes offer.

use crate::support::named::named_enum;

named_enum! {
    /// The detection algorithm of a receiver.
    Detector {
        /// Coherent maximum likelihood on all received samples.
        Ml = "ml",
        /// STLC combining, then joint maximum likelihood over antenna and symbols.
        Jml = "jml",
        /// Detects the antenna pattern from the received power, and then the symbol.
        Separate = "separate",
        /// Zero forcing, and then a decision on each symbol.
        Zf = "zf",
        /// The minimum mean square error (MMSE) filter with its bias removed, and then a decision on each symbol.
        Mmse = "mmse",
        /// A tree search that keeps the best few paths after each symbol.
        KBest = "k-best",
    }
}

/// The detectors of a scheme that has no index and is linear in its symbols.
///
/// Where the symbols do not interfere, as in an orthogonal design, they are all the matched filter and a slice.
pub const LINEAR_CODE_DETECTORS: &[Detector] = &[Detector::Ml, Detector::KBest, Detector::Mmse, Detector::Zf];

impl Detector {
    /// Whether it adds or compares the antennas' samples as they are, so that it needs them on one scale.
    pub(crate) fn combines_blindly(self) -> bool {
        matches!(self, Self::Jml | Self::Separate)
    }
}

named_enum! {
    /// The precoder of receive spatial modulation.
    Precoder {
        /// Zero forcing.
        Zf = "zf",
        /// Phase shifters only.
        Phase = "phase",
    }
}

named_enum! {
    /// The antenna selection algorithm of a multi-user transmitter.
    Selection {
        /// Chooses antennas at random.
        Random = "random",
        /// Chooses the antennas with the largest channel norms.
        NormGreedy = "norm-greedy",
        /// Adds one antenna at a time, each time the one that raises the SINR most.
        SinrGreedy = "sinr-greedy",
        /// Searches every subset of antennas for the best.
        Optimal = "optimal",
        /// In `stlc-allocated`, each user in turn takes its whole share of the antennas.
        AntennaGreedy = "antenna-greedy",
        /// In `stlc-allocated`, each user takes one antenna in each round.
        UserGreedy = "user-greedy",
    }
}
