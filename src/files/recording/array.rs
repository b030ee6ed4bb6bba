//! Reads samples from NumPy and MATLAB arrays. The longest axis is time, and a real array holds pairs of I and Q.

use std::path::PathBuf;

use crate::error::{Error, Result, require};
use crate::files::matlab::{MatFile, Variable};
use crate::files::numpy::{self, NAMES_SHOWN};
use crate::files::samples::extent::Extent;
use crate::files::samples::format::SampleFormat;
use crate::files::samples::spool::Spool;
use crate::files::samples::track::{MAX_CHANNELS, Track};
use crate::files::sigmf::Dataset;
use crate::files::text::excerpt;
use crate::support::named::list;

/// The names that mark the samples among several arrays, the sample rate and the symbol rate, in any case.
const SAMPLE_NAMES: [&str; 6] = ["samples", "iq", "rx", "data", "x", "y"];
const RATE_NAMES: [&str; 6] = ["sample_rate", "sample_rate_hz", "samp_rate", "samplerate", "fs", "rate"];
const SYMBOL_RATE_NAMES: [&str; 2] = ["symbol_rate", "symbol_rate_hz"];
/// An array with fewer values is a setting.
const FEWEST_SAMPLES: u64 = 64;

/// An array that has not been read yet.
struct Candidate<'a> {
    name: &'a str,
    len: u64,
    is_complex: bool,
}

/// The array with a usual name, the only one, or a numbered series such as `rx0` and `rx1`.
fn choose(candidates: &[Candidate]) -> Result<Vec<usize>> {
    let has_complex = candidates.iter().any(|array| array.is_complex && array.len >= FEWEST_SAMPLES);
    let mut chosen = Vec::from_iter(
        (0..candidates.len())
            .filter(|&at| candidates[at].len >= FEWEST_SAMPLES && candidates[at].is_complex == has_complex),
    );
    require!(!chosen.is_empty(), "it holds no array of samples");
    let named =
        SAMPLE_NAMES.iter().find_map(|name| chosen.iter().find(|&&at| candidates[at].name.eq_ignore_ascii_case(name)));
    if let Some(&named) = named {
        return Ok(vec![named]);
    }
    let stem = |&at: &usize| candidates[at].name.trim_end_matches(|c: char| c.is_ascii_digit());
    require!(
        chosen.iter().all(|at| stem(at) == stem(&chosen[0])),
        "it holds several arrays, and none is named samples: {}",
        list(chosen.iter().take(NAMES_SHOWN).map(|&at| excerpt(candidates[at].name)))
    );
    require!(chosen.len() <= MAX_CHANNELS, "it has more than the limit of {MAX_CHANNELS} channels");
    chosen.sort_by_key(|&at| (candidates[at].name.len(), candidates[at].name));
    Ok(chosen)
}

/// Makes datasets of tracks, with the rates that `scalar` reads from the file's other arrays.
fn with_rates(
    tracks: Vec<Track>,
    candidates: &[Candidate],
    mut scalar: impl FnMut(usize) -> Option<f64>,
) -> Vec<Dataset> {
    let [sample_rate_hz, symbol_rate_hz] = [&RATE_NAMES[..], &SYMBOL_RATE_NAMES].map(|names| {
        let at = candidates.iter().position(|array| array.len == 1 && names.contains(&&*array.name.to_lowercase()))?;
        scalar(at).filter(|rate| (1e2..=1e11).contains(rate))
    });
    let mut datasets = Vec::from_iter(tracks.into_iter().map(|track| Dataset::plain(track, sample_rate_hz)));
    datasets.iter_mut().for_each(|dataset| dataset.extension.symbol_rate_hz = symbol_rate_hz);
    datasets
}

/// Where an array keeps the imaginary parts of its samples.
#[derive(Clone, Copy, PartialEq)]
enum Parts {
    Adjacent,
    AfterAllReal,
    /// The array is real, so one of its axes must tell I from Q.
    OnAnAxis,
}

/// The tracks of an array whose last axis runs fastest.
fn tracks(data: Extent, format: SampleFormat, shape: &[u64], mut parts: Parts) -> Result<Vec<Track>> {
    let mut axes = Vec::from_iter(shape.iter().copied().filter(|&len| len != 1));
    let (most, part_bytes) = (MAX_CHANNELS as u64, format.sample_bytes() as u64 / 2);
    let is_pairs = |len: u64| len > 0 && len.is_multiple_of(2) && len <= 2 * most;
    let mut rows_alternate = false;
    if parts == Parts::OnAnAxis {
        match &mut axes[..] {
            [_, _, last @ 2] => (*last, parts) = (1, Parts::Adjacent),
            [first, last] if is_pairs(*last) && *last < *first => (*last, parts) = (*last / 2, Parts::Adjacent),
            [first @ 2, _, _] => (*first, parts) = (1, Parts::AfterAllReal),
            [first, _] if is_pairs(*first) => (*first, rows_alternate) = (*first / 2, true),
            _ => {
                return Err(Error::Config(format!(
                    "its array of shape {shape:?} is real-valued, and the receiver needs complex samples, or an axis for I and Q"
                )));
            }
        }
        axes.retain(|&len| len != 1);
    }
    let (rows, samples, channels) = match axes[..] {
        [samples] => (1, samples, 1),
        [samples, channels] if (1..=most.min(samples)).contains(&channels) => (1, samples, channels),
        [rows, samples] if (1..=most).contains(&rows) => (rows, samples, 1),
        _ => {
            return Err(Error::Config(format!(
                "its shape is {shape:?}, but it needs one axis for time and at most one for up to {most} antennas"
            )));
        }
    };
    let plane_bytes = samples.saturating_mul(channels * part_bytes);
    let (row_bytes, planar_offset) = match parts {
        _ if rows_alternate => (plane_bytes.saturating_mul(2), Some(plane_bytes)),
        Parts::AfterAllReal => (plane_bytes, Some(plane_bytes.saturating_mul(rows))),
        _ => (plane_bytes.saturating_mul(2), None),
    };
    let track = |row: u64| {
        let mut track = Track { planar_offset, ..Track::new(format, channels as usize) };
        if track.push(data.after(row.saturating_mul(row_bytes)), samples, 0) < samples {
            tracing::warn!("{:?} is truncated: its array is cut short", data.path());
        }
        track
    };
    Ok((0..rows).map(track).collect())
}

fn numpy_tracks(file: &Extent) -> Result<Vec<Track>> {
    let numpy::Description { header_bytes, element, shape } = numpy::describe(file.reader())?;
    let (order, kind) = element.split_at_checked(1).unwrap_or_default();
    let names = [
        ("c8", "cf32"),
        ("c16", "cf64"),
        ("f4", "cf32"),
        ("f8", "cf64"),
        ("i4", "ci32"),
        ("i2", "ci16"),
        ("u2", "cu16"),
        ("i1", "ci8"),
        ("u1", "cu8"),
    ];
    let (_, name) = names.iter().find(|(own, _)| *own == kind).ok_or_else(|| {
        Error::Config(format!("its type is {}; save the samples as complex64 or complex128", excerpt(&element)))
    })?;
    let format = format!("{name}_{}", if order == ">" { "be" } else { "le" }).parse()?;
    tracks(
        file.after(header_bytes),
        format,
        &shape,
        if kind.starts_with('c') { Parts::Adjacent } else { Parts::OnAnAxis },
    )
}

pub fn read_numpy(file: &Extent) -> Result<Vec<Dataset>> {
    Ok(with_rates(numpy_tracks(file)?, &[], |_| None))
}

pub fn read_numpy_archive(members: &[(PathBuf, Extent)]) -> Result<Vec<Dataset>> {
    let candidate = |(name, data): &'_ (PathBuf, Extent)| {
        let found = numpy::describe(data.reader()).ok();
        let len = found
            .as_ref()
            .map_or(0, |array| array.shape.iter().fold(1u64, |product, &len| product.saturating_mul(len)));
        (
            name.with_extension("").to_string_lossy().into_owned(),
            len,
            found.is_some_and(|array| array.element.contains('c')),
        )
    };
    let found = Vec::from_iter(members.iter().map(candidate));
    let candidates =
        Vec::from_iter(found.iter().map(|&(ref name, len, is_complex)| Candidate { name, len, is_complex }));
    let tracks =
        choose(&candidates)?.into_iter().map(|at| numpy_tracks(&members[at].1)).collect::<Result<Vec<_>>>()?.concat();
    let scalar = |at: usize| numpy::read_array(&mut members[at].1.reader(), 1, |value| value.re).ok()?.values.pop();
    Ok(with_rates(tracks, &candidates, scalar))
}

pub fn read_matlab(data: &Extent) -> Result<Vec<Dataset>> {
    let (mut file, mut spool, mut all) = (MatFile::open(data.reader())?, Spool::new(data)?, Vec::new());
    let has_samples = |variables: &[Variable]| variables.iter().any(|variable| variable.len() >= FEWEST_SAMPLES);
    let mut variables = file.variables()?;
    if !has_samples(&variables) {
        variables = file.variables_and_fields()?;
    }
    require!(has_samples(&variables), "it holds no array of samples; cells, tables and arrays of structs are not read");
    let candidates = Vec::from_iter(variables.iter().map(|own| Candidate {
        name: &own.name,
        len: own.len(),
        is_complex: own.is_complex,
    }));
    for variable in choose(&candidates)?.into_iter().map(|at| &variables[at]) {
        file.stream(variable, |part| spool.write(&(part as f32).to_le_bytes()))?;
        let shape = Vec::from_iter(variable.shape.iter().rev().map(|&len| len as u64));
        all.extend(tracks(
            spool.take()?,
            SampleFormat::CF32,
            &shape,
            if variable.is_complex { Parts::AfterAllReal } else { Parts::OnAnAxis },
        )?);
    }
    Ok(with_rates(all, &candidates, |at| file.array(&variables[at], 1, |value| value.re).ok()?.values.pop()))
}
