//! The OFDM receiver: `symbols` takes the FFTs, `tracker` follows the pilots, and `estimator` finds each subcarrier's channel.

mod blocks;
pub mod delay;
pub mod demodulator;
pub mod estimator;
pub mod image;
mod noise;
mod symbols;
pub mod tracker;
