//! Finds where a series of pilot blocks is empty, and tells an abrupt silence from a fade. Both waveforms use it.

use std::ops::Range;

use super::energy::{BlockEnergy, are_empty, mean};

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
/// The number of blocks on each side of a stretch that give its expected level.
const NEIGHBOURS: usize = 8;
/// The fewest neighbours that can confirm a cut. Fewer could have a steady level by chance.
const LEAST_NEIGHBOURS: f64 = 5.0;
/// The neighbours' variance counts as fading beyond this multiple of the noise's, which a few blocks often reach by
/// chance.
const CHANCE_SCATTER: f64 = 1.5;

/// Whether a frame is intact, possibly cut or cut, as judged from its reference symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Integrity {
    #[default]
    Whole,
    Doubtful,
    Cut,
}

impl Integrity {
    pub(super) fn less_sure(self) -> Self {
        if self == Self::Cut { Self::Doubtful } else { Self::Whole }
    }

    /// Classifies a fall in level of `deviations` standard deviations. Only silence proves a cut.
    pub(super) fn after_fall(deviations: f64, is_silent: bool) -> Self {
        match deviations {
            CERTAIN.. if is_silent => Self::Cut,
            DOUBTFUL.. => Self::Doubtful,
            _ => Self::Whole,
        }
    }
}

/// Judges a frame in which no reference block shows the signal that its preamble had. Only silence proves a cut.
pub fn judge_empty_frame(blocks: &[BlockEnergy], preamble: &Preamble, antennas: usize) -> Integrity {
    let preamble_power = preamble.signal_power / antennas as f64 + preamble.noise_variance;
    let is_silent = blocks.iter().all(|block| block.power() < SUSPECT_SHARE * preamble_power);
    if is_silent { Integrity::Cut } else { Integrity::Doubtful }
}

pub struct SilenceDetector {
    /// The blocks at each edge of a silence that it may cover only in part.
    edge_blocks: usize,
    /// The empty stretches of the series that is being judged.
    suspects: Vec<Range<usize>>,
    wary_frames_left: u32,
}

impl SilenceDetector {
    /// If blocks follow one another directly, as on OFDM, a silence begins and ends within a block.
    pub fn new(are_blocks_contiguous: bool) -> Self {
        Self { edge_blocks: are_blocks_contiguous.into(), suspects: Vec::new(), wary_frames_left: 0 }
    }

    pub fn forget(&mut self) {
        self.wary_frames_left = 0;
    }

    pub fn begin_frame(&mut self) {
        self.wary_frames_left = self.wary_frames_left.saturating_sub(1);
    }

    /// `all_blocks` gives the blocks of every series over a stretch of this one. A cut must empty them all.
    pub fn judge<'a>(
        &mut self,
        blocks: &[BlockEnergy],
        all_blocks: impl Fn(&Range<usize>) -> &'a [BlockEnergy],
    ) -> Integrity {
        let strongest = blocks.iter().map(BlockEnergy::signal).fold(0.0, f64::max);
        let is_suspect = |block: &BlockEnergy| block.signal() < SUSPECT_SHARE * strongest;
        self.suspects.clear();
        for (number, _) in blocks.iter().enumerate().filter(|(_, block)| is_suspect(block)) {
            match self.suspects.last_mut() {
                Some(stretch) if stretch.end == number => stretch.end += 1,
                _ => self.suspects.push(number..number + 1),
            }
        }
        // A block that is weak throughout shows a step in gain, and must not be taken for the edge of a silence.
        self.suspects.retain(|stretch| !blocks[stretch.clone()].iter().any(|block| block.is_surely_clear(strongest)));
        let is_partial = |number: usize| self.edge_blocks > 0 && !are_empty(&blocks[number..=number], strongest);
        for stretch in &mut self.suspects {
            stretch.start += usize::from(stretch.len() > 1 && is_partial(stretch.start));
            stretch.end -= usize::from(stretch.len() > 1 && is_partial(stretch.end - 1));
        }
        self.suspects.retain(|stretch| are_empty(&blocks[stretch.clone()], strongest));
        let mut worst = Integrity::Whole;
        let caution = if self.wary_frames_left > 0 { 2.0 } else { 1.0 };
        for stretch in &self.suspects {
            let (deviations, is_silent) = self.fall_of(blocks, stretch);
            let is_silent = is_silent && are_empty(all_blocks(stretch), strongest);
            // A lone block at either end may hold the edge of a step in gain, with nothing beyond it to show that.
            let is_at_end = stretch.start == 0 || stretch.end == blocks.len();
            let is_lone = is_at_end && stretch.len() <= self.edge_blocks;
            let is_cut = is_silent && !is_lone && deviations >= caution * CERTAIN_FOR_PILOTS;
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
    fn fall_of(&self, blocks: &[BlockEnergy], stretch: &Range<usize>) -> (f64, bool) {
        let empty = &blocks[stretch.clone()];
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
        let before = &blocks[stretch.start.saturating_sub(1 + self.edge_blocks)..stretch.start];
        let edges = before.iter().chain(blocks[stretch.end..].iter().take(1 + self.edge_blocks));
        let is_abrupt =
            edges.map(BlockEnergy::level).any(|edge| edge > EDGE_SHARE * level - EDGE_DEVIATIONS * level_noise.sqrt());
        (deviations, is_silent && is_abrupt && count >= LEAST_NEIGHBOURS)
    }
}
