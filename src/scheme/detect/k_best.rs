//! The K-best detector of multiplexed streams: a breadth-first tree search that keeps K paths after each symbol.
//!
//! It has the tree and the metric of the [sphere search](super::sphere). With the noise variance as the loading, a path's
//! metric is its likelihood when the undecided symbols count as Gaussian noise.
//!
//! For LLRs, the dropped paths stand in for the codewords below them, at that likelihood. It is shared evenly
//! between the values of each undecided bit. So every value of every bit has a metric, however few paths survive.

use num_complex::Complex32;

use super::llr::Minima;
use super::qr::Qr;
use crate::dsp::lanes::LANES;
use crate::dsp::signal::narrow;
use crate::scheme::mapping::modulation::Modulation;

/// Likelihoods are summed down to the exponential of minus this, relative to the best codeword's. It limits the LLRs.
const LARGEST_EXPONENT: f32 = 60.0;

/// A path, as one word that orders by its metric: the metric's bits, its parent's place among the survivors, its label.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Node(u64);

impl Node {
    fn new(metric: f32, parent: usize, label: usize) -> Self {
        Self(u64::from(metric.max(0.0).to_bits()) << 32 | (parent as u64) << 8 | label as u64)
    }

    fn metric(self) -> f32 {
        f32::from_bits((self.0 >> 32) as u32)
    }

    fn parent(self) -> usize {
        (self.0 as u32 >> 8) as usize
    }

    fn label(self) -> usize {
        usize::from(self.0 as u8)
    }
}

pub struct KBest {
    survivors: usize,
    points: Vec<Complex32>,
    peak_energy: f32,
    /// For each row, all the paths that reached it, with the survivors first.
    nodes: Vec<Vec<Node>>,
    /// For each survivor of this row and of the next, ỹ less what its symbols explain.
    residuals: [Vec<Complex32>; 2],
    /// For each survivor of this row and of the one before, the total likelihood of the paths that continue it.
    likelihoods: [Vec<f32>; 2],
    /// A value for each point of the constellation.
    by_label: Vec<f32>,
    /// The total likelihood of the two values of each row's bits.
    bit_likelihoods: Vec<[f32; 2]>,
    /// The label of each row's symbol in the best codeword, and the metrics of their bits.
    pub labels: Vec<[u32; LANES]>,
    pub minima: Vec<Minima>,
}

impl KBest {
    pub fn new(modulation: Modulation, streams: usize, survivors: usize) -> Self {
        Self {
            survivors,
            points: modulation.points().into_iter().map(narrow).collect(),
            peak_energy: modulation.peak_amplitude().powi(2) as f32,
            nodes: vec![Vec::new(); streams],
            residuals: Default::default(),
            likelihoods: Default::default(),
            by_label: vec![0.0; 1 << modulation.bits()],
            bit_likelihoods: vec![[0.0; 2]; streams * modulation.bits()],
            labels: vec![[0; LANES]; streams],
            minima: vec![Minima::default(); streams * modulation.bits()],
        }
    }

    /// Searches each lane. With a noise variance, it finds the metrics of the bits too.
    pub fn run(&mut self, qr: &Qr, noise_variance: Option<f32>) {
        for lane in 0..LANES {
            self.grow(qr, lane);
            let best = self.nodes[0].iter().copied().min().unwrap_or(Node(0));
            let mut node = best;
            for (row, labels) in self.labels.iter_mut().enumerate() {
                labels[lane] = node.label() as u32;
                node = self.nodes.get(row + 1).map_or(node, |parents| parents[node.parent()]);
            }
            if let Some(noise_variance) = noise_variance {
                self.sum_likelihoods(qr, lane, best.metric(), noise_variance);
            }
        }
    }

    /// Builds the tree of one lane, from the last row to the first.
    fn grow(&mut self, qr: &Qr, lane: usize) {
        let [residuals, next_residuals] = &mut self.residuals;
        residuals.clear();
        residuals.extend(qr.rotated.iter().map(|entry| entry.lane(lane)));
        let loading = qr.loading[lane];
        for row in (0..self.nodes.len()).rev() {
            let (nodes, parents) = self.nodes[row..].split_at_mut(1);
            let nodes = &mut nodes[0];
            let diagonal = qr.r(row, row).re[lane];
            for (term, point) in self.by_label.iter_mut().zip(&self.points) {
                *term = (diagonal * diagonal - loading) * point.norm_sqr() + loading * self.peak_energy;
            }
            nodes.clear();
            for (parent, residual) in residuals.chunks_exact(row + 1).enumerate() {
                let base = parents.first().map_or(0.0, |parents| parents[parent].metric()) + residual[row].norm_sqr();
                let z = residual[row] * (-2.0 * diagonal);
                let children = self.points.iter().zip(&self.by_label).enumerate();
                nodes.extend(
                    children
                        .map(|(label, (x, term))| Node::new(base + term + z.re * x.re + z.im * x.im, parent, label)),
                );
            }
            if row == 0 {
                return;
            }
            if nodes.len() > self.survivors {
                nodes.select_nth_unstable(self.survivors);
            }
            next_residuals.clear();
            for node in nodes.iter().take(self.survivors) {
                let before = residuals[node.parent() * (row + 1)..][..row].iter().enumerate();
                let x = self.points[node.label()];
                next_residuals.extend(before.map(|(above, residual)| residual - qr.r(above, row).lane(lane) * x));
            }
            std::mem::swap(residuals, next_residuals);
        }
    }

    /// Sums the likelihoods from the first row to the last, and turns each bit's two sums into metrics.
    fn sum_likelihoods(&mut self, qr: &Qr, lane: usize, best_metric: f32, noise_variance: f32) {
        let [of_survivors, of_parents] = &mut self.likelihoods;
        of_survivors.clear();
        let bits = self.points.len().ilog2() as usize;
        // What the undecided rows would add to a path's metric, summed over their symbols and averaged as Gaussian.
        let mut undecided = 0.0;
        for (row, nodes) in self.nodes.iter().enumerate() {
            of_parents.clear();
            of_parents.resize(nodes.len() / self.points.len(), 0.0);
            self.by_label.fill(0.0);
            let mut dropped = 0.0;
            for (place, node) in nodes.iter().enumerate() {
                let likelihood = of_survivors.get(place).copied().unwrap_or_else(|| {
                    // No dropped path counts for more than the codeword that was chosen.
                    let exponent = ((node.metric() + undecided - best_metric) / noise_variance).max(0.0);
                    let own = if exponent < LARGEST_EXPONENT { (-exponent).exp() } else { 0.0 };
                    dropped += own;
                    own
                });
                of_parents[node.parent()] += likelihood;
                self.by_label[node.label()] += likelihood;
            }
            let (undecided_bits, own_bits) = self.bit_likelihoods.split_at_mut(row * bits);
            undecided_bits.as_flattened_mut().iter_mut().for_each(|sum| *sum += dropped / 2.0);
            for (bit, sums) in own_bits[..bits].iter_mut().enumerate() {
                *sums = [(-LARGEST_EXPONENT).exp(); 2];
                self.by_label.iter().enumerate().for_each(|(label, likelihood)| sums[label >> bit & 1] += likelihood);
            }
            let share = self.points.len() as f32 * noise_variance / qr.r(row, row).re[lane].powi(2);
            undecided += qr.loading[lane] * self.peak_energy - noise_variance * share.ln();
            std::mem::swap(of_survivors, of_parents);
        }
        for (metrics, sum) in self.minima.as_flattened_mut().iter_mut().zip(self.bit_likelihoods.as_flattened()) {
            metrics[lane] = -noise_variance * sum.ln();
        }
    }

    /// The real multiplications of one search.
    pub fn multiplications(&self) -> usize {
        let points = self.points.len();
        let mut paths = 1;
        let mut total = 0;
        for row in (0..self.nodes.len()).rev() {
            total += 2 + points + paths * (4 + 2 * points);
            paths = (paths * points).min(self.survivors);
            total += paths * 4 * row;
        }
        total
    }
}
