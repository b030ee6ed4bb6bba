//! Decides on the corrections of each antenna's input, from each frame and from what later stages made of earlier ones.

use std::ops::Range;

use super::alignment::Alignment;
use super::buffer::{Buffer, Input};
use super::front_end::FrontEnd;
use super::tones::ToneCanceller;
use crate::dsp::pulse::Pulse;
use crate::error::Result;
use crate::rx::acquired::FrameSamples;
use crate::rx::demodulated::DemodulatedFrame;
use crate::rx::demodulator::Demodulator;
use crate::rx::estimate::silence::Integrity;
use crate::rx::format::{FrameLocation, WaveformLayout};

/// A CFO of this many cycles in a frame makes any constellation look circularly symmetric.
const CIRCULAR_AFTER_TURNS: f64 = 30.0;

/// The faults of the samples themselves, as opposed to those of the channel.
#[derive(Clone, Copy)]
pub struct InputFaults<'a> {
    /// The corrections in force at each antenna.
    pub inputs: &'a [Input],
    /// An antenna and its delay in samples, if that is too long to correct.
    pub beyond_reach: Option<(usize, f64)>,
    /// The CFO, in cycles a sample, of preambles that were far off and had unreadable headers, and their number in a row.
    pub stray: (f64, u64),
}

/// Aligns the antennas, and removes tones, DC offsets and IQ images.
pub struct InputCorrector {
    pub alignment: Alignment,
    pub front_end: FrontEnd,
    tones: ToneCanceller,
    /// Whether the last frame had no significant multipath.
    was_flat: bool,
}

impl InputCorrector {
    pub fn new(pulse: Pulse, antennas: usize) -> Self {
        Self {
            alignment: Alignment::new(pulse, antennas),
            front_end: FrontEnd::new(antennas),
            tones: ToneCanceller::default(),
            was_flat: false,
        }
    }

    pub fn restart(&mut self) {
        self.alignment.restart();
        self.front_end = FrontEnd::new(self.front_end.corrections().len());
        self.tones.restart();
        self.was_flat = false;
    }

    /// Removes the tones from the frame at `times`, and returns its samples with their front-end corrections.
    pub fn correct_frame(
        &mut self,
        buffer: &mut Buffer,
        location: &FrameLocation,
        times: Range<i64>,
        demodulator: &mut Demodulator,
    ) -> Result<FrameSamples> {
        let format = &location.format;
        let antennas = format.shape.receive_antennas;
        ToneCanceller::refit(buffer, &times, format.symbols);
        if self.tones.is_due() {
            // A step in the DC offset, which the averages have yet to see, must not pass for a tone.
            let corrections = &self.front_end.with_own_mean(buffer.antennas(), buffer.indices(&times))[..antennas];
            self.tones.search(buffer, &times, format.symbols, occupied_band(location), |buffer| {
                demodulator.reference_error(&buffer.window(location.origin, times.clone(), corrections), location)
            })?;
        }
        // Known symbols are the same in every frame, so no average would remove their own mean and mean square.
        let payload_times = format
            .payload_samples
            .iter()
            .map(|run| location.origin + run.start as i64..location.origin + run.end as i64);
        let mut runs = Vec::from_iter(payload_times.map(|run| buffer.indices(&run)));
        if runs.is_empty() {
            runs.push(buffer.indices(&(times.start..location.nominal_times().end)));
        }
        let symbols = runs.iter().map(Range::len).sum::<usize>() / format.pulse.samples_per_symbol;
        self.front_end.for_frame(buffer.antennas(), &runs, symbols, self.image_bias(location));
        Ok(buffer.share(location.origin, times, &self.front_end.corrections()[..antennas]))
    }

    /// Learns from the estimates of the frame that was handed on last.
    pub fn on_frame(&mut self, buffer: &mut Buffer, demodulated: &DemodulatedFrame) {
        self.alignment.on_frame(buffer, demodulated);
        if demodulated.integrity != Integrity::Cut {
            self.was_flat = demodulated.frame.multipath.is_none();
            self.tones.on_noise(demodulated.frame.noise_variance());
        }
    }

    /// Learns whether the CRC of an earlier frame held.
    pub fn on_crc(&mut self, crc_ok: bool) {
        self.alignment.on_crc(crc_ok);
        self.tones.on_crc(crc_ok);
    }

    /// The size of the IQ image that the payload itself would mimic, or `None` if it cannot show an image at all.
    ///
    /// An image shows in E[y²], which is zero only for a circular signal.
    fn image_bias(&self, FrameLocation { format, preamble, .. }: &FrameLocation) -> Option<f64> {
        if (preamble.cycles_per_symbol * format.symbols as f64).abs() > CIRCULAR_AFTER_TURNS {
            return Some(0.0);
        }
        if !format.has_payload() {
            return None;
        }
        if let WaveformLayout::Ofdm(layout) = &format.layout {
            // The pilot subcarriers come in mirrored pairs, whose products add up as a random walk over the symbols.
            let pilot_share = layout.carriers.pilots.len() as f64 / layout.carriers.data.len() as f64;
            return Some(pilot_share / (2.0 * ((layout.codewords * format.shape.slots) as f64).sqrt()));
        }
        let shape = &format.shape;
        // A space-time code sends a symbol and its conjugate in different slots, and multipath mixes the two.
        let slots_stay_apart = shape.slots == 1 || self.was_flat;
        let has_circular_symbols = shape.symbols > 0 && shape.modulation.symmetry_radians() < 3.0;
        (has_circular_symbols && slots_stay_apart).then_some(0.0)
    }
}

/// The frequencies of a frame, in cycles a sample.
fn occupied_band(FrameLocation { format, preamble, .. }: &FrameLocation) -> Range<f64> {
    let sps = format.pulse.samples_per_symbol as f64;
    let centre = preamble.cycles_per_symbol / sps;
    let half_width = if format.format.ofdm.is_some() { 0.5 } else { (1.0 + format.pulse.rolloff) / (2.0 * sps) };
    centre - half_width..centre + half_width
}
