//! A plain complex matrix, for the public API.

use std::ops::{Index, IndexMut};

use num_complex::Complex64;

/// A dense complex matrix. It is indexed by `(row, column)`, and an index out of range panics.
///
/// ```
/// use linewave::{Complex64, Matrix};
///
/// let mut channel = Matrix::zeros(2, 3);
/// channel[(1, 0)] = Complex64::I;
/// assert_eq!(channel.entries()[3], Complex64::I);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    entries: Vec<Complex64>,
}

impl Matrix {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, entries: vec![Complex64::ZERO; rows * columns] }
    }

    /// A matrix whose entry at each row and column is given by a function.
    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> Complex64) -> Self {
        Self { rows, columns, entries: (0..rows * columns).map(|at| entry(at / columns, at % columns)).collect() }
    }

    /// A matrix with these rows.
    pub fn from_rows<const COLUMNS: usize>(rows: &[[Complex64; COLUMNS]]) -> Self {
        Self::from_fn(rows.len(), COLUMNS, |row, column| rows[row][column])
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The entries, in row-major order.
    pub fn entries(&self) -> &[Complex64] {
        &self.entries
    }

    pub(crate) fn entries_mut(&mut self) -> &mut [Complex64] {
        &mut self.entries
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = Complex64;

    fn index(&self, (row, column): (usize, usize)) -> &Complex64 {
        &self.entries[row * self.columns..][..self.columns][column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut Complex64 {
        &mut self.entries[row * self.columns..][..self.columns][column]
    }
}
