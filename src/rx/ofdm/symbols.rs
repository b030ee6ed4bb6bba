//! Takes the FFT of a frame's OFDM symbols, and reads their subcarriers with the carrier and the clock removed.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use crate::dsp::aligned::Aligned;
use crate::dsp::lanes::*;
use crate::dsp::mixer::{Oscillator, Tone, phasor};
use crate::dsp::signal::{Signal, widen};
use crate::dsp::transform::Transform;
use crate::frame::ofdm::RUN;
use crate::frame::ofdm_layout::OfdmLayout;
use crate::rx::acquired::Window;

/// Where the FFT windows lie.
#[derive(Clone, Copy, Default)]
pub struct Placement {
    /// How far after its prefix the last symbol's window starts.
    pub late_samples: i64,
    /// How much faster the receiver's clock runs. Earlier windows follow it in whole samples.
    pub drift: f64,
    /// The CFO in cycles a sample.
    pub cfo: f64,
}

/// The spectra of one frame.
pub struct Spectra {
    transform: Transform,
    /// The tone that removes the CFO, over one period from zero phase.
    ramp: Signal,
    period: Aligned<Complex32>,
    /// For each antenna, every symbol's bins.
    bins: Vec<Aligned<Complex32>>,
    /// For each symbol, how far its window lies after the place that the last symbol's window implies.
    pub shifts: Vec<i64>,
    /// For each data subcarrier, its number and its known phase.
    numbers: Vec<[f32; LANES]>,
    phases_turns: Vec<[f32; LANES]>,
}

impl Spectra {
    pub fn new(layout: &OfdmLayout, antennas: usize) -> Self {
        let size = layout.ofdm.subcarriers;
        let carriers = &layout.carriers;
        Self {
            transform: Transform::new(size),
            ramp: Signal::zeros(size),
            period: Aligned::zeros(size),
            bins: vec![Aligned::zeros(size * layout.symbols.len()); antennas],
            shifts: vec![0; layout.symbols.len()],
            numbers: carriers.vectors(f64::from),
            phases_turns: carriers.vectors(|subcarrier| carriers.phase_turns(subcarrier)),
        }
    }

    pub fn antennas(&self) -> usize {
        self.bins.len()
    }

    /// Transforms some of the symbols.
    pub fn load(
        &mut self,
        window: &Window,
        layout: &OfdmLayout,
        placement: Placement,
        symbols: impl Iterator<Item = usize>,
    ) {
        let size = layout.ofdm.subcarriers;
        let period = layout.ofdm.symbol_samples();
        let tone = Tone { phase_turns: 0.0, turns_per_sample: -placement.cfo };
        vectorized!(simd => {
            let mut oscillator = Oscillator::new(simd, tone);
            for (re, im) in self.ramp.vectors_mut(0..size) {
                oscillator.advance().store(re, im);
            }
            for symbol in symbols {
                self.shifts[symbol] = (-placement.drift * ((layout.symbols.len() - 1 - symbol) * period) as f64).round() as i64;
                let time = (layout.body_start_samples() + symbol * period + layout.ofdm.cp_samples) as i64 + placement.late_samples + self.shifts[symbol];
                let start = window.clamped(time, size);
                let phase = phasor(tone.starting_at(time as f64).phase_turns);
                for ((signal, correction), bins) in window.antennas.iter().zip(window.corrections).zip(&mut self.bins) {
                    let [a, b, c] = correction.then_turn(phase);
                    let a = Cx::splat(simd, a);
                    let b = Cx::splat(simd, b);
                    let c = Cx::splat(simd, c);
                    let sources = signal.vectors(start..start + size).zip(self.ramp.vectors(0..size));
                    for (((re, im), ramp), output) in sources.zip(self.period.as_chunks_mut::<LANES>().0) {
                        let value = a.scale_add(load(simd, re), b.scale_add(load(simd, im), c));
                        (value * Cx::load(simd, ramp.0, ramp.1)).store_interleaved(output);
                    }
                    self.transform.forward_to(&mut self.period, &mut bins[symbol * size..][..size]);
                }
            }
        });
    }

    /// One bin of one antenna, in each symbol.
    pub fn over_time(&self, antenna: usize, bin: usize) -> impl Iterator<Item = Complex32> {
        self.bins[antenna].chunks_exact(self.period.len()).map(move |symbol| symbol[bin])
    }

    #[inline(always)]
    fn symbol(&self, antenna: usize, symbol: usize) -> &[Complex32] {
        &self.bins[antenna][symbol * self.period.len()..][..self.period.len()]
    }

    /// Gives `take` each group of a symbol at each antenna, less a phase of `turns` and of `slope_turns` a subcarrier.
    #[inline(always)]
    pub fn read<S: Simd>(
        &self,
        simd: S,
        layout: &OfdmLayout,
        symbol: usize,
        [turns, slope_turns]: [f64; 2],
        mut take: impl FnMut(usize, usize, Cx<S>),
    ) {
        let slope_turns = slope_turns + self.shifts[symbol] as f64 / self.period.len() as f64;
        let undo = Cx::splat(simd, layout.turns[symbol].conj());
        let turns = turns.fract() as f32;
        for (group, (numbers, phases)) in self.numbers.iter().zip(&self.phases_turns).enumerate() {
            let factor =
                Cx::from_turns(-(load(simd, numbers).mul_add(slope_turns as f32, turns) + load(simd, phases))) * undo;
            let [low, high] = layout.carriers.runs(group);
            for antenna in 0..self.bins.len() {
                let bins = self.symbol(antenna, symbol);
                let mut values = [Complex32::ZERO; LANES];
                values[..RUN].copy_from_slice(&bins[low.clone()]);
                values[RUN..].copy_from_slice(&bins[high.clone()]);
                take(group, antenna, Cx::load_interleaved(simd, &values) * factor);
            }
        }
    }
}

/// Refines a CFO by the phase between each prefix and the samples that it repeats.
pub fn cfo_by_prefixes(window: &Window, layout: &OfdmLayout, placement: Placement) -> f64 {
    let size = layout.ofdm.subcarriers;
    let period = layout.ofdm.symbol_samples();
    let cp_samples = layout.ofdm.cp_samples;
    let mut sum = Complex64::ZERO;
    for symbol in 0..layout.symbols.len() {
        // Half a prefix before a well placed window, the paths' own prefixes are centred.
        let start = window.clamped(
            (layout.body_start_samples() + symbol * period + cp_samples / 2) as i64 + placement.late_samples,
            period,
        );
        for (signal, correction) in window.antennas.iter().zip(window.corrections) {
            let centred = |range: Range<usize>| signal.values(range).map(|sample| sample - correction.dc);
            sum += widen(
                centred(start..start + cp_samples)
                    .zip(centred(start + size..start + period))
                    .map(|(early, late)| late * early.conj())
                    .sum(),
            );
        }
    }
    placement.cfo + (sum * Complex64::cis(-TAU * placement.cfo * size as f64)).arg() / (TAU * size as f64)
}
