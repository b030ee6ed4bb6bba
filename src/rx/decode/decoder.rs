//! Turns a detector's decisions into a payload, checks its CRC and counts its errors.

use crate::frame::checker::Checker;
use crate::frame::format::Content;
use crate::frame::header::Header;
use crate::rx::config::Keep;
use crate::rx::format::ReceivedFormat;
use crate::rx::frame::Frame;
use crate::scheme::MinimumSearch;

/// The FEC decoder and CRC check of one format.
pub struct Decoder {
    checker: Checker,
    keep: Keep,
}

impl Decoder {
    pub fn new(ReceivedFormat { format, shape, payload_layout, config, .. }: &ReceivedFormat) -> Self {
        Self { checker: Checker::new(shape, payload_layout, format.fec, config.iterations), keep: config.keep }
    }

    /// Fills in the frame's counts, and its payload and LLRs where they are kept.
    pub fn decode(&mut self, decisions: &MinimumSearch, header: &Header, frame: &mut Frame) {
        let user = frame.user();
        frame.counts = self.checker.check(decisions, header, user);
        if header.format.content == Content::Data || self.keep.test_pattern {
            self.checker.write_body(header, user, &mut frame.payload);
        }
        if self.keep.llrs {
            self.checker.write_llrs(decisions, header, user, &mut frame.llrs);
        }
    }
}
