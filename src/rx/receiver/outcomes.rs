//! Remembers what the payloads' CRCs showed, as of the last frame and of a few before it.
//!
//! Other threads may still be decoding the last few frames. A decision that leaves those out need not wait for them,
//! and is the same on any number of threads.

/// The most frames that a decision can leave out.
pub const LAG_FRAMES: usize = 4;

#[derive(Clone, Copy, Default)]
struct Record {
    /// Whether the last payload passed its CRC.
    was_clean: bool,
    failures: u64,
}

#[derive(Default)]
pub struct Outcomes {
    /// Newest first.
    records: [Record; LAG_FRAMES + 1],
    failures_taken: u64,
}

impl Outcomes {
    /// Notes a frame, which has no outcome unless it had a whole payload.
    pub fn add(&mut self, is_clean: Option<bool>) {
        let last = self.records[0];
        self.records.rotate_right(1);
        self.records[0] =
            is_clean.map_or(last, |was_clean| Record { was_clean, failures: last.failures + u64::from(!was_clean) });
    }

    pub fn was_clean(&self) -> bool {
        self.records[0].was_clean
    }

    /// Whether the link was not clean so many frames ago, or had a failure by then that no earlier call has told of.
    pub fn take_trouble(&mut self, frames_ago: usize) -> bool {
        let Record { was_clean, failures } = self.records[frames_ago];
        let has_failed = failures > self.failures_taken;
        self.failures_taken = self.failures_taken.max(failures);
        has_failed || !was_clean
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_that_was_left_out_is_told_later_and_only_once() {
        let mut outcomes = Outcomes::default();
        assert!(outcomes.take_trouble(0));
        [Some(true), None, Some(false), Some(true)].into_iter().for_each(|outcome| outcomes.add(outcome));
        assert_eq!([2, 0, 2, 0].map(|frames_ago| outcomes.take_trouble(frames_ago)), [false, true, false, false]);
    }
}
