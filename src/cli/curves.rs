//! `linewave sweep`, `measure` and a `replay` with points: run a plan, show its progress, and print each point.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use linewave::{Interrupt, Plan, Progress, Settings};

use super::display::table::Table;
use super::display::text::{HAS_PROGRESS_BAR, printable};
use super::restart::Restart;
use super::signals::{catch_interrupts, go_on, prepare};

const BAR_STEPS: u64 = 10_000;
/// Without a terminal, a line of the log takes the place of the bar this often.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

pub fn run(settings: Settings) -> Result<()> {
    run_plan(settings, Settings::plan_with)
}

/// Runs the plan that `plan_of` makes. The bar is drawn on standard error, if that is a terminal.
pub fn run_plan(
    mut settings: Settings,
    plan_of: impl FnOnce(&Settings, &Interrupt) -> linewave::Result<Plan>,
) -> Result<()> {
    let interrupt = catch_interrupts()?;
    let mut restart = Restart::begin(&mut settings)?;
    let mut plan = prepare(&settings, &interrupt, || plan_of(&settings, &interrupt))?;
    restart.resume(&mut plan)?;
    let mut meter = Meter::new()?;
    let mut table = Table::default();
    let mut written = Ok(());
    let ended = plan.run(|progress| {
        match progress {
            Progress::Working { label, share, seconds_left, .. } => meter.show(label, share, seconds_left),
            Progress::Point { results, curve, row, is_resumed, .. } => {
                let text = if settings.has("json") { row.to_json() } else { table.row(results, curve, row) };
                // The table sees every row, so that it does not repeat its heading after a restart.
                if restart.is_news(is_resumed) {
                    written = meter.bar.suspend(|| writeln!(std::io::stdout(), "{text}"));
                }
            }
            Progress::NeedsRestart { results, seconds_left, .. } => restart.ask(results, seconds_left),
        }
        if written.is_ok() { go_on(&interrupt) } else { ControlFlow::Break(()) }
    });
    drop(meter);
    HAS_PROGRESS_BAR.store(false, Ordering::Relaxed);
    let results = restart.end(ended, &interrupt)?;
    written?;
    if results.was_interrupted {
        tracing::warn!("interrupted; the finished points are kept");
    }
    Ok(())
}

/// Shows how much of a plan is done, and how long the rest will take.
struct Meter {
    bar: ProgressBar,
    next_log: Instant,
}

impl Meter {
    fn new() -> Result<Self> {
        let style = ProgressStyle::with_template("{bar:16} {percent:>3}% {prefix} {wide_msg}")?;
        let bar = ProgressBar::new(BAR_STEPS).with_style(style).with_finish(ProgressFinish::AndClear);
        HAS_PROGRESS_BAR.store(!bar.is_hidden(), Ordering::Relaxed);
        Ok(Self { bar, next_log: Instant::now() + LOG_INTERVAL })
    }

    fn show(&mut self, label: &str, share: f64, seconds_left: Option<f64>) {
        let time_left = seconds_left.map_or(String::new(), |seconds| format!("{} left,", duration(seconds)));
        if self.bar.is_hidden() && Instant::now() >= self.next_log {
            self.next_log = Instant::now() + LOG_INTERVAL;
            tracing::info!("{:.0}% done, {time_left} {label}", 100.0 * share);
        }
        self.bar.set_position((share * BAR_STEPS as f64) as u64);
        self.bar.set_prefix(time_left);
        self.bar.set_message(printable(label));
    }
}

fn duration(seconds: f64) -> String {
    match seconds.ceil() as u64 {
        seconds @ ..100 => format!("{seconds} s"),
        seconds @ ..6000 => format!("{} min", (seconds + 30) / 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}
