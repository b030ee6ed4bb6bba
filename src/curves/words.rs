//! The words by which labels and captions name schemes and settings.

use serde_json::Value;

use crate::frame::format::Switching;
use crate::scheme::{OPTIONS, SchemeConfig};

pub const SNR_LABEL: &str = "SNR (dB)";
pub const EBN0_LABEL: &str = "Eb/N0 (dB)";
/// What comes before either of those, where a receiver has estimated the SNR.
pub const MEASURED: &str = "Measured ";

/// Returns the label of a scheme's curve. With switches it says how little of the scheme a long dwell leaves.
pub fn curve_label(scheme: &SchemeConfig, switching: Option<Switching>) -> String {
    let Some(Switching { dwell_codewords, .. }) = switching else { return scheme.to_string() };
    let Ok(built) = scheme.build() else { return scheme.to_string() };
    let shape = built.scheme.shape();
    let bits = two_decimals(shape.total_bits_per_use(dwell_codewords));
    let percent = two_decimals(100.0 * shape.index_share(dwell_codewords));
    format!("{scheme}, dwell {dwell_codewords}: {bits} bits a use, {percent}% index")
}

pub fn two_decimals(number: f64) -> f64 {
    (number * 100.0).round() / 100.0
}

/// Whether a scheme's own description already shows this setting.
pub fn is_scheme_setting(name: &str) -> bool {
    ["scheme", "scheme_file", "tx", "rx", "mod", "detector", "named_detectors", "precoder_function"].contains(&name)
        || OPTIONS.iter().any(|option| option.setting == name)
}

/// A value as a user would type it.
pub fn value_words(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(values) => Vec::from_iter(values.iter().map(value_words)).join(" "),
        other => other.to_string(),
    }
}

/// The words that a curve's label gets for a setting that is varied.
pub fn setting_words(name: &str, value: &Value) -> String {
    format!(", {name} {}", value_words(value))
}
