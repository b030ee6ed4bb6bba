//! The extension module `linewave._core`. The Python code beside it turns keywords and arrays into what it takes.

#![deny(unsafe_code)]

mod arrays;
mod cluster;
mod errors;
mod event;
mod frame;
mod functions;
mod job;
mod parts;
mod settings;
mod stages;
mod work;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        errors::take_warnings,
        frame::Frame,
        functions::end_calls,
        job::Job,
        parts::{Code, Dataset},
        settings::{Settings, describe, run_task, scheme_names},
        stages::{Receiver, Simulator, Transmitter},
    };

    /// Runs the `linewave` command, and returns its exit code.
    #[pyfunction]
    fn run_command(py: Python<'_>, words: Vec<std::ffi::OsString>) -> u8 {
        py.detach(|| linewave::cli::main(words))
    }

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("VERSION", env!("CARGO_PKG_VERSION"))
    }
}

// A class that needed more alignment than Python gives would crash, and only now and then.
const _: () = assert!(
    align_of::<(
        frame::Frame,
        job::Job,
        parts::Code,
        parts::Dataset,
        settings::Settings,
        stages::Receiver,
        stages::Simulator,
        stages::Transmitter
    )>() <= 8
);
