//! Importance sampling of any open-loop codebook with maximum-likelihood detection.
//!
//! Let Xᵢ be sent, D = Xⱼ − Xᵢ, and Λⱼ = (|W|² − |W − H D|²) / σ². An error needs some Λⱼ ≥ 0. A trial chooses a pair
//! (i, j) in proportion to its Chernoff bound Mᵢⱼ = E exp(Λⱼ / 2), and draws from the true law tilted by exp(Λⱼ / 2).
//! That law is Gaussian: the channel fades along D, and the noise has the mean H D / 2. Over all the pairs,
//!
//! ```text
//! q / p = Σⱼ exp(Λⱼ / 2) / U        U = Σᵢ Σⱼ Mᵢⱼ / (number of codewords)
//! ```
//!
//! So no error weighs more than the union bound U.

use num_complex::Complex64;

use super::random::{Discrete, Random, log_sum};
use super::sampler::{PLAIN_SHARE, Sampler, Trial, mixture_weight};
use crate::dsp::algebra::add_multiple;
use crate::dsp::eigen::Eigen;
use crate::dsp::matrix::Matrix;
use crate::scheme::TheoryChannel;

pub struct OpenLoopSampler {
    /// The codewords after the fixed channel, or after √Rt.
    codewords: Vec<Matrix>,
    /// The same side by side, so that one product gives all their images.
    codebook: Matrix,
    /// The eigenvalues of Rr, or `None` on a fixed channel. White noise looks the same in their basis, in which the rows
    /// of the channel are independent and have these powers.
    row_powers: Option<Vec<f64>>,
    noise_variance: f64,
    /// The pairs (1, 0), (2, 0), (2, 1), (3, 0) and so on, weighted by their Chernoff bounds.
    pairs: Discrete,
}

fn difference(first: &Matrix, second: &Matrix) -> Matrix {
    let mut difference = first.clone();
    add_multiple(difference.entries_mut(), -Complex64::ONE, second.entries());
    difference
}

/// ln M = −Σ ln det(I + λ Dᴴ D / 4σ²), over the powers λ of the rows.
fn log_faded_bound(difference: &Matrix, row_powers: &[f64], noise_variance: f64) -> f64 {
    let adjoint = difference.adjoint();
    let is_wide = difference.rows() < difference.columns();
    let gram = if is_wide { difference.times(&adjoint) } else { adjoint.times(difference) };
    let of_equal_rows = |powers: &[f64]| {
        let matrix = gram.clone().scaled(powers[0] / (4.0 * noise_variance)).plus_identity(1.0);
        -(powers.len() as f64) * matrix.to_nalgebra().cholesky().map_or(0.0, |factor| factor.ln_determinant())
    };
    row_powers.chunk_by(|a, b| a == b).map(of_equal_rows).sum()
}

impl OpenLoopSampler {
    /// Takes the codewords, ports by slots, in the order of their labels.
    pub fn new(codewords: &[Matrix], channel: &TheoryChannel, noise_variance: f64) -> Self {
        let after = |matrix: &Matrix| Vec::from_iter(codewords.iter().map(|codeword| matrix.times(codeword)));
        let (codewords, row_powers) = match channel {
            TheoryChannel::Fixed(entries) => (after(&Matrix::from_entries(codewords[0].rows(), entries)), None),
            TheoryChannel::Rayleigh { rows, roots: None, .. } => (codewords.to_vec(), Some(vec![1.0; *rows])),
            TheoryChannel::Rayleigh { roots: Some([receive, transmit]), .. } => {
                (after(transmit), Some(Eigen::values_of(receive).iter().map(|root| root * root).collect()))
            }
        };
        let log_bound = |(first, second): (usize, usize)| {
            let difference = difference(&codewords[first], &codewords[second]);
            match &row_powers {
                Some(powers) => log_faded_bound(&difference, powers, noise_variance),
                None => -difference.energy() / (4.0 * noise_variance),
            }
        };
        let pairs = (0..codewords.len()).flat_map(|first| (0..first).map(move |second| (first, second)));
        let pairs = Discrete::new(pairs.map(log_bound));
        let slots = codewords[0].columns();
        let entry = |row: usize, column: usize| codewords[column / slots][(row, column % slots)];
        let codebook = Matrix::from_fn(codewords[0].rows(), codewords.len() * slots, entry);
        Self { codewords, codebook, row_powers, noise_variance, pairs }
    }

    /// The squared distance from the received samples to each codeword's image.
    fn distances(&self, channel: &Matrix, received: &Matrix) -> Vec<f64> {
        let images = channel.times(&self.codebook);
        let mut distances = vec![0.0; self.codewords.len()];
        for row in 0..received.rows() {
            for (distance, image) in distances.iter_mut().zip(images.row(row).chunks(received.columns())) {
                *distance += image.iter().zip(received.row(row)).map(|(a, b)| (a - b).norm_sqr()).sum::<f64>();
            }
        }
        distances
    }

    /// Returns the sent label and its rival. A plain draw is a pair of one label, whose difference tilts nothing.
    fn draw_pair(&self, random: &mut Random) -> [usize; 2] {
        if random.chance(PLAIN_SHARE) {
            return [random.below(self.codewords.len()); 2];
        }
        let number = self.pairs.draw(random);
        let first = (8 * number + 1).isqrt().div_ceil(2);
        let second = number - first * (first - 1) / 2;
        if random.chance(0.5) { [first, second] } else { [second, first] }
    }

    /// Draws a channel in which a row of power λ has the covariance λ (I + λ D Dᴴ / 4σ²)⁻¹.
    fn draw_channel(&self, difference: &Matrix, row_powers: &[f64], random: &mut Random) -> Matrix {
        let eigen = Eigen::of(&difference.adjoint().times(difference));
        // Each row is the adjoint of a left singular vector of D, times its singular value.
        let directions = eigen.rows.times(&difference.adjoint());
        let mut channel = random.gaussian_matrix(row_powers.len(), difference.rows(), 1.0);
        let along = channel.times(&directions.adjoint());
        for (row, &power) in row_powers.iter().enumerate() {
            let snr = power / (4.0 * self.noise_variance);
            for (number, &value) in eigen.values.iter().enumerate() {
                // The part along this direction is divided by `shrinkage`. This form of that holds for a value of zero too.
                let shrinkage = (1.0 + snr * value.max(0.0)).sqrt();
                let removed = along[(row, number)] * snr / (shrinkage * (1.0 + shrinkage));
                add_multiple(channel.row_mut(row), -removed, directions.row(number));
            }
            channel.row_mut(row).iter_mut().for_each(|entry| *entry *= power.sqrt());
        }
        channel
    }
}

impl Sampler for OpenLoopSampler {
    fn trial(&self, random: &mut Random) -> Trial {
        let [sent, rival] = self.draw_pair(random);
        let difference = difference(&self.codewords[rival], &self.codewords[sent]);
        let channel = match &self.row_powers {
            Some(powers) => self.draw_channel(&difference, powers, random),
            None => Matrix::identity(difference.rows(), difference.rows()),
        };
        let mut received = random.gaussian_matrix(channel.rows(), difference.columns(), self.noise_variance);
        for label in [sent, rival] {
            add_multiple(received.entries_mut(), 0.5.into(), channel.times(&self.codewords[label]).entries());
        }

        let distances = self.distances(&channel, &received);
        let labels = 0..distances.len();
        let decided = labels.clone().min_by(|&a, &b| distances[a].total_cmp(&distances[b])).unwrap_or(sent);

        let half_log_ratio = |label: usize| (distances[sent] - distances[label]) / (2.0 * self.noise_variance);
        let log_rivals = log_sum(labels.filter(|&label| label != sent).map(half_log_ratio));
        let log_union_bound = self.pairs.log_total + (2.0 / distances.len() as f64).ln();
        Trial {
            bit_errors: (sent ^ decided).count_ones(),
            weight: mixture_weight((log_rivals - log_union_bound).exp()),
        }
    }
}
