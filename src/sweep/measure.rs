//! Measures error rates on a running link, at one transmit level at a time.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::point::Point;
use super::series::ErrorSeries;
use super::tally::{Dependence, Mean, Tally, has_few_errors};
use crate::channel::SimulatorConfig;
use crate::csi::Report;
use crate::dsp::{decibels, power_ratio};
use crate::error::{Error, Result, require_range};
use crate::fec::Fec;
use crate::frame::counts::{Counts, Sent};
use crate::frame::payload::PayloadSize;
use crate::pipeline::{Ends, LinkConfig, Observer, Predictions, Run};
use crate::radio::Profile;
use crate::rx::Frame;
use crate::scheme::{Prediction, SchemeConfig};
use crate::status::Status;
use crate::tx::{Multiplex, TransmitConfig};

/// The fewest frames of each scheme in a point. Fewer would give a poor estimate of the variance.
const LEAST_FRAMES: u64 = 20;
/// The air time allowed for the AGC to find a radio's receive gain.
const GAIN_SECONDS: f64 = 0.1;
const POLL: Duration = Duration::from_millis(50);

/// The simulator or the radios on which a link is measured.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "there is one for each measurement")]
pub enum Testbed {
    /// The simulator, whose SNR setting applies at a transmit level of 0 dB.
    Simulator(SimulatorConfig),
    /// One radio, or one that transmits and one that receives.
    Radios(Profile, Option<Profile>),
}

/// A measurement of several schemes on one testbed. Their frames alternate, so that they see the same channel.
///
/// ```
/// use std::ops::ControlFlow;
///
/// use linewave::{LinkConfig, Measurement, SchemeConfig, SimulatorConfig, Testbed};
///
/// let mut link = LinkConfig::default();
/// link.duration_seconds = Some(0.1);
/// let schemes = vec![SchemeConfig::new("stlc-sm"), SchemeConfig::new("alamouti")];
/// let measurement = Measurement::new(link, schemes, Testbed::Simulator(SimulatorConfig::default()));
/// let points = measurement.points(-3.0, |_| ControlFlow::Continue(()))?;
/// assert_eq!(points.map(|points| points.len()), Some(2));
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The link's settings. `duration_seconds` is the most air time for a point, not counting repeats of damaged
    /// frames.
    pub link: LinkConfig,
    /// The schemes to measure, in place of the link's own. One with fewer antennas than the others uses the first ones.
    pub schemes: Vec<SchemeConfig>,
    /// The simulator or the radios to measure on.
    pub testbed: Testbed,
    /// A point ends early once every scheme has had this many codewords with errors, or with a code this many bit
    /// errors after decoding.
    pub errors: u64,
    /// The number of bits after which a scheme is finished, even if it has not reached `errors`.
    pub max_bits: u64,
}

/// One scheme's counts for a point.
struct Score {
    size: PayloadSize,
    peak_bps: f64,
    tally: Tally,
    series: ErrorSeries,
    /// The number of frames in the tally, and the number left out of it because they were damaged.
    frames: u64,
    frames_damaged: u64,
    snr: Mean,
    predictions: Predictions,
    prediction: Prediction,
}

/// The scores of all the schemes, shared between the receiving thread and the caller.
struct Scoreboard {
    scores: Vec<Score>,
    users: u64,
    /// The least progress of any scheme towards a limit. At 1 the scores freeze, so thread timing cannot change them.
    done: f64,
}

/// A frame observer that adds each frame to its scheme's score.
struct Scorer {
    board: Arc<Mutex<Scoreboard>>,
    seed: u64,
    errors: u64,
    max_bits: u64,
    is_coded: bool,
}

impl Score {
    fn add_lost(&mut self, frames: u64) {
        let mut lost = Counts::default();
        lost.add_lost(1, self.size.bits());
        (0..frames).for_each(|_| self.add_frame(&lost));
    }

    fn add_frame(&mut self, counts: &Counts) {
        let errors_before = self.tally.bit_errors;
        self.tally.add_frames(counts, self.size.codewords);
        self.series.push(self.tally.bit_errors - errors_before);
        self.frames += 1;
    }

    /// The count that is compared with the `errors` limit.
    fn errors_towards_limit(&self, is_coded: bool) -> u64 {
        if is_coded { self.tally.bit_errors } else { self.tally.codeword_errors }
    }
}

impl Observer for Scorer {
    fn takes_late_frames(&self) -> bool {
        true
    }

    fn on_frame(&mut self, _: usize, frame: &Frame, _: &mut Report) -> Result<()> {
        let Some(mut board) = self.board.lock().ok().filter(|board| board.done < 1.0) else { return Ok(()) };
        let Some(score) = board.scores.get_mut(Multiplex::member_of(frame.report.session, self.seed)) else {
            return Ok(());
        };
        score.add_lost(frame.counts.frames_lost - frame.counts.frames_damaged);
        score.frames_damaged += frame.counts.frames_damaged;
        score.snr.add(frame.snr());
        if frame.has_payload() {
            score.add_frame(&Counts { frames_lost: 0, lost_bits: 0, ..frame.counts });
            score.predictions.of(frame).inspect(|own| score.prediction.add(own));
        }
        let done = |score: &Score| {
            let errors = score.errors_towards_limit(self.is_coded);
            let by_errors = (errors as f64 / self.errors as f64).min(score.frames as f64 / LEAST_FRAMES as f64);
            by_errors.max(score.tally.bits as f64 / self.max_bits as f64)
        };
        board.done = board.scores.iter().map(done).fold(1.0, f64::min);
        Ok(())
    }

    /// If time ran out, counts the frames after the last one received as lost, sharing them among the schemes in turn.
    fn finish(&mut self, sent: Option<Sent>) -> Result<()> {
        let Some(mut board) = self.board.lock().ok().filter(|board| board.done < 1.0) else { return Ok(()) };
        let Some(sent) = sent else { return Ok(()) };
        let counted: u64 = board.scores.iter().map(|score| score.frames + score.frames_damaged).sum();
        let damaged = sent.frames_damaged.saturating_sub(board.scores.iter().map(|score| score.frames_damaged).sum());
        for frame in counted..sent.frames * board.users {
            let Some(score) = board.scores.iter_mut().min_by_key(|score| score.frames + score.frames_damaged) else {
                break;
            };
            if frame - counted < damaged { score.frames_damaged += 1 } else { score.add_lost(1) }
        }
        Ok(())
    }
}

impl Measurement {
    /// Creates a measurement whose points end, by default, after 2 s or 20,000 codeword errors.
    pub fn new(link: LinkConfig, schemes: Vec<SchemeConfig>, testbed: Testbed) -> Self {
        let link = LinkConfig { duration_seconds: link.duration_seconds.or(Some(2.0)), ..link };
        Self { link, schemes, testbed, errors: 20_000, max_bits: u64::MAX }
    }

    /// Runs the AGC at this transmit level, which should be the highest to be measured, and fixes the gain that it
    /// finds.
    ///
    /// Otherwise the AGC chooses a gain for each point, and the radio's noise changes with it.
    ///
    /// # Errors
    ///
    /// Fails if the link cannot be started, or if its run fails.
    pub fn hold_rx_gain(&mut self, level_db: f64) -> Result<()> {
        let link = LinkConfig { duration_seconds: Some(GAIN_SECONDS), ..self.link_at(level_db)? };
        let Testbed::Radios(tx, rx) = &mut self.testbed else { return Ok(()) };
        if rx.as_ref().unwrap_or(tx).rx.gain_db.is_none() {
            let (run, _) = Run::on_radios(&link, Ends::Both { tx, rx: rx.as_ref() }, None)?;
            rx.as_mut().unwrap_or(tx).rx.gain_db = run.finish().into_result()?.radio_state.rx_gain_db;
        }
        Ok(())
    }

    fn link_at(&self, level_db: f64) -> Result<LinkConfig> {
        let (first, multiplexed_schemes) =
            self.schemes.split_first().ok_or_else(|| Error::Config("there is no scheme to measure".to_owned()))?;
        let mut link = LinkConfig {
            multiplexed_schemes: multiplexed_schemes.to_vec(),
            repeats_damaged: true,
            ..self.link.clone()
        };
        (link.transmit.scheme, link.transmit.level_db) = (first.clone(), level_db);
        Ok(link)
    }

    /// Measures each scheme at a transmit level of at most 0 dB. A point's SNR is the receiver's estimate.
    ///
    /// `progress` is called with the fraction done. If it returns `Break`, the points are abandoned.
    ///
    /// # Errors
    ///
    /// Fails if the level or a setting is wrong, if the link cannot be started, or if its run fails.
    pub fn points(
        &self,
        level_db: f64,
        mut progress: impl FnMut(f64) -> ControlFlow<()>,
    ) -> Result<Option<Vec<Point>>> {
        require_range("`errors`", self.errors, 1, u64::MAX)?;
        require_range("`max_bits`", self.max_bits, 1, u64::MAX)?;
        let link = self.link_at(level_db)?;
        let transmitters = link.transmitters()?;
        let score = |member: &crate::tx::Transmitter| Score {
            size: member.payload_size(),
            peak_bps: member.peak_bps(),
            tally: Tally::default(),
            series: ErrorSeries::default(),
            frames: 0,
            frames_damaged: 0,
            snr: Mean::default(),
            predictions: Predictions::default(),
            prediction: Prediction::default(),
        };
        let scores = transmitters.members().iter().map(score).collect();
        let board =
            Arc::new(Mutex::new(Scoreboard { scores, users: transmitters.interface().users as u64, done: 0.0 }));
        let scorer = Box::new(Scorer {
            board: board.clone(),
            seed: link.seed,
            errors: self.errors,
            max_bits: self.max_bits,
            is_coded: link.transmit.fec != Fec::None,
        });
        let mut run = match &self.testbed {
            Testbed::Simulator(simulator) => Run::simulated(&link, simulator, Some(scorer))?,
            Testbed::Radios(tx, rx) => {
                Run::on_radios(&link, Ends::Both { tx, rx: rx.as_ref() }, Some(scorer)).map(Run::with_warnings)?
            }
        };
        while let Some(status) = run.next_status(POLL) {
            let done = board.lock().map_or(1.0, |board| board.done);
            if progress(done.max(status.air_seconds / link.duration_seconds.unwrap_or(f64::INFINITY)).min(1.0))
                .is_break()
            {
                return Ok(None);
            }
            if done >= 1.0 {
                run.stop();
            }
        }
        let status = run.finish().into_result()?;
        if link.interrupt.is_requested() {
            return Ok(None);
        }
        let board = board.lock().map_err(|_| Error::Run("the measurement stopped on an internal error".to_owned()))?;
        board
            .scores
            .iter()
            .zip(&self.schemes)
            .map(|(score, scheme)| self.describe(score, scheme, level_db, &status))
            .collect::<Result<_>>()
            .map(Some)
    }

    /// What the frames of a point have in common. One that ends early meets only the start of a trace.
    fn dependence(&self, transmitted_seconds: f64) -> Dependence {
        let trace = match &self.testbed {
            Testbed::Simulator(simulator) => simulator.channel.moving_trace(),
            Testbed::Radios(..) => None,
        };
        match trace {
            Some(trace) => Dependence::Trace { channels: trace.independent_channels_until(transmitted_seconds) },
            None => Dependence::FixedChannel(self.link.transmit.fec),
        }
    }

    fn describe(&self, score: &Score, scheme: &SchemeConfig, level_db: f64, status: &Status) -> Result<Point> {
        let TransmitConfig { fec, switching, .. } = self.link.transmit;
        // The run goes on a little after its counts are frozen, so its own air time would vary from run to run.
        let transmitted_seconds = (score.tally.bits * self.schemes.len() as u64) as f64 / score.peak_bps;
        let point = score.tally.point_with(score.series.intervals(&score.tally, self.dependence(transmitted_seconds)));
        let snr = score.snr.value();
        let dwell_codewords = switching.map_or(1, |switching| switching.dwell_codewords);
        let shape = *scheme.build()?.scheme.shape();
        let bits_per_use = shape.total_bits_per_use(dwell_codewords) * fec.rate();
        // If no frame was received there is no SNR estimate, so the level, plus any simulated SNR, is used instead.
        let nominal_db =
            level_db + if let Testbed::Simulator(simulator) = &self.testbed { simulator.snr_db } else { 0.0 };
        let snr = snr.unwrap_or(power_ratio(nominal_db));
        Ok(Point {
            snr_db: decibels(snr),
            ebn0_db: decibels(snr / bits_per_use),
            snr_is_measured: score.snr.value().is_some(),
            frames_damaged: score.frames_damaged,
            level_db: Some(level_db),
            ber_predicted: score.prediction.ber(),
            gap_db: point.ber_before_fec.and_then(|ber| score.prediction.gap_db(ber)),
            few_errors: has_few_errors(score.errors_towards_limit(fec != Fec::None), self.errors),
            causes: Some(status.causes.clone()),
            diagnosis: status.diagnosis.clone(),
            ..point.with_goodput(score.peak_bps).with_bit_shares(&shape, switching)
        })
    }
}
