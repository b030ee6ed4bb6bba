//! Keeps track of the frames whose payload is detected later, or not at all.

use std::collections::VecDeque;
use std::sync::PoisonError;

use crate::rx::frame::{Frame, FrameSlot};

#[derive(Default)]
pub struct Deferred {
    /// The session of each frame that is awaited, and the place in which it will be left.
    pending: VecDeque<(u8, FrameSlot)>,
    frames_accepted: u64,
    pub frames_skipped: u64,
    /// The fraction of a lost frame that is still to be left out.
    remainder: f64,
}

impl Deferred {
    pub fn add(&mut self, session: u8, slot: FrameSlot) {
        self.frames_accepted += 1;
        self.pending.push_back((session, slot));
    }

    /// Takes the oldest frame, if it has been detected.
    pub fn take_detected(&mut self) -> Option<Frame> {
        let frame = self.pending.front()?.1.lock().unwrap_or_else(PoisonError::into_inner).take()?;
        self.pending.pop_front();
        Some(frame)
    }

    /// Stops waiting for the oldest frame, and returns its session.
    pub fn give_up(&mut self) -> Option<u8> {
        let (session, _) = self.pending.pop_front()?;
        self.frames_accepted -= 1;
        Some(session)
    }

    /// Returns how many of these lost frames to leave out of the error rates. It is the share of the received frames
    /// that are skipped, since losses would otherwise weigh too much.
    pub fn losses_to_leave_out(&mut self, frames_lost: u64) -> u64 {
        let share = self.frames_skipped as f64 / (self.frames_skipped + self.frames_accepted).max(1) as f64;
        self.remainder += share * frames_lost as f64;
        let frames = (self.remainder as u64).min(frames_lost);
        self.remainder -= frames as f64;
        frames
    }
}
