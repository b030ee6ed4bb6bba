//! Estimates the channel at a frame's reference symbols, and recovers the symbol timing from them.
//!
//! A cell is a run of reference symbols p from one stream or port. Its samples should be y = z·p + leak, with gain z. A
//! timing error puts the residual e along the time derivative (slope) y′, and the Gauss-Newton step is −Re⟨e, y′⟩ /
//! |y′|². This needs no carrier phase or channel estimate, and adjacent payload does not disturb it.

use num_complex::Complex64;

use super::energy::BlockEnergy;
use super::reference::{Fit, ReferenceSymbols};
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::mixer::Tone;
use crate::dsp::pulse::Pulse;
use crate::dsp::signal::{Signal, widen};
use crate::frame::layout::{ReferenceBlock, Source};
use crate::rx::acquired::Window;
use crate::rx::format::MAX_CLOCK_OFFSET;

/// The prior standard deviation of the sample clock offset.
const CLOCK_OFFSET_DEVIATION: f64 = 100e-6;
/// The largest timing correction in one step. Beyond it, the linear approximation fails.
const LARGEST_STEP_SYMBOLS: f64 = 0.3;

/// The expected delay skew between ports. Because of it, sounding affects the timing only where the pilots are poor.
const SKEW_DEVIATION_SYMBOLS: f64 = 0.2;

/// The symbol timing: symbol n arrives `late + drift · (n − anchor)` symbols after its nominal time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    pub anchor: f64,
    pub late: f64,
    pub drift: f64,
}

impl Timing {
    pub fn late_at(&self, symbol: f64) -> f64 {
        self.late + self.drift * (symbol - self.anchor)
    }

    /// The sample time for the first of `count` symbols that are filtered with one delay.
    pub fn sample_time(&self, start: usize, count: usize, samples_per_symbol: usize) -> f64 {
        (start as f64 + self.late_at(start as f64 + (count - 1) as f64 / 2.0)) * samples_per_symbol as f64
    }
}

/// The estimates of timing, carrier and noise that are available before the reference symbols are read.
#[derive(Clone, Copy)]
pub struct Prior {
    pub timing: Timing,
    pub late_variance: f64,
    pub carrier: Tone,
    /// The variance of the CFO estimate, with frequency in radians a symbol.
    pub frequency_variance: f64,
    pub noise_variance: f64,
}

/// A run of reference symbols from one stream or port, which gives one pilot estimate at each antenna.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub source: Source,
    pub block: usize,
    /// The time of the cell's centre, in symbols.
    pub time: f64,
    pub symbols: f64,
}

/// A frame's pilot estimates: the least-squares channel gain of every cell at every antenna.
pub struct PilotEstimates {
    pub cells: Vec<Cell>,
    pub antennas: usize,
    /// For each cell, a gain for each antenna.
    pub gains: Vec<Complex64>,
    /// The noise variance at each antenna.
    pub noise_variances: Vec<f64>,
    pub timing: Timing,
    pub block_times: Vec<f64>,
    /// Each block's energies at the timing with which it was sampled, so that bad later blocks cannot corrupt them.
    pub energies: Vec<BlockEnergy>,
    gain_slopes: Vec<Complex64>,
    first_cells: Vec<usize>,
    references: Vec<ReferenceSymbols>,
    fits: Vec<Fit>,
    sampled_late: Vec<f64>,
    values: Signal,
    slopes: Signal,
}

impl PilotEstimates {
    pub fn new(blocks: &[ReferenceBlock], antennas: usize) -> Self {
        let middle = |start: usize, len: usize| start as f64 + (len - 1) as f64 / 2.0;
        let mut cells = Vec::new();
        let mut first_cells = Vec::new();
        for (number, block) in blocks.iter().enumerate() {
            first_cells.push(cells.len());
            cells.extend(block.cells().map(|(source, place)| Cell {
                source,
                block: number,
                time: middle(block.start + place.start, place.len()),
                symbols: place.len() as f64,
            }));
        }
        let gains = vec![Complex64::ZERO; cells.len() * antennas];
        Self {
            antennas,
            gain_slopes: gains.clone(),
            references: blocks.iter().map(ReferenceSymbols::new).collect(),
            noise_variances: vec![0.0; antennas],
            timing: Timing::default(),
            block_times: blocks.iter().map(|block| middle(block.start, block.symbols.len())).collect(),
            energies: vec![BlockEnergy::default(); blocks.len()],
            fits: vec![Fit::default(); blocks.len() * antennas],
            sampled_late: vec![0.0; blocks.len()],
            values: Signal::default(),
            slopes: Signal::default(),
            cells,
            gains,
            first_cells,
        }
    }

    /// Each cell with its gains.
    pub fn iter(&self) -> impl Iterator<Item = (&Cell, &[Complex64])> {
        self.cells.iter().zip(self.gains.chunks_exact(self.antennas))
    }

    pub fn noise_variance(&self) -> f64 {
        (self.noise_variances.iter().sum::<f64>() / self.antennas as f64).max(f64::MIN_POSITIVE)
    }

    /// The carrier leak in one block at one antenna: the part of the mean that the reference symbols do not explain.
    pub fn leak(&self, block: usize, antenna: usize) -> Complex64 {
        self.fits[block * self.antennas + antenna].leak
    }

    /// Reads the blocks outwards from the prior's anchor. The first `pilot_blocks` of them are pilots.
    pub fn measure(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        blocks: &[ReferenceBlock],
        pilot_blocks: usize,
        prior: &Prior,
    ) {
        let pulse: Pulse = filter.pulse();
        let mut clock = ClockFilter::new(prior);
        let backwards = prior.timing.anchor > self.block_times[0];
        for step in 0..blocks.len() {
            let number = if backwards { blocks.len() - 1 - step } else { step };
            let block = &blocks[number];
            let time = self.block_times[number];
            let start = clock.timing.sample_time(block.start, block.symbols.len(), pulse.samples_per_symbol);
            self.sampled_late[number] = clock.timing.late_at(time);
            let mut along = 0.0;
            let mut slope_energy = 0.0;
            let mut gain_power = 0.0;
            let mut residual = 0.0;
            for antenna in 0..self.antennas {
                window.load(filter, antenna, start, block.symbols.len(), prior.carrier);
                filter.symbols(&mut self.values, 0);
                filter.slopes(&mut self.slopes);
                let fit = self.references[number].fit(&mut self.values, &mut self.slopes, |cell, [gain, slope]| {
                    let at = (self.first_cells[number] + cell) * self.antennas + antenna;
                    self.gains[at] = widen(gain);
                    self.gain_slopes[at] = widen(slope);
                    gain_power += widen(gain).norm_sqr();
                });
                self.fits[number * self.antennas + antenna] = fit;
                along += fit.error_along_slope;
                slope_energy += fit.slope_energy;
                residual += fit.error_energy;
            }
            self.energies[number] = BlockEnergy {
                known: gain_power * block.cell_symbols as f64,
                known_dimensions: (block.symbols.len() / block.cell_symbols * self.antennas) as f64,
                residual,
                residual_dimensions: (self.references[number].freedom() * self.antennas) as f64,
            };
            // Noise adds to the slope's energy without adding information, and would shorten each step.
            let noise = prior.noise_variance
                * pulse.slope_noise_gain()
                * (self.references[number].freedom() * self.antennas) as f64;
            let curvature = slope_energy - noise;
            if curvature > 0.0 {
                let skew = if pilot_blocks > 0 && number >= pilot_blocks { SKEW_DEVIATION_SYMBOLS } else { 0.0 };
                let variance = prior.noise_variance * slope_energy / (2.0 * curvature * curvature) + skew * skew;
                clock.update(time, (-along / curvature).clamp(-LARGEST_STEP_SYMBOLS, LARGEST_STEP_SYMBOLS), variance);
            }
        }
        self.timing = clock.timing;
        self.move_to_final_timing();
    }

    /// The share of the signal's power that the linear correction to the final timing leaves as an error.
    ///
    /// For a correction of δ symbols, that error is the next term of the series: δ² / 2 times the second derivative.
    pub fn correction_error(&self) -> f64 {
        // The mean power of a matched filter's second derivative, for a signal of unit power.
        const CURVATURE_POWER: f64 = 25.0;
        let corrections =
            self.block_times.iter().zip(&self.sampled_late).map(|(&time, late)| self.timing.late_at(time) - late);
        corrections.map(|symbols| symbols.powi(4) / 4.0 * CURVATURE_POWER).sum::<f64>() / self.block_times.len() as f64
    }

    /// Corrects the estimates to the final timing by their slopes, since early blocks were sampled with rough timing.
    fn move_to_final_timing(&mut self) {
        let shift = |block: usize| self.timing.late_at(self.block_times[block]) - self.sampled_late[block];
        let gains = self.gains.chunks_exact_mut(self.antennas).zip(self.gain_slopes.chunks_exact(self.antennas));
        for (cell, (gains, slopes)) in self.cells.iter().zip(gains) {
            gains.iter_mut().zip(slopes).for_each(|(gain, slope)| *gain += slope * shift(cell.block));
        }
        let freedom = self.references.iter().map(ReferenceSymbols::freedom).sum::<usize>() as f64;
        for (antenna, variance) in self.noise_variances.iter_mut().enumerate() {
            let fits = self.fits[antenna..].iter().step_by(self.antennas).enumerate();
            let moved = |(block, fit): (usize, &Fit)| {
                fit.error_energy + shift(block) * (2.0 * fit.error_along_slope + shift(block) * fit.slope_energy)
            };
            *variance = fits.map(moved).sum::<f64>().max(0.0) / freedom;
        }
    }
}

/// A recursive least-squares estimator of the timing offset and the clock drift.
struct ClockFilter {
    timing: Timing,
    /// The variance of `late`, the covariance, and the variance of `drift`.
    covariance: [f64; 3],
}

impl ClockFilter {
    fn new(prior: &Prior) -> Self {
        Self { timing: prior.timing, covariance: [prior.late_variance, 0.0, CLOCK_OFFSET_DEVIATION.powi(2)] }
    }

    fn update(&mut self, symbol: f64, error: f64, variance: f64) {
        let lever = symbol - self.timing.anchor;
        let [late, both, drift] = self.covariance;
        let with_late = late + lever * both;
        let with_drift = both + lever * drift;
        let total = with_late + lever * with_drift + variance;
        self.timing.late += error * with_late / total;
        self.timing.drift = (self.timing.drift + error * with_drift / total).clamp(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET);
        self.covariance = [
            late - with_late.powi(2) / total,
            both - with_late * with_drift / total,
            drift - with_drift.powi(2) / total,
        ];
    }
}

#[cfg(test)]
pub mod testing {
    use super::*;
    use crate::dsp::noise::Noise;
    use crate::frame::sequences::pilots;

    pub const BLOCKS: usize = 25;
    pub const BLOCK_SYMBOLS: usize = 16;

    /// One antenna's estimates of a gain that varies with time, from evenly spaced pilots in noise of this variance.
    pub fn noisy_estimates(gain: impl Fn(f64) -> Complex64, noise_variance: f64, noise: &mut Noise) -> PilotEstimates {
        let block = |number: usize| ReferenceBlock {
            start: 272 * number,
            first_source: Source::Stream(0),
            cell_symbols: BLOCK_SYMBOLS,
            symbols: pilots(BLOCK_SYMBOLS),
        };
        let mut estimates = PilotEstimates::new(&Vec::from_iter((0..BLOCKS).map(block)), 1);
        let errors = noise.signal(BLOCKS);
        for (number, cell) in estimates.cells.iter().enumerate() {
            estimates.gains[number] =
                gain(cell.time) + widen(errors.get(number)) * (noise_variance / cell.symbols).sqrt();
        }
        estimates.noise_variances = vec![noise_variance];
        estimates
    }
}
