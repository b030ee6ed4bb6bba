//! The equaliser of one format, with the interpolator and the tracker that read its output.

use super::equalizer::Equalizer;
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::matrix::Matrix;
use crate::dsp::pulse::Pulse;
use crate::frame::layout::{Layout, Source};
use crate::rx::estimate::tracker::Tracker;
use crate::rx::frame::Frame;
use crate::scheme::Shape;

pub struct Equalized {
    pub equalizer: Equalizer,
    pub interpolator: MatchedFilter,
    /// It is `None` for frames without a payload.
    pub tracker: Option<Tracker>,
}

impl Equalized {
    /// Returns `None` if the frames have nothing to equalise: streams are sounded only in those with a payload.
    pub fn new(shape: &Shape, layout: &Layout, pulse: Pulse) -> Option<Self> {
        let inputs_are_ports = shape.ports <= shape.streams;
        let has_payload = layout.codewords > 0;
        let starts = if inputs_are_ports {
            layout.sounding_starts((0..shape.ports).map(Source::Port))
        } else {
            has_payload.then(|| layout.sounding_starts((0..shape.streams).map(Source::Stream)))?
        };
        Some(Self {
            equalizer: Equalizer::new(pulse, shape.receive_antennas, starts, inputs_are_ports),
            interpolator: MatchedFilter::interpolator(pulse),
            tracker: has_payload.then(|| Tracker::new(shape, layout, layout.pilot_blocks, pulse.samples_per_symbol)),
        })
    }

    /// Designs the equaliser for the frame that was sounded last. If that works, the report gets the equalised channel.
    pub fn design(&mut self, frame: &mut Frame) {
        frame.equalized = self.equalizer.design();
        frame.misadjustment = self.equalizer.misadjustment;
        if let Some(flat) = self.equalizer.flat_channel().filter(|_| frame.equalized) {
            frame.report.csi.channel.iter_mut().zip(flat).for_each(|(entry, flat)| *entry = flat);
            frame.report.csi.noise_variance = self.equalizer.noise_variance as f32;
        }
    }

    /// The share by which a precoder that does not fit the channel raises the noise, as the tracked gains show it.
    pub fn precoder_interference(&self, shape: &Shape, layout: &Layout) -> f32 {
        let fit = self.tracker.as_ref().and_then(|tracker| tracker.gains.as_ref());
        fit.filter(|_| shape.closed_loop && shape.ports <= shape.streams).map_or(0.0, |fit| {
            let gain = |antenna, stream| fit.at(antenna, stream, layout.symbols as f64 / 2.0);
            self.equalizer.precoder_interference(&Matrix::from_fn(shape.receive_antennas, shape.streams, gain))
        })
    }
}
