//! Changes the sample rate of blocks by any ratio, after an optional frequency shift.

use super::block::{Block, SwitchEvent};
use super::delay::{DelayBank, windowed_sinc};
use super::lanes::*;
use super::level::Meter;
use super::signal::Signal;
use super::tone::Sinusoid;

/// The filter's half length, in samples of the lower rate. It is flat to 0.43 of that rate, and 70 dB down from 0.57.
const HALF_SPAN_SAMPLES: f64 = 16.0;
/// The timing steps in one sample of the lower rate. Rounding to them leaves an error 60 dB down.
const TIMING_STEPS: f64 = 1024.0;

/// A polyphase resampler that keeps time: output sample n is the input at the time n · `step`.
pub struct RateConverter {
    /// The input samples for each output sample.
    step: f64,
    shift: Sinusoid,
    bank: DelayBank,
    /// The input that is still needed. Its first sample is `discarded` after the start of the present run.
    input: Vec<Signal>,
    discarded: u64,
    /// An unbroken run's first output time, that output's position in the run's input, and the outputs so far.
    first_output: u64,
    first_position: f64,
    outputs: u64,
    next_input: Option<u64>,
    /// The levels of the input, since filtering hides its clipping.
    pub meters: Vec<Meter>,
}

impl RateConverter {
    /// The signal's centre is at `shift_turns_per_sample` in the input, and at zero in the output.
    pub fn new(step: f64, shift_turns_per_sample: f64) -> Self {
        let stretch = step.max(1.0);
        let half = (HALF_SPAN_SAMPLES * stretch / LANES as f64).ceil() as usize * LANES;
        let tap = |k: usize, fraction: f64| {
            windowed_sinc((k as f64 - (half - 1) as f64 - fraction) / stretch, HALF_SPAN_SAMPLES) / stretch
        };
        Self {
            step,
            shift: Sinusoid::unit(0, -shift_turns_per_sample),
            bank: DelayBank::new(2 * half, (TIMING_STEPS / stretch).ceil() as usize, tap),
            input: Vec::new(),
            discarded: 0,
            first_output: 0,
            first_position: 0.0,
            outputs: 0,
            next_input: None,
            meters: Vec::new(),
        }
    }

    /// The first output time that is not before an input time.
    pub fn output_time(&self, input_time: u64) -> u64 {
        (input_time as f64 / self.step).ceil() as u64
    }

    /// Takes a block of a stream, and writes the outputs that are complete. A gap in the input is a gap in the output.
    pub fn convert(&mut self, input: &Block, output: &mut Block) {
        if self.next_input != Some(input.start_sample) {
            self.restart(input);
        }
        self.next_input = Some(input.end_sample());
        for ((held, source), meter) in self.input.iter_mut().zip(&input.antennas).zip(&mut self.meters) {
            let added = held.lengthen(input.len());
            meter.copy(source.parts(), held.slice_mut(added.clone()));
            if self.shift.turns_per_sample != 0.0 {
                self.shift.mix(input.start_sample as i64, held.slice_mut(added));
            }
        }
        self.filter(output);
    }

    /// Converts a burst that begins and ends in silence. Bursts that follow one another do so in the output too.
    pub fn convert_burst(&mut self, burst: &Block, output: &mut Block) {
        self.restart(burst);
        for (held, source) in self.input.iter_mut().zip(&burst.antennas) {
            held.append(source, 0..source.len());
            held.resize(held.len() + self.bank.taps_len());
        }
        self.filter(output);
        output.cut_at(self.output_time(burst.end_sample()));
        let moved = |event: &SwitchEvent| SwitchEvent { sample: self.output_time(event.sample), ..*event };
        output.switch_events.extend(burst.switch_events.iter().map(moved));
    }

    fn restart(&mut self, input: &Block) {
        self.first_output = self.output_time(input.start_sample);
        self.first_position = (self.first_output as f64 * self.step - input.start_sample as f64).clamp(0.0, self.step);
        (self.discarded, self.outputs) = (0, 0);
        self.input.resize_with(input.antenna_count(), Signal::default);
        self.meters.resize(input.antenna_count(), Meter::default());
        for held in &mut self.input {
            held.resize(0);
            held.resize(self.bank.taps_len() / 2 - 1);
        }
    }

    /// Where an output's first tap lies in the held input, and the fraction of a sample that its taps must add.
    fn place(&self, output: u64) -> (usize, f64) {
        let position = self.first_position + output as f64 * self.step;
        ((position as u64 - self.discarded) as usize, position.fract())
    }

    fn filter(&mut self, output: &mut Block) {
        let (len, held) = (self.bank.taps_len(), self.input.first().map_or(0, Signal::len));
        let count = (self.outputs..).take_while(|&n| self.place(n).0 + len <= held).count();
        output.reshape(self.first_output + self.outputs, self.input.len(), count);
        vectorized!(simd => for (input, output) in self.input.iter().zip(&mut output.antennas) {
            for n in 0..count {
                let ((at, fraction), mut sum) = (self.place(self.outputs + n as u64), Cx::zero(simd));
                for ((re, im), taps) in input.vectors(at..at + len).zip(self.bank.taps(self.bank.step(fraction)).chunks_exact(LANES)) {
                    sum = Cx::load(simd, re, im).scale_add(load(simd, taps), sum);
                }
                (output.re[n], output.im[n]) = (sum.re.reduce_sum(), sum.im.reduce_sum());
            }
        });
        self.outputs += count as u64;
        let done = self.place(self.outputs).0.min(held);
        self.input.iter_mut().for_each(|input| input.discard_front(done));
        self.discarded += done as u64;
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::*;
    use crate::dsp::mixer::phasor;

    fn tone(start: u64, len: usize, turns_per_sample: f64) -> Block {
        Block::from_antennas(start, &[Vec::from_iter((start..).take(len).map(|n| phasor(turns_per_sample * n as f64)))])
    }

    /// The outputs for a tone that arrives in blocks, with their times, but for those that the tone's start disturbs.
    fn converted(step: f64, shift: f64, frequency: f64, block_len: usize) -> Vec<(u64, Complex32)> {
        let (mut converter, mut output, mut all) = (RateConverter::new(step, shift), Block::default(), Vec::new());
        for start in (1000..4000).step_by(block_len) {
            converter.convert(&tone(start, block_len, frequency), &mut output);
            all.extend((output.start_sample..).zip(output.samples(0)));
        }
        assert!(all.windows(2).all(|pair| pair[1].0 == pair[0].0 + 1) && all.len() as f64 > 2500.0 / step);
        all.split_off((20.0 / step.min(1.0)) as usize)
    }

    proptest! {
        #![proptest_config(cases(20))]

        #[test]
        fn a_tone_in_the_band_keeps_its_phase(step in 0.3..12.0f64, shift in -0.4..0.4, share in -0.42..0.42, block_len in 1usize..900) {
            let frequency = share / step.max(1.0);
            on_every_level(|| for (time, sample) in converted(step, shift, shift + frequency, block_len) {
                assert!((sample - phasor(frequency * step * time as f64)).norm() < 3e-3);
            });
        }

        #[test]
        fn a_tone_that_would_alias_is_removed(step in 2.0..12.0f64, share in 0.58..1.0) {
            assert!(converted(step, 0.0, share / step, 500).iter().all(|(_, sample)| sample.norm() < 1e-3));
        }

        #[test]
        fn bursts_follow_one_another(step in 0.05..1.5f64, lens in prop::collection::vec(1usize..300, 5)) {
            let (mut converter, mut output, mut start, mut end) = (RateConverter::new(step, 0.0), Block::default(), 0, 0);
            for len in lens {
                converter.convert_burst(&tone(start, len, 0.1), &mut output);
                assert_eq!(output.start_sample, end);
                (start, end) = (start + len as u64, output.end_sample());
            }
            assert_eq!(end, (start as f64 / step).ceil() as u64);
        }
    }
}
