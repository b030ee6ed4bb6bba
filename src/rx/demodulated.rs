//! What the demodulator hands on.

use super::estimate::silence::Integrity;
use super::format::FrameLocation;
use super::frame::Frame;
use super::observation::Observation;

/// Where a frame's estimates place the next frame's preamble.
#[derive(Clone, Copy)]
pub struct NextPreamble {
    /// The time of its first symbol, from the origin of the frame before it.
    pub offset_samples: f64,
    pub cycles_per_symbol: f64,
    /// Whether the short form of the matched filter is accurate enough for it.
    pub uses_short_filter: bool,
}

/// A frame with its estimates, ready for detection.
pub struct DemodulatedFrame {
    pub location: FrameLocation,
    pub integrity: Integrity,
    /// The estimates, unless the frame was cut. The later stages add the payload and the counts.
    pub frame: Frame,
    /// It is filled in only if [`Self::is_decodable`].
    pub observation: Observation,
    /// Where the last symbol was, from the frame's origin.
    pub end_samples: i64,
    /// It is known if the next frame follows at once, on a channel without multipath.
    pub next_preamble: Option<NextPreamble>,
}

impl DemodulatedFrame {
    /// Starts a frame from what its header says. The observation gives only its storage.
    pub fn new(location: FrameLocation, observation: Observation) -> Self {
        let format = &location.format;
        let header = location.preamble.header;
        let samples = format.samples_in(format.symbols);
        let mut frame = Frame {
            start_sample: location.origin,
            late_samples: location.late_samples,
            samples: samples as u64,
            scheme: format.scheme.clone(),
            format: Some(header.format),
            sequence: header.sequence,
            ..Frame::default()
        };
        frame.report.session = header.session;
        frame.report.frame_number = header.frame_number;
        frame.report.user = format.config.user;
        frame.report.csi.ports = format.shape.ports;
        Self { location, integrity: Integrity::Whole, frame, observation, end_samples: samples, next_preamble: None }
    }

    pub fn is_decodable(&self) -> bool {
        self.integrity != Integrity::Cut && self.location.format.has_payload()
    }
}
