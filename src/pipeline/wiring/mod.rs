//! Connects the stages to the simulator, to radios or to a recording.

pub mod abandon;
pub mod channels;
pub mod loopback;
pub mod radios;
pub mod replay;
pub mod roles;
pub mod simulator;
pub mod survey;
