//! Products and norms of small matrices in double precision, for work that is done once a frame or once a run.

use nalgebra::DMatrix;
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

    /// Solves A X = B by Cholesky decomposition. It returns `None` if A, this matrix, is not positive definite.
    pub(crate) fn solve(self, right: Self) -> Option<Self> {
        let cholesky = self.to_nalgebra().cholesky()?;
        // A negative pivot has a complex square root, so the decomposition can succeed where it should not.
        let is_positive_definite = cholesky.l_dirty().diagonal().iter().all(|root| root.re > root.im.abs());
        is_positive_definite.then(|| Self::from_nalgebra(&cholesky.solve(&right.to_nalgebra())))
    }

    pub(crate) fn to_nalgebra(&self) -> DMatrix<Complex64> {
        DMatrix::from_row_slice(self.rows(), self.columns(), self.entries())
    }

    pub(crate) fn from_nalgebra(matrix: &DMatrix<Complex64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[(row, column)])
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
    use super::*;
    use crate::dsp::noise::uniform;

    pub fn random(seed: u64, rows: usize, columns: usize) -> Matrix {
        let mut draw = uniform(seed);
        Matrix::from_fn(rows, columns, |_, _| Complex64::new(draw() - 0.5, draw() - 0.5))
    }

    pub fn reference(matrix: &Matrix) -> DMatrix<Complex64> {
        matrix.to_nalgebra()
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
        fn products_agree_with_nalgebra_and_solutions_solve_their_equations(seed: u64, rows in 1usize..12, columns in 1usize..12) {
            let (a, b) = (random(seed, rows, columns), random(!seed, rows, 3));
            assert!(distance(&a.adjoint().times(&b), &reference(&a).ad_mul(&reference(&b))) < 1e-13);
            let positive = a.times(&a.adjoint()).plus_identity(0.01);
            let solution = positive.clone().solve(b.clone()).unwrap();
            assert!(distance(&positive.times(&solution), &reference(&b)) < 1e-11);
            assert!(positive.clone().scaled(f64::NAN).solve(b.clone()).is_none());
            assert!(positive.scaled(-1.0).solve(b).is_none());
        }
    }
}
