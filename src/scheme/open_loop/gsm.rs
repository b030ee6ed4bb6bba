//! Generalised spatial modulation: one symbol, repeated on the Nₐ transmit antennas that the index picks.
//!
//! ```text
//! y = H e x / √Nₐ + n        e holds a 1 for each active antenna
//! ```

use crate::dsp::matrices::Matrices;
use crate::error::{Result, require_range};
use crate::scheme::config::choices::Detector;
use crate::scheme::config::options::{MAX_ACTIVE, SchemeConfig};
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::mapping::subsets::Subsets;
use crate::scheme::pairwise::pairwise_curve;
use crate::scheme::repetition::Repetition;
use crate::scheme::theory::curve::{Curve, TheoryChannel};

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(link: &Link, _: &M, index: usize, x: &[Complex64]) -> M {
        let active = &subsets(link.shape.ports, link.config.active.unwrap_or(1))[index];
        M::from_fn(link.shape.ports, 1, |antenna, _| f64::from(active.contains(&antenna)).into()).normalize() * x[0]
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        link.maximum_likelihood(y, |index, x| encode(link, p, index, x))
    }
}

pub const GSM: Entry = Entry {
    name: "gsm",
    summary: "Generalised spatial modulation: one symbol from the several antennas that the index picks",
    antennas: "`tx` at least 2, any `rx`",
    has_constellation: true,
    detectors: &[Detector::Ml],
    options: &["active"],
    build: Gsm::build,
};

struct Gsm {
    shape: Shape,
    repetition: Repetition,
}

impl Gsm {
    fn build(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
        let (tx, rx) = config.antennas_or(4, 2)?;
        config.require_at_least("`tx`", tx, 2)?;
        let active = *config.active.get_or_insert(2.min(tx - 1));
        require_range(&format!("`active`, with {tx} transmit antennas,"), active, 1, MAX_ACTIVE.min(tx - 1))?;
        let repetition = Repetition::new(Subsets::new(tx, active, false)?, tx, config.modulation);
        let shape = Shape {
            index: repetition.subsets.index,
            peak_amplitude: f64::from(repetition.amplitude) * config.modulation.peak_amplitude(),
            ..Shape::new(tx, rx, config.modulation)
        };
        Ok(Box::new(Self { shape, repetition }))
    }
}

impl Scheme for Gsm {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.repetition.encode(labels, ports);
    }

    fn detect(&mut self, observation: &ObservationView, search: &mut MinimumSearch) {
        self.repetition.detect(observation, search);
    }

    fn operations(&self) -> Operations {
        Operations::Fixed(Repetition::multiplications(&self.shape))
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        pairwise_curve(self, setting)
    }
}
