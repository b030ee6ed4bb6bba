//! The receiver's results for one frame.

use std::sync::{Arc, Mutex};

use num_complex::Complex32;

use super::comparison::DetectorCounts;
use super::estimate::delay_profile::DelayProfile;
use super::estimate::variation::Variation;
use super::observation::Observation;
use crate::csi::{Csi, Report};
use crate::dsp::batch::MatrixBatch;
use crate::dsp::decibels;
use crate::dsp::lanes::{LANES, Lanes};
use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::dsp::noise::derive_seed;
use crate::dsp::signal::{narrow, widen};
use crate::frame::counts::Counts;
use crate::frame::format::{Content, Format};
use crate::frame::header::ANNOUNCEMENT_SEQUENCE;
use crate::frame::ofdm::{Carriers, Ofdm};
use crate::frame::sequences::SOUNDING_PERIOD;
use crate::scheme::{Observations, SchemeConfig, Shape};

/// One antenna's estimates for a frame. Powers are after the matched filter, relative to full scale.
#[derive(Clone, Copy, Debug, Default)]
pub struct AntennaEstimate {
    /// The received power of one port's sounding, averaged over ports.
    pub sounded_power: f64,
    pub noise_variance: f64,
    /// The received power of the precoded payload. It is zero in a frame without a payload.
    pub payload_power: f64,
    /// The residual variance of the fit to the precoded pilots, which includes multipath.
    pub error_variance: f64,
    /// The CFO in cycles a sample.
    pub cfo: f64,
}

/// The channel of an OFDM frame at each data subcarrier.
#[derive(Clone, Debug)]
pub struct BandChannel {
    pub carriers: Carriers,
    /// One item for each group of subcarriers, on the scale of the report's noise variance.
    pub channel: Matrices,
    pub error_variance: f64,
    /// The interference from paths beyond the prefix, over the noise.
    pub beyond_prefix: f64,
}

impl BandChannel {
    /// The mean power of one entry over some of the subcarriers.
    pub fn power(&self, entry: usize, subcarriers: std::ops::Range<usize>) -> f64 {
        let count = subcarriers.len() as f64;
        subcarriers.map(|at| widen(self.channel.item(at / LANES)[entry].lane(at % LANES)).norm_sqr()).sum::<f64>()
            / count
    }
}

/// The place in which a frame is left once it has been detected and decoded.
pub type FrameSlot = Arc<Mutex<Option<Frame>>>;

/// How far a frame's payload has come. A radio cannot wait for a user's detector, so the frame's estimates go ahead.
#[derive(Clone, Debug, Default)]
pub enum Detection {
    #[default]
    Done,
    Pending(FrameSlot),
    /// The detector has no time for it.
    Skipped,
}

/// A frame whose header was decoded.
///
/// ```
/// use linewave::{LinkConfig, Run, SimulatorConfig};
///
/// let mut link = LinkConfig::default();
/// link.duration_seconds = Some(0.05);
/// link.on_frame(|frame| println!("{:.1} dB, {} bit errors", frame.snr_db(), frame.counts().bit_errors));
/// Run::loopback(&link, &SimulatorConfig::default())?.finish().into_result()?;
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Frame {
    pub(crate) start_sample: i64,
    /// The fraction of a sample by which the preamble places the first symbol after `start_sample`.
    pub(crate) late_samples: f64,
    /// Whether samples went missing or came late since the frame before, as the host's faults are counted.
    pub(crate) follows_break: bool,
    /// Whether it was held back while its report went ahead, so that later frames may have come before it.
    pub(crate) is_late: bool,
    pub(crate) detection: Detection,
    /// Whether it holds only the estimates of a frame with a payload, which is detected later or not at all.
    pub(crate) is_ahead_of_payload: bool,
    pub(crate) detector_counts: Vec<DetectorCounts>,
    pub(crate) observation: Option<Arc<(Observation, Shape)>>,
    pub(crate) sent_labels: Option<Vec<u64>>,
    pub(crate) samples: u64,
    pub(crate) scheme: SchemeConfig,
    pub(crate) format: Option<Format>,
    pub(crate) counts: Counts,
    pub(crate) sample_rate_hz: f64,
    pub(crate) sequence: u16,
    pub(crate) payload: Vec<u8>,
    pub(crate) symbols: Vec<Complex32>,
    pub(crate) indices: Vec<u32>,
    pub(crate) llrs: Vec<f32>,
    /// The delay profile, if the multipath is significant.
    pub(crate) multipath: Option<DelayProfile>,
    pub(crate) equalized: bool,
    /// On an equalised frame, the share by which the errors of the channel estimate and the precoder raise the noise.
    pub(crate) misadjustment: f32,
    pub(crate) report: Report,
    pub(crate) antennas: Vec<AntennaEstimate>,
    /// The CFO in cycles a sample.
    pub(crate) cfo: f64,
    /// How much faster the receiver's sample clock runs than the transmitter's.
    pub(crate) clock_offset: f64,
    pub(crate) variation: Variation,
    /// The share of the pilot blocks that a burst of interference hit.
    pub(crate) burst_share: f64,
    /// The share by which the noise in the pilots' estimate of G raises that of the payload.
    pub(crate) pilot_noise_share: f64,
    pub(crate) band: Option<BandChannel>,
    /// Some of the payload's symbols, equalised, and their mean squared distance from the decided points.
    pub(crate) constellation: Vec<Complex32>,
    pub(crate) error_vector_power: Option<f64>,
}

impl Frame {
    /// The time of the first symbol. It is negative if the samples began after the frame did.
    pub fn start_sample(&self) -> i64 {
        self.start_sample
    }

    /// The scheme, as the header describes it.
    pub fn scheme(&self) -> &SchemeConfig {
        &self.scheme
    }

    /// This frame's counts, with the frames that were lost since the one before.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The channel estimate, for [`Transmitter::accept`](crate::Transmitter::accept).
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The user that received the frame, counted from 0.
    pub fn user(&self) -> usize {
        self.report.user
    }

    /// The number of frames with a payload that were sent before this one, modulo 65,536.
    pub fn sequence(&self) -> u16 {
        self.sequence
    }

    /// The payload as it was received, even if its CRC failed.
    ///
    /// It is empty in a sounding-only frame. A test pattern is all zeros, and is given only if it is
    /// [kept](crate::Keep).
    pub fn payload(&self) -> &[u8] {
        &self.payload
    }

    /// Whether the frame has a payload whose CRC holds.
    pub fn crc_ok(&self) -> bool {
        self.has_payload() && self.counts.frames_crc_failed == 0
    }

    /// The channel matrix, receive antennas by ports, at the end of the frame.
    ///
    /// It has the receiver's own scale and an arbitrary common phase. For an equalised frame it is the flat channel
    /// after the equaliser.
    pub fn csi(&self) -> Matrix {
        let Csi { ports, channel, .. } = &self.report.csi;
        Matrix::from_fn(channel.len() / ports.max(&1), *ports, |row, port| widen(channel[row * ports + port]))
    }

    /// The channel matrix at each data subcarrier of an OFDM frame, with its offset from the carrier in hertz.
    ///
    /// A single-carrier frame has one, at 0 Hz. The scale is that of [`Self::csi`], and a common delay is arbitrary too.
    pub fn csi_over_frequency(&self) -> Vec<(f64, Matrix)> {
        let Some(BandChannel { carriers, channel, .. }) = &self.band else { return vec![(0.0, self.csi())] };
        let spacing_hz = self.sample_rate_hz / carriers.size as f64;
        carriers
            .data
            .iter()
            .enumerate()
            .map(|(at, &k)| (f64::from(k) * spacing_hz, channel.lane(at / LANES, at % LANES)))
            .collect()
    }

    /// The sizes of the frame's OFDM waveform, if it has one.
    pub fn ofdm(&self) -> Option<Ofdm> {
        self.format?.ofdm
    }

    /// The power of each entry of the channel over the band, with the noise that a single-carrier sounding leaves in it.
    pub(crate) fn path_powers(&self) -> impl Iterator<Item = f64> {
        let sounding_noise = self.noise_variance() / (2 * SOUNDING_PERIOD) as f64;
        self.report.csi.channel.iter().enumerate().map(move |(entry, &flat)| match &self.band {
            Some(band) => {
                (band.power(entry, 0..band.carriers.data.len()) - band.error_variance).max(0.0) + sounding_noise
            }
            None => widen(flat).norm_sqr(),
        })
    }

    /// The noise variance at one antenna, on the scale of [`Self::csi`].
    pub fn noise_variance(&self) -> f64 {
        self.report.csi.noise_variance.into()
    }

    /// The SNR of the sounding, averaged over antennas and ports.
    pub fn snr_db(&self) -> f64 {
        decibels(self.snr())
    }

    /// The carrier frequency offset (CFO).
    pub fn cfo_hz(&self) -> f64 {
        self.cfo * self.sample_rate_hz
    }

    /// The equalised constellation symbols, codeword after codeword, if they are [kept](crate::Keep).
    ///
    /// It is empty in a scheme whose index carries all the bits, such as a codebook.
    pub fn symbols(&self) -> &[Complex32] {
        &self.symbols
    }

    /// The detected index of each codeword, if symbols are [kept](crate::Keep). In a codebook it is the label.
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    /// The LLRs, ln P(0)/P(1), for the estimated noise, if they are [kept](crate::Keep). With `conv` they are max-log.
    ///
    /// Without FEC there is one for each bit of the payload, lowest bit of each byte first, and then 32 for the CRC.
    /// With FEC there is one for each coded bit, in the order sent.
    pub fn llrs(&self) -> &[f32] {
        &self.llrs
    }

    /// The input of the detector, if it is [kept](crate::Keep) and the frame has a payload.
    ///
    /// It has a scale and a noise variance of its own: signal and noise together have a power of about 1.
    pub fn observations(&self) -> Option<Observations> {
        let (observation, shape) = self.observation.as_deref()?;
        Some(Observations::of(&observation.view(self.user()), shape, self.scheme.codeword_scale()))
    }

    /// The channel of each codeword of [`Self::observations`], `[codeword, receive antenna, port]`, on their scale.
    ///
    /// In a closed loop it comes from the sounding at the end of the frame, and has an arbitrary common phase.
    pub fn codeword_channels(&self) -> Option<MatrixBatch> {
        let (observation, shape) = self.observation.as_deref()?;
        let items = observation.received.items();
        if !shape.closed_loop {
            return Some(MatrixBatch::of_lanes(&observation.gains, items, 0..observation.gains.columns()));
        }
        let flat = Matrices::splat(shape.ports, &self.report.csi.channel);
        let sounded = self.band.as_ref().map_or(&flat, |band| &band.channel);
        let mut channels = MatrixBatch::of_lanes(sounded, items, 0..shape.ports);
        channels.scale((observation.noise_variance / self.report.csi.noise_variance.max(f32::MIN_POSITIVE)).sqrt());
        Some(channels)
    }

    /// The label that was sent in each codeword of [`Self::observations`]. It is known only for the test pattern.
    pub fn sent_labels(&self) -> Option<&[u64]> {
        self.sent_labels.as_deref()
    }

    /// Whether it was sent with a payload, even if this frame holds only its estimates.
    pub(crate) fn was_sent_with_payload(&self) -> bool {
        self.has_payload() || self.is_ahead_of_payload
    }

    /// Returns the payload of a data frame whose CRC holds, and an empty slice for any other frame.
    pub(crate) fn data(&self) -> &[u8] {
        if self.crc_ok() && self.format.is_some_and(|format| format.content == Content::Data) {
            &self.payload
        } else {
            &[]
        }
    }

    /// The sounding's SNR, as a power ratio, averaged over antennas and ports.
    pub(crate) fn snr(&self) -> f64 {
        let total = |field: fn(&AntennaEstimate) -> f64| self.antennas.iter().map(field).sum::<f64>();
        (total(|antenna| antenna.sounded_power) / total(|antenna| antenna.noise_variance).max(f64::MIN_POSITIVE))
            .clamp(1e-10, 1e10)
    }

    /// The channel scaled to unit mean power, and the noise variance on that scale.
    pub(crate) fn normalized_channel(&self) -> Option<(impl Iterator<Item = Complex32>, f32)> {
        let report = &self.report;
        let gain = self.report.csi.mean_gain();
        let entries = report.csi.channel.iter().map(move |&entry| narrow(widen(entry) / gain.sqrt()));
        gain.is_normal().then(|| (entries, (f64::from(report.csi.noise_variance) / gain).clamp(1e-10, 1e10) as f32))
    }

    /// The number of draws of [`Self::sample_channel`] that cover the band closely enough to meet its narrow fades.
    pub(crate) fn channel_draws(&self) -> usize {
        const SUBCARRIERS_FOR_EACH_SAMPLE: usize = 4;
        self.band.as_ref().map_or(1, |band| band.carriers.groups().div_ceil(SUBCARRIERS_FOR_EACH_SAMPLE))
    }

    /// Sets each lane to a channel of this frame, at unit mean power, and returns the noise variance on that scale.
    ///
    /// An OFDM frame gives subcarriers from all over the band, and other ones for each draw and each frame.
    pub(crate) fn sample_channel(&self, draw: usize, entries: &mut [Lanes]) -> Option<f32> {
        let Some(BandChannel { carriers, channel, .. }) = &self.band else {
            let (flat, noise_variance) = self.normalized_channel()?;
            entries.iter_mut().zip(flat).for_each(|(entry, h)| *entry = Lanes::splat(h));
            return Some(noise_variance * if self.equalized { 1.0 + self.misadjustment } else { 1.0 });
        };
        let gain = self.snr() * self.noise_variance();
        let groups = carriers.groups();
        for lane in 0..LANES {
            let first = derive_seed(self.report.frame_number.into(), lane as u64) as usize % groups;
            let at = lane * groups + (first + draw * groups / self.channel_draws()) % groups;
            let sources =
                channel.item(at / LANES).iter().map(|entry| narrow(widen(entry.lane(at % LANES)) / gain.sqrt()));
            entries.iter_mut().zip(sources).for_each(|(entry, h)| entry.set_lane(lane, h));
        }
        gain.is_normal().then(|| self.snr().recip() as f32)
    }

    /// Whether it announces a point of a measurement that another host leads.
    pub(crate) fn is_announcement(&self) -> bool {
        let is_sounding = self.format.is_some_and(|format| format.content == Content::SoundingOnly);
        is_sounding && self.sequence == ANNOUNCEMENT_SEQUENCE
    }

    /// Makes a frame that has only what a report tells of it: its channel and its noise.
    pub(crate) fn of_report(report: Report, scheme: &SchemeConfig, ofdm: Option<Ofdm>, sample_rate_hz: f64) -> Self {
        let csi = &report.csi;
        let band = ofdm.filter(|_| !csi.taps.delays.is_empty()).map(|ofdm| {
            let carriers = Carriers::new(ofdm.subcarriers);
            let mut channel = Matrices::zeros(carriers.groups(), csi.channel.len() / csi.ports, csi.ports);
            csi.taps.respond(&carriers, &mut channel, 0);
            BandChannel { carriers, channel, error_variance: 0.0, beyond_prefix: 0.0 }
        });
        let noise_variance = csi.noise_variance.into();
        let antenna = AntennaEstimate { sounded_power: csi.band_gain(), noise_variance, ..Default::default() };
        let counts = Counts { frames_received: 1, ..Counts::default() };
        Self {
            scheme: scheme.clone(),
            counts,
            sample_rate_hz,
            antennas: vec![antenna],
            band,
            report,
            ..Self::default()
        }
    }

    pub(crate) fn has_payload(&self) -> bool {
        self.counts.frames_received > 0
    }
}
