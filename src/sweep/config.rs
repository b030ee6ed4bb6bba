//! The settings of a sweep.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::channel::{ChannelModel, SimulatorConfig};
use crate::error::{Result, require};
use crate::fec::Fec;
use crate::frame::format::Switching;
use crate::frame::ofdm::{Carriers, Ofdm};
use crate::frame::waveform::Waveform;
use crate::pipeline::LinkConfig;
use crate::rx::Equalizing;
use crate::scheme::{SchemeConfig, Shape, TheoryChannel};
use crate::support::named::named_enum;

/// The precision of importance sampling, unless another is asked for.
const DEFAULT_PRECISION: f64 = 0.1;

named_enum! {
    /// The level of detail at which a sweep simulates the link.
    Fidelity {
        /// One sample per symbol, with perfect synchronisation and CSI, as in the papers.
        Symbol = "symbol",
        /// The whole transmitter, simulator and receiver. Half the bits of a lost frame count as errors.
        Waveform = "waveform",
    }
}

named_enum! {
    /// How often a sweep draws a fading channel anew. It matters with a code, which gains from many fades in one block.
    Fading {
        /// For each codeword, as an ideal interleaver would have it.
        Codeword = "codeword",
        /// For each frame, as on a slow channel.
        Frame = "frame",
    }
}

named_enum! {
    /// How a sweep draws its trials.
    Sampling {
        /// From the link's own statistics, so that errors are simply counted.
        Plain = "plain",
        /// From statistics that make errors common, with weights that undo the change. It reaches any uncoded error rate.
        Importance = "importance",
    }
}

/// The settings of a Monte Carlo simulation of error rates.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SweepConfig {
    /// The level of detail of the simulation.
    pub fidelity: Fidelity,
    /// The default is each codeword at symbol fidelity. Waveform fidelity can fade only each frame.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fading: Option<Fading>,
    /// The simulator's settings. At symbol fidelity only the channel and `csi_error` apply. Each point sets its own
    /// SNR.
    pub simulator: SimulatorConfig,
    /// The sample rate and pulse shape, used only at waveform fidelity.
    pub waveform: Waveform,
    /// The antenna switch settings, used only at waveform fidelity.
    pub switching: Option<Switching>,
    /// The equaliser mode, used only at waveform fidelity.
    pub equalizer: Equalizing,
    /// OFDM in place of the single-carrier waveform. A symbol-level sweep differs only on a trace, whose whole band it then sees.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ofdm: Option<Ofdm>,
    /// The longest frame wanted, in symbols, at waveform fidelity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_symbols: Option<usize>,
    /// The bits of each real number in a report, at waveform fidelity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feedback_bits: Option<u32>,
    /// The error-correcting code. With a code, each draw is one frame's block, and `ber` is after decoding.
    pub fec: Fec,
    /// The most iterations of the LDPC decoder. The default is 25.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iterations: Option<usize>,
    /// A point ends once this many channel draws (codewords, on a fixed channel) have had an error.
    pub errors: u64,
    /// A point also ends once this many bits have been sent.
    pub max_bits: u64,
    /// The random seed. Together with the other settings, it fixes the results.
    pub seed: u64,
    /// The number of threads, by default one for each core. It does not affect the results.
    #[serde(skip)]
    pub threads: Option<usize>,
    /// How the trials are drawn.
    #[serde(skip_serializing_if = "is_plain")]
    pub sampling: Sampling,
    /// In place of `errors`, a point ends once the half-width of its BER's 95% interval is at most this share of the
    /// BER. Importance sampling always ends so, by default at 0.1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precision: Option<f64>,
    /// The length of a block after encoding, a multiple of 8, at symbol fidelity. The default is the payload of a frame,
    /// which depends on the scheme.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub block_bits: Option<usize>,
}

fn is_plain(sampling: &Sampling) -> bool {
    *sampling == Sampling::Plain
}

impl Default for SweepConfig {
    fn default() -> Self {
        Self {
            fidelity: Fidelity::Symbol,
            fading: None,
            waveform: Waveform::default(),
            switching: None,
            ofdm: None,
            frame_symbols: None,
            feedback_bits: None,
            equalizer: Equalizing::Auto,
            fec: Fec::None,
            iterations: None,
            simulator: SimulatorConfig::default(),
            errors: 500,
            max_bits: 200_000_000,
            seed: 1,
            threads: None,
            sampling: Sampling::Plain,
            precision: None,
            block_bits: None,
        }
    }
}

impl SweepConfig {
    /// The precision at which a point ends, or `None` if it ends at `errors`.
    pub(crate) fn precision_in_use(&self) -> Option<f64> {
        self.precision.or((self.sampling == Sampling::Importance).then_some(DEFAULT_PRECISION))
    }

    /// Whether a point of the same link that was run with these saved settings has gone at least as far as this one would.
    pub(crate) fn is_met_by(&self, saved_settings: &Value) -> bool {
        let limit = |name: &str| saved_settings[name].as_u64().unwrap_or(0);
        let saved_precision = saved_settings["precision"].as_f64();
        let is_goal_met = match self.precision_in_use() {
            None => saved_precision.is_none() && limit("errors") >= self.errors,
            Some(precision) => {
                let default = (self.sampling == Sampling::Importance).then_some(DEFAULT_PRECISION);
                saved_precision.or(default).is_some_and(|saved| saved <= precision)
            }
        };
        is_goal_met && limit("max_bits") >= self.max_bits
    }

    /// The information bits for each bit sent. A chosen block may be short, so its tail and its rounding to bytes count.
    pub(super) fn code_rate(&self) -> f64 {
        let of_block = |bits: usize| self.fec.capacity_bytes(bits / 8) as f64 / (bits / 8) as f64;
        self.block_bits.filter(|_| self.fec != Fec::None).map_or(self.fec.rate(), of_block)
    }

    /// The channel of an uncoded link with perfect CSI, if it is flat, and either fixed or Rayleigh.
    pub(super) fn theory_channel(&self, shape: &Shape, mirror_states: usize) -> Option<TheoryChannel> {
        let channel = &self.simulator.channel;
        let is_ideal = self.simulator.csi_error == 0.0 && self.switching.is_none() && self.fec == Fec::None;
        let is_measured = channel.varying_trace().is_some()
            || self.draws_from_band()
            || (channel.trace.is_some() && self.fidelity == Fidelity::Waveform);
        let is_modelled = channel.function.is_none() && !is_measured;
        if !is_ideal || !is_modelled || self.has_multipath() || channel.nakagami_shape().is_some() {
            return None;
        }
        let rows = shape.users * shape.receive_antennas;
        let ports = shape.ports;
        match channel.mean_and_scatter(rows, ports) {
            (mean, 0.0) => Some(TheoryChannel::Fixed(mean)),
            (_, 1.0) => {
                let roots = channel.correlation_roots(rows, ports, mirror_states).ok()?;
                Some(TheoryChannel::Rayleigh { rows, ports, roots })
            }
            _ => None,
        }
    }

    /// How often the channel is drawn, if it is random at all.
    pub(crate) fn fading_in_use(&self) -> Option<Fading> {
        let default = if self.fidelity == Fidelity::Symbol { Fading::Codeword } else { Fading::Frame };
        let is_random = self.simulator.channel.fades() || self.simulator.csi_error > 0.0 || self.draws_from_band();
        is_random.then(|| self.fading.unwrap_or(default))
    }

    /// The frequencies of the data subcarriers, if the waveform is OFDM and the channel is a trace that varies over them.
    pub(crate) fn trace_frequencies_hz(&self) -> Option<Vec<f64>> {
        let ofdm = self.ofdm?;
        self.simulator.channel.trace.as_ref().filter(|trace| trace.has_band())?;
        let spacing_hz = self.waveform.sample_rate_hz / ofdm.subcarriers as f64;
        Some(Carriers::new(ofdm.subcarriers).data.iter().map(|&number| f64::from(number) * spacing_hz).collect())
    }

    /// Whether each codeword meets a random subcarrier of a trace.
    pub(crate) fn draws_from_band(&self) -> bool {
        self.fidelity == Fidelity::Symbol && self.trace_frequencies_hz().is_some()
    }

    /// Whether the draws come from the times or the frequencies of a trace.
    pub(crate) fn draws_from_trace(&self) -> bool {
        self.simulator.channel.varying_trace().is_some() || self.draws_from_band()
    }

    pub(crate) fn link(&self, scheme: &SchemeConfig) -> LinkConfig {
        let mut link = LinkConfig { waveform: self.waveform, ..LinkConfig::default() };
        (link.transmit.scheme, link.transmit.switching) = (scheme.clone(), self.switching);
        (link.transmit.fec, link.receive.equalizer) = (self.fec, self.equalizer);
        (link.transmit.ofdm, link.receive.feedback_bits) = (self.ofdm, self.feedback_bits);
        (link.receive.iterations, link.transmit.frame_symbols) = (self.iterations, self.frame_symbols);
        link
    }

    /// Whether bits are sent in frames, and not one codeword at a time.
    pub(crate) fn has_frames(&self) -> bool {
        self.fidelity == Fidelity::Waveform || self.fec != Fec::None || self.fading_in_use() == Some(Fading::Frame)
    }

    /// The channel uses in a second of nothing but payload.
    pub(crate) fn uses_per_second(&self) -> f64 {
        self.ofdm.map_or(self.waveform.symbol_rate_hz(), |ofdm| {
            self.waveform.sample_rate_hz * Carriers::new(ofdm.subcarriers).data.len() as f64
                / ofdm.symbol_samples() as f64
        })
    }

    pub(crate) fn has_multipath(&self) -> bool {
        let channel = &self.simulator.channel;
        // Each subcarrier of a delay line sees flat fading, and so does a symbol-level sweep.
        let is_flat = self.ofdm.is_some() || self.fidelity == Fidelity::Symbol;
        channel.uses(ChannelModel::Room) || (channel.is_delay_line() && !is_flat)
    }

    /// Rejects the settings that need waveform fidelity, which would otherwise be silently ignored.
    pub(crate) fn require_flat(&self) -> Result<()> {
        let SimulatorConfig { channel, csi_error, snr_db, .. } = self.simulator.clone();
        let is_flat = self.simulator == SimulatorConfig { channel, csi_error, snr_db, ..Default::default() };
        require!(
            !self.has_multipath(),
            "`channel` {} has multipath, which needs `fidelity` waveform",
            self.simulator.channel.model
        );
        require!(
            is_flat && self.switching.is_none() && self.feedback_bits.is_none() && self.frame_symbols.is_none(),
            "offsets, faults, feedback, `frame_length` and switching need `fidelity` waveform, or `linewave measure`"
        );
        Ok(())
    }
}
