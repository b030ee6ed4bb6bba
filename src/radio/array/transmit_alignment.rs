//! Decides when a transmitting array sends beacons, and finds its radios' offsets from the beacons' arrival times.
//!
//! A beacon is a lone preamble on one port. The receiver reports when each arrived on its own clock, so the delays of
//! two radios' beacons differ by as much as the radios are out of step.

use std::collections::VecDeque;

use super::frequency::CarrierDifference;
use super::setting::{ArraySetting, median};
use crate::dsp::noise::derive_seed;
use crate::radio::stream::Beacon;

/// A measurement needs this many arrivals from each radio. It goes on without a radio that stays unheard this long,
/// or for so many beacons on each port if that is longer.
const ARRIVALS_NEEDED: usize = 6;
const PATIENCE_SECONDS: f64 = 0.25;
const PATIENCE_BEACONS: usize = 16;
/// A large correction is checked by measuring again. Radios that drift apart are given up after so many passes.
const MOST_PASSES: u32 = 4;
/// One beacon goes out on each port at this interval. It shows a slip, and tells a new receiver of the array.
const CHECK_INTERVAL_SECONDS: f64 = 0.5;
/// The fewest beacons that tell of a fault, so that the receiver hears one.
const LEAST_FAULT_BEACONS: usize = 4;
/// Radios that are out of step would send their beacons on top of each other, so these have random pauses of up to so many
/// times their own length, or the time below. That time keeps the frame numbers from wrapping before the reports are back.
const PAUSE_BEACONS: u64 = 8;
const PAUSE_SECONDS: f64 = 2e-3;
const BEACONS_KEPT: usize = 1024;
const LARGEST_CLOCK_OFFSET: f64 = 500e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// Beacons go out until enough have arrived.
    Measuring { pass: u32 },
    /// So many more go out, whether or not they arrive.
    Announcing { beacons: usize },
    /// Frames go out until this time.
    Running { until_sample: u64 },
}

/// A beacon as one user heard it.
#[derive(Clone, Copy)]
struct Arrival {
    radio: usize,
    user: usize,
    sent_sample: u64,
    delay_samples: f64,
    cycles_per_sample: f64,
}

/// What a measurement found.
pub struct Correction {
    /// How much later each radio is than the first that was heard.
    pub late_samples: Vec<f64>,
    /// Whether radios that had been in step came apart, with no fault known.
    pub is_silent_slip: bool,
}

pub struct TransmitAlignment {
    setting: ArraySetting,
    phase: Phase,
    /// The time and the radio of each beacon since the last change of phase or of offsets, and those that have arrived.
    sent: VecDeque<(u64, usize)>,
    arrivals: Vec<Arrival>,
    beacon_samples: u64,
    /// Whether frames were cut, and the receivers have yet to be told for the last time.
    has_fault: bool,
    /// Whether the offsets have been measured or checked.
    pub is_aligned: bool,
    /// Frames before this time may have been sent out of step.
    pub settled_sample: u64,
    pub carriers: Vec<CarrierDifference>,
}

impl TransmitAlignment {
    pub fn new(radios: usize, setting: ArraySetting) -> Self {
        // Return frames have no room for the times of beacons, so a half-duplex array relies on its pulse.
        let phase =
            if setting.duplex.is_some() { Phase::Announcing { beacons: 1 } } else { Phase::Measuring { pass: 1 } };
        Self {
            setting,
            phase,
            sent: VecDeque::new(),
            arrivals: Vec::new(),
            beacon_samples: 0,
            has_fault: false,
            is_aligned: setting.shares_time,
            settled_sample: 0,
            carriers: vec![CarrierDifference::default(); radios],
        }
    }

    fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        self.sent.clear();
        self.arrivals.clear();
    }

    /// Learns that a radio has cut frames. Without timestamps, it has probably slipped too.
    pub fn on_fault(&mut self, may_have_slipped: bool) {
        self.has_fault = true;
        if may_have_slipped && self.setting.duplex.is_none() {
            self.enter(Phase::Measuring { pass: 1 });
        } else if !matches!(self.phase, Phase::Measuring { .. }) {
            self.announce_fault();
        }
    }

    fn announce_fault(&mut self) {
        self.enter(Phase::Announcing { beacons: self.setting.ports.max(LEAST_FAULT_BEACONS) });
    }

    pub fn on_disturbance(&mut self, sent_sample: u64) {
        let is_running = matches!(self.phase, Phase::Running { .. }) && sent_sample > self.settled_sample;
        if is_running && self.setting.duplex.is_none() {
            self.enter(Phase::Measuring { pass: 1 });
        }
    }

    pub fn on_beacon_sent(&mut self, radio: usize, start_sample: u64, samples: u64) {
        self.sent.drain(..self.sent.len().saturating_sub(BEACONS_KEPT));
        self.sent.push_back((start_sample, radio));
        self.beacon_samples = samples;
    }

    pub fn on_arrival(&mut self, user: usize, sent_sample: u64, delay_samples: f64, cycles_per_sample: f64) {
        let Some(&(_, radio)) = self.sent.iter().rfind(|(start, _)| *start == sent_sample) else { return };
        if self.arrivals.len() >= BEACONS_KEPT * self.carriers.len() {
            return;
        }
        self.arrivals.push(Arrival { radio, user, sent_sample, delay_samples, cycles_per_sample });
        let first_radio = self.arrivals.iter().rfind(|other| other.user == user && other.radio == 0);
        let Some(reference) = first_radio.filter(|_| radio > 0) else { return };
        let difference_hz = (cycles_per_sample - reference.cycles_per_sample) * self.setting.rate_hz;
        self.carriers[radio].add(difference_hz, sent_sample as f64 / self.setting.rate_hz);
        let is_apart = (delay_samples - reference.delay_samples).abs() > self.setting.delay_spread_samples;
        if is_apart && !matches!(self.phase, Phase::Measuring { .. }) {
            self.enter(Phase::Measuring { pass: 1 });
        }
    }

    /// Ends a measurement if it has enough arrivals. The caller must make the correction that it returns.
    pub fn conclude(&mut self, now_sample: u64) -> Option<Correction> {
        let Phase::Measuring { pass } = self.phase else { return None };
        let arrivals = self.arrivals_of_one_user();
        let count_of = |radio| arrivals.iter().filter(|arrival| arrival.radio == radio).count();
        let is_complete = (0..self.carriers.len()).all(|radio| count_of(radio) >= ARRIVALS_NEEDED);
        // Radios on one pulse need no receiver, so they wait only so long for the first arrival.
        let heard = arrivals.first().zip(arrivals.last()).map(|(first, last)| first.sent_sample..last.sent_sample);
        let unheard = self.sent.front().filter(|_| self.setting.shares_time).map(|&(start, _)| start..now_sample);
        let waited = heard.or(unheard)?;
        let beacons = self.sent.iter().filter(|(start, _)| waited.contains(start)).count();
        let has_waited = waited.end.saturating_sub(waited.start) > self.setting.samples(PATIENCE_SECONDS)
            && beacons >= (PATIENCE_BEACONS * self.setting.ports).min(BEACONS_KEPT / 2);
        if !is_complete && !has_waited {
            return None;
        }
        let late_samples = lateness(&arrivals, self.carriers.len(), self.setting.delay_spread_samples);
        tracing::debug!(
            now_sample,
            pass,
            beacons,
            arrivals = arrivals.len(),
            ?late_samples,
            "timed the transmit radios"
        );
        let Some(late_samples) = late_samples else {
            self.enter(Phase::Measuring { pass });
            return None;
        };
        let is_apart = late_samples.iter().any(|late| late.abs() > self.setting.delay_spread_samples);
        let is_silent_slip = is_apart && self.is_aligned && !self.has_fault && pass == 1;
        // A smaller difference between radios on one pulse is the channel's.
        let corrects = is_apart || pass > 1 || !self.setting.shares_time;
        self.has_fault |= is_silent_slip && self.settled_sample > 0;
        if is_apart && pass < MOST_PASSES {
            self.enter(Phase::Measuring { pass: pass + 1 });
        } else if self.has_fault {
            self.is_aligned = true;
            self.announce_fault();
        } else {
            self.is_aligned = true;
            self.settled_sample = now_sample;
            self.enter(self.running_from(now_sample));
        }
        corrects.then_some(Correction { late_samples, is_silent_slip: is_silent_slip && self.has_fault })
    }

    /// The arrivals of the user that has heard the most. Each user has a clock of its own.
    fn arrivals_of_one_user(&self) -> Vec<Arrival> {
        let mut arrivals = self.arrivals.clone();
        arrivals.sort_by_key(|arrival| arrival.user);
        arrivals.chunk_by(|a, b| a.user == b.user).max_by_key(|own| own.len()).unwrap_or_default().to_vec()
    }

    fn running_from(&self, now_sample: u64) -> Phase {
        Phase::Running { until_sample: now_sample + self.setting.samples(CHECK_INTERVAL_SECONDS) }
    }

    /// Returns the beacon that is due in place of the next frame, and the pause before it.
    pub fn next_beacon(&mut self, now_sample: u64) -> Option<(Beacon, u64)> {
        match self.phase {
            Phase::Measuring { .. } => {}
            Phase::Announcing { beacons: 0 } => {
                if std::mem::take(&mut self.has_fault) {
                    self.settled_sample = now_sample;
                }
                self.phase = self.running_from(now_sample);
                return None;
            }
            Phase::Announcing { beacons } => self.phase = Phase::Announcing { beacons: beacons - 1 },
            Phase::Running { until_sample } if now_sample < until_sample => return None,
            // Each beacon of a half-duplex array takes a whole cycle.
            Phase::Running { .. } if self.setting.duplex.is_some() => self.enter(Phase::Announcing { beacons: 0 }),
            Phase::Running { .. } => self.enter(Phase::Announcing { beacons: self.setting.ports - 1 }),
        }
        let pauses = (self.has_fault || matches!(self.phase, Phase::Measuring { .. })) && self.setting.duplex.is_none();
        let longest_pause = (PAUSE_BEACONS * self.beacon_samples).max(self.setting.samples(PAUSE_SECONDS)).max(1);
        let pause_samples = if pauses { derive_seed(now_sample, 0) % longest_pause } else { 0 };
        Some((Beacon { tells_of_fault: self.has_fault }, pause_samples))
    }
}

/// Returns how much later each radio is than the first that was heard, or `None` if the arrivals contradict each other.
///
/// The two ends' clocks drift apart, so the delays are fitted by parallel lines, one for each radio.
fn lateness(arrivals: &[Arrival], radios: usize, tolerance_samples: f64) -> Option<Vec<f64>> {
    let of_radio = |radio: usize| arrivals.iter().filter(move |arrival| arrival.radio == radio);
    let time = |arrival: &Arrival| arrival.sent_sample as f64 - arrivals[0].sent_sample as f64;
    let delay = |arrival: &Arrival| arrival.delay_samples - arrivals[0].delay_samples;
    let mut covariance = 0.0;
    let mut variance = f64::MIN_POSITIVE;
    for radio in 0..radios {
        let mean_time = of_radio(radio).map(time).sum::<f64>() / of_radio(radio).count() as f64;
        covariance += of_radio(radio).map(|arrival| (time(arrival) - mean_time) * delay(arrival)).sum::<f64>();
        variance += of_radio(radio).map(|arrival| (time(arrival) - mean_time).powi(2)).sum::<f64>();
    }
    let drift = (covariance / variance).clamp(-LARGEST_CLOCK_OFFSET, LARGEST_CLOCK_OFFSET);
    let residual = |arrival: &Arrival| delay(arrival) - drift * time(arrival);
    let delays = Vec::from_iter((0..radios).map(|radio| median(&mut Vec::from_iter(of_radio(radio).map(residual)))));
    // The receiver's own clock may have jumped during the measurement.
    let fits = |arrival: &Arrival| {
        delays[arrival.radio].is_some_and(|own| (residual(arrival) - own).abs() < 2.0 * tolerance_samples)
    };
    let reference = delays.iter().flatten().next().copied().unwrap_or(0.0);
    arrivals.iter().all(fits).then(|| delays.iter().map(|own| own.map_or(0.0, |own| own - reference)).collect())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;

    const SETTING: ArraySetting =
        ArraySetting { rate_hz: 2e6, ports: 6, delay_spread_samples: 16.0, shares_time: false, duplex: None };

    /// Sends beacons from three radios that are late by so much until a frame is due, and makes the corrections.
    fn align(alignment: &mut TransmitAlignment, now: &mut u64, late: &mut [f64; 3], drift: f64) -> Vec<Beacon> {
        let mut beacons = Vec::new();
        loop {
            if let Some(correction) = alignment.conclude(*now) {
                late.iter_mut().zip(correction.late_samples).for_each(|(late, found)| *late -= found);
            }
            let Some((beacon, pause)) = alignment.next_beacon(*now) else { return beacons };
            let radio = beacons.len() % 6 / 2;
            *now += pause;
            alignment.on_beacon_sent(radio, *now, 832);
            alignment.on_arrival(0, *now, 7e8 + late[radio] + drift * *now as f64, 0.01);
            *now += 832;
            beacons.push(beacon);
        }
    }

    proptest! {
        #![proptest_config(cases(50))]

        #[test]
        fn radios_come_into_step_whatever_the_clocks_and_only_a_true_slip_is_told(
            mut late in [-1e5..1e5, -1e5..1e5, -1e5..1e5f64],
            drift in -1e-4..1e-4,
            slip in 40.0..1e5,
        ) {
            let mut alignment = TransmitAlignment::new(3, SETTING);
            let mut now = 0;
            for (slip, is_fault) in [(None, false), (Some(0.0), false), (Some(slip), true)] {
                late[1] += slip.unwrap_or(0.0);
                now += 1000;
                slip.inspect(|_| alignment.on_disturbance(now));
                let beacons = align(&mut alignment, &mut now, &mut late, drift);
                assert!(late.iter().all(|own| (own - late[0]).abs() < 1e-3), "{late:?}");
                assert_eq!(beacons.last().unwrap().tells_of_fault, is_fault);
            }
        }
    }
}
