//! The whole link against the ideal one, on fixed channels with the largest offsets.

use std::f64::consts::TAU;

use linewave::{Block, Complex32, Complex64, Ofdm, SchemeConfig, TransmitConfig, Transmitter, Waveform};

use crate::ideal::{Channel, channel_text, random_channel};
use crate::support::*;

const LOSS_DB: f64 = 0.5;

/// Checks the link near a bit error rate of 3e-3, against a sweep on `ideal`.
fn check(flags: &str, channel: &Channel, ideal: &Channel, waveforms: &[&str]) {
    let scratch = Scratch::new();
    let scheme = format!("--scheme {flags} --tx {} --rx {}", channel[0].len(), channel.len());
    let sweep = format!("sweep {scheme} --channel-file {}", scratch.file(channel_text(ideal)));
    let coarse = lines(&format!("{sweep} --snr -6:1:34 --errors 100 --max-bits 3e4"));
    let snr_db = number(coarse.iter().find(|point| number(point, "ber") < 5e-3).unwrap(), "snr_db");
    let limits = lines(&format!("{sweep} --snr {},{} --errors 5000", snr_db - LOSS_DB, snr_db + LOSS_DB / 2.0));
    let allowed = number(&limits[1], "ber")..number(&limits[0], "ber");
    let file = scratch.file(channel_text(channel));
    for waveform in waveforms {
        let run = loopback(&format!(
            "{scheme} {waveform} --channel-file {file} --snr {snr_db} --cfo 50k --clock-ppm -50 --duration 1"
        ));
        assert!(
            run["frames_lost"] == 0 && allowed.contains(&number(&run, "ber")),
            "{flags} {waveform}: {allowed:?} {run}"
        );
        assert!(number(&run, "gap_db").abs() < LOSS_DB, "{flags} {waveform}: {run}");
    }
}

#[test]
fn each_scheme_and_detector_is_within_half_a_decibel_on_both_waveforms() {
    let cases = [
        ("stlc", 4, 2),
        ("stlc --mod 16qam", 2, 3),
        ("stlc --detector ml", 3, 4),
        ("stlc-sm --rotation-step 30", 2, 3),
        ("stlc-sm", 4, 4),
        ("gsm --active 3", 5, 2),
        ("qsm --mod 16qam", 4, 3),
        ("ustld --mod 16qam", 2, 2),
        ("vblast", 4, 4),
        ("vblast --detector zf --mod 16qam", 3, 4),
        ("vblast --detector mmse", 4, 4),
        ("vblast --detector k-best", 3, 3),
    ];
    for (seed, (flags, ports, antennas)) in (1..).zip(cases) {
        let channel = random_channel(antennas, ports, seed);
        check(flags, &channel, &channel, &["", "--waveform ofdm"]);
    }
}

#[test]
fn a_line_code_bears_a_weak_or_dead_receive_antenna() {
    for weak in [0.1, 0.0] {
        let mut channel = random_channel(3, 2, 20);
        channel[1].iter_mut().for_each(|h| *h *= weak);
        check("stlc-sm", &channel, &channel, &[""]);
    }
}

#[test]
fn ofdm_im_is_within_half_a_decibel() {
    for (flags, group) in [("ofdm-im", 4), ("ofdm-im --group 6 --active 4 --mod 16qam", 6)] {
        let channel = random_channel(2, 1, 21);
        let on_each_subcarrier = channel.iter().map(|row| row.repeat(group)).collect();
        check(flags, &channel, &on_each_subcarrier, &["--waveform ofdm"]);
    }
}

/// This channel's last paths are 17 samples late, so the default prefix would add a loss of its own.
#[test]
fn ofdm_im_follows_each_subcarriers_own_channel() {
    let run = loopback(
        "--scheme ofdm-im --waveform ofdm --cp 32 --channel tdl-c --delay-spread 1us --doppler 0 --snr 14 --duration 3",
    );
    assert!(number(&run, "ber") > 1e-4 && number(&run, "gap_db").abs() < LOSS_DB, "{run}");
}

/// The air format puts a group of 4 on every twelfth of the 48 data subcarriers, within one OFDM symbol.
#[test]
fn a_group_is_spread_over_the_band_of_one_symbol() {
    let mut config = TransmitConfig::new(SchemeConfig::new("ofdm-im"));
    config.ofdm = Some(Ofdm::default());
    let mut block = Block::default();
    Transmitter::new(&config, Waveform::default(), 1).unwrap().next_frame(&mut block);
    let samples: Vec<Complex32> = block.samples(0).collect();
    let upper = Vec::from_iter((1..9).chain(10..26));
    let subcarriers = Vec::from_iter(upper.iter().rev().map(|k| -k).chain(upper.iter().copied()));
    // The pulse's half span and the preambles come first. Each window starts in the middle of its prefix.
    for window in samples[16 + 1552 + 8..].chunks(80).take(8) {
        let power = |k: i32| {
            let terms = (0..64).zip(window).map(|(n, x)| {
                Complex64::new(x.re.into(), x.im.into()) * Complex64::cis(-TAU * f64::from(k * n) / 64.0)
            });
            terms.sum::<Complex64>().norm_sqr()
        };
        let powers = Vec::from_iter(subcarriers.iter().map(|&k| power(k)));
        let mean = powers.iter().sum::<f64>() / 48.0;
        for first in 0..12 {
            let active = Vec::from_iter((0..4).filter(|slot| powers[first + 12 * slot] > mean));
            assert!([[0, 1], [0, 2], [0, 3], [1, 2]].iter().any(|pair| active == pair), "{active:?}");
        }
    }
}

#[test]
fn a_receiver_keeps_the_survivors_that_it_is_given() {
    let mut scheme = SchemeConfig::new("vblast");
    scheme.tx = Some(3);
    let mut config = linewave::ReceiveConfig::default();
    config.detector = Some(linewave::Detector::KBest);
    config.survivors = Some(2);
    let mut transmitter = Transmitter::new(&TransmitConfig::new(scheme), Waveform::default(), 1).unwrap();
    let mut receiver = linewave::Receiver::new(&config, Waveform::default(), 3).unwrap();
    let mut block = Block::default();
    let mut seen = Vec::new();
    for _ in 0..3 {
        transmitter.next_frame(&mut block);
        receiver.receive(&block, |frame| seen.push((frame.scheme().survivors, frame.counts().bit_errors))).unwrap();
    }
    assert!(!seen.is_empty() && seen.iter().all(|&frame| frame == (Some(2), 0)), "{seen:?}");
}
