//! Refines the CFO estimate from the phase rotation of each source's pilot estimates across the frame.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::pilots::{Cell, PilotEstimates, Prior};
use crate::dsp::lanes::*;
use crate::dsp::signal::{Signal, widen};

/// The span of the first pass, over which the preamble's CFO estimate keeps the phase within a fraction of a radian.
/// Each pass makes the estimate good over a span at least four times as long.
const FIRST_SPAN_SYMBOLS: f64 = 1024.0;
const SPAN_GROWTH: f64 = 4.0;
/// The last pass is left out if the one before turned the frame's end by less than this, and so was all but exact.
const SETTLED_RADIANS: f64 = 0.05;

/// One source's cells within one span. Each group has its own unknown gain, so only rotation within it counts.
struct Group {
    /// The group's range within [`FrequencyFit::order`].
    members: Range<usize>,
    inverse_symbols: f64,
    /// The sum over its symbols of their squared distance from the mean time.
    spread: f64,
}

/// Estimates the residual CFO by Newton steps on the likelihood, over spans of increasing length.
pub struct FrequencyFit {
    /// The cell numbers, sorted by source.
    order: Vec<usize>,
    /// The groups for each pass.
    passes: Vec<Vec<Group>>,
    /// For each cell in that order, its time and the phasor that undoes the frequency found so far.
    times: Vec<[f32; LANES]>,
    phasors: Signal,
    /// For each antenna and cell, both parts of the gain times its symbols, and the same times its time.
    terms: Vec<[f32; 4]>,
    /// For each antenna, the slope and curvature of the likelihood against frequency.
    evidence: Vec<(f64, f64)>,
}

impl FrequencyFit {
    pub fn new(cells: &[Cell], antennas: usize) -> Self {
        let mut order = Vec::from_iter(0..cells.len());
        order.sort_by_key(|&cell| cells[cell].source);
        // One more Newton step follows the first that spans the whole frame.
        let longest = (cells[cells.len() - 1].time - cells[0].time) * SPAN_GROWTH;
        let spans =
            std::iter::successors(Some(FIRST_SPAN_SYMBOLS), |&span| (span <= longest).then_some(span * SPAN_GROWTH));
        let mut times = vec![[0.0; LANES]; cells.len().div_ceil(LANES)];
        times.as_flattened_mut().iter_mut().zip(&order).for_each(|(time, &cell)| *time = cells[cell].time as f32);
        Self {
            passes: spans.map(|span| groups(cells, &order, span)).collect(),
            phasors: Signal::zeros(times.len() * LANES),
            terms: Vec::new(),
            evidence: vec![(0.0, 0.0); antennas],
            order,
            times,
        }
    }

    /// Estimates the residual CFO, removes it from the pilot estimates, and returns it in radians a symbol.
    pub fn remove(&mut self, cells: &mut PilotEstimates, prior: &Prior) -> f64 {
        let prior_weight = cells.noise_variance() / (2.0 * prior.frequency_variance);
        self.terms.clear();
        for antenna in 0..cells.antennas {
            self.terms.extend(self.order.iter().map(|&cell| {
                let Cell { time, symbols, .. } = cells.cells[cell];
                let gain = cells.gains[cell * cells.antennas + antenna] * symbols;
                [gain.re, gain.im, gain.re * time, gain.im * time].map(|term| term as f32)
            }));
        }
        let mut frequency = 0.0;
        for pass in 0..self.passes.len() {
            self.set_phasors(frequency);
            self.weigh(pass);
            let (slope, curvature) =
                self.evidence.iter().fold((0.0, 0.0), |(a, b), (slope, curvature)| (a + slope, b + curvature));
            let step = (slope - prior_weight * frequency) / (curvature + prior_weight);
            frequency += step;
            if pass + 2 == self.passes.len() && (step * cells.cells[self.order.len() - 1].time).abs() < SETTLED_RADIANS
            {
                self.evidence.iter_mut().for_each(|(slope, curvature)| *slope -= *curvature * step);
                break;
            }
        }
        self.set_phasors(frequency);
        for (&cell, phasor) in self.order.iter().zip(self.phasors.values(0..self.order.len())) {
            cells.gains[cell * cells.antennas..][..cells.antennas].iter_mut().for_each(|gain| *gain *= widen(phasor));
        }
        frequency
    }

    /// The difference between one antenna's CFO and the common CFO, in radians a symbol.
    pub fn departure(&self, antenna: usize) -> f64 {
        let (slope, curvature) = self.evidence[antenna];
        if curvature > 0.0 { slope / curvature } else { 0.0 }
    }

    fn set_phasors(&mut self, radians_per_symbol: f64) {
        let turns_per_symbol = (-radians_per_symbol / TAU) as f32;
        let len = self.phasors.len();
        vectorized!(simd => for ((re, im), times) in self.phasors.vectors_mut(0..len).zip(&self.times) {
            Cx::from_turns(load(simd, times) * turns_per_symbol).store(re, im);
        });
    }

    fn weigh(&mut self, pass: usize) {
        for (terms, evidence) in self.terms.chunks_exact(self.order.len()).zip(&mut self.evidence) {
            let mut slope = 0.0;
            let mut curvature = 0.0;
            for Group { members, inverse_symbols, spread } in &self.passes[pass] {
                let mut by_cos = [0.0; 4];
                let mut by_sin = [0.0; 4];
                for (terms, phasor) in terms[members.clone()].iter().zip(self.phasors.values(members.clone())) {
                    by_cos = std::array::from_fn(|n| by_cos[n] + terms[n] * phasor.re);
                    by_sin = std::array::from_fn(|n| by_sin[n] + terms[n] * phasor.im);
                }
                // The moment may be taken about any time, since a change of that adds nothing to the slope.
                let [sum, moment] =
                    [0, 2].map(|n| widen(Complex32::new(by_cos[n] - by_sin[n + 1], by_cos[n + 1] + by_sin[n])));
                let mean = sum * inverse_symbols;
                slope += (moment * mean.conj()).im;
                curvature += mean.norm_sqr() * spread;
            }
            *evidence = (slope, curvature);
        }
    }
}

fn groups(cells: &[Cell], order: &[usize], span_symbols: f64) -> Vec<Group> {
    let place = |&cell: &usize| (cells[cell].source, ((cells[cell].time - cells[0].time) / span_symbols) as usize);
    let mut end = 0;
    let group = |members: &[usize]| {
        let total = |term: &dyn Fn(f64) -> f64| {
            members.iter().map(|&cell| cells[cell].symbols * term(cells[cell].time)).sum::<f64>()
        };
        let symbols = total(&|_| 1.0);
        let mean_time = total(&|time| time) / symbols;
        end += members.len();
        Group {
            members: end - members.len()..end,
            inverse_symbols: symbols.recip(),
            spread: total(&|time| (time - mean_time).powi(2)),
        }
    };
    order.chunk_by(|a, b| place(a) == place(b)).map(group).collect()
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::dsp::mixer::Tone;
    use crate::dsp::noise::Noise;
    use crate::rx::estimate::pilots::Timing;
    use crate::rx::estimate::pilots::testing::noisy_estimates;
    use crate::rx::testing::{assert_ratio, mean, mean_square};

    /// For a tone of unit amplitude, the bound is σ² / (2 Σ (t − t̄)²).
    #[test]
    fn the_estimate_meets_its_cramer_rao_bound() {
        let mut noise = Noise::new(1);
        for (frequency, noise_variance) in [(0.0, 1.0), (9e-4, 0.3), (-5e-4, 1e-3)] {
            let tone = |time: f64| Complex64::cis(frequency * time + 1.0);
            let cells = noisy_estimates(tone, noise_variance, &mut noise).cells;
            let prior = Prior {
                timing: Timing::default(),
                late_variance: 0.0,
                carrier: Tone::default(),
                frequency_variance: 1e-6,
                noise_variance,
            };
            let mut fit = FrequencyFit::new(&cells, 1);
            let errors = (0..500)
                .map(|_| fit.remove(&mut noisy_estimates(tone, noise_variance, &mut noise), &prior) - frequency);
            let middle = mean(cells.iter().map(|cell| cell.time));
            let spread: f64 = cells.iter().map(|cell| cell.symbols * (cell.time - middle).powi(2)).sum();
            assert_ratio(mean_square(errors), noise_variance / (2.0 * spread), 0.8..1.25);
        }
    }
}
