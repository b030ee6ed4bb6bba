//! Runs the points of a measurement, one transmit level at a time.

use serde_json::{Value, json};

use super::progress::Collector;
use super::results::{Row, curve_label};
use crate::error::{Error, Result};
use crate::sweep::{Measurement, Testbed};

/// The air time in which a radio's SNR at full level is found.
const CALIBRATION_SECONDS: f64 = 0.5;

/// Where a measured curve has its points.
pub enum Targets {
    LevelsDb(Vec<f64>),
    SnrsDb(Vec<f64>),
}

pub struct MeasuredCurves {
    pub measurement: Measurement,
    pub targets: Targets,
    /// The settings that repeat it, if it came from any.
    pub config: Value,
}

impl MeasuredCurves {
    /// The levels that were given, or that should give the SNRs that were.
    fn levels_db(&mut self, collector: &mut Collector) -> Result<Vec<f64>> {
        let (snrs_db, full_snr_db) = match (&self.targets, &self.measurement.testbed) {
            (Targets::LevelsDb(levels_db), _) => return Ok(levels_db.clone()),
            (Targets::SnrsDb(snrs_db), Testbed::Simulator(simulator)) => (snrs_db, simulator.snr_db),
            (Targets::SnrsDb(snrs_db), Testbed::Radios(..)) => {
                self.measurement.hold_rx_gain(0.0)?;
                let mut brief = self.measurement.clone();
                brief.link.duration_seconds = Some(CALIBRATION_SECONDS);
                let Some(points) = brief.points(0.0, |_| collector.working("full level", 0.0))? else {
                    return Ok(Vec::new());
                };
                if !points[0].snr_is_measured {
                    return Err(Error::Run(
                        "no frame was heard at full level; `linewave doctor` can say why".to_owned(),
                    ));
                }
                (snrs_db, points[0].snr_db)
            }
        };
        let (levels_db, too_high): (Vec<_>, Vec<_>) =
            snrs_db.iter().map(|snr_db| snr_db - full_snr_db).partition(|&level_db| level_db <= 0.0);
        if !too_high.is_empty() {
            tracing::warn!(
                "the link reaches only {full_snr_db:.1} dB, where the curve will end; raise `tx_gain` for more"
            );
        }
        Ok(levels_db.into_iter().chain(too_high.first().map(|_| 0.0)).collect())
    }

    fn settings(&self) -> Value {
        let Measurement { link, schemes, testbed, errors, max_bits } = &self.measurement;
        let testbed = match testbed {
            Testbed::Radios(tx, rx) => json!({ "radio": tx, "rx_radio": rx }),
            Testbed::Simulator(simulator) => json!({ "simulator": simulator }),
        };
        json!({
            "testbed": testbed, "waveform": link.waveform, "fec": link.transmit.fec, "switching": link.transmit.switching,
            "equalizer": link.receive.equalizer, "duration_seconds": link.duration_seconds, "errors": errors,
            "max_bits": (*max_bits < u64::MAX).then_some(max_bits), "schemes": schemes,
            "frame_symbols": link.transmit.frame_symbols, "csi": link.transmit.csi,
        })
    }

    pub fn measure(mut self, collector: &mut Collector) -> Result<()> {
        let levels_db = self.levels_db(collector)?;
        levels_db
            .iter()
            .copied()
            .reduce(f64::max)
            .map_or(Ok(()), |highest_db| self.measurement.hold_rx_gain(highest_db))?;
        let (settings, Measurement { link, schemes, testbed, .. }) = (self.settings(), &self.measurement);
        for (finished, &level_db) in levels_db.iter().enumerate() {
            let label = format!("{level_db:.1} dB");
            let progress = |share| collector.working(&label, (finished as f64 + share) / levels_db.len() as f64);
            let Some(points) = self.measurement.points(level_db, progress)? else {
                collector.results.was_interrupted = true;
                return Ok(());
            };
            if let Some(diagnosis) = points.first().and_then(|point| point.diagnosis.as_ref()) {
                tracing::warn!("at a level of {label}, {diagnosis}");
            }
            for (curve, (point, scheme)) in points.into_iter().zip(schemes).enumerate() {
                if !point.snr_is_measured && matches!(testbed, Testbed::Radios(..)) {
                    tracing::warn!("no frame of {scheme} was heard at a level of {label}, so it has no point there");
                    continue;
                }
                let row = Row {
                    label: curve_label(scheme, link.transmit.switching),
                    x: point.snr_db,
                    scheme: scheme.clone(),
                    fec: link.transmit.fec,
                    point,
                    seconds_per_draw: None,
                    bicm_mutual_information: None,
                    theory_between: Vec::new(),
                    seed: link.seed,
                    settings: settings.clone(),
                    config: self.config.clone(),
                    checkpoint: None,
                };
                if collector.add(curve, row)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
