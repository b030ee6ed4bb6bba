//! The propagation filter, from transmitted samples to each receive antenna, at the transmitter's sample clock.

use std::ops::Range;

use num_complex::Complex32;

use super::rays::{Ray, Rays};
use crate::channel::config::impairments::position;
use crate::channel::config::simulator::SimulatorConfig;
use crate::channel::impairments::resampler::interpolator_tap;
use crate::channel::impairments::switch::Switch;
use crate::channel::impairments::transmit_end::TransmitEnd;
use crate::channel::wiring::Wiring;
use crate::dsp::aligned::Aligned;
use crate::dsp::block::Block;
use crate::dsp::fir::filter;
use crate::dsp::lanes::LANES;
use crate::dsp::signal::{Signal, narrow};

/// The number of samples processed at a time, few enough to stay in the L1 cache.
const PIECE_SAMPLES: usize = 512;
/// The most cycles of the maximum Doppler shift for which a gain is held constant. The steps are then 60 dB down.
const HELD_TURNS: f64 = 5e-4;

/// One ray's contribution to the filter: a gain, and the weights of its fractional delay.
#[derive(Clone)]
struct Kernel {
    gain: Complex32,
    first_tap: usize,
    weights: Vec<f32>,
}

/// A complex filter from every port to every antenna, which is one tap long on a flat channel.
pub struct Propagation {
    rays: Rays,
    /// Two kernels for each ray: one without the skew between RF chains, and one with it.
    kernels: Vec<[Kernel; 2]>,
    faulty_samples: Range<u64>,
    transmit_end: Option<TransmitEnd>,
    ports: usize,
    taps_per_path: usize,
    /// For each antenna's real and imaginary output, the real taps that apply to each row of `staged`.
    taps: Vec<f32>,
    /// A real and an imaginary row for each port, holding the filter's history and then the current samples.
    staged: Aligned<f32>,
    row_stride: usize,
    gains: Vec<Complex32>,
    switch: Option<Switch>,
    hold_samples: u64,
    samples_per_symbol: u64,
    sample: u64,
}

impl Propagation {
    pub fn new(config: &SimulatorConfig, wiring: &Wiring, rays: Rays, seed: u64) -> Self {
        let faults = &config.impairments;
        let skew_of = |ray: &Ray| {
            let [at_port, at_antenna] = [(ray.port, wiring.ports), (ray.antenna, wiring.antennas())]
                .map(|(channel, count)| position(channel, count));
            let delay_seconds = faults.delay_skew_seconds * at_port + faults.rx_delay_skew_seconds * at_antenna;
            (narrow(faults.skew(at_port)), delay_seconds * wiring.sample_rate_hz)
        };
        let longest = rays.rays.iter().map(|ray| ray.delay_samples + skew_of(ray).1).fold(0.0, f64::max);
        let taps_per_path = if longest > 0.0 { longest as usize + wiring.interpolator_taps() + 1 } else { 1 };
        let kernel = |gain: Complex32, delay: f64| {
            // Taps run from the oldest sample to the newest.
            let newness = taps_per_path as f64 - wiring.interpolator_taps() as f64 - delay;
            let weights = (0..wiring.interpolator_taps())
                .map(|tap| interpolator_tap(wiring.interpolator_taps(), tap, newness.fract()) as f32);
            let (first_tap, weights) =
                if longest > 0.0 { (newness as usize, weights.collect()) } else { (0, vec![1.0]) };
            Kernel { gain, first_tap, weights }
        };
        let sound_and_faulty = |ray: &Ray| {
            let ((gain, delay), sound) = (skew_of(ray), kernel(Complex32::ONE, ray.delay_samples));
            [
                sound.clone(),
                if delay == 0.0 { Kernel { gain, ..sound } } else { kernel(gain, ray.delay_samples + delay) },
            ]
        };
        let row_stride = (taps_per_path + PIECE_SAMPLES).next_multiple_of(LANES);
        Self {
            kernels: rays.rays.iter().map(sound_and_faulty).collect(),
            faulty_samples: faults.active_samples(wiring.sample_rate_hz),
            transmit_end: TransmitEnd::new(faults, wiring, seed),
            ports: wiring.ports,
            taps_per_path,
            taps: vec![0.0; 4 * wiring.antennas() * wiring.ports * taps_per_path],
            staged: Aligned::zeros(2 * wiring.ports * row_stride),
            row_stride,
            gains: Vec::new(),
            switch: wiring.switched.then(|| Switch::new(config, wiring)),
            hold_samples: ((HELD_TURNS / rays.doppler_per_sample) as u64).max(1).saturating_add(LANES as u64 - 1)
                / LANES as u64
                * LANES as u64,
            samples_per_symbol: wiring.samples_per_symbol as u64,
            sample: 0,
            rays,
        }
    }

    /// Lets an ensemble change its draw, which it does only between bursts so that no frame is cut.
    pub fn start_burst(&mut self) {
        if self.rays.start_burst(self.sample / self.samples_per_symbol) {
            self.update_taps(self.faulty_samples.contains(&self.sample));
        }
    }

    /// Filters a piece of `sent` from index `from` on, appends it to each antenna's signal, and returns its length.
    pub fn apply(&mut self, sent: &Block, from: usize, antennas: &mut [Signal]) -> usize {
        let (held, Range { start, end }) = (self.sample % self.hold_samples, self.faulty_samples.clone());
        let faulty = self.faulty_samples.contains(&self.sample);
        if held == 0 || self.sample == start || self.sample == end {
            self.update_taps(faulty);
        }
        let until_faults_change =
            [start, end].into_iter().find(|&time| time > self.sample).map_or(u64::MAX, |time| time - self.sample);
        let len = (sent.len() - from)
            .min((self.hold_samples - held).min(until_faults_change).min(PIECE_SAMPLES as u64) as usize);
        let (history, stride) = (self.taps_per_path - 1, self.row_stride);
        let parts = sent.antennas.iter().flat_map(Signal::parts);
        for (row, part) in self.staged.chunks_exact_mut(stride).zip(parts) {
            row[history..][..len].copy_from_slice(&part[from..][..len]);
        }
        if let Some(transmit_end) = self.transmit_end.as_ref().filter(|_| faulty) {
            transmit_end.apply(&mut self.staged[history..], stride, len);
        }
        if let Some(switch) = &mut self.switch {
            switch.route(sent, from..from + len, &mut self.staged[history..], stride);
        }
        let mut taps = self.taps.chunks_exact(2 * self.ports * self.taps_per_path);
        for signal in antennas {
            let added = signal.lengthen(len.next_multiple_of(LANES));
            for (output, taps) in signal.slice_mut(added.clone()).into_iter().zip(&mut taps) {
                filter(&self.staged, stride, taps, 2 * self.ports, output);
            }
            signal.set_len(added.start + len);
        }
        self.staged.chunks_exact_mut(stride).for_each(|row| row.copy_within(len..len + history, 0));
        self.sample += len as u64;
        len
    }

    fn update_taps(&mut self, faulty: bool) {
        self.gains.clear();
        self.gains.extend(self.rays.gains_at(self.sample as f64));
        self.taps.fill(0.0);
        let (row, rows) = (self.taps_per_path, 2 * self.ports);
        for ((ray, gain), kernels) in self.rays.rays.iter().zip(&self.gains).zip(&self.kernels) {
            let Kernel { gain: skew, first_tap, weights } = &kernels[usize::from(faulty)];
            let gain = gain * skew;
            for (output, input, factor) in [(0, 0, gain.re), (0, 1, -gain.im), (1, 0, gain.im), (1, 1, gain.re)] {
                let taps =
                    &mut self.taps[((2 * ray.antenna + output) * rows + 2 * ray.port + input) * row + first_tap..];
                taps.iter_mut().zip(weights).for_each(|(tap, weight)| *tap += factor * weight);
            }
        }
    }
}
