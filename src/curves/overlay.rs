//! Lays the results of several files over each other.

use std::path::Path;

use super::read;
use super::results::{EBN0_LABEL, ResultCurve, Results, Row, SNR_LABEL};
use crate::error::{Result, require};

/// More curves could not be told apart, and their legend would fill pages.
const MAX_CURVES: usize = 256;
/// A spreadsheet may have rounded the two columns that are compared.
const SAME_DB: f64 = 1e-3;

fn is_over_snr(row: &Row) -> bool {
    (row.x - row.point.snr_db).abs() < SAME_DB
}

fn is_over_ebn0(row: &Row) -> bool {
    (row.x - row.point.ebn0_db).abs() < SAME_DB
}

impl Results {
    /// Reads files of results, as CSV or JSON lines. Each label in each file is a curve.
    ///
    /// Where some curves are over Eb/N0 and others over SNR, all are put over SNR.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if a file cannot be read, is not a file of results, or holds no
    /// points.
    pub fn overlay(paths: &[impl AsRef<Path>]) -> Result<Self> {
        require!(!paths.is_empty(), "plot needs at least one file of results");
        let mut curves = Vec::<(usize, ResultCurve)>::new();
        for (file, path) in paths.iter().map(AsRef::as_ref).enumerate() {
            let rows = read::rows(path)?;
            require!(!rows.is_empty(), "the results {path:?} hold no points");
            for row in rows {
                match curves.iter_mut().rfind(|(own, curve)| *own == file && curve.label == row.label) {
                    Some((_, curve)) => curve.rows.push(row),
                    None => curves.push((file, ResultCurve { label: row.label.clone(), rows: vec![row] })),
                }
                require!(curves.len() <= MAX_CURVES, "the results hold more than {MAX_CURVES} curves");
            }
        }
        let labels = legend(&curves, &Vec::from_iter(paths.iter().map(AsRef::as_ref)));
        let mut results = Self::new("x", labels.into_iter());
        for (curve, (_, ResultCurve { rows, .. })) in results.curves.iter_mut().zip(curves) {
            curve.rows = rows.into_iter().map(|row| Row { label: curve.label.clone(), ..row }).collect();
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

/// Gives each curve the plainest label that tells all of them apart. A curve comes with the number of its file.
fn legend(curves: &[(usize, ResultCurve)], paths: &[&Path]) -> Vec<String> {
    let is_measured = |curve: &ResultCurve| curve.rows[0].point.level_db.is_some();
    let is_mixed = curves.iter().any(|(_, curve)| is_measured(curve) != is_measured(&curves[0].1));
    let labelled = |source: &dyn Fn(usize) -> Option<String>| {
        Vec::from_iter(curves.iter().map(|(file, curve)| {
            let stem = || paths[*file].file_stem().unwrap_or_default().to_string_lossy().into_owned();
            let name = if curve.label.is_empty() { stem() } else { curve.label.clone() };
            let kind = is_mixed.then(|| if is_measured(curve) { "measured" } else { "simulated" }.to_owned());
            Vec::from_iter([Some(name), kind, source(*file)].into_iter().flatten()).join(", ")
        }))
    };
    let are_distinct =
        |labels: &Vec<String>| labels.iter().enumerate().all(|(at, label)| !labels[..at].contains(label));
    let by_stem = labelled(&|file| Some(paths[file].file_stem()?.to_string_lossy().into_owned()));
    let by_number = labelled(&|file| Some(format!("file {}", file + 1)));
    [labelled(&|_| None), by_stem].into_iter().find(are_distinct).unwrap_or(by_number)
}
