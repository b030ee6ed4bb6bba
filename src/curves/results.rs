//! The points of a sweep, a figure or a measurement.

use serde_json::{Value, json};

use super::quantity::Quantity;
use crate::fec::Fec;
use crate::files::text::with_unicode_escapes;
use crate::frame::format::Switching;
use crate::scheme::{SchemeConfig, Theory};
use crate::support::json::merged;
use crate::sweep::{Checkpoint, Point};

/// The version of the JSON lines, the CSV and the SVG's metadata.
pub(super) const FORMAT_VERSION: u32 = 1;

/// These keys of a point follow all others, so that the older columns of a CSV file keep their places.
const LAST_KEYS: [&str; 5] = ["few_errors", "causes", "diagnosis", "bits_per_use", "index_share"];

pub const SNR_LABEL: &str = "SNR (dB)";
pub const EBN0_LABEL: &str = "Eb/N0 (dB)";

/// Returns the label of a scheme's curve. With switches it says how little of the scheme a long dwell leaves.
pub fn curve_label(scheme: &SchemeConfig, switching: Option<Switching>) -> String {
    let Some((Switching { dwell_codewords, .. }, Ok(built))) = switching.map(|switching| (switching, scheme.build()))
    else {
        return scheme.to_string();
    };
    let shape = built.scheme.shape();
    let bits = (shape.total_bits_per_use(dwell_codewords) * 100.0).round() / 100.0;
    let percent = (shape.index_share(dwell_codewords) * 1e4).round() / 100.0;
    format!("{scheme}, dwell {dwell_codewords}: {bits} bits a use, {percent}% index")
}

/// A finished point, with all that is needed to repeat it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// The label of its curve.
    pub label: String,
    /// Its place on the x axis.
    pub x: f64,
    /// The scheme.
    pub scheme: SchemeConfig,
    /// The code.
    pub fec: Fec,
    /// What was counted, and what theory says.
    pub point: Point,
    /// The CPU time for each channel drawn, in a figure that shows it.
    pub seconds_per_draw: Option<f64>,
    /// In a sweep, its [BICM mutual information](crate::Sweep::bicm_mutual_information) in bits a channel use.
    pub bicm_mutual_information: Option<f64>,
    /// More points of theory, between the last row and this one.
    pub(crate) theory_between: Vec<(f64, Theory)>,
    pub(crate) seed: u64,
    /// The library's configuration, and the [`Settings`](crate::Settings) behind it if there were any.
    pub(crate) settings: Value,
    pub(crate) config: Value,
    /// Where a sweep would go on from, to find more errors.
    pub(crate) checkpoint: Option<Checkpoint>,
}

impl Row {
    /// The value of a quantity at this point.
    pub fn value(&self, quantity: Quantity) -> Option<f64> {
        match quantity {
            Quantity::Ber => self.point.ber,
            Quantity::CodewordErrorRate => self.point.codeword_error_rate,
            Quantity::Sinr => self.point.sinr_db,
            Quantity::Beta => self.point.beta,
            Quantity::MutualInformation => self.point.theory.mutual_information,
            Quantity::Seconds => self.seconds_per_draw,
            Quantity::FrameErrorRate => self.point.frame_error_rate,
            Quantity::Goodput => self.point.goodput_bps,
            Quantity::BicmMutualInformation => self.bicm_mutual_information,
        }
    }

    /// The 95% confidence interval of a quantity, if it has one.
    pub fn interval(&self, quantity: Quantity) -> Option<(f64, f64)> {
        match quantity {
            Quantity::Ber => self.point.ber_low.zip(self.point.ber_high),
            Quantity::FrameErrorRate => self.point.frame_error_rate_low.zip(self.point.frame_error_rate_high),
            _ => None,
        }
    }

    /// One line of JSON, with the keys that `docs/commands.md` lists.
    pub fn to_json(&self) -> String {
        with_unicode_escapes(&self.record().to_string())
    }

    pub(crate) fn record(&self) -> Value {
        let mut record = merged([
            json!({ "event": "point", "scheme": self.scheme.name, "label": self.label, "x": self.x }),
            json!(self.point),
            json!({
                "bicm_mutual_information": self.bicm_mutual_information,
                "seconds_per_draw": self.seconds_per_draw,
                "format_version": FORMAT_VERSION,
                "version": env!("CARGO_PKG_VERSION"),
                "seed": self.seed,
                "settings": merged([json!(self.scheme), self.settings.clone()]),
                "config": self.config,
                "checkpoint": self.checkpoint,
            }),
        ]);
        if let Some(keys) = record.as_object_mut() {
            for key in LAST_KEYS {
                let value = keys.shift_remove(key).unwrap_or_default();
                keys.insert(key.to_owned(), value);
            }
        }
        record
    }
}

/// The points of one scheme or setting.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ResultCurve {
    /// The text in the legend.
    pub label: String,
    /// The points, in the order in which they were run.
    pub rows: Vec<Row>,
}

/// The curves that a [`Plan`](crate::Plan) has finished so far.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Results {
    /// The text above the plot.
    pub title: String,
    /// The caption of the x axis.
    pub x_label: String,
    /// What the y axis shows.
    pub show: Quantity,
    /// The curves, in the order of the legend.
    pub curves: Vec<ResultCurve>,
    /// Whether the plan was stopped before its last point.
    pub was_interrupted: bool,
}

impl Results {
    pub(crate) fn new(x_label: &str, labels: impl Iterator<Item = String>) -> Self {
        let curves = labels.map(|label| ResultCurve { label, rows: Vec::new() }).collect();
        Self { title: String::new(), x_label: x_label.to_owned(), show: Quantity::Ber, curves, was_interrupted: false }
    }

    /// The points of every curve.
    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.curves.iter().flat_map(|curve| &curve.rows)
    }
}
