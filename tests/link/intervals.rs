//! The 95% intervals of error rates hold the truth, and say when they rest on little.

use std::ops::ControlFlow;

use linewave::{Fading, Point, SchemeConfig, Sweep, SweepConfig};
use serde_json::Value;

use crate::ideal::random_channel;
use crate::support::*;
use crate::sweeps::diversity_ber;
use crate::traces::trace;

fn point(scheme: &str, rx: usize, snr_db: f64, config: &SweepConfig) -> Point {
    let mut scheme = SchemeConfig::new(scheme);
    scheme.rx = Some(rx);
    Sweep::new(&scheme, config).unwrap().point(snr_db, |_| ControlFlow::Continue(())).unwrap().unwrap()
}

fn config(seed: u64) -> SweepConfig {
    let mut config = SweepConfig::default();
    config.seed = seed;
    config.threads = Some(1);
    config
}

fn holds(point: &Point, truth: f64) -> bool {
    (point.ber_low.unwrap()..point.ber_high.unwrap()).contains(&truth)
}

fn json_holds(point: &Value, truth: f64) -> bool {
    (number(point, "ber_low")..number(point, "ber_high")).contains(&truth)
}

#[test]
fn a_few_faded_frames_give_an_interval_that_holds_and_is_of_use() {
    for (rx, snr_db, errors, widest) in [(1, 20.0, 15, 5.0), (4, 8.0, 15, 12.0), (2, 12.0, 100, 2.5)] {
        let truth = diversity_ber(10f64.powf(snr_db / 10.0) / 2.0, rx as i32);
        let points = Vec::from_iter((0..200).map(|seed| {
            let mut config = config(seed);
            config.fading = Some(Fading::Frame);
            config.errors = errors;
            point("siso", rx, snr_db, &config)
        }));
        let covered = points.iter().filter(|point| holds(point, truth)).count();
        let narrow = points.iter().filter(|point| point.ber_high.unwrap() < widest * point.ber.unwrap()).count();
        assert!(covered >= 184 && narrow >= 100, "{rx} antennas: {covered} hold, {narrow} are narrow");
    }
}

#[test]
fn no_errors_never_give_a_higher_limit_than_a_few() {
    for flags in [
        "sweep --scheme siso --fading frame --snr 30 --max-bits 1e6",
        "sweep --scheme siso --snr 48 --max-bits 1e5",
        "sweep --scheme siso --channel awgn --fec conv --snr 4.5 --max-bits 1e5",
        "measure --channel los --snr 16 --duration 0.1",
    ] {
        let points = Vec::from_iter((0..24).map(|seed| lines(&format!("{flags} --seed {seed}")).remove(0)));
        let limits = |has_errors: bool| {
            let chosen = points.iter().filter(|point| (point["bit_errors"] != 0) == has_errors);
            Vec::from_iter(chosen.map(|point| number(point, "ber_high")))
        };
        let without = limits(false).into_iter().reduce(f64::max).expect(flags);
        let with = limits(true).into_iter().reduce(f64::min).expect(flags);
        assert!(without <= with, "{flags}: {without} against {with}");
    }
}

#[test]
fn a_trace_of_few_channels_gives_an_interval_that_holds_for_its_room() {
    let scratch = Scratch::new();
    let truth = diversity_ber(5.0, 1);
    for (channels, widest) in [(12, 10.0), (1000, 1.5)] {
        let times = Vec::from_iter((0..channels).map(f64::from));
        let points = Vec::from_iter((0..50).map(|seed| {
            let gains = random_channel(times.len(), 1, 100 + seed);
            let mut config = config(seed);
            let file = scratch.file(trace(&times, &[0.0], |time, _| vec![gains[time as usize].clone()]));
            config.simulator.channel.read_file(file).unwrap();
            config.errors = 5000;
            point("siso", 1, 10.0, &config)
        }));
        let covered = points.iter().filter(|point| holds(point, truth)).count();
        let narrow = points.iter().filter(|point| point.ber_high.unwrap() < widest * truth).count();
        assert!(covered >= 46 && narrow >= 46, "{channels} channels: {covered} hold, {narrow} are narrow");
    }
}

#[test]
fn a_measurement_allows_for_frames_that_share_a_fade() {
    // A fade lasts several frames. The receiver is within a few tenths of a decibel of the ideal one.
    let truth = diversity_ber(10f64.powf(0.9) / 2.0, 1);
    let covers = |seed: &u32| {
        let flags = format!("--scheme siso --doppler 4 --snr 9 --duration 4 --errors 1e9 --seed {seed}");
        json_holds(&lines(&format!("measure {flags}"))[0], truth)
    };
    assert!((0..20).filter(covers).count() >= 18);
}

#[test]
fn a_multi_user_line_code_has_one_rate_on_a_fixed_channel() {
    for scheme in ["mu-stlc", "stlc-allocated"] {
        let flags = format!("--scheme {scheme} --channel los --snr 8");
        // Each trial of this sweep has new oscillators.
        let truth = number(&lines(&format!("sweep {flags} --fidelity waveform --errors 25000"))[0], "ber");
        let covers = |seed: &u32| {
            json_holds(&lines(&format!("measure {flags} --duration 0.5 --errors 1e9 --seed {seed}"))[0], truth)
        };
        assert!((1..=10).filter(covers).count() >= 8, "{scheme}");
    }
}

#[test]
fn a_point_that_ends_with_few_errors_says_so() {
    let flags = "sweep --scheme siso --snr 0,45 --max-bits 1e5";
    let points = lines(flags);
    assert!(points[0]["few_errors"] == false && points[1]["few_errors"] == true);
    assert!(log(flags).contains("--max-bits ended 1 point(s) with few errors"));
    assert_eq!(lines("sweep --scheme siso --snr 30 --errors 5")[0]["few_errors"], false);
}

#[test]
fn a_saved_point_of_the_first_revision_keeps_its_counts_and_gets_a_new_interval() {
    let scratch = Scratch::new();
    let csv = scratch.path("old.csv");
    std::fs::write(&csv, include_str!("version-2/faded-frames.csv")).unwrap();
    let flags = "sweep --scheme siso --fading frame --snr 20";
    for errors in [15, 40] {
        let resumed = lines(&format!("{flags} --errors {errors} --csv {csv} --resume")).remove(0);
        let whole = lines(&format!("{flags} --errors {errors}")).remove(0);
        assert_eq!(resumed["bits"], whole["bits"]);
        // Rounding differs between instruction sets.
        assert!((number(&resumed, "ber_high") / number(&whole, "ber_high") - 1.0).abs() < 0.01);
    }
}
