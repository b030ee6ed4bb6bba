//! One named setting, and the tasks that take it.

use super::kind::{Given, Kind};
use super::need::Need;
use crate::support::named::named_enum;

named_enum! {
    /// What a set of [`Settings`](crate::Settings) describes. Each task is a command of the same name.
    Task {
        /// Both ends of a link, through the simulator.
        Loopback = "loopback",
        /// Both ends on one radio, or on two.
        Link = "link",
        /// The transmitting end on a radio.
        Transmit = "tx",
        /// The receiving end on a radio.
        Receive = "rx",
        /// The receiver on a recording.
        Replay = "replay",
        /// Simulated curves.
        Sweep = "sweep",
        /// Measured curves.
        Measure = "measure",
        /// An experiment's name, with the settings that override its own.
        Figure = "figure",
        /// A test of a radio set-up.
        Doctor = "doctor",
        /// A radio's profile.
        Profile = "profile",
        /// A list of schemes.
        Schemes = "schemes",
        /// A benchmark.
        Bench = "bench",
        /// The transmit waveform, written to a file.
        Generate = "generate",
        /// Saved results, laid over each other.
        Plot = "plot",
    }
}

/// A set of tasks, with one bit for each.
pub type Tasks = u32;

impl Task {
    pub(crate) const fn bit(self) -> Tasks {
        1 << self as u32
    }

    /// Whether any run of this task can meet a need.
    pub(crate) fn can_meet(self, need: Need) -> bool {
        match need {
            Need::Sender => !matches!(self, Self::Receive | Self::Replay),
            Need::Receiver => !matches!(self, Self::Transmit | Self::Generate),
            Need::RunningLink => self != Self::Sweep,
            Need::OwnLevel => self != Self::Measure,
            _ => true,
        }
    }
}

/// One setting. Its name is that of its flag, with underscores for hyphens.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setting {
    /// The name.
    pub name: &'static str,
    /// Other names that mean the same.
    pub aliases: &'static [&'static str],
    /// The group that help lists it under.
    pub heading: &'static str,
    /// What it does, in whole sentences.
    pub help: &'static str,
    /// The default, where that is one fixed value.
    pub default: Option<&'static str>,
    /// Whether it takes several values.
    pub is_list: bool,
    pub(crate) kind: Kind,
    pub(crate) tasks: Tasks,
    /// The tasks that take it only so that one set of flags can serve several, and in which it does nothing.
    pub(crate) idle_tasks: Tasks,
    /// What a run must have for this setting to change it, and what it must have for any setting under this heading.
    pub(crate) needs: &'static [Need],
    pub(crate) group_needs: &'static [Need],
}

impl Setting {
    pub(crate) const fn new(name: &'static str, kind: Kind, tasks: Tasks, help: &'static str) -> Self {
        Self {
            name,
            aliases: &[],
            heading: "",
            help,
            default: None,
            is_list: false,
            kind,
            tasks,
            idle_tasks: 0,
            needs: &[],
            group_needs: &[],
        }
    }

    pub(crate) const fn needs(self, needs: &'static [Need]) -> Self {
        Self { needs, ..self }
    }

    pub(crate) const fn idle_in(self, idle_tasks: Tasks) -> Self {
        Self { idle_tasks, ..self }
    }

    /// Whether it can change a run of this task. A task accepts some settings that cannot, and its help leaves them out.
    pub fn acts_in(&self, task: Task) -> bool {
        self.tasks & !self.idle_tasks & task.bit() != 0 && self.needs.iter().all(|&need| task.can_meet(need))
    }

    pub(crate) const fn with_default(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
    }

    pub(crate) const fn with_aliases(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    pub(crate) const fn list(self) -> Self {
        Self { is_list: true, ..self }
    }

    /// The default as a checked value, if it is one fixed value.
    pub(crate) fn default_value(&self) -> Option<Given> {
        self.kind.parse(self.default?.as_ref()).ok()
    }

    /// The word that stands for its value in help, such as `HZ`. A switch has none.
    pub fn value_name(&self) -> Option<&'static str> {
        self.kind.value_name()
    }

    /// The names that it takes, if it is a choice.
    pub fn choices(&self) -> Vec<&'static str> {
        if let Kind::Choice(_, names) = self.kind { names() } else { Vec::new() }
    }

    /// Whether its one value is a list of numbers, such as `0,5,10`.
    pub fn takes_numbers(&self) -> bool {
        matches!(self.kind, Kind::Values)
    }

    /// Whether its value is one number.
    pub fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Number(..) | Kind::NumberOrAuto(..) | Kind::Count(_) | Kind::Seed)
    }

    /// Whether its value is a path.
    pub fn is_path(&self) -> bool {
        matches!(self.kind, Kind::Path(_))
    }
}
