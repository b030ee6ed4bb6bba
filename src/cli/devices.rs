//! `linewave devices`: the radios that SoapySDR can see.

use std::io::Write;

use anyhow::Result;
use clap::ArgMatches;
use serde_json::{Map, json};

use super::display::text::printable;

pub fn run(matches: &ArgMatches) -> Result<()> {
    let radios = linewave::find_radios(matches.get_one::<String>("device").map_or("", String::as_str))?;
    for radio in radios {
        let line = if matches.get_flag("json") {
            json!({ "event": "device", "args": radio.into_iter().map(|(key, value)| (key, value.into())).collect::<Map<_, _>>() }).to_string()
        } else {
            printable(&radio.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(","))
        };
        writeln!(std::io::stdout(), "{line}")?;
    }
    Ok(())
}
