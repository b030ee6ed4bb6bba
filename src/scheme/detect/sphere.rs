//! Maximum-likelihood detection of multiplexed streams by a depth-first tree search, for 16 codewords at once.
//!
//! Row k of the [`Qr`] form adds |ỹₖ − Σ Rₖⱼ xⱼ|² + α (peak − |xₖ|²) to the metric. That is never negative and depends
//! only on the symbols from k on, so a branch whose metric has passed the best one can be left out.
//!
//! Each lane tries its own points in order of their metric, as Schnorr and Euchner do, and a branch is left out once no
//! lane needs it. For LLRs, a branch is needed for as long as it could change the metric of some bit's value.

use super::llr::{Minima, SoftMinimum, symbol_minima};
use super::qr::Qr;
use crate::dsp::lanes::*;
use crate::scheme::mapping::constellation::{Constellation, MAX_AXIS_POINTS};
use crate::scheme::mapping::modulation::Modulation;

/// A branch that lies this many noise variances above a sum of likelihoods is left out of that sum.
const MARGIN: f32 = 8.0;
/// The lowest bits of a ranked metric hold the label of its point.
const LABEL_MASK: u32 = MAX_AXIS_POINTS as u32 - 1;

/// For each point of an axis, the bits of what it adds to the metric of the nearest one. They order as the metrics do.
type Ranking = [[u32; LANES]; MAX_AXIS_POINTS];

pub struct SphereSearch {
    constellation: Constellation,
    peak_energy: f32,
    slice_multiplications: usize,
    axis_multiplications: usize,
    /// For each row, the rankings of both axes, and the label and the point of the branch that is being searched.
    rankings: Vec<[Ranking; 2]>,
    path: Vec<[u32; LANES]>,
    points: Vec<Lanes>,
    best_metric: [f32; LANES],
    /// How likelihoods are summed, if LLRs are wanted.
    soft: Option<SoftMinimum>,
    /// The label of each row's symbol in the best codeword, and the metrics of their bits.
    pub labels: Vec<[u32; LANES]>,
    pub minima: Vec<Minima>,
    /// The bits of the first row's symbol, and the metrics of the points of one axis.
    own_minima: Vec<Minima>,
    axis_metrics: [[f32; LANES]; MAX_AXIS_POINTS],
    /// The real multiplications that a search of each lane alone would have made in the last search.
    pub multiplications: [f32; LANES],
}

impl SphereSearch {
    pub fn new(modulation: Modulation, streams: usize) -> Self {
        Self {
            slice_multiplications: modulation.slice_multiplications(),
            axis_multiplications: modulation.axis_multiplications(),
            constellation: Constellation::new(modulation),
            peak_energy: modulation.peak_amplitude().powi(2) as f32,
            rankings: vec![Default::default(); streams],
            path: vec![[0; LANES]; streams],
            points: vec![Lanes::default(); streams],
            best_metric: [0.0; LANES],
            soft: None,
            labels: vec![[0; LANES]; streams],
            minima: vec![Minima::default(); streams * modulation.bits()],
            own_minima: vec![Minima::default(); modulation.bits()],
            axis_metrics: Default::default(),
            multiplications: [0.0; LANES],
        }
    }

    pub fn run(&mut self, qr: &Qr, soft: Option<SoftMinimum>) {
        self.soft = soft;
        self.best_metric = [f32::INFINITY; LANES];
        self.multiplications = [0.0; LANES];
        if soft.is_some() {
            self.minima.fill([[f32::MAX; LANES]; 2]);
        }
        vectorized!(simd => self.descend(qr, self.path.len() - 1, Real::splat(simd, 0.0), Real::splat(simd, f32::INFINITY)));
    }

    /// Searches the symbols of this row and the rows above, after a path whose metric was within this radius.
    #[inline(always)]
    fn descend<S: Simd>(&mut self, qr: &Qr, row: usize, parent: Real<S>, parent_radius: Real<S>) {
        let simd = parent.simd;
        let mut residual = qr.rotated[row].load(simd);
        for (column, point) in self.points.iter().enumerate().skip(row + 1) {
            residual = (-qr.r(row, column).load(simd)).mul_add(point.load(simd), residual);
        }
        let diagonal = load(simd, &qr.r(row, row).re);
        let loading = load(simd, &qr.loading);
        let z = residual * diagonal;
        let energy = diagonal.mul_sub(diagonal, loading).max(0.0);
        let ([nearest], least) = self.constellation.slice([z], energy);
        let metric = loading.mul_add(self.peak_energy, parent) + residual.norm_sqr() + least;
        let cost = 4 * (self.path.len() - row) + self.slice_multiplications;
        self.count(simd, parent.simd_lt(parent_radius), cost);

        let is_needed = metric.simd_lt(self.radius(simd, row));
        if !is_needed.any_true() {
            return;
        }
        if row == 0 {
            return self.reach_leaf(nearest, z, energy, metric);
        }
        self.count(simd, is_needed, self.axis_multiplications);
        self.branch(qr, row, z, energy, metric);
    }

    /// Ranks the points of a row and tries them. This is the one call of the recursion that is not inlined.
    #[inline(never)]
    fn branch<S: Simd>(&mut self, qr: &Qr, row: usize, z: Cx<S>, energy: Real<S>, nearest: Real<S>) {
        energy.simd.vectorize(
            #[inline(always)]
            || {
                self.rank(row, z, energy);
                self.try_points(qr, row, nearest);
            },
        );
    }

    #[inline(always)]
    fn count<S: Simd>(&mut self, simd: S, lanes: Mask<S>, multiplications: usize) {
        let total = load(simd, &self.multiplications);
        store(lanes.select(total + multiplications as f32, total), &mut self.multiplications);
    }

    #[inline(always)]
    fn rank<S: Simd>(&mut self, row: usize, z: Cx<S>, energy: Real<S>) {
        for (axis, bits) in self.constellation.axes().into_iter().enumerate() {
            let metrics = &mut self.axis_metrics[..1 << bits.len()];
            let least = self.constellation.axis_metrics(axis, z, energy, metrics);
            for (label, (metric, word)) in (0..).zip(metrics.iter().zip(&mut self.rankings[row][axis])) {
                let excess = load(energy.simd, metric) - least;
                ((excess.to_bits() & !LABEL_MASK) | label).store_array(word);
            }
        }
    }

    /// Tries the points of a row in order, from the nearest, which has this metric.
    #[inline(always)]
    fn try_points<S: Simd>(&mut self, qr: &Qr, row: usize, nearest: Real<S>) {
        let simd = nearest.simd;
        let mut radius = self.radius(simd, row);
        let [low_bits, high_bits] = self.constellation.axes();
        let mut high_floor = Word::splat(simd, 0);
        for _ in 0..1 << high_bits.len() {
            let (high, high_excess) = next_point(&self.rankings[row][1][..1 << high_bits.len()], &mut high_floor);
            let mut low_floor = Word::splat(simd, 0);
            for rank in 0..1 << low_bits.len() {
                let (low, low_excess) = next_point(&self.rankings[row][0][..1 << low_bits.len()], &mut low_floor);
                let metric = nearest + high_excess + low_excess;
                match (metric.simd_lt(radius).any_true(), rank) {
                    (true, _) => {}
                    (false, 0) => return,
                    (false, _) => break,
                }
                ((high << low_bits.len() as u32) | low).store_array(&mut self.path[row]);
                self.points[row].store(self.constellation.map(simd, &self.path[row]));
                self.descend(qr, row - 1, metric, radius);
                radius = self.radius(simd, row);
            }
        }
    }

    /// The metric from which a branch is useless, if it keeps the path's symbols after this row.
    #[inline(always)]
    fn radius<S: Simd>(&self, simd: S, row: usize) -> Real<S> {
        let mut radius = load(simd, &self.best_metric);
        let Some(soft) = self.soft else { return radius };
        for (own_row, (minima, label)) in self.minima.chunks_exact(self.own_minima.len()).zip(&self.path).enumerate() {
            for (bit, [zero, one]) in minima.iter().enumerate() {
                let values = [load(simd, zero), load(simd, one)];
                let is_zero = (Word::load_array_ref(simd, label) & (1 << bit)).simd_eq(0);
                let reachable =
                    if own_row > row { is_zero.select(values[0], values[1]) } else { values[0].max(values[1]) };
                radius = radius.max(reachable);
            }
        }
        radius + MARGIN * soft.depth
    }

    /// Takes in the codewords that end the path. The best of them has this label in the first row, and this metric.
    #[inline(always)]
    fn reach_leaf<S: Simd>(&mut self, label: Word<S>, z: Cx<S>, energy: Real<S>, metric: Real<S>) {
        let simd = metric.simd;
        label.store_array(&mut self.path[0]);
        let best = load(simd, &self.best_metric);
        let wins = metric.simd_lt(best);
        store(wins.select(metric, best), &mut self.best_metric);
        for (kept, label) in self.labels.iter_mut().zip(&self.path) {
            wins.select(Word::load_array_ref(simd, label), Word::load_array_ref(simd, kept)).store_array(kept);
        }
        let Some(soft) = self.soft else { return };
        let own = &mut self.own_minima;
        let total = metric + symbol_minima(&self.constellation, soft, z, energy, &mut self.axis_metrics, own);
        let (first, others) = self.minima.split_at_mut(own.len());
        soft.lower_by_minima(first, own, total);
        for (minima, label) in others.chunks_exact_mut(own.len()).zip(&self.path[1..]) {
            soft.lower_by_label(minima, Word::load_array_ref(simd, label), total);
        }
    }
}

/// Returns the label and the excess metric of the best point whose word is at least `floor`, and raises that past it.
#[inline(always)]
fn next_point<S: Simd>(ranking: &[[u32; LANES]], floor: &mut Word<S>) -> (Word<S>, Real<S>) {
    // A word below the floor wraps round to a large number.
    let mut least = Word::splat(floor.simd, u32::MAX);
    for word in ranking {
        least = least.min(Word::load_array_ref(floor.simd, word) - *floor);
    }
    let word = least + *floor;
    *floor = word + 1;
    (word & LABEL_MASK, (word & !LABEL_MASK).bitcast())
}
