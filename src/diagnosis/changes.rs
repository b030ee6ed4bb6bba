//! Watches for sudden changes of gain, phase or timing that cost frames.

use num_complex::Complex64;

use crate::dsp::algebra::{dot, energy};
use crate::dsp::signal::widen;
use crate::frame::header::FRAME_NUMBERS;
use crate::rx::{Frame, Step, Variation};
use crate::status::{Cause, Finding};

/// A step is harmful if one of this many frames fails its CRC. A closed loop feels it until new reports are in use.
const HARMED_FRAMES: u32 = 4;
/// A change between two frames is a step if it is this many times the usual one, over at least so many pairs.
const STEP_OVER_USUAL: f64 = 40.0;
const LEAST_PAIRS: f64 = 6.0;
const AVERAGED_PAIRS: f64 = 32.0;
/// It must also be this many times the change that the fading within the two frames would make.
const STEP_OVER_FADING: f64 = 5.0;
/// The smallest steps: as a share of the channel's power, and in samples.
const LEAST_CHANNEL_STEP: f64 = 0.02;
const LEAST_TIMING_STEP_SAMPLES: f64 = 0.6;

/// The running mean of a squared change.
#[derive(Default)]
struct UsualChange {
    mean: f64,
    pairs: f64,
}

impl UsualChange {
    /// Returns whether a change is a step. Other changes are averaged.
    fn is_step(&mut self, change: f64, least_step: f64) -> bool {
        let is_step = self.pairs >= LEAST_PAIRS && change > least_step.max(STEP_OVER_USUAL * self.mean);
        if change.is_finite() {
            self.pairs = (self.pairs + 1.0).min(AVERAGED_PAIRS);
            self.mean += (if is_step { STEP_OVER_USUAL * self.mean } else { change } - self.mean) / self.pairs;
        }
        is_step
    }
}

/// What the next frame is compared with.
struct LastFrame {
    session: u8,
    frame_number: u16,
    start_time: f64,
    interval_samples: Option<f64>,
    channel: Vec<Complex64>,
    /// Whether its channel and its time are well defined. With multipath, a frame may be timed on any path.
    is_flat: bool,
    crc_ok: bool,
    variation: Variation,
}

/// Compares each frame with the one before, and remembers the steps that did harm.
#[derive(Default)]
pub struct ChangeWatch {
    last: Option<LastFrame>,
    change_within_frame: UsualChange,
    channel_change: UsualChange,
    timing_change: UsualChange,
    /// A step that has done no harm so far, and the frames in which it still may.
    suspect: Option<(Step, u32)>,
    /// The last harmful step with its time in samples, and the number of them.
    harmful: Option<(Step, u64)>,
    harmful_steps: u64,
}

impl ChangeWatch {
    /// Takes a frame with a payload, at this time in the run. Returns whether there was a step in it or before it.
    pub fn add(&mut self, frame: &Frame, now_samples: u64) -> bool {
        let mut current = LastFrame {
            session: frame.report.session,
            frame_number: frame.report.frame_number,
            start_time: frame.start_sample as f64 + frame.late_samples,
            interval_samples: None,
            channel: frame.report.csi.channel.iter().copied().map(widen).collect(),
            is_flat: frame.multipath.is_none() && !frame.equalized,
            crc_ok: frame.crc_ok(),
            variation: frame.variation,
        };
        let last = self.last.take().filter(|last| {
            let next_number = (u64::from(last.frame_number) + 1) % FRAME_NUMBERS;
            let is_next = last.session == current.session && next_number == u64::from(current.frame_number);
            is_next && !frame.follows_break && last.channel.len() == current.channel.len()
        });
        current.interval_samples = last.as_ref().map(|last| current.start_time - last.start_time);
        let timing_step = last.as_ref().and_then(|last| self.timing_step(last, &current, frame));
        let channel_step = last.and_then(|last| self.channel_step(&last, &current, frame.antennas.len()));
        let whole_change = frame
            .variation
            .whole_change
            .filter(|&(_, change)| self.change_within_frame.is_step(change, LEAST_CHANNEL_STEP));
        let step = timing_step.or(frame.variation.step).or(whole_change.map(|(step, _)| step)).or(channel_step);
        self.last = Some(current);

        self.suspect = step.map(|step| (step, HARMED_FRAMES)).or(self.suspect);
        if let Some((step, frames_left)) = self.suspect.take() {
            // A step in timing and a splice are seen only after the frame that they harmed.
            if !frame.crc_ok() || matches!(step, Step::Timing { .. } | Step::Splice) {
                self.harmful = Some((step, now_samples));
                self.harmful_steps += 1;
            } else if frames_left > 1 {
                self.suspect = Some((step, frames_left - 1));
            }
        }
        step.is_some()
    }

    fn timing_step(&mut self, last: &LastFrame, current: &LastFrame, frame: &Frame) -> Option<Step> {
        // A transmitter that drives a switch pauses now and then.
        frame.format.filter(|format| format.switching.is_none() && current.is_flat)?;
        let samples = current.interval_samples? - last.interval_samples?;
        let is_step = self.timing_change.is_step(samples * samples, LEAST_TIMING_STEP_SAMPLES.powi(2));
        // OFDM frames may be timed on any path within the prefix, so there the pilots must have shown a step too.
        let prefix_samples = frame.ofdm().map_or(0.0, |ofdm| ofdm.cp_samples as f64);
        let is_certain = samples.abs() > 2.0 * prefix_samples || last.variation.step.is_some();
        (is_step && is_certain && !last.crc_ok).then_some(Step::Timing { samples })
    }

    /// The oscillators turn all entries alike between frames, so only the rest of a change counts.
    fn channel_step(&mut self, last: &LastFrame, current: &LastFrame, antennas: usize) -> Option<Step> {
        (last.is_flat && current.is_flat).then_some(())?;
        let overlap = dot(&last.channel, &current.channel).norm_sqr();
        let change = 1.0 - overlap / (energy(&last.channel) * energy(&current.channel));
        let fading_rate = last.variation.fading_rate.max(current.variation.fading_rate);
        let by_fading = (fading_rate * (current.start_time - last.start_time)).powi(2);
        self.channel_change.is_step(change, LEAST_CHANNEL_STEP.max(STEP_OVER_FADING * by_fading)).then(|| {
            let ports = current.channel.len() / antennas;
            let common_turn = Complex64::cis(-dot(&last.channel[..ports], &current.channel[..ports]).arg());
            let turned = Vec::from_iter(current.channel.iter().map(|entry| entry * common_turn));
            Step::between(&last.channel, &turned, antennas)
        })
    }

    /// Names the last harmful step, if it came at this time or later.
    pub fn diagnose(&self, since_samples: u64) -> Option<Finding> {
        let (step, _) = self.harmful.filter(|&(_, time)| time >= since_samples)?;
        let often = if self.harmful_steps > 1 { ", the last of several such changes" } else { "" };
        let (seen, advice) = describe(step);
        Some(Cause::SuddenChange.because(format!("{seen}{often}: {advice}")))
    }
}

fn describe(step: Step) -> (String, &'static str) {
    match step {
        Step::Gain { antenna, gain_db, degrees } => {
            let place =
                antenna.map_or("all receive antennas".to_owned(), |antenna| format!("receive antenna {antenna}"));
            // A change of 1 dB moves a point as far as one of 6.6 degrees.
            if 6.6 * gain_db.abs() > degrees.abs() {
                let advice = "turn off any automatic gain control outside Linewave, and check the connectors";
                (format!("the gain stepped by {gain_db:+.1} dB on {place}"), advice)
            } else {
                let advice = "check that the oscillators stay locked, and that nothing retunes the radio";
                (format!("the phase jumped by {degrees:+.0} degrees on {place}"), advice)
            }
        }
        Step::Swap(first, second) => (
            format!("receive antennas {first} and {second} changed places during the run"),
            "the radio or the file has lost the order of its channels",
        ),
        Step::Channel { antenna } => (
            format!("the channel to receive antenna {antenna} changed at once"),
            "check the cables and connectors, and that nothing switches the path",
        ),
        Step::Timing { samples } => (
            format!("the timing stepped by {samples:+.1} samples on all receive antennas"),
            "check the sample clock, and whether a driver drops or repeats samples",
        ),
        Step::Splice => (
            "another transmission began within a frame, which is left out of the BER".to_owned(),
            "the transmitter restarted, or two recordings were joined",
        ),
    }
}
