//! Runs the AGC on the blocks of a radio or an array, and splits their antennas among the users.

use std::sync::Arc;

use super::agc::Agc;
use super::controls::Controls;
use super::gain::GainControl;
use super::progress::Progress;
use super::stream::{BLOCK_SECONDS, Capture, Flow, SampleSource};
use crate::dsp::block::Block;
use crate::error::Result;

/// The samples of one radio or of an array, in blocks whose start times show every gap.
pub trait BlockReader: Send {
    /// Replaces the last block with the next. That is empty if no samples came within a short while.
    fn read(&mut self, block: &mut Block) -> Result<Flow>;

    fn gain_db(&self) -> f64;

    /// Sets the gain, and returns the first sample that is sure to have it.
    fn set_gain(&mut self, gain_db: f64) -> Result<u64>;
}

/// The length of a block at this sample rate.
pub fn block_samples(rate_hz: f64) -> usize {
    ((BLOCK_SECONDS * rate_hz) as usize).clamp(1, 1 << 18)
}

/// The sizes of a source's blocks.
#[derive(Clone, Copy)]
pub struct SourceShape {
    pub users: usize,
    pub user_antennas: usize,
    pub rate_hz: f64,
}

/// The receiving half of the radios that some users share. They all have one gain.
pub struct RadioSource {
    reader: Box<dyn BlockReader>,
    gain: GainControl,
    /// The gain at which the run began.
    first_gain_db: Option<f64>,
    progress: Arc<Progress>,
    controls: Arc<Controls>,
    shape: SourceShape,
    /// The block for all users' antennas, in the reader's own sample count, and whether it is to be delivered.
    block: Block,
    is_admitted: bool,
    next_user: usize,
}

impl RadioSource {
    pub fn new(
        reader: Box<dyn BlockReader>,
        agc: Option<Agc>,
        shape: SourceShape,
        progress: Arc<Progress>,
        controls: Arc<Controls>,
    ) -> Self {
        Self {
            reader,
            gain: GainControl::new(agc, progress.clone()),
            first_gain_db: None,
            progress,
            controls,
            shape,
            block: Block::default(),
            is_admitted: false,
            next_user: 0,
        }
    }

    fn has_ended(&self) -> bool {
        // If there is a transmitter in the same run, it decides when reception stops.
        let is_stopped =
            self.controls.is_abandoned() || (self.controls.is_stopping() && !self.progress.has_transmitter());
        is_stopped || self.block.end_sample() >= self.progress.end()
    }
}

impl SampleSource for RadioSource {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        if self.next_user == 0 {
            if self.has_ended() || self.reader.read(&mut self.block)? == Flow::Ended {
                return Ok(Flow::Ended);
            }
            self.progress.blank_bursts(&mut self.block);
            let set_gain = |gain_db| self.reader.set_gain(gain_db);
            self.is_admitted = !self.block.is_empty() && self.gain.admit(&self.block, set_gain)?;
            self.block.cut_at(self.progress.end());
        }
        let antennas = self.shape.user_antennas;
        let start_sample = self.block.start_sample.saturating_sub(self.progress.first().unwrap_or(u64::MAX));
        capture.block.reshape(start_sample, antennas, 0);
        if self.is_admitted {
            let sources = &self.block.antennas[self.next_user * antennas..];
            for (signal, source) in capture.block.antennas.iter_mut().zip(sources) {
                signal.append(source, 0..source.len());
            }
            capture.gain_change_db = self.reader.gain_db() - *self.first_gain_db.get_or_insert(self.reader.gain_db());
        }
        capture.user = self.next_user;
        self.next_user = (self.next_user + 1) % self.shape.users;
        Ok(Flow::Open)
    }

    /// The page faults of a first use would overflow a fast radio. A block's last read can nearly double its length.
    fn spare_capture(&self) -> Capture {
        let mut capture = Capture::default();
        capture.block.set_silent(0, self.shape.user_antennas, 2 * block_samples(self.shape.rate_hz));
        capture
    }
}

impl Drop for RadioSource {
    fn drop(&mut self) {
        self.progress.set_ended();
    }
}
