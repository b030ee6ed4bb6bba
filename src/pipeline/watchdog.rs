//! Detects a thread that has hung in a call to a radio's driver.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::radio::Heartbeat;

/// The time without a heartbeat after which a thread counts as hung. Driver calls have timeouts of a second or less,
/// but starting or closing a radio can take a few seconds.
pub const HUNG: Duration = Duration::from_secs(4);
/// The longest interval between watchdog checks. A much longer pause means that the whole process was suspended, as
/// under a debugger, and is discounted.
pub const LOOK_INTERVAL: Duration = Duration::from_millis(100);

/// Measures how long one thread's heartbeat has been still.
pub struct Watchdog {
    heartbeat: Arc<Heartbeat>,
    beats: u64,
    silent: Duration,
    looked_at: Instant,
}

impl Watchdog {
    pub fn new(heartbeat: Arc<Heartbeat>) -> Self {
        Self { heartbeat, beats: 0, silent: Duration::ZERO, looked_at: Instant::now() }
    }

    /// Checks the heartbeat, and returns whether the thread has hung.
    pub fn look(&mut self) -> bool {
        let beats = self.heartbeat.beats();
        let elapsed = std::mem::replace(&mut self.looked_at, Instant::now()).elapsed();
        let has_moved = std::mem::replace(&mut self.beats, beats) != beats;
        self.silent = if has_moved { Duration::ZERO } else { self.silent + elapsed.min(5 * LOOK_INTERVAL) };
        self.silent > HUNG
    }
}
