//! Puts the datasets of a recording together: side by side as antennas, or one after another as parts.

use std::path::PathBuf;

use crate::error::{Error, Result, require};
use crate::files::samples::format::SampleFormat;
use crate::files::samples::track::{MAX_CHANNELS, Stretch, Track};
use crate::files::sigmf::{Dataset, Extension};

/// A file continues another if its time of day is this close to the other's end, and that one is far longer.
const CLOCK_TOLERANCE_SECONDS: f64 = 0.002;

/// The samples of all antennas, with what is known of them.
#[derive(Clone, Default)]
pub struct Recording {
    pub tracks: Vec<Track>,
    /// For each antenna, the number of its channel among those of all tracks.
    pub order: Vec<usize>,
    pub sample_rate_hz: Option<f64>,
    pub extension: Extension,
    /// The signal's centre within the capture, as stated, and as annotations suggest.
    pub shift_hz: f64,
    pub suggested_shifts_hz: Vec<f64>,
    /// Whether the sample format, and the number of channels in each file, are only a guess.
    pub format_is_guess: bool,
    pub channels_are_guess: bool,
    /// Whether the channels of a raw file are read as lying one after the other.
    pub is_end_to_end: bool,
    /// Every file that belongs to it.
    pub files: Vec<PathBuf>,
}

/// An antenna's datasets so far, and the position among all datasets of the first that was named.
struct Chain {
    joined: Dataset,
    position: usize,
}

impl Chain {
    /// The samples that are missing between this chain and a dataset, if that is a later part of it.
    fn gap_to(&self, next: &Dataset) -> Option<u64> {
        let (Dataset { track, offset, global_index, started, sample_rate_hz, .. }, samples) =
            (&self.joined, self.joined.track.samples());
        if samples == 0 || (track.format, track.channels) != (next.track.format, next.track.channels) {
            return None;
        }
        let by_index =
            global_index.zip(next.global_index).is_some_and(|(own, next)| own.checked_add(samples) == Some(next));
        let seconds =
            sample_rate_hz.map(|rate| samples as f64 / rate).filter(|&seconds| seconds > 4.0 * CLOCK_TOLERANCE_SECONDS);
        let apart = started.zip(next.started).and_then(|(own, next)| next.duration_since(own).ok());
        let by_clock = seconds
            .zip(apart)
            .is_some_and(|(seconds, apart)| (apart.as_secs_f64() - seconds).abs() < CLOCK_TOLERANCE_SECONDS);
        next.offset.checked_sub(offset.saturating_add(samples)).or((by_index || by_clock).then_some(0))
    }
}

impl Recording {
    pub fn assemble(datasets: Vec<Dataset>) -> Result<Self> {
        require!(!datasets.is_empty(), "there is no recording to replay");
        let Dataset { sample_rate_hz, ref extension, frequency_hz, ref band_centres_hz, .. } = datasets[0];
        if let Some(other) = datasets.iter().find(|dataset| dataset.sample_rate_hz != sample_rate_hz) {
            let path = other.track.stretches.first().map(|stretch| stretch.data.path());
            return Err(Error::Config(format!(
                "{:?} has another sample rate (core:sample_rate) than the recording before it",
                path.unwrap_or("".as_ref())
            )));
        }
        let mut recording = Self {
            sample_rate_hz,
            extension: extension.clone(),
            shift_hz: extension.carrier_hz.zip(frequency_hz).map_or(0.0, |(carrier, tuned)| carrier - tuned),
            suggested_shifts_hz: band_centres_hz.iter().map(|centre| centre - frequency_hz.unwrap_or(0.0)).collect(),
            ..Self::default()
        };
        let (mut datasets, mut chains) = (Vec::from_iter(datasets.into_iter().enumerate()), Vec::<Chain>::new());
        datasets.sort_by_key(|(_, dataset)| (dataset.offset, dataset.global_index, dataset.started));
        let first_offset = datasets[0].1.offset;
        for (position, mut dataset) in datasets {
            match chains
                .iter_mut()
                .filter_map(|chain| Some((chain.gap_to(&dataset)?, chain)))
                .min_by_key(|(gap, _)| *gap)
            {
                Some((gap, chain)) => {
                    chain.joined.track.extend(dataset.track, gap);
                    (chain.joined.offset, chain.position) =
                        (chain.joined.offset.saturating_add(gap), chain.position.min(position));
                }
                None => {
                    dataset.track.delay(dataset.offset - first_offset);
                    chains.push(Chain { joined: dataset, position });
                }
            }
            let channels: usize = chains.iter().map(|chain| chain.joined.track.channels).sum();
            require!(channels <= MAX_CHANNELS, "the recording has more than the limit of {MAX_CHANNELS} channels");
        }
        chains.sort_by_key(|chain| chain.position);
        recording.tracks = chains.into_iter().map(|chain| chain.joined.track).collect();
        recording.order = (0..recording.channels()).collect();
        Ok(recording)
    }

    pub fn channels(&self) -> usize {
        self.tracks.iter().map(|track| track.channels).sum()
    }

    /// The same bytes as so many channels that lie one after the other. It is `None` unless they are one plain run that
    /// divides evenly.
    pub fn end_to_end(&self, format: SampleFormat, channels: usize) -> Option<Self> {
        let [Track { planar_offset: None, stretches, .. }] = &self.tracks[..] else { return None };
        let [Stretch { data, time: 0, .. }] = &stretches[..] else { return None };
        let channel_bytes = data.len / channels as u64;
        let track = |channel: u64| Track::whole(data.part(channel * channel_bytes, channel_bytes), format, 1);
        data.len.is_multiple_of((channels * format.sample_bytes()) as u64).then(|| Self {
            tracks: (0..channels as u64).map(track).collect(),
            order: (0..channels).collect(),
            is_end_to_end: true,
            ..self.clone()
        })
    }

    /// The same bytes in another format, and perhaps with another number of channels in each track. It is `None` if the
    /// tracks are not plain runs of bytes.
    pub fn reinterpreted(&self, format: SampleFormat, channels: Option<usize>) -> Option<Self> {
        let track = |track: &Track| match &track.stretches[..] {
            [only] if only.time == 0 && track.planar_offset.is_none() => {
                Some(Track::whole(only.data.clone(), format, channels.unwrap_or(track.channels)))
            }
            _ => None,
        };
        let mut other = Self { tracks: self.tracks.iter().map(track).collect::<Option<_>>()?, ..self.clone() };
        other.order = (0..other.channels()).collect();
        (other.channels() <= MAX_CHANNELS).then_some(other)
    }
}
