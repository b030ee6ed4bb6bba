//! A trace's values, on their grid of times and frequencies.

use num_complex::Complex32;

use crate::dsp::signal::widen;
use crate::error::{Error, Result, require};

/// Limits on a trace's total number of values (half a gigabyte), its number of times and its number of frequencies.
pub const MAX_VALUES: usize = 1 << 26;
pub const MAX_TIMES: usize = 1 << 22;
pub const MAX_FREQUENCIES: usize = 1 << 16;
/// The size limit of a text file, enough for an export of some hours.
pub(crate) const MAX_TEXT_BYTES: u64 = 256 << 20;
const LONGEST_SECONDS: f64 = 1e7;
const WIDEST_HZ: f64 = 1e12;
/// A trace's channel matrices, sampled over time and frequency.
#[derive(PartialEq)]
pub struct Grid {
    /// The two axes, both increasing. Time starts at zero, and frequency is the offset from the carrier.
    pub times_seconds: Vec<f64>,
    pub frequencies_hz: Vec<f64>,
    pub rows: usize,
    pub columns: usize,
    /// The channel coefficients, indexed by time, frequency, receive antenna and port.
    pub values: Vec<Complex32>,
    /// Whether the matrices are independent draws. Their times are then only their numbers.
    pub is_ensemble: bool,
}

impl Grid {
    pub fn of_draws([draws, rows, columns]: [usize; 3], values: Vec<Complex32>) -> Self {
        let times_seconds = (0..draws).map(|draw| draw as f64).collect();
        Self { times_seconds, frequencies_hz: vec![0.0], rows, columns, values, is_ensemble: true }
    }

    pub fn entries(&self) -> usize {
        self.rows * self.columns
    }

    /// The values of each time in turn.
    pub fn measurements(&self) -> impl Iterator<Item = &[Complex32]> {
        self.values.chunks(self.frequencies_hz.len() * self.entries())
    }

    pub fn mean_power(&self) -> f64 {
        self.values.iter().map(|&value| widen(value).norm_sqr()).sum::<f64>() / self.values.len() as f64
    }

    /// Returns the frequency response of one matrix entry at one time index.
    pub fn spectrum(&self, time: usize, entry: usize) -> impl Iterator<Item = Complex32> + Clone {
        let len = self.frequencies_hz.len() * self.entries();
        self.values[time * len..][..len][entry..].iter().step_by(self.entries()).copied()
    }

    pub fn validated(mut self) -> Result<Self> {
        for (name, axis, limit) in
            [("time_s", &self.times_seconds, f64::MAX), ("freq_hz", &self.frequencies_hz, WIDEST_HZ)]
        {
            if let Some(at) = axis.windows(2).position(|pair| pair[1] <= pair[0]) {
                return Err(Error::Config(format!("{name} must rise, but {} follows {}", axis[at + 1], axis[at])));
            }
            require!(axis.iter().all(|value| value.abs() <= limit), "{name} must be within ±{limit:e}");
        }
        let first = self.times_seconds[0];
        self.times_seconds.iter_mut().for_each(|time| *time -= first);
        let duration = self.times_seconds[self.times_seconds.len() - 1];
        require!(
            duration <= LONGEST_SECONDS,
            "time_s spans {duration:e} s, over the limit of {LONGEST_SECONDS:e}; it must be in seconds"
        );
        if let [lowest, .., highest] = self.frequencies_hz[..] {
            require!(
                lowest <= 0.0 && highest >= 0.0,
                "freq_hz runs from {lowest} to {highest}, but it must hold offsets from the carrier, on both sides of 0"
            );
        }
        let limit = super::matrix::MAX_MAGNITUDE;
        require!(
            self.values.iter().all(|h| f64::from(h.norm()) <= limit),
            "entries must be at most {limit:e} in magnitude"
        );
        require!(
            self.entries() <= super::matrix::MAX_ENTRIES,
            "the matrix is over the limit of {} entries",
            super::matrix::MAX_ENTRIES
        );
        Ok(self)
    }
}

pub fn locate(times: &[f64], time: f64) -> (usize, f32) {
    let before = times.partition_point(|&own| own <= time).saturating_sub(1);
    let onward = times.get(before + 1).map_or(0.0, |after| (time - times[before]) / (after - times[before]));
    (before, onward.clamp(0.0, 1.0) as f32)
}
