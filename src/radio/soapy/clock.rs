//! Estimates the time at the transmit antenna, in ticks of the sample clock, from the best source that is running.
//!
//! The radio's hardware clock is preferred. The first fallback is the count of received samples, and the second is the
//! host's clock. The tick count stays continuous when the source changes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::control::Control;
use crate::radio::progress::Progress;

/// A time source that does not advance for this long counts as stopped.
const STUCK: Duration = Duration::from_millis(250);
/// The time allowed for the radio's clock to advance at start-up, and the polling interval if it does not.
const TRIAL: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_millis(50);
/// The time for which a clock reading is cached, since a read may cost a round trip to the radio.
const FRESH: Duration = Duration::from_micros(400);
/// The speed-up of a fallback clock. It exceeds any crystal error, so drift fills the driver's buffers and never
/// starves them.
const HURRY: f64 = 1.0001;
/// The largest plausible steps of the radio's clock: backwards, and forwards relative to the host's clock. A larger
/// step means that the clock was set.
const LONGEST_STEP_BACK_SECONDS: f64 = 0.05;
const LONGEST_STEP_AHEAD_SECONDS: f64 = 5.0;

/// A counter that is watched in case it never starts, or stops.
struct Counter {
    value: i64,
    moved_at: Option<Instant>,
}

impl Counter {
    /// Takes a new reading. Returns the step since the last one, or `None` if the counter is stuck.
    fn step_to(&mut self, value: i64) -> Option<i64> {
        let step = value.saturating_sub(std::mem::replace(&mut self.value, value));
        if step != 0 {
            self.moved_at = Some(Instant::now());
        }
        self.moved_at.is_some_and(|at| at.elapsed() < STUCK).then_some(step)
    }
}

/// The transmitter's estimate of the current tick, and the mapping between ticks and the radio's time.
pub struct Clock {
    control: Control,
    rate_hz: f64,
    radio: Option<Counter>,
    received: Option<(Arc<Progress>, Counter)>,
    /// A radio time and its tick, while the radio's clock is trusted. The time is a whole second, so that ticks line up
    /// with the radio's own samples.
    anchor: Option<(i64, i64)>,
    has_new_anchor: bool,
    ticks: f64,
    read_at: Instant,
    asked_at: Instant,
    /// The radio's clock is not read before this tick, since the read would wait behind timed commands.
    quiet_until: i64,
    source: Source,
}

/// The source of the latest clock reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Radio,
    /// The timestamps of the samples that the same radio receives. They lag by up to a packet.
    Timestamps,
    /// The count of received samples, which advances a packet at a time and may be slightly ahead.
    Received,
    Host,
}

impl Clock {
    pub fn new(control: Control, rate_hz: f64, progress: Option<Arc<Progress>>) -> Self {
        Self {
            control,
            rate_hz,
            radio: None,
            received: progress.map(|progress| (progress, Counter { value: 0, moved_at: None })),
            anchor: None,
            has_new_anchor: false,
            ticks: 0.0,
            read_at: Instant::now(),
            asked_at: Instant::now(),
            quiet_until: i64::MIN,
            source: Source::Host,
        }
    }

    /// Tests whether the radio's clock runs. A bladeRF's stops without metadata, and a LimeSDR's when not receiving.
    pub fn start(&mut self) {
        self.radio = self.control.time_ns().map(|value| Counter { value, moved_at: None });
        let started = Instant::now();
        while self.radio.is_some() && self.ask_radio().is_none() && started.elapsed() < TRIAL {
            std::thread::sleep(TRIAL / 40);
        }
        self.read();
        self.has_new_anchor = false;
    }

    /// Returns the current tick, to within a fraction of a millisecond.
    pub fn now(&mut self) -> i64 {
        if self.read_at.elapsed() < FRESH { self.last_reading() } else { self.read() }
    }

    pub fn read(&mut self) -> i64 {
        let wall = std::mem::replace(&mut self.read_at, Instant::now()).elapsed().as_secs_f64() * self.rate_hz;
        let running = self.received.as_mut().filter(|(progress, _)| !progress.has_ended());
        let received = running.and_then(|(progress, counter)| counter.step_to(progress.received() as i64));
        let stand_in = self.ticks + HURRY * received.map_or(wall, |samples| samples as f64);
        let is_quiet = self.anchor.is_some() && self.last_reading() <= self.quiet_until;
        let is_alive = self.radio.as_ref().is_some_and(|radio| radio.moved_at.is_some_and(|at| at.elapsed() < STUCK));
        let asks = !is_quiet && (self.anchor.is_some() || is_alive || self.asked_at.elapsed() > RETRY);
        let time_ns = asks.then(|| self.ask_radio()).flatten();
        let by_timestamps = self.received_until().filter(|_| is_quiet && received.is_some());
        (self.ticks, self.source) = match (time_ns, by_timestamps) {
            (Some(time_ns), _) => (self.anchored_tick(time_ns, stand_in, wall) as f64, Source::Radio),
            (None, Some(tick)) => (self.ticks.max(tick as f64), Source::Timestamps),
            (None, None) => (stand_in, if received.is_some() { Source::Received } else { Source::Host }),
        };
        self.anchor = self.anchor.filter(|_| is_quiet || time_ns.is_some());
        self.last_reading()
    }

    fn ask_radio(&mut self) -> Option<i64> {
        self.asked_at = Instant::now();
        let radio = self.radio.as_mut()?;
        let time_ns = self.control.time_ns().unwrap_or(radio.value);
        radio.step_to(time_ns).map(|_| time_ns)
    }

    /// Converts a time just read from the radio to a tick. If there is no anchor yet, or the radio's clock was set, the
    /// time is anchored at `expected`.
    fn anchored_tick(&mut self, time_ns: i64, expected: f64, wall_ticks: f64) -> i64 {
        let steps = -LONGEST_STEP_BACK_SECONDS * self.rate_hz..wall_ticks + LONGEST_STEP_AHEAD_SECONDS * self.rate_hz;
        if let Some(tick) = self.tick_at(time_ns).filter(|&tick| steps.contains(&(tick as f64 - self.ticks))) {
            return tick;
        }
        let within_second = time_ns.rem_euclid(1_000_000_000);
        let ticks_since = (within_second as f64 * 1e-9 * self.rate_hz).round() as i64;
        self.anchor = Some((time_ns.saturating_sub(within_second), expected as i64 - ticks_since));
        self.has_new_anchor = true;
        expected as i64
    }

    /// Returns the tick of the last sample that this radio has delivered.
    fn received_until(&self) -> Option<i64> {
        let (progress, _) = self.received.as_ref()?;
        Some(self.tick_at(progress.origin_ns()?)? + progress.received() as i64)
    }

    pub fn last_reading(&self) -> i64 {
        self.ticks as i64
    }

    pub fn source(&self) -> Source {
        self.source
    }

    /// Whether ticks map to the radio's time, so that samples can be timestamped.
    pub fn is_anchored(&self) -> bool {
        self.anchor.is_some()
    }

    /// Returns whether the radio's clock has started, or was set, since the last call.
    pub fn take_new_anchor(&mut self) -> bool {
        std::mem::take(&mut self.has_new_anchor)
    }

    /// Suspends reads of the radio's clock until `tick`, because timed commands are pending until then.
    pub fn keep_quiet_until(&mut self, tick: i64) {
        self.quiet_until = tick;
    }

    /// Returns how long a fallback clock has run without a reading of the radio's clock.
    pub fn drift_time(&self) -> Duration {
        let drifts = self.is_anchored() && matches!(self.source, Source::Received | Source::Host);
        if drifts { self.asked_at.elapsed() } else { Duration::ZERO }
    }

    /// Advances a fallback clock by ticks that its source is known to have missed.
    pub fn skip(&mut self, ticks: i64) {
        if !self.is_anchored() {
            self.ticks += ticks as f64;
        }
    }

    pub fn tick_at(&self, time_ns: i64) -> Option<i64> {
        let (anchor_ns, tick) = self.anchor?;
        // The clamp keeps sums of ticks from overflowing when a driver reports a nonsensical time.
        Some(tick + (time_ns.saturating_sub(anchor_ns) as f64 * 1e-9 * self.rate_hz).round().clamp(-1e18, 1e18) as i64)
    }

    pub fn time_ns(&self, tick: i64) -> Option<i64> {
        let (anchor_ns, anchor) = self.anchor?;
        Some(anchor_ns.saturating_add(((tick - anchor) as f64 * 1e9 / self.rate_hz).round() as i64))
    }
}
