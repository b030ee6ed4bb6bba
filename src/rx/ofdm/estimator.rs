//! Estimates the channel H and the precoded channel G = H P of every subcarrier.
//!
//! H is smooth over frequency, so it is fitted in the delay domain and averaged from frame to frame. P is not smooth.
//! But the receiver can compute what P would be for its own H, so the precoded pilots need only correct that guess, as
//! far as they show it to be wrong. A frame thus still decodes from its own samples, whichever report was used.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::delay::DelayDomain;
use crate::csi::Taps;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, energy, inner_product};
use crate::dsp::ramp::Ramp;
use crate::dsp::signal::widen;
use crate::frame::ofdm::Carriers;
use crate::scheme::{CsiBatch, Scheme};

/// A difference counts as more than noise from this many standard deviations: over the whole band, and on one subcarrier.
const BAND_DEVIATIONS: f32 = 2.0;
const SUBCARRIER_DEVIATIONS: f32 = 4.0;
/// The least weight of a new frame in the average.
const LEAST_WEIGHT: f32 = 0.125;

/// An estimate of a matrix at each subcarrier, with the error variance of one entry.
#[derive(Clone)]
pub struct Estimate {
    pub values: Matrices,
    pub variance: f32,
}

impl Estimate {
    pub fn zeros(carriers: &Carriers, rows: usize, columns: usize) -> Self {
        Self { values: Matrices::zeros(carriers.groups(), rows, columns), variance: 0.0 }
    }

    /// Moves a share of the way to another estimate.
    pub fn blend(&mut self, other: &Self, share: f32) {
        vectorized!(simd => for (entry, other) in self.values.entries_mut().iter_mut().zip(other.values.entries()) {
            entry.store(entry.load(simd) + (other.load(simd) - entry.load(simd)) * share);
        });
        self.variance = (1.0 - share).powi(2) * self.variance + share * share * other.variance;
    }

    /// The mean power of the difference from another estimate.
    pub fn distance(&self, other: &Self) -> f32 {
        let energy = vectorized!(simd => {
            let mut sum = Real::splat(simd, 0.0);
            for (entry, other) in self.values.entries().iter().zip(other.values.entries()) {
                sum += (entry.load(simd) - other.load(simd)).norm_sqr();
            }
            sum.reduce_sum()
        });
        energy / (self.values.entries().len() * LANES) as f32
    }

    /// The same, beyond what the errors of both explain.
    ///
    /// Only `independent_share` of the subcarriers have errors of their own.
    pub fn excess(&self, other: &Self, independent_share: f32) -> f32 {
        let count = (self.values.entries().len() * LANES) as f32;
        let power = self.distance(other);
        let explained = self.variance + other.variance;
        if power > explained * (1.0 + BAND_DEVIATIONS / (count * independent_share).sqrt()) {
            power - explained
        } else {
            0.0
        }
    }

    /// The mean power of one row's entries, or of all.
    pub fn power(&self, row: Option<usize>) -> f64 {
        let columns = self.values.columns();
        let rows = row.map_or(0..self.values.rows(), |row| row..row + 1);
        let entries_of = |group: usize| &self.values.item(group)[rows.start * columns..rows.end * columns];
        let total = vectorized!(simd => (0..self.values.items()).map(|group| f64::from(energy(simd, entries_of(group)).reduce_sum())).sum::<f64>());
        total / (self.values.items() * LANES * columns * rows.len()) as f64
    }

    /// Moves this guess towards a noisy measurement, by as much as they differ by more than its noise.
    fn correct_by(&mut self, measured: &Self) {
        let excess = Self::excess(self, measured, 1.0);
        let least = excess / (excess + measured.variance).max(f32::MIN_POSITIVE);
        let entries = (self.values.rows() * self.values.columns()) as f32;
        let chance = measured.variance * (entries + SUBCARRIER_DEVIATIONS * entries.sqrt());
        vectorized!(simd => for group in 0..self.values.items() {
            let guess = self.values.item_mut(group);
            let measured = measured.values.item(group);
            let mut distance = Real::splat(simd, TINY);
            guess.iter().zip(measured).for_each(|(guess, measured)| distance += (guess.load(simd) - measured.load(simd)).norm_sqr());
            let share = (Real::splat(simd, 1.0) - distance.recip() * chance).max(least);
            guess.iter_mut().zip(measured).for_each(|(guess, measured)| guess.store(guess.load(simd) + (measured.load(simd) - guess.load(simd)) * share));
        });
    }
}

pub struct Estimator {
    pub delays: DelayDomain,
    /// H, averaged over frames, and the last frame's own.
    pub channel: Estimate,
    smoothed: Estimate,
    has_history: bool,
    numbers: Vec<f64>,
    number_vectors: Vec<[f32; LANES]>,
    products: Vec<Complex64>,
    normalized: Matrices,
    precoder: Matrices,
}

impl Estimator {
    pub fn new(carriers: &Carriers, antennas: usize, ports: usize, streams: usize) -> Self {
        let channel = Estimate::zeros(carriers, antennas, ports);
        Self {
            delays: DelayDomain::new(carriers),
            smoothed: channel.clone(),
            normalized: channel.values.clone(),
            precoder: Matrices::zeros(carriers.groups(), ports, streams),
            has_history: false,
            numbers: carriers.data.iter().copied().map(f64::from).collect(),
            number_vectors: carriers.vectors(f64::from),
            products: Vec::new(),
            channel,
        }
    }

    pub fn forget(&mut self) {
        self.has_history = false;
    }

    /// Fits a measurement of H in the delay domain.
    pub fn fit(&mut self, measured: &Estimate, fitted: &mut Matrices) {
        self.delays.measure(&measured.values, measured.variance);
        self.delays.smooth(&measured.values, measured.variance, fitted);
    }

    /// The same, but where the fit misses more than the noise, the measurement prevails.
    pub fn smooth(&mut self, measured: &Estimate, smoothed: &mut Estimate) {
        self.fit(measured, &mut smoothed.values);
        smoothed.variance = 0.0;
        smoothed.correct_by(measured);
        smoothed.variance = measured.variance * self.delays.noise_share();
    }

    /// Takes a frame's measurement of H into the average, as far as the channel has stood still.
    pub fn update(&mut self, measured: &Estimate) {
        let mut smoothed =
            Estimate { values: std::mem::replace(&mut self.smoothed.values, Matrices::zeros(0, 1, 1)), variance: 0.0 };
        self.smooth(measured, &mut smoothed);
        if std::mem::replace(&mut self.has_history, true) {
            align(&mut self.channel.values, &smoothed.values, &self.numbers, &self.number_vectors, &mut self.products);
            self.channel.variance += self.channel.excess(&smoothed, self.delays.noise_share());
            let share = self.channel.variance / (self.channel.variance + smoothed.variance).max(f32::MIN_POSITIVE);
            self.channel.blend(&smoothed, share.max(LEAST_WEIGHT));
        } else {
            self.channel.clone_from(&smoothed);
        }
        self.has_history = self.channel.power(None).is_finite() && self.channel.variance.is_finite();
        self.smoothed = smoothed;
    }

    /// Estimates G for a single user from the precoded pilots, which have been divided by their amplitude.
    pub fn precoded(&mut self, scheme: &mut dyn Scheme, pilots: &Estimate, noise_variance: f64, gains: &mut Estimate) {
        let gain = self.channel.power(None).max(f64::MIN_POSITIVE);
        let scaled =
            self.channel.values.entries().iter().map(|entry| entry.scaled(gain.sqrt().recip().min(1e30) as f32));
        self.normalized.entries_mut().iter_mut().zip(scaled).for_each(|(entry, scaled)| *entry = scaled);
        scheme.precode(
            &CsiBatch { channel: &self.normalized, noise_variance: (noise_variance / gain) as f32, seed: 0 },
            &mut self.precoder,
        );
        gains.values.set_product(&self.channel.values, &self.precoder);
        // The oscillators and the clocks have moved since the report, which turns all of G by one ramp.
        align(&mut gains.values, &pilots.values, &self.numbers, &self.number_vectors, &mut self.products);
        gains.variance = 0.0;
        gains.correct_by(pilots);
    }

    /// Writes the strongest taps of H, as many as a report holds.
    pub fn report(&mut self, bits: Option<u32>, room: Option<usize>, taps: &mut Taps) {
        let entries = self.channel.values.rows() * self.channel.values.columns();
        if self.delays.support.is_empty() {
            self.delays.support.push(0);
        }
        let (count, bits) = Taps::budget(entries, self.delays.support.len(), bits, room);
        self.delays.support.truncate(count);
        taps.delays.clear();
        taps.delays.extend(self.delays.support.iter().map(|&delay| delay as u16));
        taps.values.resize(count * entries, Default::default());
        for entry in 0..entries {
            let fitted = self.delays.fit(&self.channel.values, entry, self.channel.variance);
            taps.values[entry..].iter_mut().step_by(entries).zip(fitted).for_each(|(value, tap)| *value = tap);
        }
        taps.quantize(bits);
    }
}

/// Turns `values` by the phase and the delay that bring them nearest to `target`.
fn align(
    values: &mut Matrices,
    target: &Matrices,
    numbers: &[f64],
    number_vectors: &[[f32; LANES]],
    products: &mut Vec<Complex64>,
) {
    products.clear();
    vectorized!(simd => for group in 0..values.items() {
        let mut sums = Lanes::default();
        sums.store(inner_product(simd, values.item(group), target.item(group)));
        products.extend((0..LANES).map(|lane| widen(sums.lane(lane))));
    });
    let Ramp { phase, slope } = Ramp::fit(numbers, products);
    vectorized!(simd => for (group, numbers) in number_vectors.iter().enumerate() {
        let turn = Cx::from_turns(load(simd, numbers).mul_add((slope / TAU) as f32, (phase / TAU) as f32));
        values.item_mut(group).iter_mut().for_each(|value| value.store(value.load(simd) * turn));
    });
}
