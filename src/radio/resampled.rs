//! Runs a link at its own sample rate over a radio or a recording at another.

use super::stream::{Capture, Flow, SampleSink, SampleSource, TimingReport, Turn};
use crate::dsp::block::Block;
use crate::dsp::resample::RateConverter;
use crate::error::Result;

/// Resamples and centres what a source delivers.
pub struct ResampledSource {
    source: Box<dyn SampleSource>,
    /// One for each user.
    converters: Vec<RateConverter>,
    outer: Capture,
}

impl ResampledSource {
    /// `step` of the source's samples make one of the link's, and the signal lies `shift` cycles a sample off centre.
    pub fn new(source: Box<dyn SampleSource>, users: usize, step: f64, shift: f64) -> Self {
        Self {
            source,
            converters: (0..users).map(|_| RateConverter::new(step, shift)).collect(),
            outer: Capture::default(),
        }
    }
}

impl SampleSource for ResampledSource {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        let flow = self.source.receive(&mut self.outer)?;
        let converter = &mut self.converters[self.outer.user];
        (capture.user, capture.gain_change_db) = (self.outer.user, self.outer.gain_change_db);
        capture.block.cut_at(0);
        if flow == Flow::Open && !self.outer.block.is_empty() {
            converter.convert(&self.outer.block, &mut capture.block);
            capture.meters.clone_from(&converter.meters);
        }
        Ok(flow)
    }
}

/// Resamples bursts on their way to a sink.
pub struct ResampledSink {
    sink: Box<dyn SampleSink>,
    step: f64,
    converter: RateConverter,
    outer: Block,
}

impl ResampledSink {
    /// `step` of the sink's samples make one of the link's.
    pub fn new(sink: Box<dyn SampleSink>, step: f64) -> Self {
        Self { sink, step, converter: RateConverter::new(step.recip(), 0.0), outer: Block::default() }
    }

    fn link_time(&self, outer_time: u64) -> u64 {
        (outer_time as f64 / self.step).ceil() as u64
    }
}

impl SampleSink for ResampledSink {
    fn await_turn(&mut self) -> Result<Turn> {
        let turn = self.sink.await_turn()?;
        // Rounding must not move a frame that follows straight on from the last.
        let has_break = turn.start_sample > self.outer.end_sample();
        let start_sample = if has_break { self.link_time(turn.start_sample) } else { 0 };
        Ok(Turn { start_sample, csi_from_sample: self.link_time(turn.csi_from_sample), ..turn })
    }

    fn on_timing(&mut self, report: TimingReport) {
        self.sink.on_timing(match report {
            TimingReport::Arrival { user, sent_sample, delay_samples, cycles_per_sample } => TimingReport::Arrival {
                user,
                sent_sample: self.converter.output_time(sent_sample),
                delay_samples: delay_samples * self.step,
                cycles_per_sample: cycles_per_sample / self.step,
            },
            TimingReport::Disturbed { sent_sample } => {
                TimingReport::Disturbed { sent_sample: self.converter.output_time(sent_sample) }
            }
        });
    }

    fn heard_at(&self, sample: u64) -> u64 {
        self.link_time(self.sink.heard_at(self.converter.output_time(sample)))
    }

    fn send(&mut self, block: &Block) -> Result<Flow> {
        self.converter.convert_burst(block, &mut self.outer);
        self.sink.send(&self.outer)
    }

    fn finish(&mut self, receiver_goes_on: bool) -> Result<()> {
        self.sink.finish(receiver_goes_on)
    }
}
