//! Keeps the receiver's counts: each frame is received, lost to the channel, or damaged.

use std::collections::VecDeque;
use std::ops::Range;

use super::deferred::Deferred;
use super::disturbance::DisturbanceWatch;
use super::sequence::{FrameSizes, Numbering, Sequence};
use super::suspects::{Held, Suspects};
use crate::csi::{Report, Timing};
use crate::frame::counts::Counts;
use crate::frame::format::Content;
use crate::frame::header::SESSIONS;
use crate::frame::waveform::Waveform;
use crate::rx::comparison::DetectorCounts;
use crate::rx::estimate::silence::Integrity;
use crate::rx::estimate::variation::Step;
use crate::rx::event::Beacon;
use crate::rx::format::FrameLocation;
use crate::rx::frame::{Detection, Frame};

/// The most reports on beacons that wait to be taken.
const BEACON_REPORTS_KEPT: usize = 256;

/// A user that joins a running link is served within this time, or within this many frames if they are long.
const JOINING_SECONDS: f64 = 0.25;
const JOINING_FRAMES: i64 = 6;

/// Counts received, lost and damaged frames, and holds back frames that may have been cut.
pub struct Deframer {
    pub counts: Counts,
    pub detector_counts: Vec<DetectorCounts>,
    deferred: Deferred,
    /// The number of cut frames and jumps in frame timing that no gap in the timestamps explains.
    pub dropouts: u64,
    sequence: Sequence,
    /// For each session, the losses since the last delivered frame. They are added to the next frame's counts.
    undelivered: Vec<Counts>,
    /// Frames that may have been cut. Each is held until the timing of its session's next frame settles the question.
    doubtful: Vec<Frame>,
    /// Whether the payloads are data, whose bits the receiver does not know and so does not count.
    carries_data: bool,
    /// Whether a new transmission has cut a frame. The next frame with a payload tells of it.
    has_splice: bool,
    /// Whether there has been a gap in the timestamps since the last frame.
    has_gap: bool,
    /// The time from which the frames are precoded for this user, once a frame has been heard.
    served_from: Option<i64>,
    /// Whether a beacon has told of a fault since the last frame.
    has_array_fault: bool,
    /// The watch on frames of which only some radios' parts may be cut. It exists if either end is an array.
    disturbances: Option<DisturbanceWatch>,
    suspects: Suspects,
    pub beacon_reports: VecDeque<Report>,
    is_array: bool,
    waveform: Waveform,
}

impl Deframer {
    /// `is_array` says whether the receive antennas are on several radios.
    pub fn new(waveform: Waveform, is_array: bool) -> Self {
        Self {
            counts: Counts::default(),
            detector_counts: Vec::new(),
            deferred: Deferred::default(),
            dropouts: 0,
            sequence: Sequence::new(waveform.sample_rate_hz, waveform.samples_per_symbol),
            undelivered: vec![Counts::default(); SESSIONS as usize],
            doubtful: Vec::new(),
            carries_data: false,
            has_splice: false,
            has_gap: false,
            served_from: None,
            has_array_fault: false,
            disturbances: is_array.then(DisturbanceWatch::new),
            suspects: Suspects::default(),
            beacon_reports: VecDeque::new(),
            is_array,
            waveform,
        }
    }

    pub fn restart(&mut self) {
        *self = Self::new(self.waveform, self.is_array);
    }

    pub fn on_start(&mut self, time: i64) {
        self.sequence.listen_from(time);
    }

    /// Counts a frame and the frames missed before it, and delivers every frame that is known to be intact.
    pub fn on_frame(
        &mut self,
        location: &FrameLocation,
        integrity: Integrity,
        mut frame: Frame,
        deliver: &mut dyn FnMut(&Frame),
    ) {
        frame.sample_rate_hz = self.waveform.sample_rate_hz;
        if self.is_unserved(location) {
            frame.counts = Counts::default();
            if integrity == Integrity::Whole {
                self.deliver(frame, deliver);
            }
            return;
        }
        if self.disturbances.as_mut().is_some_and(|watch| watch.is_suspect(&frame, integrity)) {
            return self.hold_suspect(location, integrity, frame, deliver);
        }
        self.release_suspects(frame.start_sample, deliver);
        let is_cut = integrity == Integrity::Cut && location.format.has_payload();
        let follows_dropout = self.count_missed(location, deliver);
        self.dropouts += u64::from(follows_dropout || is_cut);
        frame.follows_break = std::mem::take(&mut self.has_gap) || follows_dropout;
        match integrity {
            Integrity::Whole => self.deliver(frame, deliver),
            Integrity::Doubtful => self.doubtful.push(frame),
            Integrity::Cut => self.count_lost(location, is_cut.into(), is_cut.into()),
        }
    }

    /// Whether a frame may have been precoded before the transmitter had a report from this user, so that it is not counted.
    fn is_unserved(&mut self, FrameLocation { format, origin, .. }: &FrameLocation) -> bool {
        let has_joined_late = format.config.may_join_late && format.shape.users > 1 && format.has_payload();
        let wait_samples =
            (self.waveform.samples(JOINING_SECONDS) as i64).max(JOINING_FRAMES * format.samples_in(format.symbols));
        let served_from =
            *self.served_from.get_or_insert(if has_joined_late { origin + wait_samples } else { i64::MIN });
        if *origin < served_from {
            self.sequence.listen_from(origin + format.samples_in(format.symbols));
        }
        *origin < served_from
    }

    pub fn on_beacon(&mut self, Beacon { tells_of_fault, report }: Beacon) {
        self.disturbances.get_or_insert_with(DisturbanceWatch::new);
        // Frames that radios send before they are in step look cut.
        if self.counts.frames_received + self.counts.frames_lost == 0 {
            self.dropouts = 0;
        }
        if tells_of_fault {
            self.on_array_fault();
            self.has_array_fault = true;
        }
        self.beacon_reports.drain(..self.beacon_reports.len().saturating_sub(BEACON_REPORTS_KEPT));
        self.beacon_reports.push_back(report);
    }

    /// Holds a disturbed frame. Its report cannot wait, and so goes ahead in a frame without a payload.
    fn hold_suspect(
        &mut self,
        location: &FrameLocation,
        integrity: Integrity,
        frame: Frame,
        deliver: &mut dyn FnMut(&Frame),
    ) {
        if integrity != Integrity::Cut {
            let mut sounding = Frame { counts: Counts::default(), payload: Vec::new(), ..frame.clone() };
            let is_lasting = self.disturbances.as_ref().is_some_and(|watch| watch.frames_in_a_row > 1);
            sounding.report.timing = is_lasting.then_some(Timing::Disturbed);
            sounding.report.images = None;
            self.deliver(sounding, deliver);
        }
        if location.format.has_payload() {
            self.suspects.add(Frame { is_late: true, ..frame }, integrity);
        }
    }

    fn on_array_fault(&mut self) {
        let Some(watch) = &mut self.disturbances else { return };
        *watch = DisturbanceWatch::new();
        for Held { frames, frames_lost, .. } in self.suspects.on_fault() {
            let damaged = frames.len() as u64 + frames_lost;
            self.add_losses(frames[0].report.session, damaged, damaged, frames[0].counts.bits);
        }
    }

    fn release_suspects(&mut self, now_sample: i64, deliver: &mut dyn FnMut(&Frame)) {
        while let Some(Held { frames, frames_lost, .. }) = self.suspects.release(now_sample) {
            self.add_losses(frames[0].report.session, frames_lost, 0, frames[0].counts.bits);
            frames.into_iter().for_each(|frame| self.deliver(frame, deliver));
        }
    }

    /// Records a gap in the samples. Frames still held as doubtful are counted as cut by the same fault.
    pub fn on_gap(&mut self, times: Range<i64>, cut_frame: Option<FrameLocation>, deliver: &mut dyn FnMut(&Frame)) {
        // A receiving array leaves a gap while it first comes into line, and the count starts after that.
        if self.is_array && self.served_from.is_none() {
            return self.sequence.listen_from(times.end);
        }
        self.on_array_fault();
        if let Some(location) = cut_frame {
            self.dropouts += u64::from(self.count_missed(&location, deliver));
            let frames = location.format.has_payload().into();
            self.count_lost(&location, frames, frames);
        }
        self.sequence.add_gap(times);
        self.has_gap = true;
        for frame in std::mem::take(&mut self.doubtful) {
            self.count_damaged(&frame);
        }
    }

    /// Delivers the frames still held as doubtful. With no evidence of a cut, their errors count as channel errors.
    pub fn finish(&mut self, deliver: &mut dyn FnMut(&Frame)) {
        self.release_suspects(i64::MAX, deliver);
        for (frame, is_damaged) in self.suspects.take_recent() {
            if is_damaged {
                self.add_losses(frame.report.session, 1, 1, frame.counts.bits);
            } else {
                self.deliver(frame, deliver);
            }
        }
        for frame in std::mem::take(&mut self.doubtful) {
            self.deliver(frame, deliver);
        }
        self.release_detected(deliver);
        while let Some(session) = self.deferred.give_up() {
            self.count_skipped(session);
            self.release_detected(deliver);
        }
    }

    /// Delivers the frames whose estimates went ahead, and whose payload has now been detected.
    pub fn release_detected(&mut self, deliver: &mut dyn FnMut(&Frame)) {
        while let Some(frame) = self.deferred.take_detected() {
            self.deliver(Frame { is_late: true, sample_rate_hz: self.waveform.sample_rate_hz, ..frame }, deliver);
        }
    }

    /// The frames that a user's detector had no time for.
    pub fn frames_skipped(&self) -> u64 {
        self.deferred.frames_skipped
    }

    /// A skipped frame counts as damaged, and has no bits in any error rate.
    fn count_skipped(&mut self, session: u8) {
        self.deferred.frames_skipped += 1;
        self.add_losses(session, 1, 1, 0);
    }

    /// Counts the frames that were missed before this one, and settles a doubtful one. Returns whether the stream
    /// broke between them, with no gap in the timestamps.
    fn count_missed(&mut self, location: &FrameLocation, deliver: &mut dyn FnMut(&Frame)) -> bool {
        let header = &location.preamble.header;
        let format = &location.format;
        let sizes = FrameSizes {
            frame_samples: format.samples_in(format.payload_frame_symbols) as u64,
            period_samples: format.period_samples(format.payload_frame_symbols) as f64,
        };
        let missed = self.sequence.missed_before(header, location.nominal_times(), sizes);
        let missed = self.suspects.settle(header.session, missed);
        let mut was_cut = std::mem::take(&mut self.has_array_fault);
        for earlier in std::mem::take(&mut self.doubtful) {
            // Another numbering that begins at once has taken the place of the rest of the frame.
            let is_replaced = missed.numbering != Numbering::Continued
                && location.origin < earlier.start_sample + 2 * earlier.samples as i64;
            let is_same_session = earlier.report.session == header.session;
            if is_replaced || (is_same_session && missed.is_shifted) {
                self.count_damaged(&earlier);
                was_cut = true;
            } else if is_same_session {
                self.deliver(earlier, deliver);
            } else {
                self.doubtful.push(earlier);
            }
        }
        let is_splice = was_cut && missed.numbering == Numbering::New;
        self.has_splice |= is_splice;
        if header.format.content.has_payload() {
            self.carries_data = header.format.content == Content::Data;
        }
        self.count_lost(location, missed.frames, missed.damaged);
        // A transmitter that drives a switch pauses now and then to read its radio's clock.
        (was_cut && !is_splice) || (missed.after_break && (missed.damaged > 0 || header.format.switching.is_none()))
    }

    fn count_lost(&mut self, location: &FrameLocation, frames: u64, frames_damaged: u64) {
        let frame_bits = if self.carries_data { 0 } else { location.format.payload_bits };
        self.add_losses(location.preamble.header.session, frames, frames_damaged, frame_bits);
    }

    fn count_damaged(&mut self, frame: &Frame) {
        let frames = frame.counts.frames_received;
        self.add_losses(frame.report.session, frames, frames, frame.counts.bits);
    }

    fn add_losses(&mut self, session: u8, frames: u64, frames_damaged: u64, frame_bits: u64) {
        let left_out = self.deferred.losses_to_leave_out(frames.saturating_sub(frames_damaged));
        let mut losses =
            Counts { frames_damaged: frames_damaged + left_out, frames_lost: left_out, ..Counts::default() };
        losses.add_lost(frames - left_out, frame_bits);
        self.counts += losses;
        self.undelivered[usize::from(session)] += losses;
    }

    fn deliver(&mut self, mut frame: Frame, deliver: &mut dyn FnMut(&Frame)) {
        if frame.has_payload() && std::mem::take(&mut self.has_splice) {
            frame.variation.step = Some(Step::Splice);
        }
        let detection = std::mem::take(&mut frame.detection);
        if frame.has_payload() {
            frame.is_ahead_of_payload = !matches!(detection, Detection::Done);
            match detection {
                Detection::Done => DetectorCounts::add_all(&mut self.detector_counts, &frame.detector_counts),
                Detection::Pending(slot) => self.deferred.add(frame.report.session, slot),
                Detection::Skipped => self.count_skipped(frame.report.session),
            }
        }
        if frame.is_ahead_of_payload {
            frame.counts = Counts::default();
        }
        self.counts += frame.counts;
        frame.counts += std::mem::take(&mut self.undelivered[usize::from(frame.report.session)]);
        frame.report.totals = self.counts;
        deliver(&frame);
    }
}
