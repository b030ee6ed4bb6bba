//! What every importance sampler gives.

use super::random::Random;

/// The share of each mixture that follows the true law. It keeps a mixture's weight under the reciprocal of this share.
pub const PLAIN_SHARE: f64 = 0.1;

/// The outcome of sending one codeword.
pub struct Trial {
    pub bit_errors: u32,
    /// The true density of what was drawn, over the density that it was drawn from.
    pub weight: f64,
}

/// Runs the trials of one link at one SNR.
pub trait Sampler: Send + Sync {
    fn trial(&self, random: &mut Random) -> Trial;
}

/// The weight of a draw from a mixture of the true law and a tilted one, whose density there is `tilt` times as high.
pub fn mixture_weight(tilt: f64) -> f64 {
    (PLAIN_SHARE + (1.0 - PLAIN_SHARE) * tilt).recip()
}
