//! Space-time line coded spatial modulation (Lee, Joung and Jung, 2022), and plain STLC.
//!
//! The index picks transmit antenna n, whose channel to the two receive antennas is h = (h₁, h₂).
//! With u = x exp(jθₙ) and p = h* / |h|, it sends over two slots (equation 1, conjugates restored)
//!
//! ```text
//! s₁ = p₁ u₁ + p₂ u₂*        s₂ = p₂ u₁* − p₁ u₂
//! ```
//!
//! Its two streams are those weighted by p₁ and p₂, so its block of G is the 2×2 matrix E = h pᵀ.
//! [`super::general`] has the codes for other numbers of antennas.

use num_complex::{Complex32, Complex64};

use super::general::{LineCode, combiner_operations, rotations};
use super::stlc_sm_bound;
use super::stlc_sm_qpsk::QpskSearch;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::error::{Result, require, require_range};
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::config::value::ANGLE_STEP_DEGREES;
use crate::scheme::detect::search::{Hypothesis, MinimumSearch, PROBE_STRIDE, Rank};
use crate::scheme::entry::Entry;
use crate::scheme::interface::{CsiBatch, ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::index_code::IndexCode;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::modulation::Modulation;
use crate::scheme::mapping::shape::{PortUse, Shape};
use crate::scheme::pairwise::{fixed_pairs, pairwise_curve};
use crate::scheme::theory::curve::{Curve, TheoryChannel};
use crate::scheme::theory::exact::exact_curve;
use crate::scheme::theory::union::bound_curve;

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    /// Antenna n has the weights p = h* / |h| on its two streams.
    pub fn precode(Link { h, .. }: &Link) -> M {
        let weight = |n: usize, branch: usize| h[(branch, n)].conj() / h.column(n).norm();
        M::from_fn(
            h.ncols(),
            2 * h.ncols(),
            |n, stream| if stream / 2 == n { weight(n, stream % 2) } else { 0.0.into() },
        )
    }

    /// u = x exp(jθₙ)
    fn rotate(link: &Link, n: usize, x: &[Complex64]) -> [Complex64; 2] {
        let even_step = link.config.modulation.symmetry_radians() / link.shape.ports as f64;
        let theta = link.config.rotation_step.map_or(even_step, f64::to_radians) * n as f64;
        [x[0], x[1]].map(|x| if link.config.rotation == Some(true) { x * Complex64::cis(theta) } else { x })
    }

    /// Equation 1.
    pub fn encode(link: &Link, p: &M, n: usize, x: &[Complex64]) -> M {
        let ([u1, u2], p1, p2) = (rotate(link, n, x), p[(n, 2 * n)], p[(n, 2 * n + 1)]);
        let mut s = M::zeros(link.shape.ports, 2);
        (s[(n, 0)], s[(n, 1)]) = (p1 * u1 + p2 * u2.conj(), p2 * u1.conj() - p1 * u2);
        s
    }

    /// Equation 3 combines the four samples, and equation 4 finds the antenna and symbols nearest to the result.
    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        if link.config.detector != Some(Detector::Jml) {
            return link.maximum_likelihood(y, |n, x| encode(link, p, n, x));
        }
        let (y1, y2) = (y[(0, 0)] + y[(1, 1)].conj(), y[(1, 0)].conj() - y[(0, 1)]);
        link.search(|n, x| {
            let ([u1, u2], gain) = (rotate(link, n, x), link.h.column(n).norm());
            (y1 - gain * u1).norm_sqr() + (y2 - gain * u2).norm_sqr()
        })
    }
}

pub const STLC_SM: Entry = Entry {
    name: "stlc-sm",
    summary: "Space-time line code on one antenna of several, chosen by the index",
    antennas: "`tx` 2, 4, 8 or 16, `rx` 2, 3 or 4",
    has_constellation: true,
    detectors: &[Detector::Jml, Detector::Ml],
    options: &["rotation", "rotation_step"],
    build: |config| {
        config.require_among("`tx`", config.tx, &[2, 4, 8, 16])?;
        resolve_rotation(config)?;
        let antennas = *config.tx.get_or_insert(2);
        build(config, rotations(antennas, rotation_step_radians(config)))
    },
};

pub const STLC: Entry = Entry {
    name: "stlc",
    summary: "Space-time line code from all antennas together, to a receiver that only adds",
    antennas: "any `tx`, `rx` 2, 3 or 4",
    has_constellation: true,
    detectors: &[Detector::Jml, Detector::Ml, Detector::KBest, Detector::Mmse, Detector::Zf],
    options: &[],
    build: |config| build(config, vec![Complex32::ONE]),
};

/// Builds the line code that has an index for each of these rotations.
fn build(config: &mut SchemeConfig, rotations: Vec<Complex32>) -> Result<Box<dyn Scheme>> {
    config.require_among("`rx`", config.rx, &[2, 3, 4])?;
    let (tx, rx) = config.antennas_or(1, 2)?;
    Ok(if (tx, rx) == (rotations.len(), 2) {
        Box::new(StlcSm::new(config, rotations))
    } else {
        Box::new(LineCode::new(config, tx, rx, rotations))
    })
}

/// Fills in the rotation, and rounds its step to what a header carries. A step of 0 turns the rotation off.
fn resolve_rotation(config: &mut SchemeConfig) -> Result<()> {
    if let Some(degrees) = config.rotation_step {
        require_range("`rotation_step` (degrees)", degrees, 0.0, 180.0)?;
        require!(config.rotation != Some(false) || degrees == 0.0, "`rotation_step` cannot be used with `no_rotation`");
        let steps = (degrees / ANGLE_STEP_DEGREES).round();
        config.rotation = Some(steps > 0.0);
        config.rotation_step = (steps > 0.0).then_some(steps / ANGLE_STEP_DEGREES.recip());
    }
    config.rotation.get_or_insert(true);
    Ok(())
}

/// θₙ / n, for a configuration whose defaults are filled in.
pub fn rotation_step_radians(config: &SchemeConfig) -> f64 {
    let even_step = config.modulation.symmetry_radians() / config.tx.unwrap_or(1) as f64;
    if config.rotation == Some(true) { config.rotation_step.map_or(even_step, f64::to_radians) } else { 0.0 }
}

struct StlcSm {
    shape: Shape,
    constellation: Constellation,
    detector: Detector,
    /// exp(jθₙ)
    rotations: Vec<Complex32>,
    /// The diagonal of each antenna's E.
    diagonals: Vec<[Lanes; 2]>,
    qpsk: QpskSearch,
}

impl StlcSm {
    fn new(config: &SchemeConfig, rotations: Vec<Complex32>) -> Self {
        let antennas = rotations.len();
        let modulation = config.modulation;
        Self {
            shape: Shape {
                streams: 2 * antennas,
                slots: 2,
                index: IndexCode::whole(antennas),
                symbols: 2,
                closed_loop: true,
                port_use: PortUse::ByIndex,
                peak_amplitude: 2f64.sqrt() * modulation.peak_amplitude(),
                ..Shape::new(antennas, 2, modulation)
            },
            constellation: Constellation::new(modulation),
            detector: config.detector.unwrap_or(Detector::Jml),
            rotations,
            diagonals: vec![Default::default(); antennas],
            qpsk: QpskSearch::default(),
        }
    }

    /// Equations 3 and 4: ȳ₁ = y₁₁ + y₂₂* and ȳ₂ = y₂₁* − y₁₂ are |h| u plus noise.
    ///
    /// The combiner conjugates half its inputs, so a residual carrier phase cannot be removed after it. Each branch is
    /// first rotated so that E's diagonal is real. This is done for each transmit antenna separately, since the ports'
    /// phases can drift apart.
    fn detect_combined(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        let (ObservationView { received, gains, .. }, streams) = (observation, self.shape.streams);
        let is_soft = search.has_llrs();
        // The quick form pays where the gains hold for several items. The general one then gives only the probes.
        let is_quick = self.shape.modulation == Modulation::Qpsk
            && search.needs_only_labels()
            && received.items() >= 4 * gains.items();
        let stride = if is_quick { PROBE_STRIDE } else { 1 };
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            let mut sums = [Cx::zero(simd); 2];
            for (n, stored) in self.diagonals.iter_mut().enumerate() {
                let e = load_block(simd, g, streams, 2 * n);
                let diagonal = if observation.phase_locked { [e[0][0], e[1][1]] } else { rank_one_diagonal(e) };
                for branch in 0..2 {
                    stored[branch].store(diagonal[branch]);
                    sums[branch] = sums[branch] + diagonal[branch];
                }
            }
            if is_quick {
                self.qpsk.begin(items.len());
            }
            let mut crosstalk = Real::splat(simd, 0.0);
            let common = [sums[0].polar().0, sums[1].polar().0];
            for (n, ([d1, d2], rotation)) in self.diagonals.iter().zip(&self.rotations).enumerate() {
                let (d1, d2) = (d1.load(simd), d2.load(simd));
                let gain = d1.norm_sqr().sqrt() + d2.norm_sqr().sqrt();
                // A branch below the noise has no reliable phase, so it is pulled towards the common phase. With a
                // random phase for each hypothesis, the hypotheses would each see different noise.
                let doubt = gain.max(TINY).recip().min(1.0 / TINY.sqrt()) * (observation.noise_variance / 2.0) + observation.gain_deviation / 2.0;
                let unrotate = Cx::splat(simd, rotation.conj());
                let a1 = (d1 + common[0] * doubt).polar().0.conj_mul(unrotate);
                let a2 = (d2 + common[1] * doubt).polar().0.conj_mul(unrotate.conj());
                if is_soft {
                    // Stale CSI leaks each symbol into the other, by the part of E that is not Hermitian.
                    let [[_, e12], [e21, _]] = load_block(simd, g, streams, 2 * n);
                    crosstalk += (a1 * e12 - (a2 * e21).conj()).norm_sqr();
                }
                if is_quick {
                    self.qpsk.offer(n, [a1, a2], gain, &received.entries().as_chunks().0[items.start.min(items.end)..items.end]);
                }
                for item in (items.start.next_multiple_of(stride)..items.end).step_by(stride) {
                    let [[y11, y12], [y21, y22]] = load_block(simd, received.item(item), 2, 0);
                    let (y1, y2) = (a1.mul_add(y11, (a2 * y22).conj()), (a2 * y21).conj() - a1 * y12);
                    let rank = Rank::DistancePlus(y1.norm_sqr() + y2.norm_sqr());
                    search.offer(item, Hypothesis { rank, ..Hypothesis::new(n, [y1 * gain, y2 * gain], gain * gain) });
                }
            }
            if is_quick && !items.is_empty() {
                self.qpsk.decide(simd, items.start, search.labels_mut());
            }
            for item in items.filter(|_| is_soft) {
                search.allow_for(item, None, crosstalk * (self.rotations.len() as f32).recip());
            }
        });
    }

    /// Coherent ML detection. Each receive antenna sees an Alamouti code, so u₁ and u₂ separate for any E.
    fn detect_coherently(&self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            for (n, rotation) in self.rotations.iter().enumerate() {
                let [[e11, e12], [e21, e22]] = load_block(simd, g, self.shape.streams, 2 * n);
                let energy = e11.norm_sqr() + e12.norm_sqr() + e21.norm_sqr() + e22.norm_sqr();
                let unrotate = Cx::splat(simd, rotation.conj());
                for item in items.clone() {
                    let [[y11, y12], [y21, y22]] = load_block(simd, received.item(item), 2, 0);
                    let z1 = e11.conj_mul_add(y11, e21.conj_mul_add(y21, y12.conj_mul_add(e12, y22.conj_mul(e22))));
                    let z2 = y11.conj_mul_add(e12, y21.conj_mul(e22)) - e11.conj_mul_add(y12, e21.conj_mul(y22));
                    search.offer(item, Hypothesis::new(n, [z1 * unrotate, z2 * unrotate], energy));
                }
            }
        });
    }
}

impl Scheme for StlcSm {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        let Shape { ports, streams, .. } = self.shape;
        vectorized!(simd => for item in 0..precoder.items() {
            let (h, p) = (csi.channel.item(item), precoder.item_mut(item));
            for n in 0..ports {
                let (h1, h2) = (h[n].load(simd), h[ports + n].load(simd));
                let energy = h1.norm_sqr() + h2.norm_sqr();
                let inverse_norm = energy.max(TINY).sqrt().recip();
                // An antenna with a zero channel gets an arbitrary unit vector, which keeps the
                // transmit power constant.
                let one = Cx::splat(simd, Complex32::ONE);
                p[n * streams + 2 * n].store(Cx::choose(energy.simd_gt(TINY), h1.conj() * inverse_norm, one));
                p[n * streams + 2 * n + 1].store(h2.conj() * inverse_norm);
            }
        });
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        let streams = self.shape.streams;
        vectorized!(simd => for (p, items) in precoder.spread_over(labels.items()) {
            for item in items {
                let index = Word::load_array_ref(simd, &labels.index[item]);
                let x1 = self.constellation.map(simd, &labels.symbols[0][item]);
                let x2 = self.constellation.map(simd, &labels.symbols[1][item]);
                for (n, s) in ports.item_mut(item).chunks_exact_mut(2).enumerate() {
                    let rotation = Cx::choose(index.simd_eq(n as u32), Cx::splat(simd, self.rotations[n]), Cx::zero(simd));
                    let (u1, u2) = (x1 * rotation, x2 * rotation);
                    let (p1, p2) = (p[n * streams + 2 * n].load(simd), p[n * streams + 2 * n + 1].load(simd));
                    s[0].store(u2.conj_mul_add(p2, p1 * u1));
                    s[1].store(u1.conj_mul(p2) - p1 * u2);
                }
            }
        });
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        match self.detector {
            Detector::Jml => self.detect_combined(observation, search),
            _ => self.detect_coherently(observation, search),
        }
    }

    fn noise_gain(&self) -> f32 {
        if self.detector == Detector::Jml { 2.0 } else { 1.0 }
    }

    fn trusts_reported_gains(&self) -> bool {
        self.detector == Detector::Jml
    }

    fn operations(&self) -> Operations {
        let Shape { ports, modulation, .. } = self.shape;
        // Each antenna has the energy of its four gains, eight complex products, and two rotations unless it is alone.
        let of_antenna = 8 + 32 + if ports > 1 { 8 } else { 0 } + 2 * modulation.slice_multiplications();
        if self.detector == Detector::Jml {
            combiner_operations(&self.shape)
        } else {
            Operations::Fixed(ports * of_antenna)
        }
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        let combines = self.detector == Detector::Jml;
        match setting {
            // The combiner adds the noise of two samples to each symbol.
            _ if self.shape.ports == 1 => {
                Some(exact_curve(self.shape.modulation, setting.total_gain(if combines { 0.5 } else { 1.0 })))
            }
            _ if !combines => pairwise_curve(self, setting),
            TheoryChannel::Fixed(channel) => {
                let combine =
                    |y: Vec<Complex64>| [y[0] + y[3].conj(), y[2].conj() - y[1]].map(|sum| sum / 2f64.sqrt()).to_vec();
                Some(bound_curve(self.shape, fixed_pairs(self, channel, combine)?))
            }
            TheoryChannel::Rayleigh { roots, .. } => {
                roots.is_none().then(|| stlc_sm_bound::curve(self.shape, &self.rotations))?
            }
        }
    }
}

/// Loads the 2×2 block that starts at column `first` of a matrix with two rows and `columns` columns.
#[inline(always)]
pub(crate) fn load_block<S: Simd>(simd: S, matrix: &[Lanes], columns: usize, first: usize) -> [[Cx<S>; 2]; 2] {
    let (top, bottom) = (&matrix[first..][..2], &matrix[columns + first..][..2]);
    [[top[0].load(simd), top[1].load(simd)], [bottom[0].load(simd), bottom[1].load(simd)]]
}

/// The diagonal of the rank-one fit E ≈ g pᵀ.
///
/// A weak branch's own diagonal entry is second-order small and lost in noise, but its cross terms are not.
#[inline(always)]
fn rank_one_diagonal<S: Simd>([[e11, e12], [e21, e22]]: [[Cx<S>; 2]; 2]) -> [Cx<S>; 2] {
    let first_is_stronger = (e11.norm_sqr() + e12.norm_sqr()).simd_gt(e21.norm_sqr() + e22.norm_sqr());
    let (p1, p2) = (Cx::choose(first_is_stronger, e11, e21), Cx::choose(first_is_stronger, e12, e22));
    let scale = (p1.norm_sqr() + p2.norm_sqr()).max(TINY).recip();
    let (g1, g2) = (p1.conj_mul_add(e11, p2.conj_mul(e12)) * scale, p1.conj_mul_add(e21, p2.conj_mul(e22)) * scale);
    let scale = (g1.norm_sqr() + g2.norm_sqr()).max(TINY).recip();
    let (p1, p2) = (g1.conj_mul_add(e11, g2.conj_mul(e21)) * scale, g1.conj_mul_add(e12, g2.conj_mul(e22)) * scale);
    [g1 * p1, g2 * p2]
}
