//! Estimates timing, carrier, channel and noise from a frame's pilots and sounding.

pub mod average;
pub mod bursts;
pub mod cfo;
pub mod delay_profile;
pub mod dropout;
pub mod energy;
pub mod gains;
pub mod image;
pub mod paths;
pub mod phase;
pub mod pilots;
pub mod reference;
pub mod silence;
pub mod tracker;
pub mod variation;
