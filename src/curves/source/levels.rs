//! Finds the transmit levels at which a link on radios has the SNRs that were asked for.
//!
//! One short run at full level is not enough. On a strong link the SNR that it shows is set by the radios' own
//! distortion, and the noise lies far lower. So each level is tried, and corrected until the SNR is right.

use std::ops::ControlFlow;

use super::link::MeasuredLink;
use crate::error::{Error, Result};
use crate::radio::RadioState;
use crate::sweep::{Equipment, MeasuredPoint, Measurement, Testbed};

/// A short run lasts this long, or so many rounds of frames if that is longer.
const PROBE_SECONDS: f64 = 0.25;
const PROBE_ROUNDS: f64 = 10.0;
/// The search for a level ends within this of the SNR, or after so many short runs.
const TOLERANCE_DB: f64 = 0.3;
const MOST_PROBES: usize = 6;
/// Up to so many short runs that agree are averaged, since each one's estimate of the SNR is a tenth of a decibel off.
const MOST_AVERAGED: f64 = 8.0;
/// A 12-bit converter's rounding lies about 60 dB below a signal at full level. Once the link's noise lies more than
/// this below that signal, the rounding is no longer negligible beside it.
const LARGEST_FULL_SNR_DB: f64 = 45.0;
/// A point that lands further than this from its SNR draws a warning.
const NOTABLE_MISS_DB: f64 = 1.0;
/// A 12-bit converter sends nothing at all of a signal below this level.
const LOWEST_LEVEL_DB: f64 = -70.0;
/// The transmit gain that is advised leaves this much room above the highest point.
const ROOM_DB: f64 = 2.0;

/// Is told that the search goes on. It breaks to abandon it.
pub type Watch<'a> = &'a mut dyn FnMut() -> ControlFlow<()>;

/// A level at which frames were heard.
#[derive(Clone, Copy)]
struct Probe {
    level_db: f64,
    snr_db: f64,
    radio: RadioState,
    /// The number of short runs behind its SNR.
    runs: f64,
}

impl Probe {
    /// The SNR that full level would give, if the radios had no distortion.
    fn full_snr_db(self) -> f64 {
        self.snr_db - self.level_db
    }

    /// Averages in an earlier probe, unless they disagree.
    fn averaged_with(self, earlier: Self) -> Self {
        let difference_db = earlier.full_snr_db() - self.full_snr_db();
        if difference_db.abs() > TOLERANCE_DB {
            return self;
        }
        let runs = (earlier.runs + 1.0).min(MOST_AVERAGED);
        Self { snr_db: self.snr_db + difference_db * (runs - 1.0) / runs, runs, ..self }
    }
}

/// The schemes that were heard, each with all its users together.
fn heard_schemes(points: &[MeasuredPoint]) -> impl Iterator<Item = &MeasuredPoint> {
    points.iter().filter(|measured| measured.user.is_none() && measured.point.snr_is_measured)
}

/// The mean of their SNRs, which is what a level is chosen for.
fn mean_snr_db(points: &[MeasuredPoint]) -> Option<f64> {
    let snrs_db = Vec::from_iter(heard_schemes(points).map(|measured| measured.point.snr_db));
    (!snrs_db.is_empty()).then(|| snrs_db.iter().sum::<f64>() / snrs_db.len() as f64)
}

/// A link that is ready for its points.
pub struct Levels {
    /// The measurement, with the receive gain that suits its highest point.
    pub measurement: Measurement,
    probe_seconds: f64,
    /// The last probe, and the one for the highest point. A link that was given its levels has neither.
    last: Option<Probe>,
    highest: Option<Probe>,
    highest_target_db: f64,
    /// The SNRs above what the link reaches, of which only the lowest is measured.
    unreachable_db: Vec<f64>,
    /// Whether the user has been told of a miss that no level can correct, and that every point therefore has.
    has_explained_offset: bool,
}

impl Levels {
    /// Returns `None` if it was abandoned.
    pub fn prepare(link: &MeasuredLink, equipment: &mut Equipment, watch: Watch) -> Result<Option<Self>> {
        let highest_value_db = link.values_db.iter().copied().fold(f64::MIN, f64::max);
        let mut levels = Self {
            measurement: link.measurement.clone(),
            probe_seconds: PROBE_SECONDS.max(PROBE_ROUNDS * link.round_seconds),
            last: None,
            highest: None,
            highest_target_db: link.axis.snr_db(highest_value_db).unwrap_or(highest_value_db),
            unreachable_db: Vec::new(),
            has_explained_offset: false,
        };
        let seeks_snrs = link.axis.snr_db(0.0).is_some();
        let mut highest_level_db = if seeks_snrs { 0.0 } else { highest_value_db };
        match link.measurement.testbed {
            Testbed::Simulator(_) => return Ok(Some(levels)),
            Testbed::Radios(..) if !seeks_snrs => {}
            // This also finds the receivers on other hosts, which a low first level might not reach.
            _ => {
                if levels.probe(highest_level_db, equipment, watch)?.is_break() {
                    return Ok(None);
                }
                if levels.last.is_none() {
                    let advice = "raise `tx_gain`, or let `linewave doctor` say why";
                    return Err(Error::Radio(format!("no frame was heard at the highest level: {advice}")));
                }
            }
        }
        if seeks_snrs {
            let Some(level_db) = levels.seek(levels.highest_target_db, equipment, watch)? else { return Ok(None) };
            highest_level_db = level_db;
            levels.highest = levels.last;
            levels.find_unreachable(link);
            levels.warn_of_low_levels();
        }
        levels.measurement.hold_rx_gain_with(highest_level_db, equipment)?;
        Ok(Some(levels))
    }

    /// Runs the link briefly, and keeps its SNR if any frame is heard.
    fn probe(&mut self, level_db: f64, equipment: &mut Equipment, watch: Watch) -> Result<ControlFlow<()>> {
        let mut brief = self.measurement.clone();
        brief.link.duration_seconds = Some(self.probe_seconds);
        brief.errors = u64::MAX;
        brief.max_bits = u64::MAX;
        let Some(measured) = brief.measure(level_db, None, equipment, &mut |_| watch())? else {
            return Ok(ControlFlow::Break(()));
        };
        if let Some(snr_db) = mean_snr_db(&measured.points) {
            let probe = Probe { level_db, snr_db, radio: measured.status.radio_state, runs: 1.0 };
            self.last = Some(self.last.map_or(probe, |earlier| probe.averaged_with(earlier)));
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Returns the level that comes nearest to an SNR, or `None` if the search was abandoned.
    pub fn seek(&mut self, target_db: f64, equipment: &mut Equipment, watch: Watch) -> Result<Option<f64>> {
        let mut level_db = 0.0;
        for probes in 0..=MOST_PROBES {
            let Some(last) = self.last else { break };
            // Nothing was heard at the last level, and the same step would be taken again.
            if probes > 0 && last.level_db != level_db {
                break;
            }
            level_db = (last.level_db + target_db - last.snr_db).clamp(LOWEST_LEVEL_DB, 0.0);
            let is_found = (level_db - last.level_db).abs() <= TOLERANCE_DB;
            if is_found || probes == MOST_PROBES {
                break;
            }
            if self.probe(level_db, equipment, watch)?.is_break() {
                return Ok(None);
            }
        }
        Ok(Some(level_db))
    }

    fn find_unreachable(&mut self, link: &MeasuredLink) {
        let Some(full) = self.highest.filter(|probe| probe.level_db >= -TOLERANCE_DB) else { return };
        let snrs_db = link.values_db.iter().filter_map(|&value_db| link.axis.snr_db(value_db));
        self.unreachable_db = snrs_db.filter(|snr_db| snr_db - full.snr_db > NOTABLE_MISS_DB).collect();
        if !self.unreachable_db.is_empty() {
            tracing::warn!("the link reaches only {:.1} dB, where the curve will end; {}", full.snr_db, self.advice());
        }
    }

    /// Whether a lower SNR is out of reach too, so that this point would only repeat that one at full level.
    pub fn is_left_out(&self, snr_db: f64) -> bool {
        self.unreachable_db.iter().any(|&other_db| other_db < snr_db)
    }

    fn warn_of_low_levels(&self) {
        let is_low = |probe: &Probe| probe.full_snr_db() > LARGEST_FULL_SNR_DB && probe.level_db < -2.0 * ROOM_DB;
        if let Some(Probe { level_db, .. }) = self.highest.filter(is_low) {
            tracing::warn!(
                "the link is so strong that even its highest point needs a level of {level_db:.0} dB, where the \
                 transmitter's converter has few bits left; {}",
                self.advice()
            );
        }
    }

    /// Says so if a scheme's SNR is not the one that was asked for, and why.
    pub fn warn_of_miss(&mut self, target_db: f64, points: &[MeasuredPoint]) {
        let Some(mean_db) = mean_snr_db(points) else { return };
        let misses = |snr_db: f64| (snr_db - target_db).abs() > NOTABLE_MISS_DB;
        if self.highest.is_some() && misses(mean_db) {
            if !self.unreachable_db.contains(&target_db) {
                let advice = self.advice();
                tracing::warn!("the point that aimed at an SNR of {target_db:.1} dB is at {mean_db:.1} dB; {advice}");
            }
            return;
        }
        if self.has_explained_offset || !heard_schemes(points).any(|measured| misses(measured.point.snr_db)) {
            return;
        }
        self.has_explained_offset = true;
        let words = |measured: &MeasuredPoint| format!("{} at {:.1} dB", measured.scheme, measured.point.snr_db);
        let places = Vec::from_iter(heard_schemes(points).map(words)).join(", and ");
        let reason = match self.measurement.testbed {
            Testbed::Simulator(_) => {
                "the simulator's `snr` holds for a channel of unit gain without faults, and not for the antennas and \
                 the fades that one run meets"
            }
            _ => "schemes that take turns share one level but not their antennas, and `vary` scheme aims each alone",
        };
        tracing::warn!(
            "the point that aimed at an SNR of {target_db:.1} dB has {places}: {reason}; the results give the SNR that \
             was measured"
        );
    }

    /// Says which transmit gain would put the highest point just under full level.
    fn advice(&self) -> String {
        let Some(Probe { level_db, snr_db, radio, .. }) = self.highest else { return String::new() };
        let change_db = (level_db + self.highest_target_db - snr_db + ROOM_DB).ceil();
        let Some(gain_db) = radio.tx_gain_db.map(|gain_db| gain_db + change_db) else {
            return format!("change the transmit power by {change_db:+} dB");
        };
        let [lowest_db, highest_db] = radio.tx_gain_range_db.unwrap_or([f64::MIN, f64::MAX]);
        if change_db.abs() <= ROOM_DB {
            "`tx_gain` suits it, so the channel has moved, or the radios' own distortion limits the SNR".to_owned()
        } else if gain_db < lowest_db {
            format!("`tx_gain` {lowest_db} and {} dB more attenuation would suit these SNRs", lowest_db - gain_db)
        } else if gain_db > highest_db {
            format!("it needs `tx_gain` {highest_db} and {} dB less loss on the path", gain_db - highest_db)
        } else {
            format!("`tx_gain` {gain_db} would suit these SNRs")
        }
    }
}
