//! Estimates timing, CFO, phase noise, channel gains, carrier leak and noise from a frame's reference symbols.
//!
//! The whole frame is buffered, so each estimate uses the pilots on both sides of the payload that it applies to.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::cfo::FrequencyFit;
use super::energy::{BlockEnergy, mean};
use super::gains::GainFit;
use super::phase::{PhaseTracker, Reading};
use super::pilots::{PilotEstimates, Prior};
use super::variation::{BlockGains, Variation};
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::mixer::{Tone, phasor};
use crate::dsp::signal::{narrow, widen};
use crate::frame::layout::{Layout, ReferenceBlock, Source};
use crate::rx::acquired::Window;
use crate::scheme::Shape;

/// A leak is subtracted when its power is this many times that of its own estimation error.
const LEAK_BELIEVED: f64 = 6.0;
/// The pilots are read again while rough timing adds this share to their noise, up to so many times in all.
const TIMING_ERROR_SHARE: f64 = 0.02;
const MOST_TIMING_PASSES: usize = 3;

/// Runs the estimators on one frame, and holds their results.
pub struct Tracker {
    pub pilots: PilotEstimates,
    /// The fit of the channel gains. It is `None` for frames without a payload.
    pub gains: Option<GainFit>,
    /// The transmitter's carrier leak at each antenna, which is constant once the carrier is removed.
    pub leaks: Vec<Complex32>,
    blocks: Vec<ReferenceBlock>,
    pilot_blocks: usize,
    /// The number of separate times at which each stream has pilots.
    pilot_groups: usize,
    streams: usize,
    samples_per_symbol: usize,
    frequency_fit: FrequencyFit,
    phase_noise: PhaseTracker,
    readings: Vec<Reading>,
    sums: Vec<(Complex64, f64)>,
    /// The carrier that was removed before the pilots were measured, and the residual CFO in radians a symbol.
    reference: Tone,
    frequency: f64,
}

impl Tracker {
    /// Creates a tracker that uses the first `blocks` reference blocks of the layout.
    pub fn new(shape: &Shape, layout: &Layout, blocks: usize, samples_per_symbol: usize) -> Self {
        let antennas = shape.receive_antennas;
        let pilot_blocks = layout.pilot_blocks;
        let cells = PilotEstimates::new(&layout.blocks[..blocks], antennas);
        let pilot_cells = &cells.cells[..cells.cells.partition_point(|cell| cell.block < pilot_blocks)];
        Self {
            gains: (pilot_blocks > 0)
                .then(|| GainFit::new(pilot_cells, shape.streams, antennas, layout.segments.len() + 1)),
            leaks: vec![Complex32::ZERO; antennas],
            blocks: layout.blocks[..blocks].to_vec(),
            frequency_fit: FrequencyFit::new(&cells.cells, antennas),
            phase_noise: PhaseTracker::default(),
            readings: Vec::new(),
            sums: vec![Default::default(); pilot_blocks],
            reference: Tone::default(),
            frequency: 0.0,
            pilots: cells,
            pilot_blocks,
            pilot_groups: layout.segments.len() + 1,
            streams: shape.streams,
            samples_per_symbol,
        }
    }

    pub fn track(&mut self, window: &Window, filter: &mut MatchedFilter, prior: &Prior) {
        self.measure_pilots(window, filter, prior);
        self.reference = prior.carrier;
        self.frequency = self.frequency_fit.remove(&mut self.pilots, prior);
        self.fit_gains();
        self.find_leaks();
    }

    /// At a high SNR, the preamble's timing is rough against the noise, and a short frame has few pilots to refine it.
    fn measure_pilots(&mut self, window: &Window, filter: &mut MatchedFilter, prior: &Prior) {
        let mut prior = *prior;
        for _ in 0..MOST_TIMING_PASSES {
            self.pilots.measure(window, filter, &self.blocks, self.pilot_blocks, &prior);
            let error_power = self.pilots.correction_error() * mean(&self.pilots.energies, BlockEnergy::signal_power);
            if error_power <= TIMING_ERROR_SHARE * self.pilots.noise_variance() {
                break;
            }
            prior.timing = self.pilots.timing;
            prior.noise_variance = self.pilots.noise_variance();
        }
    }

    /// How the pilots' gains changed within the frame, with only the preamble's CFO removed.
    pub fn variation(&self) -> Variation {
        if self.pilot_blocks == 0 {
            return Variation::default();
        }
        let antennas = self.pilots.antennas;
        let group_blocks = self.pilot_blocks / self.pilot_groups;
        let pilot_cells = || self.pilots.iter().take_while(|(cell, _)| cell.block < self.pilot_blocks);
        let group_symbols =
            pilot_cells().map(|(cell, _)| cell.symbols).sum::<f64>() / (self.pilot_groups * self.streams) as f64;
        let mut gains = vec![Complex64::ZERO; self.pilot_groups * antennas * self.streams];
        for (cell, cell_gains) in pilot_cells() {
            let (Source::Stream(stream) | Source::Port(stream)) = cell.source;
            let weight = Complex64::from_polar(
                cell.symbols / group_symbols,
                self.leftover_radians(self.pilots.block_times[cell.block]),
            );
            for (antenna, gain) in cell_gains.iter().enumerate() {
                gains[(cell.block / group_blocks * antennas + antenna) * self.streams + stream] += gain * weight;
            }
        }
        let groups = self.pilots.energies[..self.pilot_blocks].chunks(group_blocks);
        let noise = groups.map(|blocks| mean(blocks, BlockEnergy::noise) / group_symbols).collect();
        let spacing_symbols = self.pilots.block_times[group_blocks] - self.pilots.block_times[0];
        let spacing_samples = spacing_symbols * self.samples_per_symbol as f64;
        BlockGains { antennas, independent_series: self.streams, spacing_samples, gains, noise }.variation()
    }

    fn fit_gains(&mut self) {
        let Some(gains) = &mut self.gains else { return };
        gains.fit(&self.pilots);
        self.sums.fill(Default::default());
        for (cell, pairs) in gains.beside_means(&self.pilots) {
            let (product, energy) = &mut self.sums[cell.block];
            for (gain, mean) in pairs {
                *product += gain * mean.conj() * cell.symbols;
                *energy += mean.norm_sqr() * cell.symbols;
            }
        }
        let noise = self.pilots.noise_variance();
        let reading = |(&(product, energy), &time): (&(Complex64, f64), &f64)| Reading {
            time,
            radians: product.arg(),
            variance: (noise / (2.0 * energy)).clamp(1e-9, 1e3),
        };
        self.readings.clear();
        self.readings.extend(self.sums.iter().zip(&self.pilots.block_times).map(reading));
        self.phase_noise.smooth(&self.readings);
        if !self.phase_noise.is_steady() {
            for (cell, values) in self.pilots.cells.iter().zip(self.pilots.gains.chunks_exact_mut(self.pilots.antennas))
            {
                let turn = Complex64::cis(-self.phase_noise.radians_at(self.pilots.block_times[cell.block]));
                values.iter_mut().for_each(|value| *value *= turn);
            }
            gains.fit(&self.pilots);
        }
    }

    fn find_leaks(&mut self) {
        self.leaks.fill(Complex32::ZERO);
        let symbols = self.blocks.iter().map(|block| block.symbols.len()).sum::<usize>() as f64;
        for (number, (block, &time)) in self.blocks.iter().zip(&self.pilots.block_times).enumerate() {
            let weight = phasor(-self.leftover_radians(time) / TAU) * (block.symbols.len() as f64 / symbols) as f32;
            for (antenna, leak) in self.leaks.iter_mut().enumerate() {
                *leak += narrow(self.pilots.leak(number, antenna)) * weight;
            }
        }
        for (leak, noise) in self.leaks.iter_mut().zip(&self.pilots.noise_variances) {
            if f64::from(leak.norm_sqr()) * symbols < LEAK_BELIEVED * noise {
                *leak = Complex32::ZERO;
            }
        }
    }

    /// The mean power by which the blocks' leaks differ from the steady one. A tone close to the carrier shows only here.
    pub fn leak_variance(&self) -> f64 {
        let mut total = 0.0;
        for (number, &time) in self.pilots.block_times.iter().enumerate() {
            let turn = Complex64::cis(-self.leftover_radians(time));
            let differences = self
                .leaks
                .iter()
                .enumerate()
                .map(|(antenna, &leak)| self.pilots.leak(number, antenna) * turn - widen(leak));
            total += differences.map(|difference| difference.norm_sqr()).sum::<f64>();
        }
        total / (self.blocks.len() * self.leaks.len()) as f64
    }

    fn leftover_radians(&self, symbol: f64) -> f64 {
        self.frequency * symbol + self.phase_noise.radians_at(symbol)
    }

    /// The carrier over a run of symbols, as a tone with time measured from the window's origin.
    pub fn carrier(&self, start: usize, count: usize) -> Tone {
        let first = start as f64;
        let last = (start + count) as f64;
        let sps = self.samples_per_symbol as f64;
        let phase_change = self.phase_noise.radians_at(last) - self.phase_noise.radians_at(first);
        let turns_per_sample = (self.frequency + phase_change / count as f64) / (TAU * sps);
        let first_sample = (first + self.pilots.timing.late_at(first)) * sps;
        Tone {
            phase_turns: self.reference.phase_turns + self.leftover_radians(first) / TAU
                - turns_per_sample * first_sample,
            turns_per_sample: self.reference.turns_per_sample + turns_per_sample,
        }
    }

    /// The carrier without its phase noise, as a tone with time measured from the window's origin.
    pub fn steady_carrier(&self) -> Tone {
        Tone { turns_per_sample: self.cfo(None), ..self.reference }
    }

    /// The CFO in cycles a sample, at one antenna or, for `None`, common to all antennas.
    pub fn cfo(&self, antenna: Option<usize>) -> f64 {
        let frequency = self.frequency + antenna.map_or(0.0, |antenna| self.frequency_fit.departure(antenna));
        self.reference.turns_per_sample + frequency / (TAU * self.samples_per_symbol as f64)
    }

    /// Writes the flat channel estimate from the sounding, antennas by ports. Returns the number of symbols averaged in
    /// each entry.
    pub fn sounded_channel(&self, ports: usize, channel: &mut Vec<Complex32>) -> f64 {
        let sounding = || {
            self.pilots.iter().filter_map(|(cell, gains)| {
                if let Source::Port(port) = cell.source { Some((port, cell, gains)) } else { None }
            })
        };
        let symbols = sounding().map(|(_, cell, _)| cell.symbols).sum::<f64>() / ports as f64;
        channel.clear();
        channel.resize(self.pilots.antennas * ports, Complex32::ZERO);
        for (port, cell, gains) in sounding() {
            for (antenna, gain) in gains.iter().enumerate() {
                channel[antenna * ports + port] += narrow(gain * (cell.symbols / symbols));
            }
        }
        symbols
    }
}
