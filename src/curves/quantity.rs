//! The quantities that a plot can show.

use crate::support::named::named_enum;

named_enum! {
    /// What a figure shows.
    Quantity {
        /// The bit error rate.
        Ber = "ber",
        /// The share of codewords with an error.
        CodewordErrorRate = "codeword_error_rate",
        /// A multi-user line code's mean SINR.
        Sinr = "sinr_db",
        /// The amplitude that RSM's zero forcing delivers.
        Beta = "beta",
        /// The lower bound on the mutual information. Nothing is simulated.
        MutualInformation = "mutual_information",
        /// The CPU time for each channel drawn.
        Seconds = "seconds_per_draw",
        /// The share of frames, or at symbol fidelity of code blocks, with an error.
        FrameErrorRate = "frame_error_rate",
        /// The payload bits a second in frames without errors.
        Goodput = "goodput_bps",
        /// The mutual information between the bits and the detector's LLRs. No errors are counted.
        BicmMutualInformation = "bicm_mutual_information",
    }
}

impl Quantity {
    pub(crate) fn is_logarithmic(self) -> bool {
        matches!(self, Self::Ber | Self::CodewordErrorRate | Self::FrameErrorRate | Self::Seconds)
    }
}
