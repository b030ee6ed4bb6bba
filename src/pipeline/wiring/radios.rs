//! Wires one or both ends of a link to radios.

use super::roles::{Ends, roles};
use crate::csi::{FeedbackConfig, ReportSink, ReportSource, UdpSink, UdpSource, local};
use crate::dsp::block::Block;
use crate::dsp::resample::RateConverter;
use crate::error::{Result, require};
use crate::frame::header::{FRAME_NUMBERS, Header};
use crate::frame::waveform::Conversion;
use crate::pipeline::attachments::Attachments;
use crate::pipeline::config::LinkConfig;
use crate::pipeline::context::Phase;
use crate::pipeline::duplex::{Listener, RadioReturn, Responder};
use crate::pipeline::outputs::create::Origin;
use crate::pipeline::run::Run;
use crate::pipeline::stages::capture::{CaptureStage, CapturedUsers};
use crate::pipeline::stages::receive::{FrameObservers, ReceiveStage, at_link_rate};
use crate::pipeline::stages::remote::RemoteReceivers;
use crate::pipeline::stages::transmit::{Deadline, TransmitStage};
use crate::radio::hardware::{self, Radios};
use crate::radio::resampled::ResampledSink;
use crate::radio::{Facts, Flow, PreambleFinder, PreambleMark, Profile, RadioThread, Role, StreamPlan, UserSource};
use crate::rx::{PreambleTimer, Receiver, TimedPreamble};
use crate::tx::CsiPath;

/// The cores that are left to the driver, the capturing thread and any transmitting thread.
const BUSY_CORES_OF_RX: usize = 2;
const BUSY_CORES_OF_LINK: usize = 3;
/// A receiving array has two queues in a row, so on a busy host its reports are up to this much older.
const ARRAY_BACKLOG_SECONDS: f64 = 0.5;
/// The thread of an array's radio notes its CPU time after so many blocks.
const BLOCKS_BETWEEN_TIMES: usize = 32;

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
    /// Starts both ends on one radio, or on two if `rx_radio` is given. A profile's [sides](crate::Side::radios) can list
    /// several radios for each end.
    ///
    /// Radios need the `soapy` feature. The run uses the sample rate that the driver really set.
    ///
    /// # Errors
    ///
    /// Fails if a setting is wrong, or a radio cannot be opened or set up as asked.
    pub fn link(link: &LinkConfig, radio: &Profile, rx_radio: Option<&Profile>) -> Result<Self> {
        Self::on_radios(link, Ends::Both { tx: radio, rx: rx_radio }, Attachments::default()).map(Self::with_warnings)
    }

    /// Starts the transmitting end, which listens for reports. Its status shows the receiver's counts.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::link`] does, or if the feedback address cannot be used.
    pub fn transmit(link: &LinkConfig, radio: &Profile, feedback: &FeedbackConfig) -> Result<Self> {
        Self::on_radios(link, Ends::Transmit(radio, feedback), Attachments::default()).map(Self::with_warnings)
    }

    /// Starts the receiving end, with as many antennas as `link.transmit.scheme` has at one user.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::transmit`] does.
    pub fn receive(link: &LinkConfig, radio: &Profile, feedback: &FeedbackConfig) -> Result<Self> {
        require!(radio.frequency_hz.is_some() || hardware::ensure_built().is_err(), "`freq` is required");
        Self::on_radios(link, Ends::Receive(radio, feedback), Attachments::default()).map(Self::with_warnings)
    }

    pub(crate) fn on_radios(
        link: &LinkConfig,
        ends: Ends,
        Attachments { observer, reports, radios }: Attachments,
    ) -> Result<(Self, Vec<Facts>)> {
        hardware::ensure_built()?;
        let roles = roles(link, ends)?;
        let is_duplex = link.transmit.csi != CsiPath::Udp;
        let mut link = link.clone();
        let announces = reports.is_some();
        let (mut report_sink, report_source) = if announces { (None, reports) } else { feedback(ends, is_duplex)? };
        let packets = link.open_tun()?;
        let radios = Radios::open(&roles, &link.interrupt, &radios)?;
        let facts = radios.facts().to_vec();
        link.waveform.sample_rate_hz = facts[0].sample_rate_hz;
        link.receive.is_array = roles.iter().any(Role::has_part_of_a_user);
        link.transmit.report_backlog_seconds = if link.receive.is_array { ARRAY_BACKLOG_SECONDS } else { 0.0 };
        link.receive.may_join_late = matches!(ends, Ends::Receive(..));
        let (link, conversion) = link.converted()?;

        let mut transmitters = link.transmitters()?;
        let interface = transmitters.interface();
        let sample_rate_hz = link.waveform.sample_rate_hz;
        let receive_antennas: usize = roles.iter().map(|role| role.needs.rx_antennas).sum();
        let mut receivers = match ends {
            Ends::Receive(..) | Ends::Listen(_) if receive_antennas == interface.receive_antennas => {
                vec![Receiver::new(&link.receive_config(), link.waveform, interface.receive_antennas)?]
            }
            _ => link.receivers_for(&transmitters)?,
        };
        let has_transmitter = report_source.is_some();
        let transfer = if has_transmitter { link.sender(&transmitters, true)? } else { None };
        let mut run = Self::new(&link, has_transmitter.then_some(&transmitters));
        run.shared.set_phase(if announces { Phase::Announcing } else { Phase::Payload });
        let streams = radios.start(&StreamPlan {
            duration_seconds: link.longest_seconds(),
            controls: run.shared.controls.clone(),
            telemetry: run.shared.telemetry.clone(),
            new_finder: &|antennas| preamble_finder(&link, conversion, antennas),
        })?;
        let has_separate_users = streams.sources.len() > 1;
        if let Some((source, reports)) = streams.return_source.and_then(|source| Some((source, report_sink.take()?))) {
            let listener = Listener::new(interface, reports, packets.clone())?;
            let (capture, captures) = CaptureStage::new(source, 1, sample_rate_hz, run.shared.controls.clone());
            run.spawn("listen", |context| listener.run(captures, context))?;
            run.spawn_watched("return-capture", capture.heartbeat.clone(), false, |context| capture.run(context))?;
        }
        let remote = streams.sources.is_empty().then(|| RemoteReceivers::new(interface.users, sample_rate_hz));
        if remote.is_none() {
            let profile = ends.receiving_profile();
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
            if let Some((sink, schedule)) = streams.return_sink {
                let (path, stage) = RadioReturn::new(sink, schedule);
                observers.push(Box::new(Responder::new(Box::new(path), link.waveform, level_db, !link.seed, packets)));
                run.spawn_watched("return", stage.heartbeat.clone(), false, |context| stage.run(context))?;
            }
            let captures = run.spawn_captures(streams.sources, facts[0].sample_rate_hz)?;
            let source = at_link_rate(Box::new(captures), receivers.len(), conversion);
            let transmitter = has_transmitter.then(|| link.known_transmitter(&transmitters, u64::MAX));
            let frame_observers = FrameObservers::new(link.waveform, receivers.len(), report_sink, observers);
            let threads = link.receive_threads(if has_transmitter { BUSY_CORES_OF_LINK } else { BUSY_CORES_OF_RX })?;
            if link.has_custom_detector() {
                run.spawn_deferred_decoders(&mut receivers, link.waveform.sample_rate_hz)?;
            } else {
                run.spawn_decoders(&mut receivers, threads)?;
            }
            let receive = ReceiveStage { receivers, transmitter, replay: None, frame_observers };
            run.spawn("receive", |context| receive.run(source, context))?;
        }
        if let Some(((sink, heartbeat), reports)) = streams.sink.zip(report_source) {
            let sample = |seconds: Option<f64>| seconds.map_or(u64::MAX, |seconds| link.waveform.samples(seconds));
            let deadline = Deadline::new(sample(link.duration_seconds), sample(link.longest_seconds()));
            let sink = match conversion {
                Some(Conversion { step, .. }) => Box::new(ResampledSink::new(sink, step)),
                None => sink,
            };
            run.spawn_precoders(&mut transmitters)?;
            let transmit = TransmitStage {
                transmitters,
                reports,
                sink,
                deadline,
                remote,
                transfer,
                payload_hook: link.payload_hook.clone(),
            };
            run.spawn_watched("transmit", heartbeat, false, |context| transmit.run(context))?;
        }
        // An array's radios start last, so that none waits for the stages to be set up.
        streams.threads.into_iter().try_for_each(|thread| run.spawn_radio_thread(thread, has_separate_users))?;
        Ok((run, facts))
    }

    fn spawn_radio_thread(&mut self, thread: RadioThread, has_separate_users: bool) -> Result<()> {
        let RadioThread { mut worker, heartbeat, transmits } = thread;
        let name = if transmits { "write" } else { "read" };
        self.spawn_watched(name, heartbeat, has_separate_users && !transmits, move |context| {
            loop {
                for _ in 0..BLOCKS_BETWEEN_TIMES {
                    if worker.step()? == Flow::Ended {
                        return Ok(());
                    }
                }
                context.note_cpu_time();
            }
        })
    }

    /// Starts a thread for each source, and returns their queues as one.
    fn spawn_captures(&mut self, sources: Vec<UserSource>, rate_hz: f64) -> Result<CapturedUsers> {
        let has_separate_users = sources.len() > 1;
        let mut captured = CapturedUsers { queues: Default::default() };
        for UserSource { users, source } in sources {
            let (capture, queue) = CaptureStage::new(source, users.len(), rate_hz, self.shared.controls.clone());
            self.spawn_watched("capture", capture.heartbeat.clone(), has_separate_users, |context| {
                capture.run(context)
            })?;
            captured.queues.push_back((users, queue));
        }
        Ok(captured)
    }

    fn with_warnings((run, facts): (Self, Vec<Facts>)) -> Self {
        facts.iter().flat_map(Facts::all_warnings).for_each(|warning| tracing::warn!("{warning}"));
        run
    }
}

/// Makes the finder of one radio in a receiving array. It gives times in the radio's own samples.
fn preamble_finder(link: &LinkConfig, conversion: Option<Conversion>, antennas: usize) -> PreambleFinder {
    const _: () = assert!(PreambleMark::FRAME_NUMBERS == FRAME_NUMBERS);
    let mut timer = PreambleTimer::new(&link.receive_config(), link.waveform.pulse(), antennas);
    let step = conversion.map_or(1.0, |conversion| conversion.step);
    let mut converter = conversion.map(|Conversion { step, shift }| RateConverter::new(step, shift));
    let mut converted = Block::default();
    Box::new(move |block, marks| {
        converter.iter_mut().for_each(|converter| converter.convert(block, &mut converted));
        let block = if converter.is_some() { &converted } else { block };
        timer.add(block, |TimedPreamble { header, time_samples, cycles_per_sample }| {
            let Header { preamble, session, frame_number, sequence, .. } = header;
            marks.push(PreambleMark {
                frame_number: frame_number.into(),
                identity: u64::from(sequence) << 16 | u64::from(session) << 8 | preamble as u64,
                time_samples: time_samples * step,
                cycles_per_sample: cycles_per_sample / step,
            });
        });
    })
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
        Ends::Receive(_, config) => (Some(Box::new(UdpSink::open(config)?)), None),
        Ends::Listen(_) => (None, None),
    })
}
