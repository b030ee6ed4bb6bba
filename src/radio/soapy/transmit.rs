//! Feeds a transmit stream, never far ahead of the antenna.
//!
//! Frames follow one another in one long burst, and every write carries its time. When the burst
//! breaks, by an underflow or by being late, it is ended and a new one begins a little ahead.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use soapysdr::{ErrorCode, TxStream};

use super::clock::Clock;
use super::device::{TxSetup, open_tx_stream};
use super::switch::Switch;
use super::{Control, Progress, STALL, failed};
use crate::dsp::block::Block;
use crate::error::{Error, Result};
use crate::radio::{EventCounters, Flow, SampleSink};

const DEFAULT_LEAD_SECONDS: f64 = 0.02;
/// Each time that the host falls behind, the lead grows by half, up to this many times the one asked for.
const MOST_LEADS: i64 = 4;
/// Silence at each end of a burst, for the radio's filters and amplifiers to settle in.
const PADDING_SAMPLES: usize = 256;
/// Some converters wrap at full scale instead of clipping.
const FULL_SCALE: f32 = 2046.0 / 2048.0;
/// Long enough that only a stalled radio times out: a bladeRF's stream does not survive a timeout.
const WRITE_TIMEOUT_US: i64 = 1_000_000;
/// A bladeRF takes anything shorter as "for ever".
const STATUS_TIMEOUT_US: i64 = 1000;
const STATUS_INTERVAL: Duration = Duration::from_millis(10);
/// A driver that never runs out of status reports must not hold up the samples.
const MOST_STATUSES: usize = 1000;
/// Failed writes in a row after which timestamps are given up, or the radio is.
const FAILURES_TOLERATED: u32 = 3;
/// Allows for the radio's own delays when deciding whether a frame will still be heard.
const HEARING_MARGIN_SECONDS: f64 = 0.01;
/// The longest that silence is sent while waiting for the receiver to start or to finish.
const LONGEST_SILENCE_SECONDS: f64 = 1.0;

pub struct RadioSink {
    /// Absent only while it is being replaced.
    stream: Option<TxStream<Complex32>>,
    channels: Vec<usize>,
    stream_args: String,
    switch: Option<Switch>,
    control: Control,
    clock: Clock,
    progress: Option<Arc<Progress>>,
    events: Arc<EventCounters>,
    rate_hz: f64,
    /// For each channel, as long as one write.
    buffers: Vec<Vec<Complex32>>,
    asked_lead: i64,
    lead: i64,
    /// The tick of the next sample to be written.
    next_tick: i64,
    in_burst: bool,
    broken: bool,
    stamps_work: bool,
    /// Absent if the driver has no status to give.
    status_read_at: Option<Instant>,
}

impl RadioSink {
    pub fn new(
        control: Control,
        setup: TxSetup,
        rate_hz: f64,
        progress: Option<Arc<Progress>>,
        events: Arc<EventCounters>,
    ) -> Result<Self> {
        let TxSetup { stream, channels, stream_args, lead_seconds, switch } = setup;
        let lead = ((lead_seconds.unwrap_or(DEFAULT_LEAD_SECONDS) * rate_hz) as i64).max(4 * PADDING_SAMPLES as i64);
        let mtu = stream.mtu().map_err(failed("read the stream's MTU"))?;
        // A write is a small part of the lead, but no smaller than it need be.
        let write_samples = (lead as usize / 8).min(mtu.saturating_mul(16)).clamp(PADDING_SAMPLES, 1 << 20);
        Ok(Self {
            stream: Some(stream),
            buffers: vec![vec![Complex32::ZERO; write_samples]; channels.len()],
            clock: Clock::new(control.clone(), rate_hz, progress.clone()),
            asked_lead: lead,
            next_tick: i64::MIN / 2,
            in_burst: false,
            broken: false,
            stamps_work: true,
            status_read_at: Some(Instant::now()),
            channels,
            stream_args,
            switch,
            control,
            progress,
            events,
            rate_hz,
            lead,
        })
    }

    fn stream(&mut self) -> Result<&mut TxStream<Complex32>> {
        self.stream.as_mut().ok_or_else(|| Error::Radio("the transmit stream is closed".to_owned()))
    }

    fn is_stamping(&self) -> bool {
        self.stamps_work && self.clock.is_hardware()
    }

    fn ticks(&self, seconds: f64) -> i64 {
        (seconds * self.rate_hz) as i64
    }

    /// Makes sure that a burst is under way and on time.
    fn ensure_burst(&mut self) -> Result<()> {
        if std::mem::take(&mut self.broken) {
            self.end_burst()?;
        }
        if self.in_burst {
            return Ok(());
        }
        if !self.stream()?.active() {
            self.stream()?.activate(None).map_err(failed("start transmitting"))?;
        }
        // Half the lead, so that a radio which ignores the time and starts at once still has the other half queued.
        // A bladeRF pads the last burst to a whole buffer, which must have passed too.
        let mtu = self.stream()?.mtu().unwrap_or(0).min(1 << 16) as i64;
        let now = self.clock.read();
        self.next_tick =
            if self.is_stamping() { (now + self.lead / 2).max(self.next_tick + mtu) } else { now.max(self.next_tick) };
        self.in_burst = true;
        self.write_silence(PADDING_SAMPLES, false)
    }

    fn end_burst(&mut self) -> Result<()> {
        if std::mem::take(&mut self.in_burst) { self.write_silence(PADDING_SAMPLES, true) } else { Ok(()) }
    }

    fn write_silence(&mut self, count: usize, end_burst: bool) -> Result<()> {
        self.buffers.iter_mut().for_each(|buffer| buffer[..count].fill(Complex32::ZERO));
        self.write(count, end_burst)
    }

    /// Writes the front of the buffers, in as many parts as the driver takes them in.
    fn write(&mut self, count: usize, end_burst: bool) -> Result<()> {
        let (mut done, mut failures, mut progressed) = (0, 0, Instant::now());
        while done < count {
            let time_ns = self.is_stamping().then(|| self.clock.time_ns(self.next_tick));
            let parts: smallvec::SmallVec<[_; 8]> = self.buffers.iter().map(|buffer| &buffer[done..count]).collect();
            let Some(stream) = &mut self.stream else { break };
            let result = stream.write(&parts, time_ns, end_burst, WRITE_TIMEOUT_US);
            drop(parts);
            match result {
                Ok(written @ 1..) => {
                    let written = written.min(count - done);
                    (done, failures, progressed) = (done + written, 0, Instant::now());
                    self.next_tick += written as i64;
                }
                Err(cause) if cause.code != ErrorCode::Timeout => {
                    failures += 1;
                    self.recover(cause, failures, time_ns.is_some())?;
                }
                _ if progressed.elapsed() > STALL => {
                    return Err(Error::Radio(format!("it has taken no samples for {} s", STALL.as_secs())));
                }
                _ => std::thread::sleep(Duration::from_micros(200)),
            }
        }
        Ok(())
    }

    fn recover(&mut self, cause: soapysdr::Error, failures: u32, stamped: bool) -> Result<()> {
        match cause.code {
            _ if failures > 2 * FAILURES_TOLERATED => return Err(failed("transmit")(cause)),
            ErrorCode::NotSupported if stamped => self.stamps_work = false,
            ErrorCode::TimeError if failures > FAILURES_TOLERATED => self.stamps_work = false,
            ErrorCode::TimeError => {
                self.events.late_bursts.fetch_add(1, Relaxed);
                self.next_tick = self.next_tick.max(self.clock.read()) + self.lead / 2;
            }
            ErrorCode::Underflow => drop(self.events.underflows.fetch_add(1, Relaxed)),
            _ if failures > FAILURES_TOLERATED => return Err(failed("transmit")(cause)),
            _ => {
                // The old stream goes first: a bladeRF's two would share one buffer.
                self.stream = None;
                self.stream = Some(open_tx_stream(&self.control.lock(), &self.channels, &self.stream_args)?);
                self.stream()?.activate(None).map_err(failed("start transmitting again"))?;
                self.next_tick = self.next_tick.max(self.clock.read() + self.lead / 2);
            }
        }
        Ok(())
    }

    /// Sleeps until the antenna has reached a tick, and notices if it has overtaken the samples.
    fn wait_until(&mut self, tick: i64) {
        if self.status_read_at.is_some_and(|at| at.elapsed() > 10 * STATUS_INTERVAL) {
            self.read_status();
        }
        while self.clock.last_reading() < tick {
            let (was_hardware, before) = (self.clock.is_hardware(), self.clock.last_reading());
            let now = self.clock.read();
            if was_hardware && self.clock.is_hardware() && now < before - self.lead {
                // The radio's time was reset.
                (self.next_tick, self.broken) = (now, true);
                return;
            }
            if now > self.next_tick && self.in_burst {
                self.fall_behind(now);
            }
            let wait = Duration::from_secs_f64(((tick - now).max(0) as f64 / self.rate_hz).min(0.01));
            if wait >= Duration::from_millis(1) && self.status_read_at.is_some_and(|at| at.elapsed() > STATUS_INTERVAL)
            {
                self.read_status();
            } else if !wait.is_zero() {
                std::thread::sleep(wait.max(Duration::from_micros(100)));
            }
        }
    }

    fn fall_behind(&mut self, now: i64) {
        if !self.is_stamping() {
            // The radio has simply paused, and the queue is empty.
            self.next_tick = now;
        } else if !std::mem::replace(&mut self.broken, true) {
            self.events.late_bursts.fetch_add(1, Relaxed);
            self.lead = (self.lead * 3 / 2).min(MOST_LEADS * self.asked_lead);
        }
    }

    /// One fault is reported for each packet and channel that it touches, and is counted once.
    fn read_status(&mut self) {
        let (mut underflow, mut late, mut supported) = (false, false, true);
        for _ in 0..MOST_STATUSES {
            let Some(stream) = &mut self.stream else { break };
            match stream.read_status(&mut 0, &mut 0, &mut 0, STATUS_TIMEOUT_US).map_err(|cause| cause.code) {
                Ok(_) => {}
                Err(ErrorCode::Underflow | ErrorCode::Corruption) => underflow = true,
                Err(ErrorCode::TimeError) => late = true,
                Err(code) => {
                    supported = code != ErrorCode::NotSupported;
                    break;
                }
            }
        }
        self.status_read_at = supported.then(Instant::now);
        self.events.underflows.fetch_add(underflow.into(), Relaxed);
        self.events.late_bursts.fetch_add(late.into(), Relaxed);
        if self.is_stamping() {
            self.broken |= underflow || late;
        } else if underflow {
            self.clock.skip(self.lead / 2);
        }
    }

    /// Sends silence for as long as the receiver in the same run is in some state, within reason.
    fn idle_while(&mut self, waiting: impl Fn(&Progress) -> bool) -> Result<()> {
        let Some(progress) = self.progress.clone() else { return Ok(()) };
        let count = self.buffers[0].len();
        for _ in 0..=self.ticks(LONGEST_SILENCE_SECONDS) as usize / count {
            if progress.ended.load(Relaxed) || !waiting(&progress) {
                break;
            }
            self.ensure_burst()?;
            self.write_silence(count, false)?;
            self.wait_until(self.next_tick - self.lead);
        }
        Ok(())
    }

    /// Writes the switch's command for the next sample, once the radio's queue has room for it.
    fn select_port(&mut self, port: usize) -> Result<()> {
        let (room_at, started) = (self.switch.as_ref().and_then(Switch::room_at), Instant::now());
        self.wait_until(room_at.unwrap_or(i64::MIN).min(self.next_tick));
        while !self.is_stamping() {
            if !self.stamps_work || started.elapsed() > STALL {
                return Err(Error::Radio("its clock has stopped, so the antenna switch cannot be timed".to_owned()));
            }
            std::thread::sleep(STATUS_INTERVAL);
            self.clock.read();
            self.wait_until(room_at.unwrap_or(i64::MIN).min(self.next_tick));
        }
        let (tick, time_ns) = (self.next_tick, self.clock.time_ns(self.next_tick));
        self.switch.as_mut().map_or(Ok(()), |switch| switch.select(&self.control, port, tick, time_ns))
    }

    /// Tells the receiver in the same run to stop once it has heard all that was sent.
    fn release_receiver(&self) {
        if let Some(progress) = &self.progress {
            progress.end.fetch_min(self.heard_at(0), Relaxed);
        }
    }
}

impl SampleSink for RadioSink {
    fn start(&mut self) -> Result<()> {
        self.idle_while(|progress| progress.received.load(Relaxed) == 0)
    }

    fn send(&mut self, block: &Block) -> Result<Flow> {
        if self.progress.as_ref().is_some_and(|progress| progress.ended.load(Relaxed)) {
            return Ok(Flow::Ended);
        }
        let (mut done, mut events) = (
            0,
            block
                .switch_events
                .iter()
                .map(|event| ((event.sample - block.start_sample) as usize, event.port))
                .peekable(),
        );
        while done < block.len() {
            self.ensure_burst()?;
            if let Some((_, port)) = events.next_if(|&(at, _)| at <= done) {
                self.select_port(port)?;
            }
            let end = events.peek().map_or(block.len(), |&(at, _)| at).min(done + self.buffers[0].len());
            for (buffer, signal) in self.buffers.iter_mut().zip(&block.antennas) {
                let limited = |part: f32| if part.is_nan() { 0.0 } else { part.clamp(-FULL_SCALE, FULL_SCALE) };
                buffer
                    .iter_mut()
                    .zip(signal.values(done..end))
                    .for_each(|(out, x)| *out = Complex32::new(limited(x.re), limited(x.im)));
            }
            self.write(end - done, false)?;
            done = end;
            self.wait_until(self.next_tick - self.lead);
        }
        Ok(Flow::Open)
    }

    fn heard_at(&self, sample: u64) -> u64 {
        let Some(progress) = &self.progress else { return sample };
        let by_count =
            progress.received.load(Relaxed) as i64 + (self.next_tick - self.clock.last_reading()).max(0) + self.lead;
        let by_clock = progress
            .origin_ns()
            .filter(|_| self.is_stamping())
            .map(|origin_ns| self.next_tick - self.clock.tick_at(origin_ns));
        (by_clock.unwrap_or(by_count).max(0) + self.ticks(HEARING_MARGIN_SECONDS)) as u64
    }

    fn finish(&mut self, receiver_goes_on: bool) -> Result<()> {
        if !receiver_goes_on {
            self.release_receiver();
        }
        self.idle_while(|_| true)?;
        self.end_burst()?;
        self.wait_until(self.next_tick);
        Ok(())
    }
}

/// However the run ends, the burst is ended and the stream closed.
impl Drop for RadioSink {
    fn drop(&mut self) {
        self.release_receiver();
        if let Some(stream) = self.stream.as_mut().filter(|_| self.in_burst) {
            let silence = [Complex32::ZERO; PADDING_SAMPLES];
            let _ = stream.write(&vec![&silence[..]; self.channels.len()], None, true, 100 * STATUS_TIMEOUT_US);
        }
    }
}
