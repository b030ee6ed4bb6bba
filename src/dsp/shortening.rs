//! Designs the short filter whose output is nearest, in the mean square, to that of a long one.
//!
//! The samples fill only the pulse's band, so those that a short filter sees predict the others. With R their
//! autocorrelation, the short taps are R(short, short)⁻¹ R(short, long) times the long ones.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::delay::DelayBank;
use super::matrix::Matrix;
use super::pulse::Pulse;

/// The white noise that the design allows for, against the signal. Less would weaken the stopband.
const NOISE_SHARE: f64 = 3e-3;
const SPECTRAL_LINES: i32 = 256;

/// A map from long filters to short ones that have the same centre.
pub struct Shortening {
    /// The number of taps that are dropped at the start.
    pub skipped: usize,
    /// For each short tap, the weight of each long one.
    weights: Vec<Vec<f64>>,
}

impl Shortening {
    pub fn new(pulse: Pulse, long_taps: usize, short_taps: usize) -> Option<Self> {
        let frequency = |line: i32| (f64::from(line) + 0.5) / f64::from(SPECTRAL_LINES);
        let mut correlations = vec![0.0; long_taps];
        // The spectrum is even, so each line stands for its mirror image too.
        for frequency in (0..SPECTRAL_LINES).map(frequency) {
            let turn = Complex64::cis(TAU * frequency / pulse.samples_per_symbol as f64);
            let mut term = Complex64::from(2.0 * pulse.spectrum(frequency).powi(2) / f64::from(SPECTRAL_LINES));
            for correlation in &mut correlations {
                *correlation += term.re;
                term *= turn;
            }
        }
        correlations[0] += NOISE_SHARE;
        let skipped = (long_taps - short_taps) / 2;
        let among = |taps, first: usize| {
            Matrix::from_fn(short_taps, taps, |short, other| {
                correlations[(skipped + short).abs_diff(first + other)].into()
            })
        };
        let solved = among(short_taps, skipped).solve(among(long_taps, 0))?;
        let row = |short| (0..long_taps).map(|k| solved[(short, k)].re).collect();
        Some(Self { skipped, weights: (0..short_taps).map(row).collect() })
    }

    pub fn of(&self, long: &DelayBank) -> DelayBank {
        long.map(self.weights.len(), |_, taps, short| {
            taps.iter().zip(&self.weights[short]).map(|(&tap, weight)| weight * f64::from(tap)).sum()
        })
    }

    /// The filters that give the difference between the long one's output and that of its `short` form.
    pub fn errors_of(&self, long: &DelayBank, short: &DelayBank) -> DelayBank {
        long.map(long.taps_len(), |step, taps, k| {
            f64::from(taps[k] - k.checked_sub(self.skipped).and_then(|k| short.taps(step).get(k)).unwrap_or(&0.0))
        })
    }
}
