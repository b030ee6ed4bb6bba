//! A buffer of complex values, with the real and imaginary parts in separate arrays.

use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::aligned::Aligned;
use super::lanes::*;

/// Complex samples or symbols of one antenna.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Signal {
    pub re: Aligned<f32>,
    pub im: Aligned<f32>,
}

impl Signal {
    pub fn zeros(len: usize) -> Self {
        Self { re: Aligned::zeros(len), im: Aligned::zeros(len) }
    }

    pub fn len(&self) -> usize {
        self.re.len()
    }

    /// Truncates to `len`, or extends to it with zeros.
    pub fn resize(&mut self, len: usize) {
        self.re.resize(len);
        self.im.resize(len);
    }

    /// Truncates to `len`, or extends to it with stale values that the caller must overwrite.
    #[inline]
    pub fn set_len(&mut self, len: usize) {
        self.re.set_len(len);
        self.im.set_len(len);
    }

    /// Appends `count` stale values, and returns their index range.
    #[inline]
    pub fn lengthen(&mut self, count: usize) -> Range<usize> {
        let added = self.len()..self.len() + count;
        self.set_len(added.end);
        added
    }

    pub fn discard_front(&mut self, count: usize) {
        self.re.discard_front(count);
        self.im.discard_front(count);
    }

    pub fn append(&mut self, source: &Signal, range: Range<usize>) {
        self.re.extend_from_slice(&source.re[range.clone()]);
        self.im.extend_from_slice(&source.im[range]);
    }

    /// Appends interleaved samples, as drivers, files and the FFT hold them.
    pub fn extend(&mut self, samples: &[Complex32]) {
        let added = self.lengthen(samples.len());
        self.write_from(added.start, samples);
    }

    /// Overwrites the values from `start` on with interleaved samples.
    pub fn write_from(&mut self, start: usize, samples: &[Complex32]) {
        let (vectors, rest) = samples.as_chunks::<LANES>();
        let whole = start..start + vectors.len() * LANES;
        vectorized!(simd => for ((re, im), samples) in self.vectors_mut(whole.clone()).zip(vectors) {
            Cx::load_interleaved(simd, samples).store(re, im);
        });
        (whole.end..).zip(rest).for_each(|(n, &sample)| self.set(n, sample));
    }

    /// Interleaves the values from `start` on into `samples`.
    pub fn read_to(&self, start: usize, samples: &mut [Complex32]) {
        let (vectors, rest) = samples.as_chunks_mut::<LANES>();
        let whole = start..start + vectors.len() * LANES;
        (whole.end..).zip(rest).for_each(|(n, sample)| *sample = self.get(n));
        vectorized!(simd => for ((re, im), samples) in self.vectors(whole).zip(vectors) {
            Cx::load(simd, re, im).store_interleaved(samples);
        });
    }

    pub fn copy_within(&mut self, range: Range<usize>, to: usize) {
        self.parts_mut().into_iter().for_each(|part| part.copy_within(range.clone(), to));
    }

    #[inline(always)]
    pub fn parts(&self) -> [&[f32]; 2] {
        [&self.re, &self.im]
    }

    #[inline(always)]
    pub fn parts_mut(&mut self) -> [&mut [f32]; 2] {
        [&mut self.re, &mut self.im]
    }

    #[inline(always)]
    pub fn slice(&self, range: Range<usize>) -> [&[f32]; 2] {
        [&self.re[range.clone()], &self.im[range]]
    }

    #[inline(always)]
    pub fn slice_mut(&mut self, range: Range<usize>) -> [&mut [f32]; 2] {
        [&mut self.re[range.clone()], &mut self.im[range]]
    }

    #[inline]
    pub fn get(&self, at: usize) -> Complex32 {
        Complex32::new(self.re[at], self.im[at])
    }

    #[inline]
    pub fn set(&mut self, at: usize, value: Complex32) {
        (self.re[at], self.im[at]) = (value.re, value.im);
    }

    #[inline]
    pub fn values(&self, range: Range<usize>) -> impl ExactSizeIterator<Item = Complex32> + '_ {
        let [re, im] = self.slice(range);
        re.iter().zip(im).map(|(&re, &im)| Complex32::new(re, im))
    }

    /// The real and imaginary parts of each whole vector in a range.
    #[inline(always)]
    pub fn vectors(&self, range: Range<usize>) -> impl Iterator<Item = (&[f32; LANES], &[f32; LANES])> + Clone {
        let [re, im] = self.slice(range);
        re.as_chunks().0.iter().zip(im.as_chunks().0)
    }

    #[inline(always)]
    pub fn vectors_mut(&mut self, range: Range<usize>) -> impl Iterator<Item = (&mut [f32; LANES], &mut [f32; LANES])> {
        let [re, im] = self.slice_mut(range);
        re.as_chunks_mut().0.iter_mut().zip(im.as_chunks_mut().0)
    }
}

impl FromIterator<Complex32> for Signal {
    fn from_iter<I: IntoIterator<Item = Complex32>>(values: I) -> Self {
        let mut signal = Self::default();
        signal.extend(&Vec::from_iter(values));
        signal
    }
}

/// Converts to double precision, in which estimators work so that no input scale underflows.
#[inline]
pub fn widen(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

/// Converts to single precision, in which samples are stored.
#[inline]
pub fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}
