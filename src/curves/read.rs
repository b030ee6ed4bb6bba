//! Reads saved points: CSV as it was written or as a spreadsheet saves it again, and JSON lines.

use std::path::Path;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::results::{FORMAT_VERSION, Row};
use crate::error::{Error, Result, require};
use crate::fec::Fec;
use crate::files::text::{self, excerpt};
use crate::scheme::SchemeConfig;
use crate::status::Cause;
use crate::sweep::{Checkpoint, Point};

const MAX_FILE_BYTES: u64 = 256 << 20;
/// No count or measure comes near this, and below it the axes' arithmetic cannot overflow.
const LARGEST_NUMBER: f64 = 1e30;
/// Up to this many lines, such as a title, may come before the header.
const MOST_LEADING_LINES: usize = 20;

const TEXT_COLUMNS: [&str; 5] = ["scheme", "label", "fading", "version", "diagnosis"];
const JSON_COLUMNS: [&str; 4] = ["settings", "config", "checkpoint", "causes"];

/// The keys of a saved point, beside those of [`Point`].
#[derive(Default, Deserialize)]
#[serde(default)]
struct Saved {
    scheme: Option<String>,
    label: Option<String>,
    x: Option<f64>,
    seconds_per_draw: Option<f64>,
    bicm_mutual_information: Option<f64>,
    settings: Map<String, Value>,
    config: Value,
    checkpoint: Option<Checkpoint>,
}

/// The points in a file, in its order. An empty file has none.
pub fn rows(path: &Path) -> Result<Vec<Row>> {
    let text = text::read("the results", path, MAX_FILE_BYTES)?;
    let records = if text.trim_start().starts_with('{') { json_records(&text) } else { csv_records(&text) };
    let row = |(line, record)| row_of(record).map_err(|cause| Error::Config(format!("line {line}: {cause}")));
    // Its keys must not be shown as flags.
    let refusal =
        |cause: Error| Error::Config(format!("the results {path:?}: {}", cause.to_string().replace('`', "\"")));
    records.and_then(|records| records.into_iter().map(row).collect()).map_err(refusal)
}

/// The number of a line, and the keys on it.
type Record = (usize, Map<String, Value>);

fn json_records(text: &str) -> Result<Vec<Record>> {
    let parse = |(line, text): (usize, &str)| {
        let keys =
            serde_json::from_str(text).map_err(|cause| Error::Config(format!("line {line} is not JSON: {cause}")));
        keys.map(|keys| (line, keys))
    };
    (1..).zip(text.lines()).filter(|(_, text)| !text.trim().is_empty()).map(parse).collect()
}

fn column_name(cell: &str) -> String {
    cell.trim_matches(|c: char| c.is_whitespace() || c == '"').to_lowercase().replace([' ', '-'], "_")
}

/// Whether a row's first cell marks it as one that a spreadsheet has computed from the others.
fn is_summary(cell: &str) -> bool {
    ["total", "totals", "grand_total", "sum", "average", "mean"].contains(&column_name(cell).trim_end_matches(':'))
}

fn csv_records(text: &str) -> Result<Vec<Record>> {
    if text.trim().is_empty() {
        return Ok(Vec::new());
    }
    let separator_of = |line: &str| {
        let is_header = |&mark: &char| {
            line.contains(mark) && line.split(mark).any(|cell| ["x", "snr_db"].contains(&column_name(cell).as_str()))
        };
        [',', ';', '\t', '|'].into_iter().find(is_header)
    };
    let header =
        text.lines().take(MOST_LEADING_LINES).enumerate().find_map(|(at, line)| Some((at, separator_of(line)?)));
    let (leading_lines, separator) =
        header.ok_or_else(|| Error::Config("there is no header row with a column snr_db or x".to_owned()))?;
    let table = text.splitn(leading_lines + 1, '\n').last().unwrap_or_default();
    let mut reader = csv::ReaderBuilder::new().delimiter(separator as u8).flexible(true).from_reader(table.as_bytes());
    let broken = |cause: csv::Error| Error::Config(cause.to_string());
    let names = Vec::from_iter(reader.headers().map_err(broken)?.iter().map(column_name));
    let (known, mut records) = (row_of(Map::from_iter([("x".to_owned(), 0.into())]))?.record(), Vec::new());
    for cells in reader.records() {
        let cells = cells.map_err(broken)?;
        let line = leading_lines + cells.position().map_or(0, |position| position.line() as usize);
        if cells.iter().all(|cell| cell.trim().is_empty()) || cells[0].starts_with('#') || is_summary(&cells[0]) {
            continue;
        }
        require!(
            cells.iter().skip(names.len()).all(|cell| cell.trim().is_empty()),
            "line {line} has more cells than the header"
        );
        let mut record = Map::new();
        for (name, cell) in
            names.iter().zip(&cells).filter(|(name, cell)| known.get(name).is_some() && !cell.trim().is_empty())
        {
            let value = value_of(name, cell.trim(), separator)
                .ok_or_else(|| Error::Config(format!("line {line}: {name} cannot be {}", excerpt(cell))))?;
            require!(record.insert(name.clone(), value).is_none(), "two columns are named {name}");
        }
        records.push((line, record));
    }
    Ok(records)
}

fn value_of(name: &str, cell: &str, separator: char) -> Option<Value> {
    if TEXT_COLUMNS.contains(&name) {
        let unguarded = cell.strip_prefix('\'').filter(|rest| rest.trim_start().starts_with(['=', '+', '-', '@']));
        return Some(unguarded.unwrap_or(cell).into());
    }
    if JSON_COLUMNS.contains(&name) {
        return serde_json::from_str(cell).ok();
    }
    let plain = cell.to_lowercase().replace('−', "-");
    // Between commas, a comma before exactly three digits may as well separate thousands.
    let may_be_thousands =
        separator == ',' && !plain.starts_with("0,") && plain.split(',').skip(1).any(|part| part.len() == 3);
    let plain = if may_be_thousands { plain } else { plain.replace(',', ".") };
    match plain.as_str() {
        "nan" | "null" | "none" | "na" | "n/a" | "#n/a" => Some(Value::Null),
        "true" | "false" => Some((plain == "true").into()),
        _ => plain.parse::<u64>().map(Value::from).ok().or_else(|| {
            let number = plain.parse::<f64>().ok().filter(|number| number.is_finite())?;
            // A spreadsheet writes a large count as 2E+08.
            Some(if number.fract() == 0.0 && (0.0..1e18).contains(&number) {
                (number as u64).into()
            } else {
                number.into()
            })
        }),
    }
}

fn row_of(mut record: Map<String, Value>) -> Result<Row> {
    record.retain(|_, value| !value.is_null());
    for (name, value) in &record {
        require!(value.as_f64().is_none_or(|number| number.abs() < LARGEST_NUMBER), "{name} cannot be {value}");
    }
    // A later release may know more causes.
    if let Some(Value::Array(causes)) = record.get_mut("causes") {
        causes.retain(|cause| Cause::deserialize(cause).is_ok());
    }
    let has_snr = record.contains_key("snr_db");
    let (record, broken) = (Value::Object(record), |cause: serde_json::Error| Error::Config(cause.to_string()));
    let version = record.get("format_version").and_then(Value::as_u64).unwrap_or(FORMAT_VERSION.into());
    require!(
        version == u64::from(FORMAT_VERSION),
        "format_version is {version}, but this release reads version {FORMAT_VERSION}"
    );
    let (saved, mut point) =
        (Saved::deserialize(&record).map_err(broken)?, Point::deserialize(&record).map_err(broken)?);
    let x = saved
        .x
        .or(has_snr.then_some(point.snr_db))
        .ok_or_else(|| Error::Config("it has neither x nor snr_db".to_owned()))?;
    point.snr_db = if has_snr { point.snr_db } else { x };
    let rates = [point.ber, point.ber_low, point.ber_high, point.codeword_error_rate, point.frame_error_rate];
    require!(rates.iter().flatten().all(|rate| (0.0..=1.0).contains(rate)), "an error rate must be from 0 to 1");
    require!(saved.checkpoint.is_none_or(|own| own.is_plausible()), "its checkpoint is damaged");
    let name = saved.scheme.unwrap_or_default();
    Ok(Row {
        label: saved.label.unwrap_or_else(|| name.clone()),
        x,
        scheme: scheme_of(&name, &saved.settings),
        fec: saved.settings.get("fec").and_then(|fec| fec.as_str()?.parse().ok()).unwrap_or(Fec::None),
        point,
        seconds_per_draw: saved.seconds_per_draw,
        bicm_mutual_information: saved.bicm_mutual_information,
        theory_between: Vec::new(),
        seed: saved.settings.get("seed").or(record.get("seed")).and_then(Value::as_u64).unwrap_or(0),
        settings: saved.settings.into(),
        config: saved.config,
        checkpoint: saved.checkpoint,
    })
}

/// The scheme among a point's settings. A codebook's file is not opened, since it may be long gone.
fn scheme_of(name: &str, settings: &Map<String, Value>) -> SchemeConfig {
    let is_option = |(key, value): &(&String, &Value)| {
        *key != "scheme_file" && SchemeConfig::deserialize(serde_json::json!({ *key: value })).is_ok()
    };
    let options = Value::from_iter(settings.iter().filter(is_option).map(|(key, value)| (key.clone(), value.clone())));
    SchemeConfig { name: name.to_owned(), ..SchemeConfig::deserialize(options).unwrap_or_default() }
}
