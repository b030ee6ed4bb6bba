//! Open-loop schemes in which the index picks one of several orthogonal designs.
//!
//! In an orthogonal design |G X|² = energy · Σ |xₖ|², so the symbols separate after matched filtering
//! and maximum-likelihood detection costs one slice for each symbol and index.

use num_complex::Complex32;

use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, column, energy, inner_product};
use crate::scheme::detect::search::{Hypothesis, MinimumSearch};
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::index_code::IndexCode;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::modulation::Modulation;
use crate::scheme::mapping::shape::{PortUse, Shape};
use crate::scheme::pairwise::pairwise_curve;
use crate::scheme::theory::curve::{Curve, RateCurve, Theory, TheoryChannel};
use crate::scheme::theory::exact::exact_curve;

/// One entry of a design: `X[port][slot] = weight · x[symbol]`, or that of its conjugate.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub port: usize,
    pub slot: usize,
    pub symbol: usize,
    pub conjugated: bool,
    pub weight: Complex32,
}

/// Parses a design as papers print it: one row per slot, one column per port, and entries like `x1`, `-x2*` and `0`.
pub fn design(rows: &[&str], weight: Complex32) -> Vec<Term> {
    let entries = rows
        .iter()
        .enumerate()
        .flat_map(|(slot, row)| row.split_whitespace().enumerate().map(move |entry| (slot, entry)));
    let term = |(slot, (port, text)): (usize, (usize, &str))| {
        let symbol = text.trim_matches(['-', 'x', '*']).parse::<usize>().ok()?.checked_sub(1)?;
        let weight = if text.starts_with('-') { -weight } else { weight };
        Some(Term { port, slot, symbol, conjugated: text.ends_with('*'), weight })
    };
    entries.filter_map(term).collect()
}

/// A scheme with one design for each index, each carrying `SYMBOLS` symbols.
pub struct Orthogonal<const SYMBOLS: usize> {
    shape: Shape,
    constellation: Constellation,
    /// For each index and symbol, the terms that carry it.
    designs: Vec<[Vec<Term>; SYMBOLS]>,
    /// The bound that the scheme's paper gives.
    paper_bound: PaperBound,
}

type PaperBound = fn(Modulation, &TheoryChannel) -> Option<RateCurve>;

impl<const SYMBOLS: usize> Orthogonal<SYMBOLS> {
    /// The number of designs must be a power of two.
    pub fn new(ports: usize, receive_antennas: usize, modulation: Modulation, designs: &[Vec<Term>]) -> Self {
        let terms = || designs.iter().flatten();
        let peak_weight = terms().map(|term| term.weight.norm()).fold(0.0, f32::max);
        let on_own_port = |(index, design): (usize, &Vec<Term>)| design.iter().all(|term| term.port == index);
        let shape = Shape {
            slots: terms().map(|term| term.slot + 1).max().unwrap_or(1),
            index: IndexCode::whole(designs.len()),
            symbols: SYMBOLS,
            port_use: if designs.iter().enumerate().all(on_own_port) { PortUse::ByIndex } else { PortUse::All },
            peak_amplitude: f64::from(peak_weight) * modulation.peak_amplitude(),
            ..Shape::new(ports, receive_antennas, modulation)
        };
        let by_symbol = |design: &Vec<Term>| {
            std::array::from_fn(|symbol| design.iter().filter(|term| term.symbol == symbol).copied().collect())
        };
        Self {
            shape,
            constellation: Constellation::new(modulation),
            designs: designs.iter().map(by_symbol).collect(),
            paper_bound: |_, _| None,
        }
    }

    pub fn with_paper_bound(self, paper_bound: PaperBound) -> Self {
        Self { paper_bound, ..self }
    }
}

impl<const SYMBOLS: usize> Scheme for Orthogonal<SYMBOLS> {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        let slots = self.shape.slots;
        vectorized!(simd => for item in 0..labels.items() {
            let codeword = ports.item_mut(item);
            codeword.fill(Lanes::default());
            let indices = Word::load_array_ref(simd, &labels.index[item]);
            for symbol in 0..SYMBOLS {
                let x = self.constellation.map(simd, &labels.symbols[symbol][item]);
                for (index, design) in self.designs.iter().enumerate() {
                    let x = Cx::choose(indices.simd_eq(index as u32), x, Cx::zero(simd));
                    for term in &design[symbol] {
                        let entry = &mut codeword[term.port * slots + term.slot];
                        let x = if term.conjugated { x.conj() } else { x };
                        entry.store(x.mul_add(Cx::splat(simd, term.weight), entry.load(simd)));
                    }
                }
            }
        });
    }

    fn detect(&mut self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        let Shape { streams, slots, .. } = self.shape;
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            for (index, design) in self.designs.iter().enumerate() {
                let mut gain = Real::splat(simd, 0.0);
                for term in &design[0] {
                    gain = energy(simd, column(g, streams, term.port)).mul_add(term.weight.norm_sqr(), gain);
                }
                for item in items.clone() {
                    let y = received.item(item);
                    let mut z = [Cx::zero(simd); SYMBOLS];
                    for (z, terms) in z.iter_mut().zip(design) {
                        for term in terms {
                            let matched = inner_product(simd, column(g, streams, term.port), column(y, slots, term.slot));
                            let matched = Cx::splat(simd, term.weight).conj_mul(matched);
                            *z = *z + if term.conjugated { matched.conj() } else { matched };
                        }
                    }
                    if self.designs.len() > 1 {
                        search.offer(item, Hypothesis::new(index, z, gain));
                        continue;
                    }
                    for (symbol, z) in z.into_iter().enumerate() {
                        search.settle(item, symbol, z, gain);
                    }
                }
            }
        });
    }

    fn operations(&self) -> Operations {
        let Shape { receive_antennas, modulation, .. } = self.shape;
        let of_design = |design: &[Vec<Term>; SYMBOLS]| {
            let terms: usize = design.iter().map(Vec::len).sum();
            design[0].len() * (2 * receive_antennas + 1) + terms * (4 * receive_antennas + 4)
        };
        let slices = self.designs.len() * SYMBOLS * modulation.slice_multiplications();
        Operations::Fixed(self.designs.iter().map(of_design).sum::<usize>() + slices)
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        let own = match &self.designs[..] {
            [only] => Some(exact_curve(self.shape.modulation, setting.total_gain(only[0][0].weight.norm_sqr().into()))),
            _ => pairwise_curve(self, setting),
        };
        let Some(paper_bound) = (self.paper_bound)(self.shape.modulation, setting) else { return own };
        Some(Box::new(move |snr| Theory {
            paper_bound: Some(paper_bound(snr)),
            ..own.as_ref().map(|curve| curve(snr)).unwrap_or_default()
        }))
    }
}
