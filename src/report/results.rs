//! The points of a sweep, figure or measurement, as data and as records for JSON and CSV.

use anyhow::Result;
use linewave::{Fec, Point, Quantity, SchemeConfig, Theory};
use serde_json::{Value, json};

use super::json::merged;
use super::printable;

/// Of the JSON lines, the CSV and the SVG's metadata.
const FORMAT_VERSION: u32 = 1;

/// A finished point, with all that is needed to repeat it.
pub struct Row {
    pub x: f64,
    pub scheme: SchemeConfig,
    pub fec: Fec,
    pub point: Point,
    pub seconds_per_draw: Option<f64>,
    /// Theory on the way here from the last point.
    pub theory_between: Vec<(f64, Theory)>,
    pub seed: u64,
    pub settings: Value,
}

impl Row {
    /// The quantity that a figure shows.
    pub fn value(&self, show: Quantity) -> Option<f64> {
        match show {
            Quantity::CodewordErrorRate => self.point.codeword_error_rate,
            Quantity::Sinr => self.point.sinr_db,
            Quantity::Beta => self.point.beta,
            Quantity::MutualInformation => self.point.theory.mutual_information,
            Quantity::Seconds => self.seconds_per_draw,
            _ => self.point.ber,
        }
    }

    pub fn to_json(&self, label: &str) -> Value {
        merged([
            json!({ "event": "point", "scheme": self.scheme.name, "label": label, "x": self.x }),
            json!(self.point),
            json!({
                "seconds_per_draw": self.seconds_per_draw,
                "format_version": FORMAT_VERSION,
                "version": env!("CARGO_PKG_VERSION"),
                "seed": self.seed,
                "settings": merged([json!(self.scheme), self.settings.clone()]),
            }),
        ])
    }
}

pub struct Curve {
    pub label: String,
    pub rows: Vec<Row>,
}

pub struct Results {
    pub title: String,
    pub x_label: String,
    pub show: Quantity,
    pub curves: Vec<Curve>,
}

impl Results {
    pub fn new(title: String, x_label: String, show: Quantity, labels: impl Iterator<Item = String>) -> Self {
        Self { title, x_label, show, curves: labels.map(|label| Curve { label, rows: Vec::new() }).collect() }
    }

    pub fn records(&self) -> impl Iterator<Item = Value> {
        self.curves.iter().flat_map(|curve| curve.rows.iter().map(|row| row.to_json(&curve.label)))
    }

    /// The same keys as the JSON. The settings are one cell, so that any CSV reader takes the file as it is.
    pub fn to_csv(&self) -> Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for (number, record) in self.records().enumerate() {
            let cells = record.as_object().into_iter().flatten().filter(|(key, _)| *key != "event");
            if number == 0 {
                writer.write_record(cells.clone().map(|(key, _)| key))?;
            }
            writer.write_record(cells.map(|(_, value)| match value {
                Value::Null => String::new(),
                // A spreadsheet would run such text as a formula.
                Value::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
                    format!("'{}", printable(text))
                }
                Value::String(text) => printable(text),
                other => other.to_string(),
            }))?;
        }
        Ok(writer.into_inner()?)
    }
}
