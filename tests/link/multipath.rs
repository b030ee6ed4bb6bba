//! Echoes, and the equaliser.

use linewave::Complex64;

use crate::accuracy::ber_on;
use crate::capture::Capture;
use crate::ideal::{Codebook, random_channel};
use crate::support::*;

/// An RMS delay spread of half a symbol.
const ECHOES: &str = "--channel tdl --delay-spread 500n --snr 35";

#[test]
fn stlc_sm_survives_half_a_symbol_of_delay_spread_only_when_equalised() {
    let ber =
        |flags: &str| number(&lines(&format!("sweep --fidelity waveform {ECHOES} --errors 1G {flags}"))[0], "ber");
    assert!(ber("--max-bits 10M") < 1e-3);
    assert!((0.12..0.22).contains(&ber("--max-bits 3M --equalizer off")));
}

#[test]
fn every_scheme_with_enough_antennas_is_equalised_and_its_snr_is_right() {
    for scheme in ["stlc", "rsm", "siso", "alamouti --rx 2", "stlc-sm --cfo 50k --clock-ppm -50"] {
        let runs: Vec<_> =
            (1..=8).map(|seed| loopback(&format!("--scheme {scheme} {ECHOES} --duration 0.2 --seed {seed}"))).collect();
        let mean = |key: &str| runs.iter().map(|run| number(run, key)).sum::<f64>() / runs.len() as f64;
        assert!(runs.iter().all(|run| run["equalizing"] == true), "{scheme}");
        assert!(mean("ber_with_lost") < 1e-3 && (mean("snr_db") - 35.0).abs() < 2.5, "{scheme}: {runs:?}");
    }
}

#[test]
fn delay_skew_of_four_tenths_of_a_symbol_costs_under_a_decibel() {
    let channel = vec![vec![Complex64::ONE, Complex64::I], vec![Complex64::I, Complex64::ONE]];
    let codebook = Codebook::stlc_sm(&channel, 1, true);
    let snr_db = codebook.working_snr_db();
    for seed in [1, 2] {
        codebook.assert_within(1.0, snr_db, ber_on(&channel, snr_db, seed, "--delay-skew 400n"), "skew");
    }
}

#[test]
fn eight_by_eight_rsm_has_no_error_floor_in_the_room() {
    let run = loopback("--scheme rsm --tx 8 --rx 8 --channel room --rate 2G --snr 35 --duration 0.5m");
    assert!(number(&run, "bits") > 1e6 && run["ber_with_lost"] == 0.0, "{run}");
}

#[test]
fn a_flat_channel_is_left_alone() {
    for snr_db in [5, 20, 50] {
        let run =
            |mode: &str| loopback(&format!("--channel los --cfo 9k --snr {snr_db} --duration 0.3 --equalizer {mode}"));
        assert_eq!(counts(&run("auto")), counts(&run("off")));
        assert_eq!([&run("auto")["equalizing"], &run("on")["equalizing"]], [false, true]);
    }
}

/// With one antenna at each end, noise passes for a path in about one frame of 150, and this run has 1,800.
/// Equalising such a frame costs it about a decibel, which doubles its errors, so the run's errors rise by under 1%.
#[test]
fn false_paths_cost_a_flat_channel_next_to_nothing() {
    let link = "--scheme siso --channel awgn --snr 8 --frame-length 1000 --duration 1.5";
    let errors = |mode: &str| number(&loopback(&format!("{link} --equalizer {mode}")), "bit_errors");
    assert!(errors("auto") < 1.01 * errors("off"));
}

#[test]
fn where_it_cannot_equalise_the_link_names_a_rate_that_works() {
    let link = format!("--scheme alamouti --rx 1 {ECHOES} --doppler 0");
    let run = loopback(&format!("{link} --duration 0.3"));
    let diagnosis = run["diagnosis"].as_str().unwrap();
    assert!(diagnosis.contains("delay spread is the limit") && number(&run, "ber") > 1e-3, "{run}");
    let rate = diagnosis.split("--rate ").nth(1).unwrap().split(' ').next().unwrap();
    assert!(number(&loopback(&format!("{link} --rate {rate} --duration 5")), "ber_with_lost") < 1e-4);
}

/// The inverse of this channel keeps a fifth of its amplitude after 40 symbols, which is all that a short block spares.
#[test]
fn a_deep_null_is_equalised_to_the_ends_of_every_block() {
    let clean = Capture::of("--scheme siso --mod 16qam --channel awgn --snr 60");
    let (noise, amplitude) = (random_channel(1, clean.antennas[0].len(), 1).remove(0), 0.005 * clean.rms());
    let echoing = clean.map(|_, n, y| (y + 0.92 * clean.antennas[0][n.saturating_sub(4)]) / 2.0 + amplitude * noise[n]);
    clean.assert_decoded(&echoing.replay(""), 1.0, &[]);
}
