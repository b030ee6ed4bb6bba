//! Examines the samples of a receiver that finds no frames, for a signal at another rate, a tone or another system.

use std::borrow::Cow;

use super::foreign::foreign_signal;
use super::trial::{Trial, likely_oversampling, rate_mismatch};
use super::words::{hertz, with_prefix};
use crate::dsp::block::Block;
use crate::dsp::spectrum::Periodogram;
use crate::frame::waveform::{Conversion, Waveform};
use crate::rx::ReceiveConfig;
use crate::status::{Cause, Finding};

/// The samples examined, which hold a whole frame at any `sps`.
const EXAMINED_SAMPLES: usize = 1 << 17;
/// The time between examinations, and the fewest samples. Each takes a few milliseconds.
const INTERVAL_SECONDS: f64 = 1.0;
const INTERVAL_SAMPLES: u64 = 1 << 19;
/// A tone with this share of all the power hides a preamble.
const DROWNING_SHARE: f64 = 0.7;

/// Collects samples now and then while nothing is heard, and keeps what they last showed.
#[derive(Default)]
pub struct Unheard {
    samples: Block,
    /// The samples to let pass before the next are collected.
    wait_samples: u64,
    pub finding: Option<Finding>,
}

impl Unheard {
    /// Forgets all, since frames are arriving.
    pub fn clear(&mut self) {
        self.samples.cut_at(0);
        (self.wait_samples, self.finding) = (0, None);
    }

    pub fn add(&mut self, block: &Block, waveform: Waveform) {
        if self.wait_samples > 0 {
            return self.wait_samples = self.wait_samples.saturating_sub(block.len() as u64);
        }
        let held = self.samples.len();
        self.samples.reshape(0, block.antenna_count().min(2), held);
        let wanted = 0..block.len().min(EXAMINED_SAMPLES - held);
        self.samples
            .antennas
            .iter_mut()
            .zip(&block.antennas)
            .for_each(|(own, source)| own.append(source, wanted.clone()));
        if self.samples.len() == EXAMINED_SAMPLES {
            self.examine(waveform);
            self.wait_samples = waveform.samples(INTERVAL_SECONDS).max(INTERVAL_SAMPLES);
        }
    }

    /// Examines the samples that have been collected, however few they are.
    pub fn examine(&mut self, waveform: Waveform) {
        if !self.samples.is_empty() {
            let finding =
                self.other_rate(waveform).or_else(|| self.tone(waveform)).or_else(|| foreign_signal(&self.samples));
            // Bursts come and go, so a stretch without one does not overrule the last.
            self.finding = finding.or(self.finding.take().filter(|last| last.cause == Cause::ForeignSignal));
        }
        self.samples.cut_at(0);
    }

    fn other_rate(&self, waveform: Waveform) -> Option<Finding> {
        let (blocks, assumed) = (std::slice::from_ref(&self.samples), waveform.samples_per_symbol as f64);
        let has_headers = |&ratio: &f64| {
            Conversion::plan(waveform, ratio, 0.0, false).is_ok_and(|(own, conversion)| {
                Trial::run(&mut blocks.iter().map(Cow::Borrowed), &ReceiveConfig::default(), own, conversion).headers
                    > 0
            })
        };
        let found = likely_oversampling(blocks).into_iter().filter(|&ratio| ratio != assumed).find(has_headers)?;
        let rate = with_prefix(waveform.sample_rate_hz * assumed / found, 4);
        Some(Cause::WrongRate.because(format!(
            "{}, and so does a radio's `rate` {rate}",
            rate_mismatch(found, assumed, waveform.sample_rate_hz)
        )))
    }

    fn tone(&self, waveform: Waveform) -> Option<Finding> {
        let mut periodogram = Periodogram::new(4096);
        (0..self.samples.antenna_count()).for_each(|antenna| periodogram.add(self.samples.samples(antenna)));
        let line = periodogram.take_lines().into_iter().find(|line| line.share > DROWNING_SHARE)?;
        Some(Cause::Interference.because(format!(
            "a tone at {} from the centre is stronger than all else: turn its source off, or move `freq`",
            hertz(line.turns_per_sample * waveform.sample_rate_hz)
        )))
    }
}
