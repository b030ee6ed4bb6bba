//! Propagation models, from ports to antennas.

pub mod correlation;
pub mod filter;
pub mod geometry;
pub mod nakagami;
pub mod rays;
