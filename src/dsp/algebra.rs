//! Products and norms of small matrices in double precision, for work that is done once a frame or once a run.

use num_complex::Complex64;

use super::matrix::Matrix;

impl Matrix {
    /// A matrix with these entries, in row-major order.
    pub(crate) fn from_entries(columns: usize, entries: &[Complex64]) -> Self {
        let mut matrix = Self::zeros(entries.len() / columns, columns);
        matrix.entries_mut().copy_from_slice(entries);
        matrix
    }

    pub(crate) fn identity(rows: usize, columns: usize) -> Self {
        Self::zeros(rows, columns).plus_identity(1.0)
    }

    pub(crate) fn row(&self, row: usize) -> &[Complex64] {
        &self.entries()[row * self.columns()..][..self.columns()]
    }

    pub(crate) fn row_mut(&mut self, row: usize) -> &mut [Complex64] {
        let columns = self.columns();
        &mut self.entries_mut()[row * columns..][..columns]
    }

    /// The conjugate transpose.
    pub(crate) fn adjoint(&self) -> Self {
        Self::from_fn(self.columns(), self.rows(), |row, column| self[(column, row)].conj())
    }

    pub(crate) fn times(&self, right: &Self) -> Self {
        let mut product = Self::zeros(self.rows(), right.columns());
        product.set_product(self, right);
        product
    }

    /// Sets this matrix, which must have the product's shape, without allocating.
    pub(crate) fn set_product(&mut self, left: &Self, right: &Self) {
        assert_eq!([self.rows(), left.columns(), self.columns()], [left.rows(), right.rows(), right.columns()]);
        self.entries_mut().fill(Complex64::ZERO);
        for row in 0..left.rows() {
            for (inner, &factor) in left.row(row).iter().enumerate() {
                add_multiple(self.row_mut(row), factor, right.row(inner));
            }
        }
    }

    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        self.entries_mut().iter_mut().for_each(|entry| *entry *= factor);
        self
    }

    pub(crate) fn plus_identity(mut self, factor: f64) -> Self {
        (0..self.rows().min(self.columns())).for_each(|at| self[(at, at)] += factor);
        self
    }

    /// The square of the Frobenius norm.
    pub(crate) fn energy(&self) -> f64 {
        energy(self.entries())
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.entries().iter().all(|entry| entry.is_finite())
    }

    /// Solves A X = B by Gauss-Jordan elimination, which needs no pivoting here. It returns `None` if A, this matrix,
    /// is not positive definite.
    pub(crate) fn solve(mut self, mut right: Self) -> Option<Self> {
        for pivot in 0..self.rows() {
            let scale = Some(self[(pivot, pivot)].re).filter(|&diagonal| diagonal > 0.0)?.recip();
            let own = [&mut self, &mut right].map(|matrix| {
                matrix.row_mut(pivot).iter_mut().for_each(|entry| *entry *= scale);
                matrix.row(pivot).to_vec()
            });
            for row in (0..self.rows()).filter(|&row| row != pivot) {
                let factor = -self[(row, pivot)];
                add_multiple(&mut self.row_mut(row)[pivot..], factor, &own[0][pivot..]);
                add_multiple(right.row_mut(row), factor, &own[1]);
            }
        }
        Some(right)
    }
}

/// aᴴ b
#[inline]
pub fn dot(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a.conj() * b).sum()
}

pub fn energy(values: &[Complex64]) -> f64 {
    values.iter().map(Complex64::norm_sqr).sum()
}

pub fn add_multiple(sum: &mut [Complex64], factor: Complex64, values: &[Complex64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

#[cfg(test)]
pub mod testing {
    use nalgebra::DMatrix;

    use super::*;
    use crate::dsp::noise::uniform;

    pub fn random(seed: u64, rows: usize, columns: usize) -> Matrix {
        let mut draw = uniform(seed);
        Matrix::from_fn(rows, columns, |_, _| Complex64::new(draw() - 0.5, draw() - 0.5))
    }

    pub fn reference(matrix: &Matrix) -> DMatrix<Complex64> {
        DMatrix::from_row_slice(matrix.rows(), matrix.columns(), matrix.entries())
    }

    pub fn distance(matrix: &Matrix, expected: &DMatrix<Complex64>) -> f64 {
        (reference(matrix) - expected).norm()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::testing::{distance, random, reference};
    use crate::dsp::lanes::testing::cases;

    proptest! {
        #![proptest_config(cases(100))]

        #[test]
        fn products_and_solutions_agree_with_nalgebra(seed: u64, rows in 1usize..12, columns in 1usize..12) {
            let (a, b) = (random(seed, rows, columns), random(!seed, rows, 3));
            assert!(distance(&a.adjoint().times(&b), &reference(&a).ad_mul(&reference(&b))) < 1e-13);
            let positive = a.times(&a.adjoint()).plus_identity(0.01);
            let expected = reference(&positive).cholesky().unwrap().solve(&reference(&b));
            assert!(distance(&positive.clone().solve(b.clone()).unwrap(), &expected) < 1e-9);
            assert!(positive.scaled(-1.0).solve(b).is_none());
        }
    }
}
