//! From settings to the profiles of radios, and to the feedback path between them.

use std::path::Path;

use super::setting::Task;
use super::table::Key;
use super::values::{Settings, assign, assign_some};
use crate::csi::{FeedbackConfig, FeedbackKey};
use crate::error::{Error, Result};
use crate::radio::{Profile, Side};

impl Settings {
    /// The profile of the radio, and that of a second radio if a separate one receives.
    ///
    /// The second radio is of the first one's kind, unless it has its own profile.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a profile cannot be loaded, or if device arguments or a list of channels are
    /// malformed.
    pub fn radios(&self) -> Result<(Profile, Option<Profile>)> {
        if self.task() == Task::Loopback {
            return Ok(Default::default());
        }
        let mut first = self.radio(self.file(Key::Profile), self.text(Key::Device))?;
        if !self.is_any_given(&[Key::RxProfile, Key::RxDevice]) {
            return Ok((first, None));
        }
        let mut second = self.radio(self.file(Key::RxProfile).or(self.file(Key::Profile)), self.text(Key::RxDevice))?;
        second.frequency_hz = second.frequency_hz.or(first.frequency_hz);
        if self.text(Key::Csi).is_none_or(|csi| csi == "udp") {
            // Without return frames, the first radio only transmits and the second only receives.
            first.rx = Side::default();
            second.tx = Side::default();
        }
        Ok((first, Some(second)))
    }

    fn radio(&self, base: Option<&Path>, device: Option<&str>) -> Result<Profile> {
        let mut profile = base.map(Profile::load).transpose()?.unwrap_or_default();
        profile.add_device_args(device.unwrap_or_default())?;
        assign(&mut profile.frequency_hz, self.number_or_auto(Key::Freq));
        assign(&mut profile.bandwidth_hz, self.number_or_auto(Key::Bandwidth));
        assign(&mut profile.lo_offset_hz, self.number_or_auto(Key::LoOffset));
        assign(&mut profile.tx_lead_seconds, self.number_or_auto(Key::TxLead));
        assign(&mut profile.tx.gain_db, self.number_or_auto(Key::TxGain));
        assign(&mut profile.rx.gain_db, self.number_or_auto(Key::RxGain));
        assign_some(&mut profile.clock_source, self.text(Key::ClockSource).map(str::to_owned));
        assign_some(&mut profile.time_source, self.text(Key::TimeSource).map(str::to_owned));
        assign(&mut profile.tx.radios, self.listed_radios(Key::TxRadio));
        assign(&mut profile.rx.radios, self.listed_radios(Key::RxRadio));
        assign_some(&mut profile.tx.antenna, self.text(Key::TxAntenna).map(str::to_owned));
        assign_some(&mut profile.rx.antenna, self.text(Key::RxAntenna).map(str::to_owned));
        assign_some(&mut profile.tx.channels, self.channel_numbers(Key::TxChannels)?);
        assign_some(&mut profile.rx.channels, self.channel_numbers(Key::RxChannels)?);
        if self.task() == Task::Profile {
            assign_some(&mut profile.sample_rate_hz, self.number(Key::Rate));
        }
        Ok(profile)
    }

    fn listed_radios(&self, key: Key) -> Option<Vec<String>> {
        self.is_given(key).then(|| self.texts(key).map(str::to_owned).collect())
    }

    pub(super) fn channel_numbers(&self, key: Key) -> Result<Option<Vec<usize>>> {
        if !self.is_given(key) {
            return Ok(None);
        }
        let numbers: Result<Vec<usize>, _> = self.items(key).map(|number| number.trim().parse()).collect();
        numbers.map(Some).map_err(|_| Error::Config(format!("{key} must list channel numbers, such as 0,1")))
    }

    pub(super) fn feedback(&self) -> Result<FeedbackConfig> {
        let mut feedback = FeedbackConfig::default();
        assign(&mut feedback.address, self.parsed(Key::FeedbackListen).or(self.parsed(Key::FeedbackTo)));
        feedback.peer = self.parsed(Key::FeedbackPeer);
        feedback.key = self.file(Key::FeedbackKey).map(FeedbackKey::read).transpose()?;
        Ok(feedback)
    }
}
