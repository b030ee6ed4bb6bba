//! Wires both ends of a link through the simulator.

use std::sync::Arc;

use serde_json::json;

use super::abandon::DrainLimit;
use crate::channel::{Simulator, SimulatorConfig, drop_times};
use crate::csi::{Faults, ReportSink, local};
use crate::dsp::noise::derive_seed;
use crate::error::{Result, require};
use crate::pipeline::config::LinkConfig;
use crate::pipeline::duplex::{self, Cycles, Responder, SimulatedReturn};
use crate::pipeline::outputs::create::Origin;
use crate::pipeline::outputs::observer::Observer;
use crate::pipeline::run::Run;
use crate::pipeline::stages::receive::{FrameObservers, ReceiveStage};
use crate::pipeline::stages::transmit::{Deadline, TransmitStage};
use crate::radio::loopback::{self, Listener, QUEUE_DEPTH};
use crate::radio::{Pace, SampleSink};

/// The last frame ends this long before the run does, so that no delay in the simulator cuts it off.
const END_MARGIN_SYMBOLS: u64 = 256;
/// The most frames in flight: those in the queue, one being sent, one in each thread, and one partly received.
const FRAMES_IN_FLIGHT: u64 = QUEUE_DEPTH as u64 + 4;

impl Run {
    /// Starts both ends of a link, joined by the simulator.
    ///
    /// The counts depend only on the settings and the seed. A time-varying measured channel ends the run when it ends.
    ///
    /// # Errors
    ///
    /// Fails if a setting is wrong, or an output file cannot be created.
    pub fn loopback(link: &LinkConfig, simulator: &SimulatorConfig) -> Result<Self> {
        Self::simulated(link, simulator, None)
    }

    pub(crate) fn simulated(
        link: &LinkConfig,
        simulator: &SimulatorConfig,
        observer: Option<Box<dyn Observer>>,
    ) -> Result<Self> {
        require!(
            link.symbol_rate_hz.or(link.shift_hz).is_none(),
            "`symbol_rate` and `shift` are for radios and recordings; the simulator takes `sps` and `cfo`"
        );
        require!(link.tun.is_none(), "`tun` needs two nodes: use `linewave tx` and `linewave rx`");
        // A predictor would average away the very error that was asked for.
        let link = &mut link.clone();
        link.transmit.csi_prediction &= simulator.csi_error == 0.0;
        let transmitters = link.transmitters()?;
        let interface = transmitters.interface();
        let receivers = link.receivers_for(&transmitters)?;
        let sample_rate_hz = link.waveform.sample_rate_hz;
        let [planned, length] = [link.duration_seconds, link.longest_seconds()].map(|seconds| {
            let ends = seconds.into_iter().chain(simulator.channel.duration_seconds());
            ends.reduce(f64::min).map(|seconds| link.waveform.samples(seconds))
        });
        let mut run = Self::new(link, Some(&transmitters));
        let drain_limit = Arc::new(DrainLimit::new(run.shared.clone()));
        let listener = |user: usize| {
            let drain_limit = drain_limit.clone();
            let user_simulator = Simulator::for_user(simulator, interface, user, link.seed)?;
            let drops = drop_times(&simulator.impairments, sample_rate_hz, derive_seed(!link.seed, user as u64));
            Ok(Listener {
                simulator: user_simulator.abandoned_when(move || drain_limit.is_over()),
                drops: (Box::new(drops) as Box<dyn Iterator<Item = _> + Send>).peekable(),
            })
        };
        let listeners = (0..interface.users).map(listener).collect::<Result<_>>()?;
        let margin = END_MARGIN_SYMBOLS * link.waveform.samples_per_symbol as u64;
        let last_sample = |length: Option<u64>| {
            length.map_or(u64::MAX, |length| {
                length.saturating_sub(margin + (length as f64 * simulator.clock_ppm.abs() * 1e-6) as u64)
            })
        };

        run.simulate_at(simulator.snr_db);
        let transfer = link.sender(&transmitters, false)?;
        let origin = Origin {
            receivers: interface.users,
            antennas: interface.receive_antennas,
            has_transmitter: true,
            is_radio: false,
            frequency_hz: None,
            settings: json!(simulator),
            files: Vec::new(),
        };
        let mut observers = Vec::from_iter(link.observers(&origin, &run.shared)?.into_iter().chain(observer));
        let controls = run.shared.controls.clone();
        let telemetry = run.shared.telemetry.clone();
        let (sink, source) = loopback::open(
            listeners,
            interface.chains,
            controls,
            telemetry,
            link.paced.then(|| Pace::new(sample_rate_hz)),
            length,
        );
        let (report_sink, report_source) = local::simulated(Faults::of(simulator, sample_rate_hz, link.seed));
        let (sink, report_sink): (Box<dyn SampleSink>, Option<Box<dyn ReportSink>>) = match transmitters.cycle() {
            None => (Box::new(sink), Some(Box::new(report_sink))),
            Some(cycle) => {
                let listener = duplex::Listener::new(interface, Box::new(report_sink), None)?;
                let controls = run.shared.controls.clone();
                let path = SimulatedReturn::new(simulator, interface, cycle, listener, controls, link.seed)?;
                observers.push(Box::new(Responder::new(Box::new(path), link.waveform, 0.0, !link.seed, None)));
                (Box::new(Cycles { sink, period_samples: cycle.period_samples, block: Default::default() }), None)
            }
        };

        let transmitter = Some(link.known_transmitter(&transmitters, FRAMES_IN_FLIGHT));
        let frame_observers = FrameObservers::new(link.waveform, receivers.len(), report_sink, observers);
        let receive = ReceiveStage { receivers, transmitter, replay: None, frame_observers };
        let transmit = TransmitStage {
            transmitters,
            reports: Box::new(report_source),
            sink,
            deadline: Deadline::new(last_sample(planned), last_sample(length)),
            remote: None,
            transfer,
            payload_hook: link.payload_hook.clone(),
        };
        run.spawn("receive", |context| receive.run(Box::new(source), context))?;
        run.spawn("transmit", |context| transmit.run(context))?;
        Ok(run)
    }
}
