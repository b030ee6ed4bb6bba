//! Joins a radio's reads into blocks whose start times show every gap, and splits their antennas among the users.

use std::sync::Arc;

use super::control::Control;
use super::device::RxSetup;
use super::gain::GainControl;
use super::priority::Priority;
use super::progress::Progress;
use super::reader::Reader;
use crate::dsp::block::Block;
use crate::error::Result;
use crate::radio::agc::Agc;
use crate::radio::controls::Controls;
use crate::radio::stream::{BLOCK_SECONDS, Capture, Flow, SampleSource};
use crate::radio::telemetry::Telemetry;

/// The parameters of the run that the receiving half of a radio needs.
pub struct Setting {
    pub users: usize,
    pub rate_hz: f64,
    /// Whether timed switch commands may be pending on this radio, which would delay a gain and a read of its clock.
    pub has_switch: bool,
    /// The time in which the signal is sure to have been on the air, if it comes in bursts.
    pub round_samples: u64,
}

/// The receiving half of a SoapySDR radio.
pub struct RadioSource {
    reader: Reader,
    gain: GainControl,
    /// The gain at which the run began.
    first_gain_db: Option<f64>,
    priority: Priority,
    progress: Arc<Progress>,
    controls: Arc<Controls>,
    setting: Setting,
    /// The time and length of the last read, if it has not yet gone into a block.
    unread: Option<(u64, usize)>,
    block_samples: usize,
    /// The block for all users' antennas, in the radio's own sample count, and whether it is to be delivered.
    block: Block,
    is_admitted: bool,
    antennas: usize,
    next_user: usize,
}

impl RadioSource {
    pub fn new(
        control: Control,
        RxSetup { stream, chain, antennas, gain_is_auto }: RxSetup,
        setting: Setting,
        progress: Arc<Progress>,
        controls: Arc<Controls>,
        telemetry: Arc<Telemetry>,
    ) -> Result<Self> {
        let block_samples = ((BLOCK_SECONDS * setting.rate_hz) as usize).clamp(1, 1 << 18);
        let automatic = chain.gain.filter(|_| gain_is_auto);
        let agc = automatic.and_then(|gain| {
            Some(Agc::new(gain.decibels, gain.range_db?, setting.rate_hz).with_window(setting.round_samples))
        });
        Ok(Self {
            gain: GainControl::new(agc, progress.clone()),
            first_gain_db: None,
            priority: Priority::new(telemetry.clone()),
            reader: Reader::new(stream, chain, control, block_samples, setting.rate_hz, progress.clone(), telemetry)?,
            unread: None,
            block: Block::default(),
            is_admitted: false,
            next_user: 0,
            progress,
            controls,
            setting,
            block_samples,
            antennas,
        })
    }

    /// Joins reads into a block, up to a gap or a pause.
    fn fill_block(&mut self) -> Result<()> {
        self.block.reshape(self.block.end_sample(), self.antennas, 0);
        while self.block.len() < self.block_samples {
            if self.unread.is_none() {
                self.unread = self.reader.read()?;
            }
            let Some((start_sample, count)) =
                self.unread.take_if(|&mut (start, _)| self.block.is_empty() || start == self.block.end_sample())
            else {
                break;
            };
            if self.block.is_empty() {
                self.block.start_sample = start_sample;
            }
            let signals = self.block.antennas.iter_mut().zip(&self.reader.buffers);
            signals.for_each(|(signal, buffer)| signal.extend(&buffer[..count]));
        }
        Ok(())
    }

    fn has_ended(&self) -> bool {
        // If there is a transmitter in the same run, it decides when reception stops.
        let is_stopped =
            self.controls.is_abandoned() || (self.controls.is_stopping() && !self.progress.has_transmitter());
        is_stopped || self.block.end_sample() >= self.progress.end()
    }
}

impl SampleSource for RadioSource {
    fn receive(&mut self, capture: &mut Capture) -> Result<Flow> {
        if self.next_user == 0 {
            if self.has_ended() {
                return Ok(Flow::Ended);
            }
            self.priority.maintain();
            self.fill_block()?;
            self.progress.blank_bursts(&mut self.block);
            let set_gain = |gain_db| self.reader.set_gain(gain_db, self.setting.has_switch);
            self.is_admitted = !self.block.is_empty() && self.gain.admit(&self.block, set_gain)?;
            self.block.cut_at(self.progress.end());
        }
        let (own, block) = (self.antennas / self.setting.users, &mut capture.block);
        block.reshape(self.block.start_sample.saturating_sub(self.progress.first().unwrap_or(u64::MAX)), own, 0);
        if self.is_admitted {
            for (signal, source) in block.antennas.iter_mut().zip(&self.block.antennas[self.next_user * own..]) {
                signal.append(source, 0..source.len());
            }
            capture.gain_change_db = self.reader.gain_db() - *self.first_gain_db.get_or_insert(self.reader.gain_db());
        }
        capture.user = self.next_user;
        self.next_user = (self.next_user + 1) % self.setting.users;
        Ok(Flow::Open)
    }

    /// The page faults of a first use would overflow a fast radio. A block's last read can nearly double its length.
    fn spare_capture(&self) -> Capture {
        let mut capture = Capture::default();
        capture.block.set_silent(0, self.antennas / self.setting.users, 2 * self.block_samples);
        capture
    }
}

impl Drop for RadioSource {
    fn drop(&mut self) {
        self.progress.set_ended();
    }
}
