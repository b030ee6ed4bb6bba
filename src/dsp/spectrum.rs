//! Finds spectral lines in a periodogram.

use num_complex::Complex32;

use super::level::noise_threshold;
use super::mixer::phasor;
use super::transform::Transform;

/// A line is compared with the mean of this many bins on each side, beyond its own main lobe.
const NEIGHBOUR_BINS: usize = 64;
const LOBE_BINS: usize = 4;
/// The probability that one bin of noise passes for a line.
const FALSE_LINE: f64 = 1e-9;

/// A sinusoid that stands out from the spectrum around it.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    /// The frequency, from −0.5 to 0.5.
    pub turns_per_sample: f64,
    /// Its share of the power in the whole spectrum.
    pub share: f64,
}

/// A periodogram under a Hann window, summed over several runs of samples.
pub struct Periodogram {
    transform: Transform,
    window: Vec<f32>,
    values: Vec<Complex32>,
    power: Vec<f32>,
    runs: usize,
}

impl Periodogram {
    /// Takes runs of `len` samples, at least 256.
    pub fn new(len: usize) -> Self {
        let bins = len.next_power_of_two();
        Self {
            transform: Transform::new(bins),
            window: (0..len).map(|n| phasor(n as f64 / len as f64 / 2.0).im.powi(2)).collect(),
            values: vec![Complex32::ZERO; bins],
            power: vec![0.0; bins],
            runs: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.window.len()
    }

    /// Forgets the runs so far.
    pub fn clear(&mut self) {
        self.runs = 0;
    }

    /// Adds one run, less its mean.
    pub fn add(&mut self, samples: impl Iterator<Item = Complex32>) {
        self.values.fill(Complex32::ZERO);
        self.values.iter_mut().zip(samples.take(self.window.len())).for_each(|(value, sample)| *value = sample);
        let mean = self.values.iter().sum::<Complex32>() / self.window.len() as f32;
        self.values.iter_mut().zip(&self.window).for_each(|(value, weight)| *value = (*value - mean) * weight);
        self.transform.forward(&mut self.values);
        if self.runs == 0 {
            self.power.fill(0.0);
        }
        self.power.iter_mut().zip(&self.values).for_each(|(power, value)| *power += value.norm_sqr());
        self.runs += 1;
    }

    /// The power in each bin, summed over the runs.
    pub fn powers(&self) -> &[f32] {
        &self.power
    }

    /// Returns the lines, strongest first, and starts a new sum.
    pub fn take_lines(&mut self) -> Vec<Line> {
        let (bins, runs) = (self.power.len(), std::mem::take(&mut self.runs).max(1));
        let at = |bin: usize| f64::from(self.power[bin & (bins - 1)]);
        let (total, threshold) =
            ((0..bins).map(at).sum::<f64>(), f64::from(noise_threshold(runs, FALSE_LINE)) / runs as f64);
        let (mut lines, reach) = (Vec::new(), LOBE_BINS + NEIGHBOUR_BINS);
        // The bins are counted from `bins`, so that their neighbours wrap around.
        let mut around: f64 = (bins - reach..bins + reach).map(at).sum();
        for bin in bins..2 * bins {
            around += at(bin + reach);
            let lobe = || (bin - LOBE_BINS..=bin + LOBE_BINS).map(at);
            // The rarest condition comes first, since the branches on the others cannot be predicted in noise.
            if at(bin) * (2 * reach) as f64 > threshold * around / 2.0
                && at(bin) > at(bin - 1)
                && at(bin) >= at(bin + 1)
            {
                let floor = (around - lobe().sum::<f64>()) / (2 * NEIGHBOUR_BINS) as f64;
                if at(bin) > threshold * floor && lobe().all(|power| power <= at(bin)) {
                    let [before, peak, after] = [bin - 1, bin, bin + 1].map(|bin| at(bin).max(f64::MIN_POSITIVE).ln());
                    let turns = (bin as f64 + (after - before) / (2.0 * (2.0 * peak - before - after))) / bins as f64;
                    lines.push(Line { turns_per_sample: turns - turns.round(), share: lobe().sum::<f64>() / total });
                }
            }
            around -= at(bin - reach);
        }
        lines.retain(|line| line.turns_per_sample.is_finite() && line.share.is_finite());
        lines.sort_by(|a, b| b.share.total_cmp(&a.share));
        lines
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;
    use crate::dsp::noise::Noise;

    proptest! {
        #![proptest_config(cases(40))]

        #[test]
        fn finds_a_tone_and_nothing_in_noise(seed: u64, frequency in 0.01..0.49f64, sign in prop::sample::select(&[-1.0f64, 1.0])) {
            let (noise, mut periodogram) = (Noise::new(seed).signal(6000), Periodogram::new(6000));
            periodogram.add(noise.values(0..6000));
            assert!(periodogram.take_lines().is_empty());
            periodogram.add((0..6000).map(|n| noise.get(n) + phasor(sign * frequency * n as f64)));
            let lines = periodogram.take_lines();
            assert!(lines.len() == 1 && (lines[0].turns_per_sample - sign * frequency).abs() < 1e-5, "{lines:?}");
            assert!((lines[0].share - 0.5).abs() < 0.05);
        }
    }
}
