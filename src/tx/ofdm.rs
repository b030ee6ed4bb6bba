//! The OFDM modulator: puts a grid of codewords on subcarriers, joins the symbols, and limits their peaks.

use std::ops::Range;

use num_complex::Complex32;

use super::joiner::{Joiner, REACH_SAMPLES};
use super::precoding::Precoding;
use crate::dsp::aligned::Aligned;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::mixer::phasor;
use crate::dsp::signal::Signal;
use crate::dsp::transform::Transform;
use crate::error::Result;
use crate::frame::format::{Content, Format};
use crate::frame::layout::Source;
use crate::frame::ofdm::{Ofdm, RUN};
use crate::frame::ofdm_layout::{Load, OfdmLayout};
use crate::scheme::Shape;

/// Samples are limited to so many times the RMS amplitude of all ports together: 9.5 dB, or 13 dB for constellations
/// whose points are less than twice `DENSE_HALF_SPACING` apart. A peak that is cut moves every subcarrier of its symbol
/// by up to a ninth of the excess, and with these limits that causes an error in fewer than one sample in 1e11.
const CREST_FACTOR: f64 = 3.0;
const DENSE_CREST_FACTOR: f64 = 4.5;
const DENSE_HALF_SPACING: f64 = 0.25;
/// Short symbols go through each step together, up to this many samples, so that no step waits for the stores of the last.
const BATCH_SAMPLES: usize = 512;

/// Writes the OFDM symbols of frames.
pub struct OfdmModulator {
    pub payload_layout: OfdmLayout,
    sounding_layout: OfdmLayout,
    slots: usize,
    pub crest_factor: f64,
    transform: Transform,
    /// The phase of each data subcarrier, and of each pilot.
    data_phasors: Vec<Lanes>,
    pilot_phasors: Vec<Complex32>,
    /// The first bins of each group's two runs of data subcarriers, and the bin of each pilot.
    run_bins: Vec<[usize; 2]>,
    pilot_bins: Vec<usize>,
    joiner: Joiner,
    /// A batch of symbols, before and after the inverse FFT.
    spectra: Aligned<Complex32>,
    periods: Aligned<Complex32>,
    /// The ratio of peak to mean power in the last frame with a payload, on its strongest port.
    pub papr: Option<f64>,
}

/// What one frame's symbols carry.
pub struct Loading<'a> {
    pub codewords: Option<&'a Matrices>,
    pub precoding: &'a Precoding,
    pub frame_number: u16,
    /// The RMS amplitude of all ports together.
    pub gain: f64,
}

impl OfdmModulator {
    pub fn new(shape: &Shape, ofdm: Ofdm, format: Format) -> Result<Self> {
        let payload_layout = OfdmLayout::new(shape, ofdm, Format { content: Content::TestPattern, ..format })?;
        let carriers = &payload_layout.carriers;
        Ok(Self {
            sounding_layout: OfdmLayout::new(shape, ofdm, Format { content: Content::SoundingOnly, ..format })?,
            slots: shape.slots,
            crest_factor: if shape.symbols > 0 && shape.modulation.half_spacing() < DENSE_HALF_SPACING {
                DENSE_CREST_FACTOR
            } else {
                CREST_FACTOR
            },
            transform: Transform::new(ofdm.subcarriers),
            pilot_phasors: carriers.pilots.iter().map(|&subcarrier| phasor(carriers.phase_turns(subcarrier))).collect(),
            joiner: Joiner::new(ofdm),
            run_bins: (0..carriers.groups()).map(|group| carriers.runs(group).map(|run| run.start)).collect(),
            pilot_bins: carriers.pilots.iter().map(|&subcarrier| carriers.bin(subcarrier)).collect(),
            spectra: Aligned::zeros(ofdm.subcarriers.max(BATCH_SAMPLES)),
            periods: Aligned::zeros(ofdm.subcarriers.max(BATCH_SAMPLES)),
            papr: None,
            data_phasors: carriers.phasors(1.0),
            payload_layout,
        })
    }

    pub fn layout(&self, content: Content) -> &OfdmLayout {
        if content == Content::SoundingOnly { &self.sounding_layout } else { &self.payload_layout }
    }

    /// Adds the symbols to each port's samples, from `start` on. The samples are lengthened to `len`.
    pub fn write(&mut self, loading: &Loading, start: usize, len: usize, ports: &mut [Signal]) {
        let (count, mut strongest) = (ports.len(), (0.0, 0.0));
        for (port, samples) in ports.iter_mut().enumerate() {
            let end = self.modulate(loading, [port, count], start, samples);
            let level = limit(samples, start - REACH_SAMPLES..end, (self.crest_factor * loading.gain) as f32);
            samples.resize(len);
            strongest = if level.0 > strongest.0 { level } else { strongest };
        }
        if loading.codewords.is_some() {
            self.papr = Some(strongest.1 / strongest.0).filter(|papr| papr.is_finite());
        }
    }

    /// Writes the symbols of one port of several from `start` on, and returns where they end.
    fn modulate(&mut self, loading: &Loading, [port, ports]: [usize; 2], start: usize, samples: &mut Signal) -> usize {
        let &Loading { codewords, precoding, frame_number, gain } = loading;
        let layout = if codewords.is_some() { &self.payload_layout } else { &self.sounding_layout };
        let (carriers, symbol_samples) = (&layout.carriers, layout.ofdm.symbol_samples());
        let scale = (gain / ((carriers.data.len() + carriers.pilots.len()) as f64).sqrt()) as f32;
        let first_pilot = (port + ports - usize::from(frame_number) % ports) % ports;
        let end = start + layout.symbols.len() * symbol_samples;
        samples.resize(start);
        samples.set_len(end + 2 * REACH_SAMPLES);
        let size = layout.ofdm.subcarriers;
        let (batch, mut next) = (self.spectra.len() / size, start);
        vectorized!(simd => {
            for (symbols, turns) in layout.symbols.chunks(batch).zip(layout.turns.chunks(batch)) {
                let (spectra, periods) = (&mut self.spectra[..symbols.len() * size], &mut self.periods[..symbols.len() * size]);
                spectra.fill(Complex32::ZERO);
                for ((&symbol, &turn), spectrum) in symbols.iter().zip(turns).zip(spectra.chunks_exact_mut(size)) {
                    let factor = turn * scale;
                    for (group, (phasors, &[low, high])) in self.data_phasors.iter().zip(&self.run_bins).enumerate() {
                        let value = match (symbol, codewords) {
                            (Load::Payload { codeword, slot }, Some(grid)) => grid.item(group * layout.codewords + codeword)[port * self.slots + slot].load(simd),
                            (Load::Training(Source::Stream(stream)), _) => precoding.pilot_weights(group, port, stream).load(simd) * precoding.pilot_amplitude,
                            _ => Cx::splat(simd, f32::from(symbol == Load::Training(Source::Port(port))).into()),
                        };
                        let mut values = [Complex32::ZERO; LANES];
                        (value * phasors.load(simd) * Cx::splat(simd, factor)).store_interleaved(&mut values);
                        spectrum[low..][..RUN].copy_from_slice(&values[..RUN]);
                        spectrum[high..][..RUN].copy_from_slice(&values[RUN..]);
                    }
                    for pilot in (first_pilot..self.pilot_bins.len()).step_by(ports) {
                        spectrum[self.pilot_bins[pilot]] = self.pilot_phasors[pilot] * factor;
                    }
                }
                self.transform.inverse_to(spectra, periods);
                for period in periods.chunks_exact(size) {
                    self.joiner.append(simd, period, samples, next);
                    next += symbol_samples;
                }
            }
            self.joiner.finish(simd, samples, end);
        });
        end + 2 * REACH_SAMPLES
    }
}

/// Limits the amplitude of the whole vectors in a range, and returns their mean and their peak power.
fn limit(samples: &mut Signal, range: Range<usize>, amplitude: f32) -> (f64, f64) {
    vectorized!(simd => {
        let (mut energy, mut peak) = (Real::splat(simd, 0.0), Real::splat(simd, 0.0));
        for (re, im) in samples.vectors_mut(range.clone()) {
            let (sample, most) = (Cx::load(simd, re, im), Real::splat(simd, amplitude * amplitude));
            let power = sample.norm_sqr();
            (energy, peak) = (energy + power, peak.max(power.min(most)));
            if power.simd_gt(most).any_true() {
                (sample * (most / power.max(most)).sqrt()).store(re, im);
            }
        }
        (f64::from(energy.reduce_sum()) / range.len() as f64, peak.reduce_max().into())
    })
}
