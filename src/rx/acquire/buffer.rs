//! The receiver's buffer of recent samples.

use std::ops::Range;
use std::sync::Arc;

use crate::dsp::mixer::Correction;
use crate::dsp::signal::Signal;
use crate::dsp::tone::Sinusoid;
use crate::rx::acquired::{FrameSamples, Window};

/// A sliding buffer of every antenna's samples, addressed by sample time.
#[derive(Clone)]
pub struct Buffer {
    /// A frame that is handed on shares these samples. They are copied only if they change while it still exists.
    antennas: Arc<Vec<Signal>>,
    /// The sample times in the buffer. Zero padding follows them, for SIMD loads that run past the end.
    times: Range<i64>,
    padding: usize,
    /// The corrections for each antenna.
    inputs: Vec<Input>,
}

/// The corrections that are made to one antenna's samples as they come in.
///
/// The shift and the tones are applied only as far as [`Buffer::correct_until`] asks, so that the block size cannot
/// affect their rounding.
#[derive(Clone, Debug, Default)]
pub struct Input {
    /// Whether I and Q are exchanged back.
    pub is_conjugated: bool,
    /// The delay that aligns this antenna with the latest one. So many of its samples lie beyond the buffer's end.
    pub delay_samples: usize,
    /// The factor that brings this antenna's carrier to that of the others.
    pub shift: Option<Sinusoid>,
    /// The interfering tones that are subtracted, after the shift.
    pub tones: Vec<Sinusoid>,
    corrected_until: i64,
}

impl Input {
    /// Whether it is being brought into line with the other antennas.
    pub fn is_corrected(&self) -> bool {
        self.is_conjugated || self.delay_samples > 0 || self.shift.is_some()
    }
}

impl Buffer {
    pub fn new(antennas: usize, padding: usize) -> Self {
        Self {
            antennas: Arc::new(vec![Signal::default(); antennas]),
            times: 0..0,
            padding,
            inputs: vec![Input::default(); antennas],
        }
    }

    /// Clears the buffer, and fills it with `history` zeros that end at `time`.
    pub fn restart(&mut self, time: i64, history: usize) {
        self.times = time - history as i64..time - history as i64;
        for (signal, input) in Arc::make_mut(&mut self.antennas).iter_mut().zip(&mut self.inputs) {
            signal.resize(0);
            input.corrected_until = time + input.delay_samples as i64;
        }
        self.append_silence(history);
    }

    pub fn append_silence(&mut self, count: usize) {
        let held = self.index(self.times.end);
        for (signal, input) in Arc::make_mut(&mut self.antennas).iter_mut().zip(&self.inputs) {
            signal.resize(held + input.delay_samples);
            signal.resize(held + input.delay_samples + count + self.padding);
        }
        self.times.end += count as i64;
    }

    /// Appends so many samples, which `write` puts into the real and imaginary parts of each antenna.
    pub fn append(&mut self, count: usize, mut write: impl FnMut(usize, [&mut [f32]; 2])) {
        let held = self.index(self.times.end);
        for (antenna, (signal, input)) in Arc::make_mut(&mut self.antennas).iter_mut().zip(&self.inputs).enumerate() {
            let added = held + input.delay_samples..held + input.delay_samples + count;
            signal.set_len(added.end);
            write(antenna, signal.slice_mut(added.clone()));
            if input.is_conjugated {
                negate(&mut signal.im[added.clone()]);
            }
            signal.resize(added.end + self.padding);
        }
        self.times.end += count as i64;
    }

    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    /// Drops every correction. The buffer must be restarted next.
    pub fn forget_inputs(&mut self) {
        self.inputs.fill(Input::default());
    }

    /// Applies the shifts and subtracts the tones, up to a time that the buffer holds.
    pub fn correct_until(&mut self, time: i64) {
        for (signal, input) in Arc::make_mut(&mut self.antennas).iter_mut().zip(&mut self.inputs) {
            let from = input.corrected_until.max(self.times.start);
            if from < time {
                let range = (from - self.times.start) as usize..(time - self.times.start) as usize;
                input.shift.iter().for_each(|shift| shift.mix(from, signal.slice_mut(range.clone())));
                input.tones.iter().for_each(|tone| tone.add_to(from, -1.0, signal.slice_mut(range.clone())));
                input.corrected_until = time;
            }
        }
    }

    /// Exchanges I and Q of one antenna, in the samples held and in those to come. Doing so twice changes nothing.
    pub fn conjugate(&mut self, antenna: usize) {
        let input = &mut self.inputs[antenna];
        input.is_conjugated ^= true;
        for sinusoid in input.shift.iter_mut().chain(&mut input.tones) {
            sinusoid.amplitude = sinusoid.amplitude.conj();
            sinusoid.turns_per_sample = -sinusoid.turns_per_sample;
        }
        negate(&mut Arc::make_mut(&mut self.antennas)[antenna].im);
    }

    /// Delays one antenna by more samples. Zeros take the place of those that are no longer held.
    pub fn delay(&mut self, antenna: usize, samples: usize) {
        let signal = &mut Arc::make_mut(&mut self.antennas)[antenna];
        let input = &mut self.inputs[antenna];
        let moved = 0..signal.lengthen(samples).start;
        signal.copy_within(moved, samples);
        signal.slice_mut(0..samples).into_iter().for_each(|part| part.fill(0.0));
        input.delay_samples += samples;
        input.corrected_until += samples as i64;
        input.shift.iter_mut().chain(&mut input.tones).for_each(|sinusoid| sinusoid.origin += samples as i64);
    }

    /// Shifts one antenna further in frequency, from a time on, with no step in phase there.
    pub fn shift(&mut self, antenna: usize, from: i64, turns_per_sample: f64) {
        let extra = Sinusoid::unit(from, turns_per_sample);
        let indices = self.corrected_from(antenna, from);
        extra.mix(from, Arc::make_mut(&mut self.antennas)[antenna].slice_mut(indices));
        let Input { shift, tones, .. } = &mut self.inputs[antenna];
        for sinusoid in tones.iter_mut().chain([shift.get_or_insert(Sinusoid::unit(from, 0.0))]) {
            *sinusoid = Sinusoid {
                origin: from,
                amplitude: sinusoid.at(from),
                turns_per_sample: sinusoid.turns_per_sample + turns_per_sample,
            };
        }
    }

    /// Stops shifting an antenna's new samples.
    pub fn end_shift(&mut self, antenna: usize) {
        self.inputs[antenna].shift = None;
    }

    /// Subtracts a tone from one antenna, from a time on.
    pub fn add_tone(&mut self, antenna: usize, from: i64, tone: Sinusoid) {
        let indices = self.corrected_from(antenna, from);
        tone.add_to(from, -1.0, Arc::make_mut(&mut self.antennas)[antenna].slice_mut(indices));
        self.inputs[antenna].tones.push(tone);
    }

    /// Stops subtracting one of an antenna's tones, from a time on, and returns it.
    pub fn take_tone(&mut self, antenna: usize, from: i64, number: usize) -> Sinusoid {
        let indices = self.corrected_from(antenna, from);
        let tone = self.inputs[antenna].tones.remove(number);
        tone.add_to(from, 1.0, Arc::make_mut(&mut self.antennas)[antenna].slice_mut(indices));
        tone
    }

    /// Stops subtracting tones from new samples.
    pub fn end_tones(&mut self) {
        self.inputs.iter_mut().for_each(|input| input.tones.clear());
    }

    fn corrected_from(&self, antenna: usize, from: i64) -> Range<usize> {
        self.indices(&(from..self.inputs[antenna].corrected_until.max(from)))
    }

    /// Discards the samples before `time`, once they outnumber the samples that would have to be moved.
    pub fn release_before(&mut self, time: i64) {
        let time = time.min(self.times.end);
        if time - self.times.start > self.times.end - time {
            let count = self.index(time);
            Arc::make_mut(&mut self.antennas).iter_mut().for_each(|signal| signal.discard_front(count));
            self.times.start = time;
        }
    }

    pub fn start(&self) -> i64 {
        self.times.start
    }

    pub fn end(&self) -> i64 {
        self.times.end
    }

    pub fn index(&self, time: i64) -> usize {
        (time - self.times.start) as usize
    }

    pub fn indices(&self, times: &Range<i64>) -> Range<usize> {
        self.index(times.start)..self.index(times.end)
    }

    pub fn antennas(&self) -> &[Signal] {
        &self.antennas
    }

    /// Returns what [`Self::window`] shows, as an owned value.
    pub fn share(&self, origin: i64, times: Range<i64>, corrections: &[Correction]) -> FrameSamples {
        FrameSamples {
            antennas: self.antennas.clone(),
            corrections: corrections.to_vec(),
            origin_index: origin - self.times.start,
            indices: self.indices(&times),
        }
    }

    /// Returns a window on the samples at `times`, in which time is counted from `origin`.
    pub fn window<'a>(&'a self, origin: i64, times: Range<i64>, corrections: &'a [Correction]) -> Window<'a> {
        Window {
            antennas: &self.antennas[..corrections.len()],
            corrections,
            origin_index: origin - self.times.start,
            indices: self.indices(&times),
        }
    }
}

fn negate(values: &mut [f32]) {
    values.iter_mut().for_each(|value| *value = -*value);
}
