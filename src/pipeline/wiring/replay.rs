//! Wires a recording to the receiver.

use std::path::PathBuf;
use std::sync::atomic::Ordering;

use super::survey::Survey;

use crate::error::{Error, Result};
use crate::files::recording::{self, RawLayout, Reader};
use crate::files::samples::track::Track;
use crate::frame::waveform::Waveform;
use crate::pipeline::config::LinkConfig;
use crate::pipeline::context::KnownTransmitter;
use crate::pipeline::outputs::create::Origin;
use crate::pipeline::outputs::observer::Observer;
use crate::pipeline::run::Run;
use crate::pipeline::stages::capture::CaptureStage;
use crate::pipeline::stages::receive::{FrameObservers, ReceiveStage, Replayed, at_link_rate};
use crate::radio::Pace;
use crate::radio::recording::RecordingSource;
use crate::rx::{ReceiveConfig, Receiver};

/// An upper bound on the bits in a frame. Metadata that claims this many or more is ignored.
const MAX_FRAME_BITS: u64 = 1 << 26;

/// A recording on disk that has been found and checked, but not yet read.
///
/// ```
/// use linewave::{LinkConfig, RecordConfig, Recording, Run, SimulatorConfig};
///
/// # let folder = tempfile::tempdir().unwrap();
/// let base = folder.path().join("run");
/// let mut link = LinkConfig::default();
/// link.duration_seconds = Some(0.1);
/// link.record = Some(RecordConfig::new(&base));
/// let live = Run::loopback(&link, &SimulatorConfig::default())?.finish().into_result()?;
///
/// let recording = Recording::open(&[base])?;
/// let replayed = Run::replay(&recording.link(), recording)?.finish().into_result()?;
/// assert_eq!(replayed.counts.bits, live.counts.bits);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Recording {
    inner: recording::Recording,
    paths: Vec<PathBuf>,
    receiver: ReceiveConfig,
}

impl std::fmt::Debug for Recording {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("Recording")
            .field("paths", &self.paths)
            .field("receiver", &self.receiver)
            .finish_non_exhaustive()
    }
}

impl Recording {
    /// Opens a recording in any format that `docs/recordings.md` lists. Several paths are several antennas or parts.
    ///
    /// A file that says nothing of itself is taken for raw samples, and a replay tries the usual formats on it.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a file is missing or damaged, or if the files do not make up one recording.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        Self::open_with(paths, RawLayout::default())
    }

    /// Opens files of bare samples in a SigMF format such as `cf32` or `ci16_be`, each with this many interleaved channels.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::open`], and [`Error::Config`] if the format or the number of channels is not
    /// valid.
    pub fn open_raw(paths: &[PathBuf], format: &str, channels: usize) -> Result<Self> {
        Self::open_with(paths, RawLayout { format: Some(format), channels: Some(channels) })
    }

    pub(crate) fn samples(&self) -> u64 {
        self.inner.samples()
    }

    pub(crate) fn has_rate(&self) -> bool {
        self.inner.sample_rate_hz.is_some()
    }

    pub(crate) fn open_with(paths: &[PathBuf], layout: RawLayout) -> Result<Self> {
        let inner = recording::Recording::open(paths, layout)?;
        let receiver = inner.extension.receiver.clone().map(serde_json::from_value).transpose();
        let receiver =
            receiver.map_err(|cause| Error::Config(format!("the metadata is broken: linewave:receiver: {cause}")))?;
        Ok(Self { inner, paths: paths.to_vec(), receiver: receiver.unwrap_or_default() })
    }

    /// Returns the waveform and receiver settings stored in the recording, with defaults for any that are missing.
    pub fn link(&self) -> LinkConfig {
        let mut link = LinkConfig::default();
        let extension = &self.inner.extension;
        link.waveform.sample_rate_hz = self.inner.sample_rate_hz.unwrap_or(link.waveform.sample_rate_hz);
        link.waveform.samples_per_symbol = extension.samples_per_symbol.unwrap_or(link.waveform.samples_per_symbol);
        link.waveform.rolloff = extension.rolloff.unwrap_or(link.waveform.rolloff);
        link.symbol_rate_hz =
            extension.symbol_rate_hz.filter(|rate| (rate / link.waveform.symbol_rate_hz() - 1.0).abs() > 1e-9);
        link.shift_hz = Some(self.inner.shift_hz).filter(|&shift| shift != 0.0);
        link.receive = self.receiver.clone();
        link
    }
}

impl Run {
    /// Streams a recording through the receiver. With [`Recording::link`], it reproduces the recorded run's counts.
    ///
    /// # Errors
    ///
    /// Fails if a setting is wrong, the recording cannot be read, or an output file cannot be created.
    pub fn replay(link: &LinkConfig, recording: Recording) -> Result<Self> {
        Self::replay_with(link, recording, |_| None)
    }

    /// `observer` is given the waveform that the recording turns out to have.
    pub(crate) fn replay_with(
        link: &LinkConfig,
        Recording { inner: recording, paths, .. }: Recording,
        observer: impl FnOnce(Waveform) -> Option<Box<dyn Observer>>,
    ) -> Result<Self> {
        let Survey { recording, link: outer, findings } = Survey::of(recording, link)?;
        let antennas = recording.channels();
        let samples = recording.samples();
        let (link, conversion) = &outer.converted()?;
        let is_aligned = recording.tracks.iter().all(|track| track.start_time() == 0);
        let longest = recording.tracks.iter().map(Track::samples).chain(recording.extension.samples).max();
        if is_aligned && longest.is_some_and(|longest| samples < longest) {
            tracing::warn!("the recording is truncated: only its first {samples} samples are there for every antenna");
        }
        let mut receivers = vec![Receiver::new(&link.receive_config(), link.waveform, antennas)?];
        let remaining = outer.duration_samples()?.unwrap_or(samples);
        let files = recording.files.clone();
        // The stored count of frames sent is valid only if the whole, unmodified recording is replayed.
        let extension = &recording.extension;
        let is_whole = extension.samples == Some(samples) && remaining >= samples;
        let sent = extension
            .frames_sent
            .zip(extension.frame_bits)
            .filter(|&(frames, bits)| is_whole && frames <= samples && bits < MAX_FRAME_BITS);

        let mut run = Self::new(link, None);
        run.shared.frames_sent.store(sent.map_or(0, |(frames, _)| frames), Ordering::Relaxed);
        let reader = Reader::new(&recording);
        let names: Vec<_> = paths.iter().map(|path| path.file_name().unwrap_or_default().to_string_lossy()).collect();
        let origin = Origin {
            receivers: 1,
            antennas,
            has_transmitter: false,
            is_radio: false,
            frequency_hz: None,
            settings: serde_json::json!({ "replay": names }),
            files,
        };
        let mut observers = link.observers(&origin, &run.shared)?;
        observers.extend(observer(link.waveform));
        let mut frame_observers = FrameObservers::new(link.waveform, 1, None, observers);
        frame_observers.monitors[0].known = findings;
        let transmitter = sent.map(|(_, frame_bits)| KnownTransmitter { frame_bits, frames_in_flight: u64::MAX });
        let controls = run.shared.controls.clone();
        let telemetry = run.shared.telemetry.clone();
        let pace = link.paced.then(|| Pace::new(outer.waveform.sample_rate_hz));
        let source =
            Box::new(RecordingSource { reader, controls, telemetry, pace, remaining, delivered: 0, next_sample: None });
        let mut source = at_link_rate(source, 1, *conversion);
        let threads = link.receive_threads(0)?;
        run.spawn_decoders(&mut receivers, threads)?;
        if threads > 1 {
            let (capture, captures) = CaptureStage::for_recording(source, run.shared.controls.clone());
            run.spawn("capture", |context| capture.run(context))?;
            source = Box::new(captures);
        }
        let replay = Some(if remaining < samples { Replayed::ForADuration } else { Replayed::ToItsEnd });
        let receive = ReceiveStage { receivers, transmitter, replay, frame_observers };
        run.spawn("receive", |context| receive.run(source, context))?;
        Ok(run)
    }
}
