//! The public trait by which a user's own precoder makes a codebook closed-loop.

use crate::dsp::batch::MatrixBatch;
use crate::error::Result;

/// A precoder that works on batches, for [`SchemeConfig::with_precoder`](crate::SchemeConfig::with_precoder).
///
/// Several threads may call it at once.
pub trait CustomPrecoder: Send + Sync + 'static {
    /// Returns a precoder P for each channel, `[channel, port, stream]`. Linewave scales each P, so that the ports send
    /// a mean energy of 1 in each slot.
    ///
    /// `h` is `[channel, receive antenna, port]`, with entries of about unit power. `noise_variance` is on its scale.
    ///
    /// # Errors
    ///
    /// Any error stops the run, which keeps what it has measured.
    fn precode(&self, h: MatrixBatch, noise_variance: f32) -> Result<MatrixBatch>;
}
