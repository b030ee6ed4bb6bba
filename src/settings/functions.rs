//! The users' own functions among the settings. A file holds only their names.

use serde_json::{Map, Value};

use crate::channel::ChannelFunction;
use crate::error::{Error, Result};
use crate::scheme::{CustomPrecoder, Detector, NamedDetector, SchemeConfig};
use crate::support::function::UserFunction;

/// The keys under which a result's `config` names them.
const DETECTORS_KEY: &str = "named_detectors";
const PRECODER_KEY: &str = "precoder_function";
const CHANNEL_KEY: &str = "channel_function";
/// What `config` has for a detector that is not built in.
const FUNCTION: &str = "function";

#[derive(Clone, Debug, Default)]
pub struct Functions {
    pub detectors: Vec<NamedDetector>,
    pub precoder: Option<UserFunction<dyn CustomPrecoder>>,
    pub channel: Option<ChannelFunction>,
}

impl Functions {
    /// Takes their names out of the keys of a file.
    pub fn take_from(keys: &mut Map<String, Value>) -> Result<Self> {
        let mut take_name = |key: &str| match keys.shift_remove(key) {
            None => Ok(None),
            Some(Value::String(name)) => Ok(Some(name)),
            Some(_) => Err(Error::Config(format!("`{key}` must be a name"))),
        };
        let precoder = take_name(PRECODER_KEY)?.map(|name| UserFunction::absent(&name));
        let channel = take_name(CHANNEL_KEY)?.map(|name| UserFunction::absent(&name));
        let detector = |(name, kind): (&String, &Value)| {
            let built_in = kind.as_str().filter(|&kind| kind != FUNCTION).map(str::parse).transpose()?;
            Ok(NamedDetector { function: UserFunction::absent(name), built_in })
        };
        let detectors = match keys.shift_remove(DETECTORS_KEY) {
            None => Vec::new(),
            Some(Value::Object(kinds)) => kinds.iter().map(detector).collect::<Result<_>>()?,
            Some(_) => return Err(Error::Config(format!("`{DETECTORS_KEY}` must be a table"))),
        };
        Ok(Self { detectors, precoder, channel })
    }

    pub fn write_names(&self, keys: &mut Map<String, Value>) {
        let kind =
            |detector: &NamedDetector| (detector.name().to_owned(), detector.built_in.map_or(FUNCTION, Detector::name));
        if !self.detectors.is_empty() {
            keys.insert(DETECTORS_KEY.to_owned(), self.detectors.iter().map(kind).collect());
        }
        keys.extend(self.precoder.iter().map(|precoder| (PRECODER_KEY.to_owned(), precoder.name().into())));
        keys.extend(self.channel.iter().map(|channel| (CHANNEL_KEY.to_owned(), channel.name().into())));
    }

    /// Replaces each that is named here by that of `given`.
    pub fn fill_from(&mut self, given: &Self) {
        for detector in &mut self.detectors {
            if let Some(own) = given.detectors.iter().find(|own| own.name() == detector.name()) {
                *detector = own.clone();
            }
        }
        self.precoder = self.precoder.take().map(|named| given.precoder.clone().unwrap_or(named));
        self.channel = self.channel.take().map(|named| given.channel.clone().unwrap_or(named));
    }

    /// Gives a scheme the precoder and a detector.
    pub fn apply(&self, scheme: SchemeConfig, detector: Option<&NamedDetector>) -> SchemeConfig {
        let scheme = SchemeConfig { precoder_function: self.precoder.clone(), ..scheme };
        detector.cloned().into_iter().fold(scheme, SchemeConfig::with_detector)
    }
}
