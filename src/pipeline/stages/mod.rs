//! The loops of a run's threads, and the statistics that they keep.

pub mod capture;
pub mod deferral;
pub mod monitor;
pub mod point_reporter;
pub mod pool;
pub mod precoder;
pub mod predictions;
pub mod receive;
pub mod remote;
mod spectrum;
mod sums;
pub mod timer;
pub mod transmit;
