//! The three sources of a plan's points: the simulator, a live link and a recording.

mod evidence;
mod levels;
mod link;
mod measured;
mod replayed;
mod simulated;

use std::path::PathBuf;

use serde_json::{Map, Value};

pub use link::{LevelAxis, MeasuredLink, MeasuredScheme, MeasuredStep};
pub use replayed::ReplayStep;
pub use simulated::Job;

use super::collector::Collector;
use super::results::Row;
use crate::error::Result;
use crate::sweep::Cluster;
use measured::Operator;

/// How a plan is run, apart from anything that changes its counts.
#[derive(Clone, Default)]
pub struct Campaign {
    /// The columns that every new row gets.
    pub tags: Map<String, Value>,
    /// The time for which a point is tried again after a radio's failure.
    pub retry_seconds: Option<f64>,
    pub evidence: Option<PathBuf>,
}

/// One run, which gives a row on each of its curves.
pub enum Step {
    Simulated(Box<Job>),
    Measured(MeasuredStep),
    Replayed(Box<ReplayStep>),
}

impl Step {
    /// The numbers of its curves. Those of a replay are known only once it has been heard.
    pub fn curves(&self) -> Vec<usize> {
        match self {
            Self::Simulated(job) => vec![job.curve],
            Self::Measured(step) => step.link.schemes.iter().flat_map(|scheme| scheme.curves.clone()).collect(),
            Self::Replayed(_) => Vec::new(),
        }
    }

    /// Its rows before anything has been counted, each with its curve.
    pub fn planned_rows(&self) -> Vec<(usize, Row)> {
        match self {
            Self::Simulated(job) => vec![(job.curve, job.planned_row())],
            Self::Measured(step) => step.planned_rows(),
            Self::Replayed(_) => Vec::new(),
        }
    }

    /// Whether the rows that were saved on its curves leave nothing to do.
    pub fn is_met<'a>(&self, saved_row: impl Fn(usize) -> Option<&'a Row>) -> bool {
        match self {
            Self::Simulated(job) => saved_row(job.curve).is_some_and(|row| job.is_met_by(row)),
            Self::Measured(step) => {
                let mut pooled_curves = step.link.schemes.iter().filter_map(|scheme| scheme.curves.last());
                pooled_curves.all(|&curve| saved_row(curve).is_some_and(|row| step.is_met_by(row)))
            }
            Self::Replayed(_) => false,
        }
    }
}

/// Runs steps, and holds what they share: a cluster, or open radios.
pub struct Runner<'a, 'b> {
    cluster: Option<&'b mut dyn Cluster>,
    operator: Operator<'a>,
}

impl<'a, 'b> Runner<'a, 'b> {
    pub fn new(steps: &'a [Step], campaign: &'a Campaign, cluster: Option<&'b mut dyn Cluster>) -> Self {
        let links =
            steps.iter().filter_map(|step| if let Step::Measured(step) = step { Some(&*step.link) } else { None });
        Self { cluster, operator: Operator::new(links, campaign) }
    }

    /// Returns the step's rows, each with its curve, or `None` if it was abandoned.
    pub fn run(&mut self, step: &'a Step, collector: &mut Collector) -> Result<Option<Vec<(usize, Row)>>> {
        match step {
            Step::Simulated(job) => {
                let cluster = self.cluster.as_mut().map(|cluster| &mut **cluster as &mut dyn Cluster);
                Ok(job.run(cluster, collector)?.map(|row| vec![(job.curve, row)]))
            }
            Step::Measured(step) => self.operator.run(step, collector),
            Step::Replayed(step) => step.run(collector),
        }
    }

    /// Gives a saved row what a plot needs of it and a file does not hold.
    pub fn complete_resumed(&self, step: &Step, collector: &mut Collector) {
        if let (Step::Simulated(job), true) = (step, collector.files.has_plot())
            && let Some(row) = collector.table.row_mut(collector.step, job.curve)
        {
            row.theory_between = job.theory_between();
        }
    }
}
