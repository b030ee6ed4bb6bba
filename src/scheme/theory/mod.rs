//! The tools from which each scheme builds its theoretical curves.
//!
//! Every error probability here is Craig's integral over the moment-generating function of a
//! channel gain, which treats a fixed channel and any Rayleigh one alike.

pub mod classes;
pub mod curve;
pub mod exact;
pub mod spectrum;
pub mod union;
