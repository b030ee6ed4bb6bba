//! Importance sampling of a line code without an index in Rayleigh fading.
//!
//! Its errors come from fades of the whole channel. The true law is tilted by exp(−c |H|²), which is the Chernoff bound
//! of two neighbouring points. In the eigenvectors of Rr and Rt, an entry of power λ then has the power λ / (1 + c λ).

use super::codewords::label_count;
use super::line_code::LineCode;
use super::noise_tilt::NoiseTilt;
use super::random::{Random, log_sum};
use super::sampler::{PLAIN_SHARE, Sampler, Trial, mixture_weight};
use crate::dsp::eigen::Eigen;
use crate::dsp::matrix::Matrix;

/// The gain of coherent detection depends on how evenly the channel's singular values share its energy, by a factor of
/// up to its rank. So many values of c cover that range.
const EXPONENTS: usize = 9;

pub struct FadedLineCodeSampler {
    code: LineCode,
    noise_variance: f64,
    /// The power of each entry of the channel. The errors depend only on the channel's singular values, which a change
    /// of basis keeps.
    powers: Vec<f64>,
    /// Each value of c, with the logarithm of the factor that makes its tilted law sum to 1.
    exponents: Vec<(f64, f64)>,
}

impl FadedLineCodeSampler {
    /// Takes √Rr and √Rt.
    pub fn new(code: LineCode, roots: &[Matrix; 2], noise_variance: f64) -> Self {
        let [receive, transmit] = roots.each_ref().map(Eigen::values_of);
        let powers = Vec::from_iter(receive.iter().flat_map(|a| transmit.iter().map(move |b| (a * b).powi(2))));
        let of_rank_one = code.symbol_gain() * code.least_squared_distance() / (4.0 * noise_variance);
        let range = if code.combines { 1 } else { receive.len().min(transmit.len()) };
        let exponent = |step: usize| {
            let exponent = of_rank_one / (range as f64).powf(step as f64 / (EXPONENTS - 1) as f64);
            (exponent, powers.iter().map(|power| (exponent * power).ln_1p()).sum())
        };
        Self { exponents: (0..EXPONENTS).map(exponent).collect(), code, noise_variance, powers }
    }
}

impl Sampler for FadedLineCodeSampler {
    fn trial(&self, random: &mut Random) -> Trial {
        let shape = &self.code.shape;
        let exponent = if random.chance(PLAIN_SHARE) { 0.0 } else { self.exponents[random.below(EXPONENTS)].0 };
        let channel = Matrix::from_fn(shape.receive_antennas, shape.ports, |row, port| {
            let power = self.powers[row * shape.ports + port];
            random.gaussian(power / (1.0 + exponent * power))
        });
        let energy = channel.energy();
        let log_tilts = self.exponents.iter().map(|(exponent, log_factor)| log_factor - exponent * energy);
        let channel_weight = mixture_weight(log_sum(log_tilts).exp() / EXPONENTS as f64);

        let designs = self.code.received_designs(&channel);
        let tilt = NoiseTilt { code: &self.code, designs: &designs, noise_variance: self.noise_variance };
        let trial = tilt.trial(random.below(label_count(shape)), random);
        Trial { weight: channel_weight * trial.weight, ..trial }
    }
}
