//! The loop of the transmitting thread.

use std::sync::atomic::Ordering;

use super::metronome::Metronome;
use super::remote::RemoteReceivers;
use super::run::{Context, Update};
use crate::dsp::block::Block;
use crate::error::{Error, Result};
use crate::feedback::ReportSource;
use crate::radio::{Flow, SampleSink};
use crate::transfer::Sender;
use crate::tx::{Multiplex, Transmitter};

/// Why no more frames are sent.
enum End {
    /// The receiver goes on to the end of its own time.
    OutOfTime,
    Stopped,
    /// What was sent before still arrives.
    InputFailed(Error),
}

pub struct TransmitStage {
    pub transmitters: Multiplex,
    pub reports: Box<dyn ReportSource>,
    pub sink: Box<dyn SampleSink>,
    /// No frame is sent that would be heard later.
    pub last_sample: u64,
    /// Present if the receivers are elsewhere, so that all that is known of them comes from their reports.
    pub remote: Option<RemoteReceivers>,
    /// The data to be sent.
    pub transfer: Option<Sender>,
}

impl TransmitStage {
    pub fn run(mut self, context: &mut Context) -> Result<()> {
        let end = self.sink.start().and_then(|()| self.send_frames(context));
        if !matches!(end, Ok(End::OutOfTime)) {
            context.shared.controls.stop();
        }
        let result = end.and_then(|end| {
            let finished = self.sink.finish(matches!(end, End::OutOfTime));
            if let End::InputFailed(error) = end { Err(error) } else { finished }
        });
        if self.remote.is_some() {
            self.collect_reports(context);
        }
        context.conclude(self.update());
        result?;
        // A receiver in the same run knows better what it is missing, and says so itself.
        match self.transfer.filter(|sender| self.remote.is_some() && !sender.is_done()) {
            Some(sender) => Err(Error::Run(format!(
                "the data is incomplete: everything from byte {} on is missing or unacknowledged; is `linewave rx --output` running?",
                sender.delivered_bytes
            ))),
            None => Ok(()),
        }
    }

    fn send_frames(&mut self, context: &mut Context) -> Result<End> {
        let mut metronome = Metronome::new(context.sample_rate_hz);
        let mut block = Block::default();
        while !context.shared.controls.is_stopping() {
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
            if self.sink.heard_at(start) + longest > self.last_sample {
                return Ok(End::OutOfTime);
            }
            match &mut self.transfer {
                Some(sender) => self.transmitters.next_frame(&mut block, Some(&mut |now, body| sender.fill(now, body))),
                None => self.transmitters.next_frame(&mut block, None),
            }
            if self.sink.send(&block)? == Flow::Ended {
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
        Ok(End::Stopped)
    }

    fn collect_reports(&mut self, context: &Context) {
        let now = self.transmitters.next_frame_times().0;
        self.reports.collect(&mut |report| {
            if self.transmitters.accept(report) {
                self.remote.iter_mut().for_each(|remote| remote.add(report, now));
            }
            // An acknowledgement holds even when its channel is too old to use.
            if let Some((sender, sounded_at)) = self.transfer.as_mut().zip(self.transmitters.sounded_at(report)) {
                sender.acknowledge(report.acknowledgement, sounded_at, now);
            }
        });
        if let (Some(sender), Some(_)) = (&self.transfer, &self.remote) {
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
