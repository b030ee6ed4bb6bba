//! Opens tar and zip archives, and files that gzip or xz compressed.

use std::io::BufReader;
use std::path::PathBuf;

use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;

use crate::error::{Result, require};
use crate::files::array::broken;
use crate::files::samples::extent::Extent;
use crate::files::samples::spool::Spool;
use crate::files::zip::{self, MAX_MEMBERS};

/// The memory that an xz stream may ask for. The strongest preset needs 65 MiB.
const MAX_XZ_KIB: u32 = 129 << 10;
/// The longest name or other record that a tar archive may hold beside its members.
const MAX_TAR_RECORD_BYTES: u64 = 1 << 20;

/// Unpacks a file whose first bytes show that it is compressed.
pub fn decompress(data: &Extent, start: &[u8]) -> Option<Result<Extent>> {
    let source = BufReader::new(data.reader());
    match start {
        [0x1F, 0x8B, 8, ..] => Some(Spool::new(data).and_then(|mut spool| spool.unpack(MultiGzDecoder::new(source)))),
        [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
            Some(Spool::new(data).and_then(|mut spool| spool.unpack(XzReader::new_mem_limit(source, true, MAX_XZ_KIB))))
        }
        _ => None,
    }
}

/// The files in a tar archive, in place. A truncated archive still gives those before the cut.
pub fn tar_members(data: &Extent) -> Result<Vec<(PathBuf, Extent)>> {
    // The crate reads long names into memory whole, so their sizes are checked first.
    let mut archive = tar::Archive::new(data.reader());
    for entry in archive.entries_with_seek().map_err(broken)?.raw(true).take(4 * MAX_MEMBERS).map_while(Result::ok) {
        let is_record = !entry.header().entry_type().is_file();
        require!(
            !is_record || entry.size() <= MAX_TAR_RECORD_BYTES,
            "the archive is damaged: it has a name of {} bytes",
            entry.size()
        );
    }
    let mut archive = tar::Archive::new(data.reader());
    let entries = archive.entries_with_seek().map_err(broken)?.take(MAX_MEMBERS).map_while(Result::ok);
    let files = entries.filter(|entry| entry.header().entry_type().is_file());
    files
        .map(|entry| {
            Ok((entry.path().map_err(broken)?.into_owned(), data.part(entry.raw_file_position(), entry.size())))
        })
        .collect()
}

/// The files in a zip archive: in place if they are stored, and otherwise unpacked.
pub fn zip_members(data: &Extent) -> Result<Vec<(PathBuf, Extent)>> {
    let (mut spool, mut members) = (None, Vec::new());
    for mut member in zip::members(data)? {
        let extent = match member.stored.take() {
            Some(stored) => stored,
            None => match &mut spool {
                Some(spool) => spool,
                none => none.insert(Spool::new(data)?),
            }
            .unpack(member.reader()?)?,
        };
        members.push((member.name.into(), extent));
    }
    Ok(members)
}
