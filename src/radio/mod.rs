//! One sample-clocked interface to every source and sink of samples.

pub mod hardware;
mod limits;
pub mod loopback;
mod profile;
pub mod recording;
#[cfg(feature = "soapy")]
mod soapy;
#[cfg(feature = "soapy")]
mod timeline;

pub use limits::{Needs, SwitchNeeds};
pub use profile::{Gpio, Limits, Profile, Side};

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use std::time::{Duration, Instant};

use crate::dsp::block::Block;
use crate::error::Result;
use crate::queue;

/// Reads from a radio are joined into blocks of about this much air time.
pub const BLOCK_SECONDS: f64 = 1e-3;

/// What the user can change during a run.
#[derive(Debug, Default)]
pub struct Controls {
    stop: AtomicBool,
    snr_db_bits: AtomicU64,
}

impl Controls {
    pub fn snr_db(&self) -> f64 {
        f64::from_bits(self.snr_db_bits.load(Ordering::Relaxed))
    }

    pub fn set_snr_db(&self, snr_db: f64) {
        self.snr_db_bits.store(snr_db.to_bits(), Ordering::Relaxed);
    }

    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// Holds samples back until a radio would have delivered them.
pub struct Pace {
    sample_rate_hz: f64,
    started: Instant,
}

impl Pace {
    /// A paced run notices a request to stop this soon.
    const LONGEST_NAP: Duration = Duration::from_millis(50);

    pub fn new(sample_rate_hz: f64) -> Self {
        Self { sample_rate_hz, started: Instant::now() }
    }

    fn wait_for(&self, samples: u64, controls: &Controls) {
        let due = self.started + Duration::from_secs_f64(samples as f64 / self.sample_rate_hz);
        while let (Some(wait), false) = (due.checked_duration_since(Instant::now()), controls.is_stopping()) {
            std::thread::sleep(wait.min(Self::LONGEST_NAP));
        }
    }
}

/// Whether a stream goes on.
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
    /// Set by the simulator when all that one transmitted block gave rise to has been delivered.
    pub caught_up: bool,
}

/// The transmitting half of a radio.
pub trait SampleSink: Send {
    /// Gets ready, and returns once a frame would be heard.
    fn start(&mut self) -> Result<()> {
        Ok(())
    }

    /// The run's time at which the transmitter's next sample, whose own time this is, will have been received.
    fn heard_at(&self, sample: u64) -> u64 {
        sample
    }

    /// Sends the next block, waiting for room.
    fn send(&mut self, block: &Block) -> Result<Flow>;

    /// Returns once what was sent has left the antennas.
    ///
    /// A receiver in the same run then stops too, unless it is to go on to the end of its time.
    fn finish(&mut self, _receiver_goes_on: bool) -> Result<()> {
        Ok(())
    }
}

/// The receiving half of a radio.
pub trait SampleSource: Send {
    /// Waits a short while for samples. The block is empty if none came.
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow>;
}

/// Samples that another thread captured.
impl SampleSource for queue::Receiver<Capture> {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        Ok(queue::Receiver::receive(self, capture).map_or(Flow::Ended, |()| Flow::Open))
    }
}

/// Troubles that a radio reported or showed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RadioEvents {
    /// Times that received samples were lost, whether the driver said so or only its timestamps did.
    pub overflows: u64,
    /// Times that the transmitter ran out of samples.
    pub underflows: u64,
    /// Bursts that reached the radio after their time.
    pub late_bursts: u64,
    /// Gaps in the received timestamps that the driver did not report. They are also counted as overflows.
    pub silent_gaps: u64,
    /// The received timestamps are missing or constant, so the link runs without them.
    pub untimed: bool,
}

/// [`RadioEvents`] as several threads count them.
#[derive(Debug, Default)]
pub struct EventCounters {
    pub overflows: AtomicU64,
    pub underflows: AtomicU64,
    pub late_bursts: AtomicU64,
    pub silent_gaps: AtomicU64,
    pub untimed: AtomicBool,
}

impl EventCounters {
    pub fn read(&self) -> RadioEvents {
        let [overflows, underflows, late_bursts, silent_gaps] =
            [&self.overflows, &self.underflows, &self.late_bursts, &self.silent_gaps]
                .map(|counter| counter.load(Ordering::Relaxed));
        RadioEvents { overflows, underflows, late_bursts, silent_gaps, untimed: self.untimed.load(Ordering::Relaxed) }
    }
}
