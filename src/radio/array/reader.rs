//! Several receiving radios as one reader of blocks. It delivers the times that all of them have, and gaps elsewhere.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::fraction::{Delay, REACH_SAMPLES};
use super::receive_alignment::{Finding, ReceiveAlignment};
use super::setting::{ArraySetting, shown_offset};
use super::threads::{PATIENCE, Piece, ReadingOrders, ReadingWorker};
use crate::dsp::block::Block;
use crate::error::Result;
use crate::radio::progress::Progress;
use crate::radio::source::{BlockReader, block_samples};
use crate::radio::stream::{BLOCK_SECONDS, Flow, PreambleFinder, PreambleMark};
use crate::radio::streams::RadioThread;
use crate::radio::telemetry::{Heartbeat, RadioEntry};
use crate::support::queue;

/// The air time that may queue behind each radio. Once half of it has, the array no longer waits for a stalled one.
const BACKLOG_SECONDS: f64 = 0.25;
/// Radios that are out of line hold up payloads for at most this long. Some may never hear a common preamble.
const ALIGNING_SECONDS: f64 = 1.0;

/// One radio, as an array takes it.
pub struct ReadingRadio {
    pub reader: Box<dyn BlockReader>,
    pub finder: PreambleFinder,
    pub entry: Arc<RadioEntry>,
    pub antennas: usize,
    /// The radio's progress in its own count.
    pub progress: Arc<Progress>,
}

/// The array's view of one radio.
struct Member {
    pieces: queue::Receiver<Piece>,
    piece: Piece,
    orders: Arc<ReadingOrders>,
    finder: PreambleFinder,
    entry: Arc<RadioEntry>,
    progress: Arc<Progress>,
    /// Its samples since the last gap that may still be needed, in its own count.
    samples: Block,
    /// What turns its count into the array's.
    offset: Delay,
    /// The changes of gain that all of those samples have had, and that the newest have.
    gain_changes: u64,
    newest_gain_changes: u64,
}

impl Member {
    /// The array's times that its samples cover, with room for the filter at both ends.
    fn times(&self) -> Range<u64> {
        let in_array = |sample: u64| sample.saturating_add_signed(self.offset.whole_samples());
        let reach = REACH_SAMPLES as u64;
        in_array(self.samples.start_sample) + reach..in_array(self.samples.end_sample()).saturating_sub(reach)
    }

    /// Adds the last piece, and drops the samples before the array's time `next_sample`. Returns whether it follows a gap.
    fn keep_piece(&mut self, next_sample: u64) -> bool {
        let block = &self.piece.block;
        let follows_gap = block.start_sample != self.samples.end_sample();
        let used = if follows_gap { u64::MAX } else { next_sample.saturating_sub(self.times().start) };
        let used = used.min(self.samples.len() as u64) as usize;
        for (signal, added) in self.samples.antennas.iter_mut().zip(&block.antennas) {
            signal.discard_front(used);
            signal.append(added, 0..added.len());
        }
        self.samples.start_sample = block.end_sample() - self.samples.len() as u64;
        // The samples that are left of the piece before may still have an earlier gain.
        self.gain_changes = std::mem::replace(&mut self.newest_gain_changes, self.piece.gain_changes);
        follows_gap
    }

    fn set_offset(&mut self, samples: f64) {
        self.offset.set(samples);
        self.orders.offset_samples.store(self.offset.whole_samples(), SeqCst);
    }
}

pub struct ArrayReader {
    members: Vec<Member>,
    alignment: ReceiveAlignment,
    setting: ArraySetting,
    progress: Arc<Progress>,
    marks: Vec<PreambleMark>,
    /// The array's time of the next sample.
    next_sample: u64,
    /// Whether the offsets of radios on one pulse have yet to be read from their timestamps.
    awaits_timestamps: bool,
    /// The time at which the radios fell out of line, and that of the first preamble since. Frames from then on are
    /// left out.
    unaligned_since: u64,
    withheld_since: Option<u64>,
    gain_db: f64,
    gain_changes: u64,
}

impl ArrayReader {
    pub fn new(radios: Vec<ReadingRadio>, setting: ArraySetting, progress: Arc<Progress>) -> (Self, Vec<RadioThread>) {
        let gain_db = radios[0].reader.gain_db();
        let mut members = Vec::new();
        let mut threads = Vec::new();
        for ReadingRadio { reader, finder, entry, antennas, progress: own_progress } in radios {
            // The page faults of a first use would overflow a fast radio.
            let spare_piece = || {
                let mut piece = Piece::default();
                piece.block.set_silent(0, antennas, 2 * block_samples(setting.rate_hz));
                piece
            };
            let (sender, pieces) = queue::bounded_with((BACKLOG_SECONDS / BLOCK_SECONDS) as usize, spare_piece);
            let orders = Arc::<ReadingOrders>::default();
            let heartbeat = Arc::<Heartbeat>::default();
            let worker = ReadingWorker {
                reader,
                pieces: sender,
                orders: orders.clone(),
                array_progress: progress.clone(),
                heartbeat: heartbeat.clone(),
                piece: Piece::default(),
                gain_changes: 0,
                gain_from_sample: 0,
            };
            threads.push(RadioThread { worker: Box::new(worker), heartbeat, transmits: false });
            let mut samples = Block::default();
            samples.set_silent(0, antennas, 0);
            let offset = Delay::default();
            let piece = Piece::default();
            members.push(Member {
                pieces,
                piece,
                orders,
                finder,
                entry,
                progress: own_progress,
                samples,
                offset,
                gain_changes: 0,
                newest_gain_changes: 0,
            });
        }
        let reader = Self {
            alignment: ReceiveAlignment::new(members.len(), setting),
            members,
            setting,
            progress,
            marks: Vec::new(),
            next_sample: 0,
            awaits_timestamps: setting.shares_time,
            unaligned_since: 0,
            withheld_since: None,
            gain_db,
            gain_changes: 0,
        };
        reader.publish();
        (reader, threads)
    }

    /// Waits a short while for one radio's next piece. Returns whether it came.
    fn take_piece(&mut self, radio: usize) -> Result<bool, queue::Closed> {
        let member = &mut self.members[radio];
        if !member.pieces.receive_within(&mut member.piece, PATIENCE)? || member.piece.block.is_empty() {
            return Ok(false);
        }
        // Until the run begins, the samples go only to the AGC, which does not need them in line.
        if self.progress.first().is_some() {
            (member.finder)(&member.piece.block, &mut self.marks);
        } else {
            self.unaligned_since = self.next_sample;
        }
        // Without timestamps, a gap is of unknown length. The radio's newest samples are then the array's next ones.
        if member.keep_piece(self.next_sample) && member.entry.telemetry.untimed.load(Relaxed) {
            let least_offset = self.next_sample as f64 - member.samples.start_sample as f64;
            member.set_offset(member.offset.samples().max(least_offset));
            self.marks.clear();
            self.alignment.restart();
            self.withhold();
        }
        for mark in std::mem::take(&mut self.marks) {
            self.add_mark(radio, mark);
        }
        Ok(true)
    }

    fn withhold(&mut self) {
        self.unaligned_since = self.next_sample;
        self.withheld_since = Some(self.next_sample);
    }

    fn add_mark(&mut self, radio: usize, mark: PreambleMark) {
        if self.awaits_timestamps {
            return;
        }
        let was_aligned = self.alignment.is_aligned();
        let offsets = Vec::from_iter(self.members.iter().map(|member| member.offset.samples()));
        let mut has_slipped = false;
        let mut late_samples = vec![0.0; self.members.len()];
        for finding in self.alignment.add(radio, mark, &offsets) {
            tracing::debug!(self.next_sample, ?finding, "timed a receive radio");
            match finding {
                Finding::Slipped(radio) if was_aligned && !std::mem::replace(&mut has_slipped, true) => {
                    let telemetry = &self.members[radio].entry.telemetry;
                    telemetry.overflows.fetch_add(1, Relaxed);
                    telemetry.silent_gaps.fetch_add(1, Relaxed);
                    self.withhold();
                }
                Finding::Slipped(_) => {}
                Finding::Late { radio, samples } => late_samples[radio] = samples,
            }
        }
        if late_samples.iter().any(|&late| late != 0.0) {
            // The array's count never goes back, so the other radios are moved on. That leaves a gap.
            let latest = late_samples.iter().copied().fold(0.0, f64::max).ceil();
            for (member, late) in self.members.iter_mut().zip(late_samples) {
                member.set_offset(member.offset.samples() + latest - late);
            }
            self.next_sample += 1;
        }
        let since = self.withheld_since.unwrap_or(self.next_sample);
        self.withheld_since = (!self.alignment.is_aligned()).then_some(since);
    }

    /// Lines up radios that are on one pulse, once each has given its timestamps or has shown that it has none.
    fn read_timestamps(&mut self) {
        let origins_ns: Option<Vec<i64>> =
            self.members.iter().map(|member| member.progress.receiver_origin_ns()).collect();
        if let Some(origins_ns) = origins_ns {
            let first_ns = origins_ns.iter().copied().fold(i64::MAX, i64::min);
            for (member, origin_ns) in self.members.iter_mut().zip(origins_ns) {
                member.set_offset((origin_ns.saturating_sub(first_ns) as f64 * 1e-9 * self.setting.rate_hz).round());
            }
            self.progress.set_origin_ns(first_ns);
            self.awaits_timestamps = false;
        } else if self.members.iter().any(|member| member.entry.telemetry.untimed.load(Relaxed)) {
            self.alignment.restart();
            self.awaits_timestamps = false;
        }
    }

    /// Gives up the samples that wait for a stalled radio, before the others overflow.
    fn drop_backlog(&mut self) {
        let backlog_samples = self.setting.samples(BACKLOG_SECONDS / 2.0);
        self.next_sample = self.next_sample.max(self.progress.received().saturating_sub(backlog_samples));
    }

    fn is_recent(&self, since_sample: u64) -> bool {
        self.next_sample - since_sample < self.setting.samples(ALIGNING_SECONDS)
    }

    fn publish(&self) {
        self.progress.set_aligned(self.alignment.is_aligned() || !self.is_recent(self.unaligned_since));
        let first = &self.members[0];
        for (radio, (member, carrier)) in self.members.iter().zip(&self.alignment.carriers).enumerate() {
            let origins_ns = member.progress.receiver_origin_ns().zip(first.progress.receiver_origin_ns());
            let lead_ns = origins_ns.map_or(0, |(own, first)| own.saturating_sub(first));
            let offset_samples =
                lead_ns as f64 * 1e-9 * self.setting.rate_hz + first.offset.samples() - member.offset.samples();
            let is_known = self.alignment.is_radio_aligned(radio) && !self.awaits_timestamps;
            let mut status = member.entry.status_mut();
            status.offset_samples = is_known.then(|| shown_offset(offset_samples));
            status.frequency_offset_hz = carrier.offset_hz;
        }
    }

    fn copy(&mut self, times: Range<u64>, block: &mut Block) {
        block.start_sample = times.start;
        let mut outputs = block.antennas.iter_mut();
        for member in &mut self.members {
            let first = (times.start - member.times().start) as usize + REACH_SAMPLES;
            for (signal, output) in member.samples.antennas.iter().zip(&mut outputs) {
                member.offset.apply_fraction(signal, first, (times.end - times.start) as usize, output);
            }
        }
    }
}

impl BlockReader for ArrayReader {
    fn read(&mut self, block: &mut Block) -> Result<Flow> {
        let antennas = self.members.iter().map(|member| member.samples.antenna_count()).sum();
        for radio in 0..self.members.len() {
            while self.members[radio].times().end < self.next_sample + block_samples(self.setting.rate_hz) as u64 {
                match self.take_piece(radio) {
                    Ok(true) => {}
                    Ok(false) => {
                        self.drop_backlog();
                        break;
                    }
                    Err(queue::Closed) => return Ok(Flow::Ended),
                }
            }
        }
        if self.awaits_timestamps {
            self.read_timestamps();
        }
        let start = self.members.iter().map(|member| member.times().start).fold(self.next_sample, u64::max);
        let end = self.members.iter().map(|member| member.times().end).fold(u64::MAX, u64::min);
        self.next_sample = start.max(end);
        block.reshape(self.next_sample, antennas, 0);
        let has_gain = self.members.iter().all(|member| member.gain_changes == self.gain_changes);
        let is_withheld =
            self.progress.first().is_some() && self.withheld_since.is_some_and(|since| self.is_recent(since));
        if start < end && has_gain && !is_withheld && !self.awaits_timestamps {
            self.copy(start..end, block);
        }
        self.publish();
        Ok(Flow::Open)
    }

    fn gain_db(&self) -> f64 {
        self.gain_db
    }

    /// Asks each radio's thread for the gain. No sample is delivered until all of them have it.
    fn set_gain(&mut self, gain_db: f64) -> Result<u64> {
        self.gain_db = gain_db;
        self.gain_changes += 1;
        for member in &self.members {
            member.orders.gain_db_bits.store(gain_db.to_bits(), SeqCst);
            member.orders.gain_changes.store(self.gain_changes, SeqCst);
        }
        Ok(self.next_sample)
    }
}
