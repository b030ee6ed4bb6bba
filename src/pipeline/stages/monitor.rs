//! Averages the receiver's per-frame estimates into a status.

use super::spectrum::SpectrumWatch;
use super::sums::{LEAST_RATIO, Sums};
use crate::diagnosis::{ChangeWatch, CsiHistory, History, Motion, Symptoms, Unheard, diagnose};
use crate::dsp::block::Block;
use crate::dsp::decibels;
use crate::dsp::level::Meter;
use crate::frame::counts::Counts;
use crate::frame::format::Format;
use crate::frame::waveform::Waveform;
use crate::radio::RadioState;
use crate::rx::{DelayProfile, Frame, Receiver};
use crate::status::{AntennaStatus, Cause, Finding, Status};

/// The link counts as down when no frame has arrived for this many frame lengths, and at least `OVERDUE_SECONDS`.
const OVERDUE_FRAMES: u64 = 4;
const OVERDUE_SECONDS: f64 = 0.1;
/// Silence is no fault in this much air time at the start of a run.
const STARTING_SECONDS: f64 = 0.05;
/// A sudden change stays in the status for this much air time, so that a person has time to read it.
const CHANGE_SHOWN_SECONDS: f64 = 2.0;

/// Builds the status of one receiver from its frames and level meters.
#[derive(Default)]
pub struct Monitor {
    recent: Sums,
    whole_run: Sums,
    /// The level meters and the counts at the time of the last status.
    earlier_meters: Vec<Meter>,
    earlier_counts: Counts,
    /// The end times, in received samples, of the last frame and of the last frame with a payload.
    heard_at: Option<u64>,
    payload_heard_at: Option<u64>,
    longest_frame_samples: u64,
    payload_format: Option<Format>,
    /// The time of the last beacon from a transmitting array.
    beacon_heard_at: Option<u64>,
    spectrum: SpectrumWatch,
    multipath: Option<DelayProfile>,
    history: History,
    waveform: Waveform,
    csi: CsiHistory,
    changes: ChangeWatch,
    unheard: Unheard,
    /// The headers that had been read before the last block.
    headers_read: u64,
    /// The sums behind the estimates that the status shows.
    shown: Sums,
    /// The levels that the source measured, before any resampling. They replace the receiver's.
    pub source_meters: Vec<Meter>,
    /// What was found out about the input before the run.
    pub known: Vec<Finding>,
    /// The last status, which holds the values that persist between intervals.
    status: Status,
}

impl Monitor {
    pub fn new(waveform: Waveform) -> Self {
        Self {
            status: Status { sample_rate_hz: waveform.sample_rate_hz, ..Status::default() },
            waveform,
            ..Self::default()
        }
    }

    /// The samples before any frame that is still being decoded. A slow decoder must not pass for a silent link.
    pub fn settled_samples(&self, receiver: &Receiver) -> u64 {
        self.status.samples.saturating_sub(receiver.undelivered_samples())
    }

    pub fn add_block(&mut self, block: &Block) {
        self.status.samples += block.len() as u64;
        self.spectrum.add(block, self.waveform.sample_rate_hz);
    }

    pub fn air_seconds(&self) -> f64 {
        self.status.samples as f64 / self.status.sample_rate_hz
    }

    pub fn add_beacon(&mut self) {
        // What an array sends before its first beacon may be out of step, and says nothing of the channel.
        if self.beacon_heard_at.is_none() && self.payload_heard_at.is_none() {
            self.recent = Sums::default();
            self.whole_run = Sums::default();
            self.heard_at = None;
        }
        self.beacon_heard_at = Some(self.status.samples);
    }

    /// Looks into a block, if the receiver has read no header for a while.
    pub fn examine(&mut self, block: &Block, receiver: &Receiver) {
        let has_read = receiver.status().headers_read != self.headers_read;
        self.headers_read = receiver.status().headers_read;
        if has_read || self.is_fresh(self.heard_at, receiver) {
            self.unheard.clear();
        } else {
            self.unheard.add(block, self.waveform);
        }
    }

    fn is_fresh(&self, heard_at: Option<u64>, receiver: &Receiver) -> bool {
        let patience = (OVERDUE_FRAMES * self.longest_frame_samples).max(self.waveform.samples(OVERDUE_SECONDS));
        heard_at.is_some_and(|at| self.settled_samples(receiver) <= at + patience)
    }

    pub fn add_frame(&mut self, frame: &Frame) {
        // The estimates of a late frame have been here before, without its payload.
        if frame.is_late {
            return;
        }
        // The level steps from one point of a measurement to the next, which is no change of the channel.
        if frame.is_announcement() {
            self.status.announcements += 1;
            self.changes = ChangeWatch::default();
            self.csi.clear();
        }
        self.recent.add(frame);
        self.whole_run.add(frame);
        if frame.was_sent_with_payload() {
            // A step is no part of the Doppler shift.
            if self.changes.add(frame, self.status.samples) {
                self.csi.clear();
            }
            self.csi.add(frame, [&mut self.recent.motion, &mut self.whole_run.motion]);
        }
        self.heard_at = Some(self.status.samples);
        self.longest_frame_samples = self.longest_frame_samples.max(frame.samples);
        if frame.was_sent_with_payload() {
            self.payload_heard_at = self.heard_at;
            self.status.constellation.clone_from(&frame.constellation);
            let last_format = std::mem::replace(&mut self.payload_format, frame.format);
            self.status.format_changes += u64::from(last_format.is_some() && last_format != frame.format);
            self.status.fec = frame.format.map(|format| format.fec);
        }
        if self.status.scheme.as_ref() != Some(&frame.scheme) {
            self.status.scheme = Some(frame.scheme.clone());
            self.csi.clear();
        }
        // The picture of the band is drawn once for each status.
        if self.recent.frames == 1.0 {
            self.status.band_snr_db = band_snr_db(frame);
        }
        self.multipath = frame.multipath;
        self.status.ofdm = frame.ofdm();
        self.status.equalizing = frame.equalized;
        self.status.switching = frame.format.and_then(|format| format.switching);
    }

    /// Returns the status since the last call, or over the whole run.
    pub fn status(&mut self, receiver: &Receiver, radio_state: RadioState, whole_run: bool) -> Status {
        if whole_run {
            if self.heard_at.is_none() {
                self.unheard.examine(self.waveform);
            }
            self.recent = self.whole_run.clone();
            self.earlier_meters = Default::default();
            self.earlier_counts = Default::default();
        }
        let is_fresh = |heard_at: Option<u64>| (whole_run && heard_at.is_some()) || self.is_fresh(heard_at, receiver);
        let hearing = is_fresh(self.heard_at);
        let hearing_payload = is_fresh(self.payload_heard_at);
        let hears_only_beacons = !hearing && is_fresh(self.beacon_heard_at);
        let status = &mut self.status;
        self.spectrum.write(&mut status.spectrum_dbfs);
        status.air_seconds = status.samples as f64 / status.sample_rate_hz;
        status.antennas.resize(receiver.status().meters.len(), AntennaStatus::default());
        if !hearing {
            status.antennas.fill(AntennaStatus::default());
            status.band_snr_db.clear();
        }
        if !hearing_payload {
            status.constellation.clear();
        }
        // If no frame has arrived in this interval but none is overdue, the last estimates are kept.
        if self.recent.frames > 0.0 || !hearing {
            self.shown = std::mem::take(&mut self.recent);
            self.shown.write(status);
        }
        self.earlier_meters.resize(receiver.status().meters.len(), Meter::default());
        let mut not_finite = 0;
        let meters = if self.source_meters.is_empty() { &receiver.status().meters } else { &self.source_meters };
        for ((antenna, now), before) in status.antennas.iter_mut().zip(meters).zip(&mut self.earlier_meters) {
            let values = (now.values - before.values) as f64;
            let energy = now.energy - before.energy;
            if values > 0.0 {
                antenna.level_dbfs = (energy > 0.0).then(|| decibels(2.0 * energy / values / now.full_scale().powi(2)));
                antenna.clipped_fraction = (now.clipped - before.clipped) as f64 / values;
            }
            not_finite += now.not_finite - before.not_finite;
            *before = *now;
        }
        let recent = receiver.counts() - std::mem::replace(&mut self.earlier_counts, receiver.counts());
        status.radio_state = radio_state;
        status.dropouts = receiver.dropouts();
        status.evidence.weakest_port_snr = self.whole_run.weakest_port_snr;
        let changes_since =
            if whole_run { 0 } else { status.samples.saturating_sub(self.waveform.samples(CHANGE_SHOWN_SECONDS)) };
        status.findings = diagnose(
            status,
            &Symptoms {
                hearing,
                hearing_payload,
                recent,
                not_finite,
                frames: self.shown.frames,
                burst_share: self.shown.burst_share(),
                beyond_prefix: self.shown.beyond_prefix / self.shown.frames.max(1.0),
                input: receiver.input_faults(),
                change: self.changes.diagnose(changes_since),
                unheard: self.unheard.finding.as_ref(),
                undecodable_reason: receiver.status().undecodable_reason,
                multipath: self.multipath,
            },
        );
        // Advice to raise a gain would be harmful while a transmitter is still starting.
        if !whole_run && status.air_seconds < STARTING_SECONDS {
            status.findings.retain(|finding| finding.cause != Cause::NoSignal);
        }
        if hears_only_beacons {
            let sentence = "the transmitting array sends only beacons, until reports on them let it align its radios: \
                            check `feedback_to`, or give it a `time_source`";
            status.findings = vec![Cause::NoFeedback.because(sentence)];
        }
        status.findings.retain(|finding| self.known.iter().all(|known| known.cause != finding.cause));
        status.findings.splice(..0, self.known.iter().cloned());
        if whole_run {
            self.history.complete(&mut status.findings);
        } else {
            self.history.add(&status.findings, status.air_seconds, hearing_payload);
        }
        status.clone()
    }

    /// The channel's motion behind the last status.
    pub fn motion(&self) -> Motion {
        self.shown.motion
    }
}

/// Each antenna's SNR across an OFDM frame's band, averaged over the ports.
fn band_snr_db(frame: &Frame) -> Vec<Vec<f64>> {
    const MOST_POINTS: usize = 64;
    let Some(band) = &frame.band else { return Vec::new() };
    let count = band.carriers.data.len();
    let ports = band.channel.columns();
    let step = count.div_ceil(MOST_POINTS);
    let point = |antenna: usize, first: usize| {
        let power: f64 =
            (0..ports).map(|port| band.power(antenna * ports + port, first..count.min(first + step))).sum();
        decibels((power / (ports as f64 * frame.noise_variance())).max(LEAST_RATIO))
    };
    (0..band.channel.rows())
        .map(|antenna| (0..count).step_by(step).map(|first| point(antenna, first)).collect())
        .collect()
}
