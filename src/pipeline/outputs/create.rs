//! Checks and creates the files that a run's receiver writes.

use std::path::PathBuf;
use std::sync::Arc;

use serde_json::{Value, json};

use super::delivery::Delivery;
use super::evidence::{EvidenceTraces, FailingFrames};
use super::export::ChannelExport;
use super::observer::Observer;
use super::recorder::Recorder;
use super::trace::TraceExport;
use crate::error::{Error, Result, require};
use crate::files;
use crate::files::sigmf::{Entry, Extension, RecordConfig, Writer};
use crate::pipeline::config::LinkConfig;
use crate::pipeline::context::Shared;
use crate::radio::BLOCK_SECONDS;
use crate::rx::ReceiveConfig;
use crate::support::background::Background;
use crate::transfer::{Output, Reassembler};
use crate::tx::TransmitConfig;

/// The most samples, over all antennas, that may queue for the disk while a radio runs (64 MB).
const RECORDING_BACKLOG_SAMPLES: f64 = 8e6;
/// The shortest block assumed when sizing the queue. A driver's reads are seldom shorter, however low the rate.
const SHORTEST_BLOCK_SAMPLES: f64 = 4096.0;
/// The smallest queue, in blocks. It is enough to keep the disk busy when the source can wait.
const LEAST_BLOCKS_WAITING: usize = 4;

/// The description of a run's sample source that the observers need.
pub(crate) struct Origin {
    pub receivers: usize,
    pub antennas: usize,
    /// Whether the transmitter is in the same run.
    pub has_transmitter: bool,
    /// Whether the samples come from a radio, which cannot be made to wait.
    pub is_radio: bool,
    pub frequency_hz: Option<f64>,
    /// The simulator's or the radio's settings.
    pub settings: Value,
    /// The files that are being replayed.
    pub files: Vec<PathBuf>,
}

impl LinkConfig {
    /// Creates the frame observers and their files. It is the last step of set-up, and checks every file first, so that
    /// a refused run changes none.
    pub(crate) fn observers(&self, origin: &Origin, shared: &Arc<Shared>) -> Result<Vec<Box<dyn Observer>>> {
        let rate = self.waveform.sample_rate_hz;
        let patient = !origin.is_radio;
        require!(self.output.is_none() || self.input.is_some() || !origin.has_transmitter, "`output` needs `input`");
        let records: Vec<_> =
            self.record.iter().flat_map(|record| (0..origin.receivers).map(|user| record.for_user(user))).collect();
        self.check_files(origin, &records)?;

        let mut observers = Vec::<Box<dyn Observer>>::new();
        observers.extend(self.frame_hook.clone().map(|hook| Box::new(hook) as _));
        if self.output.is_some() || (self.input.is_some() && origin.has_transmitter) {
            let reassembler = Reassembler::new(Output::create(self.output.as_deref(), patient)?);
            let give_up_seconds = (origin.is_radio && !origin.has_transmitter).then_some(self.give_up_seconds);
            observers.push(Box::new(Delivery::new(reassembler, shared.clone(), rate, give_up_seconds)));
        }
        if let Some(path) = &self.export_channel {
            observers.push(match path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("npz")) {
                true => Box::new(TraceExport::create(path, rate, patient)?),
                false => Box::new(ChannelExport::create(path, rate, patient)?),
            });
        }
        if let Some(evidence) = &self.evidence {
            let extensions = (0..origin.receivers).map(|user| self.extension(origin, user)).collect();
            observers.push(Box::new(EvidenceTraces::new(evidence, patient)));
            observers.push(Box::new(FailingFrames::new(evidence, extensions, rate)));
        }
        for (user, record) in records.iter().enumerate() {
            let writer =
                Writer::create(record, origin.antennas, rate, origin.frequency_hz, self.extension(origin, user))?;
            let block_samples = (BLOCK_SECONDS * rate).max(SHORTEST_BLOCK_SAMPLES) * origin.antennas as f64;
            let backlog = if patient { 0 } else { (RECORDING_BACKLOG_SAMPLES / block_samples) as usize };
            observers.push(Box::new(Recorder {
                user,
                writer: Background::spawn("record", backlog.max(LEAST_BLOCKS_WAITING), patient, writer)?,
                entry: Entry::default(),
                dropped_samples: 0,
            }));
        }
        Ok(observers)
    }

    fn check_files(&self, origin: &Origin, records: &[RecordConfig]) -> Result<()> {
        let [input, output] =
            [&self.input, &self.output].map(|path| path.clone().filter(|path| !files::is_standard_stream(path)));
        let mut inputs =
            Vec::from_iter(origin.files.iter().map(|path| ("the recording that is being replayed", path.clone())));
        inputs.extend(input.clone().map(|path| ("`input`", path)));
        let mut outputs = Vec::from_iter(self.export_channel.clone().map(|path| ("`export_channel`", path)));
        if let Some(path) = &output {
            outputs.push(("`output`", Output::draft_of(path)));
            // The output may be the input file, since it is replaced only once all the data has arrived.
            let is_input = input.is_some_and(|input| files::resolved(&input) == files::resolved(path));
            outputs.extend((!is_input).then(|| ("`output`", path.clone())));
        }
        outputs.extend(records.iter().flat_map(|record| record.files(origin.antennas)).map(|path| ("`record`", path)));
        files::require_apart(&inputs, &outputs).map_err(Error::Config)?;

        records.iter().try_for_each(|record| record.check("`record`", origin.antennas))?;
        self.export_channel.as_deref().map_or(Ok(()), ChannelExport::check)?;
        output.as_deref().map_or(Ok(()), Output::check)
    }

    fn extension(&self, origin: &Origin, user: usize) -> Extension {
        let sent = origin.has_transmitter.then(|| {
            let TransmitConfig { scheme, fec, switching, ofdm, level_db, .. } = &self.transmit;
            json!({ "scheme": scheme.resolved().ok(), "fec": fec, "switching": switching, "ofdm": ofdm, "level_db": level_db, "seed": self.seed })
        });
        Extension {
            carrier_hz: origin.frequency_hz,
            receiver: Some(json!(ReceiveConfig {
                user: if origin.has_transmitter { user } else { self.receive.user },
                ..self.receive_config()
            })),
            link: json!({ "transmitter": sent, "source": origin.settings }),
            ..self.waveform_extension()
        }
    }

    /// The keys of a recording that describe the waveform.
    pub(crate) fn waveform_extension(&self) -> Extension {
        Extension {
            format_version: Some(Extension::VERSION),
            samples_per_symbol: Some(self.waveform.samples_per_symbol),
            rolloff: Some(self.waveform.rolloff),
            symbol_rate_hz: Some(self.symbol_rate_hz.unwrap_or(self.waveform.symbol_rate_hz())),
            ..Extension::default()
        }
    }
}
