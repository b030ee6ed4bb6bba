//! Batches of matrices in the plain order in which users' own functions take and return them.

use std::ops::Range;

use num_complex::Complex32;

use super::lanes::{LANES, Lanes};
use super::matrices::Matrices;
use crate::error::{Error, Result, require};

/// Matrices of one size, as an array `[matrix, row, column]` whose last index runs fastest.
#[derive(Clone, Debug, PartialEq)]
pub struct MatrixBatch {
    shape: [usize; 3],
    entries: Vec<Complex32>,
}

impl MatrixBatch {
    /// Makes a batch of the shape `[matrices, rows, columns]`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the entries do not fill the shape, or if a matrix would be empty.
    pub fn new(shape: [usize; 3], entries: Vec<Complex32>) -> Result<Self> {
        let size = shape.iter().try_fold(1, |size: usize, &len| size.checked_mul(len));
        require!(size == Some(entries.len()), "{} entries do not fill the shape {shape:?}", entries.len());
        require!(shape[1] > 0 && shape[2] > 0, "the shape {shape:?} has no rows or no columns");
        Ok(Self { shape, entries })
    }

    pub(crate) fn empty(rows: usize, columns: usize) -> Self {
        Self { shape: [0, rows, columns], entries: Vec::new() }
    }

    /// The number of matrices, of rows and of columns.
    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    /// All the entries.
    pub fn entries(&self) -> &[Complex32] {
        &self.entries
    }

    /// Gives up the entries.
    pub fn into_entries(self) -> Vec<Complex32> {
        self.entries
    }

    /// The entries of each matrix in turn, row after row.
    pub fn matrices(&self) -> std::slice::ChunksExact<'_, Complex32> {
        self.entries.chunks_exact(self.shape[1] * self.shape[2])
    }

    /// Copies some of the columns of each lane's matrix, repeated over `items` as by [`Matrices::spread_over`].
    pub(crate) fn of_lanes(source: &Matrices, items: usize, columns: Range<usize>) -> Self {
        let size = source.rows() * columns.len();
        let mut entries = vec![Complex32::ZERO; items * LANES * size];
        for (matrices, items) in source.spread_over(items) {
            for item in items {
                let output = &mut entries[item * LANES * size..][..LANES * size];
                let kept = matrices.chunks_exact(source.columns()).flat_map(|row| &row[columns.clone()]);
                for (place, entry) in kept.enumerate() {
                    (0..LANES).for_each(|lane| output[lane * size + place] = entry.lane(lane));
                }
            }
        }
        Self { shape: [items * LANES, source.rows(), columns.len()], entries }
    }

    /// Writes one matrix to a lane of an item.
    pub(crate) fn write_lane(&self, number: usize, item: &mut [Lanes], lane: usize) {
        let matrix = &self.entries[number * item.len()..];
        item.iter_mut().zip(matrix).for_each(|(entry, &value)| entry.set_lane(lane, value));
    }

    pub(crate) fn push(&mut self, matrix: impl IntoIterator<Item = Complex32>) {
        self.entries.extend(matrix);
        self.shape[0] += 1;
    }

    pub(crate) fn scale(&mut self, factor: f32) {
        self.entries.iter_mut().for_each(|entry| *entry *= factor);
    }

    /// Checks what a user's function has returned. `axes` names the three axes.
    pub(crate) fn checked(self, shape: [usize; 3], axes: &str) -> Result<Self> {
        require!(self.shape == shape, "it returned the shape {:?}, but [{axes}] is {shape:?} here", self.shape);
        match self.matrices().position(|matrix| !matrix.iter().all(|entry| entry.is_finite())) {
            Some(number) => Err(Error::Config(format!("it returned NaN or infinity in matrix {number}"))),
            None => Ok(self),
        }
    }
}
