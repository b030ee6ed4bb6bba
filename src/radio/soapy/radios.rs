//! Finds, opens and starts the radios of a run.

use std::sync::Arc;
use std::time::Instant;

use super::bursts::{self, BurstSink};
use super::control::{failed, same_rate};
use super::device::Radio;
use super::progress::Progress;
use super::receive::{RadioSource, Setting};
use super::transmit::RadioSink;
use super::writer::LARGEST_PACKET_SAMPLES;
use super::{abort, family, log, missing};
use crate::error::Result;
use crate::radio::controls::{AbortFlag, Controls, Interrupt};
use crate::radio::role::{Facts, Role, Streams};
use crate::radio::telemetry::Telemetry;

pub fn ensure_built() -> Result<()> {
    log::start();
    Ok(())
}

/// Lists the radios that match a filter, each as its device arguments. If there are none, a warning says why.
pub fn enumerate(filter: &str) -> Result<Vec<Vec<(String, String)>>> {
    ensure_built()?;
    let started = Instant::now();
    let found = soapysdr::enumerate(family::device_args(filter)?).map_err(failed("list radios"))?;
    if found.is_empty() {
        tracing::warn!("no radios found; {}", missing::explain(family::argument(filter, "driver"), "", started));
    }
    Ok(found.iter().map(|args| args.iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect()).collect())
}

/// One or two radios that are configured and have open streams, but are not yet running.
pub struct Radios {
    radios: Vec<Radio>,
    facts: Vec<Facts>,
}

impl Radios {
    pub fn open(roles: &[Role], interrupt: &Interrupt) -> Result<Self> {
        ensure_built()?;
        let mut radios = Vec::new();
        let mut facts = Vec::<Facts>::new();
        for &Role { profile, needs } in roles {
            let profile = profile.clone();
            let interrupt = interrupt.clone();
            let aborted = AbortFlag::create();
            let open = move || Radio::open(Role { profile: &profile, needs }, &interrupt, aborted);
            let (radio, own) = abort::contained(aborted, open)?;
            if let Some(first) = facts.first() {
                same_rate(first.sample_rate_hz, own.sample_rate_hz)?;
            }
            radios.push(radio);
            facts.push(own);
        }
        Ok(Self { radios, facts })
    }

    pub fn facts(&self) -> &[Facts] {
        &self.facts
    }

    /// Creates the sample sink and source. Each stream starts with its first use, and the receive antennas are shared
    /// evenly among `users`.
    pub fn start(
        self,
        users: usize,
        duration_seconds: Option<f64>,
        controls: Arc<Controls>,
        telemetry: Arc<Telemetry>,
    ) -> Result<Streams> {
        let rate_hz = self.facts[0].sample_rate_hz;
        let transmits = self.radios.iter().any(|radio| radio.tx.is_some());
        let duration_samples = duration_seconds.map(|seconds| (seconds * rate_hz).round() as u64);
        let receives = self.radios.iter().any(|radio| radio.rx.is_some());
        let progress = receives.then(|| Arc::new(Progress::new(self.radios.len() == 1, transmits, duration_samples)));
        let is_led = self.radios.iter().any(|radio| radio.duplex.is_some_and(|duplex| duplex.leads));
        let duplexes = self.radios.iter().filter_map(|radio| radio.duplex);
        let nodes = Vec::from_iter(
            duplexes.map(|duplex| Arc::new(Progress::half_duplex(is_led, duplex.leads, duration_samples))),
        );
        let mut streams = Streams::default();
        for (number, Radio { control, tx, rx, duplex }) in self.radios.into_iter().enumerate() {
            controls.watch_for_abort(control.abort_flag());
            let progress = nodes.get(number).cloned().or(progress.clone());
            let has_switch = tx.as_ref().is_some_and(|setup| setup.switch.is_some());
            let [leads, follows] = [true, false].map(|role| duplex.is_some_and(|duplex| duplex.leads == role));
            // Of two half-duplex radios, the status shows the forward direction.
            let telemetry_of =
                |is_return: bool| if is_return && nodes.len() > 1 { Arc::default() } else { telemetry.clone() };
            if let Some(setup) = tx {
                let telemetry = telemetry_of(follows);
                let control = control.clone();
                let controls = controls.clone();
                let mut state = telemetry.state_mut();
                state.tx_gain_db = setup.chain.gain.map(|gain| gain.decibels);
                state.tx_gain_range_db = setup.chain.gain.and_then(|gain| gain.range_db);
                state.tx_lead_is_auto = setup.lead_seconds.is_none();
                drop(state);
                if let Some(needs) = duplex {
                    let read_samples = rx.as_ref().and_then(|setup| setup.stream.mtu().ok()).unwrap_or(0);
                    let setting =
                        bursts::Setting { needs, rate_hz, read_samples: read_samples.min(LARGEST_PACKET_SAMPLES) };
                    let sink = BurstSink::new(control, setup, setting, nodes[number..].to_vec(), controls, telemetry)?;
                    if follows {
                        streams.return_schedule = Some(sink.return_schedule());
                        streams.return_sink = Some(Box::new(sink));
                    } else {
                        streams.sink = Some(Box::new(sink));
                    }
                } else {
                    let sink = RadioSink::new(control, setup, rate_hz, progress.clone(), controls, telemetry)?;
                    streams.sink = Some(Box::new(sink));
                }
            }
            if let Some((setup, progress)) = rx.zip(progress) {
                let telemetry = telemetry_of(leads);
                let mut state = telemetry.state_mut();
                state.rx_gain_db = setup.chain.gain.map(|gain| gain.decibels);
                state.rx_gain_range_db = setup.chain.gain.and_then(|gain| gain.range_db);
                state.rx_gain_is_auto = setup.gain_is_auto;
                drop(state);
                let round_samples = duplex.map_or(0, |duplex| duplex.round_samples);
                let setting = Setting { users: if leads { 1 } else { users }, rate_hz, has_switch, round_samples };
                let source = RadioSource::new(control, setup, setting, progress, controls.clone(), telemetry)?;
                *if leads { &mut streams.return_source } else { &mut streams.source } = Some(Box::new(source));
            }
        }
        Ok(streams)
    }
}
