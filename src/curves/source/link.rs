//! The steps of a measurement, and the rows that they give.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use crate::curves::results::{Conditions, Row};
use crate::fec::Fec;
use crate::scheme::SchemeConfig;
use crate::sweep::{MeasuredPoint, Measurement, Testbed};

/// What the values along a measured curve stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LevelAxis {
    Level,
    Snr,
    /// The SNR lies so far above Eb/N0.
    Ebn0 {
        snr_over_ebn0_db: f64,
    },
}

impl LevelAxis {
    /// The SNR that a value asks for, unless it is a level.
    pub fn snr_db(self, value_db: f64) -> Option<f64> {
        match self {
            Self::Level => None,
            Self::Snr => Some(value_db),
            Self::Ebn0 { snr_over_ebn0_db } => Some(value_db + snr_over_ebn0_db),
        }
    }
}

/// One of the schemes that take turns on a link.
pub struct MeasuredScheme {
    /// The curve of each of several users, and then that of the users together.
    pub curves: Vec<usize>,
    pub varied: Map<String, Value>,
    /// The settings of a live run of this scheme alone, without its level.
    pub config: Value,
    /// The level of such a run over that of the measurement, whose schemes share the lowest of their mean powers.
    pub level_offset_db: f64,
}

/// One set-up, with the values at which it is measured.
pub struct MeasuredLink {
    pub measurement: Measurement,
    pub schemes: Vec<MeasuredScheme>,
    pub axis: LevelAxis,
    pub values_db: Vec<f64>,
    /// The name of the setting that gave those values, if it is to be a column.
    pub varied_axis: Option<&'static str>,
    /// The settings that repeat all its points.
    pub config: Value,
    /// The air time of one frame of each scheme.
    pub round_seconds: f64,
    /// A text that is the same for two links if their radios are set up in the same way.
    pub radio_set_up: String,
}

/// One level of one link.
pub struct MeasuredStep {
    pub link: Arc<MeasuredLink>,
    pub value_db: f64,
    /// Its place on the x axis, if that is not the SNR or the Eb/N0 that is measured.
    pub x: Option<f64>,
}

/// Returns a row that has what was counted, but not yet the settings behind it.
pub fn row_of(measured: MeasuredPoint) -> Row {
    let MeasuredPoint { scheme, fec, user, point, evm_db, tx_gain_db, rx_gain_db, clipped_fraction, .. } = measured;
    let conditions = Conditions { tx_gain_db, rx_gain_db, evm_db, clipped_fraction, ..Conditions::default() };
    Row { x: point.snr_db, point, user, conditions, ..Row::new(scheme, fec) }
}

fn settings_of(measurement: &Measurement) -> Value {
    let Measurement { link, schemes, testbed, errors, max_bits } = measurement;
    let is_remote = matches!(testbed, Testbed::Transmitter(..));
    let testbed = match testbed {
        Testbed::Radios(tx, rx) => json!({ "radio": tx, "rx_radio": rx }),
        Testbed::Transmitter(tx, _) => json!({ "radio": tx, "has_remote_receivers": true }),
        Testbed::Simulator(simulator) => json!({ "simulator": simulator }),
    };
    let transmit = &link.transmit;
    // A receiver on another host has settings of its own, which are not known here.
    let receive = (!is_remote).then_some(&link.receive);
    let mut settings = json!({
        "testbed": testbed, "waveform": link.waveform, "fec": transmit.fec, "switching": transmit.switching,
        "equalizer": receive.map(|receive| receive.equalizer), "duration_seconds": link.duration_seconds,
        "errors": errors, "max_bits": (*max_bits < u64::MAX).then_some(max_bits), "schemes": schemes,
        "frame_symbols": transmit.frame_symbols, "csi": transmit.csi,
    });
    let optional = [
        ("ofdm", json!(transmit.ofdm)),
        ("rf_chains", json!(transmit.rf_chains)),
        ("symbol_rate_hz", json!(link.symbol_rate_hz)),
        ("report_timeout_seconds", json!(transmit.report_timeout_seconds)),
        ("calibration", json!((!transmit.calibration).then_some(false))),
        ("csi_prediction", json!((!transmit.csi_prediction).then_some(false))),
        ("feedback_bits", json!(receive.and_then(|receive| receive.feedback_bits))),
        ("iterations", json!(receive.and_then(|receive| receive.iterations))),
    ];
    for (key, value) in optional.into_iter().filter(|(_, value)| !value.is_null()) {
        settings[key] = value;
    }
    settings
}

impl MeasuredStep {
    /// The level of this point, unless it must be found on the air.
    pub fn known_level_db(&self) -> Option<f64> {
        match (self.link.axis.snr_db(self.value_db), &self.link.measurement.testbed) {
            (None, _) => Some(self.value_db),
            (Some(snr_db), Testbed::Simulator(simulator)) => Some((snr_db - simulator.snr_db).min(0.0)),
            (Some(_), _) => None,
        }
    }

    pub fn planned_rows(&self) -> Vec<(usize, Row)> {
        let measurement = &self.link.measurement;
        let planned = |turn: usize, scheme: &SchemeConfig, fec: Fec| {
            let users = self.link.schemes[turn].curves.len() - 1;
            let row = |user| {
                let mut row = Row { user, ..Row::new(scheme.clone(), fec) };
                row.point.level_db = Some(self.known_level_db().unwrap_or(0.0));
                self.with_settings(turn, row, measurement)
            };
            Vec::from_iter((0..users).map(Some).chain([None]).map(row))
        };
        let schemes = measurement.schemes.iter().enumerate();
        schemes.flat_map(|(turn, scheme)| planned(turn, scheme, measurement.link.transmit.fec)).collect()
    }

    /// Gives a row of one scheme the settings behind it, and returns it with its curve. `measurement` has any receive
    /// gain that was held.
    pub fn with_settings(&self, turn: usize, mut row: Row, measurement: &Measurement) -> (usize, Row) {
        let link = &self.link;
        let scheme = &link.schemes[turn];
        let mut point_config = scheme.config.clone();
        point_config["tx_level"] = (row.point.level_db.unwrap_or(0.0) + scheme.level_offset_db).into();
        if let (Testbed::Radios(..), Some(gain_db)) = (&measurement.testbed, row.conditions.rx_gain_db) {
            point_config["rx_gain"] = gain_db.into();
        }
        row.config = link.config.clone();
        row.config["point"] = point_config;
        row.settings = settings_of(measurement);
        row.seed = measurement.link.seed;
        row.varied = scheme.varied.clone();
        row.varied.extend(link.varied_axis.map(|name| (name.to_owned(), self.value_db.into())));
        row.conditions.target_db = Some(self.value_db).filter(|_| link.axis != LevelAxis::Level);
        let is_over_ebn0 = matches!(link.axis, LevelAxis::Ebn0 { .. });
        row.x = self.x.unwrap_or(if is_over_ebn0 { row.point.ebn0_db } else { row.point.snr_db });
        (scheme.curves[row.user.unwrap_or(scheme.curves.len() - 1)], row)
    }

    /// Whether a row was measured to limits that are at least as high as this step's.
    pub fn is_met_by(&self, row: &Row) -> bool {
        let Measurement { link, errors, max_bits, .. } = &self.link.measurement;
        let limit = |name: &str| row.settings[name].as_f64().unwrap_or(f64::INFINITY);
        let seconds = link.duration_seconds.unwrap_or(f64::INFINITY);
        limit("errors") >= *errors as f64
            && limit("max_bits") >= *max_bits as f64
            && limit("duration_seconds") >= seconds
    }
}
