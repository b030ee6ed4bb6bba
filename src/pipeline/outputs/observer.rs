//! The trait for observers of a run's received samples and frames.

use crate::csi::Report;
use crate::dsp::block::Block;
use crate::error::Result;
use crate::frame::counts::Sent;
use crate::pipeline::hook::FrameHook;
use crate::rx::Frame;

/// An observer of a run's received samples and frames, called on the receiving thread.
pub trait Observer: Send {
    /// May blank the samples that a half-duplex node cannot hear, before anything else sees them.
    fn blank_own_transmission(&mut self, _user: usize, _block: &mut Block) {}

    /// Observes each block before the receiver processes it.
    fn on_block(&mut self, _user: usize, _block: &Block) -> Result<()> {
        Ok(())
    }

    /// Takes the change in receive gain since the run began. It is called before each block.
    fn on_gain_change(&mut self, _decibels: f64) {}

    /// Observes each frame, and may add to the report that is fed back.
    fn on_frame(&mut self, user: usize, frame: &Frame, report: &mut Report) -> Result<()>;

    /// Whether it takes a frame that was held back. It has then had that frame's estimates already, in their turn.
    fn takes_late_frames(&self) -> bool {
        false
    }

    /// Learns that all the samples of one simulated frame have been received.
    fn on_caught_up(&mut self) -> Result<()> {
        Ok(())
    }

    /// Finishes at the end of the run. `sent` is `None` unless the transmitter is local or a recording stores its
    /// counts.
    fn finish(&mut self, sent: Option<Sent>) -> Result<()>;
}

impl Observer for FrameHook {
    fn takes_late_frames(&self) -> bool {
        true
    }

    fn on_frame(&mut self, _: usize, frame: &Frame, _: &mut Report) -> Result<()> {
        self.lock()(frame);
        Ok(())
    }

    fn finish(&mut self, _: Option<Sent>) -> Result<()> {
        Ok(())
    }
}
