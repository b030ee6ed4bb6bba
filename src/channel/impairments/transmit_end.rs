//! The simulated transmitter's analogue front end: mixer and power amplifier.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use crate::channel::config::impairments::{Impairments, amplitude};
use crate::channel::wiring::Wiring;
use crate::dsp::lanes::*;
use crate::dsp::noise::uniform;
use crate::dsp::power_ratio;
use crate::dsp::signal::narrow;

/// The transmit impairments: IQ imbalance, carrier leakage and amplifier compression.
pub struct TransmitEnd {
    /// The IQ image coefficient and the carrier leakage of each chain, each with its own random phase.
    images: Vec<Complex32>,
    leaks: Vec<Complex32>,
    /// The reciprocal of the saturation power, or zero for a linear amplifier.
    inverse_saturation: f32,
}

impl TransmitEnd {
    /// Returns `None` if no transmit impairment is set.
    pub fn new(faults: &Impairments, wiring: &Wiring, seed: u64) -> Option<Self> {
        faults.tx_iq_imbalance_dbc.or(faults.carrier_leak_dbc).or(faults.amplifier_backoff_db)?;
        let mut draw = uniform(seed);
        let mut each_chain = |magnitude: f64| {
            (0..wiring.chains).map(|_| narrow(Complex64::from_polar(magnitude, TAU * draw()))).collect()
        };
        Some(Self {
            images: each_chain(amplitude(faults.tx_iq_imbalance_dbc)),
            leaks: each_chain(amplitude(faults.carrier_leak_dbc) * wiring.mean_power.sqrt()),
            inverse_saturation: faults
                .amplifier_backoff_db
                .map_or(0.0, |backoff| (power_ratio(-backoff) / wiring.mean_power) as f32),
        })
    }

    /// Impairs the first `len` samples, rounded up to whole vectors, of each chain's real and imaginary row.
    pub fn apply(&self, staged: &mut [f32], stride: usize, len: usize) {
        vectorized!(simd => for (rows, (&image, &leak)) in staged.chunks_mut(2 * stride).zip(self.images.iter().zip(&self.leaks)) {
            let (re, im) = rows.split_at_mut(stride);
            for (re, im) in re.chunks_exact_mut(LANES).zip(im.chunks_exact_mut(LANES)).take(len.div_ceil(LANES)) {
                let x = Cx::load(simd, re, im);
                let x = x.conj_mul_add(Cx::splat(simd, image), x + Cx::splat(simd, leak));
                // Rapp's model of a solid-state amplifier, with a smoothness of 2.
                let drive = x.norm_sqr() * self.inverse_saturation;
                (x * drive.mul_add(drive, 1.0).sqrt().sqrt().recip()).store(re, im);
            }
        });
    }
}
