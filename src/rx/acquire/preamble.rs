//! Reads the header between a preamble's two chirps.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::header_equalizer::{Equalized, HeaderEqualizer};
use super::search::PreambleDetection;
use crate::dsp::lanes::*;
use crate::dsp::level::Moments;
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::mixer::{Correction, Mixer, Tone};
use crate::dsp::signal::{Signal, narrow, widen};
use crate::frame::header::{BadHeader, HEADER_SYMBOLS, Header, HeaderCodec};
use crate::frame::layout::{CHIRP_SPACING_SYMBOLS, PREAMBLE_SYMBOLS};
use crate::frame::sequences::{CHIRP_RATE, CHIRP_SYMBOLS, chirp};
use crate::rx::acquired::Window;
use crate::rx::format::Preamble;

/// The whole-cycle ambiguities of the phase between the two chirps, likeliest first. Noise puts the coarse CFO estimate
/// out by one cycle at most. Multipath, which can move the two peaks apart, puts it out by up to three.
const EXTRA_TURNS: [f64; 7] = [0.0, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0];

/// An expected preamble is believed within this many symbols of its time, and this many standard deviations more.
const EXPECTED_WITHIN_SYMBOLS: f64 = 0.04;
const EXPECTED_DEVIATIONS: f64 = 2.0;
/// Below this SNR, summed over the antennas, noise could pass for an expected preamble.
const LEAST_EXPECTED_SNR: f64 = 1.0;
/// The sum over a chirp of the squared distance from its centre.
const CHIRP_SPREAD: f64 = (CHIRP_SYMBOLS * (CHIRP_SYMBOLS * CHIRP_SYMBOLS - 1)) as f64 / 12.0;

/// Refines a detected preamble's CFO, combines the antennas and decodes the header.
pub struct PreambleReader {
    codec: HeaderCodec,
    /// The rising and the falling chirp.
    chirps: [Signal; 2],
    symbols: Vec<Signal>,
    /// For each antenna: its mean, which is the carrier leak, and its gain during each chirp.
    gains: Vec<[Complex64; 3]>,

    /// The header symbols after combining the antennas, before and after a trial CFO is removed.
    combined: Signal,
    derotated: Signal,
    /// The second header of a pair, as `combined` has the first.
    second: Signal,
    mixer: Mixer,
    equalizer: HeaderEqualizer,
}

impl PreambleReader {
    pub fn new(antennas: usize) -> Self {
        Self {
            codec: HeaderCodec::new(),
            chirps: [chirp().into_iter().collect(), chirp().iter().map(Complex32::conj).collect()],
            symbols: vec![Signal::default(); antennas],
            gains: vec![Default::default(); antennas],

            combined: Signal::zeros(HEADER_SYMBOLS),
            derotated: Signal::zeros(HEADER_SYMBOLS),
            second: Signal::zeros(HEADER_SYMBOLS),
            mixer: Mixer::default(),
            equalizer: HeaderEqualizer::new(),
        }
    }

    pub fn read(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        detection: PreambleDetection,
    ) -> Result<Preamble, BadHeader> {
        let (advance, noise_variance) = self.combine_antennas(window, filter, detection).ok_or(BadHeader::Damaged)?;
        self.decode_combined(detection, advance, noise_variance, false)
    }

    /// Reads a preamble that no search has found, if its chirps are where they should be. It returns their time too.
    ///
    /// Sampling a chirp late shifts it in frequency, the rising one up and the falling one down.
    pub fn read_expected(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        detection: PreambleDetection,
        uses_short_filter: bool,
    ) -> Option<(Preamble, f64)> {
        let (advance, noise_variance) =
            filter.shortened_if(uses_short_filter, |filter| self.combine_antennas(window, filter, detection))?;
        let snr = advance.norm() / noise_variance;
        let per_radian = (TAU * CHIRP_RATE).recip();
        let [rising, falling] = [0, 1].map(|which| {
            let turn = |(symbols, gains): (&Signal, &[Complex64; 3])| {
                let moment =
                    chirp_moment(symbols, which * CHIRP_SPACING_SYMBOLS, narrow(gains[0]), &self.chirps[which]);
                (moment * gains[1 + which].conj()).im
            };
            self.symbols.iter().zip(&self.gains).map(turn).sum::<f64>() / (CHIRP_SPREAD * advance.norm()) * per_radian
        });
        let within = EXPECTED_WITHIN_SYMBOLS + EXPECTED_DEVIATIONS * per_radian / (2.0 * CHIRP_SPREAD * snr).sqrt();
        (snr > LEAST_EXPECTED_SNR && rising.abs() < within && falling.abs() < within).then_some(())?;
        let offset_samples = detection.offset_samples - (rising - falling) / 2.0 * filter.samples_per_symbol() as f64;
        Some((self.decode_combined(detection, advance, noise_variance, false).ok()?, offset_samples))
    }

    /// Reads a frame's two headers together. `detection` is the first preamble, and the second follows it directly.
    pub fn read_pair(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        detection: PreambleDetection,
    ) -> Result<Preamble, BadHeader> {
        let offset_samples = detection.offset_samples + (PREAMBLE_SYMBOLS * filter.samples_per_symbol()) as f64;
        let second = self.combine_antennas(window, filter, PreambleDetection { offset_samples, ..detection });
        std::mem::swap(&mut self.combined, &mut self.second);
        let ((first, first_noise), (second, second_noise)) =
            self.combine_antennas(window, filter, detection).zip(second).ok_or(BadHeader::Damaged)?;
        // Both were scaled to one amplitude, but they may come from different ports.
        let weight = (second.norm() / first.norm()) as f32;
        self.second.parts_mut().into_iter().flatten().for_each(|value| *value *= weight);
        self.decode_combined(detection, (first + second) / 2.0, (first_noise + second_noise) / 2.0, true)
    }

    /// Writes the header's symbols to `combined`. It returns the carrier's turn between the chirps, times the signal's
    /// power, and the noise variance.
    fn combine_antennas(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        detection: PreambleDetection,
    ) -> Option<(Complex64, f64)> {
        self.load(window, filter, detection);
        let mut residual = 0.0;
        let freedom = (2 * (CHIRP_SYMBOLS - 1) * self.gains.len()) as f64;

        for (symbols, gains) in self.symbols.iter().zip(&mut self.gains) {
            let leak = Moments::of(symbols, 0..PREAMBLE_SYMBOLS).mean();
            let [rising, falling] = [0, 1].map(|which| {
                let (gain, error_energy) =
                    fit_chirp(symbols, which * CHIRP_SPACING_SYMBOLS, narrow(leak), &self.chirps[which]);
                residual += error_energy;
                gain
            });
            *gains = [leak, rising, falling];
        }
        let advance: Complex64 = self.gains.iter().map(|[_, rising, falling]| falling * rising.conj()).sum();
        let signal_power = advance.norm();
        let noise_variance = (residual / freedom).max(signal_power * 1e-8);
        if !signal_power.is_normal() {
            return None;
        }
        // The antennas are maximum-ratio combined, with their gains referred to the time of the rising chirp.
        self.combined.parts_mut().into_iter().for_each(|part| part.fill(0.0));
        for (symbols, [leak, rising, falling]) in self.symbols.iter().zip(&self.gains) {
            let weight = narrow((rising + falling * advance.conj() / signal_power).conj() / signal_power);
            let pairs =
                self.combined.vectors_mut(0..HEADER_SYMBOLS).zip(symbols.vectors(CHIRP_SYMBOLS..CHIRP_SPACING_SYMBOLS));
            vectorized!(simd => for ((sum_re, sum_im), (re, im)) in pairs {
                let y = Cx::load(simd, re, im) - Cx::splat(simd, narrow(*leak));
                y.mul_add(Cx::splat(simd, weight), Cx::load(simd, sum_re, sum_im)).store(sum_re, sum_im);
            });
        }
        Some((advance, noise_variance))
    }

    /// Tries a header through an equaliser. It returns the time of the strongest path too, as a detection gives it.
    pub fn read_equalized(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        mut detection: PreambleDetection,
    ) -> Result<(Preamble, f64), BadHeader> {
        self.load(window, filter, detection);
        // Chirps that peaked on different paths gave a wrong CFO, which moves their responses apart.
        let shift = self.equalizer.sound(&self.symbols);
        if shift != 0 {
            detection.cycles_per_symbol += CHIRP_RATE * shift as f64 / 2.0;
            self.load(window, filter, detection);
            self.equalizer.sound(&self.symbols);
        }
        let Equalized { advance, noise_variance, late_symbols } =
            self.equalizer.equalize(&mut self.combined).ok_or(BadHeader::Damaged)?;
        let preamble = self.decode_combined(detection, advance, noise_variance, false)?;
        Ok((preamble, detection.offset_samples + late_symbols * filter.samples_per_symbol() as f64))
    }

    /// Returns how much later a preamble is than its detection says, in symbols, now that all its symbols are known.
    ///
    /// It is one step of Newton's method towards the peak of their correlation.
    pub fn lateness_symbols(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        detection: PreambleDetection,
        header: Header,
    ) -> f64 {
        const LONGEST_STEP_SYMBOLS: f64 = 0.25;
        let [rising, falling] = self.chirps.each_ref().map(|chirp| chirp.values(0..CHIRP_SYMBOLS));
        let known = Vec::from_iter(rising.chain(self.codec.encode(header)).chain(falling));
        let correlate = |signal: &Signal| -> Complex64 {
            signal.values(0..PREAMBLE_SYMBOLS).zip(&known).map(|(value, known)| widen(value * known.conj())).sum()
        };
        let mut slopes = Signal::default();
        let mut along_slope = 0.0;
        let mut energy = 0.0;
        for (antenna, symbols) in self.symbols.iter_mut().enumerate() {
            window.load(filter, antenna, detection.offset_samples, PREAMBLE_SYMBOLS, carrier_of(detection, filter));
            filter.symbols(symbols, 0);
            filter.slopes(&mut slopes);
            let gain = correlate(symbols);
            along_slope += (gain.conj() * correlate(&slopes)).re;
            energy += gain.norm_sqr();
        }
        let curvature = (energy * filter.pulse().slope_noise_gain()).max(f64::MIN_POSITIVE);
        (along_slope / curvature).clamp(-LONGEST_STEP_SYMBOLS, LONGEST_STEP_SYMBOLS)
    }

    fn load(&mut self, window: &Window, filter: &mut MatchedFilter, detection: PreambleDetection) {
        let carrier = carrier_of(detection, filter);
        for (antenna, symbols) in self.symbols.iter_mut().enumerate() {
            window.load(filter, antenna, detection.offset_samples, PREAMBLE_SYMBOLS, carrier);
            filter.symbols(symbols, 0);
        }
    }

    /// Decodes the combined header. `advance` is the carrier's turn between the chirps, times the signal's power.
    fn decode_combined(
        &mut self,
        detection: PreambleDetection,
        advance: Complex64,
        noise_variance: f64,
        is_pair: bool,
    ) -> Result<Preamble, BadHeader> {
        let signal_power = advance.norm();
        let turns = advance.arg() / TAU;
        for extra in EXTRA_TURNS {
            let leftover = (turns - extra * turns.signum()) / CHIRP_SPACING_SYMBOLS as f64;
            let cycles_per_symbol = detection.cycles_per_symbol + leftover;
            match self.decode(leftover, is_pair) {
                Err(BadHeader::Damaged) => {}
                read => {
                    return read.map(|header| Preamble { header, cycles_per_symbol, signal_power, noise_variance });
                }
            }
        }
        Err(BadHeader::Damaged)
    }

    /// Removes a trial CFO, with zero phase at the middle of the rising chirp, and tries to decode the header.
    fn decode(&mut self, cycles_per_symbol: f64, is_pair: bool) -> Result<Header, BadHeader> {
        let tone = Tone { phase_turns: 0.0, turns_per_sample: -cycles_per_symbol }
            .starting_at((CHIRP_SYMBOLS + 1) as f64 / 2.0);
        let mut derotate = |header: &Signal| {
            self.mixer.mix(header, 0, Correction::default(), tone, &mut self.derotated);
            let mut symbols = [Complex32::ZERO; HEADER_SYMBOLS];
            self.derotated.read_to(0, &mut symbols);
            symbols
        };
        let mut symbols = derotate(&self.combined);
        if is_pair {
            self.codec.combine(&mut symbols, &derotate(&self.second));
        }
        self.codec.decode(&symbols)
    }
}

fn carrier_of(detection: PreambleDetection, filter: &MatchedFilter) -> Tone {
    Tone { phase_turns: 0.0, turns_per_sample: detection.cycles_per_symbol / filter.samples_per_symbol() as f64 }
}

/// Returns the least-squares gain of the chirp that starts at `symbols[start]`, and the residual's energy.
fn fit_chirp(symbols: &Signal, start: usize, leak: Complex32, chirp: &Signal) -> (Complex64, f64) {
    let pairs = symbols.vectors(start..start + CHIRP_SYMBOLS).zip(chirp.vectors(0..CHIRP_SYMBOLS));
    vectorized!(simd => {
        let leak = Cx::splat(simd, leak);
        let mut sum = Cx::zero(simd);
        let mut left = Real::splat(simd, 0.0);
        for (y, known) in pairs.clone() {
            sum = Cx::load(simd, known.0, known.1).conj_mul_add(Cx::load(simd, y.0, y.1) - leak, sum);
        }
        let gain = sum.group_totals(LANES) * (CHIRP_SYMBOLS as f32).recip();
        for (y, known) in pairs {
            let error = Cx::load(simd, known.0, known.1).mul_add(-gain, Cx::load(simd, y.0, y.1) - leak);
            left += error.norm_sqr();
        }
        (widen(Complex32::new(gain.re[0], gain.im[0])), left.reduce_sum().into())
    })
}

/// Returns the correlation with the chirp that starts at `symbols[start]`, with each term weighted by its time from the
/// centre.
fn chirp_moment(symbols: &Signal, start: usize, leak: Complex32, chirp: &Signal) -> Complex64 {
    let pairs = symbols.vectors(start..start + CHIRP_SYMBOLS).zip(chirp.vectors(0..CHIRP_SYMBOLS));
    vectorized!(simd => {
        let mut times = load(simd, &RAMP) - (CHIRP_SYMBOLS - 1) as f32 / 2.0;
        let mut sum = Cx::zero(simd);
        for (y, known) in pairs {
            let term = Cx::load(simd, known.0, known.1).conj_mul(Cx::load(simd, y.0, y.1) - Cx::splat(simd, leak));
            sum = term.scale_add(times, sum);
            times += LANES as f32;
        }
        widen(Complex32::new(sum.re.reduce_sum(), sum.im.reduce_sum()))
    })
}
