//! The loop of the thread that receives frames.

mod turns;

use std::sync::atomic::Ordering;

use super::monitor::Monitor;
use super::timer::StatusTimer;
use crate::csi::{Report, ReportSink};
use crate::error::{Error, Result};
use crate::frame::counts::Sent;
use crate::frame::waveform::{Conversion, Waveform};
use crate::pipeline::context::{Context, KnownTransmitter, Update};
use crate::pipeline::outputs::observer::Observer;
use crate::radio::resampled::ResampledSource;
use crate::radio::{Capture, Flow, SampleSource};
use crate::rx::{Frame, Obstacle, Receiver};

/// The stage that runs each user's receiver and passes the frames to the frame observers.
pub struct ReceiveStage {
    /// One receiver for each user.
    pub receivers: Vec<Receiver>,
    /// The number of threads that share the frames of a single receiver.
    pub threads: usize,
    pub transmitter: Option<KnownTransmitter>,
    /// Whether the samples come from a recording, whose defects are reported as input errors.
    pub is_replay: bool,
    pub frame_observers: FrameObservers,
}

/// The consumers of each received frame: the status monitor, the CSI report sink and the other observers.
pub struct FrameObservers {
    pub monitor: Monitor,
    reports: Option<Box<dyn ReportSink>>,
    observers: Vec<Box<dyn Observer>>,
    report: Report,
    failure: Option<Error>,
}

impl FrameObservers {
    pub fn new(waveform: Waveform, reports: Option<Box<dyn ReportSink>>, observers: Vec<Box<dyn Observer>>) -> Self {
        Self { monitor: Monitor::new(waveform), reports, observers, report: Report::default(), failure: None }
    }

    fn see(&mut self, Capture { user, block, gain_change_db, .. }: &mut Capture) -> Result<()> {
        self.observers.iter_mut().for_each(|observer| observer.deafen(*user, block));
        if block.is_empty() {
            return Ok(());
        }
        self.monitor.add_samples(if *user == 0 { block.len() } else { 0 });
        self.observers.iter_mut().for_each(|observer| observer.gain_change(*gain_change_db));
        self.observers.iter_mut().try_for_each(|observer| observer.block(*user, block))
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
        self.monitor.predict(frame);
    }
}

impl ReceiveStage {
    pub fn run(mut self, mut source: Box<dyn SampleSource>, context: &mut Context) -> Result<()> {
        let received = if self.threads > 1 && self.receivers.len() == 1 {
            turns::receive_in_turns(&mut self, &mut *source, context)
        } else {
            self.receive_frames(&mut *source, context)
        };
        for (user, receiver) in self.receivers.iter_mut().enumerate() {
            receiver.finish(|frame| self.frame_observers.hear(user, frame));
        }
        let ended_early = received.is_err() || (self.is_replay && context.shared.controls.is_stopping());
        self.transmitter.take_if(|_| ended_early);
        let update = self.update(context, true);
        let frames_damaged =
            update.status.iter().flat_map(|status| &status.users).map(|counts| counts.frames_damaged).sum();
        context.conclude(update);
        let mut result = received
            .and(self.frame_observers.failure.take().map_or(Ok(()), Err))
            .and(self.judge_recording(ended_early));
        let sent = self.transmitter.map(|known| Sent {
            frames: context.shared.frames_sent.load(Ordering::Relaxed),
            frame_bits: known.frame_bits,
            frames_damaged,
        });
        for observer in &mut self.frame_observers.observers {
            result = result.and(observer.finish(sent));
        }
        result
    }

    fn receive_frames(&mut self, source: &mut dyn SampleSource, context: &Context) -> Result<()> {
        let (mut timer, mut capture) = (StatusTimer::new(context.sample_rate_hz), Capture::default());
        while source.receive(&mut capture)? == Flow::Open {
            self.take(&mut capture, 0)?;
            if self.publish_if_due(&mut timer, context) {
                context.note_cpu_time();
            }
        }
        Ok(())
    }

    /// Takes a block from an index on. If a frame ends a thread's turn within it, returns where the next turn goes on.
    fn take(&mut self, capture: &mut Capture, from: usize) -> Result<Option<usize>> {
        let frame_observers = &mut self.frame_observers;
        if from == 0 {
            frame_observers.see(capture)?;
        }
        let Capture { user, block, caught_up, outer_meters, .. } = &*capture;
        if !block.is_empty() {
            let reached =
                self.receivers[*user].receive_from(block, from, |frame| frame_observers.hear(*user, frame))?;
            frame_observers.failure.take().map_or(Ok(()), Err)?;
            if reached < block.len() {
                return Ok(Some(reached));
            }
            if *user == 0 {
                frame_observers.monitor.examine(block, &self.receivers[0]);
                frame_observers.monitor.outer_meters.clone_from(outer_meters);
            }
        }
        if *caught_up {
            frame_observers.observers.iter_mut().try_for_each(|observer| observer.caught_up())?;
            frame_observers.reports.iter_mut().for_each(|reports| reports.caught_up());
        }
        Ok(None)
    }

    /// Passes on the frames that other threads have decoded.
    fn deliver_decoded(&mut self) {
        self.receivers[0].deliver_decoded(&mut |frame| self.frame_observers.hear(0, frame));
    }

    fn publish_if_due(&mut self, timer: &mut StatusTimer, context: &Context) -> bool {
        let is_due = timer.is_due(self.frame_observers.monitor.samples());
        if is_due {
            context.offer(self.update(context, false));
        }
        is_due
    }

    fn judge_recording(&self, ended_early: bool) -> Result<()> {
        let receiver = &self.receivers[0];
        if self.is_replay && receiver.cut_short && !ended_early {
            tracing::warn!("the recording is truncated: it ends within a frame, which is left out");
        }
        let obstacle = receiver.obstacle.filter(|obstacle| {
            self.is_replay
                && receiver.counts().frames_received == 0
                && !matches!(obstacle, Obstacle::UnknownHeader { .. })
        });
        obstacle.map_or(Ok(()), |obstacle| Err(Error::Config(obstacle.to_string())))
    }

    fn update(&mut self, context: &Context, last: bool) -> Update {
        let mut status =
            self.frame_observers.monitor.status(&self.receivers[0], context.shared.telemetry.state(), last);
        status.users = self.receivers.iter().map(Receiver::counts).collect();
        // A receiver detects a lost frame only from the next frame that it receives, and there may be none.
        if let Some(KnownTransmitter { frame_bits, frames_in_flight }) = self.transmitter {
            let sent = context.shared.frames_sent.load(Ordering::Relaxed).saturating_sub(if last {
                0
            } else {
                frames_in_flight
            });
            for counts in &mut status.users {
                counts.add_lost(sent.saturating_sub(counts.frames_received + counts.frames_lost), frame_bits);
                // A damaged frame can go undetected in the same way, but the transmitter counts those that it cut
                // short.
                let cut = context.shared.telemetry.frames_cut.load(Ordering::Relaxed);
                counts.frames_damaged = counts.frames_damaged.max(cut.min(counts.frames_lost));
            }
        }
        Update { transmit: None, status: Some(Box::new(status)), motion: self.frame_observers.monitor.motion() }
    }
}

/// A source's samples at the link's own rate.
pub fn at_link_rate(
    source: Box<dyn SampleSource>,
    users: usize,
    conversion: Option<Conversion>,
) -> Box<dyn SampleSource> {
    match conversion {
        Some(Conversion { step, shift }) => Box::new(ResampledSource::new(source, users, step, shift)),
        None => source,
    }
}
