//! The whole link against ideal detection, on fixed channels with the largest offsets.

use linewave::Complex64;

use crate::ideal::{Channel, Codebook, channel_text, random_channel};
use crate::support::*;

const LOSS_DB: f64 = 0.5;

/// The link's BER on a channel. Odd seeds have the offsets reversed.
pub fn ber_on(channel: &Channel, snr_db: f64, seed: u64, flags: &str) -> f64 {
    let scratch = Scratch::new();
    let (file, sign) = (scratch.file(channel_text(channel)), if seed.is_multiple_of(2) { "" } else { "-" });
    let summary = loopback(&format!(
        "--channel-file {file} --tx {} --rx {} --snr {snr_db} --cfo {sign}50k --clock-ppm {sign}50 --seed {seed} --duration 5 {flags}",
        channel[0].len(),
        channel.len()
    ));
    assert_eq!(summary["frames_lost"], 0, "{flags}");
    number(&summary, "ber")
}

fn check(channel: &Channel, codebook: &Codebook, seed: u64, flags: &str) {
    let snr_db = codebook.working_snr_db();
    codebook.assert_within(LOSS_DB, snr_db, ber_on(channel, snr_db, seed, flags), &format!("{flags}, seed {seed}"));
}

#[test]
fn stlc_sm_with_either_detector() {
    for (seed, antennas, axis_bits, modulation) in
        [(1, 2, 1, "qpsk"), (2, 2, 2, "16qam"), (3, 4, 1, "qpsk"), (4, 16, 1, "qpsk")]
    {
        let channel = random_channel(2, antennas, seed);
        for detector in ["jml", "ml"] {
            let codebook = Codebook::stlc_sm(&channel, axis_bits, detector == "jml");
            check(&channel, &codebook, seed, &format!("--mod {modulation} --detector {detector}"));
        }
    }
}

#[test]
fn stlc_sm_with_equal_gains_and_with_a_dead_or_weak_receive_antenna() {
    for (seed, weak) in [(5, 1.0), (6, 0.1), (7, 0.0)] {
        let channel = vec![vec![Complex64::ONE; 2], vec![Complex64::new(0.0, weak); 2]];
        check(&channel, &Codebook::stlc_sm(&channel, 1, true), seed, "");
    }
}

#[test]
fn stlc_and_alamouti() {
    let channel = random_channel(2, 1, 8);
    check(&channel, &Codebook::stlc_sm(&channel, 2, true), 8, "--scheme stlc --mod 16qam");
    for (seed, antennas, axis_bits, modulation) in [(9, 1, 1, "qpsk"), (10, 8, 1, "qpsk"), (11, 2, 4, "256qam")] {
        let channel = random_channel(antennas, 2, seed);
        check(
            &channel,
            &Codebook::alamouti(&channel, axis_bits),
            seed,
            &format!("--scheme alamouti --mod {modulation}"),
        );
    }
}

#[test]
fn rsm_on_random_and_orthogonal_channels() {
    for (seed, ports, axis_bits, modulation) in [(12, 2, 1, "qpsk"), (13, 2, 2, "16qam"), (14, 8, 1, "qpsk")] {
        let channel = random_channel(2, ports, seed);
        check(
            &channel,
            &Codebook::rsm(2, Codebook::beta(&channel), axis_bits),
            seed,
            &format!("--scheme rsm --mod {modulation}"),
        );
    }
    let fourier =
        |row: u32| (0..8).map(|port| Complex64::cis(std::f64::consts::TAU * f64::from(row * port) / 8.0)).collect();
    for precoder in ["zf", "phase"] {
        check(
            &(0..8).map(fourier).collect(),
            &Codebook::rsm(8, 8f64.sqrt(), 1),
            15,
            &format!("--scheme rsm --precoder {precoder}"),
        );
    }
}

#[test]
fn other_waveforms() {
    let channel = random_channel(2, 2, 16);
    for (seed, flags) in
        [(16, "--sps 3 --rolloff 0.2"), (17, "--sps 8 --duration 10"), (18, "--rolloff 1"), (19, "--clock-ppm 300")]
    {
        check(&channel, &Codebook::stlc_sm(&channel, 1, true), seed, flags);
    }
}

#[test]
fn the_receivers_estimates_are_those_that_were_set() {
    let summary = loopback("--scheme stlc --channel awgn --snr 20 --cfo -31.5k --clock-ppm 40 --duration 1");
    assert!((number(&summary, "snr_db") - 20.0).abs() < 0.1);
    assert!((number(&summary, "cfo_hz") + 31_500.0).abs() < 1.0);
    assert!((number(&summary, "clock_ppm") - 40.0).abs() < 0.5);
    // Combining two unit branches doubles both the signal's power and the noise's.
    assert!((number(&summary, "evm_db") + 20.0).abs() < 0.25);
}

#[test]
fn payload_takes_four_fifths_of_the_air_time_with_two_ports() {
    for (scheme, bits_per_use) in [("stlc-sm", 2.5), ("rsm", 3.0), ("alamouti", 2.0)] {
        let summary = loopback(&format!("--scheme {scheme} --channel los --duration 2"));
        assert!(number(&summary, "bits") / bits_per_use / (number(&summary, "samples") / 2.0) > 0.8, "{summary}");
    }
}

/// The short form of the matched filter would add to the noise in each case, so the receiver must see that and not use it.
#[test]
fn a_strong_neighbour_or_a_small_rolloff_costs_nothing() {
    for flags in ["--interferer 10 --interferer-offset 800k", "--rolloff 0.1"] {
        let summary = loopback(&format!("--scheme siso --channel awgn --snr 25 --duration 1 {flags}"));
        assert!((number(&summary, "evm_db") + 25.0).abs() < 0.25, "{flags}: {summary}");
    }
}
