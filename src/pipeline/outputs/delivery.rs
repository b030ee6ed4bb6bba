//! The receiving end of a selective-repeat ARQ transfer, which delivers the data and acknowledges it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::observer::Observer;
use crate::csi::Report;
use crate::dsp::block::Block;
use crate::error::Result;
use crate::frame::counts::Sent;
use crate::pipeline::context::Shared;
use crate::rx::Frame;
use crate::transfer::Reassembler;

/// After the last chunk, a receive-only run keeps acknowledging until the transmitter has been silent for this long, or
/// for at most `LONGEST_PARTING_SECONDS`.
const PARTING_SILENCE_SECONDS: f64 = 0.5;
const LONGEST_PARTING_SECONDS: f64 = 5.0;
/// An observer that reassembles the data in the frames, and adds acknowledgements to the reports.
pub struct Delivery {
    reassembler: Reassembler,
    shared: Arc<Shared>,
    sample_rate_hz: f64,
    /// The silence after which an incomplete transfer is abandoned. It is set only in a receive-only run, which this
    /// observer ends, either then or once the data is complete.
    give_up_seconds: Option<f64>,
    /// The times, in samples, of the present, of the last frame, and of the last frame at which data was missing.
    now: u64,
    heard_at: u64,
    incomplete_at: u64,
}

impl Delivery {
    pub fn new(
        reassembler: Reassembler,
        shared: Arc<Shared>,
        sample_rate_hz: f64,
        give_up_seconds: Option<f64>,
    ) -> Self {
        Self { reassembler, shared, sample_rate_hz, give_up_seconds, now: 0, heard_at: 0, incomplete_at: 0 }
    }
}

impl Observer for Delivery {
    fn on_block(&mut self, _: usize, block: &Block) -> Result<()> {
        self.now = block.end_sample();
        let Some(give_up_seconds) = self.give_up_seconds else { return Ok(()) };
        let since = |time: u64| (self.now - time) as f64 / self.sample_rate_hz;
        let is_over = match self.reassembler.is_complete() {
            true => {
                since(self.heard_at) > PARTING_SILENCE_SECONDS || since(self.incomplete_at) > LONGEST_PARTING_SECONDS
            }
            false => self.reassembler.has_begun() && since(self.heard_at) > give_up_seconds,
        };
        if is_over {
            self.shared.controls.stop();
        }
        Ok(())
    }

    fn takes_late_frames(&self) -> bool {
        true
    }

    fn on_frame(&mut self, _: usize, frame: &Frame, report: &mut Report) -> Result<()> {
        self.heard_at = self.now;
        if !self.reassembler.is_complete() {
            self.incomplete_at = self.now;
        }
        self.reassembler.take(frame.data())?;
        report.acknowledgement = self.reassembler.acknowledgement();
        self.shared.delivered_bytes.store(self.reassembler.delivered_bytes(), Ordering::Relaxed);
        Ok(())
    }

    fn finish(&mut self, _: Option<Sent>) -> Result<()> {
        self.reassembler.finish()
    }
}
