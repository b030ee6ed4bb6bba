//! The library's errors as Python's exceptions, and its warnings as text for Python's log.

use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use linewave::Error;
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// Later warnings are dropped until Python has taken these.
const MOST_WARNINGS: usize = 1000;

static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Config(_) => PyValueError::new_err(error.to_string()),
        Error::Io { .. } => PyOSError::new_err(error.to_string()),
        _ => PyRuntimeError::new_err(error.to_string()),
    }
}

/// Queues each warning, so that no thread of the library ever waits for the GIL. The log writes each message whole.
struct Queue;

impl Write for Queue {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut warnings = WARNINGS.lock().unwrap_or_else(PoisonError::into_inner);
        if warnings.len() < MOST_WARNINGS {
            warnings.push(String::from_utf8_lossy(bytes).trim().to_owned());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// It is called with each task's settings, and not on import, since the `linewave` command has a log of its own.
pub fn collect_warnings() {
    let log = tracing_subscriber::fmt().with_writer(|| Queue).with_max_level(tracing::Level::WARN);
    // It fails only if the log exists already.
    let _ = log.without_time().with_target(false).with_level(false).try_init();
}

/// Returns the warnings since the last call.
#[pyfunction]
pub fn take_warnings() -> Vec<String> {
    std::mem::take(&mut WARNINGS.lock().unwrap_or_else(PoisonError::into_inner))
}
