//! Wires one or both ends of a link to radios.

use crate::csi::{FeedbackConfig, ReportSink, ReportSource, UdpSink, UdpSource, local};
use crate::error::{Error, Result, require};
use crate::frame::cycle::Cycle;
use crate::frame::waveform::Conversion;
use crate::pipeline::config::LinkConfig;
use crate::pipeline::duplex::{Listener, RadioReturn, Responder};
use crate::pipeline::outputs::create::Origin;
use crate::pipeline::outputs::observer::Observer;
use crate::pipeline::run::Run;
use crate::pipeline::stages::capture::CaptureStage;
use crate::pipeline::stages::receive::{FrameObservers, ReceiveStage, at_link_rate};
use crate::pipeline::stages::remote::RemoteReceivers;
use crate::pipeline::stages::transmit::{Deadline, TransmitStage};
use crate::radio::hardware::{self, Radios};
use crate::radio::resampled::ResampledSink;
use crate::radio::{DuplexNeeds, Facts, Needs, Profile, Role, SwitchNeeds};
use crate::rx::Receiver;
use crate::tx::{CsiPath, Interface};

/// The cores that are left to the driver, the capturing thread and any transmitting thread.
const BUSY_CORES_OF_RX: usize = 2;
const BUSY_CORES_OF_LINK: usize = 3;

/// The ends of the link that run in this process, with the feedback settings if the other end runs elsewhere.
#[derive(Clone, Copy)]
pub(crate) enum Ends<'a> {
    Both { tx: &'a Profile, rx: Option<&'a Profile> },
    Transmit(&'a Profile, &'a FeedbackConfig),
    Receive(&'a Profile, Option<&'a FeedbackConfig>),
}

/// Lists the radios that match SoapySDR arguments such as `driver=uhd`, each as its own device arguments.
///
/// Without a `driver`, every installed driver searches, and some of them broadcast on the network.
///
/// # Errors
///
/// Fails without the `soapy` feature, or if the search itself fails.
pub fn find_radios(filter: &str) -> Result<Vec<Vec<(String, String)>>> {
    hardware::enumerate(filter)
}

impl Run {
    /// Starts both ends on one radio, or on two if `rx_radio` is given.
    ///
    /// Radios need the `soapy` feature. The run uses the sample rate that the driver really set.
    ///
    /// # Errors
    ///
    /// Fails if a setting is wrong, or a radio cannot be opened or set up as asked.
    pub fn link(link: &LinkConfig, radio: &Profile, rx_radio: Option<&Profile>) -> Result<Self> {
        Self::on_radios(link, Ends::Both { tx: radio, rx: rx_radio }, None).map(Self::with_warnings)
    }

    /// Starts the transmitting end, which listens for reports. Its status shows the receiver's counts.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::link`] does, or if the feedback address cannot be used.
    pub fn transmit(link: &LinkConfig, radio: &Profile, feedback: &FeedbackConfig) -> Result<Self> {
        Self::on_radios(link, Ends::Transmit(radio, feedback), None).map(Self::with_warnings)
    }

    /// Starts the receiving end, with as many antennas as `link.transmit.scheme` has at one user.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::transmit`] does.
    pub fn receive(link: &LinkConfig, radio: &Profile, feedback: &FeedbackConfig) -> Result<Self> {
        require!(radio.frequency_hz.is_some() || hardware::ensure_built().is_err(), "`freq` is required");
        Self::on_radios(link, Ends::Receive(radio, Some(feedback)), None).map(Self::with_warnings)
    }

    pub(crate) fn on_radios(
        link: &LinkConfig,
        ends: Ends,
        observer: Option<Box<dyn Observer>>,
    ) -> Result<(Self, Vec<Facts>)> {
        hardware::ensure_built()?;
        let roles = roles(link, ends)?;
        roles.iter().try_for_each(|role| role.profile.check(&role.needs))?;
        let is_duplex = link.transmit.csi != CsiPath::Udp;
        let mut link = link.clone();
        let (mut report_sink, report_source) = feedback(ends, is_duplex)?;
        let packets = link.open_tun()?;
        let radios = Radios::open(&roles, &link.interrupt)?;
        let facts = radios.facts().to_vec();
        link.waveform.sample_rate_hz = facts[0].sample_rate_hz;
        let (link, conversion) = link.converted()?;

        let transmitters = link.transmitters()?;
        let interface = transmitters.interface();
        let sample_rate_hz = link.waveform.sample_rate_hz;
        let mut receivers = match ends {
            Ends::Receive(..) => {
                vec![Receiver::new(&link.receive_config(), link.waveform, interface.receive_antennas)?]
            }
            _ => link.receivers_for(&transmitters)?,
        };
        let has_transmitter = report_source.is_some();
        let transfer = if has_transmitter { link.sender(&transmitters, true)? } else { None };
        let mut run = Self::new(&link, has_transmitter.then_some(&transmitters));
        let controls = run.shared.controls.clone();
        let telemetry = run.shared.telemetry.clone();
        let streams = radios.start(receivers.len(), link.longest_seconds(), controls, telemetry)?;
        if let Some((source, reports)) = streams.return_source.and_then(|source| Some((source, report_sink.take()?))) {
            let listener = Listener::new(interface, reports, packets.clone())?;
            let (capture, captures) = CaptureStage::new(source, 1, sample_rate_hz, run.shared.controls.clone());
            run.spawn("listen", |context| listener.run(captures, context))?;
            run.spawn("return-capture", |context| capture.run(context))?;
            run.watch_last_stage(run.shared.telemetry.capture_heartbeat.clone());
        }
        let remote = streams.source.is_none().then(|| RemoteReceivers::new(interface.users, sample_rate_hz));
        if let Some(source) = streams.source {
            let profile = roles[roles.len() - 1].profile;
            let antennas = interface.receive_antennas;
            let frequency_hz = profile.frequency_hz;
            let settings = serde_json::json!(profile);
            let origin = Origin {
                receivers: receivers.len(),
                antennas,
                has_transmitter,
                is_radio: true,
                frequency_hz,
                settings,
                files: Vec::new(),
            };
            let mut observers = Vec::from_iter(link.observers(&origin, &run.shared)?.into_iter().chain(observer));
            // A measurement lowers only the forward frames.
            let level_db = if has_transmitter { 0.0 } else { link.transmit.level_db };
            if let Some((sink, schedule)) = streams.return_sink.zip(streams.return_schedule) {
                let (path, stage) = RadioReturn::new(sink, schedule);
                observers.push(Box::new(Responder::new(Box::new(path), link.waveform, level_db, !link.seed, packets)));
                let heartbeat = stage.heartbeat.clone();
                run.spawn("return", |context| stage.run(context))?;
                run.watch_last_stage(heartbeat);
            }
            let (capture, captures) =
                CaptureStage::new(source, receivers.len(), facts[0].sample_rate_hz, run.shared.controls.clone());
            let source = at_link_rate(Box::new(captures), receivers.len(), conversion);
            let transmitter = has_transmitter.then(|| link.known_transmitter(&transmitters, u64::MAX));
            let frame_observers = FrameObservers::new(link.waveform, report_sink, observers);
            let threads = link.receive_threads(if has_transmitter { BUSY_CORES_OF_LINK } else { BUSY_CORES_OF_RX })?;
            run.spawn_decoders(&mut receivers, threads)?;
            let receive = ReceiveStage { receivers, transmitter, replay: None, frame_observers };
            run.spawn("receive", |context| receive.run(source, context))?;
            run.spawn("capture", |context| capture.run(context))?;
            run.watch_last_stage(run.shared.telemetry.capture_heartbeat.clone());
        }
        if let Some((sink, reports)) = streams.sink.zip(report_source) {
            let sample = |seconds: Option<f64>| seconds.map_or(u64::MAX, |seconds| link.waveform.samples(seconds));
            let deadline = Deadline::new(sample(link.duration_seconds), sample(link.longest_seconds()));
            let sink = match conversion {
                Some(Conversion { step, .. }) => Box::new(ResampledSink::new(sink, step)),
                None => sink,
            };
            let transmit = TransmitStage {
                transmitters,
                reports,
                sink,
                deadline,
                remote,
                transfer,
                payload_hook: link.payload_hook.clone(),
            };
            run.spawn("transmit", |context| transmit.run(context))?;
            run.watch_last_stage(run.shared.telemetry.transmit_heartbeat.clone());
        }
        Ok((run, facts))
    }

    pub(crate) fn with_warnings((run, facts): (Self, Vec<Facts>)) -> Self {
        for facts in facts {
            let unlocked = facts.locks.iter().filter(|(_, locked)| !locked).map(|(name, _)| format!("{name} is false"));
            unlocked
                .chain(facts.warnings)
                .for_each(|warning| tracing::warn!("{}", warning.replace(char::is_control, " ")));
        }
        run
    }
}

/// Returns the role of each radio. It checks the link's settings before any radio is opened.
pub(crate) fn roles<'a>(link: &LinkConfig, ends: Ends<'a>) -> Result<Vec<Role<'a>>> {
    require!(link.shift_hz.is_none(), "`shift` is for recordings; on a radio, use `lo_offset`");
    let converted = link.converted()?.0;
    let samples_of = |symbols: usize| (symbols as f64 * link.oversampling()) as usize;
    let transmitters = converted.transmitters()?;
    let interface = transmitters.interface();
    let sample_rate_hz = link.waveform.sample_rate_hz;
    let symbol_rate_hz = converted.waveform.symbol_rate_hz();
    let is_resampled = link.symbol_rate_hz.is_some();
    let idle = Needs {
        sample_rate_hz,
        symbol_rate_hz,
        is_resampled,
        bandwidth_hz: interface.bandwidth_hz(),
        ..Needs::default()
    };
    let sending = Needs {
        tx_chains: interface.chains(),
        mirror_states: interface.mirror_states > 1,
        switch: interface.switching.map(|switching| SwitchNeeds {
            ports: interface.ports,
            dwell_codewords: switching.dwell_codewords,
            codeword_samples: samples_of(interface.codeword_symbols),
            guard_samples: samples_of(switching.guard_symbols),
        }),
        ..idle
    };
    let rx_antennas = interface.users * interface.receive_antennas;
    if let Some(cycle) = transmitters.cycle() {
        return duplex_roles(link, ends, interface, cycle, idle);
    }
    require!(link.tun.is_none(), "`tun` needs a way back: give both ends `csi` air or reciprocity");
    Ok(match ends {
        Ends::Both { tx, rx: None } => vec![Role { profile: tx, needs: Needs { rx_antennas, ..sending } }],
        Ends::Both { tx, rx: Some(rx) } => {
            vec![Role { profile: tx, needs: sending }, Role { profile: rx, needs: Needs { rx_antennas, ..idle } }]
        }
        Ends::Transmit(profile, _) => vec![Role { profile, needs: sending }],
        Ends::Receive(profile, _) => {
            vec![Role { profile, needs: Needs { rx_antennas: interface.receive_antennas, ..idle } }]
        }
    })
}

/// The roles with TDD, in which each radio sends and receives on all of its node's antennas.
fn duplex_roles<'a>(
    link: &LinkConfig,
    ends: Ends<'a>,
    interface: Interface,
    cycle: &Cycle,
    idle: Needs,
) -> Result<Vec<Role<'a>>> {
    let csi = link.transmit.csi;
    let is_one_end = !matches!(ends, Ends::Both { .. });
    require!(
        link.symbol_rate_hz.is_none(),
        "`csi` {csi} times its bursts by the radio's samples, and so takes no `symbol_rate`"
    );
    require!(is_one_end || interface.users == 1, "with `csi` {csi} each user is a node: run `linewave rx` for each");
    require!(
        link.tun.is_none() || (is_one_end && interface.users == 1 && link.input.is_none() && link.output.is_none()),
        "`tun` is for `linewave tx` and `linewave rx`, with one user and without `input` or `output`"
    );
    let node = |profile, leads: bool| {
        let antennas = if leads { interface.ports } else { interface.receive_antennas };
        let period_samples = cycle.period_samples;
        let guard_samples = cycle.return_start - cycle.forward_samples;
        let idle_samples = period_samples - if leads { cycle.forward_samples } else { cycle.return_samples };
        let round_samples = period_samples * interface.users as u64;
        let shares_antennas = csi == CsiPath::Reciprocity;
        let duplex =
            Some(DuplexNeeds { leads, period_samples, round_samples, idle_samples, guard_samples, shares_antennas });
        Role { profile, needs: Needs { tx_chains: antennas, rx_antennas: antennas, duplex, ..idle } }
    };
    match ends {
        Ends::Both { rx: None, .. } => {
            Err(Error::Config(format!("`csi` {csi} needs two radios: give `rx_device` too")))
        }
        Ends::Both { tx, rx: Some(rx) } => Ok(vec![node(tx, true), node(rx, false)]),
        Ends::Transmit(_, FeedbackConfig { key: Some(_), .. })
        | Ends::Receive(_, Some(FeedbackConfig { key: Some(_), .. })) => {
            Err(Error::Config(format!("`feedback_key` is for reports over a network, and `csi` {csi} sends none")))
        }
        Ends::Transmit(profile, _) => Ok(vec![node(profile, true)]),
        Ends::Receive(profile, _) => Ok(vec![node(profile, false)]),
    }
}

type FeedbackEnds = (Option<Box<dyn ReportSink>>, Option<Box<dyn ReportSource>>);

/// Opens the path of the reports. With TDD it starts at the transmitting node's own receiver.
fn feedback(ends: Ends, is_duplex: bool) -> Result<FeedbackEnds> {
    Ok(match ends {
        Ends::Receive(..) if is_duplex => (None, None),
        Ends::Transmit(_, config) if !is_duplex => (None, Some(Box::new(UdpSource::open(config)?))),
        Ends::Both { .. } | Ends::Transmit(..) => {
            let (sink, source) = local::immediate();
            (Some(Box::new(sink)), Some(Box::new(source)))
        }
        Ends::Receive(_, Some(config)) => (Some(Box::new(UdpSink::open(config)?)), None),
        Ends::Receive(_, None) => (None, None),
    })
}
