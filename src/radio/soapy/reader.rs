//! Starts a receive stream, reads timestamped samples from it, and restarts it when it stops.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use soapysdr::{ErrorCode, RxStream};

use super::chain::Chain;
use super::control::{Control, STALL, failed, words_of};
use super::family::Family;
use super::writer::WRITE_AHEAD_SECONDS;
use crate::dsp::mixer::Shifter;
use crate::error::Result;
use crate::radio::progress::Progress;
use crate::radio::telemetry::Telemetry;
use crate::radio::timeline::Timeline;

/// The delay before a timed stream start. A USRP starts several channels together only at a stated future time.
const START_DELAY_NS: i64 = 100_000_000;
/// The most consecutive attempts to start the stream, each with a longer delay.
const START_ATTEMPTS: i64 = 4;
/// The timeout of the first read. It exceeds the start delay, since a bladeRF forgets its start time if that read times
/// out.
const FIRST_TIMEOUT_US: i64 = 500_000;
const TIMEOUT_US: i64 = 100_000;
/// Without timestamps, this many timeouts in a row show that samples were lost: no radio holds so many.
const TIMEOUTS_OF_A_LOSS: u32 = 3;
/// libbladeRF gives up its transfers after a second, and they may be older than the last read.
const BLADERF_FATAL_PAUSE: Duration = Duration::from_millis(900);
/// The settling time of a new gain, and the longest driver backlog assumed when the radio's clock cannot be read.
const SETTLING_SECONDS: f64 = 0.002;
const BACKLOG_SECONDS: f64 = 0.015;

/// A receive stream with its sample buffers and its timeline.
pub struct Reader {
    /// The stream, which is `None` only while it is being reopened.
    stream: Option<RxStream<Complex32>>,
    chain: Chain,
    control: Control,
    progress: Arc<Progress>,
    telemetry: Arc<Telemetry>,
    rate_hz: f64,
    timeline: Timeline,
    shifter: Option<Shifter>,
    /// The samples of the last read, one buffer for each channel.
    pub buffers: Vec<Vec<Complex32>>,
    overflowed: bool,
    /// Whether a bladeRF has reported an overflow that the next timestamp has yet to confirm.
    is_overflow_in_doubt: bool,
    /// The start of the last read, and the reads that have timed out since.
    last_start: u64,
    timeouts: u32,
    /// The number of start attempts since samples last arrived, and the time of the last attempt or arrival.
    starts: i64,
    alive_at: Option<Instant>,
}

impl Reader {
    /// Creates a reader whose buffers hold at least `least_samples`.
    pub fn new(
        stream: RxStream<Complex32>,
        chain: Chain,
        control: Control,
        least_samples: usize,
        rate_hz: f64,
        progress: Arc<Progress>,
        telemetry: Arc<Telemetry>,
    ) -> Result<Self> {
        // A read takes a whole packet, since the remainder after a shorter read would have no timestamp of its own.
        let read_samples = stream.mtu().map_err(failed("read the stream's MTU"))?.min(1 << 20).max(least_samples);
        Ok(Self {
            stream: Some(stream),
            timeline: Timeline::new(rate_hz),
            shifter: Shifter::new(chain.tuning.host_offset_hz / rate_hz),
            buffers: vec![vec![Complex32::ZERO; read_samples]; chain.channels.len()],
            overflowed: false,
            is_overflow_in_doubt: false,
            last_start: 0,
            timeouts: 0,
            starts: 0,
            alive_at: None,
            chain,
            control,
            progress,
            telemetry,
            rate_hz,
        })
    }

    pub fn gain_db(&self) -> f64 {
        self.chain.gain.map_or(0.0, |gain| gain.decibels)
    }

    /// Sets the gain, and returns the first sample that is sure to have it. With a switch, the write waits behind the
    /// timed commands, and so would a read of the radio's clock.
    pub fn set_gain(&mut self, gain_db: f64, has_switch: bool) -> Result<u64> {
        let started = Instant::now();
        self.chain.gain.iter_mut().for_each(|gain| gain.decibels = gain_db);
        self.control.with_device(|device| self.chain.apply_gain(device))?;
        self.telemetry.state_mut().rx_gain_db = Some(gain_db);
        let received_seconds = self.progress.received() as f64 / self.rate_hz;
        let by_clock = self.timeline.origin_ns().filter(|_| !has_switch).and_then(|origin_ns| {
            Some(self.control.time_ns()?.saturating_sub(origin_ns) as f64 * 1e-9 - received_seconds)
        });
        let backlog_seconds =
            by_clock.filter(|seconds| seconds.abs() < 1.0).unwrap_or(BACKLOG_SECONDS + started.elapsed().as_secs_f64());
        let lead_seconds = self.telemetry.tx_lead_microseconds.load(Relaxed) as f64 * 1e-6;
        let queued_seconds = if has_switch { lead_seconds + WRITE_AHEAD_SECONDS } else { 0.0 };
        let seconds = received_seconds + backlog_seconds.max(0.0) + queued_seconds + SETTLING_SECONDS;
        Ok((seconds * self.rate_hz) as u64 + self.buffers[0].len() as u64)
    }

    fn start(&mut self) -> Result<()> {
        let Some(stream) = &mut self.stream else { return Ok(()) };
        if stream.active() {
            self.control.with_device(|_| stream.deactivate(None).map_err(failed("restart the receiver")))?;
        }
        self.starts += 1;
        self.alive_at = Some(Instant::now());
        let soonest_ns = self.control.time_ns().map(|now| now.saturating_add(self.starts * START_DELAY_NS));
        let at_ns = soonest_ns.map(|time_ns| on_sample_grid(time_ns, self.rate_hz));
        self.control.check_present()?;
        let timed = at_ns.is_some_and(|at_ns| stream.activate(Some(at_ns)).is_ok());
        if timed { Ok(()) } else { stream.activate(None).map_err(failed("start receiving")) }
    }

    fn reopen(&mut self) -> Result<()> {
        self.control.with_device(|device| {
            self.stream = None;
            self.stream = Some(self.chain.open_rx(device)?);
            self.chain.apply_gain(device)
        })?;
        self.note_loss();
        self.start()
    }

    fn note_loss(&mut self) {
        let is_first_report = self.progress.received() > 0 && !std::mem::replace(&mut self.overflowed, true);
        self.telemetry.overflows.fetch_add(is_first_report.into(), Relaxed);
    }

    /// Reads once. Returns the start sample and the number of samples, or `None` if none arrived.
    pub fn read(&mut self) -> Result<Option<(u64, usize)>> {
        self.control.contain_aborts();
        self.control.check_present()?;
        if self.progress.take_reopen() {
            self.reopen()?;
        } else if self.alive_at.is_none() {
            self.start()?;
        }
        let Some(stream) = &mut self.stream else { return Ok(None) };
        let mut parts: smallvec::SmallVec<[_; 8]> = self.buffers.iter_mut().map(Vec::as_mut_slice).collect();
        let result = stream.read(&mut parts, if self.starts > 0 { FIRST_TIMEOUT_US } else { TIMEOUT_US });
        let time_ns = stream.time_ns();
        drop(parts);
        match result {
            Ok(count @ 1..) => Ok(Some(self.place(time_ns, count.min(self.buffers[0].len())))),
            other => self.recover(other.err()).map(|()| None),
        }
    }

    fn place(&mut self, time_ns: i64, count: usize) -> (u64, usize) {
        let was_counted = std::mem::take(&mut self.overflowed);
        let was_in_doubt = std::mem::take(&mut self.is_overflow_in_doubt);
        let has_begun = self.progress.received() > 0;
        let placed = self.timeline.place(time_ns, count, was_counted || (was_in_doubt && has_begun));
        // A bladeRF flags a late burst in its received samples, and its driver reports that as an overflow.
        // An old libbladeRF also reports one after its first read, whose time it miscounts.
        if was_in_doubt && !was_counted && self.last_start > 0 {
            if placed.start_sample == self.progress.received() {
                self.progress.note_late_burst(self.last_start);
            } else {
                self.telemetry.overflows.fetch_add(1, Relaxed);
            }
        }
        self.last_start = placed.start_sample;
        self.telemetry.silent_gaps.fetch_add(placed.silent_gap.into(), Relaxed);
        self.telemetry.overflows.fetch_add(placed.silent_gap.into(), Relaxed);
        self.telemetry.untimed.store(self.timeline.is_untimed(), Relaxed);
        self.progress.set_received(placed.start_sample + count as u64, self.timeline.origin_ns());
        let was_paused = self.starts == 0 && self.alive_at.is_some_and(|at| at.elapsed() > BLADERF_FATAL_PAUSE);
        if was_paused && self.timeouts > 0 && self.control.family() == Family::BladeRf {
            self.progress.note_long_pause();
        }
        self.starts = 0;
        self.timeouts = 0;
        self.alive_at = Some(Instant::now());
        if let Some(shifter) = &self.shifter {
            self.buffers.iter_mut().for_each(|buffer| shifter.apply(placed.start_sample, &mut buffer[..count]));
        }
        (placed.start_sample, count)
    }

    fn recover(&mut self, cause: Option<soapysdr::Error>) -> Result<()> {
        cause.iter().try_for_each(|cause| self.control.check_after(cause))?;
        let is_bladerf = self.control.family() == Family::BladeRf;
        match cause.as_ref().map(|cause| cause.code) {
            Some(ErrorCode::Overflow) if is_bladerf => self.is_overflow_in_doubt = true,
            Some(ErrorCode::Timeout) => {
                self.timeouts += 1;
                if self.timeouts >= TIMEOUTS_OF_A_LOSS && self.timeline.is_untimed() {
                    self.note_loss();
                }
            }
            Some(ErrorCode::Overflow | ErrorCode::Corruption) => self.note_loss(),
            // A late start gives one of these errors, and then the stream stays silent. A B210 that restarts itself
            // after an overflow can be late in the same way.
            Some(ErrorCode::TimeError | ErrorCode::StreamError) if self.starts < START_ATTEMPTS => {
                self.note_loss();
                return self.start();
            }
            _ => {}
        }
        // A driver that fails at once must not make a real-time thread spin.
        std::thread::sleep(Duration::from_micros(200));
        if self.alive_at.is_none_or(|at| at.elapsed() < STALL) {
            return Ok(());
        }
        let cause = cause.filter(|cause| cause.code != ErrorCode::Timeout);
        let why = cause.map_or(String::new(), |cause| format!(" ({})", words_of(cause)));
        Err(self.control.lost(&format!("it has delivered no samples for {} s{why}", STALL.as_secs())))
    }
}

/// Rounds a time to a whole number of samples after a second, so that radios on one clock sample at the same instants.
fn on_sample_grid(time_ns: i64, rate_hz: f64) -> i64 {
    let within_second = time_ns.rem_euclid(1_000_000_000);
    let samples = (within_second as f64 * 1e-9 * rate_hz).round();
    time_ns.saturating_sub(within_second).saturating_add((samples * 1e9 / rate_hz).round() as i64)
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.progress.set_ended();
        self.control.close(self.stream.take());
    }
}
