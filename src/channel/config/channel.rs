//! The settings of the channel between the antennas.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::custom::{ChannelFunction, CustomChannel};
use super::standard::StandardProfile;
use crate::channel::measured::archive::is_trace_or_ensemble;
use crate::channel::measured::export::is_export;
use crate::channel::measured::grid::MAX_TEXT_BYTES;
use crate::channel::measured::matrix::ChannelMatrix;
use crate::channel::measured::selection::AntennaSelection;
use crate::channel::measured::trace::ChannelTrace;
use crate::error::{Error, Result, require, require_range};
use crate::files::arrays::ArrayFormat;
use crate::files::text;
use crate::support::named::named_enum;

/// The default Doppler shift divided by the sample rate: 0.5 Hz at 2 MS/s.
/// CSI that is two frames old then has an error of −30 dB.
const DEFAULT_DOPPLER_PER_SAMPLE: f64 = 2.5e-7;
named_enum! {
    /// A propagation model.
    ChannelModel {
        /// AWGN only: every entry of the channel matrix is 1.
        Awgn = "awgn",
        /// Flat Rayleigh fading: every entry is CN(0, 1).
        Rayleigh = "rayleigh",
        /// Rician fading: a line-of-sight component plus Rayleigh scatter.
        Rician = "rician",
        /// Line of sight between two parallel linear arrays in free space.
        Los = "los",
        /// A tapped delay line: Rayleigh multipath with an exponential power delay profile.
        Tdl = "tdl",
        /// Two linear arrays in a room, with reflections up to the second order.
        Room = "room",
        /// TDL-A of 3GPP TR 38.901, without a line of sight.
        TdlA = "tdl-a",
        /// TDL-B, without a line of sight.
        TdlB = "tdl-b",
        /// TDL-C, without a line of sight.
        TdlC = "tdl-c",
        /// TDL-D, with a line of sight 13.3 dB above the first tap's scatter.
        TdlD = "tdl-d",
        /// TDL-E, with a line of sight 22 dB above the first tap's scatter.
        TdlE = "tdl-e",
        /// Flat Nakagami-m fading: every entry has a uniform phase, and a gamma-distributed power of unit mean.
        Nakagami = "nakagami",
    }
}

named_enum! {
    /// The matrix of a line of sight.
    LosMatrix {
        /// That of two parallel linear arrays. At the default spacing it has full rank.
        Array = "array",
        /// Every entry is 1, as in most papers on spatial modulation. It has rank one.
        Ones = "ones",
    }
}

/// The settings of the propagation channel between the antennas.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ChannelConfig {
    /// The propagation model, used unless `matrix` or `trace` is set.
    pub model: ChannelModel,
    /// A fixed channel, used unscaled in place of the model.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub matrix: Option<ChannelMatrix>,
    /// A measured channel or an ensemble, used in place of the model and the matrix. A run ends when a trace does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<ChannelTrace>,
    /// The maximum Doppler shift of a fading model. The default is 0.5 Hz for every 2 MS/s.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub doppler_hz: Option<f64>,
    /// The RMS delay spread of a tapped delay line. The default is 100 ns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_spread_seconds: Option<f64>,
    /// The Rician K-factor: the ratio of line-of-sight power to scattered power.
    pub k_factor_db: f64,
    /// The correlation of the fading at neighbouring antennas, at both ends.
    pub antenna_corr: f64,
    /// The correlation between any two mirror states of one antenna.
    pub mirror_corr: f64,
    /// The spacing of neighbouring antennas. The default makes the rows of the line-of-sight matrix orthogonal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spacing_metres: Option<f64>,
    /// The distance between the centres of the two arrays.
    pub distance_metres: f64,
    /// The carrier wavelength.
    pub wavelength_metres: f64,
    /// The shape m of Nakagami fading. The default is 1, which is Rayleigh fading.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nakagami_m: Option<f64>,
    /// The line of sight of the models that have one. The default is that of the arrays.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub los_matrix: Option<LosMatrix>,
    /// The correlation matrix of the ports, E\[Hᴴ H\] over the number of rows. It replaces `antenna_corr` at that end,
    /// and `mirror_corr`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tx_corr: Option<ChannelMatrix>,
    /// The correlation matrix of the receive antennas of all users, E\[H Hᴴ\] over the number of ports. It replaces
    /// `antenna_corr` at that end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rx_corr: Option<ChannelMatrix>,
    /// A model of the user's own. It is never set beside `matrix` or `trace`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) function: Option<ChannelFunction>,
}

impl Default for ChannelConfig {
    fn default() -> Self {
        Self {
            model: ChannelModel::Rayleigh,
            matrix: None,
            trace: None,
            doppler_hz: None,
            delay_spread_seconds: None,
            k_factor_db: 6.0,
            antenna_corr: 0.0,
            mirror_corr: 0.0,
            spacing_metres: None,
            distance_metres: 4.0,
            wavelength_metres: 0.005,
            nakagami_m: None,
            los_matrix: None,
            tx_corr: None,
            rx_corr: None,
            function: None,
        }
    }
}

impl ChannelConfig {
    /// Draws the channels from a model of the user's own, in place of `model`, `matrix` and `trace`.
    ///
    /// A sweep draws as many as it needs. A live run draws an ensemble once, and holds each draw for some frames.
    pub fn set_custom(&mut self, name: &str, channel: impl CustomChannel) {
        self.matrix = None;
        self.trace = None;
        self.function = Some(ChannelFunction::new(name, Arc::new(channel)));
    }

    /// Replaces a model of the user's own by an ensemble of its draws, of the shape `[draws, rows, ports]`.
    pub(crate) fn draw_ensemble(&mut self, seed: u64, shape: [usize; 3]) -> Result<()> {
        if let Some(function) = self.function.take() {
            self.trace = Some(ChannelTrace::of_draws(function.name(), function.draw(seed, shape)?)?);
        }
        Ok(())
    }

    /// Sets `matrix` or `trace`, whichever the file holds.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the file cannot be read, or holds no valid matrix, ensemble
    /// or trace.
    pub fn read_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.read_part_of_file(path.as_ref(), &AntennaSelection::default())
    }

    /// Does what [`Self::read_file`] does, and keeps only the selected antennas.
    pub(crate) fn read_part_of_file(&mut self, path: &Path, selection: &AntennaSelection) -> Result<()> {
        let text = ArrayFormat::of(path).is_none().then(|| text::read("`channel_file`", path, MAX_TEXT_BYTES));
        let select = |matrix: ChannelMatrix| {
            selection.of_matrix(&matrix).map_err(|cause| Error::Config(format!("`channel_file` {path:?}: {cause}")))
        };
        (self.matrix, self.trace) = match text.transpose()? {
            None if is_trace_or_ensemble(path) => (None, Some(ChannelTrace::read_part(path, selection)?)),
            None => (Some(select(ChannelMatrix::read(path)?)?), None),
            Some(text) if is_export(&text) => (None, Some(ChannelTrace::from_export(path, &text, selection)?)),
            Some(text) => (Some(select(ChannelMatrix::from_file_text("`channel_file`", path, &text)?)?), None),
        };
        Ok(())
    }

    /// Returns the duration of the trace, or `None` if there is no time-varying trace.
    pub(crate) fn duration_seconds(&self) -> Option<f64> {
        self.trace.as_ref()?.duration_seconds()
    }

    /// The trace, if it has more than one time.
    pub(crate) fn moving_trace(&self) -> Option<&ChannelTrace> {
        self.trace.as_ref().filter(|trace| trace.duration_seconds().is_some())
    }

    /// The trace or the ensemble, if it has more than one time or draw.
    pub(crate) fn varying_trace(&self) -> Option<&ChannelTrace> {
        self.trace.as_ref().filter(|trace| trace.varies())
    }

    /// The mean power gain of an entry of the matrix or the trace, if there is one.
    pub(crate) fn mean_power_of_file(&self) -> Option<f64> {
        let of_matrix = |matrix: &ChannelMatrix| {
            matrix.entries().iter().map(|entry| entry.norm_sqr()).sum::<f64>() / matrix.entries().len() as f64
        };
        self.trace.as_ref().map(ChannelTrace::mean_power).or(self.matrix.as_ref().map(of_matrix))
    }

    /// Checks the settings for a channel of `rows` receive antennas by `ports`.
    pub(crate) fn validate(&self, rows: usize, ports: usize) -> Result<()> {
        require_range("`k_factor` (dB)", self.k_factor_db, -100.0, 100.0)?;
        require_range("`nakagami_m`", self.nakagami_m.unwrap_or(1.0), 0.5, 100.0)?;
        require_range("`distance` (metres)", self.distance_metres, 1e-6, 1e7)?;
        require_range("`wavelength` (metres)", self.wavelength_metres, 1e-7, 1e4)?;
        require_range("`spacing` (metres)", self.spacing_metres.unwrap_or(0.0), 0.0, 1e4)?;
        require!(
            self.delay_spread_seconds.is_none() || self.is_delay_line(),
            "`delay_spread` needs `channel` tdl, or one of tdl-a to tdl-e"
        );
        require!(
            self.function.is_none() || (self.matrix.is_none() && self.trace.is_none()),
            "a function as `channel` cannot be used with `channel_file`"
        );
        let of_trace = self.trace.as_ref().map(|trace| (trace.rows(), trace.columns()));
        if let Some((own_rows, columns)) =
            of_trace.or(self.matrix.as_ref().map(|matrix| (matrix.rows(), matrix.columns())))
        {
            require!(
                (own_rows, columns) == (rows, ports),
                "`channel_file` has {own_rows} rows of {columns} columns, but the link needs {rows} rows (receive antennas, `rx`) \
                 of {ports} columns (transmit ports, `tx`); `channel_rows` and `channel_columns` choose among a file's antennas"
            );
        }
        Ok(())
    }

    pub(crate) fn uses(&self, model: ChannelModel) -> bool {
        self.matrix.is_none() && self.trace.is_none() && self.function.is_none() && self.model == model
    }

    pub(crate) fn standard_profile(&self) -> Option<StandardProfile> {
        use ChannelModel::{TdlA, TdlB, TdlC, TdlD, TdlE};
        let all = [
            (TdlA, StandardProfile::A),
            (TdlB, StandardProfile::B),
            (TdlC, StandardProfile::C),
            (TdlD, StandardProfile::D),
            (TdlE, StandardProfile::E),
        ];
        all.into_iter().find_map(|(model, profile)| self.uses(model).then_some(profile))
    }

    pub(crate) fn is_delay_line(&self) -> bool {
        self.uses(ChannelModel::Tdl) || self.standard_profile().is_some()
    }

    pub(crate) fn fades(&self) -> bool {
        self.function.is_some() || self.varying_trace().is_some() || self.mean_and_scatter(1, 1).1 > 0.0
    }

    pub(crate) fn doppler_per_sample(&self, sample_rate_hz: f64) -> f64 {
        self.doppler_hz.map_or(DEFAULT_DOPPLER_PER_SAMPLE, |hz| hz / sample_rate_hz)
    }
}
