//! From settings to the curves of a sweep or a measurement.

use std::sync::Arc;

use super::schemes::ListedScheme;
use super::setting::Task;
use super::table::Key;
use super::unused::Parts;
use super::values::{Settings, assign};
use crate::channel::SimulatorConfig;
use crate::curves::{EBN0_LABEL, Job, MeasuredCurves, Plan, Quantity, Results, SNR_LABEL, Targets, curve_label};
use crate::error::{Error, Result, require, require_range};
use crate::radio::{Interrupt, Profile};
use crate::scheme::SchemeConfig;
use crate::sweep::{Measurement, Sweep, SweepConfig, Testbed};

/// The limit on an SNR or an Eb/N0. It keeps the SNR within the simulator's range for any number of bits in a symbol.
const LARGEST_SNR_DB: f64 = 150.0;
/// With a limit on errors or bits and no duration, a measured point may take this long.
const LONG_POINT_SECONDS: f64 = 60.0;
/// More errors than any point has, and few enough for JSON readers to hold exactly.
const NO_LIMIT: u64 = 1 << 53;

impl Settings {
    /// The curves of a sweep or a measurement. They are saved to `csv` and `plot`, if those were given.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the task is neither a sweep nor a measurement, if a setting is wrong, or if `csv`
    /// or `plot` cannot be written or resumed.
    pub fn plan(&self) -> Result<Plan> {
        self.plan_with(&Interrupt::default())
    }

    /// Does what [`Self::plan`] does, with an interrupt that stops a measurement even while its radio is opening.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::plan`].
    pub fn plan_with(&self, interrupt: &Interrupt) -> Result<Plan> {
        self.check(&[])?;
        let mut plan = match self.task() {
            Task::Sweep => self.sweeps()?,
            Task::Measure => Plan::measured(self.measurement(interrupt)?),
            task => return Err(Error::Config(format!("{task} has no curves of its own"))),
        };
        assign(&mut plan.results.show, self.parsed(Key::Show));
        require!(
            self.task() == Task::Sweep || plan.results.show != Quantity::BicmMutualInformation,
            "`show` bicm_mutual_information is for sweeps"
        );
        self.attach_files(plan)
    }

    /// Makes a plan save its results to `csv` and `plot`, and resumes it if `resume` was given.
    pub(crate) fn attach_files(&self, mut plan: Plan) -> Result<Plan> {
        plan.save_to(self.file(Key::Csv), self.file(Key::Plot))?;
        if self.is_given(Key::Resume) {
            plan.resume()?;
        }
        Ok(plan)
    }

    /// The results in the files of a plot, laid over each other. They are drawn in `plot`, if that was given.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::check`], [`Results::overlay`] and [`Results::draw`].
    pub fn overlay(&self) -> Result<Results> {
        self.check(&[])?;
        let mut results = Results::overlay(&Vec::from_iter(self.files(Key::Paths)))?;
        assign(&mut results.show, self.parsed(Key::Show));
        assign(&mut results.title, self.text(Key::Title).map(str::to_owned));
        assign(&mut results.x_label, self.text(Key::XLabel).map(str::to_owned));
        if let Some(path) = self.file(Key::Plot) {
            results.draw(path)?;
        }
        Ok(results)
    }

    pub(crate) fn x_label(&self) -> &'static str {
        if self.is_given(Key::Ebn0) { EBN0_LABEL } else { SNR_LABEL }
    }

    /// The setting that gives the values along the x axis.
    fn x_key(&self) -> Key {
        if self.is_given(Key::Ebn0) { Key::Ebn0 } else { Key::Snr }
    }

    /// The SNRs, or the values of Eb/N0.
    fn x_values(&self) -> Result<Vec<f64>> {
        let values = self.values(self.x_key()).unwrap_or_else(|| (0..=20).step_by(2).map(f64::from).collect());
        let name = format!("{} (dB)", self.x_key());
        for &value in &values {
            require_range(&name, value, -LARGEST_SNR_DB, LARGEST_SNR_DB)?;
        }
        Ok(values)
    }

    /// The label and the points of each scheme's curve.
    pub(super) fn sweep_curves(&self) -> Result<Vec<(String, Vec<Job>)>> {
        let schemes = self.listed_schemes()?;
        let simulator = self.simulator()?;
        let curve = |scheme: &ListedScheme| {
            let jobs = self.narrowed_to(scheme)?.jobs(&scheme.config, simulator.clone())?;
            Ok((curve_label(&scheme.config, jobs[0].sweep.config().switching), jobs))
        };
        schemes.iter().map(curve).collect()
    }

    fn sweeps(&self) -> Result<Plan> {
        let curves = self.sweep_curves()?;
        let sweeps = Vec::from_iter(curves.iter().map(|(_, jobs)| &jobs[0].sweep));
        let schemes = Vec::from_iter(sweeps.iter().map(|sweep| sweep.scheme().clone()));
        let config = sweeps[0].config();
        let link = config.link(&schemes[0]);
        self.warn_of_unused(&Parts {
            link: &link,
            schemes: &schemes,
            simulator: &config.simulator,
            sweep: Some(config),
        });
        Ok(Plan::simulated(self.x_label(), curves, None))
    }

    fn sweep_config(&self, scheme: &SchemeConfig, simulator: SimulatorConfig) -> Result<SweepConfig> {
        let link = self.link_with(scheme.clone(), &Profile::default())?;
        require!(
            link.transmit.level_db == 0.0 && link.transmit.report_timeout_seconds.is_none(),
            "`tx_level` and `report_timeout` are for live links; a sweep's level is its `snr`"
        );
        let mut config = SweepConfig {
            simulator,
            waveform: link.waveform,
            seed: link.seed,
            switching: link.transmit.switching,
            fec: link.transmit.fec,
            ofdm: link.transmit.ofdm,
            frame_symbols: link.transmit.frame_symbols,
            equalizer: link.receive.equalizer,
            feedback_bits: link.receive.feedback_bits,
            iterations: link.receive.iterations,
            threads: self.count(Key::Threads),
            fading: self.parsed(Key::Fading),
            precision: self.number(Key::Precision),
            block_bits: self.count(Key::BlockLength),
            ..Default::default()
        };
        assign(&mut config.fidelity, self.parsed(Key::Fidelity));
        assign(&mut config.sampling, self.parsed(Key::Sampling));
        assign(&mut config.errors, self.whole(Key::Errors));
        assign(&mut config.max_bits, self.whole(Key::MaxBits));
        let shows_frames = matches!(self.parsed(Key::Show), Some(Quantity::FrameErrorRate | Quantity::Goodput));
        require!(
            config.has_frames() || !shows_frames,
            "this sweep sends no frames to `show`: give `fec`, `fading` frame or `fidelity` waveform"
        );
        Ok(config)
    }

    /// One scheme's point at each SNR or Eb/N0.
    pub(crate) fn jobs(&self, scheme: &SchemeConfig, simulator: SimulatorConfig) -> Result<Vec<Job>> {
        let sweep = Arc::new(Sweep::new(scheme, &self.sweep_config(scheme, simulator)?)?);
        let offset_db = if self.is_given(Key::Ebn0) { sweep.snr_over_ebn0_db() } else { 0.0 };
        let job = |x: f64| {
            let mut config = self.to_json_value();
            config[self.x_key().name()] = x.into();
            Job {
                sweep: sweep.clone(),
                x,
                snr_db: x + offset_db,
                config,
                start: Default::default(),
                with_information: true,
            }
        };
        Ok(self.x_values()?.into_iter().map(job).collect())
    }

    fn measurement(&self, interrupt: &Interrupt) -> Result<MeasuredCurves> {
        let schemes = self.schemes()?;
        let (radio, rx_radio) = self.radios()?;
        let mut simulator = self.simulator()?;
        let mut link = self.link_with(schemes[0].clone(), &radio)?;
        link.interrupt = interrupt.clone();
        self.warn_of_unused(&Parts { link: &link, schemes: &schemes, simulator: &simulator, sweep: None });
        let snrs_db = self.x_values()?;
        let mut trace_seconds = None;
        let testbed = if self.uses_radios() {
            Testbed::Radios(radio, rx_radio)
        } else {
            simulator.snr_db = snrs_db.iter().copied().fold(f64::MIN, f64::max);
            trace_seconds = simulator.channel.duration_seconds();
            Testbed::Simulator(simulator)
        };
        let long_point = self.is_any_given(&[Key::Errors, Key::MaxBits]).then_some(LONG_POINT_SECONDS);
        link.duration_seconds = link.duration_seconds.or(trace_seconds).or(long_point);
        let mut measurement = Measurement::new(link, schemes, testbed);
        if trace_seconds.is_some() {
            // A point that ended early would have seen only the start of the trace.
            measurement.errors = NO_LIMIT;
        }
        assign(&mut measurement.errors, self.whole(Key::Errors));
        assign(&mut measurement.max_bits, self.whole(Key::MaxBits));
        Ok(MeasuredCurves { measurement, targets: self.targets(snrs_db)?, config: self.to_json_value() })
    }

    /// The transmit levels or the SNRs at which a measurement takes its points.
    fn targets(&self, snrs_db: Vec<f64>) -> Result<Targets> {
        if let Some(levels_db) = self.values(Key::Levels) {
            for &level_db in &levels_db {
                require_range("`levels` (dB)", level_db, -300.0, 0.0)?;
            }
            return Ok(Targets::LevelsDb(levels_db));
        }
        if self.uses_radios() && !self.is_given(Key::Snr) {
            return Ok(Targets::LevelsDb((-30..=0).step_by(3).map(f64::from).collect()));
        }
        Ok(Targets::SnrsDb(snrs_db))
    }
}
