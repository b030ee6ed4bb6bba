//! Experiment files: a figure, described by the flags of the sweeps or the measurements behind it.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::curves::Quantity;
use crate::error::{Error, Result, require};
use crate::files::text;
use crate::settings::Task;
use crate::support::named::list;

const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_CURVES: usize = 64;

macro_rules! embed {
    ($($name:literal),+ $(,)?) => { &[$(($name, include_str!(concat!("figures/", $name, ".toml")))),+] };
}

const EMBEDDED: &[(&str, &str)] = embed![
    "stlc-sm-2",
    "stlc-sm-3",
    "alamouti-im-2",
    "alamouti-im-3",
    "alamouti-im-4",
    "mu-stlc-4",
    "mu-stlc-5",
    "mu-stlc-6",
    "mu-stlc-7",
    "mu-stlc-8",
    "mu-stlc-9",
    "st-mbm-2",
    "st-mbm-3",
    "st-mbm-4",
    "st-mbm-5",
    "st-mbm-6",
    "st-mbm-7",
    "rsm-2",
    "rsm-3",
    "rsm-4",
];

/// A figure.
///
/// ```
/// use linewave::{Experiment, Settings, Task};
///
/// let figure = Experiment::load("stlc-sm-2")?;
/// let plan = figure.plan(Settings::new(Task::Figure).set("max_bits", "1e3")?)?;
/// let results = plan.run(|_| std::ops::ControlFlow::Continue(()))?;
/// assert_eq!(results.curves.len(), figure.curves.len());
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Experiment {
    #[serde(default = "newest_version")]
    version: u32,
    /// Whether its curves are simulated, which is the default, or measured.
    #[serde(default = "sweep", skip_serializing_if = "is_sweep")]
    pub command: Task,
    /// Shown above the plot.
    pub title: String,
    /// The flags that change along the x axis. `{x}` stands for the value, and `{2x}` for twice it.
    #[serde(default = "over_snr")]
    pub vary: String,
    /// The values, as `snr` takes them.
    pub values: String,
    /// The x axis's caption, where it is not the SNR or Eb/N0.
    pub x_label: Option<String>,
    /// What the y axis shows.
    #[serde(default = "error_rate")]
    pub show: Quantity,
    /// A curve ends with its first error rate below this, or with its first point that has no errors.
    pub floor: Option<f64>,
    /// Flags of that command for every curve.
    #[serde(default)]
    pub flags: String,
    /// In the order of the legend.
    #[serde(rename = "curve")]
    pub curves: Vec<ExperimentCurve>,
}

/// One curve of a figure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ExperimentCurve {
    /// For the legend. The default describes the scheme.
    pub label: Option<String>,
    /// Whether it is simulated or measured, in place of the figure's choice.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<Task>,
    /// Flags of that command, which override the figure's.
    #[serde(default)]
    pub flags: String,
    /// In place of the figure's values.
    pub values: Option<String>,
}

fn newest_version() -> u32 {
    VERSION
}

fn sweep() -> Task {
    Task::Sweep
}

fn is_sweep(command: &Task) -> bool {
    *command == Task::Sweep
}

fn over_snr() -> String {
    "--snr {x}".to_owned()
}

fn error_rate() -> Quantity {
    Quantity::Ber
}

impl Experiment {
    /// The names of the built-in figures: a paper's scheme, and the figure's number in it.
    pub fn names() -> impl Iterator<Item = &'static str> {
        EMBEDDED.iter().map(|&(name, _)| name)
    }

    /// The text of a built-in figure, or else of a TOML file.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if there is no such figure, or if the file cannot be read.
    pub fn source(name_or_path: impl AsRef<Path>) -> Result<String> {
        let path = name_or_path.as_ref();
        if let Some((_, text)) = EMBEDDED.iter().find(|(name, _)| path == Path::new(name)) {
            return Ok((*text).to_owned());
        }
        require!(path.exists(), "figure {path:?} is neither a file nor one of {}", list(Self::names()));
        text::read("figure", path, MAX_FILE_BYTES)
    }

    /// A built-in figure, or else a TOML file.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if [`Self::source`] fails, or if the text is not a valid experiment.
    pub fn load(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        let experiment: Self = text::parse_toml(&Self::source(path)?, VERSION)
            .map_err(|cause| Error::Config(format!("figure {path:?}: {cause}")))?;
        require!(
            (1..=MAX_CURVES).contains(&experiment.curves.len()),
            "figure {path:?} needs from 1 to {MAX_CURVES} [[curve]] tables"
        );
        require!(
            experiment.floor.is_none_or(|floor| (0.0..1.0).contains(&floor)),
            "figure {path:?}: floor must be from 0 to 1"
        );
        Ok(experiment)
    }
}
