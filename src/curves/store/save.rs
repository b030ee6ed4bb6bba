//! Keeps the table, the plot and the checkpoint up to date while points finish.
//!
//! A new row is appended to a CSV file. Anything else rewrites a whole file, which is kept to a tenth of the run's time.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::table::{columns_of, csv_lines};
use crate::curves::plot::render::PlotFormat;
use crate::curves::results::{Results, Row};
use crate::error::{Error, Result, require};
use crate::files;

/// Rewriting a file may take this long in all, and then one part in so many of the time that passes.
const FREE_REWRITING: Duration = Duration::from_millis(250);
const TIME_OVER_REWRITING: u32 = 10;
/// A run that is killed loses at most this much of a sweep's point that is under way.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(500);

/// The file beside a CSV file that holds the point under way.
pub fn checkpoint_path(csv: &Path) -> PathBuf {
    files::suffixed(csv, ".checkpoint")
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Csv,
    PlainTable,
    Matlab,
    Plot(PlotFormat),
}

fn ending_of(path: &Path) -> Option<String> {
    path.extension().map(|ending| ending.to_string_lossy().to_lowercase())
}

impl Format {
    fn of_table(path: &Path) -> Self {
        match ending_of(path).as_deref() {
            Some("dat" | "tsv") => Self::PlainTable,
            Some("mat") => Self::Matlab,
            _ => Self::Csv,
        }
    }

    /// A plot's name may ask for the numbers behind it.
    fn of_plot(path: &Path) -> Result<Self> {
        match Self::of_table(path) {
            Self::Csv => PlotFormat::of(ending_of(path).as_deref()).map(Self::Plot),
            table => Ok(table),
        }
    }
}

fn cannot_write(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |cause| Error::Run(format!("cannot write {path:?}: {cause}"))
}

fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    files::replace(path, |mut file| file.write_all(bytes)).map_err(cannot_write(path))
}

struct ResultFile {
    path: PathBuf,
    format: Format,
    /// The columns of a CSV file that this run has written.
    columns: Vec<String>,
    /// Whether the results have changed since the file did.
    is_behind: bool,
    /// Whether what the file holds before this run must not be lost.
    keeps_earlier: bool,
    created: Instant,
    rewriting_time: Duration,
}

impl ResultFile {
    fn new(setting: &str, path: &Path, format: Format) -> Result<Self> {
        files::probe(path).map_err(|cause| Error::Config(format!("{setting} {path:?}: {cause}")))?;
        Ok(Self {
            path: path.to_owned(),
            format,
            columns: Vec::new(),
            is_behind: false,
            keeps_earlier: false,
            created: Instant::now(),
            rewriting_time: Duration::ZERO,
        })
    }

    /// Copies the file to the first free name with a number before its ending.
    fn keep_earlier(&self) -> Result<()> {
        if !self.path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) {
            return Ok(());
        }
        let ending = self.path.extension().map_or(String::new(), |ending| format!(".{}", ending.to_string_lossy()));
        let mut names =
            (1..u32::MAX).map(|number| files::suffixed(&self.path.with_extension(""), &format!(".{number}{ending}")));
        let copy = names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default();
        std::fs::copy(&self.path, &copy).map_err(cannot_write(&copy))?;
        tracing::warn!("the earlier {:?} is kept as {copy:?}; `resume` would have gone on from it", self.path);
        Ok(())
    }

    fn rewrite(&mut self, results: &Results) -> Result<()> {
        let started = Instant::now();
        if self.keeps_earlier {
            self.keep_earlier()?;
            self.keeps_earlier = false;
        }
        let bytes = match self.format {
            Format::Csv => {
                let records = results.records();
                self.columns = columns_of(&records);
                csv_lines(&self.columns, &records, true)
            }
            Format::PlainTable => results.to_plain_table(),
            Format::Matlab => results.to_matlab(),
            Format::Plot(format) => results.render(format)?,
        };
        let written = write(&self.path, &bytes);
        self.is_behind = written.is_err();
        self.rewriting_time += started.elapsed();
        written
    }

    fn rewrite_if_due(&mut self, results: &Results) -> Result<()> {
        let has_time = self.rewriting_time <= FREE_REWRITING + self.created.elapsed() / TIME_OVER_REWRITING;
        // A pipe or a device cannot be rewritten, so it waits for the end.
        if self.is_behind && has_time && !files::is_special(&self.path) { self.rewrite(results) } else { Ok(()) }
    }

    /// Appends records in one write, if the file is CSV, is up to date and has their columns. Returns whether it did.
    fn append(&self, records: &[Value]) -> Result<bool> {
        let has_columns = || columns_of(records).iter().all(|name| self.columns.contains(name));
        if self.is_behind || self.columns.is_empty() || !has_columns() {
            return Ok(false);
        }
        let Ok(mut file) = File::options().append(true).open(&self.path) else { return Ok(false) };
        let len = file.metadata().map_err(cannot_write(&self.path))?.len();
        let written = file.write_all(&csv_lines(&self.columns, records, false));
        // A full disk must not leave half a row.
        written.inspect_err(|_| drop(file.set_len(len))).map_err(cannot_write(&self.path))?;
        Ok(true)
    }
}

#[derive(Default)]
pub struct ResultFiles {
    table: Option<ResultFile>,
    plot: Option<ResultFile>,
    /// It is `None` where no checkpoint can be written.
    next_checkpoint: Option<Instant>,
}

impl ResultFiles {
    /// Checks that the files can be written, and changes neither. A measurement cannot be repeated as a simulation can,
    /// so it `keeps_earlier` tables.
    pub fn new(table: Option<&Path>, plot: Option<&Path>, keeps_earlier: bool) -> Result<Self> {
        let named = [("`csv`", table), ("`plot`", plot)];
        let named = Vec::from_iter(named.into_iter().filter_map(|(setting, path)| Some((setting, path?.to_owned()))));
        files::require_apart(&[], &named).map_err(Error::Config)?;
        let plot = plot.map(|path| ResultFile::new("`plot`", path, Format::of_plot(path)?)).transpose()?;
        let table = table.map(|path| ResultFile::new("`csv`", path, Format::of_table(path))).transpose()?;
        let mut files =
            Self { table: table.map(|file| ResultFile { keeps_earlier, ..file }), plot, next_checkpoint: None };
        files.next_checkpoint = files.resumable_csv().ok().map(|_| Instant::now() + CHECKPOINT_INTERVAL);
        Ok(files)
    }

    pub fn resumable_csv(&self) -> Result<&Path> {
        let Some(file) = &self.table else { return Err(Error::Config("`resume` needs `csv`".to_owned())) };
        require!(!files::is_special(&file.path), "`resume` needs `csv` to be a plain file");
        require!(
            file.format == Format::Csv,
            "`resume` needs `csv` to be CSV; `linewave plot` can convert it afterwards"
        );
        Ok(&file.path)
    }

    /// Notes that the results hold all that the table does.
    pub fn set_resumed(&mut self) {
        self.table.iter_mut().for_each(|file| file.keeps_earlier = false);
    }

    pub fn has_plot(&self) -> bool {
        self.plot.is_some()
    }

    fn each(&mut self) -> impl Iterator<Item = &mut ResultFile> {
        self.table.iter_mut().chain(&mut self.plot)
    }

    /// Saves the results after a step. `new_rows` is `None` if an earlier row has changed.
    pub fn save(&mut self, results: &Results, new_rows: Option<&[&Row]>) -> Result<()> {
        if new_rows.is_some_and(<[_]>::is_empty) || self.each().next().is_none() {
            return Ok(());
        }
        let records = new_rows.map(|rows| Vec::from_iter(rows.iter().map(|row| row.record())));
        self.each().try_for_each(|file| {
            file.is_behind = !records.as_ref().map_or(Ok(false), |records| file.append(records))?;
            file.rewrite_if_due(results)
        })
    }

    /// Rewrites the files that had to wait, once there is time. A failure shows again when the next point is saved.
    pub fn catch_up(&mut self, results: &Results) {
        self.each().for_each(|file| drop(file.rewrite_if_due(results)));
    }

    /// Saves the point under way, if that is due or the run is ending. A failure does not stop the run.
    pub fn save_checkpoint(&mut self, unfinished: impl FnOnce() -> Row, is_ending: bool) {
        if self.next_checkpoint.is_some_and(|due| is_ending || Instant::now() >= due)
            && let Some(csv) = &self.table
        {
            let written = write(&checkpoint_path(&csv.path), (unfinished().to_json() + "\n").as_bytes());
            let written = written.inspect_err(|cause| tracing::warn!("{cause}; only finished points can be resumed"));
            self.next_checkpoint = written.ok().map(|()| Instant::now() + CHECKPOINT_INTERVAL);
        }
    }

    pub fn finish(&mut self, results: &Results, is_complete: bool) -> Result<()> {
        self.each().filter(|_| results.rows().next().is_some()).try_for_each(|file| file.rewrite(results))?;
        if let Some(csv) = self.table.as_ref().filter(|_| is_complete) {
            // A short run has written none.
            let _ = std::fs::remove_file(checkpoint_path(&csv.path));
        }
        Ok(())
    }
}

impl Results {
    /// Draws the plot in a file, whose ending chooses the format as for [`Plan::save_to`](crate::Plan::save_to).
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the ending names no available format, or if there is nothing to draw. It also fails
    /// if the file cannot be written.
    pub fn draw(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut file = ResultFile::new("`plot`", path.as_ref(), Format::of_plot(path.as_ref())?)?;
        if matches!(file.format, Format::Plot(_)) {
            self.check_plot()?;
        }
        file.rewrite(self)
    }

    /// Saves the table in a file, whose ending chooses the format as for [`Plan::save_to`](crate::Plan::save_to).
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        ResultFile::new("`csv`", path.as_ref(), Format::of_table(path.as_ref()))?.rewrite(self)
    }
}
