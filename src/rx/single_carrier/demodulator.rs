//! Demodulates the single-carrier frames of one format.

use std::sync::Arc;

use super::equalized::Equalized;
use super::grid::GridReader;
use super::short_filter;
use crate::csi::quantize;
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::mixer::Tone;
use crate::dsp::signal::widen;
use crate::frame::format::Duplex;
use crate::frame::layout::{CHIRP_SPACING_SYMBOLS, Layout, PREAMBLE_SYMBOLS, Source, period_samples};
use crate::frame::sequences::CHIRP_SYMBOLS;
use crate::rx::acquired::Window;
use crate::rx::config::Equalizing;
use crate::rx::demodulated::{DemodulatedFrame, NextPreamble};
use crate::rx::estimate::average::ChannelAverage;
use crate::rx::estimate::bursts::burst_share;
use crate::rx::estimate::delay_profile::{DelayProfile, Sounder, View};
use crate::rx::estimate::dropout::DropoutDetector;
use crate::rx::estimate::gains::GainFit;
use crate::rx::estimate::image::ImageReading;
use crate::rx::estimate::pilots::{Prior, Timing};
use crate::rx::estimate::silence::Integrity;
use crate::rx::estimate::tracker::Tracker;
use crate::rx::format::{FrameLocation, ReceivedFormat};
use crate::rx::frame::{AntennaEstimate, Frame};

/// The standard deviations of a preamble's timing, in symbols: from peak interpolation, and from noise at 0 dB SNR.
const PREAMBLE_TIMING_FLOOR: f64 = 0.03;
const PREAMBLE_TIMING_NOISE: f64 = 0.07;
/// A floor on the ratio of noise to signal, which the equaliser's single-precision arithmetic needs.
const LEAST_RELATIVE_NOISE: f64 = 1e-5;

pub struct SingleCarrierDemodulator {
    format: Arc<ReceivedFormat>,
    layout: Layout,
    filter: MatchedFilter,
    tracker: Tracker,
    dropouts: DropoutDetector,
    sounder: Sounder,
    /// Where each port's sounding starts, and the total power at each antenna.
    port_starts: Vec<usize>,
    antenna_powers: Vec<f64>,
    /// The equaliser, which is created when first needed, and the average of the soundings that it is designed from.
    equalized: Option<Equalized>,
    average: ChannelAverage,
    grid: GridReader,
    /// Whether the last frame had no significant multipath, and whether the short matched filter was accurate for it.
    is_flat: bool,
    uses_short_filter: bool,
}

impl SingleCarrierDemodulator {
    pub fn new(format: &Arc<ReceivedFormat>, layout: &Layout) -> Self {
        let shape = &format.shape;
        Self {
            format: format.clone(),
            layout: layout.clone(),
            filter: MatchedFilter::new(format.pulse),
            tracker: Tracker::new(shape, layout, layout.blocks.len(), format.pulse.samples_per_symbol),
            dropouts: DropoutDetector::new(&layout.blocks, layout.pilot_blocks),
            sounder: Sounder::new(),
            port_starts: layout.sounding_starts((0..shape.ports).map(Source::Port)),
            antenna_powers: vec![0.0; shape.receive_antennas],
            equalized: None,
            average: ChannelAverage::new(),
            grid: GridReader::new(shape),
            is_flat: false,
            uses_short_filter: false,
        }
    }

    /// Forgets all earlier frames.
    pub fn restart(&mut self) {
        self.is_flat = false;
        self.uses_short_filter = false;
        self.dropouts.forget();
        self.average.forget();
    }

    /// Judges a frame, and unless it was cut, fills in its estimates, its observation and each port's image.
    pub fn demodulate(&mut self, window: &Window, output: &mut DemodulatedFrame, images: &mut [ImageReading]) {
        let prior = self.prior(&output.location);
        self.track(window, &prior);
        let pilots = &self.tracker.pilots;
        output.integrity = self.dropouts.judge(&pilots.energies, &output.location.preamble, pilots.antennas);
        if output.integrity == Integrity::Cut {
            return;
        }
        let delay_profile = self.measure_delay_profile(window, images);
        self.describe(&delay_profile, &mut output.frame);
        if self.wants_equalizer(&delay_profile) {
            self.design_equalizer(window, delay_profile.noise_variance, &mut output.frame);
        }
        if let Some(bits) = self.format.config.feedback_bits {
            quantize(&mut output.frame.report.csi.channel, bits);
        }
        if self.format.has_payload() {
            self.observe(window, &Prior { noise_variance: delay_profile.noise_variance, ..prior }, output);
        }
        let sps = self.filter.samples_per_symbol();
        output.end_samples = self.tracker.pilots.timing.sample_time(self.layout.symbols, 1, sps) as i64;
        output.next_preamble = self.next_preamble();
    }

    /// The power, at one antenna, of what neither the gains nor a steady carrier leak explain in the reference symbols.
    pub fn reference_error(&mut self, window: &Window, location: &FrameLocation) -> f64 {
        let prior = self.prior(location);
        self.tracker.track(window, &mut self.filter, &prior);
        self.tracker.pilots.noise_variance() + self.tracker.leak_variance()
    }

    fn prior(&self, FrameLocation { preamble, late_samples, .. }: &FrameLocation) -> Prior {
        let sps = self.filter.samples_per_symbol() as f64;
        let inverse_snr = preamble.noise_variance / preamble.signal_power;
        let anchor = (self.layout.preambles[preamble.header.preamble] + PREAMBLE_SYMBOLS / 2) as f64;
        Prior {
            timing: Timing { anchor, late: late_samples / sps, drift: 0.0 },
            late_variance: PREAMBLE_TIMING_FLOOR.powi(2) + PREAMBLE_TIMING_NOISE.powi(2) * inverse_snr,
            carrier: Tone { phase_turns: 0.0, turns_per_sample: preamble.cycles_per_symbol / sps },
            frequency_variance: inverse_snr.max(1e-3) / (CHIRP_SYMBOLS * CHIRP_SPACING_SYMBOLS.pow(2)) as f64,
            noise_variance: preamble.noise_variance,
        }
    }

    /// Tracks the frame with the filter that suited the last one, and again if the short filter proves inaccurate.
    fn track(&mut self, window: &Window, prior: &Prior) {
        let was_short = self.uses_short_filter;
        self.filter.shortened_if(was_short, |filter| self.tracker.track(window, filter, prior));
        let middle = self.layout.symbols / 2;
        self.uses_short_filter = short_filter::is_accurate(window, &mut self.filter, &self.tracker, middle, was_short);
        if was_short && !self.uses_short_filter {
            self.tracker.track(window, &mut self.filter, prior);
        }
    }

    fn measure_delay_profile(&mut self, window: &Window, images: &mut [ImageReading]) -> DelayProfile {
        // The short filter was judged against the pilots' noise, which multipath inflates.
        let mut profile = self.filter.shortened_if(self.uses_short_filter && self.is_flat, |filter| {
            let mut view = View { window, filter, tracker: &self.tracker };
            DelayProfile::measure(&mut self.sounder, &mut view, &self.port_starts, &mut self.antenna_powers, images)
        });
        let noise_floor = LEAST_RELATIVE_NOISE * (profile.main_power + profile.multipath_power);
        profile.noise_variance = profile.noise_variance.max(noise_floor);
        self.is_flat = !profile.has_significant_multipath();
        profile
    }

    fn wants_equalizer(&self, delay_profile: &DelayProfile) -> bool {
        let is_wanted = match self.format.config.equalizer {
            Equalizing::Auto => delay_profile.has_significant_multipath(),
            Equalizing::On => true,
            Equalizing::Off => false,
        };
        is_wanted && self.format.shape.can_be_equalized() && delay_profile.noise_variance > 0.0
    }

    fn design_equalizer(&mut self, window: &Window, noise_variance: f64, frame: &mut Frame) {
        if self.equalized.is_none() {
            self.equalized = Equalized::new(&self.format.shape, &self.layout, self.format.pulse);
        }
        // A frame that sounds no streams cannot be equalised, but the link's frames with a payload will be.
        frame.equalized = true;
        if let Some(equalized) = &mut self.equalized {
            let mut view = View { window, filter: &mut self.filter, tracker: &self.tracker };
            equalized.equalizer.sound(&mut self.sounder, &mut self.average, &mut view, noise_variance);
            equalized.design(frame);
        }
    }

    /// Filters the payload into the observation, through the equaliser if one was designed for this frame.
    fn observe(&mut self, window: &Window, prior: &Prior, output: &mut DemodulatedFrame) {
        let DemodulatedFrame { frame, observation, .. } = output;
        let Self { format, layout, grid, tracker, .. } = self;
        let Some(equalized) = self.equalized.as_mut().filter(|_| frame.equalized) else {
            self.filter.shortened_if(self.uses_short_filter, |filter| {
                grid.read(window, filter, layout, tracker, format, observation);
            });
            return describe_payload(tracker, frame);
        };
        let Equalized { equalizer, interpolator, tracker: Some(flat_tracker) } = equalized else { return };
        // Multipath spoils the first pass's timing, except at the sounding, where it is right by construction.
        let rough = tracker.pilots.timing;
        let anchor = equalizer.anchor_symbol() as f64;
        let timing = Timing { anchor, late: rough.late_at(anchor), drift: rough.drift };
        let prior = Prior { timing, late_variance: PREAMBLE_TIMING_FLOOR.powi(2), carrier: Tone::default(), ..*prior };

        let symbols = layout.pilots_and_payload();
        let margin = format.slack_samples() + interpolator.reach_samples() as i64;
        let times = format.samples_in(symbols.start) - margin..format.samples_in(symbols.end) + margin;
        let flattened = equalizer.apply(window, times, tracker.steady_carrier(), interpolator.overread_samples());
        flat_tracker.track(&flattened, interpolator, &prior);
        let middle = symbols.start.midpoint(symbols.end);
        let is_short = short_filter::is_accurate(&flattened, interpolator, flat_tracker, middle, false);
        interpolator.shortened_if(is_short, |filter| {
            grid.read(&flattened, filter, layout, flat_tracker, format, observation);
        });
        describe_payload(flat_tracker, frame);
        frame.misadjustment += equalized.precoder_interference(&format.shape, layout);
    }

    /// Places the next preamble, unless TDD delays it or multipath would spoil the check of its timing.
    fn next_preamble(&self) -> Option<NextPreamble> {
        let sps = self.filter.samples_per_symbol();
        let period_symbols = period_samples(self.layout.symbols, self.format.pulse) / sps;
        (self.format.format.duplex == Duplex::Off && self.is_flat).then(|| NextPreamble {
            offset_samples: self.tracker.pilots.timing.sample_time(period_symbols, PREAMBLE_SYMBOLS, sps),
            cycles_per_symbol: self.tracker.cfo(None) * sps as f64,
            uses_short_filter: self.uses_short_filter,
        })
    }

    fn describe(&self, delay_profile: &DelayProfile, frame: &mut Frame) {
        let tracker = &self.tracker;
        let ports = self.format.shape.ports;
        let csi = &mut frame.report.csi;
        let sounded_symbols = tracker.sounded_channel(ports, &mut csi.channel);
        // The pilots give the better noise estimate, unless multipath inflates their residual.
        for (antenna, (row, &residual)) in csi.channel.chunks(ports).zip(&tracker.pilots.noise_variances).enumerate() {
            let mean_gain = row.iter().map(|&gain| widen(gain).norm_sqr()).sum::<f64>() / ports as f64;
            let flat_power = (mean_gain - residual / sounded_symbols).max(0.0);
            frame.antennas.push(AntennaEstimate {
                sounded_power: if self.is_flat { flat_power } else { self.antenna_powers[antenna] },
                noise_variance: if self.is_flat { residual } else { delay_profile.noise_variance },
                cfo: tracker.cfo(Some(antenna)),
                ..AntennaEstimate::default()
            });
        }
        csi.noise_variance =
            if self.is_flat { tracker.pilots.noise_variance() } else { delay_profile.noise_variance } as f32;
        frame.multipath = (!self.is_flat).then_some(*delay_profile);
        frame.cfo = tracker.cfo(None);
        frame.variation = tracker.variation();
        frame.burst_share = burst_share(&tracker.pilots.energies[..self.layout.pilot_blocks]);
        frame.pilot_noise_share = tracker.gains.as_ref().map_or(0.0, GainFit::noise_share);
    }
}

/// Adds the estimates of the tracker that the payload was read with.
fn describe_payload(tracker: &Tracker, frame: &mut Frame) {
    frame.clock_offset = tracker.pilots.timing.drift;
    for (antenna, estimate) in frame.antennas.iter_mut().enumerate() {
        estimate.payload_power = tracker.gains.as_ref().map_or(0.0, |gains| gains.power(antenna));
        estimate.error_variance = tracker.pilots.noise_variances[antenna];
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::rx::format::WaveformLayout;
    use crate::rx::testing::{Channel, assert_ratio, demodulate, mean, mean_square, sent_frames};

    /// The time of each pilot symbol.
    fn pilot_times(frame: &DemodulatedFrame) -> Vec<f64> {
        let WaveformLayout::SingleCarrier(layout) = &frame.location.format.layout else {
            panic!("not a single carrier")
        };
        let blocks = layout.blocks[..layout.pilot_blocks].iter();
        blocks.flat_map(|block| block.start..block.start + block.symbols.len()).map(|time| time as f64).collect()
    }

    /// The Cramér-Rao bound of a line's slope is 1 / (2 SNR B Σ (t − t̄)²), with B the pulse's mean square bandwidth.
    #[test]
    fn the_clock_offset_is_unbiased_and_near_its_cramer_rao_bound() {
        let channel = Channel { clock_offset: 80e-6, paths: &[(0.3, 1.0)], ..Channel::flat(30.0) };
        let frames = demodulate(&channel.apply(&sent_frames(None, 60).0));
        assert_eq!(frames.len(), 60);
        let times = pilot_times(&frames[0]);
        let middle = mean(times.iter().copied());
        let spread: f64 = times.iter().map(|time| (time - middle).powi(2)).sum();
        let bound = (2.0 * channel.snr * frames[0].location.format.pulse.slope_noise_gain() * spread).recip();
        let errors = frames.iter().map(|output| output.frame.clock_offset - channel.clock_offset);
        assert_ratio(mean_square(errors), bound, 0.6..2.0);
    }

    #[test]
    fn timing_places_the_next_preamble_within_a_twentieth_of_a_symbol() {
        let channel = Channel { clock_offset: -300e-6, paths: &[(0.7, 1.0)], ..Channel::flat(100.0) };
        let (sent, starts) = sent_frames(None, 6);
        let frames = demodulate(&channel.apply(&sent));
        assert_eq!(frames.len(), 6);
        for (frame, next_start) in frames.iter().zip(&starts[1..]) {
            // The preamble is filtered with the timing of its middle symbol.
            let expected =
                (next_start + 0.7) * (1.0 + channel.clock_offset) + PREAMBLE_SYMBOLS as f64 * channel.clock_offset;
            let placed = frame.location.origin as f64 + frame.next_preamble.unwrap().offset_samples;
            assert!((placed - expected).abs() < 0.1, "{placed} against {expected}");
        }
    }

    /// The output SINR of an MMSE equaliser is 1 / mean(1 / (1 + SNR |H(f)|²)) − 1.
    #[test]
    fn the_equaliser_reaches_the_sinr_of_an_ideal_mmse_filter() {
        let channel = Channel { paths: &[(0.0, 0.8), (6.0, 0.6)], ..Channel::flat(100.0) };
        let gain = |bin: i32| 1.0 + 2.0 * 0.8 * 0.6 * (TAU * f64::from(bin) / 1000.0).cos();
        let ideal = mean((0..1000).map(|bin| (1.0 + channel.snr * gain(bin)).recip())).recip() - 1.0;
        let frames = demodulate(&channel.apply(&sent_frames(None, 24).0));
        assert!(frames.len() == 24 && frames.iter().all(|output| output.frame.equalized));
        let antennas = || frames[8..].iter().map(|output| output.frame.antennas[0]);
        let sinr = mean(antennas().map(|antenna| antenna.payload_power))
            / mean(antennas().map(|antenna| antenna.error_variance));
        assert_ratio(sinr, ideal, 0.8..1.15);
    }

    #[test]
    fn a_flat_channel_is_not_equalised_and_shows_its_snr() {
        let frames = demodulate(&Channel::flat(50.0).apply(&sent_frames(None, 30).0));
        assert!(frames.iter().filter(|output| output.frame.equalized).count() <= 1);
        assert_ratio(mean(frames.iter().map(|output| output.frame.snr())), 50.0, 0.93..1.07);
    }
}
