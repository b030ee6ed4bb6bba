//! Follows a steady link from one preamble to the next, without the estimates of the frame between them.
//!
//! If the next frame's header is where this frame's preamble places it, no other frame began in between. The search then
//! needs nothing from this frame, not even whether it was cut, so all of its work can be left to another thread. A
//! receiver that works alone tries the same place first, and so finds the same.

use super::{Lock, Receiver};
use crate::frame::header::{FRAME_NUMBERS, Header};
use crate::rx::frame::Frame;
use crate::rx::single_carrier::memory::Flat;
use crate::rx::sync::synchronizer::{Due, Found};

/// The preamble that should follow a frame of a steady link.
#[derive(Clone, Copy)]
pub(super) struct Successor {
    pub due: Due,
    /// The time up to which it needs samples.
    pub end: i64,
    /// The header of the frame before it.
    after: Header,
}

impl Receiver {
    pub(super) fn successor_of(&mut self, lock: &Lock, flat: Flat) -> Option<Successor> {
        let demodulator = self.demodulators.0[lock.demodulator].single_carrier()?;
        let due =
            self.synchronizer.due(lock.origin, demodulator.foretold_preamble(&lock.preamble, lock.late_samples, flat));
        let end = self.synchronizer.known_times(due.time, &self.filter).end;
        Some(Successor { due, end, after: lock.preamble.header })
    }

    /// Returns the preamble if the buffer holds it, and it is the next frame's first.
    pub(super) fn read_successor(&mut self, &Successor { due, end, after }: &Successor) -> Option<Found> {
        (end <= self.buffer.end()).then(|| self.buffer.correct_until(end))?;
        // The frame's corrections are better than the preamble's own mean, whose error would pass for noise.
        let found = self.synchronizer.read_due(&self.buffer, &mut self.filter, self.front_end.corrections(), due)?;
        let Header { format, session, frame_number, preamble, .. } = found.preamble.header;
        let is_next = u64::from(frame_number) == (u64::from(after.frame_number) + 1) % FRAME_NUMBERS;
        (is_next && (format, session, preamble) == (after.format, after.session, 0)).then_some(found)
    }

    pub(super) fn lock_to_successor(&mut self, found: Found, on_frame: &mut dyn FnMut(&Frame)) {
        self.synchronizer.pass(&found);
        self.settle_before(found.time);
        self.lock = self.accept(found, on_frame);
    }
}
