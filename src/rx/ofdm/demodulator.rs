//! Demodulates the OFDM frames of one format.

use std::ops::Range;
use std::sync::Arc;

use super::blocks::PilotBlocks;
use super::estimator::{Estimate, Estimator};
use super::image::ImageReader;
use super::noise::NoiseProfile;
use super::symbols::{Placement, Spectra, cfo_by_prefixes};
use super::tracker::PilotTracker;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::error::Result;
use crate::frame::ofdm_layout::{Load, OfdmLayout, PREAMBLE_OVERSAMPLING, QUARTERS};
use crate::frame::spreading::{exchange_slots, spread_gains};
use crate::rx::acquired::Window;
use crate::rx::demodulated::DemodulatedFrame;

use crate::rx::estimate::bursts::burst_share;
use crate::rx::estimate::energy::are_empty;
use crate::rx::estimate::image::ImageReading;
use crate::rx::estimate::silence::{Integrity, SilenceDetector, judge_empty_frame};
use crate::rx::format::{Preamble, ReceivedFormat};
use crate::rx::frame::{AntennaEstimate, BandChannel, Frame};
use crate::rx::observation::{Observation, scale_antennas, whitens_antennas};
use crate::scheme::Scheme;

/// From this size on, the preamble's CFO is too coarse for the spacing of the subcarriers.
const FINE_CFO_SUBCARRIERS: usize = 256;
/// The symbols are read again if the clock moves them this much further than was assumed, or the CFO is this share of
/// the subcarrier spacing off.
const WINDOW_ERROR_SAMPLES: f64 = 0.75;
const CFO_ERROR: f64 = 0.004;
/// A frame is cut just after its preamble if its pilots are silent and its sounding has less than this share of the preamble's power.
const SILENT_SHARE: f64 = 0.1;
/// Training symbols are spoilt if their scatter is this many times the preamble's noise, and this share of their power.
const SPOILT_NOISE_RISE: f64 = 10.0;
const SPOILT_SHARE: f64 = 0.2;
/// The transmitter's image is read in one of this many frames, since that takes a second pass over the sounding.
const IMAGE_INTERVAL_FRAMES: u16 = 4;
/// Chance does not put the noise of the pilot subcarriers below this share of that of the training symbols.
const MOVING_SHARE: f64 = 0.85;
/// The leak from the joints between symbols matters only below this ratio of noise to signal.
const JOINT_LEAK: f64 = 1e-3;
/// Single precision holds down to this ratio of noise to signal.
const LEAST_RELATIVE_NOISE: f64 = 1e-7;

pub struct OfdmDemodulator {
    format: Arc<ReceivedFormat>,
    /// The scheme, whose precoder predicts G from H.
    scheme: Box<dyn Scheme>,
    layout: OfdmLayout,
    spectra: Spectra,
    tracker: PilotTracker,
    blocks: PilotBlocks,
    silences: SilenceDetector,
    estimator: Estimator,
    images: ImageReader,
    placement: Placement,
    /// The mean of the sounding, and of the precoded pilots.
    sounding: Estimate,
    pilots: Estimate,
    /// For each antenna, the variance of the training symbols about those means.
    noise_variances: Vec<f64>,
    noise: NoiseProfile,
    /// G at the pilots, which lie in the middle of the payload.
    middle: Estimate,
    scales: Vec<f64>,
}

impl OfdmDemodulator {
    pub fn new(format: &Arc<ReceivedFormat>, layout: &OfdmLayout) -> Result<Self> {
        let shape = format.shape;
        let carriers = &layout.carriers;
        let antennas = shape.receive_antennas;
        Ok(Self {
            spectra: Spectra::new(layout, antennas),
            tracker: PilotTracker::new(layout, antennas),
            blocks: PilotBlocks::new(layout, antennas, shape.ports),
            silences: SilenceDetector::new(true),
            estimator: Estimator::new(carriers, antennas, shape.ports, shape.streams),
            images: ImageReader::new(layout, antennas, shape.ports),
            placement: Placement::default(),
            sounding: Estimate::zeros(carriers, antennas, shape.ports),
            pilots: Estimate::zeros(carriers, antennas, shape.streams),
            noise_variances: vec![0.0; antennas],
            noise: NoiseProfile::new(carriers.groups(), antennas),
            middle: Estimate::zeros(carriers, antennas, shape.streams),
            scales: vec![0.0; antennas],
            scheme: format.scheme.build()?.scheme,
            format: format.clone(),
            layout: layout.clone(),
        })
    }

    /// Forgets all earlier frames.
    pub fn restart(&mut self) {
        self.forget_channel();
        self.silences.forget();
    }

    fn forget_channel(&mut self) {
        self.placement = Placement::default();
        self.estimator.forget();
        self.noise.forget();
    }

    /// The factor from an FFT's output to values on the scale of the preamble's symbols.
    fn scale(&self) -> f32 {
        let carriers = &self.layout.carriers;
        ((carriers.data.len() + carriers.pilots.len()) as f32).sqrt() / carriers.size as f32
    }

    fn noise_variance(&self) -> f64 {
        self.noise_variances.iter().sum::<f64>() / self.noise_variances.len() as f64
    }

    /// Reads the symbols, and returns the variance of the training symbols.
    pub fn reference_error(&mut self, window: &Window, preamble: &Preamble) -> f64 {
        self.place(window, preamble);
        let ofdm = self.layout.ofdm;
        let symbols = self.layout.symbols.len();
        for _ in 0..2 {
            self.spectra.load(window, &self.layout, self.placement, 0..symbols);
            self.tracker.track(&self.spectra, &self.layout);
            let drift = self.tracker.drift(&self.layout);
            let cfo = self.tracker.cfo(&self.layout);
            let slip_samples = (drift - self.placement.drift) * (symbols * ofdm.symbol_samples()) as f64;
            if slip_samples.abs() < WINDOW_ERROR_SAMPLES && cfo.abs() * (ofdm.subcarriers as f64) < CFO_ERROR {
                break;
            }
            self.placement = Placement { drift, cfo: self.placement.cfo + cfo, ..self.placement };
        }
        self.train();
        self.noise_variance()
    }

    /// Places the windows by the delay profile of the sounding. The first guess puts the preamble's path mid-prefix.
    fn place(&mut self, window: &Window, preamble: &Preamble) {
        let layout = &self.layout;
        let cp_samples = self.layout.ofdm.cp_samples;
        let slip_samples = self.placement.drift * (layout.symbols.len() * layout.ofdm.symbol_samples()) as f64;
        self.placement.cfo = preamble.cycles_per_symbol / PREAMBLE_OVERSAMPLING as f64;
        self.placement.late_samples = slip_samples.round() as i64 - cp_samples as i64 / 2;
        if layout.ofdm.subcarriers >= FINE_CFO_SUBCARRIERS {
            self.placement.cfo = cfo_by_prefixes(window, layout, self.placement);
        }
        let ports = self.sounding.values.columns();
        let scale = self.scale();
        let firsts = layout.sounding.clone().step_by(layout.sounding.len() / ports);
        self.spectra.load(window, layout, self.placement, firsts.clone());
        vectorized!(simd => for (port, symbol) in firsts.enumerate() {
            self.spectra.read(simd, layout, symbol, [0.0; 2], #[inline(always)] |group, antenna, value| {
                self.sounding.values.item_mut(group)[antenna * ports + port].store(value * scale);
            });
        });
        // The preamble's residual holds its multipath too, so it would overstate the noise.
        let noise = (preamble.noise_variance * PREAMBLE_OVERSAMPLING as f64).min(self.sounding.power(None)) / 2.0;
        self.estimator.delays.measure(&self.sounding.values, noise as f32);
        self.placement.late_samples += self.estimator.delays.best_step(cp_samples);
    }

    /// The training symbols beyond the one that each port and stream needs, which measure the noise.
    fn freedom(&self) -> usize {
        self.layout.sounding.len() - self.sounding.values.columns()
            + self.layout.pilots.len().saturating_sub(self.pilots.values.columns())
    }

    /// Averages the training symbols of each port and stream, and measures the noise by their scatter.
    fn train(&mut self) {
        let scale = self.scale();
        let Self { layout, spectra, tracker, sounding, pilots, noise: profile, .. } = &mut *self;
        let errors = &mut profile.scatter;
        let groups = layout.carriers.groups();
        errors.fill([0.0; LANES]);
        let mut average = |symbols: Range<usize>, means: &mut Matrices| {
            let sources = means.columns();
            let repeats = symbols.len() / sources;
            vectorized!(simd => for (at, symbol) in symbols.clone().enumerate() {
                let source = at / repeats;
                let weight = ((at % repeats + 1) as f32).recip();
                spectra.read(simd, layout, symbol, tracker.phase_turns(layout, symbol), #[inline(always)] |group, antenna, value| {
                    // Welford's running mean and variance.
                    let mean = &mut means.item_mut(group)[antenna * sources + source];
                    let last = if weight == 1.0 { Cx::zero(simd) } else { mean.load(simd) };
                    let step = value * scale - last;
                    mean.store(last + step * weight);
                    let errors = &mut errors[antenna * groups + group];
                    store(step.norm_sqr().mul_add(1.0 - weight, load(simd, errors)), errors);
                });
            });
            repeats
        };
        let sounding_repeats = average(layout.sounding.clone(), &mut sounding.values);
        let pilot_repeats = average(layout.pilots.clone(), &mut pilots.values);
        let freedom = (self.freedom() * self.layout.carriers.data.len()) as f64;
        let floor = LEAST_RELATIVE_NOISE * self.sounding.power(None);
        for (antenna, variance) in self.noise_variances.iter_mut().enumerate() {
            *variance = (self.noise.total(antenna) / freedom).max(floor);
        }
        let noise = self.noise_variance() as f32;
        self.sounding.variance = noise / sounding_repeats as f32;
        self.pilots.variance = noise / pilot_repeats.max(1) as f32;
    }

    /// Judges a frame, and unless it was cut, fills in its estimates, its observation and each port's image.
    pub fn demodulate(&mut self, window: &Window, output: &mut DemodulatedFrame, images: &mut [ImageReading]) {
        self.read_frame(window, output, images);
        // What a frame that may have been cut taught the averages would spoil the next frame.
        if output.integrity != Integrity::Whole {
            self.forget_channel();
        }
    }

    fn read_frame(&mut self, window: &Window, output: &mut DemodulatedFrame, images: &mut [ImageReading]) {
        let preamble = &output.location.preamble;
        let noise = self.reference_error(window, preamble);
        self.blocks.measure(&self.tracker.series, self.scale().into());
        output.frame.variation = self.blocks.gains.variation();
        // Samples that vanish among long symbols leave the pilots in place, but turn them or spoil them.
        let preamble_noise = preamble.noise_variance * PREAMBLE_OVERSAMPLING as f64;
        let is_spoilt = noise > (SPOILT_NOISE_RISE * preamble_noise).max(SPOILT_SHARE * self.sounding.power(None));
        let may_have_shifted = output.frame.variation.step.is_some() || is_spoilt;
        let after_shift = if may_have_shifted { Integrity::Doubtful } else { Integrity::Whole };
        output.integrity = self.judge_pilots(preamble).max(after_shift);
        if output.integrity == Integrity::Cut {
            return;
        }
        if preamble.header.frame_number.is_multiple_of(IMAGE_INTERVAL_FRAMES) {
            let frame = (&self.spectra, &self.tracker, &self.layout);
            let scale = self.scale();
            self.images.read(frame, &self.sounding.values, scale, noise, images);
            self.images.read_across_band(&mut self.estimator, &self.sounding, images);
        }
        let shape = self.format.shape;
        let has_payload = self.layout.codewords > 0;
        let pilot_scale = shape.pilot_amplitude().recip() as f32;
        self.pilots.values.entries_mut().iter_mut().for_each(|entry| *entry = entry.scaled(pilot_scale));
        self.pilots.variance *= pilot_scale * pilot_scale;
        // Without a precoder the pilots sound the ports too, and their difference from the sounding shows any motion.
        let sounds_twice = has_payload && !shape.closed_loop;
        let moves = sounds_twice && self.sounding.excess(&self.pilots, 1.0) > self.sounding.variance / 4.0;
        if moves {
            self.estimator.smooth(&self.pilots, &mut self.middle);
        } else if sounds_twice {
            self.sounding.blend(
                &self.pilots,
                self.sounding.variance / (self.sounding.variance + self.pilots.variance).max(f32::MIN_POSITIVE),
            );
        }
        self.estimator.update(&self.sounding);
        match shape {
            _ if moves || !has_payload => {}
            _ if sounds_twice => self.middle.clone_from(&self.estimator.channel),
            _ if shape.users > 1 => self.middle.clone_from(&self.pilots),
            _ => self.estimator.precoded(self.scheme.as_mut(), &self.pilots, noise, &mut self.middle),
        }
        self.describe(&mut output.frame);
        output.end_samples = (output.frame.samples as f64 * (1.0 + output.frame.clock_offset)) as i64;
        if has_payload {
            self.observe(moves, &mut output.observation);
        }
    }

    fn judge_pilots(&mut self, preamble: &Preamble) -> Integrity {
        let blocks = &self.blocks.energies;
        let antennas = self.noise_variances.len();
        self.silences.begin_frame();
        if !are_empty(
            blocks,
            preamble.signal_power * (self.layout.carriers.pilots.len() * self.blocks.block_symbols) as f64,
        ) {
            return self.silences.judge(blocks, |stretch| &blocks[stretch.clone()]);
        }
        // The few pilots could all lie in fades, but the sounding covers the band and every port.
        let port_power = preamble.signal_power / (antennas * self.sounding.values.columns()) as f64;
        let is_silent = self.sounding.power(None) + self.noise_variance() < SILENT_SHARE * port_power;
        if is_silent { judge_empty_frame(blocks, preamble, antennas) } else { Integrity::Doubtful }
    }

    /// The noise at each antenna. The scatter of the training symbols also holds a channel's motion, and at a high SNR
    /// what the filtered joints leak from one port's symbols into the next one's. The pilot subcarriers have less of both.
    fn thermal_noise(&self, is_moving: bool) -> impl Iterator<Item = f64> {
        let power = self.sounding.power(None);
        let floor = LEAST_RELATIVE_NOISE * power;
        let may_be_inflated = is_moving || self.noise_variance() < JOINT_LEAK * power;
        let estimates = self.noise_variances.iter().zip(&self.blocks.noise_variances);
        estimates.map(
            move |(&training, &pilots)| {
                if may_be_inflated && pilots < MOVING_SHARE * training { pilots.max(floor) } else { training }
            },
        )
    }

    /// Reads the payload. If the channel `moves`, each quarter of it gets its own G.
    fn observe(&mut self, moves: bool, observation: &mut Observation) {
        if self.format.needs_llrs() {
            self.noise.weigh(self.freedom(), &self.noise_variances, whitens_antennas(&self.format));
        }
        let Observation { received, gains, .. } = observation;
        let shape = self.format.shape;
        let layout = &self.layout;
        let fft_scale = self.scale();
        let power = self.middle.power(None) * shape.pilot_amplitude().powi(2);
        let noise_variance = scale_antennas(&self.format, power, &self.noise_variances, &mut self.scales);
        let noise = (self.noise_variance() as f32).max(f32::MIN_POSITIVE);
        let parts = if moves { QUARTERS } else { 1 };
        // The time from the pilots to the sounding is that of half the payload and of half of each training.
        let span = (layout.sounding.start + layout.sounding.end - layout.pilots.start - layout.pilots.end) as f32 / 2.0;
        gains.reshape(layout.carriers.groups() * parts, shape.receive_antennas, shape.streams);
        received.reshape(layout.carriers.groups() * layout.codewords, shape.receive_antennas, shape.slots);
        vectorized!(simd => {
            for item in 0..gains.items() {
                let group = item / parts;
                let side = (item % parts) as f32 - (parts - 1) as f32 / 2.0;
                let symbols = side * (layout.codewords * shape.slots / QUARTERS) as f32 + side.signum() * layout.pilots.len() as f32 / 2.0;
                for (entry, (gain, middle)) in gains.item_mut(item).iter_mut().zip(self.middle.values.item(group)).enumerate() {
                    let mut value = middle.load(simd);
                    if moves {
                        value = value + (self.estimator.channel.values.item(group)[entry].load(simd) - value) * (symbols / span);
                    }
                    let antenna = entry / shape.streams;
                    gain.store(value * (load(simd, self.noise.weights(group, antenna)) * self.scales[antenna] as f32));
                }
            }
            for (symbol, &content) in layout.symbols.iter().enumerate() {
                let Load::Payload { codeword, slot } = content else { continue };
                self.spectra.read(simd, layout, symbol, self.tracker.phase_turns(layout, symbol), #[inline(always)] |group, antenna, value| {
                    let scale = load(simd, self.noise.weights(group, antenna)) * (fft_scale * self.scales[antenna] as f32);
                    received.item_mut(group * layout.codewords + codeword)[antenna * shape.slots + slot].store(value * scale);
                });
            }
        });
        if shape.subcarriers > 1 {
            exchange_slots(received, layout.carriers.data.len());
            spread_gains(gains, layout.carriers.data.len(), shape.subcarriers);
        }
        observation.noise_variance = noise_variance;
        observation.gain_deviation = (self.pilots.variance / noise * noise_variance).sqrt();
    }

    fn describe(&mut self, frame: &mut Frame) {
        let layout = &self.layout;
        let shape = self.format.shape;
        let thermal_noise = Vec::from_iter(self.thermal_noise(frame.variation.fading_rate > 0.0));
        let antennas = thermal_noise.len();
        let noise = thermal_noise.iter().sum::<f64>() / antennas as f64;
        let cfo = self.placement.cfo + self.tracker.cfo(layout);
        let has_payload = layout.codewords > 0;
        let bits = self.format.config.feedback_bits;
        let room = self.format.cycle.as_ref().map(|cycle| cycle.tap_bytes);

        let channel = &self.estimator.channel;
        let centre = layout.carriers.data.len() / 2;

        frame
            .report
            .csi
            .channel
            .extend(channel.values.item(centre / LANES).iter().map(|entry| entry.lane(centre % LANES)));
        frame.report.csi.noise_variance = noise as f32;
        frame.antennas.extend(thermal_noise.iter().enumerate().map(|(antenna, &noise_variance)| AntennaEstimate {
            sounded_power: (self.sounding.power(Some(antenna)) - f64::from(self.sounding.variance)).max(0.0),
            noise_variance,
            payload_power: if has_payload {
                self.middle.power(Some(antenna)) * shape.pilot_amplitude().powi(2)
            } else {
                0.0
            },
            error_variance: self.noise_variances[antenna],
            cfo: cfo + self.tracker.departure(layout, antennas, antenna),
        }));
        frame.cfo = cfo;
        frame.clock_offset = self.tracker.drift(layout);
        frame.burst_share = burst_share(&self.blocks.payload_energies(layout));
        if shape.closed_loop && has_payload {
            // The nearer G is to the raw pilots, the more of their noise it has kept.
            let removed = (self.middle.distance(&self.pilots) / self.pilots.variance).sqrt().min(1.0);
            frame.pilot_noise_share =
                f64::from(1.0 - removed).powi(2) * shape.streams as f64 / layout.pilots.len() as f64;
        }
        frame.band = Some(BandChannel {
            carriers: layout.carriers.clone(),
            channel: channel.values.clone(),
            error_variance: channel.variance.into(),
            beyond_prefix: self.estimator.delays.beyond_prefix(layout.ofdm.cp_samples) * channel.power(None) / noise,
        });
        if shape.closed_loop || room.is_some() {
            self.estimator.report(bits, room, &mut frame.report.csi.taps);
        }
    }
}
