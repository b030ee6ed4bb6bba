//! Symbol-level sweeps against brute-force models and against theory.

use serde_json::Value;

use super::model::{self, LineCode};
use crate::ideal::{channel_text, random_channel};
use crate::support::*;

pub fn point(flags: &str, snr_db: f64) -> Value {
    lines(&format!("sweep --scheme {flags} --snr {snr_db} --errors 20000 --max-bits 1e8")).remove(0)
}

#[track_caller]
fn assert_near(flags: &str, measured: f64, expected: f64, share: f64) {
    assert!((measured / expected - 1.0).abs() < share, "{flags}: {measured:.4e}, not {expected:.4e}");
}

/// Checks the rate against a model's, and that any theory is that rate or lies above it.
#[track_caller]
fn check(flags: &str, snr_db: f64, model: impl Fn(f64) -> f64) {
    let point = point(flags, snr_db);
    let expected = model(snr_db);
    assert_near(flags, number(&point, "ber"), expected, 0.05);
    if point["theory_is_exact"] == true {
        assert_near(flags, number(&point, "theory"), expected, 0.05);
    } else {
        assert!(point["theory"].as_f64().is_none_or(|bound| bound > expected), "{point}");
    }
}

#[test]
fn open_loop_schemes_are_within_5_percent_of_a_search_of_all_codewords() {
    for (flags, codewords, antennas, snr_db) in [
        ("gsm --tx 5", model::gsm(5, 2), 2, 10.0),
        ("qsm --tx 2 --mod 16qam", model::qsm(2, 4), 3, 12.0),
        ("ofdm-im", model::ofdm_im(4), 1, 10.0),
        ("ustld --mod 16qam", model::ustld(), 1, 15.0),
        ("vblast --tx 3", model::vblast(3, 2), 2, 13.0),
        ("vblast --tx 4 --detector k-best", model::vblast(4, 2), 4, 7.0),
    ] {
        check(&format!("{flags} --rx {antennas}"), snr_db, |snr_db| model::ml_ber(&codewords, antennas, snr_db));
    }
}

#[test]
fn linear_detectors_are_within_5_percent_of_a_matrix_inverse() {
    check("vblast --tx 3 --rx 4 --mod 16qam --detector zf", 16.0, |snr_db| model::linear_ber(3, 4, 0.0, snr_db));
    check("vblast --tx 4 --mod 16qam --detector mmse", 18.0, |snr_db| model::linear_ber(4, 4, 1.0, snr_db));
}

#[test]
fn line_codes_are_within_5_percent_of_their_definition() {
    for (flags, groups, ports_in_group, antennas, step, snr_db) in [
        ("stlc --tx 3", 1, 3, 2, 0.0, 1.0),
        ("stlc --tx 2", 1, 2, 3, 0.0, 1.0),
        ("stlc --tx 2 --detector ml", 1, 2, 4, 0.0, -6.0),
        ("stlc-sm --tx 2", 2, 1, 3, 0.5, 8.0),
        ("stlc-sm --tx 4 --rotation-step 15", 4, 1, 4, 1.0 / 6.0, 10.0),
    ] {
        let code = LineCode { groups, ports_in_group, antennas, step, combines: !flags.ends_with("ml") };
        check(&format!("{flags} --rx {antennas}"), snr_db, |snr_db| code.ber(snr_db));
    }
}

#[test]
fn exact_theory_holds_on_a_fixed_channel() {
    let scratch = Scratch::new();
    let file = scratch.file(channel_text(&random_channel(4, 3, 1)));
    for (flags, snr_db) in [("stlc", 0.0), ("stlc --detector ml", -6.0), ("vblast --detector zf --mod 8psk", 12.0)] {
        let point = point(&format!("{flags} --tx 3 --rx 4 --channel-file {file}"), snr_db);
        assert_eq!(point["theory_is_exact"], true);
        assert_near(flags, number(&point, "ber"), number(&point, "theory"), 0.03);
    }
}

/// Zero forcing leaves each of Nt streams the gain of Nr − Nt + 1 antennas, at 1 / Nt of the SNR.
#[test]
fn soft_outputs_carry_the_information_that_they_should() {
    let information = |flags: &str, snr_db: f64| {
        number(
            &lines(&format!("sweep --scheme {flags} --mod 16qam --snr {snr_db} --max-bits 1"))[0],
            "bicm_mutual_information",
        )
    };
    let [ml, k_best, one_path, mmse, zf] = ["ml", "k-best", "k-best --survivors 1", "mmse", "zf"]
        .map(|detector| information(&format!("vblast --tx 3 --detector {detector}"), 12.0));
    assert_near("zf", zf, 3.0 * information("siso", 12.0 - 10.0 * 3f64.log10()), 0.02);
    assert_near("k-best", k_best, ml, 0.02);
    assert!(zf < mmse && mmse < ml && zf < one_path && one_path < k_best, "{zf} {mmse} {one_path} {k_best} {ml}");
}

#[test]
fn every_detector_decides_alike_where_the_symbols_do_not_interfere() {
    for scheme in ["siso --rx 2", "alamouti --tx 4", "beamforming", "stlc --tx 2", "smx"] {
        let errors = ["ml", "zf", "mmse", "k-best"].map(|detector| {
            number(
                &lines(&format!("sweep --scheme {scheme} --detector {detector} --snr 0 --max-bits 1"))[0],
                "bit_errors",
            )
        });
        assert!(errors[0] > 0.0 && errors == [errors[0]; 4], "{scheme}: {errors:?}");
    }
}

#[test]
fn impossible_options_are_refused_by_name() {
    for (flags, cause) in [
        ("stlc --rx 5", "--rx"),
        ("stlc-sm --rotation-step 200", "--rotation-step"),
        ("stlc-sm --rotation-step 20 --no-rotation", "--no-rotation"),
        ("gsm --tx 1", "--tx"),
        ("gsm --active 4", "--active"),
        ("gsm --tx 128 --active 15", "index bits"),
        ("gsm --detector zf", "--detector"),
        ("qsm --mod 8psk", "axis"),
        ("ofdm-im --group 17", "--group"),
        ("ofdm-im --active 0", "--active"),
        ("ofdm-im --fidelity waveform", "--waveform ofdm"),
        ("ofdm-im --fidelity waveform --waveform ofdm --group 5", "48 data subcarriers"),
        ("vblast --tx 17 --detector mmse", "--tx"),
        ("vblast --tx 4 --rx 3 --detector zf", "--rx"),
        ("vblast --tx 8 --mod 16qam", "k-best"),
        ("vblast --detector k-best --survivors 0", "--survivors"),
        ("stlc-sm --fidelity waveform --rotation-step 30 --rf-chains 1 --fec ldpc", "no room"),
    ] {
        assert_refused(&format!("sweep --scheme {flags}"), cause);
    }
}
