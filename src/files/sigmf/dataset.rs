//! Reads one SigMF recording's metadata as a track of samples.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::locate::Store;
use super::meta::{Extension, Meta, Segment};
use super::names::{DATA, META, with_extension};
use crate::error::{Error, Result, require, require_range};
use crate::files::samples::extent::Extent;
use crate::files::samples::track::{MAX_CHANNELS, Track};

/// The samples of one file, with what its metadata says of them.
pub struct Dataset {
    pub track: Track,
    pub sample_rate_hz: Option<f64>,
    pub extension: Extension,
    /// The index of its first sample among all those of its capture.
    pub offset: u64,
    /// The radio's own index of that sample, and the time of day there.
    pub global_index: Option<u64>,
    pub started: Option<SystemTime>,
    /// The tuned frequency, and the centres of the first annotated bands.
    pub frequency_hz: Option<f64>,
    pub band_centres_hz: Vec<f64>,
}

impl Dataset {
    /// A file that gives nothing but its samples and perhaps their rate.
    pub fn plain(track: Track, sample_rate_hz: Option<f64>) -> Self {
        Self {
            track,
            sample_rate_hz,
            extension: Extension::default(),
            offset: 0,
            global_index: None,
            started: None,
            frequency_hz: None,
            band_centres_hz: Vec::new(),
        }
    }

    /// Reads the recordings with these base names. They are parsed two at a time, since each frame has an annotation.
    pub fn read_all(store: &Store, bases: &[PathBuf]) -> Result<Vec<Self>> {
        let (parse, mut datasets) = (|base: &Path| store.parse::<Meta>(&with_extension(base, META)), Vec::new());
        for pair in bases.chunks(2) {
            let (first, second) = std::thread::scope(|scope| {
                let helper = pair.get(1).map(|base| std::thread::Builder::new().spawn_scoped(scope, || parse(base)));
                (parse(&pair[0]), helper.and_then(|helper| helper.ok()?.join().ok()))
            });
            datasets.push(Self::described(store, &pair[0], first?)?);
            if let Some(base) = pair.get(1) {
                datasets.push(Self::described(store, base, second.unwrap_or_else(|| parse(base))?)?);
            }
        }
        Ok(datasets)
    }

    fn described(store: &Store, base: &Path, Meta { global, captures, annotations }: Meta) -> Result<Self> {
        let meta_path = with_extension(base, META);
        let named = |cause: Error| Error::Config(format!("{meta_path:?}: {cause}"));
        let format = global.datatype.parse().map_err(|cause| named(Error::Config(format!("core:datatype {cause}"))))?;
        let channels = global.channels.map_or(1, |channels| channels.0);
        require_range("core:num_channels", channels, 1, MAX_CHANNELS as u64).map_err(named)?;
        require_range("core:sample_rate", global.sample_rate_hz.unwrap_or(1e3), 1e3, 1e11).map_err(named)?;
        require_range("linewave:format_version", global.extension.format_version.unwrap_or(1), 1, Extension::VERSION)
            .map_err(named)?;
        require!(
            captures.is_sorted_by_key(|capture| capture.sample_start.0),
            "{meta_path:?}: the captures are not in order"
        );
        let other_name =
            global.dataset.as_ref().and_then(|name| Path::new(name).file_name()).map(|name| base.with_file_name(name));
        let data = match other_name.map(|path| store.find(&path)) {
            Some(Ok(data)) => data,
            _ => store.find(&with_extension(base, DATA))?,
        };
        let captures = if captures.is_empty() { vec![Segment::default()] } else { captures };
        let mut track = Track::new(format, channels as usize);
        add_captures(
            &mut track,
            data.part(0, data.len.saturating_sub(global.trailing_bytes.0)),
            &captures,
            global.offset.0,
        );
        Ok(Self {
            track,
            sample_rate_hz: global.sample_rate_hz,
            extension: global.extension,
            offset: global.offset.0,
            global_index: captures[0].global_index.map(|index| index.0),
            started: captures[0].datetime.as_str().and_then(|text| humantime::parse_rfc3339_weak(text).ok()),
            frequency_hz: captures[0].frequency_hz.as_f64(),
            band_centres_hz: annotations.0,
        })
    }
}

fn add_captures(track: &mut Track, mut data: Extent, captures: &[Segment], offset: u64) {
    // Indices count from the start of the whole capture, but some tools count them from the start of the file.
    let first_index = if captures[0].sample_start.0 >= offset { offset } else { 0 };
    let skew = |capture: &Segment| {
        capture.global_index.map_or(0, |index| i128::from(index.0) - i128::from(capture.sample_start.0))
    };
    for (number, capture) in captures.iter().enumerate() {
        data = data.after(capture.header_bytes.0);
        // Samples before the first capture count as part of it.
        let start = if number == 0 { first_index } else { capture.sample_start.0 };
        let samples = captures.get(number + 1).map_or(u64::MAX, |next| next.sample_start.0 - start);
        let gap = captures[..number]
            .last()
            .filter(|_| capture.global_index.is_some())
            .map_or(0, |last| skew(capture) - skew(last));
        let held = track.push(data.clone(), samples, gap.clamp(0, u64::MAX.into()) as u64);
        data = data.after(held * track.stride());
    }
    if data.len > 0 {
        tracing::warn!("{:?} is truncated: it ends within a sample", data.path());
    }
}
