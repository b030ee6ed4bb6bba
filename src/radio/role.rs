//! Deals the RF chains and the antennas of a link's ends to their radios.

use std::ops::Range;

use super::limits::Needs;
use super::profile::{Profile, parse_args};
use crate::error::{Error, Result, require};
use crate::files::text::printable;

/// The most radios at one end.
const MAX_RADIOS: usize = 8;
/// The device arguments by which a driver tells its radios apart.
const IDENTIFYING_KEYS: [&str; 2] = ["serial", "addr"];

/// A profile, and what the link requires of its radios together.
#[derive(Clone, Copy)]
pub struct End<'a> {
    pub profile: &'a Profile,
    pub needs: Needs,
}

/// One radio's share of an end, in one direction.
#[derive(Clone, Debug)]
pub struct Part {
    /// Its place among that end's radios, and the RF chains or the antennas that it has.
    pub number: usize,
    pub channels: Range<usize>,
    /// The device arguments that pick it from a list. They are `None` if the profile lists no radios.
    pub arguments: Option<String>,
}

/// One radio's profile, and what the link requires of that radio.
#[derive(Clone)]
pub struct Role {
    pub profile: Profile,
    pub needs: Needs,
    pub tx: Option<Part>,
    pub rx: Option<Part>,
}

impl Role {
    /// Returns a role for each radio, and checks each against its profile. A radio that both ends name has one role.
    pub fn deal(ends: &[End]) -> Result<Vec<Self>> {
        let mut roles = Vec::<Self>::new();
        for role in ends.iter().map(End::roles).collect::<Result<Vec<_>>>()?.concat() {
            match roles.iter_mut().find(|known| is_same_radio(&known.profile.device, &role.profile.device)) {
                Some(known) => known.merge(role)?,
                None => roles.push(role),
            }
        }
        roles.iter().try_for_each(|role| role.profile.check(&role.needs).map_err(|error| role.named(error)))?;
        Ok(roles)
    }

    /// Lets a radio that transmits also receive.
    fn merge(&mut self, other: Self) -> Result<()> {
        require!(
            self.rx.is_none() && other.tx.is_none(),
            "{:?} names one radio twice: give each radio its own `tx_radio` or `rx_radio`, such as serial=31E92A0",
            other.profile.device
        );
        self.profile.add_device_args(&other.profile.device)?;
        self.profile.rx = other.profile.rx;
        self.needs.rx_antennas = other.needs.rx_antennas;
        self.needs.user_antennas = other.needs.user_antennas;
        self.rx = other.rx;
        Ok(())
    }

    /// Whether it has only some of a user's receive antennas.
    pub fn has_part_of_a_user(&self) -> bool {
        self.rx.as_ref().is_some_and(|part| !part.channels.end.is_multiple_of(self.needs.user_antennas))
    }

    /// The words by which messages name the radio, if it is one of a list.
    pub fn name(&self) -> Option<String> {
        let name = |end: &str, part: &Option<Part>| {
            let part = part.as_ref()?;
            Some(format!("{end} radio {} ({})", part.number, printable(part.arguments.as_ref()?)))
        };
        let follows = self.needs.duplex.is_some_and(|duplex| !duplex.leads);
        name("transmit", &self.tx).filter(|_| !follows).or(name("receive", &self.rx))
    }

    pub fn named(&self, error: Error) -> Error {
        with_radio_name(self.name().as_deref(), error)
    }
}

/// Says which radio an error is about.
pub fn with_radio_name(name: Option<&str>, error: Error) -> Error {
    match (name, error) {
        (Some(name), Error::Radio(words)) => Error::Radio(format!("{name}: {words}")),
        (Some(name), Error::Config(words)) => Error::Config(format!("{name}: {words}")),
        (_, error) => error,
    }
}

impl End<'_> {
    fn roles(&self) -> Result<Vec<Role>> {
        let Self { profile, needs } = *self;
        if let Some(duplex) = needs.duplex {
            let (setting, radios) =
                if duplex.leads { ("tx_radio", &profile.tx.radios) } else { ("rx_radio", &profile.rx.radios) };
            require!(
                radios.len() < 2 || profile.time_source.is_some(),
                "with `csi` air or reciprocity, the radios of an array need one pulse per second: give `time_source`"
            );
            let parts = deal(setting, radios, needs.tx_chains)?;
            return parts.into_iter().map(|part| self.role(Some(part.clone()), Some(part))).collect();
        }
        let sending = deal("tx_radio", &profile.tx.radios, needs.tx_chains)?;
        let receiving = deal("rx_radio", &profile.rx.radios, needs.rx_antennas)?;
        let is_unnamed = |part: &Part| part.arguments.is_none() && !is_identified(&profile.device);
        require!(
            profile.tx.radios.is_empty() || !receiving.iter().any(is_unnamed),
            "`tx_radio` needs `rx_radio` too, which may name the same radios"
        );
        let senders = sending.into_iter().map(|part| self.role(Some(part), None));
        senders.chain(receiving.into_iter().map(|part| self.role(None, Some(part)))).collect()
    }

    fn role(&self, tx: Option<Part>, rx: Option<Part>) -> Result<Role> {
        let mut profile = self.profile.clone();
        let arguments = tx.as_ref().or(rx.as_ref()).and_then(|part| part.arguments.as_deref());
        profile.add_device_args(arguments.unwrap_or_default())?;
        let count = |part: &Option<Part>| part.as_ref().map_or(0, |part| part.channels.len());
        let switch = self.needs.switch.filter(|_| tx.is_some());
        let needs = Needs { tx_chains: count(&tx), rx_antennas: count(&rx), switch, ..self.needs };
        Ok(Role { profile, needs, tx, rx })
    }
}

/// Shares so many channels evenly among the listed radios, in order. With no list, one radio has them all.
fn deal(setting: &str, radios: &[String], channels: usize) -> Result<Vec<Part>> {
    if channels == 0 {
        return Ok(Vec::new());
    }
    require!(radios.len() <= MAX_RADIOS, "`{setting}` names {} radios, over the limit of {MAX_RADIOS}", radios.len());
    require!(
        radios.len() <= channels,
        "`{setting}` names {} radios, but the link has only {channels} channels there",
        radios.len()
    );
    let count = radios.len().max(1);
    let first = |number: usize| number * (channels / count) + number.min(channels % count);
    let part =
        |number| Part { number, channels: first(number)..first(number + 1), arguments: radios.get(number).cloned() };
    Ok((0..count).map(part).collect())
}

fn is_identified(device: &str) -> bool {
    parse_args("device", device).unwrap_or_default().iter().any(|(key, _)| IDENTIFYING_KEYS.contains(key))
}

/// Whether two sets of device arguments are the same, or give the same driver the same serial number or address.
fn is_same_radio(first: &str, second: &str) -> bool {
    let [first, second] = [first, second].map(|device| {
        let mut pairs = parse_args("device", device).unwrap_or_default();
        let is_identifying = |key: &str| IDENTIFYING_KEYS.contains(&key) || ["driver", "remote"].contains(&key);
        pairs.retain(|(key, _)| is_identifying(key) || !is_identified(device));
        pairs.sort_unstable();
        pairs
    });
    first == second
}

/// The device information that a driver reports once its radio is configured.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub name: String,
    /// Which radio of a list it is.
    pub place: Option<String>,
    /// Whether the channels in use are on several motherboards.
    #[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a radio that is open reads it"))]
    pub spans_boards: bool,
    pub tx_channels: usize,
    pub rx_channels: usize,
    pub sample_rate_hz: f64,
    /// The width of the receiver's analogue filter.
    pub rx_bandwidth_hz: Option<f64>,
    /// The versions of the module, its library and the radio's images.
    pub versions: String,
    /// Why those versions cannot transmit on two channels, if they cannot.
    pub two_channel_fault: Option<String>,
    /// The name of each lock sensor, and whether it is locked.
    pub locks: Vec<(String, bool)>,
    /// Warnings about settings that did not read back as requested, and about other likely problems.
    pub warnings: Vec<String>,
}

impl Facts {
    /// Its warnings and its open locks, each on one line that names the radio.
    pub fn all_warnings(&self) -> impl Iterator<Item = String> {
        let unlocked = self.locks.iter().filter(|(_, locked)| !locked).map(|(name, _)| format!("{name} is false"));
        unlocked.chain(self.warnings.iter().cloned()).map(|warning| self.about(&warning).replace(char::is_control, " "))
    }

    /// Says which radio some words are about, if it is one of a list.
    pub fn about(&self, words: &str) -> String {
        self.place.as_ref().map_or(words.to_owned(), |place| format!("{place}: {words}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deal_to(tx: &[&str], rx: &[&str], tx_chains: usize, rx_antennas: usize) -> Result<Vec<Role>> {
        let mut profile = Profile::load("usrp-x310").unwrap();
        profile.frequency_hz = Some(2.45e9);
        profile.tx.radios = tx.iter().map(|serial| format!("serial={serial}")).collect();
        profile.rx.radios = rx.iter().map(|serial| format!("serial={serial}")).collect();
        let needs = Needs { sample_rate_hz: 2e6, tx_chains, rx_antennas, ..Needs::default() };
        Role::deal(&[End { profile: &profile, needs }])
    }

    #[test]
    fn channels_are_dealt_in_order_and_a_radio_at_both_ends_is_opened_once() {
        let roles = deal_to(&["A", "B", "C"], &["B", "D"], 5, 4).unwrap();
        let channels = |part: &Option<Part>| part.as_ref().map(|part| part.channels.clone());
        let dealt = Vec::from_iter(roles.iter().map(|role| (channels(&role.tx), channels(&role.rx))));
        assert_eq!(dealt, [(Some(0..2), None), (Some(2..4), Some(0..2)), (Some(4..5), None), (None, Some(2..4))]);
    }

    #[test]
    fn a_list_that_cannot_work_is_refused_with_the_reason() {
        for (tx, rx, words) in [
            (&["A", "A"][..], &["B"][..], "twice"),
            (&["A", "B"], &[], "needs `rx_radio`"),
            (&["A"], &["B"], "transmit radio 0 (serial=A): the link needs 4"),
            (&["A", "B"], &["C", "D", "E"], "only 2 channels"),
        ] {
            let error = deal_to(tx, rx, 4, 2).err().unwrap().to_string();
            assert!(error.contains(words), "{error}");
        }
    }
}
