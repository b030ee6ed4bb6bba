//! A transmitter's settings and counts.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require, require_range};
use crate::fec::Fec;
use crate::frame::format::{Content, Duplex, Format, FrameLength, Switching};
use crate::frame::ofdm::Ofdm;
use crate::frame::sizes::FrameSize;
use crate::frame::waveform::Waveform;
use crate::scheme::{Built, PortUse, SchemeConfig};
use crate::support::named::named_enum;

/// By default a report is stale after this long, or after this many frames if that is longer.
const REPORT_TIMEOUT_SECONDS: f64 = 0.25;
const REPORT_TIMEOUT_FRAMES: u64 = 12;
/// A shortened frame keeps room for its CRC, the header of a transfer and some data.
const LEAST_PACKET_BYTES: usize = 24;

named_enum! {
    /// How the transmitter learns the channel.
    #[derive(Default)]
    CsiPath {
        /// From reports that travel by a network, or within the process.
        #[default]
        Udp = "udp",
        /// From reports in return frames, on the same frequency.
        Air = "air",
        /// From the sounding of those return frames, by reciprocity.
        Reciprocity = "reciprocity",
    }
}

/// The settings of a transmitter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TransmitConfig {
    /// The scheme and its options.
    pub scheme: SchemeConfig,
    /// Error correction for the payload.
    pub fec: Fec,
    /// Set this to share fewer RF chains among the ports, through switches.
    pub switching: Option<Switching>,
    /// With `switching`, the number of RF chains. The default is the fewest that can send the scheme.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rf_chains: Option<usize>,
    /// Set this to send OFDM in place of the single-carrier waveform.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ofdm: Option<Ofdm>,
    /// The output level in dB, at most 0, relative to the highest level at which no sample can clip.
    pub level_db: f64,
    /// A closed-loop scheme sends only sounding once its report is older than this, in air time.
    /// The default is 0.25 s, or 12 frames if that is longer.
    pub report_timeout_seconds: Option<f64>,
    /// What is added to that default, for the air time that a receiving array can queue.
    #[serde(skip)]
    pub(crate) report_backlog_seconds: f64,
    /// The longest frame wanted, in single-carrier symbols, from 1,000 on. The nearest that can be made is used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_symbols: Option<usize>,
    /// How it learns the channel. Any but the default needs a [`Run`](crate::Run), in which both ends take turns.
    pub csi: CsiPath,
    /// Whether reciprocity is calibrated, as it is by default.
    pub calibration: bool,
    /// Whether a moving channel is predicted for the moment of use, as it is by default.
    pub csi_prediction: bool,
}

impl TransmitConfig {
    /// The settings that send the scheme's test pattern uncoded, with one RF chain for each antenna.
    pub fn new(scheme: SchemeConfig) -> Self {
        Self {
            scheme,
            fec: Fec::None,
            switching: None,
            rf_chains: None,
            ofdm: None,
            level_db: 0.0,
            report_timeout_seconds: None,
            report_backlog_seconds: 0.0,
            frame_symbols: None,
            csi: CsiPath::Udp,
            calibration: true,
            csi_prediction: true,
        }
    }

    pub(super) fn format(&self, built: &Built) -> Result<Format> {
        let duplex = match self.csi {
            CsiPath::Udp => Duplex::Off,
            CsiPath::Air => Duplex::Air,
            CsiPath::Reciprocity => Duplex::Reciprocity,
        };
        require!(
            duplex == Duplex::Off || built.config.mirror_states() == 1,
            "`csi` air and reciprocity need `mirrors` 0, since a return frame meets only one state of a mirror"
        );
        let Self { fec, switching, ofdm, .. } = *self;
        let (content, length) = (Content::TestPattern, FrameLength::default());
        let format = Format { content, fec, scheme: built.word, switching, ofdm, length, duplex };
        let Some(symbols) = self.frame_symbols else { return Ok(format) };
        require_range("`frame_length` (symbols)", symbols, 1000, 1_000_000)?;
        require!(switching.is_none(), "`frame_length` cannot be used with `rf_chains`, whose frames follow `dwell`");
        let fitting = FrameSize::fitting(built.scheme.shape(), format, symbols, LEAST_PACKET_BYTES);
        Ok(Format { length: fitting.map_or(length, |size| size.length), ..format })
    }

    pub(super) fn timeout_samples(&self, waveform: Waveform, round_samples: u64) -> u64 {
        let default_seconds = REPORT_TIMEOUT_SECONDS + self.report_backlog_seconds;
        let default = waveform.samples(default_seconds).max(REPORT_TIMEOUT_FRAMES * round_samples);
        self.report_timeout_seconds.map_or(default, |seconds| waveform.samples(seconds))
    }
}

impl Default for TransmitConfig {
    fn default() -> Self {
        Self::new(SchemeConfig::default())
    }
}

/// A transmitter's running counts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TransmitCounts {
    /// Frames sent with a payload.
    pub frames: u64,
    /// Sounding-only frames, which are sent when there is no fresh CSI or no data.
    pub sounding_frames: u64,
    /// Reports that were accepted.
    pub reports: u64,
    /// Reports that were too old, out of order, or about another link.
    pub reports_ignored: u64,
    /// The age of the last frame's CSI: the air time from the sounding that measured it to the start of that frame.
    pub report_age_seconds: Option<f64>,
    /// The median CSI age over the run.
    pub report_age_median_seconds: Option<f64>,
    /// The 99th percentile of the CSI age over the run.
    pub report_age_p99_seconds: Option<f64>,
    /// The peak-to-average power ratio (PAPR) of the last OFDM payload, on its strongest port.
    pub papr_db: Option<f64>,
    /// The frames among `frames` that were precoded for a predicted channel.
    pub frames_predicted: u64,
    /// With reciprocity: the power of what the calibrated return frames miss of the explicit CSI, relative to that CSI.
    pub calibration_residual_db: Option<f64>,
    /// With reciprocity: the air time since the calibration last changed.
    pub calibration_age_seconds: Option<f64>,
    /// The air time in which a user's precoder was not ready, counted in frames with a payload.
    pub(crate) frames_without_precoder: f64,
}

/// The properties of a transmitter that a radio or a simulator needs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interface {
    pub ports: usize,
    pub mirror_states: usize,
    pub users: usize,
    pub receive_antennas: usize,
    pub chains: usize,
    /// The fewest RF chains that could send the scheme through switches.
    pub least_chains: usize,
    pub port_use: PortUse,
    /// The symbols that each step of `dwell` adds to a dwell.
    pub dwell_step_symbols: usize,
    pub switching: Option<Switching>,
    pub ofdm: Option<Ofdm>,
    /// The mean sample power at a level of 0 dB.
    pub mean_power: f64,
    pub waveform: Waveform,
}

impl Interface {
    /// The samples for each use of the channel: a symbol, or a subcarrier of one.
    pub fn samples_per_use(&self) -> f64 {
        self.ofdm.map_or(self.waveform.samples_per_symbol as f64, |ofdm| ofdm.occupancy().recip())
    }

    /// The width of the signal, from edge to edge.
    pub fn bandwidth_hz(&self) -> f64 {
        self.ofdm.map_or(self.waveform.bandwidth_hz(), |ofdm| {
            self.waveform.sample_rate_hz * (ofdm.occupancy() + 1.0 / ofdm.subcarriers as f64)
        })
    }

    /// The ports that each RF chain can reach. Unless that is all of them, chain c has the c-th run of so many.
    pub fn ports_for_each_chain(&self) -> usize {
        let reaches_all = self.switching.is_some() && matches!(self.port_use, PortUse::Selected(_));
        if reaches_all { self.ports } else { self.ports / self.chains }
    }
}
