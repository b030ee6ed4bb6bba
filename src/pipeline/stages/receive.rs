//! The loop of the thread that receives frames.

use std::sync::atomic::Ordering;

use super::monitor::Monitor;
use super::point_reporter::PointReporter;
use super::predictions::Predictions;
use super::sums::LEAST_RATIO;
use super::timer::StatusTimer;
use crate::csi::{Report, ReportSink};
use crate::diagnosis::Motion;
use crate::dsp::decibels;
use crate::error::{Error, Result};
use crate::frame::counts::Sent;
use crate::frame::waveform::{Conversion, Waveform};
use crate::pipeline::context::{Context, KnownTransmitter, Update};
use crate::pipeline::outputs::observer::Observer;
use crate::radio::resampled::ResampledSource;
use crate::radio::{Capture, Flow, RadioState, SampleSource};
use crate::rx::{DetectorCounts, Frame, Receiver, UndecodableReason};
use crate::scheme::Prediction;
use crate::status::{Cause, Finding, Status};

/// A user's radio has stopped once its samples are this far behind those of another user.
const STOPPED_SECONDS: f64 = 1.0;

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
    /// One monitor for each user.
    pub monitors: Vec<Monitor>,
    predictions: Predictions,
    prediction: Prediction,
    reports: Option<Box<dyn ReportSink>>,
    points: PointReporter,
    observers: Vec<Box<dyn Observer>>,
    report: Report,
    failure: Option<Error>,
}

impl FrameObservers {
    pub fn new(
        waveform: Waveform,
        users: usize,
        reports: Option<Box<dyn ReportSink>>,
        observers: Vec<Box<dyn Observer>>,
    ) -> Self {
        Self {
            monitors: (0..users).map(|_| Monitor::new(waveform)).collect(),
            predictions: Predictions::default(),
            prediction: Prediction::default(),
            reports,
            points: PointReporter::default(),
            observers,
            report: Report::default(),
            failure: None,
        }
    }

    fn on_block(&mut self, Capture { user, block, gain_change_db, .. }: &mut Capture) -> Result<()> {
        self.observers.iter_mut().for_each(|observer| observer.blank_own_transmission(*user, block));
        self.monitors[*user].add_block(block);
        // Users on their own radios have their own gains, and the observers follow the first user's.
        self.observers.iter_mut().filter(|_| *user == 0).for_each(|observer| observer.on_gain_change(*gain_change_db));
        self.observers.iter_mut().try_for_each(|observer| observer.on_block(*user, block))
    }

    fn on_frame(&mut self, user: usize, frame: &Frame) {
        self.report.copy_from(frame.report());
        let has_several_users = frame.scheme.users.is_some_and(|users| users > 1);
        self.report.sinr = frame.error_vector_power.filter(|_| has_several_users).map(|power| power.recip() as f32);
        if self.failure.is_none() {
            let mut observers =
                self.observers.iter_mut().filter(|observer| !frame.is_late || observer.takes_late_frames());
            self.failure = observers.try_for_each(|observer| observer.on_frame(user, frame, &mut self.report)).err();
        }
        if let Some(reports) = self.reports.as_mut().filter(|_| !frame.is_late) {
            reports.send(&self.report, frame.start_sample.max(0) as u64);
        }
        if let Some(reports) = &mut self.reports {
            self.points.on_frame(frame, &mut **reports);
        }
        self.monitors[user].add_frame(frame);
        self.predictions.add(frame, &mut self.prediction);
    }

    fn on_beacon(&mut self, user: usize, report: &Report) {
        self.monitors[user].add_beacon();
        self.reports.iter_mut().for_each(|reports| reports.send(report, 0));
    }

    fn on_status(&mut self, status: &Status, context: &Context) {
        // The thread that shows the status holds the lock only briefly, and the radio cannot wait for it.
        if let (Some(reports), Ok(findings)) = (&mut self.reports, context.shared.findings.try_lock()) {
            self.points.on_status(status, &findings, &mut **reports);
        }
    }

    fn has_stopped(&self, user: usize) -> bool {
        let newest_seconds = self.monitors.iter().map(Monitor::air_seconds).fold(0.0, f64::max);
        newest_seconds - self.monitors[user].air_seconds() > STOPPED_SECONDS
    }

    /// Returns the status of the first user whose samples still come, with the counts and the findings of them all.
    fn status(&mut self, receivers: &[Receiver], radio_state: RadioState, whole_run: bool) -> (Status, Motion) {
        let own_status =
            |(monitor, receiver): (&mut Monitor, &Receiver)| monitor.status(receiver, radio_state, whole_run);
        let mut statuses = Vec::from_iter(self.monitors.iter_mut().zip(receivers).map(own_status));
        let shown = (0..statuses.len()).find(|&user| !self.has_stopped(user)).unwrap_or(0);
        let sinr_db = |(user, status): (usize, &Status)| {
            status.evm_db.filter(|_| whole_run || !self.has_stopped(user)).map(|evm_db| -evm_db)
        };
        let user_sinr_db = statuses.iter().enumerate().map(sinr_db).collect();
        let mut findings = Vec::<Finding>::new();
        for (user, status) in statuses.iter().enumerate() {
            let stopped =
                self.has_stopped(user).then(|| Cause::NoSignal.because("its radio has stopped delivering samples"));
            for Finding { cause, sentence } in stopped.iter().chain(&status.findings) {
                let is_shared = statuses.iter().all(|other| other.findings.iter().any(|own| own.cause == *cause));
                let sentence = if is_shared { sentence.clone() } else { format!("at user {user}, {sentence}") };
                findings.extend(findings.iter().all(|known| known.cause != *cause).then(|| cause.because(sentence)));
            }
        }
        let users = receivers.iter().map(Receiver::counts).collect();
        // The paths to a user that hears nothing are shown as dead.
        let ports = statuses.iter().flat_map(|status| status.path_snr_db.first()).map(Vec::len).max();
        let rows = |status: &Status| match ports.filter(|_| status.path_snr_db.is_empty()) {
            Some(ports) => vec![vec![decibels(LEAST_RATIO); ports]; status.antennas.len()],
            None => status.path_snr_db.clone(),
        };
        let path_snr_db = statuses.iter().flat_map(rows).collect();
        let mut detectors = Vec::new();
        receivers.iter().for_each(|receiver| DetectorCounts::add_all(&mut detectors, receiver.detector_counts()));
        let status = Status {
            users,
            detectors,
            frames_skipped: receivers.iter().map(Receiver::frames_skipped).sum(),
            user_sinr_db,
            path_snr_db,
            findings,
            prediction: self.prediction,
            ..statuses.swap_remove(shown)
        };
        (status, self.monitors[shown].motion())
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
                receiver.take_beacon_reports().for_each(|report| self.frame_observers.on_beacon(user, &report));
            }
            self.frame_observers.take_failure()?;
            if capture.caught_up {
                self.frame_observers.on_caught_up()?;
            }
            let monitors = self.frame_observers.monitors.iter().zip(&self.receivers);
            let settled = monitors.map(|(monitor, receiver)| monitor.settled_samples(receiver));
            if timer.is_due(settled.fold(0, u64::max)) {
                let update = self.update(context, false);
                update.status.iter().for_each(|status| self.frame_observers.on_status(status, context));
                context.publish(update);
            }
        }
        Ok(())
    }

    fn receive_block(&mut self, capture: &mut Capture) -> Result<()> {
        let observers = &mut self.frame_observers;
        observers.on_block(capture)?;
        let Capture { user, block, meters, .. } = &*capture;
        self.receivers[*user].receive(block, |frame| observers.on_frame(*user, frame))?;
        observers.monitors[*user].examine(block, &self.receivers[*user]);
        observers.monitors[*user].source_meters.clone_from(meters);
        Ok(())
    }

    fn judge_recording(&self, ended_early: bool) -> Result<()> {
        let receiver = &self.receivers[0];
        if self.replay == Some(Replayed::ToItsEnd) && receiver.status().ended_within_frame && !ended_early {
            tracing::warn!("the recording is truncated: it ends within a frame, which is left out");
        }
        let has_failed = self.replay.is_some() && receiver.counts().frames_received == 0;
        match receiver.status().undecodable_reason {
            Some(UndecodableReason::UnknownHeader { .. } | UndecodableReason::VersionTooHigh) => Ok(()),
            Some(reason) if has_failed => Err(Error::Config(reason.to_string())),
            _ => Ok(()),
        }
    }

    fn update(&mut self, context: &Context, is_last: bool) -> Update {
        let telemetry = &context.shared.telemetry;
        let (mut status, motion) = self.frame_observers.status(&self.receivers, telemetry.state(), is_last);
        // A receiver detects a lost frame only from the next frame that it receives, and there may be none.
        if let Some(KnownTransmitter { frame_bits, frames_in_flight }) = self.transmitter {
            let undecided = if is_last { 0 } else { frames_in_flight };
            let sent = context.shared.frames_sent.load(Ordering::Relaxed).saturating_sub(undecided);
            // A damaged frame can go undetected in the same way, but the transmitter counts those that it cut short.
            let cut = telemetry.most_frames_cut();
            for (user, counts) in status.users.iter_mut().enumerate() {
                let overdue = sent.saturating_sub(counts.frames_received + counts.frames_lost);
                counts.add_lost(overdue, frame_bits);
                counts.frames_damaged += if self.frame_observers.has_stopped(user) { overdue } else { 0 };
                counts.frames_damaged = counts.frames_damaged.max(cut.min(counts.frames_lost));
                status.frames_overdue.push(overdue);
            }
        }
        Update { transmit: None, status: Some(Box::new(status)), motion }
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
