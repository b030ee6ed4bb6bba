//! Joins OFDM symbols as a low-pass filter would, which removes their side lobes.
//!
//! The filter h passes every subcarrier, so it changes nothing but the joints. Let d be the new symbol less the old
//! one, both continued cyclically across a joint at time 0. The filter then adds
//!
//! ```text
//! before the joint:  Σ h[n − m] d[m] over m ≥ 0        after it:  −Σ h[n − m] d[m] over m < 0
//! ```

use num_complex::Complex32;

use crate::dsp::delay::kaiser_sinc;
use crate::dsp::lanes::*;
use crate::dsp::signal::Signal;
use crate::frame::ofdm::Ofdm;

/// The samples on each side of a joint that are changed.
pub const REACH_SAMPLES: usize = LANES;
/// The filter's window, and how far across the guard band its cut-off lies.
const HALF_WIDTH_SAMPLES: f64 = 18.0;
const BETA: f64 = 3.0;
const GUARD_SHARE: f64 = 0.36;

/// The samples within reach before a joint, and those after it.
type AroundJoint = [Lanes; 2];

/// The weights come first, so that their vectors start on cache lines.
#[repr(C, align(64))]
pub struct Joiner {
    /// For the samples before and after a joint, the weights of each d on the other side.
    weights: [[[f32; LANES]; LANES]; 2],
    /// The last symbol's cyclic continuation around its end.
    last: AroundJoint,
    /// The d of each joint that is still to be filtered.
    differences: Vec<AroundJoint>,
    ofdm: Ofdm,
}

impl Joiner {
    pub fn new(ofdm: Ofdm) -> Self {
        let band = ofdm.occupancy() + 1.0 / ofdm.subcarriers as f64;
        let band = band + GUARD_SHARE * (1.0 - band);
        let tap = |lag: usize| (band * kaiser_sinc(band * lag as f64, band * HALF_WIDTH_SAMPLES, BETA)) as f32;
        let weights = [
            std::array::from_fn(|m| std::array::from_fn(|n| tap(LANES + m - n))),
            std::array::from_fn(|m| std::array::from_fn(|n| -tap(LANES + n - m))),
        ];
        Self { weights, last: Default::default(), differences: Vec::new(), ofdm }
    }

    /// Writes symbols with their prefixes from `start` on, and joins each to the one before, or the first to silence.
    ///
    /// `periods` must end with one spare vector, which the last prefix may read into.
    pub fn append(&mut self, periods: &[Complex32], samples: &mut Signal, start: usize) {
        let Ofdm { subcarriers: size, cp_samples } = self.ofdm;
        let [re, im] = samples.parts_mut().map(|part| part[start..].chunks_exact_mut(size + cp_samples));
        self.differences.resize(periods.len() / size, Default::default());
        let symbols = periods.windows(size + LANES).step_by(size).zip(re.zip(im)).zip(&mut self.differences);
        let prefix_start = size - cp_samples;
        vectorized!(simd => for ((period, (re, im)), [before, after]) in symbols {
            // The period overwrites what the prefix's last vector has too many.
            for n in (0..cp_samples).step_by(LANES) {
                Cx::load_interleaved(simd, &period[prefix_start + n..]).store(&mut re[n..], &mut im[n..]);
            }
            let vectors = re[cp_samples..].chunks_exact_mut(LANES).zip(im[cp_samples..].chunks_exact_mut(LANES));
            for ((re, im), values) in vectors.zip(period.chunks_exact(LANES)) {
                Cx::load_interleaved(simd, values).store(re, im);
            }
            before.store(Cx::load_interleaved(simd, &period[prefix_start - LANES..]) - self.last[0].load(simd));
            after.store(Cx::load(simd, re, im) - self.last[1].load(simd));
            self.last[0].store(Cx::load_interleaved(simd, &period[size - LANES..]));
            self.last[1].store(Cx::load_interleaved(simd, period));
        });
        self.filter_joints(samples, start);
    }

    /// Joins the last symbol to the silence from `end` on, of which it writes twice the reach.
    pub fn finish(&mut self, samples: &mut Signal, end: usize) {
        samples.slice_mut(end..end + 2 * REACH_SAMPLES).into_iter().for_each(|part| part.fill(0.0));
        let last = std::mem::take(&mut self.last);
        self.differences.clear();
        self.differences.push(last.map(|side| side.scaled(-1.0)));
        self.filter_joints(samples, end);
    }

    /// Adds the filter's part at the joints of `differences`. It takes one side of them all at a time, so that the side's
    /// weights can stay in registers.
    fn filter_joints(&self, samples: &mut Signal, first_joint: usize) {
        let [re, im] = samples.parts_mut();
        vectorized!(simd => for (side, weights) in self.weights.iter().enumerate() {
            let weights = *weights;
            let mut at = first_joint + side * REACH_SAMPLES - REACH_SAMPLES;
            for difference in &self.differences {
                let mut even = Cx::load(simd, &re[at..], &im[at..]);
                let mut odd = Cx::zero(simd);
                let difference = &difference[1 - side];
                for (pair, weights) in weights.as_chunks::<2>().0.iter().enumerate() {
                    even = Cx::splat(simd, difference.lane(2 * pair)).scale_add(load(simd, &weights[0]), even);
                    odd = Cx::splat(simd, difference.lane(2 * pair + 1)).scale_add(load(simd, &weights[1]), odd);
                }
                (even + odd).store(&mut re[at..], &mut im[at..]);
                at += self.ofdm.symbol_samples();
            }
        });
    }
}
