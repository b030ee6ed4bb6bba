//! Chooses among the channels of a recording that has more of them than its frames use.

use super::survey::{PLACES, Survey};
use crate::dsp::block::Block;
use crate::dsp::resample::RateConverter;
use crate::rx::Receiver;
use crate::status::Cause;
use crate::support::named::list;

/// A channel holds no signal of its own if its preambles are this much weaker than another's, in every stretch.
const CROSSTALK_DB: f64 = 20.0;

impl Survey {
    /// The number of receive antennas that the first frame at a place is meant for.
    pub(super) fn antennas_used(&self, place: f64) -> Option<usize> {
        let (link, conversion) = self.link.converted().ok()?;
        let mut receiver = Receiver::new(&link.receive_config(), link.waveform, self.recording.channels()).ok()?;
        let mut converter = conversion.map(|conversion| RateConverter::new(conversion.step, conversion.shift));
        let mut converted = Block::default();
        let mut used = None;
        for block in self.stretch(place, self.link.oversampling()) {
            converter.iter_mut().for_each(|converter| converter.convert(&block, &mut converted));
            let block = if converter.is_some() { &converted } else { &block };
            receiver.receive(block, |frame| used = frame.scheme().rx).ok()?;
            if used.is_some() {
                return used;
            }
        }
        receiver.finish(|frame| used = frame.scheme().rx);
        used
    }

    /// The best SNR of the preambles on each channel alone, over all places. It is minus infinity where none is heard.
    fn preamble_snrs_db(&self) -> Vec<f64> {
        let mut snrs_db = vec![f64::NEG_INFINITY; self.recording.channels()];
        for place in PLACES {
            let blocks = Vec::from_iter(self.stretch(place, self.link.oversampling()));
            for (channel, snr_db) in snrs_db.iter_mut().enumerate() {
                let alone =
                    |block: &Block| Block::from_antennas(block.start_sample, &[Vec::from_iter(block.samples(channel))]);
                let trial = self.trial_on(&Vec::from_iter(blocks.iter().map(alone)));
                if trial.headers > 0 {
                    *snr_db = snr_db.max(trial.snr_db);
                }
            }
        }
        snrs_db
    }

    /// Puts the channels that hold the signal first, and names those that are left out. Returns whether the order changed.
    pub(super) fn choose_channels(&mut self, place: f64) -> bool {
        let channels = self.recording.channels();
        if channels == 1 {
            return false;
        }
        let used = self.antennas_used(place);
        if used.is_some_and(|used| used >= channels) {
            return false;
        }
        let snrs_db = self.preamble_snrs_db();
        let strongest_db = snrs_db.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let is_dead = |channel: usize| snrs_db[channel] < strongest_db - CROSSTALK_DB;
        let mut reordered = self.clone();
        reordered.recording.order.sort_by_key(|&channel| is_dead(channel));
        // With nothing on the first channel, the receiver may have delivered no frame.
        let Some(used) = used.or_else(|| reordered.antennas_used(place)).filter(|&used| used < channels) else {
            return false;
        };
        let dead = Vec::from_iter((0..used).filter(|&channel| is_dead(channel)));
        let is_reordered = !dead.is_empty() && !is_dead(reordered.recording.order[used - 1]);
        if is_reordered {
            self.recording = reordered.recording;
            self.findings.push(Cause::DeadAntenna.because(format!(
                "channel {} of the recording holds no signal, so the frames are read from channel {}: check the cables \
                 and `rx_channels`",
                list(dead),
                list(&self.recording.order[..used])
            )));
        }
        tracing::warn!(
            "the recording has {channels} channels, but its frames are for {used} receive antenna(s), so channel {} is not used",
            list(&self.recording.order[used..])
        );
        is_reordered
    }
}
