//! The worker's side of a sweep on a cluster.

use std::time::Instant;

use super::setting::Task;
use super::values::Settings;
use crate::error::{Error, Result};
use crate::sweep::BatchTask;

/// Runs one task of a [`Cluster`](crate::Cluster) on this thread, and returns its result.
///
/// # Errors
///
/// Returns [`Error::Config`] if the text is not a task of a sweep, or if its settings or their files are wrong.
pub fn run_task(task: &str) -> Result<String> {
    Settings::new(Task::Sweep).run_task(task)
}

impl Settings {
    /// Does what [`run_task`] does, with the detectors, the precoder and the channel that these settings were given. A
    /// task only names them.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`run_task`], and any error of those functions.
    pub fn run_task(&self, task: &str) -> Result<String> {
        let received = Instant::now();
        let task: BatchTask = serde_json::from_str(task)
            .map_err(|cause| Error::Config(format!("this is no task of a sweep: {cause}")))?;
        let keys = task.config.as_object().cloned().ok_or_else(|| {
            Error::Config("a cluster needs a plan that was made from settings, which its workers can read".to_owned())
        })?;
        let mut settings = Self::from_keys(Task::Sweep, keys)?;
        settings.functions.fill_from(&self.functions);
        let jobs = settings.jobs(&settings.listed_schemes()?[0], settings.simulator()?)?;
        let job = &jobs[0];
        job.sweep.run_task(job.snr_db, &task, received)
    }
}
