//! Warns of the settings that have no effect on a run, and of a channel file that is not used as one might expect.

use super::need::Need;
use super::setting::{Setting, Task};
use super::table::Key;
use super::values::Settings;
use crate::channel::{ChannelConfig, ChannelModel, ChannelTrace, Impairments, LosMatrix, SimulatorConfig};
use crate::dsp::decibels;
use crate::pipeline::LinkConfig;
use crate::scheme::{OPTIONS, SchemeConfig, SchemeInfo};
use crate::sweep::{Fidelity, SweepConfig};
use crate::tx::CsiPath;

/// A channel file whose mean gain is further than this from 0 dB was probably not normalised.
const FAR_GAIN_DB: f64 = 6.0;

/// What a run is made of, as far as that decides which settings matter.
pub struct Parts<'a> {
    pub link: &'a LinkConfig,
    pub schemes: &'a [SchemeConfig],
    pub simulator: &'a SimulatorConfig,
    pub sweep: Option<&'a SweepConfig>,
}

/// A run's settings and parts, with the properties of its schemes.
struct Judge<'a> {
    settings: &'a Settings,
    parts: &'a Parts<'a>,
    infos: Vec<SchemeInfo>,
}

impl Judge<'_> {
    fn symbol_sweep(&self) -> Option<&SweepConfig> {
        self.parts.sweep.filter(|sweep| sweep.fidelity == Fidelity::Symbol)
    }

    /// Whether the frames come from elsewhere, so that their scheme and code are unknown.
    fn only_receives(&self) -> bool {
        !self.settings.task().can_meet(Need::Sender)
    }

    fn has_return_frames(&self) -> bool {
        self.parts.link.transmit.csi != CsiPath::Udp
    }

    fn is_closed_loop(&self) -> bool {
        self.infos.iter().any(|info| info.feedback)
    }

    fn has_transfer(&self) -> bool {
        let link = self.parts.link;
        link.input.is_some() || link.output.is_some() || link.tun.is_some()
    }

    /// Besides CSI, reports carry acknowledgements and the measured IQ image of each transmit chain.
    fn uses_reports(&self) -> bool {
        let has_image = self.settings.uses_radios() || self.parts.simulator.impairments.tx_iq_imbalance_dbc.is_some();
        self.only_receives() || self.is_closed_loop() || self.has_return_frames() || self.has_transfer() || has_image
    }

    fn has_line_of_sight(&self) -> bool {
        let models = [ChannelModel::Los, ChannelModel::Rician, ChannelModel::TdlD, ChannelModel::TdlE];
        models.into_iter().any(|model| self.parts.simulator.channel.uses(model))
    }

    fn has_faults(&self) -> bool {
        let simulator = self.parts.simulator;
        let at_any_time = Impairments { from_seconds: 0.0, until_seconds: None, ..simulator.impairments.clone() };
        at_any_time != Impairments::default() || simulator.feedback_loss > 0.0
    }

    fn is_taken_by_a_scheme(&self, setting: &Setting) -> bool {
        if let Some(option) = OPTIONS.iter().find(|option| option.setting == setting.name) {
            return self.parts.schemes.iter().any(|scheme| (option.get)(scheme).is_some());
        }
        let Some(detector) = self.settings.parsed(Key::Detector) else { return true };
        self.only_receives() || self.infos.iter().any(|info| info.detectors.contains(&detector))
    }

    fn is_met(&self, need: Need, setting: &Setting) -> bool {
        let Parts { link, schemes, simulator, sweep } = *self.parts;
        let task = self.settings.task();
        let channel = &simulator.channel;
        let has_several_ports = self.infos.iter().any(|info| info.tx_channels > 1);
        match need {
            Need::Simulator => !self.settings.uses_radios(),
            // The simulator has a receive gain too.
            Need::Radios => self.settings.uses_radios() || setting.name == Key::RxGain.name(),
            Need::Samples => self.symbol_sweep().is_none(),
            Need::Timing => self.symbol_sweep().is_none_or(|sweep| sweep.has_frames() || sweep.draws_from_band()),
            Need::SingleCarrier => self.only_receives() || link.transmit.ofdm.is_none(),
            Need::RunningLink | Need::OwnLevel | Need::Sender | Need::Receiver => task.can_meet(need),
            Need::NoLevels => !(self.settings.uses_radios() && self.settings.is_given(Key::Levels)),
            Need::TransmitChains => task != Task::Receive || self.has_return_frames(),
            Need::ReceiveChains => task != Task::Transmit || self.has_return_frames(),
            Need::FadingModel => channel.trace.is_none() && channel.function.is_none() && channel.fades(),
            Need::RandomChannel => sweep.is_some_and(|sweep| sweep.fading_in_use().is_some()),
            Need::Frames => sweep.is_some_and(SweepConfig::has_frames),
            Need::NoPrecision => sweep.is_none_or(|sweep| sweep.precision_in_use().is_none()),
            Need::ChannelFile => self.settings.is_given(Key::ChannelFile),
            Need::Nakagami => channel.uses(ChannelModel::Nakagami),
            Need::Arrays => channel.los_matrix != Some(LosMatrix::Ones) || channel.uses(ChannelModel::Room),
            Need::NoTxCorrFile => channel.tx_corr.is_none(),
            Need::EndWithoutCorrFile => {
                let has_several_rows = self.infos.iter().any(|info| info.users * info.rx_channels > 1);
                (has_several_ports && channel.tx_corr.is_none()) || (has_several_rows && channel.rx_corr.is_none())
            }
            Need::Rician => channel.uses(ChannelModel::Rician),
            Need::LineOfSight => self.has_line_of_sight(),
            Need::Geometry => self.has_line_of_sight() || channel.uses(ChannelModel::Room),
            Need::SeveralPorts => has_several_ports,
            Need::SeveralReceiveAntennas => self.infos.iter().any(|info| info.rx_channels > 1),
            Need::SeveralAntennas => has_several_ports || self.infos.iter().any(|info| info.rx_channels > 1),
            Need::Mirrors => schemes.iter().any(|scheme| scheme.resolved().is_ok_and(|own| own.mirror_states() > 1)),
            Need::Constellation => self.infos.iter().any(|info| info.options.contains(&"--mod")),
            Need::TakenByScheme => self.is_taken_by_a_scheme(setting),
            Need::ClosedLoop => self.is_closed_loop(),
            Need::CsiInUse => self.is_closed_loop() || self.symbol_sweep().is_some(),
            Need::Reports => self.uses_reports(),
            Need::NetworkReports => !self.has_return_frames(),
            Need::ReturnFrames => self.has_return_frames(),
            Need::AntennaSwitch => link.transmit.switching.is_some(),
            Need::Ldpc => self.only_receives() || link.transmit.fec.is_ldpc(),
            Need::Transfer => self.has_transfer(),
            Need::PhaseNoise => simulator.impairments.phase_noise_degrees > 0.0,
            Need::Interferer => simulator.impairments.interferer_dbc.is_some(),
            Need::Drops => simulator.impairments.drop_rate_hz > 0.0,
            Need::Faults => self.has_faults(),
        }
    }

    /// The first of a setting's conditions that this run does not meet.
    fn unmet_need(&self, setting: &Setting) -> Option<Need> {
        setting.group_needs.iter().chain(setting.needs).copied().find(|&need| !self.is_met(need, setting))
    }
}

impl Settings {
    /// Warns of each setting that was given and has no effect on this run.
    ///
    /// A setting that has its default value passes, since a printed configuration holds every default.
    pub(super) fn warn_of_unused(&self, parts: &Parts) {
        // A scheme that cannot be built is refused when the run starts.
        let Ok(infos) = parts.schemes.iter().map(SchemeConfig::info).collect() else { return };
        let judge = Judge { settings: self, parts, infos };
        for setting in self.task().settings().filter(|setting| self.changes_default(setting)) {
            if let Some(need) = judge.unmet_need(setting) {
                tracing::warn!("`{}` has no effect {}", setting.name, need.reason());
            }
        }
        if !self.uses_radios() {
            let sees_only_carrier = judge.symbol_sweep().is_some_and(|sweep| sweep.ofdm.is_none());
            warn_of_channel_file(&parts.simulator.channel, sees_only_carrier);
            let changes_draws = parts.simulator.channel.varying_trace().is_some_and(ChannelTrace::is_ensemble);
            if (changes_draws || parts.simulator.channel.function.is_some()) && parts.sweep.is_none() {
                warn_of_running_ensemble(judge.is_closed_loop());
            }
        }
    }

    /// Does what [`Self::warn_of_unused`] does, for a task that runs one scheme.
    pub(super) fn warn_of_unused_in(&self, link: &LinkConfig, simulator: &SimulatorConfig) {
        for key in [Key::Scheme, Key::SchemeFile].into_iter().filter(|&key| self.all(key).len() > 1) {
            tracing::warn!("{key} is given several times, but {} runs only the last", self.task());
        }
        let schemes = std::slice::from_ref(&link.transmit.scheme);
        self.warn_of_unused(&Parts { link, schemes, simulator, sweep: None });
    }
}

fn warn_of_running_ensemble(is_closed_loop: bool) {
    let stale_frames = if is_closed_loop { ", and includes frames that were precoded for the draw before" } else { "" };
    tracing::warn!(
        "a running link holds each draw of an ensemble for some tens of frames, so its BER is that of the first few \
         draws{stale_frames}; a sweep gives that of the whole ensemble"
    );
}

fn warn_of_channel_file(channel: &ChannelConfig, sees_only_carrier: bool) {
    if let Some(gain_db) = channel.mean_power_of_file().map(decibels).filter(|gain_db| gain_db.abs() > FAR_GAIN_DB) {
        tracing::warn!(
            "`channel_file` has a mean gain of {gain_db:+.1} dB and is used unscaled, so the received SNR differs from \
             `snr` by that much; if that is not meant, `normalize_channel` scales it to a mean power of 1"
        );
    }
    let Some(trace) = &channel.trace else { return };
    if trace.has_unrelated_times() {
        tracing::warn!(
            "the successive times of `channel_file` are unrelated, so each is held and none is interpolated; a running \
             link loses frames at the steps, and a sweep does not. Independent draws are best given as an ensemble, [draw, receive antenna, port]"
        );
    }
    if trace.has_band() && sees_only_carrier {
        tracing::warn!(
            "this sweep sees `channel_file` only at the carrier; `waveform` ofdm or `fidelity` waveform sees its band"
        );
    }
}
