//! Sweeps that are stopped and taken up again, or spread over a cluster, give the counts of one plain run.

use std::collections::{HashMap, VecDeque};
use std::ops::ControlFlow;
use std::process::Stdio;
use std::time::Duration;

use linewave::{Cluster, Results, Settings, Task, run_task};
use serde_json::Value;

use crate::support::*;

const KEYS: [&str; 6] = ["x", "bits", "bit_errors", "draws", "ber_low", "ber_high"];

fn tallies(points: &[Value]) -> Vec<[f64; 6]> {
    points.iter().map(|point| KEYS.map(|key| number(point, key))).collect()
}

fn saved_tallies(path: &str) -> Vec<[f64; 6]> {
    let mut reader = csv::Reader::from_path(path).unwrap();
    let rows = reader.deserialize::<HashMap<String, String>>().map(Result::unwrap);
    rows.map(|row| KEYS.map(|key| row[key].parse().unwrap())).collect()
}

#[test]
fn a_killed_sweep_goes_on_from_the_middle_of_its_point() {
    let scratch = Scratch::new();
    let (csv, flags) = (scratch.path("out.csv"), "sweep --scheme alamouti --snr 0,13 --seed 5 --max-bits 1e15");
    // The first point ends at this many bits; the second is far from its end when it is killed.
    let mut child =
        linewave(&format!("{flags} --errors 1e6 --threads 1 --csv {csv}")).stdout(Stdio::null()).spawn().unwrap();
    let checkpoint = || json_lines(&std::fs::read(format!("{csv}.checkpoint")).unwrap_or_default()).pop();
    while checkpoint().is_none_or(|point| point["x"] != 13.0) {
        std::thread::sleep(Duration::from_millis(20));
        assert!(child.try_wait().unwrap().is_none());
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(saved_tallies(&csv).len(), 1);

    let bits = 3 * checkpoint().unwrap()["checkpoint"]["tally"]["bits"].as_u64().unwrap();
    let flags = flags.replace("1e15", &bits.max(1 << 26).to_string()) + " --errors 1e6";
    let resumed = lines(&format!("{flags} --csv {csv} --resume"));
    assert_eq!(tallies(&resumed), tallies(&lines(&flags)));
    assert_eq!(saved_tallies(&csv), tallies(&resumed));
    assert!(!std::fs::exists(format!("{csv}.checkpoint")).unwrap());
}

#[test]
fn saved_work_is_taken_up_and_not_done_again() {
    let scratch = Scratch::new();
    let csv = scratch.path("out.csv");
    let long = lines(&format!("sweep --snr 5 --errors 5000 --csv {csv}"));
    assert_eq!(tallies(&lines(&format!("sweep --snr 5 --errors 10 --csv {csv} --resume"))), tallies(&long));
}

#[test]
fn a_finished_run_extends_to_more_errors_and_points() {
    let scratch = Scratch::new();
    for (number, flags) in
        ["--scheme stlc-sm,rsm", "--fec conv --fading frame", "--fidelity waveform"].iter().enumerate()
    {
        let csv = scratch.path(&format!("{number}.csv"));
        lines(&format!("sweep {flags} --snr 2,6 --errors 10 --csv {csv} --resume"));
        let whole = format!("sweep {flags} --snr 2,4,6 --errors 40");
        lines(&format!("{whole} --csv {csv} --resume"));
        assert_eq!(saved_tallies(&csv), tallies(&lines(&whole)), "{flags}");
    }
    let (csv, figure) =
        (scratch.path("figure.csv"), format!("figure stlc-sm-3 --max-bits 1e5 --plot {}", scratch.path("figure.svg")));
    lines(&format!("{figure} --errors 5 --csv {csv}"));
    let resumed = lines(&format!("{figure} --errors 30 --csv {csv} --resume"));
    assert_eq!(tallies(&resumed), tallies(&lines(&format!("{figure} --errors 30"))));
}

#[test]
fn other_settings_are_refused_by_name_and_the_file_is_kept() {
    let scratch = Scratch::new();
    let (csv, channel) = (scratch.path("out.csv"), scratch.file("1 0.5\n0.2j 1"));
    let first = format!("sweep --errors 5 --channel-file {channel} --csv {csv}");
    lines(&format!("{first} --snr 3"));
    let saved = std::fs::read(&csv).unwrap();
    for (flags, cause) in [
        ("--snr 3 --seed 9", "--seed"),
        ("--snr 3 --mod 16qam", "--mod"),
        ("--snr 3 --scheme rsm", "--scheme"),
        ("--snr 3 --fec conv", "--fec"),
        ("--snr 3 --fidelity waveform", "--fidelity"),
        ("--ebn0 3", "--ebn0"),
    ] {
        assert_refused(&format!("{first} --resume {flags}"), cause);
    }
    std::fs::write(&channel, "1 0.5\n0.3j 1").unwrap();
    assert_refused(&format!("{first} --resume --snr 3"), "channel matrix");
    assert_eq!(std::fs::read(&csv).unwrap(), saved);
    assert_refused(&format!("sweep --resume --csv {}", scratch.file("name,age\nnone,1")), "no header row");
}

/// Runs its tasks newest first, and returns each result twice. Those that were cancelled still come, late.
#[derive(Default)]
struct Unruly {
    tasks: Vec<String>,
    results: VecDeque<String>,
    submitted: usize,
}

impl Cluster for Unruly {
    fn workers(&mut self) -> usize {
        self.submitted % 7
    }

    fn submit(&mut self, task: String) -> linewave::Result<()> {
        self.submitted += 1;
        self.tasks.push(task);
        Ok(())
    }

    fn next_result(&mut self, _: Duration) -> linewave::Result<Option<String>> {
        for task in self.tasks.drain(..).rev() {
            self.results.extend(vec![run_task(&task)?; 2]);
        }
        Ok(self.results.pop_front())
    }

    fn cancel(&mut self) {}
}

#[test]
fn a_cluster_gives_the_local_counts_in_whatever_order_it_answers() {
    let counts = |results: Results| Vec::from_iter(results.rows().map(|row| (row.point.bits, row.point.bit_errors)));
    for flags in [
        "scheme=stlc-sm,alamouti snr=0,14 errors=3000",
        "fec=ldpc ebn0=1 errors=30",
        "scheme=stlc-sm,sm snr=60 sampling=importance precision=0.03",
        "snr=10 precision=0.02",
        "fidelity=waveform snr=9 errors=25 max_bits=777777",
    ] {
        let (mut settings, mut cluster) = (Settings::new(Task::Sweep), Unruly::default());
        for (name, value) in flags.split(' ').filter_map(|flag| flag.split_once('=')) {
            settings.set(name, value).unwrap();
        }
        let spread = settings.plan().unwrap().run_on(&mut cluster, |_| ControlFlow::Continue(())).unwrap();
        assert_eq!(counts(spread), counts(settings.plan().unwrap().run(|_| ControlFlow::Continue(())).unwrap()));
        assert!(cluster.submitted > 1, "{flags}");
    }
    assert!(run_task("{}").unwrap_err().to_string().contains("no task"));
}
