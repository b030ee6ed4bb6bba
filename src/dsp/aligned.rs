//! A growable array aligned to a cache line. A vector load that straddles two lines costs twice as much.

use std::fmt;
use std::ops::{Deref, DerefMut};

const LINE_BYTES: usize = 64;

/// A growable array whose first element is aligned to a cache line.
#[derive(Default)]
pub struct Aligned<T> {
    /// The backing storage. It never shrinks, so that growing again costs nothing.
    storage: Vec<T>,
    start: usize,
    len: usize,
}

impl<T: Copy + Default> Aligned<T> {
    pub fn zeros(len: usize) -> Self {
        let mut values = Self::default();
        values.set_len(len);
        values
    }

    /// Truncates to `len`, or extends to it with zeros.
    pub fn resize(&mut self, len: usize) {
        let kept = self.len.min(len);
        self.set_len(len);
        self[kept..].fill(T::default());
    }

    /// Truncates to `len`, or extends to it with stale values that the caller must overwrite.
    #[inline]
    pub fn set_len(&mut self, len: usize) {
        if self.start + len > self.storage.len() {
            self.reallocate(len.max(self.len + self.len / 2));
        }
        self.len = len;
    }

    #[cold]
    fn reallocate(&mut self, capacity: usize) {
        let spare = LINE_BYTES / size_of::<T>();
        let mut storage = vec![T::default(); capacity + spare];
        let start = storage.as_ptr().align_offset(LINE_BYTES).min(spare);
        storage[start..][..self.len].copy_from_slice(self);
        (self.storage, self.start) = (storage, start);
    }

    pub fn extend_from_slice(&mut self, values: &[T]) {
        let start = self.len;
        self.set_len(start + values.len());
        self[start..].copy_from_slice(values);
    }

    pub fn discard_front(&mut self, count: usize) {
        self.copy_within(count.., 0);
        self.len -= count;
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..][..self.len]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..][..self.len]
    }
}

impl<T: Copy + Default> From<&[T]> for Aligned<T> {
    fn from(values: &[T]) -> Self {
        let mut copy = Self::default();
        copy.extend_from_slice(values);
        copy
    }
}

impl<T: Copy + Default> FromIterator<T> for Aligned<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Vec::from_iter(values).as_slice().into()
    }
}

impl<T: Copy + Default> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        self.deref().into()
    }
}

impl<T: PartialEq> PartialEq for Aligned<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: fmt::Debug> fmt::Debug for Aligned<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.deref().fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;

    proptest! {
        #![proptest_config(cases(200))]

        #[test]
        fn behaves_as_a_vec_that_stays_aligned(steps in prop::collection::vec((0..4, 0u32..300), 1..30)) {
            let (mut aligned, mut plain) = (Aligned::zeros(1), vec![0]);
            for (action, count) in steps {
                match action {
                    0 => {
                        aligned.resize(count as usize);
                        plain.resize(count as usize, 0);
                    }
                    1 => {
                        aligned.extend_from_slice(&Vec::from_iter(0..count));
                        plain.extend(0..count);
                    }
                    2 => aligned.discard_front(plain.drain(..plain.len().min(count as usize)).count()),
                    _ => aligned = aligned.clone(),
                }
                assert_eq!(*aligned, *plain);
                assert!(aligned.is_empty() || aligned.as_ptr().addr().is_multiple_of(LINE_BYTES));
            }
        }
    }
}
