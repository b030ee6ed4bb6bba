//! Decodes the single-carrier frames of one format.

use super::equalized::Equalized;
use super::grid::GridReader;
use super::memory::{Findings, Flat, Memory};
use super::short_filter;
use crate::csi::quantize;
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::mixer::Tone;
use crate::dsp::pulse::Pulse;
use crate::dsp::signal::widen;
use crate::frame::format::Duplex;
use crate::frame::header::Header;
use crate::frame::layout::{Layout, PREAMBLE_SYMBOLS, Source, period_samples};
use crate::frame::sequences::CHIRP_SYMBOLS;
use crate::rx::common::Common;
use crate::rx::config::Equalizing;
use crate::rx::estimate::average::ChannelAverage;
use crate::rx::estimate::bursts::burst_share;
use crate::rx::estimate::delay_profile::{DelayProfile, Sounder, View};
use crate::rx::estimate::dropout::Integrity;
use crate::rx::estimate::pilots::{MAX_CLOCK_OFFSET, Prior, Timing};
use crate::rx::estimate::tracker::Tracker;
use crate::rx::frame::AntennaEstimate;
use crate::rx::sync::buffer::Window;
use crate::rx::sync::preamble::{Expected, Preamble};
use crate::rx::sync::search::{CHIRP_SPACING_SYMBOLS, PreambleDetection};
use crate::scheme::Shape;

/// The standard deviations of a preamble's timing, in symbols: from peak interpolation, and from noise at 0 dB SNR.
const PREAMBLE_TIMING_FLOOR: f64 = 0.03;
const PREAMBLE_TIMING_NOISE: f64 = 0.07;
/// A CFO of this many cycles in a frame makes any constellation look circularly symmetric.
const CIRCULAR_AFTER_TURNS: f64 = 30.0;
/// A floor on the ratio of noise to signal, which the equaliser's single-precision arithmetic needs.
const LEAST_RELATIVE_NOISE: f64 = 1e-5;

/// Estimates the channel, equalises and decodes the frames of one format.
pub struct SingleCarrierDemodulator {
    pub common: Common,
    layout: Layout,
    equalizing: Equalizing,
    pulse: Pulse,
    tracker: Tracker,
    pub memory: Memory,
    sounder: Sounder,
    /// Where each port's sounding starts, and the total power at each antenna.
    port_starts: Vec<usize>,
    antenna_powers: Vec<f64>,
    /// The equaliser, which is created when first needed.
    equalized: Option<Equalized>,
    grid: Option<GridReader>,
    /// Whether the short matched filter serves the frame that was estimated last.
    short_filter_serves: bool,
    /// Where the tracker of the equalised samples starts, if the frame is to be equalised.
    equalized_prior: Option<Prior>,
}

impl SingleCarrierDemodulator {
    pub fn new(common: Common, layout: Layout, equalizing: Equalizing) -> Self {
        let (shape, pulse) = (common.shape(), common.pulse);
        Self {
            equalizing,
            pulse,
            tracker: Tracker::new(shape, &layout, layout.blocks.len(), pulse.samples_per_symbol),
            memory: Memory::new(&layout),
            equalized_prior: None,
            short_filter_serves: false,
            sounder: Sounder::new(),
            port_starts: layout.sounding_starts((0..shape.ports).map(Source::Port)),
            antenna_powers: vec![0.0; shape.receive_antennas],
            equalized: None,
            grid: (layout.codewords > 0).then(|| GridReader::new(shape, &layout)),
            layout,
            common,
        }
    }

    fn shape(&self) -> &Shape {
        self.common.shape()
    }

    /// The most samples by which the frame's last symbol can be later than nominal.
    pub fn slack_samples(&self) -> usize {
        (2.0 + self.layout.symbols as f64 * MAX_CLOCK_OFFSET).ceil() as usize * self.pulse.samples_per_symbol
    }

    /// Whether the frame's signal is circular, E[y²] = 0, in the absence of IQ imbalance.
    pub fn is_circular(&self, preamble: &Preamble, assumes_flat: bool) -> bool {
        let shape = self.shape();
        // A space-time code sends a symbol and its conjugate in different slots, and multipath mixes the two.
        let slots_stay_apart = shape.slots == 1 || assumes_flat || self.memory.was_flat;
        let own_symmetry =
            self.grid.is_some() && shape.symbols > 0 && shape.modulation.symmetry_radians() < 3.0 && slots_stay_apart;
        own_symmetry || preamble.cycles_per_symbol.abs() * self.layout.symbols as f64 > CIRCULAR_AFTER_TURNS
    }

    /// Where the frame's last symbol was, in samples from the window's origin.
    pub fn end_samples(&self) -> i64 {
        self.tracker.pilots.timing.sample_time(self.layout.symbols, 1, self.pulse.samples_per_symbol) as i64
    }

    /// What the last frame showed, if the next follows at once and there was no multipath, which would spoil the check
    /// of a preamble's timing.
    pub fn flat(&self) -> Option<Flat> {
        let flat = Flat { short_filter_serves: self.short_filter_serves, drift: self.tracker.pilots.timing.drift };
        (self.common.format.duplex == Duplex::Off && self.memory.was_flat).then_some(flat)
    }

    /// The next frame's preamble, as the last frame's estimates place it.
    pub fn next_preamble(&self) -> Option<Expected> {
        let cycles_per_symbol = self.tracker.cfo(None) * self.pulse.samples_per_symbol as f64;
        self.flat().map(|flat| self.preamble_after(self.tracker.pilots.timing, cycles_per_symbol, flat))
    }

    /// The next frame's preamble, as a frame's own preamble places it on a channel that stays as it was.
    pub fn foretold_preamble(&self, preamble: &Preamble, late_samples: f64, flat: Flat) -> Expected {
        let timing = Timing { drift: flat.drift, ..self.prior(preamble, late_samples).timing };
        self.preamble_after(timing, preamble.cycles_per_symbol, flat)
    }

    fn preamble_after(&self, timing: Timing, cycles_per_symbol: f64, flat: Flat) -> Expected {
        let sps = self.pulse.samples_per_symbol;
        let offset_samples =
            timing.sample_time(period_samples(self.layout.symbols, self.pulse) / sps, PREAMBLE_SYMBOLS, sps);
        Expected {
            detection: PreambleDetection { offset_samples, cycles_per_symbol },
            short_filter_serves: flat.short_filter_serves,
        }
    }

    /// Fills in the frame's estimates, unless the frame was cut. The preamble arrived `late_samples` after its nominal
    /// time in the window. With `assumed`, the outcome is that of [`Self::estimate_alone`] and [`Memory::add`].
    pub fn estimate(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        preamble: &Preamble,
        late_samples: f64,
        assumed: Option<Flat>,
    ) -> Integrity {
        let prior = self.prior(preamble, late_samples);
        self.track(window, filter, &prior, assumed);
        let integrity =
            self.memory.dropouts.judge(&self.tracker.pilots.energies, preamble, self.tracker.pilots.antennas);
        if integrity != Integrity::Cut {
            self.sound(window, filter, preamble, prior, assumed.is_some());
        }
        integrity
    }

    /// Fills in the frame's estimates with no memory but `flat`, so that any thread can. It does not judge the frame.
    pub fn estimate_alone(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        preamble: &Preamble,
        late_samples: f64,
        flat: Flat,
    ) -> Findings {
        let prior = self.prior(preamble, late_samples);
        self.track(window, filter, &prior, Some(flat));
        self.sound(window, filter, preamble, prior, true);
        Findings {
            energies: self.tracker.pilots.energies.clone(),
            antennas: self.tracker.pilots.antennas,
            short_filter_serves: self.short_filter_serves,
            flat: self.flat(),
            image_readings: self.common.image_readings.iter_mut().map(std::mem::take).collect(),
        }
    }

    fn track(&mut self, window: &Window, filter: &mut MatchedFilter, prior: &Prior, assumed: Option<Flat>) {
        if let Some(flat) = assumed {
            (self.memory.was_flat, self.memory.short_filter_served) = (true, flat.short_filter_serves);
        }
        let (has_served, middle) = (self.memory.short_filter_served, self.layout.symbols / 2);
        filter.shortened_if(has_served, |filter| self.tracker.track(window, filter, prior));
        self.short_filter_serves = short_filter::serves(window, filter, &self.tracker, middle, has_served);
        self.memory.short_filter_served = self.short_filter_serves;
        if has_served && !self.short_filter_serves {
            self.tracker.track(window, filter, prior);
        }
    }

    /// The power, at one antenna, of what neither the gains nor a steady carrier leak explain in the reference symbols.
    pub fn reference_error(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        preamble: &Preamble,
        late_samples: f64,
    ) -> f64 {
        let prior = self.prior(preamble, late_samples);
        self.tracker.track(window, filter, &prior);
        self.tracker.pilots.noise_variance() + self.tracker.leak_variance()
    }

    fn sound(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        preamble: &Preamble,
        prior: Prior,
        is_steady: bool,
    ) {
        // The filter was judged against the pilots' noise, which multipath inflates.
        let mut delay_profile = filter.shortened_if(self.short_filter_serves && self.memory.was_flat, |filter| {
            DelayProfile::measure(
                &mut self.sounder,
                &mut View { window, filter, tracker: &self.tracker },
                &self.port_starts,
                &mut self.antenna_powers,
                &mut self.common.image_readings,
            )
        });
        delay_profile.noise_variance = delay_profile
            .noise_variance
            .max(LEAST_RELATIVE_NOISE * (delay_profile.main_power + delay_profile.multipath_power));
        self.describe(preamble, &delay_profile);
        self.common.frame.multipath = delay_profile.matter().then_some(delay_profile);
        self.memory.was_flat = !delay_profile.matter();
        let is_wanted = self.wants_equalizer(&delay_profile, is_steady);
        self.common.frame.equalized = is_wanted;
        if is_wanted && self.equalized.is_none() {
            self.equalized = Equalized::new(self.shape(), &self.layout, self.pulse);
        }
        self.equalized_prior = self.equalized.as_mut().filter(|_| is_wanted).map(|Equalized { equalizer, .. }| {
            let (noise_variance, mut own_average) = (delay_profile.noise_variance, is_steady.then(ChannelAverage::new));
            let (average, tracker) = (own_average.as_mut().unwrap_or(&mut self.memory.average), &self.tracker);
            equalizer.sound(&mut self.sounder, average, &mut View { window, filter, tracker }, noise_variance);
            // Multipath spoils the first pass's timing, except at the sounding, where it is right by construction.
            let (rough, anchor) = (tracker.pilots.timing, equalizer.anchor_symbol() as f64);
            Prior {
                timing: Timing { anchor, late: rough.late_at(anchor), drift: rough.drift },
                late_variance: PREAMBLE_TIMING_FLOOR.powi(2),
                carrier: Tone::default(),
                noise_variance,
                ..prior
            }
        });
    }

    /// The frame of a steady link goes without the average of earlier soundings, which another thread may hold. The
    /// equaliser then costs more than it gains on faint multipath, which on such a link is mostly noise.
    fn wants_equalizer(&self, delay_profile: &DelayProfile, is_steady: bool) -> bool {
        let matters = delay_profile.matter() && !(is_steady && delay_profile.is_faint());
        let is_wanted = self.equalizing == Equalizing::On || (self.equalizing == Equalizing::Auto && matters);
        is_wanted && self.shape().can_be_equalized() && delay_profile.noise_variance > 0.0
    }

    fn complete_report(&mut self) {
        let frame = &mut self.common.frame;
        if let Some(equalized) = self.equalized.as_mut().filter(|_| self.equalized_prior.is_some()) {
            equalized.design(frame);
            self.equalized_prior.take_if(|_| !frame.equalized);
        }
        self.common.feedback_bits.inspect(|&bits| _ = quantize(&mut frame.report.csi.channel, bits));
    }

    /// Completes the report of the frame that was estimated last, and filters and decodes its payload.
    pub fn decode(&mut self, window: &Window, filter: &mut MatchedFilter, header: &Header) {
        self.complete_report();
        let slack_samples = self.slack_samples();
        let Some(grid) = &mut self.grid else { return self.common.frame.counts.sounding_frames = 1 };
        let observation = match self.equalized.as_mut().zip(self.equalized_prior) {
            Some((Equalized { equalizer, interpolator, tracker: Some(tracker) }, prior)) => {
                let (pilots, sps) = (self.layout.pilots_and_payload(), self.pulse.samples_per_symbol);
                let margin = (slack_samples + interpolator.reach_samples()) as i64;
                let times = (pilots.start * sps) as i64 - margin..(pilots.end * sps) as i64 + margin;
                let flattened =
                    equalizer.apply(window, times, self.tracker.steady_carrier(), interpolator.overread_samples());
                tracker.track(&flattened, interpolator, &prior);
                let serves =
                    short_filter::serves(&flattened, interpolator, tracker, pilots.start.midpoint(pilots.end), false);
                interpolator
                    .shortened_if(serves, |filter| grid.read(&flattened, filter, &self.layout, tracker, &self.common))
            }
            _ => filter.shortened_if(self.short_filter_serves, |filter| {
                grid.read(window, filter, &self.layout, &self.tracker, &self.common)
            }),
        };
        let equalized = self.equalized.as_ref().filter(|_| self.equalized_prior.is_some());
        let tracker = equalized.and_then(|equalized| equalized.tracker.as_ref()).unwrap_or(&self.tracker);
        if let Some(equalized) = equalized {
            self.common.frame.misadjustment += equalized.precoder_interference(self.common.shape(), &self.layout);
        }
        self.common.frame.clock_offset = tracker.pilots.timing.drift;
        for (antenna, estimate) in self.common.frame.antennas.iter_mut().enumerate() {
            estimate.payload_power = tracker.gains.as_ref().map_or(0.0, |gains| gains.power(antenna));
            estimate.error_variance = tracker.pilots.noise_variances[antenna];
        }
        if let Some(observation) = observation {
            self.common.decode(&observation, header);
        }
    }

    fn prior(&self, preamble: &Preamble, late_samples: f64) -> Prior {
        let (sps, inverse_snr) =
            (self.pulse.samples_per_symbol as f64, preamble.noise_variance / preamble.signal_power);
        let anchor = (self.layout.preambles[preamble.header.preamble] + PREAMBLE_SYMBOLS / 2) as f64;
        Prior {
            timing: Timing { anchor, late: late_samples / sps, drift: 0.0 },
            late_variance: PREAMBLE_TIMING_FLOOR.powi(2) + PREAMBLE_TIMING_NOISE.powi(2) * inverse_snr,
            carrier: Tone { phase_turns: 0.0, turns_per_sample: preamble.cycles_per_symbol / sps },
            frequency_variance: inverse_snr.max(1e-3) / (CHIRP_SYMBOLS * CHIRP_SPACING_SYMBOLS.pow(2)) as f64,
            noise_variance: preamble.noise_variance,
        }
    }

    fn describe(&mut self, preamble: &Preamble, delay_profile: &DelayProfile) {
        let (ports, tracker) = (self.shape().ports, &self.tracker);
        let frame = self.common.begin_frame(&preamble.header);
        let report = &mut frame.report;
        let sounded_symbols = tracker.sounded_channel(ports, &mut report.csi.channel);

        for (antenna, (row, &residual)) in
            report.csi.channel.chunks(ports).zip(&tracker.pilots.noise_variances).enumerate()
        {
            let flat_power =
                row.iter().map(|&gain| widen(gain).norm_sqr()).sum::<f64>() / ports as f64 - residual / sounded_symbols;
            // The pilots give the better noise estimate, unless multipath inflates their residual.
            let (sounded_power, noise_variance) = if delay_profile.matter() {
                (self.antenna_powers[antenna], delay_profile.noise_variance)
            } else {
                (flat_power.max(0.0), residual)
            };
            let cfo = tracker.cfo(Some(antenna));
            frame.antennas.push(AntennaEstimate { sounded_power, noise_variance, cfo, ..AntennaEstimate::default() });
        }
        report.csi.noise_variance =
            if delay_profile.matter() { delay_profile.noise_variance } else { tracker.pilots.noise_variance() } as f32;
        frame.cfo = tracker.cfo(None);
        frame.fading_rate =
            tracker.gains.as_ref().map_or(0.0, |gains| gains.rate_of_change()) / self.pulse.samples_per_symbol as f64;
        frame.burst_share = burst_share(&tracker.pilots.energies[..self.layout.pilot_blocks]);
    }
}
