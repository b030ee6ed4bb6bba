//! Says why a link is not working, in terms of what to change.

use super::status::Status;
use crate::rx::{Counts, Echoes, Obstacle};

/// Clipping this often costs 16-QAM about a decibel.
const HARMFUL_CLIPPING: f64 = 1e-3;
/// Below the noise floor of any converter at a useful gain.
const SILENT_DBFS: f64 = -100.0;

pub struct Symptoms {
    /// Whether any frames are arriving, and whether any of those have a payload.
    pub hearing: bool,
    pub hearing_payload: bool,
    pub recent: Counts,
    pub not_finite: u64,
    pub obstacle: Option<Obstacle>,
    pub dispersion: Option<Echoes>,
}

pub fn diagnose(status: &Status, symptoms: &Symptoms) -> Option<String> {
    let level = status.antennas.iter().filter_map(|antenna| antenna.level_dbfs).fold(f64::NEG_INFINITY, f64::max);
    let clipping = status.antennas.iter().position(|antenna| antenna.clipped_fraction > HARMFUL_CLIPPING);
    Some(if let Some(obstacle) = symptoms.obstacle {
        obstacle.to_string()
    } else if let Some(antenna) = clipping {
        format!("clipping on receive antenna {antenna}: lower --rx-gain or --tx-gain")
    } else if symptoms.not_finite > 0 {
        "some samples are NaN or infinite, and were taken as zero".to_owned()
    } else if symptoms.hearing_payload {
        return symptoms
            .dispersion
            .filter(|_| symptoms.recent.frames_crc_failed > 0)
            .and_then(|dispersion| delay_spread(status, dispersion));
    } else if symptoms.hearing {
        "only sounding arrives: no reports are reaching the transmitter, or its --input is idle; check the feedback path".to_owned()
    } else if symptoms.recent.headers_failed > 0 {
        "headers failing: the signal is too weak or distorted; raise the SNR, or check --sps and --rolloff".to_owned()
    } else if level < SILENT_DBFS {
        "no signal: the samples are silent; check the cables and raise --rx-gain".to_owned()
    } else {
        format!("no signal found at {level:.0} dBFS: raise the SNR, or check frequency, --rate and --sps")
    })
}

/// Echoes this large against the noise cost about a decibel.
const HARMFUL_ECHOES: f64 = 0.25;

fn delay_spread(status: &Status, echoes: Echoes) -> Option<String> {
    let harmless = HARMFUL_ECHOES * echoes.noise_variance;
    (!status.equalizing && echoes.echo_power > harmless).then(|| {
        let rate = status.sample_rate_hz * (harmless / echoes.second_moment).sqrt();
        let round = 10f64.powf(rate.log10().floor());
        let why = if status.scheme.as_ref().is_some_and(|scheme| scheme.can_be_equalized()) {
            "the equaliser is off"
        } else {
            "this scheme has too few receive antennas to be equalised"
        };
        format!("delay spread is the limit, and {why}: --rate {}k would work", (rate / round).floor() * round / 1e3)
    })
}

/// A radio that overflows this often leaves no frame whole.
const STORM_OVERFLOWS_PER_SECOND: f64 = 50.0;

pub fn diagnose_radio(status: &Status) -> Option<String> {
    let storm = status.radio.overflows as f64 > STORM_OVERFLOWS_PER_SECOND * status.air_seconds.max(0.2);
    storm.then(|| "the radio overflows constantly: lower --rate; a bladeRF needs FPGA 0.15.2 or later".to_owned())
}
