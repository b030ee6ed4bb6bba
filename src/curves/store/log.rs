//! Turns the JSON log of a live run into points.
//!
//! The counts of a log run from its start, so each line gives the errors since the line before it.

use serde_json::{Map, Value, json};

/// An interval is left out if the SNR moved by more than this within it, since its errors then belong to no one SNR.
const LARGEST_STEP_DB: f64 = 3.0;
/// The 95% upper limit on the number of errors when none is seen, for independent bits.
const UNSEEN_ERRORS: f64 = 3.0;
/// The label of the intervals in which frames of several schemes alternated, whose errors a log cannot tell apart.
const SCHEMES_IN_TURN: &str = "Several schemes in turn";

type Record = Map<String, Value>;

/// Whether a record is a `report` or a `summary` of a live run.
pub fn is_status(record: &Record) -> bool {
    matches!(record.get("event").and_then(Value::as_str), Some("report" | "summary"))
}

/// Describes the frames that a status last heard. The logs of earlier releases have only the scheme's name.
fn label_of(record: &Record) -> Option<String> {
    let text = |key: &str| record.get(key).and_then(Value::as_str);
    let code = text("fec").filter(|&code| code != "none");
    let waveform = text("waveform").filter(|&waveform| waveform != "sc");
    let parts = [Some(text("label").or(text("scheme"))?), code, waveform];
    Some(Vec::from_iter(parts.into_iter().flatten()).join(", "))
}

/// What was counted in one interval of a run, or in several.
#[derive(Clone, Default)]
struct Interval {
    scheme: String,
    label: String,
    air_seconds: f64,
    frames_received: f64,
    frames_lost: f64,
    frames_failed: f64,
    bits: f64,
    bit_errors: f64,
    /// The SNR in decibels, times the frames received.
    weighted_snr_db: f64,
}

impl Interval {
    fn between(earlier: &Record, later: &Record) -> Option<Self> {
        let number = |record: &Record, key: &str| record.get(key).and_then(Value::as_f64);
        let rise = |key: &str| number(later, key).unwrap_or(0.0) - number(earlier, key).unwrap_or(0.0);
        // A summary's SNR is that of the whole run, so its last moments take the SNR of the report before it.
        let is_summary = later["event"] == "summary";
        let snr_before_db = number(earlier, "snr_db");
        let snr_db = snr_before_db.filter(|_| is_summary).or(number(later, "snr_db"))?;
        let scheme = later.get("scheme")?.as_str()?;
        let format_changes = rise("format_changes");
        let takes_turns = format_changes > 1.0;
        let keeps_scheme = format_changes == 0.0
            && earlier.get("label").is_none_or(|before| before.is_null() || Some(before) == later.get("label"))
            && earlier.get("scheme").and_then(Value::as_str).is_none_or(|before| before == scheme);
        let is_steady = snr_before_db.is_none_or(|before_db| (snr_db - before_db).abs() <= LARGEST_STEP_DB)
            && (keeps_scheme || takes_turns);
        let interval = Self {
            scheme: if takes_turns { "" } else { scheme }.to_owned(),
            label: if takes_turns { SCHEMES_IN_TURN.to_owned() } else { label_of(later)? },
            air_seconds: number(later, "air_seconds")?,
            frames_received: rise("frames_received"),
            frames_lost: (rise("frames_lost") - rise("frames_damaged")).max(0.0),
            frames_failed: rise("frames_crc_failed"),
            bits: rise("bits"),
            bit_errors: rise("bit_errors"),
            weighted_snr_db: snr_db * rise("frames_received"),
        };
        let is_possible = interval.frames_received > 0.0 && (0.0..=interval.bits).contains(&interval.bit_errors);
        (is_steady && is_possible).then_some(interval)
    }

    fn snr_db(&self) -> f64 {
        self.weighted_snr_db / self.frames_received
    }

    fn add(&mut self, other: &Self) {
        self.air_seconds = other.air_seconds;
        self.frames_received += other.frames_received;
        self.frames_lost += other.frames_lost;
        self.frames_failed += other.frames_failed;
        self.bits += other.bits;
        self.bit_errors += other.bit_errors;
        self.weighted_snr_db += other.weighted_snr_db;
    }

    /// Returns the keys of a point, in which a lost frame counts as half wrong.
    fn record(&self) -> Record {
        let lost_bits = self.frames_lost * self.bits / self.frames_received;
        let bits = self.bits + lost_bits;
        let bit_errors = self.bit_errors + lost_bits / 2.0;
        let frames = self.frames_received + self.frames_lost;
        let is_clean = bits > 0.0 && bit_errors == 0.0;
        let record = json!({
            "scheme": self.scheme, "label": self.label, "snr_db": self.snr_db(), "snr_is_measured": true,
            "bits": bits as u64, "bit_errors": bit_errors as u64, "ber": (bits > 0.0).then(|| bit_errors / bits),
            "ber_low": is_clean.then_some(0.0), "ber_high": is_clean.then(|| (UNSEEN_ERRORS / bits).min(1.0)),
            "frames_lost": self.frames_lost as u64,
            "frame_error_rate": ((self.frames_failed + self.frames_lost) / frames).clamp(0.0, 1.0),
            "air_seconds": self.air_seconds,
        });
        record.as_object().cloned().unwrap_or_default()
    }
}

/// Returns a point for each interval of a log, or if it `pools`, for each scheme and whole decibel of SNR.
pub fn points(statuses: &[&Record], pools: bool) -> Vec<Record> {
    let start = Record::new();
    let mut intervals = Vec::new();
    let mut earlier = &start;
    for &later in statuses {
        let air_seconds = |record: &Record| record.get("air_seconds").and_then(Value::as_f64);
        // Another run's log may follow in the same file.
        let is_new_run = air_seconds(later) < air_seconds(earlier) || earlier.get("event") == Some(&json!("summary"));
        intervals.extend(Interval::between(if is_new_run { &start } else { earlier }, later));
        earlier = later;
    }
    if pools {
        let bin = |interval: &Interval| (interval.label.clone(), interval.snr_db().round() as i64);
        intervals.sort_by_cached_key(bin);
        let pool = |group: &[Interval]| {
            let mut pooled = group[0].clone();
            group[1..].iter().for_each(|interval| pooled.add(interval));
            pooled
        };
        intervals = intervals.chunk_by(|a, b| bin(a) == bin(b)).map(pool).collect();
    }
    intervals.iter().map(Interval::record).collect()
}
