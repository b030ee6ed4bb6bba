//! Fits each stream's gain at each antenna across the frame, as a low-order polynomial in time.
//!
//! The polynomials are orthonormal over the pilots, so each coefficient is estimated independently and is shrunk
//! according to its SNR. For a static channel the fit is the plain mean.

use num_complex::Complex64;

use super::pilots::{Cell, PilotEstimates};
use crate::frame::layout::Source;

/// The most polynomial terms. A cubic fits a third of a Doppler cycle in each frame with an error of −45 dB.
const MAX_TERMS: usize = 4;
/// An order is kept if its energy exceeds that of the noise by this many standard deviations.
const BELIEVED: f64 = 3.0;

/// A polynomial fit, over time, of the channel gain from each stream to each antenna.
pub struct GainFit {
    streams: usize,
    antennas: usize,
    /// The number of pilot cells, which precede the sounding cells, and the number of pilot symbols in one stream.
    cell_count: usize,
    pilots: f64,
    /// The time of each stream's first cell. From there on, all streams have the same pattern of cells.
    first_times: Vec<f64>,
    /// The three-term recurrence: each polynomial's centre, and the norm that scales the next.
    recurrence: Vec<(f64, f64)>,
    /// For each pilot cell, its weight in each coefficient.
    weights: Vec<[f64; MAX_TERMS]>,
    /// The polynomial's coefficients for each stream and antenna.
    coefficients: Vec<[Complex64; MAX_TERMS]>,
    varies: bool,
}

impl GainFit {
    /// `groups` is the number of separate times at which each stream has pilots.
    pub fn new(pilot_cells: &[Cell], streams: usize, antennas: usize, groups: usize) -> Self {
        let times_of = |stream: usize| {
            pilot_cells.iter().filter(move |cell| cell.source == Source::Stream(stream)).map(|cell| cell.time)
        };
        let first_times: Vec<_> = (0..streams).map(|stream| times_of(stream).next().unwrap_or(0.0)).collect();
        let times: Vec<_> = times_of(0).map(|time| time - first_times[0]).collect();
        let mean = |term: &dyn Fn(f64) -> f64| times.iter().map(|&time| term(time)).sum::<f64>() / times.len() as f64;
        let mut recurrence = Vec::new();
        for order in 0..groups.min(MAX_TERMS) - 1 {
            let centre = mean(&|time| time * basis(&recurrence, time)[order].powi(2));
            recurrence.push((centre, 1.0));
            recurrence[order].1 = mean(&|time| basis(&recurrence, time)[order + 1].powi(2)).sqrt();
        }
        let weight = |cell: &Cell| {
            basis(&recurrence, cell.time - first_times[stream_of(cell)]).map(|term| term / times.len() as f64)
        };
        Self {
            streams,
            antennas,
            cell_count: pilot_cells.len(),
            pilots: times.len() as f64 * pilot_cells[0].symbols,
            weights: pilot_cells.iter().map(weight).collect(),
            coefficients: vec![Default::default(); streams * antennas],
            varies: false,
            first_times,
            recurrence,
        }
    }

    pub fn fit(&mut self, cells: &PilotEstimates) {
        self.coefficients.fill(Default::default());
        for ((cell, gains), weights) in cells.iter().zip(&self.weights) {
            for (coefficients, gain) in self.coefficients[stream_of(cell) * self.antennas..].iter_mut().zip(gains) {
                coefficients.iter_mut().zip(weights).for_each(|(coefficient, weight)| *coefficient += gain * weight);
            }
        }
        let entries = self.coefficients.len() as f64;
        let noise = entries * cells.noise_variance() / self.pilots;
        self.varies = false;
        for order in 1..MAX_TERMS {
            let energy: f64 = self.coefficients.iter().map(|coefficients| coefficients[order].norm_sqr()).sum();
            let believed = energy > noise * (1.0 + BELIEVED / entries.sqrt());
            let kept = if believed { 1.0 - noise / energy } else { 0.0 };
            self.coefficients.iter_mut().for_each(|coefficients| coefficients[order] *= kept);
            self.varies |= believed;
        }
    }

    /// Returns each pilot cell with a pair for each antenna: the cell's gain and its stream's mean gain.
    pub fn beside_means<'a>(
        &'a self,
        cells: &'a PilotEstimates,
    ) -> impl Iterator<Item = (&'a Cell, impl Iterator<Item = (Complex64, Complex64)>)> {
        cells.iter().take(self.cell_count).map(|(cell, gains)| {
            let means = self.coefficients[stream_of(cell) * self.antennas..].iter().map(|coefficients| coefficients[0]);
            (cell, gains.iter().copied().zip(means))
        })
    }

    /// The share of the noise that is left in the gains of a still channel.
    pub fn noise_share(&self) -> f64 {
        self.pilots.recip()
    }

    pub fn varies(&self) -> bool {
        self.varies
    }

    /// The gain of a stream's pilots at a time in symbols.
    pub fn at(&self, antenna: usize, stream: usize, time: f64) -> Complex64 {
        let terms = basis(&self.recurrence, time - self.first_times[stream]);
        self.coefficients[stream * self.antennas + antenna]
            .iter()
            .zip(terms)
            .map(|(coefficient, term)| coefficient * term)
            .sum()
    }

    /// The pilots' mean power at one antenna, which is also the payload's.
    pub fn power(&self, antenna: usize) -> f64 {
        let all = self.coefficients[antenna..].iter().step_by(self.antennas).flatten();
        all.map(Complex64::norm_sqr).sum::<f64>() / self.streams as f64
    }
}

fn stream_of(cell: &Cell) -> usize {
    let (Source::Stream(number) | Source::Port(number)) = cell.source;
    number
}

/// The orthonormal polynomials at a time.
fn basis(recurrence: &[(f64, f64)], time: f64) -> [f64; MAX_TERMS] {
    let mut terms = [0.0; MAX_TERMS];
    terms[0] = 1.0;
    for (order, &(centre, norm)) in recurrence.iter().enumerate() {
        let earlier = if order > 0 { recurrence[order - 1].1 * terms[order - 1] } else { 0.0 };
        terms[order + 1] = ((time - centre) * terms[order] - earlier) / norm;
    }
    terms
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::noise::Noise;
    use crate::rx::estimate::pilots::testing::{BLOCK_SYMBOLS, BLOCKS, noisy_estimates};
    use crate::rx::testing::{assert_ratio, mean};

    /// The fit's mean squared error, in units of that of one least-squares coefficient, σ² / pilots.
    fn error_in_coefficients(gain: impl Fn(f64) -> Complex64 + Copy, noise_variance: f64) -> f64 {
        let mut noise = Noise::new(1);
        let error = mean((0..1000).map(|_| {
            let estimates = noisy_estimates(gain, noise_variance, &mut noise);
            let mut fit = GainFit::new(&estimates.cells, 1, 1, BLOCKS);
            fit.fit(&estimates);
            mean(estimates.cells.iter().map(|cell| (fit.at(0, 0, cell.time) - gain(cell.time)).norm_sqr()))
        }));
        error * (BLOCKS * BLOCK_SYMBOLS) as f64 / noise_variance
    }

    /// Each of the three higher orders is believed with probability e⁻⁴, and then adds about 3.2 coefficients' error.
    #[test]
    fn a_still_channel_costs_little_more_than_its_mean() {
        let expected = 1.0 + 3.0 * 3.2 * (-4f64).exp();
        assert_ratio(error_in_coefficients(|_| Complex64::new(0.6, -0.8), 0.1), expected, 0.87..1.15);
    }

    #[test]
    fn a_cubic_channel_costs_four_coefficients() {
        let cubic = |time: f64| Complex64::new(1.0 + (time / 4000.0).powi(3), -time / 5000.0);
        assert_ratio(error_in_coefficients(cubic, 1e-3), 4.0, 0.92..1.08);
    }
}
