//! The traps of particular radios and drivers, as the virtual radio imitates them.

use super::*;

/// Checks that a run is refused before its transmit stream has started.
#[track_caller]
fn assert_silent_refusal(options: &str, flags: &str, cause: &str) {
    let bench = Bench::new();
    assert_refused(&bench.link(&format!("personality=uhd,{options}"), flags), cause);
    assert!(!bench.log().contains_key("transmitting"), "{options}");
}

#[test]
fn an_n310_transmits_at_the_frequency_that_was_asked_for() {
    let bench = Bench::new();
    assert_clean(&summary(&bench.link("personality=uhd", "--profile n310 --freq 915M --duration 0.3")));
    assert_eq!(bench.log()["tx_carrier_mhz"], 915.0);
}

#[test]
fn a_setting_that_reads_back_differently_stops_the_run_before_the_first_sample() {
    assert_silent_refusal("mistune=5e3", "", "instead of --freq");
    assert_silent_refusal("ignore=gain", "--tx-gain 20", "instead of --tx-gain 20");
    assert_silent_refusal("ignore=bandwidth", "--bandwidth 2M", "instead of --bandwidth");
    assert_silent_refusal("type=x4xx,ignore=rate,master_clock_rate=1.5e6", "", "instead of --rate");
}

#[test]
fn a_symbol_rate_makes_any_sample_rate_safe() {
    let options = "personality=uhd,type=x4xx,ignore=rate,master_clock_rate=1.5e6";
    assert_clean(&summary(&Bench::new().link(options, "--symbol-rate 250k --duration 0.6")));
}

#[test]
fn what_a_driver_cannot_do_is_refused() {
    assert_silent_refusal("type=x300,channels=4", "--tx 4", "2 motherboards");
    assert_silent_refusal("type=n3xx,channels=4,addr0=a,addr1=b", "--rx-channels 0,2", "2 motherboards");
    assert_silent_refusal("type=x4xx", "--profile x310 --rf-chains 1 --dwell 128", "X410");
    let bench = Bench::new();
    let second = format!("--scheme siso --rx-device {}", bench.device("personality=pluto,serial=2"));
    assert_refused(&bench.link("personality=pluto", &second), "only one Pluto");
    assert_refused(&bench.link("personality=pluto", ""), "the radio has 1");
    assert_clean(&summary(&bench.link("personality=pluto", "--scheme siso --duration 0.4")));
}

#[test]
fn a_driver_that_aborts_costs_nothing_that_was_measured() {
    let runs = ["read", "write", "status", "time", "thread"].map(|call| {
        let bench = Bench::new();
        let flags = format!("--scheme alamouti --export-channel {} --json", bench.scratch.path("channel.csv"));
        let mut command = linewave(&bench.link(&format!("personality=uhd,abort={call},abort_at=0.4"), &flags));
        (command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap(), bench, call)
    });
    for (child, bench, call) in runs {
        let output = child.wait_with_output().unwrap();
        let printed = stderr(&output);
        assert!(output.status.code() == Some(1) && printed.contains("driver aborted"), "{call}: {printed}");
        let summary = json_lines(&output.stdout).pop().unwrap();
        assert!(summary["event"] == "summary" && number(&summary, "frames_received") > 5.0, "{summary}");
        assert!(std::fs::read_to_string(bench.scratch.path("channel.csv")).unwrap().lines().count() > 5);
    }
    let output = linewave(&Bench::new().link("abort=open", "")).output().unwrap();
    assert!(output.status.code() == Some(1) && stderr(&output).contains("driver aborted"), "{}", stderr(&output));
}

#[test]
fn a_bladerf_without_timestamps_recovers_from_a_paused_bus() {
    let lines = lines(&Bench::new().link("personality=bladerf,pause_at=0.4", "--scheme alamouti --duration 1.6"));
    let summary = &lines[lines.len() - 1];
    // Before the pause there is time for 26 frames.
    assert!(number(summary, "frames_received") > 40.0 && summary["bit_errors"] == 0, "{summary}");
    assert!(number(summary, "overflows") >= 1.0 && causes(summary) == ["host-late"], "{summary}");
}

#[test]
fn samples_that_a_bladerf_drops_as_late_are_no_overflow() {
    let summary = summary(&Bench::new().link("personality=bladerf,late_at=0.3", "--scheme siso --duration 0.8"));
    assert!(summary["overflows"] == 0 && number(&summary, "late_bursts") >= 1.0, "{summary}");
}

#[test]
fn a_bladerf_that_only_transmits_keeps_the_right_time() {
    let bench = Bench::new();
    let second = format!("--scheme siso --rx-device {} --duration 0.6", bench.device("personality=uhd,serial=2"));
    assert_clean(&summary(&bench.link("personality=bladerf", &second)));
}

#[test]
fn a_libbladerf_of_unknown_version_that_miscounts_is_named() {
    let bench = Bench::new();
    let profile = bench.scratch.file("[tx]\nstream_args = \"meta=meta\"");
    let flags = format!("--profile {profile} --duration 2");
    let output = linewave(&bench.link("personality=bladerf,miscount=1", &flags)).output().unwrap();
    assert!(output.status.code() == Some(1) && stderr(&output).contains("libbladeRF 2024.05"), "{}", stderr(&output));
}

#[test]
fn a_gain_that_waits_behind_the_switch_damages_no_frame() {
    let bench = Bench::new();
    let step = "noise_dbfs=-64,path_step_at=0.7,path_step=20";
    let options = format!("personality=uhd,switch=1,{step},{}", bench.channel(&random_channel(2, 2, 4)));
    let reports =
        lines(&bench.link(&options, "--profile n310 --rf-chains 1 --dwell 256 --tx-lead 60ms --duration 2.5"));
    let last = &reports[reports.len() - 1];
    assert!(number(last, "rx_gain_db") - number(&reports[0], "rx_gain_db") >= 8.0, "{last}");
    // Only the frame that the step itself falls in can suffer.
    assert!(number(last, "frames_lost") + number(last, "frames_crc_failed") <= 1.0, "{last}");
}

#[test]
fn an_older_profile_keeps_within_the_command_queue_and_gets_the_delay_of_the_pins() {
    let bench = Bench::new();
    let mut profile = linewave::Profile::load("x310").unwrap();
    let gpio = profile.gpio.as_mut().unwrap();
    gpio.queue_depth = 96;
    gpio.delay_samples = None;
    let profile = bench.scratch.file(profile.to_toml().unwrap());
    let options = format!("personality=uhd,switch=1,{}", bench.channel(&random_channel(2, 2, 4)));
    let flags = format!("--profile {profile} --rf-chains 1 --dwell 64 --tx-lead 30ms --duration 0.6");
    assert_clean(&summary(&bench.link(&options, &flags)));
    bench.assert_well_behaved();
    assert!(bench.log()["most_pending_commands"] > 80.0, "{:?}", bench.log());
}
