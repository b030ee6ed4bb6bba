//! The received codewords of one frame with their channel, in the same form for both waveforms.

use super::format::ReceivedFormat;
use crate::dsp::matrices::Matrices;
use crate::scheme::ObservationView;

/// An antenna's noise counts as its own when it is this far from the mean, which chance does not make it.
const UNEQUAL_NOISE: f64 = 1.2;
/// An antenna with less noise than this, against the mean, is more likely dead than good.
const QUIETEST_ANTENNA: f64 = 0.01;

/// Y = G X + noise, for each codeword X of a frame.
#[derive(Clone, Debug)]
pub struct Observation {
    /// Y, receive antennas by slots.
    pub received: Matrices,
    /// G, receive antennas by streams. Each of its items covers a run of those in `received`.
    pub gains: Matrices,
    /// The noise variance of every codeword. A demodulator scales down what is noisier than the rest.
    pub noise_variance: f32,
    /// The standard deviation of an entry of G that comes from few pilots, as on a subcarrier. It is 0 otherwise.
    pub gain_deviation: f32,
}

impl Default for Observation {
    fn default() -> Self {
        let empty = Matrices::zeros(0, 1, 1);
        Self { received: empty.clone(), gains: empty, noise_variance: 0.0, gain_deviation: 0.0 }
    }
}

impl Observation {
    pub fn view(&self, user: usize) -> ObservationView<'_> {
        ObservationView {
            received: &self.received,
            gains: &self.gains,
            user,
            noise_variance: self.noise_variance,
            gain_deviation: self.gain_deviation,
            phase_locked: false,
        }
    }
}

/// Whether each antenna may have its own scale. A line code's combiner needs them alike.
pub fn whitens_antennas(format: &ReceivedFormat) -> bool {
    format.schemes().all(|scheme| scheme.detector.is_none_or(|detector| !detector.combines_blindly()))
        && (format.shape.users == 1 || format.shape.slots == 1)
}

/// Chooses each antenna's scale for a payload of this mean power, and returns the noise variance on that scale.
///
/// Detectors raise values to the fourth power and beyond, so they are given values near one. An ML detector loses
/// nothing if the antennas are also brought to the same noise.
pub fn scale_antennas(format: &ReceivedFormat, power: f64, noise_variances: &[f64], scales: &mut [f64]) -> f32 {
    let mean_noise = (noise_variances.iter().sum::<f64>() / noise_variances.len() as f64).max(f64::MIN_POSITIVE);
    let common_scale = (power + mean_noise).sqrt().recip().min(1e30);
    for (scale, noise) in scales.iter_mut().zip(noise_variances) {
        let ratio = (noise / mean_noise).max(QUIETEST_ANTENNA);
        let is_unequal = ratio.max(ratio.recip()) > UNEQUAL_NOISE;
        *scale = if is_unequal && whitens_antennas(format) { common_scale / ratio.sqrt() } else { common_scale };
    }
    (mean_noise * common_scale * common_scale) as f32
}
