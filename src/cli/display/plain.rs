//! Lines for a pipe or a log, and the summary that ends a run.

use linewave::Status;

use super::text::with_flags;
use super::words::{
    bit_shares, calibration, decibels, hertz, lost, or_dash, prediction, radio_of_array, radio_settings, rate, si,
    symbol_rate,
};

pub fn line(status: &Status) -> String {
    let counts = &status.counts;
    format!(
        "{:8.2} s  BER {:<8}  predicted {}  frames {} received, {} failed, {}  SNR {}  EVM {}  CFO {}{}",
        status.air_seconds,
        rate(counts.ber(), counts.bits),
        prediction(status),
        counts.frames_received,
        counts.frames_crc_failed,
        lost(counts),
        decibels(status.snr_db),
        decibels(status.evm_db),
        hertz(status.cfo_hz),
        status.diagnosis.as_ref().map_or(String::new(), |diagnosis| format!("  ({})", with_flags(diagnosis))),
    )
}

pub fn summary(status: &Status) -> String {
    let (counts, radio) = (&status.counts, &status.radio);
    let mut rows = vec![
        ("Scheme", or_dash(status.scheme.as_ref(), ToString::to_string)),
        ("Air time", format!("{:.3} s at {}", status.air_seconds, si(status.sample_rate_hz, "S/s"))),
        (
            "Frames",
            format!(
                "{} received ({} with a bad checksum), {}",
                counts.frames_received,
                counts.frames_crc_failed,
                lost(counts)
            ),
        ),
    ];
    if counts.bits > 0 {
        rows.push((
            "BER",
            format!("{} ({} errors in {} bits)", rate(counts.ber(), counts.bits), counts.bit_errors, counts.bits),
        ));
        rows.push(("  with lost", rate(counts.ber_with_lost(), counts.bits)));
        if counts.channel_bits != counts.bits {
            rows.push(("  before FEC", rate(counts.channel_ber(), counts.channel_bits)));
        }
        rows.extend(status.ber_predicted.map(|_| ("  predicted", prediction(status))));
        rows.push(("  index", rate(counts.index_ber(), counts.index_bits)));
        rows.push(("  symbol", symbol_rate(counts)));
    } else if counts.frames_received == 0 {
        rows.push(("BER", "not measured: no frames were received".to_owned()));
    }
    rows.extend(counts.frame_error_rate().map(|share| ("Frame errors", format!("{:.3}%", 100.0 * share))));
    rows.extend(status.goodput_bps().filter(|&bps| bps > 0.0).map(|bps| ("Goodput", si(bps, "bit/s"))));
    rows.extend(counts.mean_iterations().map(|mean| ("Iterations", format!("{mean:.1} for each code block"))));
    rows.extend(status.delivered_bytes.map(|bytes| ("Delivered", format!("{bytes} bytes"))));
    if status.users.len() > 1 {
        for (user, counts) in status.users.iter().enumerate() {
            let sinr = decibels(status.user_sinr_db.get(user).copied().flatten());
            rows.push((
                "  user",
                format!("{user}: {}, SINR {sinr}, {}", rate(counts.ber(), counts.bits), lost(counts)),
            ));
        }
    }
    rows.extend(status.switching.and(bit_shares(status)).map(|shares| ("Switched", shares)));
    if status.snr_db.is_some() {
        let estimates =
            format!("SNR {}, EVM {}, CFO {}", decibels(status.snr_db), decibels(status.evm_db), hertz(status.cfo_hz));
        rows.push(("Estimates", estimates));
    }
    rows.extend(
        status.ofdm.map(|ofdm| ("OFDM", format!("{} subcarriers, prefix of {}", ofdm.subcarriers, ofdm.cp_samples))),
    );
    rows.extend(status.transmit.and_then(|sent| sent.papr_db).map(|papr_db| ("PAPR", format!("{papr_db:.1} dB"))));
    rows.extend(calibration(status).map(|words| ("Calibration", words)));
    rows.extend(radio_settings(&status.radio_state).map(|settings| ("Settings", settings)));
    if radio.overflows + radio.underflows + radio.late_bursts > 0 {
        rows.push((
            "Radio",
            format!(
                "{} overflows, {} underflows, {} late bursts",
                radio.overflows, radio.underflows, radio.late_bursts
            ),
        ));
    }
    if status.radios.iter().any(|radio| radio.number > 0) {
        rows.extend(status.radios.iter().map(|radio| ("  radio", radio_of_array(radio))));
    }
    if let (true, Some(sent)) = (status.feedback != Default::default(), status.transmit) {
        let feedback = status.feedback;
        let ignored = sent.reports_ignored
            + feedback.repeated
            + feedback.reordered
            + feedback.malformed
            + feedback.foreign
            + feedback.forged
            + feedback.replayed;
        rows.push(("Reports", format!("{} used, {} lost, {ignored} ignored", sent.reports, feedback.lost)));
    }
    rows.extend(status.diagnosis.as_ref().map(|diagnosis| ("Diagnosis", with_flags(diagnosis))));
    rows.iter().map(|(name, value)| format!("{name:<13}{value}")).collect::<Vec<_>>().join("\n")
}
