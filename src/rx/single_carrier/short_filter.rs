//! Decides whether the short form of a filter is accurate enough for a frame, by measuring what it would add to the noise.
//!
//! It is not at a very high SNR, beside a strong signal in the next channel, or with a small roll-off.

use crate::dsp::matched_filter::MatchedFilter;
use crate::rx::acquired::Window;
use crate::rx::estimate::tracker::Tracker;

const PROBE_SYMBOLS: usize = 64;
/// The error, against the noise, below which the short form is taken up and above which it is given up: 0.013 and
/// 0.026 dB.
const TAKEN_UP: f64 = 0.003;
const GIVEN_UP: f64 = 0.006;

/// Probes each antenna of a tracked frame at `symbol`. `was_accurate` is the verdict on the frame before.
pub fn is_accurate(
    window: &Window,
    filter: &mut MatchedFilter,
    tracker: &Tracker,
    symbol: usize,
    was_accurate: bool,
) -> bool {
    let time = tracker.pilots.timing.sample_time(symbol, PROBE_SYMBOLS, filter.samples_per_symbol());
    let share = if was_accurate { GIVEN_UP } else { TAKEN_UP };
    filter.has_short_form()
        && tracker.pilots.noise_variances.iter().enumerate().all(|(antenna, noise_variance)| {
            window.load(filter, antenna, time, PROBE_SYMBOLS, tracker.steady_carrier());
            filter.shortening_error().is_some_and(|error| error <= share * noise_variance)
        })
}
