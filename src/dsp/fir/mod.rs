//! Real-tap FIR filtering, from which pulse shaping, matched filtering and resampling are built.
//!
//! An unaligned load takes as long as two multiply-adds. Taps that are one register width apart need the same loads
//! for neighbouring outputs, so the kernels process such taps together.

mod short;

use self::short::{filter_short, halve_short};
use super::delay::INTERPOLATOR_TAPS;
use super::lanes::*;
use super::shuffle::add_pairs;

/// `output[i] = Σ_p Σ_k taps[p][k] · input[p · row_stride + i + k]`
///
/// `taps` holds `rows` filters of equal length; with one, this is a plain correlation.
/// The output's length must be a multiple of [`LANES`].
pub fn filter(input: &[f32], row_stride: usize, taps: &[f32], rows: usize, output: &mut [f32]) {
    match taps.len() / rows {
        // Common lengths get their own unrolled loops: those of the simulator's interpolator and of a flat channel.
        INTERPOLATOR_TAPS if rows == 1 => {
            vectorized!(simd => filter_short(native(simd), input, &taps[..INTERPOLATOR_TAPS], output))
        }
        1 => vectorized!(simd => filter_in(native(simd), input, row_stride, taps, 1, output)),
        row_len => vectorized!(simd => filter_in(native(simd), input, row_stride, taps, row_len, output)),
    }
}

/// `output[2i + p] = Σ_k taps[k][p] · input[i + k]`
///
/// The output's length must be a multiple of twice [`LANES`].
pub fn double(input: &[f32], taps: &[[f32; 2]], output: &mut [f32]) {
    vectorized!(simd => double_in(native(simd), input, taps, output));
}

/// `output[i] = Σ_k taps[k] · input[factor · i + k]`, on two inputs at once.
///
/// The outputs' length must be a multiple of [`LANES`], and the taps' length as [`decimator_len`] gives it.
pub fn decimate(inputs: [&[f32]; 2], factor: usize, taps: &[f32], outputs: [&mut [f32]; 2]) {
    if factor == 2 {
        return halve(inputs, taps.as_chunks().0, outputs);
    }
    for (input, output) in inputs.into_iter().zip(outputs) {
        vectorized!(simd => dot_products(simd, input, factor, taps, output));
    }
}

/// The length to which [`decimate`] needs its taps padded with zeros.
pub fn decimator_len(taps: usize, factor: usize) -> usize {
    taps.next_multiple_of(if factor == 2 { 2 } else { LANES })
}

/// The number of independent accumulators, enough to hide the latency of the multiply-add.
const SUMS: usize = 8;

/// Implements [`filter`]. In all these kernels, the type of `zero` selects the register width.
#[inline(always)]
fn filter_in<S: Simd, V: Register<S>>(
    zero: V,
    input: &[f32],
    row_stride: usize,
    taps: &[f32],
    row_len: usize,
    output: &mut [f32],
) {
    assert!(output.len().is_multiple_of(LANES));
    let (wide, rest) = output.split_at_mut(output.len() - output.len() % (SUMS * V::LEN));
    filter_by::<S, V, SUMS>(zero, input, row_stride, taps, row_len, wide);
    filter_by::<S, V, 1>(zero, &input[wide.len()..], row_stride, taps, row_len, rest);
}

#[inline(always)]
fn filter_by<S: Simd, V: Register<S>, const VECTORS: usize>(
    zero: V,
    input: &[f32],
    row_stride: usize,
    taps: &[f32],
    row_len: usize,
    output: &mut [f32],
) {
    for (step, output) in output.chunks_exact_mut(VECTORS * V::LEN).enumerate() {
        let mut sums = [[zero; VECTORS]];
        let (mut start, mut taps) = (step * output.len(), taps);
        while let Some((row, later)) = taps.split_at_checked(row_len) {
            add_taps([&input[start..]], row, &mut sums);
            (start, taps) = (start + row_stride, later);
        }
        for (vector, sum) in sums[0].into_iter().enumerate() {
            sum.store_slice(&mut output[vector * V::LEN..][..V::LEN]);
        }
    }
}

#[inline(always)]
fn double_in<S: Simd, V: Register<S>>(zero: V, input: &[f32], taps: &[[f32; 2]], output: &mut [f32]) {
    assert!(output.len().is_multiple_of(2 * LANES));
    let done = if const { V::LEN == LANES } {
        double_by::<S, V, SUMS>(zero, input, taps, output)
    } else {
        double_by::<S, V, { SUMS / 2 }>(zero, input, taps, output)
    };
    double_by::<S, V, 1>(zero, &input[done..], taps, &mut output[2 * done..]);
}

/// Returns the number of inputs that it has done.
#[inline(always)]
fn double_by<S: Simd, V: Register<S>, const VECTORS: usize>(
    zero: V,
    input: &[f32],
    taps: &[[f32; 2]],
    output: &mut [f32],
) -> usize {
    let (simd, width) = (zero.token(), VECTORS * V::LEN);
    for (step, output) in output.chunks_exact_mut(2 * width).enumerate() {
        let mut sums = [[zero; 2]; VECTORS];
        for (window, &[even, odd]) in input[step * width..][..width + taps.len() - 1].windows(width).zip(taps) {
            for (vector, sums) in sums.iter_mut().enumerate() {
                let values = V::from_slice(simd, &window[vector * V::LEN..][..V::LEN]);
                *sums = [values.mul_add(V::splat(simd, even), sums[0]), values.mul_add(V::splat(simd, odd), sums[1])];
            }
        }
        for (vector, &[even, odd]) in sums.iter().enumerate() {
            let (low, high) = even.interleave(odd);
            low.store_slice(&mut output[2 * vector * V::LEN..][..V::LEN]);
            high.store_slice(&mut output[(2 * vector + 1) * V::LEN..][..V::LEN]);
        }
    }
    output.len() / (2 * width) * width
}

/// Implements [`decimate`] by two. The even lanes take the even taps, the odd lanes the odd, and each pair is then summed.
#[inline]
fn halve(inputs: [&[f32]; 2], taps: &[[f32; 2]], outputs: [&mut [f32]; 2]) {
    match taps.len() {
        // The equaliser's interpolator and the default pulse get their own unrolled loops, in both forms.
        4 => vectorized!(simd => halve_in(native(simd), inputs, &taps[..4], outputs)),
        8 => vectorized!(simd => halve_short(native(simd), inputs, &taps[..8], outputs)),
        9 => vectorized!(simd => halve_in(native(simd), inputs, &taps[..9], outputs)),
        17 => vectorized!(simd => halve_in(native(simd), inputs, &taps[..17], outputs)),
        _ => vectorized!(simd => halve_in(native(simd), inputs, taps, outputs)),
    }
}

#[inline(always)]
fn halve_in<S: Simd, V: Register<S>>(
    zero: V,
    [first, second]: [&[f32]; 2],
    taps: &[[f32; 2]],
    [first_output, second_output]: [&mut [f32]; 2],
) {
    assert!(first_output.len().is_multiple_of(LANES));
    let wide = first_output.len() - first_output.len() % (SUMS / 4 * V::LEN);
    let ((first_wide, first_rest), (second_wide, second_rest)) =
        (first_output.split_at_mut(wide), second_output.split_at_mut(wide));
    halve_by::<S, V, { SUMS / 2 }>(zero, [first, second], taps, [first_wide, second_wide]);
    if const { V::LEN == LANES } {
        halve_by::<S, V, 2>(zero, [&first[2 * wide..], &second[2 * wide..]], taps, [first_rest, second_rest]);
    }
}

#[inline(always)]
fn halve_by<S: Simd, V: Register<S>, const VECTORS: usize>(
    zero: V,
    [first, second]: [&[f32]; 2],
    taps: &[[f32; 2]],
    [first_output, second_output]: [&mut [f32]; 2],
) {
    let width = VECTORS * V::LEN;
    let outputs = first_output.chunks_exact_mut(width / 2).zip(second_output.chunks_exact_mut(width / 2));
    for (step, (first_output, second_output)) in outputs.enumerate() {
        let mut sums = [[zero; VECTORS]; 2];
        let reach = width + 2 * (taps.len() - 1);
        add_taps([&first[step * width..][..reach], &second[step * width..][..reach]], taps, &mut sums);
        for (sums, output) in [(sums[0], first_output), (sums[1], second_output)] {
            for vector in 0..VECTORS / 2 {
                add_pairs(sums[2 * vector], sums[2 * vector + 1]).store_slice(&mut output[vector * V::LEN..][..V::LEN]);
            }
        }
    }
}

/// A filter tap: one weight for all lanes, or one for the even lanes and one for the odd.
trait Tap: Copy {
    const SAMPLES: usize;
    fn splat<S: Simd, V: Register<S>>(self, simd: S) -> V;
}

impl Tap for f32 {
    const SAMPLES: usize = 1;

    #[inline(always)]
    fn splat<S: Simd, V: Register<S>>(self, simd: S) -> V {
        V::splat(simd, self)
    }
}

impl Tap for [f32; 2] {
    const SAMPLES: usize = 2;

    #[inline(always)]
    fn splat<S: Simd, V: Register<S>>(self, simd: S) -> V {
        let pairs = fearless_simd::f64x8::splat(simd, bytemuck::cast(self)).bitcast::<Real<S>>();
        V::from_slice(simd, &pairs.as_slice()[..V::LEN])
    }
}

#[inline(always)]
fn add_taps<S: Simd, V: Register<S>, T: Tap, const VECTORS: usize, const INPUTS: usize>(
    inputs: [&[f32]; INPUTS],
    taps: &[T],
    sums: &mut [[V; VECTORS]; INPUTS],
) {
    let apart = V::LEN / T::SAMPLES;
    for mut tap in 0..apart.min(taps.len()) {
        while tap + 3 * apart < taps.len() {
            add_sharing::<S, V, T, VECTORS, INPUTS, 4>(inputs, taps, tap, sums);
            tap += 4 * apart;
        }
        if tap + apart < taps.len() {
            add_sharing::<S, V, T, VECTORS, INPUTS, 2>(inputs, taps, tap, sums);
            tap += 2 * apart;
        }
        if tap < taps.len() {
            add_sharing::<S, V, T, VECTORS, INPUTS, 1>(inputs, taps, tap, sums);
        }
    }
}

/// Accumulates `COUNT` taps that are one register width apart, starting at tap `first`.
#[inline(always)]
fn add_sharing<S: Simd, V: Register<S>, T: Tap, const VECTORS: usize, const INPUTS: usize, const COUNT: usize>(
    inputs: [&[f32]; INPUTS],
    taps: &[T],
    first: usize,
    sums: &mut [[V; VECTORS]; INPUTS],
) {
    let simd = sums[0][0].token();
    let mut weights = [sums[0][0]; COUNT];
    for (number, weight) in weights.iter_mut().enumerate() {
        *weight = taps[first + number * V::LEN / T::SAMPLES].splat(simd);
    }
    for (input, sums) in inputs.iter().zip(sums) {
        let window = &input[first * T::SAMPLES..][..(VECTORS + COUNT - 1) * V::LEN];
        for (vector, sum) in sums.iter_mut().enumerate() {
            for (number, &weight) in weights.iter().enumerate() {
                *sum = V::from_slice(simd, &window[(vector + number) * V::LEN..][..V::LEN]).mul_add(weight, *sum);
            }
        }
    }
}

/// Decimates with one dot product per output. A tree of [`add_pairs`] sums the lanes for sixteen outputs at once.
#[inline(always)]
fn dot_products<S: Simd>(simd: S, input: &[f32], factor: usize, taps: &[f32], output: &mut [f32]) {
    const GROUP: usize = 4;
    let zero = Real::splat(simd, 0.0);
    for (step, output) in output.chunks_exact_mut(LANES).enumerate() {
        let mut groups = [zero; LANES / GROUP];
        for (group, total) in groups.iter_mut().enumerate() {
            let mut sums = [zero; GROUP];
            let window = |n: usize| &input[(step * LANES + group * GROUP + n) * factor..][..taps.len()];
            let windows = [window(0), window(1), window(2), window(3)];
            for (vector, taps) in taps.chunks_exact(LANES).enumerate() {
                for (sum, window) in sums.iter_mut().zip(&windows) {
                    *sum = load(simd, &window[vector * LANES..]).mul_add(load(simd, taps), *sum);
                }
            }
            *total = add_pairs(add_pairs(sums[0], sums[1]), add_pairs(sums[2], sums[3]));
        }
        store(add_pairs(add_pairs(groups[0], groups[1]), add_pairs(groups[2], groups[3])), output);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;
    use crate::dsp::noise::Noise;

    pub fn assert_sums(output: &[f32], taps: usize, term: impl Fn(usize, usize) -> f32) {
        for (i, got) in output.iter().enumerate() {
            assert!((got - (0..taps).map(|k| term(i, k)).sum::<f32>()).abs() < 1e-4);
        }
    }

    // Each kernel is also run at the widest register width, which this CPU may lack.
    proptest! {
        #![proptest_config(cases(60))]

        #[test]
        fn rows_agree_with_the_scalar_sum(seed: u64, rows in 1usize..4, row_len in 1usize..80, vectors in 0usize..14) {
            let random = Noise::new(seed).signal(900);
            let (input, taps) = (&random.re, &random.im[..rows * row_len]);
            let term = |i, k| taps[k] * input[k / row_len * 300 + i + k % row_len];
            on_every_level(|| {
                let [mut output, mut widest] = [(); 2].map(|()| vec![9.0; vectors * LANES]);
                filter(input, 300, taps, rows, &mut output);
                vectorized!(simd => filter_in(Real::splat(simd, 0.0), input, 300, taps, row_len, &mut widest));
                [output, widest].iter().for_each(|output| assert_sums(output, taps.len(), term));
            });
        }

        #[test]
        fn doubling_agrees_with_the_scalar_sum(seed: u64, len in 1usize..40, vectors in 0usize..20) {
            let (input, taps) = (Noise::new(seed).signal(vectors * LANES + len - 1).re, Noise::new(!seed).signal(2 * len).re);
            on_every_level(|| {
                let ([mut output, mut widest], pairs) = ([(); 2].map(|()| vec![9.0; 2 * vectors * LANES]), taps.as_chunks().0);
                double(&input, pairs, &mut output);
                vectorized!(simd => double_in(Real::splat(simd, 0.0), &input, pairs, &mut widest));
                [output, widest].iter().for_each(|output| assert_sums(output, len, |i, k| pairs[k][i % 2] * input[i / 2 + k]));
            });
        }

        #[test]
        fn decimating_agrees_with_the_scalar_sum(seed: u64, factor in 2usize..6, len in 1usize..80, vectors in 0usize..6) {
            let (input, taps) = (Noise::new(seed).signal(500), Noise::new(!seed).signal(decimator_len(len, factor)).re);
            on_every_level(|| {
                let [mut a, mut b, mut c, mut d] = [(); 4].map(|()| vec![9.0; vectors * LANES]);
                let (parts, pairs) = (input.parts(), taps.as_chunks().0);
                decimate(parts, factor, &taps, [&mut a, &mut b]);
                vectorized!(simd => halve_in(Real::splat(simd, 0.0), parts, pairs, [&mut c, &mut d]));
                for ((output, factor), input) in [(a, factor), (b, factor), (c, 2), (d, 2)].iter().zip(parts.iter().cycle()) {
                    assert_sums(output, taps.len(), |i, k| taps[k] * input[factor * i + k]);
                }
            });
        }
    }
}
