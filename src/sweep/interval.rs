//! The 95% confidence interval of an error rate whose errors come in clusters, one for each draw of the channel.
//!
//! It is Fay and Feuer's gamma interval for a weighted sum of counts. With y errors of variance v, the lower limit is a
//! quantile of the gamma distribution with that mean and variance. The upper limit allows for one more cluster of w
//! errors, which the run may have missed: its distribution has the mean y + w and the variance v + w².

/// The normal quantile for a two-sided 95% interval, and the probability in each tail.
const Z: f64 = 1.959_964;
const TAIL: f64 = 0.025;
/// Fewer clusters than this say too little about their size, so the missed one is taken to be as large as any can be.
const FEWEST_CLUSTERS: f64 = 10.0;
/// How far the missed cluster's size lies from the typical towards the largest, on a logarithmic scale. It falls through
/// this range as clusters are seen. In simulations of frames on Rayleigh fading with 1 to 16 branches, smaller values
/// let the coverage fall under 95%.
const TOWARDS_LARGEST: [f64; 2] = [0.3, 0.4];
/// The number of stretches into which a trace or a measurement is cut, to see how its errors vary over time.
pub const STRETCHES: usize = 32;

/// The errors of independent draws that each hold the same number of units, which are bits or blocks.
#[derive(Clone, Copy, Debug)]
pub struct Clusters {
    pub draws: f64,
    pub draws_with_errors: f64,
    pub units: f64,
    pub errors: f64,
    /// The sum over draws of the square of each one's errors.
    pub squared_errors: f64,
    /// The most errors that can have one cause.
    pub largest: f64,
    /// Whether a rare cluster can be far larger than the usual ones, as when a whole frame lies in a deep fade.
    pub has_long_tail: bool,
}

/// The lower and the upper limit of a rate.
pub type Interval = (f64, f64);

/// The shortest interval that holds both.
pub fn hull(first: Interval, second: Interval) -> Interval {
    (first.0.min(second.0), first.1.max(second.1))
}

impl Clusters {
    /// Returns the interval of the error rate, or `None` if nothing was counted.
    pub fn interval(&self) -> Option<Interval> {
        if self.draws == 0.0 || self.units == 0.0 {
            return None;
        }
        let limit_without_errors = -(TAIL.ln() * self.largest / self.units).exp_m1();
        if self.errors == 0.0 {
            return Some((0.0, limit_without_errors));
        }
        let variance = self.variance();
        let missed = self.missed_cluster(variance);
        let low = gamma_quantile(self.errors, variance, -Z) / self.units;
        let mut high = gamma_quantile(self.errors + missed, variance + missed * missed, Z) / self.units;
        if self.draws_with_errors < FEWEST_CLUSTERS {
            high = high.max(limit_without_errors);
        }
        // The gamma interval is made for rare errors. Wilson's is the wider one where nearly every unit is wrong.
        Some(hull((low, high.min(1.0)), self.wilson_interval()))
    }

    /// The variance of the number of errors, as the scatter between the draws shows it.
    fn observed_variance(&self) -> f64 {
        if self.draws <= 1.0 {
            return self.errors * self.errors;
        }
        (self.squared_errors - self.errors * self.errors / self.draws) * self.draws / (self.draws - 1.0)
    }

    /// The same, raised by the square of Student's quantile over the normal one, since few draws show it poorly. It is
    /// never below that of independent units.
    fn variance(&self) -> f64 {
        let freedom = (self.draws - 1.0).max(1.0);
        let student = 1.0 + 1.21 / freedom + 1.44 / (freedom * freedom);
        let independent = self.errors * (1.0 - self.errors / self.units);
        (self.observed_variance() * student * student).max(independent)
    }

    /// The size of the cluster that the upper limit allows for.
    fn missed_cluster(&self, variance: f64) -> f64 {
        // For rare clusters, this is the size of the one that a random error belongs to.
        let typical = (variance / self.errors).min(self.units / self.draws);
        let towards_largest = if self.draws_with_errors < FEWEST_CLUSTERS {
            1.0
        } else if self.has_long_tail {
            self.draws_with_errors.ln().recip().clamp(TOWARDS_LARGEST[0], TOWARDS_LARGEST[1])
        } else {
            0.0
        };
        typical.powf(1.0 - towards_largest) * self.largest.max(typical).powf(towards_largest)
    }

    /// Wilson's score interval, for the number of independent units that would give the observed variance.
    fn wilson_interval(&self) -> Interval {
        let rate = self.errors / self.units;
        let variance = self.observed_variance() / (self.units * self.units);
        let independent = if variance > 0.0 {
            (rate * (1.0 - rate) / variance).clamp(self.draws, self.units.max(self.draws))
        } else {
            self.draws
        };
        let pull = Z * Z / independent;
        let centre = rate + pull / 2.0;
        let reach = (pull * (rate * (1.0 - rate) + pull / 4.0)).sqrt();
        (((centre - reach) / (1.0 + pull)).clamp(0.0, rate), ((centre + reach) / (1.0 + pull)).clamp(rate, 1.0))
    }

    /// Returns the same errors as the clusters of a channel that changes slowly, and takes only so many independent
    /// states. `stretches` holds numbers in proportion to the errors in equal stretches of its time.
    pub fn over_channels(&self, stretches: &[u64], channels: f64) -> Self {
        let largest = self.units / channels;
        let total: f64 = stretches.iter().map(|&errors| errors as f64).sum();
        if total == 0.0 {
            // Nothing says how the errors are spread, so the fewest channels are taken to hold them all.
            let cluster = self.errors.clamp(1.0, largest.max(1.0));
            let draws_with_errors = self.errors / cluster;
            return Self {
                draws: channels,
                draws_with_errors,
                squared_errors: self.errors * cluster,
                largest,
                ..*self
            };
        }
        let concentration: f64 = stretches.iter().map(|&errors| (errors as f64 / total).powi(2)).sum();
        // Stretches that share a channel count as one draw. Two draws are the fewest that have a scatter.
        let count = stretches.len() as f64;
        let draws = channels.max(2.0).min(count);
        Self {
            draws,
            draws_with_errors: concentration.recip(),
            squared_errors: self.errors * self.errors * concentration * count / draws,
            largest,
            has_long_tail: true,
            ..*self
        }
    }
}

/// The interval of a sum of weighted errors. The missed cluster is the largest term seen, as Fay and Feuer have it.
pub fn weighted_interval(sum: f64, variance: f64, largest: f64) -> Interval {
    (gamma_quantile(sum, variance, -Z), gamma_quantile(sum + largest, variance + largest * largest, Z))
}

/// The quantile of a gamma distribution that matches a normal one, by Wilson and Hilferty's cube-root approximation.
fn gamma_quantile(mean: f64, variance: f64, normal_quantile: f64) -> f64 {
    // Beyond this the approximation would fall as the variance rises.
    const MOST_ROOT_VARIANCE: f64 = 0.5;
    let root_variance = (variance / (9.0 * mean * mean)).min(MOST_ROOT_VARIANCE);
    mean * (1.0 - root_variance + normal_quantile * root_variance.sqrt()).max(0.0).powi(3)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;
    use crate::dsp::noise::uniform;

    /// Draws of 100 bits, of which some have a cluster of one size.
    fn equal_clusters(draws: f64, draws_with_errors: f64, size: f64) -> Clusters {
        Clusters {
            draws,
            draws_with_errors,
            units: 100.0 * draws,
            errors: size * draws_with_errors,
            squared_errors: size * size * draws_with_errors,
            largest: 100.0,
            has_long_tail: false,
        }
    }

    #[test]
    fn rare_single_errors_have_the_exact_poisson_upper_limit() {
        // Half the 97.5% quantile of chi-squared with 42 degrees of freedom is 30.89.
        let (_, high) = equal_clusters(1e6, 20.0, 1.0).interval().unwrap();
        assert!((high * 1e8 - 30.89).abs() < 0.05, "{high}");
    }

    proptest! {
        #![proptest_config(cases(6))]

        #[test]
        fn the_interval_holds_the_true_rate_19_times_in_20(seed: u64, size in 1u32..40) {
            let mut draw = uniform(seed);
            let covers = |_: &u32| {
                let draws_with_errors = (0..600).filter(|_| draw() < 0.1).count();
                let (low, high) = equal_clusters(600.0, draws_with_errors as f64, size.into()).interval().unwrap();
                (low..high).contains(&(0.001 * f64::from(size)))
            };
            let covered = (0..1000).filter(covers).count();
            assert!((925..=975).contains(&covered), "{covered}");
        }
    }
}
