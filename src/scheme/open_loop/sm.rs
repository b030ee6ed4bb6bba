//! Baselines that switch among transmit antennas: `siso`, `sm` and `stbc-sm`.
//!
//! Spatial modulation sends one symbol from the antenna that the index names. STBC-SM (Başar,
//! Aygölü, Panayırcı and Poor, 2011) sends an Alamouti codeword from one of four pairs of antennas;
//! the two pairs that overlap the first two are rotated by θ, to keep the code's diversity.

use num_complex::Complex32;

use super::orthogonal::{Orthogonal, Term, design};
use crate::error::Result;
use crate::scheme::config::choices::{Detector, LINEAR_CODE_DETECTORS};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::entry::Entry;
use crate::scheme::interface::Scheme;
use crate::scheme::mapping::modulation::Modulation;

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(link: &Link, _: &M, index: usize, x: &[Complex64]) -> M {
        let mut s = M::zeros(link.shape.ports, link.shape.slots);
        let [x1, x2] = *x else {
            s[(index, 0)] = x[0];
            return s;
        };
        let (a, b) = [(0, 1), (2, 3), (1, 2), (3, 0)][index];
        (s[(a, 0)], s[(b, 0)], s[(a, 1)], s[(b, 1)]) = (x1, x2, -x2.conj(), x1.conj());
        let theta = if index < 2 { 0.0 } else { super::theta_radians(link.config.modulation) };
        s * Complex64::from_polar(0.5f64.sqrt(), theta.into())
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        link.maximum_likelihood(y, |index, x| encode(link, p, index, x))
    }
}

pub const SISO: Entry = Entry {
    name: "siso",
    summary: "One transmit antenna, with maximum-ratio combining",
    antennas: "`tx` 1, any `rx`",
    has_constellation: true,
    detectors: LINEAR_CODE_DETECTORS,
    options: &[],
    build: |config| spatial_modulation(config, &[1], 1),
};

pub const SM: Entry = Entry {
    name: "sm",
    summary: "Spatial modulation: one symbol from the antenna that the index picks",
    antennas: "`tx` a power of two, any `rx`",
    detectors: &[Detector::Ml],
    build: |config| spatial_modulation(config, POWERS_OF_TWO, 2),
    ..SISO
};

pub const STBC_SM: Entry = Entry {
    name: "stbc-sm",
    summary: "Alamouti's code on the pair of antennas that the index picks",
    antennas: "`tx` 4, any `rx`",
    build: stbc_sm,
    ..SM
};

pub(crate) const POWERS_OF_TWO: &[usize] = &[2, 4, 8, 16, 32, 64, 128];

fn spatial_modulation(
    config: &mut SchemeConfig,
    antenna_counts: &[usize],
    default_rx: usize,
) -> Result<Box<dyn Scheme>> {
    config.require_among("`tx`", config.tx, antenna_counts)?;
    let (tx, rx) = config.antennas_or(antenna_counts[0], default_rx)?;
    let designs: Vec<_> = (0..tx)
        .map(|port| vec![Term { port, slot: 0, symbol: 0, conjugated: false, weight: Complex32::ONE }])
        .collect();
    Ok(Box::new(Orthogonal::<1>::new(tx, rx, config.modulation, &designs)))
}

fn stbc_sm(config: &mut SchemeConfig) -> Result<Box<dyn Scheme>> {
    config.require_among("`tx`", config.tx, &[4])?;
    let (tx, rx) = config.antennas_or(4, 2)?;
    let [plain, rotated] =
        [0.0, theta_radians(config.modulation)].map(|angle| Complex32::from_polar(0.5f32.sqrt(), angle));
    let designs = [
        design(&["x1 x2 0 0", "-x2* x1* 0 0"], plain),
        design(&["0 0 x1 x2", "0 0 -x2* x1*"], plain),
        design(&["0 x1 x2 0", "0 -x2* x1* 0"], rotated),
        design(&["x2 0 0 x1", "x1* 0 0 -x2*"], rotated),
    ];
    Ok(Box::new(Orthogonal::<2>::new(tx, rx, config.modulation, &designs)))
}

fn theta_radians(modulation: Modulation) -> f32 {
    match modulation {
        Modulation::Bpsk => 1.57,
        Modulation::Qpsk => 0.61,
        Modulation::Qam16 => 0.75,
        Modulation::Qam64 => 0.54,
        // The paper gives no angle for the others, so they use the same fraction of their symmetry angle as QPSK.
        other => 0.39 * other.symmetry_radians() as f32,
    }
}
