//! The channel gains over which error probabilities are averaged, and the curves that result.

use std::f64::consts::{FRAC_PI_2, PI};

use num_complex::Complex64;

use crate::dsp::algebra::energy;
use crate::dsp::eigen::Eigen;
use crate::dsp::matrix::Matrix;

/// The number of points in the midpoint rule for Craig's integral. The integrands are smooth, so
/// this gives about six digits.
const CRAIG_POINTS: usize = 128;

/// The theoretical results at one SNR.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Theory {
    /// The bit error rate, or an upper bound on it.
    #[serde(rename = "theory")]
    pub ber: Option<f64>,
    /// Whether `ber` is exact.
    #[serde(rename = "theory_is_exact")]
    pub is_exact: bool,
    /// The straight line that the bit error rate approaches at high SNR.
    pub asymptote: Option<f64>,
    /// An upper bound on the codeword error rate.
    pub codeword_error_bound: Option<f64>,
    /// A lower bound on the mutual information, in bits per channel use.
    pub mutual_information: Option<f64>,
    /// The bound on the bit error rate that the scheme's paper draws: an upper one for `stlc-sm`, and a lower one for
    /// `alamouti-im`. Neither is rigorous.
    pub paper_bound: Option<f64>,
}

/// The theoretical results as a function of the SNR, which is given as a power ratio.
pub type Curve = Box<dyn Fn(f64) -> Theory + Send + Sync>;

/// One error rate as a function of the SNR.
pub type RateCurve = Box<dyn Fn(f64) -> f64 + Send + Sync>;

/// A channel model for which theoretical curves can be computed.
pub enum TheoryChannel {
    /// A fixed channel matrix, in row-major order.
    Fixed(Vec<Complex64>),
    /// Rayleigh fading with H = √Rr W √Rt. `roots` holds the two square roots, unless they are identities.
    Rayleigh { rows: usize, ports: usize, roots: Option<[Matrix; 2]> },
}

impl TheoryChannel {
    /// The distribution of `scale · |H|²`.
    pub fn total_gain(&self, scale: f64) -> Gain {
        match self {
            Self::Fixed(entries) => Gain::Fixed(scale * energy(entries)),
            Self::Rayleigh { rows, ports, roots: None } => Gain::Faded(vec![(scale, (rows * ports) as i32)]),
            Self::Rayleigh { roots: Some([_, transmit]), .. } => {
                self.at_every_antenna(Eigen::values_of(transmit).iter().map(|root| scale * root * root))
            }
        }
    }

    /// Returns the total gain when each receive antenna sees diversity branches with these mean powers.
    pub fn at_every_antenna(&self, powers: impl Iterator<Item = f64>) -> Gain {
        let antennas: Vec<(f64, i32)> = match self {
            Self::Rayleigh { roots: Some([receive, _]), .. } => {
                Eigen::values_of(receive).iter().map(|root| (root * root, 1)).collect()
            }
            Self::Rayleigh { rows, .. } => vec![(1.0, *rows as i32)],
            Self::Fixed(_) => Vec::new(),
        };
        // A branch this weak is a rounding error of the eigenvalues.
        const NO_POWER: f64 = 1e-9;
        let branches = powers
            .filter(|&power| power > NO_POWER)
            .flat_map(|power| antennas.iter().map(move |&(share, count)| (power * share, count)));
        Gain::Faded(branches.collect())
    }
}

/// The distribution of a power gain γ.
#[derive(Clone, Debug)]
pub enum Gain {
    Fixed(f64),
    /// A sum of independent exponential variables, listed as pairs of a mean and its multiplicity.
    Faded(Vec<(f64, i32)>),
}

impl Gain {
    pub fn mean(&self) -> f64 {
        match self {
            Self::Fixed(gain) => *gain,
            Self::Faded(branches) => branches.iter().map(|&(mean, count)| mean * f64::from(count)).sum(),
        }
    }

    /// E[exp(−s γ)]
    pub fn mgf(&self, s: f64) -> f64 {
        match self {
            Self::Fixed(gain) => (-s * gain).exp(),
            Self::Faded(branches) => branches.iter().map(|&(mean, count)| (1.0 + s * mean).powi(-count)).product(),
        }
    }

    /// (1/π) ∫ E[exp(−a γ / sin²θ)] dθ from 0 to `end`.
    pub fn craig(&self, a: f64, end: f64) -> f64 {
        let step = end / CRAIG_POINTS as f64;
        (0..CRAIG_POINTS).map(|n| self.mgf(a / ((n as f64 + 0.5) * step).sin().powi(2))).sum::<f64>() * step / PI
    }

    /// E[Q(√(2 a γ))]
    pub fn mean_q(&self, a: f64) -> f64 {
        match self {
            Self::Fixed(gain) => libm::erfc((a * gain).sqrt()) / 2.0,
            Self::Faded(_) => self.craig(a, FRAC_PI_2),
        }
    }
}
