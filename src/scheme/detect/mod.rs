//! The steps that detectors share: the minimum search, the LLRs, and the separation of multiplexed streams.

mod k_best;
pub mod llr;
pub mod operations;
mod qr;
pub mod search;
mod sphere;
pub mod streams;
