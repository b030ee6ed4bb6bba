//! Remembers whether the channel has stayed flat, as of a few frames ago.
//!
//! Other threads may still be estimating the frames since. A decision that leaves those out need not wait for them, and
//! is the same on any number of threads.

use crate::frame::format::Content;
use crate::rx::estimate::dropout::Integrity;
use crate::rx::frame::{AntennaEstimate, Frame};
use crate::rx::single_carrier::memory::Flat;
use crate::rx::sync::alignment::is_in_line;

/// The frames that each decision leaves out. One thread can go on for so long while the system holds up another.
pub const LAG_FRAMES: usize = 16;
/// The flat frames in a row that make a link steady. Multipath that comes and goes more often needs the equaliser's
/// average, which the frames of a steady link go without.
const STEADY_FRAMES: u32 = 16;
/// Noise passes for a faint path in up to one frame in 150, and a short frame's timing error in up to one in 25. So such
/// a frame only shortens the run by this much. Stronger multipath takes a whole `STEADY_FRAMES` off, or ends the run.
const FAINT_PATH_FRAMES: u32 = 8;
/// The clocks' offset is averaged over this many frames, so that its error adds little to that of a preamble's time.
const DRIFT_FRAMES: u32 = 8;

/// What was known after one frame.
#[derive(Clone, Copy, Default)]
pub struct Record {
    /// The length of this session's run of flat frames, up to twice `STEADY_FRAMES`, and what they showed.
    flat_frames: u32,
    session: u8,
    flat: Flat,
    /// Whether the frame showed every antenna in line.
    pub is_in_line: bool,
}

impl Record {
    /// What a frame of this session may take for granted, if the link was steady.
    pub fn steady(&self, session: u8) -> Option<Flat> {
        (self.flat_frames >= STEADY_FRAMES && self.session == session).then_some(self.flat)
    }

    fn after(self, frame: &Frame, flat: Flat, samples_per_symbol: usize) -> Self {
        let (session, has_payload) =
            (frame.report.session, frame.format.is_some_and(|format| format.content != Content::SoundingOnly));
        let earlier = if self.session == session { self.flat_frames } else { 0 };
        let flat_frames = (earlier + 1).min(2 * STEADY_FRAMES);
        // A frame without pilots says little of the drift.
        let weight = if has_payload { f64::from(flat_frames.min(DRIFT_FRAMES)).recip() } else { 0.0 };
        Self {
            flat_frames,
            session,
            flat: Flat { drift: self.flat.drift + (flat.drift - self.flat.drift) * weight, ..flat },
            is_in_line: has_payload && are_in_line(&frame.antennas, samples_per_symbol),
        }
    }
}

fn are_in_line(antennas: &[AntennaEstimate], samples_per_symbol: usize) -> bool {
    antennas.iter().all(|own| {
        is_in_line(own.sounded_power / own.noise_variance, (own.cfo - antennas[0].cfo) * samples_per_symbol as f64)
    })
}

#[derive(Default)]
pub struct Trend {
    /// A ring, whose newest record is at `newest`.
    records: [Record; LAG_FRAMES + 1],
    newest: usize,
}

impl Trend {
    /// Notes a frame, with what it showed if it was flat. One that may have been cut says nothing of the channel.
    pub fn add(&mut self, frame: &Frame, integrity: Integrity, flat: Option<Flat>, samples_per_symbol: usize) {
        let last = self.records[self.newest];
        self.newest = (self.newest + 1) % self.records.len();
        self.records[self.newest] = match (integrity, flat) {
            (Integrity::Whole, Some(flat)) => last.after(frame, flat, samples_per_symbol),
            (Integrity::Whole, None) if frame.multipath.is_some_and(|paths| paths.is_faint()) => {
                Record { flat_frames: last.flat_frames.saturating_sub(FAINT_PATH_FRAMES), is_in_line: false, ..last }
            }
            (Integrity::Whole, None) if last.flat_frames == 2 * STEADY_FRAMES => {
                Record { flat_frames: STEADY_FRAMES, is_in_line: false, ..last }
            }
            (Integrity::Whole, None) => Record::default(),
            _ => Record { is_in_line: false, ..last },
        };
    }

    /// The record for the next frame's decisions, where so many frames before it have yet to be added.
    pub fn lagged(&self, missing_frames: usize) -> Record {
        self.records[(self.newest + 1 + missing_frames) % self.records.len()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rx::estimate::delay_profile::DelayProfile;

    /// Of 120 frames, those that count as steady. The frames at `places` have the `odd` integrity, flatness and session.
    fn steady_frames(odd: (Integrity, bool, u8), places: &[usize], missing_frames: usize) -> Vec<usize> {
        let (mut trend, mut frame) = (Trend::default(), Frame::default());
        let mut is_steady = |number: usize| {
            if let Some(last) = number.checked_sub(missing_frames + 1) {
                let (integrity, is_flat, session) =
                    if places.contains(&last) { odd } else { (Integrity::Whole, true, 0) };
                frame.report.session = session;
                trend.add(&frame, integrity, is_flat.then(Flat::default), 2);
            }
            trend.lagged(missing_frames.min(number)).steady(0).is_some()
        };
        (0..120).filter(|&number| is_steady(number)).collect()
    }

    #[test]
    fn repeated_multipath_or_another_session_ends_a_run_after_the_lag_however_many_frames_are_missing() {
        let first = STEADY_FRAMES as usize + LAG_FRAMES;
        let (unbroken, broken) =
            (Vec::from_iter(first..120), Vec::from_iter((first..=50 + LAG_FRAMES).chain(51 + first..120)));
        for missing_frames in [0, 1, LAG_FRAMES] {
            assert_eq!(steady_frames((Integrity::Whole, false, 0), &[45, 50], missing_frames), broken);
            assert_eq!(steady_frames((Integrity::Whole, true, 1), &[50], missing_frames), broken);
            assert_eq!(steady_frames((Integrity::Whole, false, 0), &[33, 50], missing_frames), unbroken);
            assert_eq!(steady_frames((Integrity::Cut, false, 0), &[49, 50], missing_frames), unbroken);
        }
    }

    #[test]
    fn faint_paths_end_a_run_only_if_they_come_in_over_one_frame_in_nine() {
        let multipath = Some(DelayProfile { noise_variance: 1.0, multipath_power: 0.1, ..DelayProfile::default() });
        let (frame, periods) = (Frame { multipath, ..Frame::default() }, [8, 9]);
        let is_steady = periods.map(|period| {
            let mut trend = Trend::default();
            for number in 0..500 {
                trend.add(&frame, Integrity::Whole, (number < 40 || number % period > 0).then(Flat::default), 2);
            }
            trend.lagged(0).steady(0).is_some()
        });
        assert_eq!(is_steady, [false, true]);
    }
}
