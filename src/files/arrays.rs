//! Reads an array from a NumPy or MATLAB file, whatever the file is named.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use num_complex::Complex64;

use super::array::Array;
use super::matlab::{MATLAB_MAGIC, MatFile, Variable};
use super::numpy::{ARCHIVE_MAGIC, ARRAY_MAGIC, Archive, NAMES_SHOWN, read_array, read_axes};
use super::text::excerpt;
use crate::error::{Error, Result, require};
use crate::support::named::list;

/// The formats that hold arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArrayFormat {
    Numpy,
    NumpyArchive,
    Matlab,
}

impl ArrayFormat {
    /// Detects the format from a file's first bytes. A pipe gives `None`, since it could not be read a second time.
    pub fn of(path: &Path) -> Option<Self> {
        let mut start = Vec::new();
        path.is_file().then(|| File::open(path).ok())??.take(MATLAB_MAGIC.len() as u64).read_to_end(&mut start).ok()?;
        [(ARRAY_MAGIC, Self::Numpy), (ARCHIVE_MAGIC, Self::NumpyArchive), (MATLAB_MAGIC, Self::Matlab)]
            .into_iter()
            .find_map(|(magic, format)| start.starts_with(magic).then_some(format))
    }
}

/// Returns the index of the only array, or else of the one with the preferred name.
pub fn choose(names: &[String], preferred: &str) -> Result<usize> {
    require!(!names.is_empty(), "it holds no array of numbers");
    let named = names.iter().position(|name| name == preferred);
    let named = named.or(names.iter().position(|name| name.eq_ignore_ascii_case(preferred)));
    named.or((names.len() == 1).then_some(0)).ok_or_else(|| {
        let names = list(names.iter().take(NAMES_SHOWN).map(|name| excerpt(name)));
        Error::Config(format!("it holds several arrays, and none is named {preferred}: {names}"))
    })
}

/// A file of named arrays, of any format.
pub enum ArrayFile {
    Single(File),
    Archive(Archive),
    Matlab(MatFile<File>, Vec<Variable>),
}

impl ArrayFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::Config(cause.to_string()))?;
        match ArrayFormat::of(path) {
            Some(ArrayFormat::Numpy) => Ok(Self::Single(file)),
            Some(ArrayFormat::NumpyArchive) => Archive::open(path).map(Self::Archive),
            Some(ArrayFormat::Matlab) => {
                let mut file = MatFile::open(file)?;
                let mut variables = file.variables()?;
                if variables.is_empty() {
                    variables = file.variables_and_fields()?;
                }
                Ok(Self::Matlab(file, variables))
            }
            None => Err(Error::Config(
                "it is not a NumPy (.npy, .npz) or MATLAB (.mat) file; in Octave, save it with -v7".to_owned(),
            )),
        }
    }

    /// The names of the arrays. That of a `.npy` file is empty.
    pub fn names(&self) -> Vec<String> {
        match self {
            Self::Single(_) => vec![String::new()],
            Self::Archive(archive) => archive.names(),
            Self::Matlab(_, variables) => variables.iter().map(|variable| variable.name.clone()).collect(),
        }
    }

    /// The number of axes of the array that [`read`] would choose. Its values are not read.
    pub fn axes_of_chosen(&mut self, preferred: &str) -> Result<usize> {
        let names = self.names();
        let at = choose(&names, preferred)?;
        match self {
            Self::Single(file) => read_axes(file),
            Self::Archive(archive) => archive.axes(&names[at]),
            Self::Matlab(_, variables) => Ok(variables[at].shape.len()),
        }
    }

    /// Reads an array, all of whose values must be finite.
    pub fn array<T: Copy>(&mut self, name: &str, most_values: usize, convert: fn(Complex64) -> T) -> Result<Array<T>> {
        let names = self.names();
        let at = names.iter().position(|own| own == name).ok_or_else(|| {
            Error::Config(format!(
                "it has no array named {name}; its arrays are: {}",
                list(names.iter().take(NAMES_SHOWN).map(|name| excerpt(name)))
            ))
        })?;
        match self {
            Self::Single(file) => read_array(&mut BufReader::new(file), most_values, convert),
            Self::Archive(archive) => archive.array(name, most_values, convert),
            Self::Matlab(file, variables) => file.array(&variables[at], most_values, convert),
        }
    }
}

/// Reads the file's only array, or else the one with the preferred name.
pub fn read<T: Copy>(
    path: &Path,
    preferred: &str,
    most_values: usize,
    convert: fn(Complex64) -> T,
) -> Result<Array<T>> {
    let mut file = ArrayFile::open(path)?;
    let names = file.names();
    file.array(&names[choose(&names, preferred)?], most_values, convert)
}
