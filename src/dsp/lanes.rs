//! Sixteen-lane real and complex numbers, and the run-time choice of instruction set.
//!
//! The width is the same on every CPU (one AVX-512 register, two AVX2, four SSE or NEON), so data
//! layouts and random streams do not depend on the machine.

use std::ops::{Add, Mul, Neg, Sub};
use std::sync::OnceLock;

use fearless_simd::Level;
pub use fearless_simd::prelude::*;
use num_complex::Complex32;

/// The number of SIMD lanes, which is the number of values processed at once.
pub const LANES: usize = 16;

/// A substitute for zero energy in a division. It is far below any signal, yet its reciprocal is finite.
pub const TINY: f32 = 1e-30;

/// The index of each lane.
pub const RAMP: [f32; LANES] = [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.];

/// A SIMD vector with one real number per lane.
pub type Real<S> = fearless_simd::f32x16<S>;
/// A SIMD vector with one unsigned integer per lane.
pub type Word<S> = fearless_simd::u32x16<S>;
/// A SIMD vector with one signed integer per lane.
pub type Int<S> = fearless_simd::i32x16<S>;
/// The result of comparing two vectors: one truth value per lane.
pub type Mask<S> = fearless_simd::mask32x16<S>;

/// A real SIMD vector of any width, for the few kernels that must control how many registers they use.
pub trait Register<S: Simd>: SimdFloat<S, Element = f32> {}
impl<S: Simd, V: SimdFloat<S, Element = f32>> Register<S> for V {}

/// Returns a zero vector as wide as one of the CPU's registers.
#[inline(always)]
pub fn native<S: Simd>(simd: S) -> S::f32s {
    S::f32s::splat(simd, 0.0)
}

/// Runs a block compiled for the best available instruction set, and binds that set's token to the given name.
///
/// Whatever the block calls with that token must be `#[inline(always)]`, or it is not compiled for that set.
#[cfg(not(target_arch = "x86_64"))]
macro_rules! vectorized {
    ($simd:ident => $body:expr) => {
        fearless_simd::dispatch!($crate::dsp::lanes::level(), $simd => $body)
    };
}

/// The x86-64 form of `vectorized`. It compiles no SSE4.2 copy, so those CPUs take the baseline, which is the one
/// portable path that the tests run.
#[cfg(target_arch = "x86_64")]
macro_rules! vectorized {
    ($simd:ident => $body:expr) => {
        match $crate::dsp::lanes::level() {
            fearless_simd::Level::Avx512($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
            fearless_simd::Level::Avx2($simd) => fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $body,
            ),
            other => {
                let $simd = other.as_sse2().expect("every x86-64 CPU has SSE2");
                fearless_simd::Simd::vectorize(
                    $simd,
                    #[inline(always)]
                    || $body,
                )
            }
        }
    };
}
pub(crate) use vectorized;

/// Returns the instruction set in use: the best available, unless `LINEWAVE_SIMD` selects a lower one.
#[inline]
pub fn level() -> Level {
    static CHOSEN: OnceLock<Level> = OnceLock::new();
    #[cfg(test)]
    if let Some(level) = testing::FORCED.get() {
        return level;
    }
    *CHOSEN.get_or_init(|| match std::env::var("LINEWAVE_SIMD").as_deref() {
        Ok("portable") => Level::baseline(),
        Ok("avx2") => avx2().unwrap_or(Level::baseline()),
        Ok("") | Err(_) => Level::new(),
        Ok(other) => {
            tracing::warn!("ignoring LINEWAVE_SIMD={other:?}: use avx2 or portable");
            Level::new()
        }
    })
}

fn avx2() -> Option<Level> {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    return Level::new().as_avx2().map(Level::Avx2);
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    None
}

/// The name of the instruction set in use.
pub fn level_name() -> &'static str {
    match level() {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx512(_) => "avx512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx2(_) => "avx2",
        _ => "portable",
    }
}

/// Loads the first [`LANES`] values of a slice.
#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32]) -> Real<S> {
    Real::from_slice(simd, &values[..LANES])
}

/// Stores over the first [`LANES`] values of a slice.
#[inline(always)]
pub fn store<S: Simd>(value: Real<S>, values: &mut [f32]) {
    value.store_slice(&mut values[..LANES]);
}

/// One complex number per lane, stored in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Lanes {
    pub re: [f32; LANES],
    pub im: [f32; LANES],
}

impl Lanes {
    pub fn splat(value: Complex32) -> Self {
        Self { re: [value.re; LANES], im: [value.im; LANES] }
    }

    #[inline(always)]
    pub fn scaled(&self, factor: f32) -> Self {
        // An array's `map` would be a call, compiled for the baseline.
        let mut scaled = *self;
        for lane in 0..LANES {
            (scaled.re[lane], scaled.im[lane]) = (self.re[lane] * factor, self.im[lane] * factor);
        }
        scaled
    }

    pub fn lane(&self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    pub fn set_lane(&mut self, lane: usize, value: Complex32) {
        (self.re[lane], self.im[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Cx<S> {
        Cx::load(simd, &self.re, &self.im)
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, value: Cx<S>) {
        value.store(&mut self.re, &mut self.im);
    }
}

/// One complex number per lane, held in registers.
#[derive(Clone, Copy)]
pub struct Cx<S: Simd> {
    pub re: Real<S>,
    pub im: Real<S>,
}

impl<S: Simd> Cx<S> {
    #[inline(always)]
    pub fn new(re: Real<S>, im: Real<S>) -> Self {
        Self { re, im }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self::new(Real::splat(simd, value.re), Real::splat(simd, value.im))
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, Complex32::ZERO)
    }

    #[inline(always)]
    pub fn load(simd: S, re: &[f32], im: &[f32]) -> Self {
        Self::new(load(simd, re), load(simd, im))
    }

    #[inline(always)]
    pub fn store(self, re: &mut [f32], im: &mut [f32]) {
        store(self.re, re);
        store(self.im, im);
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self::new(self.re, -self.im)
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Real<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// `self · other + addend`
    #[inline(always)]
    pub fn mul_add(self, other: Self, addend: Self) -> Self {
        Self::new(
            self.re.mul_add(other.re, (-self.im).mul_add(other.im, addend.re)),
            self.re.mul_add(other.im, self.im.mul_add(other.re, addend.im)),
        )
    }

    /// `self · scale + addend`
    #[inline(always)]
    pub fn scale_add(self, scale: Real<S>, addend: Self) -> Self {
        Self::new(self.re.mul_add(scale, addend.re), self.im.mul_add(scale, addend.im))
    }

    /// `conj(self) · other`
    #[inline(always)]
    pub fn conj_mul(self, other: Self) -> Self {
        Self::new(self.re.mul_add(other.re, self.im * other.im), self.re.mul_sub(other.im, self.im * other.re))
    }

    /// `conj(self) · other + addend`
    #[inline(always)]
    pub fn conj_mul_add(self, other: Self, addend: Self) -> Self {
        Self::new(
            self.re.mul_add(other.re, self.im.mul_add(other.im, addend.re)),
            self.re.mul_add(other.im, (-self.im).mul_add(other.re, addend.im)),
        )
    }

    /// Returns the phase as a unit phasor, and the magnitude. The phasor of zero is 1.
    #[inline(always)]
    pub fn polar(self) -> (Self, Real<S>) {
        let energy = self.norm_sqr();
        let magnitude = energy.sqrt();
        let one = Self::splat(self.re.simd, Complex32::ONE);
        let phase = Self::choose(energy.simd_gt(TINY), self * magnitude.max(TINY).recip(), one);
        (phase, magnitude)
    }

    #[inline(always)]
    pub fn choose(mask: Mask<S>, if_true: Self, if_false: Self) -> Self {
        Self::new(mask.select(if_true.re, if_false.re), mask.select(if_true.im, if_false.im))
    }
}

impl<S: Simd> Add for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(self.re + other.re, self.im + other.im)
    }
}

impl<S: Simd> Sub for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(self.re - other.re, self.im - other.im)
    }
}

impl<S: Simd> Neg for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::new(-self.re, -self.im)
    }
}

impl<S: Simd> Mul for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::new(self.re.mul_sub(other.re, self.im * other.im), self.re.mul_add(other.im, self.im * other.re))
    }
}

impl<S: Simd> Mul<Real<S>> for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, scale: Real<S>) -> Self {
        Self::new(self.re * scale, self.im * scale)
    }
}

impl<S: Simd> Mul<f32> for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, scale: f32) -> Self {
        Self::new(self.re * scale, self.im * scale)
    }
}

#[cfg(test)]
pub mod testing {
    use std::cell::Cell;

    use fearless_simd::Level;
    use proptest::test_runner::{Config, RngSeed};

    thread_local!(pub(super) static FORCED: Cell<Option<Level>> = const { Cell::new(None) });

    /// Runs a check on every instruction set that this CPU has.
    pub fn on_every_level(mut check: impl FnMut()) {
        for level in [Some(Level::baseline()), super::avx2(), Some(Level::new())].into_iter().flatten() {
            FORCED.set(Some(level));
            check();
        }
        FORCED.set(None);
    }

    /// Returns a property test configuration that has a fixed seed and writes no files.
    ///
    /// `LINEWAVE_FUZZ` multiplies the number of cases.
    pub fn cases(cases: u32) -> Config {
        let cases = cases * std::env::var("LINEWAVE_FUZZ").map_or(1, |factor| factor.parse().unwrap());
        Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
    }
}
