//! Lists and reads the members of a zip archive, and writes archives whose members are stored.

use std::io::{self, Read, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::array::broken;
use super::samples::extent::{Extent, ExtentReader};
use super::text::excerpt;
use crate::error::{Result, require};

pub const MAX_MEMBERS: usize = 4096;

/// A file in an archive.
#[derive(Clone)]
pub struct Member {
    pub name: String,
    /// Its bytes in place, if they are neither compressed nor encrypted.
    pub stored: Option<Extent>,
    is_supported: bool,
    /// Clones of an archive share its file and its directory.
    archive: ZipArchive<ExtentReader>,
    index: usize,
}

/// Lists the files in an archive, without its folders and links.
pub fn members(data: &Extent) -> Result<Vec<Member>> {
    let archive = ZipArchive::new(data.reader()).map_err(broken)?;
    let mut directory = archive.clone();
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = directory.by_index_raw(index).map_err(broken)?;
        if !entry.is_file() {
            continue;
        }
        require!(members.len() < MAX_MEMBERS, "it is over the limit of {MAX_MEMBERS} members");
        let is_stored = !entry.encrypted() && entry.compression() == CompressionMethod::Stored;
        let is_deflated = !entry.encrypted() && entry.compression() == CompressionMethod::Deflated;
        members.push(Member {
            name: entry.name().map_err(broken)?.replace('\\', "/"),
            stored: entry.data_start().filter(|_| is_stored).map(|start| data.part(start, entry.compressed_size())),
            is_supported: is_stored || is_deflated,
            archive: archive.clone(),
            index,
        });
    }
    Ok(members)
}

impl Member {
    /// Unpacks it as it is read. The read that reaches its end fails if the checksum is wrong.
    pub fn reader(&mut self) -> Result<impl Read> {
        require!(
            self.is_supported,
            "{} is encrypted, or compressed by another method than deflate; unpack it first",
            excerpt(&self.name)
        );
        self.archive.by_index(self.index).map_err(broken)
    }
}

/// Writes an archive of these members. They may be of any size, and the output may be a pipe.
pub fn write(output: &mut dyn Write, members: &mut [(&str, &mut dyn Read)]) -> io::Result<()> {
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    let mut archive = ZipWriter::new_stream(output);
    for (name, source) in members {
        archive.start_file(*name, options)?;
        io::copy(source, &mut archive)?;
    }
    archive.finish()?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_all(bytes: &[u8]) -> Result<Vec<(String, Vec<u8>)>> {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(bytes).unwrap();
        let read = |mut member: Member| {
            let mut bytes = Vec::new();
            member.reader()?.read_to_end(&mut bytes).map_err(broken)?;
            Ok((member.name.clone(), bytes))
        };
        members(&Extent::new(file, "test.zip".as_ref(), bytes.len() as u64))?.into_iter().map(read).collect()
    }

    #[test]
    fn members_come_back_and_no_damage_passes_for_other_contents() {
        let (mut bytes, contents) = (Vec::new(), Vec::from_iter(0..=255u8));
        write(&mut bytes, &mut [("a/b.npy", &mut &contents[..]), ("é", &mut io::empty())]).unwrap();
        assert_eq!(read_all(&bytes).unwrap(), [("a/b.npy".to_owned(), contents.clone()), ("é".to_owned(), Vec::new())]);
        for at in 0..bytes.len() {
            assert!(read_all(&bytes[..at]).is_err());
            let mut damaged = bytes.clone();
            damaged[at] ^= 0x81;
            assert!(read_all(&damaged).into_iter().flatten().all(|(_, own)| own.is_empty() || own == contents), "{at}");
        }
    }

    #[test]
    fn names_that_are_not_utf_8_are_code_page_437() {
        let mut bytes = Vec::new();
        write(&mut bytes, &mut [("XXXXXXXX", &mut io::empty())]).unwrap();
        while let Some(at) = bytes.windows(8).position(|window| window == b"XXXXXXXX") {
            bytes[at..at + 8].copy_from_slice(b"\x80Gr\x94\xE1e\xF8\xFF");
        }
        assert_eq!(read_all(&bytes).unwrap()[0].0, "ÇGröße°\u{A0}");
    }
}
