//! From settings to a plan: the steps of a sweep, a measurement or a replay, for each cell of its grid.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::grid::{Cell, Grid, MAX_POINTS};
use super::schemes::ListedScheme;
use super::setting::Task;
use super::table::Key;
use super::unused::Parts;
use super::values::{Settings, assign};
use crate::channel::{ChannelConfig, SimulatorConfig};
use crate::curves::{
    Campaign, EBN0_LABEL, Job, MEASURED, MeasuredStep, Plan, Quantity, ReplayStep, Results, SNR_LABEL, Step,
    TAG_PREFIX, curve_label, is_scheme_setting, setting_words,
};
use crate::error::{Error, Result, require, require_range};
use crate::files::text::excerpt;
use crate::radio::{Interrupt, Profile};
use crate::scheme::SchemeConfig;
use crate::support::warnings::without_repeats;
use crate::sweep::{Dataset, Sweep, SweepConfig};

/// The limit on an SNR or an Eb/N0. It keeps the SNR within the simulator's range for any number of bits in a symbol.
const LARGEST_SNR_DB: f64 = 150.0;
const MAX_TAGS: usize = 64;
const MAX_TAG_BYTES: usize = 1024;

impl Settings {
    /// The curves of a sweep, a measurement or a replay. They are saved to `csv` and `plot`, if those were given.
    ///
    /// With `vary`, there are curves for each combination of its values, and all are checked here.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the task has no curves, if a setting is wrong, or if `csv` or `plot` cannot be
    /// written or resumed.
    pub fn plan(&self) -> Result<Plan> {
        self.plan_with(&Interrupt::default())
    }

    /// Does what [`Self::plan`] does, with an interrupt that stops a measurement even while its radio is opening.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::plan`].
    pub fn plan_with(&self, interrupt: &Interrupt) -> Result<Plan> {
        let mut builder = PlanBuilder::new(interrupt);
        without_repeats(|| builder.add(self, Placement::default()))?;
        self.finish_plan(builder.plan)
    }

    /// Labelled data from the link of a sweep that has one scheme and one `snr` or `ebn0`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a setting is wrong or the sweep has several points, and the errors of
    /// [`Sweep::dataset`].
    pub fn dataset(&self) -> Result<Dataset> {
        self.check(&[])?;
        let listed = self.listed_schemes()?;
        let jobs = self.jobs(&listed[0], self.simulator()?)?;
        let is_one_point = listed.len() == 1 && jobs.len() == 1 && !self.is_given(Key::Vary);
        require!(is_one_point, "a dataset needs one `scheme` and one `snr` or `ebn0`");
        self.warn_of_unused_in_sweep(&jobs[0].sweep, listed);
        jobs[0].sweep.dataset(jobs[0].snr_db)
    }

    fn warn_of_unused_in_sweep(&self, sweep: &Sweep, listed: Vec<ListedScheme>) {
        let schemes = Vec::from_iter(listed.into_iter().map(|scheme| scheme.config));
        let config = sweep.config();
        let link = config.link(sweep.scheme());
        self.warn_of_unused(&Parts {
            link: &link,
            schemes: &schemes,
            simulator: &config.simulator,
            sweep: Some(config),
        });
    }

    /// Gives a plan its look, its tags and its files, and resumes it if `resume` was given.
    pub(crate) fn finish_plan(&self, mut plan: Plan) -> Result<Plan> {
        self.apply_style(plan.results_mut())?;
        require!(
            plan.steps.iter().all(|step| matches!(step, Step::Simulated(_)))
                || plan.results_mut().show != Quantity::BicmMutualInformation,
            "`show` bicm_mutual_information is for sweeps"
        );
        let retry_seconds = self.number(Key::Retry);
        require_range("`retry` (seconds)", retry_seconds.unwrap_or(0.0), 0.0, 1e7)?;
        plan.campaign =
            Campaign { tags: self.tags()?, retry_seconds, evidence: self.file(Key::Evidence).map(Into::into) };
        plan.save_to(self.file(Key::Csv), self.file(Key::Plot))?;
        if self.is_given(Key::Resume) {
            plan.resume()?;
        }
        Ok(plan)
    }

    /// The column of each tag, with its text.
    fn tags(&self) -> Result<Map<String, Value>> {
        let mut tags = Map::new();
        for tag in self.texts(Key::Tag) {
            let is_key = |key: &str| !key.is_empty() && key.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
            let Some((key, text)) = tag.split_once('=').filter(|(key, _)| is_key(key)) else {
                let expected = "KEY=TEXT, with a key of letters, digits and underscores";
                return Err(Error::Config(format!("`tag` cannot be {}: expected {expected}", excerpt(tag))));
            };
            require!(tag.len() <= MAX_TAG_BYTES, "`tag` {} is over the limit of {MAX_TAG_BYTES} bytes", excerpt(tag));
            let earlier = tags.insert(format!("{TAG_PREFIX}{}", key.replace('-', "_")), text.into());
            require!(earlier.is_none(), "`tag` has the key {} twice", excerpt(key));
        }
        require!(tags.len() <= MAX_TAGS, "there are more than {MAX_TAGS} of `tag`");
        Ok(tags)
    }

    /// The results in the files of a plot, laid over each other. They are drawn in `plot` and saved to `csv`, if those
    /// were given.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::check`], [`Results::overlay`], [`Results::draw`] and [`Results::save`].
    pub fn overlay(&self) -> Result<Results> {
        self.check(&[])?;
        let is_over_time = self.x_key_of_plot().is_some_and(|key| key == "air_seconds");
        let mut results = Results::overlay_with(&Vec::from_iter(self.files(Key::Paths)), !is_over_time)?;
        self.apply_style(&mut results)?;
        self.file(Key::Plot).map_or(Ok(()), |path| results.draw(path))?;
        self.file(Key::Csv).map_or(Ok(()), |path| results.save(path))?;
        Ok(results)
    }

    fn x_label(&self) -> String {
        let is_over_ebn0 = self.is_given(Key::Ebn0) && !self.is_given(Key::Levels);
        let quantity = if is_over_ebn0 { EBN0_LABEL } else { SNR_LABEL };
        format!("{}{quantity}", if self.task() == Task::Sweep { "" } else { MEASURED })
    }

    /// The setting that gives the values along the x axis.
    fn x_key(&self) -> Key {
        if self.is_given(Key::Ebn0) { Key::Ebn0 } else { Key::Snr }
    }

    /// The SNRs, or the values of Eb/N0.
    pub(super) fn x_values(&self) -> Result<Vec<f64>> {
        let values = self.values(self.x_key()).unwrap_or_else(|| (0..=20).step_by(2).map(f64::from).collect());
        let name = format!("{} (dB)", self.x_key());
        for &value in &values {
            require_range(&name, value, -LARGEST_SNR_DB, LARGEST_SNR_DB)?;
        }
        Ok(values)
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
    pub(super) fn jobs(&self, scheme: &ListedScheme, simulator: SimulatorConfig) -> Result<Vec<Job>> {
        let own = self.narrowed_to(scheme)?;
        let sweep = Arc::new(Sweep::new(&scheme.config, &own.sweep_config(&scheme.config, simulator)?)?);
        let offset_db = if self.is_given(Key::Ebn0) { sweep.snr_over_ebn0_db() } else { 0.0 };
        let config = own.to_json_value();
        let is_theory_only = self.is_given(Key::TheoryOnly);
        let job = |x: f64| {
            let mut config = config.clone();
            config[self.x_key().name()] = x.into();
            Job { x, config, is_theory_only, ..Job::new(sweep.clone(), x + offset_db) }
        };
        Ok(self.x_values()?.into_iter().map(job).collect())
    }
}

/// Where an experiment puts the points of some settings.
#[derive(Clone, Copy, Default)]
pub(crate) struct Placement<'a> {
    /// The number of the experiment's curve, and any label that it has.
    pub series: usize,
    pub label: Option<&'a str>,
    /// The place on the x axis of the only point of each curve.
    pub x: Option<f64>,
    pub is_of_experiment: bool,
}

/// Collects the steps of a plan.
pub(crate) struct PlanBuilder<'a> {
    pub plan: Plan,
    interrupt: &'a Interrupt,
    /// The number of each curve, by all that tells it from the others.
    curves: HashMap<String, usize>,
    /// The curves that the settings being added have reached. A scheme that ignores a varied setting would repeat one.
    reached: HashSet<String>,
    /// Each curve's last step.
    last_steps: HashMap<usize, usize>,
    /// The channel of each file. Cells that read the same file then share its values.
    channels: HashMap<Option<std::path::PathBuf>, ChannelConfig>,
    points: usize,
}

impl<'a> PlanBuilder<'a> {
    pub fn new(interrupt: &'a Interrupt) -> Self {
        Self {
            plan: Plan::empty(),
            interrupt,
            curves: HashMap::new(),
            reached: HashSet::new(),
            last_steps: HashMap::new(),
            channels: HashMap::new(),
            points: 0,
        }
    }

    /// Checks and adds the steps of each cell of these settings' grid.
    pub fn add(&mut self, settings: &Settings, placement: Placement) -> Result<()> {
        let grid = Grid::new(settings)?;
        self.reached.clear();
        for number in 0..grid.cells {
            let cell = grid.cell(number)?;
            self.plan.results_mut().x_label = cell.settings.x_label();
            let added = cell.settings.check(&[]).and_then(|()| match settings.task() {
                Task::Sweep => self.add_sweeps(&cell, &grid, placement),
                Task::Measure => self.add_measurements(&cell, &grid, placement),
                Task::Replay => cell.for_each_detector().iter().try_for_each(|cell| self.add_replay(cell)),
                task => Err(Error::Config(format!("{task} has no curves of its own"))),
            });
            let values = Vec::from_iter(cell.varied.iter().map(|(name, value)| format!("`{name}` {value}")));
            added.map_err(|error| match error {
                Error::Config(cause) if !values.is_empty() => {
                    Error::Config(format!("with {}: {cause}", values.join(", ")))
                }
                error => error,
            })?;
            require!(self.points <= MAX_POINTS, "the plan has over {MAX_POINTS} points, which is the limit");
        }
        Ok(())
    }

    /// Returns the key of a scheme's curve in a cell, unless an earlier cell has had the same curve.
    fn new_key(&mut self, placement: Placement, turn: usize, varied: &Map<String, Value>) -> Option<String> {
        let key = format!("{} {turn} {}", placement.series, json!(varied));
        self.reached.insert(key.clone()).then_some(key)
    }

    fn curve(&mut self, key: String, label: String) -> usize {
        *self.curves.entry(key).or_insert_with(|| self.plan.add_curve(label))
    }

    fn add_sweeps(&mut self, cell: &Cell, grid: &Grid, placement: Placement) -> Result<()> {
        let settings = &cell.settings;
        let mut simulator = settings.simulator()?;
        self.share_channel(settings, &mut simulator.channel);
        let listed = settings.listed_schemes()?;
        let mut first_sweep = None;
        let mut compared = Vec::new();
        for (turn, scheme) in listed.iter().enumerate() {
            let varied = cell.varied_for(&scheme.config)?;
            let Some(key) = self.new_key(placement, turn, &varied) else { continue };
            let jobs = settings.jobs(scheme, simulator.clone())?;
            require!(placement.x.is_none() || jobs.len() == 1, "each point needs one `snr` or `ebn0`");
            let sweep = jobs[0].sweep.clone();
            require!(
                !jobs[0].is_theory_only || sweep.theory(jobs[0].snr_db) != Default::default(),
                "there is no theory for {} with these settings, so `theory_only` would give nothing",
                scheme.config
            );
            let curve =
                self.curve(key, label(placement, curve_label(sweep.scheme(), sweep.config().switching), &varied));
            first_sweep.get_or_insert(sweep);
            let place = |job: Job| {
                let mut varied = varied.clone();
                varied.extend(grid.curve_axis.map(|name| (name.to_owned(), job.x.into())));
                let x = placement.x.unwrap_or(job.x);
                Job { curve, x, varied, with_information: !placement.is_of_experiment, ..job }
            };
            // One scheme's named detectors follow one another in the list.
            compared.push(Vec::from_iter(jobs.into_iter().map(place)));
            if compared.len() >= settings.functions.detectors.len() {
                Job::compare(std::mem::take(&mut compared)).into_iter().for_each(|job| self.add_job(job));
            }
        }
        if let Some(sweep) = first_sweep.filter(|_| !placement.is_of_experiment) {
            settings.warn_of_unused_in_sweep(&sweep, listed);
        }
        Ok(())
    }

    fn share_channel(&mut self, settings: &Settings, channel: &mut ChannelConfig) {
        let known =
            self.channels.entry(settings.file(Key::ChannelFile).map(Into::into)).or_insert_with(|| channel.clone());
        if known.trace == channel.trace {
            channel.trace.clone_from(&known.trace);
        }
    }

    fn add_job(&mut self, mut job: Job) {
        let last_step = self.last_steps.insert(job.curve, self.plan.steps.len());
        // Points that differ only in SNR share their theory, which can take a second to prepare.
        if let Some(Step::Simulated(last)) = last_step.map(|step| &self.plan.steps[step])
            && (Arc::ptr_eq(&job.sweep, &last.sweep) || job.is_same_link(last))
        {
            job.sweep = last.sweep.clone();
            job.before = Some([last.x, last.snr_db]);
        }
        self.plan.steps.push(Step::Simulated(Box::new(job)));
        self.points += 1;
    }

    fn add_measurements(&mut self, cell: &Cell, grid: &Grid, placement: Placement) -> Result<()> {
        cell.settings.check_remote_receivers(grid)?;
        let listed = cell.settings.listed_schemes()?;
        // Schemes take turns at one level, so over Eb/N0 only those of one rate can.
        let mut groups = Vec::<(f64, Vec<&ListedScheme>, Vec<String>)>::new();
        for (turn, scheme) in listed.iter().enumerate() {
            let Some(key) = self.new_key(placement, turn, &cell.varied_for(&scheme.config)?) else { continue };
            let offset_db = cell.settings.snr_over_x_db(scheme)?;
            match groups.iter_mut().find(|(own_db, ..)| *own_db == offset_db) {
                Some((_, schemes, keys)) => {
                    schemes.push(scheme);
                    keys.push(key);
                }
                None => groups.push((offset_db, vec![scheme], vec![key])),
            }
        }
        for (offset_db, schemes, keys) in groups {
            let mut link = cell.measured_link(&schemes, offset_db, self.interrupt)?;
            require!(
                placement.x.is_none() || link.values_db.len() == 1,
                "each point needs one `snr`, `ebn0` or `levels`"
            );
            link.varied_axis = grid.curve_axis;
            for ((own, scheme), key) in link.schemes.iter_mut().zip(schemes).zip(keys) {
                let label = label(
                    placement,
                    curve_label(&scheme.config, link.measurement.link.transmit.switching),
                    &own.varied,
                );
                let users = scheme.config.users.filter(|&users| users > 1).unwrap_or(0);
                own.curves.extend(
                    (0..users).map(|user| self.curve(format!("{key} {user}"), format!("{label}, user {user}"))),
                );
                own.curves.push(self.curve(key, label));
                self.points += own.curves.len() * link.values_db.len();
            }
            let link = Arc::new(link);
            let step = |&value_db: &f64| Step::Measured(MeasuredStep { link: link.clone(), value_db, x: placement.x });
            self.plan.steps.extend(link.values_db.iter().map(step));
        }
        Ok(())
    }

    fn add_replay(&mut self, Cell { settings, varied }: &Cell) -> Result<()> {
        for key in [Key::Record, Key::Output, Key::ExportChannel] {
            require!(!settings.is_given(key), "{key} cannot be used in a replay with `vary`, `csv` or `plot`");
        }
        let input = settings.replay_input();
        let recording = input.open()?;
        let mut link = settings.replay_link(Some(&recording))?;
        link.interrupt = self.interrupt.clone();
        link.check_receiver()?;
        settings.warn_of_unused_in(&link, &SimulatorConfig::default());
        self.plan.steps.push(Step::Replayed(Box::new(ReplayStep {
            link,
            paths: input.paths,
            format: input.format,
            channels: input.channels,
            config: settings.to_json_value(),
            varied: varied.clone(),
        })));
        self.points += 1;
        Ok(())
    }
}

/// An experiment's own label or else the scheme's description, with the varied values that it does not show.
fn label(placement: Placement, description: String, varied: &Map<String, Value>) -> String {
    let unshown = varied.iter().filter(|(name, _)| placement.label.is_some() || !is_scheme_setting(name));
    placement.label.map_or(description, str::to_owned)
        + &String::from_iter(unshown.map(|(name, value)| setting_words(name, value)))
}
