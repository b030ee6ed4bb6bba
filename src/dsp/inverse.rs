//! The inverse of a small positive definite matrix whose size is fixed.

use nalgebra::{SMatrix, SVector};

/// Inverts in place by Cholesky decomposition, and returns the determinant. It returns `None` if the matrix is not
/// positive definite.
pub fn invert<const N: usize>(matrix: &mut [[f64; N]; N]) -> Option<f64> {
    // nalgebra takes the inner arrays for columns, which makes no difference to a symmetric matrix.
    let cholesky = SMatrix::<f64, N, N>::from(*matrix).cholesky()?;
    *matrix = cholesky.inverse().into();
    Some(cholesky.determinant())
}

/// Solves `matrix` · x = `vector`, which is quicker than inverting. It returns `None` as [`invert`] does.
pub fn solve<const N: usize>(matrix: &[[f64; N]; N], vector: [f64; N]) -> Option<[f64; N]> {
    let cholesky = SMatrix::<f64, N, N>::from(*matrix).cholesky()?;
    Some(cholesky.solve(&SVector::from(vector)).into())
}

/// The product of a matrix and a vector.
pub fn product<const N: usize>(matrix: &[[f64; N]; N], vector: &[f64; N]) -> [f64; N] {
    std::array::from_fn(|row| matrix[row].iter().zip(vector).map(|(a, b)| a * b).sum())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_solution_gives_its_vector_back() {
        let matrix = [[4.0, 1.0, 0.5], [1.0, 3.0, -1.0], [0.5, -1.0, 2.0]];
        let vector = [1.0, -2.0, 3.0];
        let again = product(&matrix, &solve(&matrix, vector).unwrap());
        assert!(again.iter().zip(vector).all(|(got, wanted)| (got - wanted).abs() < 1e-12));
    }

    #[test]
    fn an_autoregressive_covariance_has_its_tridiagonal_inverse() {
        for rho in [0.3f64, -0.9, 0.999_999] {
            let mut matrix: [[f64; 10]; 10] =
                std::array::from_fn(|m| std::array::from_fn(|n| rho.powi(m.abs_diff(n) as i32)));
            let innovation = 1.0 - rho * rho;
            assert!((invert(&mut matrix).unwrap() / innovation.powi(9) - 1.0).abs() < 1e-8);
            for (m, n) in (0..100usize).map(|at| (at / 10, at % 10)) {
                let expected = match m.abs_diff(n) {
                    0 if m % 9 == 0 => 1.0,
                    0 => 1.0 + rho * rho,
                    1 => -rho,
                    _ => 0.0,
                };
                assert!((matrix[m][n] * innovation - expected).abs() < 1e-8);
            }
        }
        assert_eq!(invert(&mut [[1.0, 2.0], [2.0, 1.0]]), None);
        assert_eq!(invert(&mut [[1.0, f64::NAN], [f64::NAN, 1.0]]), None);
    }
}
