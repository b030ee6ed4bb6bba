//! Opens a radio and its streams, and collects the device information that its driver reports.

use std::time::Instant;

use num_complex::Complex32;
use soapysdr::{Device, Direction, RxStream, TxStream};

use super::chain::Chain;
use super::channel::Channel;
use super::control::{Control, failed};
use super::family::{Family, argument, device_args, with_sources_of_boards};
use super::locks::{read_locks, set_clock_source};
use super::switch::Switch;
use super::versions::Versions;
use super::{log, missing, readback};
use crate::error::{Error, Result, require};
use crate::radio::controls::{AbortFlag, Interrupt, Transmitting};
use crate::radio::limits::{Needs, SEPARATE_CONNECTORS, SwitchNeeds};
use crate::radio::profile::{Gpio, Profile};
use crate::radio::role::{Facts, Role};

/// An open transmit stream and its settings, before it starts.
pub struct TxSetup {
    pub stream: TxStream<Complex32>,
    pub chain: Chain,
    pub lead_seconds: Option<f64>,
    pub switch: Option<Switch>,
    /// The open-transmitter guard. It is declared after the stream so that it is dropped after it.
    pub transmitting: Transmitting,
}

/// An open receive stream and its settings, before it starts.
pub struct RxSetup {
    pub stream: RxStream<Complex32>,
    pub chain: Chain,
    /// The number of channels in use, counted from the first. Any others are idle.
    pub antennas: usize,
    pub gain_is_auto: bool,
}

/// One configured radio, with the streams that its role needs.
pub struct Radio {
    pub control: Control,
    pub tx: Option<TxSetup>,
    pub rx: Option<RxSetup>,
}

/// A radio that is open, whatever its settings.
#[derive(Clone)]
pub struct Connection {
    arguments: String,
    control: Control,
    /// Once the radio is open it may no longer be listed, and a switch needs its listing to reach it.
    listing: Option<Vec<(String, String)>>,
    is_listed: bool,
}

impl Connection {
    pub fn open(Role { profile, needs, .. }: &Role, aborted: AbortFlag) -> Result<Self> {
        let started = Instant::now();
        let driver = argument(&profile.device, "driver");
        let is_listed = needs.switch.is_some();
        let found = if is_listed { soapysdr::enumerate(device_args(&profile.device)?).ok() } else { None };
        let pairs = |args: &soapysdr::Args| args.iter().map(|(key, value)| (key.into(), value.into())).collect();
        let listing = found.unwrap_or_default().first().map(pairs);
        let arguments = with_sources_of_boards(profile);
        let device = Device::new(device_args(&arguments)?).map_err(|cause| {
            let explanation = missing::explain(driver, &cause.message, started);
            cannot_open(profile, format!("{explanation}\n  The driver says: {}", log::on_one_line(&cause.message)))
        })?;
        let family = Family::of(&device, profile);
        let control = Control::new(device, family, driver == Some("remote"), aborted)?;
        Ok(Self { arguments, control, listing, is_listed })
    }

    /// Whether a later run in this role can use it. A bladeRF is always opened anew: with its real driver, streams that
    /// are opened a second time lose samples for most of a second.
    pub fn serves(&self, role: &Role) -> bool {
        self.arguments == with_sources_of_boards(&role.profile)
            && (self.is_listed || role.needs.switch.is_none())
            && self.control.family() != Family::BladeRf
    }

    pub fn can_close(&self) -> bool {
        self.control.can_close()
    }

    pub fn abort_flag(&self) -> AbortFlag {
        self.control.abort_flag()
    }
}

fn cannot_open(profile: &Profile, why: String) -> Error {
    Error::Radio(format!("cannot open {:?}: {why}", profile.device))
}

impl Radio {
    /// Configures a radio and opens its streams. No transmit stream is opened once an interrupt has been requested.
    ///
    /// The driver's log since `started` may explain a failure.
    pub fn set_up(
        connection: Connection,
        role: &Role,
        interrupt: &Interrupt,
        started: Instant,
    ) -> Result<(Self, Facts)> {
        let Connection { control, listing, .. } = connection;
        let device = control.with_device(|device| Ok(device.clone()))?;
        let listing = listing.map(|pairs| pairs.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect());
        let driver = argument(&role.profile.device, "driver");
        // A bladeRF opens without its FPGA image, and then refuses every setting.
        Self::configure(control, &device, role, listing, interrupt).map_err(|error| match &error {
            Error::Radio(words) => {
                missing::named_cause(driver, words, started).map_or(error, |why| cannot_open(&role.profile, why))
            }
            _ => error,
        })
    }

    fn configure(
        control: Control,
        device: &Device,
        &Role { ref profile, needs, .. }: &Role,
        listing: Option<soapysdr::Args>,
        interrupt: &Interrupt,
    ) -> Result<(Self, Facts)> {
        let family = control.family();
        let mut warnings = Vec::new();
        let shares_antennas = needs.duplex.is_some_and(|duplex| duplex.shares_antennas);
        let shared = shares_antennas.then(|| on_one_antenna(device, profile, family, &mut warnings)).transpose()?;
        let profile = shared.as_ref().unwrap_or(profile);
        let tx_numbers = profile.tx.channels_for(needs.tx_chains);
        let rx_numbers = profile.rx.channels_for(needs.rx_antennas);
        let [tx_args, rx_args] = family.stream_args(profile, [tx_numbers.len(), rx_numbers.len()], needs.duplex);
        let tx = Chain::new(Direction::Tx, tx_numbers, tx_args);
        let rx = Chain::new(Direction::Rx, rx_numbers, rx_args);
        let mut setup = Setup { device, profile, family, needs, tx, rx, facts: Facts { warnings, ..Facts::default() } };
        setup.identify()?;
        let clock_source = set_clock_source(device, profile.clock_source.as_deref(), &mut setup.facts.warnings)?;
        setup.set_before_streams()?;

        // Opening a stream can change the clock and the gains, so both are opened before any timing or read-back.
        let rx_stream = (!setup.rx.channels.is_empty()).then(|| setup.rx.open_rx(device)).transpose()?;
        setup.calibrate_receiver()?;
        let transmits = !setup.tx.channels.is_empty();
        let transmitting = (transmits && !interrupt.is_requested()).then(|| interrupt.begin_transmitting());
        let tx_stream = transmitting.as_ref().map(|_| setup.tx.open_tx(device)).transpose()?;
        setup.set_after_streams()?;
        let gpio = profile.gpio.as_ref().zip(needs.switch);
        let open_switch = |(gpio, switch): (&Gpio, SwitchNeeds)| {
            Switch::open(device, family, listing, gpio, gpio.pin_map(needs.tx_chains, switch.ports)?)
        };
        let switch = gpio.map(open_switch).transpose()?;
        setup.read_back()?;
        setup.facts.locks = read_locks(device, &setup.channels(), family, &clock_source);

        let Setup { tx, rx, mut facts, .. } = setup;
        // A rate that the driver raised shortens every dwell, unless the host resamples.
        let rate_ratio = if needs.is_resampled { 1.0 } else { facts.sample_rate_hz / needs.sample_rate_hz };
        profile.check_switch(&needs, needs.symbol_rate_hz * rate_ratio)?;
        facts.warnings.extend(profile.doubts(&needs));
        let lead_seconds = profile.tx_lead_seconds;
        let tx = tx_stream.zip(transmitting).map(|(stream, transmitting)| TxSetup {
            stream,
            chain: tx,
            lead_seconds,
            switch,
            transmitting,
        });
        let gain_is_auto = profile.rx.gain_db.is_none();
        let rx = rx_stream.map(|stream| RxSetup { stream, chain: rx, antennas: needs.rx_antennas, gain_is_auto });
        Ok((Self { control, tx, rx }, facts))
    }
}

/// A radio while it is being configured. The order of the calls matters, and each step says why.
struct Setup<'a> {
    device: &'a Device,
    profile: &'a Profile,
    family: Family,
    needs: Needs,
    tx: Chain,
    rx: Chain,
    facts: Facts,
}

impl<'a> Setup<'a> {
    fn channels(&self) -> Vec<Channel<'a>> {
        [&self.tx, &self.rx].map(|chain| chain.channels_on(self.device, self.profile)).concat()
    }

    /// Finds what the radio is, and refuses what it or its driver is known not to do.
    fn identify(&mut self) -> Result<()> {
        let Self { device, profile, family, needs, tx, rx, facts } = self;
        facts.name = device.hardware_key().unwrap_or_default();
        facts.tx_channels = device.num_channels(Direction::Tx).map_err(failed("count the channels"))?;
        facts.rx_channels = device.num_channels(Direction::Rx).map_err(failed("count the channels"))?;
        needs.check_channels("transmit", &tx.channels, facts.tx_channels)?;
        needs.check_channels("receive", &rx.channels, facts.rx_channels)?;

        let boards = family.motherboards(&profile.device, facts.tx_channels);
        let is_on_first = |chain: &Chain, count: usize| chain.channels.iter().all(|&number| number * boards < count);
        facts.spans_boards = !(is_on_first(tx, facts.tx_channels) && is_on_first(rx, facts.rx_channels));
        if facts.spans_boards {
            require!(
                profile.clock_source.is_some() && profile.time_source.is_some(),
                "the channels are on {boards} motherboards, which need one 10 MHz and one pulse per second: give \
                 `clock_source` and `time_source`"
            );
            facts.warnings.push(format!(
                "SoapySDR reads the lock and the time of only the first of the {boards} motherboards: to have each one \
                 checked, name it with `tx_radio` or `rx_radio`"
            ));
        }

        let versions = Versions::of(device, *family, argument(&profile.device, "driver"));
        facts.versions = versions.describe();
        facts.two_channel_fault = versions.two_channel_fault(argument(&tx.stream_args, "meta") == Some("meta"));
        facts.warnings.extend(versions.fpga_warning());
        match &facts.two_channel_fault {
            Some(fault) if tx.channels.len() > 1 => Err(Error::Radio(fault.clone())),
            _ => Ok(()),
        }
    }

    fn set_before_streams(&mut self) -> Result<()> {
        let channels = self.channels();
        let Self { device, profile, family, needs, tx, rx, facts } = self;
        for channel in &channels {
            channel.set_rate(needs)?;
            channel.set_antenna(&mut facts.warnings)?;
        }
        // SoapyBladeRF turns its counter into time by the receive rate, even if it only transmits.
        if *family == Family::BladeRf && rx.channels.is_empty() {
            Channel { device, profile, direction: Direction::Rx, number: 0 }.set_rate(needs)?;
        }
        // A new bandwidth initialises an N310's board again, which tunes both directions to 2.5 GHz.
        if *family != Family::B200 {
            channels.iter().for_each(|channel| channel.set_bandwidth(needs, &mut facts.warnings));
        }
        // Opening a stream may turn the transmitter on. So its frequency is checked first, and any gain that an earlier
        // program left is replaced. Warnings come from the last read-back.
        readback::sample_rate_hz(&channels, needs, &mut Vec::new())?;
        for chain in [tx, rx] {
            for channel in chain.channels_on(device, profile) {
                chain.tuning = channel.tune(*family, needs, &mut facts.warnings)?;
                readback::check_frequency(&channel, chain.tuning, needs, &mut Vec::new())?;
                channel.set_gain(&mut Vec::new())?;
            }
        }
        Ok(())
    }

    /// Makes a B210 calibrate its DC offset, which it can do properly only once its receive stream is open.
    fn calibrate_receiver(&self) -> Result<()> {
        let channels = self.rx.channels_on(self.device, self.profile);
        // The channels share one oscillator, and are calibrated together.
        let Some(channel) = channels.first().filter(|_| self.family == Family::B200) else { return Ok(()) };
        channel.tune_away()?;
        channel.tune(self.family, &self.needs, &mut Vec::new()).map(drop)
    }

    fn set_after_streams(&mut self) -> Result<()> {
        // A B210 calibrates its leak and image as the transmit stream opens, and narrow filters would spoil that.
        if self.family == Family::B200 {
            self.channels().iter().for_each(|channel| channel.set_bandwidth(&self.needs, &mut self.facts.warnings));
        }
        for chain in [&mut self.tx, &mut self.rx] {
            for channel in chain.channels_on(self.device, self.profile) {
                chain.gain = channel.set_gain(&mut self.facts.warnings)?;
            }
        }
        Ok(())
    }

    /// Checks every setting, after the last call that could move one.
    fn read_back(&mut self) -> Result<()> {
        let channels = self.channels();
        let Self { needs, facts, .. } = self;
        facts.sample_rate_hz = readback::sample_rate_hz(&channels, needs, &mut facts.warnings)?;
        for channel in &channels {
            let is_receiving = channel.direction == Direction::Rx;
            let chain = if is_receiving { &self.rx } else { &self.tx };
            readback::check_frequency(channel, chain.tuning, needs, &mut facts.warnings)?;
            readback::check_gain(channel, chain.gain, &mut facts.warnings)?;
            let bandwidth_hz = readback::check_bandwidth(channel, needs, &mut facts.warnings)?;
            if is_receiving {
                facts.rx_bandwidth_hz = bandwidth_hz;
            }
        }
        Ok(())
    }
}

/// Returns the profile with the receiver on the transmitter's connector, where the radio can do that.
fn on_one_antenna(device: &Device, profile: &Profile, family: Family, warnings: &mut Vec<String>) -> Result<Profile> {
    let (mut profile, is_vouched_for) = (profile.clone(), profile.limits.shared_antenna == Some(true));
    let sending = profile.tx.antenna.clone().or_else(|| device.antenna(Direction::Tx, 0).ok());
    let receiving = device.antennas(Direction::Rx, 0).unwrap_or_default();
    if let Some(name) = sending.filter(|name| receiving.contains(name)) {
        profile.rx.antenna = Some(name);
    } else if !is_vouched_for {
        require!(!matches!(family, Family::BladeRf | Family::Lime), "{SEPARATE_CONNECTORS}");
        warnings.push("the driver names no connector for both directions, which reciprocity needs".to_owned());
    }
    Ok(profile)
}
