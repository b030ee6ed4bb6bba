//! Hardware profiles: the choice of radio, its settings and its limits.

use std::path::Path;

use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Error, Result, require};
use crate::files::text::{self, excerpt};
use crate::support::named::list;

const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 1 << 20;
const EMBEDDED: [(&str, &str); 5] = [
    ("usrp-b210", include_str!("../../hw-profiles/usrp-b210.toml")),
    ("usrp-x310", include_str!("../../hw-profiles/usrp-x310.toml")),
    ("usrp-n310", include_str!("../../hw-profiles/usrp-n310.toml")),
    ("bladerf2", include_str!("../../hw-profiles/bladerf2.toml")),
    ("limesdr", include_str!("../../hw-profiles/limesdr.toml")),
];

/// A radio and its settings. Whatever is left out is taken from the driver.
///
/// ```
/// use linewave::Profile;
///
/// let mut profile = Profile::load("b210")?;
/// profile.add_device_args("serial=31E92A0")?;
/// assert!(profile.to_toml()?.contains("serial=31E92A0"));
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Profile {
    pub(super) version: u32,
    /// A description for people to read.
    pub description: String,
    /// The SoapySDR device arguments, such as `driver=uhd,serial=31E92A0`.
    pub device: String,
    /// The carrier frequency. Nothing is transmitted without it, and no built-in profile sets it.
    pub frequency_hz: Option<f64>,
    /// The command line's default for `rate`. A run asks for the rate of its own waveform.
    pub sample_rate_hz: Option<f64>,
    /// The analogue filter bandwidth. The default is the sample rate, or the nearest that the radio has.
    pub bandwidth_hz: Option<f64>,
    /// The offset of the local oscillator (LO) from the carrier, which keeps LO leakage and DC offset out of band.
    pub lo_offset_hz: Option<f64>,
    /// The frequency reference, such as `external`.
    pub clock_source: Option<String>,
    /// The source of the pulse per second (PPS) on which the radios of an array set their clocks, such as `external`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_source: Option<String>,
    /// The transmit lead: how long before their air time samples are written. If `None`, the shortest lead that the
    /// host can sustain is found automatically.
    #[serde(deserialize_with = "number_or_auto")]
    pub tx_lead_seconds: Option<f64>,
    /// The transmit settings.
    pub tx: Side,
    /// The receive settings.
    pub rx: Side,
    /// The radio's limits, which are checked before it is opened.
    pub limits: Limits,
    /// The pins that drive antenna switches and mirrors.
    pub gpio: Option<Gpio>,
}

/// The settings of one direction of a radio, transmit or receive.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Side {
    /// The radios of this end, in the order of the antennas, each as arguments that are added to the profile's `device`.
    /// They share the antennas evenly, and all have the other settings. If it is empty, `device` is the only radio.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub radios: Vec<String>,
    /// The channels to open, in the order of the ports or antennas. Any beyond those needed stay idle.
    pub channels: Option<Vec<usize>>,
    /// The name of the antenna connector.
    pub antenna: Option<String>,
    /// The gain. If `None`, the transmit gain is near the bottom of the driver's range, and the receiver uses AGC.
    #[serde(deserialize_with = "number_or_auto")]
    pub gain_db: Option<f64>,
    /// SoapySDR's stream arguments.
    pub stream_args: Option<String>,
}

/// The hardware limits of a radio. Ranges are `[lowest, highest]`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The number of transmit channels.
    pub tx_channels: Option<usize>,
    /// The number of receive channels.
    pub rx_channels: Option<usize>,
    /// Pairs of transmit and receive channel counts that cannot run together.
    pub refused_channel_counts: Vec<[usize; 2]>,
    /// The tuning range.
    pub frequency_hz: Option<[f64; 2]>,
    /// The range of sample rates for one channel.
    pub sample_rate_hz: Option<[f64; 2]>,
    /// The highest sample rate, summed over all channels in use.
    pub total_sample_rate_hz: Option<f64>,
    /// The transmit gain's range.
    pub tx_gain_db: Option<[f64; 2]>,
    /// The receive gain's range.
    pub rx_gain_db: Option<[f64; 2]>,
    /// The power of a full-scale signal at the highest transmit gain. `doctor` estimates the path loss from it.
    pub tx_power_dbm: Option<f64>,
    /// The input power above which the receiver may be damaged. `doctor` warns of a path that can deliver it.
    pub rx_damage_dbm: Option<f64>,
    /// The loss from a transmit channel to the same receive channel across the board, with nothing connected.
    pub isolation_db: Option<f64>,
    /// Whether each channel can send and receive on one antenna, as reciprocity needs.
    pub shared_antenna: Option<bool>,
}

/// A GPIO bank whose writes can be timed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Gpio {
    /// The bank's name.
    pub bank: String,
    /// For each port that the radio's first RF chain reaches, the levels of the pins that select it, as a bit mask.
    pub pins: Vec<u32>,
    /// The same for each further chain. By default a chain has the first one's levels on the next pins up.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further_pins: Vec<Vec<u32>>,
    /// The number of pins in the bank. The default is 32.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pin_count: Option<u32>,
    /// The most timed writes that may be pending.
    pub queue_depth: usize,
    /// The shortest time between writes that the radio sustains.
    pub min_interval_seconds: f64,
    /// How far a pin's edge may be from the sample that has the same timestamp.
    #[serde(default)]
    pub jitter_seconds: f64,
    /// The delay of the radio's transmit filters. Each write is timed this much later than the samples that it is for.
    /// If `None`, it is the least that the radio is known to have.
    pub delay_samples: Option<u16>,
}

impl Gpio {
    /// Returns, for each of a radio's RF chains, the levels that select each of its ports.
    pub(super) fn pin_map(&self, chains: usize, ports: usize) -> Result<Vec<Vec<u32>>> {
        let pin_count = self.pin_count.unwrap_or(u32::BITS).min(u32::BITS);
        let first_width = u32::BITS - self.pins.iter().take(ports).fold(0, |all, levels| all | levels).leading_zeros();
        let mut map = Vec::new();
        let mut pins_in_use = 0;
        for chain in 0..chains {
            let given = chain.checked_sub(1).and_then(|further| self.further_pins.get(further));
            let (key, shift) = if given.is_some() { ("further_pins", 0) } else { ("pins", chain as u32 * first_width) };
            let listed = given.unwrap_or(&self.pins);
            require!(
                listed.len() >= ports,
                "gpio.{key} has {} entries, but an RF chain must reach {ports} ports",
                listed.len()
            );
            let levels = &listed[..ports];
            let mask = levels.iter().fold(0, |all, levels| all | levels);
            require!(
                u32::BITS - mask.leading_zeros() + shift <= pin_count,
                "the switches of {chains} RF chains with {ports} ports each need more than the bank's {pin_count} pins"
            );
            let shifted = |levels: u32| levels.checked_shl(shift).unwrap_or(0);
            require!(
                shifted(mask) & pins_in_use == 0,
                "gpio.further_pins gives RF chain {chain} pins that another has"
            );
            pins_in_use |= shifted(mask);
            map.push(levels.iter().copied().map(shifted).collect());
        }
        Ok(map)
    }

    /// Returns the guard interval that covers the pulse tails and the jitter on both sides of a switching instant.
    pub fn guard_symbols(&self, symbol_rate_hz: f64) -> usize {
        const TAIL_SYMBOLS: f64 = 4.0;
        (TAIL_SYMBOLS + 2.0 * self.jitter_seconds * symbol_rate_hz - 1e-9).ceil().min(u8::MAX.into()) as usize
    }
}

/// Reads `"auto"` as if the key were left out.
fn number_or_auto<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a number, or \"auto\"")]
    enum Setting {
        Number(Option<f64>),
        Word(String),
    }
    match Setting::deserialize(deserializer)? {
        Setting::Number(number) => Ok(number),
        Setting::Word(word) if word.eq_ignore_ascii_case("auto") => Ok(None),
        Setting::Word(word) => {
            Err(serde::de::Error::custom(format!("expected a number or \"auto\", not {}", excerpt(&word))))
        }
    }
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            version: VERSION,
            description: String::new(),
            device: String::new(),
            frequency_hz: None,
            sample_rate_hz: None,
            bandwidth_hz: None,
            lo_offset_hz: None,
            clock_source: None,
            time_source: None,
            tx_lead_seconds: None,
            tx: Side::default(),
            rx: Side::default(),
            limits: Limits::default(),
            gpio: None,
        }
    }
}

impl Profile {
    /// The names of the built-in profiles.
    pub fn names() -> impl Iterator<Item = &'static str> {
        EMBEDDED.iter().map(|&(name, _)| name)
    }

    /// Loads a built-in profile, with or without its `usrp-` prefix, or else a TOML file.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if there is no such profile, or if the file cannot be read or is not a valid profile.
    pub fn load(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        let wanted = path.to_string_lossy().to_lowercase();
        let text =
            match EMBEDDED.iter().find(|(name, _)| *name == wanted || name.strip_prefix("usrp-") == Some(&wanted)) {
                Some(&(_, text)) => text.to_owned(),
                None => {
                    require!(path.exists(), "`profile` {path:?} is neither a file nor one of {}", list(Self::names()));
                    text::read("`profile`", path, MAX_FILE_BYTES)?
                }
            };
        let checked = text::parse_toml(&text, VERSION).and_then(|profile: Self| profile.validate().map(|()| profile));
        checked.map_err(|cause| Error::Config(format!("`profile` {path:?}: {cause}")))
    }

    /// Returns the profile as TOML text that [`Self::load`] can read.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the profile is not valid.
    pub fn to_toml(&self) -> Result<String> {
        self.validate()?;
        toml::to_string(self).map_err(|cause| Error::Config(cause.to_string()))
    }

    /// Adds SoapySDR arguments to `device`, replacing those of the same name.
    ///
    /// With `driver=remote`, the profile's own driver becomes `remote:driver`, the driver on the server.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the arguments are malformed.
    pub fn add_device_args(&mut self, args: &str) -> Result<()> {
        let (mut own, added) = (parse_args("device", &self.device)?, parse_args("`device`", args)?);
        if added.contains(&("driver", "remote")) {
            own.iter_mut()
                .filter(|&&mut (key, value)| key == "driver" && value != "remote")
                .for_each(|(key, _)| *key = "remote:driver");
        }
        let kept = own.iter().filter(|(key, _)| added.iter().all(|(added_key, _)| added_key != key));
        self.device = kept.chain(&added).map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(",");
        Ok(())
    }
}

/// Splits `key=value,key=value`. SoapySDR would drop an entry without `=`, and then open some other radio.
pub fn parse_args<'a>(setting: &str, args: &'a str) -> Result<Vec<(&'a str, &'a str)>> {
    let pair = |entry: &'a str| {
        let pair =
            entry.split_once('=').filter(|_| !entry.contains('\0')).map(|(key, value)| (key.trim(), value.trim()));
        pair.ok_or_else(|| {
            Error::Config(format!("{setting} needs key=value pairs such as driver=uhd, not {}", excerpt(entry)))
        })
    };
    args.split(',').filter(|entry| !entry.trim().is_empty()).map(pair).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn built_in_profiles_are_safe_and_survive_printing() {
        for name in Profile::names() {
            let profile = Profile::load(name).unwrap();
            let ([lowest, highest], gain_db) = (profile.limits.tx_gain_db.unwrap(), profile.tx.gain_db.unwrap());
            assert!(
                profile.frequency_hz.or(profile.rx.gain_db).is_none() && gain_db < lowest + 0.3 * (highest - lowest),
                "{name}"
            );
            assert_eq!(text::parse_toml::<Profile>(&profile.to_toml().unwrap(), VERSION).unwrap(), profile);
        }
    }
}
