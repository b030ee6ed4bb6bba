//! Nothing that a user gives is ignored in silence.

use crate::support::*;

const SWEEP: &str = "sweep --snr 0 --errors 1";
const LOOPBACK: &str = "loopback --unpaced --duration 0.02";
const MEASURE: &str = "measure --snr 5 --duration 0.02";

#[test]
fn a_setting_is_named_exactly_when_it_has_no_effect() {
    for (command, flag, unused_with, used_with) in [
        (SWEEP, "--k-factor 10", "", "--channel rician"),
        (SWEEP, "--doppler 3", "", "--fidelity waveform"),
        (SWEEP, "--fading frame", "--channel awgn", ""),
        (SWEEP, "--iterations 5", "--fec conv", "--fec ldpc"),
        (SWEEP, "--mod 16qam", "--scheme ssk", "--scheme ssk,sm"),
        (SWEEP, "--no-rotation", "--scheme siso,alamouti", "--scheme siso,stlc-sm"),
        (SWEEP, "--mirror-corr 0.5", "", "--scheme st-mbm"),
        (SWEEP, "--waveform ofdm", "", "--fading frame"),
        (SWEEP, "--errors 2", "--precision 0.5", ""),
        (SWEEP, "--block-length 256", "", "--fec conv"),
        (SWEEP, "--nakagami-m 2", "", "--channel nakagami"),
        (SWEEP, "--los-matrix ones", "", "--channel rician"),
        (SWEEP, "--distance 2", "--channel rician --los-matrix ones", "--channel rician"),
        (SWEEP, "--rate 4M", "", "--fec conv"),
        (LOOPBACK, "--doppler 3", "--channel los", ""),
        (LOOPBACK, "--antenna-corr 0.5", "--scheme siso", ""),
        (LOOPBACK, "--distance 2", "--channel room", "--channel los"),
        (LOOPBACK, "--csi-error 0.1", "--scheme alamouti", ""),
        (LOOPBACK, "--feedback-delay 3", "--scheme alamouti", ""),
        (LOOPBACK, "--switch-isolation 20", "", "--rf-chains 1"),
        (LOOPBACK, "--chain-error 1", "", "--csi reciprocity"),
        (LOOPBACK, "--equalizer off", "--waveform ofdm", ""),
        (LOOPBACK, "--phase-noise-corner 2k", "", "--impairments typical"),
        (LOOPBACK, "--faults-from 0.01", "", "--dc-offset -30"),
        (MEASURE, "--drop-samples 10", "", "--drop-rate 1"),
    ] {
        let warning = format!("{} has no effect", flag.split(' ').next().unwrap());
        assert!(log(&format!("{command} {flag} {unused_with}")).contains(&warning), "{command} {flag} {unused_with}");
        assert!(!log(&format!("{command} {flag} {used_with}")).contains("no effect"), "{command} {flag} {used_with}");
    }
    assert!(log(&format!("{MEASURE} --bandwidth 1M")).contains("--bandwidth has no effect"));
    assert!(!log(&format!("{MEASURE} --rx-gain 3")).contains("no effect"));
}

#[test]
fn the_defaults_of_a_printed_configuration_draw_no_warning() {
    let scratch = Scratch::new();
    for command in [SWEEP, LOOPBACK, MEASURE] {
        let file = scratch.file(linewave(&format!("{command} --print-config")).output().unwrap().stdout);
        assert!(!log(&format!("{command} --config {file}")).contains("no effect"), "{command}");
    }
}

#[test]
fn a_flag_that_a_later_one_replaces_is_named() {
    let warning = log("link --device serial=1 --device serial=2 --print-config");
    assert!(warning.contains("--device is given several times") && warning.contains("--rx-device"), "{warning}");
    assert!(log(&format!("{LOOPBACK} --scheme siso --scheme rsm")).contains("--scheme is given several times"));
    assert_eq!(log(&format!("{SWEEP} --snr 0")), "");
}

#[test]
fn a_channel_file_that_is_far_from_unit_gain_is_named() {
    let scratch = Scratch::new();
    let log_with = |text: &str| log(&format!("{SWEEP} --scheme siso --channel-file {}", scratch.file(text)));
    assert!(log_with("0.01").contains("mean gain of -40.0 dB"));
    assert_eq!(log_with("0.8j"), "");
}

#[cfg(unix)]
#[test]
fn a_name_cannot_put_an_escape_code_on_the_terminal() {
    let scratch = Scratch::new();
    let codebook = scratch.path("a\u{1b}[2J\u{9b}b.npy");
    std::fs::write(&codebook, crate::numpy::complexes(&[2, 1, 1], &[1.0.into(), (-1.0).into()])).unwrap();
    let profile = scratch.file("description = \"a\\u001b[2J\\u009bb\"");
    for command in [
        format!("{LOOPBACK} --scheme-file {codebook}"),
        format!("{LOOPBACK} --scheme-file {codebook} --json"),
        format!("{SWEEP} --scheme-file {codebook} --json"),
        format!("{SWEEP} --scheme-file {codebook} --print-config"),
        format!("{MEASURE} --scheme-file {codebook}"),
        format!("profile {profile}"),
    ] {
        let output = linewave(&command).output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout).into_owned() + &stderr(&output);
        assert!(output.status.success() && text.contains("[2J") && !text.contains(['\u{1b}', '\u{9b}']), "{text:?}");
    }
}
