//! A radio's role in a link, and the streams and device information that opening it returns.

use std::sync::Arc;

use super::limits::Needs;
use super::profile::Profile;
use super::stream::{SampleSink, SampleSource};
use super::telemetry::Heartbeat;

/// One radio's profile, and what the link requires of that radio.
#[derive(Clone, Copy)]
pub struct Role<'a> {
    pub profile: &'a Profile,
    pub needs: Needs,
}

/// The open transmit and receive streams.
#[derive(Default)]
pub struct Streams {
    pub sink: Option<Box<dyn SampleSink>>,
    pub source: Option<Box<dyn SampleSource>>,
    /// With TDD, the two ends of the return direction.
    pub return_sink: Option<Box<dyn SampleSink>>,
    pub return_source: Option<Box<dyn SampleSource>>,
    pub return_schedule: Option<ReturnSchedule>,
}

/// What the rest of a run needs of the sink for return frames, which has a thread of its own.
pub struct ReturnSchedule {
    /// Returns the earliest time at which a burst can still be sent, without calling the driver.
    pub earliest: Box<dyn Fn() -> u64 + Send>,
    pub heartbeat: Arc<Heartbeat>,
}

/// The device information that a driver reports once its radio is configured.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub name: String,
    pub tx_channels: usize,
    pub rx_channels: usize,
    pub sample_rate_hz: f64,
    /// The width of the receiver's analogue filter.
    pub rx_bandwidth_hz: Option<f64>,
    /// The versions of the module, its library and the radio's images.
    pub versions: String,
    /// Why those versions cannot transmit on two channels, if they cannot.
    pub two_channel_fault: Option<String>,
    /// The name of each lock sensor, and whether it is locked.
    pub locks: Vec<(String, bool)>,
    /// Warnings about settings that did not read back as requested, and about other likely problems.
    pub warnings: Vec<String>,
}
