//! Goes on with a measurement in a new process, for `--retry` after a radio has vanished.
//!
//! A driver whose radio was unplugged cannot close it, and so cannot open it again. This process is therefore replaced
//! by a new one with the same arguments, which takes up the finished points from a temporary file.

use std::io::Write;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use linewave::{Interrupt, Plan, Results, Settings};

/// The variable that holds, between spaces: the number of points printed, the time at which to give up, and the file.
const VARIABLE: &str = "LINEWAVE_RESTART";

#[derive(Default)]
pub struct Restart {
    /// What the process before this one has left: its points, how many of them it printed, and its time to give up.
    file: Option<PathBuf>,
    printed_before: usize,
    give_up_at: Option<f64>,
    printed: usize,
    retries: bool,
    /// The points for the next process as JSON lines, and the time for which it may try, once one is needed.
    asked: Option<(String, f64)>,
}

fn now_seconds() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

impl Restart {
    pub fn begin(settings: &mut Settings) -> Result<Self> {
        let mut restart = Self { retries: settings.has("retry"), ..Self::default() };
        let handed = std::env::var(VARIABLE).unwrap_or_default();
        if let (true, &[printed, give_up_at, file]) = (restart.retries, &Vec::from_iter(handed.splitn(3, ' '))[..]) {
            restart.printed_before = printed.parse().context(VARIABLE)?;
            restart.give_up_at = Some(give_up_at.parse().context(VARIABLE)?);
            restart.file = Some(file.into());
            // The file has all that the CSV file had.
            settings.set("resume", "false")?;
        }
        Ok(restart)
    }

    pub fn resume(&self, plan: &mut Plan) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        if file.metadata().is_ok_and(|file| file.len() > 0) {
            plan.resume_from(file)?;
        }
        std::fs::remove_file(file).with_context(|| format!("cannot remove {file:?}"))
    }

    /// Counts a point, and returns false if the process before this one has printed it.
    pub fn is_news(&mut self, is_resumed: bool) -> bool {
        self.printed += 1;
        if !is_resumed {
            self.give_up_at = None;
        }
        !is_resumed || self.printed > self.printed_before
    }

    pub fn ask(&mut self, results: &Results, seconds_left: f64) {
        self.asked = Some((results.rows().map(|row| row.to_json() + "\n").collect(), seconds_left));
    }

    /// Replaces this process if that was asked for and there is time left. Otherwise it returns how the run ended.
    pub fn end(self, ended: linewave::Result<Results>, interrupt: &Interrupt) -> Result<Results> {
        let (Err(error), Some((points, seconds_left))) = (&ended, self.asked) else { return Ok(ended?) };
        // The time runs from the first failure since the last point that was finished.
        let give_up_at = self.give_up_at.unwrap_or(now_seconds() + seconds_left);
        if now_seconds() >= give_up_at || interrupt.is_requested() || cfg!(not(unix)) {
            return Ok(ended?);
        }
        let cause = error.to_string();
        tracing::warn!(
            "{}; starting again, to repeat the point",
            cause.rsplit_once("; ").map_or(&*cause, |(start, _)| start)
        );
        let (mut file, path) = tempfile::Builder::new().prefix("linewave-").tempfile()?.keep()?;
        file.write_all(points.as_bytes()).and_then(|()| std::io::stdout().flush())?;
        let mut command = std::process::Command::new(std::env::current_exe()?);
        command.args(std::env::args_os().skip(1));
        command.env(VARIABLE, format!("{} {give_up_at} {}", self.printed, path.display()));
        Err(replace_process(command)).context("cannot start again")
    }
}

#[cfg(unix)]
fn replace_process(mut command: std::process::Command) -> std::io::Error {
    use std::os::unix::process::CommandExt;

    // A Python that has started the command finds its environment by its own name.
    command.arg0(std::env::args_os().next().unwrap_or_default()).exec()
}

#[cfg(not(unix))]
fn replace_process(_: std::process::Command) -> std::io::Error {
    std::io::ErrorKind::Unsupported.into()
}
