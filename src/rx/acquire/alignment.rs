//! Aligns antennas that share no clock, as those of two radios do not.
//!
//! Now and then, each antenna looks for the frame's preambles on its own. The two preambles come from different ports,
//! so a delay or a CFO that both show belongs to the antenna and not to a path.

use std::f64::consts::TAU;
use std::ops::Range;

use super::buffer::{Buffer, Input};
use super::front_end::FrontEnd;
use super::synchronizer::{Found, Synchronizer};
use crate::dsp::level::Meter;

use crate::dsp::pulse::Pulse;
use crate::frame::format::Content;
use crate::frame::header::FRAME_NUMBERS;
use crate::frame::layout::CHIRP_SPACING_SYMBOLS;
use crate::frame::sequences::CHIRP_SYMBOLS;
use crate::rx::demodulated::DemodulatedFrame;
use crate::rx::estimate::silence::Integrity;
use crate::rx::format::FrameLocation;
use crate::rx::frame::AntennaEstimate;

/// The first frames are all checked, more of them while an antenna has yet to start, and after them one in this many.
const FIRST_FRAMES: u64 = 2;
const PATIENT_FRAMES: u64 = 64;
const CHECK_INTERVAL_FRAMES: u64 = 32;
/// Checks are rarer while the frames themselves show every antenna in line, at no less than this SNR.
const IN_LINE_INTERVAL_FRAMES: u64 = 256;
const IN_LINE_SNR: f64 = 2.0;
/// An antenna that slips loses its pilots but keeps its power, so its error rises by this factor and exceeds this share
/// of its signal. The next two frames are then checked.
const LOST_ERROR_RISE: f64 = 2.0;
const LOST_ERROR_SHARE: f64 = 0.3;
const CHECKS_AFTER_LOSS: u32 = 2;
/// Each correction sends the search back. On wrecked samples they can undo each other for ever, so only this many in a
/// row are made.
const MOST_CORRECTIONS: u32 = 4;
/// A shorter delay may be multipath, and is left to the equaliser. One preamble proves a delay beyond any multipath.
const LEAST_DELAY_SYMBOLS: f64 = 4.0;
const CERTAIN_DELAY_SYMBOLS: f64 = 48.0;
/// Antennas that are known to be apart are kept this close, as their clocks slip.
const SLIP_SAMPLES: f64 = 0.75;
/// The longest delay that is corrected. It bounds the buffer.
pub const MAX_DELAY_SAMPLES: usize = 1 << 22;
/// The gain fit follows a smaller difference in CFO, in cycles a symbol: half a turn in a frame.
const LEAST_CFO: f64 = 6e-5;
/// A difference below this may be Doppler, so the next frame must show it too.
const CERTAIN_CFO: f64 = 2.5e-4;
/// A difference must exceed this many standard deviations, and its readings must agree within as many and this share.
const DEVIATIONS: f64 = 4.0;
const AGREEMENT: f64 = 0.1;
/// The share of a frame's remaining CFO that corrects an antenna's shift.
const TRACKING_GAIN: f64 = 0.5;

/// How much later a preamble arrived than a frame of the same session implies.
fn lateness_samples(location: &FrameLocation, found: &Found) -> f64 {
    let format = &location.format;
    let known = location.preamble.header;
    let header = found.preamble.header;
    let half = FRAME_NUMBERS as i64 / 2;
    let frames = (i64::from(header.frame_number) - i64::from(known.frame_number) + half).rem_euclid(2 * half) - half;
    let payloads = i64::from(header.sequence.wrapping_sub(known.sequence).cast_signed());
    let between = payloads * format.period_samples(format.payload_frame_symbols)
        + (frames - payloads) * format.period_samples(format.sounding_frame_symbols);
    (found.time - between - location.preamble_start(header.preamble)) as f64 + found.offset_samples
}

/// What one antenna's own preambles show.
#[derive(Clone, Copy)]
struct Reading {
    late_samples: f64,
    cycles_per_symbol: f64,
    cfo_deviation: f64,
    is_conjugated: bool,
    /// Whether there were two preambles, and how far they differ.
    spread: Option<(f64, f64)>,
}

/// Finds the preambles of one antenna alone.
struct AntennaSearch {
    buffer: Buffer,
    synchronizer: Synchronizer,
}

/// Checks and corrects the delay, the CFO and the IQ order of each antenna against the others.
pub struct Alignment {
    pulse: Pulse,
    search: Option<Box<AntennaSearch>>,
    frames: u64,
    corrections_in_a_row: u32,
    /// Whether an antenna found no preamble in the last check.
    has_unheard: bool,
    /// Whether the last frame's estimates showed every antenna in line, and whether the last CRC held.
    is_in_line: bool,
    last_crc_ok: bool,
    /// Each antenna's error variance in the last frame, and the checks that are due because one of them rose.
    last_errors: Vec<f64>,
    checks_due: u32,
    /// For each antenna, a difference in CFO that awaits the next frame.
    suspected: Vec<Option<f64>>,
    /// The antenna whose carrier the others follow.
    reference: usize,
    /// An antenna and its delay, if that is too long to correct.
    pub beyond_reach: Option<(usize, f64)>,
}

impl Alignment {
    pub fn new(pulse: Pulse, antennas: usize) -> Self {
        Self {
            pulse,
            search: None,
            frames: 0,
            corrections_in_a_row: 0,
            has_unheard: false,
            is_in_line: false,
            last_crc_ok: false,
            last_errors: Vec::new(),
            checks_due: 0,
            suspected: vec![None; antennas],
            reference: 0,
            beyond_reach: None,
        }
    }

    pub fn restart(&mut self) {
        *self = Self { search: self.search.take(), ..Self::new(self.pulse, self.suspected.len()) };
    }

    pub fn on_crc(&mut self, crc_ok: bool) {
        self.last_crc_ok = crc_ok;
    }

    /// Notes whether a frame's estimates show the antennas in line, and follows the drift of those that are shifted.
    pub fn on_frame(&mut self, buffer: &mut Buffer, demodulated: &DemodulatedFrame) {
        let antennas = &demodulated.frame.antennas;
        let is_usable = demodulated.integrity == Integrity::Whole && demodulated.location.format.has_payload();
        // Without multipath, an antenna that is late or conjugated would show no sounding.
        let is_in_line = |antenna: &AntennaEstimate| {
            let cfo_difference = (antenna.cfo - antennas[0].cfo) * self.pulse.samples_per_symbol as f64;
            antenna.sounded_power > IN_LINE_SNR * antenna.noise_variance && cfo_difference.abs() < LEAST_CFO / 2.0
        };
        self.is_in_line = is_usable && demodulated.next_preamble.is_some() && antennas.iter().all(is_in_line);
        if demodulated.is_decodable() {
            let has_lost_pilots = |(antenna, &last_error): (&AntennaEstimate, &f64)| {
                antenna.error_variance > (LOST_ERROR_RISE * last_error).max(LOST_ERROR_SHARE * antenna.payload_power)
            };
            if antennas.iter().zip(&self.last_errors).any(has_lost_pilots) {
                self.checks_due = CHECKS_AFTER_LOSS;
            }
            self.last_errors.clear();
            self.last_errors.extend(antennas.iter().map(|antenna| antenna.error_variance));
        }
        if is_usable {
            self.track(buffer, demodulated.location.nominal_times().end, antennas);
        }
    }

    /// Counts a frame, and returns whether it is to be checked. A correction is in doubt while frames have errors.
    fn is_due(&mut self, is_corrected: bool) -> bool {
        self.frames += 1;
        let is_early = self.frames <= if self.has_unheard { PATIENT_FRAMES } else { FIRST_FRAMES };
        let is_in_doubt = (is_corrected && !self.last_crc_ok) || self.suspected.iter().any(Option::is_some);
        let interval = if self.is_in_line && !is_corrected { IN_LINE_INTERVAL_FRAMES } else { CHECK_INTERVAL_FRAMES };
        let is_routine = self.frames.is_power_of_two() || self.frames.is_multiple_of(interval);
        let follows_loss = self.checks_due > 0;
        self.checks_due = self.checks_due.saturating_sub(1);
        let is_due =
            (follows_loss || is_early || is_in_doubt || is_routine) && self.corrections_in_a_row < MOST_CORRECTIONS;
        if !is_due {
            self.corrections_in_a_row = 0;
        }
        is_due
    }

    /// Checks the antennas over a frame's `times`, if that is due. If it corrects any, it returns the time from which
    /// all of them are good, where the search must start again.
    pub fn realign(&mut self, buffer: &mut Buffer, location: &FrameLocation, times: Range<i64>) -> Option<i64> {
        let antennas = location.format.shape.receive_antennas;
        if antennas == 1 || !self.is_due(buffer.inputs().iter().any(Input::is_corrected)) {
            return None;
        }
        let earlier_corrections = std::mem::take(&mut self.corrections_in_a_row);
        let readings = Vec::from_iter((0..antennas).map(|antenna| self.read(buffer, antenna, &times, location)));
        self.has_unheard = readings.iter().any(Option::is_none);
        let (reference, base) =
            readings.iter().enumerate().find_map(|(antenna, reading)| Some((antenna, (*reading)?)))?;
        let sps = self.pulse.samples_per_symbol as f64;
        let is_apart = buffer.inputs().iter().any(|input| input.delay_samples > 0);
        let mut lateness = vec![0; antennas];
        let mut corrected = false;
        self.reference = reference;
        for (antenna, reading) in readings.iter().enumerate() {
            let suspected = self.suspected[antenna].take();
            let Some(reading) = reading else { continue };
            if reading.is_conjugated {
                buffer.conjugate(antenna);
                corrected = true;
            }
            let spread =
                reading.spread.zip(base.spread).map(|(reading, base)| (reading.0 - base.0, reading.1 - base.1));
            let late = reading.late_samples - base.late_samples;
            let least = match spread {
                Some((samples, _)) if samples.abs() < sps => {
                    if is_apart {
                        SLIP_SAMPLES
                    } else {
                        LEAST_DELAY_SYMBOLS * sps
                    }
                }
                _ => CERTAIN_DELAY_SYMBOLS * sps,
            };
            // An OFDM prefix is there for multipath as long as itself, and absorbs a clock's slip too.
            let prefix = location.preamble.header.format.ofdm.map_or(0.0, |ofdm| ofdm.cp_samples as f64 + 1.0);
            let least = least.max(if is_apart { prefix / 4.0 } else { prefix });
            lateness[antenna] = if late.abs() >= least { late.round() as i64 } else { 0 };

            let cfo = reading.cycles_per_symbol - base.cycles_per_symbol;
            let deviation = reading.cfo_deviation.hypot(base.cfo_deviation);
            let agrees = |difference: f64| difference.abs() < AGREEMENT * cfo.abs() + DEVIATIONS * deviation;
            if cfo.abs() > LEAST_CFO.max(DEVIATIONS * deviation)
                && spread.is_some_and(|(_, cycles)| agrees(cycles / 2.0))
            {
                if cfo.abs() > CERTAIN_CFO.max(2.0 * DEVIATIONS * deviation)
                    || suspected.is_some_and(|last| agrees(last - cfo))
                {
                    buffer.shift(antenna, times.start, -cfo / sps);
                    corrected = true;
                } else if suspected.is_none() {
                    self.suspected[antenna] = Some(cfo);
                }
            }
        }
        let longest_delay = self.delay_to_latest(buffer, &lateness);
        (corrected || longest_delay.is_some()).then(|| {
            self.corrections_in_a_row = earlier_corrections + 1;
            // The earliest antenna's copy of this frame may be gone already. The search then skips to the next.
            let earliest = base.late_samples.round() as i64 + lateness.iter().min().unwrap_or(&0);
            (location.origin + earliest).max(times.start) + longest_delay.unwrap_or(0)
        })
    }

    /// Delays every antenna to the latest one, and returns the longest delay if it made any.
    fn delay_to_latest(&mut self, buffer: &mut Buffer, lateness: &[i64]) -> Option<i64> {
        let latest = *lateness.iter().max()?;
        let earliest = *lateness.iter().min()?;
        let fits = |(input, late): (&Input, &i64)| input.delay_samples + (latest - late) as usize <= MAX_DELAY_SAMPLES;
        let furthest = lateness.iter().enumerate().max_by_key(|(_, late)| late.abs());
        self.beyond_reach = furthest
            .filter(|_| !buffer.inputs().iter().zip(lateness).all(fits))
            .map(|(antenna, &late)| (antenna, late as f64));
        (latest > earliest && self.beyond_reach.is_none()).then(|| {
            lateness.iter().enumerate().for_each(|(antenna, late)| buffer.delay(antenna, (latest - late) as usize));
            latest - earliest
        })
    }

    /// Follows the drift of the shifted antennas, given each antenna's CFO in a frame that ends at `time`.
    fn track(&self, buffer: &mut Buffer, time: i64, estimates: &[AntennaEstimate]) {
        let Some(reference) = estimates.get(self.reference) else { return };
        for (antenna, estimate) in estimates.iter().enumerate() {
            let Some(shift) = buffer.inputs()[antenna].shift else { continue };
            let step = TRACKING_GAIN * (reference.cfo - estimate.cfo);
            if (shift.turns_per_sample + step).abs() * (self.pulse.samples_per_symbol as f64) < LEAST_CFO / 2.0 {
                buffer.end_shift(antenna);
            } else {
                buffer.shift(antenna, time, step);
            }
        }
    }

    fn read(
        &mut self,
        source: &Buffer,
        antenna: usize,
        times: &Range<i64>,
        location: &FrameLocation,
    ) -> Option<Reading> {
        let AntennaSearch { buffer, synchronizer } = &mut **self.search.get_or_insert_with(|| {
            let synchronizer = Synchronizer::new(self.pulse, 1);
            Box::new(AntennaSearch { buffer: Buffer::new(1, synchronizer.overread_samples()), synchronizer })
        });
        let history = 2 * synchronizer.history_samples();
        buffer.forget_inputs();
        buffer.restart(times.start, history);
        let signal = &source.antennas()[antenna];
        let indices = source.indices(times);
        buffer.append(indices.len(), |_, parts| Meter::default().copy(signal.slice(indices.clone()), parts));
        buffer.append_silence(history / 2);
        synchronizer.start(times.start);
        synchronizer.tune(location.preamble.cycles_per_symbol);
        synchronizer.hold_lock(times.end);
        let mut front_end = FrontEnd::new(1);
        let mut found = Vec::<Found>::new();
        while found.len() < 2 && synchronizer.needed_times().end <= buffer.end() {
            let read = synchronizer.step(buffer, &mut front_end).and_then(Result::ok);
            found.extend(read.filter(|read| {
                let header = read.preamble.header;
                header.session == location.preamble.header.session && header.format.content != Content::Beacon
            }));
        }
        // Sorting by preamble makes the spreads of two antennas comparable.
        found.sort_by_key(|found| found.preamble.header.preamble);
        let mean = |value: &dyn Fn(&Found) -> f64| found.iter().map(value).sum::<f64>() / found.len() as f64;
        let inverse_snr = mean(&|found| found.preamble.noise_variance / found.preamble.signal_power);
        let first = found.first()?;
        let cycles = |found: &Found| found.preamble.cycles_per_symbol;
        Some(Reading {
            late_samples: mean(&|found| lateness_samples(location, found)),
            cycles_per_symbol: mean(&cycles),
            cfo_deviation: (inverse_snr / (CHIRP_SYMBOLS * found.len()) as f64).sqrt()
                / (TAU * CHIRP_SPACING_SYMBOLS as f64),
            is_conjugated: buffer.inputs()[0].is_conjugated,
            spread: found.get(1).map(|second| {
                (lateness_samples(location, second) - lateness_samples(location, first), cycles(second) - cycles(first))
            }),
        })
    }
}
