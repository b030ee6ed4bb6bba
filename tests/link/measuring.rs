//! The predicted error rate, `measure`, and the channel export.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use linewave::Complex64;

use crate::ideal::{Codebook, channel_text, q, random_channel};
use crate::support::*;

#[test]
fn the_prediction_is_the_ideal_rate_of_the_true_channel() {
    let (scratch, channel) = (Scratch::new(), random_channel(2, 2, 31));
    let file = scratch.file(channel_text(&channel));
    for (flags, codebook) in [
        ("", Codebook::stlc_sm(&channel, 1, true)),
        ("--mod 16qam --detector ml", Codebook::stlc_sm(&channel, 2, false)),
        ("--scheme alamouti --rx 2", Codebook::alamouti(&channel, 1)),
    ] {
        let snr_db = codebook.working_snr_db();
        let run = loopback(&format!("--channel-file {file} --snr {snr_db} --duration 3 {flags}"));
        let within = codebook.ber(snr_db + 0.5)..codebook.ber(snr_db - 0.5);
        assert!(within.contains(&number(&run, "ber_predicted")), "{flags}: {within:?}, {run}");
    }
}

#[test]
fn the_gap_blames_the_set_up_and_not_the_channel() {
    let gap_db = |flags: &str| number(&loopback(&format!("--snr 10 --duration 2 {flags}")), "gap_db");
    for channel in [
        "",
        "--scheme rsm",
        "--scheme rsm --tx 4 --rx 4 --channel tdl --delay-spread 500n --seed 6",
        "--channel tdl --delay-spread 500n --snr 15",
        "--scheme stlc --equalizer on --snr 5",
    ] {
        assert!(gap_db(channel).abs() < 1.0, "{channel}");
    }
    assert!(gap_db("--snr 20 --channel los --equalizer off --delay-skew 500n") > 2.0);
}

#[test]
fn several_users_and_switched_antennas_are_predicted() {
    for link in [
        "--scheme mu-stlc --snr 6",
        "--scheme mu-stlc --users 3 --tx 4 --snr 9",
        "--scheme sm --tx 4 --rf-chains 1 --dwell 16 --snr 6",
    ] {
        let run = loopback(&format!("--duration 3 {link}"));
        assert!(number(&run, "bit_errors") > 500.0 && number(&run, "gap_db").abs() < 0.7, "{link}: {run}");
    }
}

#[test]
fn measure_compares_schemes_on_one_channel() {
    let (scratch, channel) = (Scratch::new(), random_channel(2, 2, 32));
    let (file, csv, plot) = (scratch.file(channel_text(&channel)), scratch.path("m.csv"), scratch.path("m.svg"));
    let points = lines(&format!(
        "measure --scheme stlc-sm,alamouti --rx 2 --channel-file {file} --snr 4,7 --csv {csv} --plot {plot}"
    ));
    let gain_db = 10.0 * (channel.iter().flatten().map(Complex64::norm_sqr).sum::<f64>() / 4.0).log10();
    let codebooks = [Codebook::stlc_sm(&channel, 1, true), Codebook::alamouti(&channel, 1)];
    assert_eq!(points.len(), 4);
    for (points, snr_db) in points.chunks(2).zip([4.0, 7.0]) {
        for (point, codebook) in points.iter().zip(&codebooks) {
            assert!((number(point, "snr_db") - gain_db - snr_db).abs() < 0.3, "{point}");
            codebook.assert_within(1.0, snr_db, number(point, "ber"), "measured");
            assert!(number(point, "gap_db").abs() < 1.0, "{point}");
        }
    }
    assert_eq!(std::fs::read_to_string(csv).unwrap().lines().count(), 5);
    assert!(std::fs::read_to_string(plot).unwrap().ends_with("</svg>\n"));
}

#[test]
fn finished_points_survive_an_interruption() {
    let scratch = Scratch::new();
    let csv = scratch.path("m.csv");
    let arguments = format!("measure --channel los --snr 3,40 --errors 100 --duration 1M --json --csv {csv}");
    let mut child = linewave(&arguments).stdout(Stdio::piped()).spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
    output.next().unwrap().unwrap();
    interrupt(&child);
    assert!(child.wait().unwrap().success());
    assert_eq!(std::fs::read_to_string(csv).unwrap().lines().count(), 2);
}

#[test]
fn an_exported_row_is_the_channel_and_can_be_fed_back() {
    let (scratch, channel) = (Scratch::new(), random_channel(2, 2, 33));
    let (file, export) = (scratch.file(channel_text(&channel)), scratch.path("channels.csv"));
    let run = loopback(&format!("--channel-file {file} --snr 40 --duration 0.1 --export-channel {export}"));
    let text = std::fs::read_to_string(export).unwrap();
    assert_eq!(text.lines().count() as f64, 1.0 + number(&run, "frames_received") + number(&run, "sounding_frames"));

    let power = channel.iter().flatten().map(Complex64::norm_sqr).sum::<f64>() / 4.0;
    let unit: Vec<Vec<_>> = channel.iter().map(|row| row.iter().map(|gain| gain / power.sqrt()).collect()).collect();
    let codebook = Codebook::stlc_sm(&unit, 1, true);
    let (row, snr_db) = (scratch.file(text.lines().last().unwrap()), codebook.working_snr_db());
    let again = loopback(&format!("--channel-file {row} --snr {snr_db} --duration 3"));
    codebook.assert_within(0.5, snr_db, number(&again, "ber"), "fed back");
}

#[test]
fn damaged_frames_are_repeated_and_leave_the_curve_alone() {
    let (scratch, channel) = (Scratch::new(), random_channel(2, 2, 34));
    let codebook = Codebook::stlc_sm(&channel, 1, true);
    let (file, snr_db) = (scratch.file(channel_text(&channel)), codebook.working_snr_db());
    let measure =
        |faults| lines(&format!("measure --channel-file {file} --snr {snr_db} --duration 3 {faults}")).remove(0);
    let (clean, dropping) = (measure(""), measure("--drop-rate 10"));
    assert!(clean["frames_damaged"] == 0 && number(&dropping, "frames_damaged") > 15.0, "{dropping}");
    assert!((number(&dropping, "draws") - number(&clean, "draws")).abs() <= 2.0, "{dropping}");
    codebook.assert_within(0.5, snr_db, number(&dropping, "ber"), "with drops");
}

#[test]
fn a_point_without_errors_is_bounded_by_its_codewords() {
    let point = lines("measure --channel los --snr 30 --duration 0.5").remove(0);
    // A codeword has 5 bits, and −ln(0.025) is 3.689.
    let expected = 3.689 * 5.0 / number(&point, "bits");
    assert!(point["bit_errors"] == 0 && (number(&point, "ber_high") / expected - 1.0).abs() < 1e-3, "{point}");
}

#[test]
fn users_that_interfere_are_predicted_as_their_receivers_detect_them() {
    let run = loopback("--duration 3 --scheme stlc-allocated --snr 15 --doppler 0");
    assert!((0.7..1.3).contains(&(number(&run, "ber_predicted") / number(&run, "ber"))), "{run}");
}

#[test]
fn a_long_dwell_is_predicted_as_its_symbols_alone() {
    // The index of 500 codewords is all but never wrong, which leaves QPSK on two antennas of unit gain.
    for point in
        lines("measure --scheme sm --tx 2 --rx 2 --rf-chains 1 --dwell 500 --channel los --snr 0:2:8 --errors 1e9")
    {
        let expected = q((2.0 * 10f64.powf(number(&point, "snr_db") / 10.0)).sqrt());
        assert!((number(&point, "ber_predicted") / expected - 1.0).abs() < 0.2, "{expected} {point}");
    }
    let points = lines("measure --tx 4 --rf-chains 1 --dwell 500 --snr 0:2:14 --duration 0.5 --errors 1e9");
    assert!(points.is_sorted_by(|a, b| number(a, "ber_predicted") > number(b, "ber_predicted")), "{points:?}");
}

#[test]
fn a_switch_sends_its_index_bits_once_a_dwell() {
    // A codeword of two slots has four symbol bits, and a dwell has two index bits.
    for (command, dwell) in [("measure --duration 0.1", 500.0), ("sweep --fidelity waveform --max-bits 1", 4.0)] {
        let point = lines(&format!("{command} --tx 4 --rf-chains 1 --dwell {dwell} --snr 10")).remove(0);
        let expected_db = 10.0 * f64::log10((4.0 + 2.0 / dwell) / 2.0);
        assert!((number(&point, "snr_db") - number(&point, "ebn0_db") - expected_db).abs() < 1e-9, "{point}");
    }
}

#[test]
fn a_point_has_the_causes_of_its_run_in_the_last_columns() {
    let scratch = Scratch::new();
    let csv = scratch.path("m.csv");
    let flags = "--channel los --snr 20 --duration 0.5";
    assert!(causes(&lines(&format!("measure {flags}"))[0]).is_empty());
    let point = lines(&format!("measure {flags} --interferer 0 --csv {csv}")).remove(0);
    assert_eq!(causes(&point), ["interference"]);
    let text = std::fs::read_to_string(&csv).unwrap();
    let released_header = include_str!("version-2/faded-frames.csv").lines().next().unwrap();
    assert!(text.starts_with(&format!("{released_header},few_errors,causes,diagnosis,bits_per_use,index_share,")));
    let saved = linewave::Results::overlay(&[std::path::Path::new(&csv)]).unwrap();
    assert_eq!(saved.rows().next().unwrap().point.causes, Some(vec![linewave::Cause::Interference]));
}
