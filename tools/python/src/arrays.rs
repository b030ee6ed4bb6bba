//! Batches of matrices as NumPy arrays, and back.

use linewave::{Complex32, MatrixBatch};
use numpy::{PyArray1, PyArray3, PyArrayMethods, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::errors::exception;

pub type Batch<'py> = Bound<'py, PyArray3<Complex32>>;

/// The array takes over the batch's memory.
pub fn to_array(py: Python<'_>, batch: MatrixBatch) -> PyResult<Batch<'_>> {
    let shape = batch.shape();
    PyArray1::from_vec(py, batch.into_entries()).reshape(shape)
}

/// The array must be in C order.
pub fn to_batch(array: &PyReadonlyArray3<Complex32>) -> PyResult<MatrixBatch> {
    MatrixBatch::new(array.as_array().dim().into(), array.as_slice()?.to_vec()).map_err(exception)
}
