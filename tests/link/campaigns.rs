//! Measurements that run unattended in the simulator: their rows, their evidence, and going on after a kill.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use linewave::Results;
use serde_json::{Value, json};

use crate::ideal::q;
use crate::support::*;

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/link/version-3");

/// Checks a rate against that of QPSK without fading, within half a decibel.
#[track_caller]
pub fn assert_is_qpsk(ber: f64, snr_db: f64) {
    let theory = |snr_db: f64| q(10f64.powf(snr_db / 20.0));
    assert!((theory(snr_db + 0.5)..theory(snr_db - 0.5)).contains(&ber), "{ber} at {snr_db} dB");
}

#[test]
fn each_user_has_a_row_before_the_pooled_one() {
    let points = lines("measure --scheme mu-stlc --users 2 --snr 6 --duration 0.2");
    assert_eq!(Value::from_iter(points.iter().map(|point| point["user"].clone())), json!([0, 1, null]));
    for key in ["bits", "bit_errors"] {
        assert!(number(&points[0], key) > 0.0, "{key}");
        assert_eq!(number(&points[0], key) + number(&points[1], key), number(&points[2], key));
    }
}

#[test]
fn an_eb_n0_is_reached_by_schemes_of_different_rates() {
    for point in lines("measure --scheme siso --vary mod=bpsk,qpsk --channel awgn --ebn0 4 --duration 0.2") {
        assert!((number(&point, "x") - 4.0).abs() < 0.3 && point["x"] == point["ebn0_db"], "{point}");
        assert_is_qpsk(number(&point, "ber"), 7.0);
    }
}

#[test]
fn an_snr_that_a_faded_channel_does_not_give_is_explained_once() {
    let scratch = Scratch::new();
    let measure = |channel: &str| {
        let file = scratch.file(channel);
        log(&format!("measure --scheme stlc,alamouti --rx 2 --channel-file {file} --snr 5,7 --duration 0.1"))
    };
    // STLC has only the first port, which is 6 dB weak here.
    assert_eq!(measure("0.5,1.3\n0.5,1.3j").matches("aimed at an SNR").count(), 1);
    assert!(!measure("1,1\n1,1j").contains("aimed at an SNR"));
}

#[test]
fn a_killed_measurement_resumes_and_a_second_run_keeps_the_first() {
    let scratch = Scratch::new();
    let [csv, evidence] = ["m.csv", "evidence"].map(|name| scratch.path(name));
    let measure = format!("measure --scheme siso --channel awgn --errors 300 --csv {csv} --evidence {evidence}");
    let mut child = linewave(&format!("{measure} --snr 4,40 --json")).stdout(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let folders = || std::fs::read_dir(&evidence).unwrap().count();
    while folders() < 2 {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let points = lines(&format!("{measure} --snr 4,6 --resume --tag run=second"));
    assert!(points.len() == 2 && points[0]["tag_run"].is_null() && points[1]["tag_run"] == "second", "{points:?}");
    points.iter().for_each(|point| assert_is_qpsk(number(point, "ber"), number(point, "target_db")));
    assert_eq!(folders(), 2, "the killed point's unfinished evidence must be removed");

    let resumed = std::fs::read(&csv).unwrap();
    lines(&format!("{measure} --snr 3"));
    assert_eq!(std::fs::read(scratch.path("m.1.csv")).unwrap(), resumed);
}

#[test]
fn evidence_replays_and_repeats_its_point() {
    let scratch = Scratch::new();
    let flags = "--scheme siso --channel awgn --snr 5,9 --duration 0.2";
    let point = lines(&format!("measure {flags} --evidence {}", scratch.path("evidence"))).remove(0);
    let folder = point["evidence"].as_str().unwrap();
    for frame in 1..=3 {
        let replay = summary(&format!("replay {folder}/frame-{frame}.sigmf-meta"));
        assert!(replay["frames_received"] == 1 && replay["frames_crc_failed"] == 1, "{replay}");
        assert_is_qpsk(number(&replay, "ber"), 5.0);
    }
    assert!(!std::fs::exists(format!("{folder}/frame-4.sigmf-meta")).unwrap());
    assert!(std::fs::read(format!("{folder}/signal.png")).unwrap().starts_with(b"\x89PNG"));
    let ideal = lines(&format!("sweep --scheme siso --channel-file {folder}/channel.npz --snr 5 --errors 3000"));
    assert_is_qpsk(number(&ideal[0], "ber"), 5.0);
    assert_is_qpsk(number(&loopback(&format!("--config {}", scratch.file(point.to_string()))), "ber"), 5.0);
}

#[test]
fn a_replay_tries_several_receivers_on_one_recording() {
    let scratch = Scratch::new();
    let [recording, csv] = ["run", "replay.csv"].map(|name| scratch.path(name));
    let live = loopback(&format!("--channel los --snr 8 --duration 0.1 --record {recording}"));
    let points = lines(&format!("replay {recording} --vary detector=jml,ml --csv {csv}"));
    assert!(points[0]["detector"] == "jml" && points[0]["bit_errors"] == live["bit_errors"], "{points:?}");
    // Maximum likelihood on all the samples cannot do worse than after combining.
    assert!(points[1]["detector"] == "ml" && number(&points[1], "ber") < number(&points[0], "ber"), "{points:?}");
    assert_eq!(Results::overlay(&[csv]).unwrap().curves.len(), 2);
}

#[test]
fn a_log_gives_a_curve_for_each_constellation() {
    let scratch = Scratch::new();
    let log_of = |flags: &str| {
        let arguments = format!("loopback --unpaced --scheme siso --channel awgn --duration 1.2 --json {flags}");
        linewave(&arguments).output().unwrap().stdout
    };
    let log = scratch.file([log_of("--snr 4"), log_of("--snr 7"), log_of("--snr 7 --mod bpsk")].concat());
    let results = Results::overlay(&[log]).unwrap();
    let [bpsk, qpsk] = &results.curves[..] else { panic!("{results:?}") };
    assert!(bpsk.rows.len() == 1 && qpsk.rows.len() == 2, "{results:?}");
    assert_is_qpsk(bpsk.rows[0].point.ber.unwrap(), 10.0);
    for (row, snr_db) in qpsk.rows.iter().zip([4.0, 7.0]) {
        assert_is_qpsk(row.point.ber.unwrap(), snr_db);
        assert!((row.x - snr_db).abs() < 0.3 && row.to_json().contains(r#""ebn0_db":null"#), "{row:?}");
    }
}

#[test]
fn a_stored_experiment_measures_one_curve_and_simulates_the_other() {
    let scratch = Scratch::new();
    let points = lines(&format!("figure {STORED}/experiment.toml --plot {}", scratch.path("figure.svg")));
    let are_measured = Vec::from_iter(points.iter().map(|point| point["snr_is_measured"] == true));
    assert_eq!(are_measured, [true, true, false, false]);
    points.iter().for_each(|point| assert_is_qpsk(number(point, "ber"), number(point, "x")));
}

#[test]
fn a_stored_measurement_opens_and_is_not_run_again() {
    let scratch = Scratch::new();
    let csv = scratch.file(std::fs::read(format!("{STORED}/measured.csv")).unwrap());
    let flags = "--scheme siso --channel awgn --snr 4,6 --vary cfo=0,1k --duration 0.1";
    let points = lines(&format!("measure {flags} --csv {csv} --resume"));
    assert!(points.len() == 4 && points.iter().all(|point| point["tag_run"] == "stored"), "{points:?}");
    points.iter().for_each(|point| assert_is_qpsk(number(point, "ber"), number(point, "target_db")));
}
