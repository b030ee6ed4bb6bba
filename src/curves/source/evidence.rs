//! The folder that holds a numbered folder of evidence for each point of a measurement.

use std::fs::File;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::curves::plot::signal;
use crate::curves::results::Row;
use crate::error::{Error, Result};
use crate::sweep::Measured;

const DRAFT_PREFIX: &str = ".unfinished-";

/// The evidence of the point under way. It is removed again unless it is kept.
pub struct Draft {
    pub folder: TempDir,
    /// Tells other runs that the folder is in use, on systems where a folder can be locked.
    _lock: Option<File>,
}

fn lock(folder: &Path) -> Option<File> {
    File::open(folder).ok().filter(|file| file.try_lock().is_ok())
}

pub struct EvidenceFolder {
    path: PathBuf,
    /// No number up to this one is free.
    last_number: usize,
}

impl EvidenceFolder {
    /// Removes any drafts that a killed run has left there.
    pub fn new(path: &Path) -> Self {
        for entry in std::fs::read_dir(path).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(DRAFT_PREFIX) && lock(&entry.path()).is_some() {
                let _ = std::fs::remove_dir_all(entry.path());
            }
        }
        Self { path: path.to_owned(), last_number: 0 }
    }

    /// Makes the folder in which a point's evidence is gathered.
    pub fn draft(&self) -> Result<Draft> {
        let made = std::fs::create_dir_all(&self.path);
        let made = made.and_then(|()| tempfile::Builder::new().prefix(DRAFT_PREFIX).tempdir_in(&self.path));
        let folder = made.map_err(|cause| Error::Config(format!("`evidence` {:?}: {cause}", self.path)))?;
        Ok(Draft { _lock: lock(folder.path()), folder })
    }

    /// Adds the rows and a picture to a draft, and gives it the first free number. The rows then name it.
    pub fn keep(&mut self, draft: Draft, measured: &Measured, rows: &mut [(usize, Row)]) -> Result<()> {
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
            std::fs::write(draft.folder.path().join(name), bytes)
                .map_err(|cause| Error::io(folder.join(name), cause))?;
        }
        std::fs::rename(draft.folder.path(), &folder).map_err(|cause| Error::io(folder, cause))
    }
}
