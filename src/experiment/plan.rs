//! Turns an experiment into the points that it asks for.

use super::file::{Experiment, ExperimentCurve};
use crate::curves::{Job, Plan};
use crate::error::{Error, Result, require};
use crate::settings::{Key, Settings, Task, parse_values};

impl Experiment {
    /// The experiment's curves, ready to run. `overrides` replace its own settings, and may name files for the results.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a curve's flags or the overrides are wrong, or if a file for the results cannot be
    /// written or resumed.
    pub fn plan(&self, overrides: &Settings) -> Result<Plan> {
        overrides.check(&[])?;
        let mut curves = Vec::new();
        let mut x_label = "";
        for (number, curve) in (1..).zip(&self.curves) {
            let jobs = self
                .jobs(curve, overrides, &mut x_label)
                .map_err(|cause| Error::Config(format!("curve {number}: {cause}")))?;
            curves.push((curve.label.clone().unwrap_or_else(|| jobs[0].sweep.scheme().to_string()), jobs));
        }
        let mut plan = Plan::simulated(self.x_label.as_deref().unwrap_or(x_label), curves, self.floor);
        plan.results.title = self.title.clone();
        plan.results.show = self.show;
        overrides.attach_files(plan)
    }

    fn jobs(&self, curve: &ExperimentCurve, overrides: &Settings, x_label: &mut &'static str) -> Result<Vec<Job>> {
        let mut jobs = Vec::<Job>::new();
        let xs = parse_values(curve.values.as_ref().unwrap_or(&self.values));
        for x in xs.map_err(|cause| Error::Config(format!("values: {cause}")))? {
            let varied = self.vary.replace("{x}", &x.to_string()).replace("{2x}", &(2.0 * x).to_string());
            require!(varied != self.vary, "vary must hold {{x}}");
            let mut settings = Settings::new(Task::Sweep);
            [&self.flags, &curve.flags, &varied]
                .into_iter()
                .try_for_each(|flags| layer(flags).map(|layer| settings.override_with(&layer)))?;
            settings.override_with(overrides);
            settings.check(&[])?;
            let one_job = <[Job; 1]>::try_from(settings.jobs(&settings.scheme()?, settings.simulator()?)?);
            let [mut job] = one_job.map_err(|_| Error::Config("each point needs one `snr` or `ebn0`".to_owned()))?;
            // Points that differ only in SNR share their theory, which can take a second to prepare.
            if let Some(Job { sweep, .. }) = jobs.last().filter(|last| job.is_same_link(last)) {
                job.sweep = sweep.clone();
            }
            *x_label = settings.x_label();
            jobs.push(Job { x, with_information: false, ..job });
        }
        Ok(jobs)
    }
}

/// The settings in one string of flags. An experiment must not choose the files that are written.
fn layer(flags: &str) -> Result<Settings> {
    let mut settings = Settings::new(Task::Sweep);
    settings.set_flags(shlex::split(flags).ok_or_else(|| Error::Config("a quotation is not closed".to_owned()))?)?;
    for output in [Key::Json, Key::Csv, Key::Plot, Key::Resume] {
        require!(!settings.is_given(output), "{output} does not belong in an experiment");
    }
    Ok(settings)
}
