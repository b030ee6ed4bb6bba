//! `linewave figure`: regenerates a paper's figure, or one of the user's own.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use clap::ArgMatches;
use linewave::{Error, Experiment, Settings};

use super::curves;
use super::display::text::printable;

pub fn run(mut settings: Settings, matches: &ArgMatches) -> Result<()> {
    let mut output = std::io::stdout();
    let Some(name) = settings.path("name").map(Path::to_owned) else {
        return Experiment::names()
            .try_for_each(|name| Ok(writeln!(output, "{name:<15}{}", printable(&Experiment::load(name)?.title))?));
    };
    if matches.get_flag("source") {
        return Ok(write!(output, "{}", printable(&Experiment::source(&name)?))?);
    }
    let default_plot = || Path::new(name.file_name().unwrap_or_default()).with_extension("svg");
    let (experiment, plot) =
        (Experiment::load(&name)?, settings.path("plot").map_or_else(default_plot, Path::to_owned));
    settings.set("plot", &plot)?;
    curves::run_plan(settings, |settings, interrupt| {
        experiment.plan_with(settings, interrupt).map_err(|cause| Error::Config(format!("figure {name:?}, {cause}")))
    })?;
    tracing::info!("the plot is in {plot:?}");
    Ok(())
}
