//! Foretells where frames will end, so that a recording can be read one frame at a time.

use crate::frame::header::FRAME_NUMBERS;

/// A session is forgotten once others have gone on for this many of its periods.
const SILENT_PERIODS: i64 = 8;

/// The last frame of one session.
#[derive(Clone, Copy)]
struct Beat {
    session: u8,
    frame_number: u16,
    end: i64,
    period_samples: i64,
}

/// When the frames of each session have ended. Schemes that take turns have a session and a length each.
#[derive(Clone, Default)]
pub struct Rhythm(Vec<Beat>);

impl Rhythm {
    /// Notes a frame of so many samples, which the receiver could decode once it had those up to `end`.
    pub(super) fn add(&mut self, session: u8, frame_number: u16, samples: i64, end: i64) {
        let mut period_samples = samples;
        if let Some(place) = self.0.iter().position(|beat| beat.session == session) {
            let last = self.0.swap_remove(place);
            let frames = u64::from(frame_number.wrapping_sub(last.frame_number)) % FRAME_NUMBERS;
            period_samples = samples.max((end - last.end) / frames.max(1) as i64);
        }
        self.0.retain(|beat| (end - beat.end) / SILENT_PERIODS < beat.period_samples);
        self.0.push(Beat { session, frame_number, end, period_samples });
    }

    /// The first end after `time`, if every session keeps its period.
    pub fn end_after(&self, time: i64) -> Option<i64> {
        self.0.iter().map(|beat| time + 1 + (beat.end - time - 1).rem_euclid(beat.period_samples)).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sessions_that_take_turns_are_foretold_across_lost_frames_until_one_falls_silent() {
        let mut rhythm = Rhythm::default();
        assert_eq!(rhythm.end_after(0), None);
        for (round, frame_number) in [(0, 1022), (3, 1)] {
            rhythm.add(4, frame_number, 900, 2500 * round + 1000);
            rhythm.add(5, frame_number, 1400, 2500 * round + 2500);
        }
        assert_eq!([20_000, 20_999, 21_000].map(|time| rhythm.end_after(time)), [21_000, 21_000, 22_500].map(Some));
        (1..30).for_each(|frame| rhythm.add(5, 1 + frame, 1400, 10_000 + 1500 * i64::from(frame)));
        assert_eq!(rhythm.end_after(55_000), Some(56_500));
        assert_eq!(rhythm.end_after(58_000), Some(59_500));
    }
}
