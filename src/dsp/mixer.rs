//! A SIMD oscillator, and the mixer that removes the CFO.

use num_complex::Complex32;

use super::functions::{COS, SIN};
use super::lanes::*;
use super::signal::Signal;

/// A complex tone, given by its starting phase and its frequency. One turn is 2π radians.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tone {
    pub phase_turns: f64,
    pub turns_per_sample: f64,
}

impl Tone {
    /// Returns this tone with its time origin moved to sample `offset`.
    pub fn starting_at(self, offset: f64) -> Self {
        Self { phase_turns: self.phase_turns + self.turns_per_sample * offset, ..self }
    }

    pub fn negated(self) -> Self {
        Self { phase_turns: -self.phase_turns, turns_per_sample: -self.turns_per_sample }
    }
}

/// Generates a tone by recurrence, one SIMD vector at a time.
///
/// Rounding error grows by about 1e-7 per step, so start a new oscillator every few thousand samples.
#[derive(Clone, Copy)]
pub struct Oscillator<S: Simd> {
    phasors: Cx<S>,
    step: Cx<S>,
}

impl<S: Simd> Oscillator<S> {
    #[inline(always)]
    pub fn new(simd: S, tone: Tone) -> Self {
        let turns = load(simd, &RAMP).mul_add(tone.turns_per_sample as f32, tone.phase_turns.fract() as f32);
        let step = phasor(tone.turns_per_sample * LANES as f64);
        Self { phasors: Cx::from_turns(turns), step: Cx::splat(simd, step) }
    }

    #[inline(always)]
    pub fn scale(&mut self, amplitude: f32) {
        self.phasors = self.phasors * amplitude;
    }

    #[inline(always)]
    pub fn advance(&mut self) -> Cx<S> {
        let phasors = self.phasors;
        self.phasors = phasors * self.step;
        phasors
    }
}

/// The DC offset and IQ imbalance of a direct-conversion receiver, which delivers `y + image · y* + dc` in place of y.
#[derive(Clone, Copy, Debug, Default)]
pub struct Correction {
    pub dc: Complex32,
    pub image: Complex32,
}

impl Correction {
    /// The correction followed by a turn, as one affine map of a sample: a · re + b · im + c.
    #[inline(always)]
    pub fn then_turn(self, phasor: Complex32) -> [Complex32; 3] {
        let (a, b) = (phasor * (1.0 - self.image), phasor * (1.0 + self.image) * Complex32::I);
        [a, b, -(a * self.dc.re + b * self.dc.im)]
    }
}

/// Corrects samples for DC offset and IQ imbalance, and multiplies them by a tone.
#[derive(Clone, Default)]
pub struct Mixer {
    /// The cached tone at the last frequency, starting at zero phase. Most calls differ from the last only in phase.
    ramp: Signal,
    turns_per_sample: f64,
    /// The last phase and its phasor, which the next antenna often shares.
    start: Option<(f64, Complex32)>,
}

impl Mixer {
    /// Fills `output` with `corrected(input[start + n]) · tone[n]`. Its length is a multiple of [`LANES`].
    pub fn mix(&mut self, input: &Signal, start: usize, correction: Correction, tone: Tone, output: &mut Signal) {
        let len = output.len();
        if tone.turns_per_sample != self.turns_per_sample || self.ramp.len() < len {
            self.tune(tone.turns_per_sample, len);
        }
        let shared = self.start.filter(|&(turns, _)| turns == tone.phase_turns);
        let &mut (_, phasor) =
            self.start.insert(shared.unwrap_or_else(|| (tone.phase_turns, phasor(tone.phase_turns))));
        let [a, b, c] = correction.then_turn(phasor);
        vectorized!(simd => {
            let (a, b, c) = (Cx::splat(simd, a), Cx::splat(simd, b), Cx::splat(simd, c));
            let sources = input.vectors(start..start + len).zip(self.ramp.vectors(0..len));
            for (((re, im), (ramp_re, ramp_im)), (out_re, out_im)) in sources.zip(output.vectors_mut(0..len)) {
                let value = a.scale_add(load(simd, re), b.scale_add(load(simd, im), c));
                (value * Cx::load(simd, ramp_re, ramp_im)).store(out_re, out_im);
            }
        });
    }

    fn tune(&mut self, turns_per_sample: f64, len: usize) {
        self.turns_per_sample = turns_per_sample;
        self.ramp.set_len(len);
        vectorized!(simd => {
            let mut oscillator = Oscillator::new(simd, Tone { phase_turns: 0.0, turns_per_sample });
            for (re, im) in self.ramp.vectors_mut(0..len) {
                oscillator.advance().store(re, im);
            }
        });
    }
}

/// Shifts interleaved samples by a fixed frequency, with a phase that depends only on their sample time.
#[cfg(feature = "soapy")]
pub struct Shifter {
    turns_per_sample: f64,
    /// The precomputed tone, starting at zero phase.
    ramp: Vec<Complex32>,
}

#[cfg(feature = "soapy")]
impl Shifter {
    const RAMP_SAMPLES: u32 = 512;

    /// Returns `None` if the shift is zero.
    pub fn new(turns_per_sample: f64) -> Option<Self> {
        let ramp = (0..Self::RAMP_SAMPLES).map(|n| phasor(turns_per_sample * f64::from(n)));
        (turns_per_sample != 0.0).then(|| Self { turns_per_sample, ramp: ramp.collect() })
    }

    pub fn apply(&self, start_sample: u64, samples: &mut [Complex32]) {
        for (time, samples) in (start_sample..).step_by(self.ramp.len()).zip(samples.chunks_mut(self.ramp.len())) {
            let start = phasor(self.turns_per_sample * time as f64);
            vectorized!(_simd => samples.iter_mut().zip(&self.ramp).for_each(|(sample, turn)| *sample *= start * turn));
        }
    }
}

/// The constant 1.5 · 2⁵². Adding it rounds to an integer on any CPU, which is left in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// exp(j 2π turns), to about 2e-7.
#[inline]
pub fn phasor(turns: f64) -> Complex32 {
    let shifted = 2.0 * turns + ROUNDER;
    let (x, sign) = ((2.0 * turns - (shifted - ROUNDER)) as f32, (shifted.to_bits() as u32) << 31);
    let polynomial = |[a, b, c, d, e]: [f32; 5], x2: f32| (a * x2 + b) * (x2 * x2 * x2) + (c * x2 + d) * x2 + e;
    let signed = |value: f32| f32::from_bits(value.to_bits() ^ sign);
    Complex32::new(signed(polynomial(COS, x * x)), signed(polynomial(SIN, x * x) * x))
}

/// Wraps a phase to within ±½ turn.
#[inline]
pub fn within_half_a_turn(turns: f64) -> f64 {
    turns - ((turns + ROUNDER) - ROUNDER)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;
    use crate::dsp::noise::Noise;
    use crate::dsp::signal::narrow;

    proptest! {
        #![proptest_config(cases(60))]

        #[test]
        fn a_phasor_matches_the_standard_library(turns in prop::collection::vec(-1e5..1e5, 50)) {
            for turns in turns {
                assert!((phasor(turns) - narrow(Complex64::cis(TAU * turns))).norm() < 5e-7);
            }
        }

        #[test]
        fn agrees_with_scalar_mixing_whatever_came_before(
            seed: u64, frequencies in [-0.1..0.1, -0.1..0.1],
            calls in prop::collection::vec((-1e4..1e4, 0usize..2, 1usize..40, 0usize..9), 1..6),
        ) {
            let (dc, image, input) = (Complex32::new(0.3, -0.1), Complex32::new(0.02, 0.05), Noise::new(seed).signal(700));
            on_every_level(|| {
                let mut mixer = Mixer::default();
                for &(phase_turns, frequency, vectors, start) in &calls {
                    let tone = Tone { phase_turns, turns_per_sample: frequencies[frequency] };
                    let mut output = Signal::zeros(vectors * LANES);
                    mixer.mix(&input, start, Correction { dc, image }, tone, &mut output);
                    for n in 0..output.len() {
                        let phasor = narrow(Complex64::cis(TAU * tone.starting_at(n as f64).phase_turns));
                        let centred = input.get(start + n) - dc;
                        assert!((output.get(n) - (centred - image * centred.conj()) * phasor).norm() < 3e-5);
                    }
                }
            });
        }
    }
}
