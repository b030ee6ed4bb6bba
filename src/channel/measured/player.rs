//! Plays a trace as filter taps that change with time.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use super::taps::{Design, Responder};
use super::trace::ChannelTrace;

/// A running link keeps each draw of an ensemble for this many symbols, which is about 35 frames. Few of them are then
/// precoded with reports on the draw before.
const SYMBOLS_PER_DRAW: u64 = 1 << 18;

/// Gives one user's filter taps at any time: by linear interpolation between measurements, or from an ensemble's draw.
pub struct TracePlayer {
    trace: ChannelTrace,
    design: Arc<Design>,
    responder: Responder,
    entries: Range<usize>,
    /// A cache of one even-numbered and one odd-numbered measurement: its index, and its taps for each entry in turn.
    loaded: [(Option<usize>, Vec<Complex32>); 2],
    /// The number of the draw in use, if this is an ensemble.
    draw: Option<u64>,
}

impl TracePlayer {
    pub fn new(trace: &ChannelTrace, entries: Range<usize>, sample_rate_hz: f64, bandwidth_hz: f64) -> Self {
        let mut cached = trace.shared.design.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        cached.take_if(|design| (design.sample_rate_hz, design.bandwidth_hz) != (sample_rate_hz, bandwidth_hz));
        let design = cached
            .get_or_insert_with(|| Arc::new(Design::new(&trace.shared.grid, sample_rate_hz, bandwidth_hz)))
            .clone();
        let draw = trace.is_ensemble().then_some(0);
        let responder = Responder::new(&design);
        Self { trace: trace.clone(), responder, design, entries, loaded: Default::default(), draw }
    }

    /// Moves an ensemble on to the draw for a burst that starts at this symbol. Returns whether that is another draw.
    pub fn start_burst(&mut self, symbol: u64) -> bool {
        let before = self.draw;
        self.draw = before.map(|_| symbol / SYMBOLS_PER_DRAW);
        self.draw != before
    }

    /// Returns the number of taps for each matrix entry. Taps are one sample apart.
    pub fn taps(&self) -> usize {
        self.design.taps.len()
    }

    /// Returns the largest power gain of any receive antenna over the trace.
    pub fn strongest_row_gain(&self) -> f64 {
        self.design.strongest_row_gain
    }

    /// Returns the mean number of measurements per sample, which is zero for a static trace.
    pub fn times_per_sample(&self) -> f64 {
        let intervals = (self.trace.shared.grid.times_seconds.len() - 1) as f64;
        self.trace.duration_seconds().map_or(0.0, |seconds| intervals / (seconds * self.design.sample_rate_hz))
    }

    /// Returns the taps of every matrix entry at a sample time.
    pub fn taps_at(&mut self, sample: f64) -> impl Iterator<Item = Complex32> {
        let grid = &self.trace.shared.grid;
        let time = self.draw.map_or(sample / self.design.sample_rate_hz, |draw| draw as f64);
        let (before, onward) = self.trace.locate(time);
        let after = (before + 1).min(grid.times_seconds.len() - 1);
        for time in [before, after] {
            let (number, taps) = &mut self.loaded[time % 2];
            if number.replace(time) != Some(time) {
                taps.clear();
                for entry in self.entries.clone() {
                    taps.extend(&self.responder.respond(grid, &self.design, time, entry)[self.design.taps.clone()]);
                }
            }
        }
        let pairs = self.loaded[before % 2].1.iter().zip(&self.loaded[after % 2].1);
        pairs.map(move |(before, after)| before + (after - before) * onward)
    }
}
