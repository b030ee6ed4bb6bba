//! The last step of every detector: slice the symbols of each hypothesis, and keep the best hypothesis.
//!
//! An item is a SIMD batch of 16 codewords.

use num_complex::Complex32;

use super::llr::{LlrRule, Llrs};
use crate::dsp::lanes::*;
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;

/// One item in this many also keeps its equalised first symbol, for the constellation display and EVM.
pub const PROBE_STRIDE: usize = 16;

/// A detector's statistics for one candidate value of the index.
pub struct Hypothesis<S: Simd, const SYMBOLS: usize> {
    pub index: Word<S>,
    /// Matched-filter outputs: each is `energy` times its symbol, plus noise.
    pub z: [Cx<S>; SYMBOLS],
    pub energy: Real<S>,
    pub rank: Rank<S>,
}

/// The metric by which a hypothesis is ranked. The lowest is the best.
#[derive(Clone, Copy)]
pub enum Rank<S: Simd> {
    /// The squared distance to its nearest codeword, less the received energy, which all hypotheses share.
    Distance,
    /// The `Distance` metric plus this received energy, for detectors in which that energy depends on the hypothesis.
    DistancePlus(Real<S>),
    /// A metric that the detector computes itself.
    Given(Real<S>),
    /// A rank that is no squared distance, and the metric of the index alone that LLRs take in its place.
    Heuristic { rank: Real<S>, likelihood: Real<S> },
}

impl<S: Simd, const SYMBOLS: usize> Hypothesis<S, SYMBOLS> {
    #[inline(always)]
    pub fn new(index: usize, z: [Cx<S>; SYMBOLS], energy: Real<S>) -> Self {
        Self { index: Word::splat(energy.simd, index as u32), z, energy, rank: Rank::Distance }
    }
}

/// The current pass of the minimum search. Two passes are needed when the codewords of a dwell share an index.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// The only pass, when each codeword has its own index.
    Single,
    /// The first of two passes, which records each codeword's metric for each index.
    Pooling,
    /// The second pass, which ranks each index by its total metric over the dwell.
    Pooled,
}

/// Keeps the best hypothesis offered for each codeword.
pub struct MinimumSearch {
    constellation: Constellation,
    labels: Labels,
    best: Vec<[f32; LANES]>,
    probes: Vec<Lanes>,
    pass: Pass,
    /// For each index, the metric of each codeword.
    pool: Vec<Vec<[f32; LANES]>>,
    llrs: Option<Llrs>,
    dwell_codewords: usize,
    /// The index of each codeword, if the search is told it. It is empty otherwise.
    known_indices: Vec<[u32; LANES]>,
    /// The equalised symbols of each item. It is empty unless `with_symbols` was called.
    symbols: Vec<Lanes>,
}

impl MinimumSearch {
    /// Offers a hypothesis for the codewords of one item. Each codeword keeps it if it is the best so far.
    #[inline(always)]
    pub fn offer<S: Simd, const SYMBOLS: usize>(&mut self, item: usize, hypothesis: Hypothesis<S, SYMBOLS>) {
        let Hypothesis { index, z, energy, rank } = hypothesis;
        let simd = energy.simd;
        let (labels, distance) = self.constellation.slice(z, energy);
        let mut metric = match rank {
            Rank::Distance => distance,
            Rank::DistancePlus(received_energy) => distance + received_energy,
            Rank::Given(rank) | Rank::Heuristic { rank, .. } => rank,
        };
        match self.pass {
            Pass::Single => {}
            Pass::Pooling => return store(metric, &mut self.pool[index[0] as usize][item]),
            Pass::Pooled => metric = load(simd, &self.pool[index[0] as usize][item]),
        }

        if let Some(llrs) = &mut self.llrs {
            let (metric, is_total) = match rank {
                Rank::Heuristic { likelihood, .. } => (likelihood, true),
                _ => (metric, self.pass == Pass::Pooled),
            };
            llrs.note_hypothesis(&self.constellation, item, index, &z, energy, metric, is_total);
        }

        let best = load(simd, &self.best[item]);
        let wins = metric.simd_lt(best);
        // `min` avoids a select, which would compile to a masked store that doubles this function's time on some CPUs.
        store(metric.min(best), &mut self.best[item]);
        let kept = &mut self.labels.index[item];
        wins.select(index, Word::load_array_ref(simd, kept)).store_array(kept);
        for (&label, sequence) in labels.iter().zip(&mut self.labels.symbols[..SYMBOLS]) {
            wins.select(label, Word::load_array_ref(simd, &sequence[item])).store_array(&mut sequence[item]);
        }
        if let Some(kept) = self.symbols.get_mut(item * SYMBOLS..(item + 1) * SYMBOLS) {
            for (kept, &z) in kept.iter_mut().zip(&z) {
                kept.store(Cx::choose(wins, z * energy.max(TINY).recip(), kept.load(simd)));
            }
        }
        if let (Some(&z), true) = (z.first(), item.is_multiple_of(PROBE_STRIDE)) {
            let probe = &mut self.probes[item / PROBE_STRIDE];
            probe.store(Cx::choose(wins, z * energy.max(TINY).recip(), probe.load(simd)));
        }
    }

    /// Offers the metrics of all indices at once, in a scheme that has no symbols. The metrics are overwritten.
    #[inline(always)]
    pub fn offer_every_index<S: Simd>(&mut self, simd: S, item: usize, metrics: &mut [[f32; LANES]]) {
        let (mut best, mut best_index) = (Real::splat(simd, f32::INFINITY), Word::splat(simd, 0));
        for (index, metric) in (0..).zip(metrics.iter()) {
            let metric = load(simd, metric);
            (best_index, best) = (metric.simd_lt(best).select(Word::splat(simd, index), best_index), best.min(metric));
        }
        best_index.store_array(&mut self.labels.index[item]);
        if let Some(llrs) = &mut self.llrs {
            llrs.note_every_label(simd, item, None, metrics);
        }
    }

    /// Returns whether a detector must offer every hypothesis without pruning, as LLRs and shared indices require.
    pub fn needs_every_hypothesis(&self) -> bool {
        self.pass != Pass::Single || self.llrs.is_some()
    }

    /// Whether a detector may write the labels itself, and offer hypotheses only for the items that are probed.
    pub fn needs_only_labels(&self) -> bool {
        !self.needs_every_hypothesis() && self.symbols.is_empty()
    }

    pub fn labels_mut(&mut self) -> &mut Labels {
        &mut self.labels
    }

    pub fn llrs_mut(&mut self) -> Option<&mut Llrs> {
        self.llrs.as_mut()
    }

    pub fn has_llrs(&self) -> bool {
        self.llrs.is_some()
    }

    /// Allows for interference in the LLRs of a symbol, or of a whole codeword, after its last hypothesis.
    ///
    /// Its variance is on the scale of the noise in the metric. Decisions do not change.
    #[inline(always)]
    pub fn allow_for<S: Simd>(&mut self, item: usize, symbol: Option<usize>, interference: Real<S>) {
        if let Some(llrs) = &mut self.llrs {
            llrs.discount(item, symbol, interference);
        }
    }

    /// Decides one symbol on its own, in a scheme that has no index.
    #[inline(always)]
    pub fn settle<S: Simd>(&mut self, item: usize, symbol: usize, z: Cx<S>, energy: Real<S>) {
        self.slice_symbol(item, symbol, z, energy);
        if let Some(llrs) = &mut self.llrs {
            llrs.note_symbol(&self.constellation, item, symbol, z, energy);
        }
    }

    /// Decides one symbol, and leaves its LLRs to the detector.
    #[inline(always)]
    pub fn slice_symbol<S: Simd>(&mut self, item: usize, symbol: usize, z: Cx<S>, energy: Real<S>) {
        self.constellation.slice([z], energy).0[0].store_array(&mut self.labels.symbols[symbol][item]);
        self.keep_symbol(item, symbol, z, energy);
    }

    /// Whether [`Self::keep_symbol`] keeps anything of this item.
    pub fn keeps_symbols_of(&self, item: usize) -> bool {
        !self.symbols.is_empty() || item.is_multiple_of(PROBE_STRIDE)
    }

    /// Keeps the equalised symbol z / `energy` if it is wanted. It decides nothing.
    #[inline(always)]
    pub fn keep_symbol<S: Simd>(&mut self, item: usize, symbol: usize, z: Cx<S>, energy: Real<S>) {
        if let Some(kept) = self.symbols.get_mut(item * self.labels.symbols.len() + symbol) {
            kept.store(z * energy.max(TINY).recip());
        }
        if symbol == 0 && item.is_multiple_of(PROBE_STRIDE) {
            self.probes[item / PROBE_STRIDE].store(z * energy.max(TINY).recip());
        }
    }
}

impl MinimumSearch {
    /// Creates a search in which each run of `dwell_codewords` consecutive codewords shares one index.
    pub fn new(shape: &Shape, items: usize, dwell_codewords: usize) -> Self {
        let best = vec![[0.0; LANES]; items];
        Self {
            constellation: Constellation::new(shape.modulation),
            labels: Labels::zeros(shape, 1, items),
            probes: vec![Lanes::default(); items.div_ceil(PROBE_STRIDE)],
            pass: Pass::Single,
            llrs: None,
            pool: vec![best.clone(); if dwell_codewords > 1 { shape.index.patterns } else { 0 }],
            best,
            dwell_codewords,
            known_indices: Vec::new(),
            symbols: Vec::new(),
        }
    }

    /// Makes the search compute an LLR for each bit too.
    pub fn with_llrs(mut self, shape: &Shape, rule: LlrRule) -> Self {
        self.llrs = Some(Llrs::new(shape, self.best.len(), rule));
        self
    }

    /// Makes the search keep every equalised symbol too.
    pub fn with_symbols(mut self, shape: &Shape) -> Self {
        self.symbols = vec![Lanes::default(); self.best.len() * shape.symbols];
        self
    }

    /// Tells a search with dwells each codeword's index, so that it decides only the symbols.
    pub fn reveal_indices(&mut self, indices: &[[u32; LANES]]) {
        indices.clone_into(&mut self.known_indices);
    }

    /// Starts a new search. `offer_all` must offer every hypothesis, and is called twice if codewords share an index.
    ///
    /// `noise_variance` is that of the detector's metric.
    pub fn run(&mut self, noise_variance: f32, mut offer_all: impl FnMut(&mut Self)) {
        if !self.known_indices.is_empty() {
            for (index, metrics) in (0..).zip(&mut self.pool) {
                for (metric, &known) in metrics.as_flattened_mut().iter_mut().zip(self.known_indices.as_flattened()) {
                    *metric = f32::from(known != index);
                }
            }
            self.pass = Pass::Pooled;
        } else if self.dwell_codewords > 1 {
            self.pass = Pass::Pooling;
            offer_all(self);
            for metrics in &mut self.pool {
                for dwell in metrics.as_flattened_mut().chunks_mut(self.dwell_codewords) {
                    dwell.fill(dwell.iter().sum());
                }
            }
            self.pass = Pass::Pooled;
        }
        self.llrs.iter_mut().for_each(|llrs| llrs.begin(noise_variance));
        self.best.fill([f32::INFINITY; LANES]);
        offer_all(self);
    }

    /// Takes the LLRs of another detector, `[codeword, bit]`, in place of a search. Their signs give the labels.
    pub fn set_from_llrs(&mut self, shape: &Shape, llrs: &mut [f32]) {
        let bits = shape.label_bits();
        let symbol_bits = shape.modulation.bits();
        let first_index_bit = shape.symbols * symbol_bits;
        // The codewords of a dwell share their index, so what each says about it adds up.
        for dwell in llrs.chunks_mut(bits * self.dwell_codewords).filter(|_| self.dwell_codewords > 1) {
            for bit in first_index_bit..bits {
                let sum = dwell[bit..].iter().step_by(bits).sum();
                dwell[bit..].iter_mut().step_by(bits).for_each(|llr| *llr = sum);
            }
        }
        let number = |llrs: &[f32]| llrs.iter().rev().fold(0, |number, &llr| number << 1 | u32::from(llr < 0.0));
        for (codeword, llrs) in llrs.chunks_exact(bits).enumerate() {
            for (sequence, llrs) in self.labels.symbols.iter_mut().zip(llrs.chunks_exact(symbol_bits)) {
                sequence.as_flattened_mut()[codeword] = number(llrs);
            }
            // Where the patterns are no power of two, the signs may spell one that does not exist.
            let index = number(&llrs[first_index_bit..]).min(shape.index.patterns as u32 - 1);
            self.labels.index.as_flattened_mut()[codeword] = index;
        }
        self.llrs.iter_mut().for_each(|kept| kept.set(llrs));
    }

    /// The labels of the best hypotheses.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// Writes each bit's LLR, in the order in which a frame's bits fill its codewords. A positive value favours 0.
    pub fn write_llrs(&self, values: &mut [f32]) {
        if let Some(llrs) = &self.llrs {
            llrs.write(&self.labels, self.dwell_codewords, values);
        }
    }

    /// Every equalised symbol, codeword after codeword, if they are kept.
    pub fn symbols(&self) -> impl Iterator<Item = Complex32> {
        let items = self.symbols.chunks(self.labels.symbols.len().max(1));
        items.flat_map(|item| (0..LANES).flat_map(move |lane| item.iter().map(move |symbol| symbol.lane(lane))))
    }

    /// Appends a subset of the equalised symbols, and returns their total squared distance from the decided points.
    pub fn write_probes(&self, output: &mut Vec<Complex32>) -> f64 {
        let (Some(decided), points) = (self.labels.symbols.first(), self.constellation.points()) else { return 0.0 };
        let mut error_energy = 0.0;
        for (probes, labels) in self.probes.iter().zip(decided.iter().step_by(PROBE_STRIDE)) {
            for (lane, &label) in labels.iter().enumerate() {
                let probe = probes.lane(lane);
                if probe.norm_sqr().is_finite() {
                    error_energy += f64::from((probe - points[label as usize]).norm_sqr());
                    output.push(probe);
                }
            }
        }
        error_energy
    }
}
