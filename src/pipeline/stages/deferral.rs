//! Runs a user's detector on a thread of its own, so that neither a radio nor the reports ever wait for it.
//!
//! Frames wait for the detector in a queue of fixed length. Once that has overflowed, frames are chosen at random, as
//! many as the detector has had time for on average. The choice does not depend on a frame's contents, so the BER of
//! those that are chosen is that of all.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use crate::dsp::noise::derive_seed;
use crate::error::Result;
use crate::frame::counts::Counts;
use crate::frame::format::Content;
use crate::pipeline::context::Context;
use crate::rx::{DecodeQueue, DecodedFrame, DemodulatedFrame, Detection, Event, Frame, FrameDecoder, FrameSlot};

/// The most frames that wait for the detector.
const BACKLOG_FRAMES: usize = 128;
/// The share of its time for which a slow detector is given work. The rest lets it catch up after a delay.
const LOAD: f64 = 0.8;
/// When a run ends, the frames that still wait are detected for this long. No more work than that is queued.
const CLOSING: Duration = Duration::from_secs(1);

type Job = (DemodulatedFrame, FrameSlot);

/// What the queue and its worker tell each other.
#[derive(Default)]
struct Progress {
    frames: u64,
    busy: Duration,
    deadline: Option<Instant>,
}

impl Progress {
    /// The mean time for a frame. The first is left out, since a function may load or compile something in it.
    fn frame_seconds(&self) -> Option<f64> {
        (self.frames > 1).then(|| self.busy.as_secs_f64() / (self.frames - 1) as f64)
    }
}

#[derive(Clone, Default)]
struct SharedProgress(Arc<Mutex<Progress>>);

impl SharedProgress {
    fn lock(&self) -> MutexGuard<'_, Progress> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct DeferringQueue {
    /// It decodes the frames that need no function of the user's.
    decoder: FrameDecoder,
    events: VecDeque<Event<DemodulatedFrame>>,
    jobs: Option<Sender<Job>>,
    /// Nothing is sent on this channel. It closes when the worker ends.
    ended: Receiver<()>,
    progress: SharedProgress,
    sample_rate_hz: f64,
    first_sample: Option<i64>,
    frames_offered: u64,
    has_overflowed: bool,
}

pub struct DeferredWorker {
    jobs: Receiver<Job>,
    _running: Sender<()>,
    progress: SharedProgress,
}

pub fn deferral(sample_rate_hz: f64) -> (DeferringQueue, DeferredWorker) {
    let (sender, jobs) = crossbeam_channel::bounded(BACKLOG_FRAMES);
    let (running, ended) = crossbeam_channel::bounded(0);
    let progress = SharedProgress::default();
    let queue = DeferringQueue {
        decoder: FrameDecoder::new(),
        events: VecDeque::new(),
        jobs: Some(sender),
        ended,
        progress: progress.clone(),
        sample_rate_hz,
        first_sample: None,
        frames_offered: 0,
        has_overflowed: false,
    };
    (queue, DeferredWorker { jobs, _running: running, progress })
}

impl DeferredWorker {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut decoder = FrameDecoder::new();
        for (frame, slot) in &self.jobs {
            let started = Instant::now();
            if self.progress.lock().deadline.is_some_and(|deadline| started > deadline) {
                break;
            }
            let decoded = decoder.decode(frame)?.frame;
            *slot.lock().unwrap_or_else(PoisonError::into_inner) = Some(decoded);
            context.note_cpu_time();
            let mut progress = self.progress.lock();
            if progress.frames > 0 {
                progress.busy += started.elapsed();
            }
            progress.frames += 1;
        }
        Ok(())
    }
}

impl DeferringQueue {
    /// Decides whether the detector gets the frame that starts at this sample.
    fn chooses(&mut self, start_sample: i64) -> bool {
        self.frames_offered += 1;
        let air_seconds = (start_sample - *self.first_sample.get_or_insert(start_sample)) as f64 / self.sample_rate_hz;
        let Some(frame_seconds) = self.progress.lock().frame_seconds() else { return true };
        let backlog_seconds = self.jobs.as_ref().map_or(0, Sender::len) as f64 * frame_seconds;
        let is_full = backlog_seconds > CLOSING.as_secs_f64();
        self.has_overflowed |= is_full;
        let draw = derive_seed(0, self.frames_offered) as f64 / u64::MAX as f64;
        let has_time = draw * frame_seconds * (self.frames_offered as f64) < LOAD * air_seconds;
        !self.has_overflowed || (has_time && !is_full)
    }

    fn decode(&mut self, demodulated: DemodulatedFrame) -> Result<DecodedFrame> {
        let location = demodulated.location.clone();
        let format = &location.format;
        if !(demodulated.is_decodable() && format.config.has_custom_detector()) {
            return self.decoder.decode(demodulated);
        }
        let bits = if format.format.content == Content::Data { 0 } else { format.payload_bits };
        let counts = Counts { frames_received: 1, bits, ..Counts::default() };
        let mut frame = Frame { counts, detection: Detection::Skipped, ..demodulated.frame.clone() };
        let integrity = demodulated.integrity;
        if self.chooses(location.origin) {
            let slot = FrameSlot::default();
            if self.jobs.as_ref().is_some_and(|jobs| jobs.try_send((demodulated, slot.clone())).is_ok()) {
                frame.detection = Detection::Pending(slot);
            } else {
                self.has_overflowed = true;
            }
        }
        Ok(DecodedFrame { location, integrity, frame, observation: Default::default() })
    }
}

impl DecodeQueue for DeferringQueue {
    fn push(&mut self, event: Event<DemodulatedFrame>) {
        self.events.push_back(event);
    }

    fn pop(&mut self, _must_finish: bool) -> Option<Result<Event<DecodedFrame>>> {
        Some(self.events.pop_front()?.map_frame(|frame| self.decode(frame)))
    }

    fn finish(&mut self) {
        self.progress.lock().deadline = Some(Instant::now() + CLOSING);
        self.jobs = None;
        let _ = self.ended.recv();
    }
}
