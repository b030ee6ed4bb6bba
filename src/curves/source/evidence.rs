//! The folder that holds a numbered folder of evidence for each point of a measurement.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::curves::plot::signal;
use crate::curves::results::Row;
use crate::error::{Error, Result};
use crate::sweep::Measured;

pub struct EvidenceFolder {
    path: PathBuf,
    /// No number up to this one is free.
    last_number: usize,
}

impl EvidenceFolder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), last_number: 0 }
    }

    /// Makes the folder in which a point's evidence is gathered. It is removed again unless it is kept.
    pub fn draft(&self) -> Result<TempDir> {
        let made = std::fs::create_dir_all(&self.path);
        let made = made.and_then(|()| tempfile::Builder::new().prefix(".unfinished-").tempdir_in(&self.path));
        made.map_err(|cause| Error::Config(format!("`evidence` {:?}: {cause}", self.path)))
    }

    /// Adds the rows and a picture to a draft, and gives it the first free number. The rows then name it.
    pub fn keep(&mut self, draft: TempDir, measured: &Measured, rows: &mut [(usize, Row)]) -> Result<()> {
        let folder = loop {
            self.last_number += 1;
            let folder = self.path.join(format!("{:04}", self.last_number));
            if folder.symlink_metadata().is_err() {
                break folder;
            }
        };
        let mut lines = String::new();
        for (_, row) in rows {
            row.conditions.evidence = Some(folder.to_string_lossy().into_owned());
            lines += &(row.to_json() + "\n");
        }
        let files = [("points.jsonl", lines.into_bytes())].into_iter().chain(signal::picture(measured)?);
        for (name, bytes) in files {
            std::fs::write(draft.path().join(name), bytes).map_err(|cause| Error::io(folder.join(name), cause))?;
        }
        std::fs::rename(draft.path(), &folder).map_err(|cause| Error::io(folder, cause))
    }
}
