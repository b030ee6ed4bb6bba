//! Importance sampling of a line code's noise on a given channel.
//!
//! A trial chooses a rival j in proportion to its Chernoff bound Mⱼ = exp(−|Δⱼ|² / 4σ²), where Δⱼ is the difference of
//! the two codewords at the receiver, and gives the noise the mean Δⱼ / 2. Over all the rivals,
//!
//! ```text
//! q / p = Σⱼ exp((|W|² − |W − Δⱼ|²) / 2σ²) / Σⱼ Mⱼ
//! ```
//!
//! The symbols separate, so both sums are products of sums over one constellation.

use num_complex::Complex64;

use super::codewords::{index_of, label_count, label_of, point_of};
use super::line_code::{Design, LineCode, squared_distance};
use super::random::{Discrete, Random, log_sum};
use super::sampler::{PLAIN_SHARE, Sampler, Trial, mixture_weight};
use crate::dsp::algebra::add_multiple;
use crate::dsp::matrix::Matrix;

/// The squared distance from a matrix to a codeword of one index is `outside` plus a term for each symbol's point.
struct Distances {
    outside: f64,
    of_points: Vec<Vec<f64>>,
}

/// A set of rivals. Whenever the detector errs, a rival in one of these sets is nearer than the sent codeword.
#[derive(Clone, Copy)]
enum Rivals {
    /// Every codeword of another index.
    OfIndex(usize),
    /// The codewords that differ from the sent one in this symbol alone.
    OfSymbol(usize),
}

/// A line code on one channel.
pub struct NoiseTilt<'a> {
    pub code: &'a LineCode,
    /// Each index's design at the detector.
    pub designs: &'a [Design],
    pub noise_variance: f64,
}

impl NoiseTilt<'_> {
    fn image(&self, label: usize) -> Matrix {
        self.designs[index_of(&self.code.shape, label)].of_symbols(&self.code.symbols_of(label))
    }

    fn distances(&self, matrix: &Matrix) -> Vec<Distances> {
        let of_index = |design: &Design| {
            let symbols = design.project(matrix);
            let energy = design.energy();
            let of_symbol = |symbol: &Complex64| {
                self.code.points.iter().map(|point| energy * (point - symbol).norm_sqr()).collect()
            };
            Distances {
                outside: squared_distance(matrix, &design.of_symbols(&symbols)),
                of_points: symbols.iter().map(of_symbol).collect(),
            }
        };
        self.designs.iter().map(of_index).collect()
    }

    fn rivals_of(&self, sent: usize) -> impl Iterator<Item = Rivals> + Clone {
        let own = index_of(&self.code.shape, sent);
        let others = (0..self.designs.len()).filter(move |&index| index != own).map(Rivals::OfIndex);
        others.chain((0..self.code.shape.symbols).map(Rivals::OfSymbol))
    }

    fn index_in(&self, rivals: Rivals, sent: usize) -> usize {
        match rivals {
            Rivals::OfIndex(index) => index,
            Rivals::OfSymbol(_) => index_of(&self.code.shape, sent),
        }
    }

    /// −distance / `scale` for each point of one symbol, or −∞ for a point that these rivals do not have there.
    fn exponents(
        &self,
        distances: &Distances,
        rivals: Rivals,
        sent: usize,
        symbol: usize,
        scale: f64,
    ) -> impl Iterator<Item = f64> + Clone {
        let own = point_of(&self.code.shape, sent, symbol);
        distances.of_points[symbol].iter().enumerate().map(move |(point, distance)| match rivals {
            Rivals::OfSymbol(changed) if (symbol == changed) == (point == own) => f64::NEG_INFINITY,
            _ => -distance / scale,
        })
    }

    /// ln Σ exp(−distance / `scale`) over each set of rivals.
    fn log_sums(&self, distances: &[Distances], sent: usize, scale: f64) -> Vec<f64> {
        let of_set = |rivals: Rivals| {
            let distances = &distances[self.index_in(rivals, sent)];
            let of_symbol = |symbol: usize| log_sum(self.exponents(distances, rivals, sent, symbol, scale));
            (0..self.code.shape.symbols).map(of_symbol).sum::<f64>() - distances.outside / scale
        };
        self.rivals_of(sent).map(of_set).collect()
    }

    fn nearest(&self, distances: &[Distances]) -> usize {
        let of_index = |(index, distances): (usize, &Distances)| {
            let nearest_point = |of_points: &Vec<f64>| {
                (0..of_points.len()).min_by(|&a, &b| of_points[a].total_cmp(&of_points[b])).unwrap_or(0)
            };
            let points = distances.of_points.iter().map(nearest_point);
            let inside: f64 = distances.of_points.iter().zip(points.clone()).map(|(all, point)| all[point]).sum();
            (distances.outside + inside, label_of(&self.code.shape, index, points))
        };
        distances.iter().enumerate().map(of_index).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, label)| label)
    }

    /// ln Σⱼ Mⱼ
    fn log_union_bound(&self, sent: usize) -> f64 {
        log_sum(self.log_sums(&self.distances(&self.image(sent)), sent, 4.0 * self.noise_variance).into_iter())
    }

    /// Sends a label through tilted noise. The weight is that of the noise alone.
    pub fn trial(&self, sent: usize, random: &mut Random) -> Trial {
        let image = self.image(sent);
        let without_noise = self.distances(&image);
        let bound_scale = 4.0 * self.noise_variance;
        let sets = Discrete::new(self.log_sums(&without_noise, sent, bound_scale));
        let is_plain = random.chance(PLAIN_SHARE);
        // A plain draw takes the sent codeword as its rival, which gives the noise no mean.
        let rival = self.rivals_of(sent).nth(sets.draw(random)).filter(|_| !is_plain).map_or(sent, |rivals| {
            let index = self.index_in(rivals, sent);
            let points = |symbol: usize| self.exponents(&without_noise[index], rivals, sent, symbol, bound_scale);
            let points = (0..self.code.shape.symbols).map(|symbol| Discrete::new(points(symbol)).draw(random));
            label_of(&self.code.shape, index, points)
        });
        let mut received = random.gaussian_matrix(image.rows(), image.columns(), self.noise_variance);
        add_multiple(received.entries_mut(), 0.5.into(), image.entries());
        add_multiple(received.entries_mut(), 0.5.into(), self.image(rival).entries());

        let distances = self.distances(&received);
        let ratio_scale = 2.0 * self.noise_variance;
        let log_rivals = log_sum(self.log_sums(&distances, sent, ratio_scale).into_iter());
        let log_tilt = squared_distance(&received, &image) / ratio_scale + log_rivals - sets.log_total;
        Trial { bit_errors: (sent ^ self.nearest(&distances)).count_ones(), weight: mixture_weight(log_tilt.exp()) }
    }
}

/// Samples a line code on a fixed channel.
pub struct FixedLineCodeSampler {
    code: LineCode,
    designs: Vec<Design>,
    noise_variance: f64,
    /// With an index, a few labels may hold all the errors, so each is weighted by its union bound. Without one, every
    /// label has a rival at the least distance.
    labels: Option<Discrete>,
}

impl FixedLineCodeSampler {
    pub fn new(code: LineCode, channel: &Matrix, noise_variance: f64) -> Self {
        let designs = code.received_designs(channel);
        let tilt = NoiseTilt { code: &code, designs: &designs, noise_variance };
        let bounds = (0..label_count(&code.shape)).map(|label| tilt.log_union_bound(label));
        let labels = (designs.len() > 1).then(|| Discrete::new(bounds));
        Self { code, designs, noise_variance, labels }
    }
}

impl Sampler for FixedLineCodeSampler {
    fn trial(&self, random: &mut Random) -> Trial {
        let tilt = NoiseTilt { code: &self.code, designs: &self.designs, noise_variance: self.noise_variance };
        let count = label_count(&self.code.shape);
        let Some(labels) = &self.labels else { return tilt.trial(random.below(count), random) };
        let sent = if random.chance(PLAIN_SHARE) { random.below(count) } else { labels.draw(random) };
        let label_weight = mixture_weight(count as f64 * (tilt.log_union_bound(sent) - labels.log_total).exp());
        let trial = tilt.trial(sent, random);
        Trial { weight: label_weight * trial.weight, ..trial }
    }
}
