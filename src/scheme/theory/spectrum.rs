//! The distance spectrum of a codebook that has no structure to exploit.

use std::collections::BTreeMap;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::curve::{Gain, TheoryChannel};
use super::union::Pair;
use crate::support::order::Order;

/// The most pairs that are counted, which is all those of 1,024 codewords. A larger codebook is
/// averaged over a sample of its codewords.
const MOST_PAIRS: usize = 1 << 19;
/// The most pairs that are counted on a fixed channel, where a pair costs much less.
const MOST_FIXED_PAIRS: usize = 1 << 23;
/// Distances and eigenvalues that agree to this many steps in an octave are merged.
const STEPS_PER_OCTAVE: f64 = 128.0;
/// An eigenvalue below this fraction of the largest is a rounding error, which would look like diversity.
const NEGLIGIBLE_SHARE: f64 = 1e-10;

/// Sorts pairs of codewords by their distance. `images` are the codewords after the fixed channel, or after √Rt.
pub fn distance_spectrum(images: &[DMatrix<Complex64>], setting: &TheoryChannel) -> Vec<Pair> {
    let (count, is_fixed) = (images.len(), matches!(setting, TheoryChannel::Fixed(_)));
    let most_pairs = if is_fixed { MOST_FIXED_PAIRS } else { MOST_PAIRS };
    let is_whole = count * count / 2 <= most_pairs;
    let senders = if is_whole { count } else { most_pairs / count };
    // An odd stride near the golden section visits labels that are spread over all their bits.
    let stride = (count * 618 / 1000) | 1;
    let (mut classes, mut difference) = (BTreeMap::<Vec<i32>, (u64, u64)>::new(), images[0].clone());
    for sent in (0..senders).map(|number| number * stride % count) {
        for other in (0..if is_whole { sent } else { count }).filter(|&other| other != sent) {
            images[sent].sub_to(&images[other], &mut difference);
            let powers = if is_fixed { vec![difference.norm_squared()] } else { eigenvalues(&difference) };
            let key = powers.iter().map(|power| (power.max(1e-30).log2() * STEPS_PER_OCTAVE).round() as i32).collect();
            let (pairs, bit_errors) = classes.entry(key).or_default();
            (*pairs, *bit_errors) = (*pairs + 1, *bit_errors + u64::from((sent ^ other).count_ones()));
        }
    }
    let share = if is_whole { 2.0 } else { 1.0 } / senders as f64;
    let pair = |(key, (pairs, bit_errors)): (Vec<i32>, (u64, u64))| {
        let powers = key.iter().map(|&step| (f64::from(step) / STEPS_PER_OCTAVE).exp2());
        let distance = if is_fixed { Gain::Fixed(powers.sum()) } else { setting.at_every_antenna(powers) };
        Pair { distance, neighbours: share * pairs as f64, bit_errors: share * bit_errors as f64 }
    };
    classes.into_iter().map(pair).collect()
}

/// The non-zero eigenvalues of Dᴴ D, largest first.
fn eigenvalues(difference: &DMatrix<Complex64>) -> Vec<f64> {
    let gram = if difference.nrows() < difference.ncols() {
        difference * difference.adjoint()
    } else {
        difference.ad_mul(difference)
    };
    let mut values = Vec::from_iter(gram.symmetric_eigenvalues().iter().copied());
    values.order_by(|a, b| b.total_cmp(a));
    let least = NEGLIGIBLE_SHARE * values[0];
    values.retain(|&value| value > least);
    values
}
