//! A clean channel has no errors, no loss passes in silence, and a cause is named only where it is the true one.

use std::process::Command;

use linewave::Complex64;

use crate::capture::*;
use crate::support::*;

const OPEN_LOOP: &str = "--scheme alamouti --rx 2 --mod 16qam --snr 26 --cfo 3k --duration 0.4";

#[test]
fn a_clean_channel_has_no_floor() {
    for flags in [
        "--scheme smx --tx 4 --rx 4 --mod 256qam --frame-length 1000",
        "--scheme smx --tx 2 --rx 2 --mod 256qam --frame-length 1000 --waveform ofdm",
        "--scheme siso --mod 256qam --waveform ofdm --duration 3",
        "--scheme siso --mod 32psk --waveform ofdm --subcarriers 256",
    ] {
        let run = loopback(&format!("--channel los --snr 60 --duration 0.3 {flags}"));
        let is_clean = run["ber_with_lost"] == 0.0 && run["equalizing"] == false && causes(&run).is_empty();
        assert!(is_clean && number(&run, "snr_db") > 45.0, "{run}");
    }
}

#[test]
fn a_step_in_gain_or_phase_is_counted_and_named_with_its_size_and_antenna() {
    for waveform in ["sc", "ofdm"] {
        let capture = Capture::of(&format!("{OPEN_LOOP} --waveform {waveform}"));
        for (antennas, factor, words) in [
            (0..2, Complex64::from(0.5), "dB on all receive antennas"),
            (0..2, Complex64::from(0.1), "dB on all receive antennas"),
            (1..2, Complex64::I, "degrees on receive antenna 1"),
            (0..1, -Complex64::I, "degrees on receive antenna 0"),
        ] {
            let replay = capture
                .map(|antenna, n, y| if n > 407_000 && antennas.contains(&antenna) { y * factor } else { y })
                .replay("");
            let is_counted =
                replay["frames_received"] == capture.live["frames_received"] && number(&replay, "ber") > 0.0;
            assert!(is_counted && causes(&replay) == ["sudden-change"], "{replay}");
            assert_says(&replay, words);
            let size =
                replay["diagnosis"].as_str().unwrap().split([' ']).find_map(|word| word.parse::<f64>().ok()).unwrap();
            let is_near = if factor.norm() < 1.0 {
                (size - 20.0 * factor.norm().log10()).abs() < 1.0
            } else {
                (size.abs() - factor.arg().abs().to_degrees()).abs() < 15.0
            };
            assert!(is_near, "{replay}");
        }
    }
}

#[test]
fn steps_at_every_point_of_a_frame_are_never_damage() {
    for flags in ["", "--frame-length 1000", "--waveform ofdm --frame-length 1000", "--waveform ofdm --subcarriers 512"]
    {
        let capture = Capture::of(&format!("--scheme siso --mod 16qam --snr 26 --duration 0.5 {flags}"));
        for factor in [Complex64::from(0.1), -Complex64::ONE] {
            let replay = capture.map(|_, n, y| if n / 47_000 % 2 == 1 { y * factor } else { y }).replay("");
            assert!(
                replay["frames_damaged"] == 0 && causes(&replay) == ["sudden-change"],
                "{flags} {factor}: {replay}"
            );
        }
    }
}

#[test]
fn a_small_step_in_timing_a_swap_and_a_splice_are_sudden_changes() {
    // A swap only scales the symbols of Alamouti's code, which costs no bits and so is not named.
    let flags = OPEN_LOOP.replace("alamouti", "sm --tx 2");
    let capture = Capture::of(&flags);
    let other = Capture::of(&format!("{flags} --seed 9"));
    let after = |change: &dyn Fn(usize, usize) -> Complex64| {
        capture.map(|antenna, n, y| if n > 407_000 { change(antenna, n) } else { y })
    };
    for (changed, words) in [
        (after(&|antenna, n| capture.antennas[antenna][n - 9]), "timing stepped by +9."),
        (after(&|antenna, n| capture.antennas[1 - antenna][n]), "antennas 0 and 1 changed places"),
        (after(&|antenna, n| other.antennas[antenna][n - 407_000]), "another transmission began"),
    ] {
        let replay = changed.replay("");
        assert_eq!(causes(&replay), ["sudden-change"], "{replay}");
        assert_says(&replay, words);
    }
}

#[test]
fn each_impairment_that_opens_a_gap_is_named() {
    for (flags, cause) in [
        ("--channel los --phase-noise 15", "phase-noise"),
        ("--channel los --phase-noise 15 --waveform ofdm", "phase-noise"),
        ("--channel los --snr 25 --mod 16qam --waveform ofdm --subcarriers 2048 --clock-ppm 200", "clock-offset"),
        ("--snr 20 --csi reciprocity --calibration off", "uncalibrated"),
        ("--snr 18 --waveform ofdm --doppler 15", "stale-csi"),
        ("--snr 25 --waveform ofdm --doppler 30 --scheme alamouti", "fast-fading"),
        ("--snr 30 --doppler 60 --scheme siso --channel tdl --delay-spread 500n", "fast-fading"),
        ("--snr 10 --scheme st-mbm --rx 2 --frame-length 1000", "few-pilots"),
        ("--channel los --snr 22 --mod 16qam --csi-error 0.05", "unexplained-loss"),
    ] {
        let run = loopback(&format!("--duration 1 {flags}"));
        assert_eq!(causes(&run), [cause], "{run}");
    }
}

#[test]
fn frames_that_are_lost_are_never_passed_over() {
    let capture = Capture::of("--scheme siso");
    let noise = Capture::of("--scheme siso --snr -40");
    // Noise of the signal's power takes the place of two frames.
    let frame_samples = 600_000 / number(&capture.live, "frames_received") as usize;
    let is_hidden = |n: usize| (19 * frame_samples..21 * frame_samples).contains(&n);
    let scale = capture.rms() / noise.rms();
    let replay = capture.map(|_, n, y| if is_hidden(n) { noise.antennas[0][n] * scale } else { y }).replay("");
    assert!(number(&replay, "frames_lost") > 0.0 && !causes(&replay).is_empty(), "{replay}");
    let fades = loopback("--scheme siso --snr 12 --doppler 3 --duration 8");
    assert!(number(&fades, "frames_lost") > 0.0 && causes(&fades) == ["weak"], "{fades}");
}

#[test]
fn a_strong_signal_that_is_not_ours_is_foreign_and_noise_is_not() {
    let noise = Capture::of("--scheme siso --snr -40 --duration 0.05");
    let bursts = noise.map(|_, n, y| if n % 9000 < 3000 { y } else { y / 30.0 });
    let narrow = noise.map(|_, n, y| y / 100.0 + noise.antennas[0][n / 8 * 8] * turn(0.1, n));
    for (capture, cause) in [(&bursts, "foreign-signal"), (&narrow, "foreign-signal"), (&noise, "no-signal")] {
        let replay = capture.map(|_, _, y| y / 4.0).replay("");
        assert_eq!(causes(&replay), [cause], "{replay}");
    }
}

#[test]
fn a_transmitter_that_has_stopped_is_no_fault() {
    let capture = Capture::of("--scheme siso");
    let noise = Capture::of("--scheme siso --snr -40 --duration 1.5");
    let scale = 0.1 * capture.rms() / noise.rms();
    let replay = noise.map(|_, n, y| capture.antennas[0].get(n).copied().unwrap_or(y * scale)).replay("");
    capture.assert_decoded(&replay, 0.0, &[]);
}

#[test]
fn antennas_in_the_wrong_order_are_named_where_they_cost_only_a_few_errors() {
    let scratch = Scratch::new();
    // A line code that is built for the other order of these two antennas still mostly works.
    let flags = format!("--duration 0.1 --scheme stlc --snr 20 --channel-file {}", scratch.file("1\n0.3+0.6j"));
    let base = scratch.path("run");
    let live = loopback(&format!("{flags} --mod 16qam --record {base}"));
    let replay = summary(&format!("replay {base}-1.sigmf-data {base}-0.sigmf-data"));
    assert!(causes(&replay) == ["antennas-swapped"] && replay["bit_errors"] == live["bit_errors"], "{replay}");
}

#[test]
fn a_gap_is_not_given_where_noise_does_not_set_the_errors() {
    // One antenna cannot tell two ports with the same gain apart.
    let run = loopback("--scheme sm --tx 2 --rx 1 --mod 16qam --channel awgn --snr 40 --duration 0.2");
    assert!(number(&run, "ber") > 0.05 && run["gap_db"].is_null() && causes(&run).is_empty(), "{run}");
}

/// The first links of the campaign. `docs/performance.md` has the outcome of a thousand.
#[test]
fn random_combinations_of_features_report_nothing_wrong() {
    let mut campaign = Command::new("python3");
    campaign.args([concat!(env!("CARGO_MANIFEST_DIR"), "/tools/campaign.py"), "--links", "60"]);
    let output = campaign.env("LINEWAVE", env!("CARGO_BIN_EXE_linewave")).output().unwrap();
    assert!(output.status.success(), "{}{}", String::from_utf8_lossy(&output.stdout), stderr(&output));
}
