//! The binary on the unmodified drivers of a B210, a bladeRF and SoapyRemote, over the stand-ins in `tools/stand-ins`.
//!
//! These run on the wall clock, so the rates are low and the lead is long. A run in which the host was late all the
//! same is repeated. A fault in Linewave shows in every repeat.

mod faults;
mod links;
mod set_up;

use std::io::Write;
use std::process::{Command, Output};

use super::*;

const RUN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tools/stand-ins/run");
/// The exit code of `run` where packages or namespaces cannot be had.
const UNAVAILABLE: i32 = 77;
const MOST_ATTEMPTS: usize = 8;
/// A command that takes this long has hung.
const LONGEST_SECONDS: &str = "120";

const B210: &str = "--profile b210 --rate 240k --tx-gain 40";
const BLADERF: &str = "--profile bladerf2 --rate 540k --tx-gain 30";
const REMOTE: &str = "--device driver=remote,remote=tcp://127.0.0.1:55132";

/// A real driver with its stand-in, the stand-in's settings, and the flags that every command gets.
#[derive(Clone)]
struct StandIn {
    radio: &'static str,
    settings: Vec<(String, String)>,
    flags: String,
}

impl StandIn {
    /// Returns `None`, and says why, if this computer cannot run it.
    fn new(radio: &'static str) -> Option<Self> {
        let output = Command::new(RUN).args([radio, "true"]).output().unwrap();
        if output.status.code() == Some(UNAVAILABLE) {
            // The test harness would hide `eprintln`.
            let _ = write!(std::io::stderr(), "skipped on {radio}: {}", stderr(&output));
            return None;
        }
        assert!(output.status.success(), "{}", stderr(&output));
        let own = if radio.starts_with("bladerf") { BLADERF } else { B210 };
        Some(Self { radio, settings: Vec::new(), flags: format!("{own} --freq 2.45G") })
    }

    /// The two radios that are on USB.
    fn each() -> impl Iterator<Item = Self> {
        ["b210", "bladerf"].into_iter().filter_map(Self::new)
    }

    fn with(&self, setting: &str, value: impl ToString) -> Self {
        let mut changed = self.clone();
        changed.settings.push((format!("STAND_IN_{setting}"), value.to_string()));
        changed
    }

    /// Two boards that hear each other.
    fn pair(&self) -> Self {
        let [first, second] = if self.radio == "b210" { ["A", "B"] } else { ["aaaa", "bbbb"] };
        let flags = format!("{} --device serial={first} --rx-device serial={second}", self.flags);
        Self { flags, ..self.with("BOARDS", 2) }
    }

    /// Runs a command, which is the first word. Its own flags follow the common ones, and so override them.
    fn output(&self, line: &str) -> Output {
        let (command, flags) = line.split_once(' ').unwrap_or((line, ""));
        Command::new(RUN)
            .args([self.radio, "timeout", "--signal=KILL", LONGEST_SECONDS, env!("CARGO_BIN_EXE_linewave"), command])
            .args(format!("{} {flags} --json", self.flags).split_whitespace())
            .envs(self.settings.iter().cloned())
            .output()
            .unwrap()
    }

    /// The lines of a command that must succeed, from the first run in which `is_calm` shows that the host kept up.
    #[track_caller]
    fn calm_lines(&self, line: &str, is_calm: impl Fn(&[Value]) -> bool) -> Vec<Value> {
        for attempt in 1.. {
            let output = self.output(line);
            let lines = json_lines(&output.stdout);
            if lines.is_empty() || is_calm(&lines) || attempt == MOST_ATTEMPTS {
                assert!(output.status.success(), "{} {line}: {lines:?} {}", self.radio, stderr(&output));
                return lines;
            }
        }
        unreachable!()
    }

    /// The summary of a run in which the host kept up with the radio, and with the reports that a payload needs.
    #[track_caller]
    fn calm_summary(&self, line: &str) -> Value {
        let is_calm = |lines: &[Value]| {
            let summary = &lines[lines.len() - 1];
            let had_reports = number(summary, "frames_sent") >= 5.0 && !causes(summary).contains(&"no-feedback");
            had_reports && ["overflows", "underflows", "late_bursts"].iter().all(|&fault| summary[fault] == 0)
        };
        self.calm_lines(line, is_calm).pop().unwrap()
    }

    /// Runs a command that must end with exit code 1 and these words. Returns its lines.
    #[track_caller]
    fn failure(&self, line: &str, words: &str) -> Vec<Value> {
        let output = self.output(line);
        let printed = stderr(&output);
        assert_eq!(output.status.code(), Some(1), "{} {:?} {line}: {printed}", self.radio, self.settings);
        assert!(printed.contains(words) && printed.lines().count() < 30, "{} {line}: {printed}", self.radio);
        json_lines(&output.stdout)
    }
}
