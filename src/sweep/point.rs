//! One point of a curve.

use serde::{Deserialize, Serialize};

use super::config::Fading;
use crate::frame::format::Switching;
use crate::scheme::{Shape, Theory};
use crate::status::Cause;

/// The error rates of one scheme at one SNR.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Point {
    /// The SNR: the transmitted energy per channel use over the noise variance at one receive antenna.
    pub snr_db: f64,
    /// Eb/N0: the SNR per information bit.
    pub ebn0_db: f64,
    /// The number of bits sent, over all users.
    pub bits: u64,
    /// The number of bit errors.
    pub bit_errors: u64,
    /// The bit error rate: `bit_errors / bits`, or with importance sampling the weighted errors over `bits`.
    pub ber: Option<f64>,
    /// The lower limit of the BER's 95% confidence interval, which allows for bursts of errors.
    pub ber_low: Option<f64>,
    /// The upper limit of the BER's 95% confidence interval. With no errors, it is the only information on the BER.
    pub ber_high: Option<f64>,
    /// The BER before decoding, in the frames that were received.
    pub ber_before_fec: Option<f64>,
    /// The fraction of codewords with any error, before decoding.
    pub codeword_error_rate: Option<f64>,
    /// The number of independent trials: channel draws, or codewords on a fixed channel.
    pub draws: u64,
    /// The number of draws with at least one error.
    pub draws_with_errors: u64,
    /// The number of frames lost, where whole frames are sent.
    pub frames_lost: u64,
    /// The mean SINR of a multi-user line code.
    pub sinr_db: Option<f64>,
    /// The mean amplitude that RSM's zero forcing delivers.
    pub beta: Option<f64>,
    /// The transmit level, if the point comes from a measurement.
    pub level_db: Option<f64>,
    /// Whether `snr_db` is a receiver's estimate rather than a setting.
    pub snr_is_measured: bool,
    /// The BER of an ideal receiver on the estimated channels and noise, if the point comes from a measurement.
    pub ber_predicted: Option<f64>,
    /// The implementation loss: the extra noise that would give an ideal receiver a BER of `ber_before_fec`.
    pub gap_db: Option<f64>,
    /// The theoretical results for an ideal receiver.
    #[serde(flatten)]
    pub theory: Theory,
    /// The number of frames that the host or the radio damaged in a measurement. They were sent again, and are in no
    /// other figure.
    pub frames_damaged: u64,
    /// How often a sweep drew its channel. It is `None` on a fixed channel, and in a measurement.
    pub fading: Option<Fading>,
    /// The share of frames that were lost or held any error after decoding. At symbol fidelity it is the share of code
    /// blocks, and `None` where codewords are sent without frames.
    pub frame_error_rate: Option<f64>,
    /// The lower limit of the frame error rate's 95% confidence interval.
    pub frame_error_rate_low: Option<f64>,
    /// The upper limit of that interval.
    pub frame_error_rate_high: Option<f64>,
    /// The payload bits a second in frames without errors, over all users. Symbol fidelity has no overhead to subtract.
    pub goodput_bps: Option<f64>,
    /// The LDPC decoder's mean number of iterations for a code block.
    pub mean_iterations: Option<f64>,
    /// Whether the limit on bits or on time ended the point with under 30 errors, so that its rates are uncertain.
    pub few_errors: bool,
    /// What was wrong with the link during a measurement, as in [`Status::causes`](crate::Status::causes). It is `None`
    /// in a sweep.
    pub causes: Option<Vec<Cause>>,
    /// The sentences that explain those causes, and say what to change.
    pub diagnosis: Option<String>,
    /// The bits for each channel use, over all users and before any code. A long dwell sends fewer index bits.
    pub bits_per_use: Option<f64>,
    /// The share of those bits that the index carries.
    pub index_share: Option<f64>,
    /// Whether importance sampling gave the point. Its counts are then those of trials that favour errors, and only its
    /// rates describe the link.
    pub importance_sampled: bool,
    /// In a sweep, the CPU time that a [named detector](crate::NamedDetector) took for a codeword.
    pub detector_seconds: Option<f64>,
}

impl Point {
    pub(crate) fn with_bit_shares(self, shape: &Shape, switching: Option<Switching>) -> Self {
        let dwell_codewords = switching.map_or(1, |switching| switching.dwell_codewords);
        let bits_per_use = Some(shape.total_bits_per_use(dwell_codewords));
        Self { bits_per_use, index_share: Some(shape.index_share(dwell_codewords)), ..self }
    }

    /// Fills in the goodput of a link that would carry `peak_bps` without errors.
    pub(crate) fn with_goodput(self, peak_bps: f64) -> Self {
        Self { goodput_bps: self.frame_error_rate.map(|rate| (1.0 - rate) * peak_bps), ..self }
    }
}
