//! Reads all text files, in whatever encoding an editor or spreadsheet saved them.

use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result, require};

/// The Jaro-Winkler similarity above which a key counts as a misspelling of another.
const LEAST_LIKENESS: f64 = 0.7;

/// Reads UTF-8 or UTF-16 text, with any byte-order mark removed and every line ending in `\n`.
pub(crate) fn read(what: &str, path: &Path, limit_bytes: u64) -> Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limit_bytes + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::Config(format!("{what} {path:?}: {cause}")))?;
    require!(bytes.len() as u64 <= limit_bytes, "{what} {path:?} is over the limit of {} MiB", limit_bytes >> 20);
    Ok(decode(&bytes))
}

/// Decodes UTF-8 or UTF-16. Legacy code page bytes become U+FFFD: harmless in a comment, and an error anywhere else.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n")
}

/// The start of a user's text, quoted and escaped so that it is safe to print.
pub(crate) fn excerpt(text: &str) -> String {
    let start: String = text.chars().take(40).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}

/// Parses a TOML file of format `newest_version` or earlier. Errors give the line, and suggest a key if one is close.
pub(crate) fn parse_toml<T: serde::de::DeserializeOwned>(text: &str, newest_version: u32) -> Result<T> {
    parse_table(text, newest_version)?;
    toml::from_str(text).map_err(|error| explain(text, &error))
}

fn explain(text: &str, error: &toml::de::Error) -> Error {
    let line = error.span().map_or(1, |span| 1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count());
    // Backticks are reserved for settings, so a file's keys get double quotes.
    let hint = suggestion(error.message()).unwrap_or_default();
    Error::Config(format!("line {line}: {}{hint}", error.message()).replace('`', "\""))
}

/// Parses a TOML file with any keys, and checks its encoding and its version.
pub(crate) fn parse_table(text: &str, newest_version: u32) -> Result<toml::Table> {
    let table = text.parse::<toml::Table>();
    let is_garbled = |line: &str| line.contains(char::REPLACEMENT_CHARACTER);
    if let Some(line) = text.lines().position(|line| is_garbled(line) && !line.trim_start().starts_with('#')) {
        let only_in_comments = table.as_ref().is_ok_and(|table| !is_garbled(&table.to_string()));
        require!(only_in_comments, "line {}: the text is not UTF-8; save the file as UTF-8", line + 1);
    }
    let table = table.map_err(|error| explain(text, &error))?;
    if let Some(version) = table.get("version").and_then(toml::Value::as_integer) {
        require!(
            (1..=newest_version.into()).contains(&version),
            "version is {version}, but this release reads version {newest_version}"
        );
    }
    Ok(table)
}

/// Suggests a key from a serde error of the form: unknown field `given`, expected one of `a`, `b`.
fn suggestion(message: &str) -> Option<String> {
    let mut names = message.strip_prefix("unknown ")?.split('`').skip(1).step_by(2);
    did_you_mean(names.next()?, names)
}

/// Returns a "did you mean" suffix with the name nearest to `given`, or `None` if no name is close.
pub(crate) fn did_you_mean<'a>(given: &str, names: impl Iterator<Item = &'a str>) -> Option<String> {
    let likeness = |name: &&str| strsim::jaro_winkler(&given.to_lowercase(), name);
    let nearest =
        names.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).filter(|name| likeness(name) > LEAST_LIKENESS)?;
    Some(format!("; did you mean `{nearest}`?"))
}

/// Escapes the control characters that could take over a terminal. Line breaks and tabs stay.
pub fn printable(text: &str) -> String {
    let is_safe = |character: char| !character.is_control() || matches!(character, '\n' | '\t');
    text.chars()
        .map(
            |character| if is_safe(character) { character.to_string() } else { character.escape_default().to_string() },
        )
        .collect()
}

/// Escapes the control characters that JSON and TOML may leave as they are, and that a terminal would still obey.
pub fn with_unicode_escapes(text: &str) -> String {
    let escape = |character: char| match character {
        '\u{7f}'..='\u{9f}' => format!("\\u{:04x}", u32::from(character)),
        _ => character.to_string(),
    };
    text.chars().map(escape).collect()
}
