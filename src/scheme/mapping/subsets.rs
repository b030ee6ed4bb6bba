//! The index that chooses k of n things: antennas or subcarriers.

use super::index_code::IndexCode;
use crate::dsp::lanes::*;
use crate::error::{Result, require};

/// The most index bits. Every detector tries each subset.
const MAX_INDEX_BITS: usize = 16;

/// The subsets that an index can name, in lexicographic order: {0, 1}, {0, 2} and so on.
pub struct Subsets {
    pub index: IndexCode,
    size: usize,
    /// The members of one subset after another, in rising order, and a bit for each of them.
    members: Vec<usize>,
    masks: Vec<u128>,
}

impl Subsets {
    /// Lists the subsets of `0..count` with `size` members: all if `fractional`, and otherwise a power of two of them.
    ///
    /// `size` must be from 1 to `count`, which is at most 128.
    pub fn new(count: usize, size: usize, fractional: bool) -> Result<Self> {
        let available = (0..size).fold(1.0, |ways, taken| ways * (count - taken) as f64 / (taken + 1) as f64).round();
        let bits = available.log2().floor() as usize;
        require!(
            bits <= MAX_INDEX_BITS,
            "`active` {size} of {count} gives {bits} index bits, over the limit of {MAX_INDEX_BITS}"
        );
        let index =
            if fractional { IndexCode::fractional(available as usize) } else { IndexCode::whole(available as usize) };
        let following = |subset: &Vec<usize>| {
            let raised = (0..size).rfind(|&place| subset[place] < count - size + place)?;
            Some(Vec::from_iter(subset[..raised].iter().copied().chain(subset[raised] + 1..).take(size)))
        };
        let subsets = std::iter::successors(Some(Vec::from_iter(0..size)), following);
        let members = Vec::from_iter(subsets.take(index.patterns).flatten());
        let masks = members.chunks(size).map(|subset| subset.iter().map(|member| 1 << member).sum()).collect();
        Ok(Self { index, size, members, masks })
    }

    /// The members of each subset, in the order of their indices.
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &[usize]> {
        self.members.chunks_exact(self.size)
    }

    /// The members of one subset.
    pub fn members(&self, index: usize) -> &[usize] {
        &self.members[index * self.size..][..self.size]
    }

    /// For each lane's subset, the bits of the 32 possible members from `first` on.
    #[inline(always)]
    pub fn masks<S: Simd>(&self, simd: S, indices: &[u32; LANES], first: usize) -> Word<S> {
        Word::load_array(simd, indices.map(|index| (self.masks[index as usize] >> first) as u32))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::scalar::subsets;

    #[test]
    fn the_subsets_are_the_first_of_a_sorted_list_of_all() {
        for (count, size) in (1..=10).flat_map(|count| (1..=count).map(move |size| (count, size))) {
            let all = subsets(count, size);
            assert!(Subsets::new(count, size, true).unwrap().iter().eq(&all));
            assert!(Subsets::new(count, size, false).unwrap().iter().eq(&all[..1 << all.len().ilog2()]));
        }
    }
}
