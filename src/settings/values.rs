//! A task's settings, as they were given.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::str::FromStr;

use super::kind::Given;
use super::setting::{Setting, Task};
use super::table::{RIVALS, SETTINGS};
use super::units;
use crate::error::{Error, Result};
use crate::files::text::{did_you_mean, excerpt};

/// The settings of one task, by name. The command line, configuration files and experiments all become these.
///
/// ```
/// use linewave::{Settings, Task};
///
/// let mut settings = Settings::new(Task::Sweep);
/// settings.set("scheme", "alamouti")?.set("snr", "0:5:10")?.set("errors", "100")?;
/// let results = settings.plan()?.run(|_| std::ops::ControlFlow::Continue(()))?;
/// assert_eq!(results.to_csv().lines().count(), 4);
/// # Ok::<(), linewave::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Settings {
    task: Task,
    pub(crate) given: BTreeMap<&'static str, Vec<Given>>,
    /// The seed of a run on radios that was given none. JSON holds it exactly.
    pub(crate) fresh_seed: u64,
}

impl Task {
    /// The settings that this task takes, in the order of its help.
    pub fn settings(self) -> impl Iterator<Item = &'static Setting> {
        SETTINGS.iter().filter(move |setting| setting.tasks & self.bit() != 0)
    }

    /// Hyphens may stand for underscores.
    pub(crate) fn setting(self, name: &str) -> Result<&'static Setting> {
        let key = name.replace('-', "_");
        let found = self.settings().find(|setting| setting.name == key || setting.aliases.contains(&key.as_str()));
        found.ok_or_else(|| {
            let hint = did_you_mean(&key, self.settings().map(|setting| setting.name)).unwrap_or_default();
            Error::Config(format!("{} is no setting of {self}{hint}", excerpt(name)))
        })
    }
}

impl Settings {
    /// The defaults of a task.
    pub fn new(task: Task) -> Self {
        Self { task, given: BTreeMap::new(), fresh_seed: RandomState::new().hash_one(0) >> 11 }
    }

    /// The task.
    pub fn task(&self) -> Task {
        self.task
    }

    /// Gives a setting its value, written as on the command line. A switch takes `true` or `false`.
    ///
    /// It replaces an earlier value, except that a list such as `scheme` grows by one.
    pub fn set(&mut self, name: &str, value: impl AsRef<OsStr>) -> Result<&mut Self> {
        let (setting, value) = (self.task.setting(name)?, value.as_ref());
        let given = setting.kind.parse(value).map_err(|expected| {
            Error::Config(format!("`{}` cannot be {}: {expected}", setting.name, excerpt(&value.to_string_lossy())))
        })?;
        let values = self.given.entry(setting.name).or_default();
        values.retain(|_| setting.is_list);
        values.push(given);
        Ok(self)
    }

    /// Takes words such as `--tx 4 --no-rotation --mod=8psk`.
    pub(crate) fn set_flags(&mut self, words: impl IntoIterator<Item = String>) -> Result<()> {
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            let flag =
                word.strip_prefix("--").ok_or_else(|| Error::Config(format!("{} is not a flag", excerpt(&word))))?;
            let (name, attached) =
                flag.split_once('=').map_or((flag, None), |(name, value)| (name, Some(value.to_owned())));
            let setting = self.task.setting(name)?;
            let value = attached
                .or_else(|| if setting.value_name().is_none() { Some("true".to_owned()) } else { words.next() });
            self.set(name, value.ok_or_else(|| Error::Config(format!("`{}` needs a value", setting.name)))?)?;
        }
        Ok(())
    }

    /// Lets another set's values replace these, as flags replace those of a file. Settings that this task lacks are left out.
    pub fn override_with(&mut self, other: &Self) {
        for pair in
            RIVALS.iter().chain(&[["scheme", "scheme_file"]]).filter(|pair| pair.iter().any(|name| other.has(name)))
        {
            self.given.retain(|name, _| !pair.contains(name));
        }
        let task = self.task;
        self.given.extend(other.given.clone().into_iter().filter(|(name, _)| task.setting(name).is_ok()));
    }

    /// Whether a setting was given. A switch counts only if it is on.
    pub fn has(&self, name: &str) -> bool {
        self.last(name).is_some_and(|given| *given != Given::Switch(false))
    }

    /// Whether a setting was given a value other than its default.
    pub(crate) fn is_changed(&self, name: &str) -> bool {
        let default = self.task.setting(name).ok().and_then(|own| own.kind.parse(own.default?.as_ref()).ok());
        self.last(name).is_some_and(|given| Some(given) != default.as_ref())
    }

    /// The value of a setting that is a path, if it was given.
    pub fn path(&self, name: &str) -> Option<&Path> {
        self.paths(name).last()
    }

    /// It has hundreds of callers, and a copy of the search in each would slow the build.
    #[inline(never)]
    fn all(&self, name: &str) -> &[Given] {
        self.given.get(name).map_or(&[], Vec::as_slice)
    }

    fn last(&self, name: &str) -> Option<&Given> {
        self.all(name).last()
    }

    pub(crate) fn paths(&self, name: &str) -> impl Iterator<Item = &Path> + use<'_> {
        self.all(name)
            .iter()
            .filter_map(|given| if let Given::Path(path) = given { Some(path.as_path()) } else { None })
    }

    pub(crate) fn texts(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.all(name).iter().filter_map(|given| if let Given::Text(text) = given { Some(text.as_str()) } else { None })
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.texts(name).last()
    }

    /// A choice or an address, which was checked when it was set.
    pub(crate) fn parsed<T: FromStr>(&self, name: &str) -> Option<T> {
        self.text(name)?.parse().ok()
    }

    pub(crate) fn number(&self, name: &str) -> Option<f64> {
        if let &Given::Number(number) = self.last(name)? { Some(number) } else { None }
    }

    /// `Some(None)` stands for `auto`.
    pub(crate) fn number_or_auto(&self, name: &str) -> Option<Option<f64>> {
        self.has(name).then(|| self.number(name))
    }

    pub(crate) fn whole(&self, name: &str) -> Option<u64> {
        if let &Given::Whole(whole) = self.last(name)? { Some(whole) } else { None }
    }

    pub(crate) fn count(&self, name: &str) -> Option<usize> {
        self.whole(name).map(|whole| whole.try_into().unwrap_or(usize::MAX))
    }

    pub(crate) fn values(&self, name: &str) -> Option<Vec<f64>> {
        units::parse_values(self.text(name)?).ok()
    }

    /// Whether the task runs on radios.
    pub(crate) fn uses_radios(&self) -> bool {
        let names_a_radio = ["profile", "rx_profile", "rx_device"].iter().any(|name| self.has(name))
            || self.text("device").is_some_and(|args| !args.trim().is_empty());
        matches!(self.task, Task::Link | Task::Transmit | Task::Receive | Task::Doctor) || names_a_radio
    }

    pub(crate) fn seed(&self) -> u64 {
        self.whole("seed").unwrap_or(if self.uses_radios() { self.fresh_seed } else { 1 })
    }
}

/// Overwrites a field if its setting was given.
pub fn assign<T>(field: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *field = value;
    }
}
