//! The work of each radio's own thread, which keeps one slow or faulty driver from holding up the others.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use crate::dsp::block::Block;
use crate::error::Result;
use crate::radio::progress::Progress;
use crate::radio::role::with_radio_name;
use crate::radio::source::BlockReader;
use crate::radio::stream::{Flow, SampleSink, Worker};
use crate::radio::telemetry::Heartbeat;
use crate::support::queue;

/// The longest wait at either end of a queue, which keeps the heartbeats going.
pub const PATIENCE: Duration = Duration::from_millis(100);

/// A transmitting radio's word that it needs its next block.
pub struct Request {
    pub radio: usize,
    /// The blocks that it had sent by then. If it has been given more, the request has been met.
    pub blocks_sent: u64,
    /// The earliest start of that block, in the radio's own count, and the radio's time at sample 0 of that count.
    pub earliest_sample: u64,
    pub origin_ns: Option<i64>,
}

/// Sends one radio's share of each block.
pub struct SendingWorker {
    pub radio: usize,
    pub name: Option<String>,
    pub sink: Box<dyn SampleSink>,
    pub blocks: Receiver<Block>,
    /// Blocks go back once they are sent, so that a running array allocates none.
    pub spare_blocks: Sender<Block>,
    pub requests: Sender<Request>,
    pub blocks_sent: Arc<AtomicU64>,
    pub heartbeat: Arc<Heartbeat>,
    /// Whether the radio paces the blocks, as it does unless they answer frames that were received.
    pub is_paced: bool,
    pub has_turn: bool,
}

impl SendingWorker {
    fn send_next(&mut self) -> Result<Flow> {
        if self.is_paced && !std::mem::replace(&mut self.has_turn, true) {
            let earliest_sample = self.sink.await_turn()?.start_sample;
            if self.blocks.is_empty() {
                let blocks_sent = self.blocks_sent.load(SeqCst);
                let request =
                    Request { radio: self.radio, blocks_sent, earliest_sample, origin_ns: self.sink.origin_ns() };
                // It fails only once the array has ended, and the queue of blocks then closes too.
                let _ = self.requests.send(request);
            }
        }
        self.heartbeat.beat();
        match self.blocks.recv_timeout(PATIENCE) {
            Ok(block) => {
                self.has_turn = false;
                let flow = self.sink.send(&block)?;
                let _ = self.spare_blocks.send(block);
                self.blocks_sent.fetch_add(1, SeqCst);
                Ok(flow)
            }
            Err(RecvTimeoutError::Timeout) => Ok(Flow::Open),
            Err(RecvTimeoutError::Disconnected) => self.sink.finish(false).map(|()| Flow::Ended),
        }
    }
}

impl Worker for SendingWorker {
    fn step(&mut self) -> Result<Flow> {
        self.send_next().map_err(|error| with_radio_name(self.name.as_deref(), error))
    }
}

/// One block of a receiving radio, in its own sample count.
#[derive(Default)]
pub struct Piece {
    pub block: Block,
    /// The number of the array's changes of gain that all of its samples have had.
    pub gain_changes: u64,
}

/// What an array tells one of its receiving radios.
#[derive(Default)]
pub struct ReadingOrders {
    /// The gain that is wanted, as the bits of an `f64`, and the number of times that it has changed.
    pub gain_db_bits: AtomicU64,
    pub gain_changes: AtomicU64,
    /// The whole samples that turn the radio's count into the array's.
    pub offset_samples: AtomicI64,
}

/// Keeps one radio drained, and sets its gain.
pub struct ReadingWorker {
    pub reader: Box<dyn BlockReader>,
    pub pieces: queue::Sender<Piece>,
    pub orders: Arc<ReadingOrders>,
    /// The array's progress, by which a transmitter in the same run times its frames.
    pub array_progress: Arc<Progress>,
    pub heartbeat: Arc<Heartbeat>,
    pub piece: Piece,
    /// The changes of gain that have been made, and the first sample that is sure to have the last.
    pub gain_changes: u64,
    pub gain_from_sample: u64,
}

impl Worker for ReadingWorker {
    fn step(&mut self) -> Result<Flow> {
        // The radio may stop as soon as the array has ended, since closing a bladeRF's transmitter stops its receiver.
        if self.array_progress.has_ended() {
            return Ok(Flow::Ended);
        }
        let wanted_changes = self.orders.gain_changes.load(SeqCst);
        if std::mem::replace(&mut self.gain_changes, wanted_changes) != wanted_changes {
            self.gain_from_sample = self.reader.set_gain(f64::from_bits(self.orders.gain_db_bits.load(SeqCst)))?;
        }
        let block = &mut self.piece.block;
        self.reader.read(block)?;
        self.array_progress
            .advance_to(block.end_sample().saturating_add_signed(self.orders.offset_samples.load(SeqCst)));
        self.piece.gain_changes = self.gain_changes - u64::from(block.start_sample < self.gain_from_sample);
        loop {
            self.heartbeat.beat();
            match self.pieces.send_within(&mut self.piece, PATIENCE) {
                Ok(true) => return Ok(Flow::Open),
                Ok(false) => {}
                Err(queue::Closed) => return Ok(Flow::Ended),
            }
        }
    }
}
