//! Turns an experiment into the points that it asks for.

use super::file::{Experiment, ExperimentCurve};
use crate::curves::Plan;
use crate::error::{Error, Result, require};
use crate::radio::Interrupt;
use crate::settings::{Key, Placement, PlanBuilder, Settings, Task, parse_values};
use crate::support::warnings::without_repeats;

impl Experiment {
    /// The experiment's curves, ready to run. `overrides` replace its own settings, and may name files for the results.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a curve's flags or the overrides are wrong, or if a file for the results cannot be
    /// written or resumed.
    pub fn plan(&self, overrides: &Settings) -> Result<Plan> {
        self.plan_with(overrides, &Interrupt::default())
    }

    /// Does what [`Self::plan`] does, with an interrupt that stops a measurement even while its radio is opening.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::plan`].
    pub fn plan_with(&self, overrides: &Settings, interrupt: &Interrupt) -> Result<Plan> {
        overrides.check(&[])?;
        let mut builder = PlanBuilder::new(interrupt);
        let add_curve = |(series, curve): (usize, &ExperimentCurve)| {
            let added = self.add_curve(&mut builder, series, curve, overrides);
            added.map_err(|cause| Error::Config(format!("curve {}: {cause}", series + 1)))
        };
        without_repeats(|| self.curves.iter().enumerate().try_for_each(add_curve))?;
        let mut plan = builder.plan;
        plan.floor = self.floor;
        let results = plan.results_mut();
        results.title.clone_from(&self.title);
        results.x_label = self.x_label.clone().unwrap_or(std::mem::take(&mut results.x_label));
        results.show = self.show;
        // The figure's own flags may give its look and its tags.
        let mut outputs = Settings::new(Task::Figure);
        outputs.override_with(&layer(self.command, &self.flags)?);
        outputs.override_with(overrides);
        outputs.finish_plan(plan)
    }

    fn add_curve(
        &self,
        builder: &mut PlanBuilder,
        series: usize,
        curve: &ExperimentCurve,
        overrides: &Settings,
    ) -> Result<()> {
        let task = curve.command.unwrap_or(self.command);
        require!(matches!(task, Task::Sweep | Task::Measure), "command must be sweep or measure, not {task}");
        let values = curve.values.as_ref().unwrap_or(&self.values);
        let xs = parse_values(values).map_err(|cause| Error::Config(format!("values: {cause}")))?;
        let settings_with = |varied: &str| {
            let mut settings = Settings::new(task);
            for flags in [&self.flags, &curve.flags, varied] {
                settings.override_with(&layer(task, flags)?);
            }
            settings.override_with(overrides);
            Ok(settings)
        };
        let placement = Placement { series, label: curve.label.as_deref(), x: None, is_of_experiment: true };
        // A measurement finds its gains once for all its levels, and is drawn over the SNR that it measures.
        let words = Vec::from_iter(self.vary.split([' ', '=']).filter(|word| !word.is_empty()));
        if let (Task::Measure, [flag @ ("--snr" | "--ebn0" | "--levels"), "{x}"]) = (task, &words[..]) {
            let values = Vec::from_iter(xs.iter().map(f64::to_string)).join(",");
            return builder.add(&settings_with(&format!("{flag}={values}"))?, placement);
        }
        for x in xs {
            let varied = self.vary.replace("{x}", &x.to_string()).replace("{2x}", &(2.0 * x).to_string());
            require!(varied != self.vary, "vary must hold {{x}}");
            builder.add(&settings_with(&varied)?, Placement { x: Some(x), ..placement })?;
        }
        Ok(())
    }
}

/// The settings in one string of flags. An experiment must not choose the files that are written.
fn layer(task: Task, flags: &str) -> Result<Settings> {
    let mut settings = Settings::new(task);
    settings.set_flags(shlex::split(flags).ok_or_else(|| Error::Config("a quotation is not closed".to_owned()))?)?;
    for output in [Key::Json, Key::Csv, Key::Plot, Key::Resume, Key::Evidence] {
        require!(!settings.is_given(output), "{output} does not belong in an experiment");
    }
    Ok(settings)
}
