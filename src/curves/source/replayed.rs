//! Runs the receiver on a recording, with one choice of its settings.

use std::path::PathBuf;

use serde_json::{Map, Value, json};

use super::link::row_of;
use crate::curves::collector::Collector;
use crate::curves::results::Row;
use crate::curves::words::{is_scheme_setting, setting_words};
use crate::error::Result;
use crate::files::recording::RawLayout;
use crate::pipeline::{LinkConfig, Recording};
use crate::sweep::score_replay;

pub struct ReplayStep {
    pub link: LinkConfig,
    pub paths: Vec<PathBuf>,
    pub format: Option<String>,
    pub channels: Option<usize>,
    /// The settings that repeat it.
    pub config: Value,
    pub varied: Map<String, Value>,
}

impl ReplayStep {
    /// Returns a row for each scheme in the recording, or `None` if the replay was abandoned.
    pub fn run(&self, collector: &mut Collector) -> Result<Option<Vec<(usize, Row)>>> {
        let recording =
            Recording::open_with(&self.paths, RawLayout { format: self.format.as_deref(), channels: self.channels })?;
        let words = |(name, value): (&String, &Value)| setting_words(name, value);
        let label = format!("replay{}", String::from_iter(self.varied.iter().map(words)));
        let Some(points) = score_replay(&self.link, recording, &mut |share| collector.working(&label, share))? else {
            return Ok(None);
        };
        if points.is_empty() {
            tracing::warn!("so there is no point for the {label}");
        }
        let suffix = String::from_iter(self.varied.iter().filter(|(name, _)| !is_scheme_setting(name)).map(words));
        let mut rows = Vec::<(usize, Row)>::new();
        for measured in points {
            let mut row = Row { config: self.config.clone(), varied: self.varied.clone(), ..row_of(measured) };
            row.settings = json!({ "fec": row.fec, "waveform": self.link.waveform, "receiver": self.link.receive });
            row.user = row.scheme.users.filter(|&users| users > 1).map(|_| self.link.receive.user);
            // A scheme that lacks the detector that was asked for uses its own.
            if let Some(detector) = row.varied.get_mut("detector").filter(|_| row.scheme.named_detector.is_none()) {
                *detector = json!(row.scheme.detector);
            }
            let mut label = format!("{}{suffix}", row.scheme);
            // The same scheme may have been sent with another code or waveform too.
            while rows.iter().any(|&(curve, _)| collector.label(curve) == label) {
                label += ", again";
            }
            rows.push((collector.table.curve_labelled(&label), row));
        }
        Ok(Some(rows))
    }
}
