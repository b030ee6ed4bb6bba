//! Reads numeric arrays from MATLAB files of versions 5 to 7.
//!
//! The reader streams, so a compressed variable is never inflated beyond the checked size in its header. The existing
//! crates for this format inflate a whole file first.

use std::io::{BufReader, Read, Seek, SeekFrom};

use flate2::bufread::ZlibDecoder;
use num_complex::Complex64;

use super::array::{Array, Scalar, broken, from_column_major, out_of_memory};
use crate::error::{Error, Result, require};

pub const MATLAB_MAGIC: &[u8] = b"MATLAB";
const HEADER_BYTES: usize = 128;
/// The data element types that hold a variable.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// The numeric array classes, from double to uint64, and the flag that marks a complex array.
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const COMPLEX_FLAG: u32 = 0x800;
/// Limits on the number of variables, and on the bytes in a name or a list of dimensions.
const MAX_VARIABLES: usize = 4096;
const MAX_FIELD_BYTES: u32 = 256;

/// A numeric variable, whose values have not been read yet.
pub struct Variable {
    pub name: String,
    pub shape: Vec<usize>,
    pub is_complex: bool,
    offset: u64,
}

impl Variable {
    /// The number of values.
    pub fn len(&self) -> u64 {
        self.shape.iter().fold(1u64, |product, &len| product.saturating_mul(len as u64))
    }
}

pub struct MatFile<R> {
    file: BufReader<R>,
    is_big_endian: bool,
}

/// Reads the data elements within one variable.
struct Elements<'a> {
    source: Box<dyn Read + 'a>,
    is_big_endian: bool,
    /// The number of padding bytes after the last element read.
    padding: usize,
}

impl Elements<'_> {
    /// Reads the next `N` bytes, and returns them in little-endian order.
    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.source.read_exact(&mut bytes).map_err(broken)?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// Reads the type and the length of the next element. A short element packs both into one word.
    fn tag(&mut self) -> Result<(u32, u32)> {
        self.source.read_exact(&mut [0; 8][..self.padding]).map_err(broken)?;
        let word = u32::from_le_bytes(self.bytes()?);
        let (kind, len, alignment) =
            if word >> 16 == 0 { (word, u32::from_le_bytes(self.bytes()?), 8) } else { (word & 0xFFFF, word >> 16, 4) };
        self.padding = (len.wrapping_neg() % alignment) as usize;
        Ok((kind, len))
    }

    fn field<const N: usize>(&mut self) -> Result<Vec<[u8; N]>> {
        let (_, len) = self.tag()?;
        require!(
            len <= MAX_FIELD_BYTES && (len as usize).is_multiple_of(N),
            "the file is damaged: a variable has a broken header"
        );
        (0..len as usize / N).map(|_| self.bytes()).collect()
    }

    /// Reads a variable's header. Returns `None` for text, cells, structs and anything else but a full numeric array.
    fn variable(&mut self, offset: u64) -> Result<Option<Variable>> {
        let flags = self.field()?.first().copied().map_or(0, u32::from_le_bytes);
        if !NUMERIC_CLASSES.contains(&(flags & 0xFF)) {
            return Ok(None);
        }
        let shape = self.field()?.into_iter().map(|len| u32::from_le_bytes(len) as usize).collect();
        let name = String::from_utf8_lossy(self.field::<1>()?.as_flattened()).into_owned();
        Ok((!name.is_empty()).then_some(Variable { name, shape, is_complex: flags & COMPLEX_FLAG != 0, offset }))
    }

    /// Reads the real or the imaginary parts, which may be stored in any type that holds them.
    fn part(&mut self, count: u64, mut each: impl FnMut(f64) -> Result<()>) -> Result<()> {
        let (kind, len) = self.tag()?;
        let scalar = match kind {
            1 => Scalar::Signed(1),
            2 => Scalar::Unsigned(1),
            3 => Scalar::Signed(2),
            4 => Scalar::Unsigned(2),
            5 => Scalar::Signed(4),
            6 => Scalar::Unsigned(4),
            7 => Scalar::Float(4),
            9 => Scalar::Float(8),
            12 => Scalar::Signed(8),
            13 => Scalar::Unsigned(8),
            _ => return Err(broken(format!("values of type {kind}"))),
        };
        require!(
            count.checked_mul(scalar.bytes() as u64) == Some(len.into()),
            "the file is damaged: a variable's values do not fill its shape"
        );
        (0..count).try_for_each(|_| each(scalar.read(&mut self.source, self.is_big_endian)?))
    }
}

impl<R: Read + Seek> MatFile<R> {
    pub fn open(file: R) -> Result<Self> {
        let (mut file, mut header) = (BufReader::new(file), [0; HEADER_BYTES]);
        file.read_exact(&mut header).map_err(broken)?;
        require!(
            !header.starts_with(b"MATLAB 7.3"),
            "it is a MATLAB 7.3 file, which is HDF5 and is not read; save it again with -v7"
        );
        Ok(Self { file, is_big_endian: header.ends_with(b"MI") })
    }

    /// Opens the data element at an offset. Returns a reader if it is a variable, and the offset of the next element.
    fn enter(&mut self, offset: u64) -> Result<(Option<Elements<'_>>, u64)> {
        let is_big_endian = self.is_big_endian;
        self.file.seek(SeekFrom::Start(offset)).map_err(broken)?;
        let (kind, len) = Elements { source: Box::new(&mut self.file), is_big_endian, padding: 0 }.tag()?;
        let (rest, end) = ((&mut self.file).take(len.into()), offset + 8 + u64::from(len));
        if kind != COMPRESSED {
            let elements = Elements { source: Box::new(rest), is_big_endian, padding: 0 };
            return Ok(((kind == MATRIX && len > 0).then_some(elements), end));
        }
        let mut elements =
            Elements { source: Box::new(BufReader::new(ZlibDecoder::new(rest))), is_big_endian, padding: 0 };
        let (kind, len) = elements.tag()?;
        Ok(((kind == MATRIX && len > 0).then_some(Elements { padding: 0, ..elements }), end))
    }

    /// The numeric variables, in the order of the file.
    pub fn variables(&mut self) -> Result<Vec<Variable>> {
        let (len, mut offset, mut variables) =
            (self.file.seek(SeekFrom::End(0)).map_err(broken)?, HEADER_BYTES as u64, Vec::new());
        for _ in 0..=MAX_VARIABLES {
            if offset + 8 > len {
                return Ok(variables);
            }
            let (elements, next) = self.enter(offset)?;
            variables.extend(elements.map_or(Ok(None), |mut elements| elements.variable(offset))?);
            offset = next;
        }
        Err(Error::Config(format!("it is over the limit of {MAX_VARIABLES} variables")))
    }

    /// Calls `each` with all the real parts and then any imaginary parts, in column-major order.
    pub fn stream(&mut self, variable: &Variable, mut each: impl FnMut(f64) -> Result<()>) -> Result<()> {
        let mut elements = self.enter(variable.offset)?.0.ok_or_else(|| broken("it changed"))?;
        elements.variable(variable.offset)?;
        (0..=u8::from(variable.is_complex)).try_for_each(|_| elements.part(variable.len(), &mut each))?;
        // The checksum of a compressed variable is checked only at its end.
        elements.source.take(64).read_to_end(&mut Vec::new()).map(drop).map_err(broken)
    }

    /// Reads a variable whose values are all finite.
    pub fn array<T: Copy>(
        &mut self,
        variable: &Variable,
        most_values: usize,
        convert: fn(Complex64) -> T,
    ) -> Result<Array<T>> {
        let Variable { shape, is_complex, .. } = variable;
        require!(variable.len() <= most_values as u64, "its shape {shape:?} is over the limit of {most_values} values");
        let (len, mut parts) = (variable.len() as usize, Vec::new());
        self.stream(variable, |part| {
            require!(
                part.is_finite(),
                "value {} is {part}; all must be finite, not NaN or infinite",
                parts.len() % len
            );
            parts.try_reserve(1).map_err(|_| out_of_memory())?;
            parts.push(part);
            Ok(())
        })?;
        let value = |at: usize| convert(Complex64::new(parts[at], parts.get(len + at).copied().unwrap_or(0.0)));
        let values = from_column_major(shape, &Vec::from_iter((0..len).map(value)))?;
        Ok(Array { shape: shape.clone(), values, is_complex: *is_complex })
    }
}
