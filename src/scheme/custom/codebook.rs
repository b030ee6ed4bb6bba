//! The public handle of a custom scheme, which is made from a file, an array or a `CustomScheme`.

use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::interface::CustomScheme;
use super::table::{MAX_BITS, MAX_ENTRIES, MAX_STREAMS, Table, require_shape};
use crate::error::{Error, Result, require, require_range};
use crate::files::arrays::{self, ArrayFormat};
use crate::files::text::{excerpt, printable};

/// The name of the array to read from a file that holds several.
const ARRAY_NAME: &str = "codewords";

struct Contents {
    name: String,
    path: Option<PathBuf>,
    table: Table,
    scheme: Option<AssertUnwindSafe<Box<dyn CustomScheme>>>,
}

/// The codewords of a custom scheme, for [`SchemeConfig::custom`](crate::SchemeConfig::custom). Clones share them.
///
/// A codeword's number is its label. There must be a power of two of them, at most 65,536, and no two alike. They are
/// scaled to a mean energy of 1 in each slot. A codebook serialises as the path of its file, or else as its name.
///
/// ```
/// use linewave::{Codebook, Complex64, SchemeConfig};
///
/// // Space shift keying: one bit chooses which of two ports sends.
/// let entries = [1.0, 0.0, 0.0, 1.0].map(Complex64::from);
/// let codebook = Codebook::from_array("ssk", [2, 2, 1], &entries)?;
/// assert_eq!(SchemeConfig::custom(codebook).resolved()?.tx, Some(2));
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "String", try_from = "PathBuf")]
pub struct Codebook(Arc<Contents>);

impl Codebook {
    /// Reads an array `[codeword, port, slot]` from a NumPy or MATLAB file, where it is alone or is named `codewords`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the file cannot be read, or if its array is not a valid codebook.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let table = read_table(path).map_err(|cause| Error::Config(format!("`scheme_file` {path:?}: {cause}")))?;
        let name = printable(&path.file_stem().unwrap_or_default().to_string_lossy());
        Ok(Self(Arc::new(Contents { name, path: Some(path.to_owned()), table, scheme: None })))
    }

    /// Makes a codebook from an array of the shape `[codewords, ports, slots]`, whose last index runs fastest.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the entries do not fit the shape, or are not a valid codebook.
    pub fn from_array(name: &str, shape: [usize; 3], entries: &[Complex64]) -> Result<Self> {
        let table = Table::new(shape, entries).map_err(refusal(name))?;
        Ok(Self(Arc::new(Contents { name: name.to_owned(), path: None, table, scheme: None })))
    }

    /// Makes a codebook by listing every codeword of a scheme that is written in Rust.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the scheme's sizes are out of range, or if its codewords are not a valid codebook.
    pub fn of(scheme: impl CustomScheme) -> Result<Self> {
        let name = scheme.name();
        let table = tabulate(&scheme).map_err(refusal(&name))?;
        Ok(Self(Arc::new(Contents { name, path: None, table, scheme: Some(AssertUnwindSafe(Box::new(scheme))) })))
    }

    /// The name shown in tables and plots.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn table(&self) -> &Table {
        &self.0.table
    }

    pub(crate) fn scheme(&self) -> Option<&dyn CustomScheme> {
        self.0.scheme.as_ref().map(|scheme| scheme.0.as_ref())
    }

    pub(crate) fn fingerprint(&self) -> u32 {
        self.0.table.fingerprint
    }
}

fn refusal(name: &str) -> impl Fn(Error) -> Error {
    move |cause| Error::Config(format!("codebook {}: {cause}", excerpt(name)))
}

fn read_table(path: &Path) -> Result<Table> {
    let array = arrays::read(path, ARRAY_NAME, MAX_ENTRIES, |value| value)?;
    match array.shape[..] {
        [codewords, ports, slots] => Table::new([codewords, ports, slots], &array.values),
        // MATLAB drops a last axis of length 1.
        [codewords, ports] if ArrayFormat::of(path) == Some(ArrayFormat::Matlab) => {
            Table::new([codewords, ports, 1], &array.values)
        }
        _ => Err(Error::Config(format!(
            "its shape is {:?}, but it needs three axes: codeword, port and slot",
            array.shape
        ))),
    }
}

fn tabulate(scheme: &dyn CustomScheme) -> Result<Table> {
    require_range("the number of bits", scheme.bits(), 1, MAX_BITS)?;
    require_range("the number of ports", scheme.ports(), 1, MAX_STREAMS)?;
    let first = scheme.encode(0);
    let (shape, mut values) = ([1 << scheme.bits(), first.rows(), first.columns()], Vec::new());
    require_shape(shape)?;
    for (label, codeword) in (0..shape[0]).map(|label| (label, scheme.encode(label))) {
        require!(
            [codeword.rows(), codeword.columns()] == shape[1..],
            "codeword {label} differs in size from codeword 0"
        );
        values.extend_from_slice(codeword.entries());
    }
    Table::new(shape, &values)
}

impl PartialEq for Codebook {
    fn eq(&self, other: &Self) -> bool {
        let are_tables = self.scheme().is_none() && other.scheme().is_none();
        Arc::ptr_eq(&self.0, &other.0) || (are_tables && self.name() == other.name() && self.table() == other.table())
    }
}

impl std::fmt::Debug for Codebook {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_tuple("Codebook").field(&self.name()).finish()
    }
}

impl TryFrom<PathBuf> for Codebook {
    type Error = Error;

    fn try_from(path: PathBuf) -> Result<Self> {
        Self::read(path)
    }
}

impl From<Codebook> for String {
    fn from(codebook: Codebook) -> Self {
        codebook.0.path.as_ref().map_or_else(|| codebook.name().to_owned(), |path| path.to_string_lossy().into_owned())
    }
}
