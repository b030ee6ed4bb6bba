//! Elementary functions, computed on all SIMD lanes at once.

use super::lanes::*;

/// The constant 1.5 · 2²³. Adding it to a float rounds to an integer, which is left in the low bits.
pub const ROUNDER: f32 = 12_582_912.0;

/// Minimax polynomials in x² for cos πx and (sin πx) / x, where |x| ≤ ½. The highest power comes first.
pub const COS: [f32; 5] = [0.220_080_63, -1.332_093_8, 4.058_451, -4.934_795_4, 1.0];
pub const SIN: [f32; 5] = [0.077_220_12, -0.598_045_2, 2.550_031_4, -5.167_707, std::f32::consts::PI.next_down()];

/// Returns the cosine and sine of 2π · `turns`, accurate to about 2e-7, both multiplied by `scale`.
#[inline(always)]
pub fn cos_sin<S: Simd>(turns: Real<S>, scale: Real<S>) -> Cx<S> {
    let shifted = turns.mul_add(2.0, ROUNDER);
    let x = turns.mul_sub(2.0, shifted - ROUNDER);
    let (x2, scale) = (x * x, Real::from_bits(scale.to_bits() ^ (shifted.to_bits() << 31)));
    let (cos, sin) = (horner(x2, COS), horner(x2, SIN));
    Cx::new(cos * scale, sin * (x * scale))
}

/// The natural logarithm of positive normal numbers, to a relative error of about 2e-7.
#[inline(always)]
pub fn ln<S: Simd>(x: Real<S>) -> Real<S> {
    // Write x = m · 2^e with m in [√½, √2); then ln m = 2 artanh((m − 1) / (m + 1)).
    let bits = x.to_bits().cast_signed();
    let exponent = (bits - std::f32::consts::FRAC_1_SQRT_2.to_bits().cast_signed()) >> 23;
    let mantissa = Real::from_bits((bits - (exponent << 23)).cast_unsigned());
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series = horner(ratio * ratio, [2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0]) * ratio;
    exponent.to_float::<Real<S>>().mul_add(std::f32::consts::LN_2, series)
}

/// Evaluates a polynomial whose coefficients start at the highest power.
#[inline(always)]
fn horner<S: Simd, const N: usize>(x: Real<S>, coefficients: [f32; N]) -> Real<S> {
    let mut sum = Real::splat(x.simd, coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

impl<S: Simd> Cx<S> {
    /// exp(j 2π turns)
    #[inline(always)]
    pub fn from_turns(turns: Real<S>) -> Self {
        cos_sin(turns, Real::splat(turns.simd, 1.0))
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;

    proptest! {
        #![proptest_config(cases(200))]

        #[test]
        fn phasors_match_the_standard_library(turns in prop::array::uniform16(-40f32..40.0)) {
            on_every_level(|| {
                let mut phasors = Lanes::default();
                vectorized!(simd => phasors.store(Cx::from_turns(load(simd, &turns))));
                for (lane, &turn) in turns.iter().enumerate() {
                    let exact = Complex64::cis(std::f64::consts::TAU * f64::from(turn));
                    let got = Complex64::new(phasors.re[lane].into(), phasors.im[lane].into());
                    assert!((got - exact).norm() < 5e-7);
                }
            });
        }
    }
}
