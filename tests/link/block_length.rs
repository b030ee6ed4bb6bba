//! A chosen block is the same for every scheme.

use crate::support::*;

const SCHEMES: &str =
    "siso,stlc-sm:tx=4:mod=8psk,ssk:tx=8,rsm:tx=4:rx=4:active=2:fractional,alamouti-im:mod=16qam,mu-stlc";

#[test]
fn every_scheme_carries_the_same_block_without_error_at_a_high_snr() {
    // The convolutional code's tail takes six bits, and the data are whole bytes.
    for (fec, data_bits) in [("ldpc", 504.0), ("conv", 496.0)] {
        for point in lines(&format!("sweep --scheme {SCHEMES} --fec {fec} --block-length 1008 --snr 35 --max-bits 1e4"))
        {
            let users = if point["scheme"] == "mu-stlc" { 2.0 } else { 1.0 };
            assert_eq!(number(&point, "bits") / number(&point, "draws"), users * data_bits, "{point}");
            assert_eq!(number(&point, "bit_errors"), 0.0, "{point}");
            let bits_per_use = number(&point, "bits_per_use") * data_bits / 1008.0;
            assert!((35.0 - number(&point, "ebn0_db") - 10.0 * bits_per_use.log10()).abs() < 1e-9, "{point}");
        }
    }
}

/// Index bits are far less reliable than symbol bits here, so a block that lacked its share of them would do better.
#[test]
fn a_short_block_has_its_share_of_the_index_bits() {
    let link = "sweep --scheme stlc-sm --tx 4 --no-rotation --snr 25 --errors 3000";
    let uncoded = number(&lines(link)[0], "ber");
    let before_decoding =
        number(&lines(&format!("{link} --fec conv --block-length 72 --max-bits 3e5"))[0], "ber_before_fec");
    assert!((before_decoding / uncoded - 1.0).abs() < 0.08, "{before_decoding}, not {uncoded}");
}

#[test]
fn a_longer_block_fails_less_often_above_the_threshold() {
    let [short, long] = [256, 4096].map(|bits| {
        let flags = "--scheme siso --channel awgn --fec ldpc --ebn0 1.8 --errors 30 --max-bits 4e5";
        lines(&format!("sweep {flags} --block-length {bits}")).remove(0)
    });
    assert!(number(&long, "frame_error_rate_high") < number(&short, "frame_error_rate_low"));
}

#[test]
fn a_block_that_cannot_be_sent_is_refused() {
    for (flags, cause) in [
        ("--fec conv --block-length 100", "multiple of 8"),
        ("--fec conv --block-length 8", "from 64"),
        ("--fec conv --block-length 1e9", "to 131072"),
        ("--fec ldpc-5/6 --block-length 64", "too little parity"),
        ("--fec ldpc --block-length 512 --fidelity waveform", "--fidelity symbol"),
        ("--fec conv --block-length 131072 --scheme beamforming --tx 128 --rx 16", "over the limit"),
    ] {
        assert_refused(&format!("sweep {flags}"), cause);
    }
}
