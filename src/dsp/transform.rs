//! Fourier transforms of one size, on interleaved values.

use std::sync::{Arc, OnceLock};

use num_complex::Complex32;
use rustfft::Fft;

use super::aligned::Aligned;

/// The forward plan and the inverse one.
type Plans = [Arc<dyn Fft<f32>>; 2];

/// The plans for the first powers of two are kept, since many parts need the same ones and their tables take time.
static KEPT_PLANS: [OnceLock<Plans>; 15] = [const { OnceLock::new() }; 15];

/// A planner builds on its earlier plans, so only a new one always gives the same rounding.
#[cfg(not(target_arch = "x86_64"))]
fn plan(len: usize) -> Plans {
    let mut planner = rustfft::FftPlanner::new();
    [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]
}

/// The x86-64 form of `plan`. The general planner would compile all its scalar algorithms for the few CPUs without AVX.
#[cfg(target_arch = "x86_64")]
fn plan(len: usize) -> Plans {
    let Ok(mut planner) = rustfft::FftPlannerAvx::new() else { return plan_without_avx(len) };
    [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]
}

#[cfg(target_arch = "x86_64")]
fn plan_without_avx(len: usize) -> Plans {
    use rustfft::FftDirection::{Forward, Inverse};
    use rustfft::algorithm::{BluesteinsAlgorithm, Radix4};

    [Forward, Inverse].map(|direction| -> Arc<dyn Fft<f32>> {
        if len.is_power_of_two() {
            return Arc::new(Radix4::new(len, direction));
        }
        Arc::new(BluesteinsAlgorithm::new(len, Arc::new(Radix4::new((2 * len).next_power_of_two(), direction))))
    })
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
        let needs = [&forward, &inverse].map(|fft| fft.get_inplace_scratch_len().max(fft.get_outofplace_scratch_len()));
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

    /// Computes the inverse FFT out of place. It overwrites `spectrum`.
    pub fn inverse_to(&mut self, spectrum: &mut [Complex32], samples: &mut [Complex32]) {
        self.inverse.process_outofplace_with_scratch(spectrum, samples, &mut self.scratch);
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    fn without_avx_a_tone_falls_in_its_bin_and_comes_back() {
        for len in [2, 48, 64, 127, 1536, 2048] {
            let tone = Vec::from_iter((0..len).map(|n| Complex32::cis(std::f32::consts::TAU * n as f32 / len as f32)));
            let ([forward, inverse], mut values) = (plan_without_avx(len), tone.clone());
            forward.process(&mut values);
            let error = |(bin, value): (usize, &Complex32)| (value / len as f32 - f32::from(bin == 1)).norm();
            assert!(values.iter().enumerate().map(error).all(|error| error < 1e-5), "{len}");
            inverse.process(&mut values);
            assert!(values.iter().zip(tone).all(|(value, sent)| (value / len as f32 - sent).norm() < 1e-5), "{len}");
        }
    }
}
