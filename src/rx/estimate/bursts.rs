//! Detects bursts of interference, which raise the noise in some of a frame's pilot blocks and not in others.

use super::dropout::BlockEnergy;

/// A block holds a burst if its noise is this many times that of the frame's quiet blocks. Steady noise does that to
/// fewer than one block in a million.
const BURST_RISE: f64 = 5.0;
/// A burst must also reach this share of the signal. Below it, phase noise and distortion are as uneven.
const LEAST_BURST: f64 = 0.02;

/// The share of the blocks that hold a burst.
pub fn burst_share(blocks: &[BlockEnergy]) -> f64 {
    let (least, signal) = blocks
        .iter()
        .fold((f64::MAX, 0.0), |(least, sum), block| (block.noise().min(least), sum + block.signal_power()));
    // The quiet blocks are those within the usual scatter of the quietest.
    let quiet = blocks.iter().map(BlockEnergy::noise).filter(|&noise| noise <= BURST_RISE * least);
    let count = blocks.len().max(1) as f64;
    let usual = quiet.clone().sum::<f64>() / quiet.count().max(1) as f64;
    let threshold = (BURST_RISE * usual).max(LEAST_BURST * signal / count);
    blocks.iter().filter(|block| block.noise() > threshold).count() as f64 / count
}
