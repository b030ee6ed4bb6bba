//! Follows the carrier and the sample clock through a frame by its pilot subcarriers.
//!
//! Pilot i of symbol m, at subcarrier k, should be g·exp(j(ω + kδ)m), with its own gain g at each antenna. The CFO
//! gives ω and the clock offset δ. What is left of the common phase is smoothed as a random walk.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::symbols::Spectra;
use crate::dsp::lanes::*;
use crate::dsp::mixer::phasor;
use crate::dsp::signal::{Signal, widen};
use crate::frame::ofdm_layout::OfdmLayout;

use crate::rx::estimate::phase::{PhaseTracker, Reading};
use crate::rx::format::MAX_CLOCK_OFFSET;

/// The common phase is read in blocks of about this many samples.
const BLOCK_SAMPLES: usize = 400;
/// The spread of clock offsets that is expected. It matters only where the pilots cannot show one.
const CLOCK_DEVIATION: f64 = 100e-6;

pub struct PilotTracker {
    /// For each pilot and antenna, its value in every symbol without ω and δ, and then zeros.
    pub series: Vec<Signal>,
    /// For each symbol: its known factor, how far its window was moved, and its time from the last symbol.
    turns: Signal,
    shifts: Vec<f32>,
    times: Vec<f32>,
    /// For each symbol, over all series: the projection of v − g on g, and the energy of v − g.
    projections: Signal,
    errors: Vec<f32>,
    /// ω in radians a symbol, and δ in radians a symbol for each subcarrier.
    frequency: f64,
    slip: f64,
    phase_noise: PhaseTracker,
    readings: Vec<Reading>,
    block_symbols: usize,
}

impl PilotTracker {
    pub fn new(layout: &OfdmLayout, antennas: usize) -> Self {
        let symbols = layout.symbols.len();
        let len = layout.symbols.len().next_multiple_of(LANES);
        let mut turns = Signal::from_iter(layout.turns.iter().copied());
        turns.resize(len);
        Self {
            series: vec![Signal::zeros(len + LANES); layout.carriers.pilots.len() * antennas],
            turns,
            shifts: vec![0.0; len],
            times: (0..len).map(|symbol| symbol as f32 - (symbols - 1) as f32).collect(),
            projections: Signal::zeros(len),
            errors: vec![0.0; len],
            frequency: 0.0,
            slip: 0.0,
            phase_noise: PhaseTracker::default(),
            readings: Vec::new(),
            block_symbols: (BLOCK_SAMPLES / layout.ofdm.symbol_samples()).clamp(1, layout.symbols.len() / 2),
        }
    }

    pub fn track(&mut self, spectra: &Spectra, layout: &OfdmLayout) {
        let carriers = &layout.carriers;
        let antennas = spectra.antennas();
        let symbols = layout.symbols.len();
        self.shifts.iter_mut().zip(&spectra.shifts).for_each(|(copy, &shift)| *copy = shift as f32);
        for (at, series) in self.series.iter_mut().enumerate() {
            let subcarrier = carriers.pilots[at / antennas];
            let [re, im] = series.parts_mut();
            for ((re, im), value) in
                re.iter_mut().zip(im).zip(spectra.over_time(at % antennas, carriers.bin(subcarrier)))
            {
                *re = value.re;
                *im = value.im;
            }
            let slope = -subcarrier as f32 / carriers.size as f32;
            vectorized!(simd => for (((re, im), turns), shifts) in series.vectors_mut(0..self.turns.len()).zip(self.turns.vectors(0..self.turns.len())).zip(self.shifts.as_chunks::<LANES>().0) {
                let value = Cx::load(simd, turns.0, turns.1).conj_mul(Cx::load(simd, re, im));
                (value * Cx::from_turns(load(simd, shifts) * slope)).store(re, im);
            });
        }
        self.frequency = 0.0;
        self.slip = 0.0;
        let longest = (2 * symbols / 3).max(1);
        for lag in std::iter::successors(Some(1), |&lag| (lag < longest).then(|| (4 * lag).min(longest))) {
            self.refine(layout, antennas, lag);
        }
        let gain_energy = self.derotate(layout, antennas);
        self.track_phase(symbols, gain_energy);
    }

    /// Removes ω and δ, compares each series with its mean g, and returns the total energy of those means.
    fn derotate(&mut self, layout: &OfdmLayout, antennas: usize) -> f64 {
        let len = self.turns.len();
        let mut gain_energy = 0.0;
        self.projections.parts_mut().into_iter().chain([&mut self.errors[..]]).for_each(|part| part.fill(0.0));
        let times = self.times.as_chunks::<LANES>().0;
        vectorized!(simd => for (at, series) in self.series.iter_mut().enumerate() {
            let rate = -(self.frequency + self.slip * f64::from(layout.carriers.pilots[at / antennas])) / TAU;
            let mut sum = Cx::zero(simd);
            for ((re, im), times) in series.vectors_mut(0..len).zip(times) {
                let value = Cx::load(simd, re, im) * Cx::from_turns(load(simd, times) * rate as f32);
                value.store(re, im);
                sum = sum + value;
            }
            let gain = Complex32::new(sum.re.reduce_sum(), sum.im.reduce_sum()) / layout.symbols.len() as f32;
            gain_energy += widen(gain).norm_sqr();
            let gain = Cx::splat(simd, gain);
            let sums = self.projections.vectors_mut(0..len).zip(self.errors.as_chunks_mut::<LANES>().0);
            for ((re, im), ((sum_re, sum_im), errors)) in series.vectors(0..len).zip(sums) {
                let error = Cx::load(simd, re, im) - gain;
                gain.conj_mul_add(error, Cx::load(simd, sum_re, sum_im)).store(sum_re, sum_im);
                store(load(simd, errors) + error.norm_sqr(), errors);
            }
        });
        gain_energy.max(f64::MIN_POSITIVE)
    }

    /// Corrects ω and δ by the turn of each pilot over `lag` symbols, by weighted least squares.
    fn refine(&mut self, layout: &OfdmLayout, antennas: usize, lag: usize) {
        let pilots = &layout.carriers.pilots;
        let lag_symbols = lag as f64;
        let symbols = layout.symbols.len();
        let [mut weights, mut by_k, mut by_k2, mut errors, mut errors_by_k] = [0.0; 5];
        for (series, k) in self.series.chunks_exact(antennas).zip(pilots.iter().copied().map(f64::from)) {
            let product = series.iter().map(|series| turn_over(series, symbols, lag)).sum::<Complex64>()
                * widen(phasor(-(self.frequency + self.slip * k) * lag_symbols / TAU));
            let weight = product.norm_sqr().sqrt();
            let error = product.arg();
            weights += weight;
            by_k += weight * k;
            by_k2 += weight * k * k;
            errors += weight * error;
            errors_by_k += weight * k * error;
        }
        // Noise of the power of one pilot weighs the prior, which is enough to keep the fit from being singular.
        let per_drift = self.slip_for(layout, 1.0).abs();
        let prior = weights
            / ((symbols - lag) * self.series.len()) as f64
            / (100.0 * (CLOCK_DEVIATION * per_drift * lag_symbols).powi(2));
        let slip = (errors_by_k - errors * by_k / weights - prior * self.slip * lag_symbols)
            / (by_k2 - by_k * by_k / weights + prior);
        if slip.is_finite() {
            self.frequency += (errors - slip * by_k) / weights / lag_symbols;
            self.slip =
                (self.slip + slip / lag_symbols).clamp(-MAX_CLOCK_OFFSET * per_drift, MAX_CLOCK_OFFSET * per_drift);
        }
    }

    /// The δ that a clock offset causes.
    fn slip_for(&self, layout: &OfdmLayout, drift: f64) -> f64 {
        -TAU * drift * layout.ofdm.symbol_samples() as f64 / layout.ofdm.subcarriers as f64
    }

    fn track_phase(&mut self, symbols: usize, gain_energy: f64) {
        let mut total_noise = 0.0;
        self.readings.clear();
        for (number, errors) in self.errors[..symbols].chunks(self.block_symbols).enumerate() {
            let first = number * self.block_symbols;
            let symbols = errors.len() as f64;
            let projection = widen(self.projections.values(first..first + errors.len()).sum());
            let fit = 1.0 + projection / (gain_energy * symbols);
            let residual = f64::from(errors.iter().sum::<f32>()) - projection.norm_sqr() / (gain_energy * symbols);
            total_noise += residual.max(0.0) / (symbols * self.series.len() as f64 - 1.0);
            let time = first as f64 + (symbols - 1.0) / 2.0;
            self.readings.push(Reading { time, radians: fit.arg(), variance: (2.0 * gain_energy * symbols).recip() });
        }
        let noise = total_noise / self.readings.len() as f64;
        self.readings.iter_mut().for_each(|reading| reading.variance = (reading.variance * noise).clamp(1e-9, 1e3));
        self.phase_noise.smooth(&self.readings);
    }

    /// A symbol's common phase and its slope over the subcarriers, both in turns, against the last symbol.
    pub fn phase_turns(&self, layout: &OfdmLayout, symbol: usize) -> [f64; 2] {
        let since = symbol as f64 - (layout.symbols.len() - 1) as f64;
        [(self.frequency * since + self.phase_noise.radians_at(symbol as f64)) / TAU, self.slip * since / TAU]
    }

    /// The CFO that is left, in cycles a sample.
    pub fn cfo(&self, layout: &OfdmLayout) -> f64 {
        self.frequency / (TAU * layout.ofdm.symbol_samples() as f64)
    }

    /// How far one antenna's CFO is from the common one, by the turn of its pilots over an eighth of the frame.
    pub fn departure(&self, layout: &OfdmLayout, antennas: usize, antenna: usize) -> f64 {
        let lag = layout.symbols.len().div_ceil(8);
        let of_antenna = self.series[antenna..].iter().step_by(antennas);
        let turn = of_antenna.map(|series| turn_over(series, layout.symbols.len(), lag)).sum::<Complex64>().arg();
        turn / (TAU * (lag * layout.ofdm.symbol_samples()) as f64)
    }

    /// How much faster the receiver's clock runs.
    pub fn drift(&self, layout: &OfdmLayout) -> f64 {
        self.slip / self.slip_for(layout, 1.0)
    }
}

/// Σ v[m + lag] v[m]*, for a series of `symbols` values that a vector of zeros follows.
fn turn_over(series: &Signal, symbols: usize, lag: usize) -> Complex64 {
    let len = (symbols - lag).next_multiple_of(LANES);
    vectorized!(simd => {
        let mut sum = Cx::zero(simd);
        for (early, late) in series.vectors(0..len).zip(series.vectors(lag..lag + len)) {
            sum = Cx::load(simd, early.0, early.1).conj_mul_add(Cx::load(simd, late.0, late.1), sum);
        }
        widen(Complex32::new(sum.re.reduce_sum(), sum.im.reduce_sum()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::ofdm::Ofdm;
    use crate::rx::estimate::silence::Integrity;
    use crate::rx::format::WaveformLayout;
    use crate::rx::testing::{Channel, assert_ratio, demodulate, mean_square, sent_frames};

    /// Each pilot subcarrier k measures ω + kδ over M symbols, with a variance of at least 6 / (SNR M³).
    #[test]
    fn the_cfo_and_the_clock_offset_are_near_their_cramer_rao_bounds() {
        let channel = Channel { clock_offset: 60e-6, cfo: 0.004, paths: &[(0.4, 1.0)], snr: 40.0 };
        let frames = demodulate(&channel.apply(&sent_frames(Some(Ofdm::default()), 60).0));
        assert_eq!(frames.len(), 60);
        let WaveformLayout::Ofdm(layout) = &frames[0].location.format.layout else { panic!("not OFDM") };
        let carriers = &layout.carriers;
        let pilot_snr = channel.snr / 2.0 * carriers.size as f64 / (carriers.data.len() + carriers.pilots.len()) as f64;
        let variance = 6.0 / (pilot_snr * (layout.symbols.len() as f64).powi(3));
        let radians_per_cycle = TAU * layout.ofdm.symbol_samples() as f64;

        let cfo_errors = frames.iter().map(|output| (output.frame.cfo - channel.cfo) * radians_per_cycle);
        assert_ratio(mean_square(cfo_errors), variance / carriers.pilots.len() as f64, 0.6..2.0);
        let slip = |drift: f64| drift * radians_per_cycle / carriers.size as f64;
        let slip_errors = frames.iter().map(|output| slip(output.frame.clock_offset - channel.clock_offset));
        let spread: f64 = carriers.pilots.iter().map(|&k| f64::from(k * k)).sum();
        assert_ratio(mean_square(slip_errors), variance / spread, 0.6..2.0);
    }

    #[test]
    fn an_abrupt_silence_is_a_cut() {
        let (mut sent, starts) = sent_frames(Some(Ofdm::default()), 3);
        sent[starts[1] as usize + 9000..][..1500].fill(Complex64::ZERO);
        let verdicts =
            Vec::from_iter(demodulate(&Channel::flat(30.0).apply(&sent)).iter().map(|frame| frame.integrity));
        assert_eq!(verdicts, [Integrity::Whole, Integrity::Cut, Integrity::Whole]);
    }
}
