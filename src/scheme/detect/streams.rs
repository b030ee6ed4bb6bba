//! Detects streams that each carry one symbol at the same time: y = A x + noise, with A = G / √streams.

use super::k_best::KBest;
use super::llr::Minima;
use super::operations::Operations;
use super::qr::Qr;
use super::search::MinimumSearch;
use super::sphere::SphereSearch;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{column, energy, inner_product};
use crate::error::{Result, require, require_range};
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::modulation::Modulation;
use crate::scheme::observation::ObservationView;

/// The most bits in a codeword for `ml`. Deep in the noise, its search visits a good part of all codewords.
const MAX_ML_BITS: usize = 24;
const DEFAULT_SURVIVORS: usize = 16;
const MAX_SURVIVORS: usize = 256;

enum Method {
    /// Zero forcing, or the MMSE filter with its bias removed.
    Linear,
    Sphere(Box<SphereSearch>),
    KBest(Box<KBest>),
}

/// Any of `zf`, `mmse`, `ml` and `k-best`.
pub struct StreamDetector {
    detector: Detector,
    modulation: Modulation,
    constellation: Constellation,
    amplitude: f32,
    qr: Qr,
    method: Method,
    /// y less the image of the decided symbols.
    residual: Vec<Lanes>,
    /// The codewords of all sphere searches so far, and their real multiplications.
    searched_codewords: f64,
    search_multiplications: f64,
}

impl StreamDetector {
    /// Checks that the configured detector can separate so many streams, and fills in its options.
    pub fn new(config: &mut SchemeConfig, streams: usize, antennas: usize) -> Result<Self> {
        let detector = config.detector.unwrap_or(Detector::Ml);
        let modulation = config.modulation;
        let method = match detector {
            Detector::Zf | Detector::Mmse => {
                require!(
                    detector == Detector::Mmse || antennas >= streams,
                    "`detector` zf needs a receive antenna for each of the {streams} streams, but `rx` is {antennas}"
                );
                Method::Linear
            }
            Detector::KBest => {
                let survivors = *config.survivors.get_or_insert(DEFAULT_SURVIVORS);
                require_survivors(survivors)?;
                Method::KBest(Box::new(KBest::new(modulation, streams, survivors)))
            }
            _ => {
                let bits = streams * modulation.bits();
                require!(
                    bits <= MAX_ML_BITS,
                    "`detector` ml takes up to {MAX_ML_BITS} bits a codeword, not {bits}; use k-best or mmse, or lower `tx` or `mod`"
                );
                Method::Sphere(Box::new(SphereSearch::new(modulation, streams)))
            }
        };
        Ok(Self {
            constellation: Constellation::new(modulation),
            amplitude: (streams as f32).sqrt().recip(),
            qr: Qr::new(antennas, streams, !matches!(method, Method::Linear)),
            residual: vec![Lanes::default(); antennas],
            searched_codewords: 0.0,
            search_multiplications: 0.0,
            detector,
            modulation,
            method,
        })
    }

    fn streams(&self) -> usize {
        self.qr.order.len()
    }

    pub fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        let ObservationView { received, gains, noise_variance, .. } = *observation;
        let loading = if self.detector == Detector::Zf { 0.0 } else { noise_variance };
        for (g, items) in gains.spread_over(received.items()) {
            self.qr.factor(g, self.amplitude, loading);
            for item in items {
                self.qr.rotate(received.item(item));
                match &mut self.method {
                    Method::Linear => {
                        filter(&self.qr, item, search);
                        continue;
                    }
                    Method::Sphere(sphere) => {
                        sphere.run(&self.qr, search.llrs_mut().map(|llrs| llrs.soft));
                        self.searched_codewords += LANES as f64;
                        self.search_multiplications += f64::from(sphere.multiplications.iter().sum::<f32>());
                        write_in_order(&self.qr, &sphere.labels, &sphere.minima, item, search);
                    }
                    Method::KBest(k_best) => {
                        k_best.run(&self.qr, search.llrs_mut().map(|llrs| llrs.noise_variance));
                        write_in_order(&self.qr, &k_best.labels, &k_best.minima, item, search);
                    }
                }
                if search.keeps_symbols_of(item) {
                    self.equalize(g, received.item(item), item, search);
                }
            }
        }
    }

    /// Gives the search each symbol as it is received once the other streams' decisions are cancelled.
    fn equalize(&mut self, g: &[Lanes], y: &[Lanes], item: usize, search: &mut MinimumSearch) {
        let streams = self.streams();
        self.residual.copy_from_slice(y);
        vectorized!(simd => {
            for (stream, labels) in search.labels().symbols.iter().enumerate() {
                let x = self.constellation.map(simd, &labels[item]) * -self.amplitude;
                for (residual, gain) in self.residual.iter_mut().zip(column(g, streams, stream)) {
                    residual.store(gain.load(simd).mul_add(x, residual.load(simd)));
                }
            }
            for stream in 0..streams {
                let x = self.constellation.map(simd, &search.labels().symbols[stream][item]);
                let gain = energy(simd, column(g, streams, stream)) * self.amplitude;
                let error = inner_product(simd, column(g, streams, stream), &self.residual);
                search.keep_symbol(item, stream, x.scale_add(gain, error), gain);
            }
        });
    }

    /// The rough cost of one codeword's search, counted in the hypotheses of other detectors.
    pub fn work(&self) -> usize {
        match &self.method {
            Method::Linear => 0,
            Method::Sphere(_) => 1 << ((self.streams() - 1) * self.modulation.bits()).saturating_sub(1),
            Method::KBest(k_best) => k_best.multiplications(),
        }
    }

    pub fn operations(&self) -> Operations {
        let streams = self.streams();
        let shared = self.qr.multiplications();
        match &self.method {
            Method::Linear => Operations::Fixed(
                shared + 3 * streams * (streams + 1) + streams * (5 + self.modulation.slice_multiplications()),
            ),
            Method::KBest(k_best) => Operations::Fixed(shared + k_best.multiplications()),
            Method::Sphere(_) => Operations::MeanSoFar(
                (shared + streams) as f64 + self.search_multiplications / self.searched_codewords.max(1.0),
            ),
        }
    }
}

/// Checks the K of `k-best`.
pub fn require_survivors(survivors: usize) -> Result<()> {
    require_range("`survivors`", survivors, 1, MAX_SURVIVORS)
}

/// The linear detectors. With x̂ = R⁻¹ ỹ and d a diagonal entry of (Rᴴ R)⁻¹, x̂ / d is (1/d − α) times its symbol, plus
/// noise and interference. Their variance is the noise's times that same factor, as after a matched filter.
fn filter(qr: &Qr, item: usize, search: &mut MinimumSearch) {
    vectorized!(simd => {
        let loading = load(simd, &qr.loading);
        for stream in 0..qr.rotated.len() {
            let mut estimate = Cx::zero(simd);
            let mut error_share = Real::splat(simd, 0.0);
            for (column, rotated) in qr.rotated.iter().enumerate().skip(stream) {
                let weight = qr.scaled_inverse(stream, column).load(simd);
                estimate = weight.mul_add(rotated.load(simd), estimate);
                error_share += weight.norm_sqr();
            }
            let inverse = error_share.max(TINY).recip();
            search.settle(item, stream, estimate * (loading.sqrt() * inverse), inverse.mul_sub(loading, loading).max(0.0));
        }
    });
}

/// Gives the search the labels and the bit metrics of each row, under the stream that the row holds.
fn write_in_order(qr: &Qr, labels: &[[u32; LANES]], minima: &[Minima], item: usize, search: &mut MinimumSearch) {
    let bits = minima.len() / labels.len();
    vectorized!(simd => for stream in 0..labels.len() {
        let mut label = Word::splat(simd, 0);
        for ((order, own_label), own_minima) in qr.order.iter().zip(labels).zip(minima.chunks_exact(bits)) {
            let holds_stream = Word::load_array_ref(simd, order).simd_eq(stream as u32);
            label = holds_stream.select(Word::load_array_ref(simd, own_label), label);
            let Some(llrs) = search.llrs_mut() else { continue };
            for (kept, own) in llrs.minima_mut(item, stream).as_flattened_mut().iter_mut().zip(own_minima.as_flattened()) {
                store(holds_stream.select(load(simd, own), load(simd, kept)), kept);
            }
        }
        label.store_array(&mut search.labels_mut().symbols[stream][item]);
    });
}
