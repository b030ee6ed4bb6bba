//! The thread that keeps a radio drained, however long the receiver takes over a frame, or reads a recording ahead.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::timer::StatusTimer;
use crate::error::Result;
use crate::pipeline::context::Context;
use crate::radio::{BLOCK_SECONDS, Capture, Controls, Flow, Heartbeat, SampleSource};
use crate::support::queue;

/// The bounds on the air time that may queue for the receiver. When the queue is full, the radio reports an overflow.
const BACKLOG_SECONDS: Range<f64> = 0.05..0.25;
/// The queue's capacity in samples for each antenna, within the bounds of `BACKLOG_SECONDS`.
const BACKLOG_SAMPLES: f64 = 1e6;
/// The blocks of a recording that may be read ahead.
const READ_AHEAD_BLOCKS: usize = 16;
/// The timeout of each wait at either end of the queue.
const PATIENCE: Duration = Duration::from_millis(100);

/// The stage that reads a radio's samples into a queue for the receiver.
pub struct CaptureStage {
    source: Box<dyn SampleSource>,
    captures: queue::Sender<Capture>,
    pub heartbeat: Arc<Heartbeat>,
}

/// The receiver's end of the queue. It ends even if the capturing thread is stuck in a driver.
pub struct Captured {
    captures: queue::Receiver<Capture>,
    controls: Arc<Controls>,
}

impl CaptureStage {
    pub fn new(
        source: Box<dyn SampleSource>,
        users: usize,
        sample_rate_hz: f64,
        controls: Arc<Controls>,
    ) -> (Self, Captured) {
        let seconds = (BACKLOG_SAMPLES / sample_rate_hz).clamp(BACKLOG_SECONDS.start, BACKLOG_SECONDS.end);
        let (sender, captures) =
            queue::bounded_with((seconds / BLOCK_SECONDS) as usize * users, || source.spare_capture());
        (Self { source, captures: sender, heartbeat: Arc::default() }, Captured { captures, controls })
    }

    pub fn for_recording(source: Box<dyn SampleSource>, controls: Arc<Controls>) -> (Self, Captured) {
        let (sender, captures) = queue::bounded(READ_AHEAD_BLOCKS);
        (Self { source, captures: sender, heartbeat: Arc::default() }, Captured { captures, controls })
    }

    pub fn run(mut self, context: &mut Context) -> Result<()> {
        let mut timer = StatusTimer::new(context.sample_rate_hz);
        let mut capture = Capture::default();
        while self.source.receive(&mut capture)? == Flow::Open {
            if timer.is_due(capture.block.end_sample()) {
                context.note_cpu_time();
            }
            loop {
                self.heartbeat.beat();
                match self.captures.send_within(&mut capture, PATIENCE) {
                    Ok(true) => break,
                    Ok(false) => {}
                    Err(queue::Closed) => return Ok(()),
                }
            }
        }
        Ok(())
    }
}

impl Captured {
    fn receive_within(&mut self, capture: &mut Capture, timeout: Duration) -> Flow {
        match self.captures.receive_within(capture, timeout) {
            Ok(true) => Flow::Open,
            Ok(false) if !self.controls.is_abandoned() => {
                capture.block.cut_at(0);
                Flow::Open
            }
            _ => Flow::Ended,
        }
    }
}

impl SampleSource for Captured {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        Ok(self.receive_within(capture, PATIENCE))
    }
}

/// The queues of users that are on radios of their own, each with those users. It ends when all of them have.
pub struct CapturedUsers {
    pub queues: VecDeque<(Range<usize>, Captured)>,
}

impl SampleSource for CapturedUsers {
    /// Takes from the queues in turn, and waits only once it has found all of them empty.
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        let mut tries = self.queues.len();
        while let Some((users, mut queue)) = self.queues.pop_front() {
            let timeout = match tries {
                _ if self.queues.is_empty() => PATIENCE,
                0 => Duration::from_secs_f64(BLOCK_SECONDS),
                _ => Duration::ZERO,
            };
            if queue.receive_within(capture, timeout) == Flow::Ended {
                continue;
            }
            capture.user = users.start + if capture.block.is_empty() { 0 } else { capture.user };
            self.queues.push_back((users, queue));
            if !capture.block.is_empty() || !timeout.is_zero() {
                return Ok(Flow::Open);
            }
            tries -= 1;
        }
        Ok(Flow::Ended)
    }
}
