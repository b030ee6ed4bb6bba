//! Reads each port's IQ image from the differences between its sounding symbols.
//!
//! Once a symbol's factor t and subcarrier k's phase φ are removed, the sounding is H (1 + b t*² exp(−2jφ)), since the
//! mirror subcarrier has the same phase. t*² is j in some symbols and −j in others. Where a port has only one of the
//! two, the image stands out from the smooth H instead.

use num_complex::{Complex32, Complex64};

use super::estimator::{Estimate, Estimator};
use super::symbols::Spectra;
use super::tracker::PilotTracker;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::signal::widen;
use crate::frame::ofdm_layout::OfdmLayout;
use crate::rx::estimate::image::ImageReading;

pub struct ImageReader {
    /// exp(−2jφ) for each group of subcarriers.
    mirrors: Vec<Lanes>,
    /// The mean of t*² over each port's sounding.
    factors: Vec<Complex64>,
    smooth: Matrices,
}

fn factor(layout: &OfdmLayout, symbol: usize) -> Complex64 {
    widen(layout.turns[symbol]).conj().powi(2)
}

fn sounding_of(layout: &OfdmLayout, port: usize, ports: usize) -> std::ops::Range<usize> {
    let repeats = layout.sounding.len() / ports;
    layout.sounding.start + port * repeats..layout.sounding.start + (port + 1) * repeats
}

fn never_varies(mean_factor: &Complex64) -> bool {
    mean_factor.norm_sqr() > 0.99
}

impl ImageReader {
    pub fn new(layout: &OfdmLayout, antennas: usize, ports: usize) -> Self {
        let carriers = &layout.carriers;
        let mean_factor = |port: usize| {
            let symbols = sounding_of(layout, port, ports);
            symbols.clone().map(|symbol| factor(layout, symbol)).sum::<Complex64>() / symbols.len() as f64
        };
        Self {
            mirrors: carriers.phasors(-2.0),
            factors: (0..ports).map(mean_factor).collect(),
            smooth: Matrices::zeros(carriers.groups(), antennas, ports),
        }
    }

    /// Reads the ports whose factor never varies.
    pub fn read_across_band(&mut self, estimator: &mut Estimator, sounding: &Estimate, readings: &mut [ImageReading]) {
        if self.factors.iter().any(never_varies) {
            estimator.fit(sounding, &mut self.smooth);
        }
        let ports = self.factors.len();
        for (port, factor) in self.factors.iter().enumerate().filter(|(_, factor)| never_varies(factor)) {
            let (product, energy, residual) = vectorized!(simd => {
                let mut product = Cx::zero(simd);
                let mut energy = Real::splat(simd, 0.0);
                let mut residual = Real::splat(simd, 0.0);
                for (group, mirror) in self.mirrors.iter().enumerate() {
                    let entries = self.smooth.item(group).iter().zip(sounding.values.item(group));
                    for (smooth, sounded) in entries.skip(port).step_by(ports) {
                        let (smooth, left) = (smooth.load(simd), sounded.load(simd) - smooth.load(simd));
                        product = (smooth * mirror.load(simd)).conj_mul_add(left, product);
                        energy += smooth.norm_sqr();
                        residual += left.norm_sqr();
                    }
                }
                (Complex32::new(product.re.reduce_sum(), product.im.reduce_sum()), energy.reduce_sum(), residual.reduce_sum())
            });
            let variance = residual / (self.mirrors.len() * LANES * sounding.values.rows()) as f32;
            readings[port].add(widen(product) * factor.conj(), energy.into(), variance.into());
        }
    }

    /// `means` is the mean of each port's sounding, and `scale` brings the spectra to it and to `noise_variance`.
    pub fn read(
        &self,
        (spectra, tracker, layout): (&Spectra, &PilotTracker, &OfdmLayout),
        means: &Matrices,
        scale: f32,
        noise_variance: f64,
        readings: &mut [ImageReading],
    ) {
        let ports = self.factors.len();
        for (port, (reading, mean)) in readings.iter_mut().zip(&self.factors).enumerate() {
            for symbol in sounding_of(layout, port, ports).filter(|_| !never_varies(mean)) {
                let (product, energy) = vectorized!(simd => {
                    let mut product = Cx::zero(simd);
                    let mut energy = Real::splat(simd, 0.0);
                    spectra.read(simd, layout, symbol, tracker.phase_turns(layout, symbol), #[inline(always)] |group, antenna, value| {
                        let mean = means.item(group)[antenna * ports + port].load(simd);
                        product = (mean * self.mirrors[group].load(simd)).conj_mul_add(value * scale - mean, product);
                        energy += mean.norm_sqr();
                    });
                    (Complex32::new(product.re.reduce_sum(), product.im.reduce_sum()), energy.reduce_sum())
                });
                let weight = factor(layout, symbol) - mean;
                reading.add(widen(product) * weight.conj(), f64::from(energy) * weight.norm_sqr(), noise_variance);
            }
        }
    }
}
