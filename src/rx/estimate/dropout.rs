//! Detects frames that a host or radio dropout cut, from their missing pilots and sounding.
//!
//! A late transmitter leaves silence in a frame, and an underflow or an unreported overflow shifts the rest of it.
//! Either way, some reference blocks are *empty*: they do not correlate with their reference symbols. A fade can also
//! empty a block, but gradually, so an abrupt silence is a dropout. Blocks that are empty but not silent may only mean
//! that the tracker lost lock. Such a frame is doubtful until the next frame's timing shows whether the stream shifted.
//!
//! The payload plays no part in the decision.

use std::ops::Range;

use crate::frame::layout::{ReferenceBlock, Source};
use crate::frame::sequences::SOUNDING_PERIOD;
use crate::rx::demodulated::Integrity;
use crate::rx::format::Preamble;

/// The falls in level, in standard deviations, that mark a frame as doubtful and as cut.
const DOUBTFUL: f64 = 5.0;
const CERTAIN: f64 = 8.0;
/// The threshold for a cut in the pilots. It is lower because the edge of the cut must also be abrupt.
const CERTAIN_FOR_PILOTS: f64 = 7.0;
/// A fall of this many standard deviations that is not a cut is a fade. For `WARY_FRAMES` frames after a fade, the
/// threshold for a cut is doubled.
const FADE: f64 = 3.0;
const WARY_FRAMES: u32 = 64;
/// An edge is abrupt if the block beside it has this fraction of the usual level, less this many standard deviations.
const EDGE_SHARE: f64 = 0.9;
const EDGE_DEVIATIONS: f64 = 1.0;
/// A block is suspect if it has less than this fraction of the energy of the strongest block in its series.
const SUSPECT_SHARE: f64 = 0.3;
/// An empty stretch has at most this share of the expected energy, beyond this many standard deviations of noise.
const EMPTY_SHARE: f64 = 0.02;
const EMPTY_DEVIATIONS: f64 = 3.0;
/// Blocks that all exceed this SNR are not empty, however far their level fell: the channel has changed.
const CLEAR_SNR: f64 = 3.0;
/// The number of blocks on each side of a stretch that give its expected level.
const NEIGHBOURS: usize = 8;
/// The fewest neighbours that can confirm a cut. Fewer could have a steady level by chance.
const LEAST_NEIGHBOURS: f64 = 5.0;
/// The neighbours' variance counts as fading beyond this multiple of the noise's, which a few blocks often reach by
/// chance.
const CHANCE_SCATTER: f64 = 1.5;
/// The smallest step between two sounding periods that counts, as a fraction of the strongest period's level. A smaller
/// cut does not harm the CSI report.
const LEAST_SOUNDING_STEP: f64 = 0.08;
/// The frames over which changes of the sounding are averaged, and the fewest that give a usable average.
const HISTORY_FRAMES: f64 = 32.0;
const LEAST_HISTORY_FRAMES: f64 = 8.0;

impl Integrity {
    fn less_sure(self) -> Self {
        if self == Self::Cut { Self::Doubtful } else { Self::Whole }
    }

    /// Classifies a fall in level of `deviations` standard deviations. Only silence proves a cut.
    fn after_fall(deviations: f64, is_silent: bool) -> Self {
        match deviations {
            CERTAIN.. if is_silent => Self::Cut,
            DOUBTFUL.. => Self::Doubtful,
            _ => Self::Whole,
        }
    }
}

/// The energy received in one block of reference symbols, summed over antennas.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlockEnergy {
    /// The energy in the subspace of the reference symbols, and that subspace's number of complex dimensions.
    pub known: f64,
    pub known_dimensions: f64,
    /// The energy outside that subspace, and the number of complex dimensions there.
    pub residual: f64,
    pub residual_dimensions: f64,
}

impl BlockEnergy {
    /// The square root of the energy `known`. Its variance is at most half the noise variance, at any SNR.
    fn level(&self) -> f64 {
        self.known.sqrt()
    }

    pub fn noise(&self) -> f64 {
        self.residual / self.residual_dimensions
    }

    fn power(&self) -> f64 {
        (self.known + self.residual) / (self.known_dimensions + self.residual_dimensions)
    }

    /// The part of the received power that is due to the reference symbols.
    pub fn signal_power(&self) -> f64 {
        self.signal() / (self.known_dimensions + self.residual_dimensions)
    }

    /// The reference symbols' energy, minus the noise's contribution.
    fn signal(&self) -> f64 {
        self.known - self.known_dimensions * self.noise()
    }
}

fn mean<'a>(blocks: impl IntoIterator<Item = &'a BlockEnergy>, value: impl Fn(&BlockEnergy) -> f64) -> f64 {
    let (sum, count) = blocks.into_iter().fold((0.0, 0.0), |(sum, count), block| (sum + value(block), count + 1.0));
    sum / count
}

/// Whether some blocks hold nothing but noise, where each should have had the energy `expected`.
fn are_empty(blocks: &[BlockEnergy], expected: f64) -> bool {
    let variance = mean(blocks, |block| {
        block.noise().powi(2) * block.known_dimensions * (1.0 + block.known_dimensions / block.residual_dimensions)
    });
    blocks.iter().any(|block| block.signal_power() <= CLEAR_SNR * block.noise())
        && mean(blocks, BlockEnergy::signal)
            <= EMPTY_SHARE * expected + EMPTY_DEVIATIONS * (variance / blocks.len() as f64).sqrt()
}

/// Detects dropouts in the frames of one format.
pub struct DropoutDetector {
    /// The block numbers, grouped in series that are sent through the same streams or port. Pilots come first.
    series: Vec<Vec<usize>>,
    pilot_series: usize,
    mean_block_symbols: f64,
    /// The blocks of one series in the current frame, and its stretches of suspect blocks.
    blocks: Vec<BlockEnergy>,
    suspects: Vec<Range<usize>>,
    history: SoundingHistory,
    wary_frames_left: u32,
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
            suspects: Vec::new(),
            history: SoundingHistory::default(),
            wary_frames_left: 0,
            series,
        }
    }

    /// Clears the history of earlier frames.
    pub fn forget(&mut self) {
        self.history = Default::default();
        self.wary_frames_left = Default::default();
    }

    /// Classifies a frame from the energies of its reference blocks and of the preamble by which it was detected.
    pub fn judge(&mut self, energies: &[BlockEnergy], preamble: &Preamble, antennas: usize) -> Integrity {
        // A frame that is cut just after its preamble has no intact block, so the preamble is the reference.
        let pilot_blocks = self.series[..self.pilot_series].iter().map(Vec::len).sum();
        let lacks_sounding = are_empty(&energies[pilot_blocks..], preamble.signal_power * SOUNDING_PERIOD as f64);
        if lacks_sounding && are_empty(energies, preamble.signal_power * self.mean_block_symbols) {
            let preamble_power = preamble.signal_power / antennas as f64 + preamble.noise_variance;
            // A precoder can make the pilots weak, but the sounding is sent at the preamble's power.
            let is_silent = energies.iter().all(|block| block.power() < SUSPECT_SHARE * preamble_power);
            return if is_silent { Integrity::Cut } else { Integrity::Doubtful };
        }
        let mut worst = Integrity::Whole;
        let mut fading = 0.0f64;
        self.wary_frames_left = self.wary_frames_left.saturating_sub(1);
        let mut is_tracked = self.pilot_series == 0;
        for series in 0..self.pilot_series {
            self.load(series, energies);
            is_tracked |=
                mean(&self.blocks, BlockEnergy::signal_power) > EMPTY_SHARE * preamble.signal_power / antennas as f64;
            worst = worst.max(self.judge_pilots(series, energies));
            fading = fading.max(self.fading_variance());
        }
        // Sounding at its expected time shows that the stream did not shift, which removes the doubt.
        if worst == Integrity::Doubtful && !lacks_sounding {
            worst = Integrity::Whole;
        }
        let sounding = self.pilot_series..self.series.len();
        let strongest = self.series[sounding.clone()].iter().flatten().map(|&number| energies[number].known);
        let least_step = LEAST_SOUNDING_STEP * strongest.fold(0.0, f64::max).sqrt();
        self.history.begin_frame(sounding.len());
        for (source, series) in sounding.enumerate() {
            self.load(series, energies);
            let steps = self.blocks.windows(2).map(|pair| judge_step(&pair[0], &pair[1], least_step, fading));
            // With no pilots to follow, the tracker may read the sounding at the wrong time.
            worst = steps.map(|step| if is_tracked { step } else { step.less_sure() }).fold(worst, Integrity::max);
            self.history.add(source, &self.blocks);
        }
        if worst == Integrity::Whole { self.history.end_frame() } else { worst }
    }

    fn load(&mut self, series: usize, energies: &[BlockEnergy]) {
        self.blocks.clear();
        self.blocks.extend(self.series[series].iter().map(|&number| energies[number]));
    }

    fn judge_pilots(&mut self, series: usize, energies: &[BlockEnergy]) -> Integrity {
        let strongest = self.blocks.iter().map(BlockEnergy::signal).fold(0.0, f64::max);
        let is_suspect = |block: &BlockEnergy| block.signal() < SUSPECT_SHARE * strongest;
        self.suspects.clear();
        for (number, _) in self.blocks.iter().enumerate().filter(|(_, block)| is_suspect(block)) {
            match self.suspects.last_mut() {
                Some(stretch) if stretch.end == number => stretch.end += 1,
                _ => self.suspects.push(number..number + 1),
            }
        }
        self.suspects.retain(|stretch| are_empty(&self.blocks[stretch.clone()], strongest));
        let mut worst = Integrity::Whole;
        let caution = if self.wary_frames_left > 0 { 2.0 } else { 1.0 };
        for stretch in &self.suspects {
            let (deviations, is_silent) = self.fall_of(stretch);
            // A cut silences every port, and a fade only one.
            let between = &energies[self.series[series][stretch.start]..=self.series[series][stretch.end - 1]];
            let is_silent = is_silent && are_empty(between, strongest);
            let is_cut = is_silent && deviations >= caution * CERTAIN_FOR_PILOTS;
            let integrity = if is_cut { Integrity::Cut } else { Integrity::after_fall(deviations, false) };
            if deviations > FADE && !is_silent && stretch.len() > 1 {
                self.wary_frames_left = WARY_FRAMES;
            }
            worst = worst.max(integrity);
        }
        worst
    }

    /// Returns how far an empty stretch lies below its neighbours, in standard deviations of noise and fading, and
    /// whether it is an abrupt silence.
    fn fall_of(&self, stretch: &Range<usize>) -> (f64, bool) {
        let blocks = &self.blocks;
        let empty = &self.blocks[stretch.clone()];
        let around = stretch.start.saturating_sub(NEIGHBOURS)..blocks.len().min(stretch.end + NEIGHBOURS);
        // Other dropouts are left out of the reference level, as are their edge blocks, which may be partly cut.
        let outside = |margin: usize| {
            let is_near = move |number: usize, other: &Range<usize>| {
                (other == stretch || other.len() > 1) && number + margin >= other.start && number < other.end + margin
            };
            let is_clear = move |&number: &usize| !self.suspects.iter().any(|other| is_near(number, other));
            around.clone().filter(is_clear).map(|number| &blocks[number])
        };
        let neighbours = outside(usize::from(outside(1).next().is_some()));
        let count = neighbours.clone().count() as f64;
        let level = mean(neighbours.clone(), BlockEnergy::level);
        let level_noise = mean(neighbours.clone(), BlockEnergy::noise) / 2.0;
        let scatter =
            mean(neighbours.clone(), |block| (block.level() - level).powi(2)) * count / (count - 1.0).max(1.0);
        // A burst of interference can cancel the pilots by chance, but it raises the power as it does so.
        let rise = mean(empty, BlockEnergy::power) - mean(neighbours.clone(), BlockEnergy::power);
        let interference = rise.max(0.0);
        let is_silent = -rise > mean(neighbours, BlockEnergy::signal_power) / 2.0;
        let variance = (scatter - CHANCE_SCATTER * level_noise).max(0.0)
            + level_noise / count
            + (level_noise + interference) / empty.len() as f64;
        let deviations = (level - mean(empty, BlockEnergy::level)) / variance.sqrt();
        let edges =
            [stretch.start.checked_sub(1), Some(stretch.end)].into_iter().flatten().filter_map(|at| blocks.get(at));
        let is_abrupt =
            edges.map(BlockEnergy::level).any(|edge| edge > EDGE_SHARE * level - EDGE_DEVIATIONS * level_noise.sqrt());
        (deviations, is_silent && is_abrupt && count >= LEAST_NEIGHBOURS)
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
    // Silence over a share of the period takes that share of both its level and its power.
    let is_silent = -rise > whole.signal_power() * step / whole.level() / 2.0;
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
