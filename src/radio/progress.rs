//! State shared by the transmitter and the receiver of one run. Times are in the receiver's sample count.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};

use crate::dsp::block::Block;

const NEVER: u64 = u64::MAX;
const UNKNOWN: i64 = i64::MIN;

/// The receiver's position in its stream, and its AGC handshake with the transmitter.
pub struct Progress {
    one_radio: bool,
    duration_samples: u64,
    received: AtomicU64,
    /// The sample at which the run begins, once the receive gain is set, and the sample at which reception ends.
    first: AtomicU64,
    end: AtomicU64,
    ended: AtomicBool,
    /// The radio's time at sample 0, while its timestamps are trusted.
    origin_ns: AtomicI64,
    /// Whether the AGC has settled, and the time by which the last payload will have been received. The transmitter
    /// sends no payload while the receive gain changes.
    gain_is_set: AtomicBool,
    payload_ends: AtomicU64,
    /// Whether the radios of a receiving array are in line. The transmitter sends no payload until they are.
    is_aligned: AtomicBool,
    has_transmitter: bool,
    must_reopen: AtomicBool,
    /// Whether the receiver has seen the bus pause for so long that the transmit stream cannot have survived.
    has_paused: AtomicBool,
    /// The start of the last read that told of a late burst, until the transmitter takes it.
    late_at: AtomicU64,
    /// On a half-duplex node, the times of its own bursts that the receiver has not yet passed.
    bursts: Option<Mutex<VecDeque<Range<u64>>>>,
    /// Whether the payloads that a half-duplex node receives come from this run, and so can be held back.
    hears_own_run: bool,
}

impl Progress {
    pub fn new(one_radio: bool, has_transmitter: bool, duration_samples: Option<u64>) -> Self {
        Self {
            one_radio,
            duration_samples: duration_samples.unwrap_or(NEVER),
            received: AtomicU64::new(0),
            first: AtomicU64::new(NEVER),
            end: AtomicU64::new(NEVER),
            ended: AtomicBool::new(false),
            origin_ns: AtomicI64::new(UNKNOWN),
            gain_is_set: AtomicBool::new(false),
            payload_ends: AtomicU64::new(NEVER),
            is_aligned: AtomicBool::new(true),
            has_transmitter,
            must_reopen: AtomicBool::new(false),
            has_paused: AtomicBool::new(false),
            late_at: AtomicU64::new(NEVER),
            bursts: None,
            hears_own_run: false,
        }
    }

    /// The state of a half-duplex node. If `is_led`, the run's forward transmitter says when reception ends.
    pub fn half_duplex(is_led: bool, leads: bool, duration_samples: Option<u64>) -> Self {
        Self {
            bursts: Some(Mutex::default()),
            hears_own_run: is_led && !leads,
            ..Self::new(true, is_led, duration_samples.filter(|_| !is_led))
        }
    }

    pub fn note_burst(&self, times: Range<u64>) {
        if let Some(mut bursts) = self.bursts.as_ref().and_then(|bursts| bursts.lock().ok()) {
            bursts.push_back(times);
        }
    }

    /// Zeroes what a node received during its own bursts. It is leakage, which would mislead the AGC.
    pub fn blank_bursts(&self, block: &mut Block) {
        if let Some(mut bursts) = self.bursts.as_ref().and_then(|bursts| bursts.lock().ok()) {
            bursts.retain(|burst| burst.end > block.start_sample);
            bursts.iter().for_each(|burst| block.blank(burst.clone()));
        }
    }

    pub fn is_on_one_radio(&self) -> bool {
        self.one_radio
    }

    pub fn has_transmitter(&self) -> bool {
        self.has_transmitter
    }

    pub fn received(&self) -> u64 {
        self.received.load(SeqCst)
    }

    /// Returns the time since the run began, or since the stream started if the run has not begun.
    pub fn elapsed(&self) -> u64 {
        self.received().saturating_sub(self.first().unwrap_or(0))
    }

    pub fn set_received(&self, sample: u64, origin_ns: Option<i64>) {
        self.origin_ns.store(origin_ns.unwrap_or(UNKNOWN), SeqCst);
        self.received.store(sample, SeqCst);
    }

    /// Notes how far one radio of an array has come.
    pub fn advance_to(&self, sample: u64) {
        self.received.fetch_max(sample, SeqCst);
    }

    pub fn set_origin_ns(&self, origin_ns: i64) {
        self.origin_ns.store(origin_ns, SeqCst);
    }

    pub fn set_aligned(&self, is_aligned: bool) {
        self.is_aligned.store(is_aligned, SeqCst);
    }

    /// Returns the receiving radio's time at sample 0, while its timestamps are trusted.
    pub fn receiver_origin_ns(&self) -> Option<i64> {
        Some(self.origin_ns.load(SeqCst)).filter(|&origin| origin != UNKNOWN)
    }

    /// Returns the transmitting radio's time at sample 0, if one radio both transmits and receives.
    pub fn origin_ns(&self) -> Option<i64> {
        self.receiver_origin_ns().filter(|_| self.one_radio)
    }

    /// Returns the sample at which the run began, or `None` if it has not begun.
    pub fn first(&self) -> Option<u64> {
        Some(self.first.load(SeqCst)).filter(|&first| first != NEVER)
    }

    pub fn end(&self) -> u64 {
        self.end.load(SeqCst)
    }

    pub fn end_by(&self, sample: u64) {
        self.end.fetch_min(sample, SeqCst);
    }

    pub fn has_ended(&self) -> bool {
        self.ended.load(SeqCst)
    }

    pub fn set_ended(&self) {
        self.ended.store(true, SeqCst);
    }

    /// Marks the receive gain as settled, so that payloads may be sent. The first call begins the run at `sample`.
    pub fn settle_gain(&self, sample: u64) {
        if self.first().is_none() {
            self.first.store(sample, SeqCst);
            self.end_by(sample.saturating_add(self.duration_samples));
        }
        self.gain_is_set.store(true, SeqCst);
    }

    /// Asks the transmitter to hold its payloads back.
    pub fn unsettle_gain(&self) {
        self.payload_ends.store(NEVER, SeqCst);
        self.gain_is_set.store(false, SeqCst);
    }

    pub fn is_gain_set(&self) -> bool {
        self.gain_is_set.load(SeqCst)
    }

    /// Whether the next frame, which will be received from `sample` on, must be sent without a payload.
    pub fn holds_payload(&self, sample: u64) -> bool {
        let holds = !self.is_gain_set();
        if holds {
            self.payload_ends.fetch_min(sample, SeqCst);
        }
        holds || !self.is_aligned.load(SeqCst)
    }

    /// Whether the receive gain may change at `sample`: any transmitter in this run is sending only sounding frames.
    pub fn gain_may_move(&self, sample: u64) -> bool {
        let hears_payloads = if self.bursts.is_some() { self.hears_own_run } else { self.has_transmitter };
        !hears_payloads || sample >= self.payload_ends.load(SeqCst)
    }

    /// Tells this radio's transmitter that the read which began at `sample` was flagged for a late burst.
    pub fn note_late_burst(&self, sample: u64) {
        self.late_at.store(sample, SeqCst);
    }

    pub fn take_late_burst(&self) -> Option<u64> {
        Some(self.late_at.swap(NEVER, SeqCst)).filter(|&sample| self.one_radio && sample != NEVER)
    }

    /// Asks for the receive stream to be reopened, if it shares a radio with a transmit stream whose closing stopped
    /// it.
    pub fn request_reopen(&self) {
        self.must_reopen.store(self.one_radio, SeqCst);
    }

    pub fn note_long_pause(&self) {
        self.has_paused.store(self.one_radio, SeqCst);
    }

    pub fn take_long_pause(&self) -> bool {
        self.has_paused.swap(false, SeqCst)
    }

    pub fn take_reopen(&self) -> bool {
        self.must_reopen.swap(false, SeqCst)
    }
}
