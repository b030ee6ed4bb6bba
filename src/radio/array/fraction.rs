//! Moves a radio's samples by the fraction of a sample in its offset.

use crate::dsp::delay::{WIDE_INTERPOLATOR_TAPS, windowed_sinc};
use crate::dsp::fir::filter;
use crate::dsp::lanes::LANES;
use crate::dsp::signal::Signal;

/// The samples that the filter reads on each side of its output.
pub const REACH_SAMPLES: usize = WIDE_INTERPOLATOR_TAPS / 2;
/// A smaller fraction leaves an error more than 40 dB down, and is not worth filtering.
const LEAST_FRACTION: f64 = 0.01;

/// A delay, as whole samples and a filter for the rest.
#[derive(Default)]
pub struct Delay {
    samples: f64,
    /// It is empty if the delay is a whole number.
    taps: Vec<f32>,
    padded: Signal,
}

impl Delay {
    pub fn samples(&self) -> f64 {
        self.samples
    }

    pub fn whole_samples(&self) -> i64 {
        self.samples.round() as i64
    }

    pub fn set(&mut self, samples: f64) {
        self.samples = samples;
        let fraction = samples - samples.round();
        let tap = |k: usize| windowed_sinc(k as f64 - REACH_SAMPLES as f64 + fraction, REACH_SAMPLES as f64) as f32;
        self.taps.clear();
        self.taps.extend((0..=2 * REACH_SAMPLES).filter(|_| fraction.abs() >= LEAST_FRACTION).map(tap));
    }

    /// Writes `count` samples of the input from index `first` on, delayed by the fraction. Beyond its ends it is zero.
    pub fn apply_fraction(&mut self, input: &Signal, first: usize, count: usize, output: &mut Signal) {
        output.resize(0);
        if self.taps.is_empty() {
            return output.append(input, first..first + count);
        }
        let filtered = count.next_multiple_of(LANES);
        self.padded.resize(0);
        self.padded.resize(REACH_SAMPLES.saturating_sub(first));
        self.padded.append(input, first.saturating_sub(REACH_SAMPLES)..input.len().min(first + count + REACH_SAMPLES));
        self.padded.resize(filtered + self.taps.len() + LANES);
        output.set_len(filtered);
        for (input, output) in self.padded.parts().into_iter().zip(output.parts_mut()) {
            filter(input, 0, &self.taps, 1, output);
        }
        output.resize(count);
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;

    use super::*;
    use crate::dsp::signal::{narrow, widen};

    #[test]
    fn a_tone_anywhere_in_the_band_is_delayed_by_the_fraction() {
        for (cycles, samples) in [(0.01, 7.3), (-0.33, -2.45), (0.41, 0.5), (0.2, 3.0)] {
            let tone = |time: f64| Complex64::cis(TAU * cycles * time);
            let input = Signal::from_iter((0..200).map(|n| narrow(tone(f64::from(n)))));
            let mut delay = Delay::default();
            let mut output = Signal::default();
            delay.set(samples);
            delay.apply_fraction(&input, 20, 150, &mut output);
            let fraction = samples - delay.whole_samples() as f64;
            let error = |n: usize| (widen(output.get(n)) - tone((20 + n) as f64 - fraction)).norm();
            assert!(output.len() == 150 && (0..150).all(|n| error(n) < 2e-3), "{cycles} {samples}");
        }
    }
}
