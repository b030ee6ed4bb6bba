//! The differences between a radio's transmit and receive chains, which keep the raw channel from being reciprocal.

use num_complex::Complex64;

use crate::channel::config::simulator::SimulatorConfig;
use crate::dsp::amplitude_ratio;
use crate::dsp::noise::{derive_seed, uniform};

const DEFAULT_ERROR_DB: f64 = 3.0;
/// The chains of four USRP N210s turned by up to 21 degrees in the first 20 minutes after a cold start.
const DEFAULT_DRIFT_DEGREES_PER_SECOND: f64 = 0.0175;
/// The largest error in one chain's delay.
pub const CHAIN_DELAY_SAMPLES: f64 = 0.1;

/// What one antenna's chain for the return direction does, against its chain for the forward direction.
#[derive(Clone, Copy)]
pub struct Mismatch {
    pub gain: Complex64,
    pub delay_samples: f64,
    pub turns_per_second: f64,
}

impl Mismatch {
    /// Draws both chains of an antenna. The antennas of all nodes are numbered in one sequence.
    pub fn of(config: &SimulatorConfig, antenna: usize, seed: u64) -> Self {
        let mut draw = uniform(derive_seed(seed, antenna as u64));
        let mut difference = |limit: f64| 2.0 * limit * (draw() - draw());
        let gain_db = difference(config.chain_error_db.unwrap_or(DEFAULT_ERROR_DB));
        Self {
            gain: Complex64::from_polar(amplitude_ratio(gain_db), difference(std::f64::consts::PI)),
            delay_samples: difference(CHAIN_DELAY_SAMPLES),
            turns_per_second: difference(
                config.chain_drift_degrees_per_second.unwrap_or(DEFAULT_DRIFT_DEGREES_PER_SECOND) / 360.0,
            ),
        }
    }
}
