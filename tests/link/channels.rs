//! Ensembles, the choice of a file's antennas, Nakagami fading, correlation matrices and the line of sight.

use std::f64::consts::PI;

use linewave::{ChannelConfig, Complex64, Settings, Task};
use serde_json::Value;

use crate::numpy::{archive, complexes, reals};
use crate::support::*;

fn point(flags: &str) -> Value {
    lines(&format!("sweep --errors 10000 {flags}")).remove(0)
}

#[track_caller]
fn assert_ber(result: &Value, truth: f64, tolerance: f64) {
    let ber = number(result, "ber");
    assert!((ber / truth - 1.0).abs() < tolerance, "{ber}, not {truth}: {}", result["config"]);
}

/// The BER of QPSK at a power gain, and at an SNR of 6 dB.
fn qpsk_ber(gain: f64) -> f64 {
    libm::erfc((gain * 10f64.powf(0.6) / 2.0).sqrt()) / 2.0
}

/// The same averaged over a gain g by Craig's integral, given E exp(−s g).
fn faded_qpsk_ber(transform: impl Fn(f64) -> f64) -> f64 {
    let at = |step: i32| transform(10f64.powf(0.6) / 2.0 / ((f64::from(step) + 0.5) * PI / 400.0).sin().powi(2));
    (0..200).map(at).sum::<f64>() / 400.0
}

#[test]
fn an_ensemble_gives_the_mean_over_its_draws_and_is_never_interpolated() {
    // Successive draws are alike enough to pass for a trace, in which a line between them would cross zero.
    let gains = [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, -0.9, -0.9, -0.9, -0.9, -0.9, -0.9];
    let truth = (qpsk_ber(1.0) + qpsk_ber(0.81)) / 2.0;
    let array = complexes(&[12, 1, 1], &gains.map(Complex64::from));
    let scratch = Scratch::new();
    for contents in [array.clone(), archive(&[("draws", array)])] {
        let flags = format!("--scheme siso --snr 6 --channel-file {}", scratch.file(contents));
        let result = point(&flags);
        assert_ber(&result, truth, 0.04);
        assert!(result["theory"].is_null());
        assert_ber(&point(&format!("{flags} --fidelity waveform --errors 100")), truth, 0.12);
    }
}

#[test]
fn a_running_link_goes_round_an_ensemble_and_cuts_no_frame() {
    let scratch = Scratch::new();
    let file = scratch.file(complexes(&[2, 1, 1], &[Complex64::ONE, Complex64::new(0.0, -0.5)]));
    // Four draws last this long at a million symbols a second.
    let flags = format!("--scheme siso --channel-file {file} --duration 1.048");
    let clean = loopback(&format!("{flags} --snr 30"));
    assert_eq!(["bit_errors", "frames_lost"].map(|key| number(&clean, key)), [0.0; 2]);
    assert_ber(&loopback(&format!("{flags} --snr 6")), (qpsk_ber(1.0) + qpsk_ber(0.25)) / 2.0, 0.08);
    assert!(log(&format!("loopback --unpaced {flags} --duration 0.02")).contains("first few draws"));
}

#[test]
fn antennas_are_chosen_and_then_normalised_in_every_kind_of_file() {
    let entries = [5.0, 0.3, 7.0, 9.0, 2.0, 0.4].map(Complex64::from);
    let twice = [entries, entries.map(|entry| -entry)].concat();
    let trace =
        archive(&[("h", complexes(&[1, 1, 3, 2], &entries)), ("time_s", reals(&[0.0])), ("freq_hz", reals(&[0.0]))]);
    let scratch = Scratch::new();
    for contents in [b"5 0.3\n7 9\n2 0.4".to_vec(), complexes(&[2, 3, 2], &twice), trace] {
        let file = scratch.file(contents);
        let flags =
            format!("--scheme siso --rx 2 --snr 6 --channel-file {file} --channel-rows 2,0 --channel-columns 1");
        assert_ber(&point(&flags), qpsk_ber(0.25), 0.04);
        assert_ber(&point(&format!("{flags} --normalize-channel")), qpsk_ber(2.0), 0.04);
    }
}

#[test]
fn a_serialised_channel_keeps_its_choice_of_antennas() {
    let scratch = Scratch::new();
    let file = scratch.file(complexes(&[2, 2, 1], &[1.0, 2.0, 3.0, 4.0].map(Complex64::from)));
    let mut settings = Settings::new(Task::Sweep);
    settings.set("channel_file", file).unwrap().set("channel_rows", "1").unwrap();
    let channel = settings.simulator().unwrap().channel;
    let read_back: ChannelConfig = serde_json::from_str(&serde_json::to_string(&channel).unwrap()).unwrap();
    assert_eq!(read_back.trace.as_ref().unwrap().rows(), 1);
    assert_eq!(read_back, channel);
}

#[test]
fn nakagami_fading_has_the_error_rate_of_its_gamma_law() {
    for shape in [0.5, 2.5] {
        let truth = faded_qpsk_ber(|s| (1.0 + s / shape).powf(-2.0 * shape));
        let flags = format!("--scheme siso --rx 2 --snr 6 --channel nakagami --nakagami-m {shape}");
        let result = point(&flags);
        assert_ber(&result, truth, 0.04);
        assert!(result["theory"].is_null());
        assert_ber(&point(&format!("{flags} --fidelity waveform --errors 600")), truth, 0.25);
    }
}

#[test]
fn correlation_matrices_give_the_error_rate_of_their_eigenvalues() {
    let scratch = Scratch::new();
    let [transmit, receive] = ["1, 0.9j\n-0.9j, 1", "1, 0.3-0.4j\n0.3+0.4j, 1"].map(|text| scratch.file(text));
    // Alamouti's code gives each port half the power.
    let powers = [1.9 * 1.5, 1.9 * 0.5, 0.1 * 1.5, 0.1 * 0.5].map(|power| power / 2.0);
    let truth = faded_qpsk_ber(|s| powers.iter().map(|power| 1.0 / (1.0 + s * power)).product());
    let flags = format!("--scheme alamouti --snr 6 --tx-corr-file {transmit} --rx-corr-file {receive}");
    let result = point(&flags);
    assert_ber(&result, truth, 0.04);
    assert!((number(&result, "theory") / truth - 1.0).abs() < 1e-3);
    assert_ber(&point(&format!("{flags} --fidelity waveform --errors 600")), truth, 0.25);
}

/// With Rt = E\[Hᴴ H\] / rows, a codeword x arrives with the power xᴴ Rt x.
#[test]
fn a_complex_transmit_correlation_is_not_taken_as_its_conjugate() {
    let scratch = Scratch::new();
    let correlation = scratch.file("1, 0.8j\n-0.8j, 1");
    let codebook = scratch.file(complexes(&[2, 2, 1], &[1.0.into(), -Complex64::I, (-1.0).into(), Complex64::I]));
    let flags = format!("--scheme-file {codebook} --rx 1 --snr 6 --tx-corr-file {correlation}");
    // BPSK has twice the energy in a bit that QPSK has.
    let truth = faded_qpsk_ber(|s| 1.0 / (1.0 + 2.0 * s * 1.8));
    assert_ber(&point(&flags), truth, 0.04);
    // A header lacks this codebook's gain, so frames are lost. The ideal rate lies between those without and with them.
    let framed = point(&format!("{flags} --fidelity waveform --errors 600"));
    assert!((number(&framed, "ber_before_fec")..number(&framed, "ber")).contains(&truth), "{framed}");
}

#[test]
fn a_line_of_sight_of_ones_leaves_only_the_scatter_to_tell_the_ports_apart() {
    let flags = "--scheme ssk --tx 2 --rx 2 --snr 6 --channel rician --k-factor 10";
    let truth = faded_qpsk_ber(|s| (1.0 + s / 11.0).powi(-2));
    assert_ber(&point(&format!("{flags} --los-matrix ones")), truth, 0.04);
    assert!(number(&point(flags), "ber") < truth / 10.0);
}

#[test]
fn a_bad_file_or_choice_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    let filled =
        |shape: &[usize], value: f64| scratch.file(complexes(shape, &vec![value.into(); shape.iter().product()]));
    let ensemble = filled(&[3, 2, 2], 1.0);
    for (flags, cause) in [
        (format!("--channel-file {}", filled(&[3, 1, 2, 2], 1.0)), "an ensemble has three axes"),
        (format!("--channel-file {}", filled(&[0, 2, 2], 1.0)), "empty"),
        (format!("--channel-file {}", filled(&[3, 2, 2], f64::NAN)), "finite"),
        (format!("--channel-file {}", filled(&[3, 3, 2], 1.0)), "--channel-rows"),
        (format!("--channel-file {} --normalize-channel", filled(&[3, 2, 2], 0.0)), "all zero"),
        (format!("--channel-file {ensemble} --channel-rows 0,2"), "only 0 to 1"),
        (format!("--channel-file {ensemble} --channel-columns 1,1"), "1 twice"),
        (format!("--channel-file {ensemble} --channel-columns a"), "such as 0,1"),
        (format!("--tx-corr-file {}", scratch.file("1")), "2 transmit ports"),
        (format!("--rx-corr-file {}", scratch.file("1 0.5j\n0.5j 1")), "not Hermitian"),
        (format!("--rx-corr-file {}", scratch.file("2 0\n0 2")), "ones on its diagonal"),
        (format!("--tx-corr-file {}", scratch.file("1 1.1\n1.1 1")), "negative eigenvalue"),
        (format!("--tx-corr-file {}", scratch.file("1 0\n0")), "--tx-corr-file"),
        ("--channel nakagami --nakagami-m 0.2".to_owned(), "from 0.5"),
    ] {
        assert_refused(&format!("sweep {flags}"), cause);
    }
}
