//! A range of bytes in an open file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, Result, require};

#[derive(Debug)]
struct Storage {
    file: File,
    path: PathBuf,
    bytes_read: AtomicU64,
}

/// A whole file, a member of an archive, or a part of either. Clones share the file.
#[derive(Clone, Debug)]
pub struct Extent {
    storage: Arc<Storage>,
    offset: u64,
    pub len: u64,
}

impl Extent {
    pub fn open(path: &Path) -> Result<Self> {
        let refusal = |cause| Error::Config(format!("{path:?}: {cause}"));
        let facts = path.metadata().map_err(refusal)?;
        require!(facts.is_file(), "{path:?} is not a file");
        Ok(Self::new(File::open(path).map_err(refusal)?, path, facts.len()))
    }

    /// `path` is the user's file that these bytes come from.
    pub fn new(file: File, path: &Path, len: u64) -> Self {
        Self {
            storage: Arc::new(Storage { file, path: path.to_owned(), bytes_read: AtomicU64::new(0) }),
            offset: 0,
            len,
        }
    }

    pub fn path(&self) -> &Path {
        &self.storage.path
    }

    /// The bytes that readers have taken from the whole file so far.
    pub fn bytes_read(&self) -> u64 {
        self.storage.bytes_read.load(Relaxed)
    }

    /// As much of a range as lies within this one.
    pub fn part(&self, start: u64, len: u64) -> Self {
        let start = start.min(self.len);
        Self { storage: self.storage.clone(), offset: self.offset + start, len: len.min(self.len - start) }
    }

    pub fn after(&self, start: u64) -> Self {
        self.part(start, u64::MAX)
    }

    /// The first bytes, or as many as can be read.
    pub fn start(&self, len: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = self.reader().take(len).read_to_end(&mut bytes);
        bytes
    }

    /// Fills a buffer from `position` on. It writes nothing that is shared, so threads can do so side by side.
    pub fn fill(&self, mut position: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            let len = self.len.saturating_sub(position).min(buffer.len() as u64) as usize;
            match read_at(&self.storage.file, &mut buffer[..len], self.offset + position.min(self.len)) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => (position, buffer) = (position + count as u64, &mut buffer[count..]),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    pub fn reader(&self) -> ExtentReader {
        ExtentReader { extent: self.clone(), position: 0 }
    }
}

/// Reads an extent as if it were a file of its own.
#[derive(Clone)]
pub struct ExtentReader {
    extent: Extent,
    position: u64,
}

impl Read for ExtentReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Extent { storage, offset, len } = self.extent.part(self.position, buffer.len() as u64);
        let count = read_at(&storage.file, &mut buffer[..len as usize], offset)?;
        storage.bytes_read.fetch_add(count as u64, Relaxed);
        self.position += count as u64;
        Ok(count)
    }
}

#[cfg(unix)]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::read_at(file, buffer, offset)
}

#[cfg(windows)]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_read(file, buffer, offset)
}

impl Seek for ExtentReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.extent.len.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
