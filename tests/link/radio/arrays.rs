//! Several virtual radios at one end, whose clocks start at unrelated times.

use std::f64::consts::TAU;

use linewave::Complex64;

use super::*;

const PULSE: &str = "--time-source external --clock-source external";
const REFERENCE: &str = "--clock-source external";
const STLC_SM: &str = "--scheme stlc-sm --tx 4";
const RSM: &str = "--scheme rsm --tx 4 --rx 4";
/// A personality and flags for each way in which an array comes into step: by a pulse, and over the air with and without
/// timestamps.
const KINDS: [(&str, &str); 3] = [("uhd", PULSE), ("uhd", REFERENCE), ("bladerf", REFERENCE)];

/// The flags of two-channel radios at one end, each with further arguments of its own.
pub fn radios(end: &str, arguments: &[&str]) -> String {
    let (place, first_seconds) = if end == "tx" { ("port", 3.123_456_7) } else { ("row", 77.765_432_1) };
    let flag = |(number, own): (usize, &&str)| {
        let start_seconds = first_seconds * (number + 1) as f64;
        format!("--{end}-radio serial={end}{number},{place}={},start={start_seconds},{own} ", 2 * number)
    };
    arguments.iter().enumerate().map(flag).collect()
}

/// A random channel that is too weak to clip.
pub fn weak_channel(rows: usize, columns: usize) -> Channel {
    random_channel(rows, columns, 21).into_iter().map(|row| row.into_iter().map(|h| h / 4.0).collect()).collect()
}

/// A square channel with these singular values, in which every port reaches every antenna.
fn channel_of(singular_values: &[f64]) -> Channel {
    let size = singular_values.len() as f64;
    let term = |row: f64, column: f64, (mode, value): (usize, &f64)| {
        let mode = mode as f64;
        Complex64::from_polar(value / size, TAU * mode * (row - column) / size + 0.9 * mode * mode + column)
    };
    let entry = |row: usize, column: usize| {
        singular_values.iter().enumerate().map(|mode| term(row as f64, column as f64, mode)).sum()
    };
    (0..singular_values.len())
        .map(|row| (0..singular_values.len()).map(|column| entry(row, column)).collect())
        .collect()
}

fn array_link(bench: &Bench, options: &str, tx: &[&str], rx: &[&str], flags: &str) -> String {
    bench.link(options, &format!("{} {} {flags}", radios("tx", tx), radios("rx", rx)))
}

fn run(personality: &str, tx: &[&str], rx: &[&str], flags: &str) -> Value {
    let bench = Bench::new();
    let channel = bench.channel(&weak_channel(2 * rx.len(), 2 * tx.len()));
    let summary = summary(&array_link(&bench, &format!("personality={personality},{channel}"), tx, rx, flags));
    bench.assert_well_behaved();
    summary
}

fn of_radios(summary: &Value, key: &str) -> Vec<f64> {
    summary["radios"].as_array().unwrap().iter().map(|radio| number(radio, key)).collect()
}

fn assert_near_ideal(scheme: SchemeConfig, flags: &str, channel: &Channel, codebook: &Codebook, rx: &[&str]) {
    let snr_db = codebook.working_snr_db();
    for (personality, sources) in [KINDS[0], KINDS[2]] {
        let bench = Bench::new();
        let options = format!("personality={personality},{},{}", bench.channel(channel), noise_of(&scheme, snr_db));
        let flags = format!("{flags} {sources} --duration 5 --seed 1");
        let summary = summary(&array_link(&bench, &options, &["", ""], rx, &flags));
        assert!(number(&summary, "frames_received") > 100.0, "{summary}");
        codebook.assert_within(0.5, snr_db, number(&summary, "ber_with_lost"), &flags);
    }
}

#[test]
fn stlc_sm_on_two_transmitting_radios_is_within_half_a_db_of_ideal() {
    let channel = weak_channel(2, 4);
    let mut scheme = SchemeConfig::new("stlc-sm");
    scheme.tx = Some(4);
    assert_near_ideal(scheme, STLC_SM, &channel, &Codebook::stlc_sm(&channel, 1, true), &["cfo=7e3,ppm=3"]);
}

#[test]
fn rsm_between_two_arrays_is_within_half_a_db_of_ideal() {
    let singular_values = [0.7, 0.5, 0.4, 0.3];
    // Zero forcing at unit power has the gain β, where β² is the harmonic mean of the squared singular values.
    let beta = (4.0 / singular_values.iter().map(|value: &f64| value.powi(-2)).sum::<f64>()).sqrt();
    let mut scheme = SchemeConfig::new("rsm");
    (scheme.tx, scheme.rx) = (Some(4), Some(4));
    assert_near_ideal(scheme, RSM, &channel_of(&singular_values), &Codebook::rsm(4, beta, 1), &["cfo=-2e3"; 2]);
}

#[test]
fn the_offsets_are_those_of_the_radios_clocks_on_both_waveforms() {
    for (sources, waveform, expected) in
        [(PULSE, "ofdm", [0.0; 4]), (REFERENCE, "sc", [0.0, 3_123_456.7, 0.0, 77_765_432.1])]
    {
        let summary = run("uhd", &["", ""], &["", ""], &format!("{RSM} {sources} --waveform {waveform} --duration 2"));
        assert_clean(&summary);
        let offsets = of_radios(&summary, "offset_samples");
        assert!(offsets.iter().zip(expected).all(|(found, own)| (found - own).abs() < 0.1), "{offsets:?}");
    }
    assert_clean(&run("bladerf", &["slip_at=0", ""], &[""], &format!("{STLC_SM} --waveform ofdm --duration 2")));
}

/// Checks that a fault after 1 s damaged a few frames, spoilt none, and left more than half of the run's frames.
#[track_caller]
fn assert_recovers(summary: &Value, faulty_radio: usize) {
    let frames_in_a_second = 1e6 / 16_500.0;
    assert!(
        summary["bit_errors"] == 0
            && summary["frames_lost"] == summary["frames_damaged"]
            && (1.0..=12.0).contains(&number(summary, "frames_damaged"))
            && number(summary, "frames_received") > 1.5 * frames_in_a_second
            && of_radios(summary, "faults")[faulty_radio] >= 1.0
            && causes(summary) == ["host-late"],
        "{summary}"
    );
}

#[test]
fn a_fault_in_one_transmitting_radio_damages_a_few_frames_and_spoils_none() {
    for ((personality, sources), fault) in [
        (KINDS[0], "underflow_at=1"),
        (KINDS[1], "tx_busy_at=1"),
        (KINDS[2], "slip_at=1,slip_samples=37"),
        (KINDS[2], "slip_at=1,slip_samples=50000"),
        (KINDS[2], "break_at=1"),
    ] {
        assert_recovers(&run(personality, &["", fault], &[""], &format!("{STLC_SM} {sources} --duration 3")), 1);
    }
}

#[test]
fn a_fault_in_one_receiving_radio_damages_a_few_frames_and_spoils_none() {
    for ((personality, sources), rx, faulty_radio) in
        [(KINDS[0], ["overflow_at=1", ""], 1), (KINDS[2], ["", "overflow_at=1"], 2)]
    {
        let flags = format!("--scheme sm --rx 4 {sources} --duration 3");
        assert_recovers(&run(personality, &[""], &rx, &flags), faulty_radio);
    }
}

#[test]
fn a_radio_without_the_shared_reference_or_pulse_is_named() {
    let free = "reference=0,reference_ppm=0.5";
    for (tx, rx, name) in [(["", free], ["", ""], "transmit radio 1"), (["", ""], ["", free], "receive radio 1")] {
        let summary = run("bladerf", &tx, &rx, &format!("{RSM} {REFERENCE} --duration 2"));
        assert_eq!(causes(&summary), ["radios-unsynchronised"]);
        // Half a part in a million of 2.45 GHz.
        assert!((carrier_offset_hz(&summary).abs() / 1225.0 - 1.0).abs() < 0.1, "{summary}");
        assert!(summary["diagnosis"].as_str().unwrap().starts_with(name), "{summary}");
    }
    for (fault, words) in [("pps=0", "no pulse"), ("reference=0", "not locked")] {
        let bench = Bench::new();
        let link = array_link(&bench, "personality=uhd", &["", fault], &[""], &format!("{STLC_SM} {PULSE}"));
        let printed = stderr(&linewave(&link).output().unwrap());
        assert!(
            ["transmit radio 1", words, "radios-unsynchronised"].iter().all(|own| printed.contains(own)),
            "{printed}"
        );
        assert!(!bench.log().contains_key("transmitting"));
    }
}

fn carrier_offset_hz(summary: &Value) -> f64 {
    summary["radios"].as_array().unwrap().iter().find_map(|radio| radio["frequency_offset_hz"].as_f64()).unwrap()
}

#[test]
fn a_radio_that_vanishes_is_named_and_spoils_no_count() {
    for (tx, rx, name) in
        [(["", "vanish_at=1"], ["", ""], "transmit radio 1"), (["", ""], ["", "vanish_at=1"], "receive radio 1")]
    {
        let bench = Bench::new();
        let options = format!("personality=uhd,{}", bench.channel(&weak_channel(4, 4)));
        let output =
            linewave(&array_link(&bench, &options, &tx, &rx, &format!("{RSM} {PULSE} --json"))).output().unwrap();
        let summary = json_lines(&output.stdout).pop().unwrap();
        assert!(stderr(&output).contains(&format!("error: radio: {name}")), "{}", stderr(&output));
        assert!(summary["bit_errors"] == 0 && summary["frames_lost"] == summary["frames_damaged"], "{summary}");
    }
}

#[test]
fn eight_radios_carry_8x8_rsm() {
    assert_clean(&run(
        "uhd",
        &[""; 4],
        &[""; 4],
        &format!("--scheme rsm --tx 8 --rx 8 {REFERENCE} --rate 250k --duration 5"),
    ));
}

#[test]
fn the_same_radios_may_be_at_both_ends() {
    let bench = Bench::new();
    let both = "--tx-radio serial=A --tx-radio serial=B,port=2,row=2,start=4.4 --rx-radio serial=A --rx-radio serial=B";
    let options = format!("personality=bladerf,{}", bench.channel(&weak_channel(4, 4)));
    assert_clean(&summary(&bench.link(&options, &format!("{both} {RSM} {REFERENCE} --duration 2"))));
}

#[test]
fn two_processes_align_their_arrays_and_the_receiver_may_restart() {
    let (bench, address) = (Bench::new(), free_address());
    let device = bench.device(&format!("personality=bladerf,{}", bench.channel(&weak_channel(4, 4))));
    let end = |end: &str| format!("{end} --device {device} {ON_AIR} {RSM} {REFERENCE} {}", radios(end, &["", ""]));
    let mut transmitter = Process::start(&format!("{} --feedback-listen {address}", end("tx")));
    transmitter.until(|_| true);
    for _ in 0..2 {
        assert_clean(&summary(&format!("{} --feedback-to {address} --rx-gain 45 --duration 2.5", end("rx"))));
    }
    transmitter.interrupt();
}

#[test]
fn a_configuration_file_lists_the_radios_for_measure() {
    let bench = Bench::new();
    let file = bench.scratch.file(
        "tx_radio = [\"serial=A\", \"serial=B,port=2,start=9.5\"]\nrx_radio = \"serial=C\"\nclock_source = \"external\"\n",
    );
    let device = bench.device(&format!("personality=uhd,noise_dbfs=-31,{}", bench.channel(&weak_channel(2, 4))));
    let points =
        lines(&format!("measure --config {file} --device {device} {ON_AIR} {STLC_SM} --levels -4,0 --duration 1.5"));
    assert!((number(&points[1], "snr_db") - number(&points[0], "snr_db") - 4.0).abs() < 0.5, "{points:?}");
    assert!(points.iter().all(|point| number(point, "gap_db").abs() < 0.7), "{points:?}");
}

#[test]
fn doctor_gives_the_offset_and_names_the_cable_of_a_dead_port() {
    let bench = Bench::new();
    let mut channel = weak_channel(2, 4);
    channel.iter_mut().for_each(|row| row[3] = Complex64::ZERO);
    let device = bench.device(&format!("personality=uhd,{}", bench.channel(&channel)));
    let flags = format!("{} {} {STLC_SM} {REFERENCE}", radios("tx", &["", ""]), radios("rx", &[""]));
    let output = linewave(&format!("doctor --device {device} {ON_AIR} {flags} --json")).output().unwrap();
    let checks = json_lines(&output.stdout);
    let says = |step: &str, verdict: &str, words: &str| {
        let is_step = |check: &&Value| check["step"] == step && check["verdict"] == verdict;
        checks.iter().filter(is_step).any(|check| check["detail"].as_str().unwrap().contains(words))
    };
    assert!(
        says("offset", "pass", "+3123456.") && says("paths", "fail", "channel 1 of transmit radio 1"),
        "{checks:?}"
    );
}

/// Zero forcing needs all the ports in phase, whichever radio they are on. The noise gives hundreds of errors.
#[test]
fn reciprocity_is_calibrated_across_the_radios_of_a_node() {
    let run = |flags: &str| {
        let bench = Bench::new();
        let options = format!("personality=uhd,noise_dbfs=-26,{}", bench.channel(&weak_channel(2, 4)));
        let flags =
            format!("--scheme rsm --tx 4 --rx 2 {PULSE} --csi reciprocity --tx-lead 40ms --duration 2.5 {flags}");
        summary(&array_link(&bench, &options, &["node=a"; 2], &["node=b,cfo=3e3"], &flags))
    };
    let (calibrated, raw) = (run(""), run("--calibration off"));
    assert!(number(&calibrated, "gap_db") < 1.0, "{calibrated}");
    assert!(number(&raw, "ber") > 2.0 * number(&calibrated, "ber"), "{raw}");
}

#[test]
fn a_device_of_several_motherboards_runs_on_one_pulse() {
    let bench = Bench::new();
    let options = format!("personality=uhd,type=x300,channels=4,{}", bench.channel(&weak_channel(2, 4)));
    let link = |flags: &str| bench.link(&options, &format!("{STLC_SM} --duration 1 {flags}"));
    assert_refused(&link(""), "--time-source");
    assert_clean(&summary(&link(PULSE)));
    assert!(
        ["clock_source_argument", "time_source_argument", "time_set_at_pps"]
            .iter()
            .all(|name| bench.log()[*name] == 1.0)
    );
}
