//! Keeps the CSV file, the plot and the checkpoint up to date while points finish.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::results::{Results, Row};
use crate::error::{Error, Result, require};
use crate::files;

/// Every point rewrites the files. Once that takes this long, it is kept to a tenth of the time.
const SLOW_SAVE: Duration = Duration::from_millis(20);
const PAUSE_IN_SAVES: u32 = 9;
/// A run that is killed loses at most this much of the point that is under way.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(500);

/// Turns results into the bytes of a file.
type Render = fn(&Results) -> Result<Vec<u8>>;

/// The file beside a CSV file that holds the point under way.
pub fn checkpoint_path(csv: &Path) -> PathBuf {
    files::suffixed(csv, ".checkpoint")
}

/// The format that a plot's ending names. A path without one, such as a device, takes SVG.
fn plot_format(path: &Path) -> Result<Render> {
    match path.extension().map_or("svg".into(), |ending| ending.to_string_lossy().to_lowercase()).as_str() {
        "svg" => Ok(|results| Ok(results.to_svg().into_bytes())),
        #[cfg(feature = "plots")]
        "pdf" => Ok(super::render::pdf),
        #[cfg(feature = "plots")]
        "png" => Ok(super::render::png),
        _ if cfg!(feature = "plots") => Err(Error::Config("`plot` must end in .svg, .pdf or .png".to_owned())),
        _ => Err(Error::Config("`plot` must end in .svg, since this build lacks the plots feature".to_owned())),
    }
}

fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    files::replace(path, |mut file| file.write_all(bytes))
        .map_err(|cause| Error::Run(format!("cannot write {path:?}: {cause}")))
}

struct ResultFile {
    path: PathBuf,
    render: Render,
    next_save: Instant,
}

impl ResultFile {
    fn new(setting: &str, path: &Path, render: Render) -> Result<Self> {
        files::probe(path).map_err(|cause| Error::Config(format!("{setting} {path:?}: {cause}")))?;
        Ok(Self { path: path.to_owned(), render, next_save: Instant::now() })
    }

    fn save(&mut self, results: &Results) -> Result<()> {
        let started = Instant::now();
        write(&self.path, &(self.render)(results)?)?;
        if started.elapsed() > SLOW_SAVE {
            self.next_save = Instant::now() + PAUSE_IN_SAVES * started.elapsed();
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct ResultFiles {
    csv: Option<ResultFile>,
    plot: Option<ResultFile>,
    /// It is `None` where no checkpoint can be written.
    next_checkpoint: Option<Instant>,
}

impl ResultFiles {
    /// Checks that the files can be written, and changes neither.
    pub fn new(csv: Option<&Path>, plot: Option<&Path>) -> Result<Self> {
        let named = [("`csv`", csv), ("`plot`", plot)];
        let named = Vec::from_iter(named.into_iter().filter_map(|(setting, path)| Some((setting, path?.to_owned()))));
        files::require_apart(&[], &named).map_err(Error::Config)?;
        Ok(Self {
            plot: plot.map(|path| ResultFile::new("`plot`", path, plot_format(path)?)).transpose()?,
            csv: csv
                .map(|path| ResultFile::new("`csv`", path, |results| Ok(results.to_csv().into_bytes())))
                .transpose()?,
            next_checkpoint: csv.filter(|path| !files::is_special(path)).map(|_| Instant::now() + CHECKPOINT_INTERVAL),
        })
    }

    pub fn csv(&self) -> Option<&Path> {
        self.csv.as_ref().map(|file| file.path.as_path())
    }

    fn each(&mut self) -> impl Iterator<Item = &mut ResultFile> {
        self.csv.iter_mut().chain(&mut self.plot)
    }

    pub fn save_if_due(&mut self, results: &Results) -> Result<()> {
        // A pipe or a device cannot be rewritten, so it waits for the end.
        self.each()
            .filter(|file| Instant::now() >= file.next_save && !files::is_special(&file.path))
            .try_for_each(|file| file.save(results))
    }

    /// Saves the point under way, if that is due or the run is ending. A failure does not stop the run.
    pub fn save_checkpoint(&mut self, unfinished: impl FnOnce() -> Row, is_ending: bool) {
        if self.next_checkpoint.is_some_and(|due| is_ending || Instant::now() >= due)
            && let Some(csv) = self.csv()
        {
            let written = write(&checkpoint_path(csv), (unfinished().to_json() + "\n").as_bytes());
            let written = written.inspect_err(|cause| tracing::warn!("{cause}; only finished points can be resumed"));
            self.next_checkpoint = written.ok().map(|()| Instant::now() + CHECKPOINT_INTERVAL);
        }
    }

    pub fn finish(&mut self, results: &Results, is_complete: bool) -> Result<()> {
        self.each().filter(|_| results.rows().next().is_some()).try_for_each(|file| file.save(results))?;
        if let Some(csv) = self.csv().filter(|_| is_complete) {
            // A short run has written none.
            let _ = std::fs::remove_file(checkpoint_path(csv));
        }
        Ok(())
    }
}

impl Results {
    /// Draws the plot in a file, whose ending chooses the format as for [`Plan::save_to`](crate::Plan::save_to).
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the ending names no available format. It also fails if the file cannot be written.
    pub fn draw(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut file = ResultFile::new("`plot`", path.as_ref(), plot_format(path.as_ref())?)?;
        require!(
            self.rows().any(|row| row.value(self.show).is_some()),
            "no point has a value of {} to `show`",
            self.show
        );
        file.save(self)
    }
}
