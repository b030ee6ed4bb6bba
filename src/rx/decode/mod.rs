//! The third and fourth stages, detection and decoding. They keep no history, so frames may pass them in any order.

mod decoder;
mod detector;

use std::collections::VecDeque;
use std::sync::Arc;

use self::decoder::Decoder;
use self::detector::Detector;
use super::comparison::DetectorCounts;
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
    formats: FormatCache<(Vec<Detector>, Decoder)>,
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
            let build = || {
                let detectors: Result<_> = format.schemes().map(|scheme| Detector::new(format, scheme)).collect();
                detectors.map(|detectors| (detectors, Decoder::new(format)))
            };
            let (detectors, decoder) = self.formats.get_or_build(format.key(), build)?;
            let header = &location.preamble.header;
            for (number, (detector, scheme)) in detectors.iter_mut().zip(format.schemes()).enumerate() {
                let (decisions, cpu_seconds) = detector.detect(&observation, frame.user())?;
                let counts = decoder.decode(decisions, header, frame.user());
                if let Some(named) = &scheme.named_detector {
                    let codewords = format.payload_layout.codewords as u64;
                    frame.detector_counts.push(DetectorCounts {
                        name: named.name().to_owned(),
                        counts,
                        codewords,
                        cpu_seconds,
                    });
                }
                if number == 0 {
                    frame.counts = counts;
                    decoder.write_contents(decisions, header, &mut frame);
                    detector.write_symbols(&mut frame);
                }
            }
            frame.observation = format.config.keep.observations.then(|| Arc::new((observation.clone(), format.shape)));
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

    /// Waits for the frames that were taken out with their [detection](super::frame::Detection) still pending.
    fn finish(&mut self) {}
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
