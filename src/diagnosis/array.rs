//! Names the radio of an array that shares no reference with the others.

use super::words::hertz;
use crate::files::text::printable;
use crate::radio::{RadioDirection, RadioStatus};
use crate::status::{Cause, Finding};

/// Offsets within this share of each other are the same offset.
const AGREEMENT: f64 = 0.2;

pub fn diagnose_array(radios: &[RadioStatus]) -> Option<Finding> {
    let (radio, offset_hz) = radios.iter().find_map(|radio| Some((radio, radio.frequency_offset_hz?)))?;
    let same_end = || radios.iter().filter(|other| other.direction == radio.direction);
    let first = same_end().find(|other| other.number == radio.first_of_array)?;
    let others = Vec::from_iter(same_end().filter(|other| other.first_of_array == first.number && *other != first));
    let agrees = |other: &&RadioStatus| {
        other.frequency_offset_hz.is_some_and(|own_hz| (own_hz / offset_hz - 1.0).abs() < AGREEMENT)
    };
    let seen = if others.len() > 1 && others.iter().all(agrees) {
        format!("{} is {} from the other radios", name_of(first), hertz(offset_hz.abs()))
    } else {
        format!("{} is {} from {}", name_of(radio), hertz(offset_hz.abs()), name_of(first))
    };
    Some(
        Cause::RadiosUnsynchronised
            .because(format!("{seen}, so they share no reference: check the 10 MHz cables, and `clock_source`")),
    )
}

pub fn name_of(radio: &RadioStatus) -> String {
    let end = if radio.direction == RadioDirection::Transmit { "transmit" } else { "receive" };
    format!("{end} radio {} ({})", radio.number, printable(&radio.arguments))
}
