//! Links on each kind of radio, in one process or two, and what ends them.

use super::*;

#[test]
fn every_profile_runs_and_so_does_a_radio_without_one() {
    for (profile, personality) in PROFILES.into_iter().chain([("", "plain"), ("", "uhd")]) {
        let bench = Bench::new();
        let profile = if profile.is_empty() { String::new() } else { format!("--profile {profile}") };
        let summary = summary(&bench.link(
            &format!("personality={personality},cfo=9e3,ppm=20,dc=0.05,leak=0.03"),
            &format!("{profile} --duration 0.6"),
        ));
        assert_clean(&summary);
        bench.assert_well_behaved();
        assert!(bench.log()["tx_gain"] <= 10.0);
        assert_eq!(summary["timestamps_usable"], personality == "uhd" || personality == "lime", "{profile}");
    }
}

#[test]
fn several_threads_share_a_radios_stream() {
    for flags in ["", "--frame-length 1000 --waveform ofdm"] {
        let bench = Bench::new();
        assert_clean(&summary(
            &bench.link("personality=uhd", &format!("--profile b210 --duration 0.6 --threads 3 {flags}")),
        ));
        bench.assert_well_behaved();
    }
}

#[test]
fn the_rate_that_the_driver_set_is_used_and_the_queue_is_short() {
    let bench = Bench::new();
    let summary = summary(&bench.link("personality=uhd,cfo=1e4", "--profile b210 --duration 0.5 --tx-lead 8ms"));
    assert!(
        (number(&summary, "sample_rate_hz") - 30.72e6 / 31.0).abs() < 1e-3
            && (number(&summary, "cfo_hz") - 1e4).abs() < 1.0
    );
    assert!(bench.log()["longest_queue_seconds"] < 0.025, "{:?}", bench.log());
}

#[test]
fn ber_is_within_1_db_of_ideal_with_offsets_dc_and_carrier_leak() {
    let channel: Channel =
        random_channel(2, 2, 21).into_iter().map(|row| row.into_iter().map(|h| h / 4.0).collect()).collect();
    for (name, codebook, options) in [
        ("stlc-sm", Codebook::stlc_sm(&channel, 1, true), "personality=uhd,cfo=-25e3,ppm=50"),
        ("rsm", Codebook::rsm(2, Codebook::beta(&channel), 1), "personality=bladerf,cfo=300,ppm=-50"),
    ] {
        let (bench, snr_db) = (Bench::new(), codebook.working_snr_db());
        let options = format!("{options},{},{},dc=0.05,leak=0.05", bench.channel(&channel), noise_for(name, snr_db));
        let summary = summary(&bench.link(&options, &format!("--scheme {name} --duration 5 --seed 1")));
        codebook.assert_within(1.0, snr_db, number(&summary, "ber_with_lost"), name);
    }
}

#[test]
fn faults_are_counted_and_the_link_recovers() {
    for (options, counter) in [
        ("personality=uhd,overflow_at=0.2", "overflows"),
        ("personality=plain,overflow_at=0.2", "overflows"),
        ("personality=lime,overflow_at=0.2", "silent_gaps"),
        ("personality=uhd,late_at=0.3", "late_bursts"),
        ("personality=uhd,underflow_at=0.3", "underflows"),
        ("personality=bladerf,overflow_at=0.2", "frames_damaged"),
        ("personality=bladerf,underflow_at=0.3", "frames_received"),
        ("personality=bladerf,break_at=0.3", "underflows"),
        ("personality=uhd,late_starts=2", "frames_received"),
    ] {
        let bench = Bench::new();
        let summary = summary(&bench.link(options, "--scheme alamouti --duration 0.8"));
        let [sent, received, lost, failed] =
            ["frames_sent", "frames_received", "frames_lost", "frames_crc_failed"].map(|key| number(&summary, key));
        assert!(
            number(&summary, counter) >= 1.0
                && sent > 40.0
                && lost <= 4.0
                && failed == 0.0
                && received + lost == sent
                && summary["frames_damaged"] == summary["frames_lost"],
            "{options}: {summary}"
        );
    }
}

#[test]
fn a_radio_that_stalls_or_vanishes_ends_the_run_with_an_error_and_the_summary() {
    let cases = [
        ("link", "stall_at"),
        ("link", "vanish_at"),
        ("tx", "stall_at"),
        ("tx", "vanish_at"),
        ("rx", "stall_at"),
        ("rx", "vanish_at"),
    ];
    let runs = cases.map(|(command, fault)| {
        let bench = Bench::new();
        let feedback = match command {
            "tx" => "--feedback-listen 127.0.0.1:0".to_owned(),
            "rx" => format!("--feedback-to {}", free_address()),
            _ => String::new(),
        };
        let arguments = format!(
            "{command} --device {} {ON_AIR} {feedback} --json",
            bench.device(&format!("personality=uhd,{fault}=0.4"))
        );
        (linewave(&arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap(), bench, command, fault)
    });
    for (child, bench, command, fault) in runs {
        let output = child.wait_with_output().unwrap();
        let summary = json_lines(&output.stdout).pop().unwrap();
        assert!(output.status.code() == Some(1) && stderr(&output).contains("error: radio"), "{}", stderr(&output));
        assert!(summary["event"] == "summary" && number(&summary, "air_seconds") > 0.1, "{summary}");
        if fault == "vanish_at" {
            // The driver would abort if a stream were stopped now.
            assert!(stderr(&output).contains("it has gone"), "{command}: {}", stderr(&output));
            assert!(!bench.log().contains_key("violation_call_after_unplugging"), "{command}");
        } else {
            assert_eq!(bench.log().get("transmitting"), (command != "rx").then_some(&0.0));
        }
    }
}

#[test]
fn a_driver_call_that_never_returns_ends_the_run_with_an_error_and_the_summary() {
    let runs = ["read", "write", "status", "time"].map(|call| {
        let bench = Bench::new();
        // An open loop has payload before the hang, however long a busy host takes over the first report.
        let mut command =
            linewave(&bench.link(&format!("personality=uhd,hang={call},hang_at=0.4"), "--scheme alamouti --json"));
        (command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap(), bench, call)
    });
    for (child, bench, call) in runs {
        let output = child.wait_with_output().unwrap();
        let summary = json_lines(&output.stdout).pop().unwrap();
        assert!(
            output.status.code() == Some(1) && stderr(&output).contains("has not returned"),
            "{call}: {}",
            stderr(&output)
        );
        assert!(summary["event"] == "summary" && number(&summary, "frames_received") > 5.0, "{summary}");
        assert_eq!(
            number(&summary, "frames_received") + number(&summary, "frames_lost"),
            number(&summary, "frames_sent")
        );
        assert!(call != "read" || bench.log()["transmitting"] == 0.0);
    }
}

#[test]
fn a_restart_that_comes_late_after_an_overflow_does_not_end_the_run() {
    let summary = summary(&Bench::new().link("personality=uhd,overflow_at=0.3,late_restart=1", "--duration 1.5"));
    assert!(summary["overflows"] == 1 && summary["bit_errors"] == 0, "{summary}");
    assert!(
        number(&summary, "frames_received") > 50.0 && summary["frames_damaged"] == summary["frames_lost"],
        "{summary}"
    );
}

#[test]
fn a_bladerf_runs_with_unequal_channel_counts_and_loses_no_time_at_the_start() {
    for flags in ["--scheme stlc", "--scheme alamouti --rx 1", "--scheme siso", "--scheme alamouti --rx 2"] {
        let bench = Bench::new();
        let radio = format!("personality=bladerf,{}", bench.channel(&vec![vec![0.5.into(); 2]; 2]));
        let summary = summary(&bench.link(&radio, &format!("--profile bladerf2 {flags} --duration 0.6")));
        assert_clean(&summary);
        bench.assert_well_behaved();
        // There is time for 39 frames.
        assert!(number(&summary, "frames_received") >= 28.0, "{flags}: {summary}");
    }
}

#[test]
fn ctrl_c_while_the_radio_opens_transmits_nothing() {
    let bench = Bench::new();
    let link = Process::start(&bench.link("personality=bladerf,open_for=2", ""));
    bench.wait_for("opened", 1.0);
    assert_eq!(link.interrupt()["frames_received"], 0);
    assert!(!bench.log().contains_key("tx_stream_open"));
}

#[test]
fn a_second_ctrl_c_waits_for_the_transmitter_to_close() {
    let bench = Bench::new();
    let mut link = Process::start(&bench.link("personality=bladerf,close_for=2.5", ""));
    link.until(|line| number(line, "frames_received") > 5.0);
    for _ in 0..2 {
        interrupt(&link.0);
        std::thread::sleep(std::time::Duration::from_millis(1400));
    }
    link.0.wait().unwrap();
    assert_eq!(bench.log()["tx_stream_open"], 0.0);
}

#[test]
fn two_processes_close_the_loop_and_either_may_restart() {
    let (bench, address) = (Bench::new(), free_address());
    let tx = format!("tx --device {} {ON_AIR} --feedback-listen {address}", bench.device("personality=uhd"));
    let rx =
        format!("rx --device {} {ON_AIR} --feedback-to {address}", bench.device("personality=bladerf,cfo=5e3,ppm=10"));
    let mut transmitter = Process::start(&tx);
    assert!(transmitter.until(|_| true)["diagnosis"].as_str().unwrap().contains("no reports"));
    for _ in 0..2 {
        assert_clean(&summary(&format!("{rx} --duration 1")));
    }
    let doctor = lines(&format!("doctor --device driver=virtual --feedback-to {address}"));
    assert!(doctor.iter().any(|check| check["step"] == "feedback" && check["verdict"] == "pass"));
    let mut receiver = Process::start(&rx);
    receiver.until(|line| number(line, "frames_received") > 0.0);
    let heard = transmitter.interrupt();
    assert!(number(&heard, "bits") > 0.0 && heard["ber"] == 0.0, "{heard}");

    assert!(number(&summary(&format!("{tx} --duration 1")), "frames_received") > 5.0);
    assert_eq!(receiver.interrupt()["bit_errors"], 0);
    bench.assert_well_behaved();
}

#[test]
fn two_radios_in_one_process() {
    let bench = Bench::new();
    let second = format!("--rx-device {} --duration 0.6", bench.device("personality=lime,serial=2,cfo=-4e3"));
    assert_clean(&summary(&bench.link("personality=uhd", &second)));
}

#[test]
fn ctrl_c_stops_the_transmitter_and_loses_nothing() {
    let bench = Bench::new();
    let mut link = Process::start(&bench.link("personality=uhd", ""));
    link.until(|line| number(line, "frames_received") > 5.0);
    assert_clean(&link.interrupt());
    bench.assert_well_behaved();
}

#[test]
fn gpio_drives_the_switch_within_the_queue_depth() {
    for (flags, antennas, depth) in
        [("--profile usrp-b210 --tx-channels 0,1 --dwell 500", 2, 2.0), ("--profile usrp-x310 --dwell 64", 4, 80.0)]
    {
        let bench = Bench::new();
        let options =
            format!("personality=uhd,switch=1,cfo=3e3,ppm=20,{}", bench.channel(&random_channel(2, antennas, 4)));
        assert_clean(&summary(&bench.link(&options, &format!("{flags} --tx {antennas} --rf-chains 1 --duration 1"))));
        bench.assert_well_behaved();
        assert!((1.0..=depth).contains(&bench.log()["most_pending_commands"]));
    }
}

#[test]
fn limits_are_checked_before_the_radio_is_opened() {
    let bench = Bench::new();
    assert_refused(&format!("link --device {}", bench.device("")), "--freq");
    for (flags, cause) in [
        ("--profile usrp-b210 --scheme alamouti --rx 1", "cannot run 2 TX and 1 RX"),
        ("--profile usrp-b210 --tx 4", "needs 4 transmit channels"),
        ("--profile usrp-b210 --rate 40M", "--rate"),
        ("--profile usrp-b210 --freq 10G", "--freq"),
        ("--profile usrp-x310 --tx-gain 50", "--tx-gain"),
        ("--profile bladerf2 --rate 25M", "at most 20000000"),
        ("--profile bladerf2 --rf-chains 1", "timed GPIO"),
        ("--profile usrp-x310 --rf-chains 1 --dwell 8 --guard 5", "smallest --dwell is 60"),
        ("--tx-channels 0,0", "--tx-channels"),
    ] {
        assert_refused(&bench.link("", flags), cause);
    }
    assert!(bench.log().is_empty());
    assert_refused(&bench.link("", "--tx 4"), "the radio has 2");
    assert!(!bench.log().contains_key("transmitting"));
}

#[test]
fn devices_lists_the_radio() {
    assert_eq!(lines("devices --device driver=virtual")[0]["args"]["driver"], "virtual");
}

#[test]
fn a_file_crosses_between_two_processes_and_the_recording_holds_it_too() {
    let (bench, address, bytes) = (Bench::new(), free_address(), crate::data::arbitrary_bytes(100_000));
    let (input, [output, replayed, base]) =
        (bench.scratch.file(&bytes), ["out", "again", "air"].map(|name| bench.scratch.path(name)));
    let radio = format!("--device {} {ON_AIR}", bench.device(""));
    let mut receiver = Process::start(&format!("rx {radio} --feedback-to {address} --output {output} --record {base}"));
    summary(&format!("tx {radio} --feedback-listen {address} --input {input}"));
    assert_eq!(receiver.until(|line| line["event"] == "summary")["delivered_bytes"], bytes.len());
    assert!(receiver.0.wait().unwrap().success());
    summary(&format!("replay {base} --output {replayed}"));
    assert!([output, replayed].iter().all(|path| std::fs::read(path).unwrap() == bytes));
}

#[test]
fn measure_steps_the_level_on_a_radio() {
    let bench = Bench::new();
    let points = lines(&format!(
        "measure --device {} {ON_AIR} --scheme stlc-sm,rsm --levels -12,-6 --duration 0.5",
        bench.device("noise_dbfs=-30")
    ));
    assert_eq!(points.len(), 4);
    for (low, high) in points[..2].iter().zip(&points[2..]) {
        assert!((number(high, "snr_db") - number(low, "snr_db") - 6.0).abs() < 0.5, "{low} {high}");
        assert!(number(high, "ber") < number(low, "ber"), "{low} {high}");
    }
    bench.assert_well_behaved();
}

#[test]
fn a_radio_runs_at_a_rate_that_is_no_multiple_of_the_symbol_rate() {
    for (personality, flags, link_rate) in [("uhd", "--symbol-rate 400k", 8e5), ("bladerf", "--symbol-rate 190k", 76e4)]
    {
        let bench = Bench::new();
        let run = summary(
            &bench.link(&format!("personality={personality},cfo=9e3,ppm=20"), &format!("{flags} --duration 1")),
        );
        assert_clean(&run);
        assert!((number(&run, "sample_rate_hz") - link_rate).abs() < 1e-3 && causes(&run).is_empty(), "{run}");
        bench.assert_well_behaved();
    }
}

#[test]
fn a_receiver_with_another_symbol_rate_names_the_right_one() {
    let (bench, address) = (Bench::new(), free_address());
    let radio = format!("--device {} {ON_AIR}", bench.device("personality=bladerf"));
    let mut transmitter = Process::start(&format!("tx {radio} --sps 4 --feedback-listen {address}"));
    transmitter.until(|_| true);
    let heard = summary(&format!("rx {radio} --feedback-to {address} --duration 0.5"));
    assert_eq!(causes(&heard), ["wrong-rate"]);
    ["--sps 4", "--rate 500k"].iter().for_each(|words| crate::capture::assert_says(&heard, words));
    transmitter.interrupt();
}

#[test]
fn ofdm_closes_its_loop_between_two_processes() {
    let (bench, address) = (Bench::new(), free_address());
    let radio =
        |options: &str| format!("--device {} {ON_AIR}", bench.device(&format!("personality=bladerf,{options}")));
    let mut transmitter = Process::start(&format!("tx {} --waveform ofdm --feedback-listen {address}", radio("")));
    transmitter.until(|_| true);
    assert_clean(&summary(&format!("rx {} --feedback-to {address} --duration 1", radio("cfo=5e3,ppm=10"))));
    transmitter.interrupt();
    bench.assert_well_behaved();
}
