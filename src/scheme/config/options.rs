//! A scheme's settings, with the table of the options that only some schemes take.
//!
//! Each line of that table defines an option's field, its setting, its help text and its width in a frame header.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::choices::{Detector, Precoder, Selection};
use super::named_detector::NamedDetector;
use super::value::{ANGLE_STEP_DEGREES, GAIN_STEP, OptionKind, OptionValue};
use crate::scheme::custom::codebook::Codebook;
use crate::scheme::custom::precoder::CustomPrecoder;
use crate::scheme::mapping::modulation::Modulation;
use crate::support::function::UserFunction;

/// An option that only some schemes take.
#[derive(Debug)]
pub struct SchemeOption {
    /// The name of its field, by which a scheme's entry lists it.
    pub field: &'static str,
    /// The name of its setting. A switch whose name starts with `no_` clears the field.
    pub setting: &'static str,
    pub help: &'static str,
    pub kind: OptionKind,
    /// Its width in a frame header, in bits. An option of the detector has none, since it is the receiver's choice.
    pub bits: u32,
    pub get: fn(&SchemeConfig) -> Option<f64>,
    pub set: fn(&mut SchemeConfig, Option<f64>),
}

macro_rules! scheme_options {
    ($(#[doc = $help:literal] $field:ident: $type:ty = $setting:literal in $bits:literal bits as $kind:expr;)+) => {
        /// A scheme and its options. An option left at `None` takes the scheme's default.
        ///
        /// `docs/schemes.md` says which scheme takes which option.
        ///
        /// ```
        /// use linewave::SchemeConfig;
        ///
        /// let mut scheme = SchemeConfig::new("stlc-sm");
        /// scheme.tx = Some(4);
        /// assert_eq!(scheme.resolved()?.rx, Some(2));
        /// # Ok::<(), linewave::Error>(())
        /// ```
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct SchemeConfig {
            /// The scheme's name, such as `stlc-sm`.
            #[serde(rename = "scheme")]
            pub name: String,
            /// The number of transmit antennas.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub tx: Option<usize>,
            /// The number of receive antennas at each user.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub rx: Option<usize>,
            /// The constellation. Schemes that send only an index ignore it.
            #[serde(rename = "mod")]
            pub modulation: Modulation,
            /// The detector.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub detector: Option<Detector>,
            $(
                #[doc = $help]
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $field: Option<$type>,
            )+
            /// The codewords of a custom scheme. See [`Self::custom`].
            #[serde(rename = "scheme_file", skip_serializing_if = "Option::is_none")]
            pub codebook: Option<Codebook>,
            #[serde(skip_serializing_if = "Option::is_none")]
            pub(crate) named_detector: Option<NamedDetector>,
            #[serde(skip_serializing_if = "Option::is_none")]
            pub(crate) precoder_function: Option<UserFunction<dyn CustomPrecoder>>,
        }

        impl SchemeConfig {
            /// The named scheme with its default options.
            pub fn new(name: &str) -> Self {
                let (name, modulation) = (name.to_owned(), Modulation::Qpsk);
                Self {
                    name,
                    tx: None,
                    rx: None,
                    modulation,
                    detector: None,
                    $($field: None,)+
                    codebook: None,
                    named_detector: None,
                    precoder_function: None,
                }
            }
        }

        pub const OPTIONS: &[SchemeOption] = &[$(SchemeOption {
            field: stringify!($field),
            setting: $setting,
            help: $help.trim_ascii(),
            kind: $kind,
            bits: $bits,
            get: |config| config.$field.map(OptionValue::to_number),
            set: |config, number| config.$field = number.and_then(OptionValue::from_number),
        }),+];
    };
}

scheme_options! {
    /// In stlc-sm each antenna rotates its constellation by its own angle, unless rotation is turned off.
    rotation: bool = "no_rotation" in 1 bits as OptionKind::Switch;
    /// The number of active receive antennas in rsm (default 1), transmit antennas in gsm (2), or subcarriers in a group of ofdm-im (half).
    active: usize = "active" in 4 bits as OptionKind::Count;
    /// The precoder of rsm. The default is zf.
    precoder: Precoder = "precoder" in 2 bits as OptionKind::Choice(Precoder::names);
    /// Makes rsm use every antenna pattern, by spreading index bits over a run of codewords.
    fractional: bool = "fractional" in 1 bits as OptionKind::Switch;
    /// The relative amplitude of the reordered codewords of alamouti-im. The default is 1, and 0.7071 restores full diversity.
    swap_gain: f64 = "swap_gain" in 15 bits as OptionKind::Gain;
    /// The number of receivers that mu-stlc, sdma or stlc-allocated serves at once. The default is 2.
    users: usize = "users" in 6 bits as OptionKind::Count;
    /// How antennas are chosen. The default is sinr-greedy for mu-stlc, and user-greedy for stlc-allocated.
    selection: Selection = "selection" in 3 bits as OptionKind::Choice(Selection::names);
    /// The number of RF mirrors round each antenna of st-mbm or stcm. The default is 1.
    mirrors: usize = "mirrors" in 4 bits as OptionKind::Count;
    /// The number of antenna groups of st-mbm, each of which sends an index. The default is 2.
    groups: usize = "groups" in 5 bits as OptionKind::Count;
    /// The number of channel uses in a codeword of st-mbm. The default is 2.
    slots: usize = "slots" in 4 bits as OptionKind::Count;
    /// The angle between the constellations of neighbouring antennas in stlc-sm, in degrees. The default divides the constellation's symmetry angle evenly.
    rotation_step: f64 = "rotation_step" in 15 bits as OptionKind::Angle;
    /// The number of subcarriers in a group of ofdm-im. The default is 4.
    group: usize = "group" in 5 bits as OptionKind::Count;
    /// The number of paths that the k-best detector keeps. The default is 16.
    survivors: usize = "survivors" in 0 bits as OptionKind::Count;
}

/// The most that a header's field for `active` holds.
pub const MAX_ACTIVE: usize = 15;

/// The name of every custom scheme.
pub const CUSTOM: &str = "custom";

impl SchemeConfig {
    /// A scheme of the user's own. Set `rx` to choose the number of receive antennas, which is 2 by default.
    pub fn custom(codebook: Codebook) -> Self {
        Self { codebook: Some(codebook), ..Self::new(CUSTOM) }
    }

    /// The same scheme with this detector, in place of `detector`.
    pub fn with_detector(self, detector: NamedDetector) -> Self {
        Self { detector: detector.built_in, named_detector: Some(detector), ..self }
    }

    /// Makes the scheme of a codebook closed-loop. The rows of its codewords are then streams, and `tx` is the number
    /// of ports, which by default is that of the streams.
    pub fn with_precoder(self, name: &str, precoder: impl CustomPrecoder) -> Self {
        Self { precoder_function: Some(UserFunction::new(name, Arc::new(precoder))), ..self }
    }

    pub(crate) fn has_custom_detector(&self) -> bool {
        self.named_detector.as_ref().is_some_and(NamedDetector::is_custom)
    }

    /// Whether running it calls a function of the user's, which may be slow or fail.
    pub(crate) fn has_user_function(&self) -> bool {
        self.has_custom_detector() || self.precoder_function.is_some()
    }

    /// The factor by which the codewords that the user knows are scaled before they are sent.
    pub(crate) fn codeword_scale(&self) -> f32 {
        self.codebook.as_ref().map_or(1.0, |codebook| codebook.table().scale as f32)
    }
}

impl Default for SchemeConfig {
    fn default() -> Self {
        Self::new("stlc-sm")
    }
}

impl SchemeOption {
    /// The value that the field takes when an on/off setting is given: 0 if its name starts with
    /// `no_`, and otherwise 1.
    pub fn when_switched_on(&self) -> f64 {
        (!self.setting.starts_with("no_")).into()
    }

    fn header_step(&self) -> f64 {
        match self.kind {
            OptionKind::Gain => GAIN_STEP,
            OptionKind::Angle => ANGLE_STEP_DEGREES,
            _ => 1.0,
        }
    }

    pub fn to_header(&self, config: &SchemeConfig) -> u32 {
        (self.get)(config).filter(|_| self.bits > 0).map_or(0, |number| (number / self.header_step()).round() as u32)
    }

    /// Sets the option from the least significant bits of `bits`.
    pub fn set_from_header(&self, config: &mut SchemeConfig, bits: u32) {
        let steps = bits % (1 << self.bits);
        let is_default = self.bits == 0 || (steps == 0 && matches!(self.kind, OptionKind::Angle));
        (self.set)(config, (!is_default).then(|| f64::from(steps) * self.header_step()));
    }

    /// Returns the option's text in a scheme's description, or `None` if it is unset, switched off or a gain of 1.
    pub fn describe(&self, config: &SchemeConfig) -> Option<String> {
        let (number, name) = ((self.get)(config)?, self.setting.replace('_', "-"));
        match self.kind {
            OptionKind::Switch => (number == self.when_switched_on()).then_some(name),
            OptionKind::Gain if number == 1.0 => None,
            OptionKind::Count | OptionKind::Gain | OptionKind::Angle => Some(format!("{name} {number}")),
            OptionKind::Choice(names) => Some(names()[number as usize].to_owned()),
        }
    }
}
