//! Measures error rates on a running link, at one transmit level at a time.

mod local;
mod remote;
mod score;
mod series;

use std::ops::ControlFlow;
use std::path::Path;

use local::{SharedBoard, Watch};
use remote::{Leader, Socket};
use score::{Limits, SchemeScores, Scoreboard};

pub use local::score_replay;
pub use score::MeasuredPoint;

use super::point::Point;
use crate::channel::{Simulator, SimulatorConfig};
use crate::csi::FeedbackConfig;
use crate::dsp::decibels;
use crate::error::{Error, Result, require, require_range};
use crate::pipeline::{Attachments, Ends, EvidenceConfig, LinkConfig, Run, roles};
use crate::radio::Profile;
use crate::radio::hardware::{self, KeptRadios, Radios};
use crate::scheme::SchemeConfig;
use crate::status::Status;
use crate::tx::{CsiPath, Multiplex};

/// The air time allowed for the AGC to find a radio's receive gain.
const GAIN_SECONDS: f64 = 0.1;
/// A point is measured up to so many times, if the AGC of a receiver on another host moves within it.
const TRIES_FOR_STEADY_GAIN: usize = 3;

/// The simulator or the radios on which a link is measured.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "there is one for each measurement")]
pub enum Testbed {
    /// The simulator, whose SNR setting applies at a transmit level of 0 dB.
    Simulator(SimulatorConfig),
    /// One radio, or one that transmits and one that receives.
    Radios(Profile, Option<Profile>),
    /// A transmitting radio, whose receivers run elsewhere and send their reports to this address.
    Transmitter(Profile, FeedbackConfig),
}

/// What stays open from one point to the next.
#[derive(Default)]
pub struct Equipment {
    pub radios: KeptRadios,
    socket: Option<Socket>,
    /// The sessions that points have taken so far. Receivers on other hosts tell the points apart by them.
    sessions_used: u64,
    /// The warnings about the radios that have been given, which each point would otherwise repeat.
    warnings: Vec<String>,
}

impl Equipment {
    fn socket(&mut self, config: &FeedbackConfig) -> Result<&Socket> {
        let socket = self.socket.take().filter(|socket| socket.config == *config);
        Ok(self.socket.insert(socket.map_or_else(|| Socket::open(config), Ok)?))
    }

    fn start(&mut self, link: &LinkConfig, ends: Ends, attachments: Attachments) -> Result<Run> {
        let (run, facts) = Run::on_radios(link, ends, Attachments { radios: self.radios.clone(), ..attachments })?;
        for warning in facts.iter().flat_map(|facts| facts.all_warnings()) {
            if !self.warnings.contains(&warning) {
                tracing::warn!("{warning}");
                self.warnings.push(warning);
            }
        }
        Ok(run)
    }
}

/// The result of one transmit level.
pub struct Measured {
    /// Each scheme's point at each of several users, and then that of its users together.
    pub points: Vec<MeasuredPoint>,
    pub status: Status,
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
        self.hold_rx_gain_with(level_db, &mut Equipment::default())
    }

    pub(crate) fn hold_rx_gain_with(&mut self, level_db: f64, equipment: &mut Equipment) -> Result<()> {
        let link = LinkConfig { duration_seconds: Some(GAIN_SECONDS), ..self.link_at(level_db)? };
        let Testbed::Radios(tx, rx) = &mut self.testbed else { return Ok(()) };
        if rx.as_ref().unwrap_or(tx).rx.gain_db.is_none() {
            let run = equipment.start(&link, Ends::Both { tx, rx: rx.as_ref() }, Attachments::default())?;
            rx.as_mut().unwrap_or(tx).rx.gain_db = run.finish().into_result()?.radio_state.rx_gain_db;
        }
        Ok(())
    }

    /// The radios, unless the testbed is the simulator.
    fn ends(&self) -> Option<Ends<'_>> {
        match &self.testbed {
            Testbed::Simulator(_) => None,
            Testbed::Radios(tx, rx) => Some(Ends::Both { tx, rx: rx.as_ref() }),
            Testbed::Transmitter(profile, feedback) => Some(Ends::Transmit(profile, feedback)),
        }
    }

    /// Checks all that can be checked without a radio, and returns the transmitters at full level.
    pub(crate) fn check(&self) -> Result<Multiplex> {
        require_range("`errors`", self.errors, 1, u64::MAX)?;
        require_range("`max_bits`", self.max_bits, 1, u64::MAX)?;
        let link = self.link_at(0.0)?;
        require!(
            !matches!(self.testbed, Testbed::Transmitter(..)) || link.transmit.csi == CsiPath::Udp,
            "`feedback_listen` needs `csi` udp, since a return frame has no room for a point's counts"
        );
        if let Some(ends) = self.ends() {
            hardware::ensure_built()?;
            roles(&link, ends)?;
        }
        let link = link.converted()?.0;
        let transmitters = link.transmitters()?;
        link.receivers_for(&transmitters)?;
        if let Testbed::Simulator(simulator) = &self.testbed {
            Simulator::for_user(simulator, transmitters.interface(), 0, link.seed)?;
        }
        Ok(transmitters)
    }

    /// Sets the radios up and sends nothing, which finds the settings that only their driver refuses.
    pub(crate) fn check_radios(&self, equipment: &Equipment) -> Result<()> {
        let Some(ends) = self.ends() else { return Ok(()) };
        Radios::open(&roles(&self.link_at(0.0)?, ends)?, &self.link.interrupt, &equipment.radios).map(drop)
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
        self.check()?;
        let measured = self.measure(level_db, None, &mut Equipment::default(), &mut progress)?;
        let pooled = |measured: Measured| measured.points.into_iter().filter(|measured| measured.user.is_none());
        Ok(measured.map(|measured| pooled(measured).map(|measured| measured.point).collect()))
    }

    /// Does what [`Self::points`] does for each user too, and writes the evidence into a folder if one is given.
    pub(crate) fn measure(
        &self,
        level_db: f64,
        evidence: Option<&Path>,
        equipment: &mut Equipment,
        watch: Watch,
    ) -> Result<Option<Measured>> {
        let mut link = self.link_at(level_db)?;
        let transmitters = link.converted()?.0.transmitters()?;
        link.evidence = evidence.map(|folder| evidence_config(folder, &link, &transmitters));
        let measured = match &self.testbed {
            Testbed::Transmitter(profile, feedback) => {
                self.measure_remotely(link, &transmitters, profile, feedback, equipment, watch)?
            }
            _ => self.measure_locally(&link, &transmitters, equipment, watch)?,
        };
        let Some(mut measured) = measured.filter(|_| !self.link.interrupt.is_requested()) else { return Ok(None) };
        // If no frame was heard there is no SNR estimate, so the level, plus any simulated SNR, is used instead.
        let nominal_db =
            level_db + if let Testbed::Simulator(simulator) = &self.testbed { simulator.snr_db } else { 0.0 };
        for MeasuredPoint { point, fec, .. } in &mut measured.points {
            point.level_db = Some(level_db);
            if !point.snr_is_measured {
                point.snr_db = nominal_db;
                point.ebn0_db = nominal_db - decibels(point.bits_per_use.unwrap_or(1.0) * fec.rate());
            }
        }
        Ok(Some(measured))
    }

    fn new_board(&self, transmitters: &Multiplex) -> Scoreboard {
        let users = transmitters.interface().users;
        let schemes = transmitters.members().iter().map(|member| SchemeScores::new(member, users)).collect();
        Scoreboard::new(schemes, Limits { errors: self.errors, max_bits: self.max_bits })
    }

    fn measure_locally(
        &self,
        link: &LinkConfig,
        transmitters: &Multiplex,
        equipment: &mut Equipment,
        watch: Watch,
    ) -> Result<Option<Measured>> {
        let board = SharedBoard::new(self.new_board(transmitters));
        let observer = Some(board.observer(link.seed));
        let mut trace = None;
        let run = match &self.testbed {
            Testbed::Simulator(simulator) => {
                trace = simulator.channel.moving_trace();
                Run::simulated(link, simulator, observer)?
            }
            _ => {
                let ends = self.ends().ok_or_else(|| Error::Run("the testbed has no radios".to_owned()))?;
                equipment.start(link, ends, Attachments { observer, ..Attachments::default() })?
            }
        };
        let Some(status) = board.wait_for(run, link.duration_seconds.unwrap_or(f64::INFINITY), watch)? else {
            return Ok(None);
        };
        // A point that ends early meets only the start of a trace.
        let points = board.lock().points(|seconds| trace.map(|trace| trace.independent_channels_until(seconds)));
        let points = points.into_iter().map(|point| point.with_status(&status)).collect();
        Ok(Some(Measured { points, status }))
    }

    fn measure_remotely(
        &self,
        mut link: LinkConfig,
        transmitters: &Multiplex,
        profile: &Profile,
        feedback: &FeedbackConfig,
        equipment: &mut Equipment,
        watch: Watch,
    ) -> Result<Option<Measured>> {
        let mut tries = 0;
        loop {
            tries += 1;
            link.seed = self.link.seed.wrapping_add(equipment.sessions_used);
            equipment.sessions_used += self.schemes.len() as u64;
            let (source, reports) = equipment.socket(feedback)?.tap();
            let attachments = Attachments { reports: Some(source), ..Attachments::default() };
            // The point's duration counts from its first payload, so the run itself has no end.
            let endless = LinkConfig { duration_seconds: None, ..link.clone() };
            let run = equipment.start(&endless, Ends::Transmit(profile, feedback), attachments)?;
            let mut leader = Leader::new(&link, transmitters, self.new_board(transmitters));
            let Some(status) = leader.lead(run, &reports, watch)? else { return Ok(None) };
            if leader.has_gain_changed && tries < TRIES_FOR_STEADY_GAIN {
                continue;
            }
            let points = leader.board.points(|_| None).into_iter().map(|point| leader.complete(point, &status));
            return Ok(Some(Measured { points: points.collect(), status }));
        }
    }
}

fn evidence_config(folder: &Path, link: &LinkConfig, transmitters: &Multiplex) -> EvidenceConfig {
    let members = transmitters.members();
    let sizes = members.iter().map(|member| [member.shape().receive_antennas, member.shape().ports]);
    EvidenceConfig {
        folder: folder.to_owned(),
        users: transmitters.interface().users,
        channel_size: sizes.max_by_key(|[rows, ports]| rows * ports).unwrap_or_default(),
        longest_frame_samples: members.iter().map(|member| member.payload_frame_samples()).fold(0, u64::max),
        longest_seconds: link.duration_seconds.unwrap_or(0.0),
    }
}
