//! Runs the points of a sweep or a figure.

use std::sync::{Arc, OnceLock};

use serde_json::{Map, Value, json};

use crate::curves::collector::Collector;
use crate::curves::quantity::Quantity;
use crate::curves::results::Row;
use crate::error::Result;
use crate::scheme::Theory;
use crate::sweep::{Checkpoint, Cluster, Point, Sweep};

/// Theory is drawn through this many points between two simulated ones.
const THEORY_POINTS: u32 = 4;

/// One point with each of several detectors. All are run until the last has its errors, so that they see the same bits.
pub struct Comparison {
    /// Each detector's curve and sweep, and the settings that a cluster needs.
    members: Vec<(usize, Arc<Sweep>, Value)>,
    /// The bits that the last needs, and the checkpoint at which each had its errors.
    outcome: OnceLock<(u64, Vec<Checkpoint>)>,
}

/// One point to simulate, and its place on the x axis.
pub struct Job {
    pub sweep: Arc<Sweep>,
    pub curve: usize,
    pub x: f64,
    pub snr_db: f64,
    /// The x and the SNR of the point before it on its curve, if that differs in nothing else.
    pub before: Option<[f64; 2]>,
    /// The settings that repeat it, if it came from any.
    pub config: Value,
    pub varied: Map<String, Value>,
    /// What an earlier run has already counted.
    pub start: Checkpoint,
    /// Whether the BICM mutual information is estimated even if it is not shown.
    pub with_information: bool,
    pub is_theory_only: bool,
    pub comparison: Option<Arc<Comparison>>,
}

impl Job {
    pub fn new(sweep: Arc<Sweep>, snr_db: f64) -> Self {
        Self {
            sweep,
            curve: 0,
            x: snr_db,
            snr_db,
            before: None,
            config: Value::Null,
            varied: Map::new(),
            start: Checkpoint::default(),
            with_information: true,
            is_theory_only: false,
            comparison: None,
        }
    }

    /// Takes the jobs of each of one scheme's detectors, and returns them point by point.
    pub fn compare(curves: Vec<Vec<Self>>) -> Vec<Self> {
        let mut curves = Vec::from_iter(curves.into_iter().map(Vec::into_iter));
        let mut all = Vec::new();
        while let Some(jobs) = curves.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>() {
            let member = |job: &Self| (job.curve, job.sweep.clone(), job.config.clone());
            let comparison = (jobs.len() > 1)
                .then(|| Arc::new(Comparison { members: jobs.iter().map(member).collect(), outcome: OnceLock::new() }));
            all.extend(jobs.into_iter().map(|job| Self { comparison: comparison.clone(), ..job }));
        }
        all
    }

    /// Returns the checkpoint to go on from, and the bits at which to end if the job is compared with others. It
    /// returns `None` if the point is abandoned.
    fn extent(
        &self,
        cluster: &mut Option<&mut dyn Cluster>,
        collector: &mut Collector,
    ) -> Result<Option<(Checkpoint, Option<u64>)>> {
        let Some(Comparison { members, outcome }) = self.comparison.as_deref() else {
            return Ok(Some((self.start, None)));
        };
        if outcome.get().is_none() {
            let mut most_bits = 0;
            let mut checkpoints = Vec::new();
            for (curve, sweep, config) in members {
                let label = collector.label(*curve).to_owned();
                let start = if *curve == self.curve { self.start } else { Checkpoint::default() };
                let cluster = cluster.as_mut().map(|cluster| (&mut **cluster as &mut dyn Cluster, config));
                let mut watch = |_, _: &Checkpoint| collector.working(&label, 0.0);
                let Some((point, checkpoint)) = sweep.point_from(self.snr_db, start, None, cluster, &mut watch)? else {
                    return Ok(None);
                };
                most_bits = point.bits.max(most_bits);
                checkpoints.push(checkpoint);
            }
            outcome.get_or_init(|| (most_bits, checkpoints));
        }
        let place = members.iter().position(|(curve, ..)| *curve == self.curve);
        Ok(outcome.get().zip(place).map(|((bits, checkpoints), place)| (checkpoints[place], Some(*bits))))
    }

    /// Whether the two differ in nothing but their SNR.
    pub fn is_same_link(&self, other: &Self) -> bool {
        self.sweep.scheme() == other.sweep.scheme() && self.sweep.config() == other.sweep.config()
    }

    pub fn planned_row(&self) -> Row {
        let mut config = self.sweep.config().clone();
        config.simulator.snr_db = self.snr_db;
        Row {
            x: self.x,
            varied: self.varied.clone(),
            seed: config.seed,
            settings: json!(config),
            config: self.config.clone(),
            ..Row::new(self.sweep.scheme().clone(), config.fec)
        }
    }

    fn row(&self, point: Point, checkpoint: Option<Checkpoint>) -> Row {
        Row { point, checkpoint, ..self.planned_row() }
    }

    /// Whether a row was run to limits that are at least as high as this job's, and its figures are up to date.
    pub fn is_met_by(&self, row: &Row) -> bool {
        let is_current = row.checkpoint.is_none_or(|checkpoint| checkpoint.revision >= Checkpoint::REVISION);
        is_current && row.point.bits > 0 && self.sweep.config().is_met_by(&row.settings)
    }

    /// Returns `None` if the point is abandoned.
    pub fn run(&self, mut cluster: Option<&mut dyn Cluster>, collector: &mut Collector) -> Result<Option<Row>> {
        let label = collector.label(self.curve).to_owned();
        let show = collector.table.results.show;
        let saved = collector.saved_row(self.curve).cloned();
        let counts_nothing = matches!(show, Quantity::MutualInformation | Quantity::BicmMutualInformation);
        let mut row = if counts_nothing || self.is_theory_only {
            if collector.working(&label, 0.0).is_break() {
                return Ok(None);
            }
            saved.unwrap_or_else(|| self.row(self.sweep.unsimulated(self.snr_db), None))
        } else {
            // The CPU time of other processes cannot be read here.
            cluster.take_if(|_| show == Quantity::Seconds);
            let Some((start, bits)) = self.extent(&mut cluster, collector)? else { return Ok(None) };
            let started = cpu_time::ProcessTime::now();
            let mut watch = |share: f64, checkpoint: &Checkpoint| {
                let flow = collector.working(&label, share);
                let unfinished = || Row { label: label.clone(), ..self.row(Point::default(), Some(*checkpoint)) };
                if checkpoint.batches > self.start.batches {
                    collector.files.save_checkpoint(unfinished, flow.is_break());
                }
                flow
            };
            let cluster = cluster.map(|cluster| (cluster, &self.config));
            let Some((point, checkpoint)) = self.sweep.point_from(self.snr_db, start, bits, cluster, &mut watch)?
            else {
                return Ok(None);
            };
            let new_draws = point.draws.saturating_sub(start.tally.draws);
            let timed = (show == Quantity::Seconds && new_draws > 0)
                .then(|| started.elapsed().as_secs_f64() / new_draws as f64);
            let seconds_per_draw = timed.or(saved.and_then(|saved| saved.seconds_per_draw));
            Row { seconds_per_draw, ..self.row(point, Some(checkpoint)) }
        };
        let is_shown = matches!(show, Quantity::FrameErrorRate | Quantity::Goodput | Quantity::BicmMutualInformation);
        if is_shown || (self.with_information && self.sweep.is_information_quick()) {
            row.bicm_mutual_information = self.sweep.bicm_mutual_information(self.snr_db)?;
        }
        row.operations = self.sweep.operations(self.snr_db)?;
        row.theory_between = self.theory_between();
        Ok(Some(row))
    }

    /// More points of theory since the job before, so that its line is smooth.
    pub fn theory_between(&self) -> Vec<(f64, Theory)> {
        let Some([x_before, snr_before_db]) = self.before else { return Vec::new() };
        let at = |step: u32| {
            let between = |from: f64, to: f64| from + (to - from) * f64::from(step) / f64::from(THEORY_POINTS);
            (between(x_before, self.x), self.sweep.theory(between(snr_before_db, self.snr_db)))
        };
        (1..THEORY_POINTS).map(at).collect()
    }
}
