//! Tracks oscillator phase noise: the part of the carrier phase that a constant CFO does not explain.
//!
//! The phase at each pilot block is Kalman-smoothed as a random walk. The walk's variance is chosen for each frame by
//! maximum likelihood, so that tracking adds no noise when the carrier is steady.

use std::f64::consts::TAU;

use crate::dsp::mixer::within_half_a_turn;

/// The candidate variances of the walk from one reading to the next, relative to the variance of a reading.
const SPEEDS: [f64; 8] = [0.0, 0.03, 0.12, 0.5, 2.0, 8.0, 50.0, 1000.0];
/// The improvement in twice the log-likelihood that is needed to prefer a random walk to a constant phase.
const EVIDENCE_NEEDED: f64 = 5.0;

/// A measured phase.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub time: f64,
    pub radians: f64,
    pub variance: f64,
}

/// A Kalman smoother for the phase noise in one frame.
#[derive(Default)]
pub struct PhaseTracker {
    /// The smoothed phase at each reading. It is empty if no phase noise was detected.
    track: Vec<Reading>,
}

impl PhaseTracker {
    pub fn smooth(&mut self, readings: &[Reading]) {
        let spacing = (readings[readings.len() - 1].time - readings[0].time) / (readings.len() - 1) as f64;
        let typical_variance =
            readings.len() as f64 / readings.iter().map(|reading| reading.variance.recip()).sum::<f64>();
        let rates = SPEEDS.map(|speed| speed * typical_variance / spacing);
        let costs = filter(readings, rates, |_| {});
        let mut best = (costs[0] - EVIDENCE_NEEDED, 0.0);
        for (rate, cost) in rates.into_iter().zip(costs).skip(1) {
            if cost < best.0 {
                best = (cost, rate);
            } else if cost > best.0 + 2.0 * EVIDENCE_NEEDED {
                break;
            }
        }
        let rate = best.1;
        self.track.clear();
        if rate == 0.0 {
            return;
        }
        filter(readings, [rate], |state| self.track.push(state));
        for n in (0..self.track.len() - 1).rev() {
            let here = self.track[n];
            let next = self.track[n + 1];
            let gain = here.variance / (here.variance + rate * (next.time - here.time));
            self.track[n].radians += gain * (next.radians - here.radians);
        }
    }

    pub fn is_steady(&self) -> bool {
        self.track.is_empty()
    }

    /// The phase at a time in symbols, held constant beyond the first and last reading.
    pub fn radians_at(&self, time: f64) -> f64 {
        let next = self.track.partition_point(|reading| reading.time < time);
        match (self.track.get(next.wrapping_sub(1)), self.track.get(next)) {
            (Some(a), Some(b)) => a.radians + (b.radians - a.radians) * (time - a.time) / (b.time - a.time),
            (Some(only), None) | (None, Some(only)) => only.radians,
            (None, None) => 0.0,
        }
    }
}

/// Runs a Kalman filter forwards for each variance a symbol, side by side since each step waits for a division. It
/// returns minus twice their log-likelihoods, and passes on each state of the first.
fn filter<const N: usize>(readings: &[Reading], rates: [f64; N], mut on_state: impl FnMut(Reading)) -> [f64; N] {
    // So many variances can be multiplied within the range of a float, which saves logarithms.
    const FACTORS: usize = 16;
    let Reading { mut time, radians, variance } = readings[0];
    let mut radians = [radians; N];
    let mut variances = [variance; N];
    let mut costs = [0.0; N];
    on_state(readings[0]);
    for readings in readings[1..].chunks(FACTORS) {
        let mut products = [1.0; N];
        for reading in readings {
            for n in 0..N {
                let predicted = variances[n] + rates[n] * (reading.time - time);
                let total = predicted + reading.variance;
                let difference = reading.radians - radians[n];
                let surprise = TAU * within_half_a_turn(difference * TAU.recip());
                let weight = total.recip();
                costs[n] += surprise * surprise * weight;
                products[n] *= total;
                radians[n] += surprise * predicted * weight;
                variances[n] = predicted * reading.variance * weight;
            }
            time = reading.time;
            on_state(Reading { time, radians: radians[0], variance: variances[0] });
        }
        costs.iter_mut().zip(products).for_each(|(cost, product)| *cost += f64::ln(product));
    }
    costs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::noise::Noise;
    use crate::rx::testing::{assert_ratio, mean_square};

    const READING_VARIANCE: f64 = 0.01;

    /// The tracker after a random walk with this variance for each step, and the walk itself.
    fn smoothed_walk(step_variance: f64, seed: u64) -> (PhaseTracker, Vec<f64>) {
        let draws = Noise::new(seed).signal(400);
        let mut walk = Vec::new();
        let mut readings = Vec::new();
        let mut phase = 0.0;
        for (number, draw) in draws.values(0..400).enumerate() {
            phase += f64::from(draw.re) * (2.0 * step_variance).sqrt();
            let radians = phase + f64::from(draw.im) * (2.0 * READING_VARIANCE).sqrt();
            walk.push(phase);
            readings.push(Reading { time: number as f64, radians, variance: READING_VARIANCE });
        }
        let mut tracker = PhaseTracker::default();
        tracker.smooth(&readings);
        (tracker, walk)
    }

    /// With steps of variance q and readings of variance r, the Wiener smoother's error is r q / √(q² + 4 q r).
    #[test]
    fn a_random_walk_is_followed_as_well_as_by_a_wiener_smoother() {
        for q in [1e-3, 1e-2, 5e-2] {
            let errors = (0..20).flat_map(|seed| {
                let (tracker, walk) = smoothed_walk(q, seed);
                walk.into_iter().enumerate().map(move |(time, phase)| tracker.radians_at(time as f64) - phase)
            });
            assert_ratio(
                mean_square(errors),
                READING_VARIANCE * q / (q * q + 4.0 * q * READING_VARIANCE).sqrt(),
                0.9..1.15,
            );
        }
    }

    #[test]
    fn a_steady_carrier_is_left_alone() {
        assert!((0..100).filter(|&seed| smoothed_walk(0.0, seed).0.is_steady()).count() >= 97);
    }
}
