//! The third and fourth stages, detection and decoding. They keep no history, so frames may pass them in any order.

mod decoder;
mod detector;

use std::collections::VecDeque;

use self::decoder::Decoder;
use self::detector::Detector;
use super::demodulated::DemodulatedFrame;
use super::estimate::silence::Integrity;
use super::event::Event;
use super::format::{FormatCache, FrameLocation};
use super::frame::Frame;
use super::observation::Observation;
use crate::error::Result;

/// A frame with its payload and its own error counts.
pub struct DecodedFrame {
    pub location: FrameLocation,
    pub integrity: Integrity,
    pub frame: Frame,
    pub observation: Observation,
}

/// Detects and decodes frames of any format.
pub struct FrameDecoder {
    formats: FormatCache<(Detector, Decoder)>,
}

impl FrameDecoder {
    pub fn new() -> Self {
        Self { formats: FormatCache::new() }
    }

    pub fn decode(&mut self, demodulated: DemodulatedFrame) -> Result<DecodedFrame> {
        let is_decodable = demodulated.is_decodable();
        let DemodulatedFrame { location, integrity, mut frame, observation, .. } = demodulated;
        let format = &location.format;
        if is_decodable {
            let build = || Detector::new(format).map(|detector| (detector, Decoder::new(format)));
            let (detector, decoder) = self.formats.get_or_build(format.key(), build)?;
            let decisions = detector.detect(&observation, &mut frame);
            decoder.decode(decisions, &location.preamble.header, &mut frame);
        }
        frame.counts.sounding_frames = (!format.has_payload()).into();
        Ok(DecodedFrame { location, integrity, frame, observation })
    }
}

/// A first-in, first-out queue whose frames are decoded on their way through it.
pub trait DecodeQueue: Send {
    fn push(&mut self, event: Event<DemodulatedFrame>);

    /// Takes the oldest event. It returns `None` if there is none, or if that one is not ready and `must_finish` is false.
    fn pop(&mut self, must_finish: bool) -> Option<Result<Event<DecodedFrame>>>;
}

/// The plain queue, which decodes each frame as it is taken out.
pub struct InlineQueue {
    decoder: FrameDecoder,
    events: VecDeque<Event<DemodulatedFrame>>,
}

impl InlineQueue {
    pub fn new() -> Self {
        Self { decoder: FrameDecoder::new(), events: VecDeque::new() }
    }
}

impl DecodeQueue for InlineQueue {
    fn push(&mut self, event: Event<DemodulatedFrame>) {
        self.events.push_back(event);
    }

    fn pop(&mut self, _must_finish: bool) -> Option<Result<Event<DecodedFrame>>> {
        Some(self.events.pop_front()?.map_frame(|frame| self.decoder.decode(frame)))
    }
}
