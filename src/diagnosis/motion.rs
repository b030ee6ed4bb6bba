//! Estimates the Doppler frequency from successive CSI, and tells when the CSI or the pilots cannot follow it.
//!
//! Under Jakes's model, a share (2π f τ)² / 2 of the channel's power changes within a short time τ. The oscillators
//! turn all entries alike, so only the part of the change at right angles to H is measured.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::words::with_prefix;
use crate::dsp::power_ratio;
use crate::dsp::signal::widen;
use crate::frame::sequences::SOUNDING_PERIOD;
use crate::rx::Frame;
use crate::status::{Cause, Finding, Status};

/// The CSI is compared over these numbers of frames. The longest whose change is still small gives the estimate.
const LAGS: [usize; 2] = [8, 1];
const SMALL_CHANGE: f64 = 0.25;
/// A change is real once it is this many times what noise alone makes.
const LEAST_CHANGE_OVER_NOISE: f64 = 2.0;
/// Larger channels are judged by this many of their entries.
const MOST_ENTRIES: usize = 64;
/// The age that is assumed for the CSI of a transmitter in another process.
const ASSUMED_AGE_FRAMES: f64 = 4.0;

/// Sums over pairs of frames, with powers in units of the noise.
#[derive(Clone, Copy, Default)]
struct Change {
    power: f64,
    changed: f64,
    noise: f64,
    samples: f64,
    pairs: f64,
}

/// The channel's motion over a stretch of frames.
#[derive(Clone, Copy, Default)]
pub struct Motion {
    changes: [Change; LAGS.len()],
    /// The sum of the squared rates within frames, each weighted by its SNR, and the sum of those weights.
    squared_fading_rate: f64,
    snr: f64,
    frame_samples: f64,
}

/// The recent CSI, newest first, each with its time.
#[derive(Default)]
pub struct CsiHistory(VecDeque<(i64, Vec<Complex32>)>);

impl CsiHistory {
    /// Adds a frame to each of the sums.
    pub fn add(&mut self, frame: &Frame, motions: [&mut Motion; 2]) {
        let csi = &frame.report().csi;
        let (channel, noise) = (&csi.channel[..csi.channel.len().min(MOST_ENTRIES)], f64::from(csi.noise_variance));
        let energy = |channel: &[Complex32]| channel.iter().map(|&h| widen(h).norm_sqr()).sum::<f64>();
        let (time, free) = (frame.start_sample + frame.samples as i64, channel.len() as f64 - 1.0);
        let changes = LAGS.map(|lag| {
            let (then, old) = self.0.get(lag - 1).filter(|(_, old)| old.len() == channel.len() && free > 0.0)?;
            let along: Complex64 = old.iter().zip(channel).map(|(&old, &new)| widen(old).conj() * widen(new)).sum();
            let changed = (energy(channel) - along.norm_sqr() / energy(old)) / noise;
            let change = Change {
                power: energy(channel) / noise * free / (free + 1.0),
                changed,
                noise: free
                    * frame
                        .band
                        .as_ref()
                        .map_or((SOUNDING_PERIOD as f64).recip(), |band| 2.0 * band.error_variance / noise),
                samples: (time - then) as f64,
                pairs: 1.0,
            };
            changed.is_finite().then_some(change)
        });
        for motion in motions {
            for (sum, new) in motion.changes.iter_mut().zip(changes).filter_map(|(sum, new)| Some((sum, new?))) {
                *sum = Change {
                    power: sum.power + new.power,
                    changed: sum.changed + new.changed,
                    noise: sum.noise + new.noise,
                    samples: sum.samples + new.samples,
                    pairs: sum.pairs + 1.0,
                };
            }
            motion.squared_fading_rate += frame.variation.fading_rate.powi(2) * frame.snr();
            motion.snr += frame.snr();
            motion.frame_samples = frame.samples as f64;
        }
        let mut entries = if self.0.len() >= LAGS[0] { self.0.pop_back().unwrap_or_default().1 } else { Vec::new() };
        channel.clone_into(&mut entries);
        self.0.push_front((time, entries));
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

impl Motion {
    /// The largest Doppler shift in cycles a sample, if the channel moves measurably.
    fn doppler(&self) -> Option<f64> {
        let is_small =
            |change: &&Change| change.pairs > 0.0 && change.changed - change.noise < SMALL_CHANGE * change.power;
        let rate = match self.changes.iter().find(is_small) {
            Some(change) if change.changed < LEAST_CHANGE_OVER_NOISE * change.noise => return None,
            Some(change) => ((change.changed - change.noise) / change.power).sqrt() * change.pairs / change.samples,
            None => (self.squared_fading_rate / self.snr).sqrt(),
        };
        Some(rate * 2f64.sqrt() / TAU).filter(|doppler| doppler.is_normal())
    }

    /// The share of the channel's power that changes within one frame.
    pub fn change_within_frame(&self) -> f64 {
        self.doppler().map_or(0.0, |doppler| (TAU * doppler * self.frame_samples).powi(2) / 2.0)
    }

    /// Describes the motion as a cause, with the share by which it raises the noise.
    pub fn diagnose(&self, status: &Status, is_closed_loop: bool) -> Option<(Finding, f64)> {
        let doppler_hz = self.doppler()? * status.sample_rate_hz;
        let snr = power_ratio(status.snr_db?);
        let frame_seconds = self.frame_samples / status.sample_rate_hz;
        let change_in = |seconds: f64| ((TAU * doppler_hz * seconds).powi(2) / 2.0).min(1.0);
        let doppler = format!(
            "with a Doppler shift of about {} Hz: lower `frame_length` or raise `rate`",
            with_prefix(doppler_hz, 2)
        );
        if is_closed_loop {
            let known_age = status.transmit.and_then(|transmit| transmit.report_age_median_seconds);
            // The middle of a frame is half a frame later than its start.
            let age_seconds = known_age.unwrap_or(ASSUMED_AGE_FRAMES * frame_seconds) + frame_seconds / 2.0;
            let age = known_age.map_or(String::new(), |age| format!(" for reports that are {:.0} ms old", age * 1e3));
            let sentence = format!("the channel moves too fast{age}, {doppler}, or use an open-loop scheme");
            return Some((Cause::StaleCsi.because(sentence), change_in(age_seconds) * snr));
        }
        // What the estimates miss is about the change over this share of a frame. A single carrier has pilots all
        // through the frame, OFDM has them at two times, and an equaliser is designed once.
        let frame_share = match status.ofdm {
            Some(_) => 1.0 / 4.0,
            None if status.equalizing => 1.0 / 2.0,
            None => 1.0 / 16.0,
        };
        let error = change_in(frame_share * frame_seconds);
        let sentence = format!("the channel changes too much within a frame, {doppler}");
        Some((Cause::FastFading.because(sentence), error * snr))
    }
}
