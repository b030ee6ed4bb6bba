//! Conversions between interleaved streams and a separate vector or signal for each stream.

use std::ops::Range;

use num_complex::Complex32;

use super::lanes::*;
use super::matrices::Matrices;
use super::shuffle::{load_pairs, store_pairs};
use super::signal::Signal;

/// Sets one row of each of `items` to `(symbols − offset) · scale`.
/// The columns are interleaved in `symbols`: all those of the first lane, then all those of the next.
pub fn deal_to_row(
    symbols: &Signal,
    offset: Complex32,
    scale: f32,
    matrices: &mut Matrices,
    items: Range<usize>,
    row: usize,
) {
    let (columns, size) = (matrices.columns(), matrices.rows() * matrices.columns());
    let rows = matrices.entries_mut()[items.start * size..items.end * size].chunks_exact_mut(size);
    let [re, im] = symbols.slice(0..items.len() * columns * LANES);
    vectorized!(simd => {
        let (offset, scale) = (Cx::splat(simd, -offset * scale), Real::splat(simd, scale));
        match columns {
            1 => for (entries, (re, im)) in rows.zip(re.chunks_exact(LANES).zip(im.chunks_exact(LANES))) {
                entries[row].store(Cx::load(simd, re, im).scale_add(scale, offset));
            },
            2 => for (entries, (re, im)) in rows.zip(re.chunks_exact(2 * LANES).zip(im.chunks_exact(2 * LANES))) {
                let ([first, second], re) = (&mut entries.as_chunks_mut().0[row], load_pairs(simd, re));
                store(re.0.mul_add(scale, offset.re), &mut first.re);
                store(re.1.mul_add(scale, offset.re), &mut second.re);
                let im = load_pairs(simd, im);
                store(im.0.mul_add(scale, offset.im), &mut first.im);
                store(im.1.mul_add(scale, offset.im), &mut second.im);
            },
            _ => for (entries, at) in rows.zip((0..).step_by(LANES * columns)) {
                for (column, entry) in entries[row * columns..][..columns].iter_mut().enumerate() {
                    let gather = |part: &[f32]| std::array::from_fn(|lane| part[at + lane * columns + column]);
                    *entry = Lanes { re: gather(re), im: gather(im) };
                    entry.store(entry.load(simd).scale_add(scale, offset));
                }
            },
        }
    });
}

/// Interleaves one row of each of `items` into `symbols` from index `at` on, in the order that [`deal_to_row`] reads.
pub fn gather_from_row(matrices: &Matrices, items: Range<usize>, row: usize, symbols: &mut Signal, at: usize) {
    let columns = matrices.columns();
    let [re, im] = symbols.parts_mut();
    let (re, im) = (re[at..].chunks_exact_mut(LANES * columns), im[at..].chunks_exact_mut(LANES * columns));
    vectorized!(simd => for ((re, im), item) in re.zip(im).zip(items) {
        match &matrices.item(item)[row * columns..][..columns] {
            [only] => only.load(simd).store(re, im),
            [first, second] => {
                let (first, second) = (first.load(simd), second.load(simd));
                store_pairs(first.re, second.re, re);
                store_pairs(first.im, second.im, im);
            }
            entries => {
                for (column, entry) in entries.iter().enumerate() {
                    scatter(&entry.re, columns, &mut re[column..]);
                    scatter(&entry.im, columns, &mut im[column..]);
                }
            }
        }
    });
}

/// Writes values `stride` apart.
#[inline(always)]
pub fn scatter(values: &[f32], stride: usize, output: &mut [f32]) {
    output.chunks_mut(stride).zip(values).for_each(|(group, &value)| group[0] = value);
}

/// Interleaves signals of one length, sample by sample.
pub fn interleave_channels(signals: &[Signal], samples: &mut Vec<Complex32>) {
    samples.resize(signals.iter().map(Signal::len).sum(), Complex32::ZERO);
    for (channel, signal) in signals.iter().enumerate() {
        let places = samples.iter_mut().skip(channel).step_by(signals.len());
        places.zip(signal.values(0..signal.len())).for_each(|(place, sample)| *place = sample);
    }
}

/// De-interleaves the channels in `samples`, overwriting one signal for each channel from index `start` on.
pub fn split_channels(samples: &[Complex32], signals: &mut [Signal], start: usize) {
    let (channels, len) = (signals.len(), samples.len() / signals.len());
    let done = match signals {
        [only] => return only.write_from(start, samples),
        [first, second] => {
            let vectors = first.vectors_mut(start..start + len).zip(second.vectors_mut(start..start + len));
            vectorized!(simd => for ((first, second), samples) in vectors.zip(samples.chunks_exact(2 * LANES)) {
                let (early, late) = (Cx::load_interleaved(simd, samples), Cx::load_interleaved(simd, &samples[LANES..]));
                let (re, im) = (early.re.deinterleave(late.re), early.im.deinterleave(late.im));
                Cx::new(re.0, im.0).store(first.0, first.1);
                Cx::new(re.1, im.1).store(second.0, second.1);
            });
            len - len % LANES
        }
        _ => 0,
    };
    for (channel, signal) in signals.iter_mut().enumerate() {
        let [re, im] = signal.slice_mut(start + done..start + len);
        for ((re, im), samples) in re.iter_mut().zip(im).zip(samples[done * channels..].chunks_exact(channels)) {
            Complex32 { re: *re, im: *im } = samples[channel];
        }
    }
}

/// Converts and de-interleaves one or two channels of little-endian 16-bit samples in one pass, as most recordings have.
/// It does nothing, and returns false, unless they fill whole vectors.
pub fn split_short_channels(bytes: &[u8], scale: f32, signals: &mut [Signal], start: usize) -> bool {
    let (vectors, rest) = bytes.as_chunks::<{ 4 * LANES }>();
    let (channels, place) = (signals.len(), start..start + vectors.len() / signals.len() * LANES);
    if !rest.is_empty() || channels > 2 || !vectors.len().is_multiple_of(channels) || cfg!(target_endian = "big") {
        return false;
    }
    vectorized!(simd => match signals {
        [first, second] => {
            for ((first, second), [early, late]) in first.vectors_mut(place.clone()).zip(second.vectors_mut(place)).zip(vectors.as_chunks().0) {
                let words = load_words(simd, early).deinterleave(load_words(simd, late));
                from_shorts(words.0, scale).store(first.0, first.1);
                from_shorts(words.1, scale).store(second.0, second.1);
            }
        }
        _ => for ((re, im), bytes) in signals[0].vectors_mut(place).zip(vectors) {
            from_shorts(load_words(simd, bytes), scale).store(re, im);
        },
    });
    true
}

#[inline(always)]
fn load_words<S: Simd>(simd: S, bytes: &[u8; 4 * LANES]) -> Int<S> {
    fearless_simd::u8x64::load_array_ref(simd, bytes).bitcast()
}

#[inline(always)]
fn from_shorts<S: Simd>(words: Int<S>, scale: f32) -> Cx<S> {
    Cx::new((words << 16).to_float::<Real<S>>() * (scale / 65536.0), (words >> 16).to_float::<Real<S>>() * scale)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;
    use crate::dsp::noise::Noise;

    proptest! {
        #![proptest_config(cases(40))]

        #[test]
        fn columns_take_turns_lane_after_lane(seed: u64, columns in 1usize..6, row in 0usize..2) {
            let (symbols, offset) = (Noise::new(seed).signal(3 * LANES * columns), Complex32::new(0.5, -2.0));
            on_every_level(|| {
                let (mut matrices, mut gathered) = (Matrices::zeros(5, 2, columns), Signal::zeros(symbols.len() + 7));
                deal_to_row(&symbols, offset, 2.0, &mut matrices, 1..4, row);
                gather_from_row(&matrices, 1..4, row, &mut gathered, 7);
                for (n, symbol) in symbols.values(0..symbols.len()).enumerate() {
                    let dealt = matrices.item(1 + n / columns / LANES)[row * columns + n % columns].lane(n / columns % LANES);
                    assert!((dealt - (symbol - offset) * 2.0).norm() < 1e-5);
                    assert_eq!(gathered.get(7 + n), dealt);
                }
            });
        }

        #[test]
        fn shorts_are_split_as_their_floats_are(channels in 1usize..4, len in 15usize..18, shorts in prop::collection::vec(any::<i16>(), 204)) {
            let shorts = &shorts[..4 * len * channels];
            let bytes = Vec::from_iter(shorts.iter().flat_map(|part| part.to_le_bytes()));
            let floats = Vec::from_iter(shorts.iter().map(|&part| f32::from(part) / 2048.0));
            on_every_level(|| {
                let [mut direct, mut plain] = [(); 2].map(|()| vec![Signal::zeros(2 * len + 3); channels]);
                if channels < 3 && len == LANES {
                    split_channels(bytemuck::cast_slice(&floats), &mut plain, 3);
                }
                assert_eq!(split_short_channels(&bytes, 1.0 / 2048.0, &mut direct, 3), channels < 3 && len == LANES);
                assert_eq!(direct, plain);
            });
        }

        #[test]
        fn channels_are_split_and_interleaved_again(channels in 1usize..5, len in 0usize..70) {
            let samples: Vec<_> = (0..channels * len).map(|n| Complex32::new(n as f32, -1.0 - n as f32)).collect();
            on_every_level(|| {
                let mut signals = vec![Signal::zeros(len + 3); channels];
                split_channels(&samples, &mut signals, 3);
                for (channel, signal) in signals.iter().enumerate() {
                    let mut own = vec![Complex32::ZERO; len];
                    signal.read_to(3, &mut own);
                    assert!(own.iter().eq(samples.iter().skip(channel).step_by(channels)));
                }
            });
        }
    }
}
