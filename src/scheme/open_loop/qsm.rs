//! Quadrature spatial modulation: a symbol's real part leaves antenna m, and its imaginary part antenna n.
//!
//! ```text
//! y = hₘ a + j hₙ b + noise        x = a + j b
//! ```
//!
//! The index is m Nt + n. The two parts interfere through c = Im(hₙᴴ hₘ), so the metric is
//!
//! ```text
//! |hₘ|² a² − 2 a Re(hₘᴴ y) + |hₙ|² b² − 2 b (Im(hₙᴴ y) − a c)
//! ```
//!
//! and maximum-likelihood detection takes one slice of b for each pair of antennas and each level of a.

use super::sm::POWERS_OF_TWO;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, column, energy, inner_product};
use crate::error::{Error, Result};
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::llr::SoftMinimum;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::{Constellation, MAX_AXIS_POINTS};
use crate::scheme::mapping::index_code::IndexCode;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::modulation::Geometry;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::pairwise::pairwise_curve;
use crate::scheme::theory::curve::{Curve, TheoryChannel};

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(link: &Link, _: &M, index: usize, x: &[Complex64]) -> M {
        let antennas = link.shape.ports;
        let mut s = M::zeros(antennas, 1);
        s[(index / antennas, 0)].re = x[0].re;
        s[(index % antennas, 0)].im = x[0].im;
        s
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        link.maximum_likelihood(y, |index, x| encode(link, p, index, x))
    }
}

pub const QSM: Entry = Entry {
    name: "qsm",
    summary: "Quadrature spatial modulation: the index picks one antenna for each part of a symbol",
    antennas: "`tx` a power of two, any `rx`",
    has_constellation: true,
    detectors: &[Detector::Ml],
    options: &[],
    build: Qsm::build,
};

type Reals = [f32; LANES];

struct Qsm {
    shape: Shape,
    constellation: Constellation,
    imaginary_bits: u32,
    /// The real part for each of its labels.
    real_levels: Vec<f32>,
    /// |h|² and hᴴ y for each antenna, and c for each index.
    energies: Vec<Reals>,
    matched: Vec<Lanes>,
    couplings: Vec<Reals>,
    /// For LLRs: the total metric of each index and of each symbol, and the metrics of the levels of b.
    index_metrics: Vec<Reals>,
    symbol_metrics: Vec<Reals>,
    level_metrics: [Reals; MAX_AXIS_POINTS],
}

impl Qsm {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        config.require_among("`tx`", config.tx, POWERS_OF_TWO)?;
        let (tx, rx) = config.antennas_or(2, 2)?;
        let modulation = config.modulation;
        let Geometry::Grid { imaginary_bits: imaginary_bits @ 1.., .. } = modulation.geometry() else {
            return Err(Error::Config(format!(
                "`mod` must be qpsk or a QAM for qsm: {modulation} has points on an axis, which leave one of the two antennas silent"
            )));
        };
        let constellation = Constellation::new(modulation);
        Ok(Box::new(Self {
            shape: Shape { index: IndexCode::whole(tx * tx), ..Shape::new(tx, rx, modulation) },
            real_levels: constellation.points().iter().step_by(1 << imaginary_bits).map(|point| point.re).collect(),
            energies: vec![[0.0; LANES]; tx],
            matched: vec![Lanes::default(); tx],
            couplings: Vec::new(),
            index_metrics: Vec::new(),
            symbol_metrics: vec![[0.0; LANES]; 1 << modulation.bits()],
            level_metrics: Default::default(),
            constellation,
            imaginary_bits,
        }))
    }

    /// Computes the terms that depend only on the channel.
    #[inline(always)]
    fn prepare<S: Simd>(&mut self, simd: S, g: &[Lanes]) {
        let ports = self.shape.ports;
        for m in 0..ports {
            store(energy(simd, column(g, ports, m)), &mut self.energies[m]);
            for n in 0..m {
                let coupling = inner_product(simd, column(g, ports, n), column(g, ports, m)).im;
                store(coupling, &mut self.couplings[m * ports + n]);
                store(-coupling, &mut self.couplings[n * ports + m]);
            }
        }
    }

    /// Returns the best index and label.
    #[inline(always)]
    fn search<S: Simd>(&mut self, simd: S, soft: Option<SoftMinimum>) -> (Word<S>, Word<S>) {
        let ports = self.shape.ports;
        let mut best_metric = Real::splat(simd, f32::INFINITY);
        let mut best_index = Word::splat(simd, 0);
        let mut best_label = Word::splat(simd, 0);
        for index in 0..ports * ports {
            let [m, n] = [index / ports, index % ports];
            let imaginary_energy = load(simd, &self.energies[n]);
            for (high, &a) in self.real_levels.iter().enumerate() {
                let real_metric = load(simd, &self.energies[m]).mul_sub(a, load(simd, &self.matched[m].re) * 2.0) * a;
                let z = load(simd, &self.couplings[index]).mul_add(-a, load(simd, &self.matched[n].im));
                let (low, imaginary_metric) = self.constellation.slice_part(z, imaginary_energy, self.imaginary_bits);
                let metric = real_metric + imaginary_metric;
                let wins = metric.simd_lt(best_metric);
                best_metric = metric.min(best_metric);
                best_index = wins.select(Word::splat(simd, index as u32), best_index);
                best_label = wins.select(low | ((high as u32) << self.imaginary_bits), best_label);
                let Some(soft) = soft else { continue };
                let levels = &mut self.level_metrics[..1 << self.imaginary_bits];
                self.constellation.axis_metrics(0, Cx::new(z, z), imaginary_energy, levels);
                for (level, of_symbol) in levels.iter().zip(&mut self.symbol_metrics[high << self.imaginary_bits..]) {
                    let metric = real_metric + load(simd, level);
                    soft.lower(of_symbol, metric);
                    soft.lower(&mut self.index_metrics[index], metric);
                }
            }
        }
        (best_index, best_label)
    }

    /// Each part of the symbol from its own antenna, with the other part's decision cancelled.
    #[inline(always)]
    fn equalize<S: Simd>(&self, indices: Word<S>, labels: Word<S>) -> Cx<S> {
        let mut symbols = Lanes::default();
        for lane in 0..LANES {
            let index = indices[lane] as usize;
            let [m, n] = [index / self.shape.ports, index % self.shape.ports];
            let x = self.constellation.points()[labels[lane] as usize];
            let coupling = self.couplings[index][lane];
            symbols.re[lane] = (self.matched[m].re[lane] - x.im * coupling) / self.energies[m][lane].max(TINY);
            symbols.im[lane] = (self.matched[n].im[lane] - x.re * coupling) / self.energies[n][lane].max(TINY);
        }
        symbols.load(indices.simd)
    }
}

impl Scheme for Qsm {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        let antennas = self.shape.ports as u32;
        vectorized!(simd => for item in 0..labels.items() {
            let x = self.constellation.map(simd, &labels.symbols[0][item]);
            let index = Word::load_array_ref(simd, &labels.index[item]);
            let zero = Real::splat(simd, 0.0);
            for (antenna, entry) in (0..).zip(ports.item_mut(item)) {
                let re = (index >> antennas.ilog2()).simd_eq(antenna).select(x.re, zero);
                let im = (index & (antennas - 1)).simd_eq(antenna).select(x.im, zero);
                entry.store(Cx::new(re, im));
            }
        });
    }

    fn detect(&mut self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        let Shape { ports, index, .. } = self.shape;
        let soft = search.llrs_mut().map(|llrs| llrs.soft);
        self.couplings.resize(index.patterns, [0.0; LANES]);
        self.index_metrics.resize(index.patterns, [0.0; LANES]);
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            self.prepare(simd, g);
            for item in items {
                for (antenna, matched) in self.matched.iter_mut().enumerate() {
                    matched.store(inner_product(simd, column(g, ports, antenna), received.item(item)));
                }
                if soft.is_some() {
                    self.index_metrics.fill([f32::MAX; LANES]);
                    self.symbol_metrics.fill([f32::MAX; LANES]);
                }
                let (index, label) = self.search(simd, soft);
                index.store_array(&mut search.labels_mut().index[item]);
                label.store_array(&mut search.labels_mut().symbols[0][item]);
                if search.keeps_symbols_of(item) {
                    search.keep_symbol(item, 0, self.equalize(index, label), Real::splat(simd, 1.0));
                }
                if let Some(llrs) = search.llrs_mut() {
                    llrs.note_every_label(simd, item, None, &mut self.index_metrics);
                    llrs.note_every_label(simd, item, Some(0), &mut self.symbol_metrics);
                }
            }
        });
    }

    fn operations(&self) -> Operations {
        let Shape { ports, receive_antennas, .. } = self.shape;
        let levels = self.real_levels.len();
        let of_antennas = ports * (6 * receive_antennas + 2 * levels + 2);
        let of_couplings = ports * (ports - 1) * receive_antennas;
        Operations::Fixed(of_antennas + of_couplings + ports * ports * levels * 5)
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        pairwise_curve(self, setting)
    }
}
