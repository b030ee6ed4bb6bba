//! Filters a tracked frame's payload into a grid of received codewords, each with its channel gains.

use crate::dsp::interleave::deal_to_row;
use crate::dsp::lanes::{LANES, Lanes};
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::matrices::Matrices;
use crate::dsp::signal::{Signal, narrow};
use crate::frame::layout::{Layout, Segment};
use crate::rx::common::Common;
use crate::rx::estimate::gains::GainFit;
use crate::rx::estimate::tracker::Tracker;
use crate::rx::sync::buffer::Window;
use crate::scheme::{Observation, Shape};

/// The most symbols that share one filter delay and one estimate of the gains.
const PIECE_SYMBOLS: usize = 256;
/// The largest timing drift within one such piece of the payload. It leaves intersymbol interference at −45 dB.
const PIECE_SLIP_SYMBOLS: f64 = 0.016;

/// Applies the matched filter to the payload, and arranges the symbols and channel gains for the detector.
pub struct GridReader {
    shape: Shape,
    /// For each antenna, the symbols between two groups of pilots.
    segments: Vec<Signal>,
    received: Matrices,
    gains: Matrices,
    scales: Vec<f64>,
}

impl GridReader {
    pub fn new(shape: &Shape, layout: &Layout) -> Self {
        let items = layout.codewords / LANES;
        Self {
            shape: *shape,
            segments: vec![Signal::default(); shape.receive_antennas],
            received: Matrices::zeros(items, shape.receive_antennas, shape.slots),
            gains: Matrices::zeros(0, shape.receive_antennas, shape.streams),
            scales: vec![0.0; shape.receive_antennas],
        }
    }

    pub fn read(
        &mut self,
        window: &Window,
        filter: &mut MatchedFilter,
        layout: &Layout,
        tracker: &Tracker,
        common: &Common,
    ) -> Option<Observation<'_>> {
        let fit = tracker.gains.as_ref()?;
        let antennas = self.shape.receive_antennas;
        let power = (0..antennas).map(|antenna| fit.power(antenna)).sum::<f64>() / antennas as f64;
        let noise_variance = common.scale_antennas(power, &tracker.pilots.noise_variances, &mut self.scales);
        self.receive_codewords(window, filter, layout, tracker);
        self.sample_gains(layout, fit);
        Some(Observation {
            received: &self.received,
            gains: &self.gains,
            user: common.user,
            noise_variance,
            gain_deviation: 0.0,
            phase_locked: false,
        })
    }

    fn receive_codewords(&mut self, window: &Window, filter: &mut MatchedFilter, layout: &Layout, tracker: &Tracker) {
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
                let (leak, scale) = (tracker.leaks[antenna], self.scales[antenna] as f32);
                deal_to_row(symbols, leak, scale, &mut self.received, items.clone(), antenna);
            }
        }
    }

    fn sample_gains(&mut self, layout: &Layout, fit: &GainFit) {
        let Shape { slots, streams, .. } = self.shape;
        let items = self.received.items();
        self.gains.resize(if fit.varies() { items.div_ceil(PIECE_SYMBOLS / slots / LANES) } else { 1 });
        let hold = items.div_ceil(self.gains.items());
        for item in 0..self.gains.items() {
            let middle = ((2 * item + 1) * hold * LANES / 2).min(layout.codewords - 1);
            let time = layout.codeword_start(middle) as f64;
            for (entry, gain) in self.gains.item_mut(item).iter_mut().enumerate() {
                let (antenna, stream) = (entry / streams, entry % streams);
                *gain = Lanes::splat(narrow(
                    fit.at(antenna, stream, time) * (self.scales[antenna] / self.shape.pilot_amplitude()),
                ));
            }
        }
    }
}
