//! Conversions between a bit stream and symbol labels of up to eight bits. Both start with their lowest bit.

use fearless_simd::{mask8x64, u8x64};

use super::bits::bits_of;
use super::lanes::*;

/// Calls a function with a width of 1 to 8 as a constant, so that its loops unroll. Width 0 does nothing.
macro_rules! with_width {
    ($width:expr, $function:ident $arguments:tt) => {
        with_width!($width, $function $arguments, 1 2 3 4 5 6 7 8)
    };
    ($width:expr, $function:ident $arguments:tt, $($case:literal)+) => {
        match $width {
            $($case => $function::<_, $case> $arguments,)+
            _ => {}
        }
    };
}

/// Splits bytes into labels of `width` bits. Each vector of labels takes `2 · width` bytes.
pub fn unpack(width: usize, bytes: &[u8], labels: &mut [[u32; LANES]]) {
    vectorized!(simd => with_width!(width, unpack_by(simd, bytes, labels)));
}

pub fn pack(width: usize, labels: &[[u32; LANES]], bytes: &mut [u8]) {
    vectorized!(simd => with_width!(width, pack_by(simd, labels, bytes)));
}

/// Writes each bit of `bytes` to a byte of its own.
pub fn spread_bits(bytes: &[u8], bits: &mut [u8]) {
    let (words, last_bytes) = bytes.as_chunks::<8>();
    let (vectors, last_bits) = bits[..8 * bytes.len()].as_chunks_mut::<64>();
    vectorized!(simd => for (&word, vector) in words.iter().zip(vectors) {
        let is_set = mask8x64::from_bitmask(simd, u64::from_le_bytes(word));
        is_set.select(u8x64::splat(simd, 1), u8x64::splat(simd, 0)).store_array(vector);
    });
    last_bits.iter_mut().zip(bits_of(last_bytes)).for_each(|(byte, bit)| *byte = bit);
}

/// The inverse of [`spread_bits`].
pub fn gather_bits(bits: &[u8], bytes: &mut [u8]) {
    let (vectors, last_bits) = bits[..8 * bytes.len()].as_chunks::<64>();
    let (words, last_bytes) = bytes.as_chunks_mut::<8>();
    vectorized!(simd => for (word, vector) in words.iter_mut().zip(vectors) {
        *word = u8x64::load_array_ref(simd, vector).simd_eq(1).to_bitmask().to_le_bytes();
    });
    for (byte, bits) in last_bytes.iter_mut().zip(last_bits.chunks(8)) {
        *byte = bits.iter().rev().fold(0, |byte, bit| byte << 1 | bit);
    }
}

/// Returns the number of labels that share a 32-bit word.
const fn per_word(width: usize) -> usize {
    match width {
        1 | 2 => 16,
        3 | 4 => 8,
        _ => 4,
    }
}

#[inline(always)]
fn shifts<S: Simd, const WIDTH: usize>(simd: S) -> Word<S> {
    Word::from_fn(simd, |lane| (lane % per_word(WIDTH) * WIDTH) as u32)
}

#[inline(always)]
fn unpack_by<S: Simd, const WIDTH: usize>(simd: S, bytes: &[u8], labels: &mut [[u32; LANES]]) {
    let together = per_word(WIDTH);
    for (bytes, labels) in bytes.chunks_exact(2 * WIDTH).zip(labels) {
        let mut padded = [0; 16];
        padded[..2 * WIDTH].copy_from_slice(bytes);
        let bits = u128::from_le_bytes(padded);
        let words = Word::from_fn(simd, |lane| (bits >> (lane / together * together * WIDTH)) as u32);
        ((words >> shifts::<S, WIDTH>(simd)) & ((1 << WIDTH) - 1)).store_array(labels);
    }
}

#[inline(always)]
fn pack_by<S: Simd, const WIDTH: usize>(simd: S, labels: &[[u32; LANES]], bytes: &mut [u8]) {
    let together = per_word(WIDTH);
    for (bytes, labels) in bytes.chunks_exact_mut(2 * WIDTH).zip(labels) {
        let (placed, mut bits) = ((Word::load_array_ref(simd, labels) << shifts::<S, WIDTH>(simd)).to_array(), 0);
        for (word, fields) in placed.chunks_exact(together).enumerate() {
            bits |= u128::from(fields.iter().fold(0, |word, field| word | field)) << (word * together * WIDTH);
        }
        bytes.copy_from_slice(&bits.to_le_bytes()[..2 * WIDTH]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;

    proptest! {
        #![proptest_config(cases(60))]

        #[test]
        fn bits_are_spread_and_gathered_lowest_first(bytes in prop::collection::vec(any::<u8>(), 0..40)) {
            on_every_level(|| {
                let mut bits = vec![0; 8 * bytes.len()];
                spread_bits(&bytes, &mut bits);
                assert!(bits_of(&bytes).eq(bits.iter().copied()));
                let mut again = vec![0; bytes.len()];
                gather_bits(&bits, &mut again);
                assert_eq!(again, bytes);
            });
        }

        #[test]
        fn labels_are_consecutive_fields_of_the_stream(width in 1usize..=8, stream in prop::collection::vec(any::<u8>(), 48)) {
            let bytes = &stream[..6 * width];
            on_every_level(|| {
                let (mut labels, mut again) = ([[0; LANES]; 3], vec![0; bytes.len()]);
                unpack(width, bytes, &mut labels);
                for (n, &label) in labels.as_flattened().iter().enumerate() {
                    let bits = (n * width..(n + 1) * width).rev().map(|bit| u32::from(bytes[bit / 8] >> (bit % 8) & 1));
                    assert_eq!(label, bits.fold(0, |field, bit| field << 1 | bit));
                }
                pack(width, &labels, &mut again);
                assert_eq!(again, bytes);
            });
        }
    }
}
