//! Ctrl-C stops work that would go on for minutes.

use std::process::{Output, Stdio};
use std::time::{Duration, Instant};

use crate::support::*;

const LARGE: &str = "--scheme mu-stlc --users 32 --tx 64 --channel tdl-c --delay-spread 5u --doppler 500";

/// Interrupts a command after a second and a half, and checks that it ends within two more.
fn interrupted(arguments: &str) -> Output {
    let mut child = linewave(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    std::thread::sleep(Duration::from_millis(1500));
    assert!(child.try_wait().unwrap().is_none(), "{arguments} ended by itself");
    interrupt(&child);
    let interrupted_at = Instant::now();
    let output = child.wait_with_output().unwrap();
    assert!(interrupted_at.elapsed() < Duration::from_secs(2), "{arguments}: {:?}", interrupted_at.elapsed());
    assert!(output.status.success(), "{arguments}: {}", stderr(&output));
    output
}

#[test]
fn a_very_large_simulator_stops_and_invents_no_lost_frame() {
    let output = interrupted(&format!("loopback --unpaced --json {LARGE}"));
    assert!(json_lines(&output.stdout).iter().all(|status| status["frames_lost"] == 0));
    interrupted(&format!("measure {LARGE}"));
    interrupted(&format!("sweep --fidelity waveform {LARGE}"));
    interrupted("sweep --scheme mu-stlc --users 5 --tx 40 --selection optimal --fec conv --threads 1");
}

#[test]
fn a_resumption_of_very_many_points_stops_and_keeps_them() {
    let scratch = Scratch::new();
    let csv = scratch.path("many.csv");
    lines(&format!("sweep --snr 0 --errors 1 --csv {csv}"));
    let saved = std::fs::read_to_string(&csv).unwrap();
    let (header, row) = saved.split_once('\n').unwrap();
    std::fs::write(&csv, format!("{header}\n{}", row.repeat(3000))).unwrap();
    interrupted(&format!("sweep --snr 0:0.01:99 --errors 1e9 --max-bits 1e15 --csv {csv} --resume"));
    assert_eq!(std::fs::read_to_string(&csv).unwrap().lines().count(), 3001);
}
