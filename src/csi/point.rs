//! What a receiver has counted in one point of a measurement, and the report that carries it to the host that leads.
//!
//! The sums run from the start of the point. A report that is lost therefore loses nothing, since the next has it all.

use std::ops::AddAssign;

use crate::frame::counts::Counts;
use crate::scheme::Prediction;

/// Sums over one user's frames of one scheme.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FrameSums {
    pub counts: Counts,
    /// The received frames that had bit errors, and the sum over those of the square of each one's errors.
    pub frames_with_errors: u64,
    pub squared_errors: f64,
    /// The frames that were heard, with or without a payload, and the sum of their SNRs as power ratios.
    pub frames_heard: u64,
    pub snr: f64,
    /// The frames that gave an error vector, and the sum of its powers.
    pub evm_frames: u64,
    pub error_vector_power: f64,
    pub prediction: Prediction,
}

impl FrameSums {
    /// The frames with a payload whose fate is known.
    pub fn frames_settled(&self) -> u64 {
        self.counts.frames_received + self.counts.frames_lost
    }

    /// Returns what was added since `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            counts: self.counts - earlier.counts,
            frames_with_errors: self.frames_with_errors.saturating_sub(earlier.frames_with_errors),
            squared_errors: (self.squared_errors - earlier.squared_errors).max(0.0),
            frames_heard: self.frames_heard.saturating_sub(earlier.frames_heard),
            snr: (self.snr - earlier.snr).max(0.0),
            evm_frames: self.evm_frames.saturating_sub(earlier.evm_frames),
            error_vector_power: (self.error_vector_power - earlier.error_vector_power).max(0.0),
            prediction: self.prediction.since(&earlier.prediction),
        }
    }

    /// Whether no count exceeds its whole.
    pub fn is_plausible(&self) -> bool {
        let counts = &self.counts;
        let parts_and_wholes = [
            (counts.bit_errors, counts.bits),
            (counts.channel_errors, counts.channel_bits),
            (counts.codeword_errors, counts.channel_errors),
            (counts.frames_damaged, counts.frames_lost),
            (counts.frames_crc_failed, counts.frames_received),
            (self.frames_with_errors, counts.frames_received),
        ];
        parts_and_wholes.iter().all(|(part, whole)| part <= whole)
    }
}

impl AddAssign<&Self> for FrameSums {
    fn add_assign(&mut self, other: &Self) {
        self.counts += other.counts;
        self.frames_with_errors += other.frames_with_errors;
        self.squared_errors += other.squared_errors;
        self.frames_heard += other.frames_heard;
        self.snr += other.snr;
        self.evm_frames += other.evm_frames;
        self.error_vector_power += other.error_vector_power;
        self.prediction.add(&other.prediction);
    }
}

/// One user's report on one scheme's session in a point.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PointReport {
    /// A number that changes whenever the sums start again from zero.
    pub epoch: u32,
    pub sums: FrameSums,
    /// The number of the detector in use.
    pub detector: u8,
    pub rx_gain_db: Option<f64>,
    /// The mean share of clipped values at the antenna that clips most.
    pub clipped_fraction: f64,
    /// The number and the sentence of each cause that the receiver has found.
    pub findings: Vec<(u8, String)>,
}
