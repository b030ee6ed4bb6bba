//! From settings to the links of a measurement.

use serde_json::{Value, json};

use super::grid::{Cell, Grid};
use super::schemes::ListedScheme;
use super::setting::Task;
use super::table::Key;
use super::unused::Parts;
use super::values::{Settings, assign};
use crate::curves::{LevelAxis, MeasuredLink, MeasuredScheme};
use crate::dsp::decibels;
use crate::error::{Result, require, require_range};
use crate::radio::Interrupt;
use crate::sweep::{Measurement, NO_LIMIT, Testbed};
use crate::tx::Transmitter;

/// With a limit on errors or bits and no duration, a measured point may take this long.
const LONG_POINT_SECONDS: f64 = 60.0;
/// The settings that act at a receiver, which `linewave rx` has for itself if it is on another host.
const OF_RECEIVERS: [Key; 9] = [
    Key::Equalizer,
    Key::Iterations,
    Key::FeedbackBits,
    Key::RxGain,
    Key::RxChannels,
    Key::RxAntenna,
    Key::RxProfile,
    Key::RxDevice,
    Key::RxRadio,
];

impl Settings {
    fn has_remote_receivers(&self) -> bool {
        self.is_given(Key::FeedbackListen)
    }

    /// Refuses what this host cannot set, since the results would claim settings that the receivers never had.
    pub(super) fn check_remote_receivers(&self, grid: &Grid) -> Result<()> {
        if !self.has_remote_receivers() {
            for key in [Key::FeedbackPeer, Key::FeedbackKey] {
                require!(!self.is_given(key), "{key} needs `feedback_listen`");
            }
            return Ok(());
        }
        require!(self.uses_radios(), "`feedback_listen` needs a radio: give `device` or `profile`");
        for key in OF_RECEIVERS.into_iter().chain([
            Key::Detector,
            Key::Freq,
            Key::Rate,
            Key::Sps,
            Key::SymbolRate,
            Key::Rolloff,
        ]) {
            require!(
                !grid.varies(key),
                "`vary` cannot have {key} with `feedback_listen`, since nothing changes a receiver on another host"
            );
        }
        for key in OF_RECEIVERS.into_iter().filter(|&key| self.differs_from_default(key)) {
            tracing::warn!("{key} has no effect with `feedback_listen`: give it to each `linewave rx`");
        }
        if self.is_given(Key::Evidence) {
            tracing::warn!(
                "with `feedback_listen`, `evidence` keeps only the channels: give `linewave rx` `record` for samples"
            );
        }
        Ok(())
    }

    /// The kind of values along the curves, and the values. An Eb/N0 is not yet told from an SNR.
    fn measured_values(&self) -> Result<(LevelAxis, Vec<f64>)> {
        if let Some(levels_db) = self.values(Key::Levels) {
            levels_db.iter().try_for_each(|&level_db| require_range("`levels` (dB)", level_db, -300.0, 0.0))?;
            return Ok((LevelAxis::Level, levels_db));
        }
        if self.uses_radios() && !self.is_any_given(&[Key::Snr, Key::Ebn0]) {
            return Ok((LevelAxis::Level, (-30..=0).step_by(3).map(f64::from).collect()));
        }
        Ok((LevelAxis::Snr, self.x_values()?))
    }

    /// The decibels by which a scheme's SNR lies above the values along its curve.
    pub(super) fn snr_over_x_db(&self, scheme: &ListedScheme) -> Result<f64> {
        if !self.is_given(Key::Ebn0) {
            return Ok(0.0);
        }
        let transmit = self.link_with(scheme.config.clone(), &self.radios()?.0)?.transmit;
        let dwell_codewords = transmit.switching.map_or(1, |switching| switching.dwell_codewords);
        Ok(decibels(scheme.config.build()?.scheme.shape().total_bits_per_use(dwell_codewords) * transmit.fec.rate()))
    }

    fn measurement(&self, listed: &[&ListedScheme], highest_snr_db: f64, interrupt: &Interrupt) -> Result<Measurement> {
        let schemes = Vec::from_iter(listed.iter().map(|scheme| scheme.config.clone()));
        let (radio, rx_radio) = self.radios()?;
        let mut simulator = self.simulator()?;
        let mut link = self.link_with(schemes[0].clone(), &radio)?;
        link.interrupt = interrupt.clone();
        self.warn_of_unused(&Parts { link: &link, schemes: &self.schemes()?, simulator: &simulator, sweep: None });
        let mut trace_seconds = None;
        let testbed = if self.has_remote_receivers() {
            Testbed::Transmitter(radio, self.feedback()?)
        } else if self.uses_radios() {
            Testbed::Radios(radio, rx_radio)
        } else {
            simulator.snr_db = highest_snr_db;
            trace_seconds = simulator.channel.duration_seconds();
            Testbed::Simulator(simulator)
        };
        let long_point = self.is_any_given(&[Key::Errors, Key::MaxBits]).then_some(LONG_POINT_SECONDS);
        link.duration_seconds = link.duration_seconds.or(trace_seconds).or(long_point);
        let mut measurement = Measurement::new(link, schemes, testbed);
        if trace_seconds.is_some() {
            // A point that ended early would have seen only the start of the trace.
            measurement.errors = NO_LIMIT;
        }
        assign(&mut measurement.errors, self.whole(Key::Errors));
        assign(&mut measurement.max_bits, self.whole(Key::MaxBits));
        Ok(measurement)
    }

    /// The settings of a live run of one scheme of a measurement, without its level.
    fn point_config(&self, scheme: &ListedScheme, measurement: &Measurement) -> Result<Value> {
        let mut point = Self::new(match measurement.testbed {
            Testbed::Simulator(_) => Task::Loopback,
            Testbed::Radios(..) => Task::Link,
            Testbed::Transmitter(..) => Task::Transmit,
        });
        point.override_with(&self.narrowed_to(scheme)?);
        point.set(Key::Seed.name(), measurement.link.seed.to_string())?;
        point.set(Key::Duration.name(), measurement.link.duration_seconds.unwrap_or_default().to_string())?;
        if let Testbed::Simulator(simulator) = &measurement.testbed {
            point.set(Key::Snr.name(), simulator.snr_db.to_string())?;
        }
        Ok(point.to_json_value())
    }
}

impl Cell {
    /// The link on which these schemes take turns. Their curves are still to be filled in.
    ///
    /// All of them have an SNR of `snr_over_x_db` above the values along their curves.
    pub(super) fn measured_link(
        &self,
        listed: &[&ListedScheme],
        snr_over_x_db: f64,
        interrupt: &Interrupt,
    ) -> Result<MeasuredLink> {
        let settings = &self.settings;
        let (mut axis, values_db) = settings.measured_values()?;
        if axis == LevelAxis::Snr && settings.is_given(Key::Ebn0) {
            axis = LevelAxis::Ebn0 { snr_over_ebn0_db: snr_over_x_db };
        }
        let highest_snr_db = settings.x_values()?.into_iter().fold(f64::MIN, f64::max) + snr_over_x_db;
        let measurement = settings.measurement(listed, highest_snr_db, interrupt)?;
        let transmitters = measurement.check()?;
        let interface = transmitters.interface();
        let scheme = |(listed, member): (&&ListedScheme, &Transmitter)| {
            Ok(MeasuredScheme {
                curves: Vec::new(),
                varied: self.varied_for(&listed.config)?,
                config: settings.point_config(listed, &measurement)?,
                level_offset_db: decibels(interface.mean_power / member.highest_power()),
            })
        };
        let round_samples: u64 = transmitters.members().iter().map(Transmitter::payload_frame_samples).sum();
        let radios = settings.uses_radios().then(|| settings.radios()).transpose()?;
        let sizes = [interface.chains, interface.users * interface.receive_antennas];
        Ok(MeasuredLink {
            schemes: listed.iter().zip(transmitters.members()).map(scheme).collect::<Result<_>>()?,
            axis,
            values_db,
            varied_axis: None,
            config: settings.to_json_value(),
            round_seconds: round_samples as f64 / interface.waveform.sample_rate_hz,
            radio_set_up: json!([radios, sizes, measurement.link.waveform.sample_rate_hz]).to_string(),
            measurement,
        })
    }
}
