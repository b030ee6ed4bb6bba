//! Settings reach the radio under its own names, and are read back.

use super::*;

fn warnings(options: &str, flags: &str) -> String {
    let bench = Bench::new();
    let output = linewave(&bench.link(options, &format!("{flags} --duration 0.1"))).output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    stderr(&output)
}

#[test]
fn an_external_clock_is_used_or_refused() {
    for personality in ["uhd", "bladerf"] {
        let bench = Bench::new();
        summary(&bench.link(&format!("personality={personality}"), "--clock-source external --duration 0.1"));
        assert_eq!(bench.log()["external_clock"], 1.0);
        assert_refused(
            &bench.link(&format!("personality={personality},ignore=clock"), "--clock-source external"),
            "stays on",
        );
        assert_refused(&bench.link(&format!("personality={personality}"), "--clock-source sundial"), "must be one of");
    }
    assert!(warnings("personality=lime", "--clock-source external").contains("may have ignored"));
}

#[test]
fn a_setting_that_the_driver_ignores_gives_a_warning() {
    assert!(warnings("personality=uhd,ignore=antenna", "--rx-antenna TX/RX").contains("is on antenna \"RX2\""));
    assert_eq!(warnings("personality=uhd", "--rx-antenna TX/RX --bandwidth 2M"), "");
    // A receiver's filter changes nothing on the air, so it does not stop the run.
    let bench = Bench::new();
    let receive = format!("rx --device {} {ON_AIR} --feedback-to {}", bench.device("ignore=bandwidth"), free_address());
    let output = linewave(&format!("{receive} --bandwidth 2M --duration 0.1")).output().unwrap();
    assert!(output.status.success() && stderr(&output).contains("has a bandwidth of"), "{}", stderr(&output));
}

#[test]
fn an_oscillator_offset_moves_the_carrier_leak_out_of_the_band() {
    for personality in ["uhd", "lime", "bladerf"] {
        let bench = Bench::new();
        let base = bench.scratch.path("air-samples");
        // The strength of whatever stands still at the carrier, against the whole signal.
        let leak_dbc = |flags: &str| {
            let flags = format!("{flags} --sps 4 --duration 0.4 --record {base} --overwrite");
            let summary = summary(&bench.link(&format!("personality={personality},leak=0.1"), &flags));
            assert_clean(&summary);
            let bytes = std::fs::read(format!("{base}-0.sigmf-data")).unwrap();
            let parts = Vec::from_iter(bytes.as_chunks().0.iter().map(|&part| f64::from(f32::from_le_bytes(part))));
            let sum = parts
                .chunks(2)
                .map(|sample| linewave::Complex64::new(sample[0], sample[1]))
                .sum::<linewave::Complex64>();
            10.0 * (sum.norm_sqr() / (parts.iter().map(|part| part * part).sum::<f64>() * parts.len() as f64 / 2.0))
                .log10()
        };
        assert!(leak_dbc("") > -15.0 && leak_dbc("--lo-offset 225k") < -35.0, "{personality}");
    }
    assert_refused(&Bench::new().link("personality=bladerf", "--lo-offset 400k"), "--sps");
    // This fits in the sampled band, but not in the 0.4 of the rate that a bladeRF's filters pass.
    assert_refused(&Bench::new().link("personality=bladerf", "--sps 4 --lo-offset 300k"), "passband");
    assert!(warnings("personality=uhd", "--lo-offset 100k").contains("inside the band"));
    assert_eq!(warnings("personality=uhd", "--lo-offset -3M"), "");
}

#[test]
fn the_default_guard_covers_the_delay_of_the_pins() {
    let run = |guard: &str| {
        let bench = Bench::new();
        let options = format!("personality=uhd,switch=1,gpio_delay=9e-6,{}", bench.channel(&random_channel(2, 2, 4)));
        let flags = format!("--profile x310 --rate 2M --rf-chains 1 --dwell 128 --duration 0.4 --json {guard}");
        let output = linewave(&bench.link(&options, &flags)).output().unwrap();
        (number(&json_lines(&output.stdout).pop().unwrap(), "bit_errors"), stderr(&output))
    };
    let (errors, warning) = run("--guard 4");
    assert!(errors > 0.0 && warning.contains("--guard 24"), "{errors} {warning}");
    assert_eq!(run(""), (0.0, String::new()));
}
