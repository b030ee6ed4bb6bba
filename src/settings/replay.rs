//! What a replay's settings remember between `Settings::link` and `Settings::start`.
//!
//! `link` gives the caller a link that already holds the recording's values, and `start` must keep the caller's edits
//! to it. The caller may also have changed the settings in between, or may bring a link that was made in another way.
//! So `start` compares the link with the one that `link` last returned, and brings only the unedited fields up to date.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::{Result, require};
use crate::files::recording::RawLayout;
use crate::pipeline::{LinkConfig, Recording};

/// The settings that say which recording is replayed, and how its files are read.
#[derive(PartialEq)]
pub struct ReplayInput {
    pub paths: Vec<PathBuf>,
    pub format: Option<String>,
    pub channels: Option<usize>,
}

impl ReplayInput {
    pub fn open(&self) -> Result<Recording> {
        require!(!self.paths.is_empty(), "replay needs the path of a recording");
        Recording::open_with(&self.paths, RawLayout { format: self.format.as_deref(), channels: self.channels })
    }
}

#[derive(Default)]
pub struct ReplayState(Arc<Mutex<Remembered>>);

#[derive(Default)]
struct Remembered {
    /// The link that `Settings::link` last returned, or else the default one.
    link: LinkConfig,
    /// The recording that it opened. Opening it again would unpack an archive twice, and repeat its warnings.
    opened: Option<(ReplayInput, Recording)>,
}

impl ReplayState {
    fn lock(&self) -> MutexGuard<'_, Remembered> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn remember(&self, link: &LinkConfig, input: ReplayInput, recording: Option<Recording>) {
        let opened = recording.map(|recording| (input, recording));
        *self.lock() = Remembered { link: link.clone(), opened };
    }

    /// Takes the recording that is already open if it is the right one, and otherwise opens it.
    pub fn take_or_open(&self, input: &ReplayInput) -> Result<Recording> {
        let opened = self.lock().opened.take();
        match opened {
            Some((opened_input, recording)) if opened_input == *input => Ok(recording),
            _ => input.open(),
        }
    }

    /// Copies from `current` each field that a recording can hold, unless the caller has edited it in `link`.
    pub fn update_unedited(&self, link: &mut LinkConfig, current: &LinkConfig) {
        let returned = &self.lock().link;
        macro_rules! update {
            ($($($field:ident).+,)+) => {$(
                if link.$($field).+ == returned.$($field).+ {
                    link.$($field).+ = current.$($field).+;
                }
            )+};
        }
        update! {
            waveform.sample_rate_hz,
            waveform.samples_per_symbol,
            waveform.rolloff,
            symbol_rate_hz,
            shift_hz,
            threads,
            receive.detector,
            receive.survivors,
            receive.equalizer,
            receive.user,
            receive.feedback_bits,
            receive.iterations,
        }
    }
}

/// A clone has a state of its own, and opens the recording again when it needs it.
impl Clone for ReplayState {
    fn clone(&self) -> Self {
        let link = self.lock().link.clone();
        Self(Arc::new(Mutex::new(Remembered { link, opened: None })))
    }
}

impl fmt::Debug for ReplayState {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("ReplayState").finish_non_exhaustive()
    }
}
