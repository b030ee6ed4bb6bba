//! A channel that was measured over time and frequency.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::archive;
use super::export;
use super::grid::{Grid, MAX_TEXT_BYTES, locate};
use super::taps::{self, Design};
use crate::error::{Error, Result};
use crate::files::arrays::ArrayFormat;
use crate::files::text;

/// The data that all clones of a trace share.
pub(super) struct Shared {
    path: PathBuf,
    pub grid: Grid,
    fingerprint: OnceLock<u32>,
    /// The channel matrix at the carrier frequency, for each measurement time.
    at_carrier: OnceLock<Vec<Complex32>>,
    /// The cached filter design for the waveform that last used this trace.
    pub design: Mutex<Option<Arc<Design>>>,
}

/// A measured channel for the simulator to play back. It is used unscaled, and clones share its values.
///
/// Its file is a channel export, or a NumPy archive of `h[time, frequency, receive antenna, port]`, `time_s` and
/// `freq_hz`. It serialises as that file's path.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "PathBuf", try_from = "PathBuf")]
pub struct ChannelTrace {
    pub(super) shared: Arc<Shared>,
    /// The time within the trace at which playback begins.
    start_seconds: f64,
}

impl ChannelTrace {
    /// Reads a trace from a NumPy archive or a channel export.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the file cannot be read, or does not hold a valid trace.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        match ArrayFormat::of(path) {
            Some(_) => Self::new(path, archive::read(path)),
            None => Self::from_export(path, &text::read("`channel_file`", path, MAX_TEXT_BYTES)?),
        }
    }

    pub(crate) fn from_export(path: &Path, text: &str) -> Result<Self> {
        Self::new(path, export::parse(text))
    }

    fn new(path: &Path, grid: Result<Grid>) -> Result<Self> {
        let grid = grid
            .and_then(Grid::validated)
            .map_err(|cause| Error::Config(format!("`channel_file` {path:?}: {cause}")))?;
        let shared = Shared {
            path: path.to_owned(),
            grid,
            fingerprint: OnceLock::new(),
            at_carrier: OnceLock::new(),
            design: Mutex::new(None),
        };
        Ok(Self { shared: Arc::new(shared), start_seconds: 0.0 })
    }

    /// The number of receive antennas.
    pub fn rows(&self) -> usize {
        self.shared.grid.rows
    }

    /// The number of transmit ports.
    pub fn columns(&self) -> usize {
        self.shared.grid.columns
    }

    /// Returns the time from the first measurement to the last, or `None` for a static trace with only one measurement.
    pub fn duration_seconds(&self) -> Option<f64> {
        self.shared.grid.times_seconds[1..].last().copied()
    }

    /// A checksum of the measurements, whatever file held them.
    pub(crate) fn fingerprint(&self) -> u32 {
        *self.shared.fingerprint.get_or_init(|| {
            let (grid, mut hasher) = (&self.shared.grid, crc32fast::Hasher::new());
            hasher.update(bytemuck::cast_slice(&grid.times_seconds));
            hasher.update(bytemuck::cast_slice(&grid.frequencies_hz));
            hasher.update(bytemuck::cast_slice(&grid.values));
            hasher.finalize()
        })
    }

    /// Returns a copy whose playback starts at the fraction `share` of the trace's duration.
    pub(crate) fn starting_at(&self, share: f64) -> Self {
        Self { shared: self.shared.clone(), start_seconds: share * self.duration_seconds().unwrap_or(0.0) }
    }

    /// Returns the index of the measurement before a time, and the fraction of the way to the next one.
    /// Past the end, the last measurement is held.
    pub(super) fn locate(&self, seconds: f64) -> (usize, f32) {
        locate(&self.shared.grid.times_seconds, self.start_seconds + seconds)
    }

    /// Returns the row-major matrix at the carrier frequency, at the fraction `share` of the trace's duration.
    pub(crate) fn flat_at(&self, share: f64) -> impl Iterator<Item = Complex32> {
        let (grid, (time, onward)) = (&self.shared.grid, self.locate(share * self.duration_seconds().unwrap_or(0.0)));
        let matrices = self.shared.at_carrier.get_or_init(|| taps::at_carrier(grid));
        let [before, after] =
            [time, (time + 1).min(grid.times_seconds.len() - 1)].map(|time| &matrices[time * grid.entries()..]);
        before.iter().zip(after).take(grid.entries()).map(move |(before, after)| before + (after - before) * onward)
    }
}

impl PartialEq for ChannelTrace {
    fn eq(&self, other: &Self) -> bool {
        self.start_seconds == other.start_seconds
            && (Arc::ptr_eq(&self.shared, &other.shared) || self.shared.grid == other.shared.grid)
    }
}

impl std::fmt::Debug for ChannelTrace {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_tuple("ChannelTrace").field(&self.shared.path).finish()
    }
}

impl TryFrom<PathBuf> for ChannelTrace {
    type Error = Error;

    fn try_from(path: PathBuf) -> Result<Self> {
        Self::read(path)
    }
}

/// Gives the trace's path. One that is not UTF-8 is converted lossily, since JSON and TOML could not hold it.
impl From<ChannelTrace> for PathBuf {
    fn from(trace: ChannelTrace) -> Self {
        trace.shared.path.to_string_lossy().into_owned().into()
    }
}
