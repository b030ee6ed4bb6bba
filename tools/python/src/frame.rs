//! A received frame, whose contents become arrays when they are asked for.

use linewave::{Complex32, Complex64, Keep, Observations};
use numpy::{PyArray1, PyArray2, PyArray3, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Batch, to_array};

type Array1<'py, T> = Bound<'py, PyArray1<T>>;

/// A frame whose header was decoded. `_frame.py` wraps it, and describes its contents.
#[pyclass(frozen, module = "linewave._core")]
pub struct Frame {
    pub inner: linewave::Frame,
    is_whole: bool,
}

pub fn keep(is_whole: bool) -> Keep {
    if is_whole { Keep::ALL } else { Keep::default() }
}

impl Frame {
    pub fn new(frame: &linewave::Frame, is_whole: bool) -> Self {
        Self { inner: frame.clone(), is_whole }
    }

    fn require_whole(&self) -> PyResult<()> {
        let refusal = || PyValueError::new_err("symbols, indices, LLRs and labelled data need keep=True");
        self.is_whole.then_some(()).ok_or_else(refusal)
    }

    fn kept<'py, T: numpy::Element>(&self, py: Python<'py>, values: &[T]) -> PyResult<Array1<'py, T>> {
        self.require_whole().map(|()| PyArray1::from_slice(py, values))
    }
}

#[pymethods]
impl Frame {
    #[getter]
    fn csi<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<Complex64>>> {
        let csi = self.inner.csi();
        PyArray1::from_slice(py, csi.entries()).reshape([csi.rows(), csi.columns()])
    }

    #[getter]
    fn csi_over_frequency<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Array1<'py, f64>, Bound<'py, PyArray3<Complex64>>)> {
        let band = self.inner.csi_over_frequency();
        let shape = [band.len(), band[0].1.rows(), band[0].1.columns()];
        let channel = PyArray1::from_iter(py, band.iter().flat_map(|(_, matrix)| matrix.entries()).copied());
        Ok((PyArray1::from_iter(py, band.iter().map(|&(offset_hz, _)| offset_hz)), channel.reshape(shape)?))
    }

    #[getter]
    fn symbols<'py>(&self, py: Python<'py>) -> PyResult<Array1<'py, Complex32>> {
        self.kept(py, self.inner.symbols())
    }

    #[getter]
    fn indices<'py>(&self, py: Python<'py>) -> PyResult<Array1<'py, u32>> {
        self.kept(py, self.inner.indices())
    }

    #[getter]
    fn llrs<'py>(&self, py: Python<'py>) -> PyResult<Array1<'py, f32>> {
        self.kept(py, self.inner.llrs())
    }

    #[getter]
    fn payload(&self) -> &[u8] {
        self.inner.payload()
    }

    #[getter]
    pub fn has_payload(&self) -> bool {
        self.inner.counts().frames_received > 0
    }

    #[getter]
    fn crc_ok(&self) -> bool {
        self.inner.crc_ok()
    }

    #[getter]
    fn bits(&self) -> u64 {
        self.inner.counts().bits
    }

    #[getter]
    fn bit_errors(&self) -> u64 {
        self.inner.counts().bit_errors
    }

    #[getter]
    fn sequence(&self) -> u16 {
        self.inner.sequence()
    }

    #[getter]
    fn start_sample(&self) -> i64 {
        self.inner.start_sample()
    }

    #[getter]
    fn user(&self) -> usize {
        self.inner.user()
    }

    #[getter]
    fn scheme(&self) -> &str {
        &self.inner.scheme().name
    }

    #[getter]
    fn snr_db(&self) -> f64 {
        self.inner.snr_db()
    }

    #[getter]
    fn noise_variance(&self) -> f64 {
        self.inner.noise_variance()
    }

    #[getter]
    fn cfo_hz(&self) -> f64 {
        self.inner.cfo_hz()
    }

    /// Returns y, g, their noise variance and the bits in a label, or `None` for a frame without a payload.
    #[getter]
    fn observations<'py>(&self, py: Python<'py>) -> PyResult<Option<(Batch<'py>, Batch<'py>, f32, usize)>> {
        self.require_whole()?;
        let Some(Observations { y, g, noise_variance, bits, .. }) = self.inner.observations() else { return Ok(None) };
        Ok(Some((to_array(py, y)?, to_array(py, g)?, noise_variance, bits)))
    }

    #[getter]
    fn h<'py>(&self, py: Python<'py>) -> PyResult<Option<Batch<'py>>> {
        self.require_whole()?;
        self.inner.codeword_channels().map(|channels| to_array(py, channels)).transpose()
    }

    #[getter]
    fn sent_labels<'py>(&self, py: Python<'py>) -> PyResult<Option<Array1<'py, i64>>> {
        self.require_whole()?;
        Ok(self.inner.sent_labels().map(|labels| PyArray1::from_iter(py, labels.iter().map(|&label| label as i64))))
    }
}
