//! Turns a header and a grid of codewords into a timed burst, on either waveform.

use super::ofdm::{Loading, OfdmModulator};
use super::precoding::Precoding;
use super::single_carrier::{Layouts, SingleCarrierModulator};
use crate::dsp::block::Block;
use crate::dsp::matrices::Matrices;
use crate::dsp::pulse::{Pulse, Shaper};
use crate::error::{Result, require};
use crate::frame::format::{Content, Format};
use crate::frame::header::Header;
use crate::frame::layout::{Layout, period_samples};
use crate::frame::ofdm::Ofdm;
use crate::frame::ofdm_layout::{OfdmLayout, PREAMBLE_OVERSAMPLING};
use crate::frame::waveform::Waveform;
use crate::scheme::Built;

/// The limit on a sample's amplitude. Some converters wrap just short of 1, and interpolators overshoot.
const PEAK_SAMPLE: f64 = 0.9;

/// Modulates frames. The preambles are always single-carrier, so that one search finds both waveforms.
pub struct Modulator {
    pulse: Pulse,
    single_carrier: SingleCarrierModulator,
    pub ofdm: Option<OfdmModulator>,
    /// The highest mean power, over all ports, at which no sample exceeds the limit.
    pub highest_power: f64,
    shaper: Shaper,
    gain: f64,
}

impl Modulator {
    /// With switches, `rf_chains` may ask for more than the fewest chains.
    pub fn new(built: &Built, format: Format, pulse: Pulse, rf_chains: Option<usize>) -> Result<Self> {
        let Format { switching, ofdm, .. } = format;
        let shape = built.scheme.shape();
        if ofdm.is_some() {
            require!(
                switching.is_none(),
                "a switch connects one antenna for the whole band, so `rf_chains` cannot be used with `waveform` ofdm"
            );
            require!(
                pulse == Waveform::default().pulse(),
                "`waveform` ofdm fills the band of `rate`, and takes no `sps` or `rolloff`"
            );
            Ofdm::require_fit(built)?;
        }
        let ofdm = ofdm.map(|ofdm| OfdmModulator::new(shape, ofdm, format)).transpose()?;
        let layout = |content| Layout::new(shape, Format { content, ..format });
        let own_layout =
            |content| ofdm.as_ref().map_or_else(|| layout(content), |ofdm| Ok(ofdm.layout(content).preambles()));
        let layouts = Layouts {
            payload: own_layout(Content::TestPattern)?,
            sounding: own_layout(Content::SoundingOnly)?,
            beacon: layout(Content::Beacon)?,
        };
        let chains = switching.map(|_| rf_chains.unwrap_or(shape.least_chains()));
        require!(
            chains.is_none_or(|chains| shape.can_be_switched_to(chains)),
            "`rf_chains` must be {} to send this scheme through switches, or {} to send it without",
            shape.least_chains(),
            shape.ports
        );
        let single_carrier = SingleCarrierModulator::new(shape, layouts, pulse, chains);
        // Preambles and sounding put all the power on one port.
        let crest_factor =
            ofdm.as_ref().map_or(shape.peak_amplitude.max(1.0) * pulse.peak_gain(), |ofdm| ofdm.crest_factor);
        let highest_power = (PEAK_SAMPLE / crest_factor).powi(2);
        Ok(Self { pulse, single_carrier, ofdm, highest_power, shaper: Shaper::new(pulse, 0.0), gain: 0.0 })
    }

    pub fn set_mean_power(&mut self, power: f64) {
        (self.gain, self.shaper) = (power.sqrt(), Shaper::new(self.pulse, power.sqrt()));
    }

    pub fn chains(&self) -> usize {
        self.single_carrier.chains()
    }

    /// The layout that gives the number of codewords in a payload.
    pub fn payload_layout(&self) -> &Layout {
        self.single_carrier.layout(Content::TestPattern)
    }

    pub fn ofdm_layout(&self) -> Option<&OfdmLayout> {
        self.ofdm.as_ref().map(|ofdm| &ofdm.payload_layout)
    }

    fn symbols(&self, content: Content) -> usize {
        self.ofdm
            .as_ref()
            .filter(|_| content != Content::Beacon)
            .map_or(self.single_carrier.layout(content).symbols, |ofdm| ofdm.layout(content).frame_symbols())
    }

    /// The length of a frame's block.
    pub fn samples(&self, content: Content) -> usize {
        period_samples(self.symbols(content), self.pulse)
    }

    /// The time of a frame's last symbol, in samples from the start of its block.
    pub fn last_symbol_sample(&self, content: Content) -> usize {
        (self.pulse.half_span_symbols() + self.symbols(content) - 1) * self.pulse.samples_per_symbol
    }

    /// The time for which a frame is precoded, from the start of its block: the middle of its payload. A sounding is
    /// dated by its end, so half of one is added.
    pub fn aim_samples(&self) -> usize {
        let (sps, layout) = (self.pulse.samples_per_symbol, self.payload_layout());
        let own = match self.ofdm_layout() {
            Some(layout) => layout.body_start_samples() + layout.symbols.len() * layout.ofdm.symbol_samples() / 2,
            None => (layout.pilots_and_payload().start + layout.symbols) * sps / 2,
        };
        self.pulse.half_span_symbols() * sps + own
    }

    pub fn write(
        &mut self,
        header: Header,
        codewords: Option<&Matrices>,
        precoding: &Precoding,
        start_sample: u64,
        block: &mut Block,
    ) {
        let content = header.format.content;
        let len = self.samples(content);
        let own_codewords = codewords.filter(|_| self.ofdm.is_none());
        self.single_carrier.write(header, own_codewords, precoding, &mut self.shaper, start_sample, block);
        if let Some(ofdm) = self.ofdm.as_mut().filter(|_| content != Content::Beacon) {
            let loading = Loading { codewords, precoding, frame_number: header.frame_number, gain: self.gain };
            let start =
                self.pulse.half_span_symbols() * PREAMBLE_OVERSAMPLING + ofdm.payload_layout.body_start_samples();
            ofdm.write(&loading, start, len, &mut block.antennas);
        }
    }
}
