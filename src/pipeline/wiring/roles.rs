//! Works out what a link requires of each radio, before any is opened.

use crate::csi::FeedbackConfig;
use crate::error::{Error, Result, require};
use crate::frame::cycle::Cycle;
use crate::frame::waveform::MAX_OVERSAMPLING;
use crate::pipeline::config::LinkConfig;
use crate::radio::{DuplexNeeds, End, Needs, Profile, Role, SwitchNeeds};
use crate::scheme::PortUse;
use crate::tx::{CsiPath, Interface};

/// The paths from two radios of an array differ by less than this, or than an OFDM prefix. No radio slips by so little.
const DELAY_SPREAD_SYMBOLS: f64 = 16.0;

/// The ends of the link that run in this process, with the feedback settings if the other end runs elsewhere.
#[derive(Clone, Copy)]
pub(crate) enum Ends<'a> {
    Both {
        tx: &'a Profile,
        rx: Option<&'a Profile>,
    },
    Transmit(&'a Profile, &'a FeedbackConfig),
    Receive(&'a Profile, &'a FeedbackConfig),
    /// The receiving radios alone, which send no reports.
    Listen(&'a Profile),
}

impl<'a> Ends<'a> {
    /// The profile of the receiving end, or else of the only one.
    pub fn receiving_profile(self) -> &'a Profile {
        match self {
            Self::Both { tx, rx } => rx.unwrap_or(tx),
            Self::Transmit(profile, _) | Self::Receive(profile, _) | Self::Listen(profile) => profile,
        }
    }
}

/// Returns the role of each radio. It checks the link's settings, and each radio's profile against them.
pub(crate) fn roles(link: &LinkConfig, ends: Ends) -> Result<Vec<Role>> {
    require!(link.shift_hz.is_none(), "`shift` is for recordings; on a radio, use `lo_offset`");
    let converted = link.converted()?.0;
    let transmitters = converted.transmitters()?;
    let interface = transmitters.interface();
    let prefix_symbols = interface.ofdm.map_or(0.0, |ofdm| ofdm.cp_samples as f64 / converted.oversampling());
    let idle = Needs {
        sample_rate_hz: link.waveform.sample_rate_hz,
        symbol_rate_hz: converted.waveform.symbol_rate_hz(),
        is_resampled: link.symbol_rate_hz.is_some(),
        most_oversampling: MAX_OVERSAMPLING,
        bandwidth_hz: interface.bandwidth_hz(),
        ports: interface.ports,
        user_antennas: interface.receive_antennas,
        delay_spread_samples: DELAY_SPREAD_SYMBOLS.max(prefix_symbols) * link.oversampling(),
        ..Needs::default()
    };
    if let Some(cycle) = transmitters.cycle() {
        return Role::deal(&duplex_ends(link, ends, interface, cycle, idle)?);
    }
    require!(link.tun.is_none(), "`tun` needs a way back: give both ends `csi` air or reciprocity");
    let sending = Needs {
        tx_chains: interface.chains,
        mirror_states: interface.mirror_states > 1,
        least_chains: Some(interface.least_chains).filter(|&chains| chains < interface.chains),
        switch: interface.switching.map(|switching| SwitchNeeds {
            ports: interface.ports_for_each_chain(),
            dwell_codewords: switching.dwell_codewords,
            step_symbols: interface.dwell_step_symbols,
            can_dwell_longer: !matches!(interface.port_use, PortUse::OneInEachGroup(_)),
            guard_symbols: switching.guard_symbols,
            shares_ports: matches!(interface.port_use, PortUse::Selected(2..)),
        }),
        ..idle
    };
    let rx_antennas = interface.users * interface.receive_antennas;
    Role::deal(&match ends {
        Ends::Both { tx, rx: None } => vec![End { profile: tx, needs: Needs { rx_antennas, ..sending } }],
        Ends::Both { tx, rx: Some(rx) } => {
            vec![End { profile: tx, needs: sending }, End { profile: rx, needs: Needs { rx_antennas, ..idle } }]
        }
        Ends::Transmit(profile, _) => vec![End { profile, needs: sending }],
        // A list of radios has the antennas of all users.
        Ends::Listen(profile) if !profile.rx.radios.is_empty() => {
            vec![End { profile, needs: Needs { rx_antennas, ..idle } }]
        }
        Ends::Receive(profile, _) | Ends::Listen(profile) => {
            vec![End { profile, needs: Needs { rx_antennas: interface.receive_antennas, ..idle } }]
        }
    })
}

/// The ends with TDD, in which each radio sends and receives on all of its node's antennas.
fn duplex_ends<'a>(
    link: &LinkConfig,
    ends: Ends<'a>,
    interface: Interface,
    cycle: &Cycle,
    idle: Needs,
) -> Result<Vec<End<'a>>> {
    let csi = link.transmit.csi;
    let is_one_end = !matches!(ends, Ends::Both { .. });
    require!(
        link.symbol_rate_hz.is_none(),
        "`csi` {csi} times its bursts by the radio's samples, and so takes no `symbol_rate`"
    );
    require!(is_one_end || interface.users == 1, "with `csi` {csi} each user is a node: run `linewave rx` for each");
    require!(
        link.tun.is_none() || (is_one_end && interface.users == 1 && link.input.is_none() && link.output.is_none()),
        "`tun` is for `linewave tx` and `linewave rx`, with one user and without `input` or `output`"
    );
    let node = |profile, leads: bool| {
        let antennas = if leads { interface.ports } else { interface.receive_antennas };
        let period_samples = cycle.period_samples;
        let guard_samples = cycle.return_start - cycle.forward_samples;
        let idle_samples = period_samples - if leads { cycle.forward_samples } else { cycle.return_samples };
        let round_samples = period_samples * interface.users as u64;
        let shares_antennas = csi == CsiPath::Reciprocity;
        let duplex =
            Some(DuplexNeeds { leads, period_samples, round_samples, idle_samples, guard_samples, shares_antennas });
        End {
            profile,
            needs: Needs { tx_chains: antennas, rx_antennas: antennas, user_antennas: antennas, duplex, ..idle },
        }
    };
    match ends {
        Ends::Both { tx, rx: None } if !tx.rx.radios.is_empty() => Ok(vec![node(tx, true), node(tx, false)]),
        Ends::Both { rx: None, .. } => {
            Err(Error::Config(format!("`csi` {csi} needs two radios: give `rx_device` or `rx_radio` too")))
        }
        Ends::Both { tx, rx: Some(rx) } => Ok(vec![node(tx, true), node(rx, false)]),
        Ends::Transmit(_, FeedbackConfig { key: Some(_), .. })
        | Ends::Receive(_, FeedbackConfig { key: Some(_), .. }) => {
            Err(Error::Config(format!("`feedback_key` is for reports over a network, and `csi` {csi} sends none")))
        }
        Ends::Transmit(profile, _) => Ok(vec![node(profile, true)]),
        Ends::Receive(profile, _) | Ends::Listen(profile) => Ok(vec![node(profile, false)]),
    }
}
