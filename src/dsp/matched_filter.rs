//! The matched filter, in its full length and in a short form that serves up to an SNR of about 33 dB.

use std::sync::{Arc, Mutex, PoisonError};

use super::delay::{DelayBank, windowed_sinc};
use super::fir::{decimate, decimator_len};
use super::lanes::LANES;
use super::level::energy_and_peak;
use super::mixer::{Correction, Mixer, Tone};
use super::pulse::Pulse;
use super::shortening::Shortening;
use super::signal::Signal;

/// The filters for the symbols and for their slopes, and the samples by which they start before a symbol.
struct Banks {
    values: DelayBank,
    slopes: DelayBank,
    lead_samples: usize,
}

/// The matched filter. It removes the CFO, filters, and samples once per symbol at any fractional delay.
///
/// It is the inverse of a [`Shaper`](super::pulse::Shaper) of unit gain.
#[derive(Clone)]
pub struct MatchedFilter {
    pulse: Pulse,
    half_span_symbols: usize,
    /// Clones share the taps.
    full: Arc<Banks>,
    /// The short form, which exists at two samples a symbol, and the filters that give its error.
    short: Option<Arc<(Banks, DelayBank)>>,
    is_short: bool,
    errors: Signal,
    mixer: Mixer,
    mixed: Signal,
    outputs: usize,
    /// The index of the current fractional delay in both filter banks.
    step: usize,
}

impl MatchedFilter {
    /// The number of timing steps per symbol. Rounding to them leaves −63 dB of ISI.
    const TIMING_STEPS: usize = 512;

    pub fn new(pulse: Pulse) -> Self {
        static LAST: Mutex<Option<MatchedFilter>> = Mutex::new(None);
        Self::cached(&LAST, pulse, &|| Self::with_response(pulse, pulse.half_span_symbols(), 16, &|at| pulse.at(at)))
    }

    /// Creates a filter that only interpolates, for a signal that has already been matched-filtered.
    pub fn interpolator(pulse: Pulse) -> Self {
        const HALF_SPAN_SYMBOLS: usize = 4;
        static LAST: Mutex<Option<MatchedFilter>> = Mutex::new(None);
        let sps = pulse.samples_per_symbol as f64;
        let response = |symbols: f64| sps * windowed_sinc(symbols * sps, HALF_SPAN_SYMBOLS as f64 * sps);
        Self::cached(&LAST, pulse, &|| Self::with_response(pulse, HALF_SPAN_SYMBOLS, 8, &response))
    }

    /// A design takes as long as a dozen frames, and a replay or a sweep makes many filters for one pulse.
    fn cached(last: &Mutex<Option<Self>>, pulse: Pulse, design: &dyn Fn() -> Self) -> Self {
        let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|filter| filter.pulse != pulse);
        last.get_or_insert_with(design).clone()
    }

    fn with_response(pulse: Pulse, half_span: usize, short_taps: usize, response: &dyn Fn(f64) -> f64) -> Self {
        let (sps, len) = (pulse.samples_per_symbol, (2 * half_span + 1) * pulse.samples_per_symbol);
        // Each tap of each delay is a point on one fine grid, which has a point to spare at both ends for the slopes.
        let steps = Self::TIMING_STEPS / sps;
        let (per_symbol, peak) = ((steps * sps) as f64, ((half_span * sps + 1) * steps + 1) as f64);
        let grid =
            Vec::from_iter((0..len * steps + 3).map(|point| response((point as f64 - peak) / per_symbol) / sps as f64));
        let bank = |tap: &dyn Fn(usize) -> f64| {
            DelayBank::new(decimator_len(len, sps), steps, |k, fraction| {
                if k < len { tap((k + 1) * steps + 1 - (fraction * steps as f64 + 0.5) as usize) } else { 0.0 }
            })
        };
        let full = Banks {
            values: bank(&|point| grid[point]),
            slopes: bank(&|point| (grid[point - 1] - grid[point + 1]) * per_symbol / 2.0),
            lead_samples: half_span * sps,
        };
        let shorten = |design: Shortening| {
            let (values, slopes) = (design.of(&full.values), design.of(&full.slopes));
            let errors = design.errors_of(&full.values, &values);
            Arc::new((Banks { values, slopes, lead_samples: full.lead_samples - design.skipped }, errors))
        };
        Self {
            pulse,
            half_span_symbols: half_span,
            short: (sps == 2).then(|| Shortening::new(pulse, len, short_taps)).flatten().map(shorten),
            full: Arc::new(full),
            is_short: false,
            errors: Signal::default(),
            mixer: Mixer::default(),
            mixed: Signal::default(),
            outputs: 0,
            step: 0,
        }
    }

    pub fn pulse(&self) -> Pulse {
        self.pulse
    }

    pub fn samples_per_symbol(&self) -> usize {
        self.pulse.samples_per_symbol
    }

    /// Returns the number of samples on either side of a symbol that affect it.
    pub fn reach_samples(&self) -> usize {
        (self.half_span_symbols + 1) * self.pulse.samples_per_symbol
    }

    /// Returns how many samples [`Self::load`] may read beyond [`Self::reach_samples`]. They do not affect the output.
    pub fn overread_samples(&self) -> usize {
        LANES * (self.pulse.samples_per_symbol + 2)
    }

    pub fn has_short_form(&self) -> bool {
        self.short.is_some()
    }

    /// Does some work with the short form, if that is wanted and exists.
    pub fn shortened_if<T>(&mut self, is_wanted: bool, work: impl FnOnce(&mut Self) -> T) -> T {
        self.is_short = is_wanted;
        let result = work(self);
        self.is_short = false;
        result
    }

    /// The mean power by which the short form would miss the symbols that were loaded for the full one.
    pub fn shortening_error(&mut self) -> Option<f64> {
        let (_, errors) = self.short.as_deref()?;
        self.errors.set_len(self.outputs);
        decimate(self.mixed.parts(), self.pulse.samples_per_symbol, errors.taps(self.step), self.errors.parts_mut());
        let energy: f32 = self.errors.parts().into_iter().map(|part| energy_and_peak(part).0).sum();
        Some(f64::from(energy) / self.outputs as f64)
    }

    fn banks(&self) -> &Banks {
        self.short.as_deref().filter(|_| self.is_short).map_or(&self.full, |(short, _)| short)
    }

    /// Loads the samples of `count` symbols, the first of which is `fraction` of a sample after `input[at]`.
    ///
    /// `carrier` is the tone to remove, with `input[at]` as its origin.
    pub fn load(
        &mut self,
        input: &Signal,
        at: usize,
        fraction: f64,
        count: usize,
        correction: Correction,
        carrier: Tone,
    ) {
        let Banks { values, lead_samples, .. } = self.banks();
        let (sps, taps, lead) = (self.pulse.samples_per_symbol, values.taps_len(), *lead_samples);
        (self.step, self.outputs) = (values.step(fraction), count.next_multiple_of(LANES));
        self.mixed.set_len(((self.outputs - 1) * sps + taps).next_multiple_of(LANES));
        let tone = carrier.starting_at(-(lead as f64)).negated();
        self.mixer.mix(input, at - lead, correction, tone, &mut self.mixed);
    }

    /// Writes the loaded symbols to `output` from `at` on, and ends it there.
    /// Their number is rounded up to a multiple of [`LANES`].
    pub fn symbols(&self, output: &mut Signal, at: usize) {
        self.apply(&self.banks().values, output, at);
    }

    /// Writes the derivative of each loaded symbol with respect to the sampling time, per symbol period.
    pub fn slopes(&self, output: &mut Signal) {
        self.apply(&self.banks().slopes, output, 0);
    }

    fn apply(&self, bank: &DelayBank, output: &mut Signal, at: usize) {
        output.set_len(at + self.outputs);
        let outputs = output.slice_mut(at..at + self.outputs);
        decimate(self.mixed.parts(), self.pulse.samples_per_symbol, bank.taps(self.step), outputs);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;
    use crate::dsp::noise::Noise;
    use crate::dsp::pulse::Shaper;

    /// The mean power of the difference between two signals.
    fn distance(a: &Signal, b: &Signal) -> f64 {
        (0..a.len()).map(|n| f64::from((a.get(n) - b.get(n)).norm_sqr())).sum::<f64>() / a.len() as f64
    }

    proptest! {
        #![proptest_config(cases(30))]

        #[test]
        fn the_short_form_is_close_and_its_error_is_known(seed: u64, fraction in 0.0..1.0, rolloff in 0.35..1.0) {
            let (pulse, mut samples) = (Pulse { samples_per_symbol: 2, rolloff }, Signal::default());
            Shaper::new(pulse, 1.0).shape(&Noise::new(seed).signal(1000), 700, &mut samples);
            // This white noise has a variance of a half after the filter. A receiver accepts an error of 0.3% of that.
            for (input, bound) in [(samples, 1e-5), (Noise::new(seed).signal(1400), 3e-3 / 2.0)] {
                on_every_level(|| {
                    let mut filter = MatchedFilter::new(pulse);
                    let [short, full] = [true, false].map(|is_short| filter.shortened_if(is_short, |filter| {
                        let mut symbols = Signal::default();
                        filter.load(&input, 100, fraction, 512, Correction::default(), Tone::default());
                        filter.symbols(&mut symbols, 0);
                        symbols
                    }));
                    let error = distance(&short, &full);
                    assert!(error > 0.0 && error < bound, "{error}");
                    assert!((filter.shortening_error().unwrap() / error - 1.0).abs() < 0.01);
                });
            }
        }

        #[test]
        fn shaping_then_matching_returns_the_symbols(seed: u64, samples_per_symbol in 2usize..9, rolloff in 0.1..1.0) {
            let pulse = Pulse { samples_per_symbol, rolloff };
            let half_span = pulse.half_span_symbols();
            let sent = Noise::new(seed).signal(1000);
            on_every_level(|| {
                let (mut samples, mut received) = (Signal::default(), Signal::default());
                Shaper::new(pulse, 1.0).shape(&sent, 700, &mut samples);
                let mut matched = MatchedFilter::new(pulse);
                matched.load(&samples, 100 * samples_per_symbol, 0.0, 400, Correction::default(), Tone::default());
                matched.symbols(&mut received, 0);
                let error: f32 = (0..400).map(|i| (received.get(i) - sent.get(100 + half_span + i)).norm_sqr()).sum();
                assert!(error / 400.0 < 10f32.powf(-4.7), "{error}");
            });
        }
    }
}
