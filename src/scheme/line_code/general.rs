//! Space-time line codes for any number of transmit antennas, and for two to four receive antennas.
//!
//! C(u) is an orthogonal design with a row for each receive antenna and a column for each slot. The ports in use, whose
//! channel is H, send
//!
//! ```text
//! S = b Hᴴ C(u) / |H|        b² = slots / symbols
//! ```
//!
//! In `stlc` those are all the ports, and u = x. In `stlc-sm` the index picks one port n, and u = x exp(jθₙ). There is a
//! stream for each receive antenna and index, so an index's block of G is the Hermitian matrix E = H Hᴴ / |H|.
//!
//! The entries of Y where C holds a symbol, added with C's signs and conjugates, give b |H| u plus Nr noise terms.
//! [`super::stlc_sm`] is the case of single ports and two receive antennas, written out for speed.

use num_complex::{Complex32, Complex64};

use super::stlc_sm_bound;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, energy};
use crate::dsp::matrix::Matrix;
use crate::dsp::signal::narrow;
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::{Hypothesis, MinimumSearch, Rank};
use crate::scheme::interface::{CsiBatch, ObservationView, Operations, Scheme};
use crate::scheme::mapping::index_code::IndexCode;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::{PortUse, Shape};
use crate::scheme::open_loop::orthogonal::{Orthogonal, Term, design};
use crate::scheme::pairwise::{fixed_pairs, pairwise_curve};
use crate::scheme::theory::curve::{Curve, Gain, TheoryChannel};
use crate::scheme::theory::exact::exact_curve;
use crate::scheme::theory::union::bound_curve;

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    /// C(u)
    pub fn design(antennas: usize, u: &[Complex64]) -> M {
        let o = Complex64::ZERO;
        let [u1, u2, u3] = *u else { return M::from_row_slice(2, 2, &[u[0], -u[1], u[1].conj(), u[0].conj()]) };
        let rows = [
            [u1, u2, u3, o],
            [-u2.conj(), u1.conj(), o, u3],
            [-u3.conj(), o, u1.conj(), -u2],
            [o, -u3.conj(), u2.conj(), u1],
        ];
        M::from_fn(antennas, 4, |antenna, slot| rows[antenna][slot])
    }

    /// The channel of the ports that an index uses, with zeros for the others.
    fn channel_in_use(link: &Link, index: usize) -> M {
        let in_use = |port: usize| link.shape.index.patterns == 1 || port == index;
        link.h.map_with_location(|_, port, h| if in_use(port) { h } else { Complex64::ZERO })
    }

    /// b u
    fn scaled_symbols(link: &Link, index: usize, x: &[Complex64]) -> Vec<Complex64> {
        let b = (link.shape.slots as f64 / x.len() as f64).sqrt();
        let theta = super::super::stlc_sm::rotation_step_radians(&link.config) * index as f64;
        x.iter().map(|x| x * Complex64::from_polar(b, theta)).collect()
    }

    pub fn precode(link: &Link) -> M {
        let antennas = link.h.nrows();
        M::from_fn(link.shape.ports, link.shape.streams, |port, stream| {
            channel_in_use(link, stream / antennas).normalize()[(stream % antennas, port)].conj()
        })
    }

    pub fn encode(link: &Link, _: &M, index: usize, x: &[Complex64]) -> M {
        channel_in_use(link, index).normalize().adjoint() * design(link.h.nrows(), &scaled_symbols(link, index, x))
    }

    /// The combiner. C is linear in the real and the imaginary part of each symbol, so each is an inner product with Y.
    pub fn combine(y: &M) -> Vec<Complex64> {
        let symbols = if y.nrows() == 2 { 2 } else { 3 };
        let part = |symbol: usize, unit: Complex64| {
            let u = Vec::from_iter((0..symbols).map(|own| unit * f64::from(own == symbol)));
            design(y.nrows(), &u).dotc(y).re
        };
        (0..symbols).map(|symbol| Complex64::new(part(symbol, Complex64::ONE), part(symbol, Complex64::I))).collect()
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        if link.config.detector != Some(Detector::Jml) {
            return link.maximum_likelihood(y, |index, x| encode(link, p, index, x));
        }
        let combined = combine(y);
        link.search(|index, x| {
            let gain = channel_in_use(link, index).norm();
            combined.iter().zip(scaled_symbols(link, index, x)).map(|(y, u)| (y - gain * u).norm_sqr()).sum()
        })
    }
}

/// The designs, with a row for each receive antenna. Three antennas take the first three rows of the second.
const TWO_ANTENNAS: &[&str] = &["x1 -x2", "x2* x1*"];
const FOUR_ANTENNAS: &[&str] = &["x1 x2 x3 0", "-x2* x1* 0 x3", "-x3* 0 x1* -x2", "0 -x3* x2* x1"];
const MAX_SYMBOLS: usize = 3;
const MAX_ANTENNAS: usize = 4;

pub struct LineCode {
    shape: Shape,
    combines: bool,
    /// The entries of C, each with its receive antenna as its port and its sign as its weight.
    terms: Vec<Term>,
    /// b
    amplitude: f32,
    /// exp(jθₙ)
    rotations: Vec<Complex32>,
    /// The code on the streams, which is an orthogonal design for each index. It encodes, and is the `ml` detector.
    stream_code: Box<dyn Scheme>,
    codewords: Matrices,
}

impl LineCode {
    /// Creates the code. Several rotations give each port an index of its own, and a single one uses all ports together.
    pub fn new(config: &SchemeConfig, ports: usize, antennas: usize, rotations: Vec<Complex32>) -> Self {
        let rows = if antennas == 2 { TWO_ANTENNAS } else { &FOUR_ANTENNAS[..antennas] };
        let (symbols, slots) = if antennas == 2 { (2, 2) } else { (3, 4) };
        let amplitude = (slots as f32 / symbols as f32).sqrt();
        let transposed = |term: Term| Term { port: term.slot, slot: term.port, ..term };
        let terms = Vec::from_iter(design(rows, Complex32::ONE).into_iter().map(transposed));
        let design_of = |(index, rotation): (usize, &Complex32)| {
            let on_streams = |term: &Term| Term {
                port: index * antennas + term.port,
                weight: term.weight * amplitude * if term.conjugated { rotation.conj() } else { *rotation },
                ..*term
            };
            Vec::from_iter(terms.iter().map(on_streams))
        };
        let designs = Vec::from_iter(rotations.iter().enumerate().map(design_of));
        let streams = rotations.len() * antennas;
        let modulation = config.modulation;
        let stream_code: Box<dyn Scheme> = match symbols {
            2 => Box::new(Orthogonal::<2>::new(streams, antennas, modulation, &designs)),
            _ => Box::new(Orthogonal::<3>::new(streams, antennas, modulation, &designs)),
        };
        Self {
            shape: Shape {
                streams,
                slots,
                index: IndexCode::whole(rotations.len()),
                symbols,
                closed_loop: true,
                precoder_energy: rotations.len() as f64,
                port_use: if rotations.len() == ports { PortUse::ByIndex } else { PortUse::All },
                peak_amplitude: (slots as f64).sqrt() * modulation.peak_amplitude(),
                ..Shape::new(ports, antennas, modulation)
            },
            combines: config.detector == Some(Detector::Jml),
            codewords: Matrices::zeros(0, streams, slots),
            terms,
            amplitude,
            rotations,
            stream_code,
        }
    }

    /// One entry of an index's block of G.
    #[inline(always)]
    fn entry<S: Simd>(&self, simd: S, g: &[Lanes], index: usize, [row, column]: [usize; 2]) -> Cx<S> {
        g[row * self.shape.streams + index * self.shape.receive_antennas + column].load(simd)
    }

    /// The phase of each receive antenna against the transmitter's reference, as one index's block of G shows it.
    ///
    /// The block is diag(d) E. A weak antenna's diagonal entry is lost in noise, so the products Gᵣₛ Gₛᵣ = dᵣ dₛ |Eᵣₛ|² are
    /// added to it. An antenna below the noise is pulled towards the phase `common` that all indices give it together,
    /// or each hypothesis would see different noise.
    #[inline(always)]
    fn antenna_phases<S: Simd>(
        &self,
        g: &[Lanes],
        index: usize,
        common: &[Cx<S>; MAX_ANTENNAS],
        observation: &ObservationView,
    ) -> [Cx<S>; MAX_ANTENNAS] {
        let simd = common[0].re.simd;
        let antennas = self.shape.receive_antennas;
        let mut first_guesses = *common;
        let mut sums = *common;
        let mut trace = Real::splat(simd, 0.0);
        for antenna in 0..antennas {
            let diagonal = self.entry(simd, g, index, [antenna, antenna]);
            let (phase, magnitude) = diagonal.polar();
            first_guesses[antenna] = phase;
            sums[antenna] = diagonal * magnitude;
            trace += magnitude;
        }
        if observation.phase_locked {
            return first_guesses;
        }
        let doubt = trace.mul_add(observation.gain_deviation, observation.noise_variance) * 0.5;
        for (antenna, sum) in sums[..antennas].iter_mut().enumerate() {
            for other in (0..antennas).filter(|&other| other != antenna) {
                let product =
                    self.entry(simd, g, index, [antenna, other]) * self.entry(simd, g, index, [other, antenna]);
                *sum = first_guesses[other].conj_mul_add(product, *sum);
            }
            *sum = common[antenna].scale_add(doubt, *sum).polar().0;
        }
        sums
    }

    /// The variance of what stale CSI leaks into a combined symbol, by the part of E that is not Hermitian.
    #[inline(always)]
    fn crosstalk<S: Simd>(&self, g: &[Lanes], index: usize, phases: &[Cx<S>; MAX_ANTENNAS]) -> Real<S> {
        let Shape { receive_antennas, symbols, slots, .. } = self.shape;
        let simd = phases[0].re.simd;
        let mut sum = Real::splat(simd, 0.0);
        for row in 0..receive_antennas {
            for column in 0..row {
                let lower = phases[row].conj_mul(self.entry(simd, g, index, [row, column]));
                let upper = phases[column].conj_mul(self.entry(simd, g, index, [column, row]));
                sum += (lower - upper.conj()).norm_sqr();
            }
        }
        // Of the other entries in a column of C, this share holds a symbol.
        sum * (self.amplitude.powi(2) * (symbols - 1) as f32 / (slots - 1) as f32)
    }

    /// Aligns the antennas for each index, combines them, and finds the index and the symbols nearest to the result.
    fn detect_combined(&self, observation: &ObservationView, search: &mut MinimumSearch) {
        let ObservationView { received, gains, .. } = observation;
        let Shape { receive_antennas, symbols, slots, .. } = self.shape;
        let indices = self.rotations.len();
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            let mut common = [Cx::zero(simd); MAX_ANTENNAS];
            for (antenna, sum) in common[..receive_antennas].iter_mut().enumerate() {
                for index in 0..indices {
                    *sum = *sum + self.entry(simd, g, index, [antenna, antenna]);
                }
                *sum = sum.polar().0;
            }
            let mut crosstalk = Real::splat(simd, 0.0);
            for (index, rotation) in self.rotations.iter().enumerate() {
                let phases = self.antenna_phases(g, index, &common, observation);
                let mut gain = Real::splat(simd, 0.0);
                for (antenna, phase) in phases[..receive_antennas].iter().enumerate() {
                    gain += phase.conj_mul(self.entry(simd, g, index, [antenna, antenna])).re * self.amplitude;
                }
                if search.has_llrs() {
                    crosstalk += self.crosstalk(g, index, &phases);
                }
                for item in items.clone() {
                    let y = received.item(item);
                    let mut z = [Cx::zero(simd); MAX_SYMBOLS];
                    for term in &self.terms {
                        let sample = phases[term.port].conj_mul(y[term.port * slots + term.slot].load(simd)) * term.weight.re;
                        z[term.symbol] = z[term.symbol] + if term.conjugated { sample.conj() } else { sample };
                    }
                    let rank = Rank::DistancePlus(z[0].norm_sqr() + z[1].norm_sqr() + z[2].norm_sqr());
                    let matched_filter = Cx::splat(simd, rotation.conj()) * gain;
                    let z = [z[0] * matched_filter, z[1] * matched_filter, z[2] * matched_filter];
                    if indices > 1 {
                        search.offer(item, Hypothesis { rank, ..Hypothesis::new(index, z, gain * gain) });
                        continue;
                    }
                    for (symbol, &z) in z[..symbols].iter().enumerate() {
                        search.settle(item, symbol, z, gain * gain);
                    }
                }
            }
            for item in items {
                search.allow_for(item, None, crosstalk * (indices as f32).recip());
            }
        });
    }

    /// The combiner's outputs for a noiseless Y, scaled so that their noise would have the variance of one sample.
    fn combiner(&self) -> impl Fn(Vec<Complex64>) -> Vec<Complex64> + use<> {
        let Shape { receive_antennas, symbols, slots, .. } = self.shape;
        let terms = self.terms.clone();
        move |y| {
            let mut sums = vec![Complex64::ZERO; symbols];
            for term in &terms {
                let sample = y[term.port * slots + term.slot] * f64::from(term.weight.re);
                sums[term.symbol] += if term.conjugated { sample.conj() } else { sample };
            }
            sums.iter().map(|sum| sum / (receive_antennas as f64).sqrt()).collect()
        }
    }
}

impl Scheme for LineCode {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        let Shape { ports, streams, receive_antennas, .. } = self.shape;
        let together = ports / self.rotations.len();
        vectorized!(simd => for item in 0..precoder.items() {
            let h = csi.channel.item(item);
            let p = precoder.item_mut(item);
            for (index, first) in (0..ports).step_by(together).enumerate() {
                let total = energy(simd, h.chunks_exact(ports).flat_map(|row| &row[first..][..together]));
                let inverse_norm = total.max(TINY).sqrt().recip();
                for port in first..first + together {
                    for (antenna, weight) in p[port * streams + index * receive_antennas..][..receive_antennas].iter_mut().enumerate() {
                        // A zero channel gets an arbitrary unit vector, which keeps the transmit power constant.
                        let arbitrary = Cx::splat(simd, f32::from(port == first && antenna == 0).into());
                        let matched = h[antenna * ports + port].load(simd).conj() * inverse_norm;
                        weight.store(Cx::choose(total.simd_gt(TINY), matched, arbitrary));
                    }
                }
            }
        });
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.codewords.resize(labels.items());
        self.stream_code.encode(precoder, labels, &mut self.codewords);
        ports.set_product(precoder, &self.codewords);
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        if self.combines {
            self.detect_combined(observation, search)
        } else {
            self.stream_code.detect(observation, search)
        }
    }

    fn noise_gain(&self) -> f32 {
        if self.combines { self.shape.receive_antennas as f32 } else { 1.0 }
    }

    fn trusts_reported_gains(&self) -> bool {
        self.combines
    }

    fn operations(&self) -> Operations {
        if self.combines { combiner_operations(&self.shape) } else { self.stream_code.operations() }
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        let Shape { ports, modulation, index, .. } = self.shape;
        let power = f64::from(self.amplitude.powi(2) / self.noise_gain());
        match setting {
            _ if index.patterns == 1 && (self.combines || ports == 1) => {
                Some(exact_curve(modulation, setting.total_gain(power)))
            }
            TheoryChannel::Fixed(channel) if index.patterns == 1 => {
                let h = Matrix::from_entries(ports, channel);
                let gain = h.times(&h.adjoint()).energy() / h.energy().max(f64::MIN_POSITIVE);
                Some(exact_curve(modulation, Gain::Fixed(power * gain)))
            }
            _ if !self.combines => pairwise_curve(self, setting),
            TheoryChannel::Fixed(channel) => {
                let combiner = self.combiner();
                Some(bound_curve(self.shape, fixed_pairs(self, channel, combiner)?))
            }
            TheoryChannel::Rayleigh { roots, .. } => {
                roots.is_none().then(|| stlc_sm_bound::curve(self.shape, &self.rotations))?
            }
        }
    }
}

/// The rotation of each of so many antennas.
pub fn rotations(antennas: usize, step_radians: f64) -> Vec<Complex32> {
    (0..antennas).map(|n| narrow(Complex64::cis(step_radians * n as f64))).collect()
}

/// What `jml` needs on the ideal link, where it is given each index's gain and aligns no phases. Combining only adds.
pub fn combiner_operations(&Shape { index, symbols, modulation, .. }: &Shape) -> Operations {
    let scaling = if index.patterns > 1 { 2 + 4 * symbols } else { 2 * symbols };
    Operations::Fixed(index.patterns * (1 + scaling + symbols * modulation.slice_multiplications()))
}
