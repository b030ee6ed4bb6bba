//! How a caller gives the settings a detector, a precoder or a channel of its own, and what may stand beside them.

use std::sync::Arc;

use super::functions::Functions;
use super::setting::Task;
use super::table::Key;
use super::values::Settings;
use crate::channel::CustomChannel;
use crate::error::{Result, require};
use crate::scheme::{CustomPrecoder, NamedDetector};
use crate::support::function::UserFunction;

const MAX_DETECTORS: usize = 64;

impl Settings {
    /// Adds a detector, in place of `detector`. Several are compared on the same bits, channels and noise, except in a
    /// measurement, where they take turns frame by frame.
    pub fn add_detector(&mut self, detector: NamedDetector) -> &mut Self {
        self.functions.detectors.push(detector);
        self
    }

    /// Makes each `scheme_file` a closed-loop scheme, as [`SchemeConfig::with_precoder`](crate::SchemeConfig::with_precoder) does.
    pub fn set_precoder(&mut self, name: &str, precoder: impl CustomPrecoder) -> &mut Self {
        self.functions.precoder = Some(UserFunction::new(name, Arc::new(precoder)));
        self
    }

    /// Draws the channels from a model of the user's own, in place of `channel`.
    pub fn set_channel(&mut self, name: &str, channel: impl CustomChannel) -> &mut Self {
        self.functions.channel = Some(UserFunction::new(name, Arc::new(channel)));
        self
    }

    /// Lets another set's functions replace these, and lets its `detector` or `channel` replace a function.
    pub(super) fn override_functions(&mut self, other: &Self) {
        if other.is_given(Key::Detector) || !other.functions.detectors.is_empty() {
            self.remove(Key::Detector);
            self.functions.detectors.clone_from(&other.functions.detectors);
        }
        if other.is_any_given(&[Key::Channel, Key::ChannelFile]) || other.functions.channel.is_some() {
            self.functions.channel.clone_from(&other.functions.channel);
        }
        if other.functions.channel.is_some() {
            self.remove(Key::Channel);
            self.remove(Key::ChannelFile);
        }
        self.functions.precoder = other.functions.precoder.clone().or(self.functions.precoder.take());
    }

    pub(super) fn check_functions(&self) -> Result<()> {
        let Functions { detectors, precoder, channel } = &self.functions;
        require!(detectors.len() <= MAX_DETECTORS, "there are more than {MAX_DETECTORS} of `detector`");
        for (place, detector) in detectors.iter().enumerate() {
            let name = detector.name();
            require!(!name.is_empty(), "the name of a `detector` is empty");
            require!(
                detectors[..place].iter().all(|other| other.name() != name),
                "two of `detector` are named {name:?}"
            );
            if detector.is_custom() {
                detector.function.call("detector", |_| Ok(()))?;
            }
        }
        precoder.iter().try_for_each(|precoder| precoder.call("precoder", |_| Ok(())))?;
        channel.iter().try_for_each(|channel| channel.call("channel", |_| Ok(())))?;
        require!(detectors.is_empty() || !self.is_given(Key::Detector), "`detector` is given twice");
        require!(
            detectors.is_empty() || !(self.is_given(Key::FeedbackListen) || self.task() == Task::Transmit),
            "a `detector` of your own runs where the samples arrive: give it to the receiving host"
        );
        require!(
            precoder.is_none() || self.is_given(Key::SchemeFile),
            "a function as `precoder` needs a `scheme_file`"
        );
        let has_simulator = self.task().setting(Key::Channel.name()).is_ok() && !self.uses_radios();
        require!(channel.is_none() || has_simulator, "a function as `channel` needs the simulator");
        require!(
            channel.is_none() || !self.is_any_given(&[Key::Channel, Key::ChannelFile]),
            "a function as `channel` cannot be used with another `channel` or `channel_file`"
        );
        Ok(())
    }
}
