//! From `vary` to the settings of each cell of a grid.

use std::collections::HashSet;

use serde_json::{Map, Value, json};

use super::kind::Kind;
use super::setting::{Setting, Task};
use super::table::{ALTERNATIVES, Key, OUTPUT_HEADING};
use super::units::{number, parse_values_with};
use super::values::Settings;
use crate::error::{Error, Result, require};
use crate::files::text::excerpt;
use crate::scheme::{NamedDetector, OPTIONS, OptionKind, SchemeConfig};

/// The most points in a plan, counting each user's. Their results fit the limit on a file that is read again.
pub const MAX_POINTS: usize = 50_000;
/// These settings change no result, or choose what is varied.
const NOT_VARIED: [Key; 6] = [Key::Vary, Key::Threads, Key::Paced, Key::Unpaced, Key::TheoryOnly, Key::Name];

/// One setting that is varied, with each of its values as a flag would take it.
struct Axis {
    setting: &'static Setting,
    values: Vec<String>,
}

/// Every combination of the values of some settings. The last changes fastest.
pub struct Grid {
    base: Settings,
    axes: Vec<Axis>,
    /// The setting whose values run along each curve, if `vary` gave them.
    pub curve_axis: Option<&'static str>,
    pub cells: usize,
}

/// One combination.
#[derive(Clone)]
pub struct Cell {
    pub settings: Settings,
    pub varied: Map<String, Value>,
}

/// Splits a list of values, and fills in its ranges.
fn values_of(setting: &Setting, text: &str) -> Result<Vec<String>, String> {
    let mut values = Vec::new();
    for item in text.split(if text.contains(';') { ';' } else { ',' }).map(str::trim) {
        let parse = match setting.kind {
            Kind::Number(_, parse) | Kind::NumberOrAuto(_, parse) => Some(parse),
            Kind::Count(_) | Kind::Seed => Some(number as _),
            _ => None,
        };
        match parse.filter(|_| item.contains(':')) {
            Some(parse) => values.extend(parse_values_with(item, parse)?.iter().map(f64::to_string)),
            None if item.is_empty() => return Err("a value is missing".to_owned()),
            None => values.push(item.to_owned()),
        }
        if values.len() > MAX_POINTS {
            return Err(format!("it has over {MAX_POINTS} values"));
        }
    }
    let mut seen = HashSet::new();
    for value in &values {
        let given = setting.kind.parse(value.as_ref()).map_err(|expected| format!("{}: {expected}", excerpt(value)))?;
        if !seen.insert(given.to_json().to_string()) {
            return Err(format!("it has {} twice", excerpt(value)));
        }
    }
    Ok(values)
}

impl Grid {
    pub fn new(settings: &Settings) -> Result<Self> {
        let mut grid = Self { base: settings.clone(), axes: Vec::new(), curve_axis: None, cells: 1 };
        grid.base.remove(Key::Vary);
        let mut names = Vec::new();
        for text in settings.texts(Key::Vary) {
            let refusal = |cause: &str| Error::Config(format!("`vary` {}: {cause}", excerpt(text)));
            let (name, values) = text.split_once('=').ok_or_else(|| refusal("expected KEY=VALUES, such as tx=2,4"))?;
            let setting = settings.task().setting(name.trim().trim_start_matches('-'));
            let setting = setting.map_err(|cause| refusal(&cause.to_string()))?;
            if setting.heading == OUTPUT_HEADING || NOT_VARIED.map(Key::name).contains(&setting.name) {
                return Err(refusal("that setting does not change the results"));
            }
            require!(!names.contains(&setting.name), "`vary` has `{}` twice", setting.name);
            names.push(setting.name);
            if setting.takes_numbers() {
                grid.base = with(&grid.base, setting, values)?;
                grid.curve_axis = Some(setting.name);
                continue;
            }
            let values = values_of(setting, values).map_err(|cause| refusal(&cause))?;
            grid.cells = grid.cells.saturating_mul(values.len());
            grid.axes.push(Axis { setting, values });
        }
        for pair @ [first, second] in ALTERNATIVES.into_iter().chain([[Key::Scheme, Key::SchemeFile]]) {
            require!(
                !pair.iter().all(|key| names.contains(&key.name())),
                "`vary` cannot have both {first} and {second}"
            );
        }
        // Either would give the rows a column of values that they were not measured at.
        require!(
            settings.task() != Task::Measure || !grid.varies(Key::TxLevel),
            "`vary` cannot have `tx_level` in a measurement: give `levels`"
        );
        require!(
            !grid.base.is_given(Key::Levels) || !names.iter().any(|name| ["snr", "ebn0"].contains(name)),
            "`vary` cannot have `snr` or `ebn0` beside `levels`, which sets the level of each point"
        );
        let functions = &settings.functions;
        let varies_detector = grid.varies(Key::Detector) && !functions.detectors.is_empty();
        let varies_channel =
            (grid.varies(Key::Channel) || grid.varies(Key::ChannelFile)) && functions.channel.is_some();
        require!(!varies_detector && !varies_channel, "`vary` cannot replace a `detector` or a `channel` of your own");
        require!(grid.cells <= MAX_POINTS, "`vary` makes over {MAX_POINTS} points, which is the limit");
        Ok(grid)
    }

    pub fn varies(&self, key: Key) -> bool {
        self.axes.iter().any(|axis| axis.setting.name == key.name())
    }

    pub fn cell(&self, number: usize) -> Result<Cell> {
        let mut cell = Cell { settings: self.base.clone(), varied: Map::new() };
        let mut stride = self.cells;
        for Axis { setting, values } in &self.axes {
            stride /= values.len();
            cell.settings = with(&cell.settings, setting, &values[number / stride % values.len()])?;
            cell.varied.insert(setting.name.to_owned(), cell.settings.given[setting.name][0].to_json());
        }
        Ok(cell)
    }
}

/// Returns the settings with one of them replaced, as a flag would replace that of a file.
fn with(settings: &Settings, setting: &Setting, value: &str) -> Result<Settings> {
    let mut one = Settings::new(settings.task());
    one.set(setting.name, value)?;
    let mut changed = settings.clone();
    changed.override_with(&one);
    Ok(changed)
}

impl Cell {
    /// Returns a cell for each named detector, or else this one.
    pub fn for_each_detector(&self) -> Vec<Self> {
        let with = |detector: &NamedDetector| {
            let mut cell = self.clone();
            cell.settings.functions.detectors = vec![detector.clone()];
            cell.varied.insert(Key::Detector.name().to_owned(), detector.name().into());
            cell
        };
        let cells = Vec::from_iter(self.settings.functions.detectors.iter().map(with));
        if cells.is_empty() { vec![self.clone()] } else { cells }
    }

    /// The varied values as one scheme has really taken them.
    ///
    /// One of several schemes keeps its own number of antennas if it cannot take the shared one, and lacks the options
    /// of the others. Its rows must not say otherwise.
    pub fn varied_for(&self, scheme: &SchemeConfig) -> Result<Map<String, Value>> {
        let mut varied = self.varied.clone();
        for (name, value) in &mut varied {
            if name == Key::Mod.name() && !scheme.info()?.options.contains(&"--mod") {
                *value = Value::Null;
            } else if [Key::Tx, Key::Rx, Key::Mod, Key::Detector].map(Key::name).contains(&name.as_str()) {
                *value = json!(scheme)[name].take();
            } else if let Some(option) = OPTIONS.iter().find(|option| option.setting == name) {
                *value = (option.get)(scheme).map_or(Value::Null, |number| match option.kind {
                    OptionKind::Switch => (number == option.when_switched_on()).into(),
                    OptionKind::Choice(names) => names()[number as usize].into(),
                    _ => super::kind::Given::Number(number).to_json(),
                });
            }
        }
        varied.extend(scheme.named_detector.iter().map(|named| (Key::Detector.name().to_owned(), named.name().into())));
        Ok(varied)
    }
}
