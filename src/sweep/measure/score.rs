//! Adds up the frames of one point, for each scheme and each user, and turns the sums into error rates.

use num_complex::Complex32;

use super::series::ErrorSeries;
use crate::csi::FrameSums;
use crate::dsp::decibels;
use crate::fec::Fec;
use crate::frame::counts::{Counts, Sent};
use crate::frame::format::Switching;
use crate::frame::payload::PayloadSize;
use crate::pipeline::Predictions;
use crate::rx::Frame;
use crate::scheme::{SchemeConfig, Shape};
use crate::status::{Cause, Status};
use crate::sweep::point::Point;
use crate::sweep::tally::{Dependence, Tally, has_few_errors};
use crate::tx::Transmitter;

/// The fewest frames of each scheme in a point. Fewer would give a poor estimate of the variance.
const LEAST_FRAMES: u64 = 20;
/// The equalised symbols that are kept of each scheme, for a picture.
const SYMBOLS_KEPT: usize = 2000;

/// The limits at which a point ends early.
#[derive(Clone, Copy)]
pub struct Limits {
    pub errors: u64,
    pub max_bits: u64,
}

impl Limits {
    pub const NONE: Self = Self { errors: u64::MAX, max_bits: u64::MAX };
}

/// One scheme's result at one user, or at all of them together.
#[derive(Clone, Debug)]
pub struct MeasuredPoint {
    /// The scheme's place among those of the point.
    pub turn: usize,
    pub scheme: SchemeConfig,
    pub fec: Fec,
    pub user: Option<usize>,
    pub point: Point,
    pub evm_db: Option<f64>,
    pub tx_gain_db: Option<f64>,
    pub rx_gain_db: Option<f64>,
    pub clipped_fraction: Option<f64>,
    /// Some of its equalised symbols, if the receivers are in this process.
    pub constellation: Vec<Complex32>,
}

impl MeasuredPoint {
    /// Takes the causes, the gains and the clipping from the last status of its run.
    pub fn with_status(mut self, status: &Status) -> Self {
        self.point.causes = Some(status.causes.clone());
        self.point.diagnosis.clone_from(&status.diagnosis);
        self.tx_gain_db = status.radio_state.tx_gain_db;
        self.rx_gain_db = status.radio_state.rx_gain_db;
        // A status has the antennas of the first user alone.
        self.clipped_fraction = status.worst_clipped_fraction().filter(|_| self.user.unwrap_or(0) == 0);
        self
    }

    /// Adds a cause, unless it has it already.
    pub fn add_finding(&mut self, cause: Cause, sentence: String) {
        let causes = self.point.causes.get_or_insert_default();
        if !causes.contains(&cause) {
            causes.push(cause);
            let earlier = self.point.diagnosis.take().map_or(String::new(), |earlier| earlier + "; also, ");
            self.point.diagnosis = Some(earlier + &sentence);
        }
    }
}

/// The counts of one scheme at one user, or at all of them together.
#[derive(Default)]
struct Score {
    /// Damaged frames are in the sums, and in neither the tally nor the series.
    sums: FrameSums,
    tally: Tally,
    series: ErrorSeries,
}

impl Score {
    fn add(&mut self, sums: &FrameSums, size: PayloadSize) {
        self.sums += sums;
        let mut one_lost = Counts::default();
        one_lost.add_lost(1, size.bits());
        for _ in sums.counts.frames_damaged..sums.counts.frames_lost {
            self.tally.add_frames(&one_lost, size.codewords);
            self.series.push(size.bits() / 2);
        }
        let received = Counts { frames_lost: 0, lost_bits: 0, ..sums.counts };
        self.tally.add_each_frame(&received, size.codewords, sums.frames_with_errors, sums.squared_errors);
        // Several frames come at once only if reports were lost, and they then share their errors evenly.
        let errors_before = |frame: u64| {
            (u128::from(received.bit_errors) * u128::from(frame) / u128::from(received.frames_received)) as u64
        };
        for frame in 0..received.frames_received {
            self.series.push(errors_before(frame + 1) - errors_before(frame));
        }
    }
}

/// The scores of one scheme.
pub struct SchemeScores {
    pub scheme: SchemeConfig,
    shape: Shape,
    fec: Fec,
    switching: Option<Switching>,
    size: PayloadSize,
    peak_bps: f64,
    pooled: Score,
    users: Vec<Score>,
    predictions: Predictions,
    constellation: Vec<Complex32>,
}

impl SchemeScores {
    /// `users` is the number of users that are received.
    pub fn new(transmitter: &Transmitter, users: usize) -> Self {
        let shape = *transmitter.shape();
        Self {
            scheme: transmitter.scheme().clone(),
            shape,
            fec: transmitter.format().fec,
            switching: transmitter.format().switching,
            size: transmitter.payload_size(),
            peak_bps: transmitter.peak_bps() * users as f64 / shape.users as f64,
            pooled: Score::default(),
            users: (0..users).map(|_| Score::default()).collect(),
            predictions: Predictions::default(),
            constellation: Vec::new(),
        }
    }

    /// The receive antennas at one user, and the ports.
    pub fn channel_size(&self) -> [usize; 2] {
        [self.shape.receive_antennas, self.shape.ports]
    }

    /// Counts no bits in a lost frame. That is right for data, whose bits the receiver does not know.
    pub fn without_test_pattern(mut self) -> Self {
        self.size.bytes = 0;
        self
    }

    pub fn add(&mut self, user: usize, sums: &FrameSums) {
        self.pooled.add(sums, self.size);
        self.users[user].add(sums, self.size);
    }

    /// Adds what an ideal receiver would make of a frame's channel. With several users, it waits for that of each.
    pub fn predict(&mut self, frame: &Frame) {
        self.predictions.for_each_user(frame, |user, prediction| {
            self.pooled.sums.prediction.add(prediction);
            self.users.get_mut(user).into_iter().for_each(|score| score.sums.prediction.add(prediction));
        });
    }

    pub fn keep_symbols(&mut self, frame: &Frame) {
        let room = SYMBOLS_KEPT - self.constellation.len();
        self.constellation.extend(frame.constellation.iter().take(room));
    }

    /// The count that is compared with the `errors` limit.
    fn errors_towards_limit(&self, tally: &Tally) -> u64 {
        if self.fec == Fec::None { tally.codeword_errors } else { tally.bit_errors }
    }

    fn share_done(&self, limits: Limits) -> f64 {
        let tally = &self.pooled.tally;
        let of_errors = self.errors_towards_limit(tally) as f64 / limits.errors as f64;
        of_errors.min(tally.draws as f64 / LEAST_FRAMES as f64).max(tally.bits as f64 / limits.max_bits as f64)
    }

    fn point(&self, score: &Score, dependence: Dependence, limits: Limits) -> Point {
        let Score { sums, tally, series } = score;
        let point = tally.point_with(series.intervals(tally, dependence));
        let snr_db = decibels(sums.snr / sums.frames_heard.max(1) as f64);
        let dwell_codewords = self.switching.map_or(1, |switching| switching.dwell_codewords);
        Point {
            snr_db,
            ebn0_db: snr_db - decibels(self.shape.total_bits_per_use(dwell_codewords) * self.fec.rate()),
            snr_is_measured: sums.snr > 0.0,
            frames_damaged: sums.counts.frames_damaged,
            ber_predicted: sums.prediction.ber(),
            gap_db: point.ber_before_fec.and_then(|ber| sums.prediction.gap_db(ber)),
            few_errors: has_few_errors(self.errors_towards_limit(tally), limits.errors),
            ..point.with_bit_shares(&self.shape, self.switching)
        }
    }
}

/// The scores of all the schemes of a point.
pub struct Scoreboard {
    pub schemes: Vec<SchemeScores>,
    limits: Limits,
}

impl Scoreboard {
    pub fn new(schemes: Vec<SchemeScores>, limits: Limits) -> Self {
        Self { schemes, limits }
    }

    /// The least progress of any scheme towards a limit. Nothing is to be added once it is 1, so that thread timing
    /// cannot change the scores.
    pub fn share_done(&self) -> f64 {
        self.schemes.iter().map(|scores| scores.share_done(self.limits)).reduce(f64::min).unwrap_or(0.0).min(1.0)
    }

    pub fn frames_settled(&self, user: usize) -> u64 {
        self.schemes.iter().map(|scores| scores.users[user].sums.frames_settled()).sum()
    }

    /// The damaged frames of all users together.
    pub fn frames_damaged(&self) -> u64 {
        self.schemes.iter().map(|scores| scores.pooled.sums.counts.frames_damaged).sum()
    }

    /// Counts the frames after the last one that each user heard as lost, and shares them among the schemes in turn.
    pub fn add_unheard(&mut self, sent: Sent) {
        let mut damaged_left = sent.frames_damaged.saturating_sub(self.frames_damaged());
        for user in 0..self.schemes.first().map_or(0, |scores| scores.users.len()) {
            for _ in self.frames_settled(user)..sent.frames {
                let counts = Counts { frames_lost: 1, frames_damaged: damaged_left.min(1), ..Counts::default() };
                damaged_left -= counts.frames_damaged;
                let next = self.schemes.iter_mut().min_by_key(|scores| scores.users[user].sums.frames_settled());
                next.into_iter().for_each(|scores| scores.add(user, &FrameSums { counts, ..FrameSums::default() }));
            }
        }
    }

    /// Returns each scheme's point at each of several users, and then that of its users together.
    ///
    /// `channels_met` gives the independent channels in so many seconds, if the channel is a trace that moves. A point
    /// at which no frame was heard has an SNR of −∞.
    pub fn points(&self, channels_met: impl Fn(f64) -> Option<f64>) -> Vec<MeasuredPoint> {
        let mut points = Vec::new();
        for (turn, scores) in self.schemes.iter().enumerate() {
            // The run goes on a little after its counts are frozen, so its own air time would vary from run to run.
            let seconds = (scores.pooled.tally.bits * self.schemes.len() as u64) as f64 / scores.peak_bps;
            let dependence = match channels_met(seconds) {
                Some(channels) => Dependence::Trace { channels },
                None => Dependence::FixedChannel(scores.fec),
            };
            let users = scores.users.len();
            let each_user = scores.users.iter().enumerate().filter(|_| users > 1);
            for (user, score) in each_user.map(|(user, score)| (Some(user), score)).chain([(None, &scores.pooled)]) {
                let peak_bps = scores.peak_bps / if user.is_some() { users as f64 } else { 1.0 };
                let FrameSums { evm_frames, error_vector_power, .. } = score.sums;
                points.push(MeasuredPoint {
                    turn,
                    scheme: scores.scheme.clone(),
                    fec: scores.fec,
                    user,
                    point: scores.point(score, dependence, self.limits).with_goodput(peak_bps),
                    evm_db: (error_vector_power > 0.0).then(|| decibels(error_vector_power / evm_frames.max(1) as f64)),
                    tx_gain_db: None,
                    rx_gain_db: None,
                    clipped_fraction: None,
                    constellation: if user.is_none() { scores.constellation.clone() } else { Vec::new() },
                });
            }
        }
        points
    }
}
