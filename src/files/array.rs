//! The numeric array that the readers of all array formats return.

use std::io::Read;

use super::text::excerpt;
use crate::error::{Error, Result};

/// An array in row-major order (last index fastest), whatever the order in the file.
pub struct Array<T> {
    pub shape: Vec<usize>,
    pub values: Vec<T>,
    pub is_complex: bool,
}

/// A type of real number in a file, with its size in bytes.
#[derive(Clone, Copy)]
pub enum Scalar {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
}

impl Scalar {
    pub fn bytes(self) -> usize {
        let (Self::Signed(bytes) | Self::Unsigned(bytes) | Self::Float(bytes)) = self;
        bytes
    }

    pub fn read(self, source: &mut dyn Read, is_big_endian: bool) -> Result<f64> {
        let mut word = [0; 8];
        source.read_exact(&mut word[..self.bytes()]).map_err(broken)?;
        let unused = 64 - 8 * self.bytes();
        let bits = if is_big_endian { u64::from_be_bytes(word) >> unused } else { u64::from_le_bytes(word) };
        Ok(match self {
            Self::Signed(_) => ((bits << unused).cast_signed() >> unused) as f64,
            Self::Unsigned(_) => bits as f64,
            Self::Float(4) => f32::from_bits(bits as u32).into(),
            Self::Float(_) => f64::from_bits(bits),
        })
    }
}

pub fn broken(cause: impl std::fmt::Display) -> Error {
    Error::Config(format!("the file is damaged or cut short ({})", excerpt(&cause.to_string())))
}

pub fn out_of_memory() -> Error {
    Error::Config("there is not enough memory for it".to_owned())
}

/// Converts values to row-major order from the column-major order of MATLAB and Fortran.
pub fn from_column_major<T: Copy>(shape: &[usize], values: &[T]) -> Result<Vec<T>> {
    let place =
        |at: usize| shape.iter().rev().fold((at, 0), |(rest, place), &len| (rest / len, place * len + rest % len)).1;
    let mut ordered = Vec::new();
    ordered.try_reserve_exact(values.len()).map_err(|_| out_of_memory())?;
    ordered.extend((0..values.len()).map(|at| values[place(at)]));
    Ok(ordered)
}
