//! Tracks receivers that run elsewhere, from the reports that they send to the transmitter.

use crate::csi::{FeedbackCounts, Report};
use crate::diagnosis::History;
use crate::dsp::decibels;
use crate::status::{Cause, Status};

/// A receiver counts as missing once it has sent no report for this much air time.
const SILENCE_SECONDS: f64 = 0.5;

/// The latest reports of the remote receivers, from which the transmitter builds its status.
pub struct RemoteReceivers {
    sample_rate_hz: f64,
    /// The arrival time and the contents of each user's last report.
    users: Vec<(Option<u64>, Report)>,
    history: History,
}

impl RemoteReceivers {
    pub fn new(users: usize, sample_rate_hz: f64) -> Self {
        Self { sample_rate_hz, users: vec![Default::default(); users], history: History::default() }
    }

    pub fn add(&mut self, report: &Report, now: u64) {
        if let Some((heard_at, last)) = self.users.get_mut(report.user) {
            *heard_at = Some(now);
            let sinr = report.sinr.or(last.sinr);
            last.copy_from(report);
            last.sinr = sinr;
        }
    }

    /// Returns the current status. With `whole_run`, it includes the significant findings of the whole run.
    pub fn status(&mut self, now: u64, feedback: FeedbackCounts, whole_run: bool) -> Status {
        let is_silent =
            |heard_at: Option<u64>| heard_at.is_none_or(|at| (now - at) as f64 > SILENCE_SECONDS * self.sample_rate_hz);
        let missing = self.users.iter().position(|(heard_at, _)| is_silent(*heard_at));
        let who = |user: usize| if self.users.len() > 1 { format!(" from user {user}") } else { String::new() };
        let advice = "check that `linewave rx` hears the signal, and its `feedback_to`";
        let mut findings =
            Vec::from_iter(missing.map(|user| Cause::NoFeedback.because(format!("no reports{}: {advice}", who(user)))));
        self.history.add(&findings, now as f64 / self.sample_rate_hz, missing.is_none());
        if whole_run {
            self.history.complete(&mut findings);
        }
        let (heard_at, first) = self.users.iter().find(|(heard_at, _)| !is_silent(*heard_at)).unwrap_or(&self.users[0]);
        let sinr_db = |(heard_at, report): &(Option<u64>, Report)| {
            report.sinr.filter(|_| !is_silent(*heard_at)).map(|sinr| decibels(sinr.into()))
        };
        Status {
            samples: now,
            air_seconds: now as f64 / self.sample_rate_hz,
            sample_rate_hz: self.sample_rate_hz,
            users: self.users.iter().map(|(_, report)| report.totals).collect(),
            user_sinr_db: self.users.iter().map(sinr_db).collect(),
            feedback,
            snr_db: Some(decibels(first.csi.mean_gain() / f64::from(first.csi.noise_variance)))
                .filter(|snr| snr.is_finite() && !is_silent(*heard_at)),
            findings,
            ..Status::default()
        }
    }
}
