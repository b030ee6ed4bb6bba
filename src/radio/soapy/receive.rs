//! Joins a radio's reads into blocks whose start times show every gap.

use std::sync::Arc;

use super::control::Control;
use super::device::RxSetup;
use super::reader::Reader;
use crate::dsp::block::Block;
use crate::error::Result;
use crate::radio::priority::Priority;
use crate::radio::progress::Progress;
use crate::radio::role::with_radio_name;
use crate::radio::source::{BlockReader, block_samples};
use crate::radio::stream::Flow;
use crate::radio::telemetry::Telemetry;

/// The parameters of the run that the receiving half of a radio needs.
pub struct Setting {
    pub rate_hz: f64,
    /// Whether timed switch commands may be pending on this radio, which would delay a gain and a read of its clock.
    pub has_switch: bool,
    /// The words by which errors name the radio, if it is one of a list.
    pub name: Option<String>,
}

/// The receiving half of a SoapySDR radio.
pub struct RadioReader {
    reader: Reader,
    priority: Priority,
    setting: Setting,
    /// The time and length of the last read, if it has not yet gone into a block.
    unread: Option<(u64, usize)>,
    next_sample: u64,
    antennas: usize,
}

impl RadioReader {
    pub fn new(
        control: Control,
        RxSetup { stream, chain, antennas, .. }: RxSetup,
        setting: Setting,
        progress: Arc<Progress>,
        telemetry: Arc<Telemetry>,
    ) -> Result<Self> {
        let priority = Priority::new(telemetry.clone());
        let rate_hz = setting.rate_hz;
        let reader = Reader::new(stream, chain, control, block_samples(rate_hz), rate_hz, progress, telemetry)?;
        Ok(Self { reader, priority, setting, unread: None, next_sample: 0, antennas })
    }
}

impl BlockReader for RadioReader {
    /// Joins reads into a block, up to a gap or a pause.
    fn read(&mut self, block: &mut Block) -> Result<Flow> {
        self.priority.maintain();
        block.reshape(self.next_sample, self.antennas, 0);
        while block.len() < block_samples(self.setting.rate_hz) {
            if self.unread.is_none() {
                self.unread =
                    self.reader.read().map_err(|error| with_radio_name(self.setting.name.as_deref(), error))?;
            }
            let fits = |&mut (start, _): &mut (u64, usize)| block.is_empty() || start == block.end_sample();
            let Some((start_sample, count)) = self.unread.take_if(fits) else { break };
            if block.is_empty() {
                block.start_sample = start_sample;
            }
            let signals = block.antennas.iter_mut().zip(&self.reader.buffers);
            signals.for_each(|(signal, buffer)| signal.extend(&buffer[..count]));
        }
        self.next_sample = block.end_sample();
        Ok(Flow::Open)
    }

    fn gain_db(&self) -> f64 {
        self.reader.gain_db()
    }

    fn set_gain(&mut self, gain_db: f64) -> Result<u64> {
        let first_sample = self.reader.set_gain(gain_db, self.setting.has_switch);
        first_sample.map_err(|error| with_radio_name(self.setting.name.as_deref(), error))
    }
}
