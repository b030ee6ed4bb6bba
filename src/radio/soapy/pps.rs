//! Sets the clocks of an array's radios on one pulse per second (PPS), and checks that they agree.
//!
//! It comes after all streams are open, since opening two channels of a B210 can move its time.

use std::time::{Duration, Instant};

use super::control::{Control, failed};
use crate::error::{Error, Result, require};
use crate::radio::controls::Interrupt;

const SECOND_NS: i64 = 1_000_000_000;
/// The clocks are set this far ahead of them all, so that the jump shows when each has had its pulse.
const JUMP_NS: i64 = 10 * SECOND_NS;
const LONGEST_WAIT: Duration = Duration::from_millis(2200);
const POLL: Duration = Duration::from_millis(5);
/// Clocks that were set on different pulses differ by far more than this.
const TOLERANCE_NS: i64 = 200_000;
/// A pulse can fall between the calls to two radios. The second attempt comes just after a pulse, so it cannot.
const ATTEMPTS: usize = 2;

/// A radio whose clock is to be set.
pub struct TimedRadio<'a> {
    pub control: &'a Control,
    pub name: String,
    pub source: &'a str,
}

impl TimedRadio<'_> {
    fn fault(&self, words: &str) -> Error {
        Error::Radio(format!("{} {words} (radios-unsynchronised)", self.name))
    }

    fn time_ns(&self) -> Result<i64> {
        let time_ns = self.control.time_ns();
        self.control.check_present()?;
        time_ns.ok_or_else(|| self.fault("keeps no time: leave `time_source` out, and the array aligns itself"))
    }

    fn select_source(&self) -> Result<()> {
        let Self { name, source, .. } = self;
        self.control.with_device(|device| {
            let known = device.list_time_sources().unwrap_or_default();
            require!(
                !known.is_empty(),
                "{name} has no PPS input: leave `time_source` out, and the array aligns itself"
            );
            require!(
                known.iter().any(|own| own == source),
                "`time_source` must be one of {known:?} on {name}, not {source:?}"
            );
            device.set_time_source(*source).map_err(failed("set `time_source`"))
        })
    }
}

/// Sets every radio's clock at its next pulse. Each of `arrays` lists radios that must then agree.
pub fn synchronise(radios: &[TimedRadio], arrays: &[Vec<usize>], interrupt: &Interrupt) -> Result<()> {
    radios.iter().try_for_each(TimedRadio::select_source)?;
    let mut outcome = Ok(());
    for _ in 0..ATTEMPTS {
        set_at_next_pulse(radios, interrupt)?;
        outcome =
            arrays.iter().try_for_each(|array| check_agreement(&Vec::from_iter(array.iter().map(|&at| &radios[at]))));
        if outcome.is_ok() || interrupt.is_requested() {
            return Ok(());
        }
    }
    outcome
}

fn set_at_next_pulse(radios: &[TimedRadio], interrupt: &Interrupt) -> Result<()> {
    let times_ns = radios.iter().map(TimedRadio::time_ns).collect::<Result<Vec<_>>>()?;
    let target_ns = (times_ns.into_iter().fold(0, i64::max) / SECOND_NS * SECOND_NS).saturating_add(JUMP_NS);
    for radio in radios {
        let set = |device: &soapysdr::Device| device.set_hardware_time(Some("PPS"), target_ns);
        radio.control.with_device(|device| set(device).map_err(failed("set the time at the next pulse")))?;
    }
    let started = Instant::now();
    for radio in radios {
        while radio.time_ns()? < target_ns && !interrupt.is_requested() {
            if started.elapsed() > LONGEST_WAIT {
                return Err(radio.fault("gets no pulse per second: check its PPS cable, and `time_source`"));
            }
            std::thread::sleep(POLL);
        }
    }
    Ok(())
}

/// Names the radio whose time is furthest from that of most, if they do not all agree.
fn check_agreement(array: &[&TimedRadio]) -> Result<()> {
    let mut leads_ns = Vec::new();
    for radio in array {
        // Two readings of the first radio enclose the moment at which this one is read.
        let before_ns = array[0].time_ns()?;
        let time_ns = radio.time_ns()?;
        let after_ns = array[0].time_ns()?.max(before_ns);
        leads_ns.push(time_ns.saturating_sub(time_ns.clamp(before_ns, after_ns)));
    }
    let mut sorted_ns = leads_ns.clone();
    sorted_ns.sort_unstable();
    let median_ns = if array.len() > 2 { sorted_ns[array.len() / 2] } else { 0 };
    let errors = array.iter().zip(leads_ns).map(|(radio, lead_ns)| (radio, lead_ns.abs_diff(median_ns)));
    match errors.max_by_key(|&(_, error_ns)| error_ns) {
        Some((radio, error_ns)) if error_ns > TOLERANCE_NS as u64 => Err(radio.fault(&format!(
            "is {:.1} ms from the time of the others: check that all get the same pulse per second",
            error_ns as f64 / 1e6
        ))),
        _ => Ok(()),
    }
}
