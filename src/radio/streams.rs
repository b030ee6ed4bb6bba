//! What starting the radios of a run takes, and the streams that it returns.

use std::ops::Range;
use std::sync::Arc;

use super::controls::Controls;
use super::stream::{PreambleFinder, SampleSink, SampleSource, Worker};
use super::telemetry::{Heartbeat, Telemetry};

/// What the radios need to know of their run.
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only radios that are open read it"))]
pub struct StreamPlan<'a> {
    pub duration_seconds: Option<f64>,
    pub controls: Arc<Controls>,
    pub telemetry: Arc<Telemetry>,
    /// Makes a finder for a radio that has so many antennas.
    pub new_finder: &'a dyn Fn(usize) -> PreambleFinder,
}

/// A sink, with the heartbeat that it keeps.
pub type WatchedSink = (Box<dyn SampleSink>, Arc<Heartbeat>);

/// The open transmit and receive streams. An array is one sink or source, whose radios need threads of their own.
#[derive(Default)]
pub struct Streams {
    pub sink: Option<WatchedSink>,
    pub sources: Vec<UserSource>,
    /// With TDD, the two ends of the return direction.
    pub return_sink: Option<(Box<dyn SampleSink>, ReturnSchedule)>,
    pub return_source: Option<Box<dyn SampleSource>>,
    pub threads: Vec<RadioThread>,
}

/// The samples of the users that share radios. Its captures count those users from 0.
pub struct UserSource {
    pub users: Range<usize>,
    pub source: Box<dyn SampleSource>,
}

/// One direction of one radio in an array.
pub struct RadioThread {
    pub worker: Box<dyn Worker>,
    pub heartbeat: Arc<Heartbeat>,
    pub transmits: bool,
}

/// What the rest of a run needs of the sink for return frames, which has a thread of its own.
pub struct ReturnSchedule {
    /// Returns the earliest time at which a burst can still be sent, without calling the driver.
    pub earliest: Box<dyn Fn() -> u64 + Send>,
    pub heartbeat: Arc<Heartbeat>,
}
