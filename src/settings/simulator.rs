//! From settings to a simulator.

use super::table::Key;
use super::values::{Settings, assign, assign_some};
use crate::channel::{AntennaSelection, ChannelConfig, ChannelMatrix, Impairments, SimulatorConfig};
use crate::error::Result;

impl Settings {
    /// The simulator that these settings describe.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if `channel_file` or a file of correlations cannot be read, or
    /// does not hold what it should.
    pub fn simulator(&self) -> Result<SimulatorConfig> {
        let mut config =
            SimulatorConfig { channel: self.channel()?, impairments: self.impairments(), ..Default::default() };
        assign(&mut config.snr_db, self.number(Key::Snr));
        assign(&mut config.cfo_hz, self.number(Key::Cfo));
        assign(&mut config.clock_ppm, self.number(Key::ClockPpm));
        assign(&mut config.csi_error, self.number(Key::CsiError));
        assign(&mut config.feedback_loss, self.number(Key::FeedbackLoss));
        assign(&mut config.switch_settling_seconds, self.number(Key::SwitchSettling));
        assign(&mut config.switch_isolation_db, self.number(Key::SwitchIsolation));
        let unless_default = |key| self.number(key).filter(|_| self.differs_from_default(key));
        config.chain_error_db = unless_default(Key::ChainError);
        config.chain_drift_degrees_per_second = unless_default(Key::ChainDrift);
        assign(&mut config.feedback_delay_frames, self.count(Key::FeedbackDelay));
        assign(&mut config.rx_gain_db, self.number(Key::RxGain).filter(|_| !self.uses_radios()));
        Ok(config)
    }

    fn matrix(&self, key: Key) -> Result<Option<ChannelMatrix>> {
        self.file(key).map(|path| ChannelMatrix::read_for(&key.to_string(), path)).transpose()
    }

    fn channel(&self) -> Result<ChannelConfig> {
        let mut config = ChannelConfig {
            doppler_hz: self.number(Key::Doppler),
            spacing_metres: self.number(Key::Spacing),
            delay_spread_seconds: self.number(Key::DelaySpread),
            // A default that is spelt out must give the same settings as one that is not, or it could not be resumed.
            nakagami_m: self.number(Key::NakagamiM).filter(|_| self.differs_from_default(Key::NakagamiM)),
            los_matrix: self.parsed(Key::LosMatrix).filter(|_| self.differs_from_default(Key::LosMatrix)),
            tx_corr: self.matrix(Key::TxCorrFile)?,
            rx_corr: self.matrix(Key::RxCorrFile)?,
            function: self.functions.channel.clone(),
            ..Default::default()
        };
        assign(&mut config.model, self.parsed(Key::Channel));
        if let Some(path) = self.file(Key::ChannelFile) {
            let selection = AntennaSelection {
                rows: self.channel_numbers(Key::ChannelRows)?,
                columns: self.channel_numbers(Key::ChannelColumns)?,
                normalize: self.is_given(Key::NormalizeChannel),
            };
            config.read_part_of_file(path, &selection)?;
        }
        assign(&mut config.antenna_corr, self.number(Key::AntennaCorr));
        assign(&mut config.mirror_corr, self.number(Key::MirrorCorr));
        assign(&mut config.k_factor_db, self.number(Key::KFactor));
        assign(&mut config.distance_metres, self.number(Key::Distance));
        assign(&mut config.wavelength_metres, self.number(Key::Wavelength));
        Ok(config)
    }

    fn impairments(&self) -> Impairments {
        let mut faults = if self.text(Key::Impairments) == Some("typical") {
            Impairments::typical()
        } else {
            Impairments::default()
        };
        assign(&mut faults.phase_noise_degrees, self.number(Key::PhaseNoise));
        assign(&mut faults.gain_skew_db, self.number(Key::GainSkew));
        assign(&mut faults.phase_skew_degrees, self.number(Key::PhaseSkew));
        assign(&mut faults.delay_skew_seconds, self.number(Key::DelaySkew));
        assign(&mut faults.rx_delay_skew_seconds, self.number(Key::RxDelaySkew));
        assign(&mut faults.drop_rate_hz, self.number(Key::DropRate));
        assign(&mut faults.from_seconds, self.number(Key::FaultsFrom));
        assign_some(&mut faults.phase_noise_corner_hz, self.number(Key::PhaseNoiseCorner));
        assign_some(&mut faults.iq_imbalance_dbc, self.number(Key::IqImbalance));
        assign_some(&mut faults.tx_iq_imbalance_dbc, self.number(Key::TxIqImbalance));
        assign_some(&mut faults.dc_offset_dbc, self.number(Key::DcOffset));
        assign_some(&mut faults.carrier_leak_dbc, self.number(Key::CarrierLeak));
        assign_some(&mut faults.amplifier_backoff_db, self.number(Key::AmplifierBackoff));
        assign_some(&mut faults.interferer_dbc, self.number(Key::Interferer));
        assign_some(&mut faults.interferer_offset_hz, self.number(Key::InterfererOffset));
        assign_some(&mut faults.until_seconds, self.number(Key::FaultsUntil));
        assign_some(&mut faults.adc_bits, self.count(Key::AdcBits));
        faults.drop_samples = self.count(Key::DropSamples);
        faults
    }
}
