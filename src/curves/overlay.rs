//! Lays the results of several files over each other.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::results::{ResultCurve, Results, Row};
use super::store::read;
use super::words::{EBN0_LABEL, SNR_LABEL};
use crate::error::{Result, require};

/// A spreadsheet may have rounded the two columns that are compared.
const SAME_DB: f64 = 1e-3;

fn is_over_snr(row: &Row) -> bool {
    (row.x - row.point.snr_db).abs() < SAME_DB
}

fn is_over_ebn0(row: &Row) -> bool {
    !row.lacks_ebn0 && (row.x - row.point.ebn0_db).abs() < SAME_DB
}

impl Results {
    /// Reads files of results, as CSV or JSON lines. Each label in each file is a curve.
    ///
    /// The JSON log of a live run gives a point for each scheme and each whole decibel of SNR that it met.
    ///
    /// Where some curves are over Eb/N0 and others over SNR, all are put over SNR.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if a file cannot be read, is not a file of results, or holds no
    /// points.
    pub fn overlay(paths: &[impl AsRef<Path>]) -> Result<Self> {
        Self::overlay_with(&Vec::from_iter(paths.iter().map(AsRef::as_ref)), true)
    }

    /// Does what [`Self::overlay`] does. The intervals of a log stay apart unless it `pools` them.
    pub(crate) fn overlay_with(paths: &[&Path], pools: bool) -> Result<Self> {
        require!(!paths.is_empty(), "plot needs at least one file of results");
        let mut curves = Vec::<(usize, ResultCurve)>::new();
        for (file, path) in paths.iter().enumerate() {
            let rows = read::rows_with(path, pools)?;
            require!(!rows.is_empty(), "the results {path:?} hold no points");
            let mut places = HashMap::new();
            for row in rows {
                // A plain table simplifies its labels, and so only its numbers are sure to tell the curves apart.
                let number = row.extra.get("curve").and_then(serde_json::Value::as_u64);
                let place = *places.entry((row.label.clone(), number)).or_insert(curves.len());
                if place == curves.len() {
                    curves.push((file, ResultCurve::new(row.label.clone())));
                }
                curves[place].1.rows.push(row);
            }
        }
        let labels = distinct_labels(&curves, paths);
        let has_distinct_stems = are_distinct(&Vec::from_iter(paths.iter().map(|path| stem_of(path))));
        let mut results = Self::new("x");
        for (label, (file, mut curve)) in labels.into_iter().zip(curves) {
            curve.rows.iter_mut().for_each(|row| row.label.clone_from(&label));
            let source = if has_distinct_stems { stem_of(paths[file]) } else { format!("file {}", file + 1) };
            results.curves.push(ResultCurve { label, source: Some(source), ..curve });
        }
        let is_in_decibels = |row: &Row| is_over_snr(row) || is_over_ebn0(row);
        if results.rows().all(is_over_ebn0) && !results.rows().all(is_over_snr) {
            results.x_label = EBN0_LABEL.to_owned();
        } else if results.rows().all(is_in_decibels) {
            results.x_label = SNR_LABEL.to_owned();
            results.curves.iter_mut().flat_map(|curve| &mut curve.rows).for_each(|row| row.x = row.point.snr_db);
        }
        Ok(results)
    }
}

fn stem_of(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn are_distinct(labels: &[String]) -> bool {
    HashSet::<&String>::from_iter(labels).len() == labels.len()
}

/// Gives each curve the plainest label that tells all of them apart. A curve comes with the number of its file.
fn distinct_labels(curves: &[(usize, ResultCurve)], paths: &[&Path]) -> Vec<String> {
    let is_measured = |curve: &ResultCurve| curve.rows[0].is_measured();
    let is_mixed = curves.iter().any(|(_, curve)| is_measured(curve) != is_measured(&curves[0].1));
    let labelled = |source: &dyn Fn(usize) -> Option<String>| {
        Vec::from_iter(curves.iter().map(|(file, curve)| {
            let name = if curve.label.is_empty() { stem_of(paths[*file]) } else { curve.label.clone() };
            let kind = is_mixed.then(|| if is_measured(curve) { "measured" } else { "simulated" }.to_owned());
            Vec::from_iter([Some(name), kind, source(*file)].into_iter().flatten()).join(", ")
        }))
    };
    let by_stem = labelled(&|file| Some(stem_of(paths[file])));
    let by_number = labelled(&|file| Some(format!("file {}", file + 1)));
    [labelled(&|_| None), by_stem].into_iter().find(|labels| are_distinct(labels)).unwrap_or(by_number)
}
