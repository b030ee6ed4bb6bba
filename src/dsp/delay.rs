//! Filters that delay by a fraction of a sample.

use std::f64::consts::PI;
use std::sync::Arc;

/// The interpolator's length. At two samples per symbol and the default roll-off, a [`windowed_sinc`] this long has an
/// error 65 dB down. A signal that fills most of the sampled band needs the longer one.
pub const INTERPOLATOR_TAPS: usize = 14;
pub const WIDE_INTERPOLATOR_TAPS: usize = 30;

/// A sinc under a Kaiser window that ends at `half_width`, for interpolating between samples.
pub fn windowed_sinc(samples: f64, half_width: f64) -> f64 {
    kaiser_sinc(samples, half_width, 7.0)
}

/// The same under a window of any shape. A larger `beta` gives a deeper stopband and a wider transition.
pub fn kaiser_sinc(samples: f64, half_width: f64, beta: f64) -> f64 {
    let bessel = |x: f64| (1..25).rev().fold(1.0, |sum, k| 1.0 + sum * (x / f64::from(2 * k)).powi(2));
    let sinc = if samples == 0.0 { 1.0 } else { (PI * samples).sin() / (PI * samples) };
    let inside = 1.0 - (samples / half_width).powi(2);
    if inside < 0.0 { 0.0 } else { sinc * bessel(beta * inside.sqrt()) / bessel(beta) }
}

/// A filter tabulated at evenly spaced fractional delays. Clones share the table.
#[derive(Clone)]
pub struct DelayBank {
    taps: Arc<[f32]>,
    len: usize,
    steps: u32,
}

impl DelayBank {
    /// Tabulates `tap(k, fraction)` for `k < len` and `steps + 1` fractions from 0 to 1.
    pub fn new(len: usize, steps: usize, tap: impl Fn(usize, f64) -> f64) -> Self {
        let all = (0..(steps + 1) * len).map(|i| tap(i % len, (i / len) as f64 / steps as f64) as f32);
        Self { taps: all.collect(), len, steps: steps as u32 }
    }

    /// Makes a filter of `len` taps from each of these, with `tap(step, taps, k)` as its tap k.
    pub fn map(&self, len: usize, tap: impl Fn(usize, &[f32], usize) -> f64) -> Self {
        let mut taps = Vec::with_capacity((self.steps as usize + 1) * len);
        for (step, own) in self.taps.chunks(self.len).enumerate() {
            taps.extend((0..len).map(|k| tap(step, own, k) as f32));
        }
        Self { taps: taps.into(), len, steps: self.steps }
    }

    pub fn taps_len(&self) -> usize {
        self.len
    }

    /// Returns the index of the tabulated delay nearest to `fraction`.
    #[inline]
    pub fn step(&self, fraction: f64) -> usize {
        ((fraction * f64::from(self.steps) + 0.5) as u32).min(self.steps) as usize
    }

    #[inline]
    pub fn taps(&self, step: usize) -> &[f32] {
        &self.taps[step * self.len..][..self.len]
    }
}
