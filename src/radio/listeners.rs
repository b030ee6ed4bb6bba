//! The receivers in the transmitter's own run, each on radios of its own.

use std::sync::Arc;

use super::progress::Progress;

/// A margin for a radio's own latency, used when deciding whether a frame will still be received.
pub const HEARING_MARGIN_SECONDS: f64 = 0.01;

/// Each call takes `heard_next`, which gives the time in one receiver's count at which the next sample will reach it.
#[derive(Clone, Default)]
pub struct Listeners(pub Vec<Arc<Progress>>);

impl Listeners {
    fn running(&self) -> impl Iterator<Item = &Progress> {
        self.0.iter().map(Arc::as_ref).filter(|progress| !progress.has_ended())
    }

    pub fn is_any_running(&self) -> bool {
        self.running().next().is_some()
    }

    /// Whether there were receivers, and all have ended. One that ends alone does not stop the others.
    pub fn have_ended(&self) -> bool {
        !self.0.is_empty() && !self.is_any_running()
    }

    /// Whether any receiver is not ready for a payload. Each one is told when its last payload ends.
    pub fn hold_payload(&self, heard_next: impl Fn(&Progress) -> u64) -> bool {
        self.running().filter(|progress| progress.holds_payload(heard_next(progress))).count() > 0
    }

    pub fn is_any_setting_gain(&self) -> bool {
        self.running().any(|progress| !progress.is_gain_set())
    }

    /// The latest time in the run at which a receiver hears the next sample, or `None` if there is no receiver.
    pub fn heard_at(&self, heard_next: impl Fn(&Progress) -> u64) -> Option<u64> {
        let since_first =
            |progress: &Progress| progress.first().map_or(0, |first| heard_next(progress).saturating_sub(first));
        self.running().map(since_first).max()
    }

    pub fn end_by(&self, heard_next: impl Fn(&Progress) -> u64) {
        self.running().for_each(|progress| progress.end_by(heard_next(progress)));
    }
}
