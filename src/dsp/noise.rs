//! Seeded random bits and Gaussian noise: xoshiro128++ in each lane, and the Box-Muller transform.

use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::functions::{cos_sin, ln};
use super::lanes::*;
use super::signal::Signal;

/// Derives an independent seed for each `label` from one `seed`, so that random streams never share draws.
pub fn derive_seed(seed: u64, label: u64) -> u64 {
    let mixed = SplitMix64::seed_from_u64(seed).next_u64();
    SplitMix64::seed_from_u64(mixed ^ label).next_u64()
}

/// Returns a generator of uniform numbers in [0, 1), for drawing a few parameters.
pub fn uniform(seed: u64) -> impl FnMut() -> f64 {
    let mut bits = SplitMix64::seed_from_u64(seed);
    move || (bits.next_u64() >> 11) as f64 / (1u64 << 53) as f64
}

/// A random number generator with sixteen independent streams, one per SIMD lane.
#[derive(Clone)]
pub struct Noise {
    state: [[u32; LANES]; 4],
}

impl Noise {
    pub fn new(seed: u64) -> Self {
        let mut bits = SplitMix64::seed_from_u64(seed);
        Self { state: std::array::from_fn(|_| std::array::from_fn(|_| bits.next_u32())) }
    }

    /// Fills `output` with integers uniform over `0..bound`.
    pub fn fill_below(&mut self, bound: u32, output: &mut [[u32; LANES]]) {
        vectorized!(simd => {
            let mut streams = self.resume(simd);
            for words in output {
                if bound > 1 && bound.is_power_of_two() {
                    (streams.next() >> (32 - bound.ilog2())).store_array(words);
                } else {
                    *words = streams.next().to_array().map(|word| ((u64::from(word) * u64::from(bound)) >> 32) as u32);
                }
            }
            self.suspend(streams);
        });
    }

    /// Fills `output` with CN(0, `variance`) samples.
    pub fn fill(&mut self, variance: f32, output: &mut [Lanes]) {
        vectorized!(simd => {
            // Drawing and transforming in separate passes keeps each one's values in registers.
            for output in output.chunks_mut(64) {
                let mut streams = self.resume(simd);
                for value in output.iter_mut() {
                    let uniform = streams.next_uniform();
                    value.store(Cx::new(uniform, streams.next_uniform()));
                }
                self.suspend(streams);
                for value in output.iter_mut() {
                    store(ln(load(simd, &value.re)) * -variance, &mut value.re);
                }
                for value in output.iter_mut() {
                    let polar = value.load(simd);
                    value.store(cos_sin(polar.im, polar.re.sqrt()));
                }
            }
        });
    }

    /// Returns `len` samples of CN(0, 1).
    pub fn signal(&mut self, len: usize) -> Signal {
        let mut values = vec![Lanes::default(); len.div_ceil(LANES)];
        self.fill(1.0, &mut values);
        (0..len).map(|n| values[n / LANES].lane(n % LANES)).collect()
    }

    #[inline(always)]
    fn resume<S: Simd>(&self, simd: S) -> Streams<S> {
        let [a, b, c, d] = self.state;
        Streams([
            Word::load_array(simd, a),
            Word::load_array(simd, b),
            Word::load_array(simd, c),
            Word::load_array(simd, d),
        ])
    }

    #[inline(always)]
    fn suspend<S: Simd>(&mut self, streams: Streams<S>) {
        for (words, state) in streams.0.into_iter().zip(&mut self.state) {
            words.store_array(state);
        }
    }
}

/// The xoshiro128++ state of all lanes, held in registers.
struct Streams<S: Simd>([Word<S>; 4]);

impl<S: Simd> Streams<S> {
    #[inline(always)]
    fn next(&mut self) -> Word<S> {
        let [a, b, c, d] = self.0;
        let result = rotate_left(a + d, 7) + a;
        let (c, d) = (c ^ a, d ^ b);
        self.0 = [a ^ d, b ^ c, c ^ (b << 9), rotate_left(d, 11)];
        result
    }

    /// Draws uniform values in (0, 1], down to 2⁻³². A Gaussian made from them reaches 6.6 standard deviations.
    #[inline(always)]
    fn next_uniform(&mut self) -> Real<S> {
        const STEP: f32 = 1.0 / 2_147_483_648.0;
        let whole: Real<S> = (self.next() >> 1).bitcast::<Int<S>>().to_float();
        whole.mul_add(STEP, STEP / 2.0)
    }
}

#[inline(always)]
fn rotate_left<S: Simd>(words: Word<S>, bits: u32) -> Word<S> {
    (words << bits) | (words >> (32 - bits))
}

#[cfg(test)]
mod tests {
    use num_complex::{Complex32, Complex64};
    use proptest::prelude::*;
    use rand_xoshiro::Xoshiro128PlusPlus;

    use super::*;
    use crate::dsp::lanes::testing::*;
    use crate::dsp::signal::{narrow, widen};

    proptest! {
        #![proptest_config(cases(30))]

        #[test]
        fn agrees_with_scalar_xoshiro_and_box_muller(seed: u64, lane in 0..LANES) {
            on_every_level(|| {
                let mut noise = Noise::new(seed);
                let bytes = std::array::from_fn(|i| noise.state[i / 4][lane].to_le_bytes()[i % 4]);
                let mut scalar = Xoshiro128PlusPlus::from_seed(bytes);
                let mut draw = || f64::from(((f64::from(scalar.next_u32() >> 1) + 0.5) / 2f64.powi(31)) as f32);
                let mut values = vec![Lanes::default(); 70];
                noise.fill(3.0, &mut values);
                for value in values {
                    let radius = (-3.0 * draw().ln()).sqrt();
                    let exact: Complex32 = narrow(Complex64::from_polar(radius, std::f64::consts::TAU * draw()));
                    assert!((value.lane(lane) - exact).norm() < 2e-5);
                }
            });
        }
    }

    #[test]
    fn tails_are_gaussian_out_to_five_sigma() {
        const ROUNDS: usize = 16_000;
        let mut noise = Noise::new(7);
        let mut values = vec![Lanes::default(); 1000];
        let mut beyond = [0u64; 5];
        for _ in 0..ROUNDS {
            noise.fill(2.0, &mut values);
            for (sigmas, count) in (1..).zip(&mut beyond) {
                let outside =
                    |part: &[f32; LANES]| part.iter().map(|x| u32::from(x.abs() > sigmas as f32)).sum::<u32>();
                *count += u64::from(values.iter().map(|value| outside(&value.re) + outside(&value.im)).sum::<u32>());
            }
        }
        for (sigmas, count) in (1..).zip(beyond) {
            let expected = (ROUNDS * 1000 * 2 * LANES) as f64 * libm::erfc(f64::from(sigmas) / 2f64.sqrt());
            assert!((count as f64 - expected).abs() < 4.0 * expected.sqrt(), "{sigmas} sigma: {count}, not {expected}");
        }
    }

    #[test]
    fn samples_are_white_and_circular() {
        let len = 1 << 20;
        let noise = Noise::new(3).signal(len + 40);
        let mean = |term: &dyn Fn(usize) -> Complex32| (0..len).map(|n| widen(term(n))).sum::<Complex64>() / len as f64;
        let limit = 5.0 / (len as f64).sqrt();
        assert!(mean(&|n| noise.get(n).powi(2)).norm() < limit);
        for lag in 1..40 {
            assert!(mean(&|n| noise.get(n).conj() * noise.get(n + lag)).norm() < limit);
        }
    }
}
