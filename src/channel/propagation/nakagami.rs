//! Nakagami-m fading, made from Rayleigh fading by mapping each gain's power to the same quantile of a gamma law.
//!
//! ```text
//! P(m, m |h|²) = 1 − exp(−|z|²)
//! ```
//!
//! Here z is the Rayleigh gain and P is the regularised incomplete gamma function. The phase is kept, and a gain that
//! varies smoothly with time still does.

use num_complex::Complex32;

use crate::channel::config::channel::{ChannelConfig, ChannelModel};
use crate::dsp::signal::widen;

/// The table ends where either tail holds this probability. Its last segments are extended beyond that.
const TAIL: f64 = 1e-11;
/// The table's step in the logarithm of the power for m = 1. It leaves an error of under 0.001 dB.
const STEP: f64 = 0.02;

/// Turns Rayleigh gains of unit mean power into Nakagami gains of unit mean power.
pub struct Nakagami {
    /// The logarithms of a Rayleigh power and of the Nakagami power at the same quantile, in rising order.
    quantiles: Vec<[f64; 2]>,
}

impl ChannelConfig {
    /// The shape m of Nakagami fading. It is `None` for every other channel, and for m = 1, which is Rayleigh fading.
    pub(crate) fn nakagami_shape(&self) -> Option<f64> {
        self.nakagami_m.filter(|&shape| shape != 1.0 && self.uses(ChannelModel::Nakagami))
    }
}

impl Nakagami {
    pub fn new(shape: f64) -> Self {
        let at_step = |step: i32| {
            let log_power = f64::from(step) * STEP / shape.sqrt();
            (gamma_distribution(shape, shape * log_power.exp()), log_power)
        };
        let mut points = Vec::from_iter((1..).map(|step| at_step(-step)).take_while(|&(below, _)| below > TAIL));
        points.reverse();
        points.extend((0..).map(at_step).take_while(|&(below, _)| below < 1.0 - TAIL));
        let with_rayleigh = |(below, log_power): (f64, f64)| [(-(-below).ln_1p()).ln(), log_power];
        Self { quantiles: points.into_iter().map(with_rayleigh).collect() }
    }

    pub fn gain(&self, rayleigh: Complex32) -> Complex32 {
        let log_power = widen(rayleigh).norm_sqr().max(f64::MIN_POSITIVE).ln();
        let above = self.quantiles.partition_point(|quantile| quantile[0] < log_power);
        let above = above.clamp(1, self.quantiles.len() - 1);
        let [from, to] = [self.quantiles[above - 1], self.quantiles[above]];
        let mapped = from[1] + (to[1] - from[1]) * (log_power - from[0]) / (to[0] - from[0]);
        rayleigh * (((mapped - log_power) / 2.0).exp() as f32).min(f32::MAX)
    }
}

/// P(shape, x) by its power series, whose terms are all positive.
fn gamma_distribution(shape: f64, x: f64) -> f64 {
    let mut term = (shape * x.ln() - x - libm::lgamma(shape + 1.0)).exp();
    let mut sum = 0.0;
    let mut divisor = shape;
    while term > sum * f64::EPSILON {
        sum += term;
        divisor += 1.0;
        term *= x / divisor;
    }
    sum
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;

    proptest! {
        #![proptest_config(cases(20))]

        /// A gamma law of unit mean has the variance 1/m.
        #[test]
        fn the_power_has_unit_mean_and_the_variance_of_its_shape(log_shape in -0.69f64..4.6) {
            const STEP: f64 = 1e-3;
            let nakagami = Nakagami::new(log_shape.exp());
            let moment = |order: i32| -> f64 {
                let term = |step: i32| {
                    let rayleigh = (f64::from(step) * STEP).exp();
                    let power = nakagami.gain(Complex32::from_polar(rayleigh.sqrt() as f32, 1.0)).norm_sqr();
                    f64::from(power).powi(order) * rayleigh * (-rayleigh).exp() * STEP
                };
                (-30_000..4_000).map(term).sum()
            };
            assert!((moment(1) - 1.0).abs() < 2e-4);
            assert!((moment(2) - 1.0 - (-log_shape).exp()).abs() < 1e-3);
            assert_eq!(nakagami.gain(Complex32::ZERO), Complex32::ZERO);
        }
    }
}
