//! The numbers that codewords carry.

use super::Shape;
use crate::dsp::lanes::*;

/// How bits become indices.
///
/// A run of codewords carries one number, whose digits in base `patterns` are their indices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IndexCode {
    pub patterns: usize,
    /// Divides [`LANES`].
    pub run_codewords: usize,
    pub run_bits: usize,
}

impl IndexCode {
    /// One index a codeword, from the largest power of two of the patterns available.
    pub fn whole(available: usize) -> Self {
        let run_bits = available.ilog2() as usize;
        Self { patterns: 1 << run_bits, run_codewords: 1, run_bits }
    }

    /// Uses every pattern, over runs of eight codewords, or of four where the number would not fit in 56 bits.
    pub fn fractional(patterns: usize) -> Self {
        if patterns.is_power_of_two() {
            return Self::whole(patterns);
        }
        let run_codewords = if patterns <= 128 { 8 } else { 4 };
        Self { patterns, run_codewords, run_bits: (patterns as u64).pow(run_codewords as u32).ilog2() as usize }
    }

    pub fn bits_per_codeword(self) -> f64 {
        self.run_bits as f64 / self.run_codewords as f64
    }

    /// Writes the digits of a run's number, least significant first.
    pub fn spread(self, mut number: u64, indices: &mut [u32]) {
        for index in indices {
            *index = (number % self.patterns as u64) as u32;
            number /= self.patterns as u64;
        }
    }

    /// The reverse of [`Self::spread`]. Wrong digits may spell too large a number, whose top is dropped.
    pub fn gather(self, indices: impl DoubleEndedIterator<Item = u32>) -> u64 {
        let number = indices.rev().fold(0, |number, index| number * self.patterns as u64 + u64::from(index));
        number & ((1 << self.run_bits) - 1)
    }
}

/// The index and the symbol labels of a sequence of codewords, sixteen to an item.
#[derive(Clone, Debug, PartialEq)]
pub struct Labels {
    pub index: Vec<[u32; LANES]>,
    /// One sequence for each symbol of a codeword; with several users, all of the first user's come first.
    pub symbols: Vec<Vec<[u32; LANES]>>,
}

impl Labels {
    pub fn zeros(shape: &Shape, users: usize, items: usize) -> Self {
        let index = vec![[0; LANES]; items];
        Self { symbols: vec![index.clone(); users * shape.symbols], index }
    }

    /// Every codeword of one user, in the order of their bits, and how many there are.
    pub fn every(shape: &Shape) -> (Self, usize) {
        let bits = shape.modulation.bits();
        let count = shape.index.patterns << (shape.symbols * bits);
        let mut labels = Self::zeros(shape, 1, count.div_ceil(LANES));
        for number in 0..count {
            labels.index.as_flattened_mut()[number] = (number >> (shape.symbols * bits)) as u32;
            for (symbol, sequence) in labels.symbols.iter_mut().enumerate() {
                sequence.as_flattened_mut()[number] = (number >> (symbol * bits)) as u32 % (1 << bits);
            }
        }
        (labels, count)
    }

    /// Each sequence, the index's first, with the same one of other labels.
    #[inline(always)]
    pub fn beside<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a Vec<[u32; LANES]>, &'a Vec<[u32; LANES]>)> {
        std::iter::once((&self.index, &other.index)).chain(self.symbols.iter().zip(&other.symbols))
    }

    /// The codewords in which anything differs.
    pub fn differences(&self, other: &Self) -> u64 {
        vectorized!(simd => {
            let mut count = Word::splat(simd, 0);
            for item in 0..self.items() {
                let mut any = Word::splat(simd, 0);
                for (a, b) in self.beside(other) {
                    any |= Word::load_array_ref(simd, &a[item]) ^ Word::load_array_ref(simd, &b[item]);
                }
                count += any.min(1);
            }
            count.reduce_sum().into()
        })
    }

    pub fn items(&self) -> usize {
        self.index.len()
    }
}
