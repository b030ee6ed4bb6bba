//! The labels of codewords: the integers that select each one's index and constellation points.

use super::shape::Shape;
use crate::dsp::lanes::*;

/// The indices and symbol labels of a sequence of codewords, stored in items (SIMD batches of 16 codewords).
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

    /// Returns the labels of every possible codeword of one user, in the order of their bits, and their number.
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

    /// Returns the whole label of each of a user's codewords, numbered as in [`Self::every`].
    pub fn whole(&self, shape: &Shape, user: usize) -> Vec<u64> {
        let mut labels = Vec::from_iter(self.index.as_flattened().iter().map(|&index| u64::from(index)));
        for sequence in self.symbols[user * shape.symbols..][..shape.symbols].iter().rev() {
            for (label, &symbol) in labels.iter_mut().zip(sequence.as_flattened()) {
                *label = *label << shape.modulation.bits() | u64::from(symbol);
            }
        }
        labels
    }

    /// Pairs each sequence with the corresponding one of `other`, starting with the indices.
    #[inline(always)]
    pub fn beside<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a Vec<[u32; LANES]>, &'a Vec<[u32; LANES]>)> {
        std::iter::once((&self.index, &other.index)).chain(self.symbols.iter().zip(&other.symbols))
    }

    /// Counts the codewords whose index or symbols differ from those in `other`.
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
