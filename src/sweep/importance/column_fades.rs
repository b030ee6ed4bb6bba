//! Importance sampling of a line code whose index chooses the port, in Rayleigh fading.
//!
//! Let port n send the symbols u. Errors arise in two ways, and the channel is drawn from a mixture of both:
//!
//! - The column hₙ fades, so that a symbol is mistaken.
//! - Another port m has the gain ρ |hₙ| for which some symbols u′ make ρ u′ nearly equal to u. Coherent detection also
//!   needs the two columns to be parallel. Such a column is a *match*. Unless the ports' constellations are rotated
//!   well apart it needs no fade, and then causes most of the errors at a high SNR.
//!
//! The two ways are drawn equally often. Among the matches, each is chosen by a rough estimate of its Chernoff bound.
//! The weights are exact, so that estimate affects only the variance.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::channel_law::{ChannelLaw, column_of, replace_column};
use super::codewords::{index_of, label_count};
use super::line_code::{LineCode, squared_distance};
use super::noise_tilt::NoiseTilt;
use super::random::{Discrete, Random, log_sum};
use super::sampler::{PLAIN_SHARE, Sampler, Trial, mixture_weight};
use crate::dsp::algebra::{add_multiple, dot, energy};
use crate::dsp::matrix::Matrix;

/// The share of a match's draws that leave the other port to its true law. That serves better where the ports are
/// strongly correlated, or the SNR is low.
const UNMATCHED_SHARE: f64 = 0.25;
/// A match's gain is drawn this many times as widely as its Chernoff bound falls, so that the tails are covered.
const GAIN_WIDENING: f64 = 1.5;

/// One way for a label to be mistaken.
struct Cause {
    /// The logarithm of the weight by which it is chosen.
    log_weight: f64,
    /// In hₙ, an entry of power λ gets the power λ / (`precision` + `exponent` λ).
    precision: f64,
    exponent: f64,
    matched: Option<Match>,
}

/// The law of another port's column, given hₙ.
struct Match {
    port: usize,
    /// Its norm is the magnitude of a normal number, with the mean ρ |hₙ| and this deviation.
    gain_ratio: f64,
    gain_deviation: f64,
    /// Its direction is that of a Gaussian vector with the power 1 along hₙ, and across it this over |hₙ|², at most 1.
    across_power: f64,
}

impl Match {
    fn across(&self, own_energy: f64) -> f64 {
        (self.across_power / own_energy).min(1.0)
    }

    fn draw(&self, own: &[Complex64], random: &mut Random) -> Vec<Complex64> {
        let own_energy = energy(own);
        let across = self.across(own_energy).sqrt();
        let mut direction = Vec::from_iter(own.iter().map(|_| random.gaussian(1.0)));
        let along = dot(own, &direction) / own_energy;
        add_multiple(&mut direction, along * (across.recip() - 1.0), own);
        let gain = self.gain_ratio * own_energy.sqrt() + self.gain_deviation * random.gaussian(2.0).re;
        let scale = gain / energy(&direction).sqrt();
        direction.into_iter().map(|entry| entry * scale).collect()
    }

    fn log_density(&self, own: &[Complex64], column: &[Complex64]) -> f64 {
        let rows = own.len() as f64;
        let own_energy = energy(own);
        let gain = energy(column).sqrt();
        let exponent = |gain: f64| -((gain - self.gain_ratio * own_energy.sqrt()) / self.gain_deviation).powi(2) / 2.0;
        let of_gain = log_sum([gain, -gain].into_iter().map(exponent)) - (self.gain_deviation * TAU.sqrt()).ln();
        let across = self.across(own_energy);
        let alignment = (dot(own, column).norm_sqr() / (own_energy * gain * gain)).min(1.0);
        let of_direction = (1.0 - rows) * across.ln() - rows * (alignment + (1.0 - alignment) / across).ln();
        of_gain + of_direction - log_sphere_area(own.len(), gain)
    }
}

/// The logarithm of the area of a sphere in so many complex dimensions.
fn log_sphere_area(dimensions: usize, radius: f64) -> f64 {
    let dimensions = dimensions as f64;
    2f64.ln() + dimensions * PI.ln() + (2.0 * dimensions - 1.0) * radius.ln() - libm::lgamma(dimensions)
}

/// Lists the ways in which each label can be mistaken.
struct Causes {
    code: LineCode,
    law: ChannelLaw,
    /// The noise variance on a symbol that comes through a column of unit norm.
    symbol_noise: f64,
    /// The distinct magnitudes of the constellation's points.
    radii: Vec<f64>,
}

impl Causes {
    fn matches(&self, label: usize) -> Vec<Cause> {
        let own = index_of(&self.code.shape, label);
        let sent = self.code.designs[own].of_symbols(&self.code.symbols_of(label));
        let mut matches = Vec::new();
        for port in (0..self.code.designs.len()).filter(|&port| port != own) {
            matches.extend(self.radii.iter().map(|&radius| self.near_match([own, port], &sent, radius)));
        }
        matches
    }

    /// The power of each entry of a port's column.
    fn powers(&self, port: usize) -> impl Iterator<Item = f64> {
        self.law.row_powers.iter().map(move |power| power * self.law.port_power(port))
    }

    fn fade(&self) -> Cause {
        let exponent = self.code.least_squared_distance() / (4.0 * self.symbol_noise);
        Cause { log_weight: 0.0, precision: 1.0, exponent, matched: None }
    }

    /// The match for the design that was sent in which the first symbol of another port has this magnitude.
    fn near_match(&self, [own, port]: [usize; 2], sent: &Matrix, radius: f64) -> Cause {
        let design = &self.code.designs[port];
        let symbols = design.project(sent);
        let scale = radius / symbols[0].norm().max(f64::EPSILON);
        let nearest = |symbol: &Complex64| {
            let distances = self.code.points.iter().map(|&point| ((point - symbol * scale).norm_sqr(), point));
            distances.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Complex64::ONE, |(_, point)| point)
        };
        let rival = Vec::from_iter(symbols.iter().map(nearest));
        let gain_ratio = dot(&rival, &symbols).re / energy(&rival);
        let mismatch = squared_distance(sent, &design.of_symbols(&rival).scaled(gain_ratio)) / design.energy();
        let sent_energy = sent.energy() / design.energy();
        let matched = Match {
            port,
            gain_ratio,
            gain_deviation: (GAIN_WIDENING * (2.0 * self.symbol_noise / energy(&rival)).sqrt()).min(1.0),
            across_power: if self.code.combines { f64::INFINITY } else { 2.0 * self.symbol_noise / sent_energy },
        };

        // Both the mismatch and the true law of the match favour a weak hₙ.
        let independent_power = self.law.covariance_given(own, port, port).re;
        let precision = 1.0 + (gain_ratio - self.law.mean_given(own, port).norm()).powi(2) / independent_power;
        let exponent = mismatch / (4.0 * self.symbol_noise);
        let log_fade: f64 = self.powers(own).map(|power| -(precision + exponent * power).ln()).sum();
        // The volume of the matches grows with hₙ, which about doubles the energy at which they occur.
        let [precision, exponent] = [precision / 2.0, exponent / 2.0];
        let own_energy: f64 = self.powers(own).map(|power| power / (precision + exponent * power)).sum();

        let rows = self.law.row_powers.len();
        let gain = (gain_ratio * own_energy.sqrt()).max(matched.gain_deviation);
        let log_volume = log_sphere_area(rows, gain)
            + (matched.gain_deviation * TAU.sqrt()).ln()
            + (rows - 1) as f64 * matched.across(own_energy).ln();
        let log_density: f64 = self.law.row_powers.iter().map(|power| -(PI * power * independent_power).ln()).sum();
        let log_weight = log_fade + (log_volume + log_density).min(0.0);
        Cause { log_weight, precision, exponent, matched: Some(matched) }
    }

    fn draw_channel(&self, cause: &Cause, own: usize, random: &mut Random) -> Matrix {
        let law = &self.law;
        let mut channel = law.draw(random);
        let powers = self.powers(own).map(|power| power / (cause.precision + cause.exponent * power));
        let column = Vec::from_iter(powers.map(|power| random.gaussian(power)));
        replace_column(&mut channel, own, &column, |other| law.mean_given(own, other));
        if let Some(matched) = cause.matched.as_ref().filter(|_| !random.chance(UNMATCHED_SHARE)) {
            let covariance = |other: usize| law.covariance_given(own, matched.port, other);
            let regression = |other: usize| covariance(other) / covariance(matched.port);
            replace_column(&mut channel, matched.port, &matched.draw(&column, random), regression);
        }
        channel
    }

    /// The logarithm of a channel's density under a cause, over its true density.
    fn log_tilt(&self, cause: &Cause, own: usize, channel: &Matrix) -> f64 {
        let column = column_of(channel, own);
        let of_entry = |(power, entry): (f64, &Complex64)| {
            let narrowing = cause.precision + cause.exponent * power;
            narrowing.ln() - (narrowing - 1.0) * entry.norm_sqr() / power
        };
        let of_own: f64 = self.powers(own).zip(&column).map(of_entry).sum();
        let Some(matched) = &cause.matched else { return of_own };
        let other = column_of(channel, matched.port);
        let of_match =
            matched.log_density(&column, &other) - self.law.log_density_given([own, matched.port], &column, &other);
        of_own + log_sum([UNMATCHED_SHARE.ln(), (1.0 - UNMATCHED_SHARE).ln() + of_match].into_iter())
    }
}

pub struct ColumnFadeSampler {
    causes: Causes,
    noise_variance: f64,
    /// The labels, each weighted by all its matches.
    labels: Discrete,
}

impl ColumnFadeSampler {
    pub fn new(code: LineCode, law: ChannelLaw, noise_variance: f64) -> Self {
        let mut radii = Vec::from_iter(code.points.iter().map(|point| point.norm()));
        radii.sort_by(f64::total_cmp);
        radii.dedup_by(|a, b| (*a - *b).abs() < 1e-9);
        let causes = Causes { symbol_noise: noise_variance / code.symbol_gain(), code, law, radii };
        let of_label = |label: usize| log_sum(causes.matches(label).iter().map(|cause| cause.log_weight));
        let labels = Discrete::new((0..label_count(&causes.code.shape)).map(of_label));
        Self { causes, noise_variance, labels }
    }
}

impl Sampler for ColumnFadeSampler {
    fn trial(&self, random: &mut Random) -> Trial {
        let code = &self.causes.code;
        let count = label_count(&code.shape);
        let is_plain = random.chance(PLAIN_SHARE);
        let is_match = !is_plain && random.chance(0.5);
        let sent = if is_match { self.labels.draw(random) } else { random.below(count) };
        let own = index_of(&code.shape, sent);
        let fade = self.causes.fade();
        let matches = self.causes.matches(sent);
        let channel = if is_plain {
            self.causes.law.draw(random)
        } else if is_match {
            let chosen = Discrete::new(matches.iter().map(|cause| cause.log_weight)).draw(random);
            self.causes.draw_channel(&matches[chosen], own, random)
        } else {
            self.causes.draw_channel(&fade, own, random)
        };
        let tilt = |cause: &Cause, log_share: f64| (log_share + self.causes.log_tilt(cause, own, &channel)).exp();
        let of_matches: f64 = matches.iter().map(|cause| tilt(cause, cause.log_weight - self.labels.log_total)).sum();
        let channel_weight = mixture_weight((tilt(&fade, 0.0) + count as f64 * of_matches) / 2.0);

        let designs = code.received_designs(&self.causes.law.at_antennas(&channel));
        let trial = NoiseTilt { code, designs: &designs, noise_variance: self.noise_variance }.trial(sent, random);
        Trial { weight: channel_weight * trial.weight, ..trial }
    }
}
