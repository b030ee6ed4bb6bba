//! Receives a recording on one thread or several, one frame to a block.
//!
//! Each thread goes round three steps: it reads a block, takes the baton to find the frame in it, and decodes that frame.
//! A frame that fits in one block stays with one core, and only its last samples are copied.
//!
//! The receiver's state changes cores with the baton, which costs as much as a short frame. So short blocks go in batches.
//!
//! A thread whose baton is late reads a second batch, and takes both turns before it decodes. So a faster core gets more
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
const LAG_BLOCKS: usize = 16;
/// A batch ends once it has this many samples, or blocks.
const BATCH_SAMPLES: i64 = 1 << 13;
const BATCH_BLOCKS: usize = 6;
/// A block goes on for this long after its frame should end, since that can be later.
const MARGIN_SAMPLES: i64 = 64;
/// The length of a block while no frame has been heard, and the most at any time.
const SEARCHED_SAMPLES: u64 = 1 << 14;
const MOST_SAMPLES: u64 = 1 << 17;
/// The wait for the baton before a second batch is read. Two frames crowd a core's cache, so a short wait costs less.
const PATIENCE: Duration = Duration::from_micros(5);

/// The right to use the receiver. It passes from thread to thread in the order of their blocks, and is dropped to end
/// them all.
struct Baton<'a> {
    stage: &'a mut ReceiveStage,
    timer: StatusTimer,
    rhythms: Sender<Rhythm>,
    lag_blocks: usize,
}

impl Baton<'_> {
    fn take(&mut self, slot: &mut Slot, context: &Context) -> Result<()> {
        self.stage.take_in_place(&mut slot.capture, &slot.tallies)?;
        self.stage.publish_if_due(&mut self.timer, context);
        self.send_rhythm();
        Ok(())
    }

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

/// A batch's place in the order of turns.
struct Ticket<'a> {
    /// The blocks that were read, and what follows them.
    blocks: usize,
    flow: Result<Flow>,
    arrival: Receiver<Baton<'a>>,
    pass: Sender<Baton<'a>>,
}

/// A block, and the worker that decodes its frame.
#[derive(Default)]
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
    /// Returns the number of blocks in the batch, and what follows them. It waits for no rhythm but the first.
    fn reserve_batch(&mut self, slots: &mut [Slot], room_samples: usize) -> (usize, Result<Flow>) {
        let end = self.next_sample.saturating_add(BATCH_SAMPLES);
        for (blocks, Slot { capture, .. }) in slots[..BATCH_BLOCKS].iter_mut().enumerate() {
            if blocks > 0 && (self.next_sample >= end || self.rhythms.is_empty()) {
                return (blocks, Ok(Flow::Open));
            }
            capture.block.clear_with_room(room_samples);
            match self.reserve(capture) {
                Ok(Flow::Open) => {}
                flow => return (blocks, flow),
            }
        }
        (BATCH_BLOCKS, Ok(Flow::Open))
    }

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
    let room_samples = stage.receivers[0].room_samples();
    let ((sender, rhythms), (pass, baton)) = (crossbeam_channel::bounded(LAG_BLOCKS), crossbeam_channel::bounded(1));
    let _ = sender.send(Rhythm::default());
    let _ = pass.send(Baton { stage, timer: StatusTimer::new(context.sample_rate_hz), rhythms: sender, lag_blocks: 1 });
    let reading = Mutex::new(Reading { source, next_sample: 0, rhythms, baton });
    let relay = Relay { reading, room_samples, is_shared: threads > 1, context };
    on_threads(vec![(); threads], |(), is_own| relay.work(is_own))
}

struct Relay<'a> {
    reading: Mutex<Reading<'a>>,
    room_samples: usize,
    /// A thread that is alone decodes within its turn, which saves a copy of each frame.
    is_shared: bool,
    context: &'a Context,
}

impl<'a> Relay<'a> {
    fn work(&self, notes_time: bool) -> Result<()> {
        let slots = &mut Vec::from_iter(std::iter::repeat_with(Slot::default).take(2 * BATCH_BLOCKS));
        let mut timer = StatusTimer::new(self.context.sample_rate_hz);
        loop {
            let reached = self.go_round(slots);
            slots.iter_mut().for_each(Slot::decode);
            let Some(samples) = reached? else { return Ok(()) };
            if notes_time && timer.is_due(samples) {
                self.context.note_cpu_time();
            }
        }
    }

    /// Reads one batch or two, and takes their turns. It returns what the last turn does.
    fn go_round(&self, slots: &mut [Slot]) -> Result<Option<u64>> {
        let ticket = self.read(spin::lock(&self.reading).ok_or_else(stopped_thread)?, slots);
        let (is_late, first) = (!spin::arrives_within(&ticket.arrival, PATIENCE), ticket.blocks);
        // A read that had to wait for a rhythm could be waiting for this thread's own turn.
        let reading = is_late.then(|| self.reading.try_lock().ok()).flatten().filter(|own| !own.rhythms.is_empty());
        let next = reading.map(|reading| self.read(reading, &mut slots[first..]));
        let reached = self.take_turn(ticket, slots, 0)?;
        let Some(next) = next.filter(|_| reached.is_some()) else { return Ok(reached) };
        for slot in slots[..first].iter_mut().take_while(|_| next.arrival.is_empty()) {
            slot.decode();
        }
        self.take_turn(next, slots, first)
    }

    fn read(&self, mut reading: MutexGuard<Reading<'a>>, slots: &mut [Slot]) -> Ticket<'a> {
        let (pass, next) = crossbeam_channel::bounded(1);
        let (blocks, flow) = reading.reserve_batch(slots, self.room_samples);
        let arrival = std::mem::replace(&mut reading.baton, next);
        drop(reading);
        let failure = slots[..blocks].iter_mut().enumerate().find_map(|(at, slot)| Some((at, slot.fetch().err()?)));
        let (blocks, flow) = failure.map_or((blocks, flow), |(blocks, cause)| (blocks, Err(cause)));
        Ticket { blocks, flow, arrival, pass }
    }

    /// Returns the number of samples that the run has taken, or `None` if it has ended. The batch follows `earlier` slots,
    /// whose frames the turn may have to await.
    fn take_turn(&self, ticket: Ticket, slots: &mut [Slot], earlier: usize) -> Result<Option<u64>> {
        let Some(mut baton) = spin::receive(&ticket.arrival) else { return Ok(None) };
        let ReceiveStage { receivers, frame_observers, .. } = &mut *baton.stage;
        receivers[0].deliver_own(&mut |frame| frame_observers.hear(0, frame));
        let slots = &mut slots[..earlier + ticket.blocks];
        let taken = slots.iter_mut().enumerate().try_for_each(|(at, slot)| {
            if self.is_shared {
                let worker = slot.worker.take().unwrap_or_else(|| baton.stage.new_worker(self.context));
                baton.stage.receivers[0].add_worker(worker);
            }
            if at < earlier { Ok(()) } else { baton.take(slot, self.context) }
        });
        slots.iter_mut().zip(baton.stage.receivers[0].end_turn()).for_each(|(slot, worker)| slot.worker = Some(worker));
        if taken.and(ticket.flow)? == Flow::Ended {
            return Ok(None);
        }
        let samples = baton.stage.frame_observers.monitor.samples();
        let _ = ticket.pass.send(baton);
        Ok(Some(samples))
    }
}
