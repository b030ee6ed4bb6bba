//! Leads a point whose receivers are on other hosts, and scores it from their reports.
//!
//! ```text
//! announcing ── every user has answered ──► payload ── time is up ──► closing ── every frame is settled ──► end
//!                                              └────────── the scores reach a limit ─────────────────────────┘
//! ```
//!
//! No payload is sent before every user listens, and none is counted as lost unless its user is known to be running.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use super::local::Watch;
use super::score::{MeasuredPoint, Scoreboard};
use crate::csi::{FeedbackConfig, FeedbackCounts, PointReport, Report, ReportSource, UdpSource};
use crate::error::{Error, Result};
use crate::frame::counts::Sent;
use crate::frame::header::FRAME_NUMBERS;
use crate::pipeline::{EvidenceTraces, LinkConfig, Observer, Phase, Run};
use crate::rx::Frame;
use crate::scheme::Detector;
use crate::status::{Cause, Status};
use crate::tx::{Interface, Multiplex};

const POLL: Duration = Duration::from_millis(10);
/// The reports that may wait for the scoring thread. Dropping later ones loses no counts.
const REPORTS_WAITING: usize = 4096;
/// A user has gone once it has sent no sums for this much air time. It sends them ten times a second.
const SILENCE_SECONDS: f64 = 5.0;
/// A user that is running and has not answered the announcement in this time cannot hear it. An array may need a second
/// to align its radios, and an AGC half a second to rise.
const DEAF_SECONDS: f64 = 4.0;
/// A user that has not settled a frame this long after the last payload has lost it.
const CLOSING_SECONDS: f64 = 1.0;
/// Each of those times is also at least so many rounds of frames.
const LEAST_ROUNDS: f64 = 12.0;
/// The prediction for several users is made at most once in this much air time.
const PREDICTION_SECONDS: f64 = 0.005;

/// A smaller gap to the ideal receiver needs no cause.
const HARMLESS_GAP_DB: f64 = 0.8;

/// The socket on which reports arrive. It outlives each run, since a thread that hangs in a driver would keep its port.
#[derive(Clone)]
pub struct Socket {
    pub config: FeedbackConfig,
    source: Arc<Mutex<UdpSource>>,
}

impl Socket {
    pub fn open(config: &FeedbackConfig) -> Result<Self> {
        Ok(Self { config: *config, source: Arc::new(Mutex::new(UdpSource::open(config)?)) })
    }

    fn lock(&self) -> MutexGuard<'_, UdpSource> {
        self.source.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the source for a run's transmitter, and the queue that gets a copy of each report.
    pub fn tap(&self) -> (Box<dyn ReportSource>, Receiver<Report>) {
        let (copies, queue) = crossbeam_channel::bounded(REPORTS_WAITING);
        (Box::new(Tap { socket: self.clone(), copies }), queue)
    }
}

struct Tap {
    socket: Socket,
    copies: Sender<Report>,
}

impl ReportSource for Tap {
    fn collect(&mut self, accept: &mut dyn FnMut(&Report)) {
        self.socket.lock().collect(&mut |report| {
            let _ = self.copies.try_send(report.clone());
            accept(report);
        });
    }

    fn counts(&self) -> FeedbackCounts {
        self.socket.lock().counts()
    }
}

/// What has come from one user about one scheme.
#[derive(Clone, Default)]
struct Session {
    /// Its newest sums, once it has answered the announcement, and the air time at which it last sent any.
    point: Option<PointReport>,
    heard_seconds: f64,
    /// Its newest report with CSI.
    csi: Option<Report>,
    /// The frames between its first such report and that one.
    frames_elapsed: u64,
}

/// What has come from one user, about this point or an earlier one.
#[derive(Clone, Copy, Default)]
struct User {
    sums_heard_seconds: Option<f64>,
    has_sent_csi: bool,
    first_gain_db: Option<f64>,
}

/// The state of one point at the transmitting host.
pub struct Leader<'a> {
    link: &'a LinkConfig,
    interface: Interface,
    pub board: Scoreboard,
    /// For each scheme, a session for each user.
    sessions: Vec<Vec<Session>>,
    users: Vec<User>,
    traces: Option<EvidenceTraces>,
    /// The air time of one frame of each scheme.
    round_seconds: f64,
    phase: Phase,
    phase_start_seconds: f64,
    now_seconds: f64,
    /// Whether a user's AGC moved while payloads were sent, so that its noise changed within the point.
    pub has_gain_changed: bool,
}

impl<'a> Leader<'a> {
    pub fn new(link: &'a LinkConfig, transmitters: &Multiplex, board: Scoreboard) -> Self {
        let interface = transmitters.interface();
        let round_samples: u64 = transmitters.members().iter().map(|member| member.payload_frame_samples()).sum();
        Self {
            link,
            interface,
            sessions: vec![vec![Session::default(); interface.users]; board.schemes.len()],
            users: vec![User::default(); interface.users],
            traces: link.evidence.as_ref().map(|evidence| EvidenceTraces::new(evidence, true)),
            board,
            round_seconds: round_samples as f64 / interface.waveform.sample_rate_hz,
            phase: Phase::Announcing,
            phase_start_seconds: 0.0,
            now_seconds: 0.0,
            has_gain_changed: false,
        }
    }

    /// Leads the run through the point. Returns its last status, unless it was abandoned.
    pub fn lead(&mut self, mut run: Run, reports: &Receiver<Report>, watch: Watch) -> Result<Option<Status>> {
        while let Some(status) = run.next_status(POLL) {
            self.now_seconds = status.air_seconds;
            // Reports may come as fast as they are scored, so only those that already wait are taken.
            for report in reports.try_iter().take(reports.len()) {
                self.on_report(report, run.shared.frames_sent.load(Ordering::Relaxed))?;
            }
            if watch(self.share_done()).is_break() {
                return Ok(None);
            }
            let Some(phase) = self.next_phase(run.shared.frames_sent.load(Ordering::Relaxed))? else {
                run.stop();
                self.traces.iter_mut().try_for_each(|traces| traces.finish(None))?;
                return run.finish().into_result().map(Some);
            };
            if phase != self.phase {
                self.phase = phase;
                self.phase_start_seconds = self.now_seconds;
                run.shared.set_phase(phase);
            }
        }
        run.finish().into_result().map(|_| None)
    }

    fn phase_seconds(&self) -> f64 {
        self.now_seconds - self.phase_start_seconds
    }

    fn at_least_some_rounds(&self, seconds: f64) -> f64 {
        seconds.max(LEAST_ROUNDS * self.round_seconds)
    }

    /// The air time for payloads. Damaged frames are made up for, to at most twice the duration.
    fn payload_seconds(&self) -> f64 {
        let planned = self.link.duration_seconds.unwrap_or(f64::INFINITY);
        let damaged_rounds = self.board.frames_damaged() as f64 / (self.users.len() * self.sessions.len()) as f64;
        planned + planned.min(damaged_rounds * self.round_seconds)
    }

    fn share_done(&self) -> f64 {
        match self.phase {
            Phase::Announcing => 0.0,
            Phase::Payload => self.board.share_done().max(self.phase_seconds() / self.payload_seconds()).min(1.0),
            Phase::Closing => 1.0,
        }
    }

    fn sessions_of(&self, user: usize) -> impl Iterator<Item = &Session> {
        self.sessions.iter().map(move |users| &users[user])
    }

    /// Returns the phase to be in, or `None` once the point has ended.
    fn next_phase(&mut self, frames_sent: u64) -> Result<Option<Phase>> {
        let users = 0..self.users.len();
        users.clone().try_for_each(|user| self.require_running(user))?;
        Ok(match self.phase {
            Phase::Announcing if self.sessions.iter().flatten().all(|session| session.point.is_some()) => {
                Some(Phase::Payload)
            }
            Phase::Announcing => {
                let deaf_seconds = self.at_least_some_rounds(DEAF_SECONDS);
                let are_running = self.users.iter().all(|user| user.sums_heard_seconds > Some(deaf_seconds));
                (!are_running).then_some(Phase::Announcing)
            }
            _ if self.board.share_done() >= 1.0 => None,
            Phase::Payload if self.phase_seconds() < self.payload_seconds() => Some(Phase::Payload),
            Phase::Payload => Some(Phase::Closing),
            Phase::Closing => {
                let overdue_seconds = self.phase_start_seconds + self.at_least_some_rounds(CLOSING_SECONDS);
                let is_settled = |user: usize| {
                    self.board.frames_settled(user) >= frames_sent
                        || self.sessions_of(user).all(|session| session.heard_seconds > overdue_seconds)
                };
                if !users.clone().all(is_settled) {
                    return Ok(Some(Phase::Closing));
                }
                self.board.add_unheard(Sent { frames: frames_sent, frame_bits: 0, frames_damaged: 0 });
                None
            }
        })
    }

    /// Fails if a user has sent no sums for too long. Once the point has begun, only sums of this point count.
    fn require_running(&self, user: usize) -> Result<()> {
        let User { sums_heard_seconds, has_sent_csi, .. } = self.users[user];
        let heard_seconds = match self.phase {
            Phase::Announcing => sums_heard_seconds.unwrap_or(0.0),
            _ => self.sessions_of(user).map(|session| session.heard_seconds).fold(f64::MAX, f64::min),
        };
        if self.now_seconds - heard_seconds < self.at_least_some_rounds(SILENCE_SECONDS) {
            return Ok(());
        }
        let symptom = match sums_heard_seconds {
            Some(_) => "has stopped answering: check its `linewave rx`, its radio and the network",
            None if has_sent_csi => "sends reports without a point's counts: it needs a release as new as this one",
            None => {
                "does not answer: check that its `linewave rx` runs and hears the signal, its `user`, its `feedback_to` \
                 and any `feedback_key`"
            }
        };
        Err(Error::Radio(format!("the receiver of user {user} {symptom}")))
    }

    fn on_report(&mut self, report: Report, frames_sent: u64) -> Result<()> {
        let Some(user) = self.users.get_mut(report.user) else { return Ok(()) };
        if report.point.is_some() {
            user.sums_heard_seconds = Some(self.now_seconds);
        } else {
            user.has_sent_csi = true;
        }
        let turn = Multiplex::member_of(report.session, self.link.seed);
        match report.point {
            _ if turn >= self.sessions.len() || self.board.share_done() >= 1.0 => Ok(()),
            Some(point) => self.on_sums(turn, report.user, *point, frames_sent),
            None if self.phase == Phase::Payload => self.on_csi(turn, report),
            None => Ok(()),
        }
    }

    fn on_sums(&mut self, turn: usize, user: usize, point: PointReport, frames_sent: u64) -> Result<()> {
        let session = &mut self.sessions[turn][user];
        let scores = &mut self.board.schemes[turn];
        match &session.point {
            _ if self.phase == Phase::Announcing => {
                // Sums that hold frames are those of an earlier point that had the same session.
                if point.sums != Default::default() {
                    return Ok(());
                }
                let own = scores.scheme.detector;
                let detector = Detector::ALL.get(usize::from(point.detector)).copied();
                if detector != own {
                    let [theirs, own] = [detector, own].map(|detector| detector.map_or("unknown", Detector::name));
                    return Err(Error::Config(format!(
                        "user {user} detects {} with {theirs}, but the results would say {own}: give both ends the same \
                         `detector`",
                        scores.scheme.name
                    )));
                }
            }
            Some(last) => {
                let is_in_order = point.sums.frames_heard >= last.sums.frames_heard;
                if point.epoch != last.epoch || !is_in_order || point.sums.frames_settled() > frames_sent {
                    return Ok(());
                }
                let news = point.sums.since(&last.sums);
                if !news.is_plausible() {
                    return Ok(());
                }
                scores.add(user, &news);
                if let Some(gain_db) = point.rx_gain_db.filter(|_| news.counts.frames_received > 0) {
                    self.has_gain_changed |= *self.users[user].first_gain_db.get_or_insert(gain_db) != gain_db;
                }
            }
            None => return Ok(()),
        }
        session.point = Some(point);
        session.heard_seconds = self.now_seconds;
        Ok(())
    }

    /// Keeps a reported channel as evidence. With several users it also makes the prediction, which needs them all.
    fn on_csi(&mut self, turn: usize, mut report: Report) -> Result<()> {
        let scores = &mut self.board.schemes[turn];
        let user = report.user;
        if report.csi.ports == 0
            || [report.csi.channel.len() / report.csi.ports, report.csi.ports] != scores.channel_size()
        {
            return Ok(());
        }
        let sessions = &mut self.sessions[turn];
        let session = &mut sessions[user];
        let last_number = session.csi.replace(report.clone()).map_or(report.frame_number, |last| last.frame_number);
        session.frames_elapsed += u64::from(report.frame_number.wrapping_sub(last_number)) % FRAME_NUMBERS;
        let frames_elapsed = session.frames_elapsed;
        let sample_rate_hz = self.interface.waveform.sample_rate_hz;
        let scheme = scores.scheme.clone();
        let frame_of = |report: Report| Frame::of_report(report, &scheme, self.interface.ofdm, sample_rate_hz);
        if let Some(traces) = &mut self.traces {
            let start_sample = (frames_elapsed as f64 * self.round_seconds * sample_rate_hz) as i64;
            traces.on_frame(user, &Frame { start_sample, ..frame_of(report.clone()) }, &mut report)?;
        }
        let is_due = frames_elapsed.is_multiple_of((PREDICTION_SECONDS / self.round_seconds).ceil() as u64);
        if sessions.len() > 1 && user == 0 && is_due {
            // The users' reports do not arrive in step, so the newest of each stands for this frame.
            for newest in sessions.iter().filter_map(|session| session.csi.clone()) {
                scores.predict(&frame_of(Report { frame_number: report.frame_number, ..newest }));
            }
        }
        Ok(())
    }

    /// Adds to a point the transmitter's last status, and what its receivers have reported of their own.
    pub fn complete(&self, mut measured: MeasuredPoint, status: &Status) -> MeasuredPoint {
        measured.tx_gain_db = status.radio_state.tx_gain_db;
        measured.point.causes = Some(Vec::new());
        let point = &measured.point;
        let is_near_ideal = point.bit_errors == 0 || point.gap_db.is_some_and(|gap_db| gap_db < HARMLESS_GAP_DB);
        let has_loss = point.frames_lost > 0 || !is_near_ideal;
        // The transmitter's status judges by the receivers' totals, which hold the losses of earlier points too.
        let is_of_point = |cause: Cause| match cause {
            Cause::HostLate | Cause::RadiosUnsynchronised => true,
            // Every point begins without reports, and one that they stop in fails. The receivers judge the other two.
            Cause::NoFeedback | Cause::Weak | Cause::UnexplainedLoss => false,
            _ => has_loss,
        };
        for finding in status.findings.iter().filter(|finding| is_of_point(finding.cause)) {
            measured.add_finding(finding.cause, finding.sentence.clone());
        }
        let is_deaf = |&user: &usize| self.sessions_of(user).any(|session| session.point.is_none());
        if let Some(user) = (0..self.users.len()).find(is_deaf) {
            let sentence = format!("user {user} did not hear the point's announcement, so no payload was sent");
            measured.add_finding(Cause::NoSignal, sentence);
        }
        let own_user = measured.user;
        let sessions = self.sessions[measured.turn].iter().enumerate();
        let own_sessions = sessions.filter(|&(user, _)| own_user.is_none_or(|own| own == user));
        let reports = Vec::from_iter(own_sessions.filter_map(|(user, session)| Some((user, session.point.as_ref()?))));
        let gain_db = reports.first().and_then(|(_, report)| report.rx_gain_db);
        measured.rx_gain_db = gain_db.filter(|_| reports.iter().all(|(_, report)| report.rx_gain_db == gain_db));
        measured.clipped_fraction = reports.iter().map(|(_, report)| report.clipped_fraction).reduce(f64::max);
        for (user, report) in reports {
            for (number, sentence) in &report.findings {
                // A receiver judges its gap to the ideal one over its whole run, which holds earlier points too.
                let cause = Cause::ALL.get(usize::from(*number));
                if let Some(&cause) = cause.filter(|&&cause| cause != Cause::UnexplainedLoss || has_loss) {
                    measured.add_finding(cause, format!("at user {user}, {sentence}"));
                }
            }
        }
        if self.has_gain_changed {
            let sentence = "a receiver's automatic gain moved within the point: give its `linewave rx` an `rx_gain`";
            measured.add_finding(Cause::SuddenChange, sentence.to_owned());
        }
        measured
    }
}
