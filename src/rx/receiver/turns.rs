//! Lets threads take turns at one receiver, each with a [`Worker`] that decodes the frame of its turn.
//!
//! Wherever the estimates or the outcome of a frame steer what follows, the receiver first awaits them. So every count is
//! that of a receiver that works alone.

use std::thread::ThreadId;

use super::steady::Successor;
use super::trend::{self, Record};
use super::{Lock, Receiver};
use crate::rx::deframe::ledger::Arrival;
use crate::rx::estimate::dropout::Integrity;
use crate::rx::frame::Frame;
use crate::rx::single_carrier::memory::{Findings, Flat};
use crate::rx::worker::{Decoded, Finish, Job, Worker};
use crate::support::spin;

/// A frame that has yet to be counted.
pub(super) struct Pending {
    lock: Lock,
    arrival: Arrival,
    /// It is `None` if the frame is judged as it is counted.
    integrity: Option<Integrity>,
    decoded: crossbeam_channel::Receiver<Decoded>,
    /// The thread that found it, and decodes it.
    thread: ThreadId,
}

/// How far a frame has come when a worker takes it.
pub(super) enum Progress {
    Found { assumed: Flat },
    Estimated(Integrity),
}

impl Receiver {
    pub(crate) fn new_worker(&self, finish: Finish) -> Worker {
        Worker::new(self.filter.clone(), self.meters.len(), finish)
    }

    /// Takes a worker for the next frame. Those that came earlier in the turn stay, since their frames may be awaited.
    pub(crate) fn add_worker(&mut self, worker: Worker) {
        self.workers.push(worker);
        if self.workers.len() == 1 {
            self.swap_scratch();
        }
    }

    /// Moves the samples into the worker's storage, so that those that are copied next stay in its core's cache.
    pub(crate) fn use_storage_of(&mut self, worker: &mut Worker) {
        self.buffer.move_into(&mut worker.samples, i64::MIN);
    }

    fn swap_scratch(&mut self) {
        if let Some(worker) = self.workers.first_mut() {
            std::mem::swap(&mut self.filter, &mut worker.filter);
            std::mem::swap(&mut self.synchronizer.preambles, &mut worker.preambles);
        }
    }

    /// Whether the worker holds a frame, so that its thread should end its turn.
    pub(crate) fn has_job(&self) -> bool {
        self.workers.last().is_some_and(|worker| worker.job.is_some())
    }

    /// Gives back the turn's workers, in the order in which they came.
    pub(crate) fn end_turn(&mut self) -> impl Iterator<Item = Worker> {
        self.swap_scratch();
        self.workers.drain(..)
    }

    /// The samples that have come since the start of the first frame that has yet to be delivered.
    pub(crate) fn undelivered_samples(&self) -> u64 {
        let first = self.pending.front().zip(self.next_sample);
        first.map_or(0, |(pending, end)| end.saturating_sub(pending.arrival.times.start.max(0) as u64))
    }

    /// Delivers the frames that workers have decoded, up to the first that they have not.
    pub(crate) fn deliver_decoded(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        while self.pending.front().is_some_and(|pending| !pending.decoded.is_empty()) {
            self.deliver_next(on_frame);
        }
    }

    /// The same, but only up to this thread's last frame. Those of other threads are cheaper for them to deliver.
    pub(crate) fn deliver_own(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        let thread = std::thread::current().id();
        let Some(last) = self.pending.iter().rposition(|pending| pending.thread == thread) else { return };
        let ready = self.pending.range(..=last).take_while(|pending| !pending.decoded.is_empty()).count();
        (0..ready).for_each(|_| self.deliver_next(on_frame));
    }

    /// Waits for all the frames that have been found, and delivers them.
    pub(super) fn await_frames(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        self.await_frames_but(0, on_frame);
    }

    /// The same, except for so many of the last frames.
    pub(super) fn await_frames_but(&mut self, left_out: usize, on_frame: &mut dyn FnMut(&Frame)) {
        while self.pending.len() > left_out {
            // The frame may be with one of this thread's own workers, and a wait is better spent on theirs.
            self.workers.iter_mut().take_while(|_| self.pending[0].decoded.is_empty()).for_each(Worker::decode);
            self.deliver_next(on_frame);
        }
    }

    /// The frames whose estimates were left to workers. They are always the last that were found.
    fn unjudged_frames(&self) -> usize {
        self.pending.len() - self.pending.partition_point(|pending| pending.integrity.is_some())
    }

    /// Waits until every frame has been judged, and so is in the demodulator's memory.
    pub(super) fn await_verdicts(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        if self.unjudged_frames() > 0 {
            self.await_frames(on_frame);
        }
    }

    /// Waits for the record that the next frame's decisions rest on.
    pub(super) fn await_trend(&mut self, on_frame: &mut dyn FnMut(&Frame)) -> Record {
        if self.unjudged_frames() > trend::LAG_FRAMES {
            self.await_frames_but(trend::LAG_FRAMES, on_frame);
        }
        self.trend.lagged(self.unjudged_frames())
    }

    fn deliver_next(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        // A thread that has panicked sends nothing, and its run ends with an error.
        if let Some(Pending { lock, arrival, integrity, decoded, .. }) = self.pending.pop_front()
            && let Some(Decoded { mut frame, findings }) = spin::receive(&decoded)
            && let Some(integrity) = integrity.or_else(|| self.judge(&lock, &mut frame, findings?))
        {
            self.note_outcome(integrity, frame.outcome());
            self.ledger.enter(arrival, integrity, &mut frame, on_frame);
        }
    }

    /// Does the part of a frame's estimation that depends on the frames before it.
    fn judge(&mut self, lock: &Lock, frame: &mut Frame, mut findings: Findings) -> Option<Integrity> {
        let integrity =
            self.demodulators.0[lock.demodulator].single_carrier()?.memory.add(&mut findings, &lock.preamble);
        let is_whole = integrity == Integrity::Whole;
        frame.report.images = self.images.add(&lock.preamble.header, &mut findings.image_readings).filter(|_| is_whole);
        self.trend.add(frame, integrity, findings.flat, self.filter.samples_per_symbol());
        Some(integrity)
    }

    /// Frees the worker, and returns the place of its demodulator for a frame.
    fn ready_worker(&mut self, lock: &Lock) -> Option<usize> {
        let (worker, own) = (self.workers.last_mut()?, &self.demodulators.0[lock.demodulator]);
        worker.decode();
        worker.demodulators.find(own.format, own.detector, &self.config, own.pulse, self.meters.len()).ok()
    }

    /// Leaves a frame's estimation to the worker too, if the next frame's header is there. Returns whether it did.
    pub(super) fn leave_whole(
        &mut self,
        lock: &Lock,
        flat: Flat,
        successor: &Successor,
        on_frame: &mut dyn FnMut(&Frame),
    ) -> bool {
        let Some(place) = self.ready_worker(lock) else { return false };
        let Some(found) = self.read_successor(successor) else { return false };
        self.lock_to_successor(found, on_frame);
        self.hand_over(lock, place, Progress::Found { assumed: flat });
        true
    }

    /// Puts the worker's demodulator in the place of the receiver's, and returns its place with the worker.
    pub(super) fn borrow_demodulator(&mut self, lock: &Lock) -> Option<usize> {
        self.ready_worker(lock).inspect(|&place| self.swap_demodulators(lock, place))
    }

    /// Exchanges the two demodulators. What earlier frames showed stays with the receiver.
    pub(super) fn swap_demodulators(&mut self, lock: &Lock, place: usize) {
        if let Some(worker) = self.workers.last_mut() {
            let (own, other) = (&mut self.demodulators.0[lock.demodulator], &mut worker.demodulators.0[place]);
            own.swap_memory(other);
            std::mem::swap(own, other);
        }
    }

    /// Gives the worker the samples of a frame. The buffer keeps those that the next step may need.
    pub(super) fn hand_over(&mut self, lock: &Lock, place: usize, progress: Progress) {
        let (integrity, assumed) = match progress {
            Progress::Estimated(integrity) => (Some(integrity), None),
            Progress::Found { assumed } => (None, Some(assumed)),
        };
        let (arrival, times, (sender, decoded)) =
            (self.arrival(lock), self.frame_times(lock), crossbeam_channel::bounded(1));
        self.pending.push_back(Pending {
            lock: *lock,
            arrival,
            integrity,
            decoded,
            thread: std::thread::current().id(),
        });
        let antennas = self.demodulators.0[lock.demodulator].shape().receive_antennas;
        let kept_from = self.kept_from(self.needs().start);
        let Some(worker) = self.workers.last_mut().filter(|_| integrity != Some(Integrity::Cut)) else {
            return drop(sender.send(Decoded::default()));
        };
        self.front_end.corrections()[..antennas].clone_into(&mut worker.corrections);
        worker.job = Some(Job {
            demodulator: place,
            preamble: lock.preamble,
            late_samples: lock.late_samples,
            assumed,
            origin_index: lock.origin - self.buffer.start(),
            indices: self.buffer.indices(&times),
            decoded: sender,
        });
        self.buffer.move_into(&mut worker.samples, kept_from);
    }
}
