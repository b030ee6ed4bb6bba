//! Filters that are shorter than an AVX-512 register. Taps that are half a register apart share a load.
//!
//! Narrower registers use the general kernels.

use std::marker::PhantomData;

use super::{Tap, filter_in, halve_in};
use crate::dsp::lanes::*;
use crate::dsp::shuffle::add_pairs;

/// Implements [`filter`](super::filter) for one row of between 9 and 16 taps.
#[inline(always)]
pub fn filter_short<S: Simd, V: Register<S>>(zero: V, input: &[f32], taps: &[f32], output: &mut [f32]) {
    if const { V::LEN < LANES } {
        return filter_in(zero, input, 0, taps, taps.len(), output);
    }
    let halves = Halves::new(zero.token(), taps);
    let mut early_sums = halves.begin(input);
    for (step, output) in output.chunks_exact_mut(LANES).enumerate() {
        store(halves.next(&input[step * LANES..][..LANES + taps.len() - 1], &mut early_sums), output);
    }
}

/// Decimates by two with between 5 and 8 pairs of taps.
#[inline(always)]
pub fn halve_short<S: Simd, V: Register<S>>(zero: V, inputs: [&[f32]; 2], taps: &[[f32; 2]], outputs: [&mut [f32]; 2]) {
    if const { V::LEN < LANES } {
        return halve_in(zero, inputs, taps, outputs);
    }
    let (halves, count, reach) =
        (Halves::new(zero.token(), taps), outputs[0].len() / LANES, 2 * (LANES + taps.len() - 1));
    let (mut early_sums, [first, second]) = ([halves.begin(inputs[0]), halves.begin(inputs[1])], outputs);
    let outputs = [&mut first.as_chunks_mut::<LANES>().0[..count], &mut second.as_chunks_mut().0[..count]];
    for step in 0..count {
        for part in 0..2 {
            let (window, early_sums) = (&inputs[part][2 * step * LANES..][..reach], &mut early_sums[part]);
            let sums = add_pairs(halves.next(window, early_sums), halves.next(&window[LANES..], early_sums));
            store(sums, &mut outputs[part][step]);
        }
    }
}

/// A filter of between a half and a whole vector, in which each load serves two taps.
///
/// The early taps take the loads of those half a vector later. Their sums are then for outputs that much later, and slide
/// into place.
struct Halves<S: Simd, T> {
    /// The taps are held in registers, since loads are what limits the speed.
    weights: [Real<S>; LANES],
    taps: PhantomData<T>,
    len: usize,
}

impl<S: Simd, T: Tap> Halves<S, T> {
    const APART: usize = LANES / 2 / T::SAMPLES;

    #[inline(always)]
    fn new(simd: S, taps: &[T]) -> Self {
        let mut weights = [Real::splat(simd, 0.0); LANES];
        for tap in 0..taps.len() {
            weights[tap] = taps[tap].splat(simd);
        }
        Self { weights, len: taps.len(), taps: PhantomData }
    }

    /// The early sums that the first vector of outputs needs.
    #[inline(always)]
    fn begin(&self, input: &[f32]) -> Real<S> {
        let mut sums = Real::splat(self.weights[0].simd, 0.0);
        for tap in 0..self.len - Self::APART {
            sums = load(sums.simd, &input[tap * T::SAMPLES..]).mul_add(self.weights[tap], sums);
        }
        sums.slide::<{ LANES / 2 }>(sums)
    }

    /// Returns the next vector of outputs, given the input from the first of them on.
    #[inline(always)]
    fn next(&self, input: &[f32], early_sums: &mut Real<S>) -> Real<S> {
        let [mut early, mut late] = [Real::splat(early_sums.simd, 0.0); 2];
        for tap in self.len - Self::APART..self.len {
            let values = load(late.simd, &input[tap * T::SAMPLES..]);
            late = values.mul_add(self.weights[tap], late);
            if tap >= Self::APART {
                early = values.mul_add(self.weights[tap - Self::APART], early);
            }
        }
        late + std::mem::replace(early_sums, early).slide::<{ LANES / 2 }>(early)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::fir::tests::assert_sums;
    use crate::dsp::lanes::testing::*;
    use crate::dsp::noise::Noise;

    // The kernels are run at the widest register width, which this CPU may lack.
    proptest! {
        #![proptest_config(cases(60))]

        #[test]
        fn short_filters_agree_with_the_scalar_sum(seed: u64, len in 9usize..17, vectors in 1usize..6) {
            let (input, taps) = (Noise::new(seed).signal(300), Noise::new(!seed).signal(len).re);
            on_every_level(|| {
                let [mut a, mut b, mut c] = [(); 3].map(|()| vec![9.0; vectors * LANES]);
                let (exact, pairs) = (&input.re[..a.len() + len - 1], taps.as_chunks().0);
                vectorized!(simd => filter_short(Real::splat(simd, 0.0), exact, &taps, &mut a));
                assert_sums(&a, len, |i, k| taps[k] * input.re[i + k]);
                vectorized!(simd => halve_short(Real::splat(simd, 0.0), input.parts(), pairs, [&mut b, &mut c]));
                assert_sums(&b, 2 * pairs.len(), |i, k| taps[k] * input.re[2 * i + k]);
                assert_sums(&c, 2 * pairs.len(), |i, k| taps[k] * input.im[2 * i + k]);
            });
        }
    }
}
