//! Vector kernels: filters, mixers, correlators and noise. The only place that knows about CPUs.

pub mod aligned;
pub mod block;
pub mod correlator;
pub mod delay;
pub mod fir;
mod functions;
pub mod interleave;
pub mod lanes;
pub mod level;
pub mod matrices;
pub mod matrix_filter;
pub mod mixer;
pub mod noise;
pub mod packing;
pub mod pulse;
mod shuffle;
pub mod signal;
pub mod transform;
pub mod viterbi;

/// Converts a power ratio to decibels.
pub fn decibels(power_ratio: f64) -> f64 {
    10.0 * power_ratio.log10()
}

/// Converts decibels to a power ratio.
pub fn power_ratio(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}

/// Converts decibels to an amplitude ratio.
pub fn amplitude_ratio(decibels: f64) -> f64 {
    power_ratio(decibels).sqrt()
}

/// The level that the power of `count` samples of CN(0, 1) exceeds with about this small probability.
pub fn noise_threshold(count: usize, probability: f64) -> f32 {
    // Wilson and Hilferty's cube of a normal variable, whose quantile comes from the tail's leading terms.
    let twice_log = -2.0 * probability.ln();
    let (normal, spread) =
        ((twice_log - (std::f64::consts::TAU * twice_log).ln()).sqrt(), (9.0 * count as f64).recip());
    (count as f64 * (1.0 - spread + normal * spread.sqrt()).powi(3)) as f32
}
