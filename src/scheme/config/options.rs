//! A scheme's settings, with the table of the options that only some schemes take.
//!
//! Each line of that table defines an option's field, its setting, its help text and its width in a frame header.

use serde::{Deserialize, Serialize};

use super::choices::{Detector, Precoder, Selection};
use super::value::{GAIN_STEP, OptionKind, OptionValue};
use crate::scheme::custom::codebook::Codebook;
use crate::scheme::mapping::modulation::Modulation;

/// An option that only some schemes take.
#[derive(Debug)]
pub struct SchemeOption {
    /// The name of its field, by which a scheme's entry lists it.
    pub field: &'static str,
    /// The name of its setting. A switch whose name starts with `no_` clears the field.
    pub setting: &'static str,
    pub help: &'static str,
    pub kind: OptionKind,
    /// Its width in a frame header, in bits.
    pub bits: u32,
    pub get: fn(&SchemeConfig) -> Option<f64>,
    pub set: fn(&mut SchemeConfig, Option<f64>),
}

macro_rules! scheme_options {
    ($(#[doc = $help:literal] $field:ident: $type:ty = $setting:literal in $bits:literal bits;)+) => {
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
        }

        impl SchemeConfig {
            /// The named scheme with its default options.
            pub fn new(name: &str) -> Self {
                let (name, modulation) = (name.to_owned(), Modulation::Qpsk);
                Self { name, tx: None, rx: None, modulation, detector: None, $($field: None,)+ codebook: None }
            }
        }

        pub const OPTIONS: &[SchemeOption] = &[$(SchemeOption {
            field: stringify!($field),
            setting: $setting,
            help: $help.trim_ascii(),
            kind: <$type>::KIND,
            bits: $bits,
            get: |config| config.$field.map(OptionValue::to_number),
            set: |config, number| config.$field = number.and_then(OptionValue::from_number),
        }),+];
    };
}

scheme_options! {
    /// In stlc-sm each antenna rotates its constellation by its own angle, unless rotation is turned off.
    rotation: bool = "no_rotation" in 1 bits;
    /// The number of receive antennas that each symbol of rsm reaches. The default is 1.
    active: usize = "active" in 4 bits;
    /// The precoder of rsm. The default is zf.
    precoder: Precoder = "precoder" in 2 bits;
    /// Makes rsm use every antenna pattern, by spreading index bits over a run of codewords.
    fractional: bool = "fractional" in 1 bits;
    /// The relative amplitude of the reordered codewords of alamouti-im. The default is 1, and 0.7071 restores full diversity.
    swap_gain: f64 = "swap_gain" in 15 bits;
    /// The number of receivers that mu-stlc, sdma or stlc-allocated serves at once. The default is 2.
    users: usize = "users" in 6 bits;
    /// How antennas are chosen. The default is sinr-greedy for mu-stlc, and user-greedy for stlc-allocated.
    selection: Selection = "selection" in 3 bits;
    /// The number of RF mirrors round each antenna of st-mbm or stcm. The default is 1.
    mirrors: usize = "mirrors" in 4 bits;
    /// The number of antenna groups of st-mbm, each of which sends an index. The default is 2.
    groups: usize = "groups" in 5 bits;
    /// The number of channel uses in a codeword of st-mbm. The default is 2.
    slots: usize = "slots" in 4 bits;
}

/// The name of every custom scheme.
pub const CUSTOM: &str = "custom";

impl SchemeConfig {
    /// A scheme of the user's own. Set `rx` to choose the number of receive antennas, which is 2 by default.
    pub fn custom(codebook: Codebook) -> Self {
        Self { codebook: Some(codebook), ..Self::new(CUSTOM) }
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
        if matches!(self.kind, OptionKind::Gain) { GAIN_STEP } else { 1.0 }
    }

    pub fn to_header(&self, config: &SchemeConfig) -> u32 {
        (self.get)(config).map_or(0, |number| (number / self.header_step()).round() as u32)
    }

    /// Sets the option from the least significant bits of `bits`.
    pub fn set_from_header(&self, config: &mut SchemeConfig, bits: u32) {
        (self.set)(config, Some(f64::from(bits % (1 << self.bits)) * self.header_step()));
    }

    /// Returns the option's text in a scheme's description, or `None` if it is unset, switched off or a gain of 1.
    pub fn describe(&self, config: &SchemeConfig) -> Option<String> {
        let (number, name) = ((self.get)(config)?, self.setting.replace('_', "-"));
        match self.kind {
            OptionKind::Switch => (number == self.when_switched_on()).then_some(name),
            OptionKind::Gain if number == 1.0 => None,
            OptionKind::Count | OptionKind::Gain => Some(format!("{name} {number}")),
            OptionKind::Choice(names) => Some(names()[number as usize].to_owned()),
        }
    }
}
