//! Writes the transmit waveform to a file.

use std::io::Write;

use anyhow::Result;
use linewave::{Generated, Settings};
use serde_json::json;

use super::display::json::merged;
use super::display::text::with_unicode_escapes;
use super::signals::catch_interrupts;

pub fn run(settings: &Settings) -> Result<()> {
    let mut link = settings.link()?;
    link.interrupt = catch_interrupts()?;
    let generated = settings.generate(&link)?;
    let Generated { frames, samples, sample_rate_hz, channels, format, .. } = &generated;
    if settings.has("json") {
        let config: serde_json::Value = serde_json::from_str(&settings.to_json())?;
        let event = merged([json!({ "event": "generated" }), json!(generated), json!({ "config": config })]);
        writeln!(std::io::stdout(), "{}", with_unicode_escapes(&event.to_string()))?;
    } else {
        // The samples themselves may be going to standard output.
        writeln!(
            std::io::stderr(),
            "{frames} frames: {samples} samples of {format} at {sample_rate_hz} S/s, for each of {channels} channels"
        )?;
    }
    Ok(())
}
