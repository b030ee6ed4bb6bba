//! Finds steady interfering tones, and keeps the buffer's model of each up to date.
//!
//! A tone's frequency and amplitude are fitted over each whole frame, so removing it takes away only about one part in
//! the frame's symbols of the signal. The fit is carried forward to clear the next preamble too.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::buffer::Buffer;
use crate::dsp::lanes::LANES;
use crate::dsp::level::Moments;

use crate::dsp::spectrum::Periodogram;
use crate::dsp::tone::Sinusoid;
use crate::error::Result;

const MAX_TONES: usize = 4;
/// The most spectral lines that are tried in one frame, and the most samples in which they are sought.
const MOST_TRIALS: usize = 6;
const LONGEST_SPECTRUM_SAMPLES: usize = 1 << 17;
/// A line is interference only if removing it leaves less than this share of the reference symbols' error. A signal's
/// own lines, such as the carrier of SSK, fail that test.
const ERROR_SHARE: f64 = 0.9;
/// A frame is fitted in this many parts, which lets the frequency move by half as many turns in a frame.
const PARTS: usize = 16;
/// A tone is dropped once its power is under this many times that of its own estimation error.
const LEAST_SIGNIFICANCE: f64 = 4.0;
/// On a link with errors, searches that find nothing come at doubling intervals, up to this many frames.
const LONGEST_INTERVAL_FRAMES: u64 = 128;
/// A rise of the noise by this factor, over that of all recent frames, starts a search at once.
const NOISE_RISE: f64 = 1.4;

/// Decides when to look for tones, and finds them.
#[derive(Default)]
pub struct ToneCanceller {
    periodogram: Option<Periodogram>,
    frames_to_wait: u64,
    interval_frames: u64,
    recent_noise: [f64; 16],
    has_noise_risen: bool,
    /// Whether the last CRC held, and whether any has failed since the last search.
    last_crc_ok: bool,
    has_crc_failed: bool,
}

impl ToneCanceller {
    pub fn restart(&mut self) {
        *self = Self { periodogram: self.periodogram.take(), ..Self::default() };
    }

    pub fn on_noise(&mut self, noise_variance: f64) {
        let usual = self.recent_noise.iter().copied().fold(0.0, f64::max);
        self.has_noise_risen = usual > 0.0 && noise_variance > NOISE_RISE * usual;
        self.recent_noise.rotate_right(1);
        self.recent_noise[0] = noise_variance;
    }

    pub fn on_crc(&mut self, crc_ok: bool) {
        self.last_crc_ok = crc_ok;
        self.has_crc_failed |= !crc_ok;
    }

    /// Counts a frame, and returns whether to look for new tones in it.
    pub fn is_due(&mut self) -> bool {
        self.frames_to_wait = self.frames_to_wait.saturating_sub(1);
        let has_errors = self.has_crc_failed || !self.last_crc_ok;
        if std::mem::take(&mut self.has_noise_risen) {
            self.interval_frames = 0;
        } else if self.frames_to_wait > 0 || !has_errors {
            return false;
        }
        self.interval_frames = (2 * self.interval_frames).clamp(1, LONGEST_INTERVAL_FRAMES);
        self.frames_to_wait = self.interval_frames;
        self.has_crc_failed = false;
        true
    }

    /// Fits the known tones to a frame of so many symbols.
    pub fn refit(buffer: &mut Buffer, times: &Range<i64>, symbols: usize) {
        for antenna in 0..buffer.inputs().len() {
            for _ in 0..buffer.inputs()[antenna].tones.len() {
                let old = buffer.take_tone(antenna, times.start, 0);
                fit(buffer, antenna, times, old.turns_per_sample, symbols)
                    .into_iter()
                    .for_each(|tone| buffer.add_tone(antenna, times.start, tone));
            }
        }
    }

    /// Removes the new tones within `band`, in cycles a sample. `error` measures the reference symbols' error.
    pub fn search(
        &mut self,
        buffer: &mut Buffer,
        times: &Range<i64>,
        symbols: usize,
        band: Range<f64>,
        mut error: impl FnMut(&Buffer) -> Result<f64>,
    ) -> Result<()> {
        let indices = buffer.indices(times);
        let len = indices.len().min(LONGEST_SPECTRUM_SAMPLES);
        self.periodogram.take_if(|periodogram| periodogram.len() != len);
        let periodogram = self.periodogram.get_or_insert_with(|| Periodogram::new(len));
        buffer.antennas().iter().for_each(|signal| periodogram.add(signal.values(indices.clone())));
        let is_in_band = |turns: f64| (turns - band.start).rem_euclid(1.0) < band.end - band.start;
        let mut before = None;
        for line in periodogram.take_lines().iter().filter(|line| is_in_band(line.turns_per_sample)).take(MOST_TRIALS) {
            let least = before.map_or_else(|| error(buffer), Ok)?;
            before = Some(least);
            let mut trial = buffer.clone();
            for antenna in
                (0..buffer.inputs().len()).filter(|&antenna| buffer.inputs()[antenna].tones.len() < MAX_TONES)
            {
                fit(buffer, antenna, times, line.turns_per_sample, symbols)
                    .into_iter()
                    .for_each(|tone| trial.add_tone(antenna, times.start, tone));
            }
            let after = error(&trial)?;
            if after < ERROR_SHARE * least {
                *buffer = trial;
                before = Some(after);
                self.interval_frames = 0;
            }
        }
        Ok(())
    }
}

/// The least-squares tone near a frequency, if one stands out from the signal.
fn fit(buffer: &Buffer, antenna: usize, times: &Range<i64>, turns_per_sample: f64, symbols: usize) -> Option<Sinusoid> {
    let signal = &buffer.antennas()[antenna];
    let indices = buffer.indices(times);
    let len = indices.len() / PARTS / LANES * LANES;
    let middle = times.start + (PARTS * len / 2) as i64;
    let parts_at = |turns_per_sample: f64| -> [Complex64; PARTS] {
        std::array::from_fn(|part| {
            let start = indices.start + part * len;
            Sinusoid::unit(middle, turns_per_sample)
                .correlate(times.start + (part * len) as i64, signal.slice(start..start + len))
        })
    };
    // The mean of the parts, less a further rotation in turns a part.
    let mean = |parts: &[Complex64; PARTS], turns: f64| {
        let step = Complex64::cis(-TAU * turns);
        let first = Complex64::cis(TAU * turns * (PARTS - 1) as f64 / 2.0);
        first * parts.iter().rev().fold(Complex64::ZERO, |sum, part| sum * step + part) / PARTS as f64
    };
    let parts = parts_at(turns_per_sample);
    let mut step = 0.5 / PARTS as f64;
    let best = |candidates: &mut dyn Iterator<Item = f64>| {
        candidates
            .map(|turns| (mean(&parts, turns).norm_sqr(), turns))
            .fold((0.0, 0.0), |a, b| if b.0 > a.0 { b } else { a })
            .1
    };
    let mut turns = best(&mut (0..2 * PARTS).map(|n| n as f64 * step - 0.5));
    for _ in 0..12 {
        step /= 2.0;
        turns = best(&mut [turns - step, turns, turns + step].into_iter());
    }
    // A rotation within each part lowers that part's mean.
    let loss = if turns == 0.0 { 1.0 } else { (TAU * turns / 2.0).sin() / (TAU * turns / 2.0) };
    let tone = Sinusoid {
        origin: middle,
        amplitude: mean(&parts, turns) / loss,
        turns_per_sample: turns_per_sample + turns / len as f64,
    };
    let moments = Moments::of(signal, indices);
    let error_power = (moments.energy / moments.count - tone.amplitude.norm_sqr()) / symbols as f64;
    (tone.amplitude.norm_sqr() > LEAST_SIGNIFICANCE * (PARTS as f64).ln() * error_power.max(0.0)).then_some(tone)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The frames at which a search is due, given each frame's noise and CRC.
    fn searched_frames(frames: impl Iterator<Item = (f64, bool)>) -> Vec<usize> {
        let mut canceller = ToneCanceller::default();
        let mut searched = Vec::new();
        for (frame, (noise_variance, crc_ok)) in frames.enumerate() {
            searched.extend(canceller.is_due().then_some(frame));
            canceller.on_noise(noise_variance);
            canceller.on_crc(crc_ok);
        }
        searched
    }

    #[test]
    fn a_clean_link_is_searched_only_at_its_start_and_after_a_rise_in_noise() {
        assert_eq!(searched_frames((0..400).map(|frame| (if frame < 300 { 1.0 } else { 2.0 }, true))), [0, 301]);
    }

    #[test]
    fn a_link_with_errors_is_searched_at_doubling_intervals() {
        assert_eq!(searched_frames((0..400).map(|_| (1.0, false))), [0, 1, 3, 7, 15, 31, 63, 127, 255, 383]);
    }
}
