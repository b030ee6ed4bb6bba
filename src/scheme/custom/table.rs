//! A checked and scaled table of codewords, stored without its zeros.

use std::collections::HashMap;
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use crate::dsp::matrix::Matrix;
use crate::dsp::signal::{narrow, widen};
use crate::error::{Error, Result, require, require_range};

/// The limits of a codebook. A frame's segment must hold sixteen codewords, which limits the slots.
pub const MAX_BITS: usize = 16;
pub const MAX_STREAMS: usize = 128;
const MAX_SLOTS: usize = 16;
pub const MAX_ENTRIES: usize = 1 << 22;
/// Codewords that are equal when rounded to this step, at unit mean energy, count as duplicates.
const SAME_STEP: f64 = 1e-5;
/// The step to which the fingerprint rounds a few projections of the table. Any real change to the table moves them by
/// more than this, but rescaling it or rounding it to single precision does not.
const FINGERPRINT_STEP: f64 = 2e-3;
const FINGERPRINT_PROJECTIONS: u64 = 3;

/// One non-zero entry of a codeword.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TableEntry {
    pub stream: u16,
    pub slot: u16,
    pub value: Complex32,
}

/// A sparse table of codewords, scaled to a mean energy of 1 in each slot.
#[derive(Debug, PartialEq)]
pub struct Table {
    pub streams: usize,
    pub slots: usize,
    /// The factor that brought the mean energy of a slot to 1.
    pub scale: f64,
    pub fingerprint: u32,
    /// The non-zero entries of each codeword, in slot order.
    entries: Vec<TableEntry>,
    spans: Vec<Range<usize>>,
}

/// Checks the dimensions of a table before any memory is allocated for it.
pub fn require_shape([codewords, streams, slots]: [usize; 3]) -> Result<()> {
    let most = 1 << MAX_BITS;
    require!(
        (2..=most).contains(&codewords) && codewords.is_power_of_two(),
        "it has {codewords} codewords, but their number must be a power of two from 2 to {most}; the axes are codeword, port and slot"
    );
    require_range("the number of ports or streams", streams, 1, MAX_STREAMS)?;
    require_range("the number of slots", slots, 1, MAX_SLOTS)?;
    let entries = codewords * streams * slots;
    require!(entries <= MAX_ENTRIES, "it has {entries} entries, over the limit of {MAX_ENTRIES}");
    Ok(())
}

impl Table {
    /// Checks and scales `values`, which are indexed by codeword, stream and slot.
    pub fn new(shape: [usize; 3], values: &[Complex64]) -> Result<Self> {
        require_shape(shape)?;
        let ([codewords, streams, slots], size) = (shape, shape[1] * shape[2]);
        require!(
            values.len() == codewords * size,
            "it has {} entries, which do not fill the shape {shape:?}",
            values.len()
        );
        if let Some(at) = values.iter().position(|value| !value.is_finite()) {
            return Err(Error::Config(format!("codeword {} holds NaN or infinity", at / size)));
        }
        let peak = values.iter().map(|value| value.re.abs().max(value.im.abs())).fold(0.0, f64::max);
        require!(peak.is_normal(), "all its codewords are zero");
        // Rounding to single precision first gives an array the same table in either precision. A power of two brings
        // the values into that range, and changes no digit.
        let unit = peak.log2().floor().exp2();
        let values = Vec::from_iter(values.iter().map(|value| widen(narrow(value / unit))));
        let peak = f64::from((peak / unit) as f32);
        let energy = values.iter().map(|value| (value / peak).norm_sqr()).sum::<f64>() / (codewords * slots) as f64;
        let scale = energy.sqrt().recip() / peak;
        let (mut entries, mut spans, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
        for (label, codeword) in values.chunks(size).enumerate() {
            let rounded =
                codeword.iter().map(|value| [value.re, value.im].map(|part| (part * scale / SAME_STEP).round() as i32));
            if let Some(earlier) = seen.insert(Vec::from_iter(rounded), label) {
                return Err(Error::Config(format!(
                    "codeword {label} repeats codeword {earlier}, so no receiver could tell them apart"
                )));
            }
            let places = (0..slots).flat_map(|slot| (0..streams).map(move |stream| (stream, slot)));
            let own = places.map(|(stream, slot)| TableEntry {
                stream: stream as u16,
                slot: slot as u16,
                value: narrow(codeword[stream * slots + slot] * scale),
            });
            let start = entries.len();
            entries.extend(own.filter(|entry| entry.value != Complex32::ZERO));
            spans.push(start..entries.len());
        }
        Ok(Self {
            streams,
            slots,
            scale: scale / unit,
            fingerprint: fingerprint(shape, &values, scale),
            entries,
            spans,
        })
    }

    /// The number of codewords.
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline(always)]
    pub fn codeword(&self, label: usize) -> &[TableEntry] {
        &self.entries[self.spans[label].clone()]
    }

    /// A codeword as a matrix of streams by slots.
    pub fn matrix(&self, label: usize) -> Matrix {
        let mut matrix = Matrix::zeros(self.streams, self.slots);
        self.codeword(label)
            .iter()
            .for_each(|entry| matrix[(entry.stream.into(), entry.slot.into())] = widen(entry.value));
        matrix
    }

    /// Iterates over the non-zero columns of every codeword. A column is what is sent in one slot.
    pub fn columns(&self) -> impl Iterator<Item = &[TableEntry]> {
        (0..self.len()).flat_map(|label| self.codeword(label).chunk_by(|a, b| a.slot == b.slot))
    }
}

/// The CRC-32 of the shape and of the rounded projections, as `docs/air-format.md` defines it.
fn fingerprint(shape: [usize; 3], values: &[Complex64], scale: f64) -> u32 {
    let projection = |number: u64| {
        let parts = values.iter().flat_map(|value| [value.re, value.im]).zip(1u64..);
        let sum: f64 = parts.map(|(part, at)| part * scale * ((at * at * (number + 1)) as f64).sin()).sum();
        (sum / FINGERPRINT_STEP).round() as i64
    };
    let words = shape.map(|len| len as i64).into_iter().chain((0..FINGERPRINT_PROJECTIONS).map(projection));
    crc32fast::hash(&Vec::from_iter(words.flat_map(i64::to_le_bytes)))
}
