//! `linewave profile`: lists the built-in profiles, or prints one as the flags leave it.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::ArgMatches;
use linewave::{Profile, Settings};

use super::display::text::{printable, with_unicode_escapes};

pub fn run(mut settings: Settings, matches: &ArgMatches) -> Result<()> {
    let mut output = std::io::stdout();
    if let Some(base) = matches.get_one::<PathBuf>("base") {
        settings.set("profile", base)?;
    }
    if !(settings.has("profile") || settings.has("device")) {
        return Profile::names()
            .try_for_each(|name| Ok(writeln!(output, "{name:<12}{}", printable(&Profile::load(name)?.description))?));
    }
    Ok(write!(output, "{}", with_unicode_escapes(&settings.radios()?.0.to_toml()?))?)
}
