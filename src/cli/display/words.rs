//! Formats numbers for people to read. An unknown value is shown as a dash.

use super::text::printable;

pub fn or_dash<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| "-".to_owned(), show)
}

/// Formats an error rate. With no errors it shows the 95% upper confidence limit, since zero cannot be measured.
pub fn rate(rate: Option<f64>, bits: u64) -> String {
    or_dash(rate, |rate| if rate > 0.0 { format!("{rate:.2e}") } else { format!("<{:.1e}", upper_limit(bits)) })
}

/// Returns the 95% upper confidence limit after this many error-free independent bits, rounded up to two digits.
fn upper_limit(bits: u64) -> f64 {
    let limit = -(0.05f64.ln() / bits as f64).exp_m1();
    let step = 10f64.powf(limit.log10().floor() - 1.0);
    (limit / step).ceil() * step
}

/// Formats the number of lost frames, and how many of them were damaged.
pub fn lost(counts: &linewave::Counts) -> String {
    match counts.frames_damaged {
        0 => format!("{} lost", counts.frames_lost),
        damaged => format!("{} lost ({damaged} damaged)", counts.frames_lost),
    }
}

/// Formats a radio's gains and transmit lead. Returns `None` if there is no radio.
pub fn radio_settings(radio: &linewave::RadioState) -> Option<String> {
    let settings = [
        radio.tx_gain_db.map(|gain_db| format!("TX gain {gain_db} dB")),
        radio.rx_gain_db.map(|gain_db| format!("RX gain {gain_db} dB")),
        radio.tx_lead_seconds.map(|seconds| format!("lead {:.1} ms", seconds * 1e3)),
    ];
    Some(Vec::from_iter(settings.into_iter().flatten()).join(", ")).filter(|text| !text.is_empty())
}

/// Formats the scheme's bits for each channel use, with the share of them that its index carries.
pub fn bit_shares(status: &linewave::Status) -> Option<String> {
    let (bits, share) = status.bits_per_use.zip(status.index_share)?;
    Some(format!("{} bits a use, {}% index", (bits * 100.0).round() / 100.0, (share * 1e4).round() / 100.0))
}

/// Formats one radio of an array: its offset against the first radio, and its faults.
pub fn radio_of_array(radio: &linewave::RadioStatus) -> String {
    let offset = radio.offset_samples.map_or("not timed".to_owned(), |samples| format!("offset {samples:+.2} samples"));
    format!("{} {}: {offset}, {} faults ({})", radio.direction, radio.number, radio.faults, printable(&radio.arguments))
}

pub fn decibels(value: Option<f64>) -> String {
    or_dash(value, |value| format!("{value:.1} dB"))
}

/// Formats a value with an SI prefix and three or four digits.
pub fn si(value: f64, unit: &str) -> String {
    const PREFIXES: [(f64, &str); 6] = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m")];
    let smallest = if value == 0.0 || unit != "s" {
        (1.0, "")
    } else if value.abs() < 1e-6 {
        (1e-9, "n")
    } else {
        (1e-6, "µ")
    };
    let usable = |&(scale, _): &(f64, &str)| value.abs() >= scale && (scale >= 1.0 || unit == "s");
    let (scale, prefix) = PREFIXES.into_iter().find(usable).unwrap_or(smallest);
    let decimals = if value.abs() / scale < 100.0 { 2 } else { 1 };
    format!("{:.decimals$} {prefix}{unit}", value / scale)
}

pub fn hertz(value: Option<f64>) -> String {
    or_dash(value, |value| si(value, "Hz"))
}

/// Formats the predicted BER, followed by the implementation loss in decibels.
pub fn prediction(status: &linewave::Status) -> String {
    let gap = status.gap_db.map_or(String::new(), |gap_db| format!(" {gap_db:+.1}dB"));
    or_dash(status.ber_predicted, |ber| if ber < 1e-12 { "<1e-12".to_owned() } else { format!("{ber:.1e}{gap}") })
}

/// Formats the error rate of the bits that constellation symbols carry.
pub fn symbol_rate(counts: &linewave::Counts) -> String {
    rate(counts.symbol_ber(), counts.channel_bits.saturating_sub(counts.index_bits))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_without_errors_is_shown_by_the_rule_of_three() {
        // −ln(0.05) is 2.996.
        assert_eq!([691_200, 1_000_000, 15_360].map(|bits| rate(Some(0.0), bits)), ["<4.4e-6", "<3.0e-6", "<2.0e-4"]);
    }
}

/// The residual and the age of the calibration of reciprocity, if there is one.
pub fn calibration(status: &linewave::Status) -> Option<String> {
    let (residual_db, age) = status.transmit?.calibration_residual_db.zip(status.transmit?.calibration_age_seconds)?;
    Some(format!("{residual_db:.0} dB, {age:.1} s old"))
}
