//! Keeps the receiver's counts: each frame is received, lost to the channel, or damaged.

use std::ops::Range;

use super::sequence::Sequence;
use crate::frame::counts::Counts;
use crate::frame::format::Content;
use crate::frame::header::{Header, SESSIONS};
use crate::frame::waveform::Waveform;
use crate::rx::estimate::dropout::Integrity;
use crate::rx::frame::Frame;

/// A frame whose header was read.
pub struct Arrival {
    pub header: Header,
    pub times: Range<i64>,
    /// The length in samples, and the size in bits, of a payload frame on this link.
    pub payload_frame_samples: u64,
    pub payload_bits: u64,
    /// Whether a gap in the timestamps cut the frame.
    pub ends_in_gap: bool,
}

/// Counts received, lost and damaged frames, and holds back frames that may have been cut.
pub struct Ledger {
    pub counts: Counts,
    /// The number of cut frames and jumps in frame timing that no gap in the timestamps explains.
    pub dropouts: u64,
    pub sequence: Sequence,
    /// For each session, the losses since the last delivered frame. They are added to the next frame's counts.
    undelivered: [Counts; SESSIONS as usize],
    /// Frames that may have been cut. Each is held until the timing of its session's next frame settles the question.
    doubtful: Vec<Frame>,
    hears_data: bool,
    sample_rate_hz: f64,
}

impl Ledger {
    pub fn new(waveform: Waveform) -> Self {
        Self {
            counts: Counts::default(),
            dropouts: 0,
            sequence: Sequence::new(waveform.sample_rate_hz, waveform.samples_per_symbol),
            undelivered: [Counts::default(); SESSIONS as usize],
            doubtful: Vec::new(),
            hears_data: false,
            sample_rate_hz: waveform.sample_rate_hz,
        }
    }

    /// Resets the ledger to its initial state.
    pub fn restart(&mut self) {
        (self.counts, self.dropouts, self.hears_data) = Default::default();
        self.sequence.restart();
        self.undelivered.fill(Counts::default());
        self.doubtful.clear();
    }

    /// Counts a frame and the frames missed before it, and delivers every frame that is known to be intact.
    pub fn enter(
        &mut self,
        arrival: Arrival,
        integrity: Integrity,
        frame: &mut Frame,
        on_frame: &mut dyn FnMut(&Frame),
    ) {
        let Arrival { header, times, payload_frame_samples, payload_bits, ends_in_gap } = arrival;
        (frame.start_sample, frame.sample_rate_hz) = (times.start, self.sample_rate_hz);
        let missed = self.sequence.missed_before(&header, times, payload_frame_samples);
        let mut cut = u64::from(integrity == Integrity::Cut && header.format.content != Content::SoundingOnly);
        if let Some(at) = self.doubtful.iter().position(|earlier| earlier.report.session == header.session) {
            let mut earlier = self.doubtful.swap_remove(at);
            if missed.after_break { cut += 1 } else { self.deliver(&mut earlier, on_frame) }
        }
        // A transmitter that drives a switch pauses now and then to read its radio's clock.
        let is_late = missed.after_break && (missed.damaged > 0 || header.format.switching.is_none());
        self.dropouts += u64::from(is_late || (cut > 0 && !ends_in_gap));

        // Data is not known to the receiver, so its bits count neither as received nor as lost.
        let content = header.format.content;
        self.hears_data = content == Content::Data || (self.hears_data && content == Content::SoundingOnly);
        let mut lost = Counts { frames_damaged: missed.damaged + cut, ..Counts::default() };
        lost.add_lost(missed.frames + cut, if self.hears_data { 0 } else { payload_bits });
        self.counts += lost;
        self.undelivered[usize::from(header.session)] += lost;
        match integrity {
            Integrity::Whole => self.deliver(frame, on_frame),
            Integrity::Doubtful => self.doubtful.push(frame.clone()),
            Integrity::Cut => {}
        }
    }

    /// Records a gap in the samples. Frames still held as doubtful are counted as cut by the same fault.
    pub fn add_gap(&mut self, times: Range<i64>) {
        self.sequence.add_gap(times);
        for frame in self.doubtful.drain(..).filter(Frame::has_payload) {
            let mut lost = Counts { frames_damaged: 1, ..Counts::default() };
            lost.add_lost(1, frame.counts.bits);
            self.counts += lost;
            self.undelivered[usize::from(frame.report.session)] += lost;
        }
    }

    /// Delivers the frames still held as doubtful. With no evidence of a cut, their errors count as channel errors.
    pub fn settle(&mut self, on_frame: &mut dyn FnMut(&Frame)) {
        while let Some(mut frame) = self.doubtful.pop() {
            self.deliver(&mut frame, on_frame);
        }
    }

    fn deliver(&mut self, frame: &mut Frame, on_frame: &mut dyn FnMut(&Frame)) {
        self.counts += frame.counts;
        frame.counts += std::mem::take(&mut self.undelivered[usize::from(frame.report.session)]);
        frame.report.totals = self.counts;
        on_frame(frame);
    }
}
