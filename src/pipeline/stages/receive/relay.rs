//! Receives a recording on one thread or several, one frame to a block.
//!
//! Each thread goes round three steps: it reads a block, takes the baton to find and estimate the frame in it, and
//! decodes that frame. A frame that fits in one block stays with one core, and only its last samples are copied.

use std::sync::Mutex;

use crossbeam_channel::{Receiver, Sender};

use super::{ReceiveStage, on_threads, stopped_thread};
use crate::error::Result;
use crate::pipeline::context::Context;
use crate::pipeline::stages::timer::StatusTimer;
use crate::radio::{Capture, Flow, SampleSource};
use crate::rx::{Rhythm, Worker};
use crate::support::spin;

/// Each block is cut by the rhythm as it was this many blocks before, so the cuts do not depend on the threads.
const LAG_BLOCKS: usize = 8;
/// A block goes on for this long after its frame should end, since that can be later.
const MARGIN_SAMPLES: i64 = 64;
/// The length of a block while no frame has been heard, and the most at any time.
const SEARCHED_SAMPLES: u64 = 1 << 14;
const MOST_SAMPLES: u64 = 1 << 17;

/// The right to use the receiver. It passes from thread to thread in the order of their blocks, and is dropped to end
/// them all.
struct Baton<'a> {
    stage: &'a mut ReceiveStage,
    timer: StatusTimer,
    rhythms: Sender<Rhythm>,
}

struct Reading<'a> {
    source: &'a mut dyn SampleSource,
    next_sample: i64,
    rhythms: Receiver<Rhythm>,
    /// Where the thread of the last block will pass the baton.
    baton: Receiver<Baton<'a>>,
}

impl Reading<'_> {
    fn read(&mut self, capture: &mut Capture) -> Result<Flow> {
        let Some(rhythm) = spin::receive(&self.rhythms) else { return Ok(Flow::Ended) };
        let to_end = rhythm.end_after(self.next_sample).map(|end| (end + MARGIN_SAMPLES - self.next_sample) as u64);
        capture.wanted_samples = Some(to_end.unwrap_or(SEARCHED_SAMPLES).min(MOST_SAMPLES));
        let flow = self.source.receive(capture);
        self.next_sample = capture.block.end_sample() as i64;
        flow
    }
}

/// Runs the stage's receiver to the end of the source.
pub fn receive_in_relay(
    stage: &mut ReceiveStage,
    source: &mut dyn SampleSource,
    threads: usize,
    context: &Context,
) -> Result<()> {
    let (workers, room_samples) = (stage.new_workers(threads, context), stage.receivers[0].room_samples());
    let ((sender, rhythms), (pass, baton)) = (crossbeam_channel::bounded(LAG_BLOCKS), crossbeam_channel::bounded(1));
    while sender.try_send(Rhythm::default()).is_ok() {}
    let _ = pass.send(Baton { stage, timer: StatusTimer::new(context.sample_rate_hz), rhythms: sender });
    let relay =
        Relay { reading: Mutex::new(Reading { source, next_sample: 0, rhythms, baton }), room_samples, context };
    // A thread that is alone decodes within its turn, which saves a copy of each frame.
    on_threads(workers, |worker, is_own| relay.work((threads > 1).then_some(worker), is_own))
}

struct Relay<'a> {
    reading: Mutex<Reading<'a>>,
    room_samples: usize,
    context: &'a Context,
}

impl Relay<'_> {
    fn work(&self, mut worker: Option<Worker>, notes_time: bool) -> Result<()> {
        let (mut capture, mut timer) = (Capture::default(), StatusTimer::new(self.context.sample_rate_hz));
        loop {
            capture.block.clear_with_room(self.room_samples);
            let (pass, next) = crossbeam_channel::bounded(1);
            let mut reading = spin::lock(&self.reading).ok_or_else(stopped_thread)?;
            let (flow, arrival) = (reading.read(&mut capture), std::mem::replace(&mut reading.baton, next));
            drop(reading);
            let Some(mut baton) = spin::receive(&arrival) else { return Ok(()) };
            if flow? == Flow::Ended {
                return Ok(());
            }
            let samples = baton.take_turn(&mut capture, &mut worker, self.context)?;
            let _ = pass.send(baton);
            worker.iter_mut().for_each(|worker| worker.decode_and_return_to(&mut capture.block));
            if notes_time && timer.is_due(samples) {
                self.context.note_cpu_time();
            }
        }
    }
}

impl Baton<'_> {
    /// Returns the number of samples that the run has taken.
    fn take_turn(&mut self, capture: &mut Capture, worker: &mut Option<Worker>, context: &Context) -> Result<u64> {
        self.stage.deliver_decoded();
        worker.take().into_iter().for_each(|worker| self.stage.receivers[0].begin_turn(worker));
        let taken = self.stage.take_in_place(capture);
        *worker = self.stage.receivers[0].end_turn();
        taken?;
        let _ = self.rhythms.send(self.stage.receivers[0].rhythm.clone());
        self.stage.publish_if_due(&mut self.timer, context);
        Ok(self.stage.frame_observers.monitor.samples())
    }
}
