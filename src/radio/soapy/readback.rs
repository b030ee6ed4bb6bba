//! Reads a radio's settings back, since a driver may ignore any of them, or change one while it sets another.
//!
//! A wrong frequency or rate always stops the run. A wrong gain or bandwidth stops it on a transmit channel, where it
//! would change what is radiated, and gives a warning on a receive channel.

use soapysdr::Direction;

use super::channel::{Channel, Gain, Tuning};
use super::control::same_rate;
use crate::error::{Result, require};
use crate::radio::limits::Needs;

/// The tuning tolerance, as a fraction of the sample rate. It exceeds a tuner's step.
const TUNING_TOLERANCE: f64 = 1e-3;
/// The relative error that is allowed in the rate. Dividing a master clock gives about this much at usual rates.
const RATE_TOLERANCE: f64 = 0.03;
/// The gain tolerance, unless the driver states a larger step.
const GAIN_TOLERANCE_DB: f64 = 1.0;
/// The factor by which a bandwidth may differ from the request, either way, since filters come in coarse steps.
const BANDWIDTH_TOLERANCE: f64 = 1.5;

/// Returns the rate at which all the channels run.
pub fn sample_rate_hz(channels: &[Channel], needs: &Needs, warnings: &mut Vec<String>) -> Result<f64> {
    let read = |channel: &Channel| channel.device.sample_rate(channel.direction, channel.number).ok();
    let rates = Vec::from_iter(channels.iter().filter_map(read).filter(|rate| rate.is_finite() && *rate > 0.0));
    let asked_hz = needs.sample_rate_hz;
    let Some(&got_hz) = rates.last() else {
        warnings.push("the driver does not report its sample rate".to_owned());
        return Ok(asked_hz);
    };
    rates.iter().try_for_each(|&rate| same_rate(rate, got_hz))?;
    require!(
        needs.is_resampled || (got_hz / asked_hz - 1.0).abs() <= RATE_TOLERANCE,
        "the radio runs at {got_hz:.0} samples a second instead of `rate` {asked_hz}, which would change the signal's \
         bandwidth: give that rate, or fix the bandwidth with `symbol_rate`"
    );
    if same_rate(asked_hz, got_hz).is_err() {
        warnings
            .push(format!("the radio runs at {got_hz:.0} samples a second, not {asked_hz}; the other end must match"));
    }
    Ok(got_hz)
}

pub fn check_frequency(channel: &Channel, tuning: Tuning, needs: &Needs, warnings: &mut Vec<String>) -> Result<()> {
    let Channel { device, profile, direction, number } = *channel;
    let Some(carrier_hz) = profile.frequency_hz else { return Ok(()) };
    let asked_hz = carrier_hz + tuning.host_offset_hz;
    let reading = if tuning.is_by_stages {
        let stages = device.list_frequencies(direction, number).unwrap_or_default();
        stages.iter().map(|stage| device.component_frequency(direction, number, stage.as_str())).sum()
    } else {
        device.frequency(direction, number)
    };
    match reading.ok().filter(|&hz| hz != 0.0) {
        None => warnings.push(format!("{} does not report its frequency", channel.name())),
        Some(got_hz) => {
            require!(
                (got_hz - asked_hz).abs() <= TUNING_TOLERANCE * needs.sample_rate_hz,
                "{} tuned to {got_hz:.0} Hz instead of `freq` {asked_hz}",
                channel.name()
            );
        }
    }
    Ok(())
}

pub fn check_gain(channel: &Channel, gain: Option<Gain>, warnings: &mut Vec<String>) -> Result<()> {
    let Channel { device, direction, number, .. } = *channel;
    let Some(Gain { decibels: asked_db, .. }) = gain else { return Ok(()) };
    let step_db = device.gain_range(direction, number).map_or(0.0, |range| range.step);
    let Ok(got_db) = device.gain(direction, number) else {
        warnings.push(format!("{} does not report its gain", channel.name()));
        return Ok(());
    };
    if (got_db - asked_db).abs() <= GAIN_TOLERANCE_DB.max(step_db) {
        return Ok(());
    }
    mismatch(
        channel,
        format!("has a gain of {got_db} dB instead of `{}_gain` {asked_db}", channel.side_name()),
        warnings,
    )
}

/// Checks the analogue filter, and returns its bandwidth if the driver reports one.
pub fn check_bandwidth(channel: &Channel, needs: &Needs, warnings: &mut Vec<String>) -> Result<Option<f64>> {
    let Channel { device, profile, direction, number } = *channel;
    let Some(got_hz) = device.bandwidth(direction, number).ok().filter(|&hz| hz > 0.0) else {
        warnings.extend(profile.bandwidth_hz.map(|_| format!("{} does not report its bandwidth", channel.name())));
        return Ok(None);
    };
    let asked_hz = channel.wanted_bandwidth_hz(needs).unwrap_or(got_hz);
    let needed_hz = needs.bandwidth_hz + channel.filter_offsets_hz();
    let is_as_asked = (got_hz / asked_hz).max(asked_hz / got_hz) <= BANDWIDTH_TOLERANCE;
    // Without a bandwidth from the user, any filter that passes the signal will do.
    if !is_as_asked && (profile.bandwidth_hz.is_some() || got_hz < needed_hz) {
        mismatch(channel, format!("has a bandwidth of {got_hz:.0} Hz instead of `bandwidth` {asked_hz}"), warnings)?;
    } else if got_hz < needed_hz {
        let name = channel.name();
        warnings.push(format!("{name} has a bandwidth of {got_hz:.0} Hz, and the signal needs {needed_hz:.0}"));
    }
    Ok(Some(got_hz))
}

fn mismatch(channel: &Channel, what: String, warnings: &mut Vec<String>) -> Result<()> {
    require!(channel.direction == Direction::Rx, "{} {what}, so nothing is transmitted", channel.name());
    warnings.push(format!("{} {what}", channel.name()));
    Ok(())
}
