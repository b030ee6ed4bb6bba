//! Settings in files, in results and in the library.

use std::ops::ControlFlow;

use linewave::{Detector, Equalizing, Experiment, LinkConfig, SchemeConfig, Settings, Task, Transmitter, Waveform};

use crate::support::*;

const LINK: &str = "--scheme rsm --tx 3 --rx 3 --fractional --fec conv --snr 4 --cfo -3.5k --impairments typical --duration 0.2 --seed 18446744073709551615";

fn printed(arguments: &str) -> Vec<u8> {
    let output = linewave(arguments).output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", stderr(&output));
    output.stdout
}

#[test]
fn a_printed_configuration_repeats_the_run_and_flags_override_it() {
    let (scratch, expected) = (Scratch::new(), loopback(LINK));
    let file = scratch.file(printed(&format!("loopback --unpaced {LINK} --print-config")));
    assert_eq!(counts(&summary(&format!("loopback --config {file}"))), counts(&expected));
    assert_eq!(
        counts(&summary(&format!("loopback --config {file} --snr 2"))),
        counts(&loopback(&format!("{LINK} --snr 2")))
    );
    assert_eq!(counts(&summary(&format!("--config {}", scratch.file(expected.to_string())))), counts(&expected));
}

#[test]
fn every_command_reads_back_what_it_prints_and_its_defaults_change_nothing() {
    let scratch = Scratch::new();
    for &task in Task::ALL {
        let text = printed(&format!("{task} --print-config"));
        assert_eq!(printed(&format!("{task} --config {} --print-config", scratch.file(&text))), text, "{task}");
        let parts = |settings: Settings| {
            let mut link = settings.link().unwrap();
            (link.seed, link.duration_seconds) = (0, None);
            (link, settings.simulator().unwrap(), settings.radios().unwrap())
        };
        assert_eq!(parts(Settings::read(task, scratch.file(&text)).unwrap()), parts(Settings::new(task)), "{task}");
    }
}

#[test]
fn each_point_holds_the_settings_that_repeat_it() {
    let scratch = Scratch::new();
    let plot = scratch.path("plot.svg");
    for (command, flags) in [
        (
            "sweep",
            "--scheme stlc-sm:no-rotation,stlc,rsm --tx 4 --active 2 --detector ml --ebn0 3,5 --errors 50".to_owned(),
        ),
        ("figure", format!("stlc-sm-3 --max-bits 1e4 --plot {plot}")),
    ] {
        for point in lines(&format!("{command} {flags}")).iter().step_by(if command == "figure" { 9 } else { 1 }) {
            let again = lines(&format!("sweep --config {}", scratch.file(point.to_string())));
            assert!(
                again.len() == 1 && ["bits", "bit_errors", "settings"].iter().all(|&key| again[0][key] == point[key]),
                "{point}"
            );
        }
    }
}

#[test]
fn a_configuration_of_version_1_still_means_the_same() {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/link/version-1/config.toml");
    let flags = "--scheme stlc-sm --tx 4 --no-rotation --mod 8psk --rate 1M --snr 12.5 --cfo 20k --channel los --duration 0.2 --seed 7";
    assert_eq!(counts(&summary(&format!("loopback --config {file}"))), counts(&loopback(flags)));
    // On radios, the simulator's settings are left out and the link's are kept.
    let link = Settings::read(Task::Link, file).unwrap().link().unwrap();
    assert_eq!((link.transmit.scheme.tx, link.waveform.sample_rate_hz), (Some(4), 1e6));
}

#[test]
fn a_bad_configuration_is_refused_with_its_key() {
    let scratch = Scratch::new();
    for (text, cause) in [
        ("rollof = 0.2", "did you mean \"rolloff\""),
        ("cfo = \"fast\"", "\"cfo\" cannot be \"fast\""),
        ("snr = [1, 2]", "one value"),
        ("snr = nan", "finite"),
        ("[simulator]\ncfo = 1", "simulator"),
        ("version = 2", "version is 2"),
        ("tx = \n", "line 1"),
        ("dwell = 3", "--rf-chains"),
        ("{\"event\": \"report\", \"config\": null}", "summary"),
    ] {
        assert_refused(&format!("loopback --config {}", scratch.file(text)), cause);
    }
    let file = scratch.file("snr = 3");
    assert_refused(&format!("sweep --config {file} --csv {file}"), "would overwrite");
}

#[test]
fn the_library_names_settings_and_not_flags() {
    let (mut waveform, mut scheme) = (Waveform::default(), SchemeConfig::new("alamouti"));
    (waveform.samples_per_symbol, scheme.swap_gain) = (1, Some(1.0));
    for (error, setting) in
        [(Transmitter::new(&Default::default(), waveform, 1).err(), "`sps`"), (scheme.resolved().err(), "`swap_gain`")]
    {
        let text = error.unwrap().to_string();
        assert!(text.contains(setting) && !text.contains("--"), "{text}");
    }
}

#[test]
fn a_link_serialises_and_the_library_runs_an_experiment() {
    let link = Settings::new(Task::Loopback).set("rf_chains", "1").unwrap().set("record", "x").unwrap().link().unwrap();
    assert_eq!(toml::from_str::<LinkConfig>(&toml::to_string(&link).unwrap()).unwrap(), link);

    let mut overrides = Settings::new(Task::Figure);
    let plan = Experiment::load("stlc-sm-2").unwrap().plan(overrides.set("max_bits", "1e4").unwrap()).unwrap();
    let results = plan.run(|_| ControlFlow::Continue(())).unwrap();
    assert!(results.rows().count() > 20 && results.to_csv().lines().count() == results.rows().count() + 1);
    assert!(results.curves.iter().all(|curve| results.to_svg().contains(&curve.label)));
}

/// Records a link whose SNR is so low that two iterations of the LDPC decoder are too few. Returns its base and summary.
fn record_with_two_iterations(scratch: &Scratch) -> (String, serde_json::Value) {
    let base = scratch.path("run");
    let link = "--channel awgn --snr 1 --fec ldpc --duration 0.1 --rolloff 0.25";
    let receiver = "--iterations 2 --feedback-bits 9 --equalizer off --detector ml";
    let live = loopback(&format!("{link} {receiver} --record {base}"));
    (base, live)
}

fn replay_settings(base: &str) -> Settings {
    let mut settings = Settings::new(Task::Replay);
    settings.set("paths", base).unwrap();
    settings
}

fn mean_iterations(settings: &Settings, link: &LinkConfig) -> f64 {
    settings.start(link).unwrap().finish().into_result().unwrap().counts.mean_iterations().unwrap()
}

#[test]
fn a_file_overrides_a_recording_and_a_flag_overrides_both() {
    let scratch = Scratch::new();
    let (base, live) = record_with_two_iterations(&scratch);
    let replayed = summary(&format!("replay {base}"));
    assert_eq!(counts(&replayed), counts(&live));
    assert_eq!(number(&replayed, "mean_iterations"), 2.0);

    let iterations = |flags: &str| number(&summary(&format!("replay {base} {flags}")), "mean_iterations");
    let file = scratch.file("iterations = 1");
    assert_eq!(iterations(&format!("--config {file}")), 1.0);
    assert!(iterations("--iterations 25") > 2.0);
    assert_eq!(iterations(&format!("--config {file} --iterations 25")), iterations("--iterations 25"));

    let printed_defaults = scratch.file(printed("replay --print-config"));
    assert_eq!(iterations(&format!("--config {printed_defaults}")), 2.0);
    let from_loopback = scratch.file("command = \"loopback\"\niterations = 1");
    assert_eq!(iterations(&format!("--config {from_loopback}")), 1.0);
}

#[test]
fn a_replays_link_holds_the_recorded_settings_and_start_keeps_edits_to_it() {
    let scratch = Scratch::new();
    let (base, _) = record_with_two_iterations(&scratch);
    let mut settings = replay_settings(&base);
    let mut link = settings.link().unwrap();
    assert_eq!(link.waveform.rolloff, 0.25);
    assert_eq!(link.receive.iterations, Some(2));
    assert_eq!(link.receive.feedback_bits, Some(9));
    assert_eq!(link.receive.equalizer, Equalizing::Off);
    assert_eq!(link.receive.detector, Some(Detector::Ml));

    // An edit back to the default is an edit too.
    link.receive.iterations = None;
    assert!(mean_iterations(&settings, &link) > 2.0);

    let mut link = settings.set("iterations", "25").unwrap().link().unwrap();
    link.receive.iterations = Some(1);
    assert_eq!(mean_iterations(&settings, &link), 1.0);
    link.threads = Some(1000);
    assert_eq!(settings.start(&link).err().unwrap().settings(), ["threads"]);
}

#[test]
fn start_applies_the_recording_to_a_link_that_was_made_without_it() {
    let scratch = Scratch::new();
    let (base, _) = record_with_two_iterations(&scratch);
    assert_eq!(mean_iterations(&replay_settings(&base), &LinkConfig::default()), 2.0);

    let mut settings = Settings::new(Task::Replay);
    let link = settings.link().unwrap();
    assert_eq!(mean_iterations(settings.set("paths", &base).unwrap(), &link), 2.0);
    assert_eq!(mean_iterations(settings.set("iterations", "1").unwrap(), &link), 1.0);

    let missing = replay_settings(&scratch.path("missing"));
    assert!(missing.start(&missing.link().unwrap()).is_err());
}
