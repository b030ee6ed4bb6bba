//! The loop of the thread that receives frames.

mod relay;
mod turns;

use std::sync::atomic::Ordering;

use super::monitor::Monitor;
use super::predictions::Predictions;
use super::timer::StatusTimer;
use crate::csi::{Report, ReportSink};
use crate::dsp::level::Tally;
use crate::error::{Error, Result};
use crate::frame::counts::Sent;
use crate::frame::waveform::{Conversion, Waveform};
use crate::pipeline::context::{Context, KnownTransmitter, Update};
use crate::pipeline::outputs::observer::Observer;
use crate::radio::resampled::ResampledSource;
use crate::radio::{Capture, Flow, SampleSource};
use crate::rx::{Frame, Obstacle, Receiver, Worker};

/// How many threads share the frames of a single receiver, and in what way.
#[derive(Clone, Copy)]
pub enum Sharing {
    /// They take turns to wait for the source's samples.
    Turns(usize),
    /// Each reads a frame before its turn. The source must be a recording.
    Relay(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Replayed {
    ToItsEnd,
    ForADuration,
}

/// The stage that runs each user's receiver and passes the frames to the frame observers.
pub struct ReceiveStage {
    /// One receiver for each user.
    pub receivers: Vec<Receiver>,
    pub sharing: Sharing,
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
        let received = match self.sharing {
            Sharing::Relay(threads) => relay::receive_in_relay(&mut self, &mut *source, threads, context),
            Sharing::Turns(threads @ 2..) if self.receivers.len() == 1 => {
                turns::receive_in_turns(&mut self, &mut *source, threads, context)
            }
            Sharing::Turns(_) => self.receive_frames(&mut *source, context),
        };
        for (user, receiver) in self.receivers.iter_mut().enumerate() {
            receiver.finish(|frame| self.frame_observers.hear(user, frame));
        }
        let ended_early = received.is_err() || (self.replay.is_some() && context.shared.controls.is_stopping());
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
        let Capture { user, block, caught_up, meters, .. } = &*capture;
        if !block.is_empty() {
            let reached =
                self.receivers[*user].receive_from(block, from, &mut |frame| frame_observers.hear(*user, frame))?;
            frame_observers.failure.take().map_or(Ok(()), Err)?;
            if reached < block.len() {
                return Ok(Some(reached));
            }
            if *user == 0 {
                frame_observers.monitor.examine(block, &self.receivers[0]);
                frame_observers.monitor.source_meters.clone_from(meters);
            }
        }
        if *caught_up {
            frame_observers.observers.iter_mut().try_for_each(|observer| observer.caught_up())?;
            frame_observers.reports.iter_mut().for_each(|reports| reports.caught_up());
        }
        Ok(None)
    }

    /// Takes a whole block that its source has measured or that has been tallied, and leaves other samples in it.
    fn take_in_place(&mut self, capture: &mut Capture, tallies: &[[Tally; 2]]) -> Result<()> {
        let (frame_observers, receiver) = (&mut self.frame_observers, &mut self.receivers[0]);
        frame_observers.see(capture)?;
        if !capture.block.is_empty() {
            frame_observers.monitor.examine(&capture.block, receiver);
            frame_observers.monitor.source_meters.clone_from(&capture.meters);
            for ((meter, signal), &tallies) in receiver.meters.iter_mut().zip(&capture.block.antennas).zip(tallies) {
                meter.add(signal.parts(), tallies);
            }
            receiver.receive_in_place(&mut capture.block, &mut |frame| frame_observers.hear(0, frame))?;
        }
        frame_observers.failure.take().map_or(Ok(()), Err)
    }

    fn new_worker(&self, context: &Context) -> Worker {
        self.receivers[0].new_worker(Box::new(Predictions::in_advance(context.sample_rate_hz)))
    }

    /// Passes on the frames that other threads have decoded.
    fn deliver_decoded(&mut self) {
        self.receivers[0].deliver_decoded(&mut |frame| self.frame_observers.hear(0, frame));
    }

    fn publish_if_due(&mut self, timer: &mut StatusTimer, context: &Context) -> bool {
        let is_due = timer.is_due(self.frame_observers.monitor.settled_samples(&self.receivers[0]));
        if is_due {
            context.offer(self.update(context, false));
        }
        is_due
    }

    fn judge_recording(&self, ended_early: bool) -> Result<()> {
        let receiver = &self.receivers[0];
        if self.replay == Some(Replayed::ToItsEnd) && receiver.cut_short && !ended_early {
            tracing::warn!("the recording is truncated: it ends within a frame, which is left out");
        }
        let obstacle = receiver.obstacle.filter(|obstacle| {
            self.replay.is_some()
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

/// Runs `work` with each worker on a thread of its own. It tells `work` which of them is the stage's thread.
fn on_threads<W: Send>(mut workers: Vec<W>, work: impl Fn(W, bool) -> Result<()> + Sync) -> Result<()> {
    let (own, work) = (workers.remove(0), &work);
    std::thread::scope(|scope| {
        let spawn = |worker| {
            std::thread::Builder::new().name("receive".to_owned()).spawn_scoped(scope, move || work(worker, false))
        };
        // The other threads do the work of one that cannot start.
        let helpers = Vec::from_iter(workers.into_iter().flat_map(spawn));
        let own = work(own, true);
        helpers.into_iter().map(|helper| helper.join().unwrap_or_else(|_| Err(stopped_thread()))).fold(own, Result::and)
    })
}

fn stopped_thread() -> Error {
    Error::Run("a receiving thread stopped on an internal error".to_owned())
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
