//! Receives a radio's stream on several threads.
//!
//! In its turn at the receiver, a thread takes blocks until it has found and estimated a frame. It then decodes that
//! frame while the next thread goes on.

use std::sync::Mutex;

use super::{ReceiveStage, on_threads, stopped_thread};
use crate::error::Result;
use crate::pipeline::context::Context;
use crate::pipeline::stages::timer::StatusTimer;
use crate::radio::{Capture, Flow, SampleSource};
use crate::rx::Worker;

/// A turn that finds no frame ends after this many samples.
const LONGEST_TURN_SAMPLES: u64 = 1 << 16;

struct Turns<'a> {
    stage: &'a mut ReceiveStage,
    source: &'a mut dyn SampleSource,
    timer: StatusTimer,
    capture: Capture,
    /// The index that the last turn reached, if it ended within the block.
    reached: Option<usize>,
    samples_taken: u64,
    has_ended: bool,
}

/// Runs the stage's receiver to the end of the source.
pub fn receive_in_turns(
    stage: &mut ReceiveStage,
    source: &mut dyn SampleSource,
    threads: usize,
    context: &Context,
) -> Result<()> {
    let (workers, timer) =
        (Vec::from_iter((0..threads).map(|_| stage.new_worker(context))), StatusTimer::new(context.sample_rate_hz));
    let capture = Capture::default();
    let turns = Mutex::new(Turns { stage, source, timer, capture, reached: None, samples_taken: 0, has_ended: false });
    on_threads(workers, |worker, is_own| work(&turns, worker, is_own, context))
}

fn work(shared: &Mutex<Turns>, mut worker: Worker, notes_time: bool, context: &Context) -> Result<()> {
    let mut timer = StatusTimer::new(context.sample_rate_hz);
    loop {
        let mut turns = shared.lock().map_err(|_| stopped_thread())?;
        if turns.has_ended {
            return Ok(());
        }
        turns.stage.receivers[0].use_storage_of(&mut worker);
        turns.stage.receivers[0].add_worker(worker);
        let flow = turns.take(context);
        turns.has_ended = !matches!(flow, Ok(Flow::Open));
        worker = turns.stage.receivers[0].end_turn().next().ok_or_else(stopped_thread)?;
        let samples = turns.samples_taken;
        drop(turns);
        worker.decode();
        flow?;
        // A transmitter is waiting for the report.
        if let Ok(mut turns) = shared.try_lock() {
            turns.stage.deliver_decoded();
        }
        if notes_time && timer.is_due(samples) {
            context.note_cpu_time();
        }
    }
}

impl Turns<'_> {
    fn take(&mut self, context: &Context) -> Result<Flow> {
        let limit = self.samples_taken + LONGEST_TURN_SAMPLES;
        while !self.stage.receivers[0].has_job() && self.samples_taken < limit {
            if self.reached.is_none() {
                if self.source.receive(&mut self.capture)? == Flow::Ended {
                    return Ok(Flow::Ended);
                }
                self.samples_taken += self.capture.block.len() as u64;
            }
            self.stage.deliver_decoded();
            self.reached = self.stage.take(&mut self.capture, self.reached.unwrap_or(0))?;
            if self.reached.is_none() {
                self.stage.publish_if_due(&mut self.timer, context);
            }
        }
        Ok(Flow::Open)
    }
}
