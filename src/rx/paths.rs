//! Explains an impulse response by as few paths as stand above the noise.
//!
//! Keeping every tap would double the noise. Fitting the known pulse at a few delays adds almost none
//! on a channel that is nearly flat, and no more than it must on one that is not. The method is
//! orthogonal least squares: each step adds the delay that best explains what is left, at all antennas.

use std::f64::consts::PI;

use num_complex::Complex32;

use super::echoes::{EARLY_SYMBOLS, ECHO_TAPS};
use super::memory::Spectrum;
use super::search::threshold;
use crate::dsp::lanes::vectorized;
use crate::dsp::level::accumulate;
use crate::dsp::pulse::Pulse;
use crate::dsp::signal::Signal;
use crate::dsp::transform::Transform;
use crate::frame::sequences::SOUNDING_PERIOD;

/// Delays tried in each symbol. A path between two of them takes both.
const STEPS: usize = 8;
const GRID: usize = STEPS * SOUNDING_PERIOD;
/// Paths at the two ends of the whole period could cancel on the sounding's lines and be huge between them.
const DELAYS: usize = STEPS * ECHO_TAPS;
/// A band of 1.35 symbol rates resolves about 65 of the delays.
const MOST_PATHS: usize = 64;
/// The chance that noise passes for a path at one delay. A missed path costs about as much as a false one here.
const FALSE_PATH: f64 = 5e-3;
/// Ridge regression. Without it, close delays take huge, cancelling gains to fit the pulse's own truncation.
const RIDGE: f32 = 3e-4;
/// That truncation is also not worth chasing: by delays that the chosen ones almost span, or this far below the first path.
const LEAST_NOVELTY: f32 = 1e-2;
const LEAST_RELATIVE_POWER: f32 = 3e-5;

pub struct PathFinder {
    /// The raised cosine at each difference of delays, round the period twice.
    overlap: Vec<f32>,
    fine: Transform,
    spectrum: Vec<Complex32>,
    /// The least gain for which a path is kept, in units of a tap's noise.
    threshold: f32,
    /// For each antenna, what is left of its correlation with the pulse at each delay.
    residuals: Vec<Signal>,
    novelty: Vec<f32>,
    scores: Vec<f32>,
    /// Each chosen path's own direction, against every delay.
    directions: Vec<f32>,
    chosen: Vec<usize>,
    /// For each path and antenna.
    gains: Vec<Complex32>,
}

impl PathFinder {
    pub fn new(pulse: Pulse, antennas: usize) -> Self {
        // Summed over the spectrum's lines, the raised cosine is exactly periodic, as the response is.
        let lines =
            || (-(SOUNDING_PERIOD as i32)..SOUNDING_PERIOD as i32).map(|line| f64::from(line) / SOUNDING_PERIOD as f64);
        let at = |symbols: f64| {
            lines().map(|f| pulse.spectrum(f).powi(2) * (2.0 * PI * f * symbols).cos()).sum::<f64>()
                / SOUNDING_PERIOD as f64
        };
        Self {
            overlap: (0..GRID).map(|step| at(step as f64 / STEPS as f64) as f32).collect::<Vec<_>>().repeat(2),
            fine: Transform::new(GRID),
            spectrum: vec![Complex32::ZERO; GRID],
            threshold: threshold(antennas, FALSE_PATH),
            residuals: vec![Signal::default(); antennas],
            novelty: vec![0.0; DELAYS],
            scores: vec![0.0; DELAYS],
            directions: vec![0.0; MOST_PATHS * DELAYS],
            chosen: Vec::new(),
            gains: Vec::new(),
        }
    }

    /// Each path's delay in symbols, and its gain at each antenna in units of the noise's amplitude.
    pub fn paths(&self) -> impl Iterator<Item = (f64, &[Complex32])> {
        let delay = |&step: &usize| step as f64 / STEPS as f64 - EARLY_SYMBOLS as f64;
        self.chosen.iter().map(delay).zip(self.gains.chunks_exact(self.residuals.len()))
    }

    /// Finds one source's paths from its spectrum at each antenna, in which this share of the noise is left.
    pub fn find(&mut self, spectra: &[Spectrum], noise_variance: f64, noise_share: f32) {
        for (antenna, spectrum) in spectra.iter().enumerate() {
            self.refine(spectrum, antenna, noise_variance.sqrt().recip() as f32);
        }
        self.novelty.fill(1.0 + RIDGE);
        self.chosen.clear();
        self.gains.clear();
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

    /// Padding the spectrum gives every finer delay exactly.
    fn refine(&mut self, spectrum: &Spectrum, antenna: usize, scale: f32) {
        let coarse = spectrum.map(|bin| bin * scale);
        self.spectrum.fill(Complex32::ZERO);
        self.spectrum[..SOUNDING_PERIOD].copy_from_slice(&coarse[..SOUNDING_PERIOD]);
        self.spectrum[GRID - SOUNDING_PERIOD..].copy_from_slice(&coarse[SOUNDING_PERIOD..]);
        self.fine.inverse(&mut self.spectrum);
        self.residuals[antenna].resize(0);
        self.residuals[antenna].extend(&self.spectrum[..DELAYS]);
    }

    /// The delay that explains most of what is left, and how much, if that is enough.
    fn best_step(&mut self, least_power: f32) -> Option<(usize, f32)> {
        self.scores.fill(0.0);
        vectorized!(_simd => {
            for part in self.residuals.iter().flat_map(Signal::parts) {
                self.scores.iter_mut().zip(part).for_each(|(score, value)| *score += value * value);
            }
            for (score, &novelty) in self.scores.iter_mut().zip(&self.novelty) {
                *score = if novelty > RIDGE / 2.0 { *score / novelty.max(LEAST_NOVELTY) } else { 0.0 };
            }
        });
        let highest = crate::dsp::level::energy_and_peak(&self.scores).1;
        (highest > least_power).then(|| Some((self.scores.iter().position(|&score| score == highest)?, highest)))?
    }

    fn choose(&mut self, step: usize) {
        let (earlier, rest) = self.directions.split_at_mut(self.chosen.len() * DELAYS);
        let (direction, inverse_norm) = (&mut rest[..DELAYS], self.novelty[step].sqrt().recip());
        direction.fill(0.0);
        accumulate(direction, &self.overlap[GRID - step..], inverse_norm);
        direction[step] += RIDGE * inverse_norm;
        earlier.chunks_exact(DELAYS).for_each(|other| accumulate(direction, other, -other[step] * inverse_norm));
        self.novelty.iter_mut().zip(&*direction).for_each(|(novelty, along)| *novelty -= along * along);
        for residual in &mut self.residuals {
            let gain = residual.get(step) * inverse_norm;
            accumulate(&mut residual.re, direction, -gain.re);
            accumulate(&mut residual.im, direction, -gain.im);
            self.gains.push(gain);
        }
        self.chosen.push(step);
    }
}
