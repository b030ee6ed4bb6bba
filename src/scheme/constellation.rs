//! Gray-labelled constellations of unit mean energy, and slicers that find the nearest point without a search.

use std::f64::consts::{PI, TAU};

use num_complex::{Complex32, Complex64};

use super::Labels;
use super::soft::Minima;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::signal::narrow;
use crate::named::named_enum;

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

    /// The points, in the order of their labels.
    pub(crate) fn points(self) -> Vec<Complex64> {
        // Position along an axis or round the circle, from a Gray label.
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

    pub(crate) fn peak_amplitude(self) -> f64 {
        self.points().iter().map(|point| point.norm()).fold(0.0, f64::max)
    }
}

/// Maps labels to points and back, sixteen at a time.
#[derive(Clone)]
pub struct Constellation {
    geometry: Geometry,
    half_spacing: f32,
    points: Vec<Complex32>,
    /// Rotations by π/4, π/8 and so on, for folding a circle.
    folds: [Complex32; 4],
}

impl Constellation {
    pub fn new(modulation: Modulation) -> Self {
        Self {
            geometry: modulation.geometry(),
            half_spacing: modulation.half_spacing() as f32,
            points: modulation.points().into_iter().map(narrow).collect(),
            folds: std::array::from_fn(|fold| narrow(Complex64::cis(PI / f64::from(4 << fold)))),
        }
    }

    pub fn points(&self) -> &[Complex32] {
        &self.points
    }

    #[inline(always)]
    pub fn map<S: Simd>(&self, simd: S, labels: &[u32; LANES]) -> Cx<S> {
        match self.geometry {
            Geometry::Grid { real_bits, imaginary_bits } => {
                let labels = Word::load_array_ref(simd, labels);
                let (high, low) = (labels >> imaginary_bits, labels & ((1 << imaginary_bits) - 1));
                Cx::new(self.level(high, real_bits), self.level(low, imaginary_bits))
            }
            Geometry::Circle { .. } => {
                let mut points = Lanes::default();
                for (lane, &label) in labels.iter().enumerate() {
                    points.set_lane(lane, self.points[label as usize]);
                }
                points.load(simd)
            }
        }
    }

    /// Writes each of a codeword's symbols, scaled, to a stream of its own.
    pub fn map_to_streams(&self, labels: &Labels, amplitude: f32, codewords: &mut Matrices) {
        codewords.resize(labels.items());
        vectorized!(simd => for item in 0..labels.items() {
            for (x, sequence) in codewords.item_mut(item).iter_mut().zip(&labels.symbols) {
                x.store(self.map(simd, &sequence[item]) * amplitude);
            }
        });
    }

    #[inline(always)]
    fn level<S: Simd>(&self, gray: Word<S>, bits: u32) -> Real<S> {
        let position = gray ^ (gray >> 1);
        let position: Real<S> = (position ^ (position >> 2)).bitcast::<Int<S>>().to_float();
        position.mul_sub(2.0 * self.half_spacing, ((1 << bits) - 1) as f32 * self.half_spacing)
    }

    /// For each z, the label of the x that minimises `energy |x|² − 2 Re(z x*)`; and the sum of those minima.
    ///
    /// With z = aᴴy and energy = |a|², this is |y − a x|² less a term that does not depend on x.
    #[inline(always)]
    pub fn slice<S: Simd, const N: usize>(&self, z: [Cx<S>; N], energy: Real<S>) -> ([Word<S>; N], Real<S>) {
        let (mut labels, mut sum) = ([Word::splat(energy.simd, 0); N], Real::splat(energy.simd, 0.0));
        match self.geometry {
            Geometry::Grid { real_bits: 1, imaginary_bits: 0 } => {
                for n in 0..N {
                    (labels[n], sum) = (positive(z[n].re), sum + z[n].re.abs());
                }
                sum = sum.mul_add(-2.0, energy * N as f32);
            }
            Geometry::Grid { real_bits: 1, imaginary_bits: 1 } => {
                for n in 0..N {
                    labels[n] = (positive(z[n].re) << 1) | positive(z[n].im);
                    sum += z[n].re.abs() + z[n].im.abs();
                }
                sum = sum.mul_add(-2.0 * self.half_spacing, energy * N as f32);
            }
            Geometry::Grid { real_bits, imaginary_bits } => {
                let per_step = (energy.max(TINY) * (2.0 * self.half_spacing)).recip();
                for n in 0..N {
                    let (high, real_metric) = self.slice_axis(z[n].re, energy, per_step, real_bits);
                    let (low, imaginary_metric) = self.slice_axis(z[n].im, energy, per_step, imaginary_bits);
                    (labels[n], sum) = ((high << imaginary_bits) | low, sum + real_metric + imaginary_metric);
                }
            }
            Geometry::Circle { bits } => {
                for n in 0..N {
                    let (label, metric) = self.slice_circle(z[n], energy, bits as usize);
                    (labels[n], sum) = (label, sum + metric);
                }
            }
        }
        (labels, sum)
    }

    /// Lowers each bit's two minima to the least metric, as [`Self::slice`] has it, of the points with that bit 0 and 1.
    ///
    /// Terms that add the same to both, such as a grid's other axis, are left out.
    #[inline(always)]
    pub fn bit_minima<S: Simd>(&self, z: Cx<S>, energy: Real<S>, minima: &mut [Minima<S>]) {
        match self.geometry {
            Geometry::Grid { real_bits, imaginary_bits } => {
                for (z, first, bits) in [(z.im, 0, imaginary_bits), (z.re, imaginary_bits, real_bits)] {
                    for position in 0..1u32 << bits {
                        let x = (2.0 * position as f32 - ((1 << bits) - 1) as f32) * self.half_spacing;
                        lower(
                            &mut minima[first as usize..][..bits as usize],
                            position ^ position >> 1,
                            energy.mul_sub(x, z + z) * x,
                        );
                    }
                }
            }
            Geometry::Circle { bits } => {
                for (label, point) in (0..).zip(&self.points) {
                    lower(&mut minima[..bits as usize], label, z.re.mul_add(-2.0 * point.re, z.im * (-2.0 * point.im)));
                }
            }
        }
    }

    #[inline(always)]
    fn slice_axis<S: Simd>(&self, z: Real<S>, energy: Real<S>, per_step: Real<S>, bits: u32) -> (Word<S>, Real<S>) {
        let last = ((1 << bits) - 1) as f32;
        let position: Int<S> = z.mul_add(per_step, (last + 1.0) / 2.0).max(0.0).min(last).to_int();
        let x = position.to_float::<Real<S>>().mul_sub(2.0 * self.half_spacing, last * self.half_spacing);
        let position: Word<S> = position.bitcast();
        (position ^ (position >> 1), x * energy.mul_sub(x, z + z))
    }

    /// A Gray code is a reflected one, so each bit is the side of a mirror, in which z is then folded.
    #[inline(always)]
    fn slice_circle<S: Simd>(&self, z: Cx<S>, energy: Real<S>, bits: usize) -> (Word<S>, Real<S>) {
        let simd = z.re.simd;
        let z = z * Cx::splat(simd, self.folds[bits - 2]);
        let mut label = (positive(-z.im) << 1) | positive(-z.re);
        let mut z = Cx::new(z.re.abs(), z.im.abs()) * Cx::splat(simd, self.folds[0].conj());
        for &fold in &self.folds[1..bits - 1] {
            label = (label << 1) | positive(z.im);
            z = Cx::new(z.re, -z.im.abs()) * Cx::splat(simd, fold);
        }
        (label, z.re.mul_add(-2.0, energy))
    }
}

#[inline(always)]
fn lower<S: Simd>(minima: &mut [Minima<S>], label: u32, metric: Real<S>) {
    for (bit, minima) in minima.iter_mut().enumerate() {
        let least = &mut minima[(label >> bit & 1) as usize];
        *least = least.min(metric);
    }
}

/// 1 where the sign bit is clear.
#[inline(always)]
fn positive<S: Simd>(x: Real<S>) -> Word<S> {
    !x.bitcast::<Word<S>>() >> 31
}

#[cfg(test)]
mod tests {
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
