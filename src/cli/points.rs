//! Runs the points of a sweep or a figure, with a progress bar.

use std::path::PathBuf;
use std::rc::Rc;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use linewave::{Point, Quantity, Sweep};
use serde_json::json;

use super::signals::{catch_interrupts, go_on};
use super::usage_error;
use crate::files;
use crate::report::publisher::{Destinations, Publisher};
use crate::report::results::{Results, Row};

/// Steps of the progress bar for each point.
const STEPS: u64 = 100;
/// Theory is drawn through this many points between two simulated ones.
const THEORY_POINTS: u32 = 4;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// Print one JSON object a point instead of a table
    #[arg(long)]
    json: bool,
    /// Also write the points here, after each one
    #[arg(long, value_name = "PATH")]
    csv: Option<PathBuf>,
    /// Also draw the points here, after each one
    #[arg(long, value_name = "PATH.svg")]
    pub plot: Option<PathBuf>,
}

impl OutputFlags {
    /// Checks that the files can be written, before any work is done.
    pub fn destinations(&self) -> Result<Destinations> {
        if self
            .plot
            .as_ref()
            .is_some_and(|path| path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")))
        {
            return Err(usage_error("--plot writes SVG, so its path must end in .svg"));
        }
        let named = [("--csv", &self.csv), ("--plot", &self.plot)];
        let named = Vec::from_iter(named.into_iter().filter_map(|(flag, path)| Some((flag, path.clone()?))));
        files::require_apart(&[], &named).map_err(usage_error)?;
        for (flag, path) in &named {
            files::probe(path).map_err(|cause| usage_error(format!("{flag} {path:?}: {cause}")))?;
        }
        Ok(Destinations { json: self.json, csv: self.csv.clone(), plot: self.plot.clone() })
    }
}

/// One point to simulate, and its place on the x axis.
pub struct Job {
    pub sweep: Rc<Sweep>,
    pub x: f64,
    pub snr_db: f64,
}

impl Job {
    /// Whether the two differ in nothing but their SNR.
    pub fn is_same_link(&self, other: &Self) -> bool {
        self.sweep.scheme() == other.sweep.scheme() && self.sweep.config() == other.sweep.config()
    }
}

pub struct Plan {
    pub title: String,
    pub x_label: String,
    pub show: Quantity,
    /// A curve ends once its error rate is below this.
    pub floor: Option<f64>,
    /// Each with its label.
    pub curves: Vec<(String, Vec<Job>)>,
}

/// A bar on standard error, if that is a terminal.
pub fn progress_bar(points: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4} {wide_msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(points as u64 * STEPS).with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}

/// Shows that `finished` points are done, and this share of the next.
pub fn advance(bar: &ProgressBar, finished: usize, share: f64) {
    bar.set_position(((finished as f64 + share) * STEPS as f64) as u64);
}

pub fn simulate(plan: Plan, output: &OutputFlags) -> Result<()> {
    let labels = plan.curves.iter().map(|(label, _)| label.clone());
    let results = Results::new(plan.title.clone(), plan.x_label.clone(), plan.show, labels);
    Publisher::collect(results, output.destinations()?, |publisher| run_jobs(&plan, publisher))
}

fn run_jobs(plan: &Plan, publisher: &mut Publisher) -> Result<()> {
    let (interrupted, bar) = (catch_interrupts()?, progress_bar(plan.curves.iter().map(|(_, jobs)| jobs.len()).sum()));
    let mut finished = 0;
    for (curve, (label, jobs)) in plan.curves.iter().enumerate() {
        bar.set_message(crate::report::printable(label));
        for (number, job) in jobs.iter().enumerate() {
            let started = cpu_time::ProcessTime::now();
            let progress = |share| {
                advance(&bar, finished + number, share);
                go_on(&interrupted)
            };
            let point = if plan.show == Quantity::MutualInformation {
                Some(job.sweep.unsimulated(job.snr_db))
            } else {
                job.sweep.point(job.snr_db, progress)?
            };
            let Some(point) = point else {
                bar.suspend(|| tracing::warn!("interrupted; the finished points are kept"));
                return Ok(());
            };
            let seconds_per_draw =
                (plan.show == Quantity::Seconds).then(|| started.elapsed().as_secs_f64() / point.draws as f64);
            let theory_between = jobs[..number].last().map(|before| theory_between(before, job)).unwrap_or_default();
            let is_last = plan.floor.is_some_and(|floor| error_rate(plan.show, &point) <= floor);
            let (scheme, mut config) = (job.sweep.scheme().clone(), job.sweep.config().clone());
            config.simulator.snr_db = job.snr_db;
            let row = Row {
                x: job.x,
                scheme,
                fec: config.fec,
                point,
                seconds_per_draw,
                theory_between,
                seed: config.seed,
                settings: json!(config),
            };
            bar.suspend(|| publisher.add(curve, row))?;
            if is_last {
                break;
            }
        }
        finished += jobs.len();
    }
    Ok(())
}

fn error_rate(show: Quantity, point: &Point) -> f64 {
    if show == Quantity::CodewordErrorRate { point.codeword_error_rate } else { point.ber }.unwrap_or(0.0)
}

/// More points of theory, so that its line is smooth, where two points differ only in their SNR.
fn theory_between(before: &Job, job: &Job) -> Vec<(f64, linewave::Theory)> {
    let at = |step: u32| {
        let between = |from: f64, to: f64| from + (to - from) * f64::from(step) / f64::from(THEORY_POINTS);
        (between(before.x, job.x), job.sweep.theory(between(before.snr_db, job.snr_db)))
    };
    (1..THEORY_POINTS).filter(|_| job.is_same_link(before)).map(at).collect()
}
