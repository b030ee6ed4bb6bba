//! Writes results as a table: CSV, plain columns for pgfplots, or MATLAB's format.

use std::collections::HashSet;

use serde_json::Value;

use crate::curves::results::{Results, Row};
use crate::files::matlab_writer::{self, Column};
use crate::files::text::printable;

/// The keys whose values are nested or whole sentences, and so have no place in a plain table.
const LONG_KEYS: [&str; 5] = ["settings", "config", "checkpoint", "diagnosis", "varied"];

/// The keys of some records, in the order in which they first appear.
pub fn columns_of(records: &[Value]) -> Vec<String> {
    let mut seen = HashSet::from(["event"]);
    let keys = records.iter().filter_map(Value::as_object).flat_map(|record| record.keys());
    keys.filter(|key| seen.insert(key)).cloned().collect()
}

/// Returns a line of CSV for each record, after a header if one is wanted.
pub fn csv_lines(columns: &[String], records: &[Value], with_header: bool) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    // Writing to memory cannot fail.
    if with_header && !records.is_empty() {
        let _ = writer.write_record(columns.iter().map(|name| text_cell(name)));
    }
    for record in records {
        let _ = writer.write_record(columns.iter().map(|name| cell(&record[name])));
    }
    writer.into_inner().unwrap_or_default()
}

fn text_cell(text: &str) -> String {
    // A spreadsheet would run such text as a formula.
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{}", if is_formula { "'" } else { "" }, printable(text))
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text_cell(text),
        other => other.to_string(),
    }
}

/// Makes text one word that means nothing to TeX.
fn plain_word(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && !"+-./:".contains(c));
    let word = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
    if word.is_empty() { "nan".to_owned() } else { word }
}

fn plain_cell(value: &Value) -> String {
    match value {
        Value::Null => "nan".to_owned(),
        &Value::Bool(is_true) => u8::from(is_true).to_string(),
        Value::Number(number) => number.to_string(),
        Value::String(text) => plain_word(text),
        other => plain_word(&other.to_string()),
    }
}

impl Results {
    pub(super) fn records(&self) -> Vec<Value> {
        self.rows().map(Row::record).collect()
    }

    /// Returns the records with the number of each one's curve, counted from 1.
    fn numbered_records(&self) -> Vec<Value> {
        let mut records = Vec::new();
        for (number, curve) in (1..).zip(self.curves.iter().filter(|curve| !curve.rows.is_empty())) {
            for mut record in curve.rows.iter().map(Row::record) {
                record.as_object_mut().map(|keys| keys.shift_insert(0, "curve".to_owned(), number.into()));
                records.push(record);
            }
        }
        records
    }

    /// A header, and a row for each point with the keys of its JSON. Nested settings are one cell of JSON.
    pub fn to_csv(&self) -> String {
        let records = self.records();
        String::from_utf8_lossy(&csv_lines(&columns_of(&records), &records, true)).into_owned()
    }

    /// A header and the rows, between tabs. An empty line parts the curves, at which pgfplots breaks its line.
    pub(super) fn to_plain_table(&self) -> Vec<u8> {
        let records = self.numbered_records();
        let mut columns = columns_of(&records);
        columns.retain(|name| !LONG_KEYS.contains(&name.as_str()));
        let names = columns.iter().map(|name| name.replace(|c: char| !c.is_ascii_alphanumeric(), "_"));
        let mut text = Vec::from_iter(names).join("\t") + "\n";
        for (number, record) in records.iter().enumerate() {
            if number > 0 && record["curve"] != records[number - 1]["curve"] {
                text.push('\n');
            }
            text += &(Vec::from_iter(columns.iter().map(|name| plain_cell(&record[name]))).join("\t") + "\n");
        }
        text.into_bytes()
    }

    /// A variable for each column: a vector of doubles, or a cell array of text.
    pub(super) fn to_matlab(&self) -> Vec<u8> {
        let records = self.numbered_records();
        let column = |name: String| {
            let values = || records.iter().map(|record| &record[&name]);
            let number = |value: &Value| match value {
                Value::Null => Some(f64::NAN),
                other => other.as_f64().or(other.as_bool().map(f64::from)),
            };
            let text = |value: &Value| match value {
                Value::Null => String::new(),
                other => other.as_str().map_or_else(|| other.to_string(), str::to_owned),
            };
            let numbers: Option<Vec<f64>> = values().map(number).collect();
            let column = numbers.map_or_else(|| Column::Texts(values().map(text).collect()), Column::Numbers);
            (name, column)
        };
        matlab_writer::write(columns_of(&records).into_iter().map(column))
    }
}
