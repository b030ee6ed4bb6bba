//! Random numbers in double precision, and choices among alternatives whose weights span any range.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use crate::dsp::matrix::Matrix;

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// A number in [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.uniform() * bound as f64) as usize
    }

    /// Returns true with this probability.
    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// A sample of CN(0, `variance`).
    pub fn gaussian(&mut self, variance: f64) -> Complex64 {
        let power = -variance * (-self.uniform()).ln_1p();
        Complex64::from_polar(power.sqrt(), TAU * self.uniform())
    }

    pub fn gaussian_matrix(&mut self, rows: usize, columns: usize, variance: f64) -> Matrix {
        Matrix::from_fn(rows, columns, |_, _| self.gaussian(variance))
    }
}

/// ln Σ exp(x), without overflow or underflow.
pub fn log_sum(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = logs.clone().fold(f64::MIN, f64::max);
    largest + logs.map(|log| (log - largest).exp()).sum::<f64>().ln()
}

/// Chooses among alternatives in proportion to their weights.
pub struct Discrete {
    /// The running sums of the weights, relative to the largest weight.
    running_sums: Vec<f64>,
    /// The logarithm of the sum of the weights.
    pub log_total: f64,
}

impl Discrete {
    /// Takes the logarithm of each weight, of which at least one must be finite.
    pub fn new(logs: impl IntoIterator<Item = f64>) -> Self {
        let mut running_sums = Vec::from_iter(logs);
        let largest = running_sums.iter().copied().fold(f64::MIN, f64::max);
        let mut sum = 0.0;
        for value in &mut running_sums {
            sum += (*value - largest).exp();
            *value = sum;
        }
        Self { running_sums, log_total: largest + sum.ln() }
    }

    pub fn draw(&self, random: &mut Random) -> usize {
        let last = self.running_sums.len() - 1;
        let target = random.uniform() * self.running_sums[last];
        self.running_sums.partition_point(|&sum| sum <= target).min(last)
    }
}
