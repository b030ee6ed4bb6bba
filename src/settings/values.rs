//! A task's settings, as they were given.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::str::FromStr;

use super::functions::Functions;
use super::kind::Given;
use super::replay::ReplayState;
use super::setting::{Setting, Task};
use super::table::{ALTERNATIVES, Key, SETTINGS};
use super::units;
use crate::error::{Error, Result};
use crate::files::text::{did_you_mean, excerpt};

/// The settings of one task, by name. The command line, configuration files and experiments all become these.
///
/// A flag overrides a file ([`Self::override_with`]), a file overrides a recording, and a recording overrides the
/// defaults.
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
    /// The values that were given, under the name of each setting.
    pub(super) given: BTreeMap<&'static str, Vec<Given>>,
    /// The seed of a run on radios that was given none. It has 53 bits, so that JSON readers hold it exactly.
    fresh_seed: u64,
    pub(super) replay: ReplayState,
    pub(super) functions: Functions,
}

impl Task {
    /// The settings that this task takes, in the order of its help.
    pub fn settings(self) -> impl Iterator<Item = &'static Setting> {
        SETTINGS.iter().filter(move |setting| setting.tasks & self.bit() != 0)
    }

    /// Finds a setting by a name or an alias that a user wrote. Hyphens may stand for underscores.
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
        let fresh_seed = RandomState::new().hash_one(0) >> 11;
        Self {
            task,
            given: BTreeMap::new(),
            fresh_seed,
            replay: ReplayState::default(),
            functions: Functions::default(),
        }
    }

    /// The task.
    pub fn task(&self) -> Task {
        self.task
    }

    /// Gives a setting its value, written as on the command line. A switch takes `true` or `false`.
    ///
    /// It replaces an earlier value, except that a list such as `scheme` grows by one.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the task has no such setting, or if the value is not of the setting's kind.
    pub fn set(&mut self, name: &str, value: impl AsRef<OsStr>) -> Result<&mut Self> {
        let setting = self.task.setting(name)?;
        let value = value.as_ref();
        let given = setting.kind.parse(value).map_err(|expected| {
            Error::Config(format!("`{}` cannot be {}: {expected}", setting.name, excerpt(&value.to_string_lossy())))
        })?;
        let values = self.given.entry(setting.name).or_default();
        if !setting.is_list {
            values.clear();
        }
        values.push(given);
        Ok(self)
    }

    /// Takes words such as `--tx 4 --no-rotation --mod=8psk`.
    pub(crate) fn set_flags(&mut self, words: impl IntoIterator<Item = String>) -> Result<()> {
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            let flag =
                word.strip_prefix("--").ok_or_else(|| Error::Config(format!("{} is not a flag", excerpt(&word))))?;
            if let Some((name, value)) = flag.split_once('=') {
                self.set(name, value)?;
                continue;
            }
            let setting = self.task.setting(flag)?;
            let is_switch = setting.value_name().is_none();
            let value = if is_switch { Some("true".to_owned()) } else { words.next() };
            let value = value.ok_or_else(|| Error::Config(format!("`{}` needs a value", setting.name)))?;
            self.set(flag, value)?;
        }
        Ok(())
    }

    /// Lets another set's values replace these, as flags replace those of a file. Settings that this task lacks are left out.
    pub fn override_with(&mut self, other: &Self) {
        self.override_functions(other);
        // A sweep can take both `scheme` and `scheme_file`, but either one replaces the whole list of schemes.
        for pair in ALTERNATIVES.into_iter().chain([[Key::Scheme, Key::SchemeFile]]) {
            if other.is_any_given(&pair) {
                pair.into_iter().for_each(|key| self.remove(key));
            }
        }
        for (&name, values) in &other.given {
            if self.task.setting(name).is_ok() {
                self.given.insert(name, values.clone());
            }
        }
    }

    /// Whether a setting was given. A switch counts only if it is on.
    pub fn has(&self, name: &str) -> bool {
        self.last_named(name).is_some_and(Given::is_on)
    }

    /// The value of a setting that is a path, if it was given.
    pub fn path(&self, name: &str) -> Option<&Path> {
        self.last_named(name)?.as_path()
    }

    fn last_named(&self, name: &str) -> Option<&Given> {
        self.given.get(name)?.last()
    }
}

/// The library's own look-ups. Each returns only what was given, and never a default.
impl Settings {
    pub(super) fn all(&self, key: Key) -> &[Given] {
        self.given.get(key.name()).map_or(&[], Vec::as_slice)
    }

    fn last(&self, key: Key) -> Option<&Given> {
        self.all(key).last()
    }

    pub(super) fn remove(&mut self, key: Key) {
        self.given.remove(key.name());
    }

    /// Whether a setting was given. A switch counts only if it is on.
    pub(crate) fn is_given(&self, key: Key) -> bool {
        self.last(key).is_some_and(Given::is_on)
    }

    pub(super) fn is_any_given(&self, keys: &[Key]) -> bool {
        keys.iter().any(|&key| self.is_given(key))
    }

    /// Whether a setting was given a value other than the fixed default that the table has for this task, if any.
    pub(super) fn differs_from_default(&self, key: Key) -> bool {
        let default = self.task.setting(key.name()).ok().and_then(Setting::default_value);
        self.last(key).is_some_and(|given| Some(given) != default.as_ref())
    }

    /// Whether a setting was given, and not just its default. A switch counts only if it is on.
    pub(super) fn changes_default(&self, setting: &Setting) -> bool {
        self.last_named(setting.name)
            .is_some_and(|given| given.is_on() && Some(given) != setting.default_value().as_ref())
    }

    pub(super) fn files(&self, key: Key) -> impl Iterator<Item = &Path> {
        self.all(key).iter().filter_map(Given::as_path)
    }

    pub(super) fn file(&self, key: Key) -> Option<&Path> {
        self.files(key).last()
    }

    pub(super) fn texts(&self, key: Key) -> impl Iterator<Item = &str> {
        self.all(key).iter().filter_map(Given::as_text)
    }

    /// The items of a list, whether they were given one by one or separated by commas.
    pub(super) fn items(&self, key: Key) -> impl Iterator<Item = &str> {
        self.texts(key).flat_map(|list| list.split(','))
    }

    pub(super) fn text(&self, key: Key) -> Option<&str> {
        self.texts(key).last()
    }

    /// A choice or an address, which was checked when it was set.
    pub(super) fn parsed<T: FromStr>(&self, key: Key) -> Option<T> {
        self.text(key)?.parse().ok()
    }

    pub(super) fn number(&self, key: Key) -> Option<f64> {
        if let &Given::Number(number) = self.last(key)? { Some(number) } else { None }
    }

    /// `Some(None)` stands for `auto`.
    pub(super) fn number_or_auto(&self, key: Key) -> Option<Option<f64>> {
        self.is_given(key).then(|| self.number(key))
    }

    pub(super) fn whole(&self, key: Key) -> Option<u64> {
        if let &Given::Whole(whole) = self.last(key)? { Some(whole) } else { None }
    }

    pub(super) fn count(&self, key: Key) -> Option<usize> {
        self.whole(key).map(|whole| whole.try_into().unwrap_or(usize::MAX))
    }

    pub(super) fn values(&self, key: Key) -> Option<Vec<f64>> {
        units::parse_values(self.text(key)?).ok()
    }

    /// Whether the task runs on radios.
    pub(super) fn uses_radios(&self) -> bool {
        let names_a_radio =
            self.is_any_given(&[Key::Profile, Key::RxProfile, Key::RxDevice, Key::TxRadio, Key::RxRadio])
                || self.text(Key::Device).is_some_and(|args| !args.trim().is_empty());
        matches!(self.task, Task::Link | Task::Transmit | Task::Receive | Task::Doctor) || names_a_radio
    }

    /// The seed in use, whether or not one was given.
    pub(super) fn seed(&self) -> u64 {
        self.whole(Key::Seed).unwrap_or(if self.uses_radios() { self.fresh_seed } else { 1 })
    }
}

/// Overwrites a field if its setting was given.
pub fn assign<T>(field: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *field = value;
    }
}

/// Overwrites an optional field if its setting was given.
pub fn assign_some<T>(field: &mut Option<T>, given: Option<T>) {
    if given.is_some() {
        *field = given;
    }
}
