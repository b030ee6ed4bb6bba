//! Importance sampling of a line code whose index chooses the port, in Rayleigh fading.
//!
//! Let port n send the symbols u. Errors arise in two ways, and the channel is drawn from a mixture of both:
//!
//! - The column hₙ fades, so that a symbol is mistaken.
//! - Another port m has the gain ρ |hₙ| for which some symbols u′ make ρ u′ nearly equal to u. Coherent detection also
//!   needs the two columns to be parallel. Such a column is a *match*. Unless the ports' constellations are rotated
//!   well apart it needs no fade, and then causes most of the errors at a high SNR.
//!
//! Each way is chosen by a rough estimate of its Chernoff bound. The weights are exact, so that estimate affects only
//! the variance. The receive antennas are taken in the eigenvectors of Rr, in which they are independent.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::codewords::{index_of, label_count};
use super::line_code::LineCode;
use super::noise_tilt::NoiseTilt;
use super::random::{Discrete, Random, log_sum};
use super::sampler::{PLAIN_SHARE, Sampler, Trial, mixture_weight};
use crate::dsp::algebra::{add_multiple, dot, energy};
use crate::dsp::eigen::Eigen;
use crate::dsp::matrix::Matrix;

/// The share of a match's draws that leave the other port to its true law. That serves better where the ports are
/// strongly correlated, or the SNR is low.
const UNMATCHED_SHARE: f64 = 0.25;
/// A match's gain is drawn this many times as widely as its Chernoff bound falls, so that the tails are covered.
const GAIN_WIDENING: f64 = 1.5;
/// Antennas whose fading is more alike than this have no density that could be weighted with precision.
const LEAST_INDEPENDENT_POWER: f64 = 1e-4;

/// One way for a label to be mistaken.
struct Cause {
    log_probability: f64,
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

/// The true law of the channel.
pub struct ChannelLaw {
    /// The eigenvalues of Rr.
    row_powers: Vec<f64>,
    /// √Rt and Rt.
    port_root: Matrix,
    port_correlation: Matrix,
}

impl ChannelLaw {
    /// Takes √Rr and √Rt.
    pub fn new([receive, transmit]: &[Matrix; 2]) -> Self {
        Self {
            row_powers: Eigen::values_of(receive).iter().map(|root| root * root).collect(),
            port_root: transmit.clone(),
            port_correlation: transmit.times(transmit),
        }
    }

    /// Whether no receive antenna, and no port, nearly repeats the fading of others.
    pub fn has_density(&self) -> bool {
        let pairs = (0..self.port_root.rows()).flat_map(|port| (0..port).map(move |other| (port, other)));
        let port_powers = pairs.map(|(port, other)| self.covariance_given(port, other, other).re);
        port_powers.chain(self.row_powers.iter().copied()).all(|power| power >= LEAST_INDEPENDENT_POWER)
    }

    fn port_power(&self, port: usize) -> f64 {
        self.port_correlation[(port, port)].re
    }

    /// The mean of another port's column, as a multiple of the known port's.
    fn mean_given(&self, known: usize, other: usize) -> Complex64 {
        self.port_correlation[(known, other)] / self.port_power(known)
    }

    fn covariance_given(&self, known: usize, first: usize, second: usize) -> Complex64 {
        self.port_correlation[(first, second)] - self.port_correlation[(first, known)] * self.mean_given(known, second)
    }

    fn draw(&self, random: &mut Random) -> Matrix {
        let ports = self.port_root.rows();
        Matrix::from_fn(self.row_powers.len(), ports, |row, _| random.gaussian(self.row_powers[row]))
            .times(&self.port_root)
    }

    /// The density of another port's column, given that of a known port.
    fn log_density_given(&self, [known, other]: [usize; 2], own: &[Complex64], column: &[Complex64]) -> f64 {
        let mean = self.mean_given(known, other);
        let port_power = self.covariance_given(known, other, other).re;
        let of_row = |(row, row_power): (usize, &f64)| {
            let power = row_power * port_power;
            -(column[row] - mean * own[row]).norm_sqr() / power - (PI * power).ln()
        };
        self.row_powers.iter().enumerate().map(of_row).sum()
    }
}

fn column_of(channel: &Matrix, port: usize) -> Vec<Complex64> {
    (0..channel.rows()).map(|row| channel[(row, port)]).collect()
}

/// Gives a port of a Gaussian channel another column. Each other port moves by `regression` times as much, and so keeps
/// its true law given that column.
fn replace_column(channel: &mut Matrix, port: usize, column: &[Complex64], regression: impl Fn(usize) -> Complex64) {
    for (row, &value) in column.iter().enumerate() {
        let change = value - channel[(row, port)];
        for (other, entry) in channel.row_mut(row).iter_mut().enumerate() {
            *entry += change * regression(other);
        }
        channel[(row, port)] = value;
    }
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
    fn of(&self, label: usize) -> Vec<Cause> {
        let own = index_of(&self.code.shape, label);
        let sent = self.code.designs[own].of_symbols(&self.code.symbols_of(label));
        let mut causes = vec![self.fade(own)];
        for port in (0..self.code.designs.len()).filter(|&port| port != own) {
            let symbols = self.code.designs[port].project(&sent);
            causes.extend(self.radii.iter().map(|&radius| self.near_match([own, port], &symbols, radius)));
        }
        causes
    }

    /// The power of each entry of a port's column.
    fn powers(&self, port: usize) -> impl Iterator<Item = f64> {
        self.law.row_powers.iter().map(move |power| power * self.law.port_power(port))
    }

    fn fade(&self, own: usize) -> Cause {
        let exponent = self.code.least_squared_distance() / (4.0 * self.symbol_noise);
        let log_bound: f64 = self.powers(own).map(|power| -(exponent * power).ln_1p()).sum();
        // Each symbol has two neighbours or more.
        let log_rivals = (2.0 * self.code.shape.symbols as f64).ln();
        Cause { log_probability: log_rivals + log_bound, precision: 1.0, exponent, matched: None }
    }

    /// The match that gives the first symbol of another port this magnitude. `symbols` are those that were sent, as that
    /// port's design would express them.
    fn near_match(&self, [own, port]: [usize; 2], symbols: &[Complex64], radius: f64) -> Cause {
        let scale = radius / symbols[0].norm().max(f64::MIN_POSITIVE);
        let nearest = |symbol: &Complex64| {
            let distances = self.code.points.iter().map(|&point| ((point - symbol * scale).norm_sqr(), point));
            distances.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Complex64::ONE, |(_, point)| point)
        };
        let rival = Vec::from_iter(symbols.iter().map(nearest));
        let gain_ratio = dot(&rival, symbols).re / energy(&rival);
        let mismatch = (energy(symbols) - gain_ratio * gain_ratio * energy(&rival)).max(0.0);
        let matched = Match {
            port,
            gain_ratio,
            gain_deviation: (GAIN_WIDENING * (2.0 * self.symbol_noise / energy(&rival)).sqrt()).min(1.0),
            across_power: if self.code.combines { f64::INFINITY } else { 2.0 * self.symbol_noise / energy(symbols) },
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
        let log_probability = log_fade + (log_volume + log_density).min(0.0);
        Cause { log_probability, precision, exponent, matched: Some(matched) }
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
    /// The labels, each weighted by all its causes.
    labels: Discrete,
}

impl ColumnFadeSampler {
    pub fn new(code: LineCode, law: ChannelLaw, noise_variance: f64) -> Self {
        let mut radii = Vec::from_iter(code.points.iter().map(|point| point.norm()));
        radii.sort_by(f64::total_cmp);
        radii.dedup_by(|a, b| (*a - *b).abs() < 1e-9);
        let causes = Causes { symbol_noise: noise_variance / code.symbol_gain(), code, law, radii };
        let of_label = |label: usize| log_sum(causes.of(label).iter().map(|cause| cause.log_probability));
        let labels = Discrete::new((0..label_count(&causes.code.shape)).map(of_label));
        Self { causes, noise_variance, labels }
    }
}

impl Sampler for ColumnFadeSampler {
    fn trial(&self, random: &mut Random) -> Trial {
        let code = &self.causes.code;
        let count = label_count(&code.shape);
        let is_plain = random.chance(PLAIN_SHARE);
        let sent = if is_plain { random.below(count) } else { self.labels.draw(random) };
        let own = index_of(&code.shape, sent);
        let causes = self.causes.of(sent);
        let channel = if is_plain {
            self.causes.law.draw(random)
        } else {
            let chosen = Discrete::new(causes.iter().map(|cause| cause.log_probability)).draw(random);
            self.causes.draw_channel(&causes[chosen], own, random)
        };
        let log_tilt = |cause: &Cause| cause.log_probability + self.causes.log_tilt(cause, own, &channel);
        let log_tilts = Vec::from_iter(causes.iter().map(log_tilt));
        let channel_weight =
            mixture_weight(count as f64 * (log_sum(log_tilts.into_iter()) - self.labels.log_total).exp());

        let designs = code.received_designs(&channel);
        let trial = NoiseTilt { code, designs: &designs, noise_variance: self.noise_variance }.trial(sent, random);
        Trial { weight: channel_weight * trial.weight, ..trial }
    }
}
