//! Recording and replay.

use std::fs;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::*;

const CLEAN: &str = "--channel los --snr 30 --cfo 7k --duration 0.1";

/// Records a clean link, and returns its summary and its values, with the channels interleaved.
fn clean_recording(scratch: &Scratch) -> (Value, Vec<f32>) {
    let live = loopback(&format!("{CLEAN} --record {} --interleaved", scratch.path("clean")));
    let bytes = fs::read(scratch.path("clean.sigmf-data")).unwrap();
    (live, bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value)).collect())
}

/// Writes a recording with core metadata alone, and returns its base name.
fn foreign(scratch: &Scratch, datatype: &str, channels: usize, bytes: impl IntoIterator<Item = u8>) -> String {
    let base = scratch.file("");
    let global = json!({"core:datatype": datatype, "core:sample_rate": 2e6, "core:num_channels": channels, "core:version": "1.0.0"});
    fs::write(format!("{base}.sigmf-meta"), json!({"global": global, "captures": [], "annotations": []}).to_string())
        .unwrap();
    fs::write(format!("{base}.sigmf-data"), bytes.into_iter().collect::<Vec<_>>()).unwrap();
    fs::remove_file(&base).unwrap();
    base
}

fn as_cf32(values: &[f32]) -> impl Iterator<Item = u8> {
    values.iter().flat_map(|value| value.to_le_bytes())
}

#[test]
fn replay_gives_the_counts_of_the_live_run() {
    let scratch = Scratch::new();
    let links = [
        "--snr 8 --cfo -40k --clock-ppm 50 --drop-rate 20",
        "--scheme rsm --channel tdl --delay-spread 400n --sps 3 --rolloff 0.25 --interleaved",
        "--detector ml --fec conv --snr 2 --impairments typical",
    ];
    for (number, link) in links.iter().enumerate() {
        let base = scratch.path(&number.to_string());
        let live = loopback(&format!("{link} --duration 0.5 --record {base}"));
        let replayed = summary(&format!("replay {base}"));
        assert_eq!((counts(&replayed), &replayed["overflows"]), (counts(&live), &live["overflows"]), "{link}");
    }
    let replay = |name: &str| summary(&format!("replay {}", scratch.path(name)));
    for name in ["0.sigmf-collection", "0-0.sigmf-meta", "0-1.sigmf-data"] {
        assert_eq!(counts(&replay(name)), counts(&replay("0")));
    }
    assert!(number(&replay("0 --detector ml"), "ber") < number(&replay("0"), "ber") / 2.0);
}

#[test]
fn every_sample_format_decodes_at_any_scale() {
    let scratch = Scratch::new();
    let (live, values) = clean_recording(&scratch);
    type Encode = fn(f32) -> Vec<u8>;
    let formats: [(&str, Encode); 7] = [
        ("cf32", |value| (value * 1e-7).to_le_bytes().into()),
        ("cf32", |value| (value * 3e4).to_le_bytes().into()),
        ("cf64", |value| f64::from(value).to_le_bytes().into()),
        ("ci32", |value| ((value * 2e3) as i32).to_le_bytes().into()),
        ("ci16", |value| ((value * 2e3) as i16).to_le_bytes().into()),
        ("ci8", |value| vec![(value * 250.0) as i8 as u8]),
        ("cu8", |value| vec![(value * 250.0 + 128.0) as u8]),
    ];
    for (name, encode) in formats {
        for order in if name.ends_with('8') { &[""][..] } else { &["_le", "_be"] } {
            let ordered =
                |&value: &f32| if *order == "_be" { encode(value).into_iter().rev().collect() } else { encode(value) };
            let base = foreign(&scratch, &format!("{name}{order}"), 2, values.iter().flat_map(ordered));
            assert_eq!(counts(&summary(&format!("replay {base}"))), counts(&live), "{name}{order}");
        }
    }
}

#[test]
fn raw_files_decode_with_their_format_as_flags() {
    let scratch = Scratch::new();
    let (live, values) = clean_recording(&scratch);
    let [first, second] = [0, 1]
        .map(|antenna| scratch.file(values.chunks(2).skip(antenna).step_by(2).flat_map(as_cf32).collect::<Vec<_>>()));
    assert_eq!(counts(&summary(&format!("replay {first} {second} --format cf32 --rate 2M"))), counts(&live));
    assert_refused(&format!("replay {}", scratch.file([7, 200].repeat(5000))), "--format");
}

#[test]
fn truncation_and_nan_cost_only_their_own_frames() {
    let scratch = Scratch::new();
    let (live, mut values) = clean_recording(&scratch);
    let cut = foreign(&scratch, "cf32_le", 2, as_cf32(&values).take(16 * 100_000 + 3));
    let output = linewave(&format!("replay {cut} --json")).output().unwrap();
    let replayed = json_lines(&output.stdout).pop().unwrap();
    // Two sounding frames of 2112 samples come first, and then frames of 15200.
    assert!(output.status.success() && stderr(&output).contains("within a frame"), "{}", stderr(&output));
    assert_eq!([number(&replayed, "frames_received"), number(&replayed, "bit_errors")], [6.0, 0.0]);
    let part = linewave(&format!("replay {cut} --duration 0.02")).output().unwrap();
    assert!(part.status.success() && !stderr(&part).contains("within a frame"), "{}", stderr(&part));

    values[400_000..404_000].fill(f32::NAN);
    let replayed = summary(&format!("replay {}", foreign(&scratch, "cf32_le", 2, as_cf32(&values))));
    let good = number(&replayed, "frames_received") - number(&replayed, "frames_crc_failed");
    assert_eq!(good, number(&live, "frames_received") - 1.0);
}

#[test]
fn unusable_recordings_are_refused_with_the_cause() {
    let scratch = Scratch::new();
    assert_refused(&format!("replay {}", foreign(&scratch, "rf32_le", 1, [0; 64])), "real");
    let broken = foreign(&scratch, "cf32_le", 1, [0; 64]);
    fs::write(format!("{broken}.sigmf-meta"), "{\"global\": ").unwrap();
    assert_refused(&format!("replay {broken}"), "sigmf-meta");

    let values = clean_recording(&scratch).1;
    let one_antenna = foreign(&scratch, "cf32_le", 1, values.chunks(2).step_by(2).flat_map(as_cf32));
    let output = linewave(&format!("replay {one_antenna}")).output().unwrap();
    assert!(!output.status.success() && stderr(&output).contains("need 2 receive channels"), "{}", stderr(&output));
}

#[test]
fn recordings_are_replaced_only_on_request() {
    let scratch = Scratch::new();
    let record = format!("{CLEAN} --record {}", scratch.path("once"));
    loopback(&record);
    assert_refused(&format!("loopback {record}"), "--overwrite");
    let shorter = loopback(&format!("{record} --duration 0.05 --overwrite"));
    assert_eq!(counts(&summary(&format!("replay {}", scratch.path("once")))), counts(&shorter));
}

#[test]
fn what_was_written_before_a_kill_replays() {
    let scratch = Scratch::new();
    let base = scratch.path("killed");
    let mut child =
        linewave(&format!("loopback --channel los --snr 30 --record {base}")).stdout(Stdio::null()).spawn().unwrap();
    while fs::metadata(format!("{base}-1.sigmf-data")).map_or(0, |file| file.len()) < 2_000_000 {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let replayed = summary(&format!("replay {base}"));
    assert!(number(&replayed, "frames_received") >= 15.0 && replayed["bit_errors"] == 0, "{replayed}");
}

#[cfg(unix)]
#[test]
fn a_disk_that_fills_is_an_error_and_the_start_replays() {
    let scratch = Scratch::new();
    let base = scratch.path("full");
    let script = format!("trap '' XFSZ; ulimit -f 2000; exec \"$0\" loopback --unpaced --duration 2 --record {base}");
    let output =
        std::process::Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_linewave")]).output().unwrap();
    assert!(output.status.code() == Some(1) && stderr(&output).contains("sigmf-data"), "{}", stderr(&output));
    assert!(number(&summary(&format!("replay {base}")), "frames_received") >= 5.0);
}

/// A recording of format version 1, holding air format 1. It must replay whole in every release.
#[test]
fn the_first_format_still_replays() {
    let replayed = summary(concat!("replay ", env!("CARGO_MANIFEST_DIR"), "/tests/link/version-1/link"));
    assert_eq!([number(&replayed, "frames_received"), number(&replayed, "bits")], [1.0, 6144.0 * 2.5]);
    assert_eq!([number(&replayed, "frames_crc_failed"), number(&replayed, "bit_errors")], [0.0; 2]);
}

/// A recording of air format 2, with OFDM. It must replay whole in every release.
#[test]
fn the_second_air_format_still_replays() {
    let replayed = summary(concat!("replay ", env!("CARGO_MANIFEST_DIR"), "/tests/link/version-2/ofdm"));
    assert_eq!([number(&replayed, "frames_received"), number(&replayed, "bits")], [1.0, 48.0 * 256.0 * 2.5]);
    assert_eq!([number(&replayed, "frames_crc_failed"), number(&replayed, "bit_errors")], [0.0; 2]);
}

#[test]
fn rounding_noise_before_the_signal_does_not_set_its_scale() {
    let scratch = Scratch::new();
    let (live, values) = clean_recording(&scratch);
    let quiet = values[..20_000].iter().rev().map(|value| value * 1e-17);
    let base = foreign(&scratch, "cf32_le", 2, as_cf32(&Vec::from_iter(quiet.chain(values.iter().copied()))));
    let replayed = summary(&format!("replay {base}"));
    assert_eq!((&replayed["frames_received"], &replayed["bit_errors"]), (&live["frames_received"], &json!(0)));
}
