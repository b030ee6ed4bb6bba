//! The formats in which a file stores complex samples.

use std::str::FromStr;

use crate::dsp::lanes::vectorized;
use crate::error::{Error, Result};
use crate::files::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Number {
    F64,
    F32,
    I32,
    U32,
    I24,
    /// A bladeRF's 12 bits in a word of 16.
    Q11,
    I16,
    U16,
    I8,
    U8,
}

const NUMBERS: [(Number, &str, usize); 10] = [
    (Number::F64, "f64", 8),
    (Number::F32, "f32", 4),
    (Number::I32, "i32", 4),
    (Number::U32, "u32", 4),
    (Number::I24, "i24", 3),
    (Number::Q11, "i16q11", 2),
    (Number::I16, "i16", 2),
    (Number::U16, "u16", 2),
    (Number::I8, "i8", 1),
    (Number::U8, "u8", 1),
];
/// The UHD and SoapySDR names of formats, each with its SigMF name.
const ALIASES: [(&str, &str); 12] = [
    ("fc64", "cf64"),
    ("fc32", "cf32"),
    ("sc16", "ci16"),
    ("cs16", "ci16"),
    ("sc8", "ci8"),
    ("cs8", "ci8"),
    ("sc16q11", "ci16q11"),
    ("sc8q7", "ci8"),
    ("cs32", "ci32"),
    ("sc32", "ci32"),
    ("cfile", "cf32"),
    ("complex64", "cf32"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleFormat {
    number: Number,
    part_bytes: usize,
    big_endian: bool,
}

impl FromStr for SampleFormat {
    type Err = Error;

    /// Parses a SigMF datatype name. Without `_le` or `_be`, the byte order is little-endian.
    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_lowercase().replace("_q", "q");
        let (name, order) = lower.split_once('_').unwrap_or((&lower, "le"));
        let name = ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, name)| name);
        let number = |kind: char| NUMBERS.iter().find(|(_, own, _)| name.strip_prefix(kind) == Some(own));
        match (number('c'), number('r'), order) {
            (Some(&(number, _, part_bytes)), _, "le" | "be") => {
                Ok(Self { number, part_bytes, big_endian: order == "be" })
            }
            (_, Some(_), _) => {
                Err(Error::Config(format!("{} is real-valued, and the receiver needs complex samples", excerpt(text))))
            }
            _ => Err(Error::Config(format!(
                "{} is not one of cf32, cf64, ci32, ci16, sc16q11, ci8 and cu8, with _le or _be",
                excerpt(text)
            ))),
        }
    }
}

impl std::fmt::Display for SampleFormat {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let name = NUMBERS.iter().find(|(number, ..)| *number == self.number).map_or("", |(_, name, _)| name);
        let name = if self.number == Number::Q11 { "sc16q11".to_owned() } else { format!("c{name}") };
        write!(formatter, "{name}{}", if self.big_endian { "_be" } else { "" })
    }
}

/// The value of one step of the signed 16-bit formats.
const Q11_STEP: f32 = 1.0 / 2048.0;
const I16_STEP: f32 = 1.0 / 32768.0;

impl SampleFormat {
    pub const CF32: Self = Self { number: Number::F32, part_bytes: 4, big_endian: false };
    pub const CI16: Self = Self { number: Number::I16, part_bytes: 2, big_endian: false };

    /// The formats that raw files usually have, commonest first.
    pub fn usual() -> impl Iterator<Item = Self> {
        let names = ["cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "ci16_be", "cf32_be"];
        names.into_iter().filter_map(|name| name.parse().ok())
    }

    /// The format that a file's ending names, such as `.cs16`.
    pub fn of_ending(path: &std::path::Path) -> Option<Self> {
        path.extension()?.to_str()?.parse().ok()
    }

    pub fn is_float(self) -> bool {
        matches!(self.number, Number::F32 | Number::F64)
    }

    /// Appends numbers whose full scale is 1. Integers are rounded, and limited to their range.
    pub fn encode(self, parts: &[f32], bytes: &mut Vec<u8>) {
        let half = f64::from(if self.number == Number::Q11 { 2048 } else { 1u32 << (8 * self.part_bytes.min(4) - 1) });
        let start = bytes.len();
        for part in parts.iter().map(|&part| f64::from(part)) {
            let word = match self.number {
                Number::F64 => part.to_bits(),
                Number::F32 => (part as f32).to_bits().into(),
                Number::U32 | Number::U16 | Number::U8 => {
                    (part * half + half).floor().clamp(0.0, 2.0 * half - 1.0) as u64
                }
                _ => ((part * half).round().clamp(-half, half - 1.0) as i64).cast_unsigned(),
            };
            bytes.extend_from_slice(&word.to_le_bytes()[..self.part_bytes]);
        }
        self.reorder(&mut bytes[start..]);
    }

    pub fn sample_bytes(self) -> usize {
        2 * self.part_bytes
    }

    /// Puts the bytes of each number in little-endian order.
    pub fn reorder(self, bytes: &mut [u8]) {
        if self.big_endian {
            bytes.chunks_exact_mut(self.part_bytes).for_each(<[u8]>::reverse);
        }
    }

    /// Returns the magnitudes of little-endian floats, or `None` for integer formats, whose full scale is known.
    pub fn magnitudes(self, bytes: &[u8]) -> Option<Vec<f64>> {
        match self.number {
            Number::F64 => Some(bytes.as_chunks().0.iter().map(|&part| f64::from_le_bytes(part).abs()).collect()),
            Number::F32 => {
                Some(bytes.as_chunks().0.iter().map(|&part| f32::from_le_bytes(part).abs().into()).collect())
            }
            _ => None,
        }
    }

    /// The value of one step, if the parts are signed 16-bit integers.
    pub fn short_step(self) -> Option<f32> {
        match self.number {
            Number::Q11 => Some(Q11_STEP),
            Number::I16 => Some(I16_STEP),
            _ => None,
        }
    }

    /// Converts little-endian numbers to `f32`. Integers get a full scale of 1, and floats are multiplied by `scale`.
    pub fn convert(self, bytes: &[u8], scale: f64, parts: &mut [f32]) {
        #[inline(always)]
        fn each<const N: usize>(bytes: &[u8], parts: &mut [f32], convert: impl Fn([u8; N]) -> f32) {
            parts.iter_mut().zip(bytes.as_chunks().0).for_each(|(part, &bytes)| *part = convert(bytes));
        }
        vectorized!(_simd => match self.number {
            Number::F64 => each(bytes, parts, |part| (f64::from_le_bytes(part) * scale) as f32),
            Number::F32 if scale == 1.0 => each(bytes, parts, f32::from_le_bytes),
            Number::F32 => each(bytes, parts, |part| (f64::from(f32::from_le_bytes(part)) * scale) as f32),
            Number::I32 => each(bytes, parts, |part| i32::from_le_bytes(part) as f32 / 2_147_483_648.0),
            Number::U32 => each(bytes, parts, |part| (u32::from_le_bytes(part) ^ 1 << 31).cast_signed() as f32 / 2_147_483_648.0),
            Number::I24 => each(bytes, parts, |[low, middle, high]| i32::from_le_bytes([0, low, middle, high]) as f32 / 2_147_483_648.0),
            Number::Q11 => each(bytes, parts, |part| f32::from(i16::from_le_bytes(part)) * Q11_STEP),
            Number::I16 => each(bytes, parts, |part| f32::from(i16::from_le_bytes(part)) * I16_STEP),
            Number::U16 => each(bytes, parts, |part| (f32::from(u16::from_le_bytes(part)) - 32767.5) / 32768.0),
            Number::I8 => each(bytes, parts, |[part]| f32::from(part.cast_signed()) / 128.0),
            Number::U8 => each(bytes, parts, |[part]| (f32::from(part) - 127.5) / 128.0),
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_format_reads_what_it_writes_to_half_a_step() {
        let values = [0.0, 0.3, -0.9, 0.001, -1.0];
        for (name, step) in [
            ("cf64", 0.0),
            ("cf32_be", 0.0),
            ("ci32", 1e-7),
            ("cu32", 1e-7),
            ("ci24", 2e-7),
            ("ci16_be", 3.1e-5),
            ("cu16", 3.1e-5),
            ("sc16q11", 4.9e-4),
            ("ci8", 7.9e-3),
            ("cu8", 7.9e-3),
        ] {
            let (format, mut bytes, mut read) = (name.parse::<SampleFormat>().unwrap(), Vec::new(), [9.0; 5]);
            assert_eq!(format.to_string(), name);
            format.encode(&values, &mut bytes);
            format.reorder(&mut bytes);
            format.convert(&bytes, 1.0, &mut read);
            assert!(
                read.iter().zip(values).all(|(read, value)| (read - value).abs() <= step / 2.0),
                "{name}: {read:?}"
            );
        }
    }
}
