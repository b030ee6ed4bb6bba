//! Collects a plan's finished points, and tells the caller of its progress.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::time::Instant;

use serde_json::{Map, Value};

use super::results::{ResultCurve, Results, Row};
use super::store::save::ResultFiles;
use crate::error::Result;

/// The time left is estimated once this much work has been timed.
const LEAST_TIMED_SECONDS: f64 = 1.0;

/// What a running [`Plan`](crate::Plan) has to tell.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// It is at work. This comes many times a second.
    #[non_exhaustive]
    Working {
        /// What it is working on.
        label: &'a str,
        /// How much of the whole plan is done, from 0 to 1.
        share: f64,
        /// The time that the rest would take at the pace so far.
        seconds_left: Option<f64>,
    },
    /// A point is finished, and has been saved.
    #[non_exhaustive]
    Point {
        /// All the results so far.
        results: &'a Results,
        /// The number of its curve.
        curve: usize,
        /// The point.
        row: &'a Row,
        /// Whether an earlier run had finished it.
        is_resumed: bool,
    },
    /// The plan was to retry a radio, but its driver cannot open it again in this process, so the run is about to fail.
    ///
    /// A new process can go on from these results, with [`Plan::resume_from`](crate::Plan::resume_from).
    #[non_exhaustive]
    NeedsRestart {
        /// All the results so far.
        results: &'a Results,
        /// The time for which the plan would have gone on trying.
        seconds_left: f64,
    },
}

/// The results, with the place in them of each step's row on each curve.
pub struct Table {
    pub results: Results,
    /// From the numbers of a step and a curve to that of a row on the curve.
    places: HashMap<(usize, usize), usize>,
    /// The curves that were added by their labels alone.
    labelled: HashMap<String, usize>,
}

impl Table {
    pub fn new(results: Results) -> Self {
        Self { results, places: HashMap::new(), labelled: HashMap::new() }
    }

    pub fn add_curve(&mut self, label: String) -> usize {
        self.results.curves.push(ResultCurve::new(label));
        self.results.curves.len() - 1
    }

    /// Finds or adds a curve that the plan did not foresee.
    pub fn curve_labelled(&mut self, label: &str) -> usize {
        let curve = self.labelled.get(label).copied().unwrap_or_else(|| self.add_curve(label.to_owned()));
        *self.labelled.entry(label.to_owned()).or_insert(curve)
    }

    pub fn row(&self, step: usize, curve: usize) -> Option<&Row> {
        Some(&self.results.curves[curve].rows[*self.places.get(&(step, curve))?])
    }

    pub fn row_mut(&mut self, step: usize, curve: usize) -> Option<&mut Row> {
        Some(&mut self.results.curves[curve].rows[*self.places.get(&(step, curve))?])
    }

    /// Puts a row on a curve, as that of a step if the plan asks for it. Returns whether it replaced an earlier one.
    pub fn put(&mut self, step: Option<usize>, curve: usize, mut row: Row) -> bool {
        row.label.clone_from(&self.results.curves[curve].label);
        if let Some(earlier) = step.and_then(|step| self.row_mut(step, curve)) {
            *earlier = row;
            return true;
        }
        let rows = &mut self.results.curves[curve].rows;
        self.places.extend(step.map(|step| ((step, curve), rows.len())));
        rows.push(row);
        false
    }

    /// Puts each curve's rows in the order of the plan, or along the x axis if the plan does not ask for them all.
    pub fn into_results(mut self) -> Results {
        let mut steps = Vec::from_iter(self.results.curves.iter().map(|curve| vec![None; curve.rows.len()]));
        for ((step, curve), place) in self.places {
            steps[curve][place] = Some(step);
        }
        for (curve, steps) in self.results.curves.iter_mut().zip(steps) {
            let mut rows = Vec::from_iter(steps.into_iter().zip(curve.rows.drain(..)));
            if rows.iter().all(|(step, _)| step.is_some()) {
                rows.sort_by_key(|&(step, _)| step);
            } else {
                rows.sort_by(|(_, a), (_, b)| a.x.total_cmp(&b.x));
            }
            curve.rows.extend(rows.into_iter().map(|(_, row)| row));
        }
        self.results
    }
}

pub struct Collector<'a> {
    pub table: Table,
    pub files: ResultFiles,
    tags: Map<String, Value>,
    watch: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
    /// The step under way, and the number of steps in the plan.
    pub step: usize,
    steps: usize,
    /// The steps that no earlier run has finished: those that this one has, and those that are left.
    pub steps_run: usize,
    pub steps_to_run: usize,
    started: Instant,
}

impl<'a> Collector<'a> {
    pub fn new(
        table: Table,
        files: ResultFiles,
        tags: Map<String, Value>,
        steps: usize,
        watch: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Self {
        Self { table, files, tags, watch, step: 0, steps, steps_run: 0, steps_to_run: steps, started: Instant::now() }
    }

    pub fn label(&self, curve: usize) -> &str {
        &self.table.results.curves[curve].label
    }

    /// The row that an earlier run left for the step under way.
    pub fn saved_row(&self, curve: usize) -> Option<&Row> {
        self.table.row(self.step, curve)
    }

    fn note(&mut self, flow: ControlFlow<()>) -> ControlFlow<()> {
        self.table.results.was_interrupted |= flow.is_break();
        flow
    }

    /// Tells the caller that a share of the step under way is done.
    pub fn working(&mut self, label: &str, share_of_step: f64) -> ControlFlow<()> {
        self.files.catch_up(&self.table.results);
        let done = self.steps_run as f64 + share_of_step;
        let seconds = self.started.elapsed().as_secs_f64();
        let is_timed = seconds > LEAST_TIMED_SECONDS && done > 0.0;
        let seconds_left = is_timed.then(|| seconds * (self.steps_to_run as f64 - share_of_step).max(0.0) / done);
        let share = 1.0 - (self.steps_to_run as f64 - share_of_step).max(0.0) / self.steps as f64;
        let flow = (self.watch)(Progress::Working { label, share, seconds_left });
        self.note(flow)
    }

    pub fn needs_restart(&mut self, seconds_left: f64) {
        let _ = (self.watch)(Progress::NeedsRestart { results: &self.table.results, seconds_left });
    }

    /// Gives a new row its curve's label and the plan's tags.
    pub fn complete(&self, curve: usize, row: &mut Row) {
        row.label = self.label(curve).to_owned();
        row.extra.clone_from(&self.tags);
    }

    /// Takes the rows of the step under way, each with its curve. They are saved together before the caller hears of
    /// them, so that what has been seen is safe.
    pub fn add(&mut self, rows: Vec<(usize, Row)>) -> Result<ControlFlow<()>> {
        let curves = Vec::from_iter(rows.iter().map(|&(curve, _)| curve));
        let mut has_replaced = false;
        for (curve, mut row) in rows {
            self.complete(curve, &mut row);
            has_replaced |= self.table.put(Some(self.step), curve, row);
        }
        let new_rows = Vec::from_iter(curves.iter().filter_map(|&curve| self.table.row(self.step, curve)));
        let saved = self.files.save(&self.table.results, (!has_replaced).then_some(&new_rows));
        let flow = self.tell_of_rows(&curves, false);
        saved.map(|()| flow)
    }

    /// Tells the caller of the rows that the step under way has on these curves.
    pub fn tell_of_rows(&mut self, curves: &[usize], is_resumed: bool) -> ControlFlow<()> {
        let mut flow = ControlFlow::Continue(());
        for &curve in curves {
            let Some(row) = self.table.row(self.step, curve) else { continue };
            if (self.watch)(Progress::Point { results: &self.table.results, curve, row, is_resumed }).is_break() {
                flow = ControlFlow::Break(());
            }
        }
        self.note(flow)
    }
}
