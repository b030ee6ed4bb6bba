//! The command-line contract.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};

use crate::support::*;

#[test]
fn impossible_settings_are_refused_by_name() {
    let scratch = Scratch::new();
    for (flags, cause) in [
        ("--tx 3", "--tx must be one of 2, 4, 8, 16"),
        ("--tx 1000000", "--tx"),
        ("--scheme rsm --tx 2 --rx 4", "at least as many transmit as receive"),
        ("--scheme rsm --tx 1e6 --rx 1e6", "--rx"),
        ("--scheme rsm --tx 4 --active 4", "--active"),
        ("--scheme alamouti --active 2", "--active does not apply"),
        ("--scheme alamouti --detector jml", "--detector"),
        ("--scheme nonsense", "stlc-sm"),
        ("--mod 7qam", "16qam"),
        ("--snr nan", "--snr"),
        ("--rate 0", "--rate"),
        ("--sps 1", "--sps"),
        ("--rolloff 2", "--rolloff"),
        ("--duration -1", "--duration"),
        ("--cfo 5M", "--cfo"),
        ("--doppler -3", "--doppler"),
        ("--channel los --wavelength 0", "--wavelength"),
        (&format!("--channel-file {}", scratch.file("1,2\n3")), "line 2"),
        (&format!("--channel-file {}", scratch.file("1,2,3\n4,5,6")), "2 rows of 3 columns"),
        (&format!("--channel-file {}", scratch.path("missing")), "missing"),
    ] {
        assert_refused(&format!("loopback {flags}"), cause);
    }
}

#[test]
fn json_has_reports_and_then_a_summary_with_every_key() {
    let lines = lines("--unpaced --duration 1.5 --rate 2MHz --snr -3e0 --channel awgn --rx-gain -3");
    let (summary, reports) = lines.split_last().unwrap();
    assert!(!reports.is_empty() && reports.iter().all(|line| line["event"] == "report"));
    assert_eq!((number(summary, "air_seconds"), number(summary, "samples")), (1.5, 3e6));
    let keys = "frames_received frames_lost frames_crc_failed bits bit_errors ber ber_with_lost index_ber symbol_ber \
                snr_db cfo_hz evm_db overflows underflows late_bursts";
    assert!(keys.split_whitespace().all(|key| summary[key].is_number()), "{summary}");
    let weighted = (number(summary, "index_ber") + 4.0 * number(summary, "symbol_ber")) / 5.0;
    assert!((weighted - number(summary, "ber")).abs() < 1e-12);
}

#[test]
fn the_seed_alone_fixes_the_counts() {
    let flags = "loopback --snr 6 --doppler 5 --cfo 9k --clock-ppm 30 --feedback-loss 0.3 --duration 0.4 --seed 9";
    let paced = counts(&summary(flags));
    assert_eq!(counts(&summary(&format!("{flags} --unpaced"))), paced);
    assert_ne!(counts(&summary(&format!("{flags}0 --unpaced"))), paced);
    if cfg!(target_os = "linux") {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
        let core = allowed.trim().split(['-', ',']).next().unwrap();
        let mut pinned = Command::new("taskset");
        pinned.args(["-c", core, env!("CARGO_BIN_EXE_linewave")]).args(flags.split(' ')).args(["--unpaced", "--json"]);
        assert_eq!(counts(json_lines(&pinned.output().unwrap().stdout).last().unwrap()), paced);
    }
}

#[test]
fn the_portable_path_gives_the_same_error_rate() {
    let flags = "loopback --unpaced --json --channel awgn --snr 11 --cfo 20k --duration 1";
    let [portable, best] = ["portable", ""].map(|simd| {
        let output = linewave(flags).env("LINEWAVE_SIMD", simd).output().unwrap();
        number(json_lines(&output.stdout).last().unwrap(), "ber")
    });
    assert!((portable / best - 1.0).abs() < 0.005, "{portable} against {best}");
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let mut child = linewave("--unpaced").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(first.contains("BER") && output.status.success() && output.stderr.is_empty(), "{}", stderr(&output));
}

#[cfg(unix)]
#[test]
fn ctrl_c_drains_and_prints_the_summary() {
    let mut child = linewave("loopback --json").stdout(Stdio::piped()).spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    let mut text = String::new();
    output.read_line(&mut text).unwrap();
    interrupt(&child);
    output.read_to_string(&mut text).unwrap();
    assert!(child.wait().unwrap().success());
    let summary = json_lines(text.as_bytes()).pop().unwrap();
    assert_eq!((&summary["event"], &summary["frames_received"]), (&"summary".into(), &summary["frames_sent"]));
}

#[test]
fn bench_prints_a_rate_for_each_stage() {
    let lines = lines("bench --duration 1ms");
    assert!(
        ["transmitter", "simulator", "receiver", "loopback"]
            .iter()
            .all(|&stage| lines.iter().any(|line| line["stage"] == stage))
    );
    assert!(lines.iter().all(|line| number(line, "millions_per_cpu_second") > 0.0));
}

#[test]
fn every_scheme_can_be_benchmarked() {
    for scheme in linewave::SchemeConfig::names() {
        let waveform = if scheme == "ofdm-im" { "--waveform ofdm" } else { "" };
        let stages = lines(&format!("bench --scheme {scheme} {waveform} --stage transmitter,receiver --duration 1ms"));
        assert_eq!(stages.iter().filter(|stage| number(stage, "millions_per_cpu_second") > 0.0).count(), 2, "{scheme}");
    }
}

#[test]
fn a_matrix_of_ones_is_not_taken_for_a_channel_export() {
    let matrix: linewave::ChannelMatrix = "1\n".repeat(11).parse().unwrap();
    assert_eq!((matrix.rows(), matrix.columns()), (11, 1));
}

#[test]
fn flags_that_have_no_effect_are_pointed_out() {
    for (arguments, flag) in [
        ("sweep --snr 0 --doppler 50", "--doppler"),
        ("sweep --snr 0 --fidelity waveform --feedback-delay 9 --errors 1", "--feedback-delay"),
        ("measure --snr 5 --duration 0.05 --tx-level -3", "--tx-level"),
        ("measure --snr 5 --duration 0.05 --freq 1G", "this measures the simulator"),
    ] {
        let output = linewave(arguments).output().unwrap();
        assert!(output.status.success() && stderr(&output).contains(flag), "{arguments}: {}", stderr(&output));
    }
}

#[test]
fn the_short_help_fits_a_screen_and_names_only_flags_of_the_full_one() {
    let help = |words: String| String::from_utf8(linewave(&words).output().unwrap().stdout).unwrap();
    for task in linewave::Task::ALL {
        let short = help(format!("{task} -h"));
        let full = help(format!("{task} --help"));
        assert!((10..=24).contains(&short.lines().count()) && short.lines().all(|line| line.len() <= 80), "{short}");
        for flag in short.lines().filter_map(|line| line.strip_prefix("  --")?.split(' ').next()) {
            assert!(full.contains(&format!("      --{flag} ")), "{task} has no --{flag}");
        }
    }
    assert!(!help("rx --help".to_owned()).contains("--mod "));
    assert!(!help("tx --help".to_owned()).contains("--detector "));
}
