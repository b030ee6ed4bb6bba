//! Tells whether two radios share a reference, from the difference between their carriers.

/// The fewest differences that are judged, and the standard errors by which their mean must differ from zero.
const LEAST_READINGS: f64 = 6.0;
const DEVIATIONS: f64 = 6.0;
/// The Doppler shifts of two radios' paths can differ by this much for a moment.
const CERTAIN_HZ: f64 = 100.0;
/// A smaller difference counts once it has lasted so long, down to the last value.
const PATIENCE_SECONDS: f64 = 2.0;
const LEAST_HZ: f64 = 5.0;
/// Readings within this time of each other meet the same fade, and so count as one for a small difference.
const COHERENCE_SECONDS: f64 = 0.25;

/// The mean of some readings, and its standard error.
#[derive(Clone, Copy, Default)]
struct Readings {
    count: f64,
    sum: f64,
    sum_of_squares: f64,
}

impl Readings {
    fn add(&mut self, value: f64) {
        self.count += 1.0;
        self.sum += value;
        self.sum_of_squares += value * value;
    }

    /// The mean, if it is beyond `least` and beyond chance.
    fn significant_mean(&self, least: f64) -> Option<f64> {
        let mean = self.sum / self.count;
        let variance_of_mean = (self.sum_of_squares / self.count - mean * mean).max(0.0) / (self.count - 1.0);
        (self.count >= LEAST_READINGS && mean.abs() > least.max(DEVIATIONS * variance_of_mean.sqrt())).then_some(mean)
    }
}

/// The differences between one radio's carrier and that of its array's first radio.
#[derive(Clone, Copy, Default)]
pub struct CarrierDifference {
    /// The readings of the present stretch of time, its start, and the means of the earlier stretches.
    recent: Readings,
    recent_since_seconds: f64,
    stretches: Readings,
    /// The difference, once it has shown that the two share no reference.
    pub offset_hz: Option<f64>,
}

impl CarrierDifference {
    pub fn add(&mut self, difference_hz: f64, seconds: f64) {
        if seconds - self.recent_since_seconds > COHERENCE_SECONDS {
            let stretch = std::mem::take(&mut self.recent);
            if stretch.count > 0.0 {
                self.stretches.add(stretch.sum / stretch.count);
            }
            self.recent_since_seconds = seconds;
        }
        self.recent.add(difference_hz);
        let lasting = self.stretches.significant_mean(LEAST_HZ).filter(|_| seconds > PATIENCE_SECONDS);
        self.offset_hz = self.recent.significant_mean(CERTAIN_HZ).or(lasting).or(self.offset_hz);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::noise::Noise;

    /// The verdict after a minute of readings with a noise of 20 Hz, and a Doppler shift that swings by 30 Hz.
    fn verdict(offset_hz: f64, seed: u64) -> Option<f64> {
        let noise = Noise::new(seed).signal(6000);
        let mut difference = CarrierDifference::default();
        for (n, noise) in noise.values(0..6000).enumerate() {
            let seconds = n as f64 / 100.0;
            difference.add(offset_hz + 30.0 * (5.0 * seconds).sin() + 28.0 * f64::from(noise.re), seconds);
        }
        difference.offset_hz
    }

    #[test]
    fn a_lasting_offset_is_found_and_doppler_is_not_taken_for_one() {
        assert!((0..20).all(|seed| verdict(0.0, seed).is_none()));
        assert!((verdict(20.0, 1).unwrap() - 20.0).abs() < 2.0 && (verdict(-900.0, 1).unwrap() + 900.0).abs() < 45.0);
    }
}
