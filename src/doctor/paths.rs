//! Judges the paths from each port to each antenna, and finds the gains that suit them.

use super::array::connector;
use super::check::{ANY_CLIPPING, LOUDEST_DBFS, Verdict};
use crate::diagnosis::{GOOD_LEVEL_DBFS, GOOD_SNR_DB, UNHEARD_STEP_DB, raise_rx_gain, raise_tx_gain};
use crate::dsp::level::dbfs_of_clipped;
use crate::dsp::{amplitude_ratio, decibels, power_ratio};
use crate::radio::{Limits, RadioDirection};
use crate::status::Status;
use crate::support::named::list;

/// An antenna whose best path is weaker than this carries almost nothing.
const USEFUL_PATH_DB: f64 = 3.0;
/// A path this far below the best is treated as a loose cable, which no gain can fix.
const LOOSE_DB: f64 = 25.0;
/// The smallest gain change that is worth advising.
const WORTHWHILE_DB: f64 = 3.0;
/// Above this SNR the radio's own impairments add to the noise, so the SNR understates the path gain.
const HONEST_SNR_DB: f64 = 35.0;
/// It also does when the AGC has turned the receive gain down by more than this, whatever the SNR.
const HONEST_BACK_OFF_DB: f64 = 25.0;
/// The most by which the level is lowered at once because of the receive gain.
const LARGEST_STEP_DB: f64 = 40.0;
/// Paths this close to the best are limited by the same impairments.
const NEAR_BEST_DB: f64 = 10.0;
/// The thermal noise density plus a noise figure that is typical at a high receive gain.
const NOISE_DBM_PER_HZ: f64 = -174.0 + 6.0;
/// The transmit power and the isolation that are assumed if the profile does not give them.
const USUAL_TX_POWER_DBM: f64 = 10.0;
const USUAL_ISOLATION_DB: f64 = 60.0;
/// A path loss within `LEAKAGE_DB` of the board's isolation counts as leakage, and one within `NEAR_LEAKAGE_DB` as
/// possible leakage.
const LEAKAGE_DB: f64 = 3.0;
const NEAR_LEAKAGE_DB: f64 = 10.0;
/// Leakage between transmit and receive channels of the same number is at least this much stronger than between others.
const TWIN_DB: f64 = 8.0;

fn strongest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// A view of a status as the SNR from each port to each antenna.
pub struct Paths<'a>(pub &'a Status);

impl Paths<'_> {
    fn rows(&self) -> &[Vec<f64>] {
        &self.0.path_snr_db
    }

    fn level_dbfs(&self) -> f64 {
        strongest(self.0.antennas.iter().filter_map(|antenna| antenna.level_dbfs))
    }

    fn best_db(&self) -> f64 {
        strongest(self.rows().iter().flatten().copied())
    }

    /// Returns how much weaker the signal must be before its SNR measures the path, or `None` if it does already.
    pub fn excess_db(&self) -> Option<f64> {
        if self.best_db() > HONEST_SNR_DB {
            return Some(self.best_db() - GOOD_SNR_DB);
        }
        let radio = &self.0.radio_state;
        let back_off_db = radio.rx_gain_range_db?[1] - radio.rx_gain_db?;
        (back_off_db > HONEST_BACK_OFF_DB && !self.rows().is_empty()).then(|| back_off_db.min(LARGEST_STEP_DB))
    }

    /// The SNR above which a path is worth measuring again at a lower level.
    pub fn strong_db(&self) -> f64 {
        if self.best_db() > HONEST_SNR_DB { HONEST_SNR_DB } else { self.best_db() - NEAR_BEST_DB }
    }

    /// Returns the name of each antenna and each port, with the SNR of its best path.
    fn ends(&self) -> impl Iterator<Item = (String, f64)> {
        let name = |direction: RadioDirection, number: usize| {
            let place =
                connector(self.0, direction, number).map_or(String::new(), |place| format!(", which is {place},"));
            format!("{} {number}{place}", direction.name().to_uppercase())
        };
        let antennas = self
            .rows()
            .iter()
            .enumerate()
            .map(move |(antenna, row)| (name(RadioDirection::Receive, antenna), strongest(row.iter().copied())));
        let port = move |port: usize| {
            (name(RadioDirection::Transmit, port), strongest(self.rows().iter().map(|row| row[port])))
        };
        antennas.chain((0..self.rows().first().map_or(0, Vec::len)).map(port))
    }

    /// Returns the extra transmit gain that brings the weakest antenna or port, and the mean, to a good SNR. Those with
    /// a loose cable are left out.
    fn shortfall_db(&self) -> f64 {
        let connected = self.ends().map(|(_, snr_db)| snr_db).filter(|&snr_db| snr_db > self.best_db() - LOOSE_DB);
        strongest(connected.chain(self.0.snr_db).map(|snr_db| GOOD_SNR_DB - snr_db)).max(0.0).round()
    }

    pub fn checks(&self) -> Vec<(Verdict, String)> {
        let (radio, level_dbfs) = (&self.0.radio_state, self.level_dbfs());
        let more = |step_db| raise_rx_gain(radio, level_dbfs).unwrap_or_else(|| raise_tx_gain(radio, step_db));
        if self.rows().is_empty() {
            return vec![(
                Verdict::Fail,
                format!("no frame was heard: check the cables or antennas, then {}", more(UNHEARD_STEP_DB)),
            )];
        }
        let seen = |(antenna, row): (usize, &Vec<f64>)| {
            list(row.iter().enumerate().map(|(port, snr_db)| format!("TX {port} to RX {antenna} {snr_db:.1} dB")))
        };
        let verdict = |row: &Vec<f64>| {
            if row.iter().all(|&snr_db| snr_db < USEFUL_PATH_DB) { Verdict::Fail } else { Verdict::Pass }
        };
        let mut checks = Vec::from_iter(self.rows().iter().enumerate().map(|row| (verdict(row.1), seen(row))));
        let shortfall_db = self.shortfall_db();
        for (end, snr_db) in self.ends().filter(|&(_, snr_db)| snr_db < USEFUL_PATH_DB) {
            let advice =
                if snr_db > self.best_db() - LOOSE_DB { format!(", or {}", more(shortfall_db)) } else { String::new() };
            checks.push((Verdict::Fail, format!("{end} has almost no path: check its cable and antenna{advice}")));
        }
        checks
    }

    /// Recommends `tx_gain` and `rx_gain` from the paths of a run that used AGC. The transmit gain is raised by at
    /// most `room_db`, which keeps the receiver safe.
    pub fn gains(&self, room_db: f64) -> Option<(Verdict, String)> {
        let radio = &self.0.radio_state;
        let (tx_db, rx_db, [lowest, highest]) = (radio.tx_gain_db?, radio.rx_gain_db?, radio.tx_gain_range_db?);
        let clipped = strongest(self.0.antennas.iter().map(|antenna| antenna.clipped_fraction));
        let level_dbfs = if clipped > ANY_CLIPPING { dbfs_of_clipped(clipped) } else { self.level_dbfs() };
        let wanted_db = match self.shortfall_db() {
            _ if level_dbfs > LOUDEST_DBFS => GOOD_LEVEL_DBFS - level_dbfs,
            _ if self.rows().is_empty() => UNHEARD_STEP_DB,
            shortfall_db => {
                if shortfall_db < WORTHWHILE_DB {
                    0.0
                } else {
                    shortfall_db
                }
            }
        };
        let wanted_db = wanted_db.min(room_db);
        let new_tx_db = if wanted_db == 0.0 { tx_db } else { (tx_db + wanted_db).round().clamp(lowest, highest) + 0.0 };
        let step_db = new_tx_db - tx_db;
        if self.rows().is_empty() && wanted_db > 0.0 {
            let detail = format!("try `tx_gain` {new_tx_db} `rx_gain` auto, and run doctor again");
            return (step_db > 0.0).then_some((Verdict::Warn, detail));
        }
        // The signal power scales with the transmit gain, and the noise power does not.
        let snr_db =
            if step_db > 0.0 { strongest(self.0.antennas.iter().filter_map(|antenna| antenna.snr_db)) } else { 100.0 };
        let rise_db = decibels((power_ratio(snr_db + step_db) + 1.0) / (power_ratio(snr_db) + 1.0));
        let [rx_lowest, rx_highest] = radio.rx_gain_range_db?;
        let new_rx_db = (rx_db + GOOD_LEVEL_DBFS - level_dbfs - rise_db).round().clamp(rx_lowest, rx_highest) + 0.0;
        let flags = format!("use `tx_gain` {new_tx_db} `rx_gain` {new_rx_db}, or leave the receive gain on auto");
        Some(match wanted_db - step_db {
            missing_db @ WORTHWHILE_DB.. => {
                (Verdict::Warn, format!("{flags}; the path should lose {missing_db:.0} dB less"))
            }
            excess_db @ ..-1.0 => (Verdict::Warn, format!("{flags}; add {:.0} dB of attenuation", -excess_db)),
            _ => (if step_db == 0.0 { Verdict::Pass } else { Verdict::Warn }, flags),
        })
    }

    /// Estimates the power at the most exposed antenna when every port sends at full scale, in phase.
    ///
    /// `sent_dbfs` is the level of one port's sounding.
    pub fn peak_input_dbm(&self, sent_dbfs: f64, symbol_rate_hz: f64) -> Option<f64> {
        let amplitude = |row: &Vec<f64>| row.iter().map(|&snr_db| amplitude_ratio(snr_db)).sum::<f64>();
        let snr_db = strongest(self.rows().iter().map(|row| decibels(amplitude(row).powi(2))));
        Some(NOISE_DBM_PER_HZ + decibels(symbol_rate_hz) + snr_db - sent_dbfs).filter(|dbm| dbm.is_finite())
    }

    /// Whether the converter clips even at the lowest receive gain.
    pub fn overloads_receiver(&self) -> bool {
        let radio = &self.0.radio_state;
        let is_lowest =
            radio.rx_gain_db.zip(radio.rx_gain_range_db).is_some_and(|(gain_db, range_db)| gain_db <= range_db[0]);
        is_lowest && self.0.antennas.iter().any(|antenna| antenna.clipped_fraction > ANY_CLIPPING)
    }

    /// Estimates each antenna's path loss on one radio, and compares it with the leakage across that radio's board.
    ///
    /// `sent_dbfs` is the level of one port's sounding. Thermal noise is the reference, so the receiver needs no
    /// calibration.
    pub fn leakage(&self, limits: &Limits, sent_dbfs: f64, symbol_rate_hz: f64) -> Option<(Verdict, String)> {
        let radio = &self.0.radio_state;
        let back_off_db = radio.tx_gain_range_db?[1] - radio.tx_gain_db?;
        let sent_dbm = limits.tx_power_dbm.unwrap_or(USUAL_TX_POWER_DBM) - back_off_db + sent_dbfs;
        let loss_db = |snr_db: f64| sent_dbm - NOISE_DBM_PER_HZ - decibels(symbol_rate_hz) - snr_db;
        let isolation_db = limits.isolation_db.unwrap_or(USUAL_ISOLATION_DB);
        // The antenna judged is the one with the most path loss, among those that receive a useful signal.
        let rows = self.rows().iter().map(|row| (row, strongest(row.iter().copied()))).enumerate();
        let (antenna, (row, best_db)) =
            rows.filter(|(_, (_, best_db))| *best_db >= USEFUL_PATH_DB).min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        let others = row.iter().enumerate().filter(|&(port, _)| port != antenna).map(|(_, &snr_db)| snr_db);
        let hears_only_twin = strongest(others) < best_db - TWIN_DB;
        let (loss_db, leak) = (loss_db(best_db), format!("the board's own leakage, of about {isolation_db:.0} dB"));
        let seen = format!("the path to RX {antenna} loses about {:.0} dB", loss_db.max(0.0));
        let test = "if it is the same with the cable or antenna removed, it is no path";
        Some(if loss_db < isolation_db - NEAR_LEAKAGE_DB {
            (Verdict::Pass, format!("{seen}, well clear of {leak}"))
        } else if loss_db > isolation_db - LEAKAGE_DB && hears_only_twin && limits.isolation_db.is_some() {
            (
                Verdict::Fail,
                format!("{seen}, which is only {leak}: check the cables and antennas, or use less attenuation"),
            )
        } else {
            (Verdict::Warn, format!("{seen}, which may be {leak}: {test}"))
        })
    }
}
