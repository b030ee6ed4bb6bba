//! Names the curves of a plot as a journal would, and says what differs between them.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use crate::curves::results::{ResultCurve, Row, TAG_PREFIX};
use crate::curves::style::PlotStyle;
use crate::curves::words::{is_scheme_setting, setting_words, two_decimals, value_words};
use crate::fec::Fec;
use crate::scheme::OPTIONS;

/// The settings that say how long a point ran or how it was reached, and not what was measured. They are named only if
/// they are varied.
const INCIDENTAL: [&str; 22] = [
    "version",
    "command",
    "snr",
    "ebn0",
    "levels",
    "tx_level",
    "rx_gain",
    "errors",
    "max_bits",
    "precision",
    "duration",
    "seed",
    "unpaced",
    "theory_only",
    "device",
    "rx_device",
    "tx_radio",
    "rx_radio",
    "tx_lead",
    "feedback_listen",
    "feedback_peer",
    "feedback_key",
];
/// The settings that a curve's name always shows.
const ALWAYS_NAMED: [&str; 5] = ["fec", "code_rate", "waveform", "dwell", "user"];
const ABBREVIATIONS: [&str; 11] = ["adc", "cfo", "cp", "csi", "dc", "evm", "iq", "lo", "rf", "snr", "ber"];

/// The number of different markers that a plot has.
pub const MARKER_SHAPES: usize = 8;

/// The rows that are drawn as one curve, and the curve that the first came from.
pub struct Member<'a> {
    pub curve: &'a ResultCurve,
    pub rows: Vec<&'a Row>,
}

pub struct Name {
    pub legend: String,
    pub colour: usize,
    pub marker: usize,
}

pub fn is_incidental(name: &str) -> bool {
    INCIDENTAL.contains(&name)
}

/// Whether a curve's label describes its scheme, and is not the user's own text.
pub fn has_automatic_label(curve: &ResultCurve, row: &Row) -> bool {
    row.scheme.tx.is_some() && curve.label.starts_with(&row.scheme.to_string())
}

pub fn capitalised(words: &str) -> String {
    let mut characters = words.chars();
    characters.next().map(|first| first.to_uppercase().chain(characters).collect()).unwrap_or_default()
}

/// A key as words, such as `CSI error`.
pub fn key_words(key: &str) -> String {
    let word = |word: &str| match word {
        "doppler" => "Doppler".to_owned(),
        "freq" => "frequency".to_owned(),
        "ebn0" => "Eb/N0".to_owned(),
        "corr" => "correlation".to_owned(),
        _ if ABBREVIATIONS.contains(&word) => word.to_uppercase(),
        _ => word.to_owned(),
    };
    Vec::from_iter(key.strip_prefix(TAG_PREFIX).unwrap_or(key).split('_').map(word)).join(" ")
}

/// The SI prefix that suits a frequency or a time, and its factor.
pub fn prefix_for(magnitude: f64, unit: &str) -> (&'static str, f64) {
    let prefixes: &[_] = match unit {
        "Hz" => &[("G", 1e9), ("M", 1e6), ("k", 1e3)],
        "s" if magnitude < 0.1 => &[("m", 1e-3), ("µ", 1e-6), ("n", 1e-9)],
        _ => &[],
    };
    prefixes.iter().copied().find(|&(_, factor)| magnitude >= factor).unwrap_or(("", 1.0))
}

fn fact_words(key: &str, value: &Value, style: &PlotStyle) -> String {
    let unit = (style.unit_of)(key);
    match (value, value.as_f64()) {
        (&Value::Bool(is_on), _) => format!("{}{}", key_words(key), if is_on { "" } else { " off" }),
        (_, Some(number)) if !unit.is_empty() => {
            let (prefix, factor) = prefix_for(number.abs(), unit);
            format!("{} {} {prefix}{unit}", key_words(key), (number / factor * 1e9).round() / 1e9)
        }
        _ => format!("{} {}", key_words(key), value_words(value)),
    }
}

/// What was asked of a row along its curve.
pub fn target_words(row: &Row) -> Option<String> {
    let name = if row.config.get("ebn0").is_some() { "Eb/N0" } else { "SNR" };
    let simulated_db = || ["ebn0", "snr"].into_iter().find_map(|key| row.config[key].as_f64());
    match (row.conditions.target_db, row.point.level_db) {
        (None, Some(level_db)) => Some(format!("level {} dB", two_decimals(level_db))),
        // A measurement may have missed what it aimed at.
        (Some(target_db), _) => Some(format!("target {name} {} dB", two_decimals(target_db))),
        (None, None) => Some(format!("{name} {} dB", two_decimals(simulated_db()?))),
    }
}

/// The parts of a scheme's name, each in its own place: its name, its antennas, and those that follow commas.
fn scheme_parts(row: &Row) -> Vec<Option<String>> {
    let scheme = &row.scheme;
    let description = scheme.to_string();
    let is_described = |word: &String| description.split(' ').any(|own| own == word);
    let name = match (scheme.name.as_str(), &scheme.codebook) {
        (_, Some(codebook)) => codebook.name().to_owned(),
        ("alamouti" | "beamforming", _) => capitalised(&scheme.name),
        ("alamouti-im", _) => "Alamouti-IM".to_owned(),
        ("stlc-allocated", _) => "Allocated STLC".to_owned(),
        ("vblast", _) => "V-BLAST".to_owned(),
        (name, _) => name.to_uppercase(),
    };
    let constellation = Some(scheme.modulation.to_string()).filter(is_described).map(|name| {
        let (points, family) = name.split_at(name.find(char::is_alphabetic).unwrap_or(0));
        format!("{points}{}{}", if points.is_empty() { "" } else { "-" }, family.to_uppercase())
    });
    let detector = scheme.detector.map(|detector| detector.to_string()).filter(is_described).map(|name| match &*name {
        "separate" => name,
        "k-best" => capitalised(&name),
        _ => name.to_uppercase(),
    });
    let detector = scheme.named_detector.as_ref().map(|named| named.name().to_owned()).or(detector);
    let precoder = scheme.precoder_function.as_ref().map(|precoder| format!("precoder {}", precoder.name()));
    let antennas = scheme.tx.zip(scheme.rx).map(|(tx, rx)| format!("{tx}×{rx}"));
    let option = |words: String| match words.split_once(' ') {
        Some((name @ ("users" | "mirrors" | "groups" | "slots" | "active"), count)) => {
            format!("{count} {}", if count == "1" { name.trim_end_matches('s') } else { name })
        }
        _ if words == "zf" => "ZF precoder".to_owned(),
        _ => words.replace("no-", "no "),
    };
    let options = OPTIONS.iter().map(|own| own.describe(scheme).map(option));
    [Some(name), antennas, constellation, detector, precoder].into_iter().chain(options).collect()
}

/// The code, the waveform and the dwell, where they are not the plain ones.
fn link_parts(row: &Row) -> Vec<Option<String>> {
    let rate = row.fec.name().split_once('-').map_or("1/2", |(_, rate)| rate);
    let code = format!("{} {rate}", if row.fec.is_ldpc() { "LDPC" } else { "convolutional" });
    let is_ofdm = row.settings.get("ofdm").is_some() || row.config["waveform"] == "ofdm";
    let dwell = row.settings["switching"]["dwell_codewords"].as_u64().map(|dwell| match row.point.index_share {
        Some(share) => format!("dwell {dwell} ({}% index)", two_decimals(100.0 * share)),
        None => format!("dwell {dwell}"),
    });
    vec![(row.fec != Fec::None).then_some(code), is_ofdm.then(|| "OFDM".to_owned()), dwell]
}

impl Member<'_> {
    /// The parts that all its rows have in common.
    fn common(&self, parts_of: impl Fn(&Row) -> Vec<Option<String>>) -> Vec<Option<String>> {
        let keep_same = |mut common: Vec<Option<String>>, parts: Vec<Option<String>>| {
            common.iter_mut().zip(parts).filter(|(own, part)| *own != part).for_each(|(own, _)| *own = None);
            common
        };
        self.rows.iter().map(|row| parts_of(row)).reduce(keep_same).unwrap_or_default()
    }

    /// Its scheme in the form "STLC-SM 4×2, QPSK, JML (3 bit/use)", and any code, waveform and dwell.
    fn description(&self) -> String {
        let parts = self.common(scheme_parts);
        let heading = Vec::from_iter(parts[..2].iter().flatten().map(String::as_str)).join(" ");
        let rest = parts[2..].iter().flatten().map(String::as_str);
        let scheme =
            Vec::from_iter([heading.as_str()].into_iter().filter(|words| !words.is_empty()).chain(rest)).join(", ");
        let bits_of = |row: &Row| row.point.bits_per_use.or_else(|| Some(row.scheme.info().ok()?.bits_per_use));
        let bits = self.common(|row| vec![bits_of(row).map(|bits| format!(" ({} bit/use)", two_decimals(bits)))]);
        let link = self.common(link_parts).into_iter().flatten().map(|part| format!(", {part}"));
        String::from_iter([scheme].into_iter().chain(bits.into_iter().flatten()).chain(link))
    }

    /// The settings and tags that all its rows have in common and its description lacks, each as a key and in words.
    fn facts(&self, is_regrouped: bool, style: &PlotStyle) -> Vec<(String, String)> {
        let facts_of = |row: &Row| {
            let given = row.own_config().as_object().into_iter().flatten().filter(|(key, _)| !is_incidental(key));
            let tags = row.extra.iter().filter(|(key, _)| key.starts_with(TAG_PREFIX));
            let varied = row.varied.iter().filter(|(key, _)| !["snr", "ebn0", "levels"].contains(&key.as_str()));
            let all = varied.chain(given.filter(|(key, _)| !row.varied.contains_key(*key))).chain(tags);
            let named = all.filter(|(key, _)| !is_scheme_setting(key) && !ALWAYS_NAMED.contains(&key.as_str()));
            let target = target_words(row).filter(|_| is_regrouped).map(|words| ("x".to_owned(), words));
            Vec::from_iter(named.map(|(key, value)| (key.clone(), fact_words(key, value, style))).chain(target))
        };
        let mut facts = facts_of(self.rows[0]);
        for others in self.rows[1..].iter().map(|row| facts_of(row)) {
            facts.retain(|fact| others.contains(fact));
        }
        facts
    }
}

/// Numbers the distinct texts in the order in which they come.
#[derive(Default)]
struct Numbering(HashMap<String, usize>);

impl Numbering {
    fn of(&mut self, text: String) -> usize {
        let next = self.0.len();
        *self.0.entry(text).or_insert(next)
    }
}

/// Returns the legend, the colour and the marker of each curve. `x_key` is the setting that they were grouped anew by.
///
/// A measurement, its users and a simulation of the same link have one colour. So do all the curves of one scheme, if
/// there are other schemes to tell it from and enough markers to tell its curves apart.
pub fn names(members: &[Member], x_key: Option<&str>, style: &PlotStyle) -> Vec<Name> {
    let is_measured = |member: &Member| member.rows[0].is_measured();
    let facts = Vec::from_iter(members.iter().map(|member| member.facts(x_key.is_some(), style)));
    // A simulation and a measurement differ in many settings that say nothing, so each is compared with its own kind.
    let mut holders = HashMap::<(bool, &(String, String)), usize>::new();
    for (member, facts) in members.iter().zip(&facts) {
        facts.iter().for_each(|fact| *holders.entry((is_measured(member), fact)).or_default() += 1);
    }
    let measured = members.iter().filter(|member| is_measured(member)).count();
    let of_kind = |is_measured: bool| if is_measured { measured } else { members.len() - measured };
    let is_mixed = measured > 0 && measured < members.len();
    let has_users = members.iter().any(|member| member.rows[0].user.is_some());
    let mut schemes = Vec::new();
    let mut links = Vec::new();
    let mut legends = Vec::new();
    for (member, facts) in members.iter().zip(&facts) {
        let first = member.rows[0];
        let differs = |fact: &&(String, String)| holders[&(is_measured(member), *fact)] < of_kind(is_measured(member));
        let differences = facts.iter().filter(differs);
        if !has_automatic_label(member.curve, first) {
            let along = x_key.and_then(|key| Some(setting_words(key, first.varied.get(key)?)));
            let label = along.map_or(member.curve.label.clone(), |words| member.curve.label.replace(&words, ""));
            schemes.push(label.replace(", measured", "").replace(", simulated", ""));
            let target = differences.filter(|(key, _)| key == "x").map(|(_, words)| format!(", {words}"));
            let label = label + &String::from_iter(target);
            links.push(label.replace(", measured", "").replace(", simulated", ""));
            legends.push(label);
            continue;
        }
        let description = member.description();
        schemes.push(description.clone());
        let link = description + &String::from_iter(differences.map(|(_, words)| format!(", {words}")));
        let has_several_users = has_users && is_measured(member) && first.scheme.users > Some(1);
        let user = first.user.map_or_else(
            || if has_several_users { ", all users" } else { "" }.to_owned(),
            |user| format!(", user {user}"),
        );
        let kind = [", simulated", ", measured"][usize::from(is_measured(member))];
        legends.push(format!("{link}{user}{}", if is_mixed { kind } else { "" }).trim_start_matches(", ").to_owned());
        links.push(link);
    }
    let mut seen = HashSet::new();
    let repeated = HashSet::<String>::from_iter(legends.iter().filter(|legend| !seen.insert(*legend)).cloned());
    let mut marked = Vec::new();
    for ((member, link), legend) in members.iter().zip(&links).zip(&mut legends) {
        let source = member.curve.source.as_ref().filter(|_| repeated.contains(legend.as_str()));
        legend.extend(source.map(|source| format!(", {source}")));
        marked.push(format!("{link} {:?} {source:?}", member.rows[0].user));
    }
    let mut markers_of_schemes = HashMap::<&String, HashSet<&String>>::new();
    for (scheme, marked) in schemes.iter().zip(&marked) {
        markers_of_schemes.entry(scheme).or_default().insert(marked);
    }
    let has_enough_markers = markers_of_schemes.values().all(|markers| markers.len() <= MARKER_SHAPES);
    let coloured = if markers_of_schemes.len() > 1 && has_enough_markers { &schemes } else { &links };
    let mut colours = Numbering::default();
    let mut markers = HashMap::new();
    let mut taken = HashSet::new();
    let name = |((legend, coloured), marked): ((String, &String), &String)| {
        let colour = colours.of(coloured.clone());
        let next = markers.len();
        // The shapes repeat, but not within one colour while another is free.
        let marker = *markers.entry(marked.clone()).or_insert_with(|| {
            (next..next + MARKER_SHAPES).find(|marker| taken.insert((colour, marker % MARKER_SHAPES))).unwrap_or(next)
        });
        Name { legend, colour, marker }
    };
    legends.into_iter().zip(coloured).zip(&marked).map(name).collect()
}
