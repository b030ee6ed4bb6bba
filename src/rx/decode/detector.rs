//! Runs a scheme's detector on an observation.

use crate::dsp::lanes::LANES;
use crate::error::Result;
use crate::frame::checker::llr_rule;
use crate::rx::format::ReceivedFormat;
use crate::rx::frame::Frame;
use crate::rx::observation::Observation;
use crate::scheme::{MinimumSearch, Scheme};

/// The detector of one format.
pub struct Detector {
    scheme: Box<dyn Scheme>,
    search: MinimumSearch,
    keeps_symbols: bool,
}

impl Detector {
    pub fn new(format: &ReceivedFormat) -> Result<Self> {
        let ReceivedFormat { shape, payload_layout, config, .. } = format;
        let mut search = MinimumSearch::new(shape, payload_layout.codewords / LANES, payload_layout.dwell_codewords);
        if format.needs_llrs() {
            search = search.with_llrs(shape, llr_rule(format.format.fec));
        }
        if config.keep.symbols {
            search = search.with_symbols(shape);
        }
        Ok(Self { scheme: format.scheme.build()?.scheme, search, keeps_symbols: config.keep.symbols })
    }

    /// Returns each codeword's label, and its LLRs if they are needed. The frame gets its constellation and EVM.
    pub fn detect(&mut self, observation: &Observation, frame: &mut Frame) -> &MinimumSearch {
        self.scheme.decide(&observation.view(frame.user()), &mut self.search);
        if self.keeps_symbols {
            frame.symbols.extend(self.search.symbols());
            frame.indices.extend_from_slice(self.search.labels().index.as_flattened());
        }
        let error_energy = self.search.write_probes(&mut frame.constellation);
        let points = frame.constellation.len();
        frame.error_vector_power = (points > 0).then(|| error_energy / points as f64);
        &self.search
    }
}
