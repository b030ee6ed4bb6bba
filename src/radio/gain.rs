//! Carries out the AGC's decisions on a radio, between frames.
//!
//! A transmitter in the same run sends only sounding frames while the gain changes. Samples received meanwhile are
//! discarded, so that no frame is decoded across a gain change.

use std::sync::Arc;

use super::progress::Progress;
use crate::dsp::block::Block;
use crate::error::Result;
use crate::radio::agc::{Agc, Decision};

/// The state of the gain control loop.
enum Phase {
    Holding,
    /// Waiting for the last payload to be received, before this gain is set or the first search begins.
    Waiting(Option<f64>),
    /// Searching for a gain. Samples from this one on have the gain that was last set.
    Searching(u64),
}

/// The state machine that applies the AGC's gain changes and holds payloads back meanwhile.
pub struct GainControl {
    /// The AGC, or `None` if the gain is fixed.
    agc: Option<Agc>,
    phase: Phase,
    progress: Arc<Progress>,
}

impl GainControl {
    pub fn new(agc: Option<Agc>, progress: Arc<Progress>) -> Self {
        Self { agc, phase: Phase::Waiting(None), progress }
    }

    /// Runs the AGC on a block, and returns whether the block is to be delivered. `set` changes the gain, and returns
    /// the first sample that is sure to have it.
    pub fn admit(&mut self, block: &Block, mut set: impl FnMut(f64) -> Result<u64>) -> Result<bool> {
        let Some(agc) = &mut self.agc else {
            self.progress.settle_gain(block.start_sample);
            return Ok(true);
        };
        match self.phase {
            Phase::Holding => {
                if let Decision::Set(gain_db) = agc.observe(block) {
                    self.progress.unsettle_gain();
                    self.phase = Phase::Waiting(Some(gain_db));
                }
                return Ok(true);
            }
            Phase::Waiting(gain_db) if self.progress.gain_may_move(block.start_sample) => {
                self.phase = Phase::Searching(gain_db.map_or(Ok(block.end_sample()), set)?);
            }
            Phase::Waiting(_) => return Ok(self.progress.first().is_some()),
            Phase::Searching(from) if block.start_sample < from => {}
            Phase::Searching(_) => match agc.observe(block) {
                Decision::Pending => {}
                Decision::Set(gain_db) => self.phase = Phase::Searching(set(gain_db)?),
                Decision::Hold => {
                    self.progress.settle_gain(block.end_sample());
                    self.phase = Phase::Holding;
                }
            },
        }
        Ok(false)
    }
}
