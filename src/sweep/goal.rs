//! Decides when a point has enough errors.

use super::config::SweepConfig;
use super::tally::{Dependence, LOWEST_WEIGHTED_RATE, Tally};

/// Weights differ, so their variance is known well only after many errors. A point that stopped sooner would more often
/// be one that had not yet met the large ones.
const FEWEST_WEIGHTED_ERRORS: u64 = 2000;
/// More errors than any point has, and few enough for JSON readers to hold exactly.
pub const NO_LIMIT: u64 = 1 << 53;

/// What ends a point before `max_bits` does.
#[derive(Clone, Copy)]
pub enum Goal {
    Errors(u64),
    /// The half-width of the BER's interval, as a share of the BER.
    Precision(f64, Dependence),
}

impl Goal {
    pub fn of(config: &SweepConfig) -> Self {
        match config.precision_in_use() {
            Some(precision) => Self::Precision(precision, Dependence::of(config)),
            None => Self::Errors(config.errors),
        }
    }

    /// The number of errors that is sure to end a point.
    pub fn errors_limit(self) -> u64 {
        match self {
            Self::Errors(limit) => limit,
            Self::Precision(..) => NO_LIMIT,
        }
    }

    /// The number of errors with which a point is expected to end, given those so far. The goal is met once there are
    /// so many.
    pub fn expected_errors(self, errors: u64, tally: &Tally) -> u64 {
        let Self::Precision(precision, dependence) = self else { return self.errors_limit() };
        let fewest = if tally.weighted.is_some() { FEWEST_WEIGHTED_ERRORS } else { 1 };
        let point = tally.point(dependence);
        let needed = match (point.ber, point.ber_low.zip(point.ber_high)) {
            (_, Some((_, high))) if high <= LOWEST_WEIGHTED_RATE => 0.0,
            // An interval narrows with the square root of the number of errors.
            (Some(ber), Some((low, high))) if ber > 0.0 => {
                errors as f64 * ((high - low) / (2.0 * ber * precision)).powi(2)
            }
            _ => f64::INFINITY,
        };
        (needed.ceil() as u64).clamp(fewest, NO_LIMIT)
    }
}
