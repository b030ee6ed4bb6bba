//! Reads the BLUE files of X-Midas: a header of 512 bytes, and then the samples.

use crate::error::{Error, Result, require};
use crate::files::samples::extent::Extent;
use crate::files::samples::track::Track;
use crate::files::sigmf::Dataset;
use crate::files::text::excerpt;

pub const MAGIC: &[u8] = b"BLUE";
const HEADER_BYTES: usize = 512;
/// The mark of little-endian numbers. Big-endian ones are marked IEEE.
const LITTLE_ENDIAN: &[u8] = b"EEEI";
/// The places of the header's fields.
const HEADER_ORDER: usize = 4;
const DATA_ORDER: usize = 8;
const DETACHED: usize = 12;
const DATA_START: usize = 32;
const DATA_SIZE: usize = 40;
const FILE_TYPE: usize = 48;
const FORMAT: usize = 52;
const SAMPLE_INTERVAL: usize = 264;

struct Header([u8; HEADER_BYTES]);

impl Header {
    fn is_little_endian(&self, mark: usize) -> bool {
        self.0[mark..].starts_with(LITTLE_ENDIAN)
    }

    /// The bytes of a number, in little-endian order.
    fn number<const N: usize>(&self, place: usize) -> [u8; N] {
        let mut bytes = std::array::from_fn(|byte| self.0[place + byte]);
        if !self.is_little_endian(HEADER_ORDER) {
            bytes.reverse();
        }
        bytes
    }
}

pub fn read(file: &Extent) -> Result<Dataset> {
    let header = file.start(HEADER_BYTES as u64).try_into().map(Header);
    let header = header.map_err(|_| Error::Config("its BLUE header is cut short".to_owned()))?;
    require!(
        header.number(DETACHED) == [0; 4],
        "it is a detached BLUE header; replay its data with `format` and `rate`"
    );
    let file_type = i32::from_le_bytes(header.number(FILE_TYPE));
    require!(file_type / 1000 == 1, "it is a BLUE file of type {file_type}, and only the series of type 1000 are read");
    let name = match &header.0[FORMAT..FORMAT + 2] {
        b"CB" => "ci8",
        b"CI" => "ci16",
        b"CL" => "ci32",
        b"CF" => "cf32",
        b"CD" => "cf64",
        other => {
            let format = excerpt(&String::from_utf8_lossy(other));
            return Err(Error::Config(format!("its BLUE format is {format}, and only CB, CI, CL, CF and CD are read")));
        }
    };
    let order = if header.is_little_endian(DATA_ORDER) { "le" } else { "be" };
    let [start, size, interval_seconds] =
        [DATA_START, DATA_SIZE, SAMPLE_INTERVAL].map(|place| f64::from_le_bytes(header.number(place)));
    require!(start >= HEADER_BYTES as f64 && size >= 0.0, "its BLUE header is damaged");
    let data = file.part(start as u64, size as u64);
    if data.len < size as u64 {
        tracing::warn!("{:?} is truncated: its samples are cut short", file.path());
    }
    // The reciprocal of a rounded interval is a hair off the rate.
    let rate_hz = (1e3 / interval_seconds).round() / 1e3;
    let track = Track::whole(data, format!("{name}_{order}").parse()?, 1);
    Ok(Dataset::plain(track, (1e3..=1e11).contains(&rate_hz).then_some(rate_hz)))
}
