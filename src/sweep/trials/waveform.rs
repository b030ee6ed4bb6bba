//! Trials through the whole transmitter, simulator and receiver: a new channel, its sounding, and one frame.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::batches::Trials;
use crate::channel::{Simulator, SimulatorConfig};
use crate::csi::{Faults, ReportSink, ReportSource, local};
use crate::dsp::block::Block;
use crate::dsp::noise::{derive_seed, uniform};
use crate::error::{Result, require};
use crate::fec::Fec;
use crate::frame::counts::Counts;
use crate::rx::Receiver;
use crate::scheme::SchemeConfig;
use crate::sweep::config::SweepConfig;
use crate::sweep::tally::Tally;
use crate::tx::Transmitter;

/// The number of sounding frames tried before a trial's frame counts as lost.
const SOUNDINGS: usize = 3;
/// The most errors that one frame counts towards the limit on a fixed channel, so that a point has enough frames to
/// estimate their variance.
const MOST_ERRORS_PER_FRAME: u64 = 25;
/// The silence after each frame, which is longer than any delay in the simulator.
const PAUSE_SYMBOLS: usize = 192;

pub struct WaveformTrials {
    transmitter: Transmitter,
    receivers: Vec<Receiver>,
    simulator: SimulatorConfig,
    /// Whether the errors of a frame are independent, as on a fixed channel without a code.
    counts_codewords: bool,
    /// The CPU time of a named detector in the batch under way.
    detector_seconds: f64,
    sent: Block,
    pause: Block,
    received: Block,
    /// Set once the results are no longer wanted.
    is_done: Arc<AtomicBool>,
}

impl WaveformTrials {
    pub fn new(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64) -> Result<Self> {
        let link = config.link(scheme);
        let (receivers, transmitter) =
            (link.receivers_for(&link.transmitters()?)?, Transmitter::new(&link.transmit, link.waveform, 0)?);
        let mut simulator = SimulatorConfig { snr_db, ..config.simulator.clone() };
        // The channel is drawn anew for each trial, so the Doppler frequency defaults to zero.
        simulator.channel.doppler_hz.get_or_insert(0.0);
        require!(
            simulator.impairments.drop_rate_hz == 0.0,
            "`drop_rate` needs a running link: use loopback or measure"
        );
        Simulator::new(&simulator, &transmitter, 0)?;
        let mut pause = Block::default();
        pause.set_silent(0, transmitter.interface().chains, PAUSE_SYMBOLS * link.waveform.samples_per_symbol);
        Ok(Self {
            receivers,
            counts_codewords: !simulator.channel.fades() && config.fec == Fec::None,
            detector_seconds: 0.0,
            sent: Block::default(),
            received: Block::default(),
            is_done: Arc::default(),
            transmitter,
            simulator,
            pause,
        })
    }

    /// Runs one trial and returns the receivers' counts. The frame counts as lost for each receiver that missed it.
    fn trial(&mut self, seed: u64, trace_share: f64) -> Result<Counts> {
        let interface = self.transmitter.interface();
        self.transmitter.restart(seed);
        self.receivers.iter_mut().for_each(Receiver::restart);
        self.simulator.channel.trace = self.simulator.channel.trace.take().map(|trace| trace.starting_at(trace_share));
        let mut config = self.simulator.clone();
        config.channel.draw_ensemble(seed, [1, interface.users * interface.receive_antennas, interface.ports])?;
        let mut simulators = Vec::new();
        for user in (0..self.receivers.len()).take_while(|_| !self.is_done.load(Ordering::Relaxed)) {
            let is_done = self.is_done.clone();
            let simulator = Simulator::for_user(&config, interface, user, seed)?;
            simulators.push(simulator.abandoned_when(move || is_done.load(Ordering::Relaxed)));
        }
        let (mut outbox, mut inbox) = local::simulated(Faults {
            delay_frames: 0,
            ..Faults::of(&self.simulator, interface.waveform.sample_rate_hz, seed)
        });
        for _ in 0..=SOUNDINGS {
            self.transmitter.next_frame(&mut self.sent);
            self.transmitter.take_failure()?;
            for (simulator, receiver) in simulators.iter_mut().zip(&mut self.receivers) {
                for block in [&self.sent, &self.pause] {
                    simulator.propagate(block, &mut self.received)?;
                    receiver.receive(&self.received, |frame| outbox.send(frame.report(), 0))?;
                }
            }
            outbox.caught_up();
            inbox.collect(&mut |report| _ = self.transmitter.accept(report));
            if self.transmitter.frames() > 0 || self.is_done.load(Ordering::Relaxed) {
                break;
            }
        }
        let mut total = Counts::default();
        for receiver in &mut self.receivers {
            receiver.try_finish(&mut |_| {})?;
            self.detector_seconds += receiver.detector_counts().iter().map(|own| own.cpu_seconds).sum::<f64>();
            total += Counts { frames_lost: 0, frames_damaged: 0, lost_bits: 0, ..receiver.counts() };
        }
        total.add_lost(
            (self.receivers.len() as u64).saturating_sub(total.frames_received),
            self.transmitter.payload_size().bits(),
        );
        Ok(total)
    }
}

impl Trials for WaveformTrials {
    fn round_bits(&self) -> u64 {
        self.transmitter.payload_size().bits() * self.receivers.len() as u64
    }

    fn run(&mut self, seed: u64, rounds: u64) -> Result<Tally> {
        let mut tally = Tally::default();
        for round in 0..rounds {
            if self.is_done.load(Ordering::Relaxed) {
                break;
            }
            let seed = derive_seed(seed, round);
            let trace_share = uniform(!seed)();
            let errors_before = tally.bit_errors;
            tally.add_frames(&self.trial(seed, trace_share)?, self.transmitter.payload_size().codewords);
            if self.simulator.channel.varying_trace().is_some() {
                tally.place_errors(trace_share, tally.bit_errors - errors_before);
            }
        }
        tally.detector_seconds = std::mem::take(&mut self.detector_seconds);
        Ok(tally)
    }

    fn end_early_on(&mut self, is_done: Arc<AtomicBool>) {
        self.is_done = is_done;
    }

    fn errors_towards_limit(&self, tally: &Tally) -> u64 {
        if self.counts_codewords {
            tally.codeword_errors.min(MOST_ERRORS_PER_FRAME * tally.draws)
        } else {
            tally.draws_with_errors
        }
    }
}
