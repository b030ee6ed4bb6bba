//! `linewave sweep` and `linewave measure`: run a plan with a progress bar, and print each point.

use std::io::Write;
use std::ops::ControlFlow;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use linewave::{Interrupt, Plan, Progress, Settings};

use super::display::table::Table;
use super::display::text::printable;
use super::signals::{catch_interrupts, go_on, prepare};

const BAR_STEPS: u64 = 10_000;

pub fn run(settings: &Settings) -> Result<()> {
    let interrupt = catch_interrupts()?;
    let plan = prepare(settings, &interrupt, || settings.plan_with(&interrupt))?;
    show(plan, settings.has("json"), &interrupt)
}

/// The bar is drawn on standard error, if that is a terminal.
pub fn show(plan: Plan, as_json: bool, interrupt: &Interrupt) -> Result<()> {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4} {wide_msg}")?;
    let bar = ProgressBar::new(BAR_STEPS).with_style(style).with_finish(ProgressFinish::AndClear);
    let (mut table, mut written) = (Table::default(), Ok(()));
    let results = plan.run(|progress| {
        match progress {
            Progress::Working { label, share, .. } => {
                bar.set_position((share * BAR_STEPS as f64) as u64);
                bar.set_message(printable(label));
                return go_on(interrupt);
            }
            Progress::Point { results, curve, row, .. } => {
                let text = if as_json { row.to_json() } else { table.row(results, curve, row) };
                written = bar.suspend(|| writeln!(std::io::stdout(), "{text}"));
            }
            _ => {}
        }
        if written.is_ok() { go_on(interrupt) } else { ControlFlow::Break(()) }
    })?;
    drop(bar);
    written?;
    if results.was_interrupted {
        tracing::warn!("interrupted; the finished points are kept");
    }
    Ok(())
}
