//! Records the received samples.

use super::observer::Observer;
use crate::csi::Report;
use crate::dsp::block::Block;
use crate::error::{Error, Result};
use crate::files::sigmf::{Annotation, Entry};
use crate::frame::counts::Sent;
use crate::rx::Frame;
use crate::support::background::Background;

pub fn annotation_of(frame: &Frame) -> Annotation {
    Annotation {
        start_time: frame.start_sample,
        samples: frame.samples,
        label: if frame.crc_ok() {
            "frame"
        } else if frame.was_sent_with_payload() {
            "frame with errors"
        } else {
            "sounding"
        },
        bits: frame.counts.bits,
        bit_errors: frame.counts.bit_errors,
        snr_db: frame.snr_db(),
    }
}

/// Records one user's samples.
pub struct Recorder {
    pub user: usize,
    pub writer: Background<Entry>,
    pub entry: Entry,
    pub dropped_samples: u64,
}

impl Observer for Recorder {
    fn on_block(&mut self, user: usize, block: &Block) -> Result<()> {
        if user != self.user {
            return Ok(());
        }
        self.entry.block.set_to_part(block, 0..block.len());
        if !self.writer.offer(&mut self.entry)? {
            if self.dropped_samples == 0 {
                tracing::warn!("the disk is too slow for `record`: samples are being left out, and marked as gaps");
            }
            self.dropped_samples += block.len() as u64;
            self.entry.annotations.clear();
        }
        Ok(())
    }

    fn on_frame(&mut self, user: usize, frame: &Frame, _: &mut Report) -> Result<()> {
        self.entry.annotations.extend((user == self.user).then(|| annotation_of(frame)));
        Ok(())
    }

    fn finish(&mut self, sent: Option<Sent>) -> Result<()> {
        self.entry.block.cut_at(0);
        self.entry.sent = sent.map(|sent| (sent.frames, sent.frame_bits));
        self.writer.offer_patiently(&mut self.entry).and_then(|()| self.writer.finish())?;
        match self.dropped_samples {
            0 => Ok(()),
            dropped => Err(Error::Run(format!(
                "the disk was too slow for `record`: {dropped} samples are missing, marked as gaps"
            ))),
        }
    }
}
