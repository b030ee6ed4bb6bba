//! The counts of each of several detectors that decide the same frames.

use crate::frame::counts::Counts;

/// What one [named detector](crate::NamedDetector) made of the frames that were received. Lost frames are not in it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DetectorCounts {
    /// The detector's name.
    pub name: String,
    /// Its frames, bits and errors.
    pub counts: Counts,
    /// The codewords that it decided.
    pub codewords: u64,
    /// The CPU time that it took for them.
    pub cpu_seconds: f64,
}

impl DetectorCounts {
    /// Adds each term to the sum of the same name, which it starts if there is none.
    pub(crate) fn add_all(sums: &mut Vec<Self>, terms: &[Self]) {
        for term in terms {
            let Some(sum) = sums.iter_mut().find(|sum| sum.name == term.name) else {
                sums.push(term.clone());
                continue;
            };
            sum.counts += term.counts;
            sum.codewords += term.codewords;
            sum.cpu_seconds += term.cpu_seconds;
        }
    }

    /// Keeps only what has been counted since `earlier`.
    pub(crate) fn subtract(&mut self, earlier: &[Self]) {
        if let Some(earlier) = earlier.iter().find(|earlier| earlier.name == self.name) {
            self.counts = self.counts - earlier.counts;
            self.codewords -= earlier.codewords;
            self.cpu_seconds -= earlier.cpu_seconds;
        }
    }
}
