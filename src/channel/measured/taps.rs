//! Converts a trace's frequency responses to time-varying filter taps at the link's sample rate.
//!
//! The mean delay is removed first, since it is only a phase slope over frequency and the simulator adds its own delay.
//! The remainder is smooth enough for a spline, which is sampled on a uniform grid and passed to an inverse FFT.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::grid::Grid;
use super::spline::Spline;
use crate::dsp::signal::{narrow, widen};
use crate::dsp::transform::Transform;

/// The shortest and longest FFT. The longest holds paths up to 512 samples either side of the mean delay.
const BINS: Range<usize> = 64..1024;
/// The widest band that follows the trace, as a fraction of the sample rate. The rest joins the band's edges smoothly.
const WIDEST_SHARE: f64 = 0.85;
/// The fraction of the energy that may be cut from each end of the impulse response.
const NEGLIGIBLE: f64 = 1e-5;
/// The most measurement times that are examined to estimate the delays and the level.
const SURVEYED_TIMES: usize = 64;

fn surveyed_times(grid: &Grid) -> impl Iterator<Item = usize> {
    (0..grid.times_seconds.len()).step_by(grid.times_seconds.len().div_ceil(SURVEYED_TIMES))
}

/// Interpolates the frequency response of one matrix entry at one time.
struct Interpolator {
    spline: Spline,
    /// The phasor that removes the mean delay at each frequency.
    turns: Vec<Complex64>,
}

impl Interpolator {
    pub fn new(grid: &Grid) -> Self {
        // The phase step between neighbours gives the delay. Wider steps, as across a null at DC, would wrap sooner.
        let frequencies = &grid.frequencies_hz;
        let mut steps = Vec::from_iter(frequencies.windows(2).map(|pair| pair[1] - pair[0]));
        steps.sort_by(f64::total_cmp);
        let usual_hz = steps.get(steps.len() / 2).copied().unwrap_or(1.0);
        let mut product = Complex64::ZERO;
        for (time, entry) in surveyed_times(grid).flat_map(|time| (0..grid.entries()).map(move |entry| (time, entry))) {
            let spectrum = grid.spectrum(time, entry).map(widen);
            let pairs = spectrum.clone().zip(spectrum.skip(1)).zip(frequencies.windows(2));
            let usual = pairs.filter(|(_, hz)| ((hz[1] - hz[0]) / usual_hz - 1.0).abs() < 0.25);
            product += usual.map(|((lower, upper), _)| lower * upper.conj()).sum::<Complex64>();
        }
        let delay_seconds = product.arg() / (TAU * usual_hz);
        Self {
            spline: Spline::default(),
            turns: frequencies.iter().map(|hz| Complex64::cis(TAU * hz * delay_seconds)).collect(),
        }
    }

    fn fit(&mut self, grid: &Grid, time: usize, entry: usize) {
        self.spline
            .fit(&grid.frequencies_hz, grid.spectrum(time, entry).zip(&self.turns).map(|(h, turn)| widen(h) * turn));
    }

    /// Evaluates the response at a frequency.
    /// Returns zero if the spline overflows, as nearly equal frequencies can cause.
    fn at(&self, grid: &Grid, frequency_hz: f64) -> Complex64 {
        Some(self.spline.at(&grid.frequencies_hz, frequency_hz)).filter(|h| h.norm() < 1e12).unwrap_or_default()
    }
}

fn warn_if_narrower(grid: &Grid, bandwidth_hz: f64) {
    if let [lowest, .., highest] = grid.frequencies_hz[..]
        && bandwidth_hz / 2.0 > 1.1 * highest.min(-lowest)
    {
        tracing::warn!(
            "the signal is {bandwidth_hz:.0} Hz wide, and the trace covers only {lowest:.0} to {highest:.0} Hz; beyond that its edges hold"
        );
    }
}

/// Returns the channel at these rising frequencies, indexed by measurement time, frequency and entry.
pub fn at_frequencies(grid: &Grid, frequencies_hz: &[f64]) -> Vec<Complex32> {
    warn_if_narrower(grid, frequencies_hz[frequencies_hz.len() - 1] - frequencies_hz[0]);
    let mut interpolator = Interpolator::new(grid);
    let per_time = frequencies_hz.len() * grid.entries();
    let mut values = vec![Complex32::ZERO; grid.times_seconds.len() * per_time];
    for (time, matrices) in values.chunks_mut(per_time).enumerate() {
        for entry in 0..grid.entries() {
            interpolator.fit(grid, time, entry);
            for (matrix, &frequency_hz) in matrices.chunks_mut(grid.entries()).zip(frequencies_hz) {
                matrix[entry] = narrow(interpolator.at(grid, frequency_hz));
            }
        }
    }
    values
}

/// The filter design that plays a trace at one sample rate and bandwidth.
pub struct Design {
    pub sample_rate_hz: f64,
    pub bandwidth_hz: f64,
    bins: usize,
    /// The range of taps that are kept. The mean delay falls on tap `bins / 2`.
    pub taps: Range<usize>,
    turns: Vec<Complex64>,
    pub strongest_row_gain: f64,
}

/// Computes the impulse response of one matrix entry at one time.
pub struct Responder {
    interpolator: Interpolator,
    transform: Transform,
    response: Vec<Complex32>,
}

impl Responder {
    pub fn new(design: &Design) -> Self {
        Self {
            interpolator: Interpolator { spline: Spline::default(), turns: design.turns.clone() },
            transform: Transform::new(design.bins),
            response: vec![Complex32::ZERO; design.bins],
        }
    }

    pub fn respond(&mut self, grid: &Grid, design: &Design, time: usize, entry: usize) -> &[Complex32] {
        self.interpolator.fit(grid, time, entry);
        let at = |cycles: f64| self.interpolator.at(grid, cycles * design.sample_rate_hz);
        let edge = (design.bandwidth_hz / design.sample_rate_hz).min(WIDEST_SHARE) / 2.0;
        let seam = (at(edge) + at(-edge)) / 2.0;
        for (bin, value) in self.response.iter_mut().enumerate() {
            let cycles = (bin as f64 / design.bins as f64 + 0.5).fract() - 0.5;
            let kept = (PI / 2.0 * ((cycles.abs() - edge) / (0.5 - edge)).max(0.0)).cos().powi(2);
            // Negating every other bin moves the mean delay to the middle of the impulse response.
            let scale = if bin % 2 == 0 { 1.0 } else { -1.0 } / design.bins as f64;
            *value = narrow((seam + (at(cycles) - seam) * kept) * scale);
        }
        self.transform.inverse(&mut self.response);
        &self.response
    }
}

impl Design {
    pub fn new(grid: &Grid, sample_rate_hz: f64, bandwidth_hz: f64) -> Self {
        warn_if_narrower(grid, bandwidth_hz);
        let in_band = grid.frequencies_hz.iter().filter(|hz| hz.abs() < sample_rate_hz / 2.0).count();
        let bins = if grid.frequencies_hz.len() == 1 {
            2
        } else {
            (4 * in_band).next_power_of_two().clamp(BINS.start, BINS.end)
        };
        let turns = Interpolator::new(grid).turns;
        let mut design = Self { sample_rate_hz, bandwidth_hz, bins, taps: 0..bins, turns, strongest_row_gain: 0.0 };
        let (mut responder, mut profile) = (Responder::new(&design), vec![0.0; bins]);
        for (time, row) in surveyed_times(grid).flat_map(|time| (0..grid.rows).map(move |row| (time, row))) {
            let mut row_gain = 0.0;
            for entry in row * grid.columns..(row + 1) * grid.columns {
                for (sum, &tap) in profile.iter_mut().zip(responder.respond(grid, &design, time, entry)) {
                    *sum += widen(tap).norm_sqr();
                    row_gain += widen(tap).norm_sqr();
                }
            }
            design.strongest_row_gain = design.strongest_row_gain.max(row_gain);
        }
        let negligible = NEGLIGIBLE * profile.iter().sum::<f64>();
        let left_out = |taps: &mut dyn Iterator<Item = &f64>| {
            taps.scan(0.0, |sum, power| Some(*sum + power).inspect(|&total| *sum = total))
                .take_while(|&sum| sum <= negligible)
                .count()
        };
        let (early, late) = (left_out(&mut profile.iter()), left_out(&mut profile.iter().rev()));
        design.taps = early.min(bins / 2)..(bins - late).max(bins / 2 + 1);
        design
    }
}
