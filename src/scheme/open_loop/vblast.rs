//! V-BLAST: spatial multiplexing with no precoder, one symbol from each antenna.
//!
//! ```text
//! y = H x / √Nt + n
//! ```

use num_complex::Complex64;

use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::error::{Result, require_range};
use crate::scheme::config::choices::{Detector, LINEAR_CODE_DETECTORS};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::detect::streams::StreamDetector;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::pairwise::pairwise_curve;
use crate::scheme::theory::classes::Classes;
use crate::scheme::theory::curve::{Curve, Gain, Theory, TheoryChannel};
use crate::scheme::theory::exact::exact_curve;
use crate::scheme::theory::union::bound_curve;

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(_: &Link, _: &M, _index: usize, x: &[Complex64]) -> M {
        M::from_column_slice(x.len(), 1, x).unscale((x.len() as f64).sqrt())
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        let a = (&link.h * p).unscale((p.ncols() as f64).sqrt());
        match link.config.detector {
            Some(Detector::Zf) => linear(link, &a, y, 0.0),
            Some(Detector::Mmse) => linear(link, &a, y, link.detector_noise_variance),
            Some(Detector::KBest) => k_best(link, &a, y),
            _ => link.search(|_, x| (y - &a * M::from_column_slice(x.len(), 1, x)).norm_squared()),
        }
    }

    /// W = (Aᴴ A + α I)⁻¹ Aᴴ. Each output is divided by its own gain, which removes the bias.
    fn linear(link: &Link, a: &M, y: &M, loading: f64) -> Decision {
        let w = loaded_gram(a, loading).try_inverse().expect("the channel has full rank") * a.adjoint();
        (0, (0..a.ncols()).map(|stream| link.slice((&w * y)[(stream, 0)] / (&w * a)[(stream, stream)])).collect())
    }

    fn loaded_gram(a: &M, loading: f64) -> M {
        a.adjoint() * a + M::identity(a.ncols(), a.ncols()).scale(loading)
    }

    /// Keeps the K likeliest paths after each stream, with the undecided streams taken as Gaussian noise.
    fn k_best(link: &Link, a: &M, y: &M) -> Decision {
        let noise = link.detector_noise_variance;
        let whitening = |streams: &[usize]| {
            let interference = a.select_columns(streams);
            loaded_gram(&interference.adjoint(), noise).try_inverse().expect("the noise has full rank")
        };
        // From the stream that is decided last, each is the weakest against those that are decided after it.
        let mut order: Vec<usize> = Vec::new();
        while order.len() < a.ncols() {
            let w = whitening(&order);
            let left = (0..a.ncols()).filter(|stream| !order.contains(stream));
            order.push(least(left, |&stream| a.column(stream).dotc(&(&w * a.column(stream))).re));
        }
        let mut paths = vec![M::zeros(a.ncols(), 1)];
        while let Some(stream) = order.pop() {
            let w = whitening(&order);
            let metric = |x: &M| (y - a * x).dotc(&(&w * (y - a * x))).re;
            let unit = &M::from_fn(a.ncols(), 1, |row, _| f64::from(row == stream).into());
            let points = link.config.modulation.points();
            paths = paths.iter().flat_map(|path| points.iter().map(move |&x| path + unit * x)).collect();
            paths.sort_by(|first, second| metric(first).total_cmp(&metric(second)));
            paths.truncate(link.config.survivors.unwrap_or(1));
        }
        (0, paths[0].iter().map(|&x| link.slice(x)).collect())
    }
}

pub const VBLAST: Entry = Entry {
    name: "vblast",
    summary: "Spatial multiplexing with no precoder: a symbol from each antenna",
    antennas: "`tx` up to 16, any `rx`",
    has_constellation: true,
    detectors: LINEAR_CODE_DETECTORS,
    options: &["survivors"],
    build: VBlast::build,
};

const MAX_STREAMS: usize = 16;
/// Squared distances that agree to this step are merged in the bound.
const DISTANCE_STEP: f64 = 1e-6;

struct VBlast {
    shape: Shape,
    constellation: Constellation,
    detector: Detector,
    streams: StreamDetector,
}

impl VBlast {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        let (tx, rx) = config.antennas_or(config.rx.unwrap_or(2), config.tx.unwrap_or(2).clamp(1, MAX_STREAMS))?;
        require_range("`tx` of vblast", tx, 1, MAX_STREAMS)?;
        let streams = StreamDetector::new(config, tx, rx)?;
        Ok(Box::new(Self {
            shape: Shape {
                symbols: tx,
                search_work: streams.work(),
                peak_amplitude: config.modulation.peak_amplitude() / (tx as f64).sqrt(),
                ..Shape::new(tx, rx, config.modulation)
            },
            constellation: Constellation::new(config.modulation),
            detector: config.detector.unwrap_or(Detector::Ml),
            streams,
        }))
    }

    /// The union bound in uncorrelated fading, where a pair's error probability depends only on its distance.
    fn faded_bound(&self, antennas: usize) -> Curve {
        let points = self.shape.modulation.points();
        let mut of_symbol = Classes::default();
        for (sent, x) in points.iter().enumerate() {
            for (label, other) in points.iter().enumerate() {
                let share = (points.len() as f64).recip();
                let distance = ((x - other).norm_sqr() / DISTANCE_STEP).round() as i64;
                of_symbol.add(&[distance], share, share * f64::from((sent ^ label).count_ones()));
            }
        }
        let streams = self.shape.ports as f64;
        let distance = |key: &[i64]| Gain::Faded(vec![(key[0] as f64 * DISTANCE_STEP / streams, antennas as i32)]);
        let mut pairs = of_symbol.of_several(self.shape.ports).pairs(1.0, &distance);
        pairs.retain(|pair| pair.bit_errors > 0.0);
        bound_curve(self.shape, pairs)
    }

    /// Zero forcing leaves stream k the gain 1 / (Nt [(Hᴴ H)⁻¹]ₖₖ), and Gaussian noise.
    fn fixed_zero_forcing(&self, channel: &[Complex64]) -> Option<Curve> {
        /// Beyond this ratio of the channel's energy to a stream's gain, the channel counts as singular.
        const MOST_NOISE_GAIN: f64 = 1e10;
        let Shape { ports, modulation, .. } = self.shape;
        let h = Matrix::from_entries(ports, channel);
        let inverse = h.adjoint().times(&h).solve(Matrix::identity(ports, ports))?;
        let of_stream = |stream: usize| {
            let noise_gain = inverse[(stream, stream)].re;
            let is_regular = noise_gain > 0.0 && noise_gain * h.energy() < MOST_NOISE_GAIN;
            is_regular.then(|| exact_curve(modulation, Gain::Fixed((noise_gain * ports as f64).recip())))
        };
        let curves: Vec<Curve> = (0..ports).map(of_stream).collect::<Option<_>>()?;
        Some(Box::new(move |snr| {
            let total: Option<f64> = curves.iter().map(|curve| curve(snr).ber).sum();
            Theory { ber: total.map(|total| total / ports as f64), is_exact: true, ..Theory::default() }
        }))
    }
}

impl Scheme for VBlast {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.constellation.map_to_streams(labels, (self.shape.ports as f32).sqrt().recip(), ports);
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        self.streams.detect(observation, search);
    }

    fn operations(&self) -> Operations {
        self.streams.operations()
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        match (self.detector, setting) {
            (Detector::Ml, &TheoryChannel::Rayleigh { rows, roots: None, .. }) => Some(self.faded_bound(rows)),
            (Detector::Ml, _) => pairwise_curve(self, setting),
            (Detector::Zf, TheoryChannel::Fixed(channel)) => self.fixed_zero_forcing(channel),
            (Detector::Zf, &TheoryChannel::Rayleigh { rows, ports, roots: None }) => {
                let gain = Gain::Faded(vec![((ports as f64).recip(), (rows - ports + 1) as i32)]);
                Some(exact_curve(self.shape.modulation, gain))
            }
            _ => None,
        }
    }
}
