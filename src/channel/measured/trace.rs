//! A channel that was measured over time and frequency, or an ensemble of independent draws.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::archive;
use super::export;
use super::flat::FlatChannels;
use super::grid::{Grid, MAX_TEXT_BYTES};
use super::selection::AntennaSelection;
use super::taps::Design;
use super::timeline::Timeline;
use crate::dsp::batch::MatrixBatch;
use crate::error::{Error, Result};
use crate::files::arrays::ArrayFormat;
use crate::files::text;

/// The data that all clones of a trace share.
pub(super) struct Shared {
    path: PathBuf,
    selection: AntennaSelection,
    pub grid: Grid,
    fingerprint: OnceLock<u32>,
    timeline: Arc<Timeline>,
    /// The flat channels at the carrier, and at the subcarriers that were last asked for.
    at_carrier: OnceLock<Arc<FlatChannels>>,
    at_subcarriers: Mutex<Option<Arc<FlatChannels>>>,
    /// The cached filter design for the waveform that last used this trace.
    pub design: Mutex<Option<Arc<Design>>>,
}

/// A measured channel for the simulator to play back. It is used unscaled, and clones share its values.
///
/// Its file is a channel export, or a NumPy archive of `h[time, frequency, receive antenna, port]`, `time_s` and
/// `freq_hz`. An array `[draw, receive antenna, port]` is an ensemble: independent channels without times, which are
/// never interpolated. It serialises as that file's path.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "Origin", try_from = "Origin")]
pub struct ChannelTrace {
    pub(super) shared: Arc<Shared>,
    /// The time within the trace at which playback begins, if it was drawn at random.
    start_seconds: Option<f64>,
}

impl ChannelTrace {
    /// Reads a trace or an ensemble from a NumPy or MATLAB file, or a trace from a channel export.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the file cannot be read, or does not hold a valid trace.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_part(path.as_ref(), &AntennaSelection::default())
    }

    pub(crate) fn read_part(path: &Path, selection: &AntennaSelection) -> Result<Self> {
        match ArrayFormat::of(path) {
            Some(_) => Self::new(path, archive::read(path), selection),
            None => Self::from_export(path, &text::read("`channel_file`", path, MAX_TEXT_BYTES)?, selection),
        }
    }

    pub(crate) fn from_export(path: &Path, text: &str, selection: &AntennaSelection) -> Result<Self> {
        Self::new(path, export::parse(text), selection)
    }

    pub(crate) fn of_draws(name: &str, draws: MatrixBatch) -> Result<Self> {
        let grid = Grid::of_draws(draws.shape(), draws.into_entries());
        Self::new(Path::new(name), Ok(grid), &AntennaSelection::default())
    }

    fn new(path: &Path, grid: Result<Grid>, selection: &AntennaSelection) -> Result<Self> {
        let grid = grid
            .and_then(Grid::validated)
            .and_then(|grid| selection.of_grid(grid))
            .map_err(|cause| Error::Config(format!("`channel_file` {path:?}: {cause}")))?;
        let shared = Shared {
            path: path.to_owned(),
            selection: selection.clone(),
            timeline: Arc::new(Timeline::of(&grid)),
            grid,
            at_subcarriers: Mutex::new(None),
            fingerprint: OnceLock::new(),
            at_carrier: OnceLock::new(),
            design: Mutex::new(None),
        };
        Ok(Self { shared: Arc::new(shared), start_seconds: None })
    }

    /// The number of receive antennas.
    pub fn rows(&self) -> usize {
        self.shared.grid.rows
    }

    /// The number of transmit ports.
    pub fn columns(&self) -> usize {
        self.shared.grid.columns
    }

    /// Returns the time from the first measurement to the last, or `None` for a static trace with only one measurement
    /// and for an ensemble.
    pub fn duration_seconds(&self) -> Option<f64> {
        self.shared.grid.times_seconds[1..].last().copied().filter(|_| !self.is_ensemble())
    }

    pub(crate) fn is_ensemble(&self) -> bool {
        self.shared.grid.is_ensemble
    }

    /// Whether it has more than one time or draw.
    pub(crate) fn varies(&self) -> bool {
        self.shared.timeline.times() > 1
    }

    /// A checksum of the measurements, whatever file held them.
    pub(crate) fn fingerprint(&self) -> u32 {
        *self.shared.fingerprint.get_or_init(|| {
            let (grid, mut hasher) = (&self.shared.grid, crc32fast::Hasher::new());
            hasher.update(bytemuck::cast_slice(&grid.times_seconds));
            hasher.update(bytemuck::cast_slice(&grid.frequencies_hz));
            hasher.update(bytemuck::cast_slice(&grid.values));
            if grid.is_ensemble {
                hasher.update(b"ensemble");
            }
            hasher.finalize()
        })
    }

    /// Returns a copy whose playback starts at the fraction `share` of the trace's duration.
    pub(crate) fn starting_at(&self, share: f64) -> Self {
        Self { shared: self.shared.clone(), start_seconds: Some(self.shared.timeline.seconds_at(share)) }
    }

    /// Returns the index of the measurement before a time, and the fraction of the way to the next one.
    /// Past the end, the last measurement is held. In an ensemble the time is a draw's number, and starts again.
    pub(super) fn locate(&self, seconds: f64) -> (usize, f32) {
        let timeline = &self.shared.timeline;
        match self.start_seconds {
            // A trial that drew one of many unrelated measurements keeps it.
            Some(start_seconds) if timeline.is_unrelated => timeline.locate(start_seconds),
            _ if self.is_ensemble() => timeline.locate(seconds % timeline.times() as f64),
            start_seconds => timeline.locate(start_seconds.unwrap_or(0.0) + seconds),
        }
    }

    /// Returns the row-major matrix at the carrier frequency and the first time.
    pub(crate) fn first_at_carrier(&self) -> Vec<Complex32> {
        self.flat_channels(&[0.0]).at(0.0, 0).collect()
    }

    /// Returns the flat channels at these rising offsets from the carrier.
    pub(crate) fn flat_channels(&self, frequencies_hz: &[f64]) -> Arc<FlatChannels> {
        let Shared { grid, timeline, at_carrier, at_subcarriers, .. } = &*self.shared;
        let compute = || Arc::new(FlatChannels::new(grid, timeline.clone(), frequencies_hz));
        if frequencies_hz == [0.0] {
            return at_carrier.get_or_init(compute).clone();
        }
        let mut cached = at_subcarriers.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|channels| channels.wanted_hz != frequencies_hz);
        cached.get_or_insert_with(compute).clone()
    }

    /// Whether it was measured at several frequencies.
    pub(crate) fn has_band(&self) -> bool {
        self.shared.grid.frequencies_hz.len() > 1
    }

    /// Whether successive measurements are unrelated, so that each is held and none is interpolated.
    pub(crate) fn has_unrelated_times(&self) -> bool {
        self.shared.timeline.is_unrelated && !self.is_ensemble()
    }

    /// The mean power gain of an entry.
    pub(crate) fn mean_power(&self) -> f64 {
        self.shared.grid.mean_power()
    }

    /// An estimate of the number of independent channels that it passes through.
    pub(crate) fn independent_channels(&self) -> f64 {
        self.independent_channels_until(f64::INFINITY)
    }

    /// The same, for the part before this time.
    pub(crate) fn independent_channels_until(&self, seconds: f64) -> f64 {
        self.shared.timeline.independent_channels_until(seconds) as f64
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

/// The serialised form of a trace, from which it can be read again.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Origin {
    Whole(PathBuf),
    Part { path: PathBuf, selection: AntennaSelection },
}

impl TryFrom<Origin> for ChannelTrace {
    type Error = Error;

    fn try_from(origin: Origin) -> Result<Self> {
        match origin {
            Origin::Whole(path) => Self::read(path),
            Origin::Part { path, selection } => Self::read_part(&path, &selection),
        }
    }
}

impl From<ChannelTrace> for Origin {
    fn from(trace: ChannelTrace) -> Self {
        let selection = trace.shared.selection.clone();
        let path = trace.into();
        if selection == AntennaSelection::default() { Self::Whole(path) } else { Self::Part { path, selection } }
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
