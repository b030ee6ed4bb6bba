//! Lists and reads the members of a zip archive, and writes archives whose members are stored.

use std::io::{self, BufReader, Read, Write};

use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, DataDescriptorOutput, ReaderAt, ZipArchiveWriter, ZipLocator};

use super::array::broken;
use super::samples::extent::Extent;
use super::text::excerpt;
use crate::error::{Result, require};

pub const MAX_MEMBERS: usize = 4096;
/// Room for a directory entry whose name, extra fields and comment are all of the greatest length.
const ENTRY_BYTES: usize = 1 << 18;
/// The upper half of code page 437, which is the encoding of names that are not UTF-8.
const LEGACY_CHARACTERS: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
                                 └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{A0}";

/// A file in an archive.
pub struct Member {
    pub name: String,
    packed: Extent,
    method: CompressionMethod,
    is_encrypted: bool,
    /// The length and the CRC-32 that it has once unpacked.
    expected: (u64, u32),
}

impl ReaderAt for Extent {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.after(offset).reader().read(buffer)
    }
}

/// The files in an archive, without its folders and links.
pub fn members(data: &Extent) -> Result<Vec<Member>> {
    let (mut buffer, mut members) = (vec![0; ENTRY_BYTES], Vec::new());
    let archive =
        ZipLocator::new().locate_in_reader(data, &mut buffer, data.len).map_err(|(_, cause)| broken(cause))?;
    let mut entries = archive.entries(&mut buffer);
    while let Some(entry) = entries.next_entry().map_err(broken)? {
        if entry.is_dir() || entry.mode().is_symlink() {
            continue;
        }
        require!(members.len() < MAX_MEMBERS, "it is over the limit of {MAX_MEMBERS} members");
        let (start, end) = archive.get_entry(entry.wayfinder()).map_err(broken)?.compressed_data_range();
        members.push(Member {
            name: decode_name(entry.file_path().as_bytes()).replace('\\', "/"),
            packed: data.part(start, end.saturating_sub(start)),
            method: entry.compression_method(),
            is_encrypted: entry.flags().is_encrypted(),
            expected: (entry.uncompressed_size_hint(), entry.crc32()),
        });
    }
    Ok(members)
}

fn decode_name(bytes: &[u8]) -> String {
    let legacy = |&byte: &u8| {
        byte.checked_sub(128).and_then(|at| LEGACY_CHARACTERS.chars().nth(at.into())).unwrap_or(byte.into())
    };
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(legacy).collect(), str::to_owned)
}

impl Member {
    /// Its bytes in place, if they are stored as they are.
    pub fn stored(&self) -> Option<Extent> {
        (self.method == CompressionMethod::STORE && !self.is_encrypted).then(|| self.packed.clone())
    }

    /// Unpacks it as it is read. The read that reaches its end fails if the length or the checksum is wrong.
    pub fn reader(&self) -> Result<impl Read + use<>> {
        require!(
            !self.is_encrypted && [CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&self.method),
            "{} is encrypted, or compressed by another method than deflate; unpack it first",
            excerpt(&self.name)
        );
        let source: Box<dyn Read> = match self.stored() {
            Some(stored) => Box::new(stored.reader()),
            None => Box::new(DeflateDecoder::new(BufReader::new(self.packed.reader()))),
        };
        Ok(Tallied { expected: Some(self.expected), ..Tallied::new(source) })
    }
}

/// Keeps the length and the CRC-32 of what is read through it.
struct Tallied<'a> {
    source: Box<dyn Read + 'a>,
    len: u64,
    crc: crc32fast::Hasher,
    expected: Option<(u64, u32)>,
}

impl<'a> Tallied<'a> {
    fn new(source: Box<dyn Read + 'a>) -> Self {
        Self { source, len: 0, crc: crc32fast::Hasher::new(), expected: None }
    }
}

impl Read for Tallied<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.crc.update(&buffer[..count]);
        self.len += count as u64;
        let is_at_end = count == 0 && !buffer.is_empty();
        if is_at_end && self.expected.is_some_and(|expected| expected != (self.len, self.crc.clone().finalize())) {
            return Err(io::Error::other("a member's checksum is wrong"));
        }
        Ok(count)
    }
}

/// Writes an archive of these members. They may be of any size.
pub fn write(output: &mut dyn Write, members: &mut [(&str, &mut dyn Read)]) -> io::Result<()> {
    let mut archive = ZipArchiveWriter::new(output);
    for (name, source) in members {
        let ((mut entry, _), mut source) =
            (archive.new_file(*name).start().map_err(io::Error::other)?, Tallied::new(Box::new(source)));
        io::copy(&mut source, &mut entry)?;
        entry.finish(DataDescriptorOutput::new(source.crc.finalize(), source.len)).map_err(io::Error::other)?;
    }
    archive.finish().map(drop).map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_all(bytes: &[u8]) -> Result<Vec<(String, Vec<u8>)>> {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(bytes).unwrap();
        let read = |member: &Member| {
            let mut bytes = Vec::new();
            member.reader()?.read_to_end(&mut bytes).map_err(broken)?;
            Ok((member.name.clone(), bytes))
        };
        members(&Extent::new(file, "test.zip".as_ref(), bytes.len() as u64))?.iter().map(read).collect()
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
        assert_eq!(decode_name(b"\x80Gr\x94\xE1e\xF8\xFF"), "ÇGröße°\u{A0}");
    }
}
