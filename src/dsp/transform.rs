//! Fourier transforms of one size, on interleaved values.

use std::sync::{Arc, OnceLock};

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::aligned::Aligned;

/// The forward plan and the inverse one.
type Plans = [Arc<dyn Fft<f32>>; 2];

/// The plans for the first powers of two are kept, since many parts need the same ones and their tables take time.
static KEPT_PLANS: [OnceLock<Plans>; 15] = [const { OnceLock::new() }; 15];

/// A planner builds on its earlier plans, so only a new one always gives the same rounding.
fn plan(len: usize) -> Plans {
    let mut planner = FftPlanner::new();
    [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]
}

/// A forward and an inverse FFT, with their scratch space. The inverse is not divided by the length.
pub struct Transform {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Aligned<Complex32>,
}

impl Transform {
    pub fn new(len: usize) -> Self {
        let kept = KEPT_PLANS.get(len.trailing_zeros() as usize).filter(|_| len.is_power_of_two());
        let [forward, inverse] = kept.map_or_else(|| plan(len), |kept| kept.get_or_init(|| plan(len)).clone());
        let needs = [&forward, &inverse].map(|fft| {
            fft.get_inplace_scratch_len().max(fft.get_outofplace_scratch_len()).max(fft.get_immutable_scratch_len())
        });
        Self { forward, inverse, scratch: Aligned::zeros(needs[0].max(needs[1])) }
    }

    pub fn forward(&mut self, values: &mut [Complex32]) {
        self.forward.process_with_scratch(values, &mut self.scratch);
    }

    pub fn inverse(&mut self, values: &mut [Complex32]) {
        self.inverse.process_with_scratch(values, &mut self.scratch);
    }

    /// Computes the FFT out of place, which is faster for long transforms. It overwrites `samples`.
    pub fn forward_to(&mut self, samples: &mut [Complex32], spectrum: &mut [Complex32]) {
        self.forward.process_outofplace_with_scratch(samples, spectrum, &mut self.scratch);
    }

    /// Computes the inverse FFT out of place, and leaves `spectrum` as it is.
    pub fn inverse_from(&mut self, spectrum: &[Complex32], samples: &mut [Complex32]) {
        self.inverse.process_immutable_with_scratch(spectrum, samples, &mut self.scratch);
    }

    /// Computes the inverse FFT out of place. It overwrites `spectrum`.
    pub fn inverse_to(&mut self, spectrum: &mut [Complex32], samples: &mut [Complex32]) {
        self.inverse.process_outofplace_with_scratch(spectrum, samples, &mut self.scratch);
    }
}
