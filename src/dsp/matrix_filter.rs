//! Frequency-domain MIMO filtering of a block of several signals, with one matrix for each FFT bin.

use std::ops::Range;

use num_complex::Complex32;

use super::aligned::Aligned;
use super::lanes::*;
use super::matrices::Matrices;
use super::mixer::{Correction, Mixer, Tone};
use super::signal::Signal;
use super::transform::Transform;

/// The number of samples mixed at a time, few enough to stay in the L1 cache.
const PIECE_SAMPLES: usize = 256;

/// A frequency-domain MIMO filter. The convolution is circular, so callers overlap their blocks and discard the ends.
pub struct MatrixFilter {
    transform: Transform,
    mixer: Mixer,
    mixed: Signal,
    samples: Aligned<Complex32>,
    spectra: Vec<Aligned<Complex32>>,
    /// Scratch space for one SIMD vector of bins from each spectrum.
    bins: Vec<Lanes>,
}

impl MatrixFilter {
    /// Creates a filter. `block_samples` must be a multiple of 256.
    pub fn new(block_samples: usize, signals: usize) -> Self {
        let samples = Aligned::zeros(block_samples);
        Self {
            transform: Transform::new(block_samples),
            mixer: Mixer::default(),
            mixed: Signal::zeros(PIECE_SAMPLES),
            spectra: vec![samples.clone(); signals],
            bins: vec![Lanes::default(); signals],
            samples,
        }
    }

    /// Loads one signal's block from `input[start]` on, corrects its DC offset and IQ imbalance, and mixes it
    /// by `tone`.
    pub fn load(&mut self, signal: usize, input: &Signal, start: usize, correction: Correction, tone: Tone) {
        for (at, samples) in (0..).step_by(PIECE_SAMPLES).zip(self.samples.chunks_exact_mut(PIECE_SAMPLES)) {
            self.mixer.mix(input, start + at, correction, tone.starting_at(at as f64), &mut self.mixed);
            self.mixed.read_to(0, samples);
        }
        self.transform.forward_to(&mut self.samples, &mut self.spectra[signal]);
    }

    /// Multiplies the lowest `items` times [`LANES`] positive frequencies by the first items of `positive`, and as many
    /// negative ones by the last items of `negative`. It zeroes the rest.
    pub fn multiply(&mut self, [positive, negative]: &[Matrices; 2], items: usize) {
        let stop_band = items * LANES..self.samples.len() - items * LANES;
        self.multiply_band(positive, 0..items, 0);
        self.multiply_band(negative, negative.items() - items..negative.items(), stop_band.end);
        self.spectra.iter_mut().for_each(|spectrum| spectrum[stop_band.clone()].fill(Complex32::ZERO));
    }

    fn multiply_band(&mut self, matrices: &Matrices, items: Range<usize>, first_bin: usize) {
        // Two signals are the commonest, and need no loops or scratch space.
        if let [first, second] = &mut self.spectra[..] {
            let bins = first[first_bin..].chunks_exact_mut(LANES).zip(second[first_bin..].chunks_exact_mut(LANES));
            return vectorized!(simd => for ((first, second), [a, b, c, d]) in bins.zip(&matrices.entries().as_chunks().0[items]) {
                let (x, y) = (Cx::load_interleaved(simd, first), Cx::load_interleaved(simd, second));
                b.load(simd).mul_add(y, a.load(simd) * x).store_interleaved(first);
                d.load(simd).mul_add(y, c.load(simd) * x).store_interleaved(second);
            });
        }
        vectorized!(simd => for (item, at) in items.zip((first_bin..).step_by(LANES)) {
            for (bins, spectrum) in self.bins.iter_mut().zip(&self.spectra) {
                bins.store(Cx::load_interleaved(simd, &spectrum[at..]));
            }
            for (row, spectrum) in self.spectra.iter_mut().enumerate() {
                let mut sum = Cx::zero(simd);
                for (entry, bins) in matrices.item(item)[row * self.bins.len()..].iter().zip(&self.bins) {
                    sum = entry.load(simd).mul_add(bins.load(simd), sum);
                }
                sum.store_interleaved(&mut spectrum[at..]);
            }
        });
    }

    /// Returns one filtered signal, scaled by the block length. Each can be taken only once.
    pub fn take(&mut self, signal: usize) -> &[Complex32] {
        self.transform.inverse_to(&mut self.spectra[signal], &mut self.samples);
        &self.samples
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::lanes::testing::on_every_level;
    use crate::dsp::mixer::phasor;

    #[test]
    fn tones_get_the_matrix_of_their_side_or_are_stopped() {
        const LEN: usize = 768;
        let tone = |bin: i32, n: usize| phasor(f64::from(bin) * n as f64 / LEN as f64);
        let sides = [[1.0, 2.0, 3.0, 4.0], [5.0, 6.0, 7.0, 8.0]].map(|side| side.map(|x| Complex32::new(x, 1.0)));
        let matrices = sides.map(|side| {
            let mut matrices = Matrices::zeros(4, 2, 2);
            matrices.entries_mut().iter_mut().zip(side.iter().cycle()).for_each(|(entry, &x)| *entry = Lanes::splat(x));
            matrices
        });
        // The mixer moves everything down by 10 bins.
        let inputs = [[57, 58], [-38, -39]].map(|bins| (0..LEN).map(|n| tone(bins[0], n) + tone(bins[1], n)).collect());
        on_every_level(|| {
            let mut filter = MatrixFilter::new(LEN, 2);
            let down = Tone { phase_turns: 0.0, turns_per_sample: -10.0 / LEN as f64 };
            (0..2).for_each(|signal| filter.load(signal, &inputs[signal], 0, Correction::default(), down));
            filter.multiply(&matrices, 3);
            for signal in 0..2 {
                for (n, got) in filter.take(signal).iter().enumerate() {
                    let wanted = sides[0][2 * signal] * tone(47, n) + sides[1][2 * signal + 1] * tone(-48, n);
                    assert!((got / LEN as f32 - wanted).norm() < 1e-3);
                }
            }
        });
    }
}
