//! Matches the points of an earlier run with the steps of a plan, in a time that grows with their number and no faster.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use serde_json::{Value, json};

use super::collector::Table;
use super::results::Row;
use super::source::Step;
use super::store::read;
use crate::error::{Error, Result};
use crate::files::text::excerpt;
use crate::support::json::{canonical, without};
use crate::sweep::link_of;

/// The settings that a resumed run may change. The files are compared by their contents.
const MAY_CHANGE: [&str; 11] = [
    "errors",
    "max_bits",
    "precision",
    "duration",
    "snr",
    "ebn0",
    "levels",
    "scheme_file",
    "theory_only",
    "command",
    "point",
];
/// On radios it may change these too, since a radio may come back at another address, or be replaced.
const RADIO_ADDRESSES: [&str; 4] = ["device", "rx_device", "tx_radio", "rx_radio"];
const MAY_CHANGE_ON_RADIOS: [&str; 5] = ["seed", "tx_lead", "feedback_listen", "feedback_peer", "feedback_key"];

/// Where a plan expects a row.
#[derive(Clone, Copy)]
struct Slot {
    step: usize,
    curve: usize,
}

fn is_on_radios(row: &Row) -> bool {
    row.settings["testbed"].get("radio").is_some()
}

/// The resolved settings that decide a row's counts, apart from its place on its curve and its limits.
fn link(row: &Row) -> Value {
    let mut link = link_of(row.resolved_settings());
    if row.settings.get("testbed").is_none() {
        return link;
    }
    let mut remove = |parent: &str, key: &str| {
        link.pointer_mut(parent).and_then(Value::as_object_mut).map(|keys| keys.shift_remove(key));
    };
    remove("", "duration_seconds");
    remove("", "schemes");
    remove("/testbed/simulator", "snr_db");
    for radio in ["/testbed/radio", "/testbed/rx_radio"] {
        remove(radio, "device");
        remove(radio, "tx_lead_seconds");
        remove(&format!("{radio}/tx"), "radios");
        remove(&format!("{radio}/rx"), "radios");
        // This may be the gain that the AGC found, so the one that was asked for takes its place below.
        remove(&format!("{radio}/rx"), "gain_db");
    }
    link["rx_gain"] = json!(row.config["rx_gain"].as_f64());
    link["seed"] = json!((!is_on_radios(row)).then_some(row.seed));
    link
}

/// What was asked of a row along its curve, as the settings hold it, where no spreadsheet has rounded it.
fn target(row: &Row) -> String {
    let level_db = row.point.level_db.unwrap_or(0.0);
    match (row.settings["testbed"]["simulator"]["snr_db"].as_f64(), row.conditions.target_db) {
        (Some(full_snr_db), _) => format!("SNR {:.6}", full_snr_db + level_db + 0.0),
        (None, Some(target_db)) => format!("SNR {target_db:.6}"),
        (None, None) if is_on_radios(row) => format!("level {level_db:.6}"),
        (None, None) => format!("SNR {}", row.settings["simulator"]["snr_db"].as_f64().unwrap_or(row.point.snr_db)),
    }
}

/// The keys under which a row is looked up, from the loosest to the closest.
struct Keys {
    curve: String,
    point: String,
    exact: String,
}

impl Keys {
    fn of(row: &Row, label: &str) -> Self {
        let is_over_ebn0 = row.config.get("ebn0").is_some();
        let curve = format!("{} {:?} {is_over_ebn0}", canonical(&link(row)), row.user);
        let point = format!("{curve} {}", target(row));
        let exact = format!("{point} {} {label}", canonical(&json!(row.varied)));
        Self { curve, point, exact }
    }
}

/// The rows that a plan expects, ready to be looked up.
struct Index<'a> {
    steps: &'a [Step],
    slots: HashMap<String, Vec<Slot>>,
    /// The settings that the plan varies, and each point's other settings.
    varied: HashSet<String>,
    unvaried: HashSet<String>,
    /// The radios that the plan names.
    addresses: HashSet<String>,
    taken: HashSet<(usize, usize)>,
}

/// Where a saved row goes.
enum Place {
    Planned(Slot),
    /// The plan has its curve, but does not ask for the point.
    OnCurve(usize),
    /// It has a value of a varied setting that the plan does not ask for.
    OnOwnCurve,
}

/// Whether a point's `config` has a detector, a precoder or a channel of the user's own.
fn names_a_function(config: &Value) -> bool {
    let mut detectors = config["named_detectors"].as_object().into_iter().flatten();
    detectors.any(|(_, kind)| kind == "function")
        || ["precoder_function", "channel_function"].iter().any(|&key| config.get(key).is_some())
}

fn addresses(row: &Row) -> String {
    json!(RADIO_ADDRESSES.map(|name| &row.config[name])).to_string()
}

fn may_change(name: &str, row: &Row) -> bool {
    let on_radios = RADIO_ADDRESSES.contains(&name) || MAY_CHANGE_ON_RADIOS.contains(&name);
    MAY_CHANGE.contains(&name) || (on_radios && is_on_radios(row))
}

impl<'a> Index<'a> {
    fn new(steps: &'a [Step], table: &Table) -> Self {
        let mut index = Self {
            steps,
            slots: HashMap::new(),
            varied: HashSet::new(),
            unvaried: HashSet::new(),
            addresses: HashSet::new(),
            taken: HashSet::new(),
        };
        let mut curves = HashSet::new();
        for (step, rows) in steps.iter().map(Step::planned_rows).enumerate() {
            for (curve, row) in rows {
                let keys = Keys::of(&row, &table.results.curves[curve].label);
                let is_new_curve = curves.insert((curve, keys.curve.clone()));
                for key in [keys.exact, keys.point].into_iter().chain(is_new_curve.then_some(keys.curve)) {
                    index.slots.entry(key).or_default().push(Slot { step, curve });
                }
                if is_new_curve {
                    index.varied.extend(row.varied.keys().cloned());
                    index.unvaried.insert(index.unvaried_of(&row));
                    index.addresses.insert(addresses(&row));
                }
            }
        }
        index
    }

    fn unvaried_of(&self, row: &Row) -> String {
        canonical(&without(&row.config, |name| self.varied.contains(name) || may_change(name, row)))
    }

    fn planned_row(&self, slot: Slot) -> Option<Row> {
        self.steps[slot.step].planned_rows().into_iter().find(|&(curve, _)| curve == slot.curve).map(|(_, row)| row)
    }

    fn has_same_files(&self, slot: Slot, row: &Row) -> bool {
        let Step::Simulated(job) = &self.steps[slot.step] else { return true };
        row.checkpoint.is_none_or(|saved| saved.files == job.sweep.files_fingerprint())
    }

    /// The slots under a key whose files are the row's, and that do not give a varied setting another value.
    fn fitting(&self, key: &str, row: &'a Row) -> impl Iterator<Item = Slot> {
        let agrees = move |planned: Row| {
            let is_same = |(name, value): (&String, &Value)| {
                ["snr", "ebn0", "levels"].contains(&name.as_str())
                    || row.varied.get(name).is_none_or(|own| own == value)
            };
            planned.varied.iter().all(is_same)
        };
        let slots = self.slots.get(key).into_iter().flatten().copied();
        slots.filter(move |&slot| self.has_same_files(slot, row) && self.planned_row(slot).is_some_and(agrees))
    }

    /// Finds where a saved row goes, or says how it differs from the nearest that is planned.
    fn place(&self, row: &Row, table: &Table) -> Result<Place, String> {
        let keys = Keys::of(row, &row.label);
        let is_free = |slot: &Slot| !self.taken.contains(&(slot.step, slot.curve));
        let exact = self.slots.get(&keys.exact).into_iter().flatten().copied();
        let exact = exact.filter(|&slot| self.has_same_files(slot, row));
        if let Some(slot) = exact.chain(self.fitting(&keys.point, row)).find(is_free) {
            return Ok(Place::Planned(slot));
        }
        let has_other_label = |slot: &Slot| table.results.curves[slot.curve].label != row.label;
        if let Some(slot) = self.fitting(&keys.curve, row).min_by_key(has_other_label) {
            return Ok(Place::OnCurve(slot.curve));
        }
        let has_own_label = self.slots.get(&keys.curve).is_some_and(|slots| !slots.iter().all(has_other_label));
        if !has_own_label && !self.varied.is_empty() && self.unvaried.contains(&self.unvaried_of(row)) {
            return Ok(Place::OnOwnCurve);
        }
        let rank = |(curve, planned): &(usize, Row)| {
            let other_label = table.results.curves[*curve].label != row.label;
            (link(planned) != link(row), other_label, planned.scheme.name != row.scheme.name)
        };
        let nearest = self.steps.iter().flat_map(Step::planned_rows).min_by_key(rank);
        Err(nearest.map_or("there are no curves".to_owned(), |(_, planned)| mismatch(row, &planned)))
    }
}

/// Takes up the rows of a file, if it exists, and gives each sweep's job the checkpoint of its row.
///
/// Every row that `is_finished` goes into the table, so that none is lost when the file is next written.
pub fn take_up(path: &Path, is_finished: bool, steps: &mut [Step], table: &mut Table) -> Result<()> {
    let rows = if path.exists() { read::rows(path)? } else { return Ok(()) };
    let mut index = Index::new(steps, table);
    let mut places = Vec::new();
    for row in &rows {
        let place = index.place(row, table);
        let place = place.map_err(|cause| Error::Config(format!("`resume` cannot go on from {path:?}: {cause}")))?;
        if let Place::Planned(slot) = place {
            index.taken.insert((slot.step, slot.curve));
        }
        places.push(place);
    }
    if rows.iter().any(|row| !index.addresses.contains(&addresses(row)) && !row.varied.contains_key("device")) {
        tracing::warn!(
            "some points in {path:?} were measured with other device arguments; each has its own in its settings"
        );
    }
    let has_function = |row: &Row| names_a_function(&row.config);
    if is_finished && rows.iter().any(has_function) {
        tracing::warn!("`resume` cannot tell whether a function of yours has changed since {path:?} was written");
    }
    for (mut row, place) in rows.into_iter().zip(places) {
        let (step, curve) = match place {
            Place::Planned(Slot { step, curve }) => (Some(step), curve),
            Place::OnCurve(curve) => (None, curve),
            Place::OnOwnCurve if is_finished => (None, table.curve_labelled(&row.label)),
            Place::OnOwnCurve => continue,
        };
        match step.map(|step| &mut steps[step]) {
            Some(Step::Simulated(job)) => {
                job.start = row.checkpoint.filter(|saved| saved.batches > job.start.batches).unwrap_or(job.start);
                row.x = job.x;
                row.varied.clone_from(&job.varied);
            }
            Some(step) => {
                let planned = step.planned_rows().into_iter().find(|&(own, _)| own == curve);
                row.varied = planned.map_or(row.varied, |(_, planned)| planned.varied);
            }
            None => {}
        }
        if is_finished {
            table.put(step, curve, row);
        }
    }
    Ok(())
}

/// Says why a saved row cannot be on the curve of a planned one.
fn mismatch(row: &Row, planned: &Row) -> String {
    let (kind, own_key) = if planned.is_measured() { ("measurement", "testbed") } else { ("sweep", "fidelity") };
    if row.settings.get(own_key).is_none() {
        return format!("it does not hold the settings of a {kind}");
    }
    if let Some((key, here, there)) = difference(&link(planned), &link(row)) {
        let differs = |name: &&String| !may_change(name, row) && planned.config[name] != row.config[name];
        let given =
            [&planned.config, &row.config].into_iter().filter_map(Value::as_object).flat_map(|keys| keys.keys());
        let mut flags = Vec::from_iter(given.filter(differs).map(|name| format!("`{name}`")));
        flags.sort_by(Ord::cmp);
        flags.dedup();
        let flags = if flags.is_empty() { String::new() } else { format!(" (check {})", flags.join(", ")) };
        return format!("its {key} is {}, but here it is {}{flags}", shown(there), shown(here));
    }
    if planned.config.get("ebn0").is_some() != row.config.get("ebn0").is_some() {
        return "one run is over `snr` and the other over `ebn0`".to_owned();
    }
    "its `scheme_file` or `channel_file` held other values".to_owned()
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
