//! Schedules frames onto a transmit stream, shortly before their air time.
//!
//! Frames follow one another in one long burst, and every write is timestamped. A frame is generated when the queued
//! samples have run down to the transmit lead. It is written whole, so a host delay between frames truncates none.
//! After an underflow or a late write, the burst is ended and a new one starts slightly in the future.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::clock::{Clock, Source};
use super::control::{Control, STALL};
use super::device::TxSetup;
use super::switch::Switch;
use super::writer::{Attempt, STATUS_TIMEOUT, WRITE_AHEAD_SECONDS, Writer};
use crate::dsp::block::{Block, SwitchEvent};
use crate::error::{Error, Result};
use crate::radio::controls::Controls;
use crate::radio::lead::Lead;
use crate::radio::listeners::{HEARING_MARGIN_SECONDS, Listeners};
use crate::radio::priority::Priority;
use crate::radio::progress::Progress;
use crate::radio::stream::{Flow, SampleSink, Turn};
use crate::radio::telemetry::Telemetry;

/// The time that samples need to reach the radio. The automatic lead is at least this plus the packet delay.
const TRANSPORT_SECONDS: f64 = 0.003;
/// The zero padding at each end of a burst, during which the radio's filters and amplifiers settle.
const PADDING_SAMPLES: i64 = 256;
/// A fallback clock may be ahead of the radio's clock by this much plus one packet.
const STAND_IN_DOUBT_SECONDS: f64 = 0.005;
/// While timed switch commands block reads of the radio's clock, the burst pauses this often to read it.
const LONGEST_DRIFT: Duration = Duration::from_secs(10);
/// The interval between reads of the driver's status. It is ten times longer when there is no time to spare.
const STATUS_INTERVAL: Duration = Duration::from_millis(5);
const NAPS: std::ops::Range<Duration> = Duration::from_micros(400)..Duration::from_millis(10);
/// The longest wait for the receiver in the same run to start, or to finish.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// Whether a radio sends the whole link, or its part of an array's.
pub enum SinkRole {
    Alone(Listeners),
    /// It must keep in step with the other radios. If they share a clock, the first to start sets the time of sample 0.
    InArray {
        origin_ns: Option<Arc<OnceLock<i64>>>,
    },
}

/// The rest of a run, as the transmitting half of a radio sees it.
pub struct Company {
    pub role: SinkRole,
    /// The progress of this radio's receiver, or else of one whose samples can stand in for a clock.
    pub receiver: Option<Arc<Progress>>,
    pub controls: Arc<Controls>,
    pub telemetry: Arc<Telemetry>,
}

/// The transmitting half of a SoapySDR radio.
pub struct RadioSink {
    writer: Writer,
    switch: Option<Switch>,
    control: Control,
    clock: Clock,
    role: SinkRole,
    progress: Option<Arc<Progress>>,
    controls: Arc<Controls>,
    telemetry: Arc<Telemetry>,
    priority: Priority,
    rate_hz: f64,
    asked_lead_seconds: Option<f64>,
    lead: Lead,
    /// The tick of the next sample to be written, and the tick at which the thread was due to read the clock.
    next_tick: i64,
    due_tick: i64,
    /// The tick of the transmitter's sample 0. It is `None` until the first frame is requested.
    first_tick: Option<i64>,
    /// The end of the last block, in the transmitter's sample count.
    sent_until: u64,
    in_burst: bool,
    broken: bool,
    /// The first tick of this burst. Faults reported before it belong to an earlier break, already handled.
    burst_start: i64,
    status_read_at: Instant,
}

impl RadioSink {
    pub fn new(
        control: Control,
        TxSetup { stream, chain, lead_seconds, switch, transmitting }: TxSetup,
        rate_hz: f64,
        Company { role, receiver: progress, controls, telemetry }: Company,
    ) -> Result<Self> {
        let heartbeat = telemetry.transmit_heartbeat.clone();
        Ok(Self {
            writer: Writer::new(stream, chain, control.clone(), progress.clone(), rate_hz, heartbeat, transmitting)?,
            clock: Clock::new(control.clone(), rate_hz, progress.clone()),
            priority: Priority::new(telemetry.clone()),
            asked_lead_seconds: lead_seconds,
            lead: Lead::fixed(0, rate_hz),
            next_tick: 0,
            due_tick: 0,
            first_tick: None,
            sent_until: 0,
            role,
            in_burst: false,
            broken: false,
            burst_start: 0,
            status_read_at: Instant::now(),
            switch,
            control,
            progress,
            controls,
            telemetry,
            rate_hz,
        })
    }

    fn ticks(&self, seconds: f64) -> i64 {
        (seconds * self.rate_hz) as i64
    }

    fn packet(&self) -> i64 {
        self.writer.packet_samples as i64
    }

    fn is_stamping(&self) -> bool {
        self.writer.takes_stamps && self.clock.is_anchored()
    }

    fn listeners(&self) -> Option<&Listeners> {
        if let SinkRole::Alone(listeners) = &self.role { Some(listeners) } else { None }
    }

    /// Returns the tick of the transmitter's sample 0.
    fn place_first_sample(&mut self) -> i64 {
        let in_array = match &self.role {
            SinkRole::Alone(_) => None,
            // Without timestamps the ticks are only an estimate, and the other radios follow this one's samples.
            SinkRole::InArray { .. } if !self.is_stamping() => Some(self.next_tick - self.sent_until as i64),
            SinkRole::InArray { origin_ns } => origin_ns.as_ref().and_then(|origin_ns| {
                let next_ns = self.clock.time_ns(self.next_tick)?;
                self.clock.tick_at(*origin_ns.get_or_init(|| next_ns))
            }),
        };
        *self.first_tick.insert(in_array.or(self.first_tick).unwrap_or(self.next_tick))
    }

    /// Returns the most ticks by which the clock estimate may be ahead of the true time.
    fn doubt(&self) -> i64 {
        match self.clock.source() {
            Source::Radio | Source::Timestamps => 0,
            Source::Received | Source::Host => self.ticks(STAND_IN_DOUBT_SECONDS) + self.packet(),
        }
    }

    /// Waits for the receiver in the same run, whose sample count may be the only clock, and chooses the lead.
    fn start(&mut self) {
        let started = Instant::now();
        while self.progress.as_ref().is_some_and(|progress| progress.received() == 0 && !progress.has_ended())
            && started.elapsed() < LONGEST_WAIT
            && !self.controls.is_stopping()
        {
            self.nap(Duration::ZERO);
        }
        self.clock.start();
        // A bladeRF buffers a packet until it is full, and a clock derived from received packets lags by one packet.
        let lags = !self.is_stamping() || self.switch.is_some();
        let floor = self.ticks(TRANSPORT_SECONDS) + self.packet() * if lags { 3 } else { 2 } / 2;
        self.lead = match self.asked_lead_seconds {
            Some(seconds) => Lead::fixed(self.ticks(seconds).max(4 * PADDING_SAMPLES), self.rate_hz),
            // A shallow command queue throttles the writes, which the automatic lead would mistake for host delay.
            None if self.switch.as_ref().is_some_and(Switch::is_shallow) => Lead::fixed(2 * floor, self.rate_hz),
            None => Lead::automatic(floor, self.rate_hz),
        };
        self.next_tick = self.clock.last_reading();
        self.due_tick = self.next_tick;
    }

    fn nap(&mut self, time: Duration) {
        self.telemetry.transmit_heartbeat.beat();
        std::thread::sleep(time.clamp(NAPS.start, NAPS.end));
    }

    /// Reads the clock, measures the host's scheduling delay, and detects whether the next sample is already late.
    fn look(&mut self) -> i64 {
        self.priority.maintain();
        let earlier_source = self.clock.source();
        self.clock.now();
        // A count of received samples that stops was behind the air, so the queue is shorter than it seemed.
        if (earlier_source, self.clock.source()) == (Source::Received, Source::Host) {
            self.clock.skip((self.next_tick - self.clock.last_reading()).clamp(0, self.lead.samples()));
            self.due_tick = self.clock.last_reading();
        }
        let now = self.clock.last_reading();
        let step = if matches!(self.clock.source(), Source::Radio | Source::Host) { 0 } else { self.packet() };
        let mut delay = now - std::mem::replace(&mut self.due_tick, now) - step;
        self.broken |= self.clock.take_new_anchor();
        if self.in_burst && !self.broken && now > self.next_tick {
            let is_certain = now - self.doubt() > self.next_tick;
            if is_certain {
                self.telemetry.late_bursts.fetch_add(1, Relaxed);
                delay = delay.max(now - self.next_tick + self.lead.samples());
            }
            if self.is_stamping() {
                self.broken = is_certain;
            } else {
                // Without timestamps the radio has only paused, and its queue is empty.
                self.next_tick = now;
            }
        }
        self.lead.observe(delay, now);
        self.telemetry
            .tx_lead_microseconds
            .store((self.lead.samples() as f64 * 1e6 / self.rate_hz).ceil() as u64, Relaxed);
        now
    }

    /// Sleeps until the next sample is due on the air within `ahead` ticks, or until the burst breaks.
    fn wait_until_within(&mut self, ahead: impl Fn(&Self) -> i64) {
        loop {
            let (now, since_status) = (self.look(), self.status_read_at.elapsed());
            let tick = self.next_tick - ahead(self);
            let wait = Duration::from_secs_f64((tick - now).max(0) as f64 / self.rate_hz);
            let interval = if wait >= STATUS_TIMEOUT { STATUS_INTERVAL } else { 10 * STATUS_INTERVAL };
            if self.writer.has_status && since_status > interval {
                self.read_status();
            } else if wait.is_zero() || self.broken {
                return;
            } else {
                self.nap(wait);
                self.due_tick = tick.min(now + self.ticks(NAPS.end.as_secs_f64()));
            }
        }
    }

    /// Reads the driver's status reports, and counts each batch of them as one fault.
    fn read_status(&mut self) {
        let is_news = !self.broken && self.clock.last_reading() >= self.burst_start;
        let mut faults = self.writer.read_faults();
        faults.late |= self.was_flagged_late();
        self.status_read_at = Instant::now();
        self.due_tick += self.ticks(STATUS_TIMEOUT.as_secs_f64());
        self.telemetry.underflows.fetch_add(faults.underflow.into(), Relaxed);
        if !is_news || !(faults.underflow || faults.late) {
            return;
        }
        self.telemetry.late_bursts.fetch_add(faults.late.into(), Relaxed);
        self.telemetry.frames_cut.fetch_add(1, Relaxed);
        // The radio needs a longer lead than the clock readings suggested.
        self.lead.observe(self.lead.samples(), self.clock.last_reading());
        self.broken = self.is_stamping();
        self.clock.skip(self.lead.samples() / 2);
    }

    /// Whether the receiver has been told that part of this burst came late, as a bladeRF's is.
    fn was_flagged_late(&self) -> bool {
        let flagged_tick = self.progress.as_ref().and_then(|progress| {
            let sample = progress.take_late_burst()?;
            Some(self.clock.tick_at(progress.origin_ns()?)?.saturating_add_unsigned(sample))
        });
        flagged_tick.is_some_and(|tick| tick >= self.burst_start)
    }

    /// Makes sure that a burst is under way and on time.
    fn ensure_burst(&mut self) -> Result<()> {
        if self.broken {
            self.end_burst()?;
            self.read_status();
        }
        if self.in_burst {
            return Ok(());
        }
        self.writer.activate()?;
        let (now, lead) = (self.clock.read(), self.lead.samples());
        self.clock.take_new_anchor();
        // The burst starts half a lead ahead, so a radio that ignores the timestamp and starts at once still has the
        // other half queued. A bladeRF pads the previous burst to a whole buffer, which must also have ended.
        self.next_tick = if self.is_stamping() {
            (now + lead / 2).max(self.next_tick + self.packet())
        } else {
            now.max(self.next_tick)
        };
        self.in_burst = true;
        self.broken = false;
        self.burst_start = self.next_tick;
        self.due_tick = now;
        self.write_silence((now + lead - self.next_tick).max(PADDING_SAMPLES), false)
    }

    fn end_burst(&mut self) -> Result<()> {
        // Without timestamps a bladeRF never sends its last, partly filled buffer, so that must hold only silence.
        let padding = PADDING_SAMPLES + if self.is_stamping() { 0 } else { self.packet() };
        if std::mem::take(&mut self.in_burst) { self.write_silence(padding, true) } else { Ok(()) }
    }

    fn write_silence(&mut self, count: i64, end_burst: bool) -> Result<()> {
        let mut left = count as usize;
        while left > 0 {
            let count = left.min(self.writer.capacity());
            left -= count;
            self.writer.load_silence(count);
            self.write(count, end_burst && left == 0)?;
        }
        Ok(())
    }

    /// Fills the stream with zeros up to `sample`, in the transmitter's sample count.
    fn send_silence_until(&mut self, sample: u64) -> Result<()> {
        loop {
            let missing = self.place_first_sample().saturating_add_unsigned(sample) - self.next_tick;
            // A radio of an array cannot leave its silence out, since it would then be out of step.
            let is_stopped =
                if self.listeners().is_some() { self.controls.is_stopping() } else { self.controls.is_abandoned() };
            if missing <= 0 || is_stopped {
                return Ok(());
            }
            let count = missing.min(self.writer.capacity() as i64);
            self.write_silence(count, false)?;
            self.sent_until += count as u64;
            self.wait_until_within(|sink| sink.lead.samples());
            self.ensure_burst()?;
        }
    }

    /// Writes a block with its switch commands. Returns the number of samples written before any break.
    fn write_block(&mut self, block: &Block) -> Result<usize> {
        let mut events = block.switch_events.iter().peekable();
        let index_of = |event: &SwitchEvent| (event.sample - block.start_sample) as usize;
        let mut done = 0;
        while done < block.len() && !self.broken {
            let mut has_moved = false;
            while let Some(&event) = events.next_if(|event| index_of(event) <= done) {
                self.switch.iter_mut().for_each(|switch| switch.connect(event));
                has_moved = true;
            }
            if has_moved {
                self.write_pins()?;
            }
            let end = events.peek().map_or(block.len(), |event| index_of(event)).min(done + self.writer.capacity());
            self.writer.load(block, done..end);
            self.write(end - done, false)?;
            done = end;
            self.look();
            if self.next_tick - self.clock.last_reading() > self.lead.samples() + self.ticks(WRITE_AHEAD_SECONDS) {
                self.wait_until_within(|sink| sink.lead.samples() + sink.ticks(WRITE_AHEAD_SECONDS));
            }
        }
        Ok(done)
    }

    /// Writes the loaded samples, in as many calls as the driver needs.
    fn write(&mut self, count: usize, end_burst: bool) -> Result<()> {
        let mut done = 0;
        while done < count {
            let time_ns = self.clock.time_ns(self.next_tick).filter(|_| self.writer.takes_stamps);
            match self.writer.write(done..count, time_ns, end_burst)? {
                Attempt::Took(written) => {
                    done += written;
                    self.next_tick += written as i64;
                }
                Attempt::Underflow => _ = self.telemetry.underflows.fetch_add(1, Relaxed),
                Attempt::StampRefused => {}
                refusal @ (Attempt::TooLate | Attempt::Reopened) => {
                    let counter = if refusal == Attempt::TooLate {
                        &self.telemetry.late_bursts
                    } else {
                        &self.telemetry.underflows
                    };
                    counter.fetch_add((!self.broken).into(), Relaxed);
                    self.next_tick = self.next_tick.max(self.clock.read()) + self.lead.samples() / 2;
                    self.broken = true;
                }
            }
        }
        Ok(())
    }

    /// Queues the timed command that moves the switches at the next sample, once the radio's command queue has room.
    fn write_pins(&mut self) -> Result<()> {
        let started = Instant::now();
        while !self.is_stamping() {
            self.control.check_present()?;
            if !self.writer.takes_stamps || started.elapsed() > STALL {
                return Err(Error::Radio("its clock has stopped, so the antenna switch cannot be timed".to_owned()));
            }
            self.nap(NAPS.end);
            self.look();
        }
        if let Some(room_at) = self.switch.as_ref().and_then(Switch::room_at) {
            self.wait_until_within(|sink| (sink.next_tick - room_at - sink.doubt()).max(0));
        }
        let Some(switch) = self.switch.as_mut().filter(|_| !self.broken) else { return Ok(()) };
        let edge_tick = switch.edge_for(self.next_tick);
        let Some(time_ns) = self.clock.time_ns(edge_tick) else { return Ok(()) };
        if !switch.is_shallow() {
            self.clock.keep_quiet_until(edge_tick);
        }
        switch.write(&self.control, edge_tick, time_ns)
    }

    /// Returns the time at which the next sample will be received, in the local receiver's sample count.
    fn heard_next(&self, progress: &Progress) -> u64 {
        let by_count =
            progress.received() as i64 + (self.next_tick - self.clock.last_reading()).max(0) + self.lead.samples();
        let origin =
            progress.origin_ns().and_then(|origin_ns| self.clock.tick_at(origin_ns)).filter(|_| self.is_stamping());
        (origin.map_or(by_count, |origin| self.next_tick - origin).max(0) + self.ticks(HEARING_MARGIN_SECONDS)) as u64
    }

    /// Ends the burst, and waits until it has left the antenna.
    fn drain(&mut self) -> Result<()> {
        self.end_burst()?;
        self.broken = false;
        self.wait_until_within(|sink| if sink.is_stamping() { 0 } else { sink.packet() });
        Ok(())
    }
}

impl SampleSink for RadioSink {
    fn await_turn(&mut self) -> Result<Turn> {
        if self.first_tick.is_none() {
            self.control.contain_aborts();
            self.start();
            if self.controls.is_stopping() {
                return Ok(Turn::default());
            }
        }
        if self.clock.drift_time() > LONGEST_DRIFT {
            self.drain()?;
        }
        self.ensure_burst()?;
        self.wait_until_within(|sink| sink.lead.samples());
        self.ensure_burst()?;
        let start_sample = (self.next_tick - self.place_first_sample()).max(0) as u64;
        let sounding_only = self.listeners().is_some_and(|all| all.hold_payload(|progress| self.heard_next(progress)));
        Ok(Turn { start_sample, sounding_only, ..Turn::default() })
    }

    fn heard_at(&self, sample: u64) -> u64 {
        self.listeners().and_then(|all| all.heard_at(|progress| self.heard_next(progress))).unwrap_or(sample)
    }

    fn send(&mut self, block: &Block) -> Result<Flow> {
        if self.listeners().is_some_and(Listeners::have_ended) {
            return Ok(Flow::Ended);
        }
        self.look();
        self.ensure_burst()?;
        self.send_silence_until(block.start_sample)?;
        let is_alone = self.listeners().is_some();
        let is_late = self.place_first_sample().saturating_add_unsigned(block.start_sample) < self.next_tick;
        // A late frame is of no use to an array, whose other radios send it on time. Nor is the rest of a cut frame.
        let done = if is_late && !is_alone { 0 } else { self.write_block(block)? };
        self.telemetry.frames_cut.fetch_add((done < block.len()).into(), Relaxed);
        self.sent_until = block.end_sample();
        // The transmitter has already counted the dropped samples, and its next burst need not wait for them.
        self.first_tick.iter_mut().filter(|_| is_alone).for_each(|tick| *tick -= (block.len() - done) as i64);
        Ok(Flow::Open)
    }

    fn origin_ns(&self) -> Option<i64> {
        self.clock.time_ns(self.first_tick?).filter(|_| self.is_stamping())
    }

    fn finish(&mut self, receiver_goes_on: bool) -> Result<()> {
        if let Some(listeners) = self.listeners().cloned().filter(|_| self.first_tick.is_some()) {
            if !receiver_goes_on {
                listeners.end_by(|progress| self.heard_next(progress));
            }
            // Zeros keep the stream from underflowing. It stays open because closing it would stop a bladeRF's
            // receiver.
            let last_tick = self.next_tick + self.ticks(LONGEST_WAIT.as_secs_f64());
            while listeners.is_any_running() && self.next_tick < last_tick {
                self.ensure_burst()?;
                self.write_silence(self.writer.capacity() as i64, false)?;
                self.wait_until_within(|sink| sink.lead.samples());
            }
        }
        self.drain()
    }
}

/// Ends the burst and closes the stream, however the run ends.
impl Drop for RadioSink {
    fn drop(&mut self) {
        self.listeners().iter().for_each(|listeners| listeners.end_by(Progress::received));
        if self.in_burst {
            self.writer.abort_burst();
        }
    }
}
