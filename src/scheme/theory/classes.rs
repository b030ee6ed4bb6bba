//! Tallies codeword pairs by class, so that a bound needs one term for each class.

use std::collections::BTreeMap;

use super::curve::Gain;
use super::union::Pair;

/// For each key, the number of pairs and their total bit errors. Keys are kept in order, so sums always round alike.
#[derive(Default)]
pub struct Classes(BTreeMap<Vec<i64>, (f64, f64)>);

impl Classes {
    pub fn add(&mut self, key: &[i64], pairs: f64, bit_errors: f64) {
        match self.0.get_mut(key) {
            Some(sums) => *sums = (sums.0 + pairs, sums.1 + bit_errors),
            None => _ = self.0.insert(key.to_vec(), (pairs, bit_errors)),
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Each key, with its pairs and their bit errors.
    pub fn iter(&self) -> impl Iterator<Item = (&[i64], f64, f64)> {
        self.0.iter().map(|(key, &(pairs, bit_errors))| (&key[..], pairs, bit_errors))
    }

    /// The classes of so many independent symbols, from those of one. Keys and bit errors add, and pairs multiply.
    pub fn of_several(&self, symbols: usize) -> Self {
        let mut several = Self(self.0.clone());
        for _ in 1..symbols {
            let mut longer = Self::default();
            for (key, pairs, bit_errors) in several.iter() {
                for (own_key, own_pairs, own_errors) in self.iter() {
                    let sum = Vec::from_iter(key.iter().zip(own_key).map(|(a, b)| a + b));
                    longer.add(&sum, pairs * own_pairs, bit_errors * own_pairs + own_errors * pairs);
                }
            }
            several = longer;
        }
        several
    }

    /// The terms of a union bound, in which each pair counts for `share` of a neighbour.
    pub fn pairs(&self, share: f64, distance: &dyn Fn(&[i64]) -> Gain) -> Vec<Pair> {
        let pair = |(key, pairs, bit_errors)| Pair {
            distance: distance(key),
            neighbours: share * pairs,
            bit_errors: share * bit_errors,
        };
        self.iter().map(pair).collect()
    }
}
