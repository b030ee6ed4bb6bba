//! Writes MATLAB files of version 5 to 7, as `save` does.

use std::io::Write;

use linewave::Complex64;

fn element(kind: u32, data: &[u8]) -> Vec<u8> {
    let padding = vec![0; data.len().next_multiple_of(8) - data.len()];
    [&kind.to_le_bytes(), &(data.len() as u32).to_le_bytes(), data, &padding].concat()
}

/// A complex array of doubles. Its values are given with the last index running fastest.
pub fn variable(name: &str, shape: &[usize], values: &[Complex64]) -> Vec<u8> {
    let row_major =
        |at: usize| shape.iter().fold((at, 0), |(rest, place), len| (rest / len, place * len + rest % len)).1;
    let part = |pick: fn(Complex64) -> f64| {
        element(9, &Vec::from_iter((0..values.len()).flat_map(|at| pick(values[row_major(at)]).to_le_bytes())))
    };
    let lengths = Vec::from_iter(shape.iter().flat_map(|&len| (len as u32).to_le_bytes()));
    let fields = [
        element(6, &0x806u64.to_le_bytes()),
        element(5, &lengths),
        element(1, name.as_bytes()),
        part(|z| z.re),
        part(|z| z.im),
    ];
    element(14, &fields.concat())
}

pub fn compressed(variable: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(variable).unwrap();
    let bytes = encoder.finish().unwrap();
    [&15u32.to_le_bytes(), &(bytes.len() as u32).to_le_bytes(), &bytes[..]].concat()
}

pub fn file(variables: &[Vec<u8>]) -> Vec<u8> {
    [format!("{:<124}\0\x01IM", "MATLAB 5.0 MAT-file").into_bytes(), variables.concat()].concat()
}

/// A single struct with these fields, each of which is a variable with an empty name.
pub fn structure(name: &str, fields: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let names: String = fields.iter().map(|(name, _)| format!("{name:\0<32}")).collect();
    let header = [
        element(6, &2u64.to_le_bytes()),
        element(5, &[1, 0, 0, 0, 1, 0, 0, 0]),
        element(1, name.as_bytes()),
        element(5, &32u32.to_le_bytes()),
        element(1, names.as_bytes()),
    ];
    let values = fields.iter().map(|(_, value)| value.clone());
    element(14, &Vec::from_iter(header.into_iter().chain(values).flatten()))
}
