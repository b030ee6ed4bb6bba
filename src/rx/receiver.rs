//! Calls the receiver's stages in turn.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::acquire::acquirer::{Acquirer, AcquisitionStatus, CopySamples};
use super::acquire::corrector::InputFaults;
use super::comparison::DetectorCounts;
use super::config::ReceiveConfig;
use super::decode::{DecodeQueue, InlineQueue};
use super::deframe::deframer::Deframer;
use super::demodulator::Demodulator;
use super::estimate::silence::Integrity;
use super::event::Event;
use super::frame::{Detection, Frame};
use crate::csi::{MAX_FEEDBACK_BITS, Report};
use crate::dsp::block::Block;
use crate::dsp::level::Meter;
use crate::error::{Result, require, require_range};
use crate::fec::validate_iterations;
use crate::frame::counts::Counts;
use crate::frame::waveform::Waveform;
use crate::scheme::MAX_RECEIVE_ANTENNAS;
use crate::scheme::require_survivors;

/// The most events between demodulation and deframing. A frame's CRC reaches the acquirer exactly this many events
/// later, so no result depends on how quickly frames are decoded.
const MAX_EVENTS_IN_FLIGHT: usize = 8;
/// The limit on timestamps. Larger ones would overflow sums of times.
const LAST_SAMPLE_TIME: u64 = 1 << 62;

type OnFrame<'a> = &'a mut dyn FnMut(&Frame);

/// Turns samples into frames. It sees nothing but samples and their times, in blocks of any size.
///
/// ```
/// use linewave::{Block, ReceiveConfig, Receiver, SchemeConfig, TransmitConfig, Transmitter, Waveform};
///
/// let waveform = Waveform::default();
/// let mut transmitter = Transmitter::new(&TransmitConfig::new(SchemeConfig::new("siso")), waveform, 1)?;
/// let mut receiver = Receiver::new(&ReceiveConfig::default(), waveform, 1)?;
/// let mut block = Block::default();
/// for _ in 0..3 {
///     transmitter.next_frame(&mut block);
///     receiver.receive(&block, |frame| assert!(frame.crc_ok()))?;
/// }
/// receiver.finish(|frame| assert!(frame.crc_ok()));
/// assert_eq!(receiver.counts().frames_received, 3);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Receiver {
    acquirer: Acquirer,
    demodulator: Demodulator,
    decode_queue: Box<dyn DecodeQueue>,
    deframer: Deframer,
    /// For each event in the decode queue, how far the stream had come when it went in.
    in_flight_times: VecDeque<u64>,
    /// For each deframed event that the acquirer has yet to learn of, whether its CRC held, if it had one.
    crc_results: VecDeque<Option<bool>>,
}

impl Receiver {
    /// Creates a receiver for blocks that hold this many antennas.
    ///
    /// # Errors
    ///
    /// Fails if the waveform, the number of antennas or a setting is out of range.
    pub fn new(config: &ReceiveConfig, waveform: Waveform, antennas: usize) -> Result<Self> {
        waveform.validate()?;
        require_range("`rx`", antennas, 1, MAX_RECEIVE_ANTENNAS)?;
        require_range("`feedback_bits`", config.feedback_bits.unwrap_or(1), 1, MAX_FEEDBACK_BITS)?;
        validate_iterations(config.iterations)?;
        config.survivors.map_or(Ok(()), require_survivors)?;
        Ok(Self {
            acquirer: Acquirer::new(config, waveform.pulse(), antennas),
            demodulator: Demodulator::new(),
            decode_queue: Box::new(InlineQueue::new()),
            deframer: Deframer::new(waveform, config.is_array),
            in_flight_times: VecDeque::new(),
            crc_results: [None; MAX_EVENTS_IN_FLIGHT].into(),
        })
    }

    /// The whole flow: passes all that the buffered samples hold through the stages.
    fn run_stages(&mut self, on_frame: OnFrame) -> Result<()> {
        while let Some(acquired) = self.acquirer.next_event(&mut self.demodulator)? {
            let demodulated = acquired.map_frame(|frame| self.demodulator.demodulate(frame))?;
            if let Event::Frame(frame) = &demodulated {
                self.acquirer.resume_after(frame);
            }
            self.decode_queue.push(demodulated);
            self.in_flight_times.push_back(self.acquirer.stream_time());
            self.deframe(MAX_EVENTS_IN_FLIGHT, on_frame)?;
            if let Some(crc_ok) = self.crc_results.pop_front().flatten() {
                self.acquirer.corrector.on_crc(crc_ok);
            }
        }
        Ok(())
    }

    /// Deframes the events that have been decoded, and as many more as leave at most `max_in_flight`.
    fn deframe(&mut self, max_in_flight: usize, on_frame: OnFrame) -> Result<()> {
        while let Some(decoded) = self.decode_queue.pop(self.in_flight_times.len() > max_in_flight) {
            self.in_flight_times.pop_front();
            let mut crc_ok = None;
            match decoded? {
                Event::Start(time) => self.deframer.on_start(time),
                Event::Beacon(beacon) => self.deframer.on_beacon(*beacon),
                Event::BadHeader => self.deframer.counts.headers_failed += 1,
                Event::Gap(times, cut_frame) => self.deframer.on_gap(times, cut_frame, on_frame),
                Event::Frame(decoded) => {
                    // Only a whole frame's CRC says anything about the link.
                    let is_detected = matches!(decoded.frame.detection, Detection::Done);
                    if decoded.integrity == Integrity::Whole && decoded.frame.has_payload() && is_detected {
                        crc_ok = Some(decoded.frame.crc_ok());
                    }
                    self.demodulator.recycle(decoded.observation);
                    self.deframer.on_frame(&decoded.location, decoded.integrity, decoded.frame, on_frame);
                }
            }
            self.crc_results.push_back(crc_ok);
        }
        self.deframer.release_detected(on_frame);
        Ok(())
    }

    /// Takes a block, and calls `on_frame` for each frame that it completes.
    ///
    /// A gap in time costs only the frame that it cuts. A frame that a gap or a dropout cut is counted as damaged, and
    /// is not delivered. A frame that may have been cut is held until the next frame shows whether it was.
    ///
    /// # Errors
    ///
    /// Fails if the block has another number of antennas than the receiver, or starts at sample 2⁶² or later.
    /// It also returns the error of a [`CustomDetector`](crate::CustomDetector).
    pub fn receive(&mut self, block: &Block, mut on_frame: impl FnMut(&Frame)) -> Result<()> {
        let copy = |meter: &mut Meter, antenna: usize, range: Range<usize>, parts: [&mut [f32]; 2]| {
            meter.copy(block.antennas[antenna].slice(range), parts);
        };
        self.receive_samples(block.start_sample, block.antenna_count(), block.len(), &copy, &mut on_frame)
    }

    /// Does what [`Self::receive`] does with a slice for each antenna. It saves a copy into a block.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::receive`] does, and if the slices differ in length.
    pub fn receive_antennas(
        &mut self,
        start_sample: u64,
        antennas: &[impl AsRef<[Complex32]>],
        mut on_frame: impl FnMut(&Frame),
    ) -> Result<()> {
        let len = antennas.first().map_or(0, |samples| samples.as_ref().len());
        require!(antennas.iter().all(|samples| samples.as_ref().len() == len), "the antennas differ in length");
        let copy = |meter: &mut Meter, antenna: usize, range: Range<usize>, parts: [&mut [f32]; 2]| {
            meter.copy_interleaved(&antennas[antenna].as_ref()[range], parts);
        };
        self.receive_samples(start_sample, antennas.len(), len, &copy, &mut on_frame)
    }

    fn receive_samples(
        &mut self,
        start_sample: u64,
        antennas: usize,
        len: usize,
        copy: &CopySamples,
        on_frame: OnFrame,
    ) -> Result<()> {
        let expected = self.status().meters.len();
        require!(antennas == expected, "a block of {antennas} antennas was given to a receiver of {expected}");
        require!(start_sample < LAST_SAMPLE_TIME, "sample time {start_sample} is too late");
        if !self.acquirer.continues_at(start_sample) {
            self.acquirer.end_samples();
            self.run_stages(on_frame)?;
            self.acquirer.begin_samples(start_sample);
            self.run_stages(on_frame)?;
        }
        let mut taken = 0;
        while taken < len {
            taken += self.acquirer.take_samples(taken..len, copy);
            self.run_stages(on_frame)?;
        }
        Ok(())
    }

    /// Ends the stream, and delivers a last frame if all of its symbols arrived. An error becomes a warning.
    pub fn finish(&mut self, mut on_frame: impl FnMut(&Frame)) {
        if let Err(error) = self.try_finish(&mut on_frame) {
            tracing::warn!("the last frame could not be decoded: {error}");
        }
    }

    /// Does what [`Self::finish`] does.
    ///
    /// # Errors
    ///
    /// Returns the error of a [`CustomDetector`](crate::CustomDetector).
    pub fn try_finish(&mut self, on_frame: &mut dyn FnMut(&Frame)) -> Result<()> {
        self.acquirer.end_samples();
        self.run_stages(on_frame)?;
        self.acquirer.end_stream();
        self.deframe(0, on_frame)?;
        self.decode_queue.finish();
        self.deframer.finish(on_frame);
        Ok(())
    }

    /// The counts accumulated so far.
    pub fn counts(&self) -> Counts {
        self.deframer.counts
    }

    /// The counts of each of the [named detectors](ReceiveConfig::named_detectors), once a frame has been received.
    pub fn detector_counts(&self) -> &[DetectorCounts] {
        &self.deframer.detector_counts
    }

    /// The frames that a user's detector had no time for.
    pub(crate) fn frames_skipped(&self) -> u64 {
        self.deframer.frames_skipped()
    }

    /// Replaces the plain decode queue. It must be done before the first block.
    pub(crate) fn set_decode_queue(&mut self, queue: Box<dyn DecodeQueue>) {
        self.decode_queue = queue;
    }

    /// Delivers the frames that the decode queue has finished since the last block.
    pub(crate) fn poll(&mut self, on_frame: OnFrame) -> Result<()> {
        self.deframe(MAX_EVENTS_IN_FLIGHT, on_frame)
    }

    /// Takes the reports on the beacons that have arrived since the last call.
    pub(crate) fn take_beacon_reports(&mut self) -> impl Iterator<Item = Report> {
        self.deframer.beacon_reports.drain(..)
    }

    /// The samples that have come since the end of the oldest frame that is still in the decode queue.
    pub(crate) fn undelivered_samples(&self) -> u64 {
        self.in_flight_times.front().map_or(0, |&time| self.acquirer.stream_time().saturating_sub(time))
    }

    /// Resets a receiver that has finished, and keeps its storage.
    pub(crate) fn restart(&mut self) {
        self.acquirer.restart();
        self.demodulator.restart();
        self.deframer.restart();
        self.crc_results = [None; MAX_EVENTS_IN_FLIGHT].into();
    }

    pub(crate) fn status(&self) -> &AcquisitionStatus {
        &self.acquirer.status
    }

    /// The number of cut frames and jumps in frame timing that no gap in the timestamps explains.
    pub(crate) fn dropouts(&self) -> u64 {
        self.deframer.dropouts
    }

    pub(crate) fn input_faults(&self) -> InputFaults<'_> {
        self.acquirer.input_faults()
    }
}

impl std::fmt::Debug for Receiver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Receiver").field("counts", &self.counts()).finish_non_exhaustive()
    }
}
