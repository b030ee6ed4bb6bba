//! Predicts the channel for the moment of its use, from the last few soundings.
//!
//! Each entry is taken as a Gaussian process: a still part, a part with Clarke's Doppler spectrum, and noise. The
//! predictor is the Wiener filter for the soundings' own times, so lost reports do no harm. Each sounding has an
//! unknown common phase from the oscillators, and takes the one that makes the whole window likeliest. Among a bank of
//! models, the likeliest so far is used, and only while it has beaten the last sounding itself.
//!
//! All of that needs only the inner products of the soundings, so its cost does not grow with the antennas.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::response::Response;
use crate::dsp::inverse::{invert, product, solve};
use crate::dsp::signal::narrow;

/// The soundings in the filter, and those kept so that it can be tried on the past.
const ORDER: usize = 10;
const KEPT: usize = 2 * ORDER;
/// The bank: Doppler shifts falling from this many cycles a sounding, shares of the power that moves, and factors on
/// the noise that a sounding should have.
const HIGHEST_DOPPLER: f64 = 0.3;
const DOPPLER_STEP: f64 = 0.72;
const DOPPLERS: i32 = 13;
const MOVING_SHARES: [f64; 2] = [1.0, 0.04];
const NOISE_FACTORS: [f64; 3] = [1.0, 6.0, 40.0];
/// Once the bank has settled, each ranking fits this many of the likeliest models, and one in this many of the rest.
const CONTENDERS: usize = 8;
/// A sounding's error is this share of the noise, which it averages. The floor keeps the filter well conditioned.
const SOUNDING_NOISE: f64 = 1.0 / 128.0;
const LEAST_NOISE: f64 = 1e-6;
/// Prediction is tried once the age of the CSI costs this share of the noise, which is a tenth of a decibel.
const WORTHWHILE: f64 = 0.025;
/// The weights of the past in the running errors, and in the models' scores.
const ERROR_MEMORY: f64 = 0.95;
const SCORE_MEMORY: f64 = 0.85;
/// The noise changes by more than this factor only if a gain has, which rescales the soundings.
const GAIN_CHANGE: f64 = 1.6;

type Square = [[f64; ORDER]; ORDER];

struct Sounding {
    time: f64,
    response: Response,
    /// Its inner product with itself, and with each earlier sounding, newest first.
    products: Vec<Complex64>,
    /// The fit to the window that ends with it, if a prediction was made from that.
    fit: Option<Fit>,
}

#[derive(Clone, Copy)]
struct Model {
    cycles_per_sample: f64,
    moving_share: f64,
    noise_factor: f64,
    /// Its place in the bank as that was built.
    number: usize,
    /// Its cost over that of the leader when it was last fitted, and a running sum of that.
    excess: f64,
    score: f64,
}

impl Model {
    fn correlation(&self, lag: f64) -> f64 {
        1.0 - self.moving_share + self.moving_share * libm::j0(TAU * self.cycles_per_sample * lag)
    }
}

/// A model fitted to one window.
#[derive(Clone, Copy)]
struct Fit {
    model_number: usize,
    times: [f64; ORDER],
    inverse: Square,
    phasors: [Complex64; ORDER],
    /// The negative log-likelihood of one entry, whatever its scale.
    cost: f64,
}

impl Fit {
    fn weights(&self, model: &Model, time: f64) -> [Complex64; ORDER] {
        let weights = product(&self.inverse, &self.times.map(|own| model.correlation(time - own)));
        std::array::from_fn(|at| self.phasors[at] * weights[at])
    }
}

/// The predictor of one user's channel.
#[derive(Default)]
pub struct Predictor {
    /// The soundings, newest first.
    history: VecDeque<Sounding>,
    count: usize,
    noise_variance: f64,
    /// A sounding's error, relative to the channel's power.
    noise_share: f64,
    /// The time from the newest sounding to its use, and the error that this age is expected to cause.
    horizon: f64,
    staleness: f64,
    /// The bank, likeliest first. It is empty while the channel is too slow to be worth predicting.
    models: Vec<Model>,
    /// The errors of the prediction and of the last sounding itself, as they were on later soundings.
    errors: [f64; 2],
}

impl Predictor {
    /// Takes a sounding, whose frequencies are at `positions`.
    pub fn add(&mut self, time: u64, response: &Response, noise_variance: f64, positions: &[f64]) {
        let change = noise_variance / self.noise_variance;
        if !(GAIN_CHANGE.recip()..GAIN_CHANGE).contains(&change) {
            *self = Self { horizon: self.horizon, noise_variance, ..Self::default() };
        }
        self.noise_variance += (noise_variance - self.noise_variance) / 4.0;
        self.history.truncate(if self.models.is_empty() { 1 } else { KEPT - 1 });
        let mut response = response.clone();
        self.history.front().inspect(|last| response.align_to(&last.response, positions));
        let all = std::iter::once(&response).chain(self.history.iter().map(|earlier| &earlier.response));
        let products = all.map(|earlier| response.inner(earlier)).collect();
        let inverse_snr = self.noise_variance / response.mean_gain();
        self.history.push_front(Sounding { time: time as f64, response, products, fit: None });
        self.count += 1;
        self.noise_share = (SOUNDING_NOISE * inverse_snr).max(LEAST_NOISE);
        if self.history.len() > 1 {
            self.watch_motion(inverse_snr);
        }
        if self.history.len() >= ORDER && (self.count <= 2 * KEPT || self.count.is_multiple_of(ORDER)) {
            self.rank_models();
        }
        self.try_on_the_past();
    }

    /// Opens the bank once the channel moves enough to matter, and closes it when that has stopped.
    fn watch_motion(&mut self, inverse_snr: f64) {
        let interval = self.history[0].time - self.history[1].time;
        let change = self.miss([(1, Complex64::ONE)].into_iter()) - 2.0 * self.noise_share;
        self.staleness +=
            (change * (self.horizon / interval).powi(2).max(1.0) / inverse_snr - self.staleness) / KEPT as f64;
        if self.staleness < WORTHWHILE / 2.0 {
            self.models.clear();
        } else if self.staleness > WORTHWHILE && self.models.is_empty() {
            for step in 0..DOPPLERS {
                let cycles_per_sample = HIGHEST_DOPPLER * DOPPLER_STEP.powi(step) / interval.max(self.horizon / 8.0);
                for moving_share in MOVING_SHARES {
                    for noise_factor in NOISE_FACTORS {
                        let (number, excess, score) = (self.models.len(), 0.0, 0.0);
                        self.models.push(Model {
                            cycles_per_sample,
                            moving_share,
                            noise_factor,
                            number,
                            excess,
                            score,
                        });
                    }
                }
            }
            (self.count, self.errors) = (2, [0.0; 2]);
        }
    }

    /// The inner product of two soundings, counted from the newest.
    fn product(&self, left: usize, right: usize) -> Complex64 {
        let product = self.history[left.min(right)].products[left.abs_diff(right)];
        if left <= right { product } else { product.conj() }
    }

    /// The share of the newest sounding's power that a weighted sum of earlier ones misses, whatever its phase and scale.
    fn miss(&self, terms: impl Iterator<Item = (usize, Complex64)> + Clone) -> f64 {
        let along = |left: usize| terms.clone().map(|(at, weight)| self.product(left, at) * weight).sum::<Complex64>();
        let energy: f64 = terms.clone().map(|(at, weight)| (weight.conj() * along(at)).re).sum();
        (1.0 - along(0).norm_sqr() / (energy * self.product(0, 0).re)).max(0.0)
    }

    /// Fits a model to the window that ends `back` soundings ago. Gauss-Newton steps find the phases.
    fn fit(&self, model: &Model, back: usize) -> Option<Fit> {
        self.history.get(back + ORDER - 1)?;
        if let Some(fit) = self.history[back].fit.filter(|fit| fit.model_number == model.number) {
            return Some(fit);
        }
        let times: [f64; ORDER] = std::array::from_fn(|at| self.history[back + at].time);
        // Evenly spaced soundings repeat the first row of the covariance, which is then inverted in place.
        let (mut inverse, mut real, mut imaginary) =
            ([[0.0; ORDER]; ORDER], [[0.0; ORDER]; ORDER], [[0.0; ORDER]; ORDER]);
        for m in 0..ORDER {
            inverse[m][m] = 1.0 + self.noise_share * model.noise_factor;
            for n in m + 1..ORDER {
                let lag = times[n] - times[m];
                let is_repeat = m > 0 && lag == times[n - 1] - times[m - 1];
                inverse[m][n] = if is_repeat { inverse[m - 1][n - 1] } else { model.correlation(lag) };
                inverse[n][m] = inverse[m][n];
            }
        }
        let (determinant, mut phasors) = (invert(&mut inverse)?, [Complex64::ONE; ORDER]);
        for m in 0..ORDER {
            for (n, product) in (m..ORDER).zip(&self.history[back + m].products) {
                let term = product * (inverse[m][n] + inverse[n][m]) / 2.0;
                (real[m][n], real[n][m], imaginary[m][n], imaginary[n][m]) = (term.re, term.re, term.im, -term.im);
            }
        }
        for _ in 0..2 {
            let turns =
                solve(&real, std::array::from_fn(|m| imaginary[m].iter().sum()))?.map(|turn| Complex64::cis(-turn));
            let (cos, sin) = (turns.map(|turn| turn.re), turns.map(|turn| turn.im));
            for m in 0..ORDER {
                phasors[m] *= turns[m];
                for n in 0..ORDER {
                    let term = Complex64::new(real[m][n], imaginary[m][n])
                        * (turns[m].conj() * Complex64::new(cos[n], sin[n]));
                    (real[m][n], imaginary[m][n]) = (term.re, term.im);
                }
            }
        }
        let cost = ORDER as f64 * real.as_flattened().iter().sum::<f64>().ln() + determinant.ln();
        cost.is_finite().then_some(Fit { model_number: model.number, times, inverse, phasors, cost })
    }

    fn rank_models(&mut self) {
        let Some(leader) = self.models.first().and_then(|model| self.fit(model, 0)) else { return };
        for place in 0..self.models.len() {
            let model = self.models[place];
            let has_turn = (model.number + self.count / ORDER).is_multiple_of(CONTENDERS);
            let is_due = place < CONTENDERS || has_turn || self.count <= 2 * KEPT;
            let excess =
                is_due.then(|| self.fit(&model, 0)).flatten().map_or(model.excess, |fit| fit.cost - leader.cost);
            self.models[place] = Model { excess, score: SCORE_MEMORY * model.score + excess, ..model };
        }
        self.models.sort_by(|a, b| a.score.total_cmp(&b.score));
    }

    /// Predicts the newest sounding from those that were known one horizon before it.
    fn try_on_the_past(&mut self) {
        let (Some(model), now) = (self.models.first(), self.history[0].time) else { return };
        let early = |sounding: &Sounding| now - sounding.time > 0.7 * self.horizon;
        let back = self.history.iter().position(early).unwrap_or(KEPT).clamp(1, KEPT - ORDER);
        let Some(fit) = self.fit(model, back) else { return };
        let misses =
            [self.miss((back..).zip(fit.weights(model, now))), self.miss([(back, Complex64::ONE)].into_iter())];
        self.errors.iter_mut().zip(misses).for_each(|(error, miss)| *error = ERROR_MEMORY * *error + miss);
    }

    /// Writes the channel at a later time. Returns false if the newest sounding is as good.
    pub fn predict(&mut self, time: u64, predicted: &mut Response) -> bool {
        let Some(newest) = self.history.front() else { return false };
        self.horizon = time as f64 - newest.time;
        let model = self.models.first().filter(|_| self.errors[0] < 0.9 * self.errors[1]);
        let Some((model, fit)) = model.and_then(|model| Some((model, self.fit(model, 0)?))) else { return false };
        let weights = fit.weights(model, time as f64);
        predicted.clone_from(&newest.response);
        self.history[0].fit = Some(fit);
        predicted.values.fill(Default::default());
        for (sounding, weight) in self.history.iter().zip(weights.map(narrow)) {
            predicted.values.iter_mut().zip(&sounding.response.values).for_each(|(sum, value)| *sum += value * weight);
        }
        predicted.mean_gain().is_normal()
    }
}
