//! Times the preambles in one radio's samples, so that an array can line its radios up before the receiver.

use std::ops::Range;

use super::buffer::Buffer;
use super::front_end::FrontEnd;
use super::synchronizer::{Found, Synchronizer};
use crate::dsp::block::Block;
use crate::dsp::level::Meter;
use crate::dsp::pulse::Pulse;
use crate::frame::format::Content;
use crate::frame::header::Header;
use crate::frame::layout::PREAMBLE_SYMBOLS;
use crate::rx::config::ReceiveConfig;
use crate::rx::format::{FormatCache, ReceivedFormat};

/// The buffer keeps this many times what one step may read before its position.
const KEPT_HISTORIES: usize = 3;

/// A preamble, with the time of its first symbol.
#[derive(Clone, Copy)]
pub struct TimedPreamble {
    pub header: Header,
    pub time_samples: f64,
    pub cycles_per_sample: f64,
}

/// Finds every preamble, and decodes nothing else.
pub struct PreambleTimer {
    config: ReceiveConfig,
    buffer: Buffer,
    synchronizer: Synchronizer,
    front_end: FrontEnd,
    formats: FormatCache<ReceivedFormat>,
    next_sample: Option<u64>,
    /// The part of the present frame that follows its preambles. The search skips it, which saves most of its work.
    body: Option<Range<i64>>,
}

impl PreambleTimer {
    pub fn new(config: &ReceiveConfig, pulse: Pulse, antennas: usize) -> Self {
        let synchronizer = Synchronizer::new(pulse, antennas);
        Self {
            config: config.clone(),
            buffer: Buffer::new(antennas, synchronizer.overread_samples()),
            synchronizer,
            front_end: FrontEnd::new(antennas),
            formats: FormatCache::new(),
            next_sample: None,
            body: None,
        }
    }

    /// Takes a block, and calls `on_preamble` for each preamble that it completes.
    pub fn add(&mut self, block: &Block, mut on_preamble: impl FnMut(TimedPreamble)) {
        self.append(block);
        while self.synchronizer.needed_times().end <= self.buffer.end() {
            let position = self.synchronizer.needed_times().start;
            if let Some(body) = self.body.take_if(|body| body.contains(&position)) {
                self.synchronizer.resume_from(body.end);
                continue;
            }
            let Some(Ok(found)) = self.synchronizer.step(&mut self.buffer, &mut self.front_end) else { continue };
            let samples_per_symbol = self.synchronizer.pulse.samples_per_symbol as f64;
            on_preamble(TimedPreamble {
                header: found.preamble.header,
                time_samples: self.synchronizer.exact_time(&self.buffer, &mut self.front_end, &found),
                cycles_per_sample: found.preamble.cycles_per_symbol / samples_per_symbol,
            });
            self.synchronizer.resume_after_preamble(&found);
            self.body = self.body_of(&found);
        }
    }

    fn append(&mut self, block: &Block) {
        let Self { buffer, synchronizer, .. } = self;
        let history_samples = KEPT_HISTORIES * synchronizer.history_samples();
        if self.next_sample.replace(block.end_sample()) != Some(block.start_sample) {
            buffer.restart(block.start_sample as i64, history_samples + synchronizer.history_samples());
            synchronizer.start(block.start_sample as i64);
            self.body = None;
        }
        buffer.release_before(synchronizer.needed_times().start - history_samples as i64);
        buffer.append(block.len(), |antenna, parts| Meter::default().copy(block.antennas[antenna].parts(), parts));
    }

    fn body_of(&mut self, found: &Found) -> Option<Range<i64>> {
        let header = Some(found.preamble.header).filter(|header| header.format.content != Content::Beacon)?;
        let build = || ReceivedFormat::new(header.format, self.config.clone(), self.synchronizer.pulse, usize::MAX);
        let format = self.formats.get_or_build((header.format, None), build).ok()?;
        let origin = found.time + found.offset_samples as i64 - format.preamble_offset_samples(header.preamble);
        let last_preamble_middle = format.preamble_offset_samples(1) + format.samples_in(PREAMBLE_SYMBOLS / 2);
        Some(origin + last_preamble_middle..origin + format.samples_in(format.symbols) - format.slack_samples())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::waveform::Waveform;
    use crate::rx::testing::{Channel, assert_ratio, mean_square, sent_frames};

    /// The Cramér-Rao bound of a delay is 1 / (2 SNR B N), with B the pulse's mean square bandwidth.
    #[test]
    fn preambles_are_timed_near_the_cramer_rao_bound_at_any_fraction_of_a_sample() {
        let pulse = Waveform::default().pulse();
        let (sent, starts) = sent_frames(None, 10);
        let mut errors_symbols = Vec::new();
        for paths in &[[(40.0, 1.0)], [(40.25, 1.0)], [(40.5, 1.0)], [(40.8, 1.0)]] {
            let channel = Channel { paths, cfo: 0.003, ..Channel::flat(10.0) };
            let block = Block { antennas: vec![channel.apply(&sent)], ..Block::default() };
            let mut timer = PreambleTimer::new(&ReceiveConfig::default(), pulse, 1);
            timer.add(&block, |TimedPreamble { header, time_samples, .. }| {
                let start = starts[usize::from(header.frame_number)] + (2 * PREAMBLE_SYMBOLS * header.preamble) as f64;
                errors_symbols.push((time_samples - start - paths[0].0) / 2.0);
            });
        }
        assert_eq!(errors_symbols.len(), 80);
        let bound = (2.0 * 10.0 * pulse.slope_noise_gain() * PREAMBLE_SYMBOLS as f64).recip();
        assert_ratio(mean_square(errors_symbols), bound, 0.5..2.5);
    }
}
