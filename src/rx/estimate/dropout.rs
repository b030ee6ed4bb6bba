//! Detects single-carrier frames that a host or radio dropout cut, from their missing pilots and sounding.
//!
//! A late transmitter leaves silence in a frame, and an underflow or an unreported overflow shifts the rest of it.
//! Either way, some reference blocks are *empty*: they do not correlate with their reference symbols. A fade can also
//! empty a block, but gradually, so an abrupt silence is a dropout. Blocks that are empty but not silent may only mean
//! that the tracker lost lock. Such a frame is doubtful until the next frame's timing shows whether the stream shifted.
//!
//! The payload plays no part in the decision.

use std::ops::Range;

use super::energy::{BlockEnergy, EMPTY_SHARE, are_empty, mean};
use super::silence::{Integrity, SilenceDetector, judge_empty_frame};
use crate::frame::layout::{ReferenceBlock, Source};
use crate::frame::sequences::SOUNDING_PERIOD;

use crate::rx::format::Preamble;

/// The smallest step between two sounding periods that counts, as a fraction of the strongest period's level. A smaller
/// cut does not harm the CSI report.
const LEAST_SOUNDING_STEP: f64 = 0.08;
/// The frames over which changes of the sounding are averaged, and the fewest that give a usable average.
const HISTORY_FRAMES: f64 = 32.0;
const LEAST_HISTORY_FRAMES: f64 = 8.0;

/// Detects dropouts in the frames of one format.
pub struct DropoutDetector {
    /// The block numbers, grouped in series that are sent through the same streams or port. Pilots come first.
    series: Vec<Vec<usize>>,
    pilot_series: usize,
    mean_block_symbols: f64,
    /// The blocks of one series in the current frame.
    blocks: Vec<BlockEnergy>,
    silences: SilenceDetector,
    history: SoundingHistory,
}

impl DropoutDetector {
    /// The first `pilot_blocks` of the blocks are pilots, and the rest are sounding.
    pub fn new(blocks: &[ReferenceBlock], pilot_blocks: usize) -> Self {
        let kind = |&number: &usize| -> (bool, Source) { (number >= pilot_blocks, blocks[number].first_source) };
        let mut numbers = Vec::from_iter(0..blocks.len());
        numbers.sort_by_key(kind);
        let series: Vec<_> = numbers.chunk_by(|a, b| kind(a) == kind(b)).map(<[usize]>::to_vec).collect();
        Self {
            pilot_series: series.partition_point(|numbers| numbers[0] < pilot_blocks),
            mean_block_symbols: blocks.iter().map(|block| block.symbols.len() as f64).sum::<f64>()
                / blocks.len() as f64,
            blocks: Vec::new(),
            silences: SilenceDetector::new(false),
            history: SoundingHistory::default(),

            series,
        }
    }

    /// Clears the history of earlier frames.
    pub fn forget(&mut self) {
        self.history = Default::default();
        self.silences.forget();
    }

    /// Classifies a frame from the energies of its reference blocks and of the preamble by which it was detected.
    pub fn judge(&mut self, energies: &[BlockEnergy], preamble: &Preamble, antennas: usize) -> Integrity {
        // A frame that is cut just after its preamble has no intact block, so the preamble is the reference.
        let pilot_blocks = self.series[..self.pilot_series].iter().map(Vec::len).sum();
        let lacks_sounding = are_empty(&energies[pilot_blocks..], preamble.signal_power * SOUNDING_PERIOD as f64);
        if lacks_sounding && are_empty(energies, preamble.signal_power * self.mean_block_symbols) {
            return judge_empty_frame(energies, preamble, antennas);
        }
        let mut worst = Integrity::Whole;
        let mut fading = 0.0f64;
        self.silences.begin_frame();
        let mut is_tracked = self.pilot_series == 0;
        for series in 0..self.pilot_series {
            self.load(series, energies);
            is_tracked |=
                mean(&self.blocks, BlockEnergy::signal_power) > EMPTY_SHARE * preamble.signal_power / antennas as f64;
            // A cut silences every port, and a fade only one.
            let numbers = &self.series[series];
            let all_blocks = |stretch: &Range<usize>| &energies[numbers[stretch.start]..=numbers[stretch.end - 1]];
            worst = worst.max(self.silences.judge(&self.blocks, all_blocks));
            fading = fading.max(self.fading_variance());
        }
        // Sounding at its expected time shows that the stream did not shift, which removes the doubt.
        if worst == Integrity::Doubtful && !lacks_sounding {
            worst = Integrity::Whole;
        }
        let sounding = self.pilot_series..self.series.len();
        let strongest = self.series[sounding.clone()].iter().flatten().map(|&number| energies[number].known);
        let least_step = LEAST_SOUNDING_STEP * strongest.fold(0.0, f64::max).sqrt();
        let pilot_power = mean(&energies[..pilot_blocks], BlockEnergy::power);
        self.history.begin_frame(sounding.len());
        for (source, series) in sounding.enumerate() {
            self.load(series, energies);
            for pair in self.blocks.windows(2) {
                let step = judge_step(&pair[0], &pair[1], least_step, fading);
                // A period with as much power as the pilots is no silence, however much stronger the next one is.
                let is_weak = pilot_blocks == 0 || pair.iter().any(|period| period.power() < pilot_power);
                // With no pilots to follow, the tracker may read the sounding at the wrong time.
                worst = worst.max(if is_tracked && is_weak { step } else { step.less_sure() });
            }
            self.history.add(source, &self.blocks);
        }
        if worst == Integrity::Whole { self.history.end_frame() } else { worst }
    }

    fn load(&mut self, series: usize, energies: &[BlockEnergy]) {
        self.blocks.clear();
        self.blocks.extend(self.series[series].iter().map(|&number| energies[number]));
    }

    /// The variance of the change in level from one pilot group to the next, beyond what noise explains.
    fn fading_variance(&self) -> f64 {
        let steps = self.blocks.windows(2).map(|pair| (pair[1].level() - pair[0].level()).powi(2));
        (steps.sum::<f64>() / (self.blocks.len() - 1).max(1) as f64 - mean(&self.blocks, BlockEnergy::noise)).max(0.0)
    }
}

/// Tests whether the step in level between two adjacent sounding periods is more than noise and fading explain.
fn judge_step(first: &BlockEnergy, second: &BlockEnergy, least_step: f64, fading_variance: f64) -> Integrity {
    let (whole, cut) = if first.known > second.known { (first, second) } else { (second, first) };
    let step = whole.level() - cut.level();
    let rise = cut.power() - whole.power();
    // A period that is only weaker may have met a step in gain, so only an empty one proves a silence.
    let is_silent = -rise > whole.signal_power() / 2.0 && are_empty(std::slice::from_ref(cut), whole.known);
    let variance = whole.noise() + rise.max(0.0) + fading_variance;
    if step > least_step { Integrity::after_fall(step / variance.sqrt(), is_silent) } else { Integrity::Whole }
}

/// One source's sounding in one frame.
#[derive(Clone, Copy, Default)]
struct Sounded {
    level: f64,
    power: f64,
    signal_power: f64,
}

/// The sounding levels of earlier frames. Only they can tell a cut between two ports from a port that was always weak.
#[derive(Default)]
struct SoundingHistory {
    /// For each source, its sounding in the last whole frame and in this one.
    soundings: Vec<[Sounded; 2]>,
    /// The mean square of the largest change in level from one frame to the next, and the frames behind that mean.
    change: f64,
    frames: f64,
    /// The worst verdict on an empty sounding in this frame, and whether the last frame had such a sounding.
    verdict: Integrity,
    had_vanished: bool,
}

impl SoundingHistory {
    fn begin_frame(&mut self, sources: usize) {
        self.soundings.resize(sources, Default::default());
        self.verdict = Integrity::Whole;
    }

    fn add(&mut self, source: usize, periods: &[BlockEnergy]) {
        let [before, now] = &mut self.soundings[source];
        *now = Sounded {
            level: mean(periods, BlockEnergy::level),
            power: mean(periods, BlockEnergy::power),
            signal_power: mean(periods, BlockEnergy::signal_power),
        };
        if self.frames > LEAST_HISTORY_FRAMES && are_empty(periods, before.level.powi(2)) {
            // A frame that is timed on another path loses a port's level too, but keeps its power.
            let is_silent = before.power - now.power > before.signal_power / 2.0;
            let deviations = (before.level - now.level) / self.change.sqrt();
            self.verdict = self.verdict.max(Integrity::after_fall(deviations, is_silent));
        }
    }

    /// Classifies the frame and updates the history. A port that stays silent was unplugged, which is not a cut.
    fn end_frame(&mut self) -> Integrity {
        self.had_vanished = self.verdict != Integrity::Whole && !self.had_vanished;
        if self.had_vanished {
            return self.verdict;
        }
        if self.frames > 0.0 {
            let largest =
                self.soundings.iter().map(|[before, now]| (now.level - before.level).powi(2)).fold(0.0, f64::max);
            self.change += (largest - self.change) / self.frames.min(HISTORY_FRAMES);
        }
        self.frames += 1.0;
        self.soundings.iter_mut().for_each(|[before, now]| *before = *now);
        Integrity::Whole
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::rx::testing::{Channel, demodulate, sent_frames};

    /// The verdict on each of three frames whose samples are multiplied by a function of the time from the second's start.
    fn verdicts(snr: f64, gain: impl Fn(f64) -> Complex64) -> Vec<Integrity> {
        let (mut sent, starts) = sent_frames(None, 3);
        sent.iter_mut().enumerate().for_each(|(n, sample)| *sample *= gain(n as f64 - starts[1]));
        demodulate(&Channel::flat(snr).apply(&sent)).iter().map(|frame| frame.integrity).collect()
    }

    #[test]
    fn an_abrupt_silence_is_a_cut_wherever_it_begins() {
        for start in [1700.0, 5000.0, 9100.0, 13_000.0] {
            let verdicts = verdicts(30.0, |time| f64::from(!(start..start + 1500.0).contains(&time)).into());
            assert_eq!(verdicts, [Integrity::Whole, Integrity::Cut, Integrity::Whole], "{start}");
        }
    }

    #[test]
    fn a_fade_through_zero_is_not_a_cut() {
        for snr in [3.0, 30.0, 3000.0] {
            let verdicts = verdicts(snr, |time| ((time - 8000.0) / 6000.0).tanh().into());
            assert!(verdicts.len() == 3 && !verdicts.contains(&Integrity::Cut), "{snr}: {verdicts:?}");
        }
    }
}
