//! The bit error rate that an ideal receiver would have on a given channel.
//!
//! It is estimated by importance sampling. A few hundred codewords are simulated for each channel, most of them with
//! more noise than the link has, and each error is weighted by the likelihood ratio of its noise. So low error rates
//! take little work, and the same errors give the rate at other SNRs too.

use super::flat_link::FlatLink;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, energy};
use crate::dsp::mixer::phasor;
use crate::dsp::noise::{Noise, uniform};
use crate::dsp::power_ratio;
use crate::scheme::config::choices::{Detector, Selection};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::interface::CsiBatch;

/// The fewest codewords that are sent with each noise increase.
const CODEWORDS_PER_BOOST: usize = 64;
/// The noise increases used for importance sampling, for codewords of four samples. Longer codewords get smaller
/// increases, or their weights would vary too much.
const BOOSTS_DB: [f64; 4] = [0.0, 3.0, 6.0, 10.0];
/// The same for whole dwells. The energy of a long dwell's noise hardly varies, so no weight can carry its errors from
/// one noise level to another. Every loss is therefore sampled itself, and the link's own level most often.
const DWELL_BOOSTS_DB: [f64; MOST_VARIANCES] = [-2.0, 0.0, 0.0, 0.0, 0.0, 2.0, 4.0, 6.0, 9.0, 12.0];
const MOST_VARIANCES: usize = 10;
/// The SNR losses at which the error rate is estimated.
const LOSSES_DB: [f64; 7] = [-2.0, 0.0, 2.0, 4.0, 6.0, 9.0, 12.0];
const NO_LOSS: usize = 1;
/// A gap is given only where a decibel of noise raises the rate by at least this share.
const LEAST_SLOPE_PER_DB: f64 = 0.04;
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

    /// Its sums, in the order in which a datagram carries them.
    pub fn sums_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        std::iter::once(&mut self.channels).chain(&mut self.rates)
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.channels += other.channels;
        self.rates.iter_mut().zip(other.rates).for_each(|(sum, rate)| *sum += rate);
    }

    pub fn ber(&self) -> Option<f64> {
        (self.channels > 0.0).then(|| (self.rates[NO_LOSS] / self.channels).clamp(0.0, 1.0))
    }

    /// Returns the SNR loss at which an ideal receiver would have the measured rate, or `None` outside −2 to 12 dB.
    ///
    /// It is `None` too where the rate hardly depends on the noise, since the least difference would pass for a large loss.
    pub fn gap_db(&self, measured: f64) -> Option<f64> {
        let points = || LOSSES_DB.into_iter().zip(self.rates.map(|sum| (sum / self.channels).ln()));
        let (target, mut spans) = (measured.ln(), points().zip(points().skip(1)));
        let ((db0, log0), (db1, log1)) =
            spans.find(|((_, below), (_, above))| below.is_finite() && (*below..*above).contains(&target))?;
        let slope_per_db = (log1 - log0) / (db1 - db0);
        let gap_db = db0 + (target - log0) / slope_per_db;
        // A curve can be flat at the link's own SNR, and steep only far below it.
        let rise = target - (self.rates[NO_LOSS] / self.channels).ln();
        let is_steep = slope_per_db > LEAST_SLOPE_PER_DB && rise.abs() >= LEAST_SLOPE_PER_DB * gap_db.abs();
        is_steep.then_some(gap_db)
    }
}

/// The errors that a trial counts.
#[derive(Clone, Copy, PartialEq)]
enum Counted {
    All,
    /// Those of the symbols, when the detector is told each index.
    Symbols,
    /// Those of the dwells whose index is wrong.
    Dwells,
}

/// What a trial found at each SNR loss.
#[derive(Default)]
struct Rates {
    bits: [f64; LOSSES_DB.len()],
    /// The share of the codewords with a wrong index.
    indices: [f64; LOSSES_DB.len()],
}

/// A batch of codewords, with the noise increases that suit what it counts.
struct Trial {
    link: FlatLink,
    /// The number of codewords that share an index on the real link.
    dwell_codewords: usize,
    counted: Counted,
    /// The codewords whose noise decides an error together.
    span_codewords: usize,
    /// The codewords that are counted. Any others only fill the last item.
    codewords: usize,
    /// The noise increases, as power ratios. Each has an equal share of the codewords.
    boosts: Vec<f64>,
    /// The amplitude of each codeword's noise, relative to that of the link.
    amplitudes: Vec<[f32; LANES]>,
    /// The energy of each codeword's noise, over the link's noise variance.
    energies: Vec<[f32; LANES]>,
}

impl Trial {
    fn new(config: &SchemeConfig, dwell_codewords: usize, counted: Counted) -> Option<Self> {
        let scheme = config.build().ok()?.scheme;
        let shape = *scheme.shape();
        let span_codewords = if counted == Counted::Dwells { dwell_codewords } else { 1 };
        let boosts = if counted == Counted::Dwells {
            DWELL_BOOSTS_DB.map(power_ratio).to_vec()
        } else {
            let caution = (4.0 / (shape.receive_antennas * shape.slots) as f64).sqrt().min(1.0);
            BOOSTS_DB.map(|boost| power_ratio(boost * caution)).to_vec()
        };
        let codewords_per_boost = CODEWORDS_PER_BOOST.next_multiple_of(span_codewords);
        let codewords = codewords_per_boost * boosts.len();
        let items = codewords.div_ceil(LANES);
        let mut amplitudes = vec![[1.0; LANES]; items];
        for (amplitudes, boost) in amplitudes.as_flattened_mut().chunks_mut(codewords_per_boost).zip(&boosts) {
            amplitudes.fill(boost.sqrt() as f32);
        }
        let mut link = FlatLink::new(scheme, items, 1, MinimumSearch::new(&shape, items, dwell_codewords));
        // Each user has its own oscillator, and its detector makes use of the phase that it is free to choose.
        link.phase_locked = shape.users == 1;
        let energies = vec![[0.0; LANES]; items];
        Some(Self { link, dwell_codewords, counted, span_codewords, codewords, boosts, amplitudes, energies })
    }

    /// Sends random codewords to one user, and detects them.
    fn send(&mut self, csi: &CsiBatch, user: usize, noise: &mut Noise) {
        let Self { link, amplitudes, energies, .. } = self;
        link.precode(csi);
        link.draw_labels(noise);
        for span in link.labels.index.as_flattened_mut().chunks_mut(self.span_codewords) {
            span.fill(span[0]);
        }
        if self.counted == Counted::Symbols {
            link.decisions.reveal_indices(&link.labels.index);
        }
        link.encode();
        link.receive(user, csi.channel, csi.channel, |received| {
            noise.fill(csi.noise_variance, received.entries_mut());
            vectorized!(simd => for (item, (amplitudes, energies)) in amplitudes.iter().zip(energies).enumerate() {
                for entry in received.item_mut(item) {
                    entry.store(entry.load(simd) * load(simd, amplitudes));
                }
                store(energy(simd, received.item(item)) * csi.noise_variance.recip(), energies);
            });
        });
        if self.span_codewords > 1 {
            for span in self.energies.as_flattened_mut().chunks_mut(self.span_codewords) {
                span.fill(span.iter().sum());
            }
        }
    }

    fn run(&mut self, csi: &CsiBatch, user: usize, noise: &mut Noise) -> Rates {
        self.send(csi, user, noise);
        let shape = &self.link.shape;
        let samples = (shape.receive_antennas * shape.slots * self.span_codewords) as f32;
        let codeword_bits = shape.shared_bits_per_codeword(self.dwell_codewords);
        let drawn = Densities::new(&self.boosts, samples);
        let wanted = Densities::new(&LOSSES_DB.map(power_ratio), samples);
        let mut rates = Rates::default();
        for (codeword, [index_errors, symbol_errors]) in self.link.errors(user) {
            if codeword >= self.codewords || (self.counted == Counted::Dwells && index_errors == 0) {
                continue;
            }
            let errors = f64::from(symbol_errors) + f64::from(index_errors) / self.dwell_codewords as f64;
            let energy = self.energies.as_flattened()[codeword];
            let reference = drawn.logs(energy).fold(f32::MIN, f32::max);
            let mixture = drawn.logs(energy).map(|log| (log - reference).exp()).sum::<f32>() / self.boosts.len() as f32;
            for (loss, log) in wanted.logs(energy).enumerate() {
                let weight =
                    f64::from((log - reference).min(LARGEST_LOG_WEIGHT).exp() / mixture) / self.codewords as f64;
                rates.bits[loss] += weight * errors / codeword_bits;
                rates.indices[loss] += weight * f64::from(index_errors.min(1));
            }
        }
        rates
    }
}

/// Simulates the ideal link on each given channel.
pub struct Predictor {
    trials: Vec<Trial>,
    /// The trial with the `ml` detector, for equalised frames. Equalising a single port, or fewer ports of `stlc` than
    /// there are antennas, combines the antennas coherently. That is what `ml` gains over `jml`.
    equalized: Vec<Trial>,
    channel: Matrices,
    /// The subcarriers that a codeword is spread over.
    subcarriers: usize,
    /// The users take turns at being received.
    user: usize,
    /// Whether the precoder is too slow to compute for the phases of every lane.
    has_slow_precoder: bool,
}

impl Predictor {
    /// Creates the predictor of a scheme in which so many codewords share each index.
    pub fn new(config: &SchemeConfig, dwell_codewords: usize) -> Option<Self> {
        // Predictions are made on the receiving thread, which cannot wait for a user's function.
        if config.has_user_function() {
            return None;
        }
        let config = &SchemeConfig { named_detector: None, ..config.clone() };
        // One codeword's noise hardly moves the index of a dwell, so the two kinds of error are sampled apart.
        let trials = if dwell_codewords > 1 {
            vec![
                Trial::new(config, dwell_codewords, Counted::Dwells)?,
                Trial::new(config, dwell_codewords, Counted::Symbols)?,
            ]
        } else {
            vec![Trial::new(config, 1, Counted::All)?]
        };
        let (shape, with_ml) = (trials[0].link.shape, SchemeConfig { detector: Some(Detector::Ml), ..config.clone() });
        let equalizes_to_ml = shape.ports == 1 || (config.name == "stlc" && shape.ports < shape.receive_antennas);
        Some(Self {
            subcarriers: shape.subcarriers,
            trials,
            equalized: Vec::from_iter(equalizes_to_ml.then(|| Trial::new(&with_ml, 1, Counted::All)).flatten()),
            channel: Matrices::zeros(1, shape.users * shape.receive_antennas, shape.ports),
            user: 0,
            has_slow_precoder: config.selection == Some(Selection::Optimal),
        })
    }

    pub fn users(&self) -> usize {
        self.trials[0].link.shape.users
    }

    /// The user whose errors the next prediction counts.
    pub fn next_user(&self) -> usize {
        self.user
    }

    /// Gives each of several users random phases, since the transmitter gives them new ones for each frame.
    fn turn_users(&mut self, seed: u64) {
        if self.users() == 1 {
            return;
        }
        let mut draw_turns = uniform(!seed);
        let lanes_with_own_phase = if self.has_slow_precoder { 1 } else { LANES };
        let phasors_of_user = |_| {
            let mut phasors = Lanes::splat(phasor(draw_turns()));
            (1..lanes_with_own_phase).for_each(|lane| phasors.set_lane(lane, phasor(draw_turns())));
            phasors
        };
        self.channel.turn_groups_of_rows((0..self.users()).map(phasors_of_user));
    }

    /// Gives the error rates for a channel in each lane: all users' antennas by ports, in units of the noise's amplitude.
    pub fn predict(&mut self, channel: &[Lanes], equalized: bool, seed: u64) -> Prediction {
        let total = vectorized!(simd => energy(simd, channel).reduce_sum());
        let (noise_variance, mut prediction) = ((channel.len() * LANES) as f32 / total, Prediction::default());
        if !noise_variance.is_normal() {
            return prediction;
        }
        for (entries, h) in self.channel.entries_mut().chunks_exact_mut(self.subcarriers).zip(channel) {
            // The lanes sample the band in order, and each subcarrier of a spread codeword has its own part of the band.
            for (part, entry) in entries.iter_mut().enumerate() {
                for lane in 0..LANES {
                    entry.set_lane(lane, h.lane((part * LANES + lane) / self.subcarriers) * noise_variance.sqrt());
                }
            }
        }
        self.turn_users(seed);
        let (csi, mut noise) = (CsiBatch { channel: &self.channel, noise_variance, seed }, Noise::new(seed));
        let mut right_indices = [1.0; LOSSES_DB.len()];
        for trial in if equalized && !self.equalized.is_empty() { &mut self.equalized } else { &mut self.trials } {
            // The symbols' own errors count only in the dwells that the trial before did not find wrong.
            let rates = trial.run(&csi, self.user, &mut noise);
            for (loss, right) in right_indices.iter_mut().enumerate() {
                prediction.rates[loss] += *right * rates.bits[loss];
                *right = (1.0 - rates.indices[loss]).max(0.0);
            }
        }
        self.user = (self.user + 1) % self.users();
        Prediction { channels: 1.0, ..prediction }
    }
}

/// The probability densities of a codeword's noise at several variances.
struct Densities {
    /// For each variance, its reciprocal and the logarithm of the density's normalising constant.
    terms: [(f32, f32); MOST_VARIANCES],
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
