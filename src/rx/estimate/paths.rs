//! Fits a sparse multipath model to an impulse response, keeping only the paths that stand above the noise.
//!
//! Keeping every tap would double the noise. Fitting the known pulse at a few delays adds almost no noise on a nearly
//! flat channel, and only what is unavoidable on a frequency-selective one. The method is orthogonal least squares:
//! each step adds the delay that most reduces the residual, summed over all antennas.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::average::Spectrum;
use super::delay_profile::{DELAY_TAPS, EARLY_SYMBOLS};
use crate::dsp::aligned::Aligned;
use crate::dsp::fir::filter;
use crate::dsp::lanes::*;
use crate::dsp::level::{accumulate, noise_threshold};
use crate::dsp::pulse::Pulse;
use crate::dsp::signal::Signal;
use crate::dsp::transform::Transform;
use crate::frame::sequences::SOUNDING_PERIOD;

/// The number of candidate delays in each symbol. A path between two candidates is fitted by both.
const STEPS: usize = 8;
const GRID: usize = STEPS * SOUNDING_PERIOD;
/// The number of candidate delays. They span less than the sounding period, since paths at its two ends could cancel on
/// the sounding's spectral lines and be huge between them.
const DELAYS: usize = STEPS * DELAY_TAPS;
/// The most paths that are fitted. A bandwidth of 1.35 times the symbol rate resolves about 65 delays.
const MOST_PATHS: usize = 64;
/// The false-alarm probability at one delay. A missed path costs about as much as a false one here.
const FALSE_PATH: f64 = 5e-3;
/// The ridge regularisation. Without it, close delays take huge, cancelling gains to fit the pulse's truncation error.
const RIDGE: f32 = 3e-4;
/// Two limits that also avoid fitting the truncation error. The first penalises delays that the chosen paths almost
/// span, and the second rejects paths this far below the first path in power.
const LEAST_NOVELTY: f32 = 1e-2;
const LEAST_RELATIVE_POWER: f32 = 3e-5;

/// Estimates the delays and gains of the paths from one source to all antennas.
pub struct PathFinder {
    /// The raised-cosine pulse at each difference of delays, stored for two periods.
    overlap: Vec<f32>,
    fine: Transform,
    spectrum: Aligned<Complex32>,
    /// The detection threshold on a path's power, in units of one tap's noise.
    threshold: f32,
    /// For each antenna, the residual's correlation with the pulse at each delay.
    residuals: Vec<Signal>,
    /// For each delay, the fraction of its pulse that the chosen paths do not span, and the residual power there.
    novelty: Aligned<f32>,
    powers: Aligned<f32>,
    /// The correlation of each chosen path's orthogonalised pulse with the pulse at every delay.
    directions: Aligned<f32>,
    chosen: Vec<usize>,
    /// The gain of each path at each antenna.
    gains: Vec<Complex32>,
}

impl PathFinder {
    pub fn new(pulse: Pulse, antennas: usize) -> Self {
        // Summed over the spectrum's lines, the raised cosine is exactly periodic, as the response is.
        let power = |line: usize| pulse.spectrum(line as f64 / SOUNDING_PERIOD as f64).powi(2) / SOUNDING_PERIOD as f64;
        let powers = Vec::from_iter((0..SOUNDING_PERIOD).map(|line| power(line) * if line == 0 { 1.0 } else { 2.0 }));
        let cosines = Vec::from_iter((0..GRID).map(|step| (TAU * step as f64 / GRID as f64).cos()));
        let at = |step: usize| (0..).zip(&powers).map(|(line, power)| power * cosines[line * step % GRID]).sum::<f64>();
        Self {
            overlap: (0..GRID).map(|step| at(step) as f32).collect::<Vec<_>>().repeat(2),
            fine: Transform::new(GRID),
            spectrum: Aligned::zeros(GRID),
            threshold: noise_threshold(antennas, FALSE_PATH),
            residuals: vec![Signal::default(); antennas],
            novelty: Aligned::zeros(DELAYS),
            powers: Aligned::zeros(DELAYS),
            directions: Aligned::zeros(MOST_PATHS * DELAYS),
            chosen: Vec::new(),
            gains: Vec::new(),
        }
    }

    /// Each path's delay in symbols, and its gain at each antenna in units of the noise's amplitude.
    pub fn paths(&self) -> impl Iterator<Item = (f64, &[Complex32])> {
        let delay = |&step: &usize| step as f64 / STEPS as f64 - EARLY_SYMBOLS as f64;
        self.chosen.iter().map(delay).zip(self.gains.chunks_exact(self.residuals.len()))
    }

    /// Finds one source's paths from its spectrum at each antenna. `noise_share` is the fraction of the noise variance
    /// that remains after averaging.
    pub fn find(&mut self, spectra: &[Spectrum], noise_variance: f64, noise_share: f32) {
        for (antenna, spectrum) in spectra.iter().enumerate() {
            self.refine(spectrum, antenna, noise_variance.sqrt().recip() as f32);
        }
        self.novelty.fill(1.0 + RIDGE);
        self.chosen.clear();
        self.gains.clear();
        self.powers.fill(0.0);
        for residual in &mut self.residuals {
            take_away(residual, Complex32::ZERO, &self.novelty, &mut self.powers);
        }
        let mut least_power = self.threshold * noise_share / SOUNDING_PERIOD as f32;
        while let Some((step, power)) = self.best_step(least_power).filter(|_| self.chosen.len() < MOST_PATHS) {
            least_power = least_power.max(LEAST_RELATIVE_POWER * power);
            self.choose(step);
        }
        // The gains so far belong to the orthogonal directions; back substitution gives those of the paths.
        let antennas = self.residuals.len();
        for (path, direction) in self.directions.chunks_exact(DELAYS).enumerate().take(self.chosen.len()).rev() {
            for antenna in 0..antennas {
                let later = (path + 1..self.chosen.len())
                    .map(|later| self.gains[later * antennas + antenna] * direction[self.chosen[later]]);
                let rest = self.gains[path * antennas + antenna] - later.sum::<Complex32>();
                self.gains[path * antennas + antenna] = rest / direction[self.chosen[path]];
            }
        }
    }

    /// Interpolates the impulse response to the fine delay grid, exactly, by zero-padding its spectrum.
    fn refine(&mut self, spectrum: &Spectrum, antenna: usize, scale: f32) {
        let coarse = spectrum.map(|bin| bin * scale);
        self.spectrum.fill(Complex32::ZERO);
        self.spectrum[..SOUNDING_PERIOD].copy_from_slice(&coarse[..SOUNDING_PERIOD]);
        self.spectrum[GRID - SOUNDING_PERIOD..].copy_from_slice(&coarse[SOUNDING_PERIOD..]);
        self.fine.inverse(&mut self.spectrum);
        self.residuals[antenna].resize(0);
        self.residuals[antenna].extend(&self.spectrum[..DELAYS]);
    }

    /// Returns the delay that most reduces the residual, and the reduction, or `None` if none exceeds `least_power`.
    fn best_step(&self, least_power: f32) -> Option<(usize, f32)> {
        vectorized!(simd => {
            let mut best = Real::splat(simd, least_power);
            let mut best_step = Real::splat(simd, 0.0);
            let vectors = self.powers.chunks_exact(LANES).zip(self.novelty.chunks_exact(LANES));
            for (first, (power, novelty)) in (0u16..).step_by(LANES).zip(vectors) {
                let novelty = load(simd, novelty);
                let score = load(simd, power) / novelty.max(LEAST_NOVELTY);
                let wins = score.simd_gt(best) & novelty.simd_gt(RIDGE / 2.0);
                best = wins.select(score, best);
                best_step = wins.select(load(simd, &RAMP) + f32::from(first), best_step);
            }
            let highest = best.reduce_max();
            let step = best.simd_eq(highest).select(best_step, Real::splat(simd, DELAYS as f32)).reduce_min();
            (highest > least_power).then_some((step as usize, highest))
        })
    }

    fn choose(&mut self, step: usize) {
        let count = self.chosen.len();
        let inverse_norm = self.novelty[step].sqrt().recip();
        let (earlier, rest) = self.directions.split_at_mut(count * DELAYS);
        let direction = &mut rest[..DELAYS];
        let mut weights = [0.0; MOST_PATHS];
        weights
            .iter_mut()
            .zip(earlier.chunks_exact(DELAYS))
            .for_each(|(weight, other)| *weight = -other[step] * inverse_norm);
        if count == 0 {
            direction.fill(0.0)
        } else {
            filter(earlier, DELAYS, &weights[..count], count, direction)
        }
        accumulate(direction, &self.overlap[GRID - step..], inverse_norm);
        direction[step] += RIDGE * inverse_norm;
        vectorized!(_simd => self.novelty.iter_mut().zip(&*direction).for_each(|(novelty, along)| *novelty -= along * along));
        self.powers.fill(0.0);
        for residual in &mut self.residuals {
            let gain = residual.get(step) * inverse_norm;
            take_away(residual, gain, direction, &mut self.powers);
            self.gains.push(gain);
        }
        self.chosen.push(step);
    }
}

/// Subtracts `gain · direction` from a residual, and adds the power of what is left to `powers`.
fn take_away(residual: &mut Signal, gain: Complex32, direction: &[f32], powers: &mut [f32]) {
    let others = direction.chunks_exact(LANES).zip(powers.chunks_exact_mut(LANES));
    vectorized!(simd => for ((re, im), (direction, power)) in residual.vectors_mut(0..DELAYS).zip(others) {
        let left = Cx::splat(simd, -gain).scale_add(load(simd, direction), Cx::load(simd, re, im));
        left.store(re, im);
        store(load(simd, power) + left.norm_sqr(), power);
    });
}
