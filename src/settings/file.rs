//! Reads and writes settings as TOML, and as the JSON that results carry.

use std::fmt::Write as _;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::kind::{Given, Kind};
use super::setting::{Setting, Task};
use super::table::{OUTPUT_HEADING, RIVALS};
use super::values::Settings;
use crate::error::{Error, Result, require};
use crate::files::text::{self, excerpt};
use crate::status::{self, Status};
use crate::support::named::list;

/// The version of the format.
const VERSION: u32 = 1;
/// A file of results is read whole to find its last line.
const MAX_FILE_BYTES: u64 = 64 << 20;

impl Settings {
    /// Reads a TOML file, or the `config` of the last line of a file of JSON results.
    ///
    /// A file that names another task gives the settings that the two tasks share, with a warning for the rest.
    pub fn read(task: Task, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = text::read("the configuration", path, MAX_FILE_BYTES)?;
        // Its keys must not be shown as flags.
        let refusal = |cause: Error| {
            Error::Config(format!("the configuration {path:?}: {}", cause.to_string().replace('`', "\"")))
        };
        parse(&text).and_then(|keys| Self::from_keys(task, keys)).map_err(refusal)
    }

    pub(super) fn from_keys(task: Task, mut keys: Map<String, Value>) -> Result<Self> {
        let version = keys.shift_remove("version").unwrap_or(VERSION.into());
        require!(version == VERSION, "version is {version}, but this release reads version {VERSION}");
        let own_task =
            keys.shift_remove("command").map_or(Ok(task), |name| name.as_str().unwrap_or_default().parse())?;
        let (mut settings, mut left_out) = (Self::new(task), Vec::new());
        for (key, value) in &keys {
            let (setting, texts) = (own_task.setting(key)?, texts_of(key, value)?);
            if setting.tasks & task.bit() == 0 && !CARRIED_OVER.contains(&setting.name) || task.setting(key).is_err() {
                let default = setting.default.map(|text| setting.kind.parse(text.as_ref()));
                let is_default = texts.iter().all(|text| default == Some(setting.kind.parse(text.as_ref())));
                left_out.extend((!is_default).then_some(setting.name));
            } else if let Kind::Values = task.setting(key)?.kind {
                settings.set(key, texts.join(","))?;
            } else {
                require!(setting.is_list || !value.is_array(), "`{key}` takes one value, not a list");
                texts.iter().try_for_each(|text| settings.set(key, text).map(drop))?;
            }
        }
        if !left_out.is_empty() {
            tracing::warn!("the configuration is for {own_task}, so {task} leaves out: {}", list(left_out));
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

    /// Every setting of the task as a TOML file. Those that have no value are comments.
    pub fn to_toml(&self) -> String {
        let (mut text, mut heading) = (format!("version = {VERSION}\ncommand = \"{}\"\n", self.task()), "");
        for setting in self.task().settings() {
            if std::mem::replace(&mut heading, setting.heading) != heading {
                let _ = write!(text, "\n# {heading}\n");
            }
            let has_rival =
                RIVALS.iter().any(|pair| pair.contains(&setting.name) && pair.iter().any(|name| self.has(name)));
            let default =
                setting.default.filter(|_| !has_rival).and_then(|text| setting.kind.parse(text.as_ref()).ok());
            let value = self.written(setting).or(default.as_ref().map(Given::to_json));
            let _ = match value.and_then(|value| toml::Value::try_from(value).ok()) {
                Some(value) => writeln!(text, "{} = {value}", setting.name),
                None => writeln!(text, "# {} = {}", setting.name, setting.value_name().unwrap_or("true")),
            };
        }
        text
    }

    /// The settings that repeat a result, as one JSON object: all that were given but the outputs, and the seed in use.
    pub fn to_json(&self) -> String {
        self.record().to_string()
    }

    /// The `summary` event of a run with these settings, as one line of JSON.
    pub fn summary_json(&self, status: &Status) -> String {
        status::json::record(status, Some(self.record())).to_string()
    }

    pub(crate) fn record(&self) -> Value {
        let mut keys =
            Map::from_iter([("version".to_owned(), VERSION.into()), ("command".to_owned(), self.task().name().into())]);
        for setting in
            self.task().settings().filter(|setting| setting.heading != OUTPUT_HEADING && setting.name != "threads")
        {
            let seed = (setting.name == "seed").then(|| Given::Whole(self.seed()).to_json());
            keys.extend(seed.or(self.written(setting)).map(|value| (setting.name.to_owned(), value)));
        }
        keys.into()
    }
}

/// Settings whose help differs between tasks, but whose meaning does not.
const CARRIED_OVER: [&str; 3] = ["rate", "sps", "rolloff"];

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

fn texts_of(key: &str, value: &Value) -> Result<Vec<String>> {
    let text = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Bool(_) | Value::Number(_) => Ok(value.to_string()),
        _ => Err(Error::Config(format!("{} must be text, a finite number, true or false", excerpt(key)))),
    };
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(text).collect()
}
