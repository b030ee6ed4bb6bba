//! Receives a recording on one thread or several, one frame to a block.
//!
//! Each thread goes round three steps: it reads a block, takes the baton to find the frame in it, and decodes that frame.
//! A frame that fits in one block stays with one core, and only its last samples are copied.
//!
//! A thread whose baton is late reads a second block, and takes both turns before it decodes. So a faster core gets more
//! of the frames, where strict alternation would hold it to the pace of the slower one.

use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use super::{ReceiveStage, on_threads, stopped_thread};
use crate::dsp::level::Tally;
use crate::error::Result;
use crate::pipeline::context::Context;
use crate::pipeline::stages::timer::StatusTimer;
use crate::radio::{Capture, Flow, SampleSource};
use crate::rx::{Rhythm, Worker};
use crate::support::spin;

/// Each block is cut by the rhythm as it was this many blocks before, or fewer at the start, so the cuts do not depend on
/// the threads.
const LAG_BLOCKS: usize = 8;
/// A block goes on for this long after its frame should end, since that can be later.
const MARGIN_SAMPLES: i64 = 64;
/// The length of a block while no frame has been heard, and the most at any time.
const SEARCHED_SAMPLES: u64 = 1 << 14;
const MOST_SAMPLES: u64 = 1 << 17;
/// The wait for the baton before a second block is read. Two frames crowd a core's cache, so a short wait costs less.
const PATIENCE: Duration = Duration::from_micros(25);

/// The right to use the receiver. It passes from thread to thread in the order of their blocks, and is dropped to end
/// them all.
struct Baton<'a> {
    stage: &'a mut ReceiveStage,
    timer: StatusTimer,
    rhythms: Sender<Rhythm>,
    lag_blocks: usize,
}

impl Baton<'_> {
    /// Lets one more block be read, or two while the lag grows. The first blocks then fit their frames too.
    fn send_rhythm(&mut self) {
        let grows = self.lag_blocks < LAG_BLOCKS;
        self.lag_blocks += usize::from(grows);
        for _ in 0..=usize::from(grows) {
            let _ = self.rhythms.send(self.stage.receivers[0].rhythm.clone());
        }
    }
}

struct Reading<'a> {
    source: &'a mut dyn SampleSource,
    next_sample: i64,
    rhythms: Receiver<Rhythm>,
    /// Where the thread of the last block will pass the baton.
    baton: Receiver<Baton<'a>>,
}

/// A block's place in the order of turns.
struct Ticket<'a> {
    flow: Result<Flow>,
    arrival: Receiver<Baton<'a>>,
    pass: Sender<Baton<'a>>,
}

/// A block, and the worker that decodes its frame.
struct Slot {
    capture: Capture,
    /// The levels of each antenna's samples, unless the source has measured them.
    tallies: Vec<[Tally; 2]>,
    worker: Option<Worker>,
}

impl Slot {
    fn fetch(&mut self) -> Result<()> {
        self.capture.fetch()?;
        self.tallies.clear();
        if self.capture.meters.is_empty() {
            self.tallies.extend(self.capture.block.antennas.iter_mut().map(|signal| Tally::of(signal.parts_mut())));
        }
        Ok(())
    }

    fn decode(&mut self) {
        self.worker.iter_mut().for_each(|worker| worker.decode_and_return_to(&mut self.capture.block));
    }
}

impl Reading<'_> {
    fn reserve(&mut self, capture: &mut Capture) -> Result<Flow> {
        let Some(rhythm) = spin::receive(&self.rhythms) else { return Ok(Flow::Ended) };
        let to_end = rhythm.end_after(self.next_sample).map(|end| (end + MARGIN_SAMPLES - self.next_sample) as u64);
        capture.wanted_samples = Some(to_end.unwrap_or(SEARCHED_SAMPLES).min(MOST_SAMPLES));
        let flow = self.source.reserve(capture);
        self.next_sample = capture.end_sample() as i64;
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
    // A thread that is alone decodes within its turn, which saves a copy of each frame.
    let slot = || Slot {
        capture: Capture::default(),
        tallies: Vec::new(),
        worker: (threads > 1).then(|| stage.new_worker(context)),
    };
    let (slots, room_samples) =
        (Vec::from_iter((0..threads).map(|_| [slot(), slot()])), stage.receivers[0].room_samples());
    let ((sender, rhythms), (pass, baton)) = (crossbeam_channel::bounded(LAG_BLOCKS), crossbeam_channel::bounded(1));
    let _ = sender.send(Rhythm::default());
    let _ = pass.send(Baton { stage, timer: StatusTimer::new(context.sample_rate_hz), rhythms: sender, lag_blocks: 1 });
    let relay =
        Relay { reading: Mutex::new(Reading { source, next_sample: 0, rhythms, baton }), room_samples, context };
    on_threads(slots, |slots, is_own| relay.work(slots, is_own))
}

struct Relay<'a> {
    reading: Mutex<Reading<'a>>,
    room_samples: usize,
    context: &'a Context,
}

impl<'a> Relay<'a> {
    fn work(&self, [mut first, mut second]: [Slot; 2], notes_time: bool) -> Result<()> {
        let mut timer = StatusTimer::new(self.context.sample_rate_hz);
        loop {
            let reached = self.go_round(&mut first, &mut second);
            first.decode();
            second.decode();
            let Some(samples) = reached? else { return Ok(()) };
            if notes_time && timer.is_due(samples) {
                self.context.note_cpu_time();
            }
        }
    }

    /// Reads one block or two, and takes their turns. It returns what the last turn does.
    fn go_round(&self, first: &mut Slot, second: &mut Slot) -> Result<Option<u64>> {
        let ticket = self.read(spin::lock(&self.reading).ok_or_else(stopped_thread)?, first);
        let is_late = !spin::arrives_within(&ticket.arrival, PATIENCE);
        // A read that had to wait for a rhythm could be waiting for this thread's own turn.
        let reading = is_late.then(|| self.reading.try_lock().ok()).flatten().filter(|own| !own.rhythms.is_empty());
        let next = reading.map(|reading| self.read(reading, second));
        let reached = self.take_turn(ticket, first, &mut None)?;
        let Some(next) = next.filter(|_| reached.is_some()) else { return Ok(reached) };
        if next.arrival.is_empty() {
            first.decode();
        }
        self.take_turn(next, second, &mut first.worker)
    }

    fn read(&self, mut reading: MutexGuard<Reading<'a>>, slot: &mut Slot) -> Ticket<'a> {
        let (pass, next) = crossbeam_channel::bounded(1);
        slot.capture.block.clear_with_room(self.room_samples);
        let (flow, arrival) = (reading.reserve(&mut slot.capture), std::mem::replace(&mut reading.baton, next));
        drop(reading);
        Ticket { flow: flow.and_then(|flow| slot.fetch().map(|()| flow)), arrival, pass }
    }

    /// Returns the number of samples that the run has taken, or `None` if it has ended. `earlier` is the thread's other
    /// worker, whose frame the turn may have to await.
    fn take_turn(&self, ticket: Ticket, slot: &mut Slot, earlier: &mut Option<Worker>) -> Result<Option<u64>> {
        let Some(mut baton) = spin::receive(&ticket.arrival) else { return Ok(None) };
        if ticket.flow? == Flow::Ended {
            return Ok(None);
        }
        let stage = &mut *baton.stage;
        stage.deliver_decoded();
        slot.worker.take().into_iter().for_each(|worker| stage.receivers[0].begin_turn(worker));
        stage.receivers[0].earlier_worker = earlier.take();
        let taken = stage.take_in_place(&mut slot.capture, &slot.tallies);
        (slot.worker, *earlier) = (stage.receivers[0].end_turn(), stage.receivers[0].earlier_worker.take());
        taken?;
        stage.publish_if_due(&mut baton.timer, self.context);
        let samples = stage.frame_observers.monitor.samples();
        baton.send_rhythm();
        let _ = ticket.pass.send(baton);
        Ok(Some(samples))
    }
}
