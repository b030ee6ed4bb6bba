//! Shows a run until it ends: as a dashboard on a terminal, and otherwise as lines.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use linewave::{Run, Settings, Status};

use super::display::text::printable;
use super::display::{dashboard, json, plain};
use super::signals::{catch_interrupts, prepare};

/// Air time between lines.
const LINE_SECONDS: f64 = 0.5;
/// The longest wait for news of the run.
const POLL: Duration = Duration::from_millis(50);

pub fn run(settings: &Settings) -> Result<()> {
    let as_json = settings.has("json");
    let interrupt = catch_interrupts()?;
    let mut link = prepare(settings, &interrupt, || settings.link())?;
    link.interrupt = interrupt;
    let mut run = prepare(settings, &link.interrupt, || settings.start(&link))?;
    let is_standard = |path: &Option<std::path::PathBuf>| path.as_deref() == Some(Path::new("-"));
    let mut output: Box<dyn Write> =
        if is_standard(&link.output) { Box::new(std::io::stderr()) } else { Box::new(std::io::stdout()) };
    let terminal_is_taken = is_standard(&link.output) || (is_standard(&link.input) && std::io::stdin().is_terminal());
    let is_terminal = !terminal_is_taken
        && std::io::stdout().is_terminal()
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
    let shown = if is_terminal && !as_json {
        dashboard::show(&mut run, &link.interrupt)
    } else {
        let line =
            |status: &Status| if as_json { json::flagged(status).to_json() } else { printable(&plain::line(status)) };
        print_lines(&mut run, &mut output, line)
    };
    if shown.is_err() {
        run.stop();
    }
    let outcome = run.finish();
    let summary = if as_json {
        settings.summary_json(&json::flagged(&outcome.status))
    } else {
        printable(&plain::summary(&outcome.status))
    };
    let written = shown.and(writeln!(output, "{summary}"));
    outcome.into_result()?;
    written.context("cannot write the output")
}

fn print_lines(run: &mut Run, output: &mut impl Write, line: impl Fn(&Status) -> String) -> std::io::Result<()> {
    let mut next_seconds = 0.0;
    while let Some(status) = run.next_status(POLL) {
        if status.air_seconds > next_seconds {
            next_seconds = ((status.air_seconds / LINE_SECONDS).floor() + 1.0) * LINE_SECONDS;
            writeln!(output, "{}", line(&status))?;
        }
    }
    Ok(())
}
