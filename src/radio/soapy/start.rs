//! Makes a run's sinks and sources from its open radios, and joins the radios of each array.

use std::sync::{Arc, OnceLock};

use super::bursts::{self, BurstSink};
use super::control::Control;
use super::device::{Radio, RxSetup, TxSetup};
use super::receive::{self, RadioReader};
use super::transmit::{Company, RadioSink, SinkRole};
use super::writer::LARGEST_PACKET_SAMPLES;
use crate::error::{Error, Result};
use crate::radio::agc::Agc;
use crate::radio::array::{ArrayReader, ArraySetting, ArraySink, Group, Grouping, ReadingRadio, SendingRadio};
use crate::radio::listeners::Listeners;
use crate::radio::progress::Progress;
use crate::radio::role::{Part, Role};
use crate::radio::source::{BlockReader, RadioSource, SourceShape};
use crate::radio::stream::{SampleSink, SampleSource};
use crate::radio::streams::{ReturnSchedule, StreamPlan, Streams, UserSource, WatchedSink};
use crate::radio::telemetry::{RadioDirection, RadioEntry, RadioStatus, Telemetry};

/// One radio, while its streams are being handed out.
struct OpenRadio<'a> {
    role: &'a Role,
    control: Control,
    tx: Option<TxSetup>,
    rx: Option<RxSetup>,
    has_switch: bool,
    /// The most samples that its receiver delivers at once.
    read_samples: usize,
    telemetry: Arc<Telemetry>,
    /// The progress of its receiver, in its own sample count.
    progress: Option<Arc<Progress>>,
}

struct Builder<'a> {
    radios: Vec<OpenRadio<'a>>,
    rate_hz: f64,
    plan: &'a StreamPlan<'a>,
    /// Whether both nodes of a half-duplex link are in this run. Its status then shows only the forward direction.
    has_both_nodes: bool,
    streams: Streams,
}

pub fn streams(roles: &[Role], radios: Vec<Radio>, rate_hz: f64, plan: &StreamPlan) -> Result<Streams> {
    let Grouping { senders, receivers } = Grouping::of(roles);
    let radios = Vec::from_iter(roles.iter().zip(radios).map(|(role, radio)| OpenRadio::new(role, radio, plan)));
    // A run that was interrupted while it opened has no transmit streams.
    let transmits = !senders.is_empty() && radios.iter().all(|radio| radio.tx.is_some() == radio.role.tx.is_some());
    let is_led = roles.iter().any(|role| role.needs.duplex.is_some_and(|duplex| duplex.leads));
    let mut builder = Builder { radios, rate_hz, plan, has_both_nodes: senders.len() > 1, streams: Streams::default() };
    let duration_samples = plan.duration_seconds.map(|seconds| (seconds * rate_hz).round() as u64);
    let mut listeners = Vec::new();
    for group in &receivers {
        let first = &builder.radios[group.radios[0]];
        let is_one_radio = group.radios.len() == 1 && first.tx.is_some();
        let progress = Arc::new(match first.role.needs.duplex {
            Some(duplex) => Progress::half_duplex(is_led, duplex.leads, duration_samples),
            None => Progress::new(is_one_radio, transmits, duration_samples),
        });
        builder.add_source(group, &progress)?;
        listeners.push(progress);
    }
    for (node, group) in senders.iter().enumerate().filter(|_| transmits) {
        match roles[group.radios[0]].needs.duplex {
            Some(_) => builder.add_node_sink(group, &listeners[node..])?,
            None => builder.add_sink(group, Listeners(listeners.clone()))?,
        }
    }
    Ok(builder.streams)
}

impl<'a> OpenRadio<'a> {
    fn new(role: &'a Role, Radio { control, tx, rx }: Radio, plan: &StreamPlan) -> Self {
        plan.controls.watch_for_abort(control.abort_flag());
        let telemetry = Arc::<Telemetry>::default();
        let mut state = telemetry.state_mut();
        if let Some(setup) = &tx {
            state.tx_gain_db = setup.chain.gain.map(|gain| gain.decibels);
            state.tx_gain_range_db = setup.chain.gain.and_then(|gain| gain.range_db);
            state.tx_lead_is_auto = setup.lead_seconds.is_none();
        }
        if let Some(setup) = &rx {
            state.rx_gain_db = setup.chain.gain.map(|gain| gain.decibels);
            state.rx_gain_range_db = setup.chain.gain.and_then(|gain| gain.range_db);
            state.rx_gain_is_auto = setup.gain_is_auto;
        }
        drop(state);
        let has_switch = tx.as_ref().is_some_and(|setup| setup.switch.is_some());
        let read_samples =
            rx.as_ref().and_then(|setup| setup.stream.mtu().ok()).unwrap_or(0).min(LARGEST_PACKET_SAMPLES);
        Self { role, control, tx, rx, has_switch, read_samples, telemetry, progress: None }
    }
}

impl Builder<'_> {
    /// Lists one direction of a radio in the run's status.
    fn entry(&self, radio: usize, group: &Group, direction: RadioDirection) -> Result<Arc<RadioEntry>> {
        let OpenRadio { role, telemetry, .. } = &self.radios[radio];
        let transmits = direction == RadioDirection::Transmit;
        let Part { number, channels, arguments } = present(if transmits { &role.tx } else { &role.rx }.clone())?;
        let status = RadioStatus {
            direction,
            number,
            first_of_array: number - group.radios.iter().position(|&own| own == radio).unwrap_or(0),
            arguments: arguments.unwrap_or_else(|| role.profile.device.clone()),
            first_channel: channels.start,
            channels: channels.len(),
            offset_samples: Some(0.0),
            frequency_offset_hz: None,
            faults: 0,
            overflows: 0,
            underflows: 0,
            late_bursts: 0,
        };
        let is_return = role.needs.duplex.is_some_and(|duplex| duplex.leads != transmits);
        Ok(self.plan.telemetry.add_radio(status, telemetry.clone(), !(is_return && self.has_both_nodes)))
    }

    fn array_setting(&self, group: &Group) -> ArraySetting {
        let role = self.radios[group.radios[0]].role;
        ArraySetting {
            rate_hz: self.rate_hz,
            ports: role.needs.ports,
            delay_spread_samples: role.needs.delay_spread_samples,
            shares_time: role.profile.time_source.is_some(),
            duplex: role.needs.duplex,
        }
    }

    fn add_source(&mut self, group: &Group, progress: &Arc<Progress>) -> Result<()> {
        let first = &self.radios[group.radios[0]];
        let needs = first.role.needs;
        let automatic = first.rx.as_ref().and_then(|setup| setup.chain.gain.filter(|_| setup.gain_is_auto));
        let round_samples = needs.duplex.map_or(0, |duplex| duplex.round_samples);
        let agc = automatic
            .and_then(|gain| Some(Agc::new(gain.decibels, gain.range_db?, self.rate_hz).with_window(round_samples)));
        let reader: Box<dyn BlockReader> = if let [radio] = group.radios[..] {
            self.entry(radio, group, RadioDirection::Receive)?;
            self.reader(radio, progress.clone())?
        } else {
            let radios = group.radios.iter().map(|&radio| self.reading_radio(radio, group)).collect::<Result<_>>()?;
            let (reader, threads) = ArrayReader::new(radios, self.array_setting(group), progress.clone());
            self.streams.threads.extend(threads);
            Box::new(reader)
        };
        let shape = SourceShape { users: group.users.len(), user_antennas: needs.user_antennas, rate_hz: self.rate_hz };
        let source: Box<dyn SampleSource> =
            Box::new(RadioSource::new(reader, agc, shape, progress.clone(), self.plan.controls.clone()));
        if needs.duplex.is_some_and(|duplex| duplex.leads) {
            self.streams.return_source = Some(source);
        } else {
            self.streams.sources.push(UserSource { users: group.users.clone(), source });
        }
        Ok(())
    }

    fn reader(&mut self, radio: usize, progress: Arc<Progress>) -> Result<Box<dyn BlockReader>> {
        let radio = &mut self.radios[radio];
        radio.progress = Some(progress.clone());
        let setting = receive::Setting { rate_hz: self.rate_hz, has_switch: radio.has_switch, name: radio.role.name() };
        let setup = present(radio.rx.take())?;
        Ok(Box::new(RadioReader::new(radio.control.clone(), setup, setting, progress, radio.telemetry.clone())?))
    }

    fn reading_radio(&mut self, radio: usize, group: &Group) -> Result<ReadingRadio> {
        let progress = Arc::new(Progress::new(self.radios[radio].tx.is_some(), false, None));
        let antennas = self.radios[radio].role.needs.rx_antennas;
        Ok(ReadingRadio {
            reader: self.reader(radio, progress.clone())?,
            finder: (self.plan.new_finder)(antennas),
            entry: self.entry(radio, group, RadioDirection::Receive)?,
            antennas,
            progress,
        })
    }

    /// Adds the sink of a link that goes one way.
    fn add_sink(&mut self, group: &Group, listeners: Listeners) -> Result<()> {
        let setting = self.array_setting(group);
        let origin_ns = setting.shares_time.then(Arc::<OnceLock<i64>>::default);
        // A radio that does not receive can count the samples of one that only receives, if it has no clock.
        let borrowed =
            self.radios.iter().find(|radio| radio.role.tx.is_none()).and_then(|radio| radio.progress.clone());
        let mut members = Vec::new();
        for &number in &group.radios {
            let role = match group.radios.len() {
                1 => SinkRole::Alone(listeners.clone()),
                _ => SinkRole::InArray { origin_ns: origin_ns.clone() },
            };
            let radio = &mut self.radios[number];
            let receiver = radio.progress.clone().or(borrowed.clone());
            let company =
                Company { role, receiver, controls: self.plan.controls.clone(), telemetry: radio.telemetry.clone() };
            let sink = RadioSink::new(radio.control.clone(), present(radio.tx.take())?, self.rate_hz, company)?;
            members.push(self.sending_radio(number, group, Box::new(sink))?);
        }
        self.streams.sink = Some(self.join(members, setting, listeners));
        Ok(())
    }

    /// Adds the sink of a half-duplex node. `nodes` has its own receiver, and then that of any node which follows it.
    fn add_node_sink(&mut self, group: &Group, nodes: &[Arc<Progress>]) -> Result<()> {
        let setting = self.array_setting(group);
        let needs = present(setting.duplex)?;
        let own_nodes = if group.radios.len() == 1 { nodes } else { &nodes[..1] };
        let mut members = Vec::new();
        let mut earliest_times = Vec::new();
        for &number in &group.radios {
            let radio = &mut self.radios[number];
            let sink = BurstSink::new(
                radio.control.clone(),
                present(radio.tx.take())?,
                bursts::Setting { needs, rate_hz: self.rate_hz, read_samples: radio.read_samples },
                own_nodes.to_vec(),
                self.plan.controls.clone(),
                radio.telemetry.clone(),
            )?;
            earliest_times.push(sink.earliest_time());
            members.push(self.sending_radio(number, group, Box::new(sink))?);
        }
        let (sink, heartbeat) = self.join(members, setting, Listeners(nodes[1..].to_vec()));
        if needs.leads {
            self.streams.sink = Some((sink, heartbeat));
        } else {
            let earliest = Box::new(move || earliest_times.iter().map(|earliest| earliest()).fold(0, u64::max));
            self.streams.return_sink = Some((sink, ReturnSchedule { earliest, heartbeat }));
        }
        Ok(())
    }

    fn sending_radio(&self, radio: usize, group: &Group, sink: Box<dyn SampleSink>) -> Result<SendingRadio> {
        Ok(SendingRadio {
            sink,
            entry: self.entry(radio, group, RadioDirection::Transmit)?,
            name: self.radios[radio].role.name(),
        })
    }

    /// Returns the only radio's sink, or that of their array, with the heartbeat that it keeps.
    fn join(&mut self, mut members: Vec<SendingRadio>, setting: ArraySetting, listeners: Listeners) -> WatchedSink {
        if members.len() == 1 {
            let SendingRadio { sink, entry, .. } = members.remove(0);
            return (sink, entry.telemetry.transmit_heartbeat.clone());
        }
        let (sink, threads) = ArraySink::new(members, setting, listeners, self.plan.controls.clone());
        self.streams.threads.extend(threads);
        let heartbeat = sink.heartbeat.clone();
        (Box::new(sink), heartbeat)
    }
}

/// Unwraps what a radio's role guarantees.
fn present<T>(part: Option<T>) -> Result<T> {
    part.ok_or_else(|| Error::Run("a radio lacks a stream that its role needs".to_owned()))
}
