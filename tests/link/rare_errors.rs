//! Importance sampling gives the true error rate with an honest interval, and a precision ends a point.

use std::ops::ControlFlow;

use linewave::{Codebook, Complex64, CustomScheme, Matrix, Sampling, SchemeConfig, Sweep, SweepConfig};
use serde_json::Value;

use crate::numpy::complexes;
use crate::support::*;

/// The BER of BPSK after maximum-ratio combining of equal Rayleigh branches, each at this mean Eb/N0.
fn diversity_ber(ebn0: f64, branches: i32) -> f64 {
    let one_branch = (1.0 - (ebn0 / (1.0 + ebn0)).sqrt()) / 2.0;
    let binomial = |k: i32| (1..=k).map(|n| f64::from(branches - 1 + n) / f64::from(n)).product::<f64>();
    one_branch.powi(branches) * (0..branches).map(|k| binomial(k) * (1.0 - one_branch).powi(k)).sum::<f64>()
}

fn power_ratio(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}

fn point(flags: &str) -> Value {
    lines(&format!("sweep {flags}")).remove(0)
}

fn half_width(point: &Value) -> f64 {
    (number(point, "ber_high") - number(point, "ber_low")) / 2.0
}

/// Checks that the precision is met, and that the estimate is within four standard errors of the truth.
#[track_caller]
fn assert_estimates(flags: &str, truth: f64) {
    let point = point(&format!("{flags} --sampling importance --precision 0.04"));
    let ber = number(&point, "ber");
    assert!(half_width(&point) <= 0.04 * ber, "{flags}: {point}");
    assert!((ber - truth).abs() < 2.0 * half_width(&point), "{flags}: {ber:e}, not {truth:e}");
}

#[test]
fn rates_near_1e_12_are_those_of_the_closed_forms() {
    let awgn = libm::erfc((power_ratio(17.0) / 2.0).sqrt()) / 2.0;
    for (flags, truth) in [
        ("stlc --snr 62", diversity_ber(power_ratio(62.0) / 4.0, 2)),
        ("stlc --detector ml --snr 59", diversity_ber(power_ratio(59.0) / 2.0, 2)),
        ("stlc --antenna-corr 1 --snr 110", diversity_ber(power_ratio(110.0) / 2.0, 1)),
        ("alamouti --snr 34", diversity_ber(power_ratio(34.0) / 4.0, 4)),
        ("siso --snr 117", diversity_ber(power_ratio(117.0) / 2.0, 1)),
        ("ssk --tx 2 --rx 3 --snr 42", diversity_ber(power_ratio(42.0) / 2.0, 3)),
        // Only the symbols are mistaken, which are four of the six bits.
        ("stlc-sm --tx 4 --snr 62", diversity_ber(power_ratio(62.0) / 4.0, 2) * 4.0 / 6.0),
        ("siso --channel awgn --snr 17", awgn),
        ("stlc --channel awgn --snr 17", awgn),
    ] {
        assert_estimates(&format!("--scheme {flags}"), truth);
    }
}

/// Without rotation, `jml` tells two ports apart only by their gains a and b, and errs with the probability
/// Q(|a − b| √(SNR / 2)). Each gain has the density 2 a³ exp(−a²), so a − b has the density 15 √(2π) / 64 at zero.
#[test]
fn errors_that_need_no_fade_are_found() {
    let density = 15.0 * std::f64::consts::TAU.sqrt() / 64.0;
    let wrong_port = density * (2.0 / std::f64::consts::PI).sqrt() / (power_ratio(110.0) / 2.0).sqrt();
    assert_estimates("--scheme stlc-sm --tx 2 --no-rotation --snr 110", wrong_port / 5.0);
}

#[test]
fn one_close_pair_of_an_own_codebook_is_found() {
    // The codewords are 64 points of a circle, of which the second has moved next to the first.
    let angle = |label: usize| if label == 1 { 1e-4 } else { std::f64::consts::TAU * label as f64 / 64.0 };
    let scratch = Scratch::new();
    let file = scratch.file(complexes(&[64, 1, 1], &Vec::from_iter((0..64).map(|label| Complex64::cis(angle(label))))));
    let truth = diversity_ber(power_ratio(110.0) * 1e-8 / 4.0, 3) * 2.0 / 64.0 / 6.0;
    assert_estimates(&format!("--scheme-file {file} --rx 3 --snr 110"), truth);
}

#[test]
fn the_rates_are_those_that_counting_gives() {
    let scratch = Scratch::new();
    let correlation = scratch.file("1, 0.5+0.6j\n0.5-0.6j, 1");
    let channel = scratch.file("0.3 1j 0.9 -0.4\n0.2j 0.5 0.7 0.1");
    for flags in [
        "stlc-sm --tx 4 --snr 23",
        "stlc-sm --tx 4 --mod bpsk --snr 12",
        "stlc-sm --tx 2 --mod 16qam --detector ml --snr 20",
        "stlc-sm --no-rotation --detector ml --snr 18",
        &format!("stlc-sm --tx 2 --detector ml --snr 16 --tx-corr-file {correlation} --rx-corr-file {correlation}"),
        &format!("stlc-sm --tx 4 --mod 8psk --snr 28 --channel-file {channel}"),
        "sm --tx 4 --rx 2 --snr 23",
        &format!("sm --tx 2 --rx 2 --snr 20 --tx-corr-file {correlation} --rx-corr-file {correlation}"),
        "sm --tx 4 --channel awgn --snr 10",
        "alamouti-im --snr 18",
        "alamouti-im --mod 8psk --snr 0",
    ] {
        let [counted, weighted] =
            ["plain", "importance"].map(|how| point(&format!("--scheme {flags} --sampling {how} --precision 0.04")));
        let tolerance = 2.0 * half_width(&counted).hypot(half_width(&weighted)) / number(&counted, "ber");
        for key in ["ber", "codeword_error_rate"] {
            let ratio = number(&weighted, key) / number(&counted, key);
            assert!((ratio - 1.0).abs() < tolerance, "{flags}: {key} is {ratio} times that counted");
        }
    }
}

/// Coherent detection of the port depends on the eigenvectors of Rr, and not only on its eigenvalues, here by 8%.
#[test]
fn strongly_correlated_receive_antennas_give_the_counted_rate() {
    let scratch = Scratch::new();
    let correlation = scratch.file("1, 0.98j\n-0.98j, 1");
    let flags = format!("--scheme stlc-sm --tx 4 --detector ml --snr 14 --rx-corr-file {correlation}");
    let counted = point(&format!("{flags} --precision 0.01"));
    let weighted = point(&format!("{flags} --sampling importance --precision 0.02"));
    assert!((number(&weighted, "ber") / number(&counted, "ber") - 1.0).abs() < 0.04, "{weighted}\n{counted}");
}

fn importance() -> SweepConfig {
    let mut config = SweepConfig::default();
    config.sampling = Sampling::Importance;
    config
}

#[test]
fn the_interval_holds_the_true_rate_over_300_seeds() {
    let truth = diversity_ber(power_ratio(62.0) / 4.0, 2);
    let covers = |&seed: &u64| {
        let mut config = importance();
        config.seed = seed;
        config.threads = Some(1);
        let sweep = Sweep::new(&SchemeConfig::new("stlc"), &config).unwrap();
        let point = sweep.point(62.0, |_| ControlFlow::Continue(())).unwrap().unwrap();
        (point.ber_low.unwrap()..point.ber_high.unwrap()).contains(&truth)
    };
    let covered = (0..300).filter(covers).count();
    assert!((276..=297).contains(&covered), "{covered}");
}

#[test]
fn a_rate_too_small_to_hold_is_zero_with_an_upper_limit() {
    let point = point("--scheme siso --channel awgn --snr 60 --sampling importance");
    assert_eq!([number(&point, "ber"), number(&point, "ber_high")], [0.0, 1e-100]);
}

#[test]
fn threads_and_resuming_change_nothing() {
    let figures = |points: Vec<Value>| {
        Vec::from_iter(points.iter().map(|point| ["bits", "ber", "ber_high"].map(|key| number(point, key))))
    };
    for flags in ["--scheme stlc-sm,sm --snr 60 --sampling importance", "--snr 10"] {
        let scratch = Scratch::new();
        let csv = scratch.path("out.csv");
        let run = |more: &str| figures(lines(&format!("sweep {flags} {more}")));
        let whole = run("--precision 0.03 --threads 1");
        assert_eq!(run("--precision 0.03 --threads 5"), whole);
        assert_ne!(run(&format!("--csv {csv}")), whole);
        assert_eq!(run(&format!("--precision 0.03 --csv {csv} --resume")), whole);
        assert_eq!(run(&format!("--precision 0.2 --csv {csv} --resume")), whole);
    }
}

#[test]
fn counted_and_weighted_points_are_never_added() {
    let scratch = Scratch::new();
    let counted = format!("sweep --snr 5 --csv {}", scratch.path("out.csv"));
    lines(&counted);
    assert_refused(&format!("{counted} --resume --sampling importance"), "--sampling");
}

#[test]
fn a_precision_that_is_not_met_is_named() {
    assert!(log("sweep --snr 5 --precision 0.001 --max-bits 1e4").contains("before its --precision of 0.001"));
}

/// BPSK, with a detector that always decides the first codeword.
struct OwnDetector;

impl CustomScheme for OwnDetector {
    fn name(&self) -> String {
        "own".to_owned()
    }

    fn ports(&self) -> usize {
        1
    }

    fn bits(&self) -> usize {
        1
    }

    fn encode(&self, label: usize) -> Matrix {
        Matrix::from_rows(&[[Complex64::from(1.0 - 2.0 * label as f64)]])
    }

    fn detect(&self, _: &Matrix, _: &Matrix) -> Option<Vec<f64>> {
        Some(vec![0.0, 1.0])
    }
}

#[test]
fn what_is_not_covered_is_refused_with_the_reason() {
    let scratch = Scratch::new();
    let ensemble = scratch.file(complexes(&[3, 2, 2], &[Complex64::ONE; 12]));
    for (flags, cause) in [
        ("--fec conv", "uncoded"),
        ("--fidelity waveform", "--fidelity symbol"),
        ("--fading frame", "single codewords"),
        ("--csi-error 0.01", "--csi-error"),
        ("--channel rician", "Rayleigh fading and fixed channels"),
        ("--channel nakagami --nakagami-m 2", "Rayleigh fading and fixed channels"),
        (&format!("--channel-file {ensemble}"), "Rayleigh fading and fixed channels"),
        ("--antenna-corr 1", "fully correlated"),
        ("--scheme rsm", "another precoder"),
        ("--scheme beamforming", "another precoder"),
        ("--scheme mu-stlc", "other codewords"),
        ("--scheme alamouti --mod 64qam", "up to 1024 codewords"),
        ("--tx 16 --mod 256qam", "up to 131072 codewords"),
        ("--precision 0", "--precision"),
    ] {
        assert_refused(&format!("sweep --snr 10 --sampling importance {flags}"), cause);
    }
    assert_refused("sweep --snr 140 --sampling importance", "at most 130 dB");
    let own = SchemeConfig::custom(Codebook::of(OwnDetector).unwrap());
    assert!(Sweep::new(&own, &importance()).unwrap_err().to_string().contains("`detector` ml"));
}
