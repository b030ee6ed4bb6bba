//! The transmitter: packets become labels, labels become a grid of codewords, and the grid becomes a timed burst.

mod config;
mod image;
mod joiner;
mod modulator;
mod multiplex;
mod ofdm;
mod payload;
mod precoding;
mod routing;
mod single_carrier;
mod transmitter;

pub(crate) use config::Interface;
pub use config::{CsiPath, TransmitConfig, TransmitCounts};
pub use multiplex::{MAX_SCHEMES, Multiplex};
pub use precoding::{Precoded, PrecoderQueue};
pub(crate) use transmitter::Data;
pub use transmitter::Transmitter;
