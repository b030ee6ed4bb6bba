//! The receiver. A signal passes through `sync`, `estimate`, `single_carrier` and `deframe`, in that order.

mod common;
mod config;
mod deframe;
mod demodulator;
mod estimate;
mod frame;
mod input_faults;
mod ofdm;
mod receiver;
mod rhythm;
mod single_carrier;
mod sync;
mod worker;

pub(crate) use config::Obstacle;
pub use config::{Equalizing, Keep, ReceiveConfig};
pub use estimate::delay_profile::DelayProfile;
pub use frame::{AntennaEstimate, Frame};
pub use input_faults::InputFaults;
pub use receiver::Receiver;
pub use rhythm::Rhythm;
pub use sync::search::{CFO_RANGE, WIDE_CFO_RANGE};
pub use worker::Worker;
