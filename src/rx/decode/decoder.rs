//! Turns a detector's decisions into a payload, checks its CRC and counts its errors.

use crate::frame::checker::Checker;
use crate::frame::counts::Counts;
use crate::frame::format::Content;
use crate::frame::header::Header;
use crate::rx::config::Keep;
use crate::rx::format::ReceivedFormat;
use crate::rx::frame::Frame;
use crate::scheme::{MinimumSearch, Shape};

/// The FEC decoder and CRC check of one format.
pub struct Decoder {
    checker: Checker,
    keep: Keep,
    shape: Shape,
}

impl Decoder {
    pub fn new(ReceivedFormat { format, shape, payload_layout, config, .. }: &ReceivedFormat) -> Self {
        Self {
            checker: Checker::new(shape, payload_layout, format.fec, config.iterations),
            keep: config.keep,
            shape: *shape,
        }
    }

    /// Decodes a frame, and returns its counts.
    pub fn decode(&mut self, decisions: &MinimumSearch, header: &Header, user: usize) -> Counts {
        self.checker.check(decisions, header, user)
    }

    /// Gives the frame that was decoded last its payload, its LLRs and the labels that were sent, where they are kept.
    pub fn write_contents(&mut self, decisions: &MinimumSearch, header: &Header, frame: &mut Frame) {
        let user = frame.user();
        if self.keep.observations && header.format.content != Content::Data {
            let are_narrow = self.shape.require_narrow_labels().is_ok();
            frame.sent_labels = are_narrow.then(|| self.checker.sent_labels().whole(&self.shape, 0));
        }
        if header.format.content == Content::Data || self.keep.test_pattern {
            self.checker.write_body(header, user, &mut frame.payload);
        }
        if self.keep.llrs {
            self.checker.write_llrs(decisions, header, user, &mut frame.llrs);
        }
    }
}
