//! One sample-clocked interface to every source and sink of samples.

#[cfg(feature = "soapy")]
mod agc;
mod controls;
pub mod hardware;
#[cfg(feature = "soapy")]
mod lead;
mod limits;
pub mod loopback;
mod pace;
mod profile;
pub mod recording;
pub mod resampled;
mod role;
#[cfg(feature = "soapy")]
mod soapy;
mod stream;
mod telemetry;
#[cfg(feature = "soapy")]
mod timeline;

pub use controls::{Controls, Interrupt};
pub use limits::{DuplexNeeds, Needs, SwitchNeeds};
pub use pace::Pace;
pub use profile::{Gpio, Limits, Profile, Side};
pub use role::{Facts, ReturnSchedule, Role};
pub use stream::{BLOCK_SECONDS, Capture, Flow, SampleSink, SampleSource};
pub use telemetry::{Heartbeat, RadioEvents, RadioState, Telemetry};
