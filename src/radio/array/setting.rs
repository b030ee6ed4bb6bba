//! What both directions of an array need to know of their link.

use crate::radio::limits::DuplexNeeds;

#[derive(Clone, Copy)]
pub struct ArraySetting {
    pub rate_hz: f64,
    pub ports: usize,
    /// The largest difference in delay that the channel may have between two radios' paths. A larger one is a slip.
    pub delay_spread_samples: f64,
    /// Whether the radios' clocks were set on one pulse.
    pub shares_time: bool,
    pub duplex: Option<DuplexNeeds>,
}

impl ArraySetting {
    pub fn samples(&self, seconds: f64) -> u64 {
        (seconds * self.rate_hz) as u64
    }
}

/// Returns the middle value, or the mean of the middle two.
pub fn median(values: &mut [f64]) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    Some(values.get(values.len() / 2)?.midpoint(values[(values.len() - 1) / 2]))
}

/// Rounds an offset to the hundredth of a sample that is worth showing.
pub fn shown_offset(samples: f64) -> f64 {
    (samples * 100.0).round() / 100.0 + 0.0
}
