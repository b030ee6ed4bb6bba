//! The kinds of value that a setting can have, and how each is read and written.

use std::ffi::OsStr;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::units;
use crate::support::named::list;

type NumberParser = fn(&str) -> Result<f64, String>;

/// JSON readers hold whole numbers exactly up to this.
const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

/// What a setting takes. Most kinds carry the word that stands for the value in help.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Switch,
    Number(&'static str, NumberParser),
    NumberOrAuto(&'static str, NumberParser),
    Count(&'static str),
    Seed,
    Choice(&'static str, fn() -> Vec<&'static str>),
    Text(&'static str),
    Path(&'static str),
    /// The values along a curve.
    Values,
    Address,
    Ip,
}

pub const HERTZ: Kind = Kind::Number("HZ", units::hertz);
pub const SECONDS: Kind = Kind::Number("SECONDS", units::seconds);
pub const METRES: Kind = Kind::Number("METRES", units::metres);
pub const DECIBELS: Kind = Kind::Number("DB", units::level_db);
pub const DBC: Kind = Kind::Number("DBC", units::level_db);
pub const DEGREES: Kind = Kind::Number("DEGREES", units::number);

/// A value that has been checked.
#[derive(Clone, Debug, PartialEq)]
pub enum Given {
    Switch(bool),
    Number(f64),
    Whole(u64),
    /// Text, `auto`, a choice, or anything that is parsed again where it is used.
    Text(String),
    Path(PathBuf),
}

impl Kind {
    pub fn value_name(self) -> Option<&'static str> {
        Some(match self {
            Self::Switch => return None,
            Self::Number(name, _) | Self::NumberOrAuto(name, _) | Self::Choice(name, _) => name,
            Self::Count(name) | Self::Text(name) | Self::Path(name) => name,
            Self::Seed => "N",
            Self::Values => "VALUES",
            Self::Address => "ADDR",
            Self::Ip => "IP",
        })
    }

    /// Checks a value. An error says what was expected.
    pub fn parse(self, value: &OsStr) -> Result<Given, String> {
        if let Self::Path(_) = self {
            return if value.is_empty() { Err("expected a path".to_owned()) } else { Ok(Given::Path(value.into())) };
        }
        let text = value.to_str().ok_or("expected UTF-8 text")?;
        let as_text = || Given::Text(text.to_owned());
        match self {
            Self::Switch => text.parse().map(Given::Switch).map_err(|_| "expected true or false".to_owned()),
            Self::Number(_, parse) => parse(text).map(Given::Number),
            Self::NumberOrAuto(..) if text.trim().eq_ignore_ascii_case("auto") => Ok(Given::Text("auto".to_owned())),
            Self::NumberOrAuto(_, parse) => {
                parse(text).map(Given::Number).map_err(|expected| format!("{expected}, or auto"))
            }
            Self::Count(_) => units::count(text).map(|count| Given::Whole(count as u64)),
            Self::Seed => text
                .trim()
                .parse()
                .map(Given::Whole)
                .map_err(|_| "expected a whole number from 0 to 2^64 - 1".to_owned()),
            Self::Choice(_, names) => {
                let found = names().into_iter().find(|name| name.eq_ignore_ascii_case(text.trim()));
                found
                    .map(|name| Given::Text(name.to_owned()))
                    .ok_or_else(|| format!("expected one of {}", list(names())))
            }
            Self::Values => units::parse_values(text).map(|_| as_text()),
            Self::Address => units::address(text).map(|address: SocketAddr| Given::Text(address.to_string())),
            Self::Ip => text.parse::<IpAddr>().map(|_| as_text()).map_err(|_| "expected an IP address".to_owned()),
            Self::Text(_) | Self::Path(_) => Ok(as_text()),
        }
    }
}

impl Given {
    /// Returns false only for a switch that is off.
    pub fn is_on(&self) -> bool {
        *self != Self::Switch(false)
    }

    pub fn as_path(&self) -> Option<&Path> {
        if let Self::Path(path) = self { Some(path) } else { None }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The value for a JSON or TOML file, from which it reads back the same.
    pub fn to_json(&self) -> Value {
        match self {
            &Self::Switch(is_on) => is_on.into(),
            &Self::Number(number) if number.fract() == 0.0 && number.abs() < LARGEST_EXACT => (number as i64).into(),
            &Self::Number(number) => number.into(),
            &Self::Whole(whole) if (whole as f64) < LARGEST_EXACT => whole.into(),
            Self::Whole(whole) => whole.to_string().into(),
            Self::Text(text) => text.as_str().into(),
            Self::Path(path) => path.to_string_lossy().into(),
        }
    }
}
