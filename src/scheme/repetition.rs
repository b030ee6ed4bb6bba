//! One symbol, repeated on the subset of the streams that the index names. `rsm` and `gsm` both send this.
//!
//! ```text
//! X = e x / √Nₐ        e holds a 1 for each of the Nₐ active streams
//! ```

use super::detect::search::{Hypothesis, MinimumSearch};
use super::interface::ObservationView;
use super::mapping::constellation::Constellation;
use super::mapping::labels::Labels;
use super::mapping::modulation::Modulation;
use super::mapping::shape::Shape;
use super::mapping::subsets::Subsets;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, column, inner_product};

pub struct Repetition {
    pub subsets: Subsets,
    /// 1 / √Nₐ
    pub amplitude: f32,
    constellation: Constellation,
    /// For each subset, the energy with which its symbol arrives.
    energies: Vec<[f32; LANES]>,
    /// For each stream, its matched-filter output.
    matched: Vec<Lanes>,
}

impl Repetition {
    pub fn new(subsets: Subsets, streams: usize, modulation: Modulation) -> Self {
        Self {
            amplitude: (subsets.members(0).len() as f32).sqrt().recip(),
            constellation: Constellation::new(modulation),
            energies: Vec::new(),
            matched: vec![Lanes::default(); streams],
            subsets,
        }
    }

    /// Writes X for each item of labels.
    pub fn encode(&self, labels: &Labels, codewords: &mut Matrices) {
        const WORD_BITS: usize = u32::BITS as usize;
        vectorized!(simd => for item in 0..labels.items() {
            let x = self.constellation.map(simd, &labels.symbols[0][item]) * self.amplitude;
            for (word, streams) in codewords.item_mut(item).chunks_mut(WORD_BITS).enumerate() {
                let masks = self.subsets.masks(simd, &labels.index[item], word * WORD_BITS);
                for (bit, entry) in streams.iter_mut().enumerate() {
                    entry.store(Cx::choose((masks & (1 << bit)).simd_eq(0), Cx::zero(simd), x));
                }
            }
        });
    }

    /// Maximum likelihood over subset and symbol. With a = G e / √Nₐ, each subset needs only aᴴy and |a|².
    pub fn detect(&mut self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        let streams = self.matched.len();
        self.energies.resize(self.subsets.index.patterns, [0.0; LANES]);
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            for (subset, energy) in self.subsets.iter().zip(&mut self.energies) {
                let mut sum = Real::splat(simd, 0.0);
                for row in g.chunks_exact(streams) {
                    sum += sum_over(simd, subset, row).norm_sqr();
                }
                store(sum * self.amplitude.powi(2), energy);
            }
            for item in items {
                for (stream, matched) in self.matched.iter_mut().enumerate() {
                    matched.store(inner_product(simd, column(g, streams, stream), received.item(item)) * self.amplitude);
                }
                for (index, (subset, energy)) in self.subsets.iter().zip(&self.energies).enumerate() {
                    search.offer(item, Hypothesis::new(index, [sum_over(simd, subset, &self.matched)], load(simd, energy)));
                }
            }
        });
    }

    /// The real multiplications of [`Self::detect`].
    pub fn multiplications(&Shape { receive_antennas, streams, index, modulation, .. }: &Shape) -> usize {
        streams * (4 * receive_antennas + 2)
            + index.patterns * (2 * receive_antennas + 1 + modulation.slice_multiplications())
    }
}

#[inline(always)]
pub fn sum_over<S: Simd>(simd: S, subset: &[usize], values: &[Lanes]) -> Cx<S> {
    let mut sum = values[subset[0]].load(simd);
    for &member in &subset[1..] {
        sum = sum + values[member].load(simd);
    }
    sum
}
