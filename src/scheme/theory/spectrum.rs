//! The distance spectrum of a codebook that has no structure to exploit.

use super::classes::Classes;
use super::curve::{Gain, TheoryChannel};
use super::union::Pair;
use crate::dsp::eigen::Eigen;
use crate::dsp::matrix::Matrix;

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
pub fn distance_spectrum(images: &[Matrix], setting: &TheoryChannel) -> Vec<Pair> {
    let (count, is_fixed) = (images.len(), matches!(setting, TheoryChannel::Fixed(_)));
    let most_pairs = if is_fixed { MOST_FIXED_PAIRS } else { MOST_PAIRS };
    let is_whole = count * count / 2 <= most_pairs;
    let senders = if is_whole { count } else { most_pairs / count };
    // An odd stride near the golden section visits labels that are spread over all their bits.
    let stride = (count * 618 / 1000) | 1;
    let (mut classes, mut difference) = (Classes::default(), images[0].clone());
    for sent in (0..senders).map(|number| number * stride % count) {
        for other in (0..if is_whole { sent } else { count }).filter(|&other| other != sent) {
            let entries = images[sent].entries().iter().zip(images[other].entries());
            difference.entries_mut().iter_mut().zip(entries).for_each(|(entry, (a, b))| *entry = a - b);
            let powers = if is_fixed { vec![difference.energy()] } else { eigenvalues(&difference) };
            let step = |power: &f64| (power.max(1e-30).log2() * STEPS_PER_OCTAVE).round() as i64;
            classes.add(&Vec::from_iter(powers.iter().map(step)), 1.0, (sent ^ other).count_ones().into());
        }
    }
    let share = if is_whole { 2.0 } else { 1.0 } / senders as f64;
    classes.pairs(share, &|key| {
        let powers = key.iter().map(|&step| (step as f64 / STEPS_PER_OCTAVE).exp2());
        if is_fixed { Gain::Fixed(powers.sum()) } else { setting.at_every_antenna(powers) }
    })
}

/// The non-zero eigenvalues of Dᴴ D, largest first.
fn eigenvalues(difference: &Matrix) -> Vec<f64> {
    let adjoint = difference.adjoint();
    let gram =
        if difference.rows() < difference.columns() { difference.times(&adjoint) } else { adjoint.times(difference) };
    let mut values = Eigen::values_of(&gram);
    let least = NEGLIGIBLE_SHARE * values[0];
    values.retain(|&value| value > least);
    values
}
