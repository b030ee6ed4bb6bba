//! Runs the points of a sweep or a figure.

use std::sync::Arc;

use serde_json::{Value, json};

use super::progress::Collector;
use super::quantity::Quantity;
use super::results::Row;
use crate::error::Result;
use crate::scheme::Theory;
use crate::sweep::{Checkpoint, Cluster, Point, Sweep};

/// Theory is drawn through this many points between two simulated ones.
const THEORY_POINTS: u32 = 4;

/// One point to simulate, and its place on the x axis.
pub struct Job {
    pub sweep: Arc<Sweep>,
    pub x: f64,
    pub snr_db: f64,
    /// The settings that repeat it, if it came from any.
    pub config: Value,
    /// What an earlier run has already counted.
    pub start: Checkpoint,
    /// Whether the BICM mutual information is estimated even if it is not shown.
    pub with_information: bool,
}

impl Job {
    /// Whether the two differ in nothing but their SNR.
    pub fn is_same_link(&self, other: &Self) -> bool {
        self.sweep.scheme() == other.sweep.scheme() && self.sweep.config() == other.sweep.config()
    }

    fn row(&self, label: &str, point: Point, checkpoint: Option<Checkpoint>) -> Row {
        let mut config = self.sweep.config().clone();
        config.simulator.snr_db = self.snr_db;
        Row {
            label: label.to_owned(),
            x: self.x,
            scheme: self.sweep.scheme().clone(),
            fec: config.fec,
            point,
            seconds_per_draw: None,
            bicm_mutual_information: None,
            theory_between: Vec::new(),
            seed: config.seed,
            settings: json!(config),
            config: self.config.clone(),
            checkpoint,
        }
    }

    /// Whether a row was run to limits that are at least as high as this job's, and its figures are up to date.
    fn is_met_by(&self, row: &Row) -> bool {
        let is_current = row.checkpoint.is_none_or(|checkpoint| checkpoint.revision >= Checkpoint::REVISION);
        is_current && row.point.bits > 0 && self.sweep.config().is_met_by(&row.settings)
    }

    /// Runs the point, which takes the plan from one share of its work to the other. Returns `None` if it is abandoned.
    fn run(
        &self,
        curve: usize,
        [from, to]: [f64; 2],
        cluster: Option<&mut dyn Cluster>,
        collector: &mut Collector,
    ) -> Result<Option<Row>> {
        let (label, show) = (collector.results.curves[curve].label.clone(), collector.results.show);
        let old = collector.old_row(curve, self.x).cloned();
        if let Some(old) = old.as_ref().filter(|old| self.is_met_by(old)) {
            return Ok(collector.working(&label, from).is_continue().then(|| old.clone()));
        }
        let mut row = if matches!(show, Quantity::MutualInformation | Quantity::BicmMutualInformation) {
            if collector.working(&label, from).is_break() {
                return Ok(None);
            }
            old.clone().unwrap_or_else(|| self.row(&label, self.sweep.unsimulated(self.snr_db), None))
        } else {
            let started = cpu_time::ProcessTime::now();
            let mut watch = |share: f64, checkpoint: &Checkpoint| {
                let flow = collector.working(&label, from + share * (to - from));
                let unfinished = || self.row(&label, Point::default(), Some(*checkpoint));
                if checkpoint.batches > self.start.batches {
                    collector.files.save_checkpoint(unfinished, flow.is_break());
                }
                flow
            };
            // The CPU time of other processes cannot be read here.
            let cluster = cluster.filter(|_| show != Quantity::Seconds).map(|cluster| (cluster, &self.config));
            let Some((point, checkpoint)) = self.sweep.point_from(self.snr_db, self.start, cluster, &mut watch)? else {
                return Ok(None);
            };
            let new_draws = point.draws.saturating_sub(self.start.tally.draws);
            let timed = (show == Quantity::Seconds && new_draws > 0)
                .then(|| started.elapsed().as_secs_f64() / new_draws as f64);
            let seconds_per_draw = timed.or(old.and_then(|old| old.seconds_per_draw));
            Row { seconds_per_draw, ..self.row(&label, point, Some(checkpoint)) }
        };
        let is_shown = matches!(show, Quantity::FrameErrorRate | Quantity::Goodput | Quantity::BicmMutualInformation);
        if is_shown || (self.with_information && self.sweep.is_information_quick()) {
            row.bicm_mutual_information = self.sweep.bicm_mutual_information(self.snr_db)?;
        }
        Ok(Some(row))
    }

    /// More points of theory since the job before, so that its line is smooth.
    fn theory_since(&self, before: &Self) -> Vec<(f64, Theory)> {
        let at = |step: u32| {
            let between = |from: f64, to: f64| from + (to - from) * f64::from(step) / f64::from(THEORY_POINTS);
            (between(before.x, self.x), self.sweep.theory(between(before.snr_db, self.snr_db)))
        };
        (1..THEORY_POINTS).filter(|_| self.is_same_link(before)).map(at).collect()
    }
}

/// Runs each curve's jobs. A curve ends with its first error rate at or below `floor`.
pub fn simulate(
    curves: &[Vec<Job>],
    floor: Option<f64>,
    mut cluster: Option<&mut dyn Cluster>,
    collector: &mut Collector,
) -> Result<()> {
    let (total, show, mut finished) = (curves.iter().map(Vec::len).sum::<usize>(), collector.results.show, 0);
    for (curve, jobs) in curves.iter().enumerate() {
        for (number, job) in jobs.iter().enumerate() {
            let shares = [0, 1].map(|step| (finished + number + step) as f64 / total as f64);
            let cluster = cluster.as_mut().map(|cluster| &mut **cluster as &mut dyn Cluster);
            let Some(mut row) = job.run(curve, shares, cluster, collector)? else { return Ok(()) };
            row.theory_between = jobs[..number].last().map(|before| job.theory_since(before)).unwrap_or_default();
            let error_rate = match show {
                Quantity::CodewordErrorRate | Quantity::FrameErrorRate => row.value(show),
                _ => row.point.ber,
            };
            if collector.add(curve, row)?.is_break() {
                return Ok(());
            }
            if floor.is_some_and(|floor| error_rate.unwrap_or(0.0) <= floor) {
                break;
            }
        }
        finished += jobs.len();
    }
    Ok(())
}
