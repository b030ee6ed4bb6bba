//! Simulates one scheme at any SNR.

use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::time::Instant;

use serde_json::Value;

use super::config::{Fading, Fidelity, SweepConfig};
use super::point::Point;
use super::tally::Tally;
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
        let sweep = Self {
            peak_bps,
            shape: *shape,
            scheme: built.config,
            config: config.clone(),
            threads,
            curve: OnceLock::new(),
        };
        if config.fidelity == Fidelity::Symbol {
            config.require_flat()?;
        } else {
            require!(
                config.fading != Some(Fading::Codeword),
                "`fading` codeword needs `fidelity` symbol, since no pilots could follow such a channel"
            );
        }
        sweep.trials(0.0)?;
        Ok(sweep)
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
        decibels(self.shape.bits_per_use() * self.shape.users as f64 * self.config.fec.rate())
    }

    fn trials(&self, snr_db: f64) -> Result<Box<dyn Trials>> {
        validate_snr(snr_db)?;
        Ok(match self.config.fidelity {
            Fidelity::Symbol if self.config.has_frames() => {
                Box::new(CodedTrials::new(&self.scheme, &self.config, snr_db)?)
            }
            Fidelity::Symbol => Box::new(SymbolTrials::new(&self.scheme, &self.config, snr_db)?),
            Fidelity::Waveform => Box::new(WaveformTrials::new(&self.scheme, &self.config, snr_db)?),
        })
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
        let start = Checkpoint { files: self.files_fingerprint(), ..start };
        let mut sum = Sum::new(self.schedule(&*self.trials(snr_db)?, snr_db), &self.config, start);
        match cluster {
            Some((cluster, config)) => cluster::run(cluster, config, self.fingerprint(), &mut sum, watch)?,
            None => threads::run(&|| self.trials(snr_db), self.threads, &mut sum, watch)?,
        }
        Ok(sum.is_done().then(|| (self.describe(snr_db, &sum.total.tally), sum.checkpoint)))
    }

    fn schedule(&self, trials: &dyn Trials, snr_db: f64) -> Schedule {
        Schedule::new(trials, self.config.max_bits, derive_seed(self.config.seed, snr_db.to_bits()))
    }

    /// Runs a cluster's task, which was received at this time.
    pub(crate) fn run_task(&self, snr_db: f64, task: &BatchTask, received: Instant) -> Result<String> {
        require!(task.link == self.fingerprint(), "a worker has another version of Linewave, or of the sweep's files");
        let mut trials = self.trials(snr_db)?;
        let schedule = self.schedule(&*trials, snr_db);
        task.run(&mut *trials, schedule, received)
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

    fn describe(&self, snr_db: f64, tally: &Tally) -> Point {
        let is_fixed = !self.config.simulator.channel.fades() && self.config.simulator.csi_error == 0.0;
        let frames_are_alike = is_fixed && (self.config.fidelity == Fidelity::Waveform || self.config.fec != Fec::None);
        let point = if frames_are_alike { tally.point_without_fading(self.config.fec) } else { tally.point() };
        Point {
            snr_db,
            ebn0_db: snr_db - self.snr_over_ebn0_db(),
            theory: self.theory(snr_db),
            fading: self.config.fading_in_use(),
            ..point.with_goodput(self.peak_bps)
        }
    }
}
