//! Finds, opens and starts the radios of a run.

use std::time::Instant;

use super::control::{failed, same_rate};
use super::device::{Connection, Radio};
use super::kept::KeptRadios;
use super::pps::{self, TimedRadio};
use super::{abort, family, log, missing, start};
use crate::error::{Error, Result};
use crate::radio::array::Grouping;
use crate::radio::controls::{AbortFlag, Interrupt};
use crate::radio::role::{Facts, Role};
use crate::radio::streams::{StreamPlan, Streams};

pub fn ensure_built() -> Result<()> {
    log::start();
    Ok(())
}

/// Lists the radios that match a filter, each as its device arguments. If there are none, a warning says why.
pub fn enumerate(filter: &str) -> Result<Vec<Vec<(String, String)>>> {
    ensure_built()?;
    let started = Instant::now();
    let found = soapysdr::enumerate(family::device_args(filter)?).map_err(failed("list radios"))?;
    if found.is_empty() {
        tracing::warn!("no radios found; {}", missing::explain(family::argument(filter, "driver"), "", started));
    }
    Ok(found.iter().map(|args| args.iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect()).collect())
}

/// The radios of a run. They are configured and have open streams, but are not yet running.
pub struct Radios {
    roles: Vec<Role>,
    radios: Vec<Radio>,
    facts: Vec<Facts>,
}

impl Radios {
    /// Opens the radios that `kept` does not hold, adds them to it, and configures them all.
    pub fn open(roles: &[Role], interrupt: &Interrupt, kept: &KeptRadios) -> Result<Self> {
        ensure_built()?;
        kept.close_others(roles);
        let mut opened = Self { roles: roles.to_vec(), radios: Vec::new(), facts: Vec::new() };
        for role in roles {
            opened.add(role, interrupt, kept).map_err(|error| role.named(error))?;
        }
        let mut arrays = Grouping::of(roles).arrays();
        opened.check_references(&arrays)?;
        arrays.extend((0..roles.len()).filter(|&at| opened.facts[at].spans_boards).map(|at| vec![at]));
        opened.set_times(arrays, interrupt)?;
        Ok(opened)
    }

    fn add(&mut self, role: &Role, interrupt: &Interrupt, kept: &KeptRadios) -> Result<()> {
        let started = Instant::now();
        let connection = match kept.find(role) {
            Some(connection) => connection,
            None => {
                let own_role = role.clone();
                let aborted = AbortFlag::create();
                let connection = abort::contained(aborted, move || Connection::open(&own_role, aborted))?;
                kept.keep(connection.clone());
                connection
            }
        };
        let own_role = role.clone();
        let interrupt = interrupt.clone();
        let aborted = connection.abort_flag();
        let (radio, facts) =
            abort::contained(aborted, move || Radio::set_up(connection, &own_role, &interrupt, started))?;
        self.radios.push(radio);
        self.facts.push(Facts { place: role.name(), ..facts });
        same_rate(self.facts[0].sample_rate_hz, self.facts[self.facts.len() - 1].sample_rate_hz)
    }

    fn name_of(&self, radio: usize) -> String {
        self.roles[radio].name().unwrap_or("the radio".to_owned())
    }

    /// Fails if a radio of an array is not locked, since no alignment could then hold.
    fn check_references(&mut self, arrays: &[Vec<usize>]) -> Result<()> {
        for &radio in arrays.iter().flatten() {
            if let Some((sensor, _)) = self.facts[radio].locks.iter().find(|(_, is_locked)| !is_locked) {
                return Err(Error::Radio(format!(
                    "{} is not locked, since its {sensor} is false: check its 10 MHz cable, and `clock_source` \
                     (radios-unsynchronised)",
                    self.name_of(radio)
                )));
            }
        }
        for array in arrays.iter().filter(|array| self.roles[array[0]].profile.clock_source.is_none()) {
            let warning = "the radios of an array need one 10 MHz reference, and `clock_source` is not given";
            self.facts[array[0]].warnings.push(warning.to_owned());
        }
        Ok(())
    }

    /// Sets the clocks of the arrays that have a `time_source`. A radio that is in no array needs no pulse.
    fn set_times(&mut self, mut arrays: Vec<Vec<usize>>, interrupt: &Interrupt) -> Result<()> {
        let source_of = |radio: usize| self.roles[radio].profile.time_source.as_deref();
        arrays.retain(|array| array.iter().all(|&radio| source_of(radio).is_some()));
        if arrays.is_empty() && source_of(0).is_some() {
            self.facts[0].warnings.push("`time_source` has no effect without several radios at one end".to_owned());
        }
        let numbers =
            Vec::from_iter((0..self.radios.len()).filter(|radio| arrays.iter().flatten().any(|own| own == radio)));
        let timed = Vec::from_iter(numbers.iter().map(|&radio| TimedRadio {
            control: &self.radios[radio].control,
            name: self.name_of(radio),
            source: source_of(radio).unwrap_or_default(),
        }));
        arrays.iter_mut().flatten().for_each(|radio| *radio = numbers.partition_point(|number| number < radio));
        pps::synchronise(&timed, &arrays, interrupt)
    }

    pub fn facts(&self) -> &[Facts] {
        &self.facts
    }

    /// Creates the sinks and the sources. Each stream starts with its first use.
    pub fn start(self, plan: &StreamPlan) -> Result<Streams> {
        start::streams(&self.roles, self.radios, self.facts[0].sample_rate_hz, plan)
    }
}
