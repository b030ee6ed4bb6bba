//! Log-likelihood ratios (LLRs). For each bit, the codewords that have it at 0 are compared with those that have it at 1.
//!
//! They come from the hypotheses that the detector already offers to the minimum search, so every scheme has LLRs, for
//! its index bits too. A metric m stands for the likelihood exp(−m / N), where N is the noise variance. Likelihoods are
//! summed by a soft minimum of their metrics. An item is a SIMD batch of 16 codewords.

use std::ops::Range;

use crate::dsp::lanes::*;
use crate::scheme::mapping::constellation::{Constellation, MAX_AXIS_POINTS};
use crate::scheme::mapping::index_code::IndexCode;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;

/// A floor on the noise variance and a limit on the LLRs, which keep them and their sums finite.
const LEAST_NOISE_VARIANCE: f32 = 1e-12;
const LARGEST_LLR: f32 = 1e18;

/// How the likelihoods of several codewords are summed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LlrRule {
    /// Only the largest counts. It is quicker, and suits a decoder that itself looks for the likeliest sequence.
    MaxLog,
    LogMap,
}

/// The metrics with a bit at 0 and at 1.
pub type Minima = [[f32; LANES]; 2];

/// The soft minimum −N ln(exp(−a / N) + exp(−b / N)), or with a `depth` of 0 the plain one.
#[derive(Clone, Copy, Default)]
pub struct SoftMinimum {
    pub depth: f32,
    slope: f32,
}

impl SoftMinimum {
    /// A metric this many noise variances above another adds nothing to it.
    const REACH: f32 = 16.0;

    fn new(noise_variance: f32) -> Self {
        Self { depth: noise_variance, slope: (Self::REACH * noise_variance).recip() }
    }

    #[inline(always)]
    pub fn of<S: Simd>(self, a: Real<S>, b: Real<S>) -> Real<S> {
        if self.depth == 0.0 {
            return a.min(b);
        }
        // Cubics give e^−x by its 16th root, and then ln(1 + e^−x) to within 0.003. The tail matters, since a large
        // codebook sums thousands of its terms.
        let t = ((a - b).abs() * self.slope).min(1.0);
        let root = t.mul_add(-0.19, 0.5).mul_add(t, -1.0).mul_add(t, 1.0);
        let fourth = (root * root) * (root * root);
        let ratio = (fourth * fourth) * (fourth * fourth);
        (ratio.mul_add(0.126, -0.433).mul_add(ratio, 1.0) * ratio).mul_add(-self.depth, a.min(b))
    }

    #[inline(always)]
    pub fn lower<S: Simd>(self, kept: &mut [f32; LANES], offered: Real<S>) {
        store(self.of(load(offered.simd, kept), offered), kept);
    }

    /// Takes in the metric of some codewords that share a label.
    #[inline(always)]
    pub fn lower_by_label<S: Simd>(self, minima: &mut [Minima], label: Word<S>, total: Real<S>) {
        let never = Real::splat(total.simd, f32::MAX);
        for (bit, [zero, one]) in minima.iter_mut().enumerate() {
            let is_zero = (label & (1 << bit)).simd_eq(0);
            self.lower(zero, is_zero.select(total, never));
            self.lower(one, is_zero.select(never, total));
        }
    }

    /// Takes in the metric of some codewords, whose bits have the minima `own` relative to it.
    #[inline(always)]
    pub fn lower_by_minima<S: Simd>(self, minima: &mut [Minima], own: &[Minima], total: Real<S>) {
        for (kept, own) in minima.as_flattened_mut().iter_mut().zip(own.as_flattened()) {
            self.lower(kept, total + load(total.simd, own));
        }
    }

    /// Finds each bit's minima from the metrics of all labels, and returns the minimum of all. It takes linear time, by
    /// folding the list in half for each bit, highest first.
    #[inline(always)]
    fn fold<S: Simd>(self, simd: S, metrics: &mut [[f32; LANES]], minima: &mut [Minima]) -> Real<S> {
        for (bit, kept) in minima.iter_mut().enumerate().rev() {
            let (zeros, ones) = metrics.split_at_mut(1 << bit);
            let mut least = [load(simd, &zeros[0]), load(simd, &ones[0])];
            store(self.of(least[0], least[1]), &mut zeros[0]);
            for (folded, one) in zeros[1..].iter_mut().zip(&ones[1..]) {
                let (zero, one) = (load(simd, folded), load(simd, one));
                least = [self.of(least[0], zero), self.of(least[1], one)];
                store(self.of(zero, one), folded);
            }
            store(least[0], &mut kept[0]);
            store(least[1], &mut kept[1]);
        }
        load(simd, &metrics[0])
    }
}

/// The running metrics from which a frame's LLRs are computed.
pub struct Llrs {
    symbol_bits: usize,
    symbols: usize,
    index: IndexCode,
    /// The width of an index in binary. For a fractional index, these bits are not the data bits that it carries.
    index_bits: usize,
    rule: LlrRule,
    pub noise_variance: f32,
    pub soft: SoftMinimum,
    /// Each item has the bits of its symbols, and then those of its index.
    minima: Vec<Minima>,
    /// The symbol bits of one hypothesis, relative to that hypothesis as a whole, and the points of one axis.
    own: Vec<Minima>,
    points: [[f32; LANES]; MAX_AXIS_POINTS],
}

impl Llrs {
    pub fn new(shape: &Shape, items: usize, rule: LlrRule) -> Self {
        let (symbol_bits, index_bits) =
            (shape.modulation.bits(), shape.index.patterns.next_power_of_two().ilog2() as usize);
        Self {
            minima: vec![Minima::default(); items * (shape.symbols * symbol_bits + index_bits)],
            own: vec![Minima::default(); shape.symbols * symbol_bits],
            points: Default::default(),
            symbols: shape.symbols,
            index: shape.index,
            noise_variance: 1.0,
            soft: SoftMinimum::default(),
            symbol_bits,
            index_bits,
            rule,
        }
    }

    fn bits(&self) -> usize {
        self.own.len() + self.index_bits
    }

    /// Starts a frame whose metrics have this noise variance.
    pub fn begin(&mut self, noise_variance: f32) {
        self.minima.fill([[f32::MAX; LANES]; 2]);
        self.noise_variance = noise_variance.max(LEAST_NOISE_VARIANCE);
        if self.rule == LlrRule::LogMap {
            self.soft = SoftMinimum::new(self.noise_variance);
        }
    }

    /// Takes finished LLRs, `[codeword, bit]`, in place of any metrics.
    pub fn set(&mut self, llrs: &[f32]) {
        let bits = self.bits();
        self.noise_variance = 1.0;
        for (codeword, llrs) in llrs.chunks_exact(bits).enumerate() {
            for ([zero, one], &llr) in self.minima[codeword / LANES * bits..].iter_mut().zip(llrs) {
                zero[codeword % LANES] = 0.0;
                one[codeword % LANES] = llr;
            }
        }
    }

    /// Takes in a hypothesis whose best codeword has this metric. If `is_total`, the metric covers all its codewords.
    #[inline(never)]
    #[expect(clippy::too_many_arguments, reason = "they are the fields of a hypothesis of any number of symbols")]
    pub fn note_hypothesis<S: Simd>(
        &mut self,
        constellation: &Constellation,
        item: usize,
        index: Word<S>,
        z: &[Cx<S>],
        energy: Real<S>,
        metric: Real<S>,
        is_total: bool,
    ) {
        let (simd, bits) = (energy.simd, self.bits());
        simd.vectorize(
            #[inline(always)]
            || {
                let (soft, mut total) = (self.soft, metric);
                for (own, &z) in self.own.chunks_exact_mut(self.symbol_bits).zip(z) {
                    let others = symbol_minima(constellation, soft, z, energy, &mut self.points, own);
                    total = if is_total { total } else { total + others };
                }
                let (symbol_bits, index_bits) = self.minima[item * bits..][..bits].split_at_mut(self.own.len());
                soft.lower_by_minima(symbol_bits, &self.own, total);
                soft.lower_by_label(index_bits, index, total);
            },
        );
    }

    /// Takes in a symbol that is decided on its own.
    #[inline(never)]
    pub fn note_symbol<S: Simd>(
        &mut self,
        constellation: &Constellation,
        item: usize,
        symbol: usize,
        z: Cx<S>,
        energy: Real<S>,
    ) {
        let bits = self.bits_of(item, Some(symbol));
        energy.simd.vectorize(
            #[inline(always)]
            || _ = symbol_minima(constellation, self.soft, z, energy, &mut self.points, &mut self.minima[bits]),
        );
    }

    /// Takes in some codewords in which a symbol is independent of the rest. Together they have the metric `total`.
    #[inline(never)]
    pub fn note_symbol_in<S: Simd>(
        &mut self,
        constellation: &Constellation,
        item: usize,
        symbol: usize,
        z: Cx<S>,
        energy: Real<S>,
        total: Real<S>,
    ) {
        let bits = self.bits_of(item, Some(symbol));
        energy.simd.vectorize(
            #[inline(always)]
            || {
                let own = &mut self.own[..self.symbol_bits];
                symbol_minima(constellation, self.soft, z, energy, &mut self.points, own);
                self.soft.lower_by_minima(&mut self.minima[bits], own, total);
            },
        );
    }

    /// What a symbol's other points add to the metric of its nearest one. It is never positive.
    #[inline(never)]
    pub fn other_points<S: Simd>(&mut self, constellation: &Constellation, z: Cx<S>, energy: Real<S>) -> Real<S> {
        energy.simd.vectorize(
            #[inline(always)]
            || symbol_minima(constellation, self.soft, z, energy, &mut self.points, &mut self.own),
        )
    }

    /// Takes in the total metric of every label of a symbol, or else of the index, and overwrites those metrics.
    #[inline(always)]
    pub fn note_every_label<S: Simd>(
        &mut self,
        simd: S,
        item: usize,
        symbol: Option<usize>,
        metrics: &mut [[f32; LANES]],
    ) {
        let mut bits = self.bits_of(item, symbol);
        if symbol.is_none() {
            bits.start += self.own.len();
        }
        self.soft.fold(simd, metrics, &mut self.minima[bits]);
    }

    /// The minima of a symbol's bits, for a detector that finds them itself.
    #[inline(always)]
    pub fn minima_mut(&mut self, item: usize, symbol: usize) -> &mut [Minima] {
        let bits = self.bits_of(item, Some(symbol));
        &mut self.minima[bits]
    }

    /// Shrinks the finished LLRs of a symbol, or of a whole codeword, for interference that adds to the noise.
    #[inline(always)]
    pub fn discount<S: Simd>(&mut self, item: usize, symbol: Option<usize>, interference: Real<S>) {
        let (bits, weight) =
            (self.bits_of(item, symbol), (interference + self.noise_variance).recip() * self.noise_variance);
        for kept in self.minima[bits].as_flattened_mut() {
            store(load(weight.simd, kept) * weight.min(1.0), kept);
        }
    }

    fn bits_of(&self, item: usize, symbol: Option<usize>) -> Range<usize> {
        let own = symbol.map_or(0..self.bits(), |symbol| symbol * self.symbol_bits..(symbol + 1) * self.symbol_bits);
        item * self.bits() + own.start..item * self.bits() + own.end
    }

    fn value(&self, codeword: usize, bit: usize) -> f32 {
        let [zero, one] = &self.minima[codeword / LANES * self.bits() + bit];
        one[codeword % LANES] - zero[codeword % LANES]
    }

    /// Writes an LLR for each bit of a frame, in the order in which the bits fill the codewords.
    pub fn write(&self, decided: &Labels, dwell_codewords: usize, llrs: &mut [f32]) {
        let (width, codewords) = (self.symbol_bits, decided.items() * LANES);
        let (symbol_part, index_part) = llrs.split_at_mut(self.symbols * width * codewords);
        for (symbol, sequence) in symbol_part.chunks_exact_mut(width * codewords).enumerate() {
            self.write_label(symbol * width, width, sequence);
        }
        if dwell_codewords == 1 && self.index.run_codewords == 1 {
            self.write_label(self.own.len(), self.index_bits, index_part);
        } else {
            self.write_shared_indices(decided, dwell_codewords, index_part);
        }
        let scale = self.noise_variance.recip();
        vectorized!(_simd => llrs.iter_mut().for_each(|llr| *llr = (*llr * scale).clamp(-LARGEST_LLR, LARGEST_LLR)));
    }

    /// Writes the differences of `width` bits for one codeword after another.
    fn write_label(&self, first_bit: usize, width: usize, values: &mut [f32]) {
        for (minima, values) in self.minima.chunks_exact(self.bits()).zip(values.chunks_exact_mut(width.max(1) * LANES))
        {
            for (bit, [zero, one]) in minima[first_bit..][..width].iter().enumerate() {
                (0..LANES).for_each(|lane| values[lane * width + bit] = one[lane] - zero[lane]);
            }
        }
    }

    /// Writes the differences of index bits that a dwell or a run of codewords carries together.
    fn write_shared_indices(&self, decided: &Labels, dwell_codewords: usize, index_part: &mut [f32]) {
        let (first_bit, run_codewords) = (self.own.len(), self.index.run_codewords);
        for (run, values) in index_part.chunks_mut(self.index.run_bits.max(1)).enumerate() {
            if run_codewords == 1 {
                values
                    .iter_mut()
                    .enumerate()
                    .for_each(|(bit, value)| *value = self.value(run * dwell_codewords, first_bit + bit));
                continue;
            }
            // A wrong digit corrupts the bits at and below its own weight, so each bit takes the reliability of the
            // weakest digit that can affect it.
            let digits = &decided.index.as_flattened()[run * run_codewords..][..run_codewords];
            let margin = |digit: usize| {
                (0..self.index_bits)
                    .map(|bit| self.value(run * run_codewords + digit, first_bit + bit).abs())
                    .fold(f32::MAX, f32::min)
            };
            let (number, mut weakest, mut digit) = (self.index.gather(digits.iter().copied()), f32::MAX, run_codewords);
            for (bit, value) in values.iter_mut().enumerate().rev() {
                while digit > 0 && digit as f64 * (self.index.patterns as f64).log2() + 1.0 > bit as f64 {
                    digit -= 1;
                    weakest = weakest.min(margin(digit));
                }
                *value = if number >> bit & 1 == 0 { weakest } else { -weakest };
            }
        }
    }
}

/// Finds the minima of a symbol's bits, relative to the minimum over all its points. It returns how far that lies below
/// the metric of the nearest point.
#[inline(always)]
pub fn symbol_minima<S: Simd>(
    constellation: &Constellation,
    soft: SoftMinimum,
    z: Cx<S>,
    energy: Real<S>,
    points: &mut [[f32; LANES]; MAX_AXIS_POINTS],
    minima: &mut [Minima],
) -> Real<S> {
    let (simd, mut others) = (energy.simd, Real::splat(energy.simd, 0.0));
    for (axis, bits) in constellation.axes().into_iter().enumerate().filter(|(_, bits)| !bits.is_empty()) {
        let nearest = constellation.axis_metrics(axis, z, energy, &mut points[..1 << bits.len()]);
        let total = soft.fold(simd, points, &mut minima[bits.clone()]);
        for kept in minima[bits].as_flattened_mut() {
            store(load(simd, kept) - total, kept);
        }
        others += total - nearest;
    }
    others
}
