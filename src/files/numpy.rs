//! Reads NumPy arrays of numbers, alone (`.npy`) or in an archive (`.npz`). Pickled objects are never loaded.

use std::io::{BufReader, Read};
use std::path::Path;

use num_complex::Complex64;

use super::array::{Array, Scalar, broken, from_column_major, out_of_memory};
use super::samples::extent::Extent;
use super::text::excerpt;
use super::zip::{self, Member};
use crate::error::{Error, Result, require};

pub const ARRAY_MAGIC: &[u8] = b"\x93NUMPY";
pub const ARCHIVE_MAGIC: &[u8] = b"PK";
/// The size limit of a header. That of any numeric array is far shorter.
const MAX_HEADER_BYTES: usize = 1024;
/// The most array names that an error message lists.
pub const NAMES_SHOWN: usize = 8;

/// An open `.npz` archive.
pub struct Archive(Vec<Member>);

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        zip::members(&Extent::open(path)?).map(Self)
    }

    pub fn names(&self) -> Vec<String> {
        self.0.iter().map(|member| member.name.trim_end_matches(".npy").to_owned()).collect()
    }

    fn member(&self, name: &str) -> Result<Member> {
        let member = self.0.iter().rfind(|member| member.name.strip_suffix(".npy") == Some(name));
        member.cloned().ok_or_else(|| Error::Config(format!("it has no array {}", excerpt(name))))
    }

    /// The number of axes of the array of this name.
    pub fn axes(&self, name: &str) -> Result<usize> {
        read_axes(&mut self.member(name)?.reader()?)
    }

    /// Reads the array of this name, as [`read_array`] does.
    pub fn array<T: Copy>(&self, name: &str, most_values: usize, convert: fn(Complex64) -> T) -> Result<Array<T>> {
        let mut member = self.member(name)?;
        let mut member = BufReader::new(member.reader()?);
        let array =
            read_array(&mut member, most_values, convert).map_err(|cause| Error::Config(format!("{name}: {cause}")))?;
        // The archive's checksum is checked only when the end of the member is reached.
        member.read(&mut [0]).map_err(broken)?;
        Ok(array)
    }
}

/// Reads only the header of an array, and returns its number of axes.
pub fn read_axes(source: &mut dyn Read) -> Result<usize> {
    Ok(Header::read(source, usize::MAX)?.shape.len())
}

/// Reads an array of finite real or complex numbers. Memory is allocated only as the values arrive.
pub fn read_array<T: Copy>(source: &mut dyn Read, most_values: usize, convert: fn(Complex64) -> T) -> Result<Array<T>> {
    let Header { element, shape, is_fortran, .. } = Header::read(source, most_values)?;
    let (shape, mut values) = (Vec::from_iter(shape.iter().map(|&len| len as usize)), Vec::new());
    let element = Element::parse(&element)?;
    for number in 0..shape.iter().product() {
        let value = element.read(source)?;
        require!(value.is_finite(), "value {number} is {value}; all must be finite, not NaN or infinite");
        values.try_reserve(1).map_err(|_| out_of_memory())?;
        values.push(convert(value));
    }
    let values = if is_fortran { from_column_major(&shape, &values)? } else { values };
    Ok(Array { shape, values, is_complex: element.is_complex })
}

/// What the bytes before the values say. They hold a Python dictionary, which has one plain form for an array of numbers.
struct Header {
    bytes: usize,
    element: String,
    shape: Vec<u64>,
    is_fortran: bool,
}

impl Header {
    fn read(source: &mut dyn Read, most_values: usize) -> Result<Self> {
        let mut bytes = vec![0; 12];
        source.read_exact(&mut bytes).map_err(broken)?;
        require!(bytes.starts_with(ARRAY_MAGIC), "it is not a NumPy array");
        let (start, text_bytes) = match bytes[6] {
            1 => (10, usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))),
            2 | 3 => (12, u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize),
            version => return Err(broken(format!("NumPy's format has no version {version}"))),
        };
        let len = text_bytes.saturating_add(start);
        require!(
            (12..=MAX_HEADER_BYTES).contains(&len),
            "its header of {len} bytes is not that of an array of numbers"
        );
        bytes.resize(len, 0);
        source.read_exact(&mut bytes[12..]).map_err(broken)?;
        let header = Self::parse(&String::from_utf8_lossy(&bytes[start..]), len)
            .ok_or_else(|| Error::Config("it is not a plain array of numbers".to_owned()))?;
        let values = header.shape.iter().fold(1u64, |product, &len| product.saturating_mul(len.max(1)));
        require!(
            values <= most_values as u64,
            "its shape {:?} is over the limit of {most_values} values",
            header.shape
        );
        Ok(header)
    }

    fn parse(text: &str, bytes: usize) -> Option<Self> {
        let text = String::from_iter(text.replace('"', "'").split_whitespace());
        let entries = text.strip_prefix('{')?.strip_suffix('}')?;
        let after = |key: &str| Some(entries.split_once(&format!("'{key}':"))?.1);
        let lengths = after("shape")?.strip_prefix('(')?.split_once(')')?.0;
        Some(Self {
            bytes,
            element: after("descr")?.strip_prefix('\'')?.split_once('\'')?.0.to_owned(),
            shape: lengths.split_terminator(',').map(|len| len.parse().ok()).collect::<Option<_>>()?,
            is_fortran: match after("fortran_order")?.split(',').next()? {
                "True" => true,
                "False" => false,
                _ => return None,
            },
        })
    }
}

/// A type of number.
struct Element {
    is_complex: bool,
    is_big_endian: bool,
    /// A real number, or each part of a complex one.
    part: Scalar,
}

impl Element {
    fn parse(name: &str) -> Result<Self> {
        let (order, kind) = name.split_at_checked(1).unwrap_or_default();
        require!(
            !kind.starts_with('O'),
            "it holds pickled Python objects, which are never loaded; save an array of numbers"
        );
        let part = match (order, kind) {
            ("<" | ">" | "|", "i1") => Scalar::Signed(1),
            ("<" | ">", "i2") => Scalar::Signed(2),
            ("<" | ">", "i4") => Scalar::Signed(4),
            ("<" | ">", "i8") => Scalar::Signed(8),
            ("<" | ">", "f4" | "c8") => Scalar::Float(4),
            ("<" | ">", "f8" | "c16") => Scalar::Float(8),
            _ => {
                let advice = "save it as complex64, complex128, float32, float64 or signed integers";
                return Err(Error::Config(format!("its type is {}; {advice}", excerpt(name))));
            }
        };
        Ok(Self { is_complex: kind.starts_with('c'), is_big_endian: order == ">", part })
    }

    fn read(&self, source: &mut dyn Read) -> Result<Complex64> {
        let mut part = || self.part.read(source, self.is_big_endian);
        Ok(Complex64::new(part()?, if self.is_complex { part()? } else { 0.0 }))
    }
}

/// An array whose values have not been read.
pub struct Description {
    pub header_bytes: u64,
    /// The type as NumPy writes it, such as `<c8`.
    pub element: String,
    /// The axes, with the one that runs fastest in the file last.
    pub shape: Vec<u64>,
}

pub fn describe(mut source: impl Read) -> Result<Description> {
    let Header { bytes, element, mut shape, is_fortran } = Header::read(&mut source, 1 << 48)?;
    if is_fortran {
        shape.reverse();
    }
    Ok(Description { header_bytes: bytes as u64, element, shape })
}

/// The bytes before the values of an array of a type such as `c8`, in this machine's byte order.
pub fn array_header(element: &str, shape: &[usize]) -> Vec<u8> {
    let (order, shape) = (
        if cfg!(target_endian = "little") { '<' } else { '>' },
        String::from_iter(shape.iter().map(|len| format!("{len},"))),
    );
    let text =
        format!("{:117}\n", format!("{{'descr': '{order}{element}', 'fortran_order': False, 'shape': ({shape}), }}"));
    [ARRAY_MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}
