//! Finds a preamble, reads its header, waits for the rest of the frame, and hands the frame on whole.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::buffer::{Buffer, Input};
use super::corrector::{InputCorrector, InputFaults};
use super::synchronizer::{Found, Synchronizer};
use crate::csi::{Report, Timing};
use crate::dsp::decibels;
use crate::dsp::level::Meter;
use crate::dsp::pulse::Pulse;
use crate::error::Result;
use crate::frame::format::{Content, Duplex};
use crate::frame::header::{BadHeader, Header};
use crate::frame::layout::PREAMBLE_SYMBOLS;
use crate::rx::acquired::AcquiredFrame;
use crate::rx::config::{ReceiveConfig, UndecodableReason};
use crate::rx::demodulated::DemodulatedFrame;
use crate::rx::demodulator::Demodulator;
use crate::rx::estimate::silence::Integrity;
use crate::rx::event::{Beacon, Event};
use crate::rx::format::{FormatCache, FrameLocation, Preamble, ReceivedFormat};

/// The most samples that are buffered in one step, so that memory does not grow with the caller's block size.
const MAX_INTAKE_SAMPLES: usize = 1 << 14;
const MIN_INTAKE_SAMPLES: usize = 1 << 9;
/// The buffer keeps this many times what one step may read before its position, since a conjugated preamble lies before
/// its peak, and an alignment sends the search back to the start of the frame.
const KEPT_HISTORIES: usize = 3;
/// The alignment check starts this long before a frame, so that it sees an antenna that is a little early.
const ALIGNMENT_LEAD_SYMBOLS: usize = 96;
/// A second preamble within this time of a first one with the same header belongs to the same frame.
const MAX_REPEAT_SYMBOLS: usize = 1 << 18;

/// Copies a range of one antenna's samples through its meter, which measures them and replaces invalid ones.
pub type CopySamples<'a> = dyn Fn(&mut Meter, usize, Range<usize>, [&mut [f32]; 2]) + 'a;

/// What the acquirer has seen, whether or not any frame could be decoded.
#[derive(Clone, Debug, Default)]
pub struct AcquisitionStatus {
    /// The levels at each antenna.
    pub meters: Vec<Meter>,
    /// The headers that passed their CRC, and the sum of their preambles' SNRs in decibels.
    pub headers_read: u64,
    pub total_header_snr_db: f64,
    /// Why the frame of the last such header could not be decoded.
    pub undecodable_reason: Option<UndecodableReason>,
    pub ended_within_frame: bool,
    /// The beacons among those headers. Any shows that the transmitter is an array.
    pub beacons: u64,
}

/// Turns samples into whole frames, each with its header.
pub struct Acquirer {
    config: ReceiveConfig,
    buffer: Buffer,
    synchronizer: Synchronizer,
    pub corrector: InputCorrector,
    formats: FormatCache<Arc<ReceivedFormat>>,
    /// The frame whose samples are being collected, and the header and origin of the one before.
    current: Option<FrameLocation>,
    previous: Option<(Header, i64)>,
    /// No search goes back before this time, which lies a little before the end of the last whole frame.
    settled_until: i64,
    /// The time after the last sample. It is `None` before the first block.
    next_sample: Option<i64>,
    /// Whether the samples have ended, so that the buffer holds only padding from `next_sample` on.
    has_ended: bool,
    events: VecDeque<Event<AcquiredFrame>>,
    pub status: AcquisitionStatus,
}

impl Acquirer {
    pub fn new(config: &ReceiveConfig, pulse: Pulse, antennas: usize) -> Self {
        let synchronizer = Synchronizer::new(pulse, antennas);
        Self {
            config: config.clone(),
            buffer: Buffer::new(antennas, synchronizer.overread_samples()),
            synchronizer,
            corrector: InputCorrector::new(pulse, antennas),
            formats: FormatCache::new(),
            current: None,
            previous: None,
            settled_until: i64::MIN,
            next_sample: None,
            has_ended: false,
            events: VecDeque::new(),
            status: AcquisitionStatus { meters: vec![Meter::default(); antennas], ..AcquisitionStatus::default() },
        }
    }

    /// Returns the next event, or `None` once more samples are needed. The demodulator judges suspected tones.
    pub fn next_event(&mut self, demodulator: &mut Demodulator) -> Result<Option<Event<AcquiredFrame>>> {
        while self.events.is_empty() && self.prepare_step() {
            match self.current.take() {
                Some(location) => self.complete_frame(location, demodulator)?,
                None => self.search(),
            }
        }
        Ok(self.events.pop_front())
    }

    /// Goes on from where the demodulator found the last frame to end.
    pub fn resume_after(&mut self, demodulated: &DemodulatedFrame) {
        let DemodulatedFrame { location, integrity, end_samples, next_preamble, .. } = demodulated;
        let format = &location.format;
        self.corrector.on_frame(&mut self.buffer, demodulated);
        if *integrity != Integrity::Whole {
            // The transmitter may have begun another frame in place of the rest of one that was cut.
            let preamble_start = location.preamble_start(location.preamble.header.preamble);
            return self.synchronizer.resume_from(preamble_start + format.samples_in(PREAMBLE_SYMBOLS));
        }
        let nominal_end = location.nominal_times().end;
        let slack = format.slack_samples();
        let end = (location.origin + end_samples).clamp(nominal_end - slack, nominal_end + slack);
        self.settled_until = end - format.samples_in(ALIGNMENT_LEAD_SYMBOLS);
        self.synchronizer.resume_from(end);
        if let Some(next_preamble) = *next_preamble {
            self.synchronizer.expect(location.origin, next_preamble);
        }
    }

    /// Whether a block that starts at this time follows the last one directly.
    pub fn continues_at(&self, start_sample: u64) -> bool {
        self.next_sample == Some(start_sample as i64)
    }

    pub fn stream_time(&self) -> u64 {
        self.next_sample.unwrap_or(0) as u64
    }

    /// Starts the stream at this time, or starts it again after a gap.
    pub fn begin_samples(&mut self, start_sample: u64) {
        let start = start_sample as i64;
        let unfinished = self.current.take();
        if let Some(end) = self.next_sample {
            // A frame that is cut before its second preamble may still be detected by that preamble.
            let cut_frame = unfinished.filter(|location| end > location.preamble_start(1));
            if let Some(location) = &cut_frame {
                self.previous = Some((location.preamble.header, location.origin));
            }
            self.events.push_back(Event::Gap(end.min(start)..start, cut_frame));
        } else {
            self.events.push_back(Event::Start(start));
            self.synchronizer.start(start);
        }
        self.buffer.restart(start, (KEPT_HISTORIES + 1) * self.synchronizer.history_samples());
        self.synchronizer.search_from(start);
        self.settled_until = i64::MIN;
        self.next_sample = Some(start);
        self.has_ended = false;
    }

    /// Buffers the first of these samples of a block, and returns how many it took.
    ///
    /// It stops at a frame's end, which keeps that frame in the L2 cache and leaves little to move after it.
    pub fn take_samples(&mut self, available: Range<usize>, copy: &CopySamples) -> usize {
        let needed = self.needed_times();
        let look_back = self.synchronizer.look_back_samples();
        let history_start = needed.start - (KEPT_HISTORIES * self.synchronizer.history_samples()) as i64;
        self.buffer.release_before(history_start.max(self.settled_until.saturating_sub(look_back)));

        let is_idle = self.current.is_none() && self.synchronizer.is_idle(self.buffer.end());
        let missing = if is_idle { MAX_INTAKE_SAMPLES } else { (needed.end - self.buffer.end()).max(1) as usize };
        let count = missing.next_multiple_of(MIN_INTAKE_SAMPLES).min(MAX_INTAKE_SAMPLES).min(available.len());
        let range = available.start..available.start + count;
        self.buffer
            .append(count, |antenna, parts| copy(&mut self.status.meters[antenna], antenna, range.clone(), parts));
        self.next_sample = Some(self.buffer.end());
        count
    }

    /// Pads the samples, so that all they hold can be found.
    pub fn end_samples(&mut self) {
        if self.next_sample.is_some() {
            self.buffer.append_silence(self.synchronizer.history_samples());
            self.has_ended = true;
        }
    }

    /// Closes the stream after its last event. Later samples start a new one.
    pub fn end_stream(&mut self) {
        if self.next_sample.take().is_some() {
            self.status.ended_within_frame = self.current.take().is_some();
        }
    }

    /// Forgets the stream and all its corrections.
    pub fn restart(&mut self) {
        self.next_sample = None;
        self.previous = None;
        self.status = AcquisitionStatus { meters: std::mem::take(&mut self.status.meters), ..Default::default() };
        self.buffer.forget_inputs();
        self.corrector.restart();
    }

    pub fn input_faults(&self) -> InputFaults<'_> {
        InputFaults {
            inputs: self.buffer.inputs(),
            beyond_reach: self.corrector.alignment.beyond_reach,
            stray: self.synchronizer.stray,
        }
    }

    /// The position of the next step, and the time up to which it needs samples.
    fn needed_times(&self) -> Range<i64> {
        self.current.as_ref().map_or_else(|| self.synchronizer.needed_times(), |location| self.frame_times(location))
    }

    /// The samples that the demodulator may read for a frame.
    fn frame_times(&self, location: &FrameLocation) -> Range<i64> {
        let margin = location.format.slack_samples() + self.synchronizer.reach_samples();
        location.peak_time..location.nominal_times().end + margin
    }

    /// Corrects the samples of the next step. It returns false if they have not all arrived.
    fn prepare_step(&mut self) -> bool {
        let Some(next_sample) = self.next_sample else { return false };
        let needed = self.needed_times();
        if let Some(location) = self.current.as_ref().filter(|_| self.has_ended) {
            if location.nominal_times().end > next_sample {
                return false;
            }
            self.buffer.append_silence((needed.end - self.buffer.end()).max(0) as usize);
        }
        if needed.end > self.buffer.end() {
            return false;
        }
        if self.current.is_none() && !self.synchronizer.is_locked(needed.start) {
            self.buffer.end_tones();
        }
        self.buffer.correct_until(needed.end);
        true
    }

    fn search(&mut self) {
        match self.synchronizer.step(&mut self.buffer, &mut self.corrector.front_end) {
            Some(Ok(found)) if found.preamble.header.format.content == Content::Beacon => self.time_beacon(&found),
            Some(Ok(found)) => self.current = self.locate(found),
            Some(Err(BadHeader::Damaged)) => self.events.push_back(Event::BadHeader),
            Some(Err(unreadable)) => {
                self.status.headers_read += 1;
                self.status.undecodable_reason = Some(match unreadable {
                    BadHeader::Unknown { version } => UndecodableReason::UnknownHeader { version },
                    _ => UndecodableReason::VersionTooHigh,
                });
            }
            None => {}
        }
    }

    fn time_beacon(&mut self, found: &Found) {
        if self.config.decodes_return_frames {
            return;
        }
        self.count_header(&found.preamble);
        self.status.beacons += 1;
        let Preamble { header, cycles_per_symbol, .. } = found.preamble;
        let time_samples = self.synchronizer.exact_time(&self.buffer, &mut self.corrector.front_end, found);
        let arrival_symbols = time_samples / self.synchronizer.pulse.samples_per_symbol as f64;
        let report = Report {
            session: header.session,
            frame_number: header.frame_number,
            user: self.config.user,
            timing: Some(Timing::Beacon { arrival_symbols, cycles_per_symbol }),
            ..Report::default()
        };
        self.events.push_back(Event::Beacon(Box::new(Beacon { tells_of_fault: header.preamble == 1, report })));
        self.synchronizer.resume_after_preamble(found);
        // Transmitting radios that were out of step may have passed for late antennas, before any beacon told of them.
        let is_moved = |input: &Input| input.delay_samples > 0 || input.shift.is_some();
        if self.buffer.inputs().iter().any(is_moved) && !self.has_ended {
            self.buffer.forget_inputs();
            self.begin_samples(self.stream_time());
        }
    }

    fn count_header(&mut self, preamble: &Preamble) {
        let antennas = self.status.meters.len();
        self.status.headers_read += 1;
        self.status.total_header_snr_db +=
            decibels(preamble.signal_power / (preamble.noise_variance * antennas as f64));
    }

    /// Places the frame of a preamble, unless that frame cannot be decoded, is not for this receiver or is not new.
    fn locate(&mut self, Found { preamble, time, offset_samples }: Found) -> Option<FrameLocation> {
        let header = preamble.header;
        if (header.format.duplex == Duplex::Return) != self.config.decodes_return_frames {
            return None;
        }
        self.count_header(&preamble);

        let antennas = self.status.meters.len();
        let format = self.formats.get_or_build((header.format, self.config.own_session(header.session)), || {
            let config = self.config.narrowed_to(header.session);
            ReceivedFormat::new(header.format, config, self.synchronizer.pulse, antennas).map(Arc::new)
        });
        self.status.undecodable_reason = format.as_ref().err().copied();
        let format = format.ok()?.clone();
        let whole_samples = offset_samples.round();
        let origin = time + whole_samples as i64 - format.preamble_offset_samples(header.preamble);
        // After a frame that was cut, the search goes on at its second preamble.
        let is_repeat = self.previous.is_some_and(|(previous, previous_origin)| {
            let is_near = origin - previous_origin < format.samples_in(MAX_REPEAT_SYMBOLS);
            header.preamble == 1 && previous == Header { preamble: 0, ..header } && is_near
        });
        let late_samples = offset_samples - whole_samples;
        (!is_repeat).then_some(FrameLocation { preamble, format, peak_time: time, origin, late_samples })
    }

    /// Corrects a frame whose samples have all arrived, and hands it on. If antennas had to be realigned, the search
    /// goes back for it.
    fn complete_frame(&mut self, location: FrameLocation, demodulator: &mut Demodulator) -> Result<()> {
        let times = self.frame_times(&location);
        let check_start = (location.origin - location.format.samples_in(ALIGNMENT_LEAD_SYMBOLS))
            .max(location.peak_time - self.synchronizer.block_samples() as i64)
            .max(self.settled_until)
            .max(self.buffer.start() + self.synchronizer.look_back_samples());
        // An array aligns its own radios, and one of them that has slipped would pass for a late antenna here.
        let has_array = self.config.is_array || self.status.beacons > 0;
        let alignment = Some(&mut self.corrector.alignment).filter(|_| !has_array);
        if let Some(resume) = alignment.and_then(|own| own.realign(&mut self.buffer, &location, check_start..times.end))
        {
            // A delay moves the frames in time, which must not pass for a dropout.
            if resume > check_start {
                self.events.push_back(Event::Gap(check_start..resume, None));
            }
            self.synchronizer.resume_from(resume);
            return Ok(());
        }
        let samples = self.corrector.correct_frame(&mut self.buffer, &location, times, demodulator)?;
        self.previous = Some((location.preamble.header, location.origin));
        self.events.push_back(Event::Frame(AcquiredFrame { location, samples }));
        Ok(())
    }
}
