//! Level measurements on sample buffers: energy, peak, clipping and non-finite values.

use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::lanes::*;
use super::signal::Signal;

/// The magnitude from which a value counts as clipped. A 12-bit ADC tops out at 0.9995, and an 8-bit one at 0.992.
pub const CLIPPED: f32 = 0.99;
/// The magnitude above which a value is beyond full scale. A driver may scale the ADC's last step to just over 1.
const BEYOND_FULL_SCALE: f32 = 1.01;
/// The largest usable magnitude. Larger values, whose squares would overflow in a sum, are treated like NaN.
const LARGEST: f32 = 1e12;
/// A peak is a converter's rail if the values at it are this share of those near it. A pure tone gives 0.1, and noise
/// less. Values beside it must exist too, or the peak is only the top step of a coarsely quantised signal.
const RAIL_SHARE: f32 = 0.25;
const AT_RAIL: f32 = 0.999;
const BESIDE_RAIL: f32 = 0.97;
const NEAR_RAIL: f32 = 0.9;
const FEWEST_AT_RAIL: usize = 8;

/// Level statistics of the values that have passed through [`Meter::copy`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Meter {
    pub values: u64,
    pub energy: f64,
    pub clipped: u64,
    pub not_finite: u64,
    /// Whether values beyond 1 have shown that 1 is not full scale, as can happen in a recording.
    is_unbounded: bool,
    /// The value at which the samples were seen to clip, if that is not 1.
    rail: Option<f32>,
    last_peak: f32,
}

impl Meter {
    /// The converter's full scale, as far as the samples have shown it.
    pub fn full_scale(&self) -> f64 {
        self.rail.map_or(1.0, f64::from)
    }

    /// Copies and measures the real and imaginary parts of samples. Non-finite values become zero, so they do no harm.
    ///
    /// Both parts are copied in one loop because the copy is memory-bound, and two streams are served faster than one.
    pub fn copy(&mut self, [re, im]: [&[f32]; 2], [re_copy, im_copy]: [&mut [f32]; 2]) {
        let whole = re.len() - re.len() % LANES;
        re_copy[whole..].copy_from_slice(&re[whole..]);
        im_copy[whole..].copy_from_slice(&im[whole..]);
        let (re_level, im_level) = vectorized!(simd => {
            let (mut re_level, mut im_level) = (Level::new(simd), Level::new(simd));
            let copies = re_copy.chunks_exact_mut(LANES).zip(im_copy.chunks_exact_mut(LANES));
            for ((re, im), (re_copy, im_copy)) in re.chunks_exact(LANES).zip(im.chunks_exact(LANES)).zip(copies) {
                store(re_level.add(load(simd, re)), re_copy);
                store(im_level.add(load(simd, im)), im_copy);
            }
            (re_level.with(&re[whole..]), im_level.with(&im[whole..]))
        });
        self.count(re_copy, re_level);
        self.count(im_copy, im_level);
    }

    /// The same from interleaved samples.
    pub fn copy_interleaved(&mut self, samples: &[Complex32], [re_copy, im_copy]: [&mut [f32]; 2]) {
        let ((vectors, rest), whole) = (samples.as_chunks::<LANES>(), samples.len() - samples.len() % LANES);
        (whole..).zip(rest).for_each(|(n, sample)| (re_copy[n], im_copy[n]) = (sample.re, sample.im));
        let (re_level, im_level) = vectorized!(simd => {
            let (mut re_level, mut im_level) = (Level::new(simd), Level::new(simd));
            let copies = re_copy.chunks_exact_mut(LANES).zip(im_copy.chunks_exact_mut(LANES));
            for (vector, (re_copy, im_copy)) in vectors.iter().zip(copies) {
                let values = Cx::load_interleaved(simd, vector);
                store(re_level.add(values.re), re_copy);
                store(im_level.add(values.im), im_copy);
            }
            (re_level.with(&re_copy[whole..]), im_level.with(&im_copy[whole..]))
        });
        self.count(re_copy, re_level);
        self.count(im_copy, im_level);
    }

    fn count(&mut self, values: &mut [f32], (mut energy, mut peak): (f32, f32)) {
        if !(peak < CLIPPED && energy.is_finite()) {
            let usable = |value: f32| value.abs() <= LARGEST;
            vectorized!(_simd => {
                self.not_finite += values.iter().filter(|&&value| !usable(value)).count() as u64;
                values.iter_mut().for_each(|value| *value = if usable(*value) { *value } else { 0.0 });
            });
            (energy, peak) = energy_and_peak(values);
        }
        let from = |floor: f32| vectorized!(_simd => values.iter().filter(|value| value.abs() >= floor).count());
        if peak > BEYOND_FULL_SCALE * self.full_scale() as f32 {
            (self.rail, self.is_unbounded) = (None, peak > BEYOND_FULL_SCALE);
        }
        // A converter with fewer bits than its file piles values up at one peak, block after block.
        let is_repeat = (std::mem::replace(&mut self.last_peak, peak) - peak).abs() < (1.0 - AT_RAIL) * peak;
        if is_repeat && (self.is_unbounded || peak < CLIPPED * self.full_scale() as f32) {
            let (at_rail, near_rail) = (from(AT_RAIL * peak), from(NEAR_RAIL * peak));
            if at_rail >= FEWEST_AT_RAIL
                && from(BESIDE_RAIL * peak) > at_rail
                && at_rail as f32 > RAIL_SHARE * near_rail as f32
            {
                (self.rail, self.is_unbounded) = (Some(peak), false);
            }
        }
        let clipped = CLIPPED * self.full_scale() as f32;
        if !self.is_unbounded && peak >= clipped {
            self.clipped += from(clipped) as u64;
        }
        self.values += values.len() as u64;
        self.energy += f64::from(energy);
    }
}

/// Returns the level of a Gaussian signal at which this fraction of its I and Q values clip, up to 60 dBFS.
pub fn dbfs_of_clipped(fraction: f64) -> f64 {
    // The clipped fraction is erfc(1 / amplitude), which rises with the level.
    let share = |dbfs: f64| libm::erfc(crate::dsp::amplitude_ratio(-dbfs));
    (-20..60).map(f64::from).find(|&dbfs| share(dbfs) >= fraction).unwrap_or(60.0)
}

/// The sum of squares and the largest magnitude.
pub fn energy_and_peak(values: &[f32]) -> (f32, f32) {
    let (vectors, rest) = values.as_chunks::<LANES>();
    vectorized!(simd => {
        let mut level = Level::new(simd);
        for vector in vectors {
            level.add(load(simd, vector));
        }
        level.with(rest)
    })
}

/// The running sum of squares and the largest magnitude in each lane.
struct Level<S: Simd> {
    energy: Real<S>,
    peak: Real<S>,
}

impl<S: Simd> Level<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self { energy: Real::splat(simd, 0.0), peak: Real::splat(simd, 0.0) }
    }

    #[inline(always)]
    fn add(&mut self, values: Real<S>) -> Real<S> {
        self.energy += values * values;
        self.peak = self.peak.max(values.abs());
        values
    }

    #[inline(always)]
    fn with(self, rest: &[f32]) -> (f32, f32) {
        let whole = (self.energy.reduce_sum(), self.peak.reduce_max());
        rest.iter().fold(whole, |(energy, peak), value| (energy + value * value, peak.max(value.abs())))
    }
}

/// The sums of x, |x|² and x² over a run of complex values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    pub count: f64,
    pub sum: Complex64,
    pub energy: f64,
    pub square_sum: Complex64,
}

impl Moments {
    /// Computes the moments over the whole SIMD vectors that fit in the range.
    pub fn of(signal: &Signal, range: Range<usize>) -> Self {
        Self::of_runs(signal, &[range])
    }

    /// The same over several ranges together.
    pub fn of_runs(signal: &Signal, ranges: &[Range<usize>]) -> Self {
        let [x, y, xx, yy, xy] = vectorized!(simd => {
            let mut sums = [Real::splat(simd, 0.0); 5];
            for range in ranges {
                for (re, im) in signal.vectors(range.clone()) {
                    let (re, im, [x, y, xx, yy, xy]) = (load(simd, re), load(simd, im), sums);
                    sums = [x + re, y + im, re.mul_add(re, xx), im.mul_add(im, yy), re.mul_add(im, xy)];
                }
            }
            sums.map(|sum| sum.to_array())
        })
        .map(|lanes| lanes.into_iter().map(f64::from).sum::<f64>());
        let count = ranges.iter().map(|range| range.len() / LANES * LANES).sum::<usize>() as f64;
        Self { count, sum: Complex64::new(x, y), energy: xx + yy, square_sum: Complex64::new(xx - yy, 2.0 * xy) }
    }

    pub fn mean(&self) -> Complex64 {
        self.sum / self.count.max(1.0)
    }

    /// The power about the mean.
    pub fn variance(&self) -> f64 {
        (self.energy / self.count - self.mean().norm_sqr()).max(0.0)
    }
}

/// `sums[i] += weight · values[i]`
pub fn accumulate(sums: &mut [f32], values: &[f32], weight: f32) {
    vectorized!(_simd => sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value));
}

/// Returns the threshold that the summed power of `count` CN(0, 1) samples exceeds with about this small probability.
pub fn noise_threshold(count: usize, probability: f64) -> f32 {
    // This is the Wilson-Hilferty approximation, with the normal quantile taken from the leading terms of its tail.
    let twice_log = -2.0 * probability.ln();
    let (normal, spread) =
        ((twice_log - (std::f64::consts::TAU * twice_log).ln()).sqrt(), (9.0 * count as f64).recip());
    (count as f64 * (1.0 - spread + normal * spread.sqrt()).powi(3)) as f32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;

    proptest! {
        #![proptest_config(cases(200))]

        #[test]
        fn the_meter_agrees_with_a_scalar_scan(
            values in prop::collection::vec(prop_oneof![30 => -0.9f32..0.9, 1 => Just(-1.0), 1 => Just(f32::NAN), 1 => Just(3e38)], 0..120),
        ) {
            let (len, values) = (values.len() / 2, &values[..values.len() / 2 * 2]);
            let clean: Vec<f32> = values.iter().map(|&v| if v.abs() <= 1.0 { v } else { 0.0 }).collect();
            on_every_level(|| {
                let (mut meter, mut scanned) = (Meter::default(), vec![9.0; values.len()]);
                let (re, im) = scanned.split_at_mut(len);
                meter.copy([&values[..len], &values[len..]], [re, im]);
                assert_eq!(scanned, clean);
                assert_eq!(meter.clipped as usize, values.iter().filter(|&&v| v == -1.0).count());
                assert_eq!(meter.not_finite as usize, values.iter().filter(|v| v.is_nan() || **v > 1.0).count());
                assert!((meter.energy as f32 - clean.iter().map(|v| v * v).sum::<f32>()).abs() < 1e-4);
            });
        }
    }
}
