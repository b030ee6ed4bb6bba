//! `linewave manual`: writes a manual page for the command and for each of its own, as a package installs them.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ArgMatches;

pub fn run(matches: &ArgMatches) -> Result<()> {
    let folder: &PathBuf = matches.get_one("folder").context("the folder is missing")?;
    clap_mangen::generate_to(super::commands::command(), folder).with_context(|| format!("cannot write to {folder:?}"))
}
