//! Judges whether the transmitter can damage the receiver through the measured path.

use super::check::Verdict;
use crate::radio::{Limits, RadioState};

/// The input limit that is assumed if the profile gives none. It is that of most USRPs.
const USUAL_DAMAGE_DBM: f64 = -15.0;
/// The estimate of the path can be wrong by this much.
const DOUBT_DB: f64 = 6.0;

/// The power that reaches the most exposed antenna from a full-scale signal on every port.
pub struct InputPower {
    dbm: f64,
    /// The input limit of the receiving radio.
    damage_dbm: f64,
}

impl InputPower {
    pub fn new(dbm: f64, receiver: &Limits) -> Self {
        Self { dbm, damage_dbm: receiver.rx_damage_dbm.unwrap_or(USUAL_DAMAGE_DBM) }
    }

    /// The most by which the transmit gain can safely rise. It is negative if the gain must fall.
    pub fn room_db(&self) -> f64 {
        (self.damage_dbm - DOUBT_DB - self.dbm).floor()
    }

    pub fn check(&self, radio: &RadioState) -> Option<(Verdict, String)> {
        let [lowest_db, highest_db] = radio.tx_gain_range_db?;
        let safe_gain_db = (radio.tx_gain_db? + self.room_db()).floor();
        let seen =
            format!("peaks of about {:.0} dBm reach a receiver whose limit is {} dBm", self.dbm, self.damage_dbm);
        if self.room_db() < 0.0 {
            let verdict = if self.dbm > self.damage_dbm { Verdict::Fail } else { Verdict::Warn };
            let lower = if safe_gain_db >= lowest_db {
                format!(", or lower `tx_gain` to {safe_gain_db}")
            } else {
                String::new()
            };
            let remedy = format!("add {} dB of attenuation{lower}", -self.room_db());
            return Some((verdict, format!("{seen}, which can damage it: {remedy}")));
        }
        let highest_dbm = self.dbm + highest_db - radio.tx_gain_db?;
        Some(if highest_dbm > self.damage_dbm {
            (
                Verdict::Warn,
                format!("{seen}; a higher gain could damage it, so keep `tx_gain` at {safe_gain_db} or less"),
            )
        } else {
            (Verdict::Pass, seen)
        })
    }
}
