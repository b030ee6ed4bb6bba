//! Union bounds, from the distances between all pairs of codewords.

use num_complex::Complex64;

use super::interface::{CsiBatch, Scheme};
use super::mapping::labels::Labels;
use super::theory::classes::Classes;
use super::theory::curve::{Curve, Gain, TheoryChannel};
use super::theory::union::{Pair, bound_curve};
use crate::dsp::eigen::Eigen;
use crate::dsp::lanes::LANES;
use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::dsp::signal::{narrow, widen};

/// The limit on the number of codeword pairs times the work for each. It takes about a second, and
/// no bound is given beyond it.
const MOST_WORK: f64 = 2e8;
/// The limit on the number of distinct distances, each of which costs an integral at every SNR.
const MOST_CLASSES: usize = 20_000;

/// The bounds for maximum-likelihood detection, on a fixed channel or, without precoding, a Rayleigh one.
pub fn pairwise_curve(scheme: &mut dyn Scheme, setting: &TheoryChannel) -> Option<Curve> {
    let shape = *scheme.shape();
    let pairs = match setting {
        TheoryChannel::Fixed(channel) => fixed_pairs(scheme, channel, |image| image),
        TheoryChannel::Rayleigh { .. } if shape.closed_loop => None,
        TheoryChannel::Rayleigh { roots, .. } => {
            let identity = Matrix::identity(shape.ports, shape.ports);
            let root = roots.as_ref().map_or(&identity, |[_, transmit]| transmit).entries();
            faded_pairs(&images(scheme, root, shape.ports * shape.slots * shape.slots)?, shape.slots, setting)
        }
    };
    Some(bound_curve(shape, pairs?))
}

/// Classifies the codeword pairs on a fixed channel, after a combiner that leaves the noise white and of unit gain.
pub fn fixed_pairs(
    scheme: &mut dyn Scheme,
    channel: &[Complex64],
    combine: impl Fn(Vec<Complex64>) -> Vec<Complex64>,
) -> Option<Vec<Pair>> {
    // Sorting a pair into its class costs about as much as this many of its samples.
    const SORTING_WORK: usize = 20;
    let work = scheme.shape().receive_antennas * scheme.shape().slots + SORTING_WORK;
    let images: Vec<_> = images(scheme, channel, work)?.into_iter().map(combine).collect();
    // Rounding distances down to ten mantissa bits merges classes, and the result is still an upper bound.
    let class = |a: &[Complex64], b: &[Complex64], key: &mut Vec<i64>| {
        key.push((a.iter().zip(b).map(|(a, b)| (a - b).norm_sqr()).sum::<f64>().to_bits() >> 42 << 42) as i64);
    };
    classify(&images, class, |key| Gain::Fixed(f64::from_bits(key[0] as u64)))
}

/// Classifies the codeword pairs in Rayleigh fading. With D the difference of two codewords, the powers of the
/// diversity branches are the eigenvalues of Dᴴ Rt D.
fn faded_pairs(codewords: &[Vec<Complex64>], slots: usize, setting: &TheoryChannel) -> Option<Vec<Pair>> {
    const STEP: f64 = 1e-5;
    let class = |a: &[Complex64], b: &[Complex64], key: &mut Vec<i64>| {
        for (row, column) in (0..slots).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let ports = a.chunks(slots).zip(b.chunks(slots));
            let entry: Complex64 = ports.map(|(a, b)| (a[row] - b[row]).conj() * (a[column] - b[column])).sum();
            // The eigenvalues of a Hermitian 2×2 matrix do not depend on the phase of its off-diagonal entry.
            let parts = if slots == 2 { [entry.norm_sqr().sqrt(), 0.0] } else { [entry.re, entry.im] };
            key.extend(parts.map(|part| (part / STEP).round() as i64));
        }
    };
    classify(codewords, class, |key| {
        let lower = |row: usize, column: usize| {
            let at = row * (row + 1) + 2 * column;
            if column <= row { Complex64::new(key[at] as f64, key[at + 1] as f64) * STEP } else { Complex64::ZERO }
        };
        let eigenvalues = Eigen::values_of(&Matrix::from_fn(slots, slots, lower));
        // Tiny eigenvalues are rounding errors, and are dropped because they would look like diversity at high SNR.
        setting.at_every_antenna(eigenvalues.iter().copied().filter(|&value| value > 4.0 * STEP))
    })
}

/// Sorts all pairs into classes by a key. A codeword's position in the list gives its bits.
fn classify(
    codewords: &[Vec<Complex64>],
    write_key: impl Fn(&[Complex64], &[Complex64], &mut Vec<i64>),
    distance: impl Fn(&[i64]) -> Gain,
) -> Option<Vec<Pair>> {
    let (mut classes, mut key) = (Classes::default(), Vec::new());
    for (first, a) in codewords.iter().enumerate() {
        for (second, b) in codewords[..first].iter().enumerate() {
            key.clear();
            write_key(a, b, &mut key);
            classes.add(&key, 1.0, (first ^ second).count_ones().into());
        }
        if classes.len() > MOST_CLASSES {
            return None;
        }
    }
    Some(classes.pairs(2.0 / codewords.len() as f64, &distance))
}

/// Returns every codeword multiplied by `matrix`, or `None` if there are too many to compare at `work` per pair.
fn images(scheme: &mut dyn Scheme, matrix: &[Complex64], work: usize) -> Option<Vec<Vec<Complex64>>> {
    let shape = *scheme.shape();
    if (2.0 * shape.bits_per_codeword() - 1.0).exp2() * work as f64 > MOST_WORK {
        return None;
    }
    let (labels, count) = Labels::every(&shape);
    let matrix = Matrices::splat(shape.ports, &matrix.iter().copied().map(narrow).collect::<Vec<_>>());
    let mut precoder = Matrices::zeros(1, shape.ports, shape.streams);
    scheme.precode(&CsiBatch { channel: &matrix, noise_variance: 0.0, seed: 0 }, &mut precoder);
    let mut sent = Matrices::zeros(labels.items(), shape.ports, shape.slots);
    let mut images = Matrices::zeros(labels.items(), matrix.rows(), shape.slots);
    scheme.encode(&precoder, &labels, &mut sent);
    images.set_product(&matrix, &sent);
    let image =
        |number: usize| images.item(number / LANES).iter().map(|entry| widen(entry.lane(number % LANES))).collect();
    Some((0..count).map(image).collect())
}
