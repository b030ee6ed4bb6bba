//! The public trait by which a user's own detector runs in any scheme.

use crate::dsp::batch::MatrixBatch;
use crate::error::Result;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::observation::ObservationView;

/// A batch of received codewords. For each, `y = g · x + noise`, where x is one of
/// [`SchemeConfig::codewords`](crate::SchemeConfig::codewords).
///
/// With several users, `g` and x hold only the receiver's own streams, and what leaks from the others is not in
/// `noise_variance`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observations {
    /// The received samples, `[codeword, antenna, slot]`.
    pub y: MatrixBatch,
    /// The effective channel, which includes any precoder, `[codeword, antenna, stream]`.
    pub g: MatrixBatch,
    /// The variance of the noise in an entry of `y`.
    pub noise_variance: f32,
    /// The number of bits in a label.
    pub bits: usize,
}

impl Observations {
    /// `codeword_scale` is the factor by which the codewords that the user knows were scaled before they were sent.
    pub(crate) fn of(view: &ObservationView, shape: &Shape, codeword_scale: f32) -> Self {
        let items = view.received.items();
        let streams = view.gains.columns() / shape.users;
        let mut g = MatrixBatch::of_lanes(view.gains, items, view.user * streams..(view.user + 1) * streams);
        if codeword_scale != 1.0 {
            g.scale(codeword_scale);
        }
        let y = MatrixBatch::of_lanes(view.received, items, 0..view.received.columns());
        Self { y, g, noise_variance: view.noise_variance, bits: shape.label_bits() }
    }
}

/// What a detector makes of a batch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Decisions {
    /// The label of each codeword.
    Labels(Vec<u64>),
    /// The log-likelihood ratios ln P(0)/P(1), `[codeword, bit]`, with the lowest bit of a label first.
    Llrs(Vec<f32>),
}

/// A detector that works on batches. [`NamedDetector::custom`](crate::NamedDetector::custom) makes it ready to use.
///
/// Several threads may call it at once. `docs/examples/detector.rs` is a whole example.
pub trait CustomDetector: Send + Sync + 'static {
    /// Decides a batch.
    ///
    /// # Errors
    ///
    /// Any error stops the run, which keeps what it has measured.
    fn detect(&self, observations: Observations) -> Result<Decisions>;
}
