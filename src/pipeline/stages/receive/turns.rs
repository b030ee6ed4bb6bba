//! Receives one stream on several threads.
//!
//! Each thread goes round three steps: it reads a frame's samples from a recording, takes its turn at the receiver,
//! and decodes the frame. So a frame's samples stay with one core, and only the turns exclude each other.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use super::ReceiveStage;
use crate::error::{Error, Result};
use crate::pipeline::context::Context;
use crate::pipeline::stages::predictions::Predictions;
use crate::pipeline::stages::timer::StatusTimer;
use crate::radio::{Capture, Flow, SampleSource};
use crate::rx::Worker;

/// A turn that finds no frame ends after this many samples, and no thread reads further ahead than that.
const LONGEST_TURN_SAMPLES: u64 = 1 << 16;
/// In a replay a lock is soon free again, and to sleep and wake can take longer than this.
const LONGEST_SPIN: Duration = Duration::from_micros(100);

/// A block, or the end of the stream.
type Read = Result<Option<Capture>>;

struct Reading<'a> {
    /// It is `None` once the stream has ended.
    source: Option<&'a mut dyn SampleSource>,
    ready: Sender<Read>,
}

struct Turns<'a> {
    stage: &'a mut ReceiveStage,
    timer: StatusTimer,
    samples_taken: u64,
    /// The block in which the last turn ended, and the index that it reached.
    begun: Option<(Capture, usize)>,
    ended: Option<Result<()>>,
}

struct Shared<'a> {
    turns: Mutex<Turns<'a>>,
    reading: Mutex<Reading<'a>>,
    ready: Receiver<Read>,
    samples_read: AtomicU64,
    is_replay: bool,
    context: &'a Context,
}

/// Runs the stage's receiver to the end of the source.
pub fn receive_in_turns(stage: &mut ReceiveStage, source: &mut dyn SampleSource, context: &Context) -> Result<()> {
    let new_worker = || stage.receivers[0].new_worker(Box::new(Predictions::in_advance(context.sample_rate_hz)));
    let (own, others) = (new_worker(), Vec::from_iter((1..stage.threads).map(|_| new_worker())));
    let ((sender, ready), is_replay) = (crossbeam_channel::unbounded(), stage.is_replay);
    let timer = StatusTimer::new(context.sample_rate_hz);
    let shared = Shared {
        turns: Mutex::new(Turns { stage, timer, samples_taken: 0, begun: None, ended: None }),
        reading: Mutex::new(Reading { source: Some(source), ready: sender }),
        ready,
        samples_read: AtomicU64::new(0),
        is_replay,
        context,
    };
    std::thread::scope(|scope| {
        for worker in others {
            let helper = || shared.work(worker, || {});
            // The other threads do the work of one that cannot start.
            let _ = std::thread::Builder::new().name("receive".to_owned()).spawn_scoped(scope, helper);
        }
        shared.work(own, || context.note_cpu_time())
    })?;
    shared.lock(&shared.turns)?.ended.take().unwrap_or(Ok(()))
}

impl Shared<'_> {
    fn lock<'b, T>(&self, mutex: &'b Mutex<T>) -> Result<MutexGuard<'b, T>> {
        let start = Instant::now();
        while self.is_replay && start.elapsed() < LONGEST_SPIN {
            if let Ok(guard) = mutex.try_lock() {
                return Ok(guard);
            }
            (0..32).for_each(|_| std::hint::spin_loop());
        }
        mutex.lock().map_err(|_| Error::Run("a receiving thread stopped on an internal error".to_owned()))
    }

    fn work(&self, mut worker: Worker, note_time: impl Fn()) -> Result<()> {
        let (mut spare, mut timer) = (Vec::new(), StatusTimer::new(self.context.sample_rate_hz));
        loop {
            let mut turns = self.lock(&self.turns)?;
            if turns.ended.is_some() {
                return Ok(());
            }
            let start = turns.samples_taken;
            turns.stage.receivers[0].begin_turn(worker);
            turns.ended =
                self.take_turn(&mut turns, &mut spare).map(|flow| (flow == Flow::Ended).then_some(())).transpose();
            let Some(own) = turns.stage.receivers[0].end_turn() else { return Ok(()) };
            // A radio's samples cannot be read before their time.
            let (end, others) = (turns.samples_taken, if self.is_replay { turns.stage.threads as u64 } else { 0 });
            drop(turns);
            worker = own;
            worker.decode();
            // A transmitter is waiting for the report.
            if !self.is_replay
                && let Ok(mut turns) = self.turns.try_lock()
            {
                turns.stage.deliver_decoded();
            }
            while self.samples_read.load(Ordering::Relaxed) < end + others * (end - start) && self.read(&mut spare)? {}
            if timer.is_due(end) {
                note_time();
            }
        }
    }

    fn take_turn(&self, turns: &mut Turns, spare: &mut Vec<Capture>) -> Result<Flow> {
        let limit = turns.samples_taken + LONGEST_TURN_SAMPLES;
        while !turns.stage.receivers[0].has_job() && turns.samples_taken < limit {
            let (mut capture, from) = match turns.begun.take() {
                Some(begun) => begun,
                None => {
                    let Ok(read) = self.ready.try_recv() else {
                        self.read(spare)?;
                        continue;
                    };
                    let Some(capture) = read? else { return Ok(Flow::Ended) };
                    turns.samples_taken += capture.block.len() as u64;
                    (capture, 0)
                }
            };
            turns.stage.deliver_decoded();
            if let Some(reached) = turns.stage.take(&mut capture, from)? {
                turns.begun = Some((capture, reached));
                break;
            }
            turns.stage.publish_if_due(&mut turns.timer, self.context);
            // A thread that takes more blocks than it reads must not collect them.
            spare.truncate(64);
            spare.push(capture);
        }
        Ok(Flow::Open)
    }

    /// Adds a block to those that are ready. Returns false if the stream had already ended.
    fn read(&self, spare: &mut Vec<Capture>) -> Result<bool> {
        let mut reading = self.lock(&self.reading)?;
        let Some(source) = &mut reading.source else { return Ok(false) };
        let mut capture = spare.pop().unwrap_or_default();
        let read = source.receive(&mut capture).map(|flow| (flow == Flow::Open).then_some(capture));
        match &read {
            Ok(Some(capture)) => _ = self.samples_read.fetch_add(capture.block.len() as u64, Ordering::Relaxed),
            _ => reading.source = None,
        }
        Ok(reading.ready.send(read).is_ok())
    }
}
