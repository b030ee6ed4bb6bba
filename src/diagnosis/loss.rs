//! Notices a link that does worse than its noise explains, and names the cause if there is evidence for one.

use std::f64::consts::PI;

use super::motion::Motion;
use super::words::with_prefix;
use crate::dsp::{decibels, power_ratio};
use crate::rx::MAX_CLOCK_OFFSET;
use crate::status::{Cause, Evidence, Finding, Status};

/// A gap to the ideal receiver is worth explaining from the first value, and never passes in silence from the second.
const NOTABLE_GAP_DB: f64 = 0.8;
const LARGE_GAP_DB: f64 = 2.0;
/// The fewest errors that measure a gap.
const TELLING_ERRORS: f64 = 20.0;
/// A gap is beyond the prediction's range if the errors are this many times those predicted. With fewer than
/// `TELLING_ERRORS`, the second factor is needed.
const MANY_TIMES_PREDICTED: f64 = 5.0;
const VERY_MANY_TIMES_PREDICTED: f64 = 1000.0;
/// An EVM is far above the noise from this factor on, unless it is too low to harm any constellation.
const HIGH_EVM_OVER_NOISE: f64 = 10.0;
const HARMLESS_EVM_DB: f64 = -30.0;
/// An impairment explains a loss if it adds at least this share of the noise power, where it costs 0.4 dB, and this
/// share of what the gap implies. Where no gap is measured, that of the last value is assumed.
const HARMFUL_SHARE: f64 = 0.1;
const SHARE_OF_GAP: f64 = 0.15;
const ASSUMED_GAP_DB: f64 = 6.0;
/// The phase must change this many times as much as noise and fading would make it.
const PHASE_OVER_OTHER_CHANGE: f64 = 3.0;
/// If a received frame had a port this weak, fades are deep enough to hide others' preambles.
const DEEP_FADE_SNR_DB: f64 = 5.0;
/// Lost frames stay in the status for this much air time, so that a person has time to read of them.
const SHOWN_SECONDS: f64 = 2.0;
/// These causes leave the estimates sound, so a further cause can be sought beside them.
const CORRECTED_OR_APART: [Cause; 7] = [
    Cause::HostLate,
    Cause::Weak,
    Cause::CarrierOffset,
    Cause::WrongFormat,
    Cause::WrongRate,
    Cause::IqSwapped,
    Cause::AntennasSwapped,
];

/// Completes the findings of a run, whose counts, prediction and report age are all known.
#[derive(Default)]
pub struct LossWatch {
    /// Whether the transmitter precodes from return frames without calibrating its chains.
    is_uncalibrated: bool,
    /// The frames lost to the channel so far, and the air time at which that count last rose.
    frames_lost: u64,
    last_loss_seconds: f64,
    /// Whether a cause has been named. The counts keep its errors after it has gone.
    has_had_cause: bool,
    /// The announcements heard so far, and the frames lost before the last. Those belong to earlier points of a measurement.
    announcements: u64,
    lost_before_point: u64,
}

impl LossWatch {
    pub fn new(is_uncalibrated: bool) -> Self {
        Self { is_uncalibrated, ..Self::default() }
    }

    pub fn complete(&mut self, status: &mut Status, motion: &Motion, whole_run: bool) {
        let frames_lost = status.counts.frames_lost.saturating_sub(status.counts.frames_damaged);
        if frames_lost > self.frames_lost {
            self.last_loss_seconds = status.air_seconds;
        }
        self.frames_lost = frames_lost;
        if status.announcements != self.announcements {
            self.announcements = status.announcements;
            self.lost_before_point = frames_lost;
            self.has_had_cause = false;
        }
        let frames_lost = frames_lost.saturating_sub(if whole_run { 0 } else { self.lost_before_point });
        if status.counts.frames_received == 0 {
            return;
        }
        if whole_run && frames_lost == 0 {
            // Silence in which no frame was sent is no fault.
            status.findings.retain(|finding| finding.cause != Cause::NoSignal);
        }
        let has_lost = frames_lost > 0 && (whole_run || status.air_seconds - self.last_loss_seconds < SHOWN_SECONDS);
        let is_fading = status.evidence.weakest_port_snr.is_some_and(|snr| decibels(snr) < DEEP_FADE_SNR_DB);
        if status.findings.iter().all(|finding| CORRECTED_OR_APART.contains(&finding.cause))
            && (has_lost && !is_fading || describe_excess_errors(status, NOTABLE_GAP_DB).is_some())
        {
            let explanations = self.explanations(status, motion);
            status.findings.extend(explanations);
        }
        let lost = format!("{frames_lost} {} lost", if frames_lost == 1 { "frame was" } else { "frames were" });
        let is_explained = !status.findings.is_empty() || (self.has_had_cause && !whole_run);
        self.has_had_cause = is_explained;
        let loss = describe_excess_errors(status, LARGE_GAP_DB).or((has_lost && !is_fading).then(|| lost.clone()));
        if has_lost && is_fading && status.findings.is_empty() {
            let sentence = format!("{lost} in fades too deep for a preamble: raise the SNR, or add antennas");
            status.findings.push(Cause::Weak.because(sentence));
        }
        if let Some(loss) = loss.filter(|_| !is_explained) {
            status.findings.push(Cause::UnexplainedLoss.because(format!(
                "{loss}, with no sign of dropped samples, clipping, interference, a sudden change, phase noise or a \
                 moving channel: suspect distortion, IQ imbalance, multipath or an error in the transmitter's CSI"
            )));
        }
    }

    fn explanations(&self, status: &Status, motion: &Motion) -> Vec<Finding> {
        let is_closed_loop =
            status.scheme.as_ref().and_then(|scheme| scheme.info().ok()).is_some_and(|info| info.feedback);
        let uncalibrated = (self.is_uncalibrated && is_closed_loop).then(|| {
            Cause::Uncalibrated.because(
                "the return frames show the channel through other radio chains than the frames take: turn `calibration` on",
            )
        });
        let excess_noise = power_ratio(status.gap_db.unwrap_or(ASSUMED_GAP_DB)) - 1.0;
        let least_share = HARMFUL_SHARE.max(SHARE_OF_GAP * excess_noise);
        let impairments = [clock_offset(status), phase_noise(status), motion.diagnose(status, is_closed_loop)];
        let harmful = impairments.into_iter().flatten().filter(|&(_, noise_share)| noise_share > least_share);
        uncalibrated
            .into_iter()
            .chain(harmful.map(|(finding, _)| finding))
            .chain(few_pilots(status, excess_noise))
            .collect()
    }
}

/// Says how the errors exceed those of an ideal receiver, if they do so by a gap of this size or by their EVM.
fn describe_excess_errors(status: &Status, least_gap_db: f64) -> Option<String> {
    let errors = status.counts.channel_errors as f64;
    let predicted = status.ber_predicted.map_or(f64::INFINITY, |ber| ber * status.counts.channel_bits as f64);
    let needed_factor = if errors < TELLING_ERRORS { VERY_MANY_TIMES_PREDICTED } else { MANY_TIMES_PREDICTED };
    match status.gap_db {
        Some(gap_db) if errors >= TELLING_ERRORS => {
            return (gap_db > least_gap_db).then(|| format!("the link is {gap_db:.1} dB from an ideal receiver"));
        }
        _ if errors > needed_factor * predicted => {
            return Some("the link has errors where an ideal receiver would have next to none".to_owned());
        }
        _ => {}
    }
    let evm_over_noise = status.evidence.evm_over_noise.filter(|&ratio| ratio > HIGH_EVM_OVER_NOISE)?;
    (status.evm_db? > HARMLESS_EVM_DB).then(|| format!("the EVM is {:.0} dB above the noise", decibels(evm_over_noise)))
}

/// Describes phase noise as a cause, with the share by which it raises the noise.
fn phase_noise(status: &Status) -> Option<(Finding, f64)> {
    let Evidence { phase_change, other_change, .. } = status.evidence;
    (phase_change > PHASE_OVER_OTHER_CHANGE * other_change).then_some(())?;
    let variance = phase_change - other_change;
    let sentence = format!(
        "phase noise turns the carrier by {} degrees RMS from one group of pilots to the next: use a better reference \
         or a lower `freq`, or raise `rate`",
        with_prefix(variance.sqrt().to_degrees(), 2)
    );
    Some((Cause::PhaseNoise.because(sentence), variance * power_ratio(status.snr_db?)))
}

/// The cost of few pilots is known well, so it must explain a good part of the `excess_noise` that the gap implies.
fn few_pilots(status: &Status, excess_noise: f64) -> Option<Finding> {
    let noise_share =
        Some(status.evidence.pilot_noise_share).filter(|&share| share > HARMFUL_SHARE.max(excess_noise / 3.0))?;
    let sentence = format!(
        "the frames hold so few pilots for each stream that the channel estimate costs about {:.1} dB: raise `frame_length`",
        decibels(1.0 + noise_share)
    );
    Some(Cause::FewPilots.because(sentence))
}

/// A clock offset δ moves subcarrier k by kδ of the spacing, which leaks (πkδ)² / 3 of its power to the others.
fn clock_offset(status: &Status) -> Option<(Finding, f64)> {
    // The subcarriers in use reach this share of the FFT's size on each side.
    const EDGE: f64 = 0.41;
    let ppm = status.clock_ppm?;
    if ppm.abs() * 1e-6 > 0.98 * MAX_CLOCK_OFFSET {
        let sentence =
            "the sample clocks are further apart than the 500 ppm that can be tracked: check `rate` at both ends";
        return Some((Cause::ClockOffset.because(sentence), f64::INFINITY));
    }
    // The mean of k² over the band is a third of that at its edge.
    let leak = (PI * EDGE * status.ofdm?.subcarriers as f64 * ppm * 1e-6).powi(2) / 9.0;
    let sentence = format!(
        "the sample clocks are {:.0} ppm apart, which leaks {:.0} dB between subcarriers: lower `subcarriers`, or give \
         both radios one reference",
        ppm.abs(),
        decibels(leak)
    );
    Some((Cause::ClockOffset.because(sentence), leak * power_ratio(status.snr_db?)))
}
