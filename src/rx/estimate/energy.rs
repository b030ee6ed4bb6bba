//! The energy in a block of reference symbols, split into what those symbols explain and what they do not.

/// An empty stretch has at most this share of the expected energy, beyond this many standard deviations of noise.
pub const EMPTY_SHARE: f64 = 0.02;
const EMPTY_DEVIATIONS: f64 = 3.0;
/// Blocks that all exceed this SNR are not empty, however far their level fell: the channel has changed.
const CLEAR_SNR: f64 = 3.0;
/// Nor is a stretch with a single such block. Its SNR must be higher by this, over the square of its noise's dimensions,
/// and its energy must be more than rounding leaves.
const CLEAR_SNR_BY_CHANCE: f64 = 200.0;
const LEAST_CLEAR_SHARE: f64 = 1e-5;
/// The fewest blocks among which those at the edges of a silence, which are only partly silent, are no majority.
const LEAST_BLOCKS_FOR_MAJORITY: usize = 5;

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
    pub fn level(&self) -> f64 {
        self.known.sqrt()
    }

    pub fn noise(&self) -> f64 {
        self.residual / self.residual_dimensions
    }

    pub fn power(&self) -> f64 {
        (self.known + self.residual) / (self.known_dimensions + self.residual_dimensions)
    }

    /// The part of the received power that is due to the reference symbols.
    pub fn signal_power(&self) -> f64 {
        self.signal() / (self.known_dimensions + self.residual_dimensions)
    }

    /// The reference symbols' energy, minus the noise's contribution.
    pub fn signal(&self) -> f64 {
        self.known - self.known_dimensions * self.noise()
    }

    /// Whether the reference symbols fill the block beyond doubt, however far they are below the energy `expected`.
    pub fn is_surely_clear(&self, expected: f64) -> bool {
        let least_snr = CLEAR_SNR + CLEAR_SNR_BY_CHANCE / self.residual_dimensions.powi(2);
        self.signal_power() > least_snr * self.noise() && self.signal() > LEAST_CLEAR_SHARE * expected
    }

    /// The variance of [`Self::signal`] in a block that holds only noise.
    fn signal_variance(&self) -> f64 {
        self.noise().powi(2) * self.known_dimensions * (1.0 + self.known_dimensions / self.residual_dimensions)
    }
}

pub fn mean<'a>(blocks: impl IntoIterator<Item = &'a BlockEnergy>, value: impl Fn(&BlockEnergy) -> f64) -> f64 {
    let (sum, count) = blocks.into_iter().fold((0.0, 0.0), |(sum, count), block| (sum + value(block), count + 1.0));
    sum / count
}

/// Whether some blocks hold nothing but noise, where each should have had the energy `expected`.
pub fn are_empty(blocks: &[BlockEnergy], expected: f64) -> bool {
    let variance = mean(blocks, BlockEnergy::signal_variance);
    // The reference symbols are still there, though much weaker, if most blocks show them.
    let shows_signal = |block: &&BlockEnergy| block.signal() > EMPTY_DEVIATIONS * block.signal_variance().sqrt();
    let is_attenuated =
        blocks.len() >= LEAST_BLOCKS_FOR_MAJORITY && 2 * blocks.iter().filter(shows_signal).count() > blocks.len();
    let most_signal = EMPTY_SHARE * expected + EMPTY_DEVIATIONS * (variance / blocks.len() as f64).sqrt();
    let is_clear = blocks.iter().all(|block| block.signal_power() > CLEAR_SNR * block.noise());
    !is_attenuated
        && !is_clear
        && !blocks.iter().any(|block| block.is_surely_clear(expected))
        && mean(blocks, BlockEnergy::signal) <= most_signal
}
