//! The library's error type.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// Why a call failed. [`Self::settings`] and [`Self::path`] tell which settings and which file it concerns.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or an input file is wrong. The text says what is allowed, and names each [setting](crate::Settings) in backticks.
    #[error("{0}")]
    Config(String),
    /// A radio refused a request, stalled or went away.
    #[error("radio: {0}")]
    Radio(String),
    /// Reading or writing failed during a run.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or address concerned.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// A run could not finish its work.
    #[error("{0}")]
    Run(String),
}

/// A result with this library's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn io(path: impl AsRef<Path>, cause: std::io::Error) -> Self {
        let path = path.as_ref().to_owned();
        Self::Io { path, cause }
    }
}

/// Returns an [`Error::Config`] with the formatted message unless the condition holds.
///
/// Write a setting in backticks, and a path as in "`input` {path:?}: …", so that [`Error::settings`] and
/// [`Error::path`] find them.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Config(format!($($message)+)));
        }
    };
}
pub(crate) use require;

/// Checks that a setting lies in a closed range, which NaN never does.
pub(crate) fn require_range<T: PartialOrd + Display>(setting: &str, value: T, min: T, max: T) -> Result<()> {
    require!(value >= min && value <= max, "{setting} must be from {min} to {max}, not {value}");
    Ok(())
}
