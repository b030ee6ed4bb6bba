//! Writes to a transmit stream, reads its status, and reopens it when it fails.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use soapysdr::{Direction, ErrorCode, RxStream, TxStream};

use super::chain::Chain;
use super::control::{Control, STALL, failed, words_of};
use super::family::Family;
use super::versions::UPGRADE_LIBBLADERF;
use crate::dsp::block::Block;
use crate::dsp::mixer::Shifter;
use crate::error::{Error, Result};
use crate::radio::controls::Transmitting;
use crate::radio::progress::Progress;
use crate::radio::telemetry::Heartbeat;

/// The largest value sent. It is just below 1, since some DACs wrap at full scale instead of clipping.
const FULL_SCALE: f32 = 2046.0 / 2048.0;
/// The write timeout. Only a stalled radio may reach it, since a bladeRF's stream does not survive a timeout.
const WRITE_TIMEOUT_US: i64 = 1_000_000;
/// The timeout of a status read. A bladeRF treats anything shorter as infinite.
pub const STATUS_TIMEOUT: Duration = Duration::from_millis(1);
/// The most status reports read at once, so that a driver with an endless supply cannot hold up the samples.
const MOST_STATUSES: usize = 1000;
/// The number of consecutive failed writes after which timestamps are disabled, or the run fails.
const FAILURES_TOLERATED: u32 = 3;
/// The run fails if the stream has to be reopened more often than this, without a healthy stretch between.
const MOST_REOPENINGS: u32 = 4;
/// A libbladeRF that refuses this many writes in the middle of a burst is one that miscounts.
const MISCOUNTS_TOLERATED: u32 = 8;
/// The furthest beyond the lead that samples are written, even within a long frame.
pub const WRITE_AHEAD_SECONDS: f64 = 0.02;
/// The approximate air time of one write. It is short, so that a late write is noticed soon.
const WRITE_SECONDS: f64 = 0.002;
const WRITE_SAMPLES: Range<usize> = 256..1 << 20;
/// The cap on the driver's MTU. A larger value is not a real packet size.
pub const LARGEST_PACKET_SAMPLES: usize = 1 << 14;

/// The outcome of one write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attempt {
    Took(usize),
    TooLate,
    Underflow,
    /// The driver rejects timestamps, so later writes carry none.
    StampRefused,
    /// The stream failed and was reopened.
    Reopened,
}

/// The faults that the driver has reported since it was last asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    pub underflow: bool,
    pub late: bool,
}

/// A transmit stream with its sample buffers.
pub struct Writer {
    /// The stream, which is `None` only while it is being reopened.
    stream: Option<TxStream<Complex32>>,
    /// A receive stream that is never read, and only keeps a bladeRF's counter running.
    idle_receiver: Option<RxStream<Complex32>>,
    chain: Chain,
    control: Control,
    /// The progress of the receiver in the same run.
    receiver: Option<Arc<Progress>>,
    heartbeat: Arc<Heartbeat>,
    /// One buffer for each channel, each as long as one write.
    buffers: Vec<Vec<Complex32>>,
    shifter: Option<Shifter>,
    pub packet_samples: usize,
    pub takes_stamps: bool,
    has_stamped: bool,
    pub has_status: bool,
    failures: u32,
    /// Whether the driver's status has told of a failed write, as SoapyRemote's does.
    has_failed_remotely: bool,
    /// The number of recent reopenings, and the time of the last.
    reopenings: u32,
    reopened_at: Instant,
    /// Whether the last write left a burst open, and the writes that were refused as late although it had.
    is_in_burst: bool,
    miscounts: u32,
    /// The open-transmitter guard. It is declared after the stream so that it is dropped after it.
    _transmitting: Transmitting,
}

impl Writer {
    pub fn new(
        stream: TxStream<Complex32>,
        chain: Chain,
        control: Control,
        receiver: Option<Arc<Progress>>,
        rate_hz: f64,
        heartbeat: Arc<Heartbeat>,
        transmitting: Transmitting,
    ) -> Result<Self> {
        let packet_samples = stream.mtu().map_err(failed("read the stream's MTU"))?.clamp(1, LARGEST_PACKET_SAMPLES);
        let write_samples = ((WRITE_SECONDS * rate_hz) as usize).clamp(WRITE_SAMPLES.start, WRITE_SAMPLES.end);
        Ok(Self {
            stream: Some(stream),
            idle_receiver: None,
            has_stamped: false,
            buffers: vec![vec![Complex32::ZERO; write_samples.next_multiple_of(packet_samples)]; chain.channels.len()],
            shifter: Shifter::new(-chain.tuning.host_offset_hz / rate_hz),
            takes_stamps: true,
            has_status: true,
            failures: 0,
            has_failed_remotely: false,
            reopenings: 0,
            reopened_at: Instant::now(),
            is_in_burst: false,
            miscounts: 0,
            _transmitting: transmitting,
            chain,
            control,
            receiver,
            heartbeat,
            packet_samples,
        })
    }

    fn stream(&mut self) -> Result<&mut TxStream<Complex32>> {
        self.control.check_present()?;
        self.stream.as_mut().ok_or_else(|| Error::Radio("the transmit stream is closed".to_owned()))
    }

    pub fn activate(&mut self) -> Result<()> {
        let stream = self.stream()?;
        if stream.active() { Ok(()) } else { stream.activate(None).map_err(failed("start transmitting")) }
    }

    /// The most samples that can be loaded at once.
    pub fn capacity(&self) -> usize {
        self.buffers[0].len()
    }

    pub fn load_silence(&mut self, count: usize) {
        self.buffers.iter_mut().for_each(|buffer| buffer[..count].fill(Complex32::ZERO));
    }

    /// Loads part of a block for writing. Idle channels keep their silence.
    pub fn load(&mut self, block: &Block, range: Range<usize>) {
        let limited = |part: f32| if part.is_nan() { 0.0 } else { part.clamp(-FULL_SCALE, FULL_SCALE) };
        for (buffer, signal) in self.buffers.iter_mut().zip(&block.antennas) {
            let buffer = &mut buffer[..range.len()];
            signal.read_to(range.start, buffer);
            self.shifter.iter().for_each(|shifter| shifter.apply(block.start_sample + range.start as u64, buffer));
            bytemuck::cast_slice_mut(buffer).iter_mut().for_each(|part| *part = limited(*part));
        }
    }

    /// Writes a range of the loaded samples, and waits until the driver accepts some of them or reports an error.
    pub fn write(&mut self, range: Range<usize>, time_ns: Option<i64>, end_burst: bool) -> Result<Attempt> {
        let started = Instant::now();
        loop {
            self.heartbeat.beat();
            self.control.check_present()?;
            if std::mem::take(&mut self.has_failed_remotely) {
                return self.reopen("its status tells of failed writes");
            }
            if self.receiver.as_ref().is_some_and(|receiver| receiver.take_long_pause()) {
                return self.reopen("its bus pauses");
            }
            let parts: smallvec::SmallVec<[_; 8]> = self.buffers.iter().map(|buffer| &buffer[range.clone()]).collect();
            let result = self.stream.as_mut().map(|stream| stream.write(&parts, time_ns, end_burst, WRITE_TIMEOUT_US));
            drop(parts);
            match result {
                Some(Ok(written @ 1..)) => {
                    self.failures = 0;
                    self.has_stamped |= time_ns.is_some();
                    self.is_in_burst = !end_burst || written < range.len();
                    return Ok(Attempt::Took(written.min(range.len())));
                }
                Some(Err(cause)) if cause.code != ErrorCode::Timeout => return self.recover(cause, time_ns.is_some()),
                // libbladeRF stops its transfers after one timeout, and never starts them again.
                Some(Err(_)) if self.is_bladerf() => return self.reopen("it takes no samples"),
                _ if started.elapsed() > STALL => {
                    return Err(self.control.lost(&format!("it has taken no samples for {} s", STALL.as_secs())));
                }
                _ => std::thread::sleep(Duration::from_micros(200)),
            }
        }
    }

    fn is_bladerf(&self) -> bool {
        self.control.family() == Family::BladeRf
    }

    fn recover(&mut self, cause: soapysdr::Error, stamped: bool) -> Result<Attempt> {
        self.control.check_after(&cause)?;
        if cause.code == ErrorCode::TimeError {
            self.check_for_miscounts()?;
        }
        self.failures += 1;
        let is_persistent = self.failures > FAILURES_TOLERATED;
        Ok(match cause.code {
            _ if self.failures > 2 * FAILURES_TOLERATED => return Err(failed("transmit")(cause)),
            ErrorCode::TimeError if !is_persistent => Attempt::TooLate,
            ErrorCode::TimeError | ErrorCode::NotSupported if stamped => {
                self.takes_stamps = false;
                Attempt::StampRefused
            }
            ErrorCode::Underflow => Attempt::Underflow,
            _ => self.reopen(&words_of(cause))?,
        })
    }

    /// libbladeRF refuses only a time before the end of what it has queued. Within a burst, that is its own miscount.
    fn check_for_miscounts(&mut self) -> Result<()> {
        self.miscounts += u32::from(self.is_bladerf() && self.is_in_burst && self.buffers.len() > 1);
        if self.miscounts <= MISCOUNTS_TOLERATED {
            return Ok(());
        }
        Err(Error::Radio(format!(
            "its library miscounts the timestamps of two transmit channels: {UPGRADE_LIBBLADERF}"
        )))
    }

    fn reopen(&mut self, symptom: &str) -> Result<Attempt> {
        self.reopenings = if self.reopened_at.elapsed() > STALL { 1 } else { self.reopenings + 1 };
        if self.reopenings > MOST_REOPENINGS {
            return Err(self.control.lost(&format!("its transmit stream keeps failing ({symptom})")));
        }
        // With both directions off, a bladeRF resets its counter. libbladeRF would then refuse every time as past.
        let is_receiving = self.receiver.as_ref().is_some_and(|receiver| receiver.is_on_one_radio());
        let needs_idle_receiver =
            self.is_bladerf() && self.has_stamped && !is_receiving && self.idle_receiver.is_none();
        self.control.with_device(|device| {
            if needs_idle_receiver {
                let chain = Chain::new(Direction::Rx, vec![0], format!("{},meta=meta", self.chain.stream_args));
                self.idle_receiver = Some(chain.open_rx(device)?);
            }
            // The old stream is closed first, since two streams on a bladeRF would share one buffer.
            self.stream = None;
            self.heartbeat.beat();
            self.stream = Some(self.chain.open_tx(device)?);
            self.chain.apply_gain(device)
        })?;
        self.activate()?;
        self.reopened_at = Instant::now();
        self.is_in_burst = false;
        // The new stream is younger than any pause that the receiver has seen.
        self.receiver.iter().for_each(|receiver| _ = receiver.take_long_pause());
        // Closing a bladeRF's transmit stream can stop its receiver.
        self.receiver.iter().filter(|_| self.is_bladerf()).for_each(|receiver| receiver.request_reopen());
        Ok(Attempt::Reopened)
    }

    /// Drains the driver's status reports, which takes at least [`STATUS_TIMEOUT`]. A driver reports one fault once for
    /// each packet and channel that it affects.
    pub fn read_faults(&mut self) -> Faults {
        let mut faults = Faults::default();
        for _ in 0..MOST_STATUSES {
            let may_ask = self.has_status && self.control.check_present().is_ok();
            let Some(stream) = self.stream.as_mut().filter(|_| may_ask) else { break };
            let status = stream.read_status(&mut 0, &mut 0, &mut 0, STATUS_TIMEOUT.as_micros() as i64);
            let Err(cause) = status else { continue };
            self.control.note_error(&cause);
            match cause.code {
                ErrorCode::Underflow | ErrorCode::Corruption => faults.underflow = true,
                ErrorCode::TimeError => faults.late = true,
                ErrorCode::StreamError if cause.message.is_empty() => self.has_failed_remotely = true,
                code => {
                    self.has_status = code != ErrorCode::NotSupported;
                    break;
                }
            }
        }
        faults
    }

    /// Makes one brief attempt to end the burst after a failure.
    pub fn abort_burst(&mut self) {
        const TIMEOUT_US: i64 = 100_000;
        self.load_silence(WRITE_SAMPLES.start);
        let parts = Vec::from_iter(self.buffers.iter().map(|buffer| &buffer[..WRITE_SAMPLES.start]));
        if let Some(stream) = self.stream.as_mut().filter(|_| self.control.check_present().is_ok()) {
            let _ = stream.write(&parts, None, true, TIMEOUT_US);
        }
        self.is_in_burst = false;
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.control.close(self.stream.take());
        self.control.close(self.idle_receiver.take());
    }
}
