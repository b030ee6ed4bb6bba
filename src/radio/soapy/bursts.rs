//! Sends each frame of a half-duplex node as a timed burst of its own, between which the radio listens.
//!
//! Times are in the node's count of received samples, whose timestamps tie them to the radio's clock. So the clock
//! itself is never read, and a return frame can be timed by the forward frame that it follows.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::control::{Control, STALL};
use super::device::TxSetup;
use super::writer::{Attempt, Writer};
use crate::dsp::block::Block;
use crate::error::{Error, Result};
use crate::radio::controls::Controls;
use crate::radio::lead::Lead;
use crate::radio::limits::DuplexNeeds;
use crate::radio::priority::Priority;
use crate::radio::progress::Progress;
use crate::radio::stream::{BLOCK_SECONDS, Flow, SampleSink, Turn};
use crate::radio::telemetry::Telemetry;

/// The time that samples need to reach the radio.
const TRANSPORT_SECONDS: f64 = 0.003;
/// The lead has half a cycle to spare, up to this. It ages the CSI little, and a missed cycle costs a whole one.
const MOST_SPARE_SECONDS: f64 = 0.008;
/// The zeros at each end of a burst, in which the amplifier settles and the filters empty. They fit the cycle's guards.
const PADDING_SAMPLES: usize = 64;
/// Reading the driver's status takes a millisecond, so it is done seldom.
const STATUS_INTERVAL: Duration = Duration::from_millis(100);
const NAP: Duration = Duration::from_micros(400);
/// The time in which the last frame reaches the other node's receiver.
const HEARING_SECONDS: f64 = 0.02;
/// The share of the first guard in which a node still ignores its receiver. Its own burst comes back up to 200 samples
/// late, and no other frame can arrive before the guard is over.
const DEAF_SHARE_OF_GUARD: f64 = 0.95;

/// The parameters of the run that a half-duplex radio's transmitter needs.
pub struct Setting {
    pub needs: DuplexNeeds,
    pub rate_hz: f64,
    /// The most samples that the radio's receiver delivers at once.
    pub read_samples: usize,
}

/// The transmitting half of a half-duplex radio.
pub struct BurstSink {
    writer: Writer,
    control: Control,
    needs: DuplexNeeds,
    /// The progress of this node's receiver, and then of any other that ends with this sink.
    nodes: Vec<Arc<Progress>>,
    controls: Arc<Controls>,
    telemetry: Arc<Telemetry>,
    priority: Priority,
    rate_hz: f64,
    lead: Lead,
    /// How far the radio's time may be ahead of the last sample received.
    lag_samples: u64,
    /// The lag and the lead together, for the thread that times return frames.
    notice_samples: Arc<AtomicU64>,
    /// The start of the next cycle, once the schedule has begun, and the end of the last burst.
    next_cycle: Option<u64>,
    sent_until: u64,
    in_burst: bool,
    status_read_at: Instant,
}

impl BurstSink {
    pub fn new(
        control: Control,
        TxSetup { stream, chain, lead_seconds, transmitting, .. }: TxSetup,
        Setting { needs, rate_hz, read_samples }: Setting,
        nodes: Vec<Arc<Progress>>,
        controls: Arc<Controls>,
        telemetry: Arc<Telemetry>,
    ) -> Result<Self> {
        let heartbeat = telemetry.transmit_heartbeat.clone();
        let receiver = Some(nodes[0].clone());
        let writer = Writer::new(stream, chain, control.clone(), receiver, rate_hz, heartbeat, transmitting)?;
        let lag_samples = (read_samples as u64).max((BLOCK_SECONDS * rate_hz) as u64);
        let spare_samples = (needs.period_samples / 2).min((MOST_SPARE_SECONDS * rate_hz) as u64);
        let automatic = Lead::automatic((TRANSPORT_SECONDS * rate_hz) as i64 + spare_samples as i64, rate_hz);
        let lead = lead_seconds.map_or(automatic, |seconds| Lead::fixed((seconds * rate_hz) as i64, rate_hz));
        let sink = Self {
            notice_samples: Arc::default(),
            lead,
            control,
            priority: Priority::new(telemetry.clone()),
            next_cycle: None,
            sent_until: 0,
            in_burst: false,
            status_read_at: Instant::now(),
            writer,
            needs,
            nodes,
            controls,
            telemetry,
            rate_hz,
            lag_samples,
        };
        sink.publish_lead();
        Ok(sink)
    }

    /// Returns a function that tells another thread the earliest time at which a burst can still be sent.
    pub fn earliest_time(&self) -> impl Fn() -> u64 + Send + use<> {
        let node = self.nodes[0].clone();
        let notice_samples = self.notice_samples.clone();
        move || node.elapsed() + notice_samples.load(Relaxed)
    }

    fn publish_lead(&self) {
        let lead_samples = self.lead.samples() as u64;
        self.notice_samples.store(self.lag_samples + lead_samples, Relaxed);
        self.telemetry.tx_lead_microseconds.store((lead_samples as f64 * 1e6 / self.rate_hz).ceil() as u64, Relaxed);
    }

    /// Whether a receiving node in this run is changing its gain, so that the frame at `start` may have no payload.
    fn holds_payload(&self, start: u64) -> bool {
        let Some(listener) = self.nodes.get(1) else { return false };
        let ahead_samples = start.saturating_sub(self.nodes[0].elapsed()) + self.lag_samples;
        listener.holds_payload(listener.received() + ahead_samples + (HEARING_SECONDS * self.rate_hz) as u64)
    }

    /// The latest that the radio's time can be.
    fn now(&self) -> u64 {
        self.nodes[0].elapsed() + self.lag_samples
    }

    /// Sleeps until `is_ready`. It returns false if a receiver has ended first, or the radio's samples have stopped.
    fn wait(&self, is_ready: impl Fn() -> bool) -> bool {
        let mut seen = (self.nodes[0].received(), Instant::now());
        while !is_ready() {
            seen = if seen.0 == self.nodes[0].received() { seen } else { (self.nodes[0].received(), Instant::now()) };
            if self.nodes.iter().any(|node| node.has_ended()) || seen.1.elapsed() > 2 * STALL {
                return false;
            }
            self.telemetry.transmit_heartbeat.beat();
            std::thread::sleep(NAP);
        }
        true
    }

    /// Waits until the next forward frame must be made. Cycles that a late host has missed stay empty.
    fn await_cycle(&mut self) -> u64 {
        let lead = self.lead.samples() as u64;
        let period = self.needs.period_samples;
        let is_stopping = || self.controls.is_stopping();
        // The other node needs frames to find its gain by, so it only has to be receiving.
        let is_ready = || self.nodes[0].first().is_some() && self.nodes.iter().all(|node| node.received() > 0);
        self.wait(|| is_ready() || is_stopping());
        let start = self.next_cycle.unwrap_or(self.now() + lead);
        self.wait(|| self.now() + lead >= start || is_stopping());
        let delay = (self.now() + lead).saturating_sub(start + self.lag_samples);
        self.lead.observe(delay as i64, self.now() as i64);
        let missed =
            (self.now() + (TRANSPORT_SECONDS / 2.0 * self.rate_hz) as u64).saturating_sub(start).div_ceil(period);
        self.telemetry.late_bursts.fetch_add(missed.min(1), Relaxed);
        *self.next_cycle.insert(start + missed * period)
    }

    fn read_status(&mut self) {
        let faults = self.writer.read_faults();
        self.status_read_at = Instant::now();
        self.telemetry.underflows.fetch_add(faults.underflow.into(), Relaxed);
        self.note_late(faults.late || self.nodes[0].take_late_burst().is_some());
    }

    fn note_late(&mut self, was_late: bool) {
        self.telemetry.late_bursts.fetch_add(was_late.into(), Relaxed);
        self.telemetry.frames_cut.fetch_add((was_late && self.needs.leads).into(), Relaxed);
        self.lead.observe(if was_late { self.lead.samples() } else { 0 }, self.now() as i64);
    }

    /// Writes the loaded samples at a time in the radio's count. Returns false if the rest of the burst is useless.
    fn write(&mut self, count: usize, sample: u64, is_last: bool) -> Result<bool> {
        let mut done = 0;
        while done < count {
            let origin_ns = self.nodes[0].origin_ns().filter(|_| self.writer.takes_stamps).ok_or_else(|| {
                Error::Radio(
                    "it has no timestamps, without which two nodes cannot take turns; use `csi` udp".to_owned(),
                )
            })?;
            let time_ns = origin_ns + ((sample + done as u64) as f64 * 1e9 / self.rate_hz).round() as i64;
            match self.writer.write(done..count, Some(time_ns), is_last)? {
                Attempt::Took(written) => {
                    done += written;
                    self.in_burst = true;
                }
                Attempt::Underflow => _ = self.telemetry.underflows.fetch_add(1, Relaxed),
                Attempt::StampRefused => {}
                Attempt::TooLate | Attempt::Reopened => return Ok(false),
            }
        }
        self.in_burst = !is_last;
        Ok(true)
    }

    fn write_burst(&mut self, block: &Block, start: u64) -> Result<bool> {
        self.writer.activate()?;
        self.writer.load_silence(PADDING_SAMPLES);
        let mut is_whole = self.write(PADDING_SAMPLES, start - PADDING_SAMPLES as u64, false)?;
        for from in (0..block.len()).step_by(self.writer.capacity()) {
            let end = block.len().min(from + self.writer.capacity());
            self.writer.load(block, from..end);
            is_whole = is_whole && self.write(end - from, start + from as u64, false)?;
        }
        self.writer.load_silence(PADDING_SAMPLES);
        Ok(is_whole && self.write(PADDING_SAMPLES, start + block.len() as u64, true)?)
    }
}

impl SampleSink for BurstSink {
    /// Waits for the next cycle. Only the node that keeps the schedule calls this.
    fn await_turn(&mut self) -> Result<Turn> {
        self.control.contain_aborts();
        let start_sample = self.await_cycle();
        Ok(Turn { start_sample, sounding_only: self.holds_payload(start_sample), ..Turn::default() })
    }

    fn send(&mut self, block: &Block) -> Result<Flow> {
        self.control.contain_aborts();
        self.priority.maintain();
        let Some(first) = self.nodes[0].first().filter(|_| !self.nodes.iter().any(|node| node.has_ended())) else {
            return Ok(Flow::Ended);
        };
        self.next_cycle = Some(block.start_sample + self.needs.period_samples);
        self.sent_until = block.end_sample();
        let deaf_until = self.sent_until + (DEAF_SHARE_OF_GUARD * self.needs.guard_samples as f64) as u64;
        self.nodes[0].note_burst(first + block.start_sample..first + deaf_until);
        let is_sent = self.now() < block.start_sample && self.write_burst(block, first + block.start_sample)?;
        if std::mem::take(&mut self.in_burst) {
            self.writer.abort_burst();
        }
        self.note_late(!is_sent);
        if self.status_read_at.elapsed() > STATUS_INTERVAL {
            self.read_status();
        }
        self.publish_lead();
        Ok(Flow::Open)
    }

    fn origin_ns(&self) -> Option<i64> {
        self.nodes[0].origin_ns()
    }

    fn finish(&mut self, _: bool) -> Result<()> {
        self.control.contain_aborts();
        // The receiver that would tell the time may have ended, and the last burst then leaves by the wall clock.
        let heard_by = self.sent_until + self.lag_samples + (HEARING_SECONDS * self.rate_hz) as u64;
        if !self.wait(|| self.now() >= heard_by) {
            std::thread::sleep(
                Duration::from_secs_f64(heard_by.saturating_sub(self.now()) as f64 / self.rate_hz).min(STALL),
            );
        }
        Ok(())
    }
}

/// Ends any burst, and the receivers that this sink leads, however the run ends.
impl Drop for BurstSink {
    fn drop(&mut self) {
        self.nodes.iter().for_each(|node| node.end_by(node.received()));
        if self.in_burst {
            self.writer.abort_burst();
        }
    }
}
