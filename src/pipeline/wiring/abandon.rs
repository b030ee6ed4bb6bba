//! Ends a simulated run that is asked to stop while one of its frames takes seconds to simulate.

use std::panic::AssertUnwindSafe;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Once, OnceLock};
use std::time::{Duration, Instant};

use crate::pipeline::context::Shared;

/// How long the simulator may go on with the frames that were already sent.
const LONGEST_DRAIN: Duration = Duration::from_millis(500);
/// The frames that may be cut off: the one in the simulator, and the one before, whose end is still in its delay.
const FRAMES_CUT: u64 = 2;

/// Tells the simulators of one run when to give up.
pub struct DrainLimit {
    shared: AssertUnwindSafe<Arc<Shared>>,
    stopping_since: OnceLock<Instant>,
    withdrawal: Once,
}

impl DrainLimit {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared: AssertUnwindSafe(shared), stopping_since: OnceLock::new(), withdrawal: Once::new() }
    }

    /// Whether the run has been stopping for too long. The frames that this cuts off no longer count as sent, since
    /// the receiver would count them as lost.
    pub fn is_over(&self) -> bool {
        if !self.shared.controls.is_stopping()
            || self.stopping_since.get_or_init(Instant::now).elapsed() < LONGEST_DRAIN
        {
            return false;
        }
        self.withdrawal.call_once(|| {
            let frames_sent = &self.shared.frames_sent;
            frames_sent.store(frames_sent.load(Ordering::Relaxed).saturating_sub(FRAMES_CUT), Ordering::Relaxed);
        });
        true
    }
}
