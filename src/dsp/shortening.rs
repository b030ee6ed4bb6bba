//! Designs the short filter whose output is nearest, in the mean square, to that of a long one.
//!
//! The samples fill only the pulse's band, so those that a short filter sees predict the others. With R their
//! autocorrelation, the short taps are R(short, short)⁻¹ R(short, long) times the long ones.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::delay::DelayBank;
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
        let correlation = |lag: usize| {
            let line = |frequency: f64| {
                pulse.spectrum(frequency).powi(2)
                    * (TAU * frequency * lag as f64 / pulse.samples_per_symbol as f64).cos()
            };
            let lines = (-SPECTRAL_LINES..SPECTRAL_LINES).map(|n| line(f64::from(n) / f64::from(SPECTRAL_LINES)));
            lines.sum::<f64>() / f64::from(SPECTRAL_LINES) + if lag == 0 { NOISE_SHARE } else { 0.0 }
        };
        let (correlations, skipped) = (Vec::from_iter((0..long_taps).map(correlation)), (long_taps - short_taps) / 2);
        let among = |taps, first: usize| {
            DMatrix::from_fn(short_taps, taps, |short, other| {
                correlations[(skipped + short).abs_diff(first + other)].into()
            })
        };
        let solved: DMatrix<Complex64> = among(short_taps, skipped).cholesky()?.solve(&among(long_taps, 0));
        let row = |short| (0..long_taps).map(|k| solved[(short, k)].re).collect();
        Some(Self { skipped, weights: (0..short_taps).map(row).collect() })
    }

    pub fn of(&self, long: &DelayBank) -> DelayBank {
        long.map(self.weights.len(), |taps, short| self.tap(taps, short))
    }

    /// The filters that give the difference between the long one's output and the short one's.
    pub fn errors_of(&self, long: &DelayBank) -> DelayBank {
        long.map(long.taps_len(), |taps, k| {
            let short = k.checked_sub(self.skipped).filter(|&short| short < self.weights.len());
            f64::from(taps[k]) - short.map_or(0.0, |short| self.tap(taps, short))
        })
    }

    fn tap(&self, long: &[f32], short: usize) -> f64 {
        long.iter().zip(&self.weights[short]).map(|(&tap, weight)| weight * f64::from(tap)).sum()
    }
}
