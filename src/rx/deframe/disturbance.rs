//! Notices the frames that a fault in one radio of an array may have touched.
//!
//! A radio that falls silent or slips takes its ports or antennas out of the sounding, and leaves pilots that fit no
//! channel. A fade or a burst of interference can do the same, so a disturbed frame is only a suspect.

use crate::frame::header::SESSIONS;
use crate::frame::sequences::SOUNDING_PERIOD;
use crate::rx::estimate::silence::Integrity;
use crate::rx::frame::{AntennaEstimate, Frame};

/// The unexplained power must rise by this factor, and by this share of the signal. One radio of eight has more.
const ERROR_RISE: f64 = 2.0;
const LEAST_ERROR_SHARE: f64 = 0.02;
/// A port or an antenna must fall by this factor, from at least this many times what noise leaves in its sounding.
const POWER_FALL: f64 = 6.0;
const LEAST_POWER_OVER_NOISE: f64 = 20.0;
/// A short cut can miss the pilots, and show only as errors. They must rise by this factor and by this number.
const BIT_ERROR_RISE: u64 = 3;
const LEAST_BIT_ERRORS: u64 = 8;
/// A disturbance that lasts for this long, and for this many frames, is the channel's new state.
const LONGEST_SECONDS: f64 = 0.25;
const MOST_FRAMES: u32 = 8;

/// What a frame's reference symbols showed, as means over the antennas.
#[derive(Clone)]
struct Levels {
    noise: f64,
    sounded: f64,
    /// The error of the precoded pilots, once a frame has had them.
    pilot_error: Option<f64>,
    /// The mean power of the paths from each port, and then of those to each antenna.
    path_powers: Vec<f64>,
}

impl Levels {
    fn of(frame: &Frame) -> Self {
        let antennas = frame.antennas.len();
        let ports = frame.report.csi.ports;
        let mean = |field: fn(&AntennaEstimate) -> f64| frame.antennas.iter().map(field).sum::<f64>() / antennas as f64;
        let mut path_powers = vec![0.0; ports + antennas];
        for (path, power) in frame.path_powers().enumerate() {
            path_powers[path % ports] += power / antennas as f64;
            path_powers[ports + path / ports] += power / ports as f64;
        }
        Self {
            noise: mean(|antenna| antenna.noise_variance),
            sounded: mean(|antenna| antenna.sounded_power),
            pilot_error: frame.has_payload().then(|| mean(|antenna| antenna.error_variance)),
            path_powers,
        }
    }

    fn is_disturbed_beside(&self, usual: &Self) -> bool {
        let has_risen = |(now, before): (f64, f64)| now > ERROR_RISE * before + LEAST_ERROR_SHARE * usual.sounded;
        let least_power = LEAST_POWER_OVER_NOISE * usual.noise / (2 * SOUNDING_PERIOD) as f64;
        let has_fallen = |(&now, &before): (&f64, &f64)| before > least_power && now < before / POWER_FALL;
        has_risen((self.noise, usual.noise))
            || self.pilot_error.zip(usual.pilot_error).is_some_and(has_risen)
            || self.path_powers.iter().zip(&usual.path_powers).any(has_fallen)
    }
}

/// Compares each frame with the last undisturbed one of its session.
pub struct DisturbanceWatch {
    usual: Vec<Option<Levels>>,
    /// The start of the first of the present disturbed frames, and their number.
    since_sample: i64,
    pub frames_in_a_row: u32,
    /// The bit errors before FEC in each session's last frame with a payload.
    last_bit_errors: Vec<u64>,
}

impl DisturbanceWatch {
    pub fn new() -> Self {
        let sessions = SESSIONS as usize;
        Self { usual: vec![None; sessions], since_sample: 0, frames_in_a_row: 0, last_bit_errors: vec![0; sessions] }
    }

    /// Whether a frame is a suspect. Errors alone never make it damaged, and never stop the transmitter's payloads.
    pub fn is_suspect(&mut self, frame: &Frame, integrity: Integrity) -> bool {
        let errors = frame.counts.channel_errors;
        let last_errors = &mut self.last_bit_errors[usize::from(frame.report.session)];
        let has_more_errors = errors >= BIT_ERROR_RISE * *last_errors + LEAST_BIT_ERRORS;
        if frame.has_payload() {
            *last_errors = errors;
        }
        self.is_disturbed(frame, integrity) || has_more_errors
    }

    fn is_disturbed(&mut self, frame: &Frame, integrity: Integrity) -> bool {
        if self.frames_in_a_row == 0 {
            self.since_sample = frame.start_sample;
        }
        let seconds = (frame.start_sample - self.since_sample) as f64 / frame.sample_rate_hz;
        let has_lasted = self.frames_in_a_row >= MOST_FRAMES && seconds > LONGEST_SECONDS;
        let usual = &mut self.usual[usize::from(frame.report.session)];
        // A frame that was cut has no estimates.
        let levels = (integrity != Integrity::Cut).then(|| Levels::of(frame));
        let has_changed =
            levels.as_ref().zip(usual.as_ref()).is_some_and(|(now, usual)| now.is_disturbed_beside(usual));
        if !has_lasted && (has_changed || integrity != Integrity::Whole || frame.variation.step.is_some()) {
            self.frames_in_a_row += 1;
            return true;
        }
        self.frames_in_a_row = 0;
        let last_pilot_error = usual.as_ref().filter(|_| !has_lasted).and_then(|usual| usual.pilot_error);
        *usual = levels.map(|levels| Levels { pilot_error: levels.pilot_error.or(last_pilot_error), ..levels });
        false
    }
}
