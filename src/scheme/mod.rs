//! Constellations and schemes: bits to ports and back over a flat channel.
//!
//! Every scheme has the same form. A codeword is an index and some constellation symbols, laid out
//! as a matrix X of *streams* by time slots. The ports send P X, and a receiver sees
//!
//! ```text
//! Y = H P X + W = G X + W
//! ```
//!
//! where the precoder P is the identity in open-loop schemes. A detector needs only Y and G.
//! All of it works on sixteen codewords at once, each of which may have its own channel.

mod alamouti;
mod beamforming;
mod config;
mod constellation;
mod contest;
mod flat_link;
mod knob;
mod labels;
mod mu_stlc;
mod orthogonal;
mod prediction;
mod registry;
mod rsm;
mod selection;
mod sm;
mod smx;
mod soft;
mod st_mbm;
mod stlc_sm;
mod stlc_sm_bound;
#[cfg(test)]
mod tests;
pub mod theory;
mod zero_forcing;

pub use config::{Detector, MAX_RECEIVE_ANTENNAS, Precoder, SchemeConfig, Selection};
pub use constellation::{Constellation, Modulation};
pub use contest::Decisions;
pub use flat_link::FlatLink;
pub use labels::{IndexCode, Labels};
pub use prediction::{Prediction, Predictor};
pub use registry::{Built, SchemeInfo, SchemeWord};

use crate::dsp::matrices::Matrices;
use contest::Contest;
use theory::{Curve, Setting};

/// The dimensions of a scheme.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub ports: usize,
    pub users: usize,
    /// At each user.
    pub receive_antennas: usize,
    pub streams: usize,
    /// Channel uses in a codeword.
    pub slots: usize,
    pub index: IndexCode,
    /// Constellation symbols in a codeword, for each user.
    pub symbols: usize,
    pub modulation: Modulation,
    /// Whether the precoder depends on the channel.
    pub closed_loop: bool,
    /// tr(P Pᴴ), which does not depend on the channel.
    pub precoder_energy: f64,
    /// Whether the index names the only port that is active, so that one switched RF chain can send it.
    pub index_is_port: bool,
    /// No port's amplitude exceeds this in any codeword or pilot, whatever the channel.
    pub peak_amplitude: f64,
}

impl Shape {
    /// An open-loop, single-user scheme that sends one symbol in one slot; others say how they differ.
    fn new(ports: usize, receive_antennas: usize, modulation: Modulation) -> Self {
        Self {
            ports,
            users: 1,
            receive_antennas,
            streams: ports,
            slots: 1,
            index: IndexCode::whole(1),
            symbols: 1,
            modulation,
            closed_loop: false,
            precoder_energy: ports as f64,
            index_is_port: false,
            peak_amplitude: modulation.peak_amplitude(),
        }
    }

    /// Whether a receiver has an antenna for each signal that an equaliser would have to separate.
    pub fn can_be_equalized(&self) -> bool {
        self.ports.min(self.streams) <= self.receive_antennas
    }

    /// Pilots sent on one stream at a time have the payload's mean power at this amplitude.
    pub fn pilot_amplitude(&self) -> f64 {
        (self.streams as f64 / self.precoder_energy).sqrt()
    }

    /// For one user.
    pub fn bits_per_codeword(&self) -> f64 {
        self.index.bits_per_codeword() + (self.symbols * self.modulation.bits()) as f64
    }

    /// For one user.
    pub fn bits_per_use(&self) -> f64 {
        self.bits_per_codeword() / self.slots as f64
    }
}

/// What a transmitter knows of the channel.
pub struct Knowledge<'a> {
    /// H: the receive antennas of all users by ports, scaled so that entries have about unit power.
    pub channel: &'a Matrices,
    /// At one receive antenna, on the same scale.
    pub noise_variance: f32,
    /// For schemes that choose at random.
    pub seed: u64,
}

/// What one user's detector works from.
pub struct Observation<'a> {
    /// Y: receive antennas by slots, an item for every sixteen codewords.
    pub received: &'a Matrices,
    /// G: receive antennas by streams, spread over the items of `received`.
    pub gains: &'a Matrices,
    pub user: usize,
    pub noise_variance: f32,
    /// Whether the receiver shares the transmitter's phase reference, as it does only on paper.
    pub phase_locked: bool,
}

/// A measure of a precoder that its paper reports, averaged over channels.
#[derive(Clone, Copy, Debug)]
pub enum Merit {
    /// After combining, as a power ratio.
    Sinr(f64),
    /// The amplitude that zero forcing delivers.
    Beta(f64),
}

/// An encoder and its detector.
pub trait Scheme: Send {
    fn shape(&self) -> &Shape;

    /// Writes P, ports by streams, for each item of the channel. Open-loop schemes have none.
    fn precode(&mut self, _knowledge: &Knowledge, _precoder: &mut Matrices) {}

    /// Writes P X, ports by slots, for each item of labels. `precoder` is spread over them.
    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices);

    /// Offers each hypothesis about each codeword to the contest, which keeps the best.
    fn detect(&mut self, observation: &Observation, contest: &mut Contest);

    /// Whether the paper's detector takes its gains from the transmitter's idea of the channel.
    fn trusts_reported_gains(&self) -> bool {
        false
    }

    /// The merit of the precoder just made for this channel.
    fn merit(&self, _channel: &Matrices, _precoder: &Matrices) -> Option<Merit> {
        None
    }

    /// The scheme's theoretical curves, with perfect channel knowledge, if it has any in this setting.
    fn theory(&mut self, _setting: &Setting) -> Option<Curve> {
        None
    }
}
