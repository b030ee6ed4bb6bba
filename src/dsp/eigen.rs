//! Eigenvalues and the nearest orthonormal matrix, through `nalgebra`.
//!
//! A matrix that is not finite gives results that are NaN.

use num_complex::Complex64;

use super::matrix::Matrix;

/// An eigenvalue takes two or three iterations. This limit only rules out an endless loop.
const MAX_ITERATIONS_PER_VALUE: usize = 100;

/// The decomposition A = Wᴴ Λ W of a Hermitian matrix, where W is unitary.
pub struct Eigen {
    /// The diagonal of Λ, largest first.
    pub values: Vec<f64>,
    /// W. Each row is the adjoint of an eigenvector.
    pub rows: Matrix,
}

impl Eigen {
    /// Decomposes a Hermitian matrix. It reads only the lower triangle.
    pub fn of(matrix: &Matrix) -> Self {
        let size = matrix.rows();
        Self::try_of(matrix).unwrap_or_else(|| Self { values: vec![f64::NAN; size], rows: not_a_number(size, size) })
    }

    fn try_of(matrix: &Matrix) -> Option<Self> {
        let size = matrix.rows();
        if size == 0 || !matrix.is_finite() {
            return None;
        }
        let eigen = matrix.to_nalgebra().try_symmetric_eigen(f64::EPSILON, MAX_ITERATIONS_PER_VALUE * size)?;
        let mut order = Vec::from_iter(0..size);
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        Some(Self {
            values: order.iter().map(|&index| eigen.eigenvalues[index]).collect(),
            rows: Matrix::from_fn(size, size, |row, column| eigen.eigenvectors[(column, order[row])].conj()),
        })
    }

    /// Returns the eigenvalues alone, largest first.
    pub fn values_of(matrix: &Matrix) -> Vec<f64> {
        Self::of(matrix).values
    }

    /// Returns the matrix with the same eigenvectors, and a function of each eigenvalue.
    pub fn map(&self, function: fn(f64) -> f64) -> Matrix {
        let mut scaled = self.rows.clone();
        for (row, value) in self.values.iter().copied().map(function).enumerate() {
            scaled.row_mut(row).iter_mut().for_each(|entry| *entry *= value);
        }
        self.rows.adjoint().times(&scaled)
    }
}

/// The matrix with orthonormal columns, or rows if they are fewer, that is nearest to this one: U Vᴴ of its singular
/// value decomposition. A rank-deficient matrix has many, and one of them is chosen.
///
/// nalgebra's own SVD is inaccurate for some rank-deficient matrices, so V comes from the eigenvectors of Aᴴ A, and U
/// from the QR decomposition A V = U Σ.
pub fn nearest_orthonormal(matrix: &Matrix) -> Matrix {
    if matrix.entries().is_empty() || !matrix.is_finite() {
        return not_a_number(matrix.rows(), matrix.columns());
    }
    if matrix.rows() < matrix.columns() {
        return nearest_orthonormal(&matrix.adjoint()).adjoint();
    }
    let v_adjoint = Eigen::of(&matrix.adjoint().times(matrix)).rows;
    // nalgebra makes the diagonal of R real and not negative, as that of Σ must be.
    let u = matrix.times(&v_adjoint.adjoint()).to_nalgebra().qr().q();
    Matrix::from_nalgebra(&u).times(&v_adjoint)
}

fn not_a_number(rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| Complex64::new(f64::NAN, f64::NAN))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::algebra::dot;
    use crate::dsp::algebra::testing::{distance, random, reference};
    use crate::dsp::lanes::testing::cases;

    fn check(matrix: &Matrix) {
        let (eigen, size, norm) = (Eigen::of(matrix), matrix.rows(), matrix.energy().sqrt());
        assert!(distance(&eigen.map(|value| value), &reference(matrix)) <= 1e-13 * norm, "{matrix:?}");
        assert!(distance(&eigen.map(|_| 1.0), &nalgebra::DMatrix::identity(size, size)) < 1e-13, "{matrix:?}");
        assert!(eigen.values.is_sorted_by(|a, b| a >= b));
        assert_eq!(eigen.values, Eigen::values_of(matrix));
    }

    #[test]
    fn a_second_difference_has_the_eigenvalues_of_a_string() {
        let entry = |row: usize, column: usize| match row.checked_sub(column) {
            Some(0) => Complex64::from(2.0),
            Some(1) => Complex64::cis(row as f64),
            _ => Complex64::ZERO,
        };
        for (mode, value) in (1..).zip(Eigen::values_of(&Matrix::from_fn(100, 100, entry))) {
            assert!((value - 2.0 - 2.0 * (std::f64::consts::PI * f64::from(mode) / 101.0).cos()).abs() < 1e-13);
        }
    }

    #[test]
    fn a_matrix_that_is_not_finite_gives_not_a_number() {
        for bad in [f64::NAN, f64::INFINITY] {
            let mut matrix = random(1, 4, 4);
            matrix[(2, 1)].re = bad;
            assert_eq!(Eigen::of(&matrix).values.iter().filter(|value| value.is_nan()).count(), 4);
            assert_eq!(nearest_orthonormal(&matrix).entries().iter().filter(|entry| entry.is_nan()).count(), 16);
        }
    }

    proptest! {
        #![proptest_config(cases(400))]

        #[test]
        fn any_rank_and_scale_is_decomposed(seed: u64, size in 1usize..18, rank in 0usize..18, exponent in -100..100i32, shift in -1..2i32) {
            let factor = random(seed, size, rank);
            check(&factor.times(&factor.adjoint()).plus_identity(shift.into()).scaled(10f64.powi(exponent)));
        }

        /// Such matrices split into blocks, and repeat their eigenvalues.
        #[test]
        fn sparse_whole_numbers_are_decomposed(size in 1usize..9, codes in prop::collection::vec(0usize..8, 64)) {
            let lower = Matrix::from_fn(size, size, |row, column| {
                [Complex64::ONE, Complex64::I].get(codes[row * size + column]).copied().unwrap_or_default()
            });
            check(&Matrix::from_fn(size, size, |row, column| lower[(row, column)] + lower[(column, row)].conj()));
        }

        /// Among orthonormal Q, only the nearest makes Re tr(Qᴴ A) the sum of A's singular values.
        #[test]
        fn the_nearest_orthonormal_matrix_is_found(seed: u64, rows in 1usize..9, columns in 1usize..9, rank in 0usize..10) {
            let matrix = random(seed, rows, rank).times(&random(!seed, rank, columns));
            let nearest = nearest_orthonormal(&matrix);
            assert!(reference(&nearest).singular_values().iter().all(|value| (value - 1.0).abs() < 1e-12));
            let expected = reference(&matrix).singular_values().sum();
            assert!((dot(nearest.entries(), matrix.entries()).re - expected).abs() <= 1e-9 * expected);
        }
    }
}
