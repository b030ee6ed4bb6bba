//! The loop of the thread that receives frames.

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
use crate::rx::{Frame, Receiver, UndecodableReason};

#[derive(Clone, Copy, PartialEq)]
pub enum Replayed {
    ToItsEnd,
    ForADuration,
}

/// The stage that runs each user's receiver and passes the frames to the frame observers.
pub struct ReceiveStage {
    /// One receiver for each user.
    pub receivers: Vec<Receiver>,
    pub transmitter: Option<KnownTransmitter>,
    /// How much is read, if the samples come from a recording. Its defects are reported as input errors.
    pub replay: Option<Replayed>,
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

    fn on_block(&mut self, Capture { user, block, gain_change_db, .. }: &mut Capture) -> Result<()> {
        self.observers.iter_mut().for_each(|observer| observer.blank_own_transmission(*user, block));
        self.monitor.add_samples(if *user == 0 { block.len() } else { 0 });
        self.observers.iter_mut().for_each(|observer| observer.on_gain_change(*gain_change_db));
        self.observers.iter_mut().try_for_each(|observer| observer.on_block(*user, block))
    }

    fn on_frame(&mut self, user: usize, frame: &Frame) {
        self.report.copy_from(frame.report());
        if self.failure.is_none() {
            let mut observers = self.observers.iter_mut();
            self.failure = observers.try_for_each(|observer| observer.on_frame(user, frame, &mut self.report)).err();
        }
        if let Some(reports) = &mut self.reports {
            reports.send(&self.report, frame.start_sample.max(0) as u64);
        }
        if user == 0 {
            self.monitor.add_frame(frame);
        }
        self.monitor.predict(frame);
    }

    fn on_caught_up(&mut self) -> Result<()> {
        self.observers.iter_mut().try_for_each(|observer| observer.on_caught_up())?;
        self.reports.iter_mut().for_each(|reports| reports.caught_up());
        Ok(())
    }

    fn take_failure(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }
}

impl ReceiveStage {
    pub fn run(mut self, mut source: Box<dyn SampleSource>, context: &mut Context) -> Result<()> {
        let mut result = self.receive_frames(&mut *source, context);
        let ended_early = result.is_err() || (self.replay.is_some() && context.shared.controls.is_stopping());
        for (user, receiver) in self.receivers.iter_mut().enumerate() {
            result = result.and(receiver.try_finish(&mut |frame| self.frame_observers.on_frame(user, frame)));
        }
        self.transmitter.take_if(|_| ended_early);
        let update = self.update(context, true);
        let users = update.status.iter().flat_map(|status| &status.users);
        let frames_damaged = users.map(|counts| counts.frames_damaged).sum();
        context.conclude(update);
        result = result.and(self.frame_observers.take_failure());
        result = result.and(self.judge_recording(ended_early));
        let frames = context.shared.frames_sent.load(Ordering::Relaxed);
        let sent = self.transmitter.map(|known| Sent { frames, frame_bits: known.frame_bits, frames_damaged });
        for observer in &mut self.frame_observers.observers {
            result = result.and(observer.finish(sent));
        }
        result
    }

    fn receive_frames(&mut self, source: &mut dyn SampleSource, context: &Context) -> Result<()> {
        let mut timer = StatusTimer::new(context.sample_rate_hz);
        let mut capture = Capture::default();
        while source.receive(&mut capture)? == Flow::Open {
            if !capture.block.is_empty() {
                self.receive_block(&mut capture)?;
            }
            for (user, receiver) in self.receivers.iter_mut().enumerate() {
                receiver.poll(&mut |frame| self.frame_observers.on_frame(user, frame))?;
            }
            self.frame_observers.take_failure()?;
            if capture.caught_up {
                self.frame_observers.on_caught_up()?;
            }
            if timer.is_due(self.frame_observers.monitor.settled_samples(&self.receivers[0])) {
                context.publish(self.update(context, false));
            }
        }
        Ok(())
    }

    fn receive_block(&mut self, capture: &mut Capture) -> Result<()> {
        let observers = &mut self.frame_observers;
        observers.on_block(capture)?;
        let Capture { user, block, meters, .. } = &*capture;
        self.receivers[*user].receive(block, |frame| observers.on_frame(*user, frame))?;
        if *user == 0 {
            observers.monitor.examine(block, &self.receivers[0]);
            observers.monitor.source_meters.clone_from(meters);
        }
        Ok(())
    }

    fn judge_recording(&self, ended_early: bool) -> Result<()> {
        let receiver = &self.receivers[0];
        if self.replay == Some(Replayed::ToItsEnd) && receiver.status().ended_within_frame && !ended_early {
            tracing::warn!("the recording is truncated: it ends within a frame, which is left out");
        }
        let has_failed = self.replay.is_some() && receiver.counts().frames_received == 0;
        match receiver.status().undecodable_reason {
            Some(UndecodableReason::UnknownHeader { .. }) => Ok(()),
            Some(reason) if has_failed => Err(Error::Config(reason.to_string())),
            _ => Ok(()),
        }
    }

    fn update(&mut self, context: &Context, is_last: bool) -> Update {
        let telemetry = &context.shared.telemetry;
        let mut status = self.frame_observers.monitor.status(&self.receivers[0], telemetry.state(), is_last);
        status.users = self.receivers.iter().map(Receiver::counts).collect();
        // A receiver detects a lost frame only from the next frame that it receives, and there may be none.
        if let Some(KnownTransmitter { frame_bits, frames_in_flight }) = self.transmitter {
            let undecided = if is_last { 0 } else { frames_in_flight };
            let sent = context.shared.frames_sent.load(Ordering::Relaxed).saturating_sub(undecided);
            // A damaged frame can go undetected in the same way, but the transmitter counts those that it cut short.
            let cut = telemetry.frames_cut.load(Ordering::Relaxed);
            for counts in &mut status.users {
                counts.add_lost(sent.saturating_sub(counts.frames_received + counts.frames_lost), frame_bits);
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
