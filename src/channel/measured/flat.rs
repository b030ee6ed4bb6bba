//! A trace as the flat channels that a symbol-level sweep draws from.

use std::sync::Arc;

use num_complex::Complex32;

use super::grid::{Grid, MAX_VALUES};
use super::taps;
use super::timeline::Timeline;

/// A trace's matrices at some frequencies, for each of its times.
pub struct FlatChannels {
    timeline: Arc<Timeline>,
    /// The frequencies that were asked for.
    pub(super) wanted_hz: Vec<f64>,
    frequencies: usize,
    entries: usize,
    /// Indexed by time, frequency and entry.
    values: Vec<Complex32>,
}

impl FlatChannels {
    /// A trace that would be too large at all the frequencies is taken at fewer, evenly spread over them.
    pub(super) fn new(grid: &Grid, timeline: Arc<Timeline>, wanted_hz: &[f64]) -> Self {
        let frequencies = (MAX_VALUES / (timeline.times() * grid.entries())).clamp(1, wanted_hz.len());
        let middle_of_part = |part: usize| wanted_hz[(2 * part + 1) * wanted_hz.len() / (2 * frequencies)];
        let values = taps::at_frequencies(grid, &Vec::from_iter((0..frequencies).map(middle_of_part)));
        Self { timeline, wanted_hz: wanted_hz.to_vec(), frequencies, entries: grid.entries(), values }
    }

    pub fn frequencies(&self) -> usize {
        self.frequencies
    }

    pub fn moves(&self) -> bool {
        self.timeline.times() > 1
    }

    /// Returns the row-major matrix at a share of the trace's duration, and at the frequency with this index.
    pub fn at(&self, share: f64, frequency: usize) -> impl Iterator<Item = Complex32> {
        let (time, onward) = self.timeline.locate(self.timeline.seconds_at(share));
        let matrix = |time: usize| &self.values[(time * self.frequencies + frequency) * self.entries..][..self.entries];
        let next = (time + 1).min(self.timeline.times() - 1);
        matrix(time).iter().zip(matrix(next)).map(move |(before, after)| before + (after - before) * onward)
    }
}
