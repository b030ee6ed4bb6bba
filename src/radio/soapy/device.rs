//! Opens a radio, sets it, and reads the settings back, since a driver may ignore or change any of them.

use std::sync::{Arc, Mutex};

use num_complex::Complex32;
use soapysdr::{Device, Direction, Range, RxStream, TxStream};

use super::switch::Switch;
use super::{Control, args, failed, same_rate};
use crate::error::{Error, Result, require};
use crate::radio::hardware::{Facts, Role};
use crate::radio::{Profile, Side};

/// Gains that nobody chose are this far up the driver's range.
const DEFAULT_TX_GAIN: f64 = 0.1;
const DEFAULT_RX_GAIN: f64 = 0.3;
/// Differences worth a warning: more than a tuner's steps, as a share of the rate, and more than an attenuator's.
const TUNING_TOLERANCE: f64 = 1e-3;
const GAIN_TOLERANCE_DB: f64 = 1.0;
/// The oldest bladeRF FPGA whose timestamps are right with two channels.
const BLADERF_FPGA_FIXED: [u32; 3] = [0, 15, 2];

pub struct TxSetup {
    pub stream: TxStream<Complex32>,
    pub channels: Vec<usize>,
    pub stream_args: String,
    pub lead_seconds: Option<f64>,
    pub switch: Option<Switch>,
}

pub struct RxSetup {
    pub stream: RxStream<Complex32>,
    pub channels: usize,
    /// The first channels. Any others are idle.
    pub antennas: usize,
}

pub struct Radio {
    pub control: Control,
    pub tx: Option<TxSetup>,
    pub rx: Option<RxSetup>,
}

impl Radio {
    pub fn open(&Role { profile, needs }: &Role) -> Result<(Self, Facts)> {
        let wanted = || args("--device", &profile.device);
        // Once the radio is open it may no longer be listed, and the switch needs its listing to reach it.
        let listing = if needs.switch.is_some() {
            soapysdr::enumerate(wanted()?).ok().and_then(|found| found.into_iter().next())
        } else {
            None
        };
        let device = Device::new(wanted()?).map_err(|cause| {
            Error::Radio(format!(
                "cannot open {:?}: {}; `linewave devices` lists the radios",
                profile.device, cause.message
            ))
        })?;
        let mut facts = Facts {
            name: device.hardware_key().unwrap_or_default(),
            tx_channels: device.num_channels(Direction::Tx).map_err(failed("count the channels"))?,
            rx_channels: device.num_channels(Direction::Rx).map_err(failed("count the channels"))?,
            ..Facts::default()
        };
        let (tx_channels, rx_channels) =
            (profile.tx.channels_for(needs.tx_chains), profile.rx.channels_for(needs.rx_antennas));
        needs.check_channels("transmit", &tx_channels, facts.tx_channels)?;
        needs.check_channels("receive", &rx_channels, facts.rx_channels)?;
        if let Some(source) = &profile.clock_source {
            device.set_clock_source(source.as_str()).map_err(failed("set clock_source"))?;
        }
        let of = |direction, channels: &[usize]| {
            channels.iter().map(|&number| Channel { device: &device, profile, direction, number }).collect::<Vec<_>>()
        };
        let channels = [of(Direction::Tx, &tx_channels), of(Direction::Rx, &rx_channels)].concat();
        channels.iter().try_for_each(|channel| channel.set(needs.sample_rate_hz, &mut facts.warnings))?;

        // Opening a stream can change the clock, so both are opened before anything is timed or read back.
        let stream_args = |side: &Side| side.stream_args.clone().unwrap_or_default();
        let (mut tx, mut rx) = (None, None);
        if !rx_channels.is_empty() {
            let stream = device.rx_stream_args(&rx_channels, args("rx.stream_args", &stream_args(&profile.rx))?);
            rx = Some(RxSetup {
                stream: stream.map_err(failed("open the receive stream"))?,
                channels: rx_channels.len(),
                antennas: needs.rx_antennas,
            });
        }
        if !tx_channels.is_empty() {
            let stream = open_tx_stream(&device, &tx_channels, &stream_args(&profile.tx))?;
            let gpio = profile.gpio.as_ref().zip(needs.switch);
            let switch = gpio.map(|(gpio, switch)| Switch::open(&device, listing, gpio, switch.ports)).transpose()?;
            tx = Some(TxSetup {
                stream,
                channels: tx_channels,
                stream_args: stream_args(&profile.tx),
                lead_seconds: profile.tx_lead_seconds,
                switch,
            });
        }
        read_back(&device, &channels, needs.sample_rate_hz, &mut facts)?;
        // A rate that the driver raised shortens every dwell.
        needs.switch.map_or(Ok(()), |switch| profile.check_switch(switch, facts.sample_rate_hz))?;
        Ok((Self { control: Control(Arc::new(Mutex::new(device))), tx, rx }, facts))
    }
}

pub fn open_tx_stream(device: &Device, channels: &[usize], stream_args: &str) -> Result<TxStream<Complex32>> {
    device.tx_stream_args(channels, args("tx.stream_args", stream_args)?).map_err(failed("open the transmit stream"))
}

fn read_back(device: &Device, channels: &[Channel], asked_hz: f64, facts: &mut Facts) -> Result<()> {
    let rates = channels.iter().filter_map(|channel| device.sample_rate(channel.direction, channel.number).ok());
    let rates: Vec<f64> = rates.filter(|rate| rate.is_finite() && *rate > 0.0).collect();
    facts.sample_rate_hz = rates.last().copied().unwrap_or(asked_hz);
    rates.iter().try_for_each(|&rate| same_rate(rate, facts.sample_rate_hz))?;
    if rates.is_empty() {
        facts.warnings.push("the driver does not report its sample rate".to_owned());
    } else if same_rate(asked_hz, facts.sample_rate_hz).is_err() {
        facts.warnings.push(format!(
            "the radio runs at {} samples a second, not {asked_hz}; the other end must match",
            facts.sample_rate_hz
        ));
    }

    let is_lock = |name: &String| name.contains("locked");
    // A GPS receiver has no need to lock unless it is the reference.
    let uses_gps = channels.iter().any(|channel| channel.profile.clock_source.as_deref() == Some("gpsdo"));
    for name in device
        .list_sensors()
        .unwrap_or_default()
        .into_iter()
        .filter(is_lock)
        .filter(|name| uses_gps || !name.starts_with("gps"))
    {
        facts.locks.push((name.clone(), locks(|| device.read_sensor(&name))));
    }
    for channel in channels {
        for name in device
            .list_channel_sensors(channel.direction, channel.number)
            .unwrap_or_default()
            .into_iter()
            .filter(is_lock)
        {
            let locked = locks(|| device.read_channel_sensor(channel.direction, channel.number, &name));
            facts.locks.push((format!("{name} of {}", channel.name()), locked));
        }
    }
    let fpga = device.hardware_info().ok().and_then(|info| info.get("fpga_version").map(str::to_owned));
    if let Some(version) = fpga.filter(|_| facts.name.to_lowercase().contains("bladerf")) {
        let numbers: Vec<u32> =
            version.split(|c: char| !c.is_ascii_digit()).filter_map(|part| part.parse().ok()).take(3).collect();
        if numbers.as_slice() < BLADERF_FPGA_FIXED.as_slice() {
            facts.warnings.push(format!("FPGA {version} miscounts two-channel timestamps; load 0.15.2 or later"));
        }
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Channel<'a> {
    device: &'a Device,
    profile: &'a Profile,
    direction: Direction,
    number: usize,
}

impl Channel<'_> {
    fn side(&self) -> (&'static str, &Side, f64) {
        match self.direction {
            Direction::Tx => ("tx", &self.profile.tx, DEFAULT_TX_GAIN),
            Direction::Rx => ("rx", &self.profile.rx, DEFAULT_RX_GAIN),
        }
    }

    fn name(&self) -> String {
        format!("{} channel {}", self.side().0, self.number)
    }

    fn set(&self, rate_hz: f64, warnings: &mut Vec<String>) -> Result<()> {
        let Self { device, profile, direction, number } = *self;
        device.set_sample_rate(direction, number, rate_hz).map_err(failed("set --rate"))?;
        if let Some(antenna) = &self.side().1.antenna {
            let known = device.antennas(direction, number).unwrap_or_default();
            if known.is_empty() || known.contains(antenna) {
                device.set_antenna(direction, number, antenna.as_str()).map_err(failed("set the antenna"))?;
            } else {
                warnings
                    .push(format!("{} has no antenna {antenna:?}, only {known:?}; it keeps its default", self.name()));
            }
        }
        if let Some(asked) = profile.frequency_hz {
            let tunable = span(&device.frequency_range(direction, number).unwrap_or_default());
            require!(
                tunable.is_none_or(|[low, high]| (low..=high).contains(&asked)),
                "--freq must be within {:?} Hz on this radio, not {asked}",
                tunable.unwrap_or_default()
            );
            device.set_frequency(direction, number, asked, ()).map_err(failed("set --freq"))?;
            let got = device.frequency(direction, number).unwrap_or(asked);
            let far_off = got > 0.0 && (got - asked).abs() > rate_hz / 2.0;
            require!(!far_off, "{} tuned to {got} Hz instead of --freq {asked}", self.name());
            if (got - asked).abs() > TUNING_TOLERANCE * rate_hz {
                warnings.push(format!("{} reports {got} Hz, not {asked}", self.name()));
            }
        }
        let filters = span(&device.bandwidth_range(direction, number).unwrap_or_default());
        if let Some(bandwidth) = profile.bandwidth_hz.or(filters.map(|[low, high]| rate_hz.clamp(low, high)))
            && let Err(cause) = device.set_bandwidth(direction, number, bandwidth)
        {
            warnings.push(format!("{} refused a bandwidth of {bandwidth} Hz: {}", self.name(), cause.message));
        }
        self.set_gain(warnings)
    }

    /// Automatic gain would change the channel within a frame. Radios that lack it refuse even to turn it off.
    fn set_gain(&self, warnings: &mut Vec<String>) -> Result<()> {
        let (Self { device, direction, number, .. }, (name, side, default_share)) = (*self, self.side());
        if device.has_gain_mode(direction, number).unwrap_or(false) {
            device.set_gain_mode(direction, number, false).map_err(failed("turn automatic gain off"))?;
            if device.gain_mode(direction, number).unwrap_or(false) {
                warnings.push(format!("automatic gain is still on for {}", self.name()));
            }
        }
        let range = span(device.gain_range(direction, number).ok().as_slice());
        let Some(asked) =
            side.gain_db.or(range.map(|[low, high]| (low + default_share * (high - low)).round().max(low)))
        else {
            return Ok(());
        };
        require!(
            range.is_none_or(|[low, high]| (low..=high).contains(&asked)),
            "--{name}-gain must be within {:?} dB on this radio, not {asked}",
            range.unwrap_or_default()
        );
        device.set_gain(direction, number, asked).map_err(failed("set the gain"))?;
        let got = device.gain(direction, number).unwrap_or(asked);
        if (got - asked).abs() > GAIN_TOLERANCE_DB {
            warnings.push(format!("{} has a gain of {got} dB, not {asked}", self.name()));
        }
        Ok(())
    }
}

/// The ends of some ranges, unless the driver has none to give.
fn span(ranges: &[Range]) -> Option<[f64; 2]> {
    let ends = ranges.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], range| {
        [low.min(range.minimum), high.max(range.maximum)]
    });
    (ends[0] < ends[1]).then_some(ends)
}

/// Whether a sensor says "locked" within the time that a synthesiser or reference needs to settle.
fn locks(read: impl Fn() -> Result<String, soapysdr::Error>) -> bool {
    const POLLS: usize = 25;
    const POLL_INTERVAL: std::time::Duration = std::time::Duration::from_millis(20);
    let is_locked = || read().is_ok_and(|value| value != "false");
    is_locked()
        || (0..POLLS).any(|_| {
            std::thread::sleep(POLL_INTERVAL);
            is_locked()
        })
}
