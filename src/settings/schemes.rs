//! From settings to one scheme, or to several.

use std::ffi::{OsStr, OsString};

use super::setting::Task;
use super::table::Key;
use super::values::{Settings, assign, assign_some};
use crate::error::{Error, Result, require};
use crate::files::text::excerpt;
use crate::scheme::{Codebook, OPTIONS, OptionKind, SchemeConfig};

/// One scheme of a list, with the setting and the value that would choose it alone.
pub struct ListedScheme {
    pub config: SchemeConfig,
    key: Key,
    value: OsString,
}

impl Settings {
    /// Applies the given options to a scheme.
    fn with_scheme_options(&self, mut config: SchemeConfig) -> SchemeConfig {
        assign(&mut config.modulation, self.parsed(Key::Mod));
        assign_some(&mut config.tx, self.count(Key::Tx));
        assign_some(&mut config.rx, self.count(Key::Rx));
        assign_some(&mut config.detector, self.parsed(Key::Detector));
        for option in OPTIONS {
            let key = Key::SchemeOption(option.setting);
            if !self.is_given(key) {
                continue;
            }
            let number = match option.kind {
                OptionKind::Switch => Some(option.when_switched_on()),
                OptionKind::Count => self.whole(key).map(|count| count as f64),
                OptionKind::Gain | OptionKind::Angle => self.number(key),
                OptionKind::Choice(names) => {
                    names().iter().position(|&name| Some(name) == self.text(key)).map(|index| index as f64)
                }
            };
            (option.set)(&mut config, number);
        }
        config
    }

    /// The scheme of a task that runs one. It is the last that was named.
    pub(crate) fn scheme(&self) -> Result<SchemeConfig> {
        require!(
            !(self.is_given(Key::Scheme) && self.is_given(Key::SchemeFile)),
            "`scheme` cannot be used with `scheme_file` here"
        );
        let (scheme, options) = match self.file(Key::SchemeFile) {
            Some(path) => (SchemeConfig::custom(Codebook::read(path)?), Self::new(Task::Schemes)),
            None => parse_scheme(self.text(Key::Scheme).unwrap_or(&SchemeConfig::default().name))?,
        };
        let scheme = options.with_scheme_options(self.with_scheme_options(scheme));
        Ok(self.functions.apply(scheme, self.functions.detectors.first()))
    }

    /// The schemes of a task that compares several, with their defaults filled in.
    ///
    /// Each is written `name` or `name:option=value:option`. The shared settings apply to the schemes that can take them.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if a scheme is unknown or cannot take its options, or if a codebook cannot be read.
    pub fn schemes(&self) -> Result<Vec<SchemeConfig>> {
        Ok(self.listed_schemes()?.into_iter().map(|listed| listed.config).collect())
    }

    pub(super) fn listed_schemes(&self) -> Result<Vec<ListedScheme>> {
        let default_name = SchemeConfig::default().name;
        let mut specs = Vec::from_iter(self.items(Key::Scheme));
        let paths = Vec::from_iter(self.files(Key::SchemeFile));
        if specs.is_empty() && paths.is_empty() {
            specs.push(&default_name);
        }
        let is_one_of_several = specs.len() + paths.len() > 1;
        let mut listed = Vec::new();
        // Each scheme is listed once for each named detector.
        let named = self.functions.detectors.iter().map(Some);
        let detectors = Vec::from_iter(named.chain(self.functions.detectors.is_empty().then_some(None)));
        let mut add = |scheme: SchemeConfig, options: &Self, key: Key, value: &OsStr| -> Result<()> {
            for &detector in &detectors {
                let scheme = self.functions.apply(scheme.clone(), detector);
                let config = self.resolve_scheme(scheme, options, is_one_of_several)?;
                listed.push(ListedScheme { config, key, value: value.to_owned() });
            }
            Ok(())
        };
        for spec in specs {
            let (scheme, options) = parse_scheme(spec)?;
            add(scheme, &options, Key::Scheme, spec.as_ref())?;
        }
        for path in paths {
            add(
                SchemeConfig::custom(Codebook::read(path)?),
                &Self::new(Task::Schemes),
                Key::SchemeFile,
                path.as_ref(),
            )?;
        }
        Ok(listed)
    }

    /// Applies the shared settings to a scheme, and then the `options` that were written after its name.
    ///
    /// One of several schemes ignores shared options that it lacks, and shared numbers of antennas that do not suit it.
    fn resolve_scheme(&self, scheme: SchemeConfig, options: &Self, is_one_of_several: bool) -> Result<SchemeConfig> {
        let shared = self.with_scheme_options(scheme);
        if !is_one_of_several {
            return options.with_scheme_options(shared).resolved();
        }
        let shared = shared.without_foreign_options();
        let with_antennas = |tx, rx| options.with_scheme_options(SchemeConfig { tx, rx, ..shared.clone() }).resolved();
        let error = match with_antennas(shared.tx, shared.rx) {
            Ok(config) => return Ok(config),
            Err(error) => error,
        };
        for (tx, rx) in [(None, shared.rx), (shared.tx, None), (None, None)] {
            if let Ok(config) = with_antennas(tx, rx) {
                tracing::warn!("{error}; using {config}");
                return Ok(config);
            }
        }
        Err(error)
    }

    /// Returns these settings with only one scheme of their list, and only the shared options that it took.
    pub(super) fn narrowed_to(&self, scheme: &ListedScheme) -> Result<Self> {
        let config = &scheme.config;
        let mut choice = Self::new(self.task());
        choice.set(scheme.key.name(), &scheme.value)?;
        let mut narrowed = self.clone();
        narrowed.override_with(&choice);
        for option in OPTIONS.iter().filter(|option| (option.get)(config).is_none()) {
            narrowed.remove(Key::SchemeOption(option.setting));
        }
        if self.count(Key::Tx) != config.tx {
            narrowed.remove(Key::Tx);
        }
        if self.count(Key::Rx) != config.rx {
            narrowed.remove(Key::Rx);
        }
        if self.parsed(Key::Detector) != config.detector {
            narrowed.remove(Key::Detector);
        }
        narrowed.functions.detectors = Vec::from_iter(config.named_detector.clone());
        narrowed.functions.precoder.clone_from(&config.precoder_function);
        Ok(narrowed)
    }
}

/// Splits `name:option=value:option` into the named scheme and its options.
fn parse_scheme(spec: &str) -> Result<(SchemeConfig, Settings)> {
    let mut parts = spec.split(':');
    let scheme = SchemeConfig::new(parts.next().unwrap_or_default());
    let mut options = Settings::new(Task::Schemes);
    options.set_flags(parts.map(|option| format!("--{option}"))).map_err(|cause| {
        let cause =
            cause.to_string().replace("setting of schemes", "option of a scheme, such as tx, rx, mod or detector");
        Error::Config(format!("`scheme` {}: {cause}", excerpt(spec)))
    })?;
    for key in [Key::Json, Key::Scheme, Key::SchemeFile] {
        require!(
            !options.given.contains_key(key.name()),
            "`scheme` {} may hold only a scheme's options",
            excerpt(spec)
        );
    }
    Ok((scheme, options))
}
