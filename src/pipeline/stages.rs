//! The loop that each thread runs.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::monitor::Monitor;
use super::observers::Observer;
use super::remote::RemoteReceivers;
use super::run::{Context, Update};
use crate::dsp::block::Block;
use crate::error::{Error, Result};
use crate::feedback::{ReportSink, ReportSource};
use crate::frame::report::Report;
use crate::queue;
use crate::radio::{Capture, Flow, SampleSink, SampleSource};
use crate::rx::{Frame, Receiver};
use crate::transfer::Sender;
use crate::tx::{Multiplex, Transmitter};

/// A stage reports whenever this much air time or wall time has passed.
const UPDATE_SECONDS: f64 = 0.1;

/// Says when the next update is due.
struct Metronome {
    interval_samples: u64,
    intervals: u64,
    last: Instant,
}

impl Metronome {
    fn new(sample_rate_hz: f64) -> Self {
        Self { interval_samples: (UPDATE_SECONDS * sample_rate_hz) as u64, intervals: 0, last: Instant::now() }
    }

    fn is_due(&mut self, samples: u64) -> bool {
        let intervals = samples / self.interval_samples;
        // The margin keeps a paced run on the beat of its air time.
        let due = intervals > self.intervals || self.last.elapsed() > Duration::from_secs_f64(1.5 * UPDATE_SECONDS);
        if due {
            (self.intervals, self.last) = (intervals, Instant::now());
        }
        due
    }
}

pub struct TransmitStage {
    pub transmitters: Multiplex,
    pub reports: Box<dyn ReportSource>,
    pub sink: Box<dyn SampleSink>,
    /// No frame is sent that would be heard later.
    pub last_sample: u64,
    /// Present if the receivers are elsewhere, so that all that is known of them comes from their reports.
    pub remote: Option<RemoteReceivers>,
    /// The data to be sent, and the samples without progress at which to give up.
    pub transfer: Option<(Sender, u64)>,
}

impl TransmitStage {
    pub fn run(mut self, context: &mut Context) -> Result<()> {
        let sent = self.sink.start().and_then(|()| self.send_frames(context));
        if !matches!(sent, Ok(true)) {
            context.shared.controls.stop.store(true, Ordering::Relaxed);
        }
        let result = sent.and_then(|out_of_time| self.sink.finish(out_of_time));
        if self.remote.is_some() {
            self.collect_reports(context);
        }
        context.conclude(self.update());
        result?;
        // A receiver in the same run knows better what it is missing, and says so itself.
        match self.transfer.filter(|(sender, _)| self.remote.is_some() && !sender.is_done()) {
            Some((sender, _)) => Err(Error::Run(format!(
                "the data is incomplete: everything from byte {} on is missing or unacknowledged; is `linewave rx --output` running?",
                sender.delivered_bytes
            ))),
            None => Ok(()),
        }
    }

    /// Returns whether it stopped because the run's time was up.
    fn send_frames(&mut self, context: &mut Context) -> Result<bool> {
        let mut metronome = Metronome::new(context.sample_rate_hz);
        let mut block = Block::default();
        while !context.shared.controls.is_stopping() {
            self.collect_reports(context);
            let (start, longest) = self.transmitters.next_frame_times();
            if let Some((sender, patience)) = &mut self.transfer {
                // What was sent before the input failed should still arrive.
                sender.refill(start).inspect_err(|_| _ = self.sink.finish(false))?;
                if sender.is_done() || sender.stalled_samples(start) > *patience {
                    break;
                }
            }
            if self.sink.heard_at(start) + longest > self.last_sample {
                return Ok(true);
            }
            match &mut self.transfer {
                Some((sender, _)) => {
                    self.transmitters.next_frame(&mut block, Some(&mut |now, body| sender.fill(now, body)))
                }
                None => self.transmitters.next_frame(&mut block, None),
            }
            if self.sink.send(&mut block)? == Flow::Ended {
                break;
            }
            context
                .shared
                .frames_sent
                .store(self.transmitters.members().iter().map(Transmitter::frames).sum(), Ordering::Relaxed);
            if metronome.is_due(start + longest) {
                context.publish(self.update());
            }
        }
        Ok(false)
    }

    fn collect_reports(&mut self, context: &Context) {
        let now = self.transmitters.next_frame_times().0;
        self.reports.collect(&mut |report| {
            let Some(sounded_at) = self.transmitters.accept(report) else { return };
            self.remote.iter_mut().for_each(|remote| remote.add(report, now));
            self.transfer
                .iter_mut()
                .for_each(|(sender, _)| sender.acknowledge(report.acknowledgement, sounded_at, now));
        });
        if let (Some((sender, _)), Some(_)) = (&self.transfer, &self.remote) {
            context.shared.delivered_bytes.store(sender.delivered_bytes, Ordering::Relaxed);
        }
    }

    fn update(&self) -> Update {
        let status = self
            .remote
            .as_ref()
            .map(|remote| Box::new(remote.status(self.transmitters.next_frame_times().0, self.reports.counts())));
        Update { transmit: Some(self.transmitters.counts()), status }
    }
}

/// Keeps the radio drained, however long the receiver takes over a frame.
pub struct CaptureStage {
    pub source: Box<dyn SampleSource>,
    pub captures: queue::Sender<Capture>,
}

impl CaptureStage {
    pub fn run(mut self, context: &mut Context) -> Result<()> {
        let mut metronome = Metronome::new(context.sample_rate_hz);
        let mut capture = Capture::default();
        while self.source.receive(&mut capture)? == Flow::Open {
            if metronome.is_due(capture.block.end_sample()) {
                context.note_cpu_time();
            }
            if self.captures.send(&mut capture).is_err() {
                break;
            }
        }
        Ok(())
    }
}

/// What the counters may know when the transmitter is in the same run, or was when a recording was made.
#[derive(Clone, Copy)]
pub struct KnownTransmitter {
    /// What a lost frame counts for.
    pub frame_bits: u64,
    /// The most frames that can be sent and not yet decoded.
    pub frames_in_flight: u64,
}

pub struct ReceiveStage {
    /// One for each user.
    pub receivers: Vec<Receiver>,
    pub source: Box<dyn SampleSource>,
    pub transmitter: Option<KnownTransmitter>,
    /// Whether the samples are a recording, whose flaws are faults of the input.
    pub is_replay: bool,
    pub audience: Audience,
}

/// Everything that hears of each frame.
pub struct Audience {
    monitor: Monitor,
    reports: Option<Box<dyn ReportSink>>,
    observers: Vec<Box<dyn Observer>>,
    report: Report,
    failure: Option<Error>,
}

impl Audience {
    pub fn new(sample_rate_hz: f64, reports: Option<Box<dyn ReportSink>>, observers: Vec<Box<dyn Observer>>) -> Self {
        Self { monitor: Monitor::new(sample_rate_hz), reports, observers, report: Report::default(), failure: None }
    }

    fn hear(&mut self, user: usize, frame: &Frame) {
        self.report.copy_from(frame.report());
        if self.failure.is_none() {
            self.failure =
                self.observers.iter_mut().try_for_each(|observer| observer.frame(user, frame, &mut self.report)).err();
        }
        if let Some(reports) = &mut self.reports {
            reports.send(&self.report, frame.start_sample.max(0) as u64);
        }
        if user == 0 {
            self.monitor.add_frame(frame);
        }
    }
}

impl ReceiveStage {
    pub fn run(mut self, context: &mut Context) -> Result<()> {
        let received = self.receive_frames(context);
        for (user, receiver) in self.receivers.iter_mut().enumerate() {
            receiver.finish(|frame| self.audience.hear(user, frame));
        }
        let ended_early = received.is_err() || (self.is_replay && context.shared.controls.is_stopping());
        self.transmitter.take_if(|_| ended_early);
        context.conclude(self.update(context, true));
        let mut result =
            received.and(self.audience.failure.take().map_or(Ok(()), Err)).and(self.judge_recording(ended_early));
        let sent = self.transmitter.map(|known| (context.shared.frames_sent.load(Ordering::Relaxed), known.frame_bits));
        for observer in &mut self.audience.observers {
            result = result.and(observer.finish(sent));
        }
        result
    }

    fn receive_frames(&mut self, context: &mut Context) -> Result<()> {
        let mut metronome = Metronome::new(context.sample_rate_hz);
        let mut capture = Capture::default();
        while self.source.receive(&mut capture)? == Flow::Open {
            let (Capture { user, block, caught_up }, audience) = (&capture, &mut self.audience);
            if !block.is_empty() {
                audience.monitor.add_samples(if *user == 0 { block.len() } else { 0 });
                audience.observers.iter_mut().try_for_each(|observer| observer.block(*user, block))?;
                self.receivers[*user].receive(block, |frame| audience.hear(*user, frame))?;
                audience.failure.take().map_or(Ok(()), Err)?;
            }
            if let (true, Some(reports)) = (caught_up, &mut audience.reports) {
                reports.caught_up();
            }
            if metronome.is_due(audience.monitor.samples()) {
                context.publish(self.update(context, false));
            }
        }
        Ok(())
    }

    fn judge_recording(&self, ended_early: bool) -> Result<()> {
        let receiver = &self.receivers[0];
        if self.is_replay && receiver.cut_short && !ended_early {
            tracing::warn!("the recording is truncated: it ends within a frame, which is left out");
        }
        let obstacle = receiver.obstacle.filter(|_| self.is_replay && receiver.counts().frames_received == 0);
        obstacle.map_or(Ok(()), |obstacle| Err(Error::Config(obstacle.to_string())))
    }

    fn update(&mut self, context: &Context, last: bool) -> Update {
        let mut status = self.audience.monitor.status(&self.receivers[0], last);
        status.users = self.receivers.iter().map(Receiver::counts).collect();
        // A receiver learns of a loss only from the next frame that it hears, and there may be none.
        if let Some(KnownTransmitter { frame_bits, frames_in_flight }) = self.transmitter {
            let sent = context.shared.frames_sent.load(Ordering::Relaxed).saturating_sub(if last {
                0
            } else {
                frames_in_flight
            });
            for counts in &mut status.users {
                counts.add_lost(sent.saturating_sub(counts.frames_received + counts.frames_lost), frame_bits);
            }
        }
        Update { transmit: None, status: Some(Box::new(status)) }
    }
}
