//! The curves that are to be run.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use super::collector::{Collector, Progress, Table};
use super::quantity::Quantity;
use super::results::{Results, Row};
use super::resume;
use super::source::{Campaign, Job, Runner, Step};
use super::store::save::{ResultFiles, checkpoint_path};
use super::words::{SNR_LABEL, curve_label};
use crate::error::{Result, require};
use crate::sweep::{Cluster, Sweep};

/// Curves whose settings have been checked, ready to be simulated, measured or replayed.
///
/// One comes from [`Self::of_sweeps`], [`Settings::plan`](crate::Settings::plan) or [`Experiment::plan`](crate::Experiment::plan).
///
/// ```
/// use std::ops::ControlFlow;
///
/// use linewave::{Plan, SchemeConfig, Sweep, SweepConfig};
///
/// let sweep = Sweep::new(&SchemeConfig::new("alamouti"), &SweepConfig::default())?;
/// let results = Plan::of_sweeps([sweep], &[0.0, 3.0]).run(|_| ControlFlow::Continue(()))?;
/// assert_eq!(results.rows().count(), 2);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Plan {
    table: Table,
    pub(crate) steps: Vec<Step>,
    /// A curve ends with its first error rate at or below this.
    pub(crate) floor: Option<f64>,
    pub(crate) campaign: Campaign,
    files: ResultFiles,
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Plan").field("results", &self.table.results).finish_non_exhaustive()
    }
}

impl Plan {
    /// A curve for each sweep, with a point at each SNR.
    pub fn of_sweeps(sweeps: impl IntoIterator<Item = Sweep>, snrs_db: &[f64]) -> Self {
        let mut plan = Self::empty();
        for sweep in sweeps.into_iter().map(Arc::new) {
            let curve = plan.add_curve(curve_label(sweep.scheme(), sweep.config().switching));
            let mut before = None;
            for &snr_db in snrs_db {
                plan.steps.push(Step::Simulated(Box::new(Job { curve, before, ..Job::new(sweep.clone(), snr_db) })));
                before = Some([snr_db; 2]);
            }
        }
        plan
    }

    pub(crate) fn empty() -> Self {
        let table = Table::new(Results::new(SNR_LABEL));
        Self { table, steps: Vec::new(), floor: None, campaign: Campaign::default(), files: ResultFiles::default() }
    }

    pub(crate) fn add_curve(&mut self, label: String) -> usize {
        self.table.add_curve(label)
    }

    pub(crate) fn results_mut(&mut self) -> &mut Results {
        &mut self.table.results
    }

    /// Has the results saved as a table and as a plot after each point. It checks now that the files can be written.
    ///
    /// The table is CSV, unless its name ends in `.dat`, `.tsv` or `.mat`. The plot's ending chooses SVG, PDF or PNG,
    /// of which the last two need the `plots` feature. A measurement that is not resumed keeps an earlier table beside
    /// its own, with a number in its name.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if a file cannot be written, if both paths name one file, if the
    /// plot's format is not available, or if the curves could not be drawn.
    pub fn save_to(&mut self, csv: Option<&Path>, plot: Option<&Path>) -> Result<()> {
        let is_measured = self.steps.iter().any(|step| matches!(step, Step::Measured(_)));
        let files = ResultFiles::new(csv, plot, is_measured)?;
        if plot.is_some() {
            self.table.results.check_planned_plot(self.steps.iter().flat_map(Step::planned_rows))?;
        }
        self.files = files;
        Ok(())
    }

    /// Takes up the points in the CSV file of [`Self::save_to`], if it exists, and a sweep's point that was under way.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the plan has no CSV file, if the file cannot be read, or if its
    /// settings differ in more than the values along the axes and the limits of a point.
    pub fn resume(&mut self) -> Result<()> {
        let csv = self.files.resumable_csv()?.to_owned();
        self.resume_from(&csv)?;
        resume::take_up(&checkpoint_path(&csv), false, &mut self.steps, &mut self.table)
    }

    /// Takes up the points in any file of results, as CSV or JSON lines, if it exists.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::resume`].
    pub fn resume_from(&mut self, path: &Path) -> Result<()> {
        require!(!self.steps.iter().any(|step| matches!(step, Step::Replayed(_))), "a replay cannot `resume`");
        self.files.set_resumed();
        resume::take_up(path, true, &mut self.steps, &mut self.table)
    }

    /// Runs the points, and tells `watch` how they go. If `watch` breaks, the results are those finished so far.
    ///
    /// # Errors
    ///
    /// Returns the first error of a point, or [`Error::Run`](crate::Error::Run) if the results cannot be saved.
    pub fn run(self, mut watch: impl FnMut(Progress) -> ControlFlow<()>) -> Result<Results> {
        self.run_with(None, &mut watch)
    }

    /// The same, with the batches of a sweep or a figure spread over a cluster. A measurement does not use it.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::run`], and any error of the cluster.
    pub fn run_on(
        self,
        cluster: &mut dyn Cluster,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Results> {
        self.run_with(Some(cluster), &mut watch)
    }

    fn run_with(
        self,
        cluster: Option<&mut dyn Cluster>,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Results> {
        let Self { table, steps, floor, campaign, files } = self;
        let mut collector = Collector::new(table, files, campaign.tags.clone(), steps.len(), watch);
        let worked = run_steps(&steps, floor, Runner::new(&steps, &campaign, cluster), &mut collector);
        let Collector { table, mut files, .. } = collector;
        let results = table.into_results();
        if worked.is_ok() {
            warn_of_few_errors(&results);
        }
        let is_complete = worked.is_ok() && !results.was_interrupted;
        files.finish(&results, is_complete).and(worked).map(|()| results)
    }
}

/// Runs each step that no earlier run has finished, unless all its curves have reached the floor.
fn run_steps<'a>(
    steps: &'a [Step],
    floor: Option<f64>,
    mut runner: Runner<'a, '_>,
    collector: &mut Collector,
) -> Result<()> {
    let is_finished = |(number, step): (usize, &Step)| step.is_met(|curve| collector.table.row(number, curve));
    let are_finished = Vec::from_iter(steps.iter().enumerate().map(is_finished));
    collector.steps_to_run = are_finished.iter().filter(|&&is_finished| !is_finished).count();
    let mut have_ended = vec![false; collector.table.results.curves.len()];
    for (number, step) in steps.iter().enumerate() {
        collector.step = number;
        let curves = step.curves();
        let flow = if !curves.is_empty() && curves.iter().all(|&curve| have_ended[curve]) {
            ControlFlow::Continue(())
        } else if are_finished[number] {
            runner.complete_resumed(step, collector);
            collector.tell_of_rows(&curves, true)
        } else {
            let Some(rows) = runner.run(step, collector)? else {
                collector.table.results.was_interrupted = true;
                return Ok(());
            };
            collector.steps_run += 1;
            collector.add(rows)?
        };
        if flow.is_break() {
            break;
        }
        collector.steps_to_run -= usize::from(!are_finished[number]);
        let show = collector.table.results.show;
        for curve in curves {
            let is_at_floor = |row: &Row| floor.is_some_and(|floor| error_rate(row, show) <= floor);
            have_ended[curve] |= collector.saved_row(curve).is_some_and(is_at_floor);
        }
    }
    Ok(())
}

/// The rate that is compared with a plan's floor.
fn error_rate(row: &Row, show: Quantity) -> f64 {
    let counted = match show {
        Quantity::CodewordErrorRate | Quantity::FrameErrorRate => row.value(show),
        _ => row.point.ber,
    };
    counted.or(row.point.theory.ber).unwrap_or(0.0)
}

fn warn_of_few_errors(results: &Results) {
    let rows = Vec::from_iter(results.rows().filter(|row| row.point.few_errors));
    let limits = match rows.first() {
        None => return,
        Some(row) if row.point.level_db.is_some() => "`duration` or `max_bits`",
        Some(row) if row.is_measured() => "the recording",
        Some(_) => "`max_bits`",
    };
    tracing::warn!("{limits} ended {} point(s) with few errors: quote their intervals, or raise the limit", rows.len());
}
