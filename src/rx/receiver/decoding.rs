//! What the receiver does with a frame once it holds all of its samples.

use super::outcomes::LAG_FRAMES;
use super::steady::Successor;
use super::turns::Progress;
use super::{Lock, Receiver};
use crate::frame::format::Content;
use crate::frame::layout::PREAMBLE_SYMBOLS;
use crate::rx::common::Common;
use crate::rx::config::Equalizing;
use crate::rx::deframe::ledger::Arrival;
use crate::rx::estimate::dropout::Integrity;
use crate::rx::frame::Frame;
use crate::rx::single_carrier::memory::Flat;
use crate::rx::sync::buffer::Input;
use crate::rx::sync::tones::ToneCanceller;

/// The alignment check starts this long before a frame, so that it sees an antenna that is a little early.
const ALIGNMENT_LEAD_SYMBOLS: usize = 96;

impl Receiver {
    /// Decodes a frame, or leaves as much of that as it can to the worker, and turns to the next.
    pub(super) fn take_frame(&mut self, lock: &Lock, on_frame: &mut dyn FnMut(&Frame)) {
        let is_corrected = self.buffer.inputs().iter().any(Input::is_corrected);
        if is_corrected {
            self.await_frames(on_frame);
        }
        let (record, header) = (self.await_trend(on_frame), &lock.preamble.header);
        if let Some(resume) = self.realign(lock, is_corrected, record.is_in_line, on_frame) {
            return self.resume_from(resume);
        }
        self.cancel_tones(lock, on_frame);
        // A corrected antenna follows each frame's CFO, and an equaliser that is always on needs its average.
        let steady = record.steady(header.session).filter(|_| !is_corrected && self.config.equalizer != Equalizing::On);
        let successor = steady.and_then(|flat| self.successor_of(lock, flat));
        if steady.is_none() {
            self.await_verdicts(on_frame);
        }
        let (times, nominal_end) = (self.frame_times(lock), self.nominal_end(lock));
        let end = successor.map_or(times.end, |successor| times.end.max(successor.end));
        self.rhythm.add(header.session, header.frame_number, nominal_end - lock.origin, end);
        let indices = self.buffer.index(times.start)..self.buffer.index(nominal_end);
        let symbols = indices.len() / self.filter.samples_per_symbol();
        let circular = self.demodulators.0[lock.demodulator].is_circular(&lock.preamble, steady.is_some());
        self.front_end.for_frame(self.buffer.antennas(), indices, symbols, circular);
        if !steady.zip(successor).is_some_and(|(flat, successor)| self.leave_whole(lock, flat, &successor, on_frame)) {
            self.await_verdicts(on_frame);
            self.demodulate(lock, steady, successor, on_frame);
        }
    }

    /// Checks the antennas against each other, if that is due. After a correction, returns where to search again.
    fn realign(
        &mut self,
        lock: &Lock,
        is_corrected: bool,
        is_in_line: bool,
        on_frame: &mut dyn FnMut(&Frame),
    ) -> Option<i64> {
        let (demodulator, sps) = (&self.demodulators.0[lock.demodulator], self.filter.samples_per_symbol());
        let antennas = demodulator.shape().receive_antennas;
        if antennas == 1 || !self.alignment.is_due(is_corrected, self.outcomes.was_clean(), is_in_line) {
            return None;
        }
        let start = (lock.origin - (ALIGNMENT_LEAD_SYMBOLS * sps) as i64)
            .max(lock.peak_time - self.synchronizer.history_samples() as i64)
            .max(self.settled_until)
            .max(self.buffer.start() + self.synchronizer.look_back_samples(&self.filter));
        let (times, cadence) =
            (start..self.frame_times(lock).end, demodulator.cadence(lock.preamble.header, lock.origin));
        let cfo = lock.preamble.cycles_per_symbol;
        let resume = self.alignment.check(&mut self.buffer, &mut self.filter, antennas, times, &cadence, cfo)?;
        self.await_frames(on_frame);
        // A delay moves the frames in time, which must not pass for a dropout.
        if resume > start {
            self.ledger.add_gap(start..resume);
        }
        Some(resume)
    }

    fn cancel_tones(&mut self, lock: &Lock, on_frame: &mut dyn FnMut(&Frame)) {
        let (times, pulse) = (self.frame_times(lock), self.filter.pulse());
        let symbols = self.demodulators.0[lock.demodulator].lengths.own;
        ToneCanceller::refit(&mut self.buffer, &times, symbols);
        if !self.tones.is_due(lock.preamble.noise_variance - lock.preamble.leak_error) {
            return;
        }
        // Timing and multipath make a preamble's noise vary, so on a clean link its rise is no sign of a tone.
        self.await_frames_but(LAG_FRAMES, on_frame);
        let mut has_errors = self.outcomes.take_trouble(LAG_FRAMES - self.pending.len());
        if !has_errors && self.tones.is_urgent() {
            self.await_frames(on_frame);
            has_errors = self.outcomes.take_trouble(0);
        }
        if !has_errors {
            return self.tones.pass_over();
        }
        let (sps, demodulator) = (pulse.samples_per_symbol as f64, &mut self.demodulators.0[lock.demodulator]);
        let (antennas, centre) = (demodulator.shape().receive_antennas, lock.preamble.cycles_per_symbol / sps);
        let half = demodulator.format.ofdm.map_or((1.0 + pulse.rolloff) / (2.0 * sps), |_| 0.5);
        // A step in the DC offset, which the averages have yet to see, must not pass for a tone.
        let corrections =
            &self.front_end.with_own_mean(self.buffer.antennas(), self.buffer.indices(&times))[..antennas];
        self.tones.search(&mut self.buffer, &times, symbols, centre - half..centre + half, |buffer| {
            let window = buffer.window(lock.origin, times.clone(), corrections);
            demodulator.reference_error(&window, &mut self.filter, &lock.preamble, lock.late_samples)
        });
    }

    /// Estimates a frame, and decodes it unless the worker can. The search goes on from what the estimates show.
    fn demodulate(
        &mut self,
        lock: &Lock,
        steady: Option<Flat>,
        successor: Option<Successor>,
        on_frame: &mut dyn FnMut(&Frame),
    ) {
        let borrowed = self.borrow_demodulator(lock);
        let (times, nominal_end, sps) =
            (self.frame_times(lock), self.nominal_end(lock), self.filter.samples_per_symbol());
        let (demodulator, header) = (&mut self.demodulators.0[lock.demodulator], &lock.preamble.header);
        let corrections = &self.front_end.corrections()[..demodulator.shape().receive_antennas];
        let window = self.buffer.window(lock.origin, times, corrections);
        let integrity = demodulator.estimate(&window, &mut self.filter, &lock.preamble, lock.late_samples, steady);
        if integrity != Integrity::Cut && borrowed.is_none() {
            demodulator.decode(&window, &mut self.filter, header);
        }
        let (slack, is_whole) = (demodulator.slack_samples() as i64, integrity == Integrity::Whole);
        let end = (lock.origin + demodulator.end_samples()).clamp(nominal_end - slack, nominal_end + slack);
        let (flat, expected) = demodulator
            .single_carrier()
            .filter(|_| is_whole)
            .map_or((None, None), |own| (own.flat(), own.next_preamble()));
        let Common { frame, image_readings, .. } = &mut **demodulator;
        frame.report.images = self.images.add(header, image_readings).filter(|_| is_whole);
        self.trend.add(frame, integrity, flat, sps);
        // The transmitter may have begun another frame in place of the rest of one that was cut.
        let preamble_end = self.preamble_start(lock, header.preamble) + (PREAMBLE_SYMBOLS * sps) as i64;
        let resume = if is_whole { end } else { preamble_end };
        if is_whole {
            self.settle_before(successor.map_or(end, |successor| end.min(successor.due.time)));
        }
        self.resume_from(resume);
        if let Some(expected) = expected {
            self.synchronizer.expect(self.synchronizer.due(lock.origin, expected));
        }
        self.successor = successor;
        if let Some(place) = borrowed {
            self.hand_over(lock, place, Progress::Estimated(integrity));
        }
        if is_whole && header.format.content != Content::SoundingOnly {
            let antennas = &self.demodulators.0[lock.demodulator].frame.antennas;
            self.alignment.track(&mut self.buffer, nominal_end, antennas.iter().map(|antenna| antenna.cfo));
        }
        match borrowed {
            Some(place) => self.swap_demodulators(lock, place),
            None => self.enter_now(lock, integrity, on_frame),
        }
    }

    /// Notes that no frame is left to find before the one that may start at `time`.
    pub(super) fn settle_before(&mut self, time: i64) {
        self.settled_until = time - (ALIGNMENT_LEAD_SYMBOLS * self.filter.samples_per_symbol()) as i64;
    }

    pub(super) fn arrival(&self, lock: &Lock) -> Arrival {
        let (times, demodulator) = (lock.origin..self.nominal_end(lock), &self.demodulators.0[lock.demodulator]);
        Arrival {
            header: lock.preamble.header,
            payload_frame_samples: (demodulator.lengths.payload * self.filter.samples_per_symbol()) as u64,
            payload_bits: demodulator.payload_size.bits(),
            ends_in_gap: self.next_sample.is_some_and(|end| (end as i64) < times.end),
            times,
        }
    }

    /// Counts and delivers the frame that the receiver's own demodulator holds.
    pub(super) fn enter_now(&mut self, lock: &Lock, integrity: Integrity, on_frame: &mut dyn FnMut(&Frame)) {
        self.await_frames(on_frame);
        self.note_outcome(integrity, self.demodulators.0[lock.demodulator].frame.outcome());
        let arrival = self.arrival(lock);
        self.ledger.enter(arrival, integrity, &mut self.demodulators.0[lock.demodulator].frame, on_frame);
    }

    /// Only a whole frame's CRC says anything about the link.
    pub(super) fn note_outcome(&mut self, integrity: Integrity, is_clean: Option<bool>) {
        self.outcomes.add(is_clean.filter(|_| integrity == Integrity::Whole));
    }
}
