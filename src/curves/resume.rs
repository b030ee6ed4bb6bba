//! Matches the points of an earlier run with the jobs of a plan.

use std::path::Path;

use serde_json::Value;

use super::read;
use super::results::{Results, Row};
use super::save::checkpoint_path;
use super::simulated::Job;
use crate::error::{Error, Result, require};
use crate::files::{self, text::excerpt};
use crate::sweep::link_of;

/// The settings that a resumed run may change. The files are compared by their contents.
const MAY_CHANGE: [&str; 6] = ["errors", "max_bits", "snr", "ebn0", "scheme_file", "command"];

/// Gives each job the checkpoint of its saved point, and puts every saved point into the results, so that none is lost
/// when the file is next written.
pub fn take_up(csv: &Path, curves: &mut [Vec<Job>], results: &mut Results) -> Result<()> {
    require!(!files::is_special(csv), "`resume` needs `csv` to be a plain file");
    let links = Vec::from_iter(curves.iter().map(|jobs| Vec::from_iter(jobs.iter().map(|job| job.sweep.link()))));
    // Neighbouring jobs mostly share their link, so a saved point is compared only with the first of each run of them.
    let firsts_of =
        |links: &Vec<Value>| Vec::from_iter((0..links.len()).filter(|&at| at == 0 || links[at] != links[at - 1]));
    let firsts = Vec::from_iter(links.iter().map(firsts_of));
    for (path, is_finished) in [(csv.to_owned(), true), (checkpoint_path(csv), false)] {
        let rows = if path.exists() { read::rows(&path)? } else { Vec::new() };
        for mut row in rows {
            let refusal = |cause| Error::Config(format!("`resume` cannot go on from {path:?}: {cause}"));
            let curve = curve_of(&row, curves, &links, &firsts, results).map_err(refusal)?;
            let (link, snr_db) = (link_of(row.settings.clone()), snr_db_of(&row));
            let same = curves[curve].iter_mut().zip(&links[curve]);
            for (job, _) in same.filter(|(job, own)| job.snr_db == snr_db && difference(own, &link).is_none()) {
                job.start = row.checkpoint.filter(|saved| saved.batches > job.start.batches).unwrap_or(job.start);
                row.x = job.x;
            }
            row.label.clone_from(&results.curves[curve].label);
            results.curves[curve].rows.extend(is_finished.then_some(row));
        }
    }
    Ok(())
}

/// The SNR as the settings hold it, where no spreadsheet has rounded it.
fn snr_db_of(row: &Row) -> f64 {
    row.settings["simulator"]["snr_db"].as_f64().unwrap_or(row.point.snr_db)
}

/// Finds the curve that a saved point belongs to, or says how it differs from the nearest.
fn curve_of(
    row: &Row,
    curves: &[Vec<Job>],
    links: &[Vec<Value>],
    firsts: &[Vec<usize>],
    results: &Results,
) -> Result<usize, String> {
    if row.settings.get("fidelity").is_none() {
        return Err("it does not hold the settings of a sweep".to_owned());
    }
    let (saved, mut candidates) = (link_of(row.settings.clone()), Vec::new());
    for (curve, (jobs, links)) in curves.iter().zip(links).enumerate() {
        let own = &results.curves[curve];
        let is_taken = own.rows.iter().any(|other| other.x == row.x);
        for &at in &firsts[curve] {
            let found = mismatch(row, &saved, &jobs[at], &links[at]);
            candidates.push(((found.is_some(), own.label != row.label, is_taken, jobs[at].x != row.x), curve, found));
        }
    }
    let (_, curve, found) = candidates.into_iter().min_by_key(|&(rank, ..)| rank).ok_or("there are no curves")?;
    found.map_or(Ok(curve), Err)
}

/// Says why a saved point cannot belong to a job's curve.
fn mismatch(row: &Row, saved: &Value, job: &Job, link: &Value) -> Option<String> {
    if let Some((key, here, there)) = difference(link, saved) {
        let differs = |name: &&String| !MAY_CHANGE.contains(&name.as_str()) && job.config[name] != row.config[name];
        let given = [&job.config, &row.config].into_iter().filter_map(Value::as_object).flat_map(|keys| keys.keys());
        let mut flags = Vec::from_iter(given.filter(differs).map(|name| format!("`{name}`")));
        flags.sort_by(Ord::cmp);
        flags.dedup();
        let flags = if flags.is_empty() { String::new() } else { format!(" (check {})", flags.join(", ")) };
        return Some(format!("its {key} is {}, but here it is {}{flags}", shown(there), shown(here)));
    }
    let over_ebn0 = |config: &Value| config.get("ebn0").is_some();
    if over_ebn0(&job.config) != over_ebn0(&row.config) && !row.config.is_null() {
        return Some("one run is over `snr` and the other over `ebn0`".to_owned());
    }
    let has_other_files = row.checkpoint.is_some_and(|saved| saved.files != job.sweep.files_fingerprint());
    has_other_files.then(|| "its `scheme_file` or `channel_file` held other values".to_owned())
}

fn shown(value: &Value) -> String {
    match value {
        Value::Null => "not set".to_owned(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        Value::String(text) => excerpt(text),
        _ => excerpt(&value.to_string()),
    }
}

/// The first key whose value differs, with both values. A missing key is the same as null.
fn difference<'a>(here: &'a Value, there: &'a Value) -> Option<(String, &'a Value, &'a Value)> {
    let (Value::Object(own), Value::Object(other)) = (here, there) else {
        return (here != there).then(|| (String::new(), here, there));
    };
    own.keys().chain(other.keys()).find_map(|key| {
        let (inner, here, there) = difference(&here[key], &there[key])?;
        Some((format!("{key} {inner}").trim_end().to_owned(), here, there))
    })
}
