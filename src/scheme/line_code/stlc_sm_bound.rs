//! The union bound on STLC-SM's JML detector in Rayleigh fading, from its pairwise terms.
//!
//! Codewords x on antenna k and x′ on antenna l are, after combining,
//!
//! ```text
//! d² = γₖ |x|² + γₗ |x′|² − 2 √(γₖ γₗ) Re(xᴴ x′ exp(j(θₗ − θₖ)))
//! ```
//!
//! apart, in noise of variance 2 N₀. For k = l this is the paper's equation 8. Otherwise put
//! (√γₖ, √γₗ) = r (cos φ, sin φ): r² is a sum of four exponentials and φ has the density
//! 12 cos³φ sin³φ, so one integral over φ gives the term exactly, where the paper bounds it.
//!
//! With Nr receive antennas, r² is a sum of 2 Nr exponentials, the density is proportional to (cos φ sin φ)^(2 Nr − 1),
//! the noise is Nr N₀, and each γ has the factor slots / symbols.

use std::f64::consts::FRAC_PI_2;

use num_complex::{Complex32, Complex64};

use super::stlc_sm_paper_bound;
use crate::dsp::signal::widen;
use crate::scheme::mapping::modulation::Modulation;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::theory::classes::Classes;
use crate::scheme::theory::curve::{Curve, Gain, Theory};
use crate::scheme::theory::union::bound_curve;

/// The number of integration points in φ. It resolves the narrow peak that unrotated antennas have at 50 dB.
const ANGLES: usize = 2000;
/// The most bits in a codeword's symbols for which the bound is computed. Larger constellations have too many pairs.
const MOST_BITS: usize = 9;
/// Distances are rounded down to this many steps in an octave, and equal ones are merged.
const STEPS_PER_OCTAVE: f64 = 256.0;

pub fn curve(shape: Shape, rotations: &[Complex32]) -> Option<Curve> {
    if shape.symbols * shape.modulation.bits() > MOST_BITS {
        return None;
    }
    let (points, antennas) = (shape.modulation.points(), rotations.len());
    let codewords = (antennas * points.len().pow(shape.symbols as u32)) as f64;
    let order = shape.receive_antennas as i32;
    // 2 / B(Nr, Nr), with B the beta function.
    let density_scale = 2.0 * libm::tgamma(f64::from(2 * order)).round() / libm::tgamma(order.into()).round().powi(2);
    // The spectrum maps a diversity order and a quantised distance to the neighbours and their bit errors.
    let mut spectrum = Classes::default();
    for (apart, &rotation) in rotations.iter().enumerate() {
        let senders = (antennas - apart) as f64 * if apart == 0 { 1.0 } else { 2.0 };
        let index_errors = (0..antennas - apart).map(|k| f64::from((k ^ (k + apart)).count_ones())).sum::<f64>()
            / (antennas - apart) as f64;
        for (key, pairs, bit_errors) in one_symbol(&points, widen(rotation)).of_several(shape.symbols).iter() {
            let [own, other, cross] = [0, 1, 2].map(|part| key[part] as f64 * 1e-6);
            let mut add = |branches: i32, distance: f64, probability: f64| {
                let weight = probability * senders / codewords;
                let step = (distance.max(1e-12).log2() * STEPS_PER_OCTAVE + 1e-3).floor() as i64;
                spectrum.add(&[branches.into(), step], weight * pairs, weight * (bit_errors + pairs * index_errors));
            };
            if apart > 0 {
                for (sin, cos) in (0..ANGLES).map(|n| ((n as f64 + 0.5) * FRAC_PI_2 / ANGLES as f64).sin_cos()) {
                    let density = density_scale * (sin * cos).powi(2 * order - 1) * FRAC_PI_2 / ANGLES as f64;
                    add(2 * order, own * cos * cos + other * sin * sin - 2.0 * cross * sin * cos, density);
                }
            } else if bit_errors > 0.0 {
                add(order, own + other - 2.0 * cross, 1.0);
            }
        }
    }
    let loss = (shape.receive_antennas * shape.symbols) as f64 / shape.slots as f64;
    let distance = |key: &[i64]| Gain::Faded(vec![((key[1] as f64 / STEPS_PER_OCTAVE).exp2() / loss, key[0] as i32)]);
    let bound = bound_curve(shape, spectrum.pairs(1.0, &distance));
    // With rotation, errors between antennas fall as the fourth power of the SNR and leave only those of plain STLC.
    let is_papers_case = shape.modulation == Modulation::Qpsk && order == 2;
    let are_all_distinct = rotations[1..].iter().all(|rotation| (rotation.re * rotation.im).abs() > 1e-6);
    let has_asymptote = is_papers_case && are_all_distinct;
    let rotations = rotations.to_vec();
    Some(Box::new(move |snr| Theory {
        asymptote: has_asymptote.then(|| 12.0 / (snr * snr * shape.bits_per_codeword())),
        paper_bound: is_papers_case.then(|| stlc_sm_paper_bound::bit_error_rate(&rotations, snr)),
        ..bound(snr)
    }))
}

/// Classes of symbol pairs. The key is |x|², |x′|² and the real cross term, in millionths.
fn one_symbol(points: &[Complex64], rotation: Complex64) -> Classes {
    let mut one = Classes::default();
    for ((label, x), (other_label, other)) in
        points.iter().enumerate().flat_map(|a| points.iter().enumerate().map(move |b| (a, b)))
    {
        let key = [x.norm_sqr(), other.norm_sqr(), (x.conj() * other * rotation).re]
            .map(|value| (value * 1e6).round() as i64);
        one.add(&key, 1.0, (label ^ other_label).count_ones().into());
    }
    one
}
