//! The approximate lower bound that the Alamouti-IM paper draws in its figure 2, for uncorrelated Rayleigh fading.
//!
//! ```text
//! p = 1 − (1 − pᵢ)(1 − pₛ)        (equation 10)
//! ```
//!
//! pᵢ is equation 32, averaged over the symbols. pₛ is the symbol error rate of Alamouti's code over the bits in a symbol,
//! as in equation 13. Equations 11 and 12 are misprinted, so the exact rate that they approximate takes their place.

use std::f64::consts::{FRAC_PI_4, PI};

use crate::scheme::mapping::modulation::{Geometry, Modulation};
use crate::scheme::theory::classes::Classes;
use crate::scheme::theory::curve::{Gain, RateCurve, TheoryChannel};

/// Energies that agree to this step are merged.
const ENERGY_STEP: f64 = 1e-6;

/// Returns the bound, on the channel for which the paper derives it.
pub fn bit_error_rate(modulation: Modulation, setting: &TheoryChannel) -> Option<RateCurve> {
    let &TheoryChannel::Rayleigh { rows: antennas, roots: None, .. } = setting else { return None };
    let points = modulation.points();
    let mut classes = Classes::default();
    for (x1, x2) in points.iter().flat_map(|x1| points.iter().map(move |x2| (x1, x2))) {
        let key = [x1 + x2.conj(), x2 - x1.conj()].map(|s| (s.norm_sqr() / ENERGY_STEP).round() as i64);
        classes.add(&key, 1.0, 0.0);
    }
    let gain_of =
        |key: &[i64]| Gain::Faded(key.iter().map(|&steps| (steps as f64 * ENERGY_STEP, antennas as i32)).collect());
    let pairs = classes.pairs((points.len() as f64).powi(-2), &gain_of);
    let symbol_gain = Gain::Faded(vec![(0.5, 2 * antennas as i32)]);
    Some(Box::new(move |snr| {
        let index_rate: f64 = pairs.iter().map(|pair| pair.neighbours * pair.distance.mean_q(snr / 2.0)).sum();
        let symbol_rate = symbol_error_rate(modulation, &symbol_gain, snr) / modulation.bits() as f64;
        index_rate + symbol_rate - index_rate * symbol_rate
    }))
}

fn symbol_error_rate(modulation: Modulation, gain: &Gain, snr: f64) -> f64 {
    let exponent = snr * modulation.half_spacing().powi(2);
    match modulation.geometry() {
        Geometry::Circle { bits } => gain.craig(exponent, PI - PI / f64::from(1 << bits)),
        Geometry::Grid { real_bits, imaginary_bits } => {
            let [real, imaginary] = [real_bits, imaginary_bits].map(|bits| 2.0 - 2.0 / f64::from(1 << bits));
            // Craig's integral up to π/4 is the mean of Q², with which both axes are wrong.
            (real + imaginary) * gain.mean_q(exponent) - real * imaginary * gain.craig(exponent, FRAC_PI_4)
        }
    }
}
