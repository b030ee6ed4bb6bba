//! The library's table of settings, and one task's values.

use std::ffi::OsString;
use std::path::PathBuf;

use linewave::{NamedDetector, SchemeConfig, Setting, Task};
use pyo3::prelude::*;
use serde_json::{Value, json};

use crate::arrays::{Batch, to_array};
use crate::errors::{collect_warnings, exception};
use crate::functions::Function;

/// A function's keyword, its name, and the function. In place of a function, a detector may have a built-in one's name.
type NamedFunction<'py> = (String, String, Bound<'py, PyAny>);

fn kind_of(setting: &Setting) -> &'static str {
    match setting.value_name() {
        None => "switch",
        _ if setting.is_path() => "path",
        _ if setting.takes_numbers() => "numbers",
        _ if setting.is_number() => "number",
        _ => "text",
    }
}

/// Describes the settings of a task, as JSON.
#[pyfunction]
pub fn describe(task: &str) -> PyResult<String> {
    let describe = |setting: &Setting| {
        json!({
            "name": setting.name,
            "kind": kind_of(setting),
            "is_list": setting.is_list,
            "choices": setting.choices(),
            "aliases": setting.aliases,
            "help": setting.help,
            "default": setting.default,
        })
    };
    Ok(Value::from_iter(task.parse::<Task>().map_err(exception)?.settings().map(describe)).to_string())
}

/// The names of the built-in schemes.
#[pyfunction]
pub fn scheme_names() -> Vec<&'static str> {
    SchemeConfig::names().collect()
}

fn give_functions(settings: &mut linewave::Settings, functions: Vec<NamedFunction>) -> linewave::Result<()> {
    for (keyword, name, function) in functions {
        let built_in = function.extract::<String>().ok();
        let function = Function(function.unbind());
        match (keyword.as_str(), built_in) {
            ("precoder", _) => settings.set_precoder(&name, function),
            ("channel", _) => settings.set_channel(&name, function),
            (_, None) => settings.add_detector(NamedDetector::custom(&name, function)),
            (_, Some(built_in)) => {
                let refusal = |cause| linewave::Error::Config(format!("`detector` {cause}"));
                settings.add_detector(NamedDetector::built_in(&name, built_in.parse().map_err(refusal)?))
            }
        };
    }
    Ok(())
}

/// The settings of a task: those of a configuration file, overridden by pairs of a name and a flag's text.
#[pyclass(frozen, module = "linewave._core")]
pub struct Settings(pub linewave::Settings);

#[pymethods]
impl Settings {
    #[new]
    fn new(
        task: &str,
        values: Vec<(String, OsString)>,
        functions: Vec<NamedFunction>,
        config: Option<PathBuf>,
    ) -> PyResult<Self> {
        collect_warnings();
        let build = || {
            let task = task.parse()?;
            let file = config.as_deref();
            let mut given = linewave::Settings::new(task);
            values.iter().try_for_each(|(name, value)| given.set(name, value).map(drop))?;
            give_functions(&mut given, functions)?;
            let mut settings =
                file.map_or(Ok(linewave::Settings::new(task)), |path| linewave::Settings::read(task, path))?;
            settings.override_with(&given);
            settings.check(file.as_slice()).map(|()| Self(settings))
        };
        build().map_err(exception)
    }

    /// Each scheme's settings and properties, as JSON.
    fn schemes(&self) -> PyResult<String> {
        let describe = |config: &SchemeConfig| Ok(json!([config, config.info()?]));
        let schemes = self.0.schemes().and_then(|schemes| schemes.iter().map(describe).collect());
        schemes.map(|schemes: Value| schemes.to_string()).map_err(exception)
    }

    /// The codewords of each scheme.
    fn codewords<'py>(&self, py: Python<'py>) -> PyResult<Vec<Batch<'py>>> {
        let list = || self.0.schemes()?.iter().map(SchemeConfig::codewords).collect::<linewave::Result<Vec<_>>>();
        py.detach(list).map_err(exception)?.into_iter().map(|batch| to_array(py, batch)).collect()
    }

    /// The curves of a plot's files, as `Results::plot_json` gives them.
    fn plot_json(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| self.0.overlay()?.plot_json()).map_err(exception)
    }

    /// Reads a plot's files, and writes its `csv` and its `plot`.
    fn convert(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| self.0.overlay().map(drop)).map_err(exception)
    }
}

/// Runs one task of a sweep, on a worker.
#[pyfunction]
pub fn run_task(py: Python<'_>, task: &str, functions: Vec<NamedFunction>) -> PyResult<String> {
    let mut settings = linewave::Settings::new(Task::Sweep);
    give_functions(&mut settings, functions).map_err(exception)?;
    py.detach(|| settings.run_task(task)).map_err(exception)
}
