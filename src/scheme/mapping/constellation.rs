//! Gray-labelled constellations of unit mean energy, and slicers that find the nearest point without a search.

use std::f64::consts::PI;
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::labels::Labels;
use super::modulation::{Geometry, Modulation};
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::signal::narrow;

/// The most points on one axis of a grid, or on a circle.
pub const MAX_AXIS_POINTS: usize = 32;

/// Maps labels to points and back, sixteen at a time.
#[derive(Clone)]
pub struct Constellation {
    geometry: Geometry,
    half_spacing: f32,
    points: Vec<Complex32>,
    /// Rotations by π/4, π/8 and so on, which the PSK slicer uses to fold the circle.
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

    /// Returns, for each z, the label of the x that minimises `energy |x|² − 2 Re(z x*)`, and the sum of those minima.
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

    /// The bits of a label that each axis decides: a grid's imaginary and real parts, or all of a circle's and none.
    #[inline(always)]
    pub fn axes(&self) -> [Range<usize>; 2] {
        let (low, high) = match self.geometry {
            Geometry::Grid { real_bits, imaginary_bits } => (imaginary_bits as usize, real_bits as usize),
            Geometry::Circle { bits } => (bits as usize, 0),
        };
        [0..low, low..low + high]
    }

    /// Writes the [`Self::slice`] metric of each label of an axis, less any common term, and returns the least.
    #[inline(always)]
    pub fn axis_metrics<S: Simd>(
        &self,
        axis: usize,
        z: Cx<S>,
        energy: Real<S>,
        metrics: &mut [[f32; LANES]],
    ) -> Real<S> {
        let (mut least, count) = (Real::splat(energy.simd, f32::MAX), metrics.len());
        let twice = if axis == 0 { z.im + z.im } else { z.re + z.re };
        for (position, point) in self.points[..count].iter().enumerate() {
            let x = (2.0 * position as f32 - (count - 1) as f32) * self.half_spacing;
            let (label, metric) = match self.geometry {
                Geometry::Grid { .. } => (position ^ position >> 1, energy.mul_sub(x, twice) * x),
                Geometry::Circle { .. } => (position, z.re.mul_add(-2.0 * point.re, z.im * (-2.0 * point.im))),
            };
            store(metric, &mut metrics[label]);
            least = least.min(metric);
        }
        least
    }

    /// Does what [`Self::slice`] does, for one axis of a grid that has this many bits.
    #[inline(always)]
    pub fn slice_part<S: Simd>(&self, z: Real<S>, energy: Real<S>, bits: u32) -> (Word<S>, Real<S>) {
        self.slice_axis(z, energy, (energy.max(TINY) * (2.0 * self.half_spacing)).recip(), bits)
    }

    #[inline(always)]
    fn slice_axis<S: Simd>(&self, z: Real<S>, energy: Real<S>, per_step: Real<S>, bits: u32) -> (Word<S>, Real<S>) {
        let last = ((1 << bits) - 1) as f32;
        let position: Int<S> = z.mul_add(per_step, (last + 1.0) / 2.0).max(0.0).min(last).to_int();
        let x = position.to_float::<Real<S>>().mul_sub(2.0 * self.half_spacing, last * self.half_spacing);
        let position: Word<S> = position.bitcast();
        (position ^ (position >> 1), x * energy.mul_sub(x, z + z))
    }

    /// Slices PSK. A Gray code is reflected, so each bit tells on which side of an axis of symmetry z lies. z is then
    /// folded about that axis for the next bit.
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

/// Returns 1 in the lanes whose sign bit is clear, and 0 in the others.
#[inline(always)]
fn positive<S: Simd>(x: Real<S>) -> Word<S> {
    !x.bitcast::<Word<S>>() >> 31
}
