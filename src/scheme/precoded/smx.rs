//! Spatial multiplexing with zero-forcing precoding: a stream of its own for each receive antenna.
//!
//! ```text
//! y = H P x / √Nr + n,    where H P = β I
//! ```

use super::zero_forcing::{self, ZeroForcing};
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::error::Result;
use crate::scheme::config::choices::{Detector, LINEAR_CODE_DETECTORS};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::detect::streams::StreamDetector;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{CsiBatch, ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::theory::curve::{Curve, Gain, TheoryChannel};
use crate::scheme::theory::exact::exact_curve;

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(_: &Link, p: &M, _index: usize, x: &[Complex64]) -> M {
        p * M::from_column_slice(x.len(), 1, x).unscale((x.len() as f64).sqrt())
    }

    /// Each antenna has its own symbol, at the amplitude β / √Nr.
    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        let amplitude = (&link.h * p)[(0, 0)].re / (y.nrows() as f64).sqrt();
        (0, y.iter().map(|y| link.slice(y / amplitude)).collect())
    }
}

pub const SMX: Entry = Entry {
    name: "smx",
    summary: "Spatial multiplexing: a zero-forced stream for each receive antenna",
    antennas: "`tx` at least `rx`",
    has_constellation: true,
    detectors: LINEAR_CODE_DETECTORS,
    options: &["survivors"],
    build: Smx::build,
};

struct Smx {
    shape: Shape,
    constellation: Constellation,
    zero_forcing: ZeroForcing,
    amplitude: f32,
    codewords: Matrices,
    /// The detectors that allow for crosstalk. It is `None` for the default, which slices at each antenna.
    separator: Option<StreamDetector>,
}

impl Smx {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        let (tx, rx) = zero_forcing::antennas(config)?;
        let peak_amplitude = (rx as f64).sqrt() * config.modulation.peak_amplitude();
        let separator =
            (config.detector != Some(Detector::Ml)).then(|| StreamDetector::new(config, rx, rx)).transpose()?;
        Ok(Box::new(Self {
            shape: Shape {
                search_work: separator.as_ref().map_or(0, StreamDetector::work),
                streams: rx,
                symbols: rx,
                closed_loop: true,
                precoder_energy: rx as f64,
                peak_amplitude,
                ..Shape::new(tx, rx, config.modulation)
            },
            constellation: Constellation::new(config.modulation),
            zero_forcing: ZeroForcing::new(rx, tx),
            amplitude: (rx as f32).sqrt().recip(),
            codewords: Matrices::zeros(0, rx, 1),
            separator,
        }))
    }
}

impl Scheme for Smx {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        self.zero_forcing.precode(csi.channel, precoder);
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.constellation.map_to_streams(labels, self.amplitude, &mut self.codewords);
        ports.set_product(precoder, &self.codewords);
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        if let Some(separator) = &mut self.separator {
            return separator.detect(observation, search);
        }
        let ObservationView { received, gains, .. } = observation;
        let streams = self.shape.streams;
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            for stream in 0..streams {
                let gain = g[stream * streams + stream].load(simd) * self.amplitude;
                let mut leakage = Real::splat(simd, 0.0);
                for from in (0..streams).filter(|&from| search.has_llrs() && from != stream) {
                    leakage += (g[stream * streams + from].load(simd) * self.amplitude).norm_sqr();
                }
                for item in items.clone() {
                    search.settle(item, stream, gain.conj_mul(received.item(item)[stream].load(simd)), gain.norm_sqr());
                    search.allow_for(item, Some(stream), leakage);
                }
            }
        });
    }

    fn operations(&self) -> Operations {
        let by_slices = Operations::Fixed(self.shape.streams * (8 + self.shape.modulation.slice_multiplications()));
        self.separator.as_ref().map_or(by_slices, StreamDetector::operations)
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        let TheoryChannel::Fixed(channel) = setting else { return None };
        let beta = self.zero_forcing.beta(channel)?;
        Some(exact_curve(self.shape.modulation, Gain::Fixed((beta * f64::from(self.amplitude)).powi(2))))
    }
}
