//! Python functions as the library's detectors, precoders and channels.
//!
//! `_functions.py` wraps each user's function. The wrapper keeps any exception for the caller, and returns arrays of
//! exactly the types that are read here.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use linewave::{CustomChannel, CustomDetector, CustomPrecoder, Decisions, Error, MatrixBatch, Observations, Result};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::arrays::{to_array, to_batch};

/// The longest wait, as Python exits, for a function that is still running.
const EXIT_WAIT: Duration = Duration::from_secs(5);

static CALLS_UNDER_WAY: AtomicUsize = AtomicUsize::new(0);
static IS_EXITING: AtomicBool = AtomicBool::new(false);

pub struct Function(pub Py<PyAny>);

impl Function {
    /// Takes the GIL on one of the library's threads.
    fn call<T>(&self, work: impl FnOnce(&Bound<PyAny>) -> PyResult<T>) -> Result<T> {
        CALLS_UNDER_WAY.fetch_add(1, Ordering::SeqCst);
        let attached = |py: Python| work(self.0.bind(py)).map_err(|error| Error::Run(error.to_string()));
        let result = if IS_EXITING.load(Ordering::SeqCst) { None } else { Python::try_attach(attached) };
        CALLS_UNDER_WAY.fetch_sub(1, Ordering::SeqCst);
        result.unwrap_or_else(|| Err(Error::Run("Python is exiting".to_owned())))
    }
}

/// Ends all calls. Python would end a thread that is still in its code when it exits, which aborts the process.
#[pyfunction]
pub fn end_calls(py: Python<'_>) {
    IS_EXITING.store(true, Ordering::SeqCst);
    let started = Instant::now();
    py.detach(|| {
        while CALLS_UNDER_WAY.load(Ordering::SeqCst) > 0 && started.elapsed() < EXIT_WAIT {
            std::thread::sleep(Duration::from_millis(1));
        }
    });
}

impl CustomDetector for Function {
    fn detect(&self, Observations { y, g, noise_variance, bits, .. }: Observations) -> Result<Decisions> {
        self.call(|function| {
            let py = function.py();
            let decisions = function.call1((to_array(py, y)?, to_array(py, g)?, noise_variance, bits))?;
            Ok(match decisions.extract::<PyReadonlyArray1<i64>>() {
                Ok(labels) => Decisions::Labels(labels.as_slice()?.iter().map(|&label| label as u64).collect()),
                Err(_) => Decisions::Llrs(decisions.extract::<PyReadonlyArray2<f32>>()?.as_slice()?.to_vec()),
            })
        })
    }
}

impl CustomPrecoder for Function {
    fn precode(&self, h: MatrixBatch, noise_variance: f32) -> Result<MatrixBatch> {
        self.call(|function| to_batch(&function.call1((to_array(function.py(), h)?, noise_variance))?.extract()?))
    }
}

impl CustomChannel for Function {
    fn draw(&self, seed: u64, count: usize) -> Result<MatrixBatch> {
        self.call(|function| to_batch(&function.call1((seed, count))?.extract()?))
    }
}
