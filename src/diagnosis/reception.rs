//! Says why frames are not arriving, or what is spoiling those that do.

use super::advice::{GOOD_SNR_DB, UNHEARD_STEP_DB, lower_gain, raise_rx_gain, raise_tx_gain};
use super::input::diagnose_input;
use super::paths::diagnose_paths;
use crate::frame::counts::Counts;
use crate::rx::{DelayProfile, InputFaults, UndecodableReason};
use crate::status::{Cause, Finding, Status};

/// Clipping of this fraction of the values costs 16-QAM about a decibel.
const HARMFUL_CLIPPING: f64 = 1e-3;
/// The level that counts as silence. It is below the noise floor of any ADC at a useful gain.
const SILENT_DBFS: f64 = -100.0;
/// The approximate SNR at which preambles are detected but their headers fail to decode.
const FAILING_SNR_DB: f64 = -5.0;
/// Below this SNR no scheme runs without errors, and fades take whole frames.
pub const WEAK_SNR_DB: f64 = 8.0;
/// Below this SNR, a radio link whose BER exceeds `HARMFUL_BER` still counts as limited by noise.
const FAIR_SNR_DB: f64 = 15.0;
const HARMFUL_BER: f64 = 1e-2;
/// A link counts as failing once it loses this fraction of its frames to the channel.
const HARMFUL_LOSS: f64 = 0.2;
/// Bursts count as interference from this share of the pilots.
const HARMFUL_BURST_SHARE: f64 = 0.005;
/// Noise alone passes for a preamble now and then, so fewer failed headers than this show no signal.
const TELLING_HEADER_FAILURES: u64 = 3;

/// The receiver's observations that a diagnosis needs in addition to the status.
pub struct Symptoms<'a> {
    /// Whether any frames are arriving, and whether any of those have a payload.
    pub hearing: bool,
    pub hearing_payload: bool,
    pub recent: Counts,
    pub not_finite: u64,
    /// The frames behind the estimates, and the mean share of their pilots that bursts of interference hit.
    pub frames: f64,
    pub burst_share: f64,
    /// The mean share of the noise that is really multipath beyond an OFDM prefix.
    pub beyond_prefix: f64,
    pub input: InputFaults<'a>,
    /// A sudden change that did harm.
    pub change: Option<Finding>,
    /// What the samples showed while no frames were found.
    pub unheard: Option<&'a Finding>,
    pub undecodable_reason: Option<UndecodableReason>,
    pub multipath: Option<DelayProfile>,
}

pub fn diagnose(status: &Status, symptoms: &Symptoms) -> Vec<Finding> {
    let undecodable_reason = symptoms.undecodable_reason.map(|undecodable_reason| {
        let cause = match undecodable_reason {
            UndecodableReason::UnknownFormat
            | UndecodableReason::UnknownHeader { .. }
            | UndecodableReason::VersionTooHigh => Cause::NewerFormat,
            UndecodableReason::OversampledOfdm => Cause::WrongRate,
            UndecodableReason::NoCodebook | UndecodableReason::OtherCodebook => Cause::WrongCodebook,
            UndecodableReason::TooFewAntennas { .. } => Cause::TooFewAntennas,
            UndecodableReason::NoSuchUser { .. } => Cause::NoSuchUser,
        };
        cause.because(undecodable_reason.to_string())
    });
    let not_finite = (symptoms.not_finite > 0)
        .then(|| Cause::BadSamples.because("some samples are NaN or infinite, and were taken as zero"));
    let mut findings = Vec::from_iter([undecodable_reason, clipping(status), not_finite].into_iter().flatten());
    // Any of the findings above is enough to explain why no frames arrive.
    if symptoms.hearing {
        findings.extend(diagnose_input(status, symptoms.input));
        // An antenna that could not be aligned would pass for a dead one.
        findings.extend(diagnose_paths(status, symptoms.frames).filter(|_| symptoms.input.beyond_reach.is_none()));
        // Realigning an antenna changes its channel at once, and clipping may move the receive gain.
        let explains_change = [Cause::Clipping, Cause::AntennasUnsynchronised, Cause::IqSwapped, Cause::BadSamples];
        let is_explained = findings.iter().any(|known| explains_change.contains(&known.cause));
        findings.extend(symptoms.change.clone().filter(|_| !is_explained));
        findings.extend(bursts(symptoms).filter(|_| {
            findings.iter().all(|known| {
                ![Cause::Clipping, Cause::Interference, Cause::AntennasUnsynchronised].contains(&known.cause)
            })
        }));
        findings.extend(while_hearing(status, symptoms).into_iter().flatten());
    } else if findings.is_empty() && status.samples > 0 {
        let off_centre = diagnose_input(status, symptoms.input).find(|finding| finding.cause == Cause::CarrierOffset);
        // Preambles that are off centre show that a strong signal is ours.
        let unheard = symptoms.unheard.filter(|finding| finding.cause != Cause::ForeignSignal || off_centre.is_none());
        findings.push(unheard.cloned().or(off_centre).unwrap_or_else(|| while_deaf(status, symptoms)));
    }
    findings
}

fn bursts(Symptoms { burst_share, recent, .. }: &Symptoms) -> Option<Finding> {
    (*burst_share > HARMFUL_BURST_SHARE && recent.frames_crc_failed > 0).then(|| {
        Cause::Interference.because(format!(
            "bursts of another signal, such as Wi-Fi, cover at least {:.0}% of the time: move `freq`, or use `fec`",
            (100.0 * burst_share).max(1.0)
        ))
    })
}

fn clipping(status: &Status) -> Option<Finding> {
    let fractions = status.antennas.iter().map(|antenna| antenna.clipped_fraction).enumerate();
    let (antenna, fraction) =
        fractions.filter(|&(_, fraction)| fraction > HARMFUL_CLIPPING).max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(
        Cause::Clipping
            .because(format!("clipping on receive antenna {antenna}: {}", lower_gain(&status.radio_state, fraction))),
    )
}

fn level_dbfs(status: &Status) -> f64 {
    status.antennas.iter().filter_map(|antenna| antenna.level_dbfs).fold(f64::NEG_INFINITY, f64::max)
}

/// Returns advice for a weak signal. The receive gain comes first, since it costs no transmit power.
fn more_signal(status: &Status, step_db: f64) -> String {
    raise_rx_gain(&status.radio_state, level_dbfs(status))
        .unwrap_or_else(|| raise_tx_gain(&status.radio_state, step_db))
}

fn while_hearing(
    status: &Status,
    Symptoms { hearing_payload, recent, multipath, beyond_prefix, .. }: &Symptoms,
) -> [Option<Finding>; 3] {
    let has_errors = recent.frames_crc_failed > 0;
    let faded = recent.frames_lost.saturating_sub(recent.frames_damaged) as f64;
    let is_failing = faded > HARMFUL_LOSS * (faded + recent.frames_received as f64);
    // In the simulator the user chose the SNR, so errors at a low SNR are not a fault.
    let is_radio = status.radio_state.rx_gain_db.is_some();
    let is_faint = raise_rx_gain(&status.radio_state, level_dbfs(status)).is_some();
    let is_clipping = clipping(status).is_some();
    let is_poor = is_radio && recent.channel_errors as f64 > HARMFUL_BER * recent.channel_bits as f64;
    let weak = status.snr_db.filter(|&snr_db| {
        (snr_db < if is_poor { FAIR_SNR_DB } else { WEAK_SNR_DB } || is_faint)
            && !is_clipping
            && (is_failing || (is_radio && has_errors))
    });
    let sounding = "only sounding arrives: no reports are reaching the transmitter, or its `input` is idle; check the feedback path";
    [
        weak.map(|snr_db| {
            Cause::Weak.because(format!(
                "the signal is weak, at {snr_db:.1} dB: {}",
                more_signal(status, GOOD_SNR_DB - snr_db)
            ))
        }),
        (!hearing_payload).then(|| Cause::NoFeedback.because(sounding)),
        multipath
            .filter(|_| has_errors)
            .and_then(|delay_profile| delay_spread(status, delay_profile))
            .or_else(|| {
                (has_errors && *beyond_prefix > HARMFUL_MULTIPATH).then(|| {
                    "multipath outlasts the cyclic prefix: raise `cp`, with `subcarriers` if need be".to_owned()
                })
            })
            .map(|sentence| Cause::Multipath.because(sentence)),
    ]
}

fn while_deaf(status: &Status, symptoms: &Symptoms) -> Finding {
    let level = level_dbfs(status);
    if symptoms.recent.headers_failed >= TELLING_HEADER_FAILURES {
        let advice = more_signal(status, GOOD_SNR_DB - FAILING_SNR_DB);
        Cause::Weak.because(format!(
            "headers failing: the signal is too weak or distorted; {advice}, or check `sps` and `rolloff`"
        ))
    } else if level < SILENT_DBFS {
        let is_radio = status.radio_state.rx_gain_db.is_some();
        let advice = if is_radio { more_signal(status, UNHEARD_STEP_DB) } else { "raise `rx_gain`".to_owned() };
        Cause::NoSignal.because(format!("no signal: the samples are silent; check the cables, then {advice}"))
    } else {
        let advice = more_signal(status, UNHEARD_STEP_DB);
        Cause::NoSignal
            .because(format!("no signal found at {level:.0} dBFS: {advice}, or check frequency, `rate` and `sps`"))
    }
}

/// Multipath power of this fraction of the noise variance costs about a decibel.
const HARMFUL_MULTIPATH: f64 = 0.25;

fn delay_spread(status: &Status, delay_profile: DelayProfile) -> Option<String> {
    let harmless = HARMFUL_MULTIPATH * delay_profile.noise_variance;
    (!status.equalizing && delay_profile.multipath_power > harmless).then(|| {
        let rate = status.sample_rate_hz * (harmless / delay_profile.second_moment).sqrt();
        let round = 10f64.powf(rate.log10().floor());
        let why = if status.scheme.as_ref().is_some_and(|scheme| scheme.can_be_equalized()) {
            "the equaliser is off"
        } else {
            "this scheme has too few receive antennas to be equalised"
        };
        format!("delay spread is the limit, and {why}: `rate` {}k would work", (rate / round).floor() * round / 1e3)
    })
}
