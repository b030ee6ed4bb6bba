//! Works on a channel in the delay domain: its profile, the best place for the FFT window, and a fit of its strongest taps.
//!
//! Cutting an inverse FFT short would leave a floor at the band's edges, since the guard band is not measured. So the
//! taps are fitted to the measured subcarriers by least squares, with conjugate gradients.

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex32;

use crate::dsp::aligned::Aligned;
use crate::dsp::lanes::*;
use crate::dsp::level::noise_threshold;
use crate::dsp::matrices::Matrices;
use crate::dsp::mixer::phasor;
use crate::dsp::transform::Transform;
use crate::frame::ofdm::Carriers;

/// The probability that noise passes for a tap.
const FALSE_TAP: f64 = 3e-3;
/// A path between two taps needs its neighbours too. Their power falls by this factor from each to the next.
const SKIRT: f32 = 0.35;
/// A fit ends once a step gains less than this share of the noise, or after so many steps.
const CONVERGED: f32 = 0.02;
const MOST_STEPS: usize = 16;
/// In a mask, this keeps both parts of a value.
const KEEP: Complex32 = Complex32::new(1.0, 1.0);

pub struct DelayDomain {
    transform: Transform,
    /// The FFT bin of each data subcarrier, and its weight in the profile's window.
    bins: Vec<usize>,
    weights: Vec<f32>,
    /// The power of each delay, summed over entries, less the noise. It is zero where noise explains it.
    profile: Vec<f32>,
    /// The delays that are fitted, strongest first.
    pub support: Vec<usize>,
    work: Aligned<Complex32>,
    /// Masks of the measured subcarriers and of the fitted delays.
    is_measured: Aligned<Complex32>,
    is_fitted: Aligned<Complex32>,
    /// A fit's residual at each subcarrier, and its taps and its search direction at each delay.
    vectors: [Aligned<Complex32>; 3],
}

impl DelayDomain {
    pub fn new(carriers: &Carriers) -> Self {
        let edge = f64::from(carriers.data[carriers.data.len() - 1] + 1);
        let window = Vec::from_iter(carriers.data.iter().map(|&k| phasor(f64::from(k) / (4.0 * edge)).re));
        let total: f32 = window.iter().sum();
        let mut is_measured = Aligned::zeros(carriers.size);
        carriers.data.iter().for_each(|&subcarrier| is_measured[carriers.bin(subcarrier)] = KEEP);
        Self {
            transform: Transform::new(carriers.size),
            bins: carriers.data.iter().map(|&subcarrier| carriers.bin(subcarrier)).collect(),
            weights: window.iter().map(|weight| weight / total).collect(),
            profile: vec![0.0; carriers.size],
            support: Vec::new(),
            work: Aligned::zeros(carriers.size),
            is_measured,
            is_fitted: Aligned::zeros(carriers.size),
            vectors: std::array::from_fn(|_| Aligned::zeros(carriers.size)),
        }
    }

    /// Measures the profile of a channel whose entries have this much noise, and chooses the delays to fit.
    pub fn measure(&mut self, channel: &Matrices, noise: f32) {
        let entries = channel.rows() * channel.columns();
        let size = self.work.len();
        self.profile.fill(0.0);
        for entry in 0..entries {
            self.work.fill(Complex32::ZERO);
            for ((value, &bin), weight) in across(channel, entry).zip(&self.bins).zip(&self.weights) {
                self.work[bin] = value * weight;
            }
            self.fill_holes();
            self.transform.inverse(&mut self.work);
            self.profile.iter_mut().zip(self.work.iter()).for_each(|(power, tap)| *power += tap.norm_sqr());
        }
        let floor = noise * self.weights.iter().map(|weight| weight * weight).sum::<f32>() * size as f32
            / self.bins.len() as f32;
        let threshold = floor * noise_threshold(entries, FALSE_TAP);
        self.profile
            .iter_mut()
            .for_each(|power| *power = if *power > threshold { *power - floor * entries as f32 } else { 0.0 });
        let mut spread = self.profile.clone();
        let mut skirts = [0.0; 2];
        for n in 0..2 * size {
            for (skirt, delay) in skirts.iter_mut().zip([n & (size - 1), !n & (size - 1)]) {
                *skirt = self.profile[delay].max(SKIRT * *skirt + f32::EPSILON * floor);
                spread[delay] = spread[delay].max(*skirt);
            }
        }
        self.support.clear();
        self.support.extend((0..size).filter(|&delay| spread[delay] > floor * entries as f32));
        self.support.sort_unstable_by(|&a, &b| spread[b].total_cmp(&spread[a]));
    }

    /// The pilots and the centre leave single holes, which would echo every path across the profile.
    fn fill_holes(&mut self) {
        let size = self.work.len();
        let neighbours = self.bins.windows(2).filter(|pair| pair[1] == (pair[0] + 1) & (size - 1));
        let turn: Complex32 = neighbours.map(|pair| self.work[pair[1]] * self.work[pair[0]].conj()).sum();
        let turn = Complex32::cis(turn.arg());
        for pair in self.bins.windows(2).filter(|pair| pair[1] == (pair[0] + 2) & (size - 1)) {
            self.work[(pair[0] + 1) & (size - 1)] =
                (self.work[pair[0]] * turn + self.work[pair[1]] * turn.conj()) / 2.0;
        }
    }

    /// The share of the noise that a fit keeps.
    pub fn noise_share(&self) -> f32 {
        (self.support.len().max(1) as f32 / self.work.len() as f32).min(1.0)
    }

    /// Each delay that holds power, counted from `centre` within half a symbol either way, with that power.
    fn paths(&self, centre: i64) -> impl Iterator<Item = (i64, f32)> + Clone {
        let size = self.profile.len() as i64;
        let paths = (0..size).zip(self.profile.iter().copied()).filter(|&(_, power)| power > 0.0);
        paths.map(move |(delay, power)| ((delay - centre + size / 2).rem_euclid(size) - size / 2 + centre, power))
    }

    /// How much later the window should be, so that the paths lie within the prefix with the best margins.
    pub fn best_step(&self, cp_samples: usize) -> i64 {
        let cp = cp_samples as i64;
        let softness = (cp_samples as f32 / 16.0).max(1.0);
        let strongest = self.paths(cp / 2).map(|(_, power)| power).fold(0.0, f32::max);
        // The weakest taps are mostly the side lobes of the strongest.
        let paths = Vec::from_iter(self.paths(cp / 2).filter(|&(_, power)| power > 2e-3 * strongest));
        let harm =
            |margin: i64| (-margin as f32).max(0.0) + softness / (1.0 + (margin.max(0) as f32 / softness)).powi(3);
        let cost = |step: i64| {
            paths.iter().map(|&(delay, power)| power * (harm(delay - step) + harm(cp - delay + step))).sum::<f32>()
        };
        let steps = (-cp..=cp).step_by(softness as usize).filter(|_| strongest > 0.0);
        steps.map(|step| (cost(step), step)).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, step)| step)
    }

    /// The share of the power that paths beyond the prefix turn into interference.
    pub fn beyond_prefix(&self, cp_samples: usize) -> f64 {
        // The profile's window widens each path by this much.
        const WIDTH: i64 = 2;
        let cp = cp_samples as i64;
        let paths = self.paths(cp_samples as i64 / 2);
        let strongest = paths.clone().map(|(_, power)| power).fold(0.0, f32::max);
        let excess = paths
            .clone()
            .filter(|&(_, power)| power > 0.02 * strongest)
            .map(|(delay, power)| power * (-WIDTH - delay).max(delay - cp - WIDTH).max(0) as f32);
        f64::from(2.0 * excess.sum::<f32>() / paths.map(|(_, power)| power).sum::<f32>().max(f32::MIN_POSITIVE))
            / self.profile.len() as f64
    }

    /// Fits the taps of `support` to one entry of a channel that has this much noise, and returns them.
    pub fn fit(&mut self, channel: &Matrices, entry: usize, noise: f32) -> impl Iterator<Item = Complex32> {
        let [residual, taps, direction] = &mut self.vectors;
        [&mut *residual, taps, direction].into_iter().for_each(|values| values.fill(Complex32::ZERO));
        self.bins.iter().zip(across(channel, entry)).for_each(|(&bin, value)| residual[bin] = value);
        self.is_fitted.fill(Complex32::ZERO);
        self.support.iter().for_each(|&delay| self.is_fitted[delay] = KEEP);
        let mut last_energy = f32::INFINITY;
        for _ in 0..MOST_STEPS {
            self.work.copy_from_slice(residual);
            self.transform.inverse(&mut self.work);
            let gradient_energy = mask(&mut self.work, &self.is_fitted);
            combine(direction, gradient_energy / std::mem::replace(&mut last_energy, gradient_energy), &self.work, 1.0);
            self.work.copy_from_slice(direction);
            self.transform.forward(&mut self.work);
            let step = gradient_energy / mask(&mut self.work, &self.is_measured);
            if !step.is_normal() {
                break;
            }
            combine(taps, 1.0, direction, step);
            combine(residual, 1.0, &self.work, -step);
            if step * gradient_energy < CONVERGED * noise * self.support.len() as f32 {
                break;
            }
        }
        self.support.iter().map(|&delay| taps[delay])
    }

    /// Writes the channel as the taps of `support` fit it.
    pub fn smooth(&mut self, channel: &Matrices, noise: f32, smoothed: &mut Matrices) {
        smoothed.entries_mut().copy_from_slice(channel.entries());
        for entry in 0..channel.rows() * channel.columns() {
            drop(self.fit(channel, entry, noise));
            for (group, bins) in self.bins.chunks_exact(LANES).enumerate() {
                let values: &mut Lanes = &mut smoothed.item_mut(group)[entry];
                bins.iter()
                    .enumerate()
                    .for_each(|(lane, &bin)| values.set_lane(lane, values.lane(lane) - self.vectors[0][bin]));
            }
        }
    }
}

/// Zeroes the values whose place in `kept` is not [`KEEP`], and returns the energy of the rest.
fn mask(values: &mut [Complex32], kept: &[Complex32]) -> f32 {
    let (values, kept): (&mut [[f32; LANES]], &[[f32; LANES]]) = (cast_slice_mut(values), cast_slice(kept));
    vectorized!(simd => {
        let mut energy = Real::splat(simd, 0.0);
        for (values, kept) in values.iter_mut().zip(kept) {
            let value = load(simd, values) * load(simd, kept);
            energy = value.mul_add(value, energy);
            store(value, values);
        }
        energy.reduce_sum()
    })
}

/// `sum = sum · sum_weight + other · other_weight`
fn combine(sum: &mut [Complex32], sum_weight: f32, other: &[Complex32], other_weight: f32) {
    let (sum, other): (&mut [[f32; LANES]], &[[f32; LANES]]) = (cast_slice_mut(sum), cast_slice(other));
    vectorized!(simd => for (sum, other) in sum.iter_mut().zip(other) {
        store(load(simd, sum).mul_add(sum_weight, load(simd, other) * other_weight), sum);
    });
}

/// One entry of a channel, at each subcarrier in turn.
pub fn across(channel: &Matrices, entry: usize) -> impl Iterator<Item = Complex32> {
    (0..channel.items()).flat_map(move |group| {
        let Lanes { re, im } = &channel.item(group)[entry];
        re.iter().zip(im).map(|(&re, &im)| Complex32::new(re, im))
    })
}
