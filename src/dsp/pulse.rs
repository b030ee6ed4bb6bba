//! The root-raised-cosine pulse, with its pulse-shaping filter.

use std::f64::consts::PI;

use super::fir::{double, filter};
use super::interleave::scatter;
use super::lanes::*;
use super::signal::Signal;

/// A truncated root-raised-cosine pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pulse {
    pub samples_per_symbol: usize,
    pub rolloff: f64,
}

impl Pulse {
    /// Returns the number of symbols kept on each side of the peak, which leaves about −50 dB of ISI.
    /// The tails decay with the product of roll-off and time.
    pub fn half_span_symbols(self) -> usize {
        ((2.8 / self.rolloff - 1e-9).ceil() as usize).max(8)
    }

    /// The pulse at a time in symbols, with unit energy over a continuous time axis.
    pub fn at(self, symbols: f64) -> f64 {
        let (t, beta) = (symbols, self.rolloff);
        let denominator = PI * t * (1.0 - (4.0 * beta * t).powi(2));
        if t.abs() < 1e-7 {
            1.0 - beta + 4.0 * beta / PI
        } else if denominator.abs() < 1e-7 {
            // The singularity at t = 1/(4β) is removable.
            (self.at(t - 1e-4) + self.at(t + 1e-4)) / 2.0
        } else {
            ((PI * t * (1.0 - beta)).sin() + 4.0 * beta * t * (PI * t * (1.0 + beta)).cos()) / denominator
        }
    }

    /// The pulse's spectrum, at a frequency in cycles per symbol.
    pub fn spectrum(self, frequency: f64) -> f64 {
        (PI / 2.0 * ((frequency.abs() - 0.5) / self.rolloff + 0.5).clamp(0.0, 1.0)).cos()
    }

    /// Returns the variance of the derivative (per symbol period) of matched-filtered white noise, over that
    /// of the noise.
    pub fn slope_noise_gain(self) -> f64 {
        4.0 * PI * PI * (1.0 / 12.0 + self.rolloff.powi(2) * (0.25 - 2.0 / (PI * PI)))
    }

    /// The pulse with its tails cut off.
    fn truncated_at(self, symbols: f64) -> f64 {
        if symbols.abs() <= self.half_span_symbols() as f64 { self.at(symbols) } else { 0.0 }
    }

    /// Returns the largest sample magnitude that symbols of unit magnitude can produce.
    pub fn peak_gain(self) -> f64 {
        let half_span = self.half_span_symbols() as i32;
        let gain_at = |step: u32| {
            let fraction = f64::from(step) / self.samples_per_symbol as f64;
            (-half_span..=half_span).map(|k| self.truncated_at(f64::from(k) + fraction).abs()).sum()
        };
        (0..self.samples_per_symbol as u32).map(gain_at).fold(0.0, f64::max)
    }
}

/// The pulse-shaping filter. Symbols of unit mean energy give samples of mean power `gain²`.
pub struct Shaper {
    /// The polyphase branches, one for each sample within a symbol.
    phases: Vec<Vec<f32>>,
    /// The taps of both branches in pairs, if there are two samples per symbol.
    pairs: Option<Vec<[f32; 2]>>,
    scratch: Signal,
}

impl Shaper {
    /// The number of symbols shaped in one pass, few enough to stay in the L1 cache.
    const PASS: usize = 512;

    pub fn new(pulse: Pulse, gain: f64) -> Self {
        let (sps, half_span) = (pulse.samples_per_symbol, pulse.half_span_symbols());
        let taps = |phase: usize| {
            let time = |k: usize| half_span as f64 - k as f64 + phase as f64 / sps as f64;
            (0..=2 * half_span).map(|k| (gain * pulse.truncated_at(time(k))) as f32).collect()
        };
        let phases: Vec<Vec<f32>> = (0..sps).map(taps).collect();
        let pairs = (sps == 2).then(|| phases[0].iter().zip(&phases[1]).map(|(&even, &odd)| [even, odd]).collect());
        Self { phases, pairs, scratch: Signal::default() }
    }

    /// Returns the number of symbols that [`Self::shape`] reads to produce `count` symbol periods.
    pub fn symbols_read(&self, count: usize) -> usize {
        count.next_multiple_of(LANES) + (self.phases[0].len() - 1).next_multiple_of(LANES)
    }

    /// Shapes `count` symbol periods: output period `i` is centred on symbol `i + half_span`.
    pub fn shape(&mut self, symbols: &Signal, count: usize, samples: &mut Signal) {
        let (sps, padded) = (self.phases.len(), count.next_multiple_of(LANES));
        samples.set_len(padded * sps);
        for start in (0..padded).step_by(Self::PASS) {
            let len = Self::PASS.min(padded - start);
            self.shape_pass(
                symbols.slice(start..start + self.symbols_read(len)),
                samples.slice_mut(start * sps..(start + len) * sps),
            );
        }
        samples.set_len(count * sps);
    }

    fn shape_pass(&mut self, symbols: [&[f32]; 2], samples: [&mut [f32]; 2]) {
        if let Some(pairs) = &self.pairs {
            return symbols.into_iter().zip(samples).for_each(|(symbols, samples)| double(symbols, pairs, samples));
        }
        self.scratch.set_len(samples[0].len() / self.phases.len());
        for (symbols, samples) in symbols.into_iter().zip(samples) {
            for (phase, taps) in self.phases.iter().enumerate() {
                filter(symbols, 0, taps, 1, &mut self.scratch.re);
                scatter(&self.scratch.re, self.phases.len(), &mut samples[phase..]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pulse_has_unit_energy_even_where_its_formula_divides_by_zero() {
        for rolloff in [0.25, 0.35, 0.5, 1.0] {
            let pulse = Pulse { samples_per_symbol: 4, rolloff };
            let energy: f64 = (-400..=400).map(|n| pulse.at(f64::from(n) / 4.0).powi(2) / 4.0).sum();
            assert!((energy - 1.0).abs() < 1e-5);
        }
    }
}
