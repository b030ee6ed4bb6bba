//! Union bounds of the new schemes, and the bounds that the papers draw.

use super::sweeps::point;
use crate::support::*;

fn theory(flags: &str, snr_db: f64, key: &str) -> f64 {
    number(&lines(&format!("sweep --scheme {flags} --snr {snr_db} --max-bits 1"))[0], key)
}

/// With one stream, `vblast` is `siso`. With BPSK its union bound is then exact.
#[test]
fn bounds_reduce_to_exact_rates() {
    let exact = theory("siso --rx 2 --mod bpsk", 10.0, "theory");
    assert!((theory("vblast --tx 1 --rx 2 --mod bpsk", 10.0, "theory") / exact - 1.0).abs() < 1e-4);
    // A correlation sends the bound through the list of all pairs, and not through the classes of one symbol.
    let [by_classes, by_pairs] =
        ["", "--antenna-corr 1e-9"].map(|flag| theory(&format!("vblast --tx 3 --mod 8psk {flag}"), 25.0, "theory"));
    assert!((by_classes / by_pairs - 1.0).abs() < 1e-3, "{by_classes} {by_pairs}");
}

/// At a high SNR only the errors within one antenna are left. Of the 6 symbol bits, k are wrong in C(6, k) pairs, whose
/// probability is that of one bit of `stlc` over k³.
#[test]
fn the_bound_of_stlc_sm_with_three_receive_antennas_reaches_that_of_one_port() {
    let pairs = [6.0, 15.0, 20.0, 15.0, 6.0, 1.0];
    let bit_errors: f64 = (1..).zip(pairs).map(|(k, pairs)| pairs / f64::from(k * k)).sum();
    let expected = theory("stlc --rx 3", 50.0, "theory") * bit_errors / 7.0;
    let bound = theory("stlc-sm --rx 3", 50.0, "theory");
    assert!((bound / expected - 1.0).abs() < 0.01, "{bound}, not {expected}");
}

/// The paper expands its bound to 103 / (8 SNR² bits).
#[test]
fn the_stlc_sm_papers_bound_reaches_its_own_asymptote() {
    for (antennas, bits) in [(2, 5.0), (4, 6.0)] {
        let bound = theory(&format!("stlc-sm --tx {antennas}"), 60.0, "paper_bound");
        assert!((bound * 1e12 * 8.0 * bits / 103.0 - 1.0).abs() < 1e-3, "{bound}");
    }
}

#[test]
fn a_papers_bound_is_drawn_where_its_paper_draws_it() {
    let scratch = Scratch::new();
    let is_drawn = |command: &str| {
        let plot = scratch.path("bound.svg");
        lines(&format!("{command} --theory-only --plot {plot}"));
        std::fs::read_to_string(plot).unwrap().contains("s bound<")
    };
    assert!(is_drawn("figure alamouti-im-2"));
    assert!(is_drawn("sweep --snr 10,20 --lines paper-bound"));
    assert!(!is_drawn("sweep --snr 10,20"));
}

#[test]
fn there_is_no_asymptote_where_two_antennas_have_the_same_constellation() {
    let point = lines("sweep --scheme stlc-sm --tx 4 --rotation-step 45 --snr 20 --max-bits 1").remove(0);
    assert!(point["asymptote"].is_null(), "{point}");
}

/// With BPSK, equal symbols give s = (2, 0) and opposite ones (0, 2). Each term is then a rate of maximum-ratio combining.
#[test]
fn the_alamouti_im_papers_bound_is_its_two_terms_and_lies_below_the_rate() {
    let index_rate = theory("siso --rx 2 --mod bpsk", 5.0 + 10.0 * 2f64.log10(), "theory");
    let symbol_rate = theory("alamouti --mod bpsk", 5.0, "theory");
    let expected = 1.0 - (1.0 - index_rate) * (1.0 - symbol_rate);
    assert!((theory("alamouti-im --mod bpsk", 5.0, "paper_bound") / expected - 1.0).abs() < 1e-4);
    let point = point("alamouti-im --mod 16qam", 12.0);
    assert!(number(&point, "paper_bound") < number(&point, "ber"), "{point}");
}
