//! The binary on the virtual radio in `tools/virtual-radio`, and in `real` on real drivers. No test touches hardware.

mod arrays;
mod campaigns;
mod doctor;
mod duplex;
mod gains;
mod host;
mod links;
mod quirks;
mod real;
mod settings;
mod switches;
mod users;

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Lines};
use std::net::UdpSocket;
use std::process::{Child, ChildStdout, Stdio};

use linewave::{SchemeConfig, TransmitConfig, Transmitter, Waveform};
use serde_json::Value;

use crate::ideal::{Channel, Codebook, random_channel};
use crate::support::*;

const ON_AIR: &str = "--freq 2.45G --rate 1M";
const PROFILES: [(&str, &str); 5] =
    [("usrp-b210", "uhd"), ("usrp-x310", "uhd"), ("usrp-n310", "uhd"), ("bladerf2", "bladerf"), ("limesdr", "lime")];

/// A virtual radio's arguments, and its log.
struct Bench {
    scratch: Scratch,
}

impl Bench {
    fn new() -> Self {
        Self { scratch: Scratch::new() }
    }

    fn device(&self, options: &str) -> String {
        format!("driver=virtual,air={},log={},{options}", self.scratch.path("air"), self.scratch.path("log"))
    }

    fn link(&self, options: &str, flags: &str) -> String {
        format!("link --device {} {ON_AIR} {flags}", self.device(options))
    }

    fn channel(&self, channel: &Channel) -> String {
        let row =
            |row: &Vec<linewave::Complex64>| row.iter().map(|h| format!("{} {} ", h.re, h.im)).collect::<String>();
        format!("channel={}", self.scratch.file(channel.iter().map(row).collect::<Vec<_>>().join("\n")))
    }

    /// Waits until the radio has logged a value under a name.
    fn wait_for(&self, name: &str, value: f64) {
        let is_logged = |_: &u32| {
            std::thread::sleep(std::time::Duration::from_millis(10));
            self.log().get(name) == Some(&value)
        };
        assert!((0..6000).any(|tries| is_logged(&tries)), "{name} never became {value}");
    }

    /// The last value logged under each name.
    fn log(&self) -> HashMap<String, f64> {
        let text = std::fs::read_to_string(self.scratch.path("log")).unwrap_or_default();
        text.lines()
            .filter_map(|line| line.split_once(' '))
            .map(|(name, value)| (name.to_owned(), value.parse().unwrap()))
            .collect()
    }

    #[track_caller]
    fn assert_well_behaved(&self) {
        let log = self.log();
        assert!(!log.keys().any(|name| name.starts_with("violation")), "{log:?}");
        assert!(
            log["transmitting"] == 0.0
                && log["burst_left_open"] + log["signal_left_unsent"] == 0.0
                && log["peak"] < 2047.0 / 2048.0,
            "{log:?}"
        );
    }
}

#[track_caller]
fn assert_clean(summary: &Value) {
    assert!(number(summary, "frames_received") >= 5.0, "{summary}");
    let faults = ["bit_errors", "frames_lost", "overflows", "underflows", "late_bursts"];
    assert!(faults.iter().all(|&key| summary[key] == 0) && causes(summary).is_empty(), "{summary}");
}

/// A process whose JSON lines are read as they come. It is killed if the test fails.
struct Process(Child, Lines<BufReader<ChildStdout>>);

impl Process {
    fn start(arguments: &str) -> Self {
        let mut child = linewave(arguments).arg("--json").stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    /// The first line that meets a condition, within 20 s of air time.
    fn until(&mut self, condition: impl Fn(&Value) -> bool) -> Value {
        self.1.by_ref().take(40).map(|line| serde_json::from_str(&line.unwrap()).unwrap()).find(condition).unwrap()
    }

    fn interrupt(mut self) -> Value {
        interrupt(&self.0);
        let summary = serde_json::from_str(&self.1.by_ref().last().unwrap().unwrap()).unwrap();
        assert!(self.0.wait().unwrap().success());
        summary
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn free_address() -> String {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

/// The virtual radio's option for the noise that gives a scheme this SNR.
fn noise_for(scheme: &str, snr_db: f64) -> String {
    noise_of(&SchemeConfig::new(scheme), snr_db)
}

fn noise_of(scheme: &SchemeConfig, snr_db: f64) -> String {
    let transmitter = Transmitter::new(&TransmitConfig::new(scheme.clone()), Waveform::default(), 0).unwrap();
    format!("noise_dbfs={}", 10.0 * (2.0 * transmitter.mean_power()).log10() - snr_db)
}

/// The number that follows a flag in a sentence of advice.
#[track_caller]
fn advised(sentence: &Value, flag: &str) -> f64 {
    let rest =
        sentence.as_str().and_then(|text| text.split_once(flag)).unwrap_or_else(|| panic!("no {flag} in {sentence}")).1;
    rest.split([' ', ',', ';']).find_map(|word| word.parse().ok()).unwrap()
}
