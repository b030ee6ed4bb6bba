//! The times of a trace: how to pass from one to the next, and how many independent channels they hold.

use num_complex::{Complex32, Complex64};

use super::grid::{Grid, locate};
use crate::dsp::signal::widen;

/// Successive measurements are unrelated under this correlation. Halfway between them, a straight line would have lost
/// a quarter of the power.
const LEAST_CORRELATION: f64 = 0.5;
/// A steady part, such as a line of sight, keeps that correlation high. Measurements are then unrelated if the rest is
/// correlated under this, provided that it has this share of the power and that there are enough times to tell.
const LEAST_SCATTER_CORRELATION: f64 = 0.3;
const LEAST_SCATTER_SHARE: f64 = 0.03;
const FEWEST_TIMES_FOR_SCATTER: usize = 16;
/// A channel counts as new once its squared distance from the last new one is this many times the mean power. Their
/// correlation is then a quarter.
const NEW_CHANNEL_DISTANCE: f64 = 1.5;

pub struct Timeline {
    times_seconds: Vec<f64>,
    /// Whether successive measurements are unrelated, so that each is held and none is interpolated.
    pub is_unrelated: bool,
    /// The time at which each independent channel begins.
    new_channels_seconds: Vec<f64>,
}

/// The mean squared distance between the values of two measurements.
fn squared_distance(first: &[Complex32], second: &[Complex32]) -> f64 {
    first.iter().zip(second).map(|(&a, &b)| widen(a - b).norm_sqr()).sum::<f64>() / first.len() as f64
}

fn is_unrelated(grid: &Grid) -> bool {
    let times = grid.times_seconds.len();
    if times < 2 {
        return false;
    }
    let steps = grid.measurements().zip(grid.measurements().skip(1));
    // Half the mean squared step is the power that one measurement does not share with the next.
    let unshared = steps.map(|(before, after)| squared_distance(before, after)).sum::<f64>() / (2 * (times - 1)) as f64;
    let mut means = vec![Complex64::ZERO; grid.values.len() / times];
    for measurement in grid.measurements() {
        means.iter_mut().zip(measurement).for_each(|(mean, &value)| *mean += widen(value) / times as f64);
    }
    let power = grid.mean_power();
    let scatter = power - means.iter().map(Complex64::norm_sqr).sum::<f64>() / means.len() as f64;
    let shows_scatter = times >= FEWEST_TIMES_FOR_SCATTER && scatter > LEAST_SCATTER_SHARE * power;
    unshared > (1.0 - LEAST_CORRELATION) * power
        || (shows_scatter && unshared > (1.0 - LEAST_SCATTER_CORRELATION) * scatter)
}

fn new_channels_seconds(grid: &Grid) -> Vec<f64> {
    let threshold = NEW_CHANNEL_DISTANCE * grid.mean_power();
    let mut last_new = None;
    let mut times_seconds = Vec::new();
    for (measurement, &seconds) in grid.measurements().zip(&grid.times_seconds) {
        if last_new.is_none_or(|last_new| squared_distance(last_new, measurement) > threshold) {
            last_new = Some(measurement);
            times_seconds.push(seconds);
        }
    }
    times_seconds
}

impl Timeline {
    pub fn of(grid: &Grid) -> Self {
        let is_unrelated = grid.is_ensemble || is_unrelated(grid);
        Self {
            times_seconds: grid.times_seconds.clone(),
            is_unrelated,
            new_channels_seconds: if is_unrelated { grid.times_seconds.clone() } else { new_channels_seconds(grid) },
        }
    }

    pub fn times(&self) -> usize {
        self.times_seconds.len()
    }

    /// The number of independent channels from the start until this time.
    pub fn independent_channels_until(&self, seconds: f64) -> usize {
        self.new_channels_seconds.partition_point(|&own| own <= seconds).max(1)
    }

    /// Returns the index of the measurement before a time, and the weight of the next one.
    pub fn locate(&self, seconds: f64) -> (usize, f32) {
        let (before, onward) = locate(&self.times_seconds, seconds);
        (before, if self.is_unrelated { onward.round() } else { onward })
    }

    /// The time that a share from 0 to 1 stands for in a random draw. Unrelated measurements are all equally likely.
    pub fn seconds_at(&self, share: f64) -> f64 {
        let last = self.times() - 1;
        if self.is_unrelated {
            return self.times_seconds[((share * self.times() as f64) as usize).min(last)];
        }
        share * self.times_seconds[last]
    }
}
