//! Receive spatial modulation (Perović, Liu, Di Renzo and Springer, 2017).
//!
//! The index picks a pattern e of Nₐ receive antennas, and the precoder steers one symbol s to them:
//!
//! ```text
//! y = H P e s / √Nₐ + n        (equation 1)
//! ```
//!
//! Patterns are the antenna subsets in lexicographic order. There is one stream for each receive antenna.

use super::zero_forcing::{self, ZeroForcing};
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::error::{Result, require, require_range};
use crate::scheme::config::choices::{Detector, Precoder};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::{Hypothesis, MinimumSearch, Rank};
use crate::scheme::entry::Entry;
use crate::scheme::interface::{CsiBatch, Merit, ObservationView, Operations, Scheme};
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::mapping::subsets::Subsets;
use crate::scheme::pairwise::{fixed_pairs, pairwise_curve};
use crate::scheme::repetition::{Repetition, sum_over};
use crate::scheme::theory::curve::{Curve, Gain, TheoryChannel};
use crate::scheme::theory::union::{Pair, bound_curve};

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    /// Zero forcing, or the phase shifters of equation 18.
    pub fn precode(link: &Link) -> M {
        let phases = link.h.adjoint().map(|h| h / h.norm() / (link.shape.ports as f64).sqrt());
        if link.config.precoder == Some(Precoder::Zf) { zero_forcing(link) } else { phases }
    }

    /// e / √Nₐ
    fn pattern(link: &Link, index: usize) -> M {
        let active = &subsets(link.h.nrows(), link.config.active.unwrap_or(1))[index];
        M::from_fn(link.h.nrows(), 1, |antenna, _| f64::from(active.contains(&antenna)).into()).normalize()
    }

    /// Equation 1.
    pub fn encode(link: &Link, p: &M, index: usize, s: &[Complex64]) -> M {
        p * pattern(link, index) * s[0]
    }

    /// Detects jointly by equation 3, or separately: the strongest pattern by equation 19, then the symbol by 20.
    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        if link.config.detector == Some(Detector::Ml) {
            return link.maximum_likelihood(y, |index, s| encode(link, p, index, s));
        }
        let index =
            least(0..link.shape.index.patterns, |&index| -y.component_mul(&pattern(link, index)).norm_squared());
        let beta = (&link.h * p)[(0, 0)].re;
        (index, vec![link.slice(pattern(link, index).dot(y) / beta)])
    }
}

pub const RSM: Entry = Entry {
    name: "rsm",
    summary: "Receive spatial modulation: the index picks which receive antennas get the symbol",
    antennas: "`tx` at least `rx`, `rx` at least 2",
    has_constellation: true,
    detectors: &[Detector::Ml, Detector::Separate],
    options: &["active", "precoder", "fractional"],
    build: Rsm::build,
};

struct Rsm {
    shape: Shape,
    precoder: Precoder,
    detector: Detector,
    zero_forcing: ZeroForcing,
    repetition: Repetition,
    codewords: Matrices,
    /// For the separate detector, each antenna's sample with the phase of its gain removed.
    aligned: Vec<Lanes>,
}

impl Rsm {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        let (tx, rx) = zero_forcing::antennas(config)?;
        require!(rx >= 2, "`rx` must be at least 2 for rsm, since the index picks among receive antennas");
        let active = *config.active.get_or_insert(1);
        require_range(&format!("`active`, with {rx} receive antennas,"), active, 1, rx - 1)?;
        let precoder = *config.precoder.get_or_insert(Precoder::Zf);

        let fractional = *config.fractional.get_or_insert(false);
        let subsets = Subsets::new(rx, active, fractional)?;
        let index = subsets.index;
        // Zero forcing may put all of tr(P Pᴴ) on one port; phase shifters spread it evenly.
        let peak_gain = match precoder {
            Precoder::Zf => (rx as f64).sqrt(),
            Precoder::Phase => (active as f64 / tx as f64).sqrt(),
        };
        let peak_amplitude = peak_gain * config.modulation.peak_amplitude();
        Ok(Box::new(Self {
            shape: Shape {
                streams: rx,
                index,
                closed_loop: true,
                precoder_energy: rx as f64,
                peak_amplitude,
                ..Shape::new(tx, rx, config.modulation)
            },
            precoder,
            detector: config.detector.unwrap_or(Detector::Ml),
            zero_forcing: ZeroForcing::new(rx, tx),
            repetition: Repetition::new(subsets, rx, config.modulation),
            codewords: Matrices::zeros(0, rx, 1),
            aligned: vec![Lanes::default(); rx],
        }))
    }

    /// Equations 19 and 20: the pattern with the most power, then the symbol from the sum of its antennas.
    fn detect_separately(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        let (ObservationView { received, gains, noise_variance, .. }, streams) = (observation, self.shape.streams);
        let Repetition { ref subsets, amplitude, .. } = self.repetition;
        let has_one_amplitude = self.shape.modulation.peak_amplitude() < 1.001;
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            for item in items {
                let y = received.item(item);
                for (antenna, aligned) in self.aligned.iter_mut().enumerate() {
                    aligned.store(g[antenna * streams + antenna].load(simd).polar().0.conj_mul(y[antenna].load(simd)));
                }
                for (index, pattern) in subsets.iter().enumerate() {
                    let (mut power, mut gain) = (Real::splat(simd, 0.0), Real::splat(simd, 0.0));
                    for &antenna in pattern {
                        power += y[antenna].load(simd).norm_sqr();
                        gain += g[antenna * streams + antenna].load(simd).norm_sqr().sqrt();
                    }
                    let gain = gain * amplitude.powi(2);
                    let z = sum_over(simd, pattern, &self.aligned) * (gain * amplitude);
                    // The metric of the power alone, for LLRs. A known amplitude gives a Bessel function, whose
                    // logarithm is near √(c² + x²) − c. A QAM symbol is taken as Gaussian.
                    let (energy, knee) = (gain * gain, pattern.len() as f32 * 2.0 * noise_variance);
                    let likelihood = match search.has_llrs() {
                        false => power,
                        true if has_one_amplitude => energy - (energy * power).mul_add(4.0, knee * knee).sqrt(),
                        true => -power * energy / (energy + knee / 2.0).max(TINY),
                    };
                    let rank = Rank::Heuristic { rank: -power, likelihood };
                    search.offer(item, Hypothesis { rank, ..Hypothesis::new(index, [z], energy) });
                }
            }
        });
    }
}

impl Scheme for Rsm {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        if self.precoder == Precoder::Zf {
            return self.zero_forcing.precode(csi.channel, precoder);
        }
        // Equation 18: undo each path's phase, and share the power evenly among the ports.
        let Shape { ports, streams, .. } = self.shape;
        vectorized!(simd => for item in 0..precoder.items() {
            let p = precoder.item_mut(item);
            for (entry, h) in csi.channel.item(item).iter().enumerate() {
                let weight = h.load(simd).polar().0.conj() * (ports as f32).sqrt().recip();
                p[entry % ports * streams + entry / ports].store(weight);
            }
        });
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.codewords.resize(labels.items());
        self.repetition.encode(labels, &mut self.codewords);
        ports.set_product(precoder, &self.codewords);
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        match self.detector {
            Detector::Separate => self.detect_separately(observation, search),
            // Equation 3, over pattern and symbol.
            _ => self.repetition.detect(observation, search),
        }
    }

    fn operations(&self) -> Operations {
        let Shape { receive_antennas, modulation, .. } = self.shape;
        // The separate detector needs each antenna's power, and then one scaling and one slice.
        let separately = 2 * receive_antennas + 3 + modulation.slice_multiplications();
        Operations::Fixed(if self.detector == Detector::Separate {
            separately
        } else {
            Repetition::multiplications(&self.shape)
        })
    }

    fn merit(&self, channel: &Matrices, precoder: &Matrices) -> Option<Merit> {
        (self.precoder == Precoder::Zf).then(|| Merit::Beta(zero_forcing::mean_beta(channel, precoder)))
    }

    /// Equation 7, over every pair of codewords.
    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        match (setting, self.detector, self.precoder) {
            (TheoryChannel::Fixed(_), Detector::Ml, _) => pairwise_curve(self, setting),
            (&TheoryChannel::Rayleigh { rows, ports, roots: None }, Detector::Ml, Precoder::Zf) => {
                // β² is the harmonic mean of one gain a receive antenna, each a sum of Nt − Nr + 1 exponentials.
                // It is no less than the least of them, which gives a bound within a factor of Nr.
                let identity: Vec<_> =
                    (0..rows * ports).map(|entry| f64::from(entry / ports == entry % ports).into()).collect();
                let faded = |pair: Pair| Pair {
                    distance: Gain::Faded(vec![(pair.distance.mean(), (ports - rows + 1) as i32)]),
                    neighbours: pair.neighbours * rows as f64,
                    bit_errors: pair.bit_errors * rows as f64,
                };
                Some(bound_curve(
                    self.shape,
                    fixed_pairs(self, &identity, |image| image)?.into_iter().map(faded).collect(),
                ))
            }
            _ => None,
        }
    }
}
