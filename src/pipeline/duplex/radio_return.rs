//! Sends a node's return frames through its radio, on a thread of their own.
//!
//! A driver's call can block, hang or abort. The receiving thread holds the run's results, so it must never make one.

use std::sync::Arc;
use std::time::Duration;

use super::responder::ReturnPath;
use crate::dsp::block::Block;
use crate::error::Result;
use crate::pipeline::context::Context;
use crate::radio::{Heartbeat, ReturnSchedule, SampleSink};
use crate::support::queue;

/// The bursts that may wait for the radio. That covers the longest lead with the shortest cycles at usual rates.
const WAITING_BURSTS: usize = 64;
/// The longest wait for a burst, which keeps the heartbeat going.
const PATIENCE: Duration = Duration::from_millis(100);

/// The receiving thread's end of the way to the radio.
pub struct RadioReturn {
    earliest: Box<dyn Fn() -> u64 + Send>,
    bursts: queue::Sender<Block>,
    spare: Block,
}

/// The stage that writes the bursts to the radio.
pub struct ReturnStage {
    sink: Box<dyn SampleSink>,
    bursts: queue::Receiver<Block>,
    pub heartbeat: Arc<Heartbeat>,
}

impl RadioReturn {
    pub fn new(
        sink: Box<dyn SampleSink>,
        ReturnSchedule { earliest, heartbeat }: ReturnSchedule,
    ) -> (Self, ReturnStage) {
        let (sender, bursts) = queue::bounded(WAITING_BURSTS);
        (Self { earliest, bursts: sender, spare: Block::default() }, ReturnStage { sink, bursts, heartbeat })
    }
}

impl ReturnPath for RadioReturn {
    fn earliest(&mut self, _: usize) -> Result<u64> {
        Ok((self.earliest)())
    }

    /// Drops the burst if the radio is so far behind that the queue is full.
    fn send(&mut self, _: usize, burst: &Block) -> Result<()> {
        self.spare.set_to_part(burst, 0..burst.len());
        self.bursts.try_send(&mut self.spare);
        Ok(())
    }
}

impl ReturnStage {
    /// Sends bursts until the receiving thread has ended.
    pub fn run(mut self, context: &mut Context) -> Result<()> {
        let mut burst = Block::default();
        while let Ok(has_burst) = self.bursts.receive_within(&mut burst, PATIENCE) {
            self.heartbeat.beat();
            context.note_cpu_time();
            if has_burst {
                self.sink.send(&burst)?;
            }
        }
        self.sink.finish(false)
    }
}
