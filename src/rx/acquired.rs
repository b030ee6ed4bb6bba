//! What the acquirer hands on, and the window through which symbols are read from it.

use std::ops::Range;
use std::sync::Arc;

use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::mixer::{Correction, Tone};
use crate::dsp::signal::Signal;
use crate::rx::format::FrameLocation;

/// A frame whose header has been read, and whose samples have all arrived.
pub struct AcquiredFrame {
    pub location: FrameLocation,
    pub samples: FrameSamples,
}

/// The owned form of a [`Window`].
pub struct FrameSamples {
    pub antennas: Arc<Vec<Signal>>,
    /// The front-end correction of each antenna that the frame's scheme uses.
    pub corrections: Vec<Correction>,
    pub origin_index: i64,
    pub indices: Range<usize>,
}

impl FrameSamples {
    pub fn window(&self) -> Window<'_> {
        Window {
            antennas: &self.antennas[..self.corrections.len()],
            corrections: &self.corrections,
            origin_index: self.origin_index,
            indices: self.indices.clone(),
        }
    }
}

/// The samples of one preamble or frame. No result depends on samples outside it, so none depends on the block size.
pub struct Window<'a> {
    pub antennas: &'a [Signal],
    pub corrections: &'a [Correction],
    pub origin_index: i64,
    pub indices: Range<usize>,
}

impl Window<'_> {
    /// The index of a time, moved if need be so that `len` samples from it lie within the window.
    pub fn clamped(&self, time: i64, len: usize) -> usize {
        (self.origin_index + time).min((self.indices.end - len) as i64).max(self.indices.start as i64) as usize
    }

    /// Loads the filter with `count` symbols of one antenna, the first at `time`, and removes `carrier`. The time and
    /// the carrier's phase both count from the origin.
    pub fn load(&self, filter: &mut MatchedFilter, antenna: usize, time: f64, count: usize, carrier: Tone) {
        let whole = time.floor();
        // The position is clamped to the window, since noise can make the timing estimate wrong.
        let earliest = (self.indices.start + filter.reach_samples()) as i64;
        let latest =
            self.indices.end as i64 - (filter.reach_samples() + (count - 1) * filter.samples_per_symbol()) as i64;
        let at = self.origin_index.saturating_add(whole as i64).min(latest).max(earliest) as usize;
        filter.load(
            &self.antennas[antenna],
            at,
            time - whole,
            count,
            self.corrections[antenna],
            carrier.starting_at(whole),
        );
    }
}
