//! Averages the sounded frequency responses over frames, for as long as the channel is static.
//!
//! An equaliser estimated from one sounding period loses about a decibel. Each frame has its own timing and carrier
//! phase, so the average is aligned to the new frame before the two are combined.

use std::f32::consts::TAU;

use num_complex::Complex32;

use crate::dsp::lanes::*;
use crate::dsp::transform::Transform;
use crate::frame::sequences::SOUNDING_PERIOD;

/// The number of frequency bins. Two samples a symbol cover the whole band.
pub const BINS: usize = 2 * SOUNDING_PERIOD;
pub type Spectrum = [Complex32; BINS];

/// The least weight of the newest frame. It bounds the lag behind channel changes that are too slow to detect.
const LEAST_WEIGHT: f32 = 0.25;
/// The weight of channel variation against noise when choosing the averaging length. Path fitting removes most of the
/// noise but none of the variation.
const CHANGE_OVER_NOISE: f32 = 4.0;

/// An adaptive, exponentially weighted average of the channel's frequency responses.
pub struct ChannelAverage {
    /// The averaged spectra, which are empty before the first frame.
    spectra: Vec<Spectrum>,
    /// The noise variance of the average, relative to that of one frame.
    noise_share: f32,
    transform: Transform,
}

impl ChannelAverage {
    pub fn new() -> Self {
        Self { spectra: Vec::new(), noise_share: 1.0, transform: Transform::new(BINS) }
    }

    pub fn forget(&mut self) {
        self.spectra.clear();
    }

    /// Replaces `spectra` with the updated average, and returns the fraction of the noise that remains. Each new
    /// spectrum holds noise of energy `noise_energy`.
    pub fn blend(&mut self, spectra: &mut [Spectrum], noise_energy: f32) -> f32 {
        let change = if self.spectra.is_empty() { f32::NAN } else { self.align_to(spectra) / noise_energy };
        if change.is_finite() {
            let doubt = self.noise_share + CHANGE_OVER_NOISE * (change - 1.0 - self.noise_share).max(0.0);
            let kept = (1.0 + doubt).recip().min(1.0 - LEAST_WEIGHT);
            for (new, old) in spectra.as_flattened_mut().iter_mut().zip(self.spectra.as_flattened()) {
                *new += (old - *new) * kept;
            }
            self.noise_share = (1.0 - kept).powi(2) + kept.powi(2) * self.noise_share;
        } else {
            self.noise_share = 1.0;
        }
        self.spectra.clear();
        self.spectra.extend_from_slice(spectra);
        self.noise_share
    }

    /// Aligns the average to `spectra` in delay and phase, and returns the mean energy of the remaining difference.
    fn align_to(&mut self, spectra: &[Spectrum]) -> f32 {
        const NEWTON_STEPS: usize = 3;
        let mut products = [Complex32::ZERO; BINS];
        for (new, old) in spectra.iter().zip(&self.spectra) {
            products.iter_mut().zip(new.iter().zip(old)).for_each(|(sum, (new, old))| *sum += new * old.conj());
        }
        let mut correlation = products;
        self.transform.inverse(&mut correlation);
        let peak = (0..BINS).max_by(|&a, &b| correlation[a].norm_sqr().total_cmp(&correlation[b].norm_sqr()));
        let mut delay_samples = signed(peak.unwrap_or(0));
        let mut total = Complex32::ZERO;
        let radians_per_sample = |bin: usize| TAU * signed(bin) / BINS as f32;
        for step in 0..=NEWTON_STEPS {
            let mut moments = [Complex32::ZERO; 3];
            for (bin, (product, turn)) in products.iter().zip(delayed(Complex32::ONE, -delay_samples)).enumerate() {
                let omega = radians_per_sample(bin);
                let term = product * turn;
                moments = [moments[0] + term, moments[1] + term * omega, moments[2] + term * omega * omega];
            }
            total = moments[0];
            if step < NEWTON_STEPS {
                let mean = moments[1].fdiv(total);
                let mean_square = moments[2].fdiv(total);
                delay_samples -= (mean.im / (mean_square.re - mean.norm_sqr())).clamp(-0.5, 0.5);
            }
        }
        let turns = delayed(Complex32::cis(total.arg()), delay_samples);
        let mut difference = 0.0;
        for (new, old) in spectra.iter().zip(&mut self.spectra) {
            for ((new, old), turn) in new.iter().zip(old).zip(&turns) {
                *old *= turn;
                difference += (new - *old).norm_sqr();
            }
        }
        difference / spectra.len() as f32
    }
}

/// The spectrum of one path.
fn delayed(gain: Complex32, delay_samples: f32) -> Spectrum {
    let mut spectrum = [Complex32::ZERO; BINS];
    vectorized!(simd => for (first, bins) in (0..).step_by(LANES).zip(spectrum.chunks_exact_mut(LANES)) {
        let turns = (load(simd, &RAMP) + signed(first)) * (-delay_samples / BINS as f32);
        (Cx::from_turns(turns) * Cx::splat(simd, gain)).store_interleaved(bins);
    });
    spectrum
}

/// Converts an FFT index to a signed one: the upper half stands for negative values.
fn signed(index: usize) -> f32 {
    index as f32 - if index < BINS / 2 { 0.0 } else { BINS as f32 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::noise::Noise;

    fn random(noise: &mut Noise, amplitude: f32) -> Spectrum {
        let values = noise.signal(BINS);
        std::array::from_fn(|bin| if signed(bin).abs() < 40.0 { values.get(bin) * amplitude } else { Complex32::ZERO })
    }

    #[test]
    fn a_still_channel_is_averaged_at_any_timing_and_a_new_one_is_not() {
        let mut noise = Noise::new(1);
        let mut average = ChannelAverage::new();
        let noise_energy = 79.0;
        let channel = [(); 4].map(|()| random(&mut noise, 10.0));
        let mut error = 0.0;
        for frame in 0..12u8 {
            let delay = 3.0 * f32::from(frame).sin();
            let phase = f32::from(frame);
            let turn = |bin: usize| Complex32::cis(phase - TAU * signed(bin) / BINS as f32 * delay);
            let truth: [Spectrum; 4] = channel.map(|spectrum| std::array::from_fn(|bin| spectrum[bin] * turn(bin)));
            let mut seen = [(); 4].map(|()| random(&mut noise, 1.0));
            seen.as_flattened_mut().iter_mut().zip(truth.as_flattened()).for_each(|(seen, truth)| *seen += truth);
            average.blend(&mut seen, noise_energy);
            error = seen.as_flattened().iter().zip(truth.as_flattened()).map(|(a, b)| (a - b).norm_sqr()).sum();
        }
        assert!(error < 0.35 * 4.0 * noise_energy, "{error}");
        assert!(average.blend(&mut [(); 4].map(|()| random(&mut noise, 10.0)), noise_energy) > 0.99);
    }
}
