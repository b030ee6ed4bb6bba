//! A fixed channel matrix, and the text that NumPy, MATLAB and spreadsheets write for one.

use std::path::Path;
use std::str::FromStr;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, require};
use crate::files::arrays::{self, ArrayFormat};
use crate::files::table::{self, parse_number};
use crate::files::text::{self, excerpt};

const MAX_FILE_BYTES: u64 = 64 << 20;
pub(crate) const MAX_ENTRIES: usize = 1 << 16;
/// The largest magnitude of an entry. Larger ones would overflow single precision on their way to the receiver.
pub(crate) const MAX_MAGNITUDE: f64 = 1e9;

/// The leading columns of a channel export. The real and imaginary part of each entry follow, in row-major order.
pub const EXPORT_COLUMNS: [&str; 9] =
    ["version", "time_s", "user", "snr_db", "gain_db", "bits", "bit_errors", "rx", "ports"];
pub const EXPORT_VERSION: u32 = 1;

/// A fixed channel matrix, with a row for each receive antenna and a column for each transmit port.
///
/// Its text form has a line for each row, with entries such as `0.5-0.3j` between commas or spaces.
/// One row of a channel export is read as the matrix that it holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct ChannelMatrix {
    columns: usize,
    entries: Vec<Complex64>,
}

impl ChannelMatrix {
    /// Creates a matrix from its entries in row-major order.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the entries do not fill whole rows, or if their number or their values are out of
    /// range.
    pub fn new(columns: usize, entries: Vec<Complex64>) -> Result<Self> {
        require!(!entries.is_empty(), "the channel matrix is empty");
        require!(entries.len() <= MAX_ENTRIES, "the channel matrix is over the limit of {MAX_ENTRIES} entries");
        require!(entries.len().is_multiple_of(columns), "{} entries do not fill rows of {columns}", entries.len());
        if let Some(at) = entries.iter().position(|entry| !entry.is_finite() || entry.norm() > MAX_MAGNITUDE) {
            let (row, column) = (at / columns + 1, at % columns + 1);
            let limit = format!("entries must be finite and at most {MAX_MAGNITUDE:e} in magnitude");
            return Err(Error::Config(format!("row {row}, column {column} is {:e}; {limit}", entries[at])));
        }
        Ok(Self { columns, entries })
    }

    /// Reads a matrix from a text file.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the file cannot be read, or does not hold a valid matrix.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_for("`channel_file`", path.as_ref())
    }

    /// Reads the file of this setting, which errors name.
    pub(crate) fn read_for(setting: &str, path: &Path) -> Result<Self> {
        if ArrayFormat::of(path).is_none() {
            return Self::from_file_text(setting, path, &text::read(setting, path, MAX_FILE_BYTES)?);
        }
        let matrix = arrays::read(path, "h", MAX_ENTRIES, |entry| entry).and_then(|array| match array.shape[..] {
            [] | [_] | [_, _] => Self::new(array.shape.last().copied().unwrap_or(1), array.values),
            _ => Err(Error::Config(format!("its shape is {:?}, but a matrix has two axes", array.shape))),
        });
        matrix.map_err(|cause| Error::Config(format!("{setting} {path:?}: {cause}")))
    }

    pub(crate) fn from_file_text(setting: &str, path: &Path, text: &str) -> Result<Self> {
        text.parse().map_err(|cause| Error::Config(format!("{setting} {path:?}: {cause}")))
    }

    /// The number of receive antennas.
    pub fn rows(&self) -> usize {
        self.entries.len() / self.columns
    }

    /// The number of transmit ports.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The entries, in row-major order.
    pub fn entries(&self) -> &[Complex64] {
        &self.entries
    }
}

impl FromStr for ChannelMatrix {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bracketed = text.lines().any(|line| line.trim_start().starts_with('['));
        let (mut columns, mut entries, text) =
            (0, Vec::new(), if bracketed { text.to_owned() } else { table::tidy(text)? });
        for (number, line) in (1..).zip(text.lines()) {
            let line = line.split(['#', '%']).next().unwrap_or_default().replace('−', "-");
            // Within brackets, a semicolon or a closing bracket ends a row.
            for row in line.split(|c| bracketed && (c == ';' || c == ']')) {
                let before = entries.len();
                parse_row(row, bracketed, &mut entries)
                    .map_err(|cause| Error::Config(format!("line {number}: {cause}")))?;
                let count = entries.len() - before;
                if columns == 0 {
                    columns = count;
                }
                let another_frame = count > 0 && before > 0 && exported(&entries[..columns]).is_some();
                require!(
                    !another_frame,
                    "this is a channel export of several frames, which is a trace and not one matrix"
                );
                require!(
                    count == 0 || count == columns,
                    "line {number} has {count} entries, but the rows before it have {columns}"
                );
            }
        }
        let (columns, entries) = exported(&entries).unwrap_or((columns, entries));
        Self::new(columns, entries)
    }
}

/// Returns the column count and the matrix entries in a row of a channel export, or `None` if `row` is not one.
pub(crate) fn exported(row: &[Complex64]) -> Option<(usize, Vec<Complex64>)> {
    let ([version, .., bits, _, rows, ports], parts) = row.split_first_chunk::<{ EXPORT_COLUMNS.len() }>()?;
    // A frame holds whole bytes, which distinguishes an export row from a matrix of ones.
    let whole = bits.re % 8.0 == 0.0 && [rows, ports].iter().all(|count| count.re >= 1.0 && count.re.fract() == 0.0);
    let fits = version.re == f64::from(EXPORT_VERSION) && whole && 2.0 * rows.re * ports.re == parts.len() as f64;
    let entries = parts.as_chunks::<2>().0.iter().map(|[re, im]| Complex64::new(re.re, im.re));
    (fits && row.iter().all(|cell| cell.im == 0.0)).then(|| (ports.re as usize, entries.collect()))
}

pub(crate) fn parse_row(row: &str, bracketed: bool, entries: &mut Vec<Complex64>) -> Result<()> {
    let row = row.trim_matches(|c: char| c.is_whitespace() || c == '[' || (bracketed && c == ','));
    let row = row.trim_end_matches([',', ';']);
    let decimal_comma = row.contains(',') && row.contains([';', '\t'])
        || row.starts_with('"') && row.split('"').nth(1).is_some_and(|cell| cell.contains(','));
    require!(
        !decimal_comma,
        "{} mixes commas with other separators; write decimals with a point, and one row a line",
        excerpt(row)
    );
    let cells = if row.contains([',', ';']) {
        row.split([',', ';']).map(str::to_owned).collect()
    } else {
        split_at_spaces(row, bracketed)
    };
    require!(entries.len() + cells.len() <= MAX_ENTRIES, "the matrix is over the limit of {MAX_ENTRIES} entries");
    for cell in cells {
        entries.push(parse_number(&cell)?);
    }
    Ok(())
}

/// Splits at spaces, but keeps `0.5 - 0.3i` together, and `0.5 -0.3j` as NumPy prints it within brackets.
fn split_at_spaces(row: &str, bracketed: bool) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    for word in row.split_whitespace() {
        let imaginary = |text: &str| text.ends_with(['i', 'j']);
        let signed_part = imaginary(word) && (word.starts_with('+') || bracketed && word.starts_with('-'));
        match cells.last_mut() {
            Some(cell)
                if cell.ends_with(['+', '-']) || word == "+" || word == "-" || (signed_part && !imaginary(cell)) =>
            {
                cell.push_str(word)
            }
            _ => cells.push(word.to_owned()),
        }
    }
    cells
}

impl TryFrom<String> for ChannelMatrix {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<ChannelMatrix> for String {
    fn from(matrix: ChannelMatrix) -> Self {
        let entry = |entry: &Complex64| format!("{}{:+}j", entry.re, entry.im);
        let row = |row: &[Complex64]| row.iter().map(entry).collect::<Vec<_>>().join(",");
        matrix.entries.chunks(matrix.columns).map(row).collect::<Vec<_>>().join("\n")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;

    #[test]
    fn reads_what_common_tools_write() {
        let entries = [(0.5, -0.3), (1.0, 0.0), (0.0, -2.0), (-0.001, 1.5)].map(|(re, im)| Complex64::new(re, im));
        for text in [
            "0.5-0.3j,1\n-2j,-1e-3+1.5j",
            "# numpy.savetxt\n (5.0e-01-3.0e-01j), (1.0e+00+0.0e+00j)\n (-0.0e+00-2.0e+00j), (-1.0e-03+1.5e+00j)\n",
            " (5.0e-01+-3.0e-01j)  (1.0e+00+0.0e+00j)\n (0.0e+00+-2.0e+00j)  (-1.0e-03+1.5e+00j)\n",
            "[[ 0.5  -0.3j  1.   +0.j ]\n [-0.   -2.j  -0.001+1.5j]]",
            "[[0.5-0.3j, 1], [-2j, -0.001+1.5j]]",
            "[0.5-0.3i 1; 0-2i -0.001+1.5i]",
            "   0.5000 - 0.3000i   1.0000 + 0.0000i\n   0.0000 - 2.0000i  -0.0010 + 1.5000i",
            "\"0.5-0.3i\";\"1\";\n;;\n\"-2i\";\"−1E-03+1.5i\";\n",
            "0.5-0.3J\t1\n\n-2J\t-0.001+1.5J",
            "sep=;\nChannel of 3 May, 2 x 2;;\nport 0;port 1;\n0,5-0,3i;1;\n-2i;-0,001+1,5i;\n",
            "Room 12\n\ntx0\ttx1\t\n0,5-0,3j\t1\t\n-2j\t-1,0E-03+1,5j\t\n",
            "\"0,5-0,3i\",1,\n-2i,\"-0,001+1,5i\",\n",
            ",0,1\n0,(0.5-0.3j),(1+0j)\n1,-2j,(-0.001+1.5j)\n",
            "H,tx0,tx1\nrx0,0.5-0.3j,1\nrx1,-2j,-0.001+1.5j\n",
        ] {
            assert_eq!(
                text.parse::<ChannelMatrix>().unwrap(),
                ChannelMatrix::new(2, entries.to_vec()).unwrap(),
                "{text}"
            );
        }
    }

    #[test]
    fn names_what_is_wrong() {
        for (text, cause) in [
            ("1,2\n3", "line 2 has 1 entries"),
            ("1,,2", "\"\" is not a number"),
            ("1,2 3", "\"2 3\" is not a number"),
            ("0,5;1,0", "decimals with a point"),
            ("1,250;2\n3;4", "ambiguous"),
            ("0,5;1\n0.5;1", "ambiguous"),
            ("(0.5),1", "negative number in brackets"),
            ("0.5,abc\n1,2", "line 1"),
            ("1,nan", "row 1, column 2"),
            ("# nothing", "empty"),
        ] {
            let error = text.parse::<ChannelMatrix>().unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    proptest! {
        #![proptest_config(cases(3000))]

        #[test]
        fn damaged_text_is_refused_or_gives_a_matrix_that_can_be_saved(text in r#"(sep=.\n|rx,|,0,1\n)?[0-9eijx+\-.,; \t\n()\[\]"'é−#]{0,24}"#) {
            if let Ok(matrix) = text.parse::<ChannelMatrix>() {
                assert_eq!(String::from(matrix.clone()).parse::<ChannelMatrix>().unwrap(), matrix);
            }
        }
    }
}
