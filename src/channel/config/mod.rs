//! The settings of the simulator, its channel and its impairments.

pub mod channel;
pub mod custom;
pub mod impairments;
pub mod simulator;
pub mod standard;
