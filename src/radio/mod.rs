//! One sample-clocked interface to every source and sink of samples.

#[cfg(feature = "soapy")]
mod agc;
#[cfg(feature = "soapy")]
mod array;
mod controls;
#[cfg(feature = "soapy")]
mod gain;
pub mod hardware;
#[cfg(feature = "soapy")]
mod lead;
mod limits;
#[cfg(feature = "soapy")]
mod listeners;
pub mod loopback;
mod pace;
#[cfg(feature = "soapy")]
mod priority;
mod profile;
#[cfg(feature = "soapy")]
mod progress;
pub mod recording;
pub mod resampled;
mod role;
#[cfg(feature = "soapy")]
mod soapy;
#[cfg(feature = "soapy")]
mod source;
mod stream;
mod streams;
mod telemetry;
#[cfg(feature = "soapy")]
mod timeline;

pub use controls::{Controls, Interrupt};
pub use limits::{DuplexNeeds, Needs, SwitchNeeds};
pub use pace::Pace;
pub use profile::{Gpio, Limits, Profile, Side};
pub use role::{End, Facts, Role};
pub use stream::{
    BLOCK_SECONDS, Capture, Flow, PreambleFinder, PreambleMark, SampleSink, SampleSource, TimingReport, Turn,
};
pub use streams::{RadioThread, ReturnSchedule, StreamPlan, UserSource};
pub use telemetry::{Heartbeat, RadioDirection, RadioEvents, RadioState, RadioStatus, Telemetry};
