//! Takes each finished point to the terminal, the CSV file and the plot.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::plot;
use super::results::{Results, Row};
use super::table::Table;
use crate::files;

/// Every point rewrites the files. Once that takes this long, it is kept to a tenth of the time.
const SLOW_SAVE: Duration = Duration::from_millis(20);
const PAUSE_IN_SAVES: u32 = 9;

pub struct Destinations {
    pub json: bool,
    pub csv: Option<PathBuf>,
    pub plot: Option<PathBuf>,
}

pub struct Publisher {
    results: Results,
    destinations: Destinations,
    table: Table,
    next_save: Instant,
}

impl Publisher {
    /// Runs `work`, and saves what it added however it ends.
    pub fn collect(
        results: Results,
        destinations: Destinations,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let mut publisher = Self { results, destinations, table: Table::default(), next_save: Instant::now() };
        let worked = work(&mut publisher);
        let has_points = publisher.results.curves.iter().any(|curve| !curve.rows.is_empty());
        // A failure to save comes first, since a closed pipe would pass for success.
        if has_points { publisher.save(|_| true).and(worked) } else { worked }
    }

    /// Saves the files and then prints the point, so that what has been seen is safe.
    pub fn add(&mut self, curve: usize, row: Row) -> Result<()> {
        let text = if self.destinations.json {
            row.to_json(&self.results.curves[curve].label).to_string()
        } else {
            self.table.row(&self.results, curve, &row)
        };
        self.results.curves[curve].rows.push(row);
        let saved = self.save_if_due();
        let printed = writeln!(std::io::stdout(), "{text}");
        saved.and(printed.map_err(Into::into))
    }

    fn save_if_due(&mut self) -> Result<()> {
        let started = Instant::now();
        if started >= self.next_save {
            // A pipe or a device cannot be rewritten, so it waits for the end.
            self.save(|path| !files::is_special(path))?;
            if started.elapsed() > SLOW_SAVE {
                self.next_save = Instant::now() + PAUSE_IN_SAVES * started.elapsed();
            }
        }
        Ok(())
    }

    fn save(&self, wanted: impl Fn(&Path) -> bool) -> Result<()> {
        let write = |path: &Path, contents: &[u8]| {
            files::replace(path, |mut file| file.write_all(contents)).with_context(|| format!("cannot write {path:?}"))
        };
        if let Some(path) = self.destinations.csv.as_deref().filter(|path| wanted(path)) {
            write(path, &self.results.to_csv()?)?;
        }
        if let Some(path) = self.destinations.plot.as_deref().filter(|path| wanted(path)) {
            write(path, plot::svg(&self.results, &self.results.records().collect()).as_bytes())?;
        }
        Ok(())
    }
}
