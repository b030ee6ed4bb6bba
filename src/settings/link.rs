//! From settings to a link, and to a run of it.

use std::ops::ControlFlow;
use std::path::Path;

use super::replay::ReplayInput;
use super::setting::Task;
use super::table::Key;
use super::values::{Settings, assign, assign_some};
use crate::bench::Benchmark;
use crate::channel::{ChannelMatrix, SimulatorConfig};
use crate::doctor::{Check, examine};
use crate::error::{Error, Result, require};
use crate::fec::Fec;
use crate::files::sigmf::RecordConfig;
use crate::frame::format::Switching;
use crate::frame::ofdm::Ofdm;
use crate::frame::waveform::Waveform;
use crate::pipeline::{Generated, LinkConfig, Recording, Run, WaveformFile};
use crate::radio::Profile;
use crate::scheme::{PortUse, SchemeConfig};
use crate::tx::{CsiPath, TransmitConfig};

/// The defaults of `dwell` and `guard`, for an antenna switch.
const DWELL_CODEWORDS: usize = 8;
const GUARD_SYMBOLS: usize = 4;
/// The default `dwell` where the switches move only for the sounding, which is as long as that of one port.
const SELECTION_DWELL_CODEWORDS: usize = 64;
/// The default CPU time for each stage of a benchmark.
const BENCHMARK_SECONDS: f64 = 0.5;

impl Settings {
    /// The link that these settings describe. Change it if you wish, and pass it to [`Self::start`].
    ///
    /// For a replay it opens the recording, which supplies whatever was not given. If the recording cannot be opened,
    /// the defaults stand in for it here, and [`Self::start`] reports the error.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if [`Self::check`] fails, or if a profile or a codebook cannot be read.
    pub fn link(&self) -> Result<LinkConfig> {
        self.check(&[])?;
        if self.task() == Task::Replay {
            require!(!self.is_given(Key::Vary), "`vary` needs a plan of replays, and this is a single run");
            let input = self.replay_input();
            let recording = input.open().ok();
            let link = self.replay_link(recording.as_ref())?;
            self.replay.remember(&link, input, recording);
            return Ok(link);
        }
        let scheme = self.scheme()?;
        let (radio, _) = self.radios()?;
        self.link_with(scheme, &radio)
    }

    pub(super) fn link_with(&self, scheme: SchemeConfig, radio: &Profile) -> Result<LinkConfig> {
        self.link_over(LinkConfig::default(), scheme, radio)
    }

    /// Applies the given settings over `link`, which holds the defaults or a recording's values.
    fn link_over(&self, mut link: LinkConfig, scheme: SchemeConfig, radio: &Profile) -> Result<LinkConfig> {
        assign(&mut link.waveform.sample_rate_hz, radio.sample_rate_hz);
        self.apply_waveform(&mut link);
        self.apply_receiver(&mut link);
        link.transmit = self.transmitter(scheme, radio, link.waveform.sample_rate_hz / link.oversampling())?;
        link.seed = self.seed();
        link.duration_seconds = self.number(Key::Duration);
        link.paced = self.is_given(Key::Paced) || (self.task() == Task::Loopback && !self.is_given(Key::Unpaced));
        assign(&mut link.give_up_seconds, self.number(Key::GiveUp));
        link.input = self.file(Key::Input).map(Path::to_owned);
        link.output = self.file(Key::Output).map(Path::to_owned);
        link.export_channel = self.file(Key::ExportChannel).map(Path::to_owned);
        link.tun = self.text(Key::Tun).map(str::to_owned);
        link.record = self.file(Key::Record).map(|base| RecordConfig {
            interleaved: self.is_given(Key::Interleaved),
            overwrite: self.is_given(Key::Overwrite),
            ..RecordConfig::new(base)
        });
        Ok(link)
    }

    fn apply_waveform(&self, link: &mut LinkConfig) {
        assign(&mut link.waveform.sample_rate_hz, self.number(Key::Rate));
        assign(&mut link.waveform.samples_per_symbol, self.count(Key::Sps));
        assign(&mut link.waveform.rolloff, self.number(Key::Rolloff));
        // A recorded symbol rate no longer holds once any of the three is given.
        if self.is_any_given(&[Key::Rate, Key::Sps, Key::SymbolRate]) {
            link.symbol_rate_hz = self.number(Key::SymbolRate);
        }
        assign_some(&mut link.shift_hz, self.number(Key::Shift));
    }

    fn apply_receiver(&self, link: &mut LinkConfig) {
        // In a sweep, `threads` is the number of threads that simulate.
        if self.task() != Task::Sweep {
            link.threads = self.count(Key::Threads);
        }
        let receive = &mut link.receive;
        // Other tasks take the detector from their scheme, but a recorded detector would override that one.
        if self.task() == Task::Replay {
            assign_some(&mut receive.detector, self.parsed(Key::Detector));
            assign_some(&mut receive.survivors, self.count(Key::SchemeOption("survivors")));
        }
        // Sweeps and measurements list each scheme once for each detector.
        if !matches!(self.task(), Task::Sweep | Task::Measure) {
            receive.named_detectors.clone_from(&self.functions.detectors);
        }
        assign(&mut receive.equalizer, self.parsed(Key::Equalizer));
        assign(&mut receive.user, self.count(Key::User));
        let feedback_bits = self.whole(Key::FeedbackBits).map(|bits| bits.try_into().unwrap_or(u32::MAX));
        assign_some(&mut receive.feedback_bits, feedback_bits);
        // Giving the fixed default must describe the same link as giving nothing. A replay has no fixed default, so
        // there any value overrides the recorded one.
        if self.differs_from_default(Key::Iterations) {
            receive.iterations = self.count(Key::Iterations);
        }
    }

    fn transmitter(&self, scheme: SchemeConfig, radio: &Profile, symbol_rate_hz: f64) -> Result<TransmitConfig> {
        let mut config = TransmitConfig::new(scheme);
        config.report_timeout_seconds = self.number(Key::ReportTimeout);
        config.ofdm = self.ofdm()?;
        config.frame_symbols = self.count(Key::FrameLength);
        assign(&mut config.csi, self.parsed(Key::Csi));
        config.calibration = self.text(Key::Calibration) != Some("off");
        config.csi_prediction = self.text(Key::CsiPrediction) != Some("off");
        require!(config.calibration || config.csi == CsiPath::Reciprocity, "`calibration` needs `csi` reciprocity");
        assign(&mut config.level_db, self.number(Key::TxLevel));
        config.fec = self.fec()?;
        config.switching = self.switching(&config.scheme, radio, symbol_rate_hz)?;
        config.rf_chains = self.count(Key::RfChains).filter(|&chains| chains > 1 && config.switching.is_some());
        Ok(config)
    }

    fn ofdm(&self) -> Result<Option<Ofdm>> {
        if self.text(Key::Waveform) != Some("ofdm") {
            require!(!self.is_any_given(&[Key::Subcarriers, Key::Cp]), "`subcarriers` and `cp` need `waveform` ofdm");
            return Ok(None);
        }
        let mut ofdm = self.count(Key::Subcarriers).map_or(Ofdm::default(), Ofdm::new);
        assign(&mut ofdm.cp_samples, self.count(Key::Cp));
        Ok(Some(ofdm))
    }

    /// The code that `fec` and `code_rate` name together.
    fn fec(&self) -> Result<Fec> {
        let fec = self.parsed(Key::Fec).unwrap_or(Fec::None);
        let Some(rate) = self.text(Key::CodeRate) else { return Ok(fec) };
        // The names of the codes of rate 1/2 do not include their rate.
        let already_has_rate = fec.name().ends_with(rate) || (rate == "1/2" && fec.rate() == 0.5);
        if already_has_rate {
            return Ok(fec);
        }
        format!("{fec}-{rate}")
            .parse()
            .map_err(|_| Error::Config(format!("`code_rate` {rate} needs `fec` ldpc; or `fec` conv, for 1/2 and 3/4")))
    }

    fn switching(&self, scheme: &SchemeConfig, radio: &Profile, symbol_rate_hz: f64) -> Result<Option<Switching>> {
        let Some(chains) = self.count(Key::RfChains) else { return Ok(None) };
        let shape = *scheme.build()?.scheme.shape();
        if chains > 1 && chains == shape.ports {
            require!(
                !self.is_any_given(&[Key::Dwell, Key::Guard]),
                "`dwell` and `guard` are for switches, which need fewer `rf_chains` than the {chains} ports"
            );
            return Ok(None);
        }
        let least_chains = shape.least_chains();
        require!(
            chains > 1 || least_chains == 1 || shape.port_use == PortUse::All,
            "this scheme sends from {least_chains} ports at once, so `rf_chains` must be {least_chains}{}",
            if scheme.name == "st-mbm" { "; one RF chain needs `groups` 1" } else { "" }
        );
        // On a radio, the default guard also covers the jitter of its GPIO.
        let default_guard = radio.gpio.as_ref().map_or(GUARD_SYMBOLS, |gpio| gpio.guard_symbols(symbol_rate_hz));
        let dwell = self.count(Key::Dwell).unwrap_or(match shape.port_use {
            PortUse::OneInEachGroup(_) => 1,
            PortUse::Selected(_) => SELECTION_DWELL_CODEWORDS,
            PortUse::All | PortUse::ByIndex => DWELL_CODEWORDS,
        });
        let guard = self.count(Key::Guard).unwrap_or(default_guard);
        Ok(Some(Switching::new(dwell, guard)))
    }

    /// Starts a live task with the link from [`Self::link`]. Any changes that were made to the link are kept.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the task is not a live run, or if a setting or a file is wrong. Returns
    /// [`Error::Radio`] if a radio cannot be opened or set up.
    pub fn start(&self, link: &LinkConfig) -> Result<Run> {
        let (radio, rx_radio) = self.radios()?;
        let simulator = if self.task() == Task::Loopback { self.simulator()? } else { SimulatorConfig::default() };
        self.warn_of_unused_in(link, &simulator);
        match self.task() {
            Task::Loopback => Run::loopback(link, &simulator),
            Task::Link => Run::link(link, &radio, rx_radio.as_ref()),
            Task::Transmit => Run::transmit(link, &radio, &self.feedback()?),
            Task::Receive => Run::receive(link, &radio, &self.feedback()?),
            Task::Replay => self.start_replay(link.clone()),
            task => Err(Error::Config(format!("{task} is not a live run"))),
        }
    }

    pub(super) fn replay_input(&self) -> ReplayInput {
        ReplayInput {
            paths: self.files(Key::Paths).map(Path::to_owned).collect(),
            format: self.text(Key::Format).map(str::to_owned),
            channels: self.count(Key::Channels),
        }
    }

    pub(super) fn replay_link(&self, recording: Option<&Recording>) -> Result<LinkConfig> {
        let recorded = recording.map(Recording::link).unwrap_or_default();
        self.link_over(recorded, self.scheme()?, &Profile::default())
    }

    fn start_replay(&self, mut link: LinkConfig) -> Result<Run> {
        let recording = self.replay.take_or_open(&self.replay_input())?;
        self.replay.update_unedited(&mut link, &self.replay_link(Some(&recording))?);
        let has_default_rate = link.waveform.sample_rate_hz == Waveform::default().sample_rate_hz;
        let rate_is_a_guess = has_default_rate && !recording.has_rate() && !self.is_given(Key::Rate);
        let run = Run::replay(&link, recording)?;
        if rate_is_a_guess {
            tracing::warn!("the recording gives no sample rate, so times and frequencies are those of `rate` 2M");
        }
        Ok(run)
    }

    /// Writes the transmit waveform of the link from [`Self::link`] to `output`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if `output` was not given or `channel_file` cannot be read, and otherwise the errors
    /// of [`WaveformFile::write`].
    pub fn generate(&self, link: &LinkConfig) -> Result<Generated> {
        let path = self.file(Key::Output).ok_or_else(|| Error::Config("generate needs `output`".to_owned()))?;
        let mut file = WaveformFile::new(path);
        file.output.interleaved = self.is_given(Key::Interleaved);
        file.output.overwrite = self.is_given(Key::Overwrite);
        file.format = self.text(Key::Format).map(str::to_owned);
        file.channel = self.file(Key::ChannelFile).map(ChannelMatrix::read).transpose()?;
        assign(&mut file.snr_db, self.number(Key::Snr));
        self.warn_of_unused_in(link, &SimulatorConfig::default());
        file.write(link)
    }

    /// Tests the radios with the link from [`Self::link`], as [`examine`](crate::examine()) does.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a setting or a profile is wrong. A step that fails is not an error.
    pub fn examine(&self, link: &LinkConfig, tell: impl FnMut(Check) -> ControlFlow<()>) -> Result<()> {
        let (radio, rx_radio) = self.radios()?;
        self.warn_of_unused_in(link, &SimulatorConfig::default());
        examine(link, &radio, rx_radio.as_ref(), self.parsed(Key::FeedbackTo), tell)
    }

    /// The stages that a benchmark is to measure, and the CPU seconds to spend on each.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if `stage` names an unknown stage.
    pub fn benchmarks(&self) -> Result<(Vec<Benchmark>, f64)> {
        let named: Result<Vec<Benchmark>> = self.items(Key::Stage).map(str::parse).collect();
        let named = named.map_err(|cause| Error::Config(format!("`stage` {cause}")))?;
        let stages = if named.is_empty() { Benchmark::ALL.to_vec() } else { named };
        let cpu_seconds = self.number(Key::Duration).unwrap_or(BENCHMARK_SECONDS);
        Ok((stages, cpu_seconds))
    }
}
