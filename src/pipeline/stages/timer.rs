//! The status timer, which says when a stage's next status update is due.

use std::time::{Duration, Instant};

/// The interval between status updates, in air time or wall time.
const UPDATE_SECONDS: f64 = 0.1;

pub struct StatusTimer {
    interval_samples: u64,
    intervals: u64,
    last: Instant,
}

impl StatusTimer {
    pub fn new(sample_rate_hz: f64) -> Self {
        Self { interval_samples: (UPDATE_SECONDS * sample_rate_hz) as u64, intervals: 0, last: Instant::now() }
    }

    pub fn is_due(&mut self, samples: u64) -> bool {
        let intervals = samples / self.interval_samples;
        // The margin on wall time keeps a paced run's updates aligned with its air time.
        let due = intervals > self.intervals || self.last.elapsed() > Duration::from_secs_f64(1.5 * UPDATE_SECONDS);
        if due {
            self.intervals = intervals;
            self.last = Instant::now();
        }
        due
    }
}
