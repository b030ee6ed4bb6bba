//! Reads numeric arrays from MATLAB files of versions 5 to 7.
//!
//! The reader streams, so a compressed variable is never inflated beyond the checked size in its header. The existing
//! crates for this format inflate a whole file first.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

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
const STRUCT_CLASS: u32 = 2;
/// Structs within structs are followed to this depth.
const MAX_DEPTH: usize = 8;
/// Limits on the number of variables, and on the bytes in a name or a list of dimensions.
const MAX_VARIABLES: usize = 4096;
const MAX_FIELD_BYTES: u32 = 256;

/// A numeric variable, whose values have not been read yet.
pub struct Variable {
    pub name: String,
    pub shape: Vec<usize>,
    pub is_complex: bool,
    /// The place in the file of the element that holds it.
    offset: u64,
    /// For a field of a struct, the bytes of that element that come before it.
    skipped_bytes: u64,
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
    /// The number of bytes that were read, not counting the values of arrays.
    position: u64,
}

impl Elements<'_> {
    /// Reads the next `N` bytes, and returns them in little-endian order.
    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.source.read_exact(&mut bytes).map_err(broken)?;
        self.position += N as u64;
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// Passes over the bytes before a position.
    fn skip_to(&mut self, position: u64) -> Result<()> {
        let wanted = position.checked_sub(self.position).ok_or_else(|| broken("a field is longer than it says"))?;
        let skipped = io::copy(&mut (&mut self.source).take(wanted), &mut io::sink()).map_err(broken)?;
        self.position += skipped;
        self.padding = 0;
        if skipped < wanted { Err(broken("a variable ends early")) } else { Ok(()) }
    }

    /// Reads the type and the length of the next element. A short element packs both into one word.
    fn tag(&mut self) -> Result<(u32, u32)> {
        self.skip_to(self.position + self.padding as u64)?;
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

    /// Reads the class and flags with which a variable begins.
    fn flags(&mut self) -> Result<u32> {
        Ok(self.field()?.first().copied().map_or(0, u32::from_le_bytes))
    }

    /// Reads the shape and the name that follow the flags. A field of a struct has an empty name.
    fn shape_and_name(&mut self) -> Result<(Vec<usize>, String)> {
        let shape = self.field()?.into_iter().map(|len| u32::from_le_bytes(len) as usize).collect();
        Ok((shape, String::from_utf8_lossy(self.field::<1>()?.as_flattened()).into_owned()))
    }

    /// Reads the names of a struct's fields, which are padded with zeros to one length.
    fn field_names(&mut self) -> Result<Vec<String>> {
        let name_bytes = self.field()?.first().copied().map_or(0, u32::from_le_bytes);
        let (_, len) = self.tag()?;
        require!(
            name_bytes <= MAX_FIELD_BYTES && len <= name_bytes * MAX_VARIABLES as u32,
            "the file is damaged: a struct has a broken header"
        );
        let bytes = (0..len).map(|_| self.bytes::<1>()).collect::<Result<Vec<_>>>()?;
        let name = |padded: &[u8]| String::from_utf8_lossy(padded).trim_end_matches('\0').to_owned();
        Ok(bytes.as_flattened().chunks(name_bytes.max(1) as usize).map(name).collect())
    }

    /// Adds the numeric array that begins here, or those in a single struct down to `depth` levels. It passes over text,
    /// cells, arrays of structs and all else.
    fn collect(
        &mut self,
        offset: u64,
        field_name: Option<String>,
        depth: usize,
        found: &mut Vec<Variable>,
    ) -> Result<()> {
        let skipped_bytes = self.position;
        let flags = self.flags()?;
        let is_struct = flags & 0xFF == STRUCT_CLASS && depth > 0;
        if !is_struct && !NUMERIC_CLASSES.contains(&(flags & 0xFF)) {
            return Ok(());
        }
        let (shape, own_name) = self.shape_and_name()?;
        let name = field_name.unwrap_or(own_name);
        if !is_struct && !name.is_empty() {
            require!(found.len() < MAX_VARIABLES, "it is over the limit of {MAX_VARIABLES} variables");
            found.push(Variable { name, shape, is_complex: flags & COMPLEX_FLAG != 0, offset, skipped_bytes });
        } else if is_struct && shape.iter().all(|&len| len == 1) {
            for name in self.field_names()? {
                let (kind, len) = self.tag()?;
                let end = self.position + u64::from(len);
                self.padding = 0;
                if kind == MATRIX && len > 0 {
                    self.collect(offset, Some(name), depth - 1, found)?;
                }
                self.skip_to(end)?;
            }
        }
        Ok(())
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
        let (kind, len) =
            Elements { source: Box::new(&mut self.file), is_big_endian, padding: 0, position: 0 }.tag()?;
        let (rest, end) = ((&mut self.file).take(len.into()), offset + 8 + u64::from(len));
        if kind != COMPRESSED {
            let elements = Elements { source: Box::new(rest), is_big_endian, padding: 0, position: 0 };
            return Ok(((kind == MATRIX && len > 0).then_some(elements), end));
        }
        let mut elements = Elements {
            source: Box::new(BufReader::new(ZlibDecoder::new(rest))),
            is_big_endian,
            padding: 0,
            position: 0,
        };
        let (kind, len) = elements.tag()?;
        Ok(((kind == MATRIX && len > 0).then_some(Elements { padding: 0, position: 0, ..elements }), end))
    }

    /// The numeric variables, in the order of the file.
    pub fn variables(&mut self) -> Result<Vec<Variable>> {
        self.variables_to_depth(0)
    }

    /// The same, with the numeric fields of structs under their own names.
    pub fn variables_and_fields(&mut self) -> Result<Vec<Variable>> {
        self.variables_to_depth(MAX_DEPTH)
    }

    fn variables_to_depth(&mut self, depth: usize) -> Result<Vec<Variable>> {
        let (len, mut offset, mut variables) =
            (self.file.seek(SeekFrom::End(0)).map_err(broken)?, HEADER_BYTES as u64, Vec::new());
        for _ in 0..=MAX_VARIABLES {
            if offset + 8 > len {
                return Ok(variables);
            }
            let (elements, next) = self.enter(offset)?;
            elements.map_or(Ok(()), |mut elements| elements.collect(offset, None, depth, &mut variables))?;
            offset = next;
        }
        Err(Error::Config(format!("it is over the limit of {MAX_VARIABLES} variables")))
    }

    /// Calls `each` with all the real parts and then any imaginary parts, in column-major order.
    pub fn stream(&mut self, variable: &Variable, mut each: impl FnMut(f64) -> Result<()>) -> Result<()> {
        let mut elements = self.enter(variable.offset)?.0.ok_or_else(|| broken("it changed"))?;
        elements.skip_to(variable.skipped_bytes)?;
        elements.flags()?;
        elements.shape_and_name()?;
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
