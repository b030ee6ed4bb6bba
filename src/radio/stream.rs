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
    /// Whether a short frame without a payload is to be followed by a pause.
    pub paces_sounding: bool,
    /// The beacon that an array needs in place of the frame.
    pub beacon: Option<Beacon>,
    /// Soundings before this time went through radios that were out of step.
    pub csi_from_sample: u64,
}

/// A lone preamble, which goes out on each port in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Beacon {
    /// Whether it tells the receivers that a radio's fault cut the frames before it.
    pub tells_of_fault: bool,
}

/// What a receiver saw of the time of an array's radios. Times are in the transmitter's sample count.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only an array of radios reads it"))]
pub enum TimingReport {
    /// A beacon arrived. Its delay includes the difference between the two ends' clocks.
    Arrival { user: usize, sent_sample: u64, delay_samples: f64, cycles_per_sample: f64 },
    /// The frames up to this time look as they would after a radio had slipped.
    Disturbed { sent_sample: u64 },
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

    fn on_timing(&mut self, _report: TimingReport) {}

    /// The radio's own time at sample 0, if it has timestamps.
    #[cfg(feature = "soapy")]
    fn origin_ns(&self) -> Option<i64> {
        None
    }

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

/// Work that one radio of an array does on a thread of its own.
pub trait Worker: Send {
    /// Moves one block, or waits a short while for one.
    fn step(&mut self) -> Result<Flow>;
}

/// A preamble in one radio's samples.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only an array of radios reads it"))]
pub struct PreambleMark {
    pub frame_number: u64,
    /// A number that tells it from any other preamble with that frame number, until the numbers come round again.
    pub identity: u64,
    pub time_samples: f64,
    pub cycles_per_sample: f64,
}

impl PreambleMark {
    /// The modulus of the frame numbers.
    pub const FRAME_NUMBERS: u64 = 1 << 10;

    #[cfg(feature = "soapy")]
    pub fn is_same_preamble(&self, other: &Self) -> bool {
        self.frame_number == other.frame_number && self.identity == other.identity
    }
}

/// Takes each block of one radio, and adds the preambles that it completes to a list.
pub type PreambleFinder = Box<dyn FnMut(&Block, &mut Vec<PreambleMark>) + Send>;

/// A queue is a source of the samples that another thread captured.
impl SampleSource for queue::Receiver<Capture> {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        Ok(queue::Receiver::receive(self, capture).map_or(Flow::Ended, |()| Flow::Open))
    }
}
