//! Reads and writes settings as TOML, and as the JSON that results carry.

use std::fmt::Write as _;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::functions::Functions;
use super::kind::{Given, Kind};
use super::setting::{Setting, Task};
use super::table::{ALTERNATIVES, Key, OUTPUT_HEADING};
use super::values::Settings;
use crate::error::{Error, Result, require};
use crate::files::text::{self, excerpt, with_unicode_escapes};
use crate::status::{self, Status};
use crate::support::named::list;

/// The version of the format.
const VERSION: u32 = 1;
/// A file of results is read whole to find its last line.
const MAX_FILE_BYTES: u64 = 64 << 20;
/// These settings have different rows for different tasks, but mean the same in all of them.
const SAME_IN_ALL_TASKS: [Key; 4] = [Key::Rate, Key::Sps, Key::Rolloff, Key::Iterations];

impl Settings {
    /// Reads a TOML file, or the `config` of the last line of a file of JSON results.
    ///
    /// A file that names another task gives the settings that the two tasks share, with a warning for the rest.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the file cannot be read or parsed, has another version, or has a wrong key or value.
    pub fn read(task: Task, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = text::read("the configuration", path, MAX_FILE_BYTES)?;
        // The command line shows names in backticks as flags, so a file's keys get double quotes.
        let refusal = |cause: Error| {
            Error::Config(format!("the configuration {path:?}: {}", cause.to_string().replace('`', "\"")))
        };
        parse(&text).and_then(|keys| Self::from_keys(task, keys)).map_err(refusal)
    }

    pub(super) fn from_keys(task: Task, mut keys: Map<String, Value>) -> Result<Self> {
        // A measured point has the settings of its whole measurement, and among them those of its own live run.
        let is_live = matches!(task, Task::Loopback | Task::Link | Task::Transmit | Task::Receive);
        if let Some(Value::Object(point)) = keys.shift_remove("point").filter(|_| is_live) {
            return Self::from_keys(task, point);
        }
        let version = keys.shift_remove("version").unwrap_or(VERSION.into());
        require!(version == VERSION, "version is {version}, but this release reads version {VERSION}");
        let file_task: Task = match keys.shift_remove("command") {
            Some(name) => name.as_str().unwrap_or_default().parse()?,
            None => task,
        };
        let mut settings = Self::new(task);
        settings.functions = Functions::take_from(&mut keys)?;
        let mut left_out = Vec::new();
        for (name, value) in &keys {
            let setting = file_task.setting(name)?;
            let texts = texts_of(name, value)?;
            if !applies_to(setting, task) {
                let default = setting.default_value().map(Ok);
                if texts.iter().any(|text| default != Some(setting.kind.parse(text.as_ref()))) {
                    left_out.push(setting.name);
                }
            } else if let Kind::Values = setting.kind {
                settings.set(setting.name, texts.join(","))?;
            } else {
                require!(setting.is_list || !value.is_array(), "`{name}` takes one value, not a list");
                for text in &texts {
                    settings.set(setting.name, text)?;
                }
            }
        }
        if !left_out.is_empty() {
            tracing::warn!("the configuration is for {file_task}, so {task} leaves out: {}", list(left_out));
        }
        Ok(settings)
    }

    /// The values of a setting as they are written to a file, if it was given.
    fn written(&self, setting: &Setting) -> Option<Value> {
        Some(match &self.given.get(setting.name)?[..] {
            [only] => only.to_json(),
            several => several.iter().map(Given::to_json).collect(),
        })
    }

    /// Whether the setting is one of two alternatives, of which one was given.
    fn has_given_alternative(&self, setting: &Setting) -> bool {
        let mut pairs = ALTERNATIVES.iter().filter(|pair| pair.map(Key::name).contains(&setting.name));
        pairs.any(|pair| self.is_any_given(pair))
    }

    /// Every setting of the task as a TOML file. Those that have no value are comments.
    pub fn to_toml(&self) -> String {
        let mut text = format!("version = {VERSION}\ncommand = \"{}\"\n", self.task());
        let mut heading = "";
        for setting in self.task().settings() {
            if setting.heading != heading {
                heading = setting.heading;
                let _ = write!(text, "\n# {heading}\n");
            }
            // A default beside its given alternative would contradict it when the file is read.
            let default = setting.default_value().filter(|_| !self.has_given_alternative(setting));
            let value = self.written(setting).or(default.as_ref().map(Given::to_json));
            let _ = match value.and_then(toml_text) {
                Some(value) => writeln!(text, "{} = {value}", setting.name),
                None => writeln!(text, "# {} = {}", setting.name, setting.value_name().unwrap_or("true")),
            };
        }
        text
    }

    /// The settings that repeat a result, as one JSON object: all that were given but the outputs, and the seed in use.
    pub fn to_json(&self) -> String {
        self.to_json_value().to_string()
    }

    /// The `summary` event of a run with these settings, as one line of JSON.
    pub fn summary_json(&self, status: &Status) -> String {
        with_unicode_escapes(&status::json::record(status, Some(self.to_json_value())).to_string())
    }

    /// The `config` object of a result. It leaves out the outputs and `threads`, which do not change the result.
    pub(super) fn to_json_value(&self) -> Value {
        let mut keys = Map::new();
        keys.insert("version".to_owned(), VERSION.into());
        keys.insert("command".to_owned(), self.task().name().into());
        for setting in self.task().settings() {
            if setting.heading == OUTPUT_HEADING || setting.name == Key::Threads.name() {
                continue;
            }
            if setting.name == Key::Seed.name() {
                keys.insert(setting.name.to_owned(), Given::Whole(self.seed()).to_json());
            } else if let Some(value) = self.written(setting) {
                keys.insert(setting.name.to_owned(), value);
            }
        }
        self.functions.write_names(&mut keys);
        keys.into()
    }
}

/// A value as TOML, in a form that is safe to print.
fn toml_text(value: Value) -> Option<String> {
    let text = toml::Value::try_from(&value).ok()?.to_string();
    // TOML may choose quotes that allow no escapes. Those of JSON do, and are valid TOML too.
    Some(if text.contains(char::is_control) { with_unicode_escapes(&value.to_string()) } else { text })
}

/// Whether a task takes a setting from a file that may have been written for another task.
fn applies_to(setting: &Setting, task: Task) -> bool {
    let shares_the_row = setting.tasks & task.bit() != 0;
    let means_the_same = SAME_IN_ALL_TASKS.map(Key::name).contains(&setting.name);
    shares_the_row || (means_the_same && task.setting(setting.name).is_ok())
}

/// Returns the keys of a TOML file, of a JSON object, or of the `config` in the last of some JSON lines.
fn parse(text: &str) -> Result<Map<String, Value>> {
    if !text.trim_start().starts_with('{') {
        return Ok(text::parse_table(text, VERSION)?.into_iter().map(|(key, value)| (key, json!(value))).collect());
    }
    let last_line = text.trim_end().lines().last().unwrap_or_default();
    let parsed = serde_json::from_str(text).or_else(|_| serde_json::from_str(last_line));
    let mut keys: Map<String, Value> = parsed.map_err(|cause| Error::Config(format!("its JSON is broken: {cause}")))?;
    match keys.shift_remove("config") {
        Some(Value::Object(config)) => Ok(config),
        None if !keys.contains_key("event") => Ok(keys),
        _ => Err(Error::Config("its last line is not a summary or a point that holds its settings".to_owned())),
    }
}

/// Returns a value, or each value of a list, as the text that a flag would take.
fn texts_of(key: &str, value: &Value) -> Result<Vec<String>> {
    let text = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Bool(_) | Value::Number(_) => Ok(value.to_string()),
        _ => Err(Error::Config(format!("{} must be text, a finite number, true or false", excerpt(key)))),
    };
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(text).collect()
}
