//! Several transmitting radios as one sink.
//!
//! A frame is made as soon as any radio needs one, and each radio gets its own chains' part at its own offset. A radio
//! that has a fault misses frames. The others then send beacons until it is back in step.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::fraction::Delay;
use super::setting::{ArraySetting, shown_offset};
use super::threads::{PATIENCE, Request, SendingWorker};
use super::transmit_alignment::{Correction, TransmitAlignment};
use crate::dsp::block::{Block, SwitchEvent};
use crate::dsp::signal::Signal;
use crate::error::Result;
use crate::radio::controls::Controls;
use crate::radio::listeners::{HEARING_MARGIN_SECONDS, Listeners};
use crate::radio::priority::Priority;
use crate::radio::progress::Progress;
use crate::radio::stream::{Flow, SampleSink, TimingReport, Turn};
use crate::radio::streams::RadioThread;
use crate::radio::telemetry::{Heartbeat, RadioEntry};

/// A radio has stalled once it has finished no block in this much air time, beyond that of the longest block.
const STALL_SECONDS: f64 = 0.15;
/// The most that slips are taken to have lengthened the radios' queues.
const LONGEST_SLIPS_SECONDS: f64 = 0.25;
/// After the last frame, the radios send zeros in blocks of this length, for at most so long.
const SILENCE_SECONDS: f64 = 0.002;
const LONGEST_SILENCE_SECONDS: f64 = 1.0;

/// One radio, as an array takes it.
pub struct SendingRadio {
    pub sink: Box<dyn SampleSink>,
    pub entry: Arc<RadioEntry>,
    pub name: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Starting,
    Sending,
    /// It is given no blocks until it asks for one.
    Stalled,
}

/// The array's view of one radio.
struct Member {
    /// The queue of its blocks, until the array ends.
    blocks: Option<Sender<Block>>,
    spare_blocks: Receiver<Block>,
    chains: Range<usize>,
    entry: Arc<RadioEntry>,
    state: State,
    /// What turns the array's count into the radio's, and the radio's time at sample 0 of its own count.
    offset: Delay,
    origin_ns: Option<i64>,
    blocks_given: u64,
    blocks_sent: Arc<AtomicU64>,
    /// The number of blocks that it was last seen to have sent, and the array's time when that last changed.
    last_progress: (u64, u64),
    faults_seen: u64,
}

impl Member {
    fn faults(&self) -> u64 {
        let telemetry = &self.entry.telemetry;
        [&telemetry.underflows, &telemetry.late_bursts, &telemetry.frames_cut]
            .map(|count| count.load(Relaxed))
            .iter()
            .sum()
    }

    /// Queues the radio's part of a block. It returns false if the radio's thread has ended.
    fn give(&mut self, block: &Block) -> bool {
        let whole_samples = self.offset.whole_samples();
        let mut part = self.spare_blocks.try_recv().unwrap_or_default();
        part.start_sample = block.start_sample.saturating_add_signed(whole_samples);
        part.switch_events.clear();
        part.antennas.resize_with(self.chains.len(), Signal::default);
        for (chain, output) in block.antennas[self.chains.clone()].iter().zip(&mut part.antennas) {
            self.offset.apply_fraction(chain, 0, chain.len(), output);
        }
        let own_events = block.switch_events.iter().filter(|event| self.chains.contains(&event.chain));
        part.switch_events.extend(own_events.map(|event| SwitchEvent {
            sample: event.sample - block.start_sample + part.start_sample,
            chain: event.chain - self.chains.start,
            ..*event
        }));
        self.blocks_given += 1;
        self.blocks.as_ref().is_some_and(|blocks| blocks.send(part).is_ok())
    }
}

pub struct ArraySink {
    members: Vec<Member>,
    requests: Receiver<Request>,
    alignment: TransmitAlignment,
    setting: ArraySetting,
    listeners: Listeners,
    controls: Arc<Controls>,
    pub heartbeat: Arc<Heartbeat>,
    /// The thread that makes the frames must be as prompt as those that write them.
    priority: Priority,
    /// The end of the last block, the length of the longest, and whether the next is a beacon.
    next_sample: u64,
    longest_block_samples: u64,
    is_beacon_due: bool,
    /// The sum of the slips so far, by which the samples may leave later than the radios' clocks suggest.
    slipped_samples: u64,
}

impl ArraySink {
    pub fn new(
        radios: Vec<SendingRadio>,
        setting: ArraySetting,
        listeners: Listeners,
        controls: Arc<Controls>,
    ) -> (Self, Vec<RadioThread>) {
        let (request_sender, requests) = crossbeam_channel::unbounded();
        let is_paced = setting.duplex.is_none_or(|duplex| duplex.leads);
        let mut members = Vec::new();
        let mut threads = Vec::new();
        for (radio, SendingRadio { sink, entry, name }) in radios.into_iter().enumerate() {
            let (block_sender, blocks) = crossbeam_channel::unbounded();
            let (spare_sender, spare_blocks) = crossbeam_channel::unbounded();
            let blocks_sent = Arc::<AtomicU64>::default();
            let heartbeat = entry.telemetry.transmit_heartbeat.clone();
            let worker = SendingWorker {
                radio,
                name,
                sink,
                blocks,
                spare_blocks: spare_sender,
                requests: request_sender.clone(),
                blocks_sent: blocks_sent.clone(),
                heartbeat: heartbeat.clone(),
                is_paced,
                has_turn: false,
            };
            threads.push(RadioThread { worker: Box::new(worker), heartbeat, transmits: true });
            let status = entry.status();
            members.push(Member {
                blocks: Some(block_sender),
                spare_blocks,
                chains: status.first_channel..status.first_channel + status.channels,
                entry,
                state: if is_paced { State::Starting } else { State::Sending },
                offset: Delay::default(),
                origin_ns: None,
                blocks_given: 0,
                blocks_sent,
                last_progress: (0, 0),
                faults_seen: 0,
            });
        }
        let sink = Self {
            alignment: TransmitAlignment::new(members.len(), setting),
            priority: Priority::new(members[0].entry.telemetry.clone()),
            members,
            requests,
            setting,
            listeners,
            controls,
            heartbeat: Arc::default(),
            next_sample: 0,
            longest_block_samples: 0,
            is_beacon_due: false,
            slipped_samples: 0,
        };
        sink.publish_offsets();
        (sink, threads)
    }

    /// Waits a short while for a radio to need a block, and returns the earliest start of that block.
    fn await_request(&mut self) -> Result<u64, RecvTimeoutError> {
        loop {
            self.heartbeat.beat();
            let Request { radio, blocks_sent, earliest_sample, origin_ns } = self.requests.recv_timeout(PATIENCE)?;
            let member = &mut self.members[radio];
            if blocks_sent < member.blocks_given {
                continue;
            }
            // A radio whose time is unknown joins at the present sample, which leaves only its buffers to be measured.
            let has_unknown_time = match member.state {
                State::Starting => !self.setting.shares_time,
                State::Stalled => origin_ns.is_none(),
                State::Sending => false,
            };
            if has_unknown_time {
                member.offset.set(earliest_sample as f64 - self.next_sample as f64);
            }
            if member.state != State::Sending {
                member.state = State::Sending;
                member.last_progress = (blocks_sent, self.next_sample);
            }
            member.origin_ns = origin_ns;
            return Ok(earliest_sample.saturating_add_signed(-member.offset.whole_samples()).max(self.next_sample));
        }
    }

    /// Tells the alignment of each radio that has had a fault, or has stalled.
    fn watch_members(&mut self) {
        let longest_wait = self.setting.samples(STALL_SECONDS) + 2 * self.longest_block_samples;
        for member in self.members.iter_mut().filter(|member| member.state != State::Starting) {
            let blocks_sent = member.blocks_sent.load(SeqCst);
            if blocks_sent != member.last_progress.0 || blocks_sent == member.blocks_given {
                member.last_progress = (blocks_sent, self.next_sample);
            } else if self.next_sample - member.last_progress.1 > longest_wait {
                member.state = State::Stalled;
            }
            let faults = member.faults();
            if std::mem::replace(&mut member.faults_seen, faults) != faults || member.state == State::Stalled {
                self.alignment.on_fault(member.origin_ns.is_none());
            }
        }
    }

    /// Delays every radio to the latest one. No radio can be made earlier, since its samples may be queued already.
    fn correct(&mut self, Correction { late_samples, is_silent_slip }: Correction) {
        let latest = late_samples.iter().copied().fold(f64::MIN, f64::max);
        let earliest = late_samples.iter().copied().fold(f64::MAX, f64::min);
        if self.alignment.settled_sample > 0 {
            let slipped_samples = self.slipped_samples + (latest - earliest) as u64;
            self.slipped_samples = slipped_samples.min(self.setting.samples(LONGEST_SLIPS_SECONDS));
        }
        // The first radio keeps a whole offset, and so needs no filter.
        let first_offset = self.members[0].offset.samples() + latest - late_samples[0];
        let common_delay = latest + first_offset.ceil() - first_offset;
        for (member, late) in self.members.iter_mut().zip(late_samples) {
            member.offset.set(member.offset.samples() + common_delay - late);
            // A stream that runs dry falls behind the others.
            if is_silent_slip && late - earliest > self.setting.delay_spread_samples {
                member.entry.telemetry.underflows.fetch_add(1, Relaxed);
                member.faults_seen += 1;
            }
        }
    }

    fn publish_offsets(&self) {
        let first = &self.members[0];
        for (member, carrier) in self.members.iter().zip(&self.alignment.carriers) {
            let lead_ns = member.origin_ns.zip(first.origin_ns).map_or(0, |(own, first)| own.saturating_sub(first));
            let offset_samples =
                lead_ns as f64 * 1e-9 * self.setting.rate_hz + member.offset.samples() - first.offset.samples();
            let mut status = member.entry.status_mut();
            status.offset_samples = self.alignment.is_aligned.then(|| shown_offset(offset_samples));
            status.frequency_offset_hz = carrier.offset_hz;
        }
    }

    /// The time, in a receiver's own count, by which the next sample will have reached it.
    fn heard_next(&self, progress: &Progress) -> u64 {
        let leads = self.members.iter().map(|member| member.entry.telemetry.tx_lead_microseconds.load(Relaxed));
        let lead_seconds = leads.fold(0, u64::max) as f64 * 1e-6;
        progress.received() + self.slipped_samples + self.setting.samples(2.0 * lead_seconds + HEARING_MARGIN_SECONDS)
    }

    /// Sends zeros until the receivers have ended, since closing a bladeRF's transmit stream would stop its receiver.
    fn outlast_listeners(&mut self) -> Result<()> {
        let chains = self.members.last().map_or(0, |member| member.chains.end);
        let last_sample = self.next_sample + self.setting.samples(LONGEST_SILENCE_SECONDS);
        let mut silence = Block::default();
        while self.listeners.is_any_running() && self.next_sample < last_sample {
            let Ok(start_sample) = self.await_request() else { break };
            silence.set_silent(start_sample, chains, self.setting.samples(SILENCE_SECONDS).max(1) as usize);
            self.is_beacon_due = false;
            self.send(&silence)?;
        }
        Ok(())
    }
}

impl SampleSink for ArraySink {
    fn await_turn(&mut self) -> Result<Turn> {
        let mut start_sample = loop {
            match self.await_request() {
                Ok(start_sample) => break start_sample,
                Err(RecvTimeoutError::Timeout) if !self.controls.is_stopping() => {}
                Err(_) => return Ok(Turn::default()),
            }
        };
        self.watch_members();
        let has_started = self.members.iter().all(|member| member.state != State::Starting);
        let sounding_only = self.listeners.hold_payload(|progress| self.heard_next(progress)) || !has_started;
        let mut beacon = None;
        // A receiver sets its gain on whole frames, so those come before any beacons.
        let is_gain_set = has_started && !self.listeners.is_any_setting_gain();
        if is_gain_set {
            self.alignment.conclude(start_sample).into_iter().for_each(|correction| self.correct(correction));
            if let Some((due, pause_samples)) = self.alignment.next_beacon(start_sample) {
                beacon = Some(due);
                start_sample += pause_samples;
            }
        }
        self.is_beacon_due = beacon.is_some();
        self.publish_offsets();
        let paces_sounding = is_gain_set && beacon.is_none();
        Ok(Turn { start_sample, sounding_only, paces_sounding, beacon, csi_from_sample: self.alignment.settled_sample })
    }

    fn heard_at(&self, sample: u64) -> u64 {
        let by_listeners = self.listeners.heard_at(|progress| self.heard_next(progress));
        by_listeners.filter(|_| self.setting.duplex.is_none()).unwrap_or(sample)
    }

    fn send(&mut self, block: &Block) -> Result<Flow> {
        self.heartbeat.beat();
        self.priority.maintain();
        if self.is_beacon_due {
            let is_sending = |chain: &Signal| chain.re.iter().any(|&part| part != 0.0);
            let sender =
                self.members.iter().position(|member| block.antennas[member.chains.clone()].iter().any(is_sending));
            sender.inspect(|&radio| self.alignment.on_beacon_sent(radio, block.start_sample, block.len() as u64));
        }
        let cycle_samples = self.setting.duplex.map_or(0, |duplex| duplex.period_samples);
        self.next_sample = block.end_sample().max(block.start_sample + cycle_samples);
        self.longest_block_samples = self.longest_block_samples.max(self.next_sample - block.start_sample);
        let mut is_open = !self.listeners.have_ended();
        for member in self.members.iter_mut().filter(|member| member.state == State::Sending) {
            is_open &= member.give(block);
        }
        Ok(if is_open { Flow::Open } else { Flow::Ended })
    }

    fn on_timing(&mut self, report: TimingReport) {
        match report {
            TimingReport::Arrival { user, sent_sample, delay_samples, cycles_per_sample } => {
                self.alignment.on_arrival(user, sent_sample, delay_samples, cycles_per_sample);
            }
            TimingReport::Disturbed { sent_sample } => self.alignment.on_disturbance(sent_sample),
        }
    }

    fn finish(&mut self, receiver_goes_on: bool) -> Result<()> {
        if self.setting.duplex.is_none() && self.next_sample > 0 {
            if !receiver_goes_on {
                self.listeners.end_by(|progress| self.heard_next(progress));
            }
            self.outlast_listeners()?;
        }
        self.members.iter_mut().for_each(|member| member.blocks = None);
        // The requests close once every radio's thread has sent what it had.
        while !matches!(self.requests.recv_timeout(PATIENCE), Err(RecvTimeoutError::Disconnected))
            && !self.controls.is_abandoned()
        {
            self.heartbeat.beat();
        }
        Ok(())
    }
}

/// Ends the receivers, however the run ends.
impl Drop for ArraySink {
    fn drop(&mut self) {
        self.listeners.end_by(Progress::received);
    }
}
