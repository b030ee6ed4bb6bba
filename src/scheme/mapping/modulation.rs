//! The constellations that a user can choose, and their Gray-labelled points of unit mean energy.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use crate::support::named::named_enum;

named_enum! {
    /// A constellation.
    Modulation {
        /// 2 points, on the real axis.
        Bpsk = "bpsk",
        /// 4 points, on the diagonals.
        Qpsk = "qpsk",
        /// 8 points on a circle.
        Psk8 = "8psk",
        /// 16 points on a circle.
        Psk16 = "16psk",
        /// 32 points on a circle.
        Psk32 = "32psk",
        /// A 4 by 2 grid.
        Qam8 = "8qam",
        /// A 4 by 4 grid.
        Qam16 = "16qam",
        /// An 8 by 4 grid.
        Qam32 = "32qam",
        /// An 8 by 8 grid.
        Qam64 = "64qam",
        /// A 16 by 16 grid.
        Qam256 = "256qam",
    }
}

/// How the points are arranged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Geometry {
    Grid { real_bits: u32, imaginary_bits: u32 },
    Circle { bits: u32 },
}

impl Modulation {
    pub(crate) fn geometry(self) -> Geometry {
        let grid = |real_bits, imaginary_bits| Geometry::Grid { real_bits, imaginary_bits };
        match self {
            Self::Bpsk => grid(1, 0),
            Self::Qpsk => grid(1, 1),
            Self::Qam8 => grid(2, 1),
            Self::Qam16 => grid(2, 2),
            Self::Qam32 => grid(3, 2),
            Self::Qam64 => grid(3, 3),
            Self::Qam256 => grid(4, 4),
            Self::Psk8 => Geometry::Circle { bits: 3 },
            Self::Psk16 => Geometry::Circle { bits: 4 },
            Self::Psk32 => Geometry::Circle { bits: 5 },
        }
    }

    /// Bits in a symbol.
    pub fn bits(self) -> usize {
        match self.geometry() {
            Geometry::Grid { real_bits, imaginary_bits } => (real_bits + imaginary_bits) as usize,
            Geometry::Circle { bits } => bits as usize,
        }
    }

    /// The smallest rotation that maps the constellation onto itself.
    pub(crate) fn symmetry_radians(self) -> f64 {
        match self.geometry() {
            Geometry::Grid { real_bits, imaginary_bits } if real_bits == imaginary_bits => PI / 2.0,
            Geometry::Grid { .. } => PI,
            Geometry::Circle { bits } => TAU / f64::from(1 << bits),
        }
    }

    /// Half the distance between neighbours on a grid of unit mean energy.
    pub(crate) fn half_spacing(self) -> f64 {
        match self.geometry() {
            Geometry::Grid { real_bits, imaginary_bits } => {
                (3.0 / f64::from((1 << (2 * real_bits)) + (1 << (2 * imaginary_bits)) - 2)).sqrt()
            }
            Geometry::Circle { .. } => (self.symmetry_radians() / 2.0).sin(),
        }
    }

    /// The points, which have a mean energy of 1, in the order of their Gray labels.
    pub fn points(self) -> Vec<Complex64> {
        // Decodes a Gray label to its position along an axis or round the circle.
        let position = |label: u32| f64::from((0..8).fold(0, |sum, shift| sum ^ (label >> shift)));
        let level = |label: u32, bits: u32| 2.0 * position(label) - f64::from((1 << bits) - 1);
        let point = |label: u32| match self.geometry() {
            Geometry::Grid { real_bits, imaginary_bits } => {
                let (high, low) = (label >> imaginary_bits, label % (1 << imaginary_bits));
                Complex64::new(level(high, real_bits), level(low, imaginary_bits)) * self.half_spacing()
            }
            Geometry::Circle { .. } => Complex64::cis(position(label) * self.symmetry_radians()),
        };
        (0..1 << self.bits()).map(point).collect()
    }

    /// The real multiplications that find the nearest point to a matched filter's output, and its metric.
    pub(crate) fn slice_multiplications(self) -> usize {
        match self.geometry() {
            Geometry::Grid { real_bits: 1, .. } => 1,
            Geometry::Grid { .. } => 10,
            Geometry::Circle { bits } => 4 * bits as usize,
        }
    }

    /// The real multiplications that give the metric of each level of a grid's two axes, or of each point of a circle.
    pub(crate) fn axis_multiplications(self) -> usize {
        match self.geometry() {
            Geometry::Grid { real_bits, imaginary_bits } => (2 << real_bits) + (2 << imaginary_bits),
            Geometry::Circle { bits } => 2 << bits,
        }
    }

    pub(crate) fn peak_amplitude(self) -> f64 {
        self.points().iter().map(|point| point.norm()).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn energy_is_one_and_nearest_neighbours_differ_in_one_bit() {
        for &modulation in Modulation::ALL {
            let points = modulation.points();
            let energy = points.iter().map(Complex64::norm_sqr).sum::<f64>() / points.len() as f64;
            assert!((energy - 1.0).abs() < 1e-12, "{modulation}");
            for (a, b) in (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let spacings = (points[a] - points[b]).norm() / (2.0 * modulation.half_spacing());
                assert!(spacings > 0.999 && (spacings > 1.001 || (a ^ b).count_ones() == 1), "{modulation}");
            }
        }
    }
}
