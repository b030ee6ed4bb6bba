//! SIMD kernels: filters, mixers, correlators and noise. This is the only module with CPU-specific code.

pub mod algebra;
pub mod aligned;
pub mod batch;
pub mod bits;
pub mod block;
pub mod correlator;
mod decibel;
pub mod delay;
pub mod eigen;
pub mod fir;
mod functions;
pub mod interleave;
pub mod inverse;
pub mod lanes;
pub mod ldpc;
pub mod level;
pub mod matched_filter;
pub mod matrices;
pub mod matrix;
pub mod matrix_filter;
pub mod mixer;
pub mod noise;
pub mod packing;
pub mod pulse;
pub mod ramp;
pub mod resample;
mod shortening;
mod shuffle;
pub mod signal;
pub mod spectrum;
pub mod tone;
pub mod transform;
pub mod viterbi;

pub use decibel::{amplitude_ratio, decibels, power_ratio};
