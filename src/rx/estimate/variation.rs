//! Sorts the change of the pilots' gains within a frame into a sudden step, phase noise and fading.
//!
//! Fading moves the gains alike in all directions. Phase noise only turns them all together. A step is one change that
//! is far larger than the others in the frame.

use num_complex::Complex64;

use crate::dsp::algebra::{dot, energy};
use crate::dsp::decibels;

/// The fewest blocks whose median change is not that of a step.
const LEAST_BLOCKS_FOR_STEP: usize = 7;
/// A step is this many times the median change. The second term allows for the scatter of a sum of few gains.
const STEP_OVER_MEDIAN: f64 = 8.0;
const STEP_OVER_MEDIAN_FOR_ONE_GAIN: f64 = 40.0;
/// Phase noise and slow fading scatter still more, so what they add to the median counts this many times.
const STEP_OVER_DRIFT: f64 = 120.0;
/// It is also this many times the noise of the blocks around it, which a burst of interference is not.
const STEP_OVER_NOISE: f64 = 10.0;
/// It changes at least this share of the power: 0.5 dB, or 3 degrees.
const LEAST_STEP: f64 = 0.003;
/// One factor explains a step if it leaves less than this share of it.
const UNEXPLAINED_SHARE: f64 = 0.2;
/// Fading counts from this many standard deviations above the noise, and is linear in time up to this share of the power.
const FADING_DEVIATIONS: f64 = 4.0;
const LINEAR_CHANGE: f64 = 0.25;

/// A sudden change of the channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// One antenna, or for `None` all of them, was multiplied by one factor.
    Gain { antenna: Option<usize>, gain_db: f64, degrees: f64 },
    /// Two antennas changed places.
    Swap(usize, usize),
    /// An antenna's channel changed in some other way.
    Channel { antenna: usize },
    /// The frames came later by so many samples.
    Timing { samples: f64 },
    /// Another transmission began within a frame.
    Splice,
}

impl Step {
    /// Describes the change between two sets of gains, each of which has a row for each antenna.
    pub fn between(before: &[Complex64], after: &[Complex64], antennas: usize) -> Self {
        let series = before.len() / antennas;
        let old = |antenna: usize| &before[antenna * series..][..series];
        let new = |antenna: usize| &after[antenna * series..][..series];
        let change = |antenna: usize| distance(old(antenna), new(antenna));
        let antenna = (0..antennas).max_by(|&a, &b| change(a).total_cmp(&change(b))).unwrap_or(0);
        let is_multiple = |old: &[Complex64], new: &[Complex64]| {
            energy(new) - dot(old, new).norm_sqr() / energy(old) < UNEXPLAINED_SHARE * change(antenna).min(energy(new))
        };
        if !is_multiple(old(antenna), new(antenna)) {
            let source = (0..antennas).find(|&other| is_multiple(old(other), new(antenna)));
            return source
                .map_or(Self::Channel { antenna }, |other| Self::Swap(other.min(antenna), other.max(antenna)));
        }
        let factor = dot(old(antenna), new(antenna)) / energy(old(antenna));
        let unexplained: f64 = before.iter().zip(after).map(|(old, new)| (new - old * factor).norm_sqr()).sum();
        let is_common = antennas > 1 && unexplained < UNEXPLAINED_SHARE * distance(before, after);
        Self::Gain {
            antenna: (!is_common).then_some(antenna),
            gain_db: decibels(factor.norm_sqr()),
            degrees: factor.arg().to_degrees(),
        }
    }
}

/// How the channel changed within one frame. After a step, the other measures are zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct Variation {
    pub step: Option<Step>,
    /// In a frame too short to show a step by itself: its whole change, as a step and as a share of the power.
    pub whole_change: Option<(Step, f64)>,
    /// The variance, in square radians, of the common phase's change from one block of pilots to the next.
    pub phase_change: f64,
    /// What noise and fading add to that variance, as the other directions of change show it.
    pub other_change: f64,
    /// The RMS relative change of the channel in one sample. It is zero unless it stands above the noise.
    pub fading_rate: f64,
}

/// The gains of several series of pilots, at evenly spaced times in a frame.
#[derive(Default)]
pub struct BlockGains {
    pub antennas: usize,
    /// How many of an antenna's series are sure to fade independently. On a flat channel, those of one port fade alike.
    pub independent_series: usize,
    pub spacing_samples: f64,
    /// For each block, a row for each antenna, with a gain for each series.
    pub gains: Vec<Complex64>,
    /// The noise variance of one gain in each block.
    pub noise: Vec<f64>,
}

impl BlockGains {
    pub fn variation(&self) -> Variation {
        if let step @ Some(_) = self.find_step() {
            return Variation { step, ..Variation::default() };
        }
        let near = self.change_over(1);
        if !near.power.is_normal() {
            return Variation::default();
        }
        let far_lag = (self.noise.len() / 3).max(1);
        let far_rate = self.fading_rate(far_lag);
        let is_linear = (far_rate * far_lag as f64 * self.spacing_samples).powi(2) < LINEAR_CHANGE;
        Variation {
            step: None,
            whole_change: self.whole_change(),
            phase_change: near.turning / near.power,
            other_change: (near.noise + near.fading) / near.power,
            fading_rate: if is_linear { far_rate } else { self.fading_rate(1).max(far_rate) },
        }
    }

    fn whole_change(&self) -> Option<(Step, f64)> {
        let blocks = Some(self.noise.len()).filter(|&blocks| blocks < LEAST_BLOCKS_FOR_STEP)?;
        let first = self.block(0);
        let last = self.block(blocks - 1);
        let noise = first.len() as f64 * (self.noise[0] + self.noise[blocks - 1]);
        let change = (distance(first, last) - STEP_OVER_NOISE * noise).max(0.0);
        Some((Step::between(first, last, self.antennas), change / energy(first).max(energy(last))))
    }

    fn block(&self, number: usize) -> &[Complex64] {
        let size = self.gains.len() / self.noise.len();
        &self.gains[number * size..][..size]
    }

    fn change_over(&self, lag: usize) -> Change {
        let other_dimensions = 2.0 * self.block(0).len() as f64 - 1.0;
        let mut change = Change::default();
        let mut other = 0.0;
        let mut rotation = Complex64::ZERO;
        for later in lag..self.noise.len() {
            let product = dot(self.block(later - lag), self.block(later));
            let both_energies = energy(self.block(later - lag)) + energy(self.block(later));
            let overlap = product.norm_sqr().sqrt();
            change.power += both_energies / 2.0;
            change.turning += 2.0 * overlap;
            rotation += product;
            other += both_energies - 2.0 * overlap;
            change.noise += (self.noise[later - lag] + self.noise[later]) / 2.0;
        }
        // A steady rotation is what is left of the CFO.
        change.turning -= 2.0 * rotation.norm();
        change.fading = (other - change.noise * other_dimensions).max(0.0) / (self.fading_dimensions() - 1.0);
        change
    }

    fn fading_dimensions(&self) -> f64 {
        (2 * self.antennas * self.independent_series) as f64
    }

    fn fading_rate(&self, lag: usize) -> f64 {
        let Change { power, fading, noise, .. } = self.change_over(lag);
        let noise_dimensions = 2.0 * self.block(0).len() as f64 - 1.0;
        let readings = (self.noise.len() - lag) as f64 * noise_dimensions / 2.0;
        if fading * (self.fading_dimensions() - 1.0) <= noise * noise_dimensions * FADING_DEVIATIONS / readings.sqrt() {
            return 0.0;
        }
        (self.fading_dimensions() * fading / power).sqrt() / (lag as f64 * self.spacing_samples)
    }

    /// Compares blocks that are two apart, since a step within a block spoils that one.
    fn find_step(&self) -> Option<Step> {
        let blocks = self.noise.len();
        if blocks < LEAST_BLOCKS_FOR_STEP {
            return None;
        }
        let series = self.block(0).len() / self.antennas;
        let over_median = STEP_OVER_MEDIAN + STEP_OVER_MEDIAN_FOR_ONE_GAIN / self.independent_series as f64;
        let usual_noise = 2.0 * series as f64 * self.noise.iter().sum::<f64>() / blocks as f64;
        // A step in phase misleads the CFO estimate, which leaves a steady rotation in the rest of the frame.
        let mut turns =
            Vec::from_iter((0..blocks - 2).map(|first| dot(self.block(first), self.block(first + 2)).arg()));
        let rotation = Complex64::cis(*turns.select_nth_unstable_by((blocks - 2) / 2, f64::total_cmp).1);
        let first = (0..self.antennas).find_map(|antenna| {
            let row = |block: usize| &self.block(block)[antenna * series..][..series];
            let change = |first: usize| {
                row(first).iter().zip(row(first + 2)).map(|(old, new)| (new - old * rotation).norm_sqr()).sum::<f64>()
            };
            let mut changes = Vec::from_iter((0..blocks - 2).map(change));
            let (first, largest) = changes.iter().copied().enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
            let median = *changes.select_nth_unstable_by((blocks - 2) / 2, f64::total_cmp).1;
            let noise = series as f64 * (self.noise[first] + self.noise[first + 2]);
            let drift = (median - usual_noise).max(0.0);
            let least = (over_median * median + STEP_OVER_DRIFT * drift)
                .max(STEP_OVER_NOISE * noise)
                .max(LEAST_STEP * energy(row(first)));
            (largest > least).then_some(first)
        })?;
        let after = Vec::from_iter(self.block(first + 2).iter().map(|gain| gain * rotation.conj()));
        Some(Step::between(self.block(first), &after, self.antennas))
    }
}

/// Sums over pairs of blocks. The changes and the noise are those of one real dimension.
#[derive(Default)]
struct Change {
    power: f64,
    turning: f64,
    fading: f64,
    noise: f64,
}

fn distance(a: &[Complex64], b: &[Complex64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).norm_sqr()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::noise::Noise;
    use crate::dsp::signal::widen;
    use crate::rx::testing::{assert_ratio, mean};

    const CHANNEL: [Complex64; 4] = [Complex64::ONE, Complex64::I, Complex64::new(-0.6, 0.8), Complex64::new(0.0, 0.7)];

    /// The variation of a 2×2 channel, given each of its entries in each of 25 blocks.
    fn variation(seed: u64, gain: impl Fn(usize, usize) -> Complex64) -> Variation {
        let errors = Noise::new(seed).signal(100);
        let gains = (0..100).map(|at| gain(at / 4, at % 4) + widen(errors.get(at)) * 0.01).collect();
        BlockGains { antennas: 2, independent_series: 2, spacing_samples: 500.0, gains, noise: vec![1e-4; 25] }
            .variation()
    }

    #[test]
    fn a_step_is_given_with_its_size_and_antenna() {
        let factor = Complex64::from_polar(0.5, 1.0);
        for (entries, expected) in [(2..4, Some(1)), (0..4, None)] {
            let scale = |block, entry| if block > 9 && entries.contains(&entry) { factor } else { Complex64::ONE };
            let step = variation(1, |block, entry| CHANNEL[entry] * scale(block, entry)).step;
            let Some(Step::Gain { antenna, gain_db, degrees }) = step else { panic!("{step:?}") };
            assert!(antenna == expected && (gain_db + 6.02).abs() < 0.5 && (degrees - 57.3).abs() < 4.0, "{step:?}");
        }
        let swapped = variation(1, |block, entry| CHANNEL[if block > 20 { entry ^ 2 } else { entry }]);
        assert_eq!(swapped.step, Some(Step::Swap(0, 1)));
    }

    #[test]
    fn a_moving_channel_gives_its_rate_and_no_step() {
        // Each entry turns at 0.02 radians a block, and their power-weighted mean rotation is near zero.
        let turn = |block: usize, entry: usize| Complex64::cis(block as f64 * [0.02, -0.02, -0.02, 0.02][entry]);
        let variations =
            Vec::from_iter((0..100).map(|seed| variation(seed, |block, entry| CHANNEL[entry] * turn(block, entry))));
        assert!(variations.iter().all(|variation| variation.step.is_none()));
        assert_ratio(mean(variations.iter().map(|variation| variation.fading_rate)), 0.02 / 500.0, 0.9..1.15);
    }

    #[test]
    fn phase_noise_gives_its_variance_and_no_fading() {
        let variations = Vec::from_iter((0..100).map(|seed| {
            let phases = Noise::new(!seed).signal(25);
            variation(seed, |block, entry| CHANNEL[entry] * Complex64::cis(0.1 * f64::from(phases.get(block).re)))
        }));
        // Each phase has a variance of 0.1² / 2, and a change is the difference of two.
        assert_ratio(
            mean(variations.iter().map(|variation| variation.phase_change - variation.other_change)),
            0.01,
            0.9..1.1,
        );
        assert!(variations.iter().filter(|variation| variation.fading_rate > 0.0).count() <= 3);
    }
}
