//! The equaliser's filter at the frequencies of one block length, and its application to a block.

use num_complex::Complex32;

use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::dsp::matrix_filter::MatrixFilter;
use crate::dsp::mixer::{Oscillator, Tone};
use crate::dsp::pulse::Pulse;
use crate::dsp::signal::{narrow, widen};
use crate::rx::acquired::Window;

/// The longest block, and its number of SIMD vectors.
pub const LONG_BLOCK_SYMBOLS: usize = 1024;
const MOST_ITEMS: usize = LONG_BLOCK_SYMBOLS / LANES;

/// The paths of all inputs.
#[derive(Default)]
pub struct Paths {
    /// Each path's input, and its delay in symbols.
    pub delays: Vec<(usize, f64)>,
    /// Each path's gain at each antenna, in units of the noise's amplitude.
    pub gains: Vec<Complex32>,
}

pub struct BlockFilter {
    symbols: usize,
    pub samples: usize,
    /// The pulse's spectrum. Here and below, the positive aliases come first, and then the negative.
    pulse: Vec<[f32; LANES]>,
    /// B and Bᴴ for each alias, E, the whitener, the whitened E, and the filter for each alias.
    response: [Matrices; 2],
    adjoint: [Matrices; 2],
    pub errors: Matrices,
    whitener: Matrices,
    weights: Matrices,
    filter: [Matrices; 2],
    /// The number of SIMD vectors of bins, in each alias, that lie within the pulse's bandwidth.
    band_items: usize,
    pub blocks: MatrixFilter,
}

impl BlockFilter {
    pub fn new(pulse: Pulse, symbols: usize, antennas: usize, inputs: usize) -> Self {
        let items = symbols / LANES;
        let samples = symbols * pulse.samples_per_symbol;
        let pair = |rows, columns| std::array::from_fn(|_| Matrices::zeros(items, rows, columns));
        let frequency = |bin: usize| (bin % symbols) as f64 / symbols as f64 - (bin / symbols) as f64;
        Self {
            symbols,
            samples,
            pulse: (0..2 * items)
                .map(|item| std::array::from_fn(|lane| pulse.spectrum(frequency(item * LANES + lane)) as f32))
                .collect(),
            response: pair(antennas, inputs),
            adjoint: pair(inputs, antennas),
            errors: Matrices::zeros(items, inputs, inputs),
            whitener: Matrices::zeros(1, antennas, inputs),
            weights: Matrices::zeros(items, antennas, inputs),
            filter: pair(antennas, antennas),
            band_items: ((items as f64 * (1.0 + pulse.rolloff) / 2.0).ceil() as usize).min(items),
            blocks: MatrixFilter::new(samples, antennas),
        }
    }

    /// Computes B and E.
    pub fn invert(&mut self, paths: &Paths) {
        self.response.iter_mut().for_each(|response| response.entries_mut().fill(Lanes::default()));
        self.add_paths(paths);
        self.errors.set_identity();
        for (response, adjoint) in self.response.iter().zip(&mut self.adjoint) {
            adjoint.set_adjoint(response);
            self.errors.add_product(adjoint, response);
        }
        self.errors.invert_positive_definite();
    }

    /// Adds the paths to B. They are scaled because an input is sounded at full power, but its payload shares the power
    /// with the other inputs.
    fn add_paths(&mut self, paths: &Paths) {
        let antennas = self.weights.rows();
        let inputs = self.weights.columns();
        let items = self.symbols / LANES;
        let share = (inputs as f32).sqrt().recip();
        vectorized!(simd => for (alias, (response, pulse)) in self.response.iter_mut().zip(self.pulse.chunks(items)).enumerate() {
            let first = alias * (items - self.band_items);
            let band = &mut response.entries_mut()[first * antennas * inputs..][..self.band_items * antennas * inputs];
            let mut shapes = [Lanes::default(); MOST_ITEMS];
            for (&(input, delay), gains) in paths.delays.iter().zip(paths.gains.chunks_exact(antennas)) {
                let tone = Tone { phase_turns: delay * alias as f64, turns_per_sample: -delay / self.symbols as f64 };
                let mut phase = Oscillator::new(simd, tone.starting_at((first * LANES) as f64));
                phase.scale(share);
                for (shape, pulse) in shapes.iter_mut().zip(&pulse[first..][..self.band_items]) {
                    shape.store(phase.advance() * load(simd, pulse));
                }
                for (antenna, &gain) in gains.iter().enumerate() {
                    let gain = Cx::splat(simd, gain);
                    let at = antenna * inputs + input;
                    for (entries, shape) in band.chunks_exact_mut(antennas * inputs).zip(&shapes) {
                        entries[at].store(shape.load(simd).mul_add(gain, entries[at].load(simd)));
                    }
                }
            }
        });
    }

    /// The mean of E over frequency.
    pub fn mean_errors(&self) -> Matrix {
        let inputs = self.errors.rows();
        Matrix::from_fn(inputs, inputs, |row, column| {
            vectorized!(simd => {
                let mut sum = Cx::zero(simd);
                for entries in self.errors.entries().chunks_exact(inputs * inputs) {
                    sum = sum + entries[row * inputs + column].load(simd);
                }
                widen(Complex32::new(sum.re.reduce_sum(), sum.im.reduce_sum())) / self.symbols as f64
            })
        })
    }

    /// Completes the filter with a matrix that follows E, antennas by inputs.
    pub fn whiten(&mut self, whitener: &Matrix) {
        let inputs = whitener.columns();
        for (at, entry) in self.whitener.entries_mut().iter_mut().enumerate() {
            *entry = Lanes::splat(narrow(whitener[(at / inputs, at % inputs)] / self.samples as f64));
        }
        self.weights.set_product(&self.whitener, &self.errors);
        self.filter
            .iter_mut()
            .zip(&self.adjoint)
            .for_each(|(filter, adjoint)| filter.set_product(&self.weights, adjoint));
    }

    /// Filters the block that starts at an index of the window, and leaves the outputs in `blocks`.
    pub fn run(&mut self, window: &Window, start: usize, carrier: Tone) {
        let tone = carrier.starting_at((start as i64 - window.origin_index) as f64).negated();
        for (antenna, (signal, &correction)) in window.antennas.iter().zip(window.corrections).enumerate() {
            self.blocks.load(antenna, signal, start, correction, tone);
        }
        self.blocks.multiply(&self.filter, self.band_items);
    }
}
