//! The trait that every scheme implements, and the inputs of its precoder and detector.
//!
//! An item is a SIMD batch of 16 codewords, or of their channels.

use super::detect::search::MinimumSearch;
use super::mapping::labels::Labels;
use super::mapping::shape::Shape;
use super::theory::curve::{Curve, TheoryChannel};
use crate::dsp::matrices::Matrices;

/// The transmitter's CSI for a batch of channels.
pub struct CsiBatch<'a> {
    /// The channel H, the receive antennas of all users by ports, scaled so that its entries have about unit power.
    pub channel: &'a Matrices,
    /// The noise variance at one receive antenna, on the same scale.
    pub noise_variance: f32,
    /// The seed for schemes that make random choices.
    pub seed: u64,
}

/// The input of one user's detector.
pub struct ObservationView<'a> {
    /// The received samples Y, receive antennas by slots, with one item for every 16 codewords.
    pub received: &'a Matrices,
    /// The effective channel G = H P, receive antennas by streams. Each of its items covers a run of `received`.
    pub gains: &'a Matrices,
    pub user: usize,
    pub noise_variance: f32,
    /// The standard deviation of an entry of `gains` that comes from few pilots, as on a subcarrier. It is 0 otherwise.
    pub gain_deviation: f32,
    /// Whether the receiver shares the transmitter's phase reference, which is true only on the ideal link.
    pub phase_locked: bool,
}

/// A precoder's figure of merit, as its paper defines it, averaged over channels.
#[derive(Clone, Copy, Debug)]
pub enum Merit {
    /// The SINR after combining, as a power ratio.
    Sinr(f64),
    /// The amplitude gain β of zero forcing.
    Beta(f64),
}

/// The real multiplications with which a detector decides one codeword on a channel of its own, without LLRs.
///
/// A complex product counts 4, and a division or a square root 1. `docs/schemes.md` has the whole convention.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operations {
    Fixed(usize),
    /// The count depends on the data, and this is its mean over the codewords that have been detected.
    MeanSoFar(f64),
    /// The detector is the user's own.
    Unknown,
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

    /// The figure of merit of the precoder that was just computed for this channel.
    fn merit(&self, _channel: &Matrices, _precoder: &Matrices) -> Option<Merit> {
        None
    }

    /// The scheme's theoretical curves with perfect CSI, or `None` if it has none for this channel.
    fn theory(&mut self, _setting: &TheoryChannel) -> Option<Curve> {
        None
    }
}
