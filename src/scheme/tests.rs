//! Properties that every scheme must have.

use num_complex::{Complex32, Complex64};
use proptest::prelude::*;

use super::line_code::{general, mu_stlc, stlc_sm};
use super::open_loop::{alamouti, gsm, ofdm_im, qsm, sm, st_mbm, ustld, vblast};
use super::precoded::{beamforming, rsm, smx};
use super::registry::ENTRIES;
use super::scalar::{Decision, Link, M, identity, zero_forcing};
use crate::dsp::lanes::testing::*;
use crate::dsp::lanes::{LANES, Lanes};
use crate::dsp::matrices::Matrices;
use crate::dsp::noise::Noise;
use crate::dsp::signal::widen;
use crate::scheme::*;

/// Options in the notation of experiment files, without the constellation.
const SETTINGS: &[&str] = &[
    r#"{"scheme": "stlc"}"#,
    r#"{"scheme": "stlc", "detector": "ml"}"#,
    r#"{"scheme": "stlc-sm", "tx": 4}"#,
    r#"{"scheme": "stlc-sm", "tx": 2, "rotation": false}"#,
    r#"{"scheme": "stlc-sm", "tx": 4, "detector": "ml"}"#,
    r#"{"scheme": "alamouti", "rx": 3}"#,
    r#"{"scheme": "alamouti", "tx": 4}"#,
    r#"{"scheme": "alamouti-im", "rx": 1, "swap_gain": 0.7071}"#,
    r#"{"scheme": "alamouti-im", "tx": 4, "swap_gain": 1.2}"#,
    r#"{"scheme": "st-mbm"}"#,
    r#"{"scheme": "st-mbm", "tx": 3, "groups": 3, "mirrors": 2, "slots": 3, "rx": 1}"#,
    r#"{"scheme": "st-mbm", "tx": 4, "mirrors": 3, "slots": 8, "rx": 1}"#,
    r#"{"scheme": "siso", "rx": 2}"#,
    r#"{"scheme": "stcm", "rx": 3}"#,
    r#"{"scheme": "sm", "tx": 4}"#,
    r#"{"scheme": "ssk", "tx": 8}"#,
    r#"{"scheme": "stbc-sm"}"#,
    r#"{"scheme": "smx", "tx": 3, "rx": 2}"#,
    r#"{"scheme": "beamforming", "tx": 3}"#,
    r#"{"scheme": "sdma", "users": 3, "tx": 4}"#,
    r#"{"scheme": "mu-stlc", "users": 3, "selection": "optimal"}"#,
    r#"{"scheme": "stlc-allocated"}"#,
    r#"{"scheme": "rsm", "tx": 5, "rx": 4, "active": 2}"#,
    r#"{"scheme": "rsm", "tx": 6, "rx": 5, "active": 2, "precoder": "phase", "fractional": true}"#,
    r#"{"scheme": "rsm", "tx": 4, "rx": 4, "active": 2, "detector": "separate"}"#,
    r#"{"scheme": "stlc-sm", "tx": 4, "rotation_step": 17.5}"#,
    r#"{"scheme": "stlc", "tx": 3}"#,
    r#"{"scheme": "stlc", "tx": 2, "rx": 3}"#,
    r#"{"scheme": "stlc", "tx": 2, "rx": 4, "detector": "ml"}"#,
    r#"{"scheme": "stlc-sm", "rx": 4}"#,
    r#"{"scheme": "stlc-sm", "rx": 3, "detector": "ml"}"#,
    r#"{"scheme": "gsm", "tx": 5, "active": 3}"#,
    r#"{"scheme": "qsm", "tx": 4}"#,
    r#"{"scheme": "ofdm-im", "rx": 2}"#,
    r#"{"scheme": "ofdm-im", "group": 6, "active": 3}"#,
    r#"{"scheme": "ustld"}"#,
    r#"{"scheme": "vblast", "tx": 2, "rx": 3}"#,
    r#"{"scheme": "vblast", "tx": 3, "rx": 2}"#,
];

/// The detectors that do not minimise one metric over all codewords. Only their scalar forms can check them.
const SUBOPTIMAL_SETTINGS: &[&str] = &[
    r#"{"scheme": "vblast", "tx": 3, "rx": 4, "detector": "zf"}"#,
    r#"{"scheme": "vblast", "tx": 4, "rx": 3, "detector": "mmse"}"#,
    r#"{"scheme": "vblast", "tx": 3, "detector": "k-best", "survivors": 1}"#,
    r#"{"scheme": "vblast", "tx": 3, "detector": "k-best", "survivors": 3}"#,
    r#"{"scheme": "smx", "tx": 3, "rx": 2, "detector": "mmse"}"#,
];

/// Whether a scheme is meant to refuse a constellation.
fn is_refused(config: &SchemeConfig) -> bool {
    let has_points_on_axes = config.modulation.points().iter().any(|point| point.im.abs() < 1e-9);
    (config.name == "qsm" && has_points_on_axes) || (config.name == "stcm" && config.modulation.bits() > 5)
}

fn settings() -> impl Iterator<Item = SchemeConfig> {
    SETTINGS.iter().map(|text| serde_json::from_str(text).unwrap())
}

/// A scheme with sixteen channels and their precoders.
struct Trial {
    built: Built,
    shape: Shape,
    channel: Matrices,
    precoder: Matrices,
}

impl Trial {
    fn new(config: &SchemeConfig, fill: impl FnOnce(&mut [Lanes])) -> Self {
        let mut built = config.build().unwrap();
        let shape = *built.scheme.shape();
        let mut channel = Matrices::zeros(1, shape.users * shape.receive_antennas, shape.ports);
        fill(channel.entries_mut());
        let mut precoder = Matrices::zeros(1, shape.ports, shape.streams);
        built.scheme.precode(&CsiBatch { channel: &channel, noise_variance: 0.01, seed: 0 }, &mut precoder);
        Self { built, shape, channel, precoder }
    }

    fn random_labels(&self, noise: &mut Noise, items: usize) -> Labels {
        let mut labels = Labels::zeros(&self.shape, self.shape.users, items);
        noise.fill_below(self.shape.index.patterns as u32, &mut labels.index);
        labels.symbols.iter_mut().for_each(|labels| noise.fill_below(1 << self.shape.modulation.bits(), labels));
        labels
    }

    fn encode(&mut self, labels: &Labels) -> Matrices {
        let mut ports = Matrices::zeros(labels.items(), self.shape.ports, self.shape.slots);
        self.built.scheme.encode(&self.precoder, labels, &mut ports);
        ports
    }

    /// Every codeword, the same in each lane, and what it becomes at the receiver.
    fn codebook(&mut self) -> (Labels, Matrices) {
        let (symbols, bits) = (self.shape.symbols, self.shape.modulation.bits());
        let mut labels = Labels::zeros(&self.shape, 1, self.shape.index.patterns << (symbols * bits));
        for number in 0..labels.items() {
            labels.index[number] = [(number >> (symbols * bits)) as u32; LANES];
            for (symbol, sequence) in labels.symbols.iter_mut().enumerate() {
                sequence[number] = [(number >> (symbol * bits)) as u32 % (1 << bits); LANES];
            }
        }
        let mut images = Matrices::zeros(labels.items(), self.shape.receive_antennas, self.shape.slots);
        let sent = self.encode(&labels);
        images.set_product(&self.channel, &sent);
        (labels, images)
    }

    fn gains(&self) -> Matrices {
        let mut gains = self.channel.clone();
        if self.shape.closed_loop {
            gains = Matrices::zeros(1, self.channel.rows(), self.shape.streams);
            gains.set_product(&self.channel, &self.precoder);
        }
        gains
    }

    fn detect(&mut self, received: &Matrices, gains: &Matrices) -> Labels {
        let mut decisions = MinimumSearch::new(&self.shape, received.items(), 1);
        let observation = ObservationView {
            received,
            gains,
            user: 0,
            noise_variance: 0.01,
            gain_deviation: 0.0,
            phase_locked: false,
        };
        self.built.scheme.decide(&observation, &mut decisions);
        decisions.labels().clone()
    }
}

/// The paper's metric, for a received block and the noiseless image of a codeword.
fn metric(detector: Detector, y: &[Complex32], image: &[Complex32]) -> (f32, f32) {
    let difference: Vec<_> = y.iter().zip(image).map(|(y, image)| y - image).collect();
    match detector {
        Detector::Jml => {
            let slots = if y.len() == 4 { 2 } else { 4 };
            let difference = M::from_row_iterator(y.len() / slots, slots, difference.into_iter().map(widen));
            (0.0, general::scalar::combine(&difference).iter().map(Complex64::norm_sqr).sum::<f64>() as f32)
        }
        Detector::Separate => {
            let loudest = image.iter().map(|x| x.norm()).fold(0.0, f32::max);
            let active = || (0..y.len()).filter(|&antenna| image[antenna].norm() > loudest / 2.0);
            (
                -active().map(|antenna| y[antenna].norm_sqr()).sum::<f32>(),
                active().map(|a| difference[a]).sum::<Complex32>().norm_sqr(),
            )
        }
        _ => (0.0, difference.iter().map(Complex32::norm_sqr).sum()),
    }
}

/// For each lane, the metric of every codeword.
fn all_metrics(detector: Detector, received: &Matrices, images: &Matrices) -> Vec<Vec<(f32, f32)>> {
    let of_lane = |lane: usize| {
        let y = lane_of(received.item(0), lane);
        (0..images.items()).map(|number| metric(detector, &y, &lane_of(images.item(number), lane))).collect()
    };
    (0..LANES).map(of_lane).collect()
}

/// A scheme's scalar precoder, encoder and detector.
type ScalarForm = (fn(&Link) -> M, fn(&Link, &M, usize, &[Complex64]) -> M, fn(&Link, &M, &M, usize) -> Decision);

fn scalar_form(config: &SchemeConfig) -> Option<ScalarForm> {
    let name = config.name.as_str();
    let has_one_port_and_two_antennas = config.rx.is_none() && (name == "stlc-sm" || config.tx.is_none());
    macro_rules! form {
        ($module:ident) => {
            form!($module, $module::scalar::precode)
        };
        ($module:ident, $precode:expr) => {
            ($precode, $module::scalar::encode, $module::scalar::detect)
        };
    }
    Some(match name {
        "stlc" | "stlc-sm" if has_one_port_and_two_antennas => form!(stlc_sm),
        "stlc" | "stlc-sm" => form!(general),
        "gsm" => form!(gsm, identity),
        "qsm" => form!(qsm, identity),
        "ofdm-im" => form!(ofdm_im, identity),
        "ustld" => form!(ustld, identity),
        "vblast" => form!(vblast, identity),
        "mu-stlc" | "stlc-allocated" => form!(mu_stlc),
        "rsm" => form!(rsm),
        "smx" => form!(smx, zero_forcing),
        "beamforming" | "sdma" => form!(beamforming),
        "alamouti" | "alamouti-im" => form!(alamouti, identity),
        "siso" | "sm" | "stbc-sm" => form!(sm, identity),
        "st-mbm" | "ssk" => form!(st_mbm, identity),
        // This scheme is already scalar code, so it has no separate reference.
        "stcm" => return None,
        _ => panic!("{name} has no scalar form"),
    })
}

/// The scalar references cover only the papers' greedy selections, and block diagonalisation with enough antennas.
fn scalar_settings() -> impl Iterator<Item = SchemeConfig> {
    let own = [
        r#"{"scheme": "sdma", "users": 3, "tx": 7}"#,
        r#"{"scheme": "mu-stlc", "users": 3}"#,
        r#"{"scheme": "mu-stlc", "selection": "norm-greedy"}"#,
    ];
    let own = own.into_iter().chain(SUBOPTIMAL_SETTINGS.iter().copied());
    settings().filter(|config| config.users.is_none()).chain(own.map(|text| serde_json::from_str(text).unwrap()))
}

fn compare_with_scalar(config: &SchemeConfig, (precode, encode, detect): ScalarForm, seed: u64, noise_variance: f32) {
    let mut noise = Noise::new(seed);
    let mut trial = Trial::new(config, |channel| noise.fill(1.0, channel));
    let (shape, points) = (trial.shape, config.modulation.points());
    let labels = trial.random_labels(&mut noise, 1);
    let (sent, gains) = (trial.encode(&labels), trial.gains());
    let mut received = Matrices::zeros(1, trial.channel.rows(), shape.slots);
    noise.fill(noise_variance, received.entries_mut());
    received.add_product(&trial.channel, &sent);
    let matrix = |all: &Matrices, lane| M::from_row_slice(all.rows(), all.columns(), all.lane(0, lane).entries());
    let word = |labels: &Labels, lane: usize| {
        (labels.index[0][lane] as usize, Vec::from_iter(labels.symbols.iter().map(|own| points[own[0][lane] as usize])))
    };
    for user in 0..shape.users {
        let [received, gains] = [&received, &gains].map(|all| {
            let mut own = Matrices::zeros(1, shape.receive_antennas, all.columns());
            let len = own.entries().len();
            own.entries_mut().copy_from_slice(&all.entries()[user * len..][..len]);
            own
        });
        let observation = ObservationView {
            received: &received,
            gains: &gains,
            user,
            noise_variance,
            gain_deviation: 0.0,
            phase_locked: true,
        };
        let mut search = MinimumSearch::new(&shape, 1, 1);
        trial.built.scheme.decide(&observation, &mut search);
        // A scalar search of thousands of codewords is slow.
        for lane in 0..if shape.bits_per_codeword() > 10.0 { 2 } else { LANES } {
            let link = Link {
                config: trial.built.config.clone(),
                shape,
                h: matrix(&trial.channel, lane),
                noise_variance: 0.01,
                detector_noise_variance: noise_variance.into(),
            };
            let mut p = precode(&link);
            // The phase of a singular vector is arbitrary.
            for stream in (0..p.ncols()).filter(|_| ["beamforming", "sdma"].contains(&config.name.as_str())) {
                let turn = p.column(stream).dotc(&matrix(&trial.precoder, lane).column(stream));
                p.column_mut(stream).apply(|weight| *weight *= turn / turn.norm());
            }
            let (index, x) = word(&labels, lane);
            assert!((encode(&link, &p, index, &x) - matrix(&sent, lane)).norm() < 1e-3, "{config:?}");
            assert_eq!(detect(&link, &p, &matrix(&received, lane), user), word(search.labels(), lane), "{config:?}");
        }
    }
}

fn lane_of(item: &[Lanes], lane: usize) -> Vec<Complex32> {
    item.iter().map(|entry| entry.lane(lane)).collect()
}

proptest! {
    #![proptest_config(cases(2))]

    /// The receive branches are also rotated by unknown phases, as on a real radio.
    #[test]
    fn detectors_decide_as_a_brute_force_search_does(seed: u64, noise_variance in 0.02f32..0.5) {
        for (config, &modulation) in settings().flat_map(|config| Modulation::ALL.iter().map(move |m| (config.clone(), m))) {
            let config = SchemeConfig { modulation, ..config };
            if is_refused(&config) {
                continue;
            }
            let mut noise = Noise::new(seed);
            let mut trial = Trial::new(&config, |channel| noise.fill(1.0, channel));
            if trial.shape.users > 1 || trial.shape.bits_per_codeword() > 16.0 {
                continue;
            }
            let (codebook, images) = trial.codebook();
            let (rows, detector) = (trial.shape.receive_antennas, trial.built.config.detector.unwrap());
            let mut received = Matrices::zeros(1, rows, trial.shape.slots);
            noise.fill(noise_variance, received.entries_mut());
            let sent = trial.encode(&trial.random_labels(&mut noise, 1));
            received.add_product(&trial.channel, &sent);

            let turn = |entry: usize| if entry.is_multiple_of(rows + 1) { Complex32::cis(entry as f32 + 1.0) } else { Complex32::ZERO };
            let turns = Matrices::splat(rows, &(0..rows * rows).map(turn).collect::<Vec<_>>());
            let [turned, gains] = [&received, &trial.gains()].map(|matrix| {
                let mut turned = matrix.clone();
                turned.set_product(&turns, matrix);
                turned
            });
            let metrics = all_metrics(detector, &received, &images);
            on_every_level(|| {
                let decided = trial.detect(&turned, &gains);
                for (lane, metrics) in metrics.iter().enumerate() {
                    let is_decided = |&number: &usize| {
                        codebook.index[number][0] == decided.index[0][lane]
                            && codebook.symbols.iter().zip(&decided.symbols).all(|(a, b)| a[number][0] == b[0][lane])
                    };
                    let ours = metrics[(0..images.items()).find(is_decided).unwrap()];
                    let best = metrics.iter().copied().min_by(|a, b| a.partial_cmp(b).unwrap()).unwrap();
                    assert!(ours.0 <= best.0 + 1e-4 && ours.1 <= best.1 + 1e-4, "{config:?}: {ours:?}, not {best:?}");
                }
            });
        }
    }

    /// A link's gains hold for many codewords, which lets a detector take a shorter way.
    #[test]
    fn gains_that_hold_decide_as_gains_that_are_repeated(seed: u64, noise_variance in 0.02f32..1.0) {
        const ITEMS: usize = 37;
        let largest = serde_json::from_str(r#"{"scheme": "stlc-sm", "tx": 16}"#).unwrap();
        for config in settings().filter(|config| config.name.starts_with("stlc")).chain([largest]) {
            let mut noise = Noise::new(seed);
            let mut trial = Trial::new(&config, |channel| noise.fill(1.0, channel));
            let (held, sent) = (trial.gains(), trial.encode(&trial.random_labels(&mut noise, ITEMS)));
            let mut received = Matrices::zeros(ITEMS, trial.channel.rows(), trial.shape.slots);
            noise.fill(noise_variance, received.entries_mut());
            received.add_product(&trial.channel, &sent);
            let mut repeated = Matrices::zeros(ITEMS, held.rows(), held.columns());
            repeated.entries_mut().copy_from_slice(&held.entries().repeat(ITEMS));
            on_every_level(|| {
                let [a, b] = [&held, &repeated].map(|gains| trial.detect(&received, gains));
                let differs = |at: usize| {
                    let mut pairs = a.symbols.iter().zip(&b.symbols).chain([(&a.index, &b.index)]);
                    pairs.any(|(a, b)| a[at / LANES][at % LANES] != b[at / LANES][at % LANES])
                };
                // Rounding may settle a near tie either way.
                assert!((0..ITEMS * LANES).filter(|&at| differs(at)).count() <= 1, "{config:?}");
            });
        }
    }

    #[test]
    fn llrs_are_those_of_a_brute_force_search(seed: u64) {
        for (config, modulation) in settings().flat_map(|config| [Modulation::Psk8, Modulation::Qam32].map(|m| (config.clone(), m))) {
            let config = SchemeConfig { modulation, ..config };
            if is_refused(&config) {
                continue;
            }
            let mut noise = Noise::new(seed);
            let mut trial = Trial::new(&config, |channel| noise.fill(1.0, channel));
            let (shape, detector) = (trial.shape, trial.built.config.detector.unwrap());
            if shape.users > 1 || shape.bits_per_codeword() > 13.0 || shape.index.run_codewords > 1 || detector == Detector::Separate {
                continue;
            }
            let (codebook, images) = trial.codebook();
            let mut received = Matrices::zeros(1, shape.receive_antennas, shape.slots);
            noise.fill(1.0, received.entries_mut());
            let gains = &trial.gains();
            let observation = ObservationView { received: &received, gains, user: 0, noise_variance: 0.25, gain_deviation: 0.0, phase_locked: true };
            let [max_log, log_map] = [LlrRule::MaxLog, LlrRule::LogMap].map(|rule| {
                let mut decisions = MinimumSearch::new(&shape, 1, 1).with_llrs(&shape, rule);
                let mut llrs = vec![0.0; LANES * shape.bits_per_codeword() as usize];
                trial.built.scheme.decide(&observation, &mut decisions);
                decisions.write_llrs(&mut llrs);
                llrs
            });

            let symbols = codebook.symbols.iter().map(|labels| (labels, shape.modulation.bits()));
            let sequences = symbols.chain([(&codebook.index, shape.index.run_bits)]);
            let places = sequences.flat_map(|(labels, width)| (0..LANES * width).map(move |at| (labels, at / width, at % width)));
            // The combiner of jml adds the noise of one sample from each antenna.
            let noise = if detector == Detector::Jml { 0.25 * shape.receive_antennas as f64 } else { 0.25 };
            let metrics = all_metrics(detector, &received, &images);
            for ((max_log, log_map), (labels, lane, bit)) in max_log.into_iter().zip(log_map).zip(places) {
                let likelihoods = |value: u32| {
                    let matching = metrics[lane].iter().zip(labels).filter(move |(_, label)| label[0] >> bit & 1 == value);
                    matching.map(|(metric, _)| (-f64::from(metric.1) / noise).exp())
                };
                let [largest, total] = [f64::max, |a, b| a + b].map(|join| (likelihoods(0).fold(0.0, join) / likelihoods(1).fold(0.0, join)).ln());
                assert!((f64::from(max_log) - largest).abs() < 2e-3 / noise, "{:?}", trial.built.config);
                assert!((f64::from(log_map) - total).abs() < 0.15, "{:?}: {log_map}, not {total}", trial.built.config);
            }
        }
    }

    #[test]
    fn the_vector_code_is_the_scalar_code(seed: u64, noise_variance in 0.02f32..0.3) {
        for (config, modulation) in scalar_settings().flat_map(|config| [Modulation::Psk8, Modulation::Qam8].map(|m| (config.clone(), m))) {
            let config = SchemeConfig { modulation, ..config };
            if let Some(form) = scalar_form(&config).filter(|_| !is_refused(&config)) {
                on_every_level(|| compare_with_scalar(&config, form, seed, noise_variance));
            }
        }
    }

    #[test]
    fn mean_energy_is_one_and_the_stated_peak_holds(seed: u64) {
        for config in settings() {
            let config = SchemeConfig { modulation: Modulation::Qam16, ..config };
            let mut noise = Noise::new(seed);
            let mut total = 0.0;
            for _ in 0..100 {
                let mut trial = Trial::new(&config, |channel| noise.fill(1.0, channel));
                let sent = trial.encode(&trial.random_labels(&mut noise, 8));
                let energies = || (0..LANES).flat_map(|lane| lane_of(sent.entries(), lane)).map(|x| f64::from(x.norm_sqr()));
                assert!(energies().all(|energy| energy.sqrt() < trial.shape.peak_amplitude * 1.0001), "{config:?}");
                total += energies().sum::<f64>() / (8 * LANES * trial.shape.slots * 100) as f64;
            }
            assert!((total - 1.0).abs() < 0.03, "{config:?}: {total}");
        }
    }
}

#[test]
fn singular_and_empty_channels_give_finite_signals() {
    for (config, entry) in settings().flat_map(|config| [0.0, 1.0, 1e-20].map(|entry| (config.clone(), entry))) {
        let mut trial = Trial::new(&config, |channel| channel.fill(Lanes::splat(entry.into())));
        let sent = trial.encode(&trial.random_labels(&mut Noise::new(1), 4));
        let peak = trial.shape.peak_amplitude as f32 * 1.0001;
        assert!(
            (0..LANES).flat_map(|lane| lane_of(sent.entries(), lane)).all(|x| x.norm() < peak),
            "{config:?} {entry}"
        );
    }
}

#[test]
fn a_header_word_rebuilds_the_same_scheme() {
    for config in settings().chain(scalar_settings()) {
        let built = config.build().unwrap();
        assert_eq!(built.word.build(config.detector, config.survivors, &[]).unwrap().config, built.config);
    }
}

#[test]
fn the_options_of_every_scheme_fit_in_a_header() {
    for entry in ENTRIES {
        assert!(entry.own_options().map(|option| option.bits).sum::<u32>() <= u16::BITS, "{}", entry.name);
        assert_eq!(entry.own_options().count(), entry.options.len(), "{} names an unknown option", entry.name);
    }
}
