//! The feedback report that a receiver sends to the transmitter for each frame that it receives.

use num_complex::Complex32;

use super::acknowledgement::Acknowledgement;
use super::point::PointReport;
use super::response::Response;
use super::taps::Taps;
use crate::dsp::signal::widen;
use crate::frame::counts::Counts;

/// One user's channel state information (CSI).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Csi {
    pub ports: usize,
    /// The channel matrix H, receive antennas by ports, in row-major order. Its scale and common phase are arbitrary.
    pub channel: Vec<Complex32>,
    /// The noise variance at one antenna after the matched filter, on the same scale.
    pub noise_variance: f32,
    /// The channel over frequency, on an OFDM link. `channel` is then that of the subcarrier above the centre.
    pub taps: Taps,
}

impl Csi {
    /// Copies `other` into this CSI without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        self.channel.clone_from(&other.channel);
        self.taps.copy_from(&other.taps);
        (self.ports, self.noise_variance) = (other.ports, other.noise_variance);
    }

    /// The mean power of the channel's entries over the whole band.
    pub fn band_gain(&self) -> f64 {
        let energy = || self.taps.values.iter().map(|&value| widen(value).norm_sqr()).sum::<f64>();
        if self.taps.delays.is_empty() { self.mean_gain() } else { energy() / self.channel.len() as f64 }
    }

    /// The mean power of the channel's entries.
    pub fn mean_gain(&self) -> f64 {
        self.channel.iter().map(|&entry| widen(entry).norm_sqr()).sum::<f64>() / self.channel.len() as f64
    }
}

/// A receiver's feedback after each frame: its CSI, its running totals and any acknowledgement.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    pub(crate) session: u8,
    pub(crate) frame_number: u16,
    pub(crate) user: usize,
    /// The CSI estimated from the sounding at the end of the frame.
    pub(crate) csi: Csi,
    /// The receiver's running totals, for the transmitter to display.
    pub(crate) totals: Counts,
    pub(crate) acknowledgement: Option<Acknowledgement>,
    /// What the return frame itself showed, if the report came in one.
    pub(crate) reverse: Option<Reverse>,
    pub(crate) images: Option<Images>,
    /// What an array needs to know of this frame's time. A report on a beacon has nothing else.
    pub(crate) timing: Option<Timing>,
    /// With several users, this one's signal to interference and noise ratio (SINR), as a power ratio.
    pub(crate) sinr: Option<f32>,
    /// The sums of a point that another host measures. A report that has them has no CSI.
    pub(crate) point: Option<Box<PointReport>>,
}

/// What a receiver tells an array about the time of its radios.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timing {
    /// A beacon arrived at this time on the receiver's clock, with this carrier frequency offset.
    Beacon { arrival_symbols: f64, cycles_per_symbol: f64 },
    /// Frames in a row have lost the reference symbols of some ports, as they do after a radio has slipped.
    Disturbed,
}

/// The IQ images that were left in the frames from one number up to the report's own.
#[derive(Clone, Debug, PartialEq)]
pub struct Images {
    pub first_frame_number: u16,
    /// For each RF chain, the b with which it sent x + b x*. It is zero where none was seen.
    pub chains: Vec<Complex32>,
}

/// The sounding of a return frame, as the transmitting node received it.
#[derive(Clone, Debug, PartialEq)]
pub struct Reverse {
    /// The channel, transposed to receive antennas by ports.
    pub channel: Response,
    /// The time of the frame's last symbol, in the transmitter's sample count.
    pub sample: u64,
    /// Numbers that change when either node changes a gain, or the other node restarts.
    pub epoch: (u8, i32),
}

impl Report {
    /// Copies `other` into this report without allocating.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        let mut csi = std::mem::take(&mut self.csi);
        csi.copy_from(&other.csi);
        let point = other.point.clone();
        *self = Self { csi, reverse: other.reverse.clone(), images: other.images.clone(), point, ..*other };
    }
}
