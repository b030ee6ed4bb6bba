//! A line code as its receiver sees it.
//!
//! With Hₙ the columns of the channel that index n uses, and Cₙ an orthogonal design of the symbols x,
//!
//! ```text
//! Y = Hₙ Hₙᴴ Cₙ(x) / |Hₙ| + W
//! ```
//!
//! The combiner of `jml` projects Y on the span of the design. That keeps only the trace of Hₙ Hₙᴴ, so `jml` errs as
//! maximum likelihood would on Y = |Hₙ| Cₙ(x) / (receive antennas) + W.

use num_complex::Complex64;

use super::codewords::{index_of, label_count, label_of, point_of, sent_by};
use super::random::Random;
use crate::dsp::algebra::{add_multiple, dot};
use crate::dsp::matrix::Matrix;
use crate::scheme::{Scheme, Shape};

/// A scheme is a line code if it follows the model within this share of the amplitude, on so many random channels.
const TOLERANCE: f64 = 1e-4;
const CHECKS: usize = 32;

/// The matrices that the real and the imaginary part of each symbol multiply. They are orthogonal, and those in use
/// have one energy.
#[derive(Clone)]
pub struct Design(Vec<[Matrix; 2]>);

impl Design {
    /// The energy that a symbol of unit magnitude gives.
    pub fn energy(&self) -> f64 {
        self.0[0][0].energy()
    }

    pub fn of_symbols(&self, symbols: &[Complex64]) -> Matrix {
        let mut sum = Matrix::zeros(self.0[0][0].rows(), self.0[0][0].columns());
        for ([real, imaginary], symbol) in self.0.iter().zip(symbols) {
            add_multiple(sum.entries_mut(), symbol.re.into(), real.entries());
            add_multiple(sum.entries_mut(), symbol.im.into(), imaginary.entries());
        }
        sum
    }

    /// The complex numbers that, taken as symbols, come nearest to a matrix.
    pub fn project(&self, matrix: &Matrix) -> Vec<Complex64> {
        let energy = self.energy().max(f64::MIN_POSITIVE);
        let along = |part: &Matrix| dot(part.entries(), matrix.entries()).re / energy;
        self.0.iter().map(|[real, imaginary]| Complex64::new(along(real), along(imaginary))).collect()
    }

    fn after(&self, gains: &Matrix) -> Self {
        Self(self.0.iter().map(|parts| parts.each_ref().map(|part| gains.times(part))).collect())
    }
}

pub fn squared_distance(first: &Matrix, second: &Matrix) -> f64 {
    first.entries().iter().zip(second.entries()).map(|(a, b)| (a - b).norm_sqr()).sum()
}

#[derive(Clone)]
pub struct LineCode {
    pub shape: Shape,
    pub points: Vec<Complex64>,
    /// Cₙ for each index.
    pub designs: Vec<Design>,
    /// Whether the detector sees only the combiner's output.
    pub combines: bool,
}

impl LineCode {
    /// Learns the designs from what a single-user scheme sends. Returns `None` if the scheme is no line code.
    pub fn of(scheme: &mut dyn Scheme, combines: bool) -> Option<Self> {
        let shape = *scheme.shape();
        if shape.symbols == 0 || ![1, shape.ports].contains(&shape.index.patterns) {
            return None;
        }
        let mut code = Self { shape, points: shape.modulation.points(), designs: Vec::new(), combines: false };
        for index in 0..shape.index.patterns {
            let parts = (0..shape.symbols).map(|symbol| code.parts_of(scheme, index, symbol));
            code.designs.push(Design(parts.collect()));
        }
        let mut random = Random::new(0);
        (0..CHECKS).all(|_| code.is_followed_by(scheme, &mut random)).then_some(Self { combines, ..code })
    }

    /// Correlates the design with each part of one symbol. The other symbols cancel, since a constellation has no mean.
    fn parts_of(&self, scheme: &mut dyn Scheme, index: usize, symbol: usize) -> [Matrix; 2] {
        let Shape { receive_antennas: rows, ports, slots, .. } = self.shape;
        let mut parts = [Matrix::zeros(rows, slots), Matrix::zeros(rows, slots)];
        let real_energy: f64 = self.points.iter().map(|point| point.re * point.re).sum();
        let imaginary_energy = self.points.len() as f64 - real_energy;
        for row in 0..rows {
            // A channel that reaches only one receive antenna delivers that row of the design.
            let channel = Matrix::from_fn(rows, ports, |own, _| f64::from(own == row).into());
            let norm = self.columns_of(&channel, index).energy().sqrt();
            for (number, point) in self.points.iter().enumerate() {
                let points = (0..self.shape.symbols).map(|own| if own == symbol { number } else { 0 });
                let image = channel.times(&sent_by(scheme, &channel, label_of(&self.shape, index, points)));
                // BPSK has no imaginary part.
                let factors = [point.re / real_energy, point.im / imaginary_energy.max(TOLERANCE)];
                for (part, factor) in parts.iter_mut().zip(factors) {
                    add_multiple(part.entries_mut(), (factor / norm).into(), image.entries());
                }
            }
        }
        parts
    }

    /// Whether a random codeword arrives through a random channel as the model says, with its symbols separable.
    fn is_followed_by(&self, scheme: &mut dyn Scheme, random: &mut Random) -> bool {
        let channel = random.gaussian_matrix(self.shape.receive_antennas, self.shape.ports, 1.0);
        let label = random.below(label_count(&self.shape));
        let image = channel.times(&sent_by(scheme, &channel, label));
        let design = &self.received_designs(&channel)[index_of(&self.shape, label)];
        let symbols = self.symbols_of(label);
        let is_same_image = squared_distance(&design.of_symbols(&symbols), &image) < TOLERANCE.powi(2) * image.energy();
        is_same_image
            && design.project(&image).iter().zip(symbols).all(|(found, sent)| (found - sent).norm() < TOLERANCE)
    }

    /// Hₙ: the whole channel, or with an index its port's column.
    fn columns_of(&self, channel: &Matrix, index: usize) -> Matrix {
        let count = self.shape.ports / self.shape.index.patterns;
        Matrix::from_fn(channel.rows(), count, |row, column| channel[(row, index * count + column)])
    }

    pub fn symbols_of(&self, label: usize) -> Vec<Complex64> {
        (0..self.shape.symbols).map(|symbol| self.points[point_of(&self.shape, label, symbol)]).collect()
    }

    /// Each index's design as it reaches the detector through a channel.
    pub fn received_designs(&self, channel: &Matrix) -> Vec<Design> {
        let rows = channel.rows();
        let received = |(index, design): (usize, &Design)| {
            let columns = self.columns_of(channel, index);
            let norm = columns.energy().sqrt();
            let gains = if self.combines {
                Matrix::identity(rows, rows).scaled(norm / rows as f64)
            } else {
                columns.times(&columns.adjoint()).scaled(norm.max(f64::MIN_POSITIVE).recip())
            };
            design.after(&gains)
        };
        self.designs.iter().enumerate().map(received).collect()
    }

    /// The energy at the detector of a symbol of unit magnitude, through a channel of rank one and unit norm.
    pub fn symbol_gain(&self) -> f64 {
        let rows = self.shape.receive_antennas as f64;
        self.designs[0].energy() / if self.combines { rows * rows } else { rows }
    }

    /// The least squared distance between two points of the constellation.
    pub fn least_squared_distance(&self) -> f64 {
        // In a grid or on a circle, every point has a neighbour at that distance.
        self.points[1..].iter().map(|point| (point - self.points[0]).norm_sqr()).fold(f64::MAX, f64::min)
    }
}
