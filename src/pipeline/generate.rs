//! Writes a link's transmit waveform to a file.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::config::LinkConfig;
use crate::channel::ChannelMatrix;
use crate::dsp::block::Block;
use crate::dsp::interleave::interleave_channels;
use crate::dsp::matrix::Matrix;
use crate::dsp::power_ratio;
use crate::dsp::resample::RateConverter;
use crate::error::{Error, Result, require, require_range};
use crate::files;
use crate::files::recording::wav_header;
use crate::files::samples::format::SampleFormat;
use crate::files::sigmf::{Entry, Extension, RecordConfig, Writer, base_of};
use crate::radio::Interrupt;
use crate::support::background::Worker;
use crate::tx::Transmitter;

/// The endings of raw files that name no format. They hold `cf32` by default.
const RAW_ENDINGS: [&str; 5] = ["dat", "bin", "raw", "iq", "complex"];
/// The silence at the end is written in pieces of this size.
const SILENCE_SAMPLES: u64 = 1 << 14;

/// A file of transmit samples, for a signal generator or another tool.
///
/// ```
/// use linewave::{LinkConfig, SchemeConfig, WaveformFile};
///
/// # let folder = tempfile::tempdir().unwrap();
/// let mut link = LinkConfig::default();
/// link.transmit.scheme = SchemeConfig::new("alamouti");
/// link.duration_seconds = Some(0.05);
/// let generated = WaveformFile::new(folder.path().join("alamouti.wav")).write(&link)?;
/// assert!(generated.frames > 0);
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WaveformFile {
    /// Where to write. Its ending chooses WAV or raw samples, and any other gives SigMF.
    pub output: RecordConfig,
    /// The sample format of WAV or raw samples, such as `ci16`. By default the ending gives it.
    pub format: Option<String>,
    /// The CSI of a closed-loop scheme, with a row for each receive antenna of each user.
    pub channel: Option<ChannelMatrix>,
    /// The SNR that a precoder is to assume on that channel.
    pub snr_db: f64,
}

/// What was written.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Generated {
    /// The number of frames, all of them whole.
    pub frames: u64,
    /// The number of samples in each channel.
    pub samples: u64,
    /// The sample rate.
    pub sample_rate_hz: f64,
    /// The number of RF chains.
    pub channels: usize,
    /// The format of the samples.
    pub format: String,
}

/// Makes whole frames while they fit, and then silence.
struct Frames {
    transmitter: Transmitter,
    converter: Option<RateConverter>,
    burst: Block,
    done: u64,
    samples: u64,
    interrupt: Interrupt,
}

impl Frames {
    fn has_room(&self) -> bool {
        let end = (self.transmitter.frames() + 1) * self.transmitter.payload_frame_samples();
        self.converter.as_ref().map_or(end, |converter| converter.output_time(end)) <= self.samples
    }

    fn next(&mut self, block: &mut Block) -> Result<bool> {
        if self.interrupt.is_requested() {
            return Err(Error::Run("interrupted before the waveform was complete".to_owned()));
        }
        match (self.has_room(), &mut self.converter) {
            (true, None) => self.transmitter.next_frame(block),
            (true, Some(converter)) => {
                self.transmitter.next_frame(&mut self.burst);
                converter.convert_burst(&self.burst, block);
            }
            (false, _) => block.set_silent(
                self.done,
                self.transmitter.interface().chains,
                SILENCE_SAMPLES.min(self.samples - self.done) as usize,
            ),
        }
        self.done += block.len() as u64;
        Ok(!block.is_empty())
    }
}

impl WaveformFile {
    /// A new file at this path.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { output: RecordConfig::new(path), format: None, channel: None, snr_db: 15.0 }
    }

    /// Writes the test pattern for the link's duration: as many whole frames as fit, and then silence.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a setting is wrong, or if a file would be replaced without `overwrite`. Returns
    /// [`Error::Io`] if writing fails.
    pub fn write(&self, link: &LinkConfig) -> Result<Generated> {
        let samples = link.duration_samples()?.ok_or_else(|| Error::Config("generate needs `duration`".to_owned()))?;
        let (converted, conversion) = link.converted()?;
        let path = self.output.base.as_path();
        let converter = conversion.map(|conversion| RateConverter::new(conversion.step.recip(), 0.0));
        let mut frames = Frames {
            transmitter: self.transmitter(&converted)?,
            converter,
            burst: Block::default(),
            done: 0,
            samples,
            interrupt: link.interrupt.clone(),
        };
        let frame_seconds = frames.transmitter.payload_frame_samples() as f64 / converted.waveform.sample_rate_hz;
        require!(frames.has_room(), "`duration` must hold at least one frame, of {frame_seconds:.6} s");
        let channels = frames.transmitter.interface().chains;
        let sample_rate_hz = link.waveform.sample_rate_hz;
        let given = self
            .format
            .as_deref()
            .map(str::parse)
            .transpose()
            .map_err(|cause| Error::Config(format!("`format`: {cause}")))?;
        let ends_in = |ending: &&str| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(ending));
        let is_raw = RAW_ENDINGS.iter().any(ends_in) || files::is_special(path);
        let format = given.or(SampleFormat::of_ending(path)).unwrap_or(if ends_in(&"wav") {
            SampleFormat::CI16
        } else {
            SampleFormat::CF32
        });
        if ends_in(&"wav") {
            self.write_interleaved(path, &wav_header(format, channels, sample_rate_hz, samples)?, format, &mut frames)?;
        } else if is_raw || SampleFormat::of_ending(path).is_some() {
            self.write_interleaved(path, &[], format, &mut frames)?;
        } else {
            require!(format == SampleFormat::CF32, "`format` is for WAV and raw files; SigMF is written as cf32");
            require!(
                !["npy", "npz", "mat", "csv", "gz", "xz", "zip"].iter().any(ends_in),
                "`output` must end in .wav, in a raw format such as .cf32 or .dat, or in nothing for SigMF"
            );
            self.write_sigmf(link, &mut frames)?;
        }
        Ok(Generated {
            frames: frames.transmitter.frames(),
            samples,
            sample_rate_hz,
            channels,
            format: format.to_string(),
        })
    }

    fn transmitter(&self, link: &LinkConfig) -> Result<Transmitter> {
        require!(
            link.transmit.switching.is_none(),
            "a file cannot hold the schedule of a switch, so `rf_chains` must be left out"
        );
        require_range("`snr` (dB)", self.snr_db, -150.0, 150.0)?;
        let mut transmitter = Transmitter::new(&link.transmit, link.waveform, link.seed)?;
        let info = link.transmit.scheme.info()?;
        let Some(channel) = self.channel.as_ref().filter(|_| info.feedback) else {
            require!(
                !info.feedback,
                "{} precodes with the channel, so it needs a matrix in `channel_file`",
                link.transmit.scheme.name
            );
            return Ok(transmitter);
        };
        let rows = info.users * info.rx_channels;
        let ports = info.tx_channels;
        require!(
            (channel.rows(), channel.columns()) == (rows, ports),
            "`channel_file` has {} rows of {} columns, but the link needs {rows} rows (receive antennas, `rx`) of {ports} (ports, `tx`)",
            channel.rows(),
            channel.columns()
        );
        for (user, entries) in channel.entries().chunks(info.rx_channels * ports).enumerate() {
            let csi = Matrix::from_fn(info.rx_channels, ports, |row, port| entries[row * ports + port]);
            transmitter.set_csi(user, &csi, power_ratio(-self.snr_db))?;
        }
        Ok(transmitter)
    }

    fn write_interleaved(&self, path: &Path, header: &[u8], format: SampleFormat, frames: &mut Frames) -> Result<()> {
        require!(
            self.output.overwrite || !path.is_file(),
            "`output` would replace {path:?}; choose another name, or add `overwrite`"
        );
        files::probe(path).map_err(|cause| Error::Config(format!("`output` {path:?}: {cause}")))?;
        let mut block = Block::default();
        let mut samples = Vec::new();
        let mut bytes = header.to_vec();
        let write = |mut file: std::fs::File| {
            while frames.next(&mut block).map_err(std::io::Error::other)? {
                interleave_channels(&block.antennas, &mut samples);
                format.encode(bytemuck::cast_slice(&samples), &mut bytes);
                file.write_all(&std::mem::take(&mut bytes))?;
            }
            Ok(())
        };
        files::replace(path, write).map_err(|cause| Error::io(path, cause))
    }

    fn write_sigmf(&self, link: &LinkConfig, frames: &mut Frames) -> Result<()> {
        let channels = frames.transmitter.interface().chains;
        // A name that ends in .sigmf-data or .sigmf-meta asks for that one recording.
        let names_one =
            self.output.base.extension().is_some_and(|ending| ending == "sigmf-data" || ending == "sigmf-meta");
        let config = RecordConfig {
            base: base_of(&self.output.base),
            interleaved: self.output.interleaved || names_one,
            ..self.output.clone()
        };
        config.check("`output`", channels)?;
        let described = serde_json::json!({ "transmitter": link.transmit, "seed": link.seed });
        let extension = Extension { link: described, ..link.waveform_extension() };
        let mut writer = Writer::create(&config, channels, link.waveform.sample_rate_hz, None, extension)?;
        let mut entry = Entry::default();
        while frames.next(&mut entry.block)? {
            writer.take(&mut entry)?;
        }
        writer.close()
    }
}
