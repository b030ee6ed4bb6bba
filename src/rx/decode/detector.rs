//! Runs a scheme's detector on an observation.

use crate::dsp::lanes::LANES;
use crate::error::Result;
use crate::frame::checker::llr_rule;
use crate::rx::format::ReceivedFormat;
use crate::rx::frame::Frame;
use crate::rx::observation::Observation;
use crate::scheme::{MinimumSearch, Scheme, SchemeConfig};

/// The detector of one format.
pub struct Detector {
    scheme: Box<dyn Scheme>,
    search: MinimumSearch,
    keeps_symbols: bool,
    /// Whether it equalises the symbols, as a user's own detector does not.
    has_symbols: bool,
}

impl Detector {
    pub fn new(format: &ReceivedFormat, scheme: &SchemeConfig) -> Result<Self> {
        let ReceivedFormat { shape, payload_layout, config, .. } = format;
        let mut search = MinimumSearch::new(shape, payload_layout.codewords / LANES, payload_layout.dwell_codewords);
        if format.needs_llrs() {
            search = search.with_llrs(shape, llr_rule(format.format.fec));
        }
        let has_symbols = !scheme.has_custom_detector();
        if config.keep.symbols && has_symbols {
            search = search.with_symbols(shape);
        }
        Ok(Self { scheme: scheme.build()?.scheme, search, keeps_symbols: config.keep.symbols, has_symbols })
    }

    /// Returns each codeword's label, and its LLRs if they are needed. The time is that of a named detector.
    pub fn detect(&mut self, observation: &Observation, user: usize) -> Result<(&MinimumSearch, f64)> {
        self.scheme.decide(&observation.view(user), &mut self.search);
        self.scheme.take_failure()?;
        Ok((&self.search, self.scheme.take_detector_seconds()))
    }

    /// Gives the frame that was detected last its constellation and its EVM.
    pub fn write_symbols(&self, frame: &mut Frame) {
        if self.keeps_symbols {
            frame.symbols.extend(self.search.symbols());
            frame.indices.extend_from_slice(self.search.labels().index.as_flattened());
        }
        if self.has_symbols {
            let error_energy = self.search.write_probes(&mut frame.constellation);
            let points = frame.constellation.len();
            frame.error_vector_power = (points > 0).then(|| error_energy / points as f64);
        }
    }
}
