//! Space-time media-based modulation (Yiğit and Başar, 2019), and space shift keying.
//!
//! Each antenna has 2^mirrors states, and each state is a port. The ports form N groups, and the
//! index picks a state l in each. A group then sends the Hurwitz-Radon matrix B(l mod 8) in column
//! block l div 8, cut to T rows and scaled by 1/√N (equations 11 and 12). There are no symbols.
//! Space shift keying is the case of one group and one slot.
//!
//! With hᵤ(l) the noiseless block that a group's state gives, the metric of equation 15 splits into
//!
//! ```text
//! Σᵤ (|hᵤ|² − 2 Re⟨hᵤ, y⟩) + 2 Σ_{u<v} Re⟨hᵤ, hᵥ⟩
//! ```
//!
//! The cross terms depend only on the channel, so a hypothesis costs a few additions.

use super::sm;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::error::{Result, require, require_range};
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::{Hypothesis, MinimumSearch, Rank};
use crate::scheme::entry::Entry;
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::index_code::IndexCode;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::modulation::Modulation;
use crate::scheme::mapping::shape::{PortUse, Shape};
use crate::scheme::pairwise::pairwise_curve;
use crate::scheme::theory::curve::{Curve, Gain, TheoryChannel};
use crate::scheme::theory::union::{Pair, bound_curve};

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    /// Equations 11 and 12. The first group's state is the index's most significant digit.
    pub fn encode(link: &Link, _: &M, index: usize, _: &[Complex64]) -> M {
        let groups = link.config.groups.unwrap_or(1);
        let (states, mut s) = (link.shape.ports / groups, M::zeros(link.shape.ports, link.shape.slots));
        for group in 0..groups {
            let l = index / states.pow((groups - 1 - group) as u32) % states;
            for t in 0..link.shape.slots {
                s[(group * states + (l ^ t), t)] = f64::from(super::octonion_sign(t, l % 8, 8)).into();
            }
        }
        s.unscale((groups as f64).sqrt())
    }

    /// Equation 15.
    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        link.maximum_likelihood(y, |index, x| encode(link, p, index, x))
    }
}

pub const ST_MBM: Entry = Entry {
    name: "st-mbm",
    summary: "Space-time media-based modulation: the index picks antennas and mirror states",
    antennas: "`tx` a power of two for each group, any `rx`",
    has_constellation: false,
    detectors: &[Detector::Ml],
    options: &["mirrors", "groups", "slots"],
    build: StMbm::build,
};

pub const SSK: Entry = Entry {
    name: "ssk",
    summary: "Space shift keying: the index picks an antenna, and there is no symbol",
    antennas: "`tx` a power of two, any `rx`",
    options: &[],
    build: |config| {
        config.require_among("`tx`", config.tx, sm::POWERS_OF_TWO)?;
        let (tx, rx) = config.antennas_or(2, 2)?;
        Ok(Box::new(StMbm::new(1, tx, 1, rx)))
    },
    ..ST_MBM
};

const MAX_PORTS: usize = 512;
/// The limit on index bits, which is needed because the detector searches every combination of states.
const MAX_INDEX_BITS: usize = 20;

type Reals = [f32; LANES];

struct StMbm {
    shape: Shape,
    groups: usize,
    /// The number of states in one group.
    states: usize,
    /// For each state and slot: the port within the group, and what it sends.
    entries: Vec<(usize, f32)>,
    /// For each state of each group, `energies` holds |hᵤ|² and `own` holds |hᵤ|² − 2 Re⟨hᵤ, y⟩.
    energies: Vec<Reals>,
    own: Vec<Reals>,
    /// For each pair of groups u < v, 2 Re⟨hᵤ, hᵥ⟩ by the state of u and of v.
    cross: Vec<Vec<Reals>>,
    /// The real inner products between the channels of two groups' ports.
    gram: Vec<Reals>,
}

impl StMbm {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        let (tx, rx) = config.antennas_or(4, 4)?;
        let (mirrors, groups, slots) =
            (*config.mirrors.get_or_insert(1), *config.groups.get_or_insert(tx.min(2)), *config.slots.get_or_insert(2));
        require_range("`mirrors`", mirrors, 0, 9)?;
        require_range("`groups`", groups, 1, 16)?;
        require_range("`slots`", slots, 2, 8)?;
        require!(
            tx.is_multiple_of(groups) && (tx / groups).is_power_of_two(),
            "`tx` must be `groups` times a power of two, but they are {tx} and {groups}"
        );
        require!(
            tx << mirrors <= MAX_PORTS,
            "`tx` and `mirrors` give {} ports, over the limit of {MAX_PORTS}",
            tx << mirrors
        );
        let states = (tx / groups) << mirrors;
        require!(slots <= states, "`slots` must be at most {states}, the states in a group; raise `mirrors` or `tx`");
        let bits = groups * states.ilog2() as usize;
        require!(
            bits <= MAX_INDEX_BITS,
            "the detector would search 2^{bits} codewords, over the limit of 2^{MAX_INDEX_BITS}; lower `groups` or `mirrors`"
        );
        Ok(Box::new(Self::new(groups, states, slots, rx)))
    }

    fn new(groups: usize, states: usize, slots: usize, receive_antennas: usize) -> Self {
        let amplitude = (groups as f32).sqrt().recip();
        let entry = |(state, slot): (usize, usize)| (state ^ slot, amplitude * octonion_sign(slot, state % 8, 8));
        Self {
            shape: Shape {
                slots,
                index: IndexCode::whole(states.pow(groups as u32)),
                symbols: 0,
                port_use: if slots == 1 { PortUse::ByIndex } else { PortUse::OneInEachGroup(groups) },
                peak_amplitude: amplitude.into(),
                ..Shape::new(groups * states, receive_antennas, Modulation::Bpsk)
            },
            entries: (0..states).flat_map(|state| (0..slots).map(move |slot| (state, slot))).map(entry).collect(),
            energies: vec![[0.0; LANES]; groups * states],
            own: vec![[0.0; LANES]; groups * states],
            cross: vec![Vec::new(); groups * (groups - 1) / 2],
            gram: Vec::new(),
            groups,
            states,
        }
    }

    /// Returns one group's state in an index. The first group's state is the most significant digit.
    fn state_of(&self, index: usize, group: usize) -> usize {
        (index >> ((self.groups - 1 - group) * self.states.ilog2() as usize)) % self.states
    }

    /// Computes the energies and the cross terms, which depend only on the channel.
    #[inline(always)]
    fn prepare<S: Simd>(&mut self, simd: S, g: &[Lanes]) {
        let (Shape { ports, slots, .. }, states) = (self.shape, self.states);
        for (port, energy) in self.energies.iter_mut().enumerate() {
            let mut sum = Real::splat(simd, 0.0);
            for &(own, weight) in &self.entries[port % states * slots..][..slots] {
                let own = port - port % states + own;
                sum = real_product(simd, g, ports, own, g, ports, own).mul_add(weight * weight, sum);
            }
            store(sum, energy);
        }
        let pairs = (1..self.groups).flat_map(|v| (0..v).map(move |u| (u, v)));
        for ((u, v), cross) in pairs.zip(&mut self.cross) {
            self.gram.resize(states * states, [0.0; LANES]);
            cross.resize(states * states, [0.0; LANES]);
            for (a, row) in self.gram.chunks_exact_mut(states).enumerate() {
                for (b, product) in row.iter_mut().enumerate() {
                    store(real_product(simd, g, ports, u * states + a, g, ports, v * states + b), product);
                }
            }
            for (first, row) in self.entries.chunks_exact(slots).zip(cross.chunks_exact_mut(states)) {
                for (second, cross) in self.entries.chunks_exact(slots).zip(row) {
                    let mut sum = Real::splat(simd, 0.0);
                    for (&(a, a_weight), &(b, b_weight)) in first.iter().zip(second) {
                        sum = load(simd, &self.gram[a * states + b]).mul_add(2.0 * a_weight * b_weight, sum);
                    }
                    store(sum, cross);
                }
            }
        }
    }

    #[inline(always)]
    fn correlate<S: Simd>(&mut self, simd: S, g: &[Lanes], y: &[Lanes]) {
        let (Shape { ports, slots, .. }, states) = (self.shape, self.states);
        for (port, (own, energy)) in self.own.iter_mut().zip(&self.energies).enumerate() {
            let mut sum = load(simd, energy);
            for (slot, &(sender, weight)) in self.entries[port % states * slots..][..slots].iter().enumerate() {
                sum = real_product(simd, g, ports, port - port % states + sender, y, slots, slot)
                    .mul_add(-2.0 * weight, sum);
            }
            store(sum, own);
        }
    }

    /// Finds the last group's best state for each combination of the other groups' states.
    #[inline(always)]
    fn search<S: Simd>(&self, simd: S, item: usize, search: &mut MinimumSearch) {
        let (states, last) = (self.states, self.groups - 1);
        let offer_all = last == 0 || search.needs_every_hypothesis();
        let mut rows: [&[Reals]; MAX_INDEX_BITS] = [&[]; MAX_INDEX_BITS];
        for first_index in (0..self.shape.index.patterns).step_by(states) {
            let mut base = Real::splat(simd, 0.0);
            for (v, row) in rows[..last].iter_mut().enumerate() {
                let state = self.state_of(first_index, v);
                base += load(simd, &self.own[v * states + state]);
                for u in 0..v {
                    base +=
                        load(simd, &self.cross[v * (v - 1) / 2 + u][self.state_of(first_index, u) * states + state]);
                }
                *row = &self.cross[last * (last - 1) / 2 + v][state * states..][..states];
            }
            let (mut best, mut best_index) = (Real::splat(simd, f32::INFINITY), Word::splat(simd, first_index as u32));
            for (state, own) in self.own[last * states..].iter().enumerate() {
                let mut metric = load(simd, own);
                for row in &rows[..last] {
                    metric += load(simd, &row[state]);
                }
                let index = Word::splat(simd, (first_index + state) as u32);
                if offer_all {
                    search.offer(item, Hypothesis { index, z: [], energy: metric, rank: Rank::Given(base + metric) });
                }
                (best_index, best) = (metric.simd_lt(best).select(index, best_index), best.min(metric));
            }
            if !offer_all {
                search
                    .offer(item, Hypothesis { index: best_index, z: [], energy: best, rank: Rank::Given(base + best) });
            }
        }
    }
}

impl Scheme for StMbm {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        let slots = self.shape.slots;
        for (item, indices) in labels.index.iter().enumerate() {
            let codewords = ports.item_mut(item);
            codewords.fill(Lanes::default());
            for ((lane, &index), group) in
                indices.iter().enumerate().flat_map(|lane| (0..self.groups).map(move |group| (lane, group)))
            {
                for (slot, &(port, weight)) in
                    self.entries[self.state_of(index as usize, group) * slots..][..slots].iter().enumerate()
                {
                    codewords[(group * self.states + port) * slots + slot].re[lane] = weight;
                }
            }
        }
    }

    fn detect(&mut self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            self.prepare(simd, g);
            for item in items {
                self.correlate(simd, g, received.item(item));
                self.search(simd, item, search);
            }
        });
    }

    fn operations(&self) -> Operations {
        let Shape { ports, slots, receive_antennas, .. } = self.shape;
        let of_states = 2 * ports * slots * (2 * receive_antennas + 1);
        Operations::Fixed(of_states + self.cross.len() * self.states.pow(2) * (2 * receive_antennas + slots))
    }

    /// Equations 19, 30 and 36. Without correlation, codewords that differ in k groups have a
    /// difference with T equal singular values, by the Hurwitz-Radon conditions.
    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        let TheoryChannel::Rayleigh { roots: None, rows, .. } = setting else { return pairwise_curve(self, setting) };
        let (groups, others) = (self.groups as f64, (self.states - 1) as f64);
        let bits_of_a_wrong_state = f64::from(self.states.ilog2()) * self.states as f64 / (2.0 * others);
        let pairs = (1..=self.groups).scan(1.0, |neighbours, k| {
            let k = k as f64;
            *neighbours *= others * (groups - k + 1.0) / k;
            let distance = Gain::Faded(vec![(2.0 * k / groups, (self.shape.slots * rows) as i32)]);
            Some(Pair { distance, neighbours: *neighbours, bit_errors: *neighbours * k * bits_of_a_wrong_state })
        });
        Some(bound_curve(self.shape, pairs.collect()))
    }
}

/// Returns Re⟨a, b⟩ for one column of each of two matrices. Each matrix is given with its width.
#[inline(always)]
fn real_product<S: Simd>(
    simd: S,
    a: &[Lanes],
    a_width: usize,
    a_column: usize,
    b: &[Lanes],
    b_width: usize,
    b_column: usize,
) -> Real<S> {
    let (mut sum, mut a_at, mut b_at) = (Real::splat(simd, 0.0), a_column, b_column);
    while let (Some(a), Some(b)) = (a.get(a_at), b.get(b_at)) {
        let (a, b) = (a.load(simd), b.load(simd));
        sum = a.re.mul_add(b.re, a.im.mul_add(b.im, sum));
        (a_at, b_at) = (a_at + a_width, b_at + b_width);
    }
    sum
}

/// The sign in eₐ e_b = ± e_{a xor b}, by Cayley-Dickson doubling: (p, q)(r, s) = (pr − s*q, sp + qr*).
///
/// Row t of matrix l is the product e_t e_l. The first four units are the quaternions, which give equation 5.
fn octonion_sign(a: usize, b: usize, units: usize) -> f32 {
    let (half, conjugation) = (units / 2, |unit: usize| if unit == 0 { 1.0 } else { -1.0 });
    match (a.checked_sub(half), b.checked_sub(half)) {
        _ if units == 1 => 1.0,
        (None, None) => octonion_sign(a, b, half),
        (None, Some(s)) => octonion_sign(s, a, half),
        (Some(q), None) => octonion_sign(q, b, half) * conjugation(b),
        (Some(q), Some(s)) => -conjugation(s) * octonion_sign(s, q, half),
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;

    fn matrix(l: usize, size: usize) -> DMatrix<f32> {
        DMatrix::from_fn(size, size, |t, column| if column == t ^ l { octonion_sign(t, l, 8) } else { 0.0 })
    }

    #[test]
    fn the_matrices_meet_the_hurwitz_radon_conditions() {
        for size in [2, 4, 8] {
            assert_eq!(matrix(0, size), DMatrix::identity(size, size));
            for (l, b) in (1..size).map(|l| (l, matrix(l, size))) {
                assert!(b.transpose() * &b == matrix(0, size) && b.transpose() == -&b);
                assert!((1..l).all(|other| &b * matrix(other, size) == -(matrix(other, size) * &b)));
            }
        }
    }

    #[test]
    fn the_four_by_four_matrices_are_those_of_equation_5() {
        let signs = [1, 2, 3].map(|l| [0, 1, 2, 3].map(|t| matrix(l, 4)[(t, t ^ l)]));
        assert_eq!(signs, [[1.0, -1.0, -1.0, 1.0], [1.0, 1.0, -1.0, -1.0], [1.0, -1.0, 1.0, -1.0]]);
    }
}
