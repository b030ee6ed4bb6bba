//! Simulates one scheme at any SNR.

use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use serde_json::Value;

use super::config::{Fading, Fidelity, Sampling, SweepConfig};
use super::goal::Goal;
use super::importance::{ImportanceLink, validate_importance_snr};
use super::point::Point;
use super::tally::{Dependence, Tally, has_few_errors};
use super::trials::batches::{Checkpoint, Schedule, Sum, Trials, Watch};
use super::trials::cluster::{self, BatchTask, Cluster};
use super::trials::coded::{CodedTrials, bicm_mutual_information};
use super::trials::symbol::SymbolTrials;
use super::trials::threads::{self, NewTrials};
use super::trials::waveform::WaveformTrials;
use super::trials::weighted::WeightedTrials;
use crate::channel::validate_snr;
use crate::dsp::noise::derive_seed;
use crate::dsp::{decibels, power_ratio};
use crate::error::{Result, require, require_range};
use crate::fec::{validate_block_length, validate_iterations};
use crate::frame::counts::ratio;
use crate::frame::ofdm::Ofdm;
use crate::scheme::{Curve, SchemeConfig, Shape, Theory};
use crate::tx::Transmitter;

const MAX_THREADS: usize = 1024;
/// This takes hundreds of millions of errors.
const FINEST_PRECISION: f64 = 1e-4;

/// One scheme, ready to be simulated at any SNR.
///
/// ```
/// use std::ops::ControlFlow;
///
/// use linewave::{SchemeConfig, Sweep, SweepConfig};
///
/// let sweep = Sweep::new(&SchemeConfig::new("alamouti"), &SweepConfig::default())?;
/// let point = sweep.point(0.0, |_| ControlFlow::Continue(()))?.expect("the point was not abandoned");
/// assert!(point.bit_errors > 0);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Sweep {
    scheme: SchemeConfig,
    shape: Shape,
    config: SweepConfig,
    threads: usize,
    /// The batches of every point, which still lack its seed.
    schedule: Schedule,
    /// The goodput without errors.
    peak_bps: f64,
    curve: OnceLock<Option<Curve>>,
}

impl std::fmt::Debug for Sweep {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("Sweep")
            .field("scheme", &self.scheme)
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}

impl Sweep {
    /// Checks all the settings, so that no point can fail on them later.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if a setting is out of range, or does not suit the scheme.
    pub fn new(scheme: &SchemeConfig, config: &SweepConfig) -> Result<Self> {
        let built = scheme.build()?;
        let threads = config.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        require_range("`threads`", threads, 1, MAX_THREADS)?;
        require_range("`errors`", config.errors, 1, u64::MAX)?;
        require_range("`max_bits`", config.max_bits, 1, 1 << 60)?;
        require_range("`precision`", config.precision.unwrap_or(1.0), FINEST_PRECISION, 1.0)?;
        validate_iterations(config.iterations)?;
        config.block_bits.map_or(Ok(()), |bits| validate_block_length(bits, config.fec))?;
        let shape = built.scheme.shape();
        let peak_bps = if config.fidelity == Fidelity::Waveform {
            Transmitter::new(&config.link(scheme).transmit, config.waveform, 0)?.peak_bps()
        } else {
            config.ofdm.map_or(Ok(()), Ofdm::validate).and(config.waveform.validate())?;
            shape.bits_per_use() * shape.users as f64 * config.code_rate() * config.uses_per_second()
        };
        if config.fidelity == Fidelity::Symbol {
            config.require_flat()?;
        } else {
            require!(
                config.fading != Some(Fading::Codeword),
                "`fading` codeword needs `fidelity` symbol, since no pilots could follow such a channel"
            );
            require!(
                config.block_bits.is_none(),
                "`block_length` needs `fidelity` symbol, since a whole frame's block follows from `frame_length`"
            );
        }
        let schedule = Schedule::new(&*trials_maker(&built.config, config, 0.0)?()?, config.max_bits);
        let curve = OnceLock::new();
        Ok(Self { peak_bps, shape: *shape, scheme: built.config, config: config.clone(), threads, schedule, curve })
    }

    /// The scheme with its defaults filled in.
    pub fn scheme(&self) -> &SchemeConfig {
        &self.scheme
    }

    /// The settings.
    pub fn config(&self) -> &SweepConfig {
        &self.config
    }

    /// Returns SNR minus Eb/N0: the information bits per channel use, summed over all users, in decibels.
    pub fn snr_over_ebn0_db(&self) -> f64 {
        let dwell_codewords = self.config.switching.map_or(1, |switching| switching.dwell_codewords);
        decibels(self.shape.total_bits_per_use(dwell_codewords) * self.config.code_rate())
    }

    /// Returns the theoretical results for an ideal receiver. They exist for fixed and Rayleigh channels with perfect
    /// CSI.
    pub fn theory(&self, snr_db: f64) -> Theory {
        let curve = self.curve.get_or_init(|| {
            let channel = self.config.theory_channel(&self.shape, self.scheme.mirror_states())?;
            self.scheme.build().ok()?.scheme.theory(&channel)
        });
        curve.as_ref().map(|curve| curve(power_ratio(snr_db))).unwrap_or_default()
    }

    /// Simulates one point.
    ///
    /// `progress` is called many times a second with the fraction done. If it returns `Break`, the point is abandoned.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the SNR is out of range or NaN.
    pub fn point(&self, snr_db: f64, mut progress: impl FnMut(f64) -> ControlFlow<()>) -> Result<Option<Point>> {
        let finished = self.point_from(snr_db, Checkpoint::default(), None, None, &mut |share, _| progress(share))?;
        Ok(finished.map(|(point, _)| point))
    }

    /// Simulates the rest of a point, and returns it with its last checkpoint. A cluster needs the point's settings.
    ///
    /// With `bits`, the point ends after exactly so many, whatever its errors.
    pub(crate) fn point_from(
        &self,
        snr_db: f64,
        start: Checkpoint,
        bits: Option<u64>,
        cluster: Option<(&mut dyn Cluster, &Value)>,
        watch: Watch,
    ) -> Result<Option<(Point, Checkpoint)>> {
        // The first revision drew from a trace in another way, so its counts cannot be added to.
        let is_usable = start.revision == Checkpoint::REVISION || !self.config.draws_from_trace();
        let start = if is_usable { start } else { Checkpoint::default() };
        let start = Checkpoint { files: self.files_fingerprint(), revision: Checkpoint::REVISION, ..start };
        let new_trials = trials_maker(&self.scheme, &self.config, snr_db)?;
        let mut sum = Sum::new(self.schedule(snr_db), &self.config, start);
        bits.into_iter().for_each(|bits| sum.end_at(bits));
        match cluster {
            Some((cluster, config)) => cluster::run(cluster, config, self.fingerprint(), &mut sum, watch)?,
            None => threads::run(new_trials, self.threads, &mut sum, watch)?,
        }
        if let Some(precision) =
            self.config.precision_in_use().filter(|_| sum.is_done() && !sum.is_goal_met() && bits.is_none())
        {
            tracing::warn!(
                "`max_bits` ended {} at {snr_db} dB before its `precision` of {precision} was met",
                self.scheme
            );
        }
        let errors = sum.total.errors_towards_limit;
        let few_errors = has_few_errors(errors, Goal::of(&self.config).expected_errors(errors, &sum.total.tally));
        Ok(sum.is_done().then(|| (Point { few_errors, ..self.describe(snr_db, &sum.total.tally) }, sum.checkpoint)))
    }

    fn schedule(&self, snr_db: f64) -> Schedule {
        self.schedule.seeded(derive_seed(self.config.seed, snr_db.to_bits()))
    }

    /// Runs a cluster's task, which was received at this time.
    pub(crate) fn run_task(&self, snr_db: f64, task: &BatchTask, received: Instant) -> Result<String> {
        require!(task.link == self.fingerprint(), "a worker has another version of Linewave, or of the sweep's files");
        let mut trials = trials_maker(&self.scheme, &self.config, snr_db)?()?;
        task.run(&mut *trials, self.schedule(snr_db), received)
    }

    /// Estimates the BICM mutual information: the most bits a channel use, over all users, that any binary code could
    /// carry through this scheme's detector, with an ideal interleaver on the ideal link.
    ///
    /// It is `None` with multipath on a single carrier, and with an antenna switch.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the SNR is out of range or NaN.
    pub fn bicm_mutual_information(&self, snr_db: f64) -> Result<Option<f64>> {
        validate_snr(snr_db)?;
        let is_flat = !self.config.has_multipath() && self.config.switching.is_none();
        // The same draws at every SNR give a smooth curve.
        is_flat.then(|| bicm_mutual_information(&self.scheme, &self.config, snr_db, !self.config.seed)).transpose()
    }

    /// Whether the BICM mutual information takes a small part of a second.
    pub(crate) fn is_information_quick(&self) -> bool {
        self.shape.work() <= 1 << 12
            && !self.scheme.has_user_function()
            && self.config.simulator.channel.function.is_none()
    }

    /// Returns a point that holds only the theoretical results.
    pub fn unsimulated(&self, snr_db: f64) -> Point {
        self.describe(snr_db, &Tally::default())
    }

    fn describe(&self, snr_db: f64, tally: &Tally) -> Point {
        let point = tally.point(Dependence::of(&self.config));
        Point {
            snr_db,
            ebn0_db: snr_db - self.snr_over_ebn0_db(),
            theory: self.theory(snr_db),
            fading: self.config.fading_in_use(),
            importance_sampled: self.config.sampling == Sampling::Importance,
            detector_seconds: (self.scheme.named_detector.as_ref())
                .and_then(|_| ratio(tally.detector_seconds, tally.codewords)),
            ..point.with_goodput(self.peak_bps).with_bit_shares(&self.shape, self.config.switching)
        }
    }
}

/// Returns what makes the trials of a point for each thread.
fn trials_maker(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64) -> Result<NewTrials> {
    validate_snr(snr_db)?;
    if config.sampling == Sampling::Importance {
        validate_importance_snr(snr_db)?;
        let trials = WeightedTrials::new(ImportanceLink::new(scheme, config)?, snr_db);
        return Ok(Arc::new(move || Ok(Box::new(trials.clone()))));
    }
    let scheme = scheme.clone();
    let config = config.clone();
    Ok(Arc::new(move || plain_trials(&scheme, &config, snr_db)))
}

fn plain_trials(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64) -> Result<Box<dyn Trials>> {
    Ok(match (config.fidelity, config.block_bits) {
        (Fidelity::Waveform, _) => Box::new(WaveformTrials::new(scheme, config, snr_db)?),
        _ if !config.has_frames() => Box::new(SymbolTrials::new(scheme, config, snr_db)?),
        (_, Some(block_bits)) => Box::new(CodedTrials::of_blocks(scheme, config, snr_db, block_bits)?),
        (_, None) => Box::new(CodedTrials::of_frames(scheme, config, snr_db)?),
    })
}
