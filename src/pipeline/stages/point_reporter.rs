//! The receiver's part in a measurement that another host leads: it sums each point's frames, and reports the sums.
//!
//! It does nothing until a frame announces a point, so a transmitter that measures nothing is sent nothing more.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use super::predictions::Predictions;
use crate::csi::{FrameSums, PointReport, Report, ReportSink};
use crate::rx::Frame;
use crate::status::{Cause, Finding, Status};
use crate::tx::MAX_SCHEMES;

/// The first statuses of a point still describe the time before it.
const STATUSES_SKIPPED: u64 = 1;
/// Between points the transmitter is silent or only sounds, so these causes say nothing of a point.
const CAUSES_OF_PAUSES: [Cause; 2] = [Cause::NoSignal, Cause::NoFeedback];

/// Returns one frame's sums, without a prediction.
pub fn sums_of(frame: &Frame) -> FrameSums {
    let error_vector_power = frame.error_vector_power.filter(|_| frame.has_payload());
    FrameSums {
        counts: frame.counts,
        frames_with_errors: (frame.counts.bit_errors > 0).into(),
        squared_errors: (frame.counts.bit_errors as f64).powi(2),
        frames_heard: 1,
        snr: frame.snr(),
        evm_frames: error_vector_power.is_some().into(),
        error_vector_power: error_vector_power.filter(|power| power.is_finite()).unwrap_or(0.0),
        ..FrameSums::default()
    }
}

/// What the statuses have shown since a point's first payload.
#[derive(Default)]
struct Conditions {
    statuses: u64,
    clipped_fraction_sum: f64,
    /// Each finding, with the number of statuses that had it.
    findings: Vec<(Finding, u64)>,
    /// The breaks in the stream before the point's first payload, such as that of a transmitter that was killed.
    earlier_breaks: u64,
}

fn breaks_of(status: &Status) -> u64 {
    status.dropouts + status.radio.overflows
}

#[derive(Default)]
pub struct PointReporter {
    /// The last report on each session of the point, for each user.
    reports: Vec<Report>,
    conditions: Conditions,
    predictions: Predictions,
    has_new_payload: bool,
    /// The breaks in the stream up to the last status.
    breaks: u64,
    /// The start of each user's newest frame.
    newest_start_samples: HashMap<usize, i64>,
    rx_gain_db: Option<f64>,
}

impl PointReporter {
    fn points(&mut self) -> impl Iterator<Item = &mut PointReport> {
        self.reports.iter_mut().filter_map(|report| report.point.as_deref_mut())
    }

    fn place_of(&self, frame: &Frame) -> Option<usize> {
        self.reports.iter().position(|report| report.session == frame.report.session && report.user == frame.user())
    }

    /// Starts a session's sums, unless an earlier copy of the announcement has.
    fn on_announcement(&mut self, frame: &Frame) {
        if self.points().any(|point| point.sums.frames_heard > 0) {
            self.reports.clear();
            self.conditions = Conditions { earlier_breaks: self.breaks, ..Conditions::default() };
        }
        if self.place_of(frame).is_some() {
            return;
        }
        let sessions = self.reports.iter().filter(|report| report.user == frame.user()).count();
        if sessions >= MAX_SCHEMES {
            self.reports.remove(0);
        }
        let point = PointReport {
            epoch: RandomState::new().hash_one(0) as u32,
            detector: frame.scheme.detector.map_or(0, |detector| detector as u8),
            ..PointReport::default()
        };
        let point = Some(Box::new(point));
        self.reports.push(Report { session: frame.report.session, user: frame.user(), point, ..Report::default() });
    }

    pub fn on_frame(&mut self, frame: &Frame, sink: &mut dyn ReportSink) {
        // A frame that was in doubt is held back, so an announcement can come after the first payload of another scheme.
        let newest_start_sample = self.newest_start_samples.entry(frame.user()).or_insert(frame.start_sample);
        let is_overtaken = frame.start_sample < *newest_start_sample;
        *newest_start_sample = frame.start_sample.max(*newest_start_sample);
        if frame.is_announcement() && !is_overtaken {
            self.on_announcement(frame);
        }
        let Some(place) = self.place_of(frame) else {
            // A payload that no announcement came before is that of an ordinary link.
            return self.reports.retain(|_| !frame.has_payload());
        };
        let report = &mut self.reports[place];
        let Some(point) = &mut report.point else { return };
        point.rx_gain_db = self.rx_gain_db;
        if !frame.is_announcement() {
            let mut sums = sums_of(frame);
            // With several users, only the transmitter has the channels of them all.
            if frame.scheme.users.unwrap_or(1) == 1 {
                sums.prediction = self.predictions.of(frame).unwrap_or_default();
            }
            point.sums += &sums;
            self.has_new_payload |= frame.has_payload();
        }
        sink.send(report, 0);
    }

    /// Takes note of the radio's state and of the run's findings. It also repeats every report, which shows the
    /// transmitter that this receiver is running even while it hears nothing.
    pub fn on_status(&mut self, status: &Status, findings: &[Finding], sink: &mut dyn ReportSink) {
        self.rx_gain_db = status.radio_state.rx_gain_db;
        if std::mem::take(&mut self.has_new_payload) {
            self.conditions.add(status, findings);
        } else if self.conditions.statuses == 0 {
            self.conditions.earlier_breaks = breaks_of(status);
        }
        self.breaks = breaks_of(status);
        let clipped_fraction = self.conditions.clipped_fraction_sum / self.conditions.statuses.max(1) as f64;
        let findings = self.conditions.lasting_findings();
        for point in self.points() {
            point.clipped_fraction = clipped_fraction;
            point.findings.clone_from(&findings);
        }
        self.reports.iter().for_each(|report| sink.send(report, 0));
    }
}

impl Conditions {
    fn add(&mut self, status: &Status, findings: &[Finding]) {
        self.statuses += 1;
        self.clipped_fraction_sum += status.worst_clipped_fraction().unwrap_or(0.0);
        if self.statuses <= STATUSES_SKIPPED {
            return;
        }
        // A status goes on showing a break for some seconds, which may reach into the next point.
        let has_break = breaks_of(status) > self.earlier_breaks;
        let is_of_point = |cause: Cause| !CAUSES_OF_PAUSES.contains(&cause) && (cause != Cause::HostLate || has_break);
        for finding in findings.iter().filter(|finding| is_of_point(finding.cause)) {
            let known = self.findings.iter().position(|(known, _)| known.cause == finding.cause);
            let earlier = known.map_or(0, |place| self.findings.remove(place).1);
            self.findings.push((finding.clone(), earlier + 1));
        }
    }

    /// The findings of at least a quarter of the statuses.
    fn lasting_findings(&self) -> Vec<(u8, String)> {
        let lasting = self.findings.iter().filter(|(_, statuses)| 4 * statuses >= self.statuses);
        lasting.map(|(finding, _)| (finding.cause as u8, finding.sentence.clone())).collect()
    }
}
