//! Sums the receiver's per-frame estimates, and writes their means into a status.

use crate::diagnosis::Motion;
use crate::dsp::decibels;
use crate::rx::{AntennaEstimate, Frame};
use crate::status::{Evidence, Status};

/// The floor on displayed power ratios, which gives a dead antenna a finite value in decibels.
pub const LEAST_RATIO: f64 = 1e-10;

/// The lowest SNR (−13 dB) at which an antenna's CFO estimate is meaningful.
const LEAST_SNR_FOR_OFFSET: f64 = 0.05;

/// Sums of per-frame estimates, for averaging.
#[derive(Clone, Default)]
pub struct Sums {
    pub frames: f64,
    payload_frames: f64,
    multipath_frames: f64,
    evm_frames: f64,
    error_vector_power: f64,
    /// The error vector's power that the noise alone would give. It is not known with several users.
    noise_vector_power: f64,
    /// The changes between groups of pilots, each weighted by its frame's SNR, and the sum of those weights.
    phase_change: f64,
    other_change: f64,
    payload_snr: f64,
    pilot_noise_share: f64,
    pub weakest_port_snr: Option<f64>,
    cfo: f64,
    clock_offset: f64,
    burst_share: f64,
    pub beyond_prefix: f64,
    pub motion: Motion,
    /// The sums for each antenna. Powers are normalised by each frame's noise, so a gain change does not weight them.
    antennas: Vec<AntennaEstimate>,
    /// The power gain of each path, with a row for each antenna and a column for each port.
    path_gains: Vec<f64>,
}

impl Sums {
    pub fn add(&mut self, frame: &Frame) {
        let report = &frame.report;
        if (self.antennas.len(), self.path_gains.len()) != (frame.antennas.len(), report.csi.channel.len()) {
            *self = Self {
                antennas: vec![Default::default(); frame.antennas.len()],
                path_gains: vec![0.0; report.csi.channel.len()],
                ..Self::default()
            };
        }
        self.frames += 1.0;
        self.cfo += frame.cfo;
        if frame.was_sent_with_payload() {
            self.payload_frames += 1.0;
            self.multipath_frames += f64::from(frame.multipath.is_some());
            self.clock_offset += frame.clock_offset;
            // A step in gain moves the noise too.
            self.burst_share += if frame.variation.step.is_none() { frame.burst_share } else { 0.0 };
            self.phase_change += frame.variation.phase_change * frame.snr();
            self.other_change += frame.variation.other_change * frame.snr();
            self.payload_snr += frame.snr();
            self.pilot_noise_share += frame.pilot_noise_share;
        }
        let noise =
            f64::from(report.csi.noise_variance).max(report.csi.mean_gain() * LEAST_RATIO).max(f64::MIN_POSITIVE);
        for (sum, antenna) in self.antennas.iter_mut().zip(&frame.antennas) {
            sum.sounded_power += antenna.sounded_power / noise;
            sum.noise_variance += antenna.noise_variance / noise;
            sum.payload_power += antenna.payload_power / noise;
            sum.error_variance += antenna.error_variance / noise;
            sum.cfo += antenna.cfo;
        }
        let mut port_snrs = vec![0.0; report.csi.ports];
        for (path, (sum, power)) in self.path_gains.iter_mut().zip(frame.path_powers()).enumerate() {
            *sum += power / noise;
            port_snrs[path % report.csi.ports] += power / noise;
        }
        let weakest_port_snr = port_snrs.iter().copied().fold(f64::MAX, f64::min);
        self.weakest_port_snr = Some(self.weakest_port_snr.unwrap_or(f64::MAX).min(weakest_port_snr));
        if let Some(power) = frame.error_vector_power.filter(|_| frame.has_payload()) {
            self.evm_frames += 1.0;
            self.error_vector_power += power;
            // At worst, a symbol is detected from one antenna's mean power, or from the weakest port alone.
            let payload_power = frame.antennas.iter().map(|antenna| antenna.payload_power).sum::<f64>();
            let symbol_snr = (payload_power / (noise * frame.antennas.len() as f64)).min(weakest_port_snr);
            self.noise_vector_power += if frame.scheme.users.unwrap_or(1) == 1 { symbol_snr.recip() } else { f64::NAN };
        }
        self.beyond_prefix += frame.band.as_ref().map_or(0.0, |band| band.beyond_prefix);
    }

    /// The mean share of the pilots that bursts hit. Echoes that fade within a frame would pass for bursts.
    pub fn burst_share(&self) -> f64 {
        const FAST_CHANGE: f64 = 0.1;
        let has_fading_echoes =
            2.0 * self.multipath_frames > self.payload_frames && self.motion.change_within_frame() > FAST_CHANGE;
        if has_fading_echoes { 0.0 } else { self.burst_share / self.payload_frames.max(1.0) }
    }

    pub fn write(&self, status: &mut Status) {
        let ratio_db = |top: f64, bottom: f64| (bottom > 0.0).then(|| decibels((top / bottom).max(LEAST_RATIO)));
        let mean = |sum: f64, count: f64| (count > 0.0).then(|| sum / count);
        let total = |field: fn(&AntennaEstimate) -> f64| self.antennas.iter().map(field).sum::<f64>();
        let rate = status.sample_rate_hz;
        status.snr_db = ratio_db(total(|antenna| antenna.sounded_power), total(|antenna| antenna.noise_variance));
        status.cfo_hz = mean(self.cfo * rate, self.frames);
        status.clock_ppm = mean(self.clock_offset * 1e6, self.payload_frames);
        status.evm_db = ratio_db(self.error_vector_power, self.evm_frames);
        status.evidence = Evidence {
            phase_change: mean(self.phase_change, self.payload_snr).unwrap_or(0.0),
            other_change: mean(self.other_change, self.payload_snr).unwrap_or(0.0),
            pilot_noise_share: mean(self.pilot_noise_share, self.payload_frames).unwrap_or(0.0),
            evm_over_noise: mean(self.error_vector_power, self.noise_vector_power),
            weakest_port_snr: self.weakest_port_snr,
        };
        let ports = self.path_gains.len().checked_div(self.antennas.len()).unwrap_or(0);
        let mean_gain = self.path_gains.iter().sum::<f64>() / ports as f64;
        let port_gain = |port: usize| self.path_gains[port..].iter().step_by(ports).sum();
        status.port_gains_db = (0..ports).filter_map(|port| ratio_db(port_gain(port), mean_gain)).collect();
        let row_snr_db = |row: &[f64]| row.iter().filter_map(|&gain| ratio_db(gain, self.frames)).collect();
        status.path_snr_db = self.path_gains.chunks(ports.max(1)).map(row_snr_db).collect();
        for (antenna, sum) in status.antennas.iter_mut().zip(&self.antennas) {
            antenna.snr_db = ratio_db(sum.sounded_power, sum.noise_variance);
            antenna.evm_db = ratio_db(sum.error_variance, sum.payload_power);
            antenna.cfo_hz = mean(sum.cfo * rate, self.frames)
                .filter(|_| sum.sounded_power > LEAST_SNR_FOR_OFFSET * sum.noise_variance);
        }
    }
}
