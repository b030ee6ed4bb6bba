//! The parts of SigMF's metadata that are read.

use std::io::{BufRead, BufReader, Read};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::annotations::BandCentres;
use crate::error::{Error, Result, require};
use crate::files::text;

/// The most metadata that is read into memory whole, which only UTF-16 needs.
const MAX_UTF16_BYTES: u64 = 64 << 20;

/// Linewave's SigMF extension keys, in the global object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Extension {
    #[serde(rename = "linewave:format_version")]
    pub format_version: Option<u32>,
    #[serde(rename = "linewave:samples_per_symbol")]
    pub samples_per_symbol: Option<usize>,
    #[serde(rename = "linewave:rolloff")]
    pub rolloff: Option<f64>,
    /// The link's symbol rate and carrier, which stay true if another tool resamples or retunes the recording.
    #[serde(rename = "linewave:symbol_rate", skip_serializing_if = "Option::is_none")]
    pub symbol_rate_hz: Option<f64>,
    #[serde(rename = "linewave:carrier", skip_serializing_if = "Option::is_none")]
    pub carrier_hz: Option<f64>,
    /// The settings of the receiver.
    #[serde(rename = "linewave:receiver")]
    pub receiver: Option<serde_json::Value>,
    /// A description of the link for human readers: the scheme, the seed, and the simulator or radio.
    #[serde(rename = "linewave:link")]
    pub link: serde_json::Value,
    /// The length of the whole recording, once it has ended.
    #[serde(rename = "linewave:samples", skip_serializing_if = "Option::is_none")]
    pub samples: Option<u64>,
    /// The number of frames sent and the bits counted for a lost frame, if the transmitter was in the same run.
    #[serde(rename = "linewave:frames_sent", skip_serializing_if = "Option::is_none")]
    pub frames_sent: Option<u64>,
    #[serde(rename = "linewave:frame_bits", skip_serializing_if = "Option::is_none")]
    pub frame_bits: Option<u64>,
}

impl Extension {
    pub const VERSION: u32 = 1;
}

/// A count, which MATLAB and some scripts write as `2.0`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Whole(pub u64);

impl<'de> Deserialize<'de> for Whole {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = serde_json::Number::deserialize(deserializer)?;
        let whole = number
            .as_u64()
            .or(number.as_f64().filter(|value| *value >= 0.0 && value.fract() == 0.0).map(|value| value as u64));
        whole.map(Self).ok_or_else(|| serde::de::Error::custom(format!("{number} is not a whole number of 0 or more")))
    }
}

#[derive(Deserialize)]
pub struct Meta {
    pub global: Global,
    #[serde(default)]
    pub captures: Vec<Segment>,
    #[serde(default)]
    pub annotations: BandCentres,
}

#[derive(Deserialize)]
pub struct Global {
    #[serde(rename = "core:datatype")]
    pub datatype: String,
    #[serde(rename = "core:sample_rate")]
    pub sample_rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels")]
    pub channels: Option<Whole>,
    #[serde(rename = "core:dataset")]
    pub dataset: Option<String>,
    #[serde(rename = "core:trailing_bytes", default)]
    pub trailing_bytes: Whole,
    #[serde(rename = "core:offset", default)]
    pub offset: Whole,
    #[serde(flatten)]
    pub extension: Extension,
}

/// A SigMF capture segment.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Segment {
    #[serde(rename = "core:sample_start")]
    pub sample_start: Whole,
    #[serde(rename = "core:global_index")]
    pub global_index: Option<Whole>,
    #[serde(rename = "core:header_bytes")]
    pub header_bytes: Whole,
    #[serde(rename = "core:frequency")]
    pub frequency_hz: Value,
    #[serde(rename = "core:datetime")]
    pub datetime: Value,
}

#[derive(Deserialize)]
pub struct CollectionFile {
    pub collection: Collection,
}

#[derive(Deserialize)]
pub struct Collection {
    #[serde(rename = "core:streams")]
    pub streams: Vec<Stream>,
}

/// A collection's reference to a recording: an object, or the `[name, hash]` pair of SigMF 1.0.0.
#[derive(Deserialize)]
#[serde(untagged, expecting = "a stream needs a name")]
pub enum Stream {
    Object { name: String },
    Pair(String, serde::de::IgnoredAny),
}

impl Stream {
    pub fn name(&self) -> &str {
        let (Self::Object { name } | Self::Pair(name, _)) = self;
        name
    }
}

/// Parses JSON from a stream in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn parse<T: DeserializeOwned>(source: impl Read) -> Result<T> {
    let broken = |cause: &dyn std::fmt::Display| Error::Config(format!("the metadata is broken: {cause}"));
    let mut source = BufReader::new(source);
    let read = |text: &mut dyn Read| serde_json::from_reader(BufReader::new(text)).map_err(|cause| broken(&cause));
    let start = source.fill_buf().map_err(|cause| broken(&cause))?;
    if matches!(start, [0xFE | 0xFF | 0, ..] | [_, 0, ..]) {
        let mut bytes = Vec::new();
        source.take(MAX_UTF16_BYTES + 1).read_to_end(&mut bytes).map_err(|cause| broken(&cause))?;
        require!(
            bytes.len() as u64 <= MAX_UTF16_BYTES,
            "the metadata is not UTF-8, and is over the limit of {} MiB",
            MAX_UTF16_BYTES >> 20
        );
        return read(&mut text::decode(&bytes).as_bytes());
    }
    if start.starts_with("\u{FEFF}".as_bytes()) {
        source.consume(3);
    }
    read(&mut source)
}
