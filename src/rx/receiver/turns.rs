//! Lets threads take turns at one receiver, each with a [`Worker`] that decodes the frame of its turn.
//!
//! Wherever the outcome of a frame steers what follows, the receiver first awaits it. So every count is that of a
//! receiver that works alone.

use super::{Lock, Receiver};
use crate::rx::deframe::ledger::Arrival;
use crate::rx::estimate::dropout::Integrity;
use crate::rx::frame::Frame;
use crate::rx::worker::{Finish, Job, Worker};
use crate::support::spin;

/// A frame that has yet to be counted.
pub(super) struct Pending {
    arrival: Arrival,
    integrity: Integrity,
    decoded: crossbeam_channel::Receiver<Frame>,
}

impl Receiver {
    pub(crate) fn new_worker(&self, finish: Finish) -> Worker {
        Worker::new(self.filter.clone(), self.meters.len(), finish)
    }

    /// Takes a thread's worker.
    pub(crate) fn begin_turn(&mut self, worker: Worker) {
        self.worker = Some(worker);
        self.swap_scratch();
    }

    /// Moves the samples into the worker's storage, so that those that are copied next stay in its core's cache.
    pub(crate) fn use_storage_of(&mut self, worker: &mut Worker) {
        self.buffer.move_into(&mut worker.samples, i64::MIN);
    }

    fn swap_scratch(&mut self) {
        if let Some(worker) = &mut self.worker {
            std::mem::swap(&mut self.filter, &mut worker.filter);
            std::mem::swap(&mut self.synchronizer.preambles, &mut worker.preambles);
        }
    }

    /// Whether the worker holds a frame, so that its thread should end its turn.
    pub(crate) fn has_job(&self) -> bool {
        self.worker.as_ref().is_some_and(|worker| worker.job.is_some())
    }

    pub(crate) fn end_turn(&mut self) -> Option<Worker> {
        self.swap_scratch();
        self.worker.take()
    }

    /// Delivers the frames that workers have decoded, up to the first that they have not.
    pub(crate) fn deliver_decoded(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        while self.pending.front().is_some_and(|pending| !pending.decoded.is_empty()) {
            self.deliver_next(on_frame);
        }
    }

    /// Waits for all the frames that have been found, and delivers them.
    pub(super) fn await_frames(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        self.await_frames_but(0, on_frame);
    }

    /// The same, except for so many of the last frames.
    pub(super) fn await_frames_but(&mut self, left_out: usize, on_frame: &mut dyn FnMut(&Frame)) {
        while self.pending.len() > left_out {
            self.earlier_worker.iter_mut().chain(&mut self.worker).for_each(Worker::decode);
            self.deliver_next(on_frame);
        }
    }

    fn deliver_next(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        // A thread that has panicked sends nothing, and its run ends with an error.
        if let Some(Pending { arrival, integrity, decoded }) = self.pending.pop_front()
            && let Some(mut frame) = spin::receive(&decoded)
        {
            self.note_outcome(integrity, frame.outcome());
            self.ledger.enter(arrival, integrity, &mut frame, on_frame);
        }
    }

    /// Puts the worker's demodulator in the place of the receiver's, and returns its place with the worker.
    pub(super) fn borrow_demodulator(&mut self, lock: &Lock) -> Option<usize> {
        let (worker, own) = (self.worker.as_mut()?, &self.demodulators.0[lock.demodulator]);
        worker.decode();
        let found = worker.demodulators.find(own.format, own.detector, &self.config, own.pulse, self.meters.len());
        found.ok().inspect(|&place| self.swap_demodulators(lock, place))
    }

    /// Exchanges the two demodulators. What earlier frames showed stays with the receiver.
    pub(super) fn swap_demodulators(&mut self, lock: &Lock, place: usize) {
        if let Some(worker) = &mut self.worker {
            let (own, other) = (&mut self.demodulators.0[lock.demodulator], &mut worker.demodulators.0[place]);
            own.swap_memory(other);
            std::mem::swap(own, other);
        }
    }

    /// Gives the worker the samples of a frame that has been estimated. The buffer keeps those from `kept_from` on.
    pub(super) fn hand_over(&mut self, lock: &Lock, place: usize, integrity: Integrity, kept_from: i64) {
        let (arrival, times, (sender, decoded)) =
            (self.arrival(lock), self.frame_times(lock), crossbeam_channel::bounded(1));
        self.pending.push_back(Pending { arrival, integrity, decoded });
        let antennas = self.demodulators.0[lock.demodulator].shape().receive_antennas;
        let Some(worker) = self.worker.as_mut().filter(|_| integrity != Integrity::Cut) else {
            return drop(sender.send(Frame::default()));
        };
        self.front_end.corrections()[..antennas].clone_into(&mut worker.corrections);
        let (origin_index, indices) = (lock.origin - self.buffer.start(), self.buffer.indices(&times));
        worker.job =
            Some(Job { demodulator: place, header: lock.preamble.header, origin_index, indices, decoded: sender });
        self.buffer.move_into(&mut worker.samples, kept_from);
    }
}
