//! Uncoded space-time labelling diversity (USTLD): two labels, each sent through two different mappers.
//!
//! ```text
//!           port 1   port 2
//! slot 1    m₁(a)    m₁(b)
//! slot 2    m₂(b)    m₂(a)
//! ```
//!
//! m₁ is the Gray constellation. m₂ has the same points, and sends neighbours of m₁ far apart.
//!
//! The code is not orthogonal. But once a is fixed, each axis of b is decided on its own, so maximum-likelihood detection
//! of M points on a grid costs 2 M √M metrics, and not M².

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::PI;

use num_complex::Complex32;

use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, column, energy, inner_product};
use crate::dsp::signal::narrow;
use crate::error::Result;
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::llr::SoftMinimum;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::modulation::{Geometry, Modulation};
use crate::scheme::mapping::shape::Shape;
use crate::scheme::pairwise::pairwise_curve;
use crate::scheme::theory::curve::{Curve, TheoryChannel};

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(link: &Link, _: &M, _index: usize, x: &[Complex64]) -> M {
        let points = link.config.modulation.points();
        let relabelled = super::second_mapper(link.config.modulation);
        let second = |x: Complex64| points[relabelled[least(0..points.len(), |&label| (points[label] - x).norm())]];
        M::from_row_slice(2, 2, &[x[0], second(x[1]), x[1], second(x[0])]).unscale(2f64.sqrt())
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        link.maximum_likelihood(y, |index, x| encode(link, p, index, x))
    }
}

pub const USTLD: Entry = Entry {
    name: "ustld",
    summary: "Space-time labelling diversity: two labels, sent twice through different mappers",
    antennas: "`tx` 2, any `rx`",
    has_constellation: true,
    detectors: &[Detector::Ml],
    options: &[],
    build: Ustld::build,
};

/// For each label, the label of the first mapper that has the second mapper's point.
fn second_mapper(modulation: Modulation) -> Vec<usize> {
    let on_line = |bits: u32| spread_labels(1 << bits, &[0, 1], |steps| steps as f64);
    match modulation.geometry() {
        Geometry::Grid { real_bits, imaginary_bits } => {
            let low = on_line(imaginary_bits);
            on_line(real_bits).iter().flat_map(|high| low.iter().map(move |low| high << imaginary_bits | low)).collect()
        }
        Geometry::Circle { bits } => {
            spread_labels(1 << bits, &[0], |steps| (PI * steps as f64 / f64::from(1 << bits)).sin())
        }
    }
}

/// Permutes the Gray labels of `count` positions so that the least product of a pair's two distances is large.
///
/// Position i goes to k (i + s) mod (count + s) − s, with the first shift s and multiplier k that do best.
fn spread_labels(count: usize, shifts: &[usize], distance: impl Fn(usize) -> f64) -> Vec<usize> {
    let least_product = |moved: &[usize]| {
        let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
        pairs.map(|(a, b)| distance(a - b) * distance(moved[a].abs_diff(moved[b]))).fold(f64::MAX, f64::min)
    };
    let mut best = Vec::from_iter(0..count);
    for (shift, multiplier) in shifts.iter().flat_map(|&shift| (2..count).map(move |multiplier| (shift, multiplier))) {
        let moved = (0..count).map(|position| (multiplier * (position + shift) % (count + shift)).checked_sub(shift));
        // The margin keeps rounding from choosing among equals.
        let is_better = |moved: &Vec<usize>| least_product(moved) > least_product(&best) + 1e-9;
        if let Some(moved) = moved.collect::<Option<Vec<_>>>().filter(is_better) {
            best = moved;
        }
    }
    let gray = |position: usize| position ^ position >> 1;
    let mut labels = vec![0; count];
    best.iter().enumerate().for_each(|(position, &moved)| labels[gray(position)] = gray(moved));
    labels
}

/// What a label, or its bits on one axis, sends in the two slots.
type Points = [Complex32; 2];

/// The terms of one codeword's metric. In each array, label a comes before label b.
#[derive(Clone, Copy)]
struct Terms<S: Simd> {
    /// For each slot, the matched-filter output and the energy of the port that sends the label.
    matched: [[Cx<S>; 2]; 2],
    energies: [[Real<S>; 2]; 2],
    /// For each slot, what a point of the label adds to the other label's matched filter.
    couplings: [[Cx<S>; 2]; 2],
}

impl<S: Simd> Terms<S> {
    /// A label's matched-filter outputs, with the other label's points cancelled.
    #[inline(always)]
    fn cancelled(&self, symbol: usize, others: [Cx<S>; 2]) -> [Cx<S>; 2] {
        let [first, second] = self.couplings[1 - symbol];
        [self.matched[symbol][0] - first * others[0], self.matched[symbol][1] - second * others[1]]
    }
}

struct Ustld {
    shape: Shape,
    /// The points of each label, and their parts on each axis with the bits that they give the label.
    points: Vec<Points>,
    axes: Vec<Vec<(u32, Points)>>,
    /// For LLRs, the total metric of each label of one symbol.
    label_metrics: Vec<[f32; LANES]>,
}

impl Ustld {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        config.require_among("`tx`", config.tx, &[2])?;
        let (tx, rx) = config.antennas_or(2, 2)?;
        let modulation = config.modulation;
        let first = Vec::from_iter(modulation.points().into_iter().map(|point| narrow(point) * FRAC_1_SQRT_2));
        let points = Vec::from_iter(first.iter().zip(second_mapper(modulation)).map(|(&x, label)| [x, first[label]]));
        let axis = |bits: u32, shift: u32, part: fn(Complex32) -> Complex32| {
            Vec::from_iter((0..1 << bits).map(|own| (own << shift, points[(own << shift) as usize].map(part))))
        };
        let axes = match modulation.geometry() {
            Geometry::Grid { real_bits, imaginary_bits } => {
                vec![axis(real_bits, imaginary_bits, |x| x.re.into()), axis(imaginary_bits, 0, |x| Complex32::I * x.im)]
            }
            Geometry::Circle { bits } => vec![axis(bits, 0, |x| x)],
        };
        let peak_amplitude = modulation.peak_amplitude() / 2f64.sqrt();
        Ok(Box::new(Self {
            shape: Shape { slots: 2, symbols: 2, peak_amplitude, ..Shape::new(tx, rx, modulation) },
            label_metrics: vec![[0.0; LANES]; points.len()],
            points,
            axes,
        }))
    }

    #[inline(always)]
    fn map<S: Simd>(&self, simd: S, labels: &[u32; LANES]) -> [Cx<S>; 2] {
        let mut slots = [Lanes::default(); 2];
        for (lane, &label) in labels.iter().enumerate() {
            slots.iter_mut().zip(self.points[label as usize]).for_each(|(slot, x)| slot.set_lane(lane, x));
        }
        [slots[0].load(simd), slots[1].load(simd)]
    }

    /// Tries each label of one symbol with the best label of the other, and returns the best pair in that order.
    #[inline(always)]
    fn search<S: Simd>(&mut self, simd: S, terms: &Terms<S>, symbol: usize, soft: Option<SoftMinimum>) -> [Word<S>; 2] {
        let mut best_metric = Real::splat(simd, f32::INFINITY);
        let mut best = [Word::splat(simd, 0); 2];
        for (label, (&x, label_metric)) in (0..).zip(self.points.iter().zip(&mut self.label_metrics)) {
            let z = terms.cancelled(1 - symbol, [Cx::splat(simd, x[0]), Cx::splat(simd, x[1])]);
            let mut metric = metric_of(x, terms.matched[symbol], terms.energies[symbol]);
            let mut total = metric;
            let mut other_label = Word::splat(simd, 0);
            for axis in &self.axes {
                let mut least = Real::splat(simd, f32::MAX);
                let mut sum = least;
                let mut nearest = Word::splat(simd, 0);
                for &(bits, part) in axis {
                    let own = metric_of(part, z, terms.energies[1 - symbol]);
                    nearest = own.simd_lt(least).select(Word::splat(simd, bits), nearest);
                    least = least.min(own);
                    if let Some(soft) = soft {
                        sum = soft.of(sum, own);
                    }
                }
                metric += least;
                total += sum;
                other_label |= nearest;
            }
            store(total, label_metric);
            let wins = metric.simd_lt(best_metric);
            best = [wins.select(Word::splat(simd, label), best[0]), wins.select(other_label, best[1])];
            best_metric = metric.min(best_metric);
        }
        best
    }
}

/// The sum over both slots of energy |x|² − 2 Re(z x*).
#[inline(always)]
fn metric_of<S: Simd>(x: Points, z: [Cx<S>; 2], energies: [Real<S>; 2]) -> Real<S> {
    let mut sum = Real::splat(energies[0].simd, 0.0);
    for slot in 0..2 {
        sum = energies[slot].mul_add(x[slot].norm_sqr(), sum);
        sum = z[slot].re.mul_add(-2.0 * x[slot].re, z[slot].im.mul_add(-2.0 * x[slot].im, sum));
    }
    sum
}

impl Scheme for Ustld {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        vectorized!(simd => for item in 0..labels.items() {
            let a = self.map(simd, &labels.symbols[0][item]);
            let b = self.map(simd, &labels.symbols[1][item]);
            for (entry, x) in ports.item_mut(item).iter_mut().zip([a[0], b[1], b[0], a[1]]) {
                entry.store(x);
            }
        });
    }

    fn detect(&mut self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        let soft = search.llrs_mut().map(|llrs| llrs.soft);
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            let [e1, e2] = [energy(simd, column(g, 2, 0)), energy(simd, column(g, 2, 1))];
            let c = inner_product(simd, column(g, 2, 1), column(g, 2, 0));
            for item in items {
                let mut matched = [[Cx::zero(simd); 2]; 2];
                for (symbol, slot) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                    matched[symbol][slot] = inner_product(simd, column(g, 2, symbol ^ slot), column(received.item(item), 2, slot));
                }
                let terms = Terms { matched, energies: [[e1, e2], [e2, e1]], couplings: [[c, c.conj()], [c.conj(), c]] };
                // One search decides both labels. The LLRs of b need a second one, with the roles exchanged.
                for symbol in 0..if soft.is_some() { 2 } else { 1 } {
                    let [own, other] = self.search(simd, &terms, symbol, soft);
                    own.store_array(&mut search.labels_mut().symbols[symbol][item]);
                    other.store_array(&mut search.labels_mut().symbols[1 - symbol][item]);
                    if let Some(llrs) = search.llrs_mut() {
                        llrs.note_every_label(simd, item, Some(symbol), &mut self.label_metrics);
                    }
                }
                for symbol in 0..if search.keeps_symbols_of(item) { 2 } else { 0 } {
                    let others = self.map(simd, &search.labels().symbols[1 - symbol][item]);
                    search.keep_symbol(item, symbol, terms.cancelled(symbol, others)[0], terms.energies[symbol][0] * FRAC_1_SQRT_2);
                }
            }
        });
    }

    fn operations(&self) -> Operations {
        let parts: usize = self.axes.iter().map(Vec::len).sum();
        Operations::Fixed(24 * self.shape.receive_antennas + self.points.len() * (14 + 6 * parts))
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        pairwise_curve(self, setting)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_second_mapper_is_a_permutation_that_raises_the_least_product_of_distances() {
        for &modulation in Modulation::ALL {
            let points = modulation.points();
            let second = second_mapper(modulation);
            let pairs = (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
            let products =
                pairs.map(|(a, b)| (points[a] - points[b]).norm() * (points[second[a]] - points[second[b]]).norm());
            let gain = products.fold(f64::MAX, f64::min) / (2.0 * modulation.half_spacing()).powi(2);
            // An axis of two points has no other order.
            let has_short_axis = [Modulation::Bpsk, Modulation::Qpsk, Modulation::Qam8].contains(&modulation);
            assert!(gain > if has_short_axis { 0.999 } else { 1.999 }, "{modulation}: {gain}");
        }
    }
}
