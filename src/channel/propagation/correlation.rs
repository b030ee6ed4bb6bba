//! Correlated fading, H = √Rr W √Rt (equations 16 to 18 of the ST-MBM paper).

use num_complex::Complex64;

use crate::channel::config::channel::ChannelConfig;
use crate::channel::measured::matrix::ChannelMatrix;
use crate::dsp::eigen::Eigen;
use crate::dsp::matrix::Matrix;
use crate::error::{Result, require, require_range};

/// How far an entry of a given correlation matrix may be off. It allows for numbers that were printed with three decimals.
const ROUNDING: f64 = 1e-3;

impl ChannelConfig {
    /// Returns √Rr and √Rt, or `None` if nothing is correlated. Each antenna's mirror states are neighbouring ports.
    pub(crate) fn correlation_roots(&self, rows: usize, ports: usize, states: usize) -> Result<Option<[Matrix; 2]>> {
        let (antennas, mirrors) = (self.antenna_corr, self.mirror_corr);
        require_range("`antenna_corr`", antennas, 0.0, 1.0)?;
        require_range("`mirror_corr`", mirrors, 0.0, 1.0)?;
        let has_matrix = self.rx_corr.is_some() || self.tx_corr.is_some();
        if !has_matrix && antennas == 0.0 && (mirrors == 0.0 || states == 1) {
            return Ok(None);
        }
        let root = |size: usize, states: usize| {
            // The sum of an antenna's states is correlated with other such sums. Their differences are independent.
            let between = |a: usize, b: usize| match a.abs_diff(b) {
                0 => Complex64::from(1.0 + (states - 1) as f64 * mirrors),
                apart => Complex64::from(states as f64 * antennas.powi(apart as i32)),
            };
            let sums = Eigen::of(&Matrix::from_fn(size / states, size / states, between));
            require!(
                sums.values.iter().all(|&value| value > -1e-9),
                "`antenna_corr` {antennas} with `mirror_corr` {mirrors} is no correlation at all: with {states} states an antenna, \
                 its matrix is indefinite. Raise `mirror_corr`, or lower `antenna_corr`"
            );
            let differences = (1.0 - mirrors).sqrt();
            let sums =
                sums.map(|value| value.max(0.0).sqrt()).plus_identity(-differences).scaled((states as f64).recip());
            Ok(Matrix::from_fn(size, size, |a, b| sums[(a / states, b / states)]).plus_identity(differences))
        };
        let receive = match &self.rx_corr {
            Some(matrix) => root_of_given("`rx_corr_file`", matrix, rows, "receive antennas")?,
            None => root(rows, 1)?,
        };
        let transmit = match &self.tx_corr {
            Some(matrix) => root_of_given("`tx_corr_file`", matrix, ports, "transmit ports")?,
            None => root(ports, states)?,
        };
        Ok(Some([receive, transmit]))
    }
}

/// Checks that a setting's matrix is a correlation matrix of `size` antennas, and returns its Hermitian square root.
fn root_of_given(setting: &str, given: &ChannelMatrix, size: usize, antennas: &str) -> Result<Matrix> {
    require!(
        [given.rows(), given.columns()] == [size; 2],
        "{setting} has {} rows of {} columns, but the link has {size} {antennas}, and needs {size} of {size}",
        given.rows(),
        given.columns()
    );
    let matrix = Matrix::from_entries(size, given.entries());
    for row in 0..size {
        let number = row + 1;
        require!(
            (matrix[(row, row)] - 1.0).norm() <= ROUNDING,
            "{setting} has {} in row {number}, column {number}, but a correlation matrix has ones on its diagonal",
            matrix[(row, row)]
        );
        for column in 0..row {
            require!(
                (matrix[(row, column)] - matrix[(column, row)].conj()).norm() <= ROUNDING,
                "{setting} is not Hermitian: row {number}, column {0} must be the conjugate of row {0}, column {number}",
                column + 1
            );
        }
    }
    let eigen = Eigen::of(&matrix);
    let least = eigen.values[size - 1];
    require!(
        least >= -ROUNDING * (size as f64).sqrt(),
        "{setting} is no correlation matrix: it has the negative eigenvalue {least:.4}"
    );
    Ok(eigen.map(|value| value.max(0.0).sqrt()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_roots_square_to_the_papers_matrices() {
        for (antenna_corr, mirror_corr, states) in [(0.7, 0.0, 1), (0.0, 0.8, 16), (0.3, 0.6, 4), (1.0, 1.0, 2)] {
            let config = ChannelConfig { antenna_corr, mirror_corr, ..Default::default() };
            let roots = config.correlation_roots(5, 3 * states, states).unwrap().unwrap();
            for (root, states) in roots.iter().zip([1, states]) {
                let (square, size) = (root.times(root), root.rows());
                for (a, b) in (0..size * size).map(|at| (at / size, at % size)) {
                    let apart = (a / states).abs_diff(b / states) as i32;
                    let expected = if apart == 0 && a != b { mirror_corr } else { antenna_corr.powi(apart) };
                    assert!((square[(a, b)] - expected).norm() < 1e-12 && root[(a, b)].im == 0.0);
                }
            }
        }
    }
}
