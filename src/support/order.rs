//! A stable sort that is compiled once.
//!
//! The standard library compiles a whole sort for each call, which adds up in a first build. Only the hottest need that.

use std::cmp::Ordering;

/// Sorts as the slice methods of like names do.
pub trait Order<T> {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn order_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.order_by(|a, b| key(a).cmp(&key(b)));
    }
}

impl<T> Order<T> for [T] {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        for (place, other) in swaps(self.len(), &|a, b| compare(&self[a], &self[b])).into_iter().enumerate() {
            self.swap(place, other);
        }
    }
}

/// For each place in turn, the place to exchange it with.
#[inline(never)]
fn swaps(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut sources = Vec::from_iter(0..len);
    let (mut place_of, mut item_at) = (sources.clone(), sources.clone());
    sources.sort_by(|&a, &b| compare(a, b));
    for (place, source) in sources.iter_mut().enumerate() {
        let displaced = item_at[place];
        *source = place_of[*source];
        (item_at[*source], place_of[displaced]) = (displaced, *source);
    }
    sources
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;

    proptest! {
        #![proptest_config(cases(200))]

        #[test]
        fn agrees_with_the_standard_stable_sort(mut items in prop::collection::vec((0u8..9, any::<u8>()), 0..70)) {
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            items.order_by_key(|item| item.0);
            assert_eq!(items, expected);
        }
    }
}
