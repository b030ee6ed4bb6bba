//! The ports and antennas that a simulator connects.

use crate::dsp::delay::{INTERPOLATOR_TAPS, WIDE_INTERPOLATOR_TAPS};

/// The ports, antennas and waveform parameters of the link that a simulator serves.
#[derive(Clone, Copy, Debug)]
pub struct Wiring {
    pub ports: usize,
    /// The number of mirror states of each antenna, which occupy neighbouring ports.
    pub mirror_states: usize,
    /// The total number of receive antennas over all users.
    pub rows: usize,
    pub users: usize,
    /// The user whose antennas this simulator serves.
    pub user: usize,
    /// The RF chains, and whether they reach the ports through switches.
    pub chains: usize,
    pub switched: bool,
    /// The ports that each chain can reach. Unless that is all of them, chain c has the c-th run of so many.
    pub ports_for_each_chain: usize,
    /// The transmitter's mean sample power over all ports, to which the SNR refers.
    pub mean_power: f64,
    pub sample_rate_hz: f64,
    pub samples_per_symbol: usize,
    /// The signal's two-sided bandwidth.
    pub bandwidth_hz: f64,
    /// The samples for each use of the channel, to which the SNR refers.
    pub samples_per_use: f64,
    /// Whether the signal fills most of the sampled band, as OFDM does.
    pub is_wide: bool,
}

impl Wiring {
    /// The length of a fractional delay filter whose error is 60 dB down over the signal's band.
    pub fn interpolator_taps(&self) -> usize {
        if self.is_wide { WIDE_INTERPOLATOR_TAPS } else { INTERPOLATOR_TAPS }
    }

    pub fn antennas(&self) -> usize {
        self.rows / self.users
    }
}
