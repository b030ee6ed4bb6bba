//! The loop of the transmitting thread.

use std::sync::atomic::Ordering;

use super::remote::RemoteReceivers;
use super::timer::StatusTimer;
use crate::csi::{Report, ReportSource, Timing};
use crate::diagnosis::Motion;
use crate::dsp::block::Block;
use crate::error::{Error, Result};
use crate::pipeline::context::{Context, Phase, Update};
use crate::pipeline::hook::PayloadHook;
use crate::radio::{Flow, SampleSink, TimingReport, Turn};
use crate::transfer::Sender;
use crate::tx::{Data, Multiplex, Transmitter};

/// The least time between two frames without a payload, where the sink asks for one. At a high rate they are so short
/// that an array and its receiver could not keep up with them.
const SOUNDING_INTERVAL_SECONDS: f64 = 2e-3;

/// The reason that the transmitter stopped sending frames.
enum End {
    /// The deadline was reached. The receiver continues for its own full duration.
    OutOfTime,
    Stopped,
    /// The input could not be read. Frames already sent still arrive.
    InputFailed(Error),
}

/// The time limit of transmission. No frame is sent that would be received after it.
pub struct Deadline {
    planned: u64,
    /// The latest possible deadline. Each frame reported damaged moves the deadline one frame towards it.
    latest: u64,
    frames_damaged: u64,
}

impl Deadline {
    pub fn new(planned: u64, latest: u64) -> Self {
        Self { planned, latest, frames_damaged: 0 }
    }

    fn sample(&self, frame_samples: u64) -> u64 {
        self.planned.saturating_add(self.frames_damaged.saturating_mul(frame_samples)).min(self.latest)
    }
}

/// The stage that collects CSI reports, generates frames and sends them to the sink.
pub struct TransmitStage {
    pub transmitters: Multiplex,
    pub reports: Box<dyn ReportSource>,
    pub sink: Box<dyn SampleSink>,
    pub deadline: Deadline,
    /// The state of the receivers if they run elsewhere, in which case it is known only from their reports.
    pub remote: Option<RemoteReceivers>,
    /// The selective-repeat ARQ sender, if there is data to transfer.
    pub transfer: Option<Sender>,
    pub payload_hook: Option<PayloadHook>,
}

impl TransmitStage {
    pub fn run(mut self, context: &mut Context) -> Result<()> {
        let end = self.send_frames(context);
        if !matches!(end, Ok(End::OutOfTime)) {
            context.shared.controls.stop();
        }
        let result = end.and_then(|end| {
            let finished =
                self.sink.finish(matches!(end, End::OutOfTime) && self.deadline.planned == self.deadline.latest);
            if let End::InputFailed(error) = end { Err(error) } else { finished }
        });
        if self.remote.is_some() {
            self.collect_reports(context);
        }
        context.conclude(self.update(true));
        result?;
        // A receiver in the same run knows exactly what it is missing, and reports that itself.
        match self.transfer.filter(|sender| self.remote.is_some() && !sender.is_done()) {
            Some(sender) => Err(Error::Run(format!(
                "the data is incomplete: everything from byte {} on is missing or unacknowledged; is `linewave rx` with `output` running?",
                sender.delivered_bytes
            ))),
            None => Ok(()),
        }
    }

    fn send_frames(&mut self, context: &mut Context) -> Result<End> {
        let mut timer = StatusTimer::new(context.sample_rate_hz);
        let mut block = Block::default();
        loop {
            let turn = self.sink.await_turn()?;
            if context.shared.controls.is_stopping() {
                break;
            }
            self.transmitters.wait_until(turn.start_sample);
            self.transmitters.distrust_csi_before(turn.csi_from_sample);
            self.collect_reports(context);
            let (start, longest) = self.transmitters.next_frame_times();
            if let Some(sender) = &mut self.transfer {
                if let Err(error) = sender.refill(start) {
                    return Ok(End::InputFailed(error));
                }
                if sender.is_done() || sender.has_given_up(start) {
                    break;
                }
            }
            if self.sink.heard_at(start) + longest > self.deadline.sample(longest) {
                return Ok(End::OutOfTime);
            }
            let phase = context.shared.phase();
            self.transmitters.announce(phase == Phase::Announcing);
            self.make_frame(Turn { sounding_only: turn.sounding_only || phase != Phase::Payload, ..turn }, &mut block);
            self.transmitters.take_failure()?;
            let frames_sent = self.transmitters.members().iter().map(Transmitter::frames).sum();
            let had_payload = context.shared.frames_sent.swap(frames_sent, Ordering::Relaxed) != frames_sent;
            if turn.paces_sounding && !had_payload {
                self.transmitters.pause_until(start + (SOUNDING_INTERVAL_SECONDS * context.sample_rate_hz) as u64);
            }
            if self.sink.send(&block)? == Flow::Ended {
                break;
            }
            if timer.is_due(start + longest) {
                context.publish(self.update(false));
            }
        }
        Ok(End::Stopped)
    }

    fn make_frame(&mut self, turn: Turn, block: &mut Block) {
        if let Some(beacon) = turn.beacon {
            return self.transmitters.next_beacon(beacon.tells_of_fault, block);
        }
        let mut make = |data: Option<Data>| self.transmitters.next_frame(block, data);
        match (&mut self.transfer, &self.payload_hook) {
            _ if turn.sounding_only => make(Some(&mut |_, _, _| false)),
            (Some(sender), _) => make(Some(&mut |now, _, body| sender.fill(now, body))),
            (_, Some(hook)) => make(Some(&mut |_, user, body| hook.lock()(user, body))),
            _ => make(None),
        }
    }

    fn collect_reports(&mut self, context: &Context) {
        let now = self.transmitters.next_frame_times().0;
        self.reports.collect(&mut |report| {
            if let Some(timing) = timing_for_array(report, &self.transmitters) {
                self.sink.on_timing(timing);
            }
            if report.csi.channel.is_empty() {
                return;
            }
            self.deadline.frames_damaged = self.deadline.frames_damaged.max(report.totals.frames_damaged);
            if self.transmitters.accept(report) {
                self.remote.iter_mut().for_each(|remote| remote.add(report, now));
            }
            // An acknowledgement is valid even when the CSI in its report is too old to use.
            if let Some((sender, sounded_at)) = self.transfer.as_mut().zip(self.transmitters.sounded_at(report)) {
                sender.acknowledge(report.acknowledgement, sounded_at, now);
            }
        });
        if let (Some(sender), Some(_)) = (&self.transfer, &self.remote) {
            context.shared.delivered_bytes.store(sender.delivered_bytes, Ordering::Relaxed);
        }
    }

    fn update(&mut self, whole_run: bool) -> Update {
        let status = self.remote.as_mut().map(|remote| {
            Box::new(remote.status(self.transmitters.next_frame_times().0, self.reports.counts(), whole_run))
        });
        Update { transmit: Some(self.transmitters.counts()), status, motion: Motion::default() }
    }
}

/// Turns a report's timing into the transmitter's own sample count.
fn timing_for_array(report: &Report, transmitters: &Multiplex) -> Option<TimingReport> {
    let timing = report.timing?;
    let sent_sample = transmitters.sounded_at(report)?;
    let samples_per_symbol = transmitters.interface().waveform.samples_per_symbol as f64;
    Some(match timing {
        Timing::Beacon { arrival_symbols, cycles_per_symbol } => TimingReport::Arrival {
            user: report.user,
            sent_sample,
            delay_samples: arrival_symbols * samples_per_symbol - sent_sample as f64,
            cycles_per_sample: cycles_per_symbol / samples_per_symbol,
        },
        Timing::Disturbed => TimingReport::Disturbed { sent_sample },
    })
}
