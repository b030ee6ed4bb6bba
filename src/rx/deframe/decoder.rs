//! Detects the codewords in a received grid and decodes the packet. This stage is independent of the waveform.

use crate::dsp::lanes::LANES;
use crate::fec::Fec;
use crate::frame::checker::{Checker, llr_rule};
use crate::frame::format::Content;
use crate::frame::header::Header;
use crate::frame::layout::Layout;
use crate::rx::config::{Keep, ReceiveConfig};
use crate::rx::frame::Frame;
use crate::scheme::{MinimumSearch, Observation, Scheme, Shape};

/// Runs the detector, the FEC decoder and the CRC check on a frame's payload.
pub struct PayloadDecoder {
    search: MinimumSearch,
    checker: Checker,
    keep: Keep,
}

impl PayloadDecoder {
    pub fn new(shape: &Shape, layout: &Layout, fec: Fec, config: &ReceiveConfig) -> Self {
        let keep = config.keep;
        let search = MinimumSearch::new(shape, layout.codewords / LANES, layout.dwell_codewords);
        let search = if fec != Fec::None || keep.llrs { search.with_llrs(shape, llr_rule(fec)) } else { search };
        let search = if keep.symbols { search.with_symbols(shape) } else { search };
        Self { search, checker: Checker::new(shape, layout, fec, config.iterations), keep }
    }

    pub fn has_llrs(&self) -> bool {
        self.search.has_llrs()
    }

    /// Fills in the frame's counts and constellation, and the optional outputs that [`Keep`] selects.
    pub fn decode(&mut self, scheme: &mut dyn Scheme, observation: &Observation, header: &Header, frame: &mut Frame) {
        let (search, user) = (&mut self.search, observation.user);
        scheme.decide(observation, search);
        frame.counts = self.checker.check(search, header, user);
        if header.format.content == Content::Data || self.keep.test_pattern {
            self.checker.write_body(header, user, &mut frame.payload);
        }
        if self.keep.llrs {
            self.checker.write_llrs(search, header, user, &mut frame.llrs);
        }
        if self.keep.symbols {
            frame.symbols.extend(search.symbols());
            frame.indices.extend_from_slice(search.labels().index.as_flattened());
        }
        let error_energy = search.write_probes(&mut frame.constellation);
        frame.error_vector_power =
            (!frame.constellation.is_empty()).then(|| error_energy / frame.constellation.len() as f64);
    }
}
