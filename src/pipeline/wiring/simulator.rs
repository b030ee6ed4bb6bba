//! Connects a simulator to a transmitter. It lives here so that neither module need know the other.

use crate::channel::{Simulator, SimulatorConfig, Wiring};
use crate::csi::Faults;
use crate::dsp::noise::derive_seed;
use crate::error::Result;
use crate::tx::{Interface, Transmitter};

impl Simulator {
    /// Creates a simulator of the channel from this transmitter to the antennas of its first user.
    ///
    /// # Errors
    ///
    /// Fails if a setting is out of range, or if the channel does not fit the transmitter.
    pub fn new(config: &SimulatorConfig, transmitter: &Transmitter, seed: u64) -> Result<Self> {
        Self::for_user(config, transmitter.interface(), 0, seed)
    }

    pub(crate) fn for_user(config: &SimulatorConfig, interface: Interface, user: usize, seed: u64) -> Result<Self> {
        Self::wired(config, Wiring::of(interface, user), seed)
    }
}

impl Wiring {
    pub(crate) fn of(interface: Interface, user: usize) -> Self {
        Self {
            ports: interface.ports,
            mirror_states: interface.mirror_states,
            rows: interface.users * interface.receive_antennas,
            users: interface.users,
            user,
            chains: interface.chains,
            switched: interface.switching.is_some(),
            ports_for_each_chain: interface.ports_for_each_chain(),
            mean_power: interface.mean_power,
            sample_rate_hz: interface.waveform.sample_rate_hz,
            samples_per_symbol: interface.waveform.samples_per_symbol,
            bandwidth_hz: interface.bandwidth_hz(),
            samples_per_use: interface.samples_per_use(),
            is_wide: interface.ofdm.is_some(),
        }
    }
}

impl Faults {
    pub fn of(simulator: &SimulatorConfig, sample_rate_hz: f64, seed: u64) -> Self {
        let &SimulatorConfig { feedback_delay_frames, feedback_loss, csi_error, .. } = simulator;
        Self {
            delay_frames: feedback_delay_frames,
            loss: feedback_loss,
            lossy_samples: simulator.impairments.active_samples(sample_rate_hz),
            csi_error,
            seed: derive_seed(seed, u64::MAX),
        }
    }
}
