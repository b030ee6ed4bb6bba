//! The points of a sweep, a figure, a measurement or a replay.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::quantity::Quantity;
use super::style::PlotStyle;
use crate::fec::Fec;
use crate::files::text::with_unicode_escapes;
use crate::scheme::{SchemeConfig, Theory};
use crate::support::json::merged;
use crate::sweep::{Checkpoint, Point};

/// The version of the JSON lines, the CSV and the SVG's metadata.
pub(super) const FORMAT_VERSION: u32 = 1;
/// The start of the key of each tag.
pub const TAG_PREFIX: &str = "tag_";

/// These keys of a [`Point`] follow its others, so that the older columns of a CSV file keep their places.
const LAST_KEYS: [&str; 8] = [
    "few_errors",
    "causes",
    "diagnosis",
    "bits_per_use",
    "index_share",
    "paper_bound",
    "importance_sampled",
    "detector_seconds",
];

/// How a point was measured. A sweep has none of this.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Conditions {
    /// When the point ended, in RFC 3339.
    pub time: Option<String>,
    /// The SNR or the Eb/N0 that was aimed for.
    pub target_db: Option<f64>,
    pub tx_gain_db: Option<f64>,
    pub rx_gain_db: Option<f64>,
    pub evm_db: Option<f64>,
    pub clipped_fraction: Option<f64>,
    /// The folder that holds its evidence.
    pub evidence: Option<String>,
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
    /// The user, counted from 0, or `None` for all users together.
    pub user: Option<usize>,
    /// In a sweep, the detector's mean number of real multiplications for a codeword.
    pub operations: Option<f64>,
    /// Whether it was read from a file that gives no Eb/N0, such as a log.
    pub(crate) lacks_ebn0: bool,
    pub(crate) conditions: Conditions,
    /// The value of each setting that its plan varies.
    pub(crate) varied: Map<String, Value>,
    /// Its tags, and any other columns that its file had.
    pub(crate) extra: Map<String, Value>,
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
    /// A row of this scheme that holds nothing yet.
    pub(crate) fn new(scheme: SchemeConfig, fec: Fec) -> Self {
        Self {
            label: String::new(),
            x: 0.0,
            scheme,
            fec,
            point: Point::default(),
            seconds_per_draw: None,
            bicm_mutual_information: None,
            user: None,
            operations: None,
            lacks_ebn0: false,
            conditions: Conditions::default(),
            varied: Map::new(),
            extra: Map::new(),
            theory_between: Vec::new(),
            seed: 0,
            settings: json!({}),
            config: Value::Null,
            checkpoint: None,
        }
    }

    /// Whether a receiver counted it on samples that it knew nothing else of, on a live link or a recording.
    pub(crate) fn is_measured(&self) -> bool {
        self.point.level_db.is_some() || self.point.snr_is_measured
    }

    /// The settings of this point alone. A measurement's `config` has those of all its points around them.
    pub(crate) fn own_config(&self) -> &Value {
        self.config.get("point").unwrap_or(&self.config)
    }

    pub(crate) fn resolved_settings(&self) -> Value {
        merged([json!(self.scheme), self.settings.clone()])
    }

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

    /// One line of JSON, with the keys that `docs/results.md` and `docs/commands.md` list.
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
                "settings": self.resolved_settings(),
                "config": self.config,
                "checkpoint": self.checkpoint,
            }),
        ]);
        if self.lacks_ebn0 {
            record["ebn0_db"] = Value::Null;
        }
        if let Some(keys) = record.as_object_mut() {
            for key in LAST_KEYS {
                let value = keys.shift_remove(key).unwrap_or_default();
                keys.insert(key.to_owned(), value);
            }
        }
        let varied = (!self.varied.is_empty()).then_some(&self.varied);
        let mut record = merged([
            record,
            json!({ "user": self.user }),
            json!(self.conditions),
            json!({ "operations": self.operations, "varied": varied }),
        ]);
        if let Some(keys) = record.as_object_mut() {
            // A varied setting such as `seed` has a column already.
            for (key, value) in self.varied.iter().chain(&self.extra) {
                let cell = keys.entry(key).or_insert(Value::Null);
                if cell.is_null() {
                    cell.clone_from(value);
                }
            }
        }
        record
    }
}

/// The points of one scheme or setting.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ResultCurve {
    /// The text that tells it from the other curves. A plot rewrites a scheme's description as a journal would.
    pub label: String,
    /// The points, in the order in which they were run.
    pub rows: Vec<Row>,
    /// The name of the file that it was read from, if several were laid over each other.
    pub(crate) source: Option<String>,
}

impl ResultCurve {
    pub(crate) fn new(label: String) -> Self {
        Self { label, rows: Vec::new(), source: None }
    }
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
    pub(crate) style: PlotStyle,
}

impl Results {
    pub(crate) fn new(x_label: &str) -> Self {
        Self {
            title: String::new(),
            x_label: x_label.to_owned(),
            show: Quantity::Ber,
            curves: Vec::new(),
            was_interrupted: false,
            style: PlotStyle::default(),
        }
    }

    /// The points of every curve.
    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.curves.iter().flat_map(|curve| &curve.rows)
    }
}
