//! What a detector is given.

use crate::dsp::matrices::Matrices;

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
