//! The parts of a link on their own: labelled data and codes. Each works without the GIL.

use linewave::{Fec, LabelledData};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::arrays::{Batch, to_array};
use crate::errors::exception;
use crate::settings::Settings;
use crate::stages::{Stage, stage, with};

type Part<'py> = (Batch<'py>, Batch<'py>, Batch<'py>, Bound<'py, PyArray1<u64>>, f32);

#[pyclass(frozen, module = "linewave._core")]
pub struct Dataset(Stage<linewave::Dataset>);

#[pymethods]
impl Dataset {
    #[new]
    fn new(py: Python<'_>, settings: &Settings) -> PyResult<Self> {
        py.detach(|| settings.0.dataset().map(|dataset| Self(stage(dataset)))).map_err(exception)
    }

    /// Returns y, g, h, the labels and the noise variance.
    fn next_part<'py>(&self, py: Python<'py>) -> PyResult<Part<'py>> {
        let LabelledData { observations, h, labels, .. } = with(py, &self.0, linewave::Dataset::next_part)?;
        let y = to_array(py, observations.y)?;
        let g = to_array(py, observations.g)?;
        Ok((y, g, to_array(py, h)?, PyArray1::from_vec(py, labels), observations.noise_variance))
    }
}

/// Blocks follow one another in flat arrays.
#[pyclass(frozen, module = "linewave._core")]
pub struct Code {
    stage: Stage<linewave::Code>,
    #[pyo3(get)]
    block_bits: usize,
    #[pyo3(get)]
    data_bits: usize,
}

#[pymethods]
impl Code {
    #[new]
    fn new(fec: &str, block_bits: usize, iterations: Option<usize>) -> PyResult<Self> {
        let fec: Fec = fec.parse().map_err(|cause| exception(linewave::Error::Config(format!("`fec` {cause}"))))?;
        let code = linewave::Code::new(fec, block_bits, iterations).map_err(exception)?;
        Ok(Self { block_bits, data_bits: code.data_bits(), stage: stage(code) })
    }

    fn encode<'py>(&self, py: Python<'py>, bits: PyReadonlyArray1<bool>) -> PyResult<Bound<'py, PyArray1<bool>>> {
        self.for_each_block(py, bits.as_slice()?.chunks(self.data_bits), linewave::Code::encode)
    }

    fn decode<'py>(&self, py: Python<'py>, llrs: PyReadonlyArray1<f32>) -> PyResult<Bound<'py, PyArray1<bool>>> {
        self.for_each_block(py, llrs.as_slice()?.chunks(self.block_bits), linewave::Code::decode)
    }
}

impl Code {
    fn for_each_block<'py, T: Sync>(
        &self,
        py: Python<'py>,
        blocks: std::slice::Chunks<T>,
        work: fn(&mut linewave::Code, &[T]) -> linewave::Result<Vec<bool>>,
    ) -> PyResult<Bound<'py, PyArray1<bool>>> {
        let results: Vec<_> = with(py, &self.stage, |code| blocks.map(|block| work(code, block)).collect())?;
        Ok(PyArray1::from_vec(py, results.concat()))
    }
}
