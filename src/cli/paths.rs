//! Checks the paths on a command line against each other, whichever command they belong to.

use std::path::PathBuf;

use anyhow::Result;
use clap::ArgMatches;

use super::usage_error;
use crate::files::{self, Named};

/// Files that are read before a run starts, so that the library never learns their names. Each with its argument's name.
const SETTINGS: [(&str, &str); 4] = [
    ("--channel-file", "channel_file"),
    ("--profile", "profile"),
    ("--rx-profile", "rx_profile"),
    ("the figure", "name"),
];
const OUTPUTS: [(&str, &str); 5] = [
    ("--csv", "csv"),
    ("--plot", "plot"),
    ("--export-channel", "export_channel"),
    ("--output", "output"),
    ("--record", "record"),
];

pub fn check(matches: &ArgMatches) -> Result<()> {
    let matches = matches.subcommand().map_or(matches, |(_, own)| own);
    let given =
        |&(flag, name): &(&'static str, &str)| Some((flag, matches.try_get_one::<PathBuf>(name).ok()??.clone()));
    let settings: Vec<Named> = SETTINGS.iter().filter_map(given).filter(|(_, path)| path.is_file()).collect();
    for output in OUTPUTS.iter().filter_map(given) {
        // Values may start with a hyphen, for the sake of negative numbers, so a forgotten one takes the next flag.
        let (flag, path) = &output;
        if path.as_os_str().as_encoded_bytes().starts_with(b"--") {
            return Err(usage_error(format!("{flag} needs a path, but {path:?} looks like a flag")));
        }
        // A recording's base is only the start of its files' names.
        if *flag != "--record" {
            files::require_apart(&settings, &[output]).map_err(usage_error)?;
        }
    }
    Ok(())
}
