//! Reads the files of GNU Radio's File Meta Sink.
//!
//! Each segment of samples has a header: a serialised PMT dictionary, with big-endian numbers. The headers lie before
//! their segments, or together in a second file that ends in `.hdr`.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result, require, require_range};
use crate::files::safe::suffixed;
use crate::files::samples::extent::Extent;
use crate::files::samples::format::SampleFormat;
use crate::files::samples::track::{MAX_CHANNELS, Track};
use crate::files::sigmf::Dataset;

/// The tags of PMT's types.
const TRUE: u8 = 0;
const FALSE: u8 = 1;
const SYMBOL: u8 = 2;
const INT32: u8 = 3;
const DOUBLE: u8 = 4;
const NULL: u8 = 6;
const PAIR: u8 = 7;
const DICT: u8 = 9;
const UINT64: u8 = 11;
const TUPLE: u8 = 12;
const INT64: u8 = 13;
/// The fixed dictionary has 149 bytes.
const MAX_HEADER_BYTES: u64 = 512;
const MAX_SEGMENTS: usize = 1 << 20;
/// Times that advance this much faster or slower than the stated rate come from a resampler, and not from overflows.
const LEAST_RATE_RATIO: f64 = 1.2;

#[derive(Default)]
struct Header {
    sample_rate_hz: f64,
    /// The whole seconds and their fraction.
    time: [f64; 2],
    item_bytes: u64,
    kind: u64,
    /// The length of the header with its extra dictionary, and of its segment.
    header_bytes: u64,
    data_bytes: u64,
    is_complex: bool,
}

/// Whether these bytes begin a dictionary whose first key is a short word.
pub fn is_header(start: &[u8]) -> bool {
    matches!(start, [PAIR | DICT, PAIR, SYMBOL, 0, 4..=7, b'a'..=b'z', b'a'..=b'z', ..])
}

/// The header file and the data file, if the path is either of them.
pub fn detached_pair(path: &Path) -> Option<[PathBuf; 2]> {
    let data =
        if path.extension().is_some_and(|ending| ending == "hdr") { path.with_extension("") } else { path.to_owned() };
    let headers = suffixed(&data, ".hdr");
    is_header(&Extent::open(&headers).ok()?.start(16)).then_some([headers, data])
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

fn number(bytes: &mut &[u8]) -> Option<f64> {
    Some(match take(bytes)? {
        [TRUE] => 1.0,
        [FALSE] => 0.0,
        [INT32] => i32::from_be_bytes(take(bytes)?).into(),
        [DOUBLE] => f64::from_be_bytes(take(bytes)?),
        [UINT64 | INT64] => u64::from_be_bytes(take(bytes)?) as f64,
        _ => return None,
    })
}

fn parse(mut bytes: &[u8]) -> Option<Header> {
    let (mut header, bytes) = (Header::default(), &mut bytes);
    while bytes.first() != Some(&NULL) {
        let [PAIR | DICT, PAIR, SYMBOL, high, low] = take(bytes)? else { return None };
        let key = bytes.split_off(..usize::from(u16::from_be_bytes([high, low])))?;
        if key == b"rx_time" {
            let [TUPLE, 0, 0, 0, 2] = take(bytes)? else { return None };
            header.time = [number(bytes)?, number(bytes)?];
            continue;
        }
        match (key, number(bytes)?) {
            (b"rx_rate", rate) => header.sample_rate_hz = rate,
            (b"size", size) => header.item_bytes = size as u64,
            (b"type", kind) => header.kind = kind as u64,
            (b"cplx", flag) => header.is_complex = flag != 0.0,
            (b"strt", size) => header.header_bytes = size as u64,
            (b"bytes", size) => header.data_bytes = size as u64,
            _ => {}
        }
    }
    (header.header_bytes > 0).then_some(header)
}

/// The samples after one header.
struct Segment {
    data: Extent,
    /// The time from its start to that of the next segment, if there is one.
    seconds_to_next: Option<f64>,
}

fn segments(headers: &Extent, mut header: Header, mut detached: Option<Extent>) -> Result<Vec<Segment>> {
    let mut segments = Vec::new();
    let mut rest = headers.clone();
    loop {
        require!(segments.len() < MAX_SEGMENTS, "it is over the limit of {MAX_SEGMENTS} segments");
        rest = rest.after(header.header_bytes);
        let source = detached.as_mut().unwrap_or(&mut rest);
        let data = source.clone();
        *source = data.after(header.data_bytes);
        let next = parse(&rest.start(MAX_HEADER_BYTES));
        // A flowgraph that was killed leaves the size of its last segment at zero.
        let data = if next.is_none() && header.data_bytes == 0 { data } else { data.part(0, header.data_bytes) };
        let seconds_to_next = next.as_ref().map(|next| next.time[0] - header.time[0] + next.time[1] - header.time[1]);
        segments.push(Segment { data, seconds_to_next });
        let Some(next) = next else { return Ok(segments) };
        header = next;
    }
}

/// The sample rate that the segments' times show, if most of them agree on one that is far from the stated rate.
///
/// GNU Radio passes `rx_rate` through a decimator unchanged. Overflows would not lengthen every segment alike.
fn rate_from_times(segments: &[Segment], sample_bytes: u64, stated_hz: f64) -> Option<f64> {
    let step = |segment: &Segment| Some((segment.data.len as f64 / sample_bytes as f64, segment.seconds_to_next?));
    let steps =
        Vec::from_iter(segments.iter().filter_map(step).filter(|&(samples, seconds)| samples > 0.0 && seconds > 0.0));
    let mut rates_hz = Vec::from_iter(steps.iter().map(|(samples, seconds)| samples / seconds));
    rates_hz.sort_by(f64::total_cmp);
    let rate_hz = *rates_hz.get(rates_hz.len() / 2)?;
    let agreeing = steps.iter().filter(|(samples, seconds)| (seconds * rate_hz - samples).abs() <= 1.0).count();
    let is_far = rate_hz > LEAST_RATE_RATIO * stated_hz || stated_hz > LEAST_RATE_RATIO * rate_hz;
    // The times are rounded, and rates are whole numbers of hertz.
    (is_far && agreeing >= 2 && 2 * agreeing >= steps.len()).then(|| rate_hz.round())
}

/// Reads a file with inline headers, or a header file with its `detached` data.
pub fn read(headers: &Extent, detached: Option<Extent>) -> Result<Dataset> {
    let header = parse(&headers.start(MAX_HEADER_BYTES))
        .ok_or_else(|| Error::Config("its GNU Radio header is damaged".to_owned()))?;
    let names = ["ci8", "ci16", "ci32", "", "", "cf32", "cf64"];
    let name = names.get(header.kind as usize).filter(|name| !name.is_empty());
    let format: SampleFormat = name
        .ok_or_else(|| {
            Error::Config(format!("its samples are of GNU Radio's type {}, which is not read", header.kind))
        })?
        .parse()?;
    // Vectors of two real numbers are I and Q too, and so is a stream of single integers.
    let is_interleaved = !format.is_float() && header.item_bytes == format.sample_bytes() as u64 / 2;
    let channels = if is_interleaved { 1 } else { header.item_bytes / format.sample_bytes() as u64 };
    require!(channels > 0 || header.is_complex, "it is real-valued, and the receiver needs complex samples");
    require_range("the number of channels in an item", channels, 1, MAX_CHANNELS as u64)?;
    let mut track = Track::new(format, channels as usize);
    let stated_hz = header.sample_rate_hz;
    let segments = segments(headers, header, detached)?;
    let shown_hz = rate_from_times(&segments, track.stride(), stated_hz);
    if let Some(shown_hz) = shown_hz {
        tracing::warn!("{:?} has an rx_rate of {stated_hz}, but its times advance at {shown_hz} S/s", headers.path());
    } else if is_interleaved {
        tracing::info!(
            "{:?} is read as I and Q in turn; if its rx_rate counts each, give half as `rate`",
            headers.path()
        );
    }
    let rate_hz = shown_hz.unwrap_or(stated_hz);
    // Single integers may be timed one by one or in pairs. No step in time is shorter than its segment.
    let is_timed_in_pairs = |segment: &Segment| {
        let pairs = (segment.data.len / track.stride()) as f64;
        segment.seconds_to_next.is_some_and(|seconds| seconds * rate_hz < 2.0 * pairs - 1.0)
    };
    let is_timed_singly = is_interleaved && shown_hz.is_none() && !segments.iter().any(is_timed_in_pairs);
    let clock_hz = if is_timed_singly { rate_hz / 2.0 } else { rate_hz };
    let mut gap_samples = 0;
    let mut split_bytes = 0;
    for Segment { data, seconds_to_next } in segments {
        let samples = data.len as f64 / track.stride() as f64;
        // A sample whose I and Q lie in different segments is left out.
        let data = data.after(split_bytes);
        track.push(data.clone(), u64::MAX, gap_samples + split_bytes.min(1));
        split_bytes = if is_interleaved { data.len % track.stride() } else { 0 };
        // The times are rounded, so a step of one sample is no gap.
        let missing = (seconds_to_next.unwrap_or(0.0) * clock_hz - samples).round();
        gap_samples = if missing > 1.0 { (missing as u64).min(u64::MAX - 1) } else { 0 };
    }
    Ok(Dataset::plain(track, (1e3..=1e11).contains(&rate_hz).then_some(rate_hz)))
}
