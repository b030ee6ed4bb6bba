//! A status as the JSON of the command-line contract.

use serde_json::{Value, json};

use super::snapshot::Status;
use crate::frame::counts::{Counts, ratio};
use crate::rx::DetectorCounts;
use crate::support::json::merged;

impl Status {
    /// A `report` event as one line of JSON, with the keys that `docs/commands.md` lists.
    ///
    /// [`Settings::summary_json`](crate::Settings::summary_json) gives the `summary` event.
    pub fn to_json(&self) -> String {
        record(self, None).to_string()
    }
}

impl Counts {
    /// The counts and their rates as one line of JSON, with the keys that they have in a status.
    pub fn to_json(&self) -> String {
        counts(self).to_string()
    }
}

fn counts(counts: &Counts) -> Value {
    json!({
        "frames_received": counts.frames_received,
        "frames_lost": counts.frames_lost,
        "frames_damaged": counts.frames_damaged,
        "frames_crc_failed": counts.frames_crc_failed,
        "bits": counts.bits,
        "bit_errors": counts.bit_errors,
        "ber": counts.ber(),
        "ber_with_lost": counts.ber_with_lost(),
        "index_ber": counts.index_ber(),
        "symbol_ber": counts.symbol_ber(),
        "ber_before_fec": counts.channel_ber(),
        "bits_before_fec": counts.channel_bits,
        "frame_error_rate": counts.frame_error_rate(),
        "mean_iterations": counts.mean_iterations(),
        "sounding_frames": counts.sounding_frames,
        "headers_failed": counts.headers_failed,
    })
}

/// A named detector's entry in a status.
fn detector(DetectorCounts { name, counts, codewords, cpu_seconds }: &DetectorCounts) -> (&str, Value) {
    let figures = json!({
        "frames_received": counts.frames_received,
        "frames_crc_failed": counts.frames_crc_failed,
        "bits": counts.bits,
        "bit_errors": counts.bit_errors,
        "ber": counts.ber(),
        "ber_before_fec": counts.channel_ber(),
        "detector_seconds": ratio(*cpu_seconds, *codewords),
    });
    (name, figures)
}

/// Returns a `report` event, or a `summary` event if given the settings that repeat the run.
pub fn record(status: &Status, config: Option<Value>) -> Value {
    let event = if config.is_some() { "summary" } else { "report" };
    let (radio, state, transmit) = (status.radio, status.radio_state, status.transmit);
    let user = |user: usize| merged([counts(&status.users[user]), json!({ "sinr_db": status.user_sinr_db.get(user) })]);
    merged([
        json!({ "event": event, "air_seconds": status.air_seconds, "samples": status.samples }),
        counts(&status.counts),
        json!({
            "ber_predicted": status.ber_predicted,
            "gap_db": status.gap_db,
            "goodput_bps": status.goodput_bps(),
            "delivered_bytes": status.delivered_bytes,
            "equalizing": status.equalizing,
            "snr_db": status.snr_db,
            "cfo_hz": status.cfo_hz,
            "evm_db": status.evm_db,
            "clock_ppm": status.clock_ppm,
            "overflows": radio.overflows,
            "underflows": radio.underflows,
            "late_bursts": radio.late_bursts,
            "silent_gaps": radio.silent_gaps,
            "tx_gain_db": state.tx_gain_db,
            "rx_gain_db": state.rx_gain_db,
            "tx_lead_seconds": state.tx_lead_seconds,
            "realtime_priority": state.realtime_priority,
        }),
        json!({
            "frames_sent": transmit.map(|counts| counts.frames),
            "reports": transmit.map(|counts| counts.reports),
            "reports_ignored": transmit.map(|counts| counts.reports_ignored),
            "report_age_seconds": transmit.and_then(|counts| counts.report_age_seconds),
            "report_age_median_seconds": transmit.and_then(|counts| counts.report_age_median_seconds),
            "report_age_p99_seconds": transmit.and_then(|counts| counts.report_age_p99_seconds),
            "frames_predicted": transmit.map(|counts| counts.frames_predicted),
            "calibration_residual_db": transmit.and_then(|counts| counts.calibration_residual_db),
            "calibration_age_seconds": transmit.and_then(|counts| counts.calibration_age_seconds),
            "papr_db": transmit.and_then(|counts| counts.papr_db),
            "waveform": status.scheme.as_ref().map(|_| if status.ofdm.is_some() { "ofdm" } else { "sc" }),
            "subcarriers": status.ofdm.map(|ofdm| ofdm.subcarriers),
            "cp": status.ofdm.map(|ofdm| ofdm.cp_samples),
            "feedback": status.feedback,
            "timestamps_usable": !radio.untimed,
            "sample_rate_hz": status.sample_rate_hz,
            "scheme": status.scheme.as_ref().map(|scheme| &scheme.name),
            "antennas": status.antennas,
            "port_gains_db": status.port_gains_db,
            "users": (status.users.len() > 1).then(|| (0..status.users.len()).map(user).collect::<Vec<_>>()),
            "headroom": status.headroom,
            "diagnosis": status.diagnosis,
            "causes": status.causes,
            "version": env!("CARGO_PKG_VERSION"),
            "config": config,
        }),
        json!({ "bits_per_use": status.bits_per_use, "index_share": status.index_share, "radios": status.radios }),
        json!({
            "label": status.scheme.as_ref().map(ToString::to_string),
            "fec": status.fec,
            "format_changes": status.format_changes,
        }),
        json!({ "detectors": (!status.detectors.is_empty()).then(|| Value::from_iter(status.detectors.iter().map(detector))) }),
    ])
}
