//! Links that must have no errors on the real drivers.

use super::*;

#[test]
fn doctor_passes_and_prints_the_versions() {
    for radio in StandIn::each() {
        let is_calm = |checks: &[Value]| {
            let mut timed = checks.iter().filter(|check| check["step"] == "rate" || check["step"] == "transmit");
            timed.all(|check| check["verdict"] != "fail" && !check["detail"].to_string().contains("raise --tx-lead"))
        };
        let checks = radio.calm_lines("doctor --tx-lead 50ms", is_calm);
        let passed = |step: &str| {
            let check = checks.iter().find(|check| check["step"] == step && check["verdict"] == "pass");
            check.unwrap_or_else(|| panic!("{step}: {checks:?}"))["detail"].as_str().unwrap()
        };
        for step in ["driver", "settings", "transmit", "paths", "feedback", "leakage", "power"] {
            passed(step);
        }
        let library = if radio.radio == "b210" { "UHD 4." } else { "libbladeRF 2.5." };
        assert!(passed("versions").contains("module 0.4.") && passed("versions").contains(library), "{checks:?}");
        // The stand-in's path loses 30 dB.
        assert!((advised(&passed("leakage").into(), "about") - 30.0).abs() <= 3.0, "{checks:?}");
    }
}

#[test]
fn both_waveforms_have_no_errors() {
    for radio in StandIn::each() {
        for flags in ["", "--waveform ofdm"] {
            assert_clean(&radio.calm_summary(&format!("link --tx-lead 50ms --duration 1 {flags}")));
        }
    }
}

#[test]
fn one_board_transmits_and_another_receives() {
    for radio in StandIn::each() {
        assert_clean(&radio.pair().calm_summary("link --tx-lead 50ms --duration 1"));
    }
}

#[test]
fn measure_steps_the_level() {
    for radio in StandIn::each() {
        let is_calm = |points: &[Value]| points.iter().all(|point| point["frames_lost"] == 0);
        let points = radio.calm_lines("measure --tx-lead 50ms --levels -12,-6 --duration 0.7", is_calm);
        assert!((number(&points[1], "snr_db") - number(&points[0], "snr_db") - 6.0).abs() < 1.0, "{points:?}");
        assert!(points.iter().all(|point| point["ber"] == 0.0 && number(point, "bits") > 0.0), "{points:?}");
    }
}

#[test]
fn two_nodes_take_turns_with_the_shortest_and_the_usual_frames() {
    for radio in StandIn::each() {
        for flags in ["--frame-length 1000", ""] {
            assert_clean(&radio.pair().calm_summary(&format!("link --csi air --tx-lead 50ms --duration 1.5 {flags}")));
        }
    }
}

#[test]
fn a_b210_moves_its_switch_between_the_dwells() {
    let Some(radio) = StandIn::new("b210") else { return };
    let flags = "--tx 4 --tx-channels 0,1 --rf-chains 1 --dwell 500 --rate 120k --tx-lead 50ms --duration 4.5";
    assert_clean(&radio.with("SWITCH", 1).calm_summary(&format!("link {flags}")));
}

#[test]
fn a_b210_behind_a_server_has_no_errors() {
    let Some(radio) = StandIn::new("remote") else { return };
    assert_clean(&radio.calm_summary(&format!("link {REMOTE} --tx-lead 80ms --duration 1")));
}

#[test]
fn two_b210s_send_4x2_stlc_sm_as_one_array_with_a_pulse_and_without() {
    let Some(radio) = StandIn::new("b210") else { return };
    let boards = radio.with("BOARDS", 3);
    let link = "link --tx-lead 50ms --scheme stlc-sm --tx 4 --tx-radio serial=A --tx-radio serial=B --rx-radio serial=C \
                --clock-source external";
    let with_pulse = format!("{link} --time-source external --duration 2");
    assert_clean(&boards.calm_summary(&with_pulse));
    assert_clean(&boards.calm_summary(&format!("{link} --duration 4")));
    boards.with("NO_PPS", "B").failure(&with_pulse, "transmit radio 1 (serial=B) gets no pulse");
}
