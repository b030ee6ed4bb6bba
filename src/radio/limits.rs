//! Checks what a link needs against a profile, before the radio is opened.

use super::profile::{Profile, Side, parse_args};
use crate::error::{Error, Result, require, require_range};

/// The most channels that a profile may name in one direction.
const MAX_CHANNELS: usize = 1024;

/// The requirements that a link places on one radio.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a radio that is open reads them all"))]
pub struct Needs {
    pub sample_rate_hz: f64,
    pub symbol_rate_hz: f64,
    /// Whether the host resamples, so that the symbol rate holds whatever rate the radio takes.
    pub is_resampled: bool,
    /// The occupied bandwidth of the signal, from edge to edge.
    pub bandwidth_hz: f64,
    pub tx_chains: usize,
    pub rx_antennas: usize,
    /// The antennas of each user, which must be aligned.
    pub user_antennas: usize,
    /// The ports of the whole link.
    pub ports: usize,
    /// The largest difference in delay that the channel may have between two radios' paths.
    pub delay_spread_samples: f64,
    /// The most samples in a symbol that the host can resample.
    pub most_oversampling: f64,
    /// Whether some of the ports are mirror states of one antenna.
    pub mirror_states: bool,
    /// The fewest RF chains that could send the scheme, if switches could save any.
    pub least_chains: Option<usize>,
    pub switch: Option<SwitchNeeds>,
    pub duplex: Option<DuplexNeeds>,
}

/// What time-division duplexing (TDD) requires of a node's radio.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a radio that is open reads them all"))]
pub struct DuplexNeeds {
    /// Whether the node keeps the schedule and sends the forward frames.
    pub leads: bool,
    /// The length of a cycle, and of the cycles in which every user has a turn.
    pub period_samples: u64,
    pub round_samples: u64,
    /// The shortest time between two of the node's own frames, and between one of them and the other node's next.
    pub idle_samples: u64,
    pub guard_samples: u64,
    /// Whether each antenna must serve both directions, as reciprocity needs.
    pub shares_antennas: bool,
}

/// Why a radio cannot use reciprocity.
pub const SEPARATE_CONNECTORS: &str = "`csi` reciprocity needs each antenna both ways, and this radio sends and receives \
                                       on separate connectors: use `csi` air. If a switch or a circulator joins them, \
                                       set limits.shared_antenna to true in a profile";

/// The port count and timing that a link requires of an antenna switch.
#[derive(Clone, Copy, Debug)]
pub struct SwitchNeeds {
    /// The ports that each RF chain reaches.
    pub ports: usize,
    pub dwell_codewords: usize,
    /// The symbols that each step of `dwell` adds, and whether the scheme allows more than one step.
    pub step_symbols: usize,
    pub can_dwell_longer: bool,
    pub guard_symbols: usize,
    /// Whether a port can be sent through any of several chains.
    #[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a radio that is open reads it"))]
    pub shares_ports: bool,
}

impl Needs {
    /// Checks the channels to be opened in one direction against the number that the radio has.
    pub fn check_channels(&self, direction: &str, channels: &[usize], available: usize) -> Result<()> {
        let hint = match (direction, self.least_chains) {
            ("transmit", Some(chains)) if self.mirror_states => {
                format!(
                    ": each mirror state is a port of its own, unless `rf_chains` {chains} has GPIO set the mirrors"
                )
            }
            ("transmit", Some(chains)) if self.tx_chains > available => {
                format!("; give `tx_radio` for each of several radios, or use switches (`rf_chains` {chains})")
            }
            ("transmit", _) if self.tx_chains > available => "; give `tx_radio` for each of several radios".to_owned(),
            ("receive", _) if self.rx_antennas > available => "; give `rx_radio` for each of several radios".to_owned(),
            _ => String::new(),
        };
        let needed = channels.iter().max().map_or(0, |last| last + 1);
        require!(
            needed <= available,
            "the link needs {needed} {direction} channels, but the radio has {available}{hint}"
        );
        Ok(())
    }
}

impl Side {
    /// Returns the channels to open for `count` ports or antennas. The list is empty if `count` is zero.
    pub(super) fn channels_for(&self, count: usize) -> Vec<usize> {
        self.channels.clone().filter(|_| count > 0).unwrap_or_else(|| (0..count).collect())
    }

    fn validate(&self, name: &str, gain_range: Option<[f64; 2]>) -> Result<()> {
        let channels = self.channels.as_deref().unwrap_or_default();
        let repeated = |(at, channel): (usize, &usize)| *channel >= MAX_CHANNELS || channels[..at].contains(channel);
        require!(
            !channels.iter().enumerate().any(repeated),
            "`{name}_channels` must all differ, and be below {MAX_CHANNELS}"
        );
        require!(!self.antenna.as_ref().is_some_and(|antenna| antenna.contains('\0')), "{name}.antenna holds a NUL");
        self.radios.iter().try_for_each(|radio| parse_args(&format!("`{name}_radio`"), radio).map(drop))?;
        parse_args(&format!("{name}.stream_args"), self.stream_args.as_deref().unwrap_or_default())?;
        within(&format!("`{name}_gain` (dB)"), self.gain_db, gain_range.unwrap_or([-200.0, 200.0]))
    }
}

fn within(flag: &str, value: Option<f64>, [lowest, highest]: [f64; 2]) -> Result<()> {
    value.map_or(Ok(()), |value| require_range(flag, value, lowest, highest))
}

impl Profile {
    /// Checks that the profile's settings are valid and within its own limits.
    pub(super) fn validate(&self) -> Result<()> {
        let limits = &self.limits;
        parse_args("device", &self.device)?;
        for (key, range) in [
            ("frequency_hz", limits.frequency_hz),
            ("sample_rate_hz", limits.sample_rate_hz),
            ("tx_gain_db", limits.tx_gain_db),
            ("rx_gain_db", limits.rx_gain_db),
        ] {
            require!(range.is_none_or(|[lowest, highest]| lowest <= highest), "limits.{key} must be [lowest, highest]");
        }
        within("`freq` (Hz)", self.frequency_hz, limits.frequency_hz.unwrap_or([1.0, 1e12]))?;
        within("`rate` (samples a second)", self.sample_rate_hz, limits.sample_rate_hz.unwrap_or([1e3, 1e11]))?;
        within("`bandwidth` (Hz)", self.bandwidth_hz, [1.0, 1e11])?;
        within("`lo_offset` (Hz)", self.lo_offset_hz, [-1e9, 1e9])?;
        within("limits.tx_power_dbm", limits.tx_power_dbm, [-100.0, 100.0])?;
        within("limits.rx_damage_dbm", limits.rx_damage_dbm, [-100.0, 100.0])?;
        within("limits.isolation_db", limits.isolation_db, [0.0, 300.0])?;
        within("`tx_lead` (seconds)", self.tx_lead_seconds, [1e-4, 1.0])?;
        within("limits.total_sample_rate_hz", limits.total_sample_rate_hz, [1.0, 1e13])?;
        require!(!self.clock_source.as_ref().is_some_and(|source| source.contains('\0')), "clock_source holds a NUL");
        require!(!self.time_source.as_ref().is_some_and(|source| source.contains('\0')), "time_source holds a NUL");
        self.tx.validate("tx", limits.tx_gain_db)?;
        self.rx.validate("rx", limits.rx_gain_db)?;
        let Some(gpio) = &self.gpio else { return Ok(()) };
        require!(
            !gpio.bank.contains('\0') && gpio.bank != "CONFIG",
            "gpio.bank must name a bank of pins; CONFIG holds a bladeRF's FPGA modes"
        );
        for pins in gpio.further_pins.iter().chain([&gpio.pins]) {
            require!(pins.len() <= MAX_CHANNELS, "gpio.pins has more than {MAX_CHANNELS} entries");
            require!(
                pins.iter().enumerate().all(|(port, levels)| !pins[..port].contains(levels)),
                "gpio.pins must differ for each port"
            );
        }
        require_range("gpio.queue_depth", gpio.queue_depth, 1, 1 << 20)?;
        require_range("gpio.jitter_seconds", gpio.jitter_seconds, 0.0, 1.0)?;
        require_range("gpio.min_interval_seconds", gpio.min_interval_seconds, 0.0, 10.0)
    }

    pub(crate) fn check(&self, needs: &Needs) -> Result<()> {
        Self { sample_rate_hz: Some(needs.sample_rate_hz), ..self.clone() }.validate()?;
        require!(!self.device.is_empty(), "choose a radio with `device` or `profile`; `linewave devices` lists them");
        require!(
            needs.tx_chains == 0 || self.frequency_hz.is_some(),
            "`freq` is required: nothing is transmitted without it"
        );
        let limits = &self.limits;
        let (tx, rx) = (self.tx.channels_for(needs.tx_chains), self.rx.channels_for(needs.rx_antennas));
        if needs.duplex.is_some_and(|duplex| duplex.shares_antennas) {
            require!(limits.shared_antenna != Some(false), "{SEPARATE_CONNECTORS}");
            require!(tx == rx, "`csi` reciprocity needs the same `tx_channels` as `rx_channels`");
        }
        require!(
            tx.len() >= needs.tx_chains,
            "`tx_channels` names {}, but the link needs {}",
            tx.len(),
            needs.tx_chains
        );
        require!(
            rx.len() >= needs.rx_antennas,
            "`rx_channels` names {}, but the link needs {}",
            rx.len(),
            needs.rx_antennas
        );
        needs.check_channels("transmit", &tx, limits.tx_channels.unwrap_or(MAX_CHANNELS))?;
        needs.check_channels("receive", &rx, limits.rx_channels.unwrap_or(MAX_CHANNELS))?;
        require!(
            !limits.refused_channel_counts.contains(&[tx.len(), rx.len()]),
            "this radio cannot run {} TX and {} RX channels together; open an idle one with `{}_channels` 0,1",
            tx.len(),
            rx.len(),
            if tx.len() < rx.len() { "tx" } else { "rx" }
        );
        let most = limits.total_sample_rate_hz.unwrap_or(f64::INFINITY) / (tx.len() + rx.len()) as f64;
        require!(
            needs.sample_rate_hz <= most,
            "`rate` must be at most {most} with {} channels in use on this radio",
            tx.len() + rx.len()
        );
        self.check_switch(needs, needs.symbol_rate_hz)
    }

    /// Returns warnings about settings that are allowed, but will probably not do what was meant.
    #[cfg(feature = "soapy")]
    pub(super) fn doubts(&self, needs: &Needs) -> impl Iterator<Item = String> {
        let edge_hz = needs.bandwidth_hz / 2.0;
        let offset = self.lo_offset_hz.filter(|offset_hz| (f64::MIN_POSITIVE..edge_hz).contains(&offset_hz.abs()));
        let guard = self.gpio.as_ref().zip(needs.switch).and_then(|(gpio, switch)| {
            let symbols = gpio.guard_symbols(needs.symbol_rate_hz);
            (gpio.jitter_seconds > 0.0 && switch.guard_symbols < symbols).then(|| {
                format!(
                    "the switch may move {} µs off its time, which needs `guard` {symbols}",
                    gpio.jitter_seconds * 1e6
                )
            })
        });
        let chains = needs.switch.filter(|switch| switch.shares_ports).map(|_| {
            "an antenna that changes its RF chain is precoded for the old chain's phase until it has been sounded again, \
             so match the chains' phases".to_owned()
        });
        offset
            .map(|_| format!("`lo_offset` leaves the carrier leak inside the band, whose edge is at {edge_hz:.0} Hz"))
            .into_iter()
            .chain(guard)
            .chain(chains)
    }

    /// Checks that the GPIO has the pins for any switches, and can move them as often as a link at this rate needs.
    pub(super) fn check_switch(&self, needs: &Needs, symbol_rate_hz: f64) -> Result<()> {
        let Some(switch) = needs.switch else { return Ok(()) };
        let no_gpio = || {
            Error::Config("`rf_chains` needs timed GPIO, and the profile has no [gpio] table; of the built-in radios only USRPs have it".into())
        };
        let gpio = self.gpio.as_ref().ok_or_else(no_gpio)?;
        gpio.pin_map(needs.tx_chains, switch.ports)?;
        let least_symbols = gpio.min_interval_seconds * symbol_rate_hz - switch.guard_symbols as f64;
        let smallest_dwell = (least_symbols / switch.step_symbols as f64 - 1e-9).ceil().max(1.0) as usize;
        if switch.dwell_codewords >= smallest_dwell {
            return Ok(());
        }
        // The default guard shrinks with the symbol rate, to no less than this.
        let guard_symbols = switch.guard_symbols.min(gpio.guard_symbols(1.0));
        let dwell_symbols = switch.dwell_codewords * switch.step_symbols + guard_symbols;
        let highest_rate_hz = (dwell_symbols as f64 / gpio.min_interval_seconds).floor();
        let lower_rate = if needs.sample_rate_hz > needs.most_oversampling * highest_rate_hz {
            format!(" and a `rate` of at most {}", needs.most_oversampling * highest_rate_hz)
        } else {
            String::new()
        };
        let longer_dwell = if switch.can_dwell_longer {
            format!(". At this rate and `guard` the smallest `dwell` is {smallest_dwell}")
        } else {
            String::new()
        };
        Err(Error::Config(format!(
            "this radio switches at most every {} ms, so `dwell` {} needs `symbol_rate` {highest_rate_hz}{lower_rate}{longer_dwell}",
            gpio.min_interval_seconds * 1e3,
            switch.dwell_codewords
        )))
    }
}
