//! Judges the offsets between the radios of an array, and finds the radio behind a port or an antenna.

use super::check::Verdict;
use crate::diagnosis::{diagnose_array, name_of};
use crate::radio::{RadioDirection, RadioStatus};
use crate::status::Status;

/// Returns a direction, a verdict and a sentence for each radio that follows another.
pub fn offsets(status: &Status) -> Vec<(&'static str, Verdict, String)> {
    let judge = |radio: &RadioStatus| {
        let name = name_of(radio);
        let first = radio.first_of_array;
        let (verdict, detail) = match (
            radio.frequency_offset_hz.and(diagnose_array(&status.radios)),
            radio.offset_samples,
        ) {
            (Some(finding), _) => (Verdict::Fail, finding.sentence),
            (None, Some(samples)) => {
                (Verdict::Pass, format!("{name} is {samples:+.2} samples from radio {first}, and in step"))
            }
            (None, None) => (
                Verdict::Warn,
                format!(
                    "{name} could not be timed against radio {first}, since no path reaches both: check their cables"
                ),
            ),
        };
        (radio.direction.name(), verdict, detail)
    };
    status.radios.iter().filter(|radio| radio.number != radio.first_of_array).map(judge).collect()
}

/// Says where a port or an antenna is plugged in, if its end has several radios.
pub fn connector(status: &Status, direction: RadioDirection, number: usize) -> Option<String> {
    let radios = || status.radios.iter().filter(|radio| radio.direction == direction);
    // A switched port is no channel of a radio.
    let is_plain = radios().count() > 1 && (direction == RadioDirection::Receive || status.switching.is_none());
    let radio = radios().rfind(|radio| radio.first_channel <= number).filter(|_| is_plain)?;
    Some(format!("channel {} of {}", number - radio.first_channel, name_of(radio)))
}
