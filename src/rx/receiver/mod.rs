//! Finds a preamble, reads its header, waits for the rest of the frame, and decodes the frame whole.

mod decoding;
mod outcomes;
mod steady;
mod trend;
mod turns;

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use self::outcomes::Outcomes;
use self::steady::Successor;
use self::trend::Trend;
use self::turns::Pending;
use super::config::{Obstacle, ReceiveConfig};
use super::deframe::ledger::Ledger;
use super::demodulator::{Demodulator, Demodulators};
use super::estimate::dropout::Integrity;
use super::estimate::image::ImageAverages;
use super::frame::Frame;
use super::input_faults::InputFaults;
use super::rhythm::Rhythm;
use super::sync::alignment::Alignment;
use super::sync::buffer::Buffer;
use super::sync::front_end::FrontEnd;
use super::sync::preamble::Preamble;
use super::sync::synchronizer::{Found, Synchronizer};
use super::sync::tones::ToneCanceller;
use super::worker::Worker;
use crate::csi::MAX_FEEDBACK_BITS;
use crate::dsp::block::Block;
use crate::dsp::decibels;
use crate::dsp::level::Meter;
use crate::dsp::matched_filter::MatchedFilter;
use crate::error::{Result, require, require_range};
use crate::fec::validate_iterations;
use crate::frame::counts::Counts;
use crate::frame::format::Duplex;
use crate::frame::header::{BadHeader, Header};
use crate::frame::waveform::Waveform;
use crate::scheme::{Detector, MAX_RECEIVE_ANTENNAS};

/// The most samples that are buffered in one step, so that memory does not grow with the caller's block size.
const INTAKE_SAMPLES: usize = 1 << 14;
const LEAST_INTAKE_SAMPLES: usize = 1 << 9;
/// The buffer keeps this many times what one step may read before its position, since a conjugated preamble lies before
/// its peak, and an alignment sends the search back to the start of the frame.
const KEPT_HISTORIES: usize = 3;
/// The limit on timestamps. Larger ones would overflow sums of times.
const LAST_SAMPLE_TIME: u64 = 1 << 62;

/// Passes a range of one antenna through its meter, which measures the samples and replaces invalid ones.
type CopyRange<'a> = dyn Fn(&mut Meter, usize, Range<usize>, [&mut [f32]; 2]) + 'a;

/// A frame whose header has been read.
#[derive(Clone, Copy)]
struct Lock {
    preamble: Preamble,
    peak_time: i64,
    /// The first symbol is `late_samples` after this time.
    origin: i64,
    late_samples: f64,
    demodulator: usize,
}

/// The headers that passed their CRC, whether or not their frames could be decoded.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct HeaderCounts {
    pub read: u64,
    /// The sum of their preambles' SNRs in decibels.
    pub total_snr_db: f64,
}

/// Turns samples into frames. It sees nothing but samples and their times, in blocks of any size.
pub struct Receiver {
    config: ReceiveConfig,
    buffer: Buffer,
    filter: MatchedFilter,
    synchronizer: Synchronizer,
    alignment: Alignment,
    tones: ToneCanceller,
    front_end: FrontEnd,
    demodulators: Demodulators,
    images: ImageAverages,
    ledger: Ledger,
    /// The frame whose samples are being collected.
    lock: Option<Lock>,
    /// The preamble to try before the search goes on.
    successor: Option<Successor>,
    /// No search goes back before this time, which lies a little before the end of the last whole frame.
    settled_until: i64,
    /// The workers of the thread whose turn it is, if threads take turns. The last takes the next frame.
    workers: Vec<Worker>,
    /// The frames that workers are decoding.
    pending: VecDeque<Pending>,
    outcomes: Outcomes,
    trend: Trend,
    /// The expected start time of the next block. It is `None` before the first block.
    next_sample: Option<u64>,
    /// The detectors chosen for individual sessions, for runs in which schemes take turns.
    pub(crate) session_detectors: Vec<(u8, Option<Detector>)>,
    /// Whether it decodes the return frames of TDD, in place of all others.
    pub(crate) hears_returns: bool,
    /// Whether the samples ended within a frame.
    pub(crate) cut_short: bool,
    pub(crate) meters: Vec<Meter>,
    pub(crate) obstacle: Option<Obstacle>,
    pub(crate) headers: HeaderCounts,
    pub(crate) rhythm: Rhythm,
}

impl Receiver {
    /// Creates a receiver for blocks that hold this many antennas.
    pub fn new(config: &ReceiveConfig, waveform: Waveform, antennas: usize) -> Result<Self> {
        waveform.validate()?;
        require_range("`rx`", antennas, 1, MAX_RECEIVE_ANTENNAS)?;
        require_range("`feedback_bits`", config.feedback_bits.unwrap_or(1), 1, MAX_FEEDBACK_BITS)?;
        validate_iterations(config.iterations)?;
        let filter = MatchedFilter::new(waveform.pulse());
        Ok(Self {
            config: config.clone(),
            buffer: Buffer::new(antennas, filter.overread_samples()),
            synchronizer: Synchronizer::new(waveform.pulse(), antennas),
            alignment: Alignment::new(waveform.pulse(), antennas),
            tones: ToneCanceller::default(),
            headers: HeaderCounts::default(),
            rhythm: Rhythm::default(),
            front_end: FrontEnd::new(antennas),
            demodulators: Demodulators::default(),
            images: ImageAverages::default(),
            workers: Vec::new(),
            pending: VecDeque::new(),
            ledger: Ledger::new(waveform),
            lock: None,
            successor: None,
            trend: Trend::default(),
            settled_until: i64::MIN,
            outcomes: Outcomes::default(),
            next_sample: None,
            meters: vec![Meter::default(); antennas],
            obstacle: None,
            session_detectors: Vec::new(),
            cut_short: false,
            hears_returns: false,
            filter,
        })
    }

    /// Takes a block, and calls `on_frame` for each frame that it completes.
    ///
    /// A gap in time costs only the frame that it cuts. A frame that a gap or a dropout cut is counted as damaged, and
    /// is not delivered. A frame that may have been cut is held until the next frame shows whether it was.
    pub fn receive(&mut self, block: &Block, mut on_frame: impl FnMut(&Frame)) -> Result<()> {
        self.receive_from(block, 0, &mut on_frame).map(drop)
    }

    /// Takes a block from an index on, and returns the index that it reached. It stops early once a worker holds a frame.
    pub(crate) fn receive_from(
        &mut self,
        block: &Block,
        from: usize,
        on_frame: &mut dyn FnMut(&Frame),
    ) -> Result<usize> {
        let copy = |meter: &mut Meter, antenna: usize, range: Range<usize>, parts: [&mut [f32]; 2]| {
            meter.copy(block.antennas[antenna].slice(from + range.start..from + range.end), parts);
        };
        let size = [block.antenna_count(), block.len() - from];
        Ok(from + self.take_in(block.start_sample + from as u64, size, &copy, on_frame)?)
    }

    /// Takes a whole block of valid samples, and measures no levels. It works in the block's own storage, and leaves
    /// other samples there, if the block has [`Self::room_samples`] before it.
    pub(crate) fn receive_in_place(&mut self, block: &mut Block, on_frame: &mut dyn FnMut(&Frame)) -> Result<()> {
        self.begin_block(block.start_sample, [block.antenna_count(), block.len()], on_frame)?;
        let is_borrowed = self.buffer.adopt(&mut block.antennas);
        self.advance(i64::MAX, on_frame);
        let kept_from = self.kept_from(self.needs().start);
        if is_borrowed && !self.has_job() {
            self.buffer.move_into(&mut block.antennas, kept_from);
        } else {
            self.buffer.release_before(kept_from);
        }
        Ok(())
    }

    /// The most samples that it holds between frames.
    pub(crate) fn room_samples(&self) -> usize {
        (KEPT_HISTORIES + 2) * self.history_samples()
    }

    /// Does what [`Self::receive`] does with a slice for each antenna, all of one length. It saves a copy into a block.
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
        self.take_in(start_sample, [antennas.len(), len], &copy, &mut on_frame).map(drop)
    }

    /// Returns the number of samples taken.
    fn take_in(
        &mut self,
        start_sample: u64,
        size @ [_, len]: [usize; 2],
        copy: &CopyRange,
        on_frame: &mut dyn FnMut(&Frame),
    ) -> Result<usize> {
        self.begin_block(start_sample, size, on_frame)?;
        let mut range = 0..0;
        while range.end < len {
            range = range.end..len.min(range.end + self.intake_samples());
            self.buffer
                .append(range.len(), |antenna, parts| copy(&mut self.meters[antenna], antenna, range.clone(), parts));
            self.advance(i64::MAX, on_frame);
            self.buffer.release_before(self.kept_from(self.needs().start));
            if self.has_job() {
                self.next_sample = Some(start_sample + range.end as u64);
                break;
            }
        }
        Ok(range.end)
    }

    /// Checks a block's size and time, and crosses any gap before it.
    fn begin_block(
        &mut self,
        start_sample: u64,
        [given, len]: [usize; 2],
        on_frame: &mut dyn FnMut(&Frame),
    ) -> Result<()> {
        let wanted = self.meters.len();
        require!(given == wanted, "a block of {given} antennas was given to a receiver of {wanted}");
        require!(start_sample < LAST_SAMPLE_TIME, "sample time {start_sample} is too late");
        if self.next_sample != Some(start_sample) {
            let start = start_sample as i64;
            match self.next_sample {
                Some(end) => self.cross_gap(end as i64..start, on_frame),
                None => {
                    self.ledger.sequence.listen_from(start);
                    self.synchronizer.start(start);
                }
            }
            self.buffer.restart(start, (KEPT_HISTORIES + 1) * self.history_samples());
            (self.lock, self.successor, self.settled_until) = (None, None, i64::MIN);
            self.synchronizer.search_from(start);
        }
        self.next_sample = Some(start_sample + len as u64);
        Ok(())
    }

    /// The samples to take in next. Stopping at a frame's end keeps it in the L2 cache, and leaves little to move after it.
    fn intake_samples(&self) -> usize {
        if self.lock.is_none() && self.synchronizer.is_searching() && !self.synchronizer.is_locked(self.buffer.end()) {
            return INTAKE_SAMPLES;
        }
        ((self.needs().end - self.buffer.end()).max(1) as usize)
            .next_multiple_of(LEAST_INTAKE_SAMPLES)
            .min(INTAKE_SAMPLES)
    }

    /// The position of the next step, and the time up to which it needs samples.
    fn needs(&self) -> Range<i64> {
        if let Some(lock) = &self.lock {
            return self.frame_times(lock);
        }
        let search = self.synchronizer.needs(&self.filter);
        self.successor.map_or(search.clone(), |successor| search.start.min(successor.due.time)..successor.end)
    }

    /// Ends the stream, and delivers a last frame if all of its symbols arrived.
    pub fn finish(&mut self, mut on_frame: impl FnMut(&Frame)) {
        if let Some(end) = self.next_sample.take() {
            self.flush(end as i64, &mut on_frame);
            self.ledger.settle(&mut on_frame);
            self.cut_short = self.lock.is_some();
        }
    }

    /// Decodes as much as possible of the samples up to `end`.
    fn flush(&mut self, end: i64, on_frame: &mut dyn FnMut(&Frame)) {
        let slack = self.demodulators.0.iter().map(Demodulator::slack_samples).max().unwrap_or(0);
        self.buffer.append_silence(self.history_samples() + slack);
        self.advance(end, on_frame);
        self.await_frames(on_frame);
    }

    fn cross_gap(&mut self, times: Range<i64>, on_frame: &mut dyn FnMut(&Frame)) {
        self.flush(times.start, on_frame);
        // A frame that is cut before its second preamble may still be detected by that preamble.
        if let Some(lock) = self.lock
            && times.start > self.preamble_start(&lock, 1)
        {
            self.enter_now(&lock, Integrity::Cut, on_frame);
        }
        self.ledger.add_gap(times.start.min(times.end)..times.end);
    }

    /// Resets the receiver to its initial state.
    pub(crate) fn restart(&mut self) {
        (self.next_sample, self.obstacle, self.cut_short) = (None, None, false);
        (self.headers, self.outcomes, self.trend, self.images, self.rhythm) = Default::default();
        self.ledger.restart();
        self.buffer.forget_inputs();
        self.alignment.restart();
        self.tones.restart();
        self.front_end = FrontEnd::new(self.meters.len());
        self.demodulators.0.iter_mut().for_each(Demodulator::forget);
    }

    /// The counts accumulated so far.
    pub fn counts(&self) -> Counts {
        self.ledger.counts
    }

    /// The number of cut frames and jumps in frame timing that no gap in the timestamps explains.
    pub(crate) fn dropouts(&self) -> u64 {
        self.ledger.dropouts
    }

    /// The faults of the input that have been found, and mostly corrected.
    pub(crate) fn input_faults(&self) -> InputFaults<'_> {
        InputFaults {
            inputs: self.buffer.inputs(),
            beyond_reach: self.alignment.beyond_reach,
            stray: self.synchronizer.stray,
        }
    }

    /// The most samples that any state may read before its own position.
    fn history_samples(&self) -> usize {
        self.synchronizer.history_samples() + self.filter.reach_samples()
    }

    /// The earliest sample that a step at `position`, or any that follows it, may read.
    fn kept_from(&self, position: i64) -> i64 {
        let earliest = self.settled_until.saturating_sub(self.synchronizer.look_back_samples(&self.filter));
        (position - (KEPT_HISTORIES * self.history_samples()) as i64).max(earliest)
    }

    /// Runs the state machine until it needs more samples. Samples from `stream_end` on are padding.
    fn advance(&mut self, stream_end: i64, on_frame: &mut dyn FnMut(&Frame)) {
        loop {
            let needs = self.needs();
            if needs.end > self.buffer.end() {
                return;
            }
            if self.lock.is_none() && !self.synchronizer.is_locked(needs.start) {
                self.buffer.end_tones();
            }
            self.buffer.correct_until(needs.end);
            match self.lock {
                Some(lock) if self.nominal_end(&lock) > stream_end => return,
                Some(lock) => {
                    self.lock = None;
                    self.take_frame(&lock, on_frame);
                }
                None if self.successor.is_some() => {
                    if let Some(found) = self.successor.take().and_then(|successor| self.read_successor(&successor)) {
                        self.lock_to_successor(found, on_frame);
                    }
                }
                None => match self.synchronizer.step(&mut self.buffer, &mut self.filter, &mut self.front_end) {
                    Some(Ok(found)) => self.lock = self.accept(found, on_frame),
                    Some(Err(BadHeader::Damaged)) => self.ledger.counts.headers_failed += 1,
                    Some(Err(BadHeader::Unknown { version })) => {
                        self.headers.read += 1;
                        self.obstacle = Some(Obstacle::UnknownHeader { version });
                    }
                    None => {}
                },
            }
        }
    }

    fn resume_from(&mut self, time: i64) {
        self.synchronizer.search_from(time);
        self.synchronizer.hold_lock(time);
    }

    fn nominal_end(&self, lock: &Lock) -> i64 {
        lock.origin + (self.demodulators.0[lock.demodulator].lengths.own * self.filter.samples_per_symbol()) as i64
    }

    fn preamble_start(&self, lock: &Lock, preamble: usize) -> i64 {
        lock.origin
            + (self.demodulators.0[lock.demodulator].preambles[preamble] * self.filter.samples_per_symbol()) as i64
    }

    fn frame_times(&self, lock: &Lock) -> Range<i64> {
        let after = self.demodulators.0[lock.demodulator].slack_samples() + self.filter.reach_samples();
        lock.peak_time..self.nominal_end(lock) + after as i64
    }

    fn accept(
        &mut self,
        Found { preamble, time, offset_samples }: Found,
        on_frame: &mut dyn FnMut(&Frame),
    ) -> Option<Lock> {
        if (preamble.header.format.duplex == Duplex::Return) != self.hears_returns {
            return None;
        }
        self.headers.read += 1;
        self.headers.total_snr_db +=
            decibels(preamble.signal_power / (preamble.noise_variance * self.meters.len() as f64));
        let found = self.demodulator_for(&preamble.header);
        self.obstacle = found.err();
        let demodulator = found.ok()?;
        let preamble_start = self.demodulators.0[demodulator].preambles[preamble.header.preamble];
        let whole = offset_samples.round();
        let origin = time + whole as i64 - (preamble_start * self.filter.samples_per_symbol()) as i64;
        let lock = Lock { preamble, peak_time: time, origin, late_samples: offset_samples - whole, demodulator };
        // Only a second preamble can belong to a frame that has been counted.
        if preamble.header.preamble > 0 {
            self.await_frames(on_frame);
        }
        (!self.ledger.sequence.is_repeat(&preamble.header, origin)).then_some(lock)
    }

    fn demodulator_for(&mut self, &Header { format, session, .. }: &Header) -> Result<usize, Obstacle> {
        let own = self.session_detectors.iter().find(|(owner, _)| *owner == session);
        let detector = own.map_or(self.config.detector, |&(_, detector)| detector);
        self.demodulators.find(format, detector, &self.config, self.filter.pulse(), self.meters.len())
    }
}
