//! `doctor` passes a healthy radio, and fails a broken one for the right reason.

use super::*;

/// The checks, and the steps that failed.
fn examine(options: &str, flags: &str) -> (Vec<Value>, Vec<String>) {
    let bench = Bench::new();
    let output =
        linewave(&format!("doctor --device {} --freq 2.45G {flags} --json", bench.device(options))).output().unwrap();
    let checks = json_lines(&output.stdout);
    let failures = checks.iter().filter(|check| check["verdict"] == "fail");
    let mut failed = Vec::from_iter(failures.map(|check| check["step"].as_str().unwrap().to_owned()));
    failed.dedup();
    assert_eq!(output.status.success(), failed.is_empty(), "{}", stderr(&output));
    (checks, failed)
}

fn detail<'a>(checks: &'a [Value], step: &str) -> &'a Value {
    &checks.iter().find(|check| check["step"] == step).unwrap()["detail"]
}

#[test]
fn a_healthy_radio_of_each_profile_passes_with_the_flags_that_doctor_gives() {
    for (profile, personality) in PROFILES {
        let (options, flags) = (format!("personality={personality},path_loss=27"), format!("--profile {profile}"));
        let (checks, _) = examine(&options, &flags);
        let flags = format!("{flags} --tx-gain {}", advised(detail(&checks, "gains"), "--tx-gain"));
        let (checks, failed) = examine(&options, &flags);
        assert!(failed.is_empty(), "{profile}: {checks:?}");
        let direction = |step: &str| &checks.iter().find(|check| check["step"] == step).unwrap()["direction"];
        assert_eq!(["rate", "transmit", "paths", "feedback"].map(direction), ["rx", "tx", "tx->rx", "rx->tx"]);
        // The default channel takes another 6 dB.
        assert!((advised(detail(&checks, "leakage"), "about") - 33.0).abs() <= 3.0, "{profile}: {checks:?}");
        let [tx_gain, rx_gain] = ["--tx-gain", "--rx-gain"].map(|flag| advised(detail(&checks, "gains"), flag));
        let flags = format!("--profile {profile} --tx-gain {tx_gain} --rx-gain {rx_gain} --rate 1.92M --duration 0.6");
        assert_clean(&summary(&Bench::new().link(&options, &flags)));
    }
}

#[test]
fn each_fault_fails_its_own_step() {
    let bench = Bench::new();
    let dead_port = bench.channel(&vec![vec![0.5.into(), 0.0.into()]; 2]);
    let one_cable_off = format!(
        "path_loss=30,isolation=60,{}",
        bench.channel(&vec![vec![1.0.into(), 0.0.into()], vec![0.0.into(); 2]])
    );
    for (options, flags, step) in [
        ("absent=1", "", "driver"),
        ("unlocked=lo_locked", "", "locks"),
        ("unlocked=ref_locked", "--clock-source external", "locks"),
        ("unlocked=ref_locked", "--profile x310", "locks"),
        ("overflow_at=0.3", "", "rate"),
        (&dead_port, "", "paths"),
        ("", "--rx-gain 76", "levels"),
        ("path_loss=200,isolation=60", "--tx-gain 70", "leakage"),
        ("path_loss=200,isolation=60", "--tx-gain 89 --rx-gain 60", "leakage"),
        (&one_cable_off, "--tx-gain 55", "leakage"),
    ] {
        let (checks, failed) =
            examine(&format!("personality=uhd,{options}"), &format!("--profile b210 --rate 960k {flags}"));
        assert_eq!(failed, [step], "{options}: {checks:?}");
    }
}

#[test]
fn a_path_that_can_damage_the_receiver_fails_and_its_gain_is_not_advised() {
    let options = "personality=uhd,path_loss=0";
    let (checks, failed) = examine(options, "--profile b210 --rate 960k --tx-gain 80");
    assert_eq!(failed, ["power"], "{checks:?}");
    // Full scale is 10 dBm at a gain of 89.75 dB, and the default channel takes 6 dB.
    assert!((advised(detail(&checks, "power"), "about") + 6.0).abs() <= 3.0, "{checks:?}");
    let tx_gain = advised(detail(&checks, "gains"), "--tx-gain");
    assert!(tx_gain < 70.0, "{checks:?}");
    let (checks, failed) = examine(options, &format!("--profile b210 --rate 960k --tx-gain {}", tx_gain - 3.0));
    assert!(failed.is_empty() && detail(&checks, "power").to_string().contains("could damage"), "{checks:?}");
    // Clipping holds the SNR down, which must not pass for a weak path.
    let (checks, failed) = examine(options, "--profile x310 --rate 1M --tx-gain 31");
    assert_eq!(failed, ["levels", "power"], "{checks:?}");
    assert!((advised(detail(&checks, "power"), "about") - 13.5).abs() <= 3.0, "{checks:?}");
}

#[test]
fn an_idle_oscillator_is_no_fault_and_a_wide_filter_is_named() {
    let (checks, failed) = examine("personality=uhd,type=x4xx", "--rate 1M --freq 3.5G");
    assert!(failed.is_empty(), "{checks:?}");
    let (checks, _) = examine("personality=uhd", "--profile x310 --rate 1M");
    assert!(detail(&checks, "filter").to_string().contains("160 MHz"), "{checks:?}");
}
