//! Writes the delivered bytes. A file gets its name only once it is complete.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::background::{Background, Worker};
use crate::error::{Error, Result};
use crate::files;

const CHUNKS_WAITING: usize = 1024;

struct Writer {
    path: PathBuf,
    /// A named pipe is opened with the first bytes, since that waits for its reader.
    sink: Option<Box<dyn Write + Send>>,
}

impl Worker<Vec<u8>> for Writer {
    fn take(&mut self, bytes: &mut Vec<u8>) -> Result<()> {
        let failed = |cause| Error::io(&self.path, cause);
        let sink = match &mut self.sink {
            Some(sink) => sink,
            none => none.insert(Box::new(File::options().write(true).open(&self.path).map_err(failed)?)),
        };
        sink.write_all(bytes).and_then(|()| sink.flush()).map_err(failed)
    }

    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

pub struct Output {
    writer: Background<Vec<u8>>,
    /// For a file: its name while it is being written, and after.
    names: Option<[PathBuf; 2]>,
    pub bytes: u64,
}

impl Output {
    /// Where a file's bytes are kept until all have arrived.
    pub fn draft_of(path: &Path) -> PathBuf {
        files::suffixed(&files::resolved(path), ".part")
    }

    /// Without a path the bytes are only counted.
    pub fn create(path: Option<&Path>, patient: bool) -> Result<Self> {
        let mut names = None;
        let sink: Option<Box<dyn Write + Send>> = match path {
            None => Some(Box::new(std::io::sink())),
            Some(path) if files::is_standard_stream(path) => Some(Box::new(std::io::stdout())),
            Some(path) if files::is_special(path) => None,
            Some(path) => {
                let (draft, target) = (Self::draft_of(path), files::resolved(path));
                let file = files::create_draft(&draft, &target)
                    .map_err(|cause| Error::Config(format!("--output {path:?}: {cause}")))?;
                names = Some([draft, target]);
                Some(Box::new(file))
            }
        };
        let writer = Writer { path: path.unwrap_or(Path::new("")).to_owned(), sink };
        Ok(Self { writer: Background::spawn("output", CHUNKS_WAITING, patient, writer)?, names, bytes: 0 })
    }

    /// Takes the bytes, unless the writer is too far behind.
    pub fn offer(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        let len = bytes.len() as u64;
        let taken = self.writer.offer(bytes)?;
        self.bytes += if taken { len } else { 0 };
        Ok(taken)
    }

    pub fn complete(&mut self) -> Result<()> {
        self.writer.finish()?;
        let Some([draft, path]) = self.names.take() else { return Ok(()) };
        File::open(&draft)
            .and_then(|file| file.sync_all())
            .and_then(|()| std::fs::rename(&draft, &path))
            .map_err(|cause| Error::io(path, cause))
    }

    /// Ends an incomplete output, and returns the file that holds its start, if there is one.
    pub fn abandon(&mut self) -> Result<Option<PathBuf>> {
        self.writer.finish()?;
        let draft = self.names.take().map(|[draft, _]| draft);
        Ok(draft.filter(|draft| self.bytes > 0 || std::fs::remove_file(draft).is_err()))
    }
}

/// A run that never started leaves nothing behind.
impl Drop for Output {
    fn drop(&mut self) {
        let _ = self.abandon();
    }
}
