//! Tells a file's format from its first bytes or its name, and hands it to that format's reader.

use std::path::{Path, PathBuf};

use super::archive;
use super::array;
use super::assemble::Recording;
use super::blue;
use super::csv;
use super::gnuradio;
use super::wav;
use crate::error::{Error, Result, require, require_range};
use crate::files::matlab::MATLAB_MAGIC;
use crate::files::numpy::{ARCHIVE_MAGIC, ARRAY_MAGIC};
use crate::files::samples::extent::Extent;
use crate::files::samples::format::SampleFormat;
use crate::files::samples::track::{MAX_CHANNELS, Track};
use crate::files::sigmf::{ARCHIVE, Dataset, META, Store, base_of, bases_in_archive, bases_on_disk, with_extension};
use crate::files::text::excerpt;

/// Enough of a file's start to tell its format. A tar archive is marked at byte 257.
const SNIFFED_BYTES: u64 = 512;
const HDF5_MAGIC: &[u8] = b"\x89HDF";

/// What a user says of raw files. A format makes any file raw.
#[derive(Clone, Copy, Default)]
pub struct RawLayout<'a> {
    pub format: Option<&'a str>,
    pub channels: Option<usize>,
}

/// Collects the datasets of the paths that a user gave.
struct Opener {
    format: Option<SampleFormat>,
    channels: Option<usize>,
    datasets: Vec<Dataset>,
    files: Vec<PathBuf>,
    /// Whether any file was raw, and whether any of those has no format in its name.
    has_raw: bool,
    has_guess: bool,
    /// Whether the present file is the only member of an archive. Archives are not followed any deeper.
    is_nested: bool,
}

impl Recording {
    /// Opens the files of one recording. Several paths are several antennas, unless they say that they are parts.
    pub fn open(paths: &[PathBuf], RawLayout { format, channels }: RawLayout) -> Result<Self> {
        let format = format.map(str::parse).transpose().map_err(|cause| Error::Config(format!("`format`: {cause}")))?;
        require_range("`channels`", channels.unwrap_or(1), 1, MAX_CHANNELS)?;
        let mut opener = Opener {
            format,
            channels,
            datasets: Vec::new(),
            files: paths.to_vec(),
            has_raw: false,
            has_guess: false,
            is_nested: false,
        };
        paths.iter().try_for_each(|path| opener.add_path(path, paths.len() == 1))?;
        require!(
            opener.has_raw || channels.is_none(),
            "`channels` is for raw files, and this recording says how many it has"
        );
        let channels_are_guess = opener.has_raw && channels.is_none();
        Ok(Self {
            files: opener.files,
            format_is_guess: opener.has_guess,
            channels_are_guess,
            ..Self::assemble(opener.datasets)?
        })
    }
}

impl Opener {
    fn add_path(&mut self, path: &Path, whole_collection: bool) -> Result<()> {
        self.is_nested = false;
        let bases = if self.format.is_some() { Vec::new() } else { bases_on_disk(path, whole_collection)? };
        for (base, dataset) in bases.iter().zip(Dataset::read_all(&Store::Disk, &bases)?) {
            self.files.extend(dataset.track.stretches.first().map(|first| first.data.path().to_owned()));
            self.files.push(with_extension(base, META));
            self.datasets.push(dataset);
        }
        if !bases.is_empty() {
            return Ok(());
        }
        let archive =
            Some(with_extension(&base_of(path), ARCHIVE)).filter(|archive| !path.is_file() && archive.is_file());
        let path = archive.as_deref().unwrap_or(path);
        require!(path.exists(), "there is no recording at {path:?}");
        let detached = gnuradio::detached_pair(path).filter(|_| self.format.is_none());
        self.files.extend(detached.iter().flatten().cloned().chain([path.to_owned()]));
        let added = match detached {
            Some([headers, data]) => gnuradio::read(&Extent::open(&headers)?, Some(Extent::open(&data)?))
                .map(|dataset| self.datasets.push(dataset)),
            None => self.add_file(Extent::open(path)?, path, true),
        };
        added.map_err(|cause| Error::Config(format!("{path:?}: {cause}")))
    }

    /// `name` gives the ending. Only the outermost file may be compressed, so that nothing unpacks itself for ever.
    fn add_file(&mut self, data: Extent, name: &Path, may_unpack: bool) -> Result<()> {
        let start = data.start(SNIFFED_BYTES);
        if let Some(unpacked) = archive::decompress(&data, &start).filter(|_| may_unpack) {
            return self.add_file(unpacked?, &name.with_extension(""), false);
        }
        let ends_in = |endings: &[&str]| {
            name.extension().is_some_and(|own| endings.iter().any(|ending| own.eq_ignore_ascii_case(ending)))
        };
        let datasets = match &start[..] {
            _ if self.format.is_some() => vec![self.raw(data, name)],
            [b'R', b'I', b'F', b'F', ..] | [b'R', b'F', b'6', b'4', ..] | [b'B', b'W', b'6', b'4', ..] => {
                vec![wav::read(&data)?]
            }
            _ if start.starts_with(ARRAY_MAGIC) => array::read_numpy(&data)?,
            _ if start.starts_with(MATLAB_MAGIC) => array::read_matlab(&data)?,
            _ if start.starts_with(blue::MAGIC) => vec![blue::read(&data)?],
            _ if start.starts_with(HDF5_MAGIC) => {
                return Err(Error::Config(
                    "it is HDF5, which is not read; from MATLAB or Octave, save it with -v7".to_owned(),
                ));
            }
            _ if start.starts_with(ARCHIVE_MAGIC) && start.get(2..4) == Some(&[3, 4]) && may_unpack => {
                return self.add_members(archive::zip_members(&data)?);
            }
            _ if start.get(257..262) == Some(b"ustar") || ends_in(&[ARCHIVE, "tar"]) => {
                return self.add_members(archive::tar_members(&data)?);
            }
            _ if gnuradio::is_header(&start) => vec![gnuradio::read(&data, None)?],
            _ if ends_in(&["csv", "tsv", "txt"]) || csv::is_text(&start) => vec![csv::read(&data)?],
            _ if ends_in(&["wav", "npy", "npz", "mat", "zip", "gz", "xz"]) => {
                return Err(Error::Config(
                    "it does not begin as a file with that ending must; for raw samples give `format` and `rate`"
                        .to_owned(),
                ));
            }
            _ => {
                warn_of_unknown_header(&start, data.path());
                vec![self.raw(data, name)]
            }
        };
        self.datasets.extend(datasets);
        Ok(())
    }

    fn raw(&mut self, data: Extent, name: &Path) -> Dataset {
        let format = self.format.or(SampleFormat::of_ending(name));
        (self.has_raw, self.has_guess) = (true, self.has_guess || format.is_none());
        let track = Track::whole(data.clone(), format.unwrap_or(SampleFormat::CF32), self.channels.unwrap_or(1));
        if format.is_some() && !data.len.is_multiple_of(track.stride()) {
            tracing::warn!("{:?} is truncated: it ends within a sample", data.path());
        }
        Dataset::plain(track, None)
    }

    fn add_members(&mut self, mut members: Vec<(PathBuf, Extent)>) -> Result<()> {
        // macOS adds a hidden member beside each real one.
        members.retain(|(name, _)| !name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._")));
        let ends_in = |name: &Path, ending: &str| name.extension().is_some_and(|own| own == ending);
        if !members.is_empty() && members.iter().all(|(name, _)| ends_in(name, "npy")) {
            return array::read_numpy_archive(&members).map(|datasets| self.datasets.extend(datasets));
        }
        if let [(name, data)] = &members[..]
            && !ends_in(name, META)
            && !std::mem::replace(&mut self.is_nested, true)
        {
            return self.add_file(data.clone(), name, false);
        }
        let (store, bases) = bases_in_archive(members)?;
        Dataset::read_all(&store, &bases).map(|datasets| self.datasets.extend(datasets))
    }
}

/// Warns if a file that is about to be read as raw samples begins with a word, as most formats with a header do.
fn warn_of_unknown_header(start: &[u8], path: &Path) {
    const SHORTEST_MARK: usize = 4;
    // Unsigned bytes at rest lie among the last small letters, so a mark needs an earlier character.
    const FIRST_RESTING_BYTE: u8 = b'p';
    let mark = &start[..start.iter().take_while(|byte| byte.is_ascii_graphic()).count()];
    let letters = mark.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
    if mark.len() >= SHORTEST_MARK && 2 * letters > mark.len() && mark.iter().any(|&byte| byte < FIRST_RESTING_BYTE) {
        tracing::warn!(
            "{path:?} begins with {}, which may be the header of an unknown format; it is read as raw samples, and \
             any rate in that header is not used",
            excerpt(&String::from_utf8_lossy(mark))
        );
    }
}
