//! Detects bursts of interference, which raise the noise in some of a frame's pilot blocks and not in others.

use super::energy::BlockEnergy;

/// A block holds a burst if its noise is this many times that of the frame's quiet blocks. Steady noise does that to
/// fewer than one block in a million.
const BURST_RISE: f64 = 5.0;
/// The same holds for a block with few dimensions of noise once its energy is this many times the noise variance.
const BURST_ENERGY: f64 = 35.0;
/// A burst must also reach this share of the signal. Below it, phase noise and distortion are as uneven.
const LEAST_BURST: f64 = 0.02;

/// The share of the blocks that hold a burst.
///
/// A burst adds power. Pilots that are read at the wrong time, or across a step, look noisy too, but add none.
pub fn burst_share(blocks: &[BlockEnergy]) -> f64 {
    let mut noises = Vec::from_iter(blocks.iter().map(BlockEnergy::noise));
    if noises.is_empty() {
        return 0.0;
    }
    // The quiet blocks are those within the usual scatter of the lowest fifth.
    let low = *noises.select_nth_unstable_by(blocks.len() / 5, f64::total_cmp).1;
    noises.retain(|&noise| noise <= BURST_RISE * low);
    let usual = noises.iter().sum::<f64>() / noises.len() as f64;
    let signal = blocks.iter().map(BlockEnergy::signal_power).sum::<f64>() / blocks.len() as f64;
    let rise = BURST_RISE.max(BURST_ENERGY / blocks[0].residual_dimensions);
    let threshold = (rise * usual).max(LEAST_BURST * signal);
    let is_quiet = |block: &&BlockEnergy| block.noise() <= threshold;
    let is_burst = |&(number, block): &(usize, &BlockEnergy)| {
        let neighbours = [blocks[..number].iter().rfind(is_quiet), blocks[number..].iter().find(is_quiet)];
        let quiet_power = neighbours.into_iter().flatten().map(BlockEnergy::power).fold(0.0, f64::max);
        block.power() - quiet_power > (block.noise() - usual) / 2.0
    };
    let noisy = blocks.iter().enumerate().filter(|(_, block)| !is_quiet(block));
    noisy.filter(is_burst).count() as f64 / blocks.len() as f64
}
