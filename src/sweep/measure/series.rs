//! The errors of a measurement's frames in their order, which shows how far neighbouring frames are alike.

use crate::sweep::interval::{Clusters, Interval, STRETCHES, hull};
use crate::sweep::tally::{Dependence, Tally};

/// The most sums that are kept. Beyond that, neighbours are added, so that a long point needs no more memory.
const MOST_SUMS: usize = 64 * STRETCHES;
/// The number of parts that a run on a channel of unknown speed is cut into. Longer parts are more nearly independent,
/// but fewer of them give a wider interval.
const PARTS: usize = 16;

/// The bit errors of successive frames.
#[derive(Default)]
pub struct ErrorSeries {
    sums: Vec<u64>,
    /// Each sum holds two to this power of frames.
    doublings: u32,
    frames: u64,
}

impl ErrorSeries {
    pub fn push(&mut self, bit_errors: u64) {
        if self.frames >> self.doublings == MOST_SUMS as u64 {
            self.sums = self.sums.chunks(2).map(|pair| pair.iter().sum()).collect();
            self.doublings += 1;
        }
        let place = (self.frames >> self.doublings) as usize;
        self.sums.resize(place + 1, 0);
        self.sums[place] += bit_errors;
        self.frames += 1;
    }

    /// Returns numbers in proportion to the error rates of equal stretches, of which there are at most so many.
    fn stretches(&self, most: usize) -> Vec<u64> {
        let len = self.sums.len();
        let count = most.min(len);
        let stretch = |number: usize| {
            let own = &self.sums[number * len / count..(number + 1) * len / count];
            own.iter().sum::<u64>() * len as u64 / own.len() as u64
        };
        (0..count).map(stretch).collect()
    }

    /// The intervals of the BER and the frame error rate of the tally of these frames.
    ///
    /// Frames in one fade are alike, so each interval also holds the one that longer parts of the run give.
    pub fn intervals(&self, tally: &Tally, dependence: Dependence) -> [Option<Interval>; 2] {
        tally.clusters(dependence).map(|frames| {
            let parts = match dependence {
                Dependence::Trace { channels } => frames.over_channels(&self.stretches(STRETCHES), channels),
                _ if frames.errors == 0.0 => frames,
                _ => {
                    let parts = self.stretches(PARTS);
                    let clusters = frames.over_channels(&parts, parts.len() as f64);
                    Clusters { largest: frames.largest, ..clusters }
                }
            };
            Some(hull(frames.interval()?, parts.interval()?))
        })
    }
}
