//! Simulates one scheme at any SNR.

use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use serde_json::Value;

use super::config::{Fading, Fidelity, SweepConfig};
use super::point::Point;
use super::tally::{Dependence, Tally, has_few_errors};
use super::trials::batches::{Checkpoint, Schedule, Sum, Trials, Watch};
use super::trials::cluster::{self, BatchTask, Cluster};
use super::trials::coded::{CodedTrials, bicm_mutual_information};
use super::trials::symbol::SymbolTrials;
use super::trials::threads;
use super::trials::waveform::WaveformTrials;
use crate::channel::{SimulatorConfig, validate_snr};
use crate::dsp::noise::derive_seed;
use crate::dsp::{decibels, power_ratio};
use crate::error::{Result, require, require_range};
use crate::fec::{Fec, validate_iterations};
use crate::frame::ofdm::Ofdm;
use crate::scheme::{Curve, SchemeConfig, Shape, Theory, TheoryChannel};
use crate::tx::Transmitter;

const MAX_THREADS: usize = 1024;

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
        validate_iterations(config.iterations)?;
        let shape = built.scheme.shape();
        let peak_bps = if config.fidelity == Fidelity::Waveform {
            Transmitter::new(&config.link(scheme).transmit, config.waveform, 0)?.peak_bps()
        } else {
            config.ofdm.map_or(Ok(()), Ofdm::validate).and(config.waveform.validate())?;
            shape.bits_per_use() * shape.users as f64 * config.fec.rate() * config.uses_per_second()
        };
        if config.fidelity == Fidelity::Symbol {
            config.require_flat()?;
        } else {
            require!(
                config.fading != Some(Fading::Codeword),
                "`fading` codeword needs `fidelity` symbol, since no pilots could follow such a channel"
            );
        }
        let schedule = Schedule::new(&*new_trials(&built.config, config, 0.0)?, config.max_bits);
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
        decibels(self.shape.total_bits_per_use(dwell_codewords) * self.config.fec.rate())
    }

    /// Returns the theoretical results for an ideal receiver. They exist for fixed and Rayleigh channels with perfect
    /// CSI.
    pub fn theory(&self, snr_db: f64) -> Theory {
        let curve = self.curve.get_or_init(|| self.scheme.build().ok()?.scheme.theory(&self.setting()?));
        curve.as_ref().map(|curve| curve(power_ratio(snr_db))).unwrap_or_default()
    }

    fn setting(&self) -> Option<TheoryChannel> {
        let (SimulatorConfig { channel, csi_error, .. }, ports) = (&self.config.simulator, self.shape.ports);
        let rows = self.shape.users * self.shape.receive_antennas;
        match channel.mean_and_scatter(rows, ports) {
            _ if *csi_error > 0.0
                || self.config.switching.is_some()
                || self.config.fec != Fec::None
                || self.config.has_multipath()
                || channel.duration_seconds().is_some()
                || self.config.draws_from_band()
                || (channel.trace.is_some() && self.config.fidelity == Fidelity::Waveform) =>
            {
                None
            }
            (mean, 0.0) => Some(TheoryChannel::Fixed(mean)),
            (_, 1.0) => Some(TheoryChannel::Rayleigh {
                rows,
                ports,
                roots: channel.correlation_roots(rows, ports, self.scheme.mirror_states()).ok()?,
            }),
            _ => None,
        }
    }

    /// Simulates one point.
    ///
    /// `progress` is called many times a second with the fraction done. If it returns `Break`, the point is abandoned.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) if the SNR is out of range or NaN.
    pub fn point(&self, snr_db: f64, mut progress: impl FnMut(f64) -> ControlFlow<()>) -> Result<Option<Point>> {
        let finished = self.point_from(snr_db, Checkpoint::default(), None, &mut |share, _| progress(share))?;
        Ok(finished.map(|(point, _)| point))
    }

    /// Simulates the rest of a point, and returns it with its last checkpoint. A cluster needs the point's settings.
    pub(crate) fn point_from(
        &self,
        snr_db: f64,
        start: Checkpoint,
        cluster: Option<(&mut dyn Cluster, &Value)>,
        watch: Watch,
    ) -> Result<Option<(Point, Checkpoint)>> {
        // The first revision drew from a trace in another way, so its counts cannot be added to.
        let is_usable = start.revision == Checkpoint::REVISION || !self.config.draws_from_trace();
        let start = if is_usable { start } else { Checkpoint::default() };
        let start = Checkpoint { files: self.files_fingerprint(), revision: Checkpoint::REVISION, ..start };
        validate_snr(snr_db)?;
        let mut sum = Sum::new(self.schedule(snr_db), &self.config, start);
        match cluster {
            Some((cluster, config)) => cluster::run(cluster, config, self.fingerprint(), &mut sum, watch)?,
            None => {
                let scheme = self.scheme.clone();
                let config = self.config.clone();
                threads::run(Arc::new(move || new_trials(&scheme, &config, snr_db)), self.threads, &mut sum, watch)?;
            }
        }
        let few_errors = has_few_errors(sum.total.errors_towards_limit, self.config.errors);
        Ok(sum.is_done().then(|| (Point { few_errors, ..self.describe(snr_db, &sum.total.tally) }, sum.checkpoint)))
    }

    fn schedule(&self, snr_db: f64) -> Schedule {
        self.schedule.seeded(derive_seed(self.config.seed, snr_db.to_bits()))
    }

    /// Runs a cluster's task, which was received at this time.
    pub(crate) fn run_task(&self, snr_db: f64, task: &BatchTask, received: Instant) -> Result<String> {
        require!(task.link == self.fingerprint(), "a worker has another version of Linewave, or of the sweep's files");
        let mut trials = new_trials(&self.scheme, &self.config, snr_db)?;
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
    }

    /// Returns a point that holds only the theoretical results.
    pub fn unsimulated(&self, snr_db: f64) -> Point {
        self.describe(snr_db, &Tally::default())
    }

    fn dependence(&self) -> Dependence {
        if let Some(trace) = self.config.simulator.channel.moving_trace() {
            return Dependence::Trace { channels: trace.independent_channels() };
        }
        if self.config.has_frames() && self.config.fading_in_use().is_none() {
            return Dependence::FixedChannel(self.config.fec);
        }
        Dependence::Draws
    }

    fn describe(&self, snr_db: f64, tally: &Tally) -> Point {
        let point = tally.point(self.dependence());
        Point {
            snr_db,
            ebn0_db: snr_db - self.snr_over_ebn0_db(),
            theory: self.theory(snr_db),
            fading: self.config.fading_in_use(),
            ..point.with_goodput(self.peak_bps).with_bit_shares(&self.shape, self.config.switching)
        }
    }
}

fn new_trials(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64) -> Result<Box<dyn Trials>> {
    validate_snr(snr_db)?;
    Ok(match config.fidelity {
        Fidelity::Symbol if config.has_frames() => Box::new(CodedTrials::new(scheme, config, snr_db)?),
        Fidelity::Symbol => Box::new(SymbolTrials::new(scheme, config, snr_db)?),
        Fidelity::Waveform => Box::new(WaveformTrials::new(scheme, config, snr_db)?),
    })
}
