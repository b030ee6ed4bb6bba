//! Makes the library's text fit for a terminal.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use linewave::Task;

/// Escapes the control characters that could take over a terminal. Line breaks and tabs stay.
pub fn printable(text: &str) -> String {
    text.chars().fold(String::new(), |mut safe, character| {
        match character {
            '\n' | '\t' => safe.push(character),
            _ if character.is_control() => safe.extend(character.escape_default()),
            _ => safe.push(character),
        }
        safe
    })
}

/// Escapes the control characters that JSON and TOML may leave as they are, and that a terminal would still obey.
pub fn with_unicode_escapes(text: &str) -> String {
    let escape = |character: char| match character {
        '\u{7f}'..='\u{9f}' => format!("\\u{:04x}", u32::from(character)),
        _ => character.to_string(),
    };
    text.chars().map(escape).collect()
}

pub fn flag_of(setting: &str) -> String {
    format!("--{}", setting.replace('_', "-"))
}

/// Turns each setting that the library names, such as `tx_gain` in backticks, into its flag.
pub fn with_flags(text: &str) -> String {
    let is_setting = |name: &str| Task::ALL.iter().flat_map(|task| task.settings()).any(|setting| setting.name == name);
    let (mut changed, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once('`') {
        changed += before;
        rest = match after.split_once('`').filter(|(name, _)| is_setting(name)) {
            Some((name, after)) => {
                changed += &flag_of(name);
                after
            }
            None => {
                changed.push('`');
                after
            }
        };
    }
    changed + rest
}

/// Whether the terminal's last line holds a progress bar, which a message must erase before it is written there.
pub static HAS_PROGRESS_BAR: AtomicBool = AtomicBool::new(false);

/// The log's writer, which names settings as flags and prints to standard error. The log writes each message whole.
pub struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let erasure = if HAS_PROGRESS_BAR.load(Ordering::Relaxed) { "\r\x1b[2K" } else { "" };
        let text = erasure.to_owned() + &printable(&with_flags(&String::from_utf8_lossy(bytes)));
        io::stderr().write_all(text.as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
