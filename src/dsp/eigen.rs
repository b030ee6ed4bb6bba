//! The eigenvalues and eigenvectors of a Hermitian matrix, by Householder reflections and the implicit QL method.

use num_complex::Complex64;

use super::algebra::{add_multiple, dot, energy};
use super::matrix::Matrix;

/// An eigenvalue takes two or three steps. Only a matrix that is not finite takes this many.
const MOST_STEPS: usize = 60;

/// A = Wᴴ Λ W, where W is unitary.
pub struct Eigen {
    /// The diagonal of Λ, largest first.
    pub values: Vec<f64>,
    /// W. Each row is the adjoint of an eigenvector.
    pub rows: Matrix,
}

impl Eigen {
    /// Reads only the lower triangle.
    pub fn of(matrix: &Matrix) -> Self {
        Self::turning(matrix, Matrix::identity(matrix.rows(), matrix.rows()))
    }

    /// The eigenvalues alone, which cost less.
    pub fn values_of(matrix: &Matrix) -> Vec<f64> {
        Self::turning(matrix, Matrix::zeros(matrix.rows(), 0)).values
    }

    /// The matrix with the same eigenvectors, and a function of each eigenvalue.
    pub fn map(&self, function: fn(f64) -> f64) -> Matrix {
        let mut scaled = self.rows.clone();
        for (row, value) in self.values.iter().copied().map(function).enumerate() {
            scaled.row_mut(row).iter_mut().for_each(|entry| *entry *= value);
        }
        self.rows.adjoint().times(&scaled)
    }

    /// Applies each step that diagonalises the matrix to `rows` too.
    fn turning(matrix: &Matrix, mut rows: Matrix) -> Self {
        let size = matrix.rows();
        // Entries near 1 keep the squares in range.
        let scale = matrix.entries().iter().map(Complex64::l1_norm).fold(f64::MIN_POSITIVE, f64::max);
        let mut full = Matrix::from_fn(size, size, |row, column| {
            (if column <= row { matrix[(row, column)] } else { matrix[(column, row)].conj() }) / scale
        });
        let mut beside = tridiagonalise(&mut full, &mut rows);
        let mut values = Vec::from_iter((0..size).map(|at| full[(at, at)].re));
        diagonalise(&mut values, &mut beside, &mut rows);
        for place in 0..size {
            let largest = (place..size).fold(place, |best, at| if values[at] > values[best] { at } else { best });
            values.swap(place, largest);
            values[place] *= scale;
            let columns = rows.columns();
            (0..columns).for_each(|at| rows.entries_mut().swap(place * columns + at, largest * columns + at));
        }
        Self { values, rows }
    }
}

/// Reduces the matrix to a real tridiagonal one. Its diagonal is left in place, and the entries beside that are returned.
fn tridiagonalise(matrix: &mut Matrix, rows: &mut Matrix) -> Vec<f64> {
    let size = matrix.rows();
    let (mut beside, mut phase) = (vec![0.0; size], Complex64::ONE);
    let mut scratch = vec![Complex64::ZERO; 2 * size];
    for next in 1..size {
        let (normal, work) = scratch.split_at_mut(size - next);
        normal.iter_mut().zip(next..).for_each(|(entry, row)| *entry = matrix[(row, next - 1)]);
        let (norm, first) = (energy(normal).sqrt(), normal[0].norm_sqr().sqrt());
        if norm < f64::EPSILON.powi(2) {
            phase = Complex64::ONE;
            continue;
        }
        // With v the normal, I − v vᴴ takes the column to its norm times `direction`, in the first place alone.
        let direction = if first < f64::EPSILON * norm { Complex64::ONE } else { -normal[0] / first };
        normal[0] -= direction * norm;
        let scale = (2.0 / energy(normal)).sqrt();
        normal.iter_mut().for_each(|entry| *entry *= scale);

        // Reflecting both sides subtracts v wᴴ + w vᴴ.
        let partner = &mut work[..size - next];
        for (entry, row) in partner.iter_mut().zip(next..) {
            *entry = matrix.row(row)[next..].iter().zip(&*normal).map(|(a, v)| a * v).sum();
        }
        let overlap = dot(normal, partner);
        add_multiple(partner, overlap * -0.5, normal);
        for (row, (v, w)) in (next..).zip(normal.iter().zip(&*partner)) {
            for (entry, (own_v, own_w)) in matrix.row_mut(row)[next..].iter_mut().zip(normal.iter().zip(&*partner)) {
                *entry -= v * own_w.conj() + w * own_v.conj();
            }
        }

        let shared = &mut work[..rows.columns()];
        shared.fill(Complex64::ZERO);
        (next..).zip(&*normal).for_each(|(row, v)| add_multiple(shared, v.conj(), rows.row(row)));
        (next..).zip(&*normal).for_each(|(row, v)| add_multiple(rows.row_mut(row), -v, shared));
        // No later reflection touches this row, so it can take the phase that makes the entry real.
        (beside[next - 1], phase) = (norm, phase * direction.conj());
        rows.row_mut(next).iter_mut().for_each(|entry| *entry *= phase);
    }
    beside
}

/// Rotates a symmetric tridiagonal matrix until nothing is left beside its diagonal. Its largest entry is near 1.
fn diagonalise(diagonal: &mut [f64], beside: &mut [f64], rows: &mut Matrix) {
    let size = diagonal.len();
    for first in 0..size {
        for _ in 0..MOST_STEPS {
            let is_negligible = |&at: &usize| {
                beside[at].abs() <= f64::EPSILON * (diagonal[at].abs() + diagonal[at + 1].abs()).max(f64::EPSILON)
            };
            let last = (first..size - 1).find(is_negligible).unwrap_or(size - 1);
            if last == first {
                break;
            }
            // Wilkinson's shift is the eigenvalue of the leading 2×2 block that is nearer to its first entry.
            let half = (diagonal[first + 1] - diagonal[first]) / (2.0 * beside[first]);
            let shift = diagonal[first] - beside[first] / (half + (half * half + 1.0).sqrt().copysign(half));
            // The first rotation makes a bulge, which the others chase to the top.
            let (mut kept, mut bulge) = (diagonal[last] - shift, beside[last - 1]);
            for at in (first..last).rev() {
                let radius = (kept * kept + bulge * bulge).sqrt();
                let (cos, sin) = if radius > 0.0 { (kept / radius, bulge / radius) } else { (1.0, 0.0) };
                if at + 1 < last {
                    beside[at + 1] = radius;
                }
                let spread = (diagonal[at] - diagonal[at + 1]) * sin + 2.0 * cos * beside[at];
                (diagonal[at], diagonal[at + 1]) = (diagonal[at] - sin * spread, diagonal[at + 1] + sin * spread);
                beside[at] = cos * spread - beside[at];
                if at > first {
                    (kept, bulge) = (beside[at], sin * beside[at - 1]);
                    beside[at - 1] *= cos;
                }
                let columns = rows.columns();
                let (upper, lower) = rows.entries_mut()[at * columns..].split_at_mut(columns);
                for (a, b) in upper.iter_mut().zip(lower) {
                    (*a, *b) = (*a * cos - *b * sin, *a * sin + *b * cos);
                }
            }
        }
    }
}

/// The matrix with orthonormal columns, or rows if they are fewer, that is nearest to this one: U Vᴴ of its singular
/// value decomposition. A rank-deficient matrix has many, and one of them is chosen.
pub fn nearest_orthonormal(matrix: &Matrix) -> Matrix {
    if matrix.rows() > matrix.columns() {
        return nearest_orthonormal(&matrix.adjoint()).adjoint();
    }
    // The rows of Uᴴ A are those of Vᴴ, times the singular values.
    let left = Eigen::of(&matrix.times(&matrix.adjoint())).rows;
    let (mut right, columns) = (left.times(matrix), matrix.columns());
    let least_energy = f64::EPSILON.powi(2) * 1e4 * matrix.energy();
    for number in 0..right.rows() {
        let (earlier, later) = right.entries_mut().split_at_mut(number * columns);
        let row = &mut later[..columns];
        remove_projections(row, earlier);
        if energy(row) <= least_energy {
            // Any new direction will do. This axis is the one that the earlier rows cover least.
            let covered =
                |axis: usize| earlier.iter().skip(axis).step_by(columns).map(Complex64::norm_sqr).sum::<f64>();
            row.fill(Complex64::ZERO);
            row[(0..columns).fold(0, |best, axis| if covered(axis) < covered(best) { axis } else { best })].re = 1.0;
            remove_projections(row, earlier);
        }
        let norm = energy(row).sqrt();
        row.iter_mut().for_each(|entry| *entry /= norm);
    }
    left.adjoint().times(&right)
}

/// Makes a row orthogonal to some orthonormal ones. The second pass removes the rounding errors of the first.
fn remove_projections(row: &mut [Complex64], others: &[Complex64]) {
    for _ in 0..2 {
        for other in others.chunks(row.len()) {
            let overlap = dot(other, row);
            add_multiple(row, -overlap, other);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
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
    fn a_matrix_that_is_not_finite_ends_the_search() {
        assert!(Eigen::of(&random(1, 4, 4).scaled(f64::NAN)).values.iter().all(|value| value.is_nan()));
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
