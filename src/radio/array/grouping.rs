//! Finds which of a run's radios must work as one.

use std::ops::Range;

use crate::radio::role::{Part, Role};

/// Radios that form one sink or one source, in the order of their antennas. They are counted in the run's roles.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub radios: Vec<usize>,
    /// The users whose antennas they hold.
    pub users: Range<usize>,
}

/// A run's groups. With TDD each node has one of each kind, and the leading node comes first.
pub struct Grouping {
    pub senders: Vec<Group>,
    /// Radios that hold only different users' antennas are in different groups, since they share nothing.
    pub receivers: Vec<Group>,
}

impl Grouping {
    pub fn of(roles: &[Role]) -> Self {
        let senders = groups(roles, |role| role.tx.as_ref(), |_| usize::MAX);
        let receivers = groups(roles, |role| role.rx.as_ref(), |role| role.needs.user_antennas);
        Self { senders, receivers }
    }

    /// The groups of several radios.
    pub fn arrays(self) -> Vec<Vec<usize>> {
        let all = self.senders.into_iter().chain(self.receivers).map(|group| group.radios);
        let mut arrays = Vec::new();
        for radios in all.filter(|radios| radios.len() > 1) {
            if !arrays.contains(&radios) {
                arrays.push(radios);
            }
        }
        arrays
    }
}

/// Starts a new group at each radio whose first channel is the first of a user.
fn groups(roles: &[Role], part_of: fn(&Role) -> Option<&Part>, user_channels: fn(&Role) -> usize) -> Vec<Group> {
    let mut parts = Vec::from_iter(roles.iter().enumerate().filter_map(|(at, role)| Some((at, part_of(role)?))));
    let follows = |role: &Role| role.needs.duplex.is_some_and(|duplex| !duplex.leads);
    parts.sort_by_key(|&(at, part)| (follows(&roles[at]), part.number));
    let mut groups = Vec::<Group>::new();
    for (at, Part { channels, .. }) in parts {
        let each = user_channels(&roles[at]);
        let users = channels.start / each..channels.end.div_ceil(each);
        match groups.last_mut().filter(|_| !channels.start.is_multiple_of(each)) {
            Some(group) => {
                group.radios.push(at);
                group.users.end = users.end;
            }
            None => groups.push(Group { radios: vec![at], users }),
        }
    }
    groups
}
