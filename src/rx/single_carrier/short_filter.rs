//! Decides whether the short form of a filter may serve a frame, by measuring what it would add to the noise.
//!
//! It may not at a very high SNR, beside a strong signal in the next channel, or with a small roll-off.

use crate::dsp::matched_filter::MatchedFilter;
use crate::rx::estimate::tracker::Tracker;
use crate::rx::sync::buffer::Window;

const PROBE_SYMBOLS: usize = 64;
/// The error, against the noise, below which the short form is taken up and above which it is given up: 0.013 and
/// 0.026 dB.
const TAKEN_UP: f64 = 0.003;
const GIVEN_UP: f64 = 0.006;

/// Probes each antenna of a tracked frame at `symbol`. `has_served` is the verdict on the frame before.
pub fn serves(window: &Window, filter: &mut MatchedFilter, tracker: &Tracker, symbol: usize, has_served: bool) -> bool {
    let time = tracker.pilots.timing.sample_time(symbol, PROBE_SYMBOLS, filter.samples_per_symbol());
    let share = if has_served { GIVEN_UP } else { TAKEN_UP };
    filter.has_short_form()
        && tracker.pilots.noise_variances.iter().enumerate().all(|(antenna, noise_variance)| {
            window.load(filter, antenna, time, PROBE_SYMBOLS, tracker.steady_carrier());
            filter.shortening_error().is_some_and(|error| error <= share * noise_variance)
        })
}
