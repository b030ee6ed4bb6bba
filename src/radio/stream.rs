//! The traits of the two halves of a radio.

use crate::dsp::block::Block;
use crate::dsp::level::Meter;
use crate::error::Result;

use crate::support::queue;

/// Reads from a radio are joined into blocks of about this much air time.
pub const BLOCK_SECONDS: f64 = 1e-3;

/// Whether a stream is still open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Open,
    Ended,
}

/// Received samples on their way to one user's receiver.
#[derive(Default)]
pub struct Capture {
    pub user: usize,
    pub block: Block,
    /// Whether all the samples that result from one transmitted block have been delivered. The simulator sets it.
    pub caught_up: bool,
    /// The change in receive gain since the run began.
    pub gain_change_db: f64,
    /// The levels of the samples so far, if the source has measured them before resampling.
    pub meters: Vec<Meter>,
}

/// A sink's constraints on the next frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Turn {
    /// The earliest start of the frame. It is later than the end of the last frame if the stream broke.
    pub start_sample: u64,
    /// Whether the frame must carry only sounding, because the receiver in the same run is not ready for a payload.
    pub sounding_only: bool,
}

/// The transmitting half of a radio.
pub trait SampleSink: Send {
    /// Waits until the next frame must be generated, so that the frame uses the newest CSI report.
    fn await_turn(&mut self) -> Result<Turn> {
        Ok(Turn::default())
    }

    /// Returns the time in the run by which the next sample will have been received. `sample` is its time in the
    /// transmitter's own count.
    fn heard_at(&self, sample: u64) -> u64 {
        sample
    }

    /// Sends a burst at its start time, or at once if that has passed. It blocks until the sink has room.
    fn send(&mut self, block: &Block) -> Result<Flow>;

    /// Returns once what was sent has left the antennas.
    ///
    /// A receiver in the same run then stops too, unless it is to continue for its full duration.
    fn finish(&mut self, _receiver_goes_on: bool) -> Result<()> {
        Ok(())
    }
}

/// The receiving half of a radio.
pub trait SampleSource: Send {
    /// Waits a short while for samples. The block is empty if none came.
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow>;

    /// Creates storage for one block. A source that cannot wait has it in memory before the stream starts.
    fn spare_capture(&self) -> Capture {
        Capture::default()
    }
}

/// A queue is a source of the samples that another thread captured.
impl SampleSource for queue::Receiver<Capture> {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        Ok(queue::Receiver::receive(self, capture).map_or(Flow::Ended, |()| Flow::Open))
    }
}
