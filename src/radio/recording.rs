//! A recording behind the radio interface.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::controls::Controls;
use super::pace::Pace;
use super::stream::{Capture, Flow, SampleSource, Unread};
use super::telemetry::Telemetry;
use crate::dsp::lanes::LANES;
use crate::dsp::level::Meter;
use crate::error::Result;
use crate::files::recording::{BLOCK_SAMPLES, Reader};

/// The most samples in a block, over all antennas.
const MOST_SAMPLES: u64 = 1 << 20;

/// A sample source that replays a recording.
pub struct RecordingSource {
    pub reader: Reader,
    /// One for each antenna.
    pub meters: Vec<Meter>,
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
        if self.reserve(capture)? == Flow::Ended {
            return Ok(Flow::Ended);
        }
        capture.fetch()?;
        let antennas = &mut capture.block.antennas;
        self.meters.iter_mut().zip(antennas).for_each(|(meter, signal)| meter.measure(signal.parts_mut()));
        capture.meters.clone_from(&self.meters);
        Ok(Flow::Open)
    }

    fn reserve(&mut self, capture: &mut Capture) -> Result<Flow> {
        if self.remaining == 0 || self.controls.is_stopping() {
            return Ok(Flow::Ended);
        }
        let wanted = capture.wanted_samples.unwrap_or(BLOCK_SAMPLES).min(MOST_SAMPLES / self.meters.len() as u64);
        let most_samples = wanted.next_multiple_of(LANES as u64).min(self.remaining);
        let excerpt = self.reader.set_aside(most_samples);
        let times = match &excerpt {
            Some(excerpt) => excerpt.times.clone(),
            None if self.reader.read(&mut capture.block, most_samples)? => {
                capture.block.start_sample..capture.block.end_sample()
            }
            None => return Ok(Flow::Ended),
        };
        capture.unread = excerpt.map(Unread::Excerpt);
        let samples = times.end - times.start;
        (self.remaining, self.delivered) = (self.remaining - samples, self.delivered + samples);
        if self.next_sample.replace(times.end).is_some_and(|expected| expected != times.start) {
            self.telemetry.overflows.fetch_add(1, Ordering::Relaxed);
        }
        if let Some(pace) = &self.pace {
            pace.wait_for(self.delivered, &self.controls);
        }
        Ok(Flow::Open)
    }
}
