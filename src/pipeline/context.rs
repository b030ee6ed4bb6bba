//! What a stage's thread shares with the rest of its run.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crossbeam_channel::Sender;

use crate::diagnosis::Motion;
use crate::error::Error;
use crate::radio::{Controls, Telemetry};
use crate::status::{Finding, Status};
use crate::tx::TransmitCounts;

/// A status update from one stage.
pub(crate) struct Update {
    pub transmit: Option<TransmitCounts>,
    /// The receive-side status, if this stage has one.
    pub status: Option<Box<Status>>,
    /// The motion of the channel behind that status.
    pub motion: Motion,
}

/// The state that all the threads of a run share.
#[derive(Default)]
pub(crate) struct Shared {
    pub controls: Arc<Controls>,
    pub telemetry: Arc<Telemetry>,
    pub frames_sent: AtomicU64,
    pub delivered_bytes: AtomicU64,
    /// The first failure of a radio that only some of the users needed.
    pub user_failure: Mutex<Option<Error>>,
    /// The findings of the last status that the run's caller took.
    pub findings: Mutex<Vec<Finding>>,
    phase: AtomicU8,
}

/// What the transmitter sends. Only a point whose receivers are on other hosts has any phase but the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Payload,
    /// Sounding-only frames that announce the point, until every receiver has answered.
    Announcing,
    /// Sounding-only frames, from which the receivers learn how many payloads they have missed.
    Closing,
}

impl Shared {
    pub fn new(controls: Controls) -> Self {
        Self { controls: Arc::new(controls), ..Self::default() }
    }

    pub fn phase(&self) -> Phase {
        [Phase::Payload, Phase::Announcing, Phase::Closing][usize::from(self.phase.load(Ordering::Relaxed))]
    }

    pub fn set_phase(&self, phase: Phase) {
        self.phase.store(phase as u8, Ordering::Relaxed);
    }
}

/// One stage's handle on the rest of the run.
pub(crate) struct Context {
    pub shared: Arc<Shared>,
    pub sample_rate_hz: f64,
    pub updates: Sender<Update>,
    pub cpu_nanoseconds: Arc<AtomicU64>,
    pub last_update: Option<Update>,
}

impl Context {
    /// Sends a status update without blocking, so that a slow display cannot stall the radio.
    pub fn publish(&self, update: Update) {
        self.note_cpu_time();
        let _ = self.updates.try_send(update);
    }

    /// Stores the stage's final update, which is never dropped.
    pub fn conclude(&mut self, update: Update) {
        self.last_update = Some(update);
    }

    pub fn note_cpu_time(&self) {
        let time = cpu_time::ThreadTime::try_now().map_or(0, |time| time.as_duration().as_nanos());
        self.cpu_nanoseconds.store(time as u64, Ordering::Relaxed);
    }
}

/// The transmitter's parameters for counting lost frames. They are known if it is in the same run, or was when a
/// recording was made.
#[derive(Clone, Copy)]
pub struct KnownTransmitter {
    /// The number of bits that a lost frame counts for.
    pub frame_bits: u64,
    /// The most frames that can be sent and not yet decoded.
    pub frames_in_flight: u64,
}
