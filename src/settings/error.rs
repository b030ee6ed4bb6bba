//! Tells which settings and which file an error concerns.
//!
//! `Error::Config` holds only its message, and callers match on that form. So the answers come from the conventions
//! that all messages follow: a setting is in backticks, and a path is written with `{:?}` in one of a few phrases.

use std::path::PathBuf;

use super::table::SETTINGS;
use crate::error::Error;

/// Quoted text is a path if it follows one of these phrases, or the name of a setting that takes a path.
const BEFORE_A_PATH: [&str; 9] = [
    "the configuration ",
    "the results ",
    "figure ",
    "no recording at ",
    "cannot go on from ",
    "cannot write ",
    "would replace ",
    "would overwrite ",
    "the bytes before it are in ",
];
/// Quoted text at the start of a message is a path if one of these follows it.
const AFTER_A_LEADING_PATH: [&str; 4] = [": ", " is not a file", " is in no known format", " has another sample rate"];

impl Error {
    /// The [settings](crate::Settings) that the error names, in the order of its message.
    ///
    /// A mistake inside a configuration file names none, since it concerns the [file](Self::path).
    ///
    /// ```
    /// use linewave::{Settings, Task};
    ///
    /// let error = Settings::new(Task::Sweep).set("snr", "10")?.set("ebn0", "7")?.plan().unwrap_err();
    /// assert_eq!(error.settings(), ["snr", "ebn0"]);
    /// # Ok::<(), linewave::Error>(())
    /// ```
    pub fn settings(&self) -> Vec<&'static str> {
        let mut names = Vec::new();
        let mut rest = self.message();
        while let Some(start) = rest.find(['`', '"']) {
            let marked = &rest[start..];
            rest = &marked[1..];
            if let Some((_, after)) = unquote(marked) {
                // Backticks in a user's own text do not mark a setting.
                rest = after;
            } else if marked.starts_with('`')
                && let Some((word, after)) = rest.split_once('`')
            {
                let name = SETTINGS.iter().map(|setting| setting.name).find(|&name| name == word);
                names.extend(name.filter(|name| !names.contains(name)));
                rest = after;
            }
        }
        names
    }

    /// The file that the error concerns, if it names one. For [`Error::Io`] this may also be a network address.
    ///
    /// Except in [`Error::Io`], a path that is not valid Unicode gives `None`.
    ///
    /// ```
    /// use linewave::ChannelMatrix;
    ///
    /// let error = ChannelMatrix::read("no/such/channel.txt").unwrap_err();
    /// assert_eq!(error.path(), Some("no/such/channel.txt".into()));
    /// assert_eq!(error.settings(), ["channel_file"]);
    /// ```
    pub fn path(&self) -> Option<PathBuf> {
        if let Self::Io { path, .. } = self {
            return Some(path.clone());
        }
        let mut rest = self.message();
        while let Some(start) = rest.find('"') {
            let before = &rest[..start];
            let (text, after) = unquote(&rest[start..])?;
            let is_leading = rest.len() - start == self.message().len();
            let is_leading_path = is_leading && AFTER_A_LEADING_PATH.iter().any(|phrase| after.starts_with(phrase));
            if is_leading_path || introduces_a_path(before) {
                return Some(text.into());
            }
            rest = after;
        }
        None
    }

    fn message(&self) -> &str {
        match self {
            Self::Config(message) | Self::Radio(message) | Self::Run(message) => message,
            Self::Io { .. } => "",
        }
    }
}

fn introduces_a_path(text: &str) -> bool {
    let mut path_settings = SETTINGS.iter().filter(|setting| setting.is_path());
    BEFORE_A_PATH.iter().any(|phrase| text.ends_with(phrase))
        || path_settings.any(|setting| text.ends_with(&format!("`{}` ", setting.name)))
}

/// Reads a string that `{:?}` wrote at the start of the text. Returns it with the text after it.
fn unquote(text: &str) -> Option<(String, &str)> {
    let mut characters = text.strip_prefix('"')?.chars();
    let mut unquoted = String::new();
    loop {
        let character = match characters.next()? {
            '"' => return Some((unquoted, characters.as_str())),
            '\\' => match characters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                '0' => '\0',
                'u' => {
                    let (digits, after) = characters.as_str().strip_prefix('{')?.split_once('}')?;
                    characters = after.chars();
                    char::from_u32(u32::from_str_radix(digits, 16).ok()?)?
                }
                escaped @ ('"' | '\'' | '\\') => escaped,
                _ => return None,
            },
            plain => plain,
        };
        unquoted.push(character);
    }
}
