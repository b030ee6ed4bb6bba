//! What the real drivers are told as a radio opens, and what the user is told when it cannot.

use super::*;

#[test]
fn a_b210_is_calibrated_through_wide_filters_and_with_its_receiver_on() {
    let Some(radio) = StandIn::new("b210") else { return };
    let bench = Bench::new();
    let output = radio.with("LOG", bench.scratch.path("log")).output("link --freq 915M --bandwidth 2M --duration 0.3");
    // UHD's greetings are not shown.
    assert!(output.status.success() && output.stderr.is_empty(), "{}", stderr(&output));
    let log = bench.log();
    assert!((log["tx_oscillator_hz"] - 915e6).abs() < 10.0 && (log["tx_filter_hz"] / 2e6 - 1.0).abs() < 0.1, "{log:?}");
    assert!(log["tx_calibration_filter_hz"] > 20e6 && log["dc_calibrated_channels"] == 2.0, "{log:?}");
}

#[test]
fn a_warning_from_a_driver_appears_once() {
    let Some(radio) = StandIn::new("b210") else { return };
    // This rate is an odd fraction of the clock, of which UHD warns for each channel.
    let printed = stderr(&radio.output("rx --rate 245.76k --duration 0.1"));
    assert_eq!(printed.matches("requested decimation is odd").count(), 1, "{printed}");
}

#[test]
fn a_radio_that_does_not_open_says_what_is_missing() {
    for radio in StandIn::each() {
        radio.with("MISSING", "permission").failure("rx", "permission to use its USB device is missing");
        radio.with("MISSING", "images").failure("rx", "firmware or FPGA image is missing");
        radio.failure("rx --device serial=ffff", "finds no such radio");
        radio.failure("rx --device driver=lime", "install soapysdr-module-lms7");
    }
}

#[test]
fn a_libbladerf_that_miscounts_is_named_and_still_serves_one_channel() {
    let Some(radio) = StandIn::new("bladerf-debian") else { return };
    let checks = radio.failure("doctor", "steps failed");
    let versions = checks.iter().find(|check| check["step"] == "versions").unwrap();
    assert!(versions["verdict"] == "warn" && versions["detail"].to_string().contains("2024.05"), "{checks:?}");
    // Its first timestamp is wrong, which is no overflow.
    let has_no_overflow = |lines: &[Value]| lines[lines.len() - 1]["overflows"] == 0;
    assert!(has_no_overflow(&radio.calm_lines("rx --duration 0.3", has_no_overflow)));
    assert!(radio.failure("link", "SoapyBladeRF 0.4.1 with libbladeRF 2.4.1").is_empty());
    assert_clean(&radio.calm_summary("link --scheme siso --tx-lead 50ms --duration 0.6"));
}
