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
const BATCH_SAMPLES: usize = 1024;

/// Writes the OFDM symbols of frames.
pub struct OfdmModulator {
    pub payload_layout: OfdmLayout,
    sounding_layout: OfdmLayout,
    slots: usize,
    pub crest_factor: f64,
    transform: Transform,
    /// The phase of each data subcarrier.
    data_phasors: Vec<Lanes>,
    /// The first bins of each group's two runs of data subcarriers.
    run_bins: Vec<[usize; 2]>,
    /// The bin and the phase of each pilot, and of those that the port in hand sends.
    pilots: Vec<(usize, Complex32)>,
    own_pilots: Vec<(usize, Complex32)>,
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
        let pilot = |&subcarrier: &i32| (carriers.bin(subcarrier), phasor(carriers.phase_turns(subcarrier)));
        Ok(Self {
            sounding_layout: OfdmLayout::new(shape, ofdm, Format { content: Content::SoundingOnly, ..format })?,
            slots: shape.slots,
            crest_factor: if shape.symbols > 0 && shape.modulation.half_spacing() < DENSE_HALF_SPACING {
                DENSE_CREST_FACTOR
            } else {
                CREST_FACTOR
            },
            transform: Transform::new(ofdm.subcarriers),
            pilots: carriers.pilots.iter().map(pilot).collect(),
            own_pilots: Vec::new(),
            joiner: Joiner::new(ofdm),
            run_bins: (0..carriers.groups()).map(|group| carriers.runs(group).map(|run| run.start)).collect(),
            spectra: Aligned::zeros(ofdm.subcarriers.max(BATCH_SAMPLES)),
            periods: Aligned::zeros(ofdm.subcarriers.max(BATCH_SAMPLES) + LANES),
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
        self.own_pilots.clear();
        self.own_pilots.extend(self.pilots.iter().skip(first_pilot).step_by(ports));
        let end = start + layout.symbols.len() * symbol_samples;
        samples.resize(start);
        samples.set_len(end + 2 * REACH_SAMPLES);
        let size = layout.ofdm.subcarriers;
        let batch = self.spectra.len() / size;
        // Every symbol of a port sets the same bins, so the others stay zero.
        self.spectra.fill(Complex32::ZERO);
        for first in (0..layout.symbols.len()).step_by(batch) {
            let batch = first..layout.symbols.len().min(first + batch);
            let spectra = &mut self.spectra[..batch.len() * size];
            let symbols =
                layout.symbols[batch.clone()].iter().zip(&layout.turns[batch]).zip(spectra.chunks_exact_mut(size));
            let groups = self.data_phasors.iter().zip(&self.run_bins).enumerate();
            vectorized!(simd => for ((&symbol, &turn), spectrum) in symbols {
                let factor = turn * scale;
                let factors = Cx::splat(simd, factor);
                if let (Load::Payload { codeword, slot }, Some(grid)) = (symbol, codewords) {
                    let entries = grid.entries();
                    let item_len = grid.rows() * grid.columns();
                    let mut at = codeword * item_len + port * self.slots + slot;
                    for (_, (phasors, &bins)) in groups.clone() {
                        place(entries[at].load(simd) * (phasors.load(simd) * factors), bins, spectrum);
                        at += layout.codewords * item_len;
                    }
                } else {
                    for (group, (phasors, &bins)) in groups.clone() {
                        let value = match symbol {
                            Load::Training(Source::Stream(stream)) => precoding.pilot_weights(group, port, stream).load(simd) * precoding.pilot_amplitude,
                            _ => Cx::splat(simd, f32::from(symbol == Load::Training(Source::Port(port))).into()),
                        };
                        place(value * (phasors.load(simd) * factors), bins, spectrum);
                    }
                }
                for &(bin, phasor) in &self.own_pilots {
                    spectrum[bin] = phasor * factor;
                }
            });
            self.transform.inverse_from(spectra, &mut self.periods[..spectra.len()]);
            self.joiner.append(&self.periods[..spectra.len() + LANES], samples, start + first * symbol_samples);
        }
        self.joiner.finish(samples, end);
        end + 2 * REACH_SAMPLES
    }
}

/// Writes a group's values to its two runs of bins.
#[inline(always)]
fn place<S: Simd>(values: Cx<S>, [low, high]: [usize; 2], spectrum: &mut [Complex32]) {
    let (first_run, second_run) = values.re.interleave(values.im);
    store(first_run, bytemuck::cast_slice_mut(&mut spectrum[low..][..RUN]));
    store(second_run, bytemuck::cast_slice_mut(&mut spectrum[high..][..RUN]));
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
