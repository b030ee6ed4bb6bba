//! Estimates impulse responses and the delay profile from the sounding, to tell multipath from noise.
//!
//! One period of the sounding, taken from its middle, is the circular convolution of the sequence
//! with the channel. The sequence's spectrum is flat, so dividing by it leaves the noise white.

use num_complex::Complex32;

use super::average::{BINS, Spectrum};
use super::image::ImageReading;
use super::tracker::Tracker;
use crate::dsp::lanes::*;
use crate::dsp::level::noise_threshold;
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::signal::{Signal, widen};
use crate::dsp::transform::Transform;
use crate::frame::sequences::{SOUNDING_PERIOD, sounding};
use crate::rx::acquired::Window;

/// The response is read from this long before the main path, which leaves room for the pulse's own tails.
pub const EARLY_SYMBOLS: usize = 8;
/// Taps from this one on are assumed to hold no multipath, so their mean is the carrier leak.
pub const DELAY_TAPS: usize = 48;
const QUIET_TAPS: usize = SOUNDING_PERIOD - DELAY_TAPS;
/// The probability that noise in one tap is mistaken for a path.
const FALSE_PATH: f64 = 1e-4;
/// Multipath is significant only above this fraction of the noise power, where it costs 0.3 dB.
const SIGNIFICANT_OVER_NOISE: f64 = 0.07;
/// Multipath must also exceed this fraction of the main path's power, which the pulse's truncation error never does.
const SIGNIFICANT_OVER_SIGNAL: f64 = 1e-4;

/// Takes the sounding of one source to the frequency domain, and divides the sequence out.
pub struct Sounder {
    transform: Transform,
    whole_band: Transform,
    /// The reciprocal of the sequence's spectrum, as seen in the window, divided by the inverse transform's gain.
    inverse_spectrum: [Complex32; SOUNDING_PERIOD],
    symbols: Signal,
    /// For each tap, what the conjugate of the sequence leaves in the quiet taps when it takes that path.
    images: [Lanes; DELAY_TAPS],
}

impl Sounder {
    pub fn new() -> Self {
        let mut transform = Transform::new(SOUNDING_PERIOD);
        let mut spectrum = sounding();
        transform.forward(&mut spectrum);
        let inverse_spectrum = spectrum.map(|bin| bin.inv() / SOUNDING_PERIOD as f32);
        let mut image = sounding().map(|symbol| symbol.conj());
        transform.forward(&mut image);
        image.iter_mut().zip(&inverse_spectrum).for_each(|(bin, inverse)| *bin *= inverse);
        transform.inverse(&mut image);
        let quiet_part = |tap: usize| {
            let values = &image[DELAY_TAPS - tap..][..QUIET_TAPS];
            let mut lanes = Lanes::default();
            let mean = values.iter().sum::<Complex32>() / QUIET_TAPS as f32;
            values.iter().enumerate().for_each(|(lane, value)| lanes.set_lane(lane, value - mean));
            lanes
        };
        Self {
            images: std::array::from_fn(quiet_part),
            transform,
            whole_band: Transform::new(BINS),
            inverse_spectrum,
            symbols: Signal::default(),
        }
    }

    /// Fits the transmitter's IQ image to the quiet taps of a response.
    fn read_image(&self, taps: &[Complex32; SOUNDING_PERIOD], reading: &mut ImageReading) {
        let (product, energy, total) = vectorized!(simd => {
            let mut image = Cx::zero(simd);
            for (tap_image, &tap) in self.images.iter().zip(taps) {
                image = tap_image.load(simd).mul_add(Cx::splat(simd, tap), image);
            }
            let quiet = Cx::load_interleaved(simd, &taps.as_chunks::<LANES>().0[DELAY_TAPS / LANES]);
            let product = image.conj_mul(quiet);
            (Complex32::new(product.re.reduce_sum(), product.im.reduce_sum()), image.norm_sqr().reduce_sum(), quiet.norm_sqr().reduce_sum())
        });
        // The image is left in the noise, since so few taps would now and then understate what remains without it.
        reading.add(widen(product), energy.into(), f64::from(total) / QUIET_TAPS as f64);
    }

    /// The spectrum of the response at two samples a symbol. Its energy is the mean power of a tap.
    pub fn spectrum(&mut self, view: &mut View, antenna: usize, start: usize) -> Spectrum {
        let halves = [0.0, 0.5].map(|late| self.response(view, antenna, start, late));
        let mut spectrum = std::array::from_fn(|n| halves[n % 2][n / 2] / BINS as f32);
        self.whole_band.forward(&mut spectrum);
        spectrum
    }

    /// The response of the sounding that starts at a symbol, sampled `late` of a symbol after the tracked times.
    ///
    /// Tap k is the delay k − [`EARLY_SYMBOLS`] + `late`.
    fn response(&mut self, view: &mut View, antenna: usize, start: usize, late: f64) -> [Complex32; SOUNDING_PERIOD] {
        let first = start + SOUNDING_PERIOD - EARLY_SYMBOLS;
        let sps = view.filter.samples_per_symbol();
        let time = view.tracker.pilots.timing.sample_time(first, SOUNDING_PERIOD, sps) + late * sps as f64;
        view.window.load(view.filter, antenna, time, SOUNDING_PERIOD, view.tracker.steady_carrier());
        view.filter.symbols(&mut self.symbols, 0);
        let mut taps = [Complex32::ZERO; SOUNDING_PERIOD];
        taps.iter_mut().zip(self.symbols.values(0..SOUNDING_PERIOD)).for_each(|(tap, symbol)| *tap = symbol);
        self.transform.forward(&mut taps);
        taps.iter_mut().zip(&self.inverse_spectrum).for_each(|(bin, inverse)| *bin *= inverse);
        self.transform.inverse(&mut taps);
        // The tracker's estimate of the carrier leak is not used here, since multipath biases it.
        let leak = taps[DELAY_TAPS..].iter().sum::<Complex32>() / QUIET_TAPS as f32;
        taps.map(|tap| tap - leak)
    }
}

/// A frame's samples, with the matched filter and the tracker that are needed to read them at the tracked times.
pub struct View<'a> {
    pub window: &'a Window<'a>,
    pub filter: &'a mut MatchedFilter,
    pub tracker: &'a Tracker,
}

/// The power delay profile of the channel, in summary. Powers are means over ports and antennas.
#[derive(Clone, Copy, Debug, Default)]
pub struct DelayProfile {
    pub noise_variance: f64,
    pub main_power: f64,
    /// The total power of the taps, other than the main one, that stand above the noise.
    pub multipath_power: f64,
    /// The multipath power weighted by the squared delay in symbols. It scales with the square of the symbol rate.
    pub second_moment: f64,
}

impl DelayProfile {
    /// `starts` holds where each port's sounding begins. `antenna_powers` gets each antenna's total power, and
    /// `images` each port's reading.
    pub fn measure(
        sounder: &mut Sounder,
        view: &mut View,
        starts: &[usize],
        antenna_powers: &mut [f64],
        images: &mut [ImageReading],
    ) -> Self {
        let entries = starts.len() * antenna_powers.len();
        let mut profile = [0.0; SOUNDING_PERIOD];
        for (antenna, total) in antenna_powers.iter_mut().enumerate() {
            *total = 0.0;
            for (&start, image) in starts.iter().zip(&mut *images) {
                let taps = sounder.response(view, antenna, start, 0.0);
                sounder.read_image(&taps, image);
                let powers = taps.map(|tap| widen(tap).norm_sqr());
                profile.iter_mut().zip(powers).for_each(|(sum, power)| *sum += power * (entries as f64).recip());
                *total += powers.iter().sum::<f64>() / starts.len() as f64;
            }
        }
        // Most taps hold only noise. The median of a mean of n exponentials is about 1 − 1/(3n) of its mean.
        let mut sorted = profile;
        let median = *sorted.select_nth_unstable_by(SOUNDING_PERIOD / 2, f64::total_cmp).1
            / (1.0 - 1.0 / (3.2 * entries as f64));
        let highest_noise = median * f64::from(noise_threshold(entries, FALSE_PATH)) / entries as f64;
        let quiet = || profile.into_iter().filter(|&power| power <= highest_noise);
        let tap_noise = quiet().sum::<f64>() / quiet().count().max(1) as f64;

        // Subtracting the leak added noise to the other taps, and took some from the quiet ones.
        let noisy_taps = (SOUNDING_PERIOD + DELAY_TAPS / QUIET_TAPS - 1) as f64;
        let mut paths =
            Self { noise_variance: tap_noise * SOUNDING_PERIOD.pow(2) as f64 / noisy_taps, ..Self::default() };
        for (tap, power) in profile.into_iter().enumerate().filter(|&(_, power)| power > highest_noise) {
            *if tap == EARLY_SYMBOLS { &mut paths.main_power } else { &mut paths.multipath_power } += power - tap_noise;
            paths.second_moment += (power - tap_noise) * (tap.abs_diff(EARLY_SYMBOLS) as f64).powi(2);
        }
        antenna_powers.iter_mut().for_each(|power| *power = (*power - paths.noise_variance).max(0.0));
        paths
    }

    /// Whether the multipath is too strong for the channel to be treated as flat.
    pub fn has_significant_multipath(&self) -> bool {
        self.multipath_power
            > (SIGNIFICANT_OVER_NOISE * self.noise_variance).max(SIGNIFICANT_OVER_SIGNAL * self.main_power)
    }
}
