//! Estimates each antenna's DC offset and IQ imbalance from the statistics of whole frames.

use std::ops::Range;

use num_complex::Complex64;

use crate::dsp::level::Moments;
use crate::dsp::mixer::Correction;
use crate::dsp::signal::{Signal, narrow};

/// The averaging length in independent symbols. The signal's own sample mean is then 54 dB below its power.
const AVERAGED_SYMBOLS: f64 = 262_144.0;
/// An estimate is applied only beyond this many standard deviations, so that a clean front end is left alone.
const BELIEVED: f64 = 3.0;
/// A reading this many standard deviations from the average shows a step change, and restarts the average.
const JUMPED: f64 = 6.0;

/// A running mean of readings. A reading's variance is `scatter` divided by the number of symbols that it spans.
#[derive(Clone, Copy, Default)]
struct Average {
    value: Complex64,
    symbols: f64,
}

impl Average {
    fn update(&mut self, reading: Complex64, symbols: f64, scatter: f64) {
        let jumped = (reading - self.value).norm_sqr() > JUMPED.powi(2) * scatter / symbols.min(self.symbols.max(1.0));
        self.symbols = if jumped { symbols } else { (self.symbols + symbols).min(AVERAGED_SYMBOLS.max(symbols)) };
        self.value += (reading - self.value) * (symbols / self.symbols);
    }

    /// The average, if it stands out from its random error and from a bias of this size. Otherwise it is zero.
    fn believed(&self, scatter: f64, bias: f64) -> Complex64 {
        let error_variance = scatter / self.symbols + bias * bias;
        if self.value.norm_sqr() > BELIEVED.powi(2) * error_variance { self.value } else { Complex64::ZERO }
    }
}

/// Estimates the corrections for the radio's DC offset and IQ imbalance.
pub struct FrontEnd {
    /// The averaged DC offset and IQ image coefficient of each antenna.
    averages: Vec<(Average, Average)>,
    corrections: Vec<Correction>,
}

impl FrontEnd {
    /// The corrections that were made last.
    pub fn corrections(&self) -> &[Correction] {
        &self.corrections
    }

    pub fn new(antennas: usize) -> Self {
        Self { averages: vec![Default::default(); antennas], corrections: vec![Correction::default(); antennas] }
    }

    /// Returns corrections that take the samples' own mean for the DC offset, for work that cannot wait for an average.
    pub fn with_own_mean(&mut self, antennas: &[Signal], indices: Range<usize>) -> &[Correction] {
        for (signal, correction) in antennas.iter().zip(&mut self.corrections) {
            correction.dc = narrow(Moments::of(signal, indices.clone()).mean());
        }
        &self.corrections
    }

    /// Updates the estimates from some runs of a frame's samples, and the corrections for that frame.
    ///
    /// An image shows as E[y²] = 2 · image · E[|y|²], apart from the signal's own `image_bias`. Without one, the frame
    /// says nothing of the image.
    pub fn for_frame(&mut self, antennas: &[Signal], runs: &[Range<usize>], symbols: usize, image_bias: Option<f64>) {
        const IMAGE_SCATTER: f64 = 0.5;
        for ((signal, (dc, image)), correction) in antennas.iter().zip(&mut self.averages).zip(&mut self.corrections) {
            let moments = Moments::of_runs(signal, runs);
            let mean = moments.mean();
            let power = moments.variance();
            dc.update(mean, symbols as f64, power);
            if image_bias.is_some() && power > 0.0 {
                let reading = (moments.square_sum / moments.count - mean * mean) / (2.0 * power);
                image.update(reading, symbols as f64, IMAGE_SCATTER);
            }
            *correction = Correction {
                dc: narrow(dc.believed(power, 0.0)),
                image: narrow(image.believed(IMAGE_SCATTER, image_bias.unwrap_or(0.0))),
            };
        }
    }
}
