//! Equalises a header that multipath has made unreadable, by the impulse response that its two chirps show.

use num_complex::{Complex32, Complex64};

use crate::dsp::level::noise_threshold;
use crate::dsp::signal::{Signal, narrow, widen};
use crate::dsp::transform::Transform;
use crate::frame::layout::{CHIRP_SPACING_SYMBOLS, PREAMBLE_SYMBOLS};
use crate::frame::sequences::{CHIRP_RATE, CHIRP_SYMBOLS, chirp};

/// The paths that are followed, in symbols on either side of the detected one.
const REACH: usize = 40;
const LAGS: usize = 2 * REACH + 1;
/// The size of the FFT, which holds a preamble and the reach on both sides.
const SIZE: usize = 512;
/// The share of the symbol rate that a chirp sweeps.
const CHIRP_BAND: f64 = CHIRP_RATE * CHIRP_SYMBOLS as f64;
/// The probability that noise passes for a path.
const FALSE_PATH: f64 = 0.01;
/// There is multipath if the other lags hold this much against the strongest. A single path leaves them a third.
const LEAST_MULTIPATH: f64 = 0.4;

/// An equalised header's levels, as [`Preamble`](super::preamble::Preamble) has them.
pub struct Equalized {
    /// The turn of the carrier from the rising chirp to the falling one, times the signal's power.
    pub advance: Complex64,
    pub noise_variance: f64,
    /// How much later than the symbols the strongest path is.
    pub late_symbols: f64,
}

pub struct HeaderEqualizer {
    transform: Transform,
    /// The conjugated spectra of the rising and the falling chirp.
    chirps: [Vec<Complex32>; 2],
    /// For each antenna, the preamble's spectrum, and the impulse response by each chirp.
    spectra: Vec<Vec<Complex32>>,
    responses: Vec<[[Complex64; LAGS]; 2]>,
}

impl HeaderEqualizer {
    pub fn new() -> Self {
        let mut transform = Transform::new(SIZE);
        let chirps = [0, 1].map(|falls| {
            let mut spectrum = vec![Complex32::ZERO; SIZE];
            let symbols = chirp().map(|symbol| if falls == 1 { symbol.conj() } else { symbol });
            spectrum[falls * CHIRP_SPACING_SYMBOLS..][..CHIRP_SYMBOLS].copy_from_slice(&symbols);
            transform.forward(&mut spectrum);
            spectrum.iter().map(|bin| bin.conj() / (SIZE * CHIRP_SYMBOLS) as f32).collect()
        });
        Self { transform, chirps, spectra: Vec::new(), responses: Vec::new() }
    }

    /// Measures the impulse responses, and returns how many symbols later the falling chirp shows them.
    pub fn sound(&mut self, symbols: &[Signal]) -> i64 {
        self.spectra.resize(symbols.len(), Vec::new());
        self.responses.clear();
        for (symbols, spectrum) in symbols.iter().zip(&mut self.spectra) {
            spectrum.clear();
            spectrum.extend(symbols.values(0..PREAMBLE_SYMBOLS));
            spectrum.resize(SIZE, Complex32::ZERO);
            self.transform.forward(spectrum);
            self.responses.push(self.chirps.each_ref().map(|chirp| {
                let mut product = Vec::from_iter(spectrum.iter().zip(chirp).map(|(bin, chirp)| bin * chirp));
                self.transform.inverse(&mut product);
                std::array::from_fn(|lag| widen(product[(lag + SIZE - REACH) % SIZE]))
            }));
        }
        let likeness = |shift: i64| {
            let early = (-shift).max(0) as usize;
            let late = shift.max(0) as usize;
            let pairs =
                self.responses.iter().flat_map(|[rising, falling]| rising[early..].iter().zip(&falling[late..]));
            pairs.map(|(rising, falling)| falling * rising.conj()).sum::<Complex64>().norm()
        };
        let shifts = (-(REACH as i64)..=REACH as i64).map(|shift| (likeness(shift), shift));
        shifts.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, shift)| shift)
    }

    /// Writes the header under a minimum mean square error filter over all antennas, unless there is only one path.
    pub fn equalize(&mut self, header: &mut Signal) -> Option<Equalized> {
        let antennas = self.responses.len();
        let pairs = self.responses.iter().flat_map(|[rising, falling]| rising.iter().zip(falling));
        let turn =
            Complex64::cis(pairs.clone().map(|(rising, falling)| falling * rising.conj()).sum::<Complex64>().arg());
        // The two responses differ by their errors alone.
        let floor = pairs.map(|(rising, falling)| (falling - rising * turn).norm_sqr()).sum::<f64>()
            / (4 * antennas * LAGS) as f64;
        let tap =
            |[rising, falling]: &[[Complex64; LAGS]; 2], lag: usize| (rising[lag] + falling[lag] * turn.conj()) / 2.0;
        let threshold = floor * f64::from(noise_threshold(antennas, FALSE_PATH));
        let powers: [f64; LAGS] =
            std::array::from_fn(|lag| self.responses.iter().map(|response| tap(response, lag).norm_sqr()).sum())
                .map(|power| if power > threshold { power } else { 0.0 });
        let (strongest, &highest) = powers.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        let power = CHIRP_BAND * powers.iter().sum::<f64>();
        if !power.is_normal() || power < CHIRP_BAND * (1.0 + LEAST_MULTIPATH) * highest {
            return None;
        }
        // Much of the taps' error is the header's own symbols, so only a part of it counts as noise.
        let noise_variance = (floor * CHIRP_SYMBOLS as f64).max(0.02 * power / antennas as f64);
        let mut sum = vec![Complex32::ZERO; SIZE];
        let mut gains = vec![0.0; SIZE];
        for (response, spectrum) in self.responses.iter().zip(&self.spectra) {
            let mut channel = vec![Complex32::ZERO; SIZE];
            for lag in (0..LAGS).filter(|&lag| powers[lag] > 0.0) {
                channel[(lag + SIZE - REACH) % SIZE] = narrow(tap(response, lag) * CHIRP_BAND / power.sqrt());
            }
            self.transform.forward(&mut channel);
            for (((sum, gain), h), y) in sum.iter_mut().zip(&mut gains).zip(channel).zip(spectrum) {
                *sum += h.conj() * y * power.sqrt().recip() as f32;
                *gain += h.norm_sqr();
            }
        }
        sum.iter_mut().zip(gains).for_each(|(sum, gain)| *sum /= gain + (noise_variance / power) as f32);
        self.transform.inverse(&mut sum);
        header.write_from(0, &sum[CHIRP_SYMBOLS..CHIRP_SPACING_SYMBOLS]);
        Some(Equalized { advance: turn * power, noise_variance, late_symbols: strongest as f64 - REACH as f64 })
    }
}
