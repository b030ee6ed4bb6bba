//! The curves that are to be run.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use serde_json::Value;

use super::measured::MeasuredCurves;
use super::progress::{Collector, Progress};
use super::results::{Results, SNR_LABEL, curve_label};
use super::resume;
use super::save::ResultFiles;
use super::simulated::{Job, simulate};
use crate::error::{Error, Result};
use crate::sweep::{Checkpoint, Cluster, Sweep};

enum Work {
    Simulated { curves: Vec<Vec<Job>>, floor: Option<f64> },
    Measured(Box<MeasuredCurves>),
}

/// Curves whose settings have been checked, ready to be simulated or measured.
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
    pub(crate) results: Results,
    work: Work,
    files: ResultFiles,
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Plan").field("results", &self.results).finish_non_exhaustive()
    }
}

impl Plan {
    /// A curve for each sweep, with a point at each SNR.
    pub fn of_sweeps(sweeps: impl IntoIterator<Item = Sweep>, snrs_db: &[f64]) -> Self {
        let curve = |sweep: Arc<Sweep>| {
            let job = |&snr_db: &f64| Job {
                sweep: sweep.clone(),
                x: snr_db,
                snr_db,
                config: Value::Null,
                start: Checkpoint::default(),
                with_information: true,
            };
            (curve_label(sweep.scheme(), sweep.config().switching), snrs_db.iter().map(job).collect())
        };
        Self::simulated(SNR_LABEL, sweeps.into_iter().map(Arc::new).map(curve).collect(), None)
    }

    /// Takes each curve's label and jobs.
    pub(crate) fn simulated(x_label: &str, curves: Vec<(String, Vec<Job>)>, floor: Option<f64>) -> Self {
        let (labels, curves): (Vec<_>, _) = curves.into_iter().unzip();
        let results = Results::new(x_label, labels.into_iter());
        Self { results, work: Work::Simulated { curves, floor }, files: ResultFiles::default() }
    }

    pub(crate) fn measured(curves: MeasuredCurves) -> Self {
        let results = Results::new("Measured SNR (dB)", curves.measurement.schemes.iter().map(ToString::to_string));
        Self { results, work: Work::Measured(Box::new(curves)), files: ResultFiles::default() }
    }

    /// Has the results saved as CSV and as a plot after each point. It checks now that the files can be written.
    ///
    /// The plot's ending chooses SVG, PDF or PNG. The last two need the `plots` feature.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a file cannot be written, if both paths name one file, or if the plot's format is
    /// not available.
    pub fn save_to(&mut self, csv: Option<&Path>, plot: Option<&Path>) -> Result<()> {
        ResultFiles::new(csv, plot).map(|files| self.files = files)
    }

    /// Takes up the points in the CSV file of [`Self::save_to`], if it exists, and the point that was under way.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the plan is a measurement or has no CSV file, if the file cannot be read, or if its
    /// settings differ in more than the SNRs and the limits on errors and bits.
    pub fn resume(&mut self) -> Result<()> {
        let (Work::Simulated { curves, .. }, Some(csv)) = (&mut self.work, self.files.csv()) else {
            return Err(Error::Config("`resume` needs a sweep or a figure with `csv`".to_owned()));
        };
        resume::take_up(csv, curves, &mut self.results)
    }

    /// Runs the points, and tells `watch` how they go. If `watch` breaks, the results are those finished so far.
    ///
    /// # Errors
    ///
    /// Returns the first error of a point, or [`Error::Run`] if the results cannot be saved.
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
        let mut collector = Collector::new(self.results, self.files, watch);
        let limits = if matches!(self.work, Work::Measured(_)) { "`duration` or `max_bits`" } else { "`max_bits`" };
        let worked = match self.work {
            Work::Simulated { curves, floor } => simulate(&curves, floor, cluster, &mut collector),
            Work::Measured(curves) => curves.measure(&mut collector),
        };
        collector.sort_in_old_rows();
        warn_of_few_errors(&collector.results, limits);
        let is_complete = worked.is_ok() && !collector.results.was_interrupted;
        collector.files.finish(&collector.results, is_complete).and(worked).map(|()| collector.results)
    }
}

/// `limits` names the settings that can end a point before it has its errors.
fn warn_of_few_errors(results: &Results, limits: &str) {
    let count = results.rows().filter(|row| row.point.few_errors).count();
    if count > 0 {
        tracing::warn!("{limits} ended {count} point(s) with few errors: quote their intervals, or raise the limit");
    }
}
