//! Block correlation against fixed templates, by FFT.

use num_complex::Complex32;

use super::aligned::Aligned;
use super::lanes::*;
use super::shuffle::{add_pairs, exchange};
use super::signal::Signal;
use super::transform::Transform;

/// Correlates a block of samples from each of several inputs with any of its templates.
pub struct Correlator {
    transform: Transform,
    /// Conjugated template spectra, as the factors for an interleaved value and for the same with its parts exchanged.
    templates: Vec<[Aligned<f32>; 2]>,
    spectra: Vec<Aligned<Complex32>>,
    work: Aligned<Complex32>,
    correlation: Aligned<Complex32>,
    lags: usize,
}

impl Correlator {
    /// The templates must be equally long and shorter than a block, which is a multiple of [`LANES`].
    pub fn new(block_len: usize, inputs: usize, templates: &[Vec<Complex32>]) -> Self {
        let mut transform = Transform::new(block_len);
        let lags = block_len - templates[0].len() + 1;
        let factors_of = |template: &Vec<Complex32>| {
            let mut spectrum = template.clone();
            spectrum.resize(block_len, Complex32::ZERO);
            transform.forward(&mut spectrum);
            let bins = || spectrum.iter().map(|bin| bin.conj() / block_len as f32);
            [bins().flat_map(|bin| [bin.re, bin.re]).collect(), bins().flat_map(|bin| [-bin.im, bin.im]).collect()]
        };
        let (templates, work) = (templates.iter().map(factors_of).collect(), Aligned::zeros(block_len));
        Self { transform, templates, spectra: vec![work.clone(); inputs], correlation: work.clone(), work, lags }
    }

    pub fn block_len(&self) -> usize {
        self.work.len()
    }

    /// Positions in a block at which a whole template fits.
    pub fn lags(&self) -> usize {
        self.lags
    }

    /// Takes in the block that starts at `signal[start]`, less its mean.
    pub fn load(&mut self, input: usize, signal: &Signal, start: usize) {
        signal.read_to(start, &mut self.work);
        self.transform.forward_to(&mut self.work, &mut self.spectra[input]);
        self.spectra[input][0] = Complex32::ZERO;
    }

    /// Writes the squared correlation of an input's block with a template at each of [`Self::lags`], and returns its mean.
    pub fn power(&mut self, input: usize, template: usize, power: &mut [f32]) -> f32 {
        let [direct, crossed] = self.templates[template].each_ref().map(|factors| factors.chunks_exact(LANES));
        let bins = bytemuck::cast_slice(&self.spectra[input]).chunks_exact(LANES);
        let products = bytemuck::cast_slice_mut(&mut self.work).chunks_exact_mut(LANES);
        vectorized!(simd => for ((bins, product), (direct, crossed)) in bins.zip(products).zip(direct.zip(crossed)) {
            let bins = load(simd, bins);
            store(bins.mul_add(load(simd, direct), exchange::<_, 1>(bins) * load(simd, crossed)), product);
        });
        self.transform.inverse_to(&mut self.work, &mut self.correlation);

        let (values, rest) = self.correlation[..self.lags].as_chunks::<LANES>();
        let (powers, last_powers) = power[..self.lags].as_chunks_mut::<LANES>();
        last_powers.iter_mut().zip(rest).for_each(|(power, value)| *power = value.norm_sqr());
        let sum = vectorized!(simd => {
            let mut sum = Real::splat(simd, 0.0);
            for (values, powers) in values.iter().zip(powers) {
                let parts: &[f32] = bytemuck::cast_slice(values);
                let (low, high) = (load(simd, parts), load(simd, &parts[LANES..]));
                let power = add_pairs(low * low, high * high);
                store(power, powers);
                sum += power;
            }
            sum.reduce_sum()
        });
        (sum + last_powers.iter().sum::<f32>()) / self.lags as f32
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::lanes::testing::*;
    use super::super::noise::Noise;
    use super::*;

    proptest! {
        #![proptest_config(cases(20))]

        #[test]
        fn agrees_with_direct_correlation(seed: u64, len in 1usize..100) {
            let mut noise = Noise::new(seed);
            let (input, template) = (noise.signal(256), noise.signal(len).values(0..len).collect::<Vec<_>>());
            let mean = input.values(0..256).sum::<Complex32>() / 256.0;
            on_every_level(|| {
                let mut correlator = Correlator::new(256, 1, std::slice::from_ref(&template));
                let mut power = vec![0.0; correlator.lags()];
                correlator.load(0, &input, 0);
                let mean_power = correlator.power(0, 0, &mut power);
                assert!((mean_power * power.len() as f32 / power.iter().sum::<f32>() - 1.0).abs() < 1e-4);
                for (lag, got) in power.into_iter().enumerate() {
                    let sum: Complex32 = input.values(lag..lag + len).zip(&template).map(|(x, t)| (x - mean) * t.conj()).sum();
                    assert!((got.sqrt() - sum.norm()).abs() < 1e-3);
                }
            });
        }
    }
}
