//! The SoapySDR back end. It relies only on the API's contract, and checks what drivers report.

mod abort;
mod bursts;
mod chain;
mod channel;
mod clock;
mod control;
mod device;
mod family;
mod gpio;
mod kept;
mod locks;
mod log;
mod missing;
mod modules;
mod pps;
mod radios;
mod readback;
mod reader;
mod receive;
mod start;
mod switch;
mod transmit;
mod versions;
mod writer;

pub use kept::KeptRadios;
pub use radios::{Radios, ensure_built, enumerate};
