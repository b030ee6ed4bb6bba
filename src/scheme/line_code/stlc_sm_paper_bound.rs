//! The bound that the STLC-SM paper draws: its equations 5 to 10, for QPSK and two receive antennas in Rayleigh fading.
//!
//! It differs from [our union bound](super::stlc_sm_bound) in two ways. It halves the errors within one antenna, which no
//! union bound may do, and it bounds the terms between antennas by a sum of exponentials.
//!
//! Two misprints are corrected. The joint sum of (7) runs over every pair of symbols but the one sent, and the arctangent
//! of (10) takes the magnitude of ξ.

use std::f64::consts::{FRAC_PI_2, PI};

use num_complex::Complex32;

use crate::dsp::signal::widen;

/// V of equation 9, as in the paper's figure 2.
const EXPONENTIALS: usize = 50;

/// The bound on the bit error rate. `rotations` holds exp(jθₙ).
pub fn bit_error_rate(rotations: &[Complex32], snr: f64) -> f64 {
    let antennas = rotations.len();
    let mut bit_errors = 0.0;
    for (apart, &rotation) in rotations.iter().enumerate() {
        let senders = (antennas - apart) as f64 * if apart == 0 { 1.0 } else { 2.0 };
        let index_errors = (0..antennas - apart).map(|k| f64::from((k ^ (k + apart)).count_ones())).sum::<f64>()
            / (antennas - apart) as f64;
        // Θ and the bit errors of each point that may be taken for the first.
        let (sin, cos) = widen(rotation).arg().sin_cos();
        let points = [(-cos, 0.0), (sin, 1.0), (-sin, 1.0), (cos, 2.0)];
        for (first, second) in points.into_iter().flat_map(|first| points.map(|second| (first, second))) {
            let xi = first.0 + second.0;
            let probability = if apart == 0 { within_antenna(xi, snr) / 2.0 } else { between_antennas(xi, snr) };
            bit_errors += senders / antennas as f64 * (first.1 + second.1 + index_errors) * probability;
        }
    }
    (bit_errors / (16.0 * antennas as f64).log2()).min(1.0)
}

/// Equation 8, rearranged so that it loses no digits at a high SNR.
fn within_antenna(xi: f64, snr: f64) -> f64 {
    let gain = snr * (2.0 + xi) / 4.0;
    let root = (gain / (1.0 + gain)).sqrt();
    (2.0 + root) / (2.0 * (1.0 + gain) * (1.0 + root)).powi(2)
}

/// Equation 9.
fn between_antennas(xi: f64, snr: f64) -> f64 {
    let exponent = |v: usize| snr / (v as f64 * FRAC_PI_2 / EXPONENTIALS as f64).sin().powi(2);
    (1..=EXPONENTIALS).map(|v| mean_exponential(xi, exponent(v))).sum::<f64>() / (2 * EXPONENTIALS) as f64
}

/// Equation 10: the mean of exp(−s (x + y + ξ √(x y)) / 4) over the gains x and y of two antennas, with s = ρ bᵥ.
fn mean_exponential(xi: f64, s: f64) -> f64 {
    let a = s / 4.0 + 1.0;
    let b = (4.0 - xi * xi).max(0.0) / 16.0 * s * s + 2.0 * s + 4.0;
    let t = s * xi;
    let angle = (4.0 * b.sqrt()).atan2(t.abs());
    let phi = if xi >= 0.0 { angle } else { PI - angle };
    let rational = a.powi(-4)
        + t.powi(2) / (32.0 * a.powi(6))
        + (15.0 * t.powi(2) / 4.0 + 3.0 * t.powi(4) / (64.0 * a.powi(2)) - 5.0 * t.powi(6) / (4096.0 * a.powi(4))
            + t.powi(8) / (131_072.0 * a.powi(6)))
            / b.powi(3);
    (rational - (9.0 * t / b.powf(2.5) + 15.0 * t.powi(3) / (16.0 * b.powf(3.5))) * phi).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With (√x, √y) = r (cos φ, sin φ), r² is a sum of four exponentials and φ has the density 12 cos³φ sin³φ.
    #[test]
    fn equation_10_is_the_integral_that_it_stands_for() {
        const STEPS: usize = 20_000;
        for (xi, s) in [-2.0, -1.3, 0.0, 0.4, 1.9].into_iter().flat_map(|xi| [0.1, 3.0, 200.0].map(|s| (xi, s))) {
            let products = (0..STEPS).map(|step| ((step as f64 + 0.5) * PI / STEPS as f64).sin() / 2.0);
            let sum: f64 = products.map(|p| 12.0 * p.powi(3) * (1.0 + s * (1.0 + xi * p) / 4.0).powi(-4)).sum();
            let integral = sum * FRAC_PI_2 / STEPS as f64;
            assert!(
                (mean_exponential(xi, s) / integral - 1.0).abs() < 1e-5,
                "{xi} {s}: {}",
                mean_exponential(xi, s) / integral
            );
        }
    }
}
