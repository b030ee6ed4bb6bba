//! Passes the drivers' log to `tracing`: warnings and errors only, and each kind of message once.

#![expect(unsafe_code, reason = "these are calls into SoapySDR's C API, and its call back")]

use std::ffi::{CStr, c_char};
use std::sync::{Mutex, MutexGuard, Once};
use std::time::Instant;

use soapysdr_sys as sys;

/// SoapySDR's own variable for the least severe level that is logged, such as `INFO` or `DEBUG`.
const LEVEL_VARIABLE: &str = "SOAPY_SDR_LOG_LEVEL";
/// The most kinds of warning that are shown, so that a driver with an endless variety cannot flood the terminal.
const MOST_KINDS: usize = 100;
/// Fewer repeats are not worth a line. `doctor` alone opens a radio five times.
const NOTABLE_REPEATS: u64 = 10;

/// Warnings that differ only in their numbers.
struct Kind {
    pattern: String,
    first_text: String,
    seen_at: Instant,
    unreported_repeats: u64,
}

fn kinds() -> MutexGuard<'static, Vec<Kind>> {
    static KINDS: Mutex<Vec<Kind>> = Mutex::new(Vec::new());
    KINDS.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

pub fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        if std::env::var_os(LEVEL_VARIABLE).is_none() {
            // SAFETY: this sets a global level, before any driver has been loaded.
            unsafe { sys::SoapySDR_setLogLevel(sys::SOAPY_SDR_WARNING) };
        }
        // SAFETY: the handler has the declared signature, and may be called on any thread.
        unsafe { sys::SoapySDR_registerLogHandler(Some(on_message)) };
    });
}

extern "C" fn on_message(level: sys::SoapySDRLogLevel, message: *const c_char) {
    // The stream's status letters are faults that the run counts itself.
    if level == sys::SOAPY_SDR_SSI || message.is_null() {
        return;
    }
    // SAFETY: SoapySDR passes a C string that lives for this call.
    let text = unsafe { CStr::from_ptr(message) }.to_string_lossy();
    let line = on_one_line(&text);
    let text = without_source_line(&line);
    if level > sys::SOAPY_SDR_WARNING {
        tracing::info!("driver: {text}");
    } else if !text.is_empty() && is_first_of_its_kind(text) {
        tracing::warn!("driver: {text}");
    }
}

/// Removes the place in their source, such as `[b200_impl.cpp:203]`, with which UHD and libbladeRF begin a message.
fn without_source_line(text: &str) -> &str {
    let is_source_line = |place: &str| place.rsplit_once(':').is_some_and(|(_, line)| line.parse::<u32>().is_ok());
    let parts = text.strip_prefix('[').and_then(|rest| rest.split_once(']'));
    parts.filter(|(place, _)| is_source_line(place)).map_or(text, |(_, message)| message.trim_start())
}

/// Joins a driver's lines, and removes whatever could take over a terminal.
pub fn on_one_line(text: &str) -> String {
    let words = text.split(|character: char| character.is_whitespace() || character.is_control());
    Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ")
}

fn is_first_of_its_kind(text: &str) -> bool {
    let has_digit = |word: &&str| word.contains(|character: char| character.is_ascii_digit());
    let pattern: String = text.split(' ').filter(|word| !has_digit(word)).collect();
    let mut kinds = kinds();
    if let Some(kind) = kinds.iter_mut().find(|kind| kind.pattern == pattern) {
        kind.unreported_repeats += 1;
        kind.seen_at = Instant::now();
        return false;
    }
    let has_room = kinds.len() < MOST_KINDS;
    if has_room {
        kinds.push(Kind { pattern, first_text: text.to_owned(), seen_at: Instant::now(), unreported_repeats: 0 });
    }
    has_room
}

/// Says how often each warning has been repeated since the last call.
pub fn report_repeats() {
    for kind in kinds().iter_mut() {
        let repeats = std::mem::take(&mut kind.unreported_repeats);
        if repeats >= NOTABLE_REPEATS {
            tracing::warn!("driver: {repeats} more like \"{}\"", kind.first_text);
        }
    }
}

/// Returns the warnings that drivers have given since a time.
pub fn warnings_since(time: Instant) -> Vec<String> {
    kinds().iter().filter(|kind| kind.seen_at >= time).map(|kind| kind.first_text.clone()).collect()
}
