//! Quirks of particular drivers that no SoapySDR call reveals.

use std::sync::atomic::{AtomicBool, Ordering};

use soapysdr::{Args, Device, Direction};

use crate::error::{Result, require};
use crate::radio::limits::DuplexNeeds;
use crate::radio::profile::{Profile, parse_args};

/// Deeper transport buffers for a B210. Its default of 16 frames each way holds 14 ms of two channels at 2 MS/s, and
/// these hold 140 ms.
const B200_FRAMES: [(&str, &str); 2] = [("num_send_frames", "256"), ("num_recv_frames", "256")];
/// libbladeRF's buffers are multiples of this many samples, summed over the channels. These are SoapyBladeRF's defaults.
const BLADERF_BUFFER_STEP: u64 = 1024;
const BLADERF_BUFFER_SAMPLES: u64 = 4096;
const BLADERF_BUFFERS: u64 = 32;
/// The timed writes that fit in the command queue of an X3xx or N3xx: 512 words, at 6 a write, less one for a gain.
const NETWORK_USRP_QUEUE_DEPTH: usize = 84;
/// The delay of the half-band filters in a USRP's up-converter.
const USRP_TX_DELAY_SAMPLES: u16 = 17;

/// A family of radios that share the same driver quirks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    B200,
    X300,
    N300,
    X400,
    OtherUsrp,
    BladeRf,
    Lime,
    Pluto,
    Other,
}

/// Returns the value of one device or stream argument.
pub fn argument<'a>(text: &'a str, wanted: &str) -> Option<&'a str> {
    let pairs = parse_args("device", text).unwrap_or_default();
    pairs.iter().rfind(|(key, _)| *key == wanted).map(|&(_, value)| value)
}

/// Returns the SoapySDR arguments that open the profile's radio.
pub fn device_args(text: &str) -> Result<Args> {
    let mut pairs = parse_args("`device`", text)?;
    let has = |pairs: &[(&str, &str)], wanted: &str| pairs.iter().any(|&(key, _)| key == wanted);
    if pairs.iter().any(|&(key, value)| matches!(key, "type" | "remote:type") && value == "b200") {
        let missing = Vec::from_iter(B200_FRAMES.into_iter().filter(|(key, _)| !has(&pairs, key)));
        pairs.extend(missing);
    }
    // SoapyRemote drops `type`, and the driver on the server would then search the network.
    if pairs.contains(&("driver", "remote")) && !has(&pairs, "remote:type") {
        pairs.iter_mut().filter(|(key, _)| *key == "type").for_each(|(key, _)| *key = "remote:type");
    }
    Ok(pairs.into_iter().collect())
}

/// Returns the profile's device arguments. Those of a network USRP get its sources too, since SoapyUHD's own calls reach
/// only the first motherboard.
pub fn with_sources_of_boards(profile: &Profile) -> String {
    let has = |key: &str| argument(&profile.device, key).is_some();
    let is_network_usrp = matches!(argument(&profile.device, "type"), Some("x300" | "n3xx" | "x4xx"));
    let mut device = profile.device.clone();
    if profile.time_source.is_some() && (is_network_usrp || ["addr1", "serial1", "resource1"].into_iter().any(has)) {
        for (key, source) in [("clock_source", &profile.clock_source), ("time_source", &profile.time_source)] {
            device.extend(source.as_ref().filter(|_| !has(key)).map(|source| format!(",{key}={source}")));
        }
    }
    device
}

impl Family {
    pub fn of(device: &Device, profile: &Profile) -> Self {
        let pairs = parse_args("device", &profile.device).unwrap_or_default();
        let named = pairs.iter().filter(|(key, _)| matches!(key.trim_start_matches("remote:"), "driver" | "type"));
        let keys = [device.driver_key(), device.hardware_key()].map(Result::unwrap_or_default);
        let names = Vec::from_iter(named.map(|(_, value)| *value).chain(keys.iter().map(String::as_str))).join(" ");
        let is = |words: &[&str]| words.iter().any(|word| names.to_lowercase().contains(word));
        match () {
            () if is(&["bladerf"]) => Self::BladeRf,
            () if is(&["lime"]) => Self::Lime,
            () if is(&["pluto"]) => Self::Pluto,
            () if is(&["b200", "b205", "b210"]) => Self::B200,
            () if is(&["x300", "x310"]) => Self::X300,
            () if is(&["n3xx", "n300", "n310"]) => Self::N300,
            () if is(&["x4xx", "x410", "x440"]) => Self::X400,
            () if is(&["uhd", "usrp"]) => Self::OtherUsrp,
            () => Self::Other,
        }
    }

    pub fn is_usrp(self) -> bool {
        matches!(self, Self::B200 | Self::OtherUsrp) || self.is_network_usrp()
    }

    fn is_network_usrp(self) -> bool {
        matches!(self, Self::X300 | Self::N300 | Self::X400)
    }

    /// The name of the family's SoapySDR driver.
    pub fn driver(self) -> Option<&'static str> {
        match self {
            Self::BladeRf => Some("bladerf"),
            Self::Lime => Some("lime"),
            Self::Pluto => Some("plutosdr"),
            _ => self.is_usrp().then_some("uhd"),
        }
    }

    /// The edge of the digital filters' flat passband, as a fraction of the sample rate.
    pub fn passband_edge(self) -> f64 {
        if self == Self::BladeRf { 0.4 } else { 0.5 }
    }

    /// The least time by which samples leave after a GPIO edge that has their timestamp.
    pub fn least_tx_delay_samples(self) -> u16 {
        if self.is_usrp() { USRP_TX_DELAY_SAMPLES } else { 0 }
    }

    /// The most timed writes that may be pending, whatever a profile says.
    pub fn deepest_command_queue(self) -> usize {
        if self.is_network_usrp() { NETWORK_USRP_QUEUE_DEPTH } else { usize::MAX }
    }

    /// Returns the number of motherboards behind a device that has this many transmit channels.
    pub fn motherboards(self, device_args: &str, tx_channels: usize) -> usize {
        let is_named = |board: &usize| {
            ["addr", "serial", "resource"].iter().any(|key| argument(device_args, &format!("{key}{board}")).is_some())
        };
        let by_channels = match self {
            Self::X300 => tx_channels.div_ceil(2),
            Self::N300 => tx_channels.div_ceil(4),
            _ => 1,
        };
        let by_name = if self.is_usrp() { (0..).take_while(is_named).count() } else { 1 };
        by_channels.max(by_name).max(1)
    }

    /// Returns the arguments of both streams, transmit first, for these channel counts.
    ///
    /// By default a bladeRF has timestamps with one channel but not with two, and both directions must use one mode.
    pub fn stream_args(self, profile: &Profile, channels: [usize; 2], duplex: Option<DuplexNeeds>) -> [String; 2] {
        let mut texts = [&profile.tx, &profile.rx].map(|side| side.stream_args.clone().unwrap_or_default());
        // Through SoapyRemote or a wrapper, only the arguments may show what the radio is.
        if self != Self::BladeRf && texts.iter().all(|text| argument(text, "buflen").is_none()) {
            return texts;
        }
        let chosen = texts.iter().find_map(|text| argument(text, "meta"));
        let would_differ = channels.contains(&1) && channels.iter().any(|&count| count > 1);
        let meta = chosen.or(duplex.map(|_| "meta")).or(would_differ.then_some("normal")).map(str::to_owned);
        for text in texts.iter_mut().filter(|text| argument(text, "meta").is_none()) {
            text.extend(meta.as_ref().map(|meta| format!(",meta={meta}")));
        }
        if let Some(duplex) = duplex {
            fit_buffers_between_bursts(&mut texts[0], duplex);
        }
        texts
    }

    /// Whether this board sensor must read as locked on a healthy radio.
    pub fn needs_lock(self, sensor: &str, clock_source: &str) -> bool {
        match sensor {
            _ if sensor.starts_with("gps") => clock_source == "gpsdo",
            // A B210 turns its reference loop off when it has no reference to follow.
            "ref_locked" => self.is_network_usrp() || !matches!(clock_source, "" | "internal"),
            _ => sensor.contains("locked"),
        }
    }

    /// Whether this channel sensor must read as locked on a healthy radio.
    pub fn needs_channel_lock(self, sensor: &str, direction: Direction, transmits: bool) -> bool {
        // A LimeSDR powers its receive LO down when both directions are tuned to the same frequency.
        let is_shared = self == Self::Lime && direction == Direction::Rx && transmits;
        // An N310's low-band LO is off above 300 MHz, and an X410's first LO above 3 GHz. `lo_locked` covers both.
        let may_be_off = sensor.starts_with("lowband") || (self == Self::X400 && sensor != "lo_locked");
        sensor.contains("locked") && !may_be_off && !is_shared
    }
}

/// Shortens a bladeRF's transmit buffers until one fits between two bursts, and keeps their total length.
///
/// libbladeRF fills a burst's last buffer with zeros, and counts each channel's zeros as time. It then refuses a burst
/// that starts before that time.
fn fit_buffers_between_bursts(stream_args: &mut String, duplex: DuplexNeeds) {
    let number = |key| argument(stream_args, key).and_then(|value| value.parse::<u32>().ok()).map(u64::from);
    let samples = number("buflen").unwrap_or(BLADERF_BUFFER_SAMPLES);
    let total_samples = samples * number("buffers").unwrap_or(BLADERF_BUFFERS);
    let fitting_steps = duplex.idle_samples.saturating_sub(duplex.guard_samples) / BLADERF_BUFFER_STEP;
    let fitting_samples = fitting_steps.max(1) * BLADERF_BUFFER_STEP;
    if fitting_samples < samples {
        // Of two arguments with one name, SoapySDR keeps the later.
        *stream_args += &format!(",buflen={fitting_samples},buffers={}", total_samples / fitting_samples);
    }
}

/// The right to have a Pluto open. SoapyPlutoSDR has one context for the process, so a second would be the first.
pub struct OnlyPluto(());

static IS_PLUTO_OPEN: AtomicBool = AtomicBool::new(false);

impl OnlyPluto {
    pub fn claim() -> Result<Self> {
        require!(
            !IS_PLUTO_OPEN.swap(true, Ordering::SeqCst),
            "a process can open only one Pluto, since its driver would use the first again: run `linewave tx` and \
             `linewave rx` apart"
        );
        Ok(Self(()))
    }
}

impl Drop for OnlyPluto {
    fn drop(&mut self) {
        IS_PLUTO_OPEN.store(false, Ordering::SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_remote_b210_keeps_its_type_and_gets_deep_buffers() {
        let mut profile = Profile::load("usrp-b210").unwrap();
        profile.add_device_args("driver=remote,remote=tcp://127.0.0.1:1,num_recv_frames=64").unwrap();
        let args = device_args(&profile.device).unwrap();
        let keys = ["driver", "remote:driver", "type", "remote:type", "num_send_frames", "num_recv_frames"];
        assert_eq!(
            keys.map(|key| args.get(key)),
            [Some("remote"), Some("uhd"), None, Some("b200"), Some("256"), Some("64")]
        );
    }
}
