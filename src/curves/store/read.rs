//! Reads saved points: CSV as it was written or as a spreadsheet saves it again, JSON lines, and the logs of live runs.

use std::collections::HashSet;
use std::path::Path;
use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::log;
use crate::curves::results::{Conditions, FORMAT_VERSION, Row, TAG_PREFIX};
use crate::error::{Error, Result, require};
use crate::fec::Fec;
use crate::files::text::{self, excerpt};
use crate::scheme::{OPTIONS, SchemeConfig};
use crate::status::Cause;
use crate::sweep::{Checkpoint, Point};

const MAX_FILE_BYTES: u64 = 256 << 20;
/// No count or measure comes near this, and below it the axes' arithmetic cannot overflow.
const LARGEST_NUMBER: f64 = 1e30;
/// Up to this many lines, such as a title, may come before the header.
const MOST_LEADING_LINES: usize = 20;

const TEXT_COLUMNS: [&str; 7] = ["scheme", "label", "fading", "version", "diagnosis", "time", "evidence"];
const JSON_COLUMNS: [&str; 5] = ["settings", "config", "checkpoint", "causes", "varied"];

/// A row that holds nothing, whose keys are those that every row has.
static EMPTY_RECORD: LazyLock<Value> = LazyLock::new(|| Row::new(SchemeConfig::default(), Fec::None).record());

/// The keys of a saved point, beside those of [`Point`].
#[derive(Default, Deserialize)]
#[serde(default)]
struct Saved {
    scheme: Option<String>,
    label: Option<String>,
    x: Option<f64>,
    seconds_per_draw: Option<f64>,
    bicm_mutual_information: Option<f64>,
    user: Option<usize>,
    operations: Option<f64>,
    varied: Map<String, Value>,
    settings: Map<String, Value>,
    config: Value,
    checkpoint: Option<Checkpoint>,
}

/// The points in a file, in its order. An empty file has none.
pub fn rows(path: &Path) -> Result<Vec<Row>> {
    rows_with(path, true)
}

/// Does what [`rows`] does. The intervals of a live run's log become points of their own, unless it `pools` them by SNR.
pub fn rows_with(path: &Path, pools: bool) -> Result<Vec<Row>> {
    let text = text::read("the results", path, MAX_FILE_BYTES)?;
    let mut rows = Vec::new();
    let mut take = |line: usize, record: Record| {
        rows.push(row_of(record).map_err(|cause| Error::Config(format!("line {line}: {cause}")))?);
        Ok(())
    };
    let read = if text.trim_start().starts_with('{') {
        read_json(&text, pools, &mut take)
    } else {
        read_csv(&text, &mut take)
    };
    // Its keys must not be shown as flags.
    read.map_err(|cause| Error::Config(format!("the results {path:?}: {}", cause.to_string().replace('`', "\""))))?;
    Ok(rows)
}

type Record = Map<String, Value>;
/// Takes the number of a line, and the keys on it.
type Take<'a> = &'a mut dyn FnMut(usize, Record) -> Result<()>;

fn warn_of_cut_line(line: usize) {
    tracing::warn!("line {line} of the results is cut short, as by a run that was killed, and is left out");
}

fn read_json(text: &str, pools: bool, take: Take) -> Result<()> {
    let cut_line = (!text.ends_with('\n')).then(|| text.lines().count()).filter(|&line| line > 1);
    let mut statuses = Vec::new();
    for (line, text) in (1..).zip(text.lines()).filter(|(_, text)| !text.trim().is_empty()) {
        match serde_json::from_str::<Record>(text) {
            Ok(mut record) if log::is_status(&record) => {
                // A night's log is long, and its nested keys are not needed.
                record.retain(|_, value| value.is_number() || value.is_string());
                statuses.push(record);
            }
            Ok(record) => take(line, record)?,
            Err(_) if Some(line) == cut_line => warn_of_cut_line(line),
            Err(cause) => return Err(Error::Config(format!("line {line} is not JSON: {cause}"))),
        }
    }
    log::points(&Vec::from_iter(&statuses), pools).into_iter().try_for_each(|record| take(1, record))
}

fn column_name(cell: &str) -> String {
    let name = cell.trim_matches(|c: char| c.is_whitespace() || c == '"');
    if name.starts_with(TAG_PREFIX) { name.to_owned() } else { name.to_lowercase().replace([' ', '-'], "_") }
}

/// Whether a row's first cell marks it as one that a spreadsheet has computed from the others.
fn is_summary(cell: &str) -> bool {
    ["total", "totals", "grand_total", "sum", "average", "mean"].contains(&column_name(cell).trim_end_matches(':'))
}

fn read_csv(text: &str, take: Take) -> Result<()> {
    if text.trim().is_empty() {
        return Ok(());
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
    let mut seen = HashSet::new();
    let repeated = names.iter().find(|name| !seen.insert(*name) && EMPTY_RECORD.get(name).is_some());
    require!(repeated.is_none(), "two columns are named {}", repeated.map_or("", String::as_str));
    // Only this program's own files are appended to, and it ends every line.
    let may_be_cut = !text.ends_with('\n') && names.iter().any(|name| name == "varied");
    let mut records = reader.records().peekable();
    while let Some(cells) = records.next() {
        let cells = cells.map_err(broken)?;
        let line = leading_lines + cells.position().map_or(0, |position| position.line() as usize);
        if cells.iter().all(|cell| cell.trim().is_empty()) || cells[0].starts_with('#') || is_summary(&cells[0]) {
            continue;
        }
        require!(
            cells.iter().skip(names.len()).all(|cell| cell.trim().is_empty()),
            "line {line} has more cells than the header"
        );
        if may_be_cut && records.peek().is_none() && cells.len() < names.len() {
            warn_of_cut_line(line);
            continue;
        }
        let mut record = Map::new();
        for (name, cell) in names.iter().zip(&cells).filter(|(name, cell)| !name.is_empty() && !cell.trim().is_empty())
        {
            let value = match value_of(name, cell.trim(), separator) {
                None if EMPTY_RECORD.get(name).is_none() => Some(unguarded(cell).into()),
                value => value,
            };
            let value =
                value.ok_or_else(|| Error::Config(format!("line {line}: {name} cannot be {}", excerpt(cell))))?;
            record.insert(name.clone(), value);
        }
        take(line, record)?;
    }
    Ok(())
}

/// Removes the mark that keeps a spreadsheet from running text as a formula.
fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.trim_start().starts_with(['=', '+', '-', '@'])).unwrap_or(cell)
}

fn value_of(name: &str, cell: &str, separator: char) -> Option<Value> {
    // A plain table has this word for nothing, and its causes as one word.
    if cell == "nan" && !name.starts_with(TAG_PREFIX) || name == "causes" && !cell.starts_with('[') {
        return Some(Value::Null);
    }
    if TEXT_COLUMNS.contains(&name) || name.starts_with(TAG_PREFIX) {
        return Some(unguarded(cell).into());
    }
    if JSON_COLUMNS.contains(&name) {
        return serde_json::from_str(cell).ok();
    }
    if EMPTY_RECORD[name].is_boolean() && ["0", "1"].contains(&cell) {
        return Some((cell == "1").into());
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
    for (name, value) in record.iter().filter(|(name, _)| EMPTY_RECORD.get(name).is_some()) {
        require!(value.as_f64().is_none_or(|number| number.abs() < LARGEST_NUMBER), "{name} cannot be {value}");
    }
    // A later release may know more causes.
    if let Some(Value::Array(causes)) = record.get_mut("causes") {
        causes.retain(|cause| Cause::deserialize(cause).is_ok());
    }
    let mut extra = Record::new();
    extra.extend(
        record
            .iter()
            .filter(|(name, _)| EMPTY_RECORD.get(name).is_none())
            .map(|(name, value)| (name.clone(), value.clone())),
    );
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
    let fec = saved.settings.get("fec").and_then(|fec| fec.as_str()?.parse().ok()).unwrap_or(Fec::None);
    let scheme = scheme_of(&name, &saved.settings);
    extra.retain(|name, _| !saved.varied.contains_key(name));
    // A spreadsheet keeps only 15 digits of the column, and all of a cell of JSON.
    let seeds = [saved.settings.get("seed"), saved.config.get("seed"), record.get("seed")];
    let seed = seeds.into_iter().flatten().find_map(|seed| seed.as_u64().or_else(|| seed.as_str()?.parse().ok()));
    Ok(Row {
        label: saved.label.unwrap_or(name),
        x,
        point,
        seconds_per_draw: saved.seconds_per_draw,
        bicm_mutual_information: saved.bicm_mutual_information,
        user: saved.user,
        operations: saved.operations,
        lacks_ebn0: record.get("ebn0_db").is_none(),
        conditions: Conditions::deserialize(&record).map_err(broken)?,
        varied: saved.varied,
        extra,
        seed: seed.unwrap_or(0),
        settings: saved.settings.into(),
        config: saved.config,
        checkpoint: saved.checkpoint,
        ..Row::new(scheme, fec)
    })
}

/// The scheme among a point's settings. A codebook's file is not opened, since it may be long gone.
fn scheme_of(name: &str, settings: &Map<String, Value>) -> SchemeConfig {
    let is_option = |(key, value): &(&String, &Value)| {
        let is_named = ["tx", "rx", "mod", "detector", "named_detector", "precoder_function"].contains(&key.as_str())
            || OPTIONS.iter().any(|option| option.field == *key);
        is_named && SchemeConfig::deserialize(serde_json::json!({ *key: value })).is_ok()
    };
    let options = Value::from_iter(settings.iter().filter(is_option).map(|(key, value)| (key.clone(), value.clone())));
    SchemeConfig { name: name.to_owned(), ..SchemeConfig::deserialize(options).unwrap_or_default() }
}
