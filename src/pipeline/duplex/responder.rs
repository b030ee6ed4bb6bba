//! The receiving node's transmitter, which answers forward frames with return frames.

use num_complex::Complex64;

use crate::csi::{Report, message};
use crate::dsp::block::Block;
use crate::dsp::matrix::Matrix;
use crate::dsp::noise::derive_seed;
use crate::error::Result;
use crate::frame::counts::Sent;
use crate::frame::cycle::Cycle;
use crate::frame::format::{Content, Format};
use crate::frame::waveform::Waveform;
use crate::pipeline::outputs::observer::Observer;
use crate::rx::Frame;
use crate::transfer::packets::SharedLink;
use crate::tx::Transmitter;

/// With packets to carry, only one message in this many has the receiver's totals.
const TOTALS_INTERVAL: u64 = 16;

/// The way from the receiving nodes' transmitters to the air. Times are in each node's count of received samples.
pub trait ReturnPath: Send {
    /// The earliest time at which a burst can still be sent.
    fn earliest(&mut self, user: usize) -> Result<u64>;

    fn send(&mut self, user: usize, burst: &Block) -> Result<()>;

    /// Sees each received block first, and may blank what a node could not hear.
    fn blank_own_transmission(&mut self, _user: usize, _block: &mut Block) {}

    /// Learns that a simulated cycle's forward samples have all been received.
    fn on_caught_up(&mut self) -> Result<()> {
        Ok(())
    }
}

/// One node's schedule and transmitter, for the format that it last heard.
struct Node {
    format: Format,
    cycle: Cycle,
    users: u64,
    transmitter: Transmitter,
    bursts: u64,
    busy_until: u64,
}

/// Answers for each receiving node of the run. It is the last observer, so that it sends what the others add.
pub struct Responder {
    path: Box<dyn ReturnPath>,
    nodes: Vec<Option<Node>>,
    waveform: Waveform,
    level_db: f64,
    seed: u64,
    packets: Option<SharedLink>,
    /// The change in receive gain, and a number that changes with it.
    gain_change_db: f64,
    epoch: u8,
    message: Vec<u8>,
    burst: Block,
}

impl Responder {
    pub fn new(
        path: Box<dyn ReturnPath>,
        waveform: Waveform,
        level_db: f64,
        seed: u64,
        packets: Option<SharedLink>,
    ) -> Self {
        let epoch = derive_seed(seed, 0) as u8;
        let (nodes, message, burst) = Default::default();
        Self { path, nodes, waveform, level_db, seed, packets, gain_change_db: 0.0, epoch, message, burst }
    }

    fn node_for(&self, frame: &Frame, format: Format) -> Result<Node> {
        let shape = *frame.scheme.build()?.scheme.shape();
        let cycle = Cycle::new(&shape, format, self.waveform.pulse())?;
        let seed = self.seed.wrapping_add(frame.report.user as u64);
        let transmitter = Transmitter::returning(&cycle, self.level_db, self.waveform, seed)?;
        Ok(Node { format, cycle, users: shape.users as u64, transmitter, bursts: 0, busy_until: 0 })
    }
}

impl Observer for Responder {
    fn blank_own_transmission(&mut self, user: usize, block: &mut Block) {
        self.path.blank_own_transmission(user, block);
    }

    fn on_gain_change(&mut self, decibels: f64) {
        let has_changed = std::mem::replace(&mut self.gain_change_db, decibels) != decibels;
        self.epoch = self.epoch.wrapping_add(has_changed.into());
    }

    fn on_frame(&mut self, user: usize, frame: &Frame, report: &mut Report) -> Result<()> {
        let Some(format) = frame.format.filter(|format| format.duplex.is_forward()) else { return Ok(()) };
        self.packets.iter().for_each(|packets| packets.lock().accept(frame.data()));
        let format = Format { content: Content::TestPattern, ..format };
        self.nodes.resize_with(self.nodes.len().max(user + 1), || None);
        if self.nodes[user].as_ref().is_none_or(|node| node.format != format) {
            // A format that has no cycle gets no answer.
            self.nodes[user] = self.node_for(frame, format).ok();
        }
        let Some(Node { cycle, users, transmitter, bursts, busy_until, .. }) = &mut self.nodes[user] else {
            return Ok(());
        };

        // A host that is too slow for this cycle's slot takes a later one. Users have the slots in turn.
        let own_slot = (frame.start_sample + (cycle.return_start - cycle.lead_in_samples) as i64).max(0) as u64;
        let cycles = self.path.earliest(user)?.saturating_sub(own_slot).div_ceil(cycle.period_samples);
        let start = own_slot + cycles * cycle.period_samples;
        if (u64::from(report.frame_number) + cycles) % *users != report.user as u64 || start < *busy_until {
            return Ok(());
        }

        let room = transmitter.payload_bytes();
        let wants_totals = self.packets.is_none() || bursts.is_multiple_of(TOTALS_INTERVAL);
        message::write(report, self.epoch, wants_totals, room, &mut self.message);
        let used = self.message.len().min(room);
        self.message.resize(room, 0);
        if let Some(packets) = &self.packets {
            packets.lock().fill(&mut self.message[used..], room - message::HEADER_BYTES - cycle.tap_bytes);
        }
        // The antenna that hears best is heard best, whatever the phases of its chains.
        let power = |antenna: &usize| frame.antennas[*antenna].sounded_power;
        let best = (0..frame.antennas.len()).max_by(|a, b| power(a).total_cmp(&power(b)));
        let choice = Matrix::from_fn(report.csi.ports, frame.antennas.len(), |_, antenna| {
            Complex64::from(f64::from(Some(antenna) == best))
        });
        transmitter.set_csi(0, &choice, 0.0)?;
        transmitter.next_frame_with(&[&self.message], &mut self.burst)?;
        self.burst.set_start_sample(start);
        *bursts += 1;
        *busy_until = self.burst.end_sample();
        self.path.send(user, &self.burst)
    }

    fn on_caught_up(&mut self) -> Result<()> {
        self.path.on_caught_up()
    }

    fn finish(&mut self, _: Option<Sent>) -> Result<()> {
        Ok(())
    }
}
