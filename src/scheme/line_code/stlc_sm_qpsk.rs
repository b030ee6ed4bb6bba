//! The combining detector of STLC-SM for hard decisions on QPSK, which is the default link.
//!
//! A hypothesis is one word: the bits of its metric, which is positive and so orders as they do, with the lowest eight
//! replaced by its index and labels. A minimum then does the work of a comparison and four selections.

use std::f32::consts::FRAC_1_SQRT_2;

use crate::dsp::lanes::*;
use crate::scheme::mapping::labels::Labels;

const LABEL_BITS: u32 = 2;
const TAG_MASK: u32 = 0xFF;

/// The best hypothesis so far for each codeword of a run of items.
#[derive(Default)]
pub struct QpskSearch {
    best: Vec<[u32; LANES]>,
}

impl QpskSearch {
    pub fn begin(&mut self, items: usize) {
        self.best.clear();
        self.best.resize(items, [u32::MAX; LANES]);
    }

    /// Offers antenna `index`, whose receive branches are turned by `a1` and `a2`, and combine to `gain` times a symbol.
    #[inline(always)]
    pub fn offer<S: Simd>(&mut self, index: usize, [a1, a2]: [Cx<S>; 2], gain: Real<S>, received: &[[Lanes; 4]]) {
        let (simd, level) = (gain.simd, gain * FRAC_1_SQRT_2);
        // The tag starts as all ones. Flipping bits makes it the index, and the labels, which are 1 where a sign is 0.
        let index_flips = Word::splat(simd, !(index as u32) << (2 * LABEL_BITS) & TAG_MASK);
        for ([y11, y12, y21, y22], best) in received.iter().zip(&mut self.best) {
            let (y11, y22) = (y11.load(simd), y22.load(simd));
            let re = a1.re.mul_sub(y11.re, a1.im.mul_add(y11.im, a2.im.mul_sub(y22.im, a2.re * y22.re)));
            let im = a1.re.mul_add(y11.im, a1.im.mul_sub(y11.re, a2.re.mul_add(y22.im, a2.im * y22.re)));
            let (first_distance, first_signs) = slice(re, im, level);
            let (y12, y21) = (y12.load(simd), y21.load(simd));
            let re = a2.re.mul_sub(y21.re, a2.im.mul_add(y21.im, a1.re.mul_sub(y12.re, a1.im * y12.im)));
            let im = (-a2.re).mul_sub(y21.im, a2.im.mul_add(y21.re, a1.re.mul_add(y12.im, a1.im * y12.re)));
            let (second_distance, second_signs) = slice(re, im, level);
            let signs = (first_signs << LABEL_BITS) | second_signs;
            let word = ((first_distance + second_distance).to_bits() | TAG_MASK) ^ index_flips ^ signs;
            word.min(Word::load_array_ref(simd, best)).store_array(best);
        }
    }

    /// Writes the decisions, from item `first` on.
    #[inline(always)]
    pub fn decide<S: Simd>(&self, simd: S, first: usize, Labels { index, symbols, .. }: &mut Labels) {
        for (labels, shift, mask) in symbols
            .iter_mut()
            .zip([LABEL_BITS, 0])
            .map(|(labels, shift)| (labels, shift, 3))
            .chain([(index, 2 * LABEL_BITS, 0xF)])
        {
            for (labels, best) in labels[first..].iter_mut().zip(&self.best) {
                ((Word::load_array_ref(simd, best) >> shift) & mask).store_array(labels);
            }
        }
    }
}

/// Returns the squared distance to the nearest of the points ±`level` ± j `level`, and the two sign bits.
#[inline(always)]
fn slice<S: Simd>(re: Real<S>, im: Real<S>, level: Real<S>) -> (Real<S>, Word<S>) {
    let signs = (re.to_bits() >> 31) << 1 | im.to_bits() >> 31;
    (Cx::new(re.abs() - level, im.abs() - level).norm_sqr(), signs)
}
