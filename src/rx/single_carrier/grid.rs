//! Filters a tracked frame's payload into an observation: received codewords, each with its channel gains.

use crate::dsp::interleave::deal_to_row;
use crate::dsp::lanes::{LANES, Lanes};
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::matrices::Matrices;
use crate::dsp::signal::{Signal, narrow};
use crate::frame::layout::{Layout, Segment};
use crate::rx::acquired::Window;
use crate::rx::estimate::gains::GainFit;
use crate::rx::estimate::tracker::Tracker;
use crate::rx::format::ReceivedFormat;
use crate::rx::observation::{Observation, scale_antennas};
use crate::scheme::Shape;

/// The most symbols that share one filter delay and one estimate of the gains.
const PIECE_SYMBOLS: usize = 256;
/// The largest timing drift within one such piece of the payload. It leaves intersymbol interference at −45 dB.
const PIECE_SLIP_SYMBOLS: f64 = 0.016;

/// Applies the matched filter to the payload, and arranges the symbols and channel gains for the detector.
pub struct GridReader {
    shape: Shape,
    /// For each antenna, the symbols between two groups of pilots.
    segments: Vec<Signal>,

    scales: Vec<f64>,
}

impl GridReader {
    pub fn new(shape: &Shape) -> Self {
        Self {
            shape: *shape,
            segments: vec![Signal::default(); shape.receive_antennas],
            scales: vec![0.0; shape.receive_antennas],
        }
    }

    pub fn read(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        layout: &Layout,
        tracker: &Tracker,
        format: &ReceivedFormat,
        observation: &mut Observation,
    ) {
        let Some(fit) = &tracker.gains else { return };
        let antennas = self.shape.receive_antennas;
        let power = (0..antennas).map(|antenna| fit.power(antenna)).sum::<f64>() / antennas as f64;
        observation.noise_variance = scale_antennas(format, power, &tracker.pilots.noise_variances, &mut self.scales);
        observation.gain_deviation = 0.0;
        self.receive_codewords(window, filter, layout, tracker, &mut observation.received);
        self.sample_gains(layout, fit, &mut observation.gains);
    }

    fn receive_codewords(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        layout: &Layout,
        tracker: &Tracker,
        received: &mut Matrices,
    ) {
        received.reshape(layout.codewords / LANES, self.shape.receive_antennas, self.shape.slots);
        let timing = tracker.pilots.timing;
        let piece = ((PIECE_SLIP_SYMBOLS / timing.drift.abs()) as usize / LANES * LANES).clamp(LANES, PIECE_SYMBOLS);
        for Segment { symbols: span, runs, items } in layout.payload() {
            for start in span.clone().step_by(piece) {
                let count = piece.min(span.end - start);
                let time = timing.sample_time(start, count, filter.samples_per_symbol());
                let carrier = tracker.carrier(start, count);
                for (antenna, symbols) in self.segments.iter_mut().enumerate() {
                    window.load(filter, antenna, time, count, carrier);
                    filter.symbols(symbols, start - span.start);
                }
            }
            for (antenna, symbols) in self.segments.iter_mut().enumerate() {
                // Remove the guard symbols, if there are any.
                for (number, run) in runs.iter().enumerate().filter(|_| layout.guard_symbols > 0) {
                    symbols.copy_within(run.start - span.start..run.end - span.start, number * run.len());
                }
                let leak = tracker.leaks[antenna];
                let scale = self.scales[antenna] as f32;
                deal_to_row(symbols, leak, scale, received, items.clone(), antenna);
            }
        }
    }

    fn sample_gains(&self, layout: &Layout, fit: &GainFit, gains: &mut Matrices) {
        let Shape { slots, streams, receive_antennas, .. } = self.shape;
        let items = layout.codewords / LANES;
        let pieces = if fit.varies() { items.div_ceil(PIECE_SYMBOLS / slots / LANES) } else { 1 };
        gains.reshape(pieces, receive_antennas, streams);
        let hold = items.div_ceil(gains.items());
        for item in 0..gains.items() {
            let middle = ((2 * item + 1) * hold * LANES / 2).min(layout.codewords - 1);
            let time = layout.codeword_start(middle) as f64;
            for (entry, gain) in gains.item_mut(item).iter_mut().enumerate() {
                let antenna = entry / streams;
                let stream = entry % streams;
                *gain = Lanes::splat(narrow(
                    fit.at(antenna, stream, time) * (self.scales[antenna] / self.shape.pilot_amplitude()),
                ));
            }
        }
    }
}
