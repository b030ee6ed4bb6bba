//! Runs any codebook, with an exhaustive maximum-likelihood search.
//!
//! ```text
//! |Y − G X|² = |Y|² + |G X|² − 2 Re⟨X, Gᴴ Y⟩
//! ```
//!
//! The first term is the same for all codewords, and the second depends only on the channel. So a hypothesis costs two
//! multiplications for each of its non-zero entries.

use num_complex::Complex64;

use super::config::choices::Detector;
use super::config::options::CUSTOM;
use super::custom::codebook::Codebook;
use super::custom::interface::CustomScheme;
use super::custom::precoder::CustomPrecoder;
use super::custom::table::{Table, TableEntry};
use super::detect::search::MinimumSearch;
use super::entry::Entry;
use super::interface::{CsiBatch, ObservationView, Operations, Scheme};
use super::mapping::index_code::IndexCode;
use super::mapping::labels::Labels;
use super::mapping::modulation::Modulation;
use super::mapping::shape::{PortUse, Shape};
use super::theory::curve::{Curve, TheoryChannel};
use super::theory::spectrum::distance_spectrum;
use super::theory::union::bound_curve;
use crate::dsp::algebra::dot;
use crate::dsp::batch::MatrixBatch;
use crate::dsp::eigen::Eigen;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, column, inner_product};
use crate::dsp::matrix::Matrix;
use crate::dsp::signal::{narrow, widen};
use crate::error::{Error, Result, require};
use crate::files::text::excerpt;
use crate::support::function::UserFunction;

pub const CODEBOOK: Entry = Entry {
    name: CUSTOM,
    summary: "A codebook of the user's own",
    antennas: "`tx` as in the codebook, any `rx`",
    has_constellation: false,
    detectors: &[Detector::Ml],
    options: &[],
    build: |config| {
        let missing = || Error::Config("a custom scheme needs its codebook: give `scheme_file`".to_owned());
        let codebook = config.codebook.clone().ok_or_else(missing)?;
        let precoded_ports = config.tx.filter(|_| config.precoder_function.is_some());
        let ports = codebook.scheme().map_or(precoded_ports.unwrap_or(codebook.table().streams), CustomScheme::ports);
        let needed = codebook.scheme().and_then(CustomScheme::receive_antennas);
        config.require_among("`tx`", config.tx, &[ports])?;
        needed.map_or(Ok(()), |rx| config.require_among("`rx`", config.rx, &[rx]))?;
        let (_, rx) = config.antennas_or(ports, needed.unwrap_or(2))?;
        config.modulation = Modulation::Qpsk;
        exhaustive_scheme(codebook, config.precoder_function.clone(), ports, PortUse::All, rx)
    },
};

/// A precoder's energy is limited to this many times the number of streams, so that no sample can clip.
const MOST_PRECODER_GAIN: f64 = 4.0;

/// A scheme that encodes by table look-up and detects by trying every codeword.
struct Exhaustive {
    shape: Shape,
    codebook: Codebook,
    has_own_detector: bool,
    /// It takes the place of any precoder that the codebook has.
    precoder_function: Option<UserFunction<dyn CustomPrecoder>>,
    failure: Option<Error>,
    /// The mean of x xᴴ over the slots of all codewords, and the limit on |P|². Only closed-loop schemes use them.
    covariance: Matrix,
    most_precoder_energy: f64,
    codewords: Matrices,
    /// The matched-filter outputs −2 Gᴴ Y, streams by slots.
    matched: Vec<Lanes>,
    /// For each label, |G X|² and the whole metric.
    energies: Vec<[f32; LANES]>,
    metrics: Vec<[f32; LANES]>,
}

/// Builds a scheme from a codebook. It calls the custom precoder and detector once each, to learn whether they exist.
pub fn exhaustive_scheme(
    codebook: Codebook,
    precoder_function: Option<UserFunction<dyn CustomPrecoder>>,
    ports: usize,
    port_use: PortUse,
    receive_antennas: usize,
) -> Result<Box<dyn Scheme>> {
    let (table, scheme) = (codebook.table(), codebook.scheme());
    let (streams, slots, name) = (table.streams, table.slots, excerpt(codebook.name()));
    let trial = |columns| {
        Matrix::from_fn(receive_antennas, columns, |row, column| {
            Complex64::cis(((row + 1) * (column + 2)).pow(2) as f64)
        })
    };
    let precoder = scheme.and_then(|scheme| scheme.precode(&trial(ports), 0.1));
    let size = precoder.as_ref().map_or((streams, streams), |precoder| (precoder.rows(), precoder.columns()));
    require!(
        size == (ports, streams) || precoder_function.is_some(),
        "{name} has {ports} ports and codewords of {streams} rows, so it needs a precoder of {ports} by {streams}"
    );
    let metrics = scheme.and_then(|scheme| scheme.detect(&trial(slots), &trial(streams)));
    require!(
        metrics.as_ref().is_none_or(|metrics| metrics.len() == table.len()),
        "the detector of {name} must give {} metrics",
        table.len()
    );

    let closed_loop = precoder.is_some() || precoder_function.is_some();
    let covariance = if closed_loop { covariance(table) } else { Matrix::identity(1, 1) };
    let weakest = Eigen::values_of(&covariance).last().map_or(0.0, |value| value.max(0.0));
    let most_precoder_energy = weakest.recip().min(MOST_PRECODER_GAIN * streams as f64);
    let power = |column: &[TableEntry]| {
        let powers = column.iter().map(|entry| f64::from(entry.value.norm_sqr()));
        if closed_loop { most_precoder_energy * powers.sum::<f64>() } else { powers.fold(0.0, f64::max) }
    };
    let shape = Shape {
        streams,
        slots,
        index: IndexCode::whole(table.len()),
        symbols: 0,
        closed_loop,
        precoder_energy: streams as f64,
        port_use,
        peak_amplitude: table.columns().map(power).fold(0.0, f64::max).sqrt(),
        ..Shape::new(ports, receive_antennas, Modulation::Bpsk)
    };
    Ok(Box::new(Exhaustive {
        shape,
        has_own_detector: metrics.is_some(),
        precoder_function,
        failure: None,
        covariance,
        most_precoder_energy,
        codewords: Matrices::zeros(0, streams, slots),
        matched: vec![Lanes::default(); streams * slots],
        energies: Vec::new(),
        metrics: Vec::new(),
        codebook,
    }))
}

fn covariance(table: &Table) -> Matrix {
    let mut sum = Matrix::zeros(table.streams, table.streams);
    for (a, b) in table.columns().flat_map(|column| column.iter().flat_map(move |a| column.iter().map(move |b| (a, b))))
    {
        sum[(a.stream.into(), b.stream.into())] += widen(a.value * b.value.conj());
    }
    sum.scaled(((table.len() * table.slots) as f64).recip())
}

impl Exhaustive {
    /// Scales a precoder so that a slot has a mean energy of 1. One that is not finite is replaced by zeros.
    fn normalize(&self, precoder: &mut [Complex64]) {
        let streams = self.shape.streams;
        let mut energy = 0.0;
        for weights in precoder.chunks_exact(streams) {
            for (weight, covariances) in weights.iter().zip(self.covariance.entries().chunks_exact(streams)) {
                energy += (weight * dot(weights, covariances)).re;
            }
        }
        let scale = energy.max(dot(precoder, precoder).re / self.most_precoder_energy).sqrt().recip();
        precoder.iter_mut().for_each(|weight| *weight *= scale);
        if !precoder.iter().all(|weight| weight.is_finite()) {
            precoder.fill(Complex64::ZERO);
        }
    }

    /// Returns the scaled precoder of a `CustomScheme`. An invalid one is replaced by zeros.
    fn scaled_precoder(&self, channel: &[Complex64], noise_variance: f64) -> Vec<Complex64> {
        let Shape { ports, streams, .. } = self.shape;
        let csi = Matrix::from_entries(ports, channel);
        let given = self.codebook.scheme().and_then(|scheme| scheme.precode(&csi, noise_variance));
        let given = given.filter(|p| (p.rows(), p.columns()) == (ports, streams));
        let mut precoder = given.unwrap_or_else(|| Matrix::zeros(ports, streams)).entries().to_vec();
        self.normalize(&mut precoder);
        precoder
    }

    /// Calls the user's function once, on all the distinct channels of a batch.
    fn precode_by(&self, function: &dyn CustomPrecoder, csi: &CsiBatch, precoder: &mut Matrices) -> Result<()> {
        let Shape { ports, streams, receive_antennas, .. } = self.shape;
        let mut channels = MatrixBatch::empty(receive_antennas, ports);
        precoder.set_lane_by_lane(csi.channel, &mut |_, channel, _| channels.push(channel.iter().copied().map(narrow)));
        let shape = [channels.shape()[0], ports, streams];
        let given = function.precode(channels, csi.noise_variance)?.checked(shape, "batch, port, stream")?;
        let mut matrices = given.matrices();
        precoder.set_lane_by_lane(csi.channel, &mut |_, _, weights| {
            let matrix = matrices.next().unwrap_or_default();
            weights.iter_mut().zip(matrix).for_each(|(weight, &given)| *weight = widen(given));
            self.normalize(weights);
        });
        Ok(())
    }

    fn detect_with_own_metrics(
        &mut self,
        ObservationView { received, gains, .. }: &ObservationView,
        search: &mut MinimumSearch,
    ) {
        let (Some(scheme), scale) = (self.codebook.scheme(), self.codebook.table().scale) else { return };
        for (channel, (_, items)) in gains.spread_over(received.items()).enumerate() {
            for item in items {
                for lane in 0..LANES {
                    let g = gains.lane(channel, lane);
                    let g = Matrix::from_fn(g.rows(), g.columns(), |row, stream| g[(row, stream)] * scale);
                    let own = scheme.detect(&received.lane(item, lane), &g).unwrap_or_default();
                    let finite = |metric: f64| {
                        if metric.is_nan() { LARGEST_METRIC } else { metric.clamp(-LARGEST_METRIC, LARGEST_METRIC) }
                    };
                    self.metrics
                        .iter_mut()
                        .zip(own)
                        .for_each(|(metrics, metric)| metrics[lane] = finite(metric) as f32);
                }
                vectorized!(simd => search.offer_every_index(simd, item, &mut self.metrics));
            }
        }
    }
}

/// The limit on the magnitude of a custom detector's metrics, which keeps sums of LLRs finite.
const LARGEST_METRIC: f64 = 1e15;

/// |G X|²
#[inline(always)]
fn image_energy<S: Simd>(simd: S, g: &[Lanes], streams: usize, codeword: &[TableEntry]) -> Real<S> {
    let mut energy = Real::splat(simd, 0.0);
    for column in codeword.chunk_by(|a, b| a.slot == b.slot) {
        for row in g.chunks_exact(streams) {
            let mut image = Cx::zero(simd);
            for entry in column {
                image = row[usize::from(entry.stream)].load(simd).mul_add(Cx::splat(simd, entry.value), image);
            }
            energy += image.norm_sqr();
        }
    }
    energy
}

impl Scheme for Exhaustive {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        if let Some(function) = &self.precoder_function {
            if let Err(error) = function.call("precoder", |function| self.precode_by(function, csi, precoder)) {
                precoder.entries_mut().fill(Lanes::default());
                self.failure.get_or_insert(error);
            }
        } else if self.shape.closed_loop {
            precoder.set_lane_by_lane(csi.channel, &mut |_, channel, weights| {
                weights.copy_from_slice(&self.scaled_precoder(channel, csi.noise_variance.into()));
            });
        }
    }

    fn take_failure(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        let Shape { closed_loop, slots, .. } = self.shape;
        self.codewords.resize(if closed_loop { labels.items() } else { 0 });
        let codewords = if closed_loop { &mut self.codewords } else { &mut *ports };
        for (item, labels) in labels.index.iter().enumerate() {
            let x = codewords.item_mut(item);
            x.fill(Lanes::default());
            for (lane, &label) in labels.iter().enumerate() {
                for entry in self.codebook.table().codeword(label as usize) {
                    x[usize::from(entry.stream) * slots + usize::from(entry.slot)].set_lane(lane, entry.value);
                }
            }
        }
        if closed_loop {
            ports.set_product(precoder, &self.codewords);
        }
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        let (ObservationView { received, gains, .. }, Shape { streams, slots, index, .. }) = (observation, self.shape);
        self.metrics.resize(index.patterns, [0.0; LANES]);
        if self.has_own_detector {
            return self.detect_with_own_metrics(observation, search);
        }
        self.energies.resize(index.patterns, [0.0; LANES]);
        let table = self.codebook.table();
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            for (label, energy) in self.energies.iter_mut().enumerate() {
                store(image_energy(simd, g, streams, table.codeword(label)), energy);
            }
            for item in items {
                for (at, matched) in self.matched.iter_mut().enumerate() {
                    let y = column(received.item(item), slots, at % slots);
                    matched.store(inner_product(simd, column(g, streams, at / slots), y) * -2.0);
                }
                for (label, (metric, energy)) in self.metrics.iter_mut().zip(&self.energies).enumerate() {
                    // Two independent accumulators let the multiply-adds run in parallel.
                    let (mut real, mut imaginary) = (load(simd, energy), Real::splat(simd, 0.0));
                    for entry in table.codeword(label) {
                        let z = self.matched[usize::from(entry.stream) * slots + usize::from(entry.slot)].load(simd);
                        (real, imaginary) = (z.re.mul_add(entry.value.re, real), z.im.mul_add(entry.value.im, imaginary));
                    }
                    store(real + imaginary, metric);
                }
                search.offer_every_index(simd, item, &mut self.metrics);
            }
        });
    }

    fn operations(&self) -> Operations {
        let Shape { streams, slots, receive_antennas, .. } = self.shape;
        let of_column = |column: &[TableEntry]| receive_antennas * (4 * column.len() + 2) + 2 * column.len();
        let of_codewords: usize = self.codebook.table().columns().map(of_column).sum();
        let total = 4 * receive_antennas * streams * slots + of_codewords;
        if self.has_own_detector { Operations::Unknown } else { Operations::Fixed(total) }
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        let Shape { ports, streams, closed_loop, .. } = self.shape;
        let before = match setting {
            _ if self.has_own_detector || self.precoder_function.is_some() => return None,
            TheoryChannel::Fixed(channel) => {
                let h = Matrix::from_entries(ports, channel);
                if closed_loop {
                    h.times(&Matrix::from_entries(streams, &self.scaled_precoder(channel, 0.0)))
                } else {
                    h
                }
            }
            TheoryChannel::Rayleigh { .. } if closed_loop => return None,
            TheoryChannel::Rayleigh { roots: Some([_, transmit]), .. } => transmit.clone(),
            TheoryChannel::Rayleigh { roots: None, .. } => Matrix::identity(ports, ports),
        };
        let table = self.codebook.table();
        let images = Vec::from_iter((0..table.len()).map(|label| before.times(&table.matrix(label))));
        Some(bound_curve(self.shape, distance_spectrum(&images, setting)))
    }
}
