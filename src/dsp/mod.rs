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
