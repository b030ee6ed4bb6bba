//! A recording behind the radio interface.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::controls::Controls;
use super::pace::Pace;
use super::stream::{Capture, Flow, SampleSource};
use super::telemetry::Telemetry;
use crate::error::Result;
use crate::files::recording::Reader;

/// Longer blocks would push the frame that is being received out of the L2 cache.
const BLOCK_SAMPLES: u64 = 8192;

/// A sample source that replays a recording.
pub struct RecordingSource {
    pub reader: Reader,
    pub controls: Arc<Controls>,
    pub telemetry: Arc<Telemetry>,
    pub pace: Option<Pace>,
    /// The number of samples still to be delivered.
    pub remaining: u64,
    pub delivered: u64,
    /// The sample at which the next block starts, unless there is a gap.
    pub next_sample: Option<u64>,
}

impl SampleSource for RecordingSource {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        let block = &mut capture.block;
        if self.remaining == 0
            || self.controls.is_stopping()
            || !self.reader.read(block, BLOCK_SAMPLES.min(self.remaining))?
        {
            return Ok(Flow::Ended);
        }

        (self.remaining, self.delivered) = (self.remaining - block.len() as u64, self.delivered + block.len() as u64);
        if self.next_sample.replace(block.end_sample()).is_some_and(|expected| expected != block.start_sample) {
            self.telemetry.overflows.fetch_add(1, Ordering::Relaxed);
        }
        if let Some(pace) = &self.pace {
            pace.wait_for(self.delivered, &self.controls);
        }
        Ok(Flow::Open)
    }
}
