//! Space-time channel modulation (Başar and Altunbaş, 2017), written against the public [`CustomScheme`] trait alone.
//!
//! Two antennas with RF mirrors send Alamouti's code, and two indices k and l pick their mirror states. The antennas
//! exchange their states in the second slot, which keeps a transmit diversity of two:
//!
//! ```text
//!           antenna 1         antenna 2
//! slot 1    x₁ in state k     x₂ in state l
//! slot 2   −x₂* in state l    x₁* in state k
//! ```

use num_complex::Complex64;

use super::config::choices::Detector;
use super::custom::codebook::Codebook;
use super::custom::interface::CustomScheme;
use super::custom::table::MAX_BITS;
use super::entry::Entry;
use super::exhaustive::exhaustive_scheme;
use super::mapping::shape::PortUse;
use crate::dsp::matrix::Matrix;
use crate::error::{require, require_range};

pub const STCM: Entry = Entry {
    name: "stcm",
    summary: "Space-time channel modulation: Alamouti's code on mirror states that the index picks",
    antennas: "`tx` 2, any `rx`",
    has_constellation: true,
    detectors: &[Detector::Ml],
    options: &["mirrors"],
    build: |config| {
        config.require_among("`tx`", config.tx, &[2])?;
        let ((_, rx), mirrors) = (config.antennas_or(2, 2)?, *config.mirrors.get_or_insert(1));
        require_range("`mirrors`", mirrors, 0, 6)?;
        let scheme = Stcm { states: 1 << mirrors, points: config.modulation.points() };
        require!(
            scheme.bits() <= MAX_BITS,
            "a codeword of stcm has {} bits, over the limit of {MAX_BITS}; lower `mirrors` or `mod`",
            scheme.bits()
        );
        exhaustive_scheme(Codebook::of(scheme)?, None, 2 << mirrors, PortUse::OneInEachGroup(2), rx)
    },
};

struct Stcm {
    states: usize,
    points: Vec<Complex64>,
}

impl CustomScheme for Stcm {
    fn name(&self) -> String {
        "stcm".to_owned()
    }

    fn ports(&self) -> usize {
        2 * self.states
    }

    fn bits(&self) -> usize {
        2 * (self.states * self.points.len()).ilog2() as usize
    }

    /// From its lowest bits up, a label holds x₁, x₂, k and l.
    fn encode(&self, label: usize) -> Matrix {
        let (points, states) = (self.points.len(), self.states);
        let (x1, x2, index) =
            (self.points[label % points], self.points[label / points % points], label / points / points);
        let (k, l) = (index % states, index / states);
        let mut x = Matrix::zeros(self.ports(), 2);
        (x[(k, 0)], x[(states + l, 0)]) = (x1, x2);
        (x[(l, 1)], x[(states + k, 1)]) = (-x2.conj(), x1.conj());
        x
    }
}
