//! Keeps the evidence of one point of a measurement: each user's channel, and the samples of a few failing frames.

use std::collections::VecDeque;
use std::ops::Range;

use super::observer::Observer;
use super::recorder::annotation_of;
use super::trace::TraceExport;
use crate::csi::Report;
use crate::dsp::block::Block;
use crate::error::Result;
use crate::files::sigmf::{Annotation, Entry, Extension, RecordConfig, Writer};
use crate::frame::counts::Sent;
use crate::pipeline::config::EvidenceConfig;
use crate::rx::Frame;
use crate::support::background::Worker;

/// The most complex values in all of a point's traces together (8 MiB), and in all of its frames (24 MiB).
const MOST_TRACE_VALUES: usize = 1 << 20;
const MOST_FRAME_SAMPLES: usize = 3 << 20;
/// The failing frames that are kept of each scheme, at each user.
const FRAMES_KEPT: usize = 3;
/// A frame is kept with so many symbols before and after it, which its filters and the search need.
const MARGIN_SYMBOLS: usize = 256;
/// A frame is decoded at most so many frames after its samples came.
const HISTORY_FRAMES: u64 = 12;

/// Writes each user's channel as a trace. It leaves out frames if the longest point would not fit otherwise.
pub(crate) struct EvidenceTraces {
    config: EvidenceConfig,
    patient: bool,
    /// Each user's export, once it has heard a frame, and the time from which its next frame is taken.
    users: Vec<(Option<TraceExport>, f64)>,
    values_left: usize,
    gain_change_db: f64,
}

impl EvidenceTraces {
    pub fn new(config: &EvidenceConfig, patient: bool) -> Self {
        let users = (0..config.users).map(|_| (None, f64::MIN)).collect();
        Self { config: config.clone(), patient, users, values_left: MOST_TRACE_VALUES, gain_change_db: 0.0 }
    }
}

impl Observer for EvidenceTraces {
    fn on_gain_change(&mut self, decibels: f64) {
        self.gain_change_db = decibels;
    }

    fn on_frame(&mut self, user: usize, frame: &Frame, report: &mut Report) -> Result<()> {
        let [rows, ports] = self.config.channel_size;
        let csi = &frame.report.csi;
        // A snapshot's time takes the room of one more value.
        let values = 1 + rows * ports * frame.band.as_ref().map_or(1, |band| band.carriers.data.len());
        let seconds = frame.start_sample as f64 / frame.sample_rate_hz;
        let (export, due_seconds) = &mut self.users[user];
        let has_size = csi.ports == ports && csi.channel.len() == rows * ports;
        if !has_size || seconds < *due_seconds || values > self.values_left {
            return Ok(());
        }
        self.values_left -= values;
        let snapshots = (MOST_TRACE_VALUES / (values * self.config.users)).max(1);
        *due_seconds = seconds + self.config.longest_seconds / snapshots as f64;
        let export = match export {
            Some(export) => export,
            None => {
                let name = if user == 0 { "channel.npz".to_owned() } else { format!("channel-user{user}.npz") };
                export.insert(TraceExport::create(&self.config.folder.join(name), frame.sample_rate_hz, self.patient)?)
            }
        };
        export.on_gain_change(self.gain_change_db);
        export.on_frame(0, frame, report)
    }

    fn finish(&mut self, sent: Option<Sent>) -> Result<()> {
        self.users.iter_mut().filter_map(|(export, _)| export.as_mut()).try_for_each(|export| export.finish(sent))
    }
}

/// A failing frame, with the samples that have been found for it so far.
struct KeptFrame {
    user: usize,
    session: u8,
    extension: Extension,
    annotation: Annotation,
    times: Range<u64>,
    blocks: Vec<Block>,
}

impl KeptFrame {
    fn take_from(&mut self, block: &Block) {
        let start = self.times.start.max(block.start_sample);
        let end = self.times.end.min(block.end_sample());
        if start < end {
            let mut part = Block::default();
            part.set_to_part(block, (start - block.start_sample) as usize..(end - block.start_sample) as usize);
            self.blocks.push(part);
        }
    }
}

/// Keeps the first failing frames in memory, and writes each as a recording once the point has ended.
pub(crate) struct FailingFrames {
    config: EvidenceConfig,
    /// The keys of each user's recordings.
    extensions: Vec<Extension>,
    /// Each user's newest blocks, from which a frame's samples are taken once it is known to have failed.
    histories: Vec<VecDeque<Block>>,
    kept: Vec<KeptFrame>,
    samples_left: usize,
    sample_rate_hz: f64,
}

impl FailingFrames {
    pub fn new(config: &EvidenceConfig, extensions: Vec<Extension>, sample_rate_hz: f64) -> Self {
        let histories = vec![VecDeque::new(); extensions.len()];
        let samples_left = MOST_FRAME_SAMPLES;
        Self { config: config.clone(), extensions, histories, kept: Vec::new(), samples_left, sample_rate_hz }
    }
}

impl Observer for FailingFrames {
    fn on_block(&mut self, user: usize, block: &Block) -> Result<()> {
        self.kept.iter_mut().filter(|kept| kept.user == user).for_each(|kept| kept.take_from(block));
        let history = &mut self.histories[user];
        let most_samples = (MOST_FRAME_SAMPLES / block.antenna_count()) as u64;
        let oldest =
            block.start_sample.saturating_sub(most_samples.min(HISTORY_FRAMES * self.config.longest_frame_samples));
        let mut copy = Block::default();
        while history.front().is_some_and(|old| old.end_sample() < oldest) {
            copy = history.pop_front().unwrap_or_default();
        }
        copy.set_to_part(block, 0..block.len());
        history.push_back(copy);
        Ok(())
    }

    fn on_frame(&mut self, user: usize, frame: &Frame, _: &mut Report) -> Result<()> {
        let session = frame.report.session;
        let of_scheme = self.kept.iter().filter(|kept| kept.user == user && kept.session == session).count();
        let Some(oldest) = self.histories[user].front().filter(|_| frame.counts.frames_crc_failed > 0) else {
            return Ok(());
        };
        let mut extension = self.extensions[user].clone();
        let margin = (MARGIN_SYMBOLS * extension.samples_per_symbol.unwrap_or(2)) as u64;
        let start = frame.start_sample.max(0) as u64;
        let times = start.saturating_sub(margin)..start + frame.samples + margin;
        let samples = (times.end - times.start) as usize * oldest.antenna_count();
        if of_scheme == FRAMES_KEPT || samples > self.samples_left || start < oldest.start_sample {
            return Ok(());
        }
        self.samples_left -= samples;
        // Schemes that take turns may each have their own detector.
        if let Some(receiver) = &mut extension.receiver {
            receiver["detector"] = serde_json::json!(frame.scheme.detector);
        }
        extension.link["transmitter"]["scheme"] = serde_json::json!(frame.scheme);
        let mut kept =
            KeptFrame { user, session, extension, annotation: annotation_of(frame), times, blocks: Vec::new() };
        self.histories[user].iter().for_each(|block| kept.take_from(block));
        self.kept.push(kept);
        Ok(())
    }

    fn finish(&mut self, _: Option<Sent>) -> Result<()> {
        for (number, kept) in (1..).zip(self.kept.drain(..)) {
            let base = self.config.folder.join(format!("frame-{number}"));
            let record = RecordConfig { interleaved: true, ..RecordConfig::new(base) };
            let antennas = kept.blocks.first().map_or(1, Block::antenna_count);
            let carrier_hz = kept.extension.carrier_hz;
            let mut writer = Writer::create(&record, antennas, self.sample_rate_hz, carrier_hz, kept.extension)?;
            for block in kept.blocks {
                writer.take(&mut Entry { block, ..Entry::default() })?;
            }
            writer.take(&mut Entry { annotations: vec![kept.annotation], ..Entry::default() })?;
            writer.close()?;
        }
        Ok(())
    }
}
