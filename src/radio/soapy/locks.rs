//! Chooses a radio's frequency reference, and reads whether its oscillators have locked.

use std::time::Duration;

use soapysdr::{Device, Direction};

use super::channel::Channel;
use super::control::failed;
use super::family::Family;
use crate::error::{Result, require};

/// The names that drivers give to an external frequency reference.
const EXTERNAL_CLOCKS: [&str; 2] = ["external", "ref_in"];

/// Sets the clock source, and returns the one in use as far as it is known. Fails if the radio stays on another.
pub fn set_clock_source(device: &Device, asked: Option<&str>, warnings: &mut Vec<String>) -> Result<String> {
    let Some(asked) = asked else { return Ok(device.get_clock_source().unwrap_or_default()) };
    let known = device.list_clock_sources().unwrap_or_default();
    let is_synonym = |name: &&String| [asked, name].iter().all(|name| EXTERNAL_CLOCKS.contains(name));
    let own_name = known.iter().find(|name| *name == asked).or(known.iter().find(is_synonym));
    require!(
        own_name.is_some() || known.is_empty(),
        "`clock_source` must be one of {known:?} on this radio, not {asked:?}"
    );
    let name = own_name.map_or(asked, String::as_str);
    device.set_clock_source(name).map_err(failed("set `clock_source`"))?;
    let got = device.get_clock_source().unwrap_or_default();
    if got.is_empty() && name != "internal" {
        warnings.push(format!("the driver does not say which clock it uses, so it may have ignored {name:?}"));
    }
    require!(got.is_empty() || got == name, "the radio stays on its {got:?} clock, though `clock_source` is {asked:?}");
    Ok(name.to_owned())
}

/// Returns each sensor that should be locked, and whether it is.
pub fn read_locks(device: &Device, channels: &[Channel], family: Family, clock_source: &str) -> Vec<(String, bool)> {
    let of_board =
        device.list_sensors().unwrap_or_default().into_iter().filter(|name| family.needs_lock(name, clock_source));
    let mut found = Vec::from_iter(of_board.map(|name| (name.clone(), locks(|| device.read_sensor(&name)))));
    let transmits = channels.iter().any(|channel| channel.direction == Direction::Tx);
    for channel @ &Channel { direction, number, .. } in channels {
        let sensors = device.list_channel_sensors(direction, number).unwrap_or_default();
        for name in sensors.into_iter().filter(|name| family.needs_channel_lock(name, direction, transmits)) {
            let locked = locks(|| device.read_channel_sensor(direction, number, &name));
            found.push((format!("{name} of {}", channel.name()), locked));
        }
    }
    found
}

/// Whether a sensor says "locked" within the time that a synthesiser or reference needs to settle.
fn locks(read: impl Fn() -> Result<String, soapysdr::Error>) -> bool {
    const POLLS: usize = 25;
    const POLL_INTERVAL: Duration = Duration::from_millis(20);
    let is_locked = || read().is_ok_and(|value| value != "false");
    is_locked()
        || (0..POLLS).any(|_| {
            std::thread::sleep(POLL_INTERVAL);
            is_locked()
        })
}
