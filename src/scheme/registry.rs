//! The table of schemes, and the code that builds one from a configuration or a frame header.

use std::sync::LazyLock;

use super::config::choices::Detector;
use super::config::options::{CUSTOM, OPTIONS, SchemeConfig, SchemeOption};
use super::custom::codebook::Codebook;
use super::entry::Entry;
use super::exhaustive::CODEBOOK;
use super::interface::Scheme;
use super::line_code::{mu_stlc, stlc_sm};
use super::mapping::modulation::Modulation;
use super::named::WithNamedDetector;
use super::open_loop::{alamouti, gsm, ofdm_im, qsm, sm, st_mbm, ustld, vblast};
use super::precoded::{beamforming, rsm, smx};
use super::stcm;
use crate::error::{Error, Result, require};
use crate::support::function::UserFunction;
use crate::support::named::list;

/// Every scheme. A scheme's position here is its number in a frame header, so new ones belong at the end.
pub const ENTRIES: &[Entry] = &[
    stlc_sm::STLC_SM,
    stlc_sm::STLC,
    rsm::RSM,
    alamouti::ALAMOUTI,
    alamouti::ALAMOUTI_IM,
    mu_stlc::MU_STLC,
    st_mbm::ST_MBM,
    sm::SISO,
    sm::SM,
    st_mbm::SSK,
    sm::STBC_SM,
    smx::SMX,
    beamforming::BEAMFORMING,
    beamforming::SDMA,
    mu_stlc::STLC_ALLOCATED,
    CODEBOOK,
    stcm::STCM,
    gsm::GSM,
    qsm::QSM,
    vblast::VBLAST,
    ofdm_im::OFDM_IM,
    ustld::USTLD,
];
const _: () = assert!(ENTRIES.len() <= 32, "the header has five bits for the scheme");

/// A working scheme, with the configuration that made it and every default filled in.
pub struct Built {
    pub scheme: Box<dyn Scheme>,
    pub config: SchemeConfig,
    pub word: SchemeWord,
}

impl Built {
    /// The same scheme as a frame carries it. See [`Shape::on_air`](super::Shape::on_air).
    pub fn on_air(mut self) -> Self {
        self.scheme.put_on_air();
        self
    }
}

/// A scheme's capabilities and requirements, for a given set of options.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct SchemeInfo {
    /// A one-line description of the scheme.
    pub summary: &'static str,
    /// The antenna counts that it takes, in words.
    pub antennas: &'static str,
    /// The flags of its own options.
    pub options: Vec<&'static str>,
    /// Its detectors, the default first.
    pub detectors: &'static [Detector],
    /// The bits per channel use, summed over all users.
    pub bits_per_use: f64,
    /// The number of transmit channels that it needs without an antenna switch.
    pub tx_channels: usize,
    /// The number of receive channels at each user.
    pub rx_channels: usize,
    /// The number of receivers served at once.
    pub users: usize,
    /// Whether the transmitter needs CSI feedback.
    pub feedback: bool,
    /// Whether one RF chain and a switch can send it.
    pub switchable: bool,
}

/// The fields of a frame header that identify the scheme.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SchemeWord {
    pub number: u8,
    pub modulation: u8,
    pub tx_less_one: u8,
    pub rx_less_one: u8,
    /// The scheme's own options, the first in the lowest bits.
    pub options: u16,
}

impl SchemeConfig {
    fn entry(&self) -> Result<(usize, &'static Entry)> {
        let found = ENTRIES.iter().enumerate().find(|(_, entry)| entry.name.eq_ignore_ascii_case(&self.name));
        let names = || list(Self::names());
        found.ok_or_else(|| Error::Config(format!("`scheme` must be one of {}, not {:?}", names(), self.name)))
    }

    pub(crate) fn build(&self) -> Result<Built> {
        let Some(named) = self.named_detector.clone() else { return self.build_with_built_in_detector() };
        let mut built = self.build_with_any_detector()?;
        let search_work = built.scheme.shape().search_work;
        match named.built_in {
            Some(_) => built = Self { detector: named.built_in, ..self.clone() }.build_with_built_in_detector()?,
            None => built.config.survivors = None,
        }
        built.config = built.config.with_detector(named.clone());
        built.scheme = Box::new(WithNamedDetector::new(built.scheme, named, search_work, self.codeword_scale()));
        Ok(built)
    }

    /// Builds the scheme with the first of its detectors that is able to run it.
    pub(crate) fn build_with_any_detector(&self) -> Result<Built> {
        let with = |detector| Self { detector, named_detector: None, ..self.clone() }.build_with_built_in_detector();
        let mut others = self.entry()?.1.detectors[1..].iter();
        with(None).or_else(|error| others.find_map(|&detector| with(Some(detector)).ok()).ok_or(error))
    }

    fn build_with_built_in_detector(&self) -> Result<Built> {
        let (number, entry) = self.entry()?;
        let mut config = Self { name: entry.name.to_owned(), ..self.clone() };
        if let Some(option) = entry.foreign_options().find(|option| (option.get)(self).is_some()) {
            let takers = ENTRIES.iter().filter(|entry| entry.options.contains(&option.field)).map(|entry| entry.name);
            return Err(Error::Config(format!(
                "`{}` does not apply to {}, only to {}",
                option.setting,
                entry.name,
                list(takers)
            )));
        }
        require!(self.codebook.is_none() || entry.name == CUSTOM, "`scheme_file` does not apply to {}", entry.name);
        require!(
            self.precoder_function.is_none() || entry.name == CUSTOM,
            "a function as `precoder` needs a codebook, and does not apply to {}",
            entry.name
        );
        let detector = *config.detector.get_or_insert(entry.detectors[0]);
        require!(
            entry.detectors.contains(&detector),
            "`detector` must be one of {} for {}, not {detector}",
            list(entry.detectors),
            entry.name
        );
        config.survivors.take_if(|_| detector != Detector::KBest);
        let scheme = (entry.build)(&mut config)?;
        let pack = |bits: u32, option: &SchemeOption| bits << option.bits | option.to_header(&config);
        // A custom scheme has no constellation or options, so its fingerprint takes their bits.
        // Its bits are inverted if a function precodes it, which tells a receiver to expect a closed loop.
        let inversion = if config.precoder_function.is_some() { u32::MAX } else { 0 };
        let fingerprint = config.codebook.as_ref().map(|codebook| codebook.fingerprint() ^ inversion);
        let word = SchemeWord {
            number: number as u8,
            modulation: fingerprint.map_or(config.modulation as u8, |bits| (bits >> u16::BITS) as u8 % 16),
            tx_less_one: config.tx.map_or(0, |tx| tx - 1) as u8,
            rx_less_one: config.rx.map_or(0, |rx| rx - 1) as u8,
            options: fingerprint.unwrap_or_else(|| entry.own_options().rev().fold(0, pack)) as u16,
        };
        Ok(Built { scheme, config, word })
    }

    /// The name of every built-in scheme.
    pub fn names() -> impl Iterator<Item = &'static str> {
        ENTRIES.iter().map(|entry| entry.name).filter(|&name| name != CUSTOM)
    }

    /// Returns the scheme's capabilities and requirements with these options.
    ///
    /// # Errors
    ///
    /// Returns the errors of [`Self::resolved`].
    pub fn info(&self) -> Result<SchemeInfo> {
        let (entry, shape) = (self.entry()?.1, self.build()?.scheme.shape().on_air());
        static FLAGS: LazyLock<Vec<String>> =
            LazyLock::new(|| OPTIONS.iter().map(|option| format!("--{}", option.setting.replace('_', "-"))).collect());
        let own = OPTIONS.iter().zip(&*FLAGS).filter(|(option, _)| entry.options.contains(&option.field));
        let modulation = entry.has_constellation.then_some("--mod");
        Ok(SchemeInfo {
            summary: entry.summary,
            antennas: entry.antennas,
            options: modulation.into_iter().chain(own.map(|(_, flag)| flag.as_str())).collect(),
            detectors: entry.detectors,
            bits_per_use: shape.bits_per_use() * shape.users as f64,
            tx_channels: shape.ports,
            rx_channels: shape.receive_antennas,
            users: shape.users,
            feedback: shape.closed_loop,
            switchable: shape.least_chains() == 1 && shape.ports > 1,
        })
    }

    /// Clears any option or detector that this scheme does not have, so that several schemes can share settings.
    pub fn without_foreign_options(mut self) -> Self {
        if let Ok((_, entry)) = self.entry() {
            entry.foreign_options().for_each(|option| (option.set)(&mut self, None));
            self.detector.take_if(|detector| !entry.detectors.contains(detector));
            self.precoder_function.take_if(|_| entry.name != CUSTOM);
        }
        self
    }

    pub(crate) fn can_be_equalized(&self) -> bool {
        self.build().is_ok_and(|built| built.scheme.shape().can_be_equalized())
    }

    /// The number of mirror states, and so of ports, for each transmit antenna.
    pub(crate) fn mirror_states(&self) -> usize {
        1 << self.mirrors.unwrap_or(0)
    }

    /// Checks the options, and returns them with every default filled in.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the scheme is unknown, or if it cannot take these options or numbers of antennas.
    pub fn resolved(&self) -> Result<Self> {
        Ok(self.build()?.config)
    }
}

/// A short description, such as `rsm 8x8 qpsk ml active 2 zf`.
impl std::fmt::Display for SchemeConfig {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let entry = self.entry().ok().map(|(_, entry)| entry);
        // Maximum likelihood goes without saying, unless the scheme's paper has another detector.
        let has_paper_detector = entry.is_some_and(|entry| entry.detectors.iter().any(|own| own.combines_blindly()));
        let words = [
            Some(self.codebook.as_ref().map_or(self.name.as_str(), Codebook::name).to_owned()),
            self.tx.zip(self.rx).map(|(tx, rx)| format!("{tx}x{rx}")),
            entry.is_none_or(|entry| entry.has_constellation).then(|| self.modulation.to_string()),
            self.detector
                .filter(|&detector| detector != Detector::Ml || has_paper_detector)
                .filter(|_| self.named_detector.is_none())
                .map(|detector| detector.to_string()),
            self.named_detector.as_ref().map(|detector| detector.name().to_owned()),
            self.precoder_function.as_ref().map(|precoder| format!("precoder {}", precoder.name())),
        ];
        let words = words.into_iter().chain(OPTIONS.iter().map(|option| option.describe(self)));
        formatter.pad(&Vec::from_iter(words.flatten()).join(" "))
    }
}

impl SchemeWord {
    pub fn is_custom(self) -> bool {
        ENTRIES.get(usize::from(self.number)).is_some_and(|entry| entry.name == CUSTOM)
    }

    /// Builds the scheme that a header describes, using `detector` and `survivors` if the scheme supports them. A
    /// custom scheme must be among `codebooks`.
    pub fn build(self, detector: Option<Detector>, survivors: Option<usize>, codebooks: &[Codebook]) -> Option<Built> {
        let entry = ENTRIES.get(usize::from(self.number))?;
        let mut config = SchemeConfig::new(entry.name);
        config.tx = Some(usize::from(self.tx_less_one) + 1);
        config.rx = Some(usize::from(self.rx_less_one) + 1);
        config.detector = detector.filter(|detector| entry.detectors.contains(detector));
        let build_if_same = |config: SchemeConfig| config.build().ok().filter(|built| built.word == self);
        if self.is_custom() {
            // A receiver measures the precoded channel from pilots, so it needs no precoder of its own.
            let candidates = codebooks.iter().flat_map(|codebook| {
                [None, Some(UserFunction::absent("function"))].map(|precoder_function| SchemeConfig {
                    codebook: Some(codebook.clone()),
                    precoder_function,
                    ..config.clone()
                })
            });
            return candidates.into_iter().find_map(build_if_same);
        }
        config.modulation = *Modulation::ALL.get(usize::from(self.modulation))?;
        let mut bits = u32::from(self.options);
        for option in entry.own_options() {
            option.set_from_header(&mut config, bits);
            bits >>= option.bits;
        }
        config.survivors = survivors.filter(|_| entry.options.contains(&"survivors"));
        // The transmitter may send more streams than the chosen detector can separate.
        let fallbacks = entry.detectors.iter().map(|&detector| Some(detector));
        let mut detectors = std::iter::once(config.detector).chain(fallbacks);
        detectors.find_map(|detector| build_if_same(SchemeConfig { detector, ..config.clone() })).map(Built::on_air)
    }
}
