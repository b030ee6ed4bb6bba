//! Configures one channel of a radio.

use soapysdr::{Device, Direction, Range};

use super::control::failed;
use super::family::Family;
use crate::error::{Result, require};
use crate::radio::limits::Needs;
use crate::radio::profile::{Profile, Side};

/// The default gains, as fractions of the driver's range. The AGC starts its search at the receive value.
const DEFAULT_TX_GAIN: f64 = 0.1;
const FIRST_RX_GAIN: f64 = 0.5;
/// A B210 calibrates its receiver only when it is tuned by more than 100 MHz.
const CALIBRATING_STEP_HZ: f64 = 200e6;

/// One transmit or receive channel of a radio, with the profile that configures it.
#[derive(Clone, Copy)]
pub struct Channel<'a> {
    pub device: &'a Device,
    pub profile: &'a Profile,
    pub direction: Direction,
    pub number: usize,
}

/// The gain that was set, and the driver's gain range.
#[derive(Clone, Copy)]
pub struct Gain {
    pub decibels: f64,
    pub range_db: Option<[f64; 2]>,
}

/// How a channel was brought to the carrier.
#[derive(Clone, Copy, Default)]
pub struct Tuning {
    /// The LO offset from the carrier that the host must compensate for, or zero.
    pub host_offset_hz: f64,
    /// Whether its stages were tuned one by one, so that only their sum shows its frequency.
    pub is_by_stages: bool,
}

impl Channel<'_> {
    fn side(&self) -> (&'static str, &Side, f64) {
        match self.direction {
            Direction::Tx => ("tx", &self.profile.tx, DEFAULT_TX_GAIN),
            Direction::Rx => ("rx", &self.profile.rx, FIRST_RX_GAIN),
        }
    }

    pub fn side_name(&self) -> &'static str {
        self.side().0
    }

    pub fn name(&self) -> String {
        format!("{} channel {}", self.side_name(), self.number)
    }

    pub fn set_rate(&self, needs: &Needs) -> Result<()> {
        self.device.set_sample_rate(self.direction, self.number, needs.sample_rate_hz).map_err(failed("set `rate`"))
    }

    pub fn set_antenna(&self, warnings: &mut Vec<String>) -> Result<()> {
        let Self { device, direction, number, .. } = *self;
        let Some(asked) = &self.side().1.antenna else { return Ok(()) };
        let known = device.antennas(direction, number).unwrap_or_default();
        if !known.is_empty() && !known.contains(asked) {
            warnings.push(format!("{} has no antenna {asked:?}, only {known:?}; it keeps its default", self.name()));
            return Ok(());
        }
        device.set_antenna(direction, number, asked.as_str()).map_err(failed("set the antenna"))?;
        let got = device.antenna(direction, number).unwrap_or_default();
        if !got.is_empty() && got != *asked {
            warnings.push(format!("{} is on antenna {got:?}, not {asked:?}", self.name()));
        }
        Ok(())
    }

    pub fn tune(&self, family: Family, needs: &Needs, warnings: &mut Vec<String>) -> Result<Tuning> {
        let Self { device, profile, direction, number } = *self;
        let Some(carrier_hz) = profile.frequency_hz else { return Ok(Tuning::default()) };
        let offset_hz = profile.lo_offset_hz.unwrap_or(0.0);
        let tunable = span(&device.frequency_range(direction, number).unwrap_or_default());
        require!(
            tunable.is_none_or(|[low, high]| [carrier_hz, carrier_hz + offset_hz]
                .iter()
                .all(|hz| (low..=high).contains(hz))),
            "`freq`{} must be within {:?} Hz on this radio, not {}",
            if offset_hz == 0.0 { "" } else { ", with `lo_offset` added too," },
            tunable.unwrap_or_default(),
            carrier_hz + offset_hz
        );
        // A radio with only one tuning stage cannot compensate for an LO offset itself.
        let stages =
            if offset_hz == 0.0 { Vec::new() } else { device.list_frequencies(direction, number).unwrap_or_default() };
        let host_offset_hz = if stages.len() == 1 { offset_hz } else { 0.0 };
        let room_hz = (family.passband_edge() * needs.sample_rate_hz - needs.bandwidth_hz / 2.0).max(0.0);
        require!(
            host_offset_hz.abs() <= room_hz,
            "this radio has no digital tuner, so `lo_offset` must keep the signal in its passband, within ±{room_hz:.0} Hz; \
             double `rate` and `sps` for more room"
        );
        let args = if offset_hz == host_offset_hz { String::new() } else { format!("OFFSET={offset_hz}") };
        let asked_hz = carrier_hz + host_offset_hz;
        device.set_frequency(direction, number, asked_hz, args.as_str()).map_err(failed("set `freq`"))?;
        let mut tuning = Tuning { host_offset_hz, is_by_stages: false };
        if offset_hz != host_offset_hz && !self.offset_oscillator(&stages, carrier_hz, offset_hz, &mut tuning)? {
            warnings.push(format!("{} does not show that it took `lo_offset`", self.name()));
        }
        Ok(tuning)
    }

    /// Returns whether the LO is offset as requested. A LimeSDR ignores `OFFSET`, so its stages are tuned directly.
    fn offset_oscillator(
        &self,
        stages: &[String],
        carrier_hz: f64,
        offset_hz: f64,
        tuning: &mut Tuning,
    ) -> Result<bool> {
        let Self { device, direction, number, .. } = *self;
        let [oscillator, .., digital] = stages else { return Ok(false) };
        let offset_now =
            || device.component_frequency(direction, number, oscillator.as_str()).map(|hz| hz - carrier_hz);
        let is_offset = || offset_now().is_ok_and(|hz| (hz - offset_hz).abs() < offset_hz.abs() / 2.0);
        if !is_offset() && offset_now().is_ok_and(|hz| hz.abs() < offset_hz.abs()) {
            let set = |stage: &str, hz| device.set_component_frequency(direction, number, stage, hz, ());
            set(oscillator, carrier_hz + offset_hz)
                .and_then(|()| set(digital, -offset_now()?))
                .map_err(failed("set `lo_offset`"))?;
            tuning.is_by_stages = true;
        }
        Ok(is_offset())
    }

    /// Tunes far from the carrier, so that the next tuning calibrates the receiver.
    pub fn tune_away(&self) -> Result<()> {
        let Some(carrier_hz) = self.profile.frequency_hz else { return Ok(()) };
        let oscillator_hz = carrier_hz + self.profile.lo_offset_hz.unwrap_or(0.0);
        let step_hz =
            if oscillator_hz > 2.0 * CALIBRATING_STEP_HZ { -CALIBRATING_STEP_HZ } else { CALIBRATING_STEP_HZ };
        let tuned = self.device.set_frequency(self.direction, self.number, oscillator_hz + step_hz, ());
        tuned.map_err(failed("calibrate the receiver"))
    }

    /// The width that an LO offset adds to the analogue filters, which are centred on the LO and not on the carrier.
    pub fn filter_offsets_hz(&self) -> f64 {
        2.0 * self.profile.lo_offset_hz.unwrap_or(0.0).abs()
    }

    /// Returns the profile's bandwidth, or else the sampled band within the range of the radio's filters.
    pub fn wanted_bandwidth_hz(&self, needs: &Needs) -> Option<f64> {
        let filters = span(&self.device.bandwidth_range(self.direction, self.number).unwrap_or_default());
        let sampled_hz = needs.sample_rate_hz + self.filter_offsets_hz();
        self.profile.bandwidth_hz.or(filters.map(|[low, high]| sampled_hz.clamp(low, high)))
    }

    pub fn set_bandwidth(&self, needs: &Needs, warnings: &mut Vec<String>) {
        let Some(asked_hz) = self.wanted_bandwidth_hz(needs) else { return };
        if let Err(cause) = self.device.set_bandwidth(self.direction, self.number, asked_hz) {
            warnings.push(format!("{} refused a bandwidth of {asked_hz} Hz: {}", self.name(), cause.message));
        }
    }

    /// Sets the gain and turns off the hardware AGC, which would change the channel within a frame. Radios without a
    /// hardware AGC reject even the call that turns it off.
    pub fn set_gain(&self, warnings: &mut Vec<String>) -> Result<Option<Gain>> {
        let Self { device, direction, number, .. } = *self;
        let (name, side, default_share) = self.side();
        if device.has_gain_mode(direction, number).unwrap_or(false) {
            device.set_gain_mode(direction, number, false).map_err(failed("turn automatic gain off"))?;
            if device.gain_mode(direction, number).unwrap_or(false) {
                warnings.push(format!("automatic gain is still on for {}", self.name()));
            }
        }
        let range_db = span(device.gain_range(direction, number).ok().as_slice());
        let default = range_db.map(|[low, high]| (low + default_share * (high - low)).round().max(low));
        let Some(asked) = side.gain_db.or(default) else { return Ok(None) };
        require!(
            range_db.is_none_or(|[low, high]| (low..=high).contains(&asked)),
            "`{name}_gain` must be within {:?} dB on this radio, not {asked}",
            range_db.unwrap_or_default()
        );
        device.set_gain(direction, number, asked).map_err(failed("set the gain"))?;
        Ok(Some(Gain { decibels: asked, range_db }))
    }
}

/// Returns the lowest and highest values over all the ranges, or `None` if the driver gives no usable range.
fn span(ranges: &[Range]) -> Option<[f64; 2]> {
    let ends = ranges.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], range| {
        [low.min(range.minimum), high.max(range.maximum)]
    });
    (ends[0] < ends[1] && ends.iter().all(|end| end.is_finite())).then_some(ends)
}
