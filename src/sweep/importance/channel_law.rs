//! The law of correlated Rayleigh fading, and that of one port's column given another's.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::random::Random;
use crate::dsp::eigen::Eigen;
use crate::dsp::matrix::Matrix;

/// Antennas whose fading is more alike than this have no density that could be weighted with precision.
const LEAST_INDEPENDENT_POWER: f64 = 1e-4;

/// The receive antennas are taken in the eigenvectors of Rr, in which they are independent.
pub struct ChannelLaw {
    /// The eigenvalues of Rr.
    pub row_powers: Vec<f64>,
    /// The eigenvectors of Rr, as columns.
    row_basis: Matrix,
    /// √Rt and Rt.
    port_root: Matrix,
    port_correlation: Matrix,
}

impl ChannelLaw {
    /// Takes √Rr and √Rt.
    pub fn new([receive, transmit]: &[Matrix; 2]) -> Self {
        let eigen = Eigen::of(receive);
        Self {
            row_powers: eigen.values.iter().map(|root| root * root).collect(),
            row_basis: eigen.rows.adjoint(),
            port_root: transmit.clone(),
            port_correlation: transmit.times(transmit),
        }
    }

    /// Returns a channel as the antennas see it. A design gives each antenna its own symbols, so the distance between
    /// two ports' codewords depends on the basis.
    pub fn at_antennas(&self, channel: &Matrix) -> Matrix {
        self.row_basis.times(channel)
    }

    /// Whether no receive antenna, and no port, nearly repeats the fading of others.
    pub fn has_density(&self) -> bool {
        let pairs = (0..self.port_root.rows()).flat_map(|port| (0..port).map(move |other| (port, other)));
        let port_powers = pairs.map(|(port, other)| self.covariance_given(port, other, other).re);
        port_powers.chain(self.row_powers.iter().copied()).all(|power| power >= LEAST_INDEPENDENT_POWER)
    }

    pub fn port_power(&self, port: usize) -> f64 {
        self.port_correlation[(port, port)].re
    }

    /// The mean of another port's column, as a multiple of the known port's.
    pub fn mean_given(&self, known: usize, other: usize) -> Complex64 {
        self.port_correlation[(known, other)] / self.port_power(known)
    }

    pub fn covariance_given(&self, known: usize, first: usize, second: usize) -> Complex64 {
        self.port_correlation[(first, second)] - self.port_correlation[(first, known)] * self.mean_given(known, second)
    }

    pub fn draw(&self, random: &mut Random) -> Matrix {
        let ports = self.port_root.rows();
        Matrix::from_fn(self.row_powers.len(), ports, |row, _| random.gaussian(self.row_powers[row]))
            .times(&self.port_root)
    }

    /// The density of another port's column, given that of a known port.
    pub fn log_density_given(&self, [known, other]: [usize; 2], own: &[Complex64], column: &[Complex64]) -> f64 {
        let mean = self.mean_given(known, other);
        let port_power = self.covariance_given(known, other, other).re;
        let of_row = |(row, row_power): (usize, &f64)| {
            let power = row_power * port_power;
            -(column[row] - mean * own[row]).norm_sqr() / power - (PI * power).ln()
        };
        self.row_powers.iter().enumerate().map(of_row).sum()
    }
}

pub fn column_of(channel: &Matrix, port: usize) -> Vec<Complex64> {
    (0..channel.rows()).map(|row| channel[(row, port)]).collect()
}

/// Gives a port of a Gaussian channel another column. Each other port moves by `regression` times as much, and so keeps
/// its true law given that column.
pub fn replace_column(
    channel: &mut Matrix,
    port: usize,
    column: &[Complex64],
    regression: impl Fn(usize) -> Complex64,
) {
    for (row, &value) in column.iter().enumerate() {
        let change = value - channel[(row, port)];
        for (other, entry) in channel.row_mut(row).iter_mut().enumerate() {
            *entry += change * regression(other);
        }
        channel[(row, port)] = value;
    }
}
