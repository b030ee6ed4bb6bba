//! OFDM with index modulation: a symbol on each of the k subcarriers that the index picks from a group of n.
//!
//! ```text
//! yᵢ = hᵢ sᵢ + noise        sᵢ = √(n/k) xⱼ if subcarrier i is the j-th active one, and otherwise 0
//! ```
//!
//! A subcarrier is a slot of the codeword, and column i of G is its channel. On the ideal link each one is also a port,
//! so that it has a channel of its own, and X is diagonal. On the air there is one port, and X is one row.
//!
//! The subcarriers do not interfere. So each is sliced once, and a subset's metric is the sum of its members'.

use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, column, energy, inner_product};
use crate::error::{Result, require_range};
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::{MAX_ACTIVE, SchemeConfig};
use crate::scheme::detect::llr::Llrs;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::mapping::subsets::Subsets;
use crate::scheme::pairwise::pairwise_curve;
use crate::scheme::theory::curve::{Curve, TheoryChannel};

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(link: &Link, _: &M, index: usize, x: &[Complex64]) -> M {
        let group = link.shape.slots;
        let mut s = M::zeros(group, group);
        for (&subcarrier, &x) in subsets(group, x.len())[index].iter().zip(x) {
            s[(subcarrier, subcarrier)] = x;
        }
        s.scale((group as f64 / x.len() as f64).sqrt())
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        link.maximum_likelihood(y, |index, x| encode(link, p, index, x))
    }
}

pub const OFDM_IM: Entry = Entry {
    name: "ofdm-im",
    summary: "OFDM with index modulation: symbols on the subcarriers of a group that the index picks",
    antennas: "`tx` 1, any `rx`",
    has_constellation: true,
    detectors: &[Detector::Ml],
    options: &["active", "group"],
    build: OfdmIm::build,
};

const MAX_GROUP: usize = 16;

type Reals = [f32; LANES];

struct OfdmIm {
    shape: Shape,
    constellation: Constellation,
    subsets: Subsets,
    /// √(n/k)
    amplitude: f32,
    /// For each subcarrier: the energy with which a symbol arrives, its matched-filter output, and its metric if active.
    energies: Vec<Reals>,
    matched: Vec<Lanes>,
    metrics: Vec<Reals>,
    /// For LLRs: the total metric of each index, and of the indices that put each symbol on each subcarrier.
    index_metrics: Vec<Reals>,
    place_metrics: Vec<Reals>,
}

impl OfdmIm {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        config.require_among("`tx`", config.tx, &[1])?;
        let (_, rx) = config.antennas_or(1, 1)?;
        let group = *config.group.get_or_insert(4);
        require_range("`group`", group, 2, MAX_GROUP)?;
        let active = *config.active.get_or_insert(group / 2);
        require_range(&format!("`active`, in a group of {group},"), active, 1, MAX_ACTIVE.min(group))?;
        let subsets = Subsets::new(group, active, false)?;
        let amplitude = (group as f32 / active as f32).sqrt();
        Ok(Box::new(Self {
            shape: Shape {
                slots: group,
                subcarriers: group,
                index: subsets.index,
                symbols: active,
                peak_amplitude: f64::from(amplitude) * config.modulation.peak_amplitude(),
                ..Shape::new(group, rx, config.modulation)
            },
            constellation: Constellation::new(config.modulation),
            energies: vec![[0.0; LANES]; group],
            matched: vec![Lanes::default(); group],
            metrics: vec![[0.0; LANES]; group],
            index_metrics: Vec::new(),
            place_metrics: vec![[0.0; LANES]; active * group],
            subsets,
            amplitude,
        }))
    }

    #[inline(always)]
    fn metric_of<S: Simd>(&self, simd: S, subset: &[usize]) -> Real<S> {
        let mut sum = Real::splat(simd, 0.0);
        for &subcarrier in subset {
            sum += load(simd, &self.metrics[subcarrier]);
        }
        sum
    }

    /// Finds the best subset, and gives the search the symbols on its subcarriers.
    #[inline(always)]
    fn decide_item<S: Simd>(&self, simd: S, item: usize, search: &mut MinimumSearch) {
        let mut best_metric = Real::splat(simd, f32::INFINITY);
        let mut best_index = Word::splat(simd, 0);
        for (index, subset) in (0..).zip(self.subsets.iter()) {
            let metric = self.metric_of(simd, subset);
            best_index = metric.simd_lt(best_metric).select(Word::splat(simd, index), best_index);
            best_metric = metric.min(best_metric);
        }
        best_index.store_array(&mut search.labels_mut().index[item]);
        for symbol in 0..self.shape.symbols {
            let mut z = Lanes::default();
            let mut energies = [0.0; LANES];
            for (lane, energy) in energies.iter_mut().enumerate() {
                let subcarrier = self.subsets.members(best_index[lane] as usize)[symbol];
                z.set_lane(lane, self.matched[subcarrier].lane(lane));
                *energy = self.energies[subcarrier][lane];
            }
            search.slice_symbol(item, symbol, z.load(simd), load(simd, &energies));
        }
    }

    /// Sums the likelihoods over each subcarrier's points, then over the subsets, and last over each symbol's places.
    #[inline(always)]
    fn note_llrs<S: Simd>(&mut self, simd: S, item: usize, llrs: &mut Llrs) {
        let group = self.shape.slots;
        for ((metric, z), energy) in self.metrics.iter_mut().zip(&self.matched).zip(&self.energies) {
            let others = llrs.other_points(&self.constellation, z.load(simd), load(simd, energy));
            store(load(simd, metric) + others, metric);
        }
        self.place_metrics.fill([f32::MAX; LANES]);
        for (index, subset) in self.subsets.iter().enumerate() {
            let metric = self.metric_of(simd, subset);
            store(metric, &mut self.index_metrics[index]);
            for (symbol, subcarrier) in subset.iter().enumerate() {
                llrs.soft.lower(&mut self.place_metrics[symbol * group + subcarrier], metric);
            }
        }
        llrs.note_every_label(simd, item, None, &mut self.index_metrics);
        for (symbol, places) in self.place_metrics.chunks_exact(group).enumerate() {
            for (subcarrier, total) in places.iter().enumerate().skip(symbol).take(group - self.shape.symbols + 1) {
                let z = self.matched[subcarrier].load(simd);
                let energy = load(simd, &self.energies[subcarrier]);
                llrs.note_symbol_in(&self.constellation, item, symbol, z, energy, load(simd, total));
            }
        }
    }
}

impl Scheme for OfdmIm {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn put_on_air(&mut self) {
        self.shape = self.shape.on_air();
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        let stride = if self.shape.ports == 1 { 1 } else { self.shape.slots + 1 };
        let points = self.constellation.points();
        for (item, indices) in labels.index.iter().enumerate() {
            let codewords = ports.item_mut(item);
            codewords.fill(Lanes::default());
            for (lane, &index) in indices.iter().enumerate() {
                for (subcarrier, labels) in self.subsets.members(index as usize).iter().zip(&labels.symbols) {
                    codewords[subcarrier * stride].set_lane(lane, points[labels[item][lane] as usize] * self.amplitude);
                }
            }
        }
    }

    fn detect(&mut self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        let group = self.shape.slots;
        self.index_metrics.resize(self.shape.index.patterns, [0.0; LANES]);
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            for (subcarrier, own) in self.energies.iter_mut().enumerate() {
                store(energy(simd, column(g, group, subcarrier)) * self.amplitude.powi(2), own);
            }
            for item in items {
                for subcarrier in 0..group {
                    let y = column(received.item(item), group, subcarrier);
                    let z = inner_product(simd, column(g, group, subcarrier), y) * self.amplitude;
                    self.matched[subcarrier].store(z);
                    let (_, metric) = self.constellation.slice([z], load(simd, &self.energies[subcarrier]));
                    store(metric, &mut self.metrics[subcarrier]);
                }
                self.decide_item(simd, item, search);
                if let Some(llrs) = search.llrs_mut() {
                    self.note_llrs(simd, item, llrs);
                }
            }
        });
    }

    fn operations(&self) -> Operations {
        let Shape { slots, receive_antennas, modulation, .. } = self.shape;
        Operations::Fixed(slots * (6 * receive_antennas + 3 + modulation.slice_multiplications()))
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        match setting {
            // A channel on the air has one column, and is the same on every subcarrier.
            TheoryChannel::Fixed(channel) if channel.len() == self.shape.receive_antennas => {
                let repeated = channel.iter().flat_map(|&h| std::iter::repeat_n(h, self.shape.ports)).collect();
                pairwise_curve(self, &TheoryChannel::Fixed(repeated))
            }
            _ => pairwise_curve(self, setting),
        }
    }
}
