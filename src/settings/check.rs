//! Checks settings against each other.

use std::path::{Path, PathBuf};

use super::setting::Task;
use super::table::{ALTERNATIVES, Key, OUTPUT_HEADING, PREREQUISITES};
use super::values::Settings;
use crate::error::{Error, Result, require};
use crate::files;

/// These files are read before a run starts, so the run itself cannot protect them from its outputs.
const FILES_READ_EARLY: [Key; 7] = [
    Key::FeedbackKey,
    Key::SchemeFile,
    Key::ChannelFile,
    Key::TxCorrFile,
    Key::RxCorrFile,
    Key::Profile,
    Key::RxProfile,
];

impl Settings {
    /// Checks the settings against each other, and the outputs against the inputs and `other_inputs`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if two settings contradict each other, if one lacks another that it needs, or if an
    /// output would overwrite an input.
    pub fn check(&self, other_inputs: &[&Path]) -> Result<()> {
        for [first, second] in ALTERNATIVES {
            require!(!(self.is_given(first) && self.is_given(second)), "{first} cannot be used with {second}");
        }
        for [key, needed] in PREREQUISITES {
            // In `generate`, `interleaved`, `overwrite` and `format` describe the output, and need nothing else.
            let applies = self.task() != Task::Generate || needed == Key::RfChains;
            if applies && self.is_given(key) {
                require!(self.is_given(needed), "{key} needs {needed}");
            }
        }
        self.check_functions()?;
        self.check_outputs(&self.input_files(other_inputs))
    }

    /// Lists the inputs that exist, each with the words by which a message refers to it.
    fn input_files(&self, other_inputs: &[&Path]) -> Vec<(String, PathBuf)> {
        let mut inputs = Vec::new();
        for key in FILES_READ_EARLY {
            inputs.extend(self.files(key).map(|path| (key.to_string(), path.to_owned())));
        }
        inputs.extend(self.files(Key::Name).map(|path| ("the figure".to_owned(), path.to_owned())));
        if self.task() == Task::Plot {
            inputs.extend(self.files(Key::Paths).map(|path| ("an input".to_owned(), path.to_owned())));
        }
        inputs.extend(other_inputs.iter().map(|&path| ("the configuration".to_owned(), path.to_owned())));
        inputs.retain(|(_, path)| path.is_file());
        inputs
    }

    fn check_outputs(&self, inputs: &[(String, PathBuf)]) -> Result<()> {
        let inputs = Vec::from_iter(inputs.iter().map(|(label, path)| (label.as_str(), path.clone())));
        for output in self.task().settings().filter(|setting| setting.heading == OUTPUT_HEADING) {
            let name = output.name;
            let Some(path) = self.path(name) else { continue };
            // Values may start with a hyphen, for the sake of negative numbers, so a forgotten one takes the next flag.
            require!(
                !path.as_os_str().as_encoded_bytes().starts_with(b"--"),
                "`{name}` needs a path, but {path:?} looks like a flag"
            );
            // A recording's base is only the start of its files' names.
            if name != Key::Record.name() {
                files::require_apart(&inputs, &[(&format!("`{name}`"), path.to_owned())]).map_err(Error::Config)?;
            }
        }
        Ok(())
    }
}
