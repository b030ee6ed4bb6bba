//! The bit error rate that an ideal receiver would have on a given channel.
//!
//! It is estimated by importance sampling. A few hundred codewords are simulated for each channel, most of them with
//! more noise than the link has, and each error is weighted by the likelihood ratio of its noise. So low error rates
//! take little work, and the same errors give the rate at other SNRs too.

use super::flat_link::FlatLink;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, energy};
use crate::dsp::noise::Noise;
use crate::dsp::power_ratio;
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::interface::CsiBatch;

const ITEMS: usize = 16;
/// The noise increases used for importance sampling, for codewords of four samples. Longer codewords get smaller
/// increases, or their weights would vary too much.
const BOOSTS_DB: [f64; 4] = [0.0, 3.0, 6.0, 10.0];
/// The SNR losses at which the error rate is estimated.
const LOSSES_DB: [f64; 7] = [-2.0, 0.0, 2.0, 4.0, 6.0, 9.0, 12.0];
const NO_LOSS: usize = 1;
/// The limit on the logarithm of a weight, which prevents overflow in single precision.
const LARGEST_LOG_WEIGHT: f32 = 80.0;

/// The predicted bit error rate at each SNR loss, summed over channels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Prediction {
    channels: f64,
    rates: [f64; LOSSES_DB.len()],
}

impl Prediction {
    /// Returns the part of the sums that was added since `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            channels: self.channels - earlier.channels,
            rates: std::array::from_fn(|loss| self.rates[loss] - earlier.rates[loss]),
        }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.channels += other.channels;
        self.rates.iter_mut().zip(other.rates).for_each(|(sum, rate)| *sum += rate);
    }

    pub fn ber(&self) -> Option<f64> {
        (self.channels > 0.0).then(|| (self.rates[NO_LOSS] / self.channels).clamp(0.0, 1.0))
    }

    /// Returns the SNR loss at which an ideal receiver would have the measured rate, or `None` outside −2 to 12 dB.
    pub fn gap_db(&self, measured: f64) -> Option<f64> {
        let points = || LOSSES_DB.into_iter().zip(self.rates.map(|sum| (sum / self.channels).ln()));
        let (target, mut spans) = (measured.ln(), points().zip(points().skip(1)));
        let ((db0, log0), (db1, log1)) =
            spans.find(|((_, below), (_, above))| below.is_finite() && (*below..*above).contains(&target))?;
        Some(db0 + (db1 - db0) * (target - log0) / (log1 - log0))
    }
}

/// The errors that a trial counts.
#[derive(Clone, Copy)]
enum Counted {
    All,
    /// Those of the codewords whose index is right.
    Symbols,
    /// Those of the dwells whose index is wrong.
    Dwells,
}

/// A batch of codewords in dwells that share an index, with the noise increases that suit what it counts.
struct Trial {
    link: FlatLink,
    dwell_codewords: usize,
    /// The share of its dwell's index bits that one codeword of the real link stands for.
    index_share: f64,
    counted: Counted,
    /// The codewords whose noise decides an error together.
    span_codewords: usize,
    boosts: [f64; BOOSTS_DB.len()],
}

impl Trial {
    fn new(config: &SchemeConfig, dwell_codewords: usize, counted: Counted) -> Option<Self> {
        let scheme = config.build().ok()?.scheme;
        let shape = *scheme.shape();
        let span_codewords = if matches!(counted, Counted::Dwells) { dwell_codewords } else { 1 };
        let caution = (4.0 / (shape.receive_antennas * shape.slots * span_codewords) as f64).sqrt().min(1.0);
        Some(Self {
            link: FlatLink::new(scheme, ITEMS, 1, MinimumSearch::new(&shape, ITEMS, dwell_codewords)),
            boosts: BOOSTS_DB.map(|boost| power_ratio(boost * caution)),
            index_share: 1.0,
            dwell_codewords,
            counted,
            span_codewords,
        })
    }

    fn run(&mut self, csi: &CsiBatch, user: usize, noise: &mut Noise, rates: &mut [f64; LOSSES_DB.len()]) {
        let Self { link, boosts, dwell_codewords, span_codewords, .. } = self;
        link.precode(csi);
        link.draw_labels(noise);
        for dwell in link.labels.index.as_flattened_mut().chunks_mut(*dwell_codewords).filter(|dwell| dwell.len() > 1) {
            dwell.fill(dwell[0]);
        }
        link.encode();
        // For each codeword, the energy of its noise over the link's true noise variance.
        let mut energies = [[0.0; LANES]; ITEMS];
        link.receive(user, csi.channel, csi.channel, |received| {
            for (item, energies) in energies.iter_mut().enumerate() {
                let boost = boosts[item / span_codewords.div_ceil(LANES) % boosts.len()];
                noise.fill(csi.noise_variance * boost as f32, received.item_mut(item));
                vectorized!(simd => store(energy(simd, received.item(item)) * csi.noise_variance.recip(), energies));
            }
        });
        let samples = (link.shape.receive_antennas * link.shape.slots * *span_codewords) as f32;
        let index_share = self.index_share;
        let codeword_bits = link.shape.bits_per_codeword() - link.shape.index.bits_per_codeword() * (1.0 - index_share);
        let [drawn, wanted] =
            [&boosts[..], &LOSSES_DB.map(power_ratio)[..]].map(|variances| Densities::new(variances, samples));
        for (codeword, [index_errors, symbol_errors]) in link.errors(user) {
            let errors = match (self.counted, index_errors) {
                (Counted::Symbols, 1..) | (Counted::Dwells, 0) => continue,
                _ => f64::from(symbol_errors) + f64::from(index_errors) * index_share,
            };
            let energy =
                energies.as_flattened()[codeword - codeword % *span_codewords..][..*span_codewords].iter().sum();
            let reference = drawn.logs(energy).fold(f32::MIN, f32::max);
            let mixture = drawn.logs(energy).map(|log| (log - reference).exp()).sum::<f32>() / boosts.len() as f32;
            for (rate, log) in rates.iter_mut().zip(wanted.logs(energy)) {
                let weight = f64::from((log - reference).min(LARGEST_LOG_WEIGHT).exp() / mixture);
                *rate += errors * weight / ((ITEMS * LANES) as f64 * codeword_bits);
            }
        }
    }
}

/// Simulates the ideal link on each given channel.
pub struct Predictor {
    trials: Vec<Trial>,
    /// The trial with the `ml` detector, for equalised frames. Equalising a single port combines the antennas
    /// coherently, which is what `ml` gains over `jml`.
    equalized: Vec<Trial>,
    channel: Matrices,
    /// The users take turns at being received.
    user: usize,
}

impl Predictor {
    /// Creates the predictor of a scheme in which so many codewords share each index.
    pub fn new(config: &SchemeConfig, dwell_codewords: usize) -> Option<Self> {
        // One codeword's noise hardly moves the index of a dwell, so the two kinds of error are sampled apart. The
        // dwell is rounded to a power of two that leaves each noise increase a share of the batch.
        let dwell = (1 << (dwell_codewords as f64).log2().round() as u32).min(ITEMS * LANES / BOOSTS_DB.len());
        let trials = if dwell_codewords > 1 {
            let both =
                [Trial::new(config, ITEMS * LANES, Counted::Symbols)?, Trial::new(config, dwell, Counted::Dwells)?];
            both.map(|trial| Trial { index_share: (dwell_codewords as f64).recip(), ..trial }).into()
        } else {
            vec![Trial::new(config, 1, Counted::All)?]
        };
        let (shape, with_ml) = (trials[0].link.shape, SchemeConfig { detector: Some(Detector::Ml), ..config.clone() });
        Some(Self {
            trials,
            equalized: Vec::from_iter((shape.ports == 1).then(|| Trial::new(&with_ml, 1, Counted::All)).flatten()),
            channel: Matrices::zeros(1, shape.users * shape.receive_antennas, shape.ports),
            user: 0,
        })
    }

    pub fn users(&self) -> usize {
        self.trials[0].link.shape.users
    }

    /// Gives the error rates for a channel in each lane: all users' antennas by ports, in units of the noise's amplitude.
    pub fn predict(&mut self, channel: &[Lanes], equalized: bool, seed: u64) -> Prediction {
        let total = vectorized!(simd => energy(simd, channel).reduce_sum());
        let (noise_variance, mut prediction) = ((channel.len() * LANES) as f32 / total, Prediction::default());
        if !noise_variance.is_normal() {
            return prediction;
        }
        self.channel
            .entries_mut()
            .iter_mut()
            .zip(channel)
            .for_each(|(entry, h)| *entry = h.scaled(noise_variance.sqrt()));
        let (csi, mut noise) = (CsiBatch { channel: &self.channel, noise_variance, seed }, Noise::new(seed));
        for trial in if equalized && !self.equalized.is_empty() { &mut self.equalized } else { &mut self.trials } {
            trial.run(&csi, self.user, &mut noise, &mut prediction.rates);
        }
        self.user = (self.user + 1) % self.users();
        Prediction { channels: 1.0, ..prediction }
    }
}

/// The probability densities of a codeword's noise at several variances.
struct Densities {
    /// For each variance, its reciprocal and the logarithm of the density's normalising constant.
    terms: [(f32, f32); LOSSES_DB.len()],
    count: usize,
}

impl Densities {
    fn new(variances: &[f64], samples: f32) -> Self {
        let term = |at: usize| {
            variances.get(at).map_or((0.0, 0.0), |&variance| (variance.recip() as f32, -samples * variance.ln() as f32))
        };
        Self { terms: std::array::from_fn(term), count: variances.len() }
    }

    fn logs(&self, energy: f32) -> impl Iterator<Item = f32> {
        self.terms[..self.count].iter().map(move |(inverse, constant)| constant - energy * inverse)
    }
}
