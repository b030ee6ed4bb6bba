//! The second stage: estimates a frame's timing, carrier and channel, and turns its payload into an observation.

use super::acquired::{AcquiredFrame, Window};
use super::demodulated::DemodulatedFrame;
use super::estimate::image::{ImageAverages, ImageReading};
use super::estimate::silence::Integrity;
use super::format::{FormatCache, FrameLocation, WaveformLayout};
use super::observation::Observation;
use super::ofdm::demodulator::OfdmDemodulator;
use super::single_carrier::demodulator::SingleCarrierDemodulator;
use crate::error::Result;

enum WaveformDemodulator {
    SingleCarrier(Box<SingleCarrierDemodulator>),
    Ofdm(Box<OfdmDemodulator>),
}

/// Passes each frame to the demodulator of its format, which keeps that format's history.
pub struct Demodulator {
    formats: FormatCache<WaveformDemodulator>,
    images: ImageAverages,
    spare_observations: Vec<Observation>,
}

impl Demodulator {
    pub fn new() -> Self {
        Self { formats: FormatCache::new(), images: ImageAverages::default(), spare_observations: Vec::new() }
    }

    pub fn demodulate(&mut self, acquired: AcquiredFrame) -> Result<DemodulatedFrame> {
        // The level steps from one point of a measurement to the next, so earlier frames say nothing of this one.
        if acquired.location.preamble.header.is_announcement() {
            self.restart();
        }
        let window = acquired.samples.window();
        let mut images = vec![ImageReading::default(); acquired.location.format.shape.ports];
        let storage = self.spare_observations.pop().unwrap_or_default();
        let mut output = DemodulatedFrame::new(acquired.location, storage);
        match self.for_format(&output.location)? {
            WaveformDemodulator::SingleCarrier(waveform) => waveform.demodulate(&window, &mut output, &mut images),
            WaveformDemodulator::Ofdm(waveform) => waveform.demodulate(&window, &mut output, &mut images),
        }
        let images = self.images.add(&output.location.preamble.header, &images);
        output.frame.report.images = images.filter(|_| output.integrity == Integrity::Whole);
        Ok(output)
    }

    /// The power, at one antenna, of what the channel does not explain in a frame's reference symbols.
    pub fn reference_error(&mut self, window: &Window, location: &FrameLocation) -> Result<f64> {
        Ok(match self.for_format(location)? {
            WaveformDemodulator::SingleCarrier(waveform) => waveform.reference_error(window, location),
            WaveformDemodulator::Ofdm(waveform) => waveform.reference_error(window, &location.preamble),
        })
    }

    /// Takes back an observation that has been decoded, so that a later frame need not allocate one.
    pub fn recycle(&mut self, observation: Observation) {
        self.spare_observations.push(observation);
    }

    /// Forgets all earlier frames.
    pub fn restart(&mut self) {
        self.images = ImageAverages::default();
        for demodulator in self.formats.values_mut() {
            match demodulator {
                WaveformDemodulator::SingleCarrier(waveform) => waveform.restart(),
                WaveformDemodulator::Ofdm(waveform) => waveform.restart(),
            }
        }
    }

    fn for_format(&mut self, FrameLocation { format, .. }: &FrameLocation) -> Result<&mut WaveformDemodulator> {
        self.formats.get_or_build(format.key(), || {
            Ok(match &format.layout {
                WaveformLayout::SingleCarrier(layout) => {
                    WaveformDemodulator::SingleCarrier(Box::new(SingleCarrierDemodulator::new(format, layout)))
                }
                WaveformLayout::Ofdm(layout) => {
                    WaveformDemodulator::Ofdm(Box::new(OfdmDemodulator::new(format, layout)?))
                }
            })
        })
    }
}
