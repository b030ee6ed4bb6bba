//! The trait that every scheme implements, and the inputs of its precoder and detector.
//!
//! An item is a SIMD batch of 16 codewords, or of their channels.

pub use super::detect::operations::Operations;
use super::detect::search::MinimumSearch;
use super::mapping::labels::Labels;
use super::mapping::shape::Shape;
pub use super::observation::ObservationView;
use super::theory::curve::{Curve, TheoryChannel};
use crate::dsp::matrices::Matrices;
use crate::error::Result;

/// The transmitter's CSI for a batch of channels.
pub struct CsiBatch<'a> {
    /// The channel H, the receive antennas of all users by ports, scaled so that its entries have about unit power.
    pub channel: &'a Matrices,
    /// The noise variance at one receive antenna, on the same scale.
    pub noise_variance: f32,
    /// The seed for schemes that make random choices.
    pub seed: u64,
}

/// A precoder's figure of merit, as its paper defines it, averaged over channels.
#[derive(Clone, Copy, Debug)]
pub enum Merit {
    /// The SINR after combining, as a power ratio.
    Sinr(f64),
    /// The amplitude gain β of zero forcing.
    Beta(f64),
}

/// An encoder and its detector.
pub trait Scheme: Send {
    fn shape(&self) -> &Shape;

    /// Gives the scheme the shape that it has in a frame. See [`Shape::on_air`].
    fn put_on_air(&mut self) {}

    /// Writes the precoder P, ports by streams, for each item of the channel. Open-loop schemes do nothing here.
    fn precode(&mut self, _csi: &CsiBatch, _precoder: &mut Matrices) {}

    /// Writes P X, ports by slots, for each item of labels. Each item of `precoder` covers a run of those items.
    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices);

    /// Offers the hypotheses for each codeword to the minimum search, which keeps the best.
    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch);

    /// Runs a whole search.
    fn decide(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        search.run(observation.noise_variance * self.noise_gain(), |search| self.detect(observation, search));
    }

    /// The noise variance in the detector's metric, relative to that of one received sample.
    fn noise_gain(&self) -> f32 {
        1.0
    }

    /// Whether the paper's detector takes its gains from the transmitter's CSI.
    fn trusts_reported_gains(&self) -> bool {
        false
    }

    fn operations(&self) -> Operations {
        Operations::Unknown
    }

    /// Returns the error of a user's function, if one has failed since the last call. Whatever was encoded or detected in
    /// the meantime is then meaningless.
    fn take_failure(&mut self) -> Result<()> {
        Ok(())
    }

    /// Returns the CPU time of a named detector since the last call. Other detectors are not timed.
    fn take_detector_seconds(&mut self) -> f64 {
        0.0
    }

    /// The figure of merit of the precoder that was just computed for this channel.
    fn merit(&self, _channel: &Matrices, _precoder: &Matrices) -> Option<Merit> {
        None
    }

    /// The scheme's theoretical curves with perfect CSI, or `None` if it has none for this channel.
    fn theory(&mut self, _setting: &TheoryChannel) -> Option<Curve> {
        None
    }
}
