//! Holds an array's disturbed frames until it is known whether a radio's fault cut them.
//!
//! Only evidence from outside a frame makes it damaged: a beacon that tells of a fault, or a gap or a shift in the
//! samples. Without any, the frame is delivered late and its errors count.

use std::collections::VecDeque;

use super::sequence::Missed;
use crate::frame::header::SESSIONS;
use crate::rx::estimate::silence::Integrity;
use crate::rx::frame::Frame;

/// An array tells of a fault within this time, or within this many frames if they are long.
const HOLD_SECONDS: f64 = 0.5;
const HOLD_FRAMES: u64 = 12;
/// The most frames without a readable header that one fault is blamed for, for each suspect and for none.
const UNHEARD_FRAMES: u64 = 8;

/// Disturbed frames that undisturbed ones have followed, with the frames that were lost among them.
pub struct Held {
    pub frames: Vec<Frame>,
    pub frames_lost: u64,
    until_sample: i64,
}

#[derive(Default)]
pub struct Suspects {
    /// The disturbed frames with a payload since each session's last undisturbed frame. They are not yet numbered, since
    /// radios that are out of step can deliver a frame twice, or out of order.
    recent: Vec<(Frame, Integrity)>,
    held: VecDeque<Held>,
    /// One bit for each session that has had no undisturbed frame since a fault.
    sessions_after_fault: u64,
}

const _: () = assert!(SESSIONS <= u64::BITS as u64);

impl Suspects {
    pub fn add(&mut self, frame: Frame, integrity: Integrity) {
        let is_same = |known: &Frame| known.report.session == frame.report.session && known.sequence == frame.sequence;
        if !self.recent.iter().any(|(known, _)| is_same(known)) {
            self.recent.push((frame, integrity));
        }
    }

    /// Takes evidence of a fault, and returns the frames that were held, which are damaged.
    pub fn on_fault(&mut self) -> Vec<Held> {
        self.sessions_after_fault = u64::MAX;
        self.held.drain(..).collect()
    }

    /// Takes the frames that were missed before an undisturbed one, among which are the session's recent suspects.
    /// Returns those that can be counted now.
    pub fn settle(&mut self, session: u8, missed: Missed) -> Missed {
        let follows_fault = self.sessions_after_fault & 1 << session != 0;
        self.sessions_after_fault &= !(1 << session);
        let suspects = Vec::from_iter(self.recent.extract_if(.., |(frame, _)| frame.report.session == session));
        let count = suspects.len() as u64;
        if follows_fault || (missed.is_shifted && count > 0) {
            let damaged = missed.frames.min((count + 1) * UNHEARD_FRAMES).max(missed.damaged);
            return Missed { damaged, ..missed };
        }
        let uncut = suspects.into_iter().filter(|(_, integrity)| *integrity != Integrity::Cut);
        let mut frames = Vec::from_iter(uncut.map(|(frame, _)| frame));
        let damaged = missed.frames.min(count - frames.len() as u64).max(missed.damaged);
        frames.truncate((missed.frames - damaged) as usize);
        let Some(last) = frames.last() else { return Missed { damaged, ..missed } };
        let hold_samples = ((HOLD_SECONDS * last.sample_rate_hz) as u64).max(HOLD_FRAMES * last.samples);
        let until_sample = last.start_sample + hold_samples as i64;
        let frames_lost = missed.frames - damaged - frames.len() as u64;
        self.held.push_back(Held { frames, frames_lost, until_sample });
        Missed { frames: damaged, damaged, ..missed }
    }

    /// Returns frames that have been held long enough, with no word of a fault.
    pub fn release(&mut self, now_sample: i64) -> Option<Held> {
        self.held.front().filter(|held| held.until_sample < now_sample)?;
        self.held.pop_front()
    }

    /// Returns the recent suspects at the end of the stream, each with whether it is known to be damaged.
    pub fn take_recent(&mut self) -> Vec<(Frame, bool)> {
        let follows_fault = |frame: &Frame| self.sessions_after_fault & 1 << frame.report.session != 0;
        let judge = |(frame, integrity): (Frame, Integrity)| {
            let is_damaged = integrity == Integrity::Cut || follows_fault(&frame);
            (frame, is_damaged)
        };
        std::mem::take(&mut self.recent).into_iter().map(judge).collect()
    }
}
