//! What carries over from one single-carrier frame to the next.

use crate::frame::layout::Layout;
use crate::rx::estimate::average::ChannelAverage;
use crate::rx::estimate::dropout::{BlockEnergy, DropoutDetector, Integrity};
use crate::rx::estimate::image::ImageReading;
use crate::rx::sync::preamble::Preamble;

/// What a frame on a flat channel showed, in a stream where the next one follows at once.
#[derive(Clone, Copy, Default)]
pub struct Flat {
    pub short_filter_serves: bool,
    /// The offset of the sample clocks.
    pub drift: f64,
}

/// What a frame that was estimated without the memory has to add to it.
pub struct Findings {
    pub(super) energies: Vec<BlockEnergy>,
    pub(super) antennas: usize,
    pub(super) short_filter_serves: bool,
    pub flat: Option<Flat>,
    pub image_readings: Vec<ImageReading>,
}

pub struct Memory {
    pub(super) dropouts: DropoutDetector,
    pub(super) average: ChannelAverage,
    pub(super) was_flat: bool,
    pub(super) short_filter_served: bool,
}

impl Memory {
    pub fn new(layout: &Layout) -> Self {
        Self {
            dropouts: DropoutDetector::new(&layout.blocks, layout.pilot_blocks),
            average: ChannelAverage::new(),
            was_flat: false,
            short_filter_served: false,
        }
    }

    pub fn forget(&mut self) {
        (self.was_flat, self.short_filter_served) = (false, false);
        self.dropouts.forget();
        self.average.forget();
    }

    /// Judges a frame, and is left as if that frame had been estimated with it.
    pub fn add(&mut self, findings: &mut Findings, preamble: &Preamble) -> Integrity {
        let integrity = self.dropouts.judge(&findings.energies, preamble, findings.antennas);
        // A frame that is known to be cut is not sounded.
        if integrity == Integrity::Cut {
            findings.image_readings.fill(ImageReading::default());
        }
        self.was_flat = findings.flat.is_some() || integrity == Integrity::Cut;
        self.short_filter_served = findings.short_filter_serves;
        integrity
    }
}
