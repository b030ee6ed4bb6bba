//! Averages the spectrum of the received samples, for the dashboard.

use crate::dsp::block::Block;
use crate::dsp::decibels;
use crate::dsp::spectrum::Periodogram;

/// The samples in one transform, and the points of the spectrum, each of which sums several of its bins.
const RUN_SAMPLES: usize = 256;
const POINTS: usize = 64;
/// One run of one antenna is taken at this interval, or after this many samples if that is longer. It then costs
/// under a hundredth of the receiver's time.
const INTERVAL_SECONDS: f64 = 0.005;
const LEAST_INTERVAL_SAMPLES: u64 = 1 << 15;
/// The weight of each new run in the average.
const WEIGHT: f64 = 0.04;
/// The mean square of a Hann window.
const WINDOW_POWER: f64 = 0.375;
const LEAST_POWER: f64 = 1e-15;

#[derive(Default)]
pub struct SpectrumWatch {
    periodogram: Option<Periodogram>,
    /// The power at each point, from the lowest frequency up.
    powers: Vec<f64>,
    runs: usize,
    samples_until_due: u64,
}

impl SpectrumWatch {
    pub fn add(&mut self, block: &Block, sample_rate_hz: f64) {
        self.samples_until_due = self.samples_until_due.saturating_sub(block.len() as u64);
        if self.samples_until_due > 0 || block.len() < RUN_SAMPLES {
            return;
        }
        self.samples_until_due = ((INTERVAL_SECONDS * sample_rate_hz) as u64).max(LEAST_INTERVAL_SAMPLES);
        let periodogram = self.periodogram.get_or_insert_with(|| Periodogram::new(RUN_SAMPLES));
        periodogram.clear();
        periodogram.add(block.samples(self.runs % block.antenna_count()));
        let (upper, lower) = periodogram.powers().split_at(RUN_SAMPLES / 2);
        let bins = lower.chunks(RUN_SAMPLES / POINTS).chain(upper.chunks(RUN_SAMPLES / POINTS));
        self.runs += 1;
        self.powers.resize(POINTS, 0.0);
        let weight = WEIGHT.max((self.runs as f64).recip());
        for (mean, bins) in self.powers.iter_mut().zip(bins) {
            let power = f64::from(bins.iter().sum::<f32>()) / (WINDOW_POWER * (RUN_SAMPLES * RUN_SAMPLES) as f64);
            *mean += if power.is_finite() { weight * (power - *mean) } else { 0.0 };
        }
    }

    pub fn write(&self, spectrum_dbfs: &mut Vec<f64>) {
        spectrum_dbfs.clear();
        spectrum_dbfs.extend(self.powers.iter().map(|power| decibels(power.max(LEAST_POWER))));
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::dsp::power_ratio;

    #[test]
    fn a_tone_has_its_power_at_its_frequency() {
        // The tone lies in the middle of point 48 of 64, a quarter of the sample rate above the centre.
        let cycles = (64.0 + 1.5) / 256.0;
        let tone = Vec::from_iter((0..256).map(|n| Complex32::cis(std::f32::consts::TAU * cycles * n as f32) * 0.1));
        let mut watch = SpectrumWatch::default();
        let mut spectrum_dbfs = Vec::new();
        watch.add(&Block::from_antennas(0, &[tone]), 1e6);
        watch.write(&mut spectrum_dbfs);
        assert!((power_ratio(spectrum_dbfs[48]) / 0.01 - 1.0).abs() < 0.02 && spectrum_dbfs[16] < -90.0);
    }
}
