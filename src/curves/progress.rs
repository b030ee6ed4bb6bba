//! Collects a plan's finished points, and tells the caller of its progress.

use std::ops::ControlFlow;

use super::results::{Results, Row};
use super::save::ResultFiles;
use crate::error::Result;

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
    },
}

pub struct Collector<'a> {
    pub results: Results,
    pub files: ResultFiles,
    watch: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
    /// The number of points that this run has added to each curve. Any later rows are from the run that it resumes.
    added: Vec<usize>,
}

impl<'a> Collector<'a> {
    pub fn new(results: Results, files: ResultFiles, watch: &'a mut dyn FnMut(Progress) -> ControlFlow<()>) -> Self {
        Self { added: vec![0; results.curves.len()], results, files, watch }
    }

    /// The place of the resumed run's row at this x, if this run has not yet replaced it.
    fn place_of_old(&self, curve: usize, x: f64) -> Option<usize> {
        let rows = &self.results.curves[curve].rows;
        (self.added[curve]..rows.len()).find(|&place| rows[place].x == x)
    }

    pub fn old_row(&self, curve: usize, x: f64) -> Option<&Row> {
        self.place_of_old(curve, x).map(|place| &self.results.curves[curve].rows[place])
    }

    /// Puts the resumed run's points that this run did not ask for in their places along the x axis.
    pub fn sort_in_old_rows(&mut self) {
        let curves =
            self.results.curves.iter_mut().zip(&self.added).filter(|(curve, added)| curve.rows.len() > **added);
        curves.for_each(|(curve, _)| curve.rows.sort_by(|a, b| a.x.total_cmp(&b.x)));
    }

    fn tell(&mut self, flow: ControlFlow<()>) -> ControlFlow<()> {
        self.results.was_interrupted |= flow.is_break();
        flow
    }

    pub fn working(&mut self, label: &str, share: f64) -> ControlFlow<()> {
        let flow = (self.watch)(Progress::Working { label, share });
        self.tell(flow)
    }

    /// Saves the point before the caller hears of it, so that what has been seen is safe.
    pub fn add(&mut self, curve: usize, row: Row) -> Result<ControlFlow<()>> {
        let (old, place) = (self.place_of_old(curve, row.x), self.added[curve]);
        let rows = &mut self.results.curves[curve].rows;
        old.map(|old| rows.remove(old));
        rows.insert(place, row);
        self.added[curve] += 1;
        let (saved, row) = (self.files.save_if_due(&self.results), &self.results.curves[curve].rows[place]);
        let flow = (self.watch)(Progress::Point { results: &self.results, curve, row });
        saved.map(|()| self.tell(flow))
    }
}
