//! The state of a run, as displays and scripts see it.

use num_complex::Complex32;

use super::cause::{Cause, Finding};
use crate::csi::FeedbackCounts;
use crate::frame::counts::Counts;
use crate::frame::format::Switching;
use crate::frame::ofdm::Ofdm;
use crate::radio::{RadioEvents, RadioState, RadioStatus};
use crate::rx::DetectorCounts;
use crate::scheme::{Prediction, SchemeConfig};
use crate::tx::TransmitCounts;

/// The status of one receive antenna. Estimates are `None` while no frames arrive.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct AntennaStatus {
    /// The SNR estimated from the sounding, averaged over ports.
    pub snr_db: Option<f64>,
    /// The EVM of the precoded pilots, relative to the payload's power at this antenna.
    pub evm_db: Option<f64>,
    /// The carrier frequency offset (CFO).
    pub cfo_hz: Option<f64>,
    /// The mean power of the samples, or `None` if they are all zero.
    pub level_dbfs: Option<f64>,
    /// The fraction of I and Q values that are at full scale.
    pub clipped_fraction: f64,
}

/// Further estimates, from which a loss is explained.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Evidence {
    /// The variance of the common phase's change between groups of pilots, and what noise and fading add to it.
    pub phase_change: f64,
    pub other_change: f64,
    /// The share by which the noise in the channel estimate raises that of the payload.
    pub pilot_noise_share: f64,
    /// The error vector's power, over what the noise would give it.
    pub evm_over_noise: Option<f64>,
    /// The lowest SNR that any port has had in a received frame of the run, summed over antennas.
    pub weakest_port_snr: Option<f64>,
}

/// A snapshot of a run.
///
/// Counts cover the whole run. Estimates cover the latest interval, or the whole run in the final status.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Status {
    /// The number of samples received so far on one antenna, or the number sent if there is no receiver.
    pub samples: u64,
    /// The air time so far: `samples` divided by the sample rate.
    pub air_seconds: f64,
    /// The sample rate in use.
    pub sample_rate_hz: f64,
    /// The scheme being sent, or the last one received.
    pub scheme: Option<SchemeConfig>,
    /// The sizes of its OFDM waveform, if it has one.
    pub ofdm: Option<Ofdm>,
    /// The dwell and the guard of its switches, if it has any.
    pub switching: Option<Switching>,
    /// Its bits for each channel use, over all users and before any code. A long dwell sends fewer index bits.
    pub bits_per_use: Option<f64>,
    /// The share of those bits that the index carries.
    pub index_share: Option<f64>,
    /// The received power at 64 frequencies across the sampled band, from the lowest up, as a mean over the antennas.
    pub spectrum_dbfs: Vec<f64>,
    /// For each antenna of an OFDM link, the SNR at up to 64 frequencies across the band, from the lowest up.
    pub band_snr_db: Vec<Vec<f64>>,
    /// The frame and bit counts, summed over all users.
    pub counts: Counts,
    /// The BER of an ideal receiver, before decoding, on the estimated channels and noise.
    pub ber_predicted: Option<f64>,
    /// The implementation loss: the extra noise that would give an ideal receiver the measured BER. It is `None`
    /// outside −2 to 12 dB, and where the BER hardly depends on the noise.
    pub gap_db: Option<f64>,
    pub(crate) prediction: Prediction,
    /// The number of input bytes that have reached the output, if there is a transfer.
    pub delivered_bytes: Option<u64>,
    /// Whether the last frame went through the equaliser because of multipath.
    pub equalizing: bool,
    /// The counts of each user.
    pub users: Vec<Counts>,
    /// Each user's signal to interference and noise ratio (SINR), from the error vector of its detected symbols.
    pub user_sinr_db: Vec<Option<f64>>,
    /// The transmitter's counts, or `None` if it is in another process.
    pub transmit: Option<TransmitCounts>,
    /// The stream faults of all radios.
    pub radio: RadioEvents,
    /// Each transmitting radio, and then each receiving one.
    pub radios: Vec<RadioStatus>,
    /// The radio's gains and transmit lead.
    pub radio_state: RadioState,
    /// The number of discontinuities in the received frames that no gap in the timestamps explains.
    pub(crate) dropouts: u64,
    /// The code of the last payload received, and the payloads whose format differed from that of the one before.
    pub(crate) fec: Option<crate::fec::Fec>,
    pub(crate) format_changes: u64,
    /// The frames heard that announced a point of a measurement.
    pub(crate) announcements: u64,
    /// The counts of feedback reports that were lost, duplicated, reordered or rejected on the network.
    pub feedback: FeedbackCounts,
    /// The receiver's SNR estimate, averaged over antennas and ports.
    pub snr_db: Option<f64>,
    /// The receiver's estimate of the carrier frequency offset (CFO).
    pub cfo_hz: Option<f64>,
    /// The receiver's estimate of the sample clock offset, which is positive if its own clock is faster.
    pub clock_ppm: Option<f64>,
    /// The decision-directed EVM of the equalised payload symbols.
    pub evm_db: Option<f64>,
    /// The status of each of the first user's antennas.
    pub antennas: Vec<AntennaStatus>,
    /// Each port's channel gain, relative to the mean over ports.
    pub port_gains_db: Vec<f64>,
    /// The SNR of each path, indexed by antenna and then by port. The users' antennas follow one another.
    pub path_snr_db: Vec<Vec<f64>>,
    /// Equalised symbols from a recent frame.
    pub constellation: Vec<Complex32>,
    /// The simulator's SNR setting, or `None` if the run is not simulated.
    pub simulated_snr_db: Option<f64>,
    /// How many times faster than real time this computer could run the link.
    pub headroom: Option<f64>,
    /// A sentence that says why no frames are arriving, or what is degrading those that do.
    pub diagnosis: Option<String>,
    /// The diagnosis as stable codes, empty on a healthy link. The final status has every significant cause of the run.
    pub causes: Vec<Cause>,
    /// The counts of each named detector, summed over all users.
    pub detectors: Vec<DetectorCounts>,
    /// The frames among the damaged ones that a user's detector had no time for.
    pub(crate) frames_skipped: u64,
    pub(crate) findings: Vec<Finding>,
    pub(crate) evidence: Evidence,
    /// Each user's lost frames that were sent after the last one that it heard.
    pub(crate) frames_overdue: Vec<u64>,
}

impl Status {
    /// The share of clipped values at the antenna that clips most.
    pub(crate) fn worst_clipped_fraction(&self) -> Option<f64> {
        self.antennas.iter().map(|antenna| antenna.clipped_fraction).reduce(f64::max)
    }

    /// The payload bits a second, over the whole run, in frames whose checksum held. A lone transmitter cannot know it.
    pub fn goodput_bps(&self) -> Option<f64> {
        let is_known = self.counts.code_blocks > 0 || self.counts.frames_received == 0;
        (is_known && self.air_seconds > 0.0).then(|| self.counts.good_bits as f64 / self.air_seconds)
    }
}
