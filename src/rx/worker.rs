//! One thread's means to decode a frame while another thread goes on with the stream.
//!
//! Threads take turns at one [`Receiver`](super::Receiver). Each turn finds a frame, and estimates it if that depends on
//! the frames just before it. The thread then leaves with the frame's samples, which are still in its own cache, and does
//! the rest.

use std::ops::Range;

use crossbeam_channel::Sender;

use super::demodulator::Demodulators;
use super::frame::Frame;
use super::single_carrier::memory::{Findings, Flat};
use super::sync::buffer::Window;
use super::sync::preamble::{Preamble, PreambleReader};
use crate::dsp::block::Block;
use crate::dsp::matched_filter::MatchedFilter;
use crate::dsp::mixer::Correction;
use crate::dsp::signal::Signal;

/// A frame that has been found, and where its samples lie in the worker's storage.
pub(super) struct Job {
    pub demodulator: usize,
    pub preamble: Preamble,
    pub late_samples: f64,
    /// What the frame's estimation takes for granted, unless that has been done.
    pub assumed: Option<Flat>,
    pub origin_index: i64,
    pub indices: Range<usize>,
    pub decoded: Sender<Decoded>,
}

/// A frame, with the findings of its estimation if the worker did that too.
#[derive(Default)]
pub(super) struct Decoded {
    pub frame: Frame,
    pub findings: Option<Findings>,
}

/// Further work on a decoded frame, which needs no turn.
pub type Finish = Box<dyn FnMut(&mut Frame) + Send>;

/// The storage and the demodulators of one thread.
pub struct Worker {
    pub(super) demodulators: Demodulators,
    pub(super) samples: Vec<Signal>,
    pub(super) corrections: Vec<Correction>,
    pub(super) job: Option<Job>,
    /// A turn works with these in place of the receiver's, so that they stay in this core's cache.
    pub(super) filter: MatchedFilter,
    pub(super) preambles: PreambleReader,
    finish: Finish,
}

impl Worker {
    pub(super) fn new(filter: MatchedFilter, antennas: usize, finish: Finish) -> Self {
        Self {
            demodulators: Demodulators::default(),
            samples: Vec::new(),
            corrections: Vec::new(),
            job: None,
            filter,
            preambles: PreambleReader::new(antennas),
            finish,
        }
    }

    /// Decodes the frame that it holds, if any, and gives that frame's storage to a block.
    pub fn decode_and_return_to(&mut self, block: &mut Block) {
        if self.job.is_some() {
            self.decode();
            std::mem::swap(&mut self.samples, &mut block.antennas);
        }
    }

    /// Decodes the frame that it holds, if any. The receiver delivers it once all earlier ones are decoded too.
    pub fn decode(&mut self) {
        let Some(Job { demodulator, preamble, late_samples, assumed, origin_index, indices, decoded }) =
            self.job.take()
        else {
            return;
        };
        let (demodulator, corrections) = (&mut self.demodulators.0[demodulator], &self.corrections);
        let window = Window { antennas: &self.samples[..corrections.len()], corrections, origin_index, indices };
        let findings = demodulator
            .single_carrier()
            .zip(assumed)
            .map(|(own, flat)| own.estimate_alone(&window, &mut self.filter, &preamble, late_samples, flat));
        demodulator.decode(&window, &mut self.filter, &preamble.header);
        let mut frame = demodulator.frame.clone();
        (self.finish)(&mut frame);
        // A receiver that has ended waits for nothing.
        let _ = decoded.send(Decoded { frame, findings });
    }
}
