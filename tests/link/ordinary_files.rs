//! Recordings as other tools commonly leave them.

use linewave::Complex64;

use crate::capture::{Capture, encoded, float, short};
use crate::matlab;
use crate::support::*;

/// GNU Radio's numbers for the types of items.
const SHORT: u32 = 1;
const FLOAT: u32 = 5;

/// A segment of a File Meta Sink, whose items are complex floats or single shorts.
fn meta_segment(item_type: u32, rate_hz: f64, seconds: f64, data: &[u8]) -> Vec<u8> {
    let entry = |key: &str, value: &[&[u8]]| [&[9, 7, 2, 0, key.len() as u8], key.as_bytes(), &value.concat()].concat();
    let item_bytes: u32 = if item_type == SHORT { 2 } else { 8 };
    let parts = [
        entry("bytes", &[&[11], &(data.len() as u64).to_be_bytes()]),
        entry("strt", &[&[11], &150u64.to_be_bytes()]),
        entry("cplx", &[&[u8::from(item_type == SHORT)]]),
        entry("type", &[&[3], &item_type.to_be_bytes()]),
        entry("size", &[&[3], &item_bytes.to_be_bytes()]),
        entry("rx_time", &[&[12, 0, 0, 0, 2, 11], &[0; 8], &[4], &seconds.to_be_bytes()]),
        entry("rx_rate", &[&[4], &rate_hz.to_be_bytes()]),
        entry("version", &[&[3], &[0; 4]]),
        vec![6, 6],
        data.to_vec(),
    ];
    parts.concat()
}

#[test]
fn channels_that_lie_end_to_end_are_found() {
    let scratch = Scratch::new();
    for flags in ["", "--scheme rsm --tx 4 --rx 4"] {
        let capture = Capture::of(flags);
        let samples = capture.antennas.concat();
        let floats = scratch.file(encoded(&samples, float));
        let shorts = scratch.file(encoded(&samples, short));
        let stated = format!("{floats} --format cf32 --channels {}", capture.antennas.len());
        for input in [floats, shorts, stated] {
            capture.assert_decoded(&summary(&format!("replay {input} --rate 2M")), 0.0, &[]);
        }
    }
}

#[test]
fn the_times_of_a_meta_sink_overrule_a_rate_from_before_a_decimator() {
    let scratch = Scratch::new();
    let capture = Capture::of("--scheme siso");
    // The last segment starts late in the second file, and that is a true overflow.
    for (last_start_seconds, overflows) in [(0.25, 0), (0.26, 1)] {
        let segments = capture.antennas[0].chunks(100_000).zip([0.0, 0.05, 0.1, 0.15, 0.2, last_start_seconds]);
        let bytes = segments.flat_map(|(part, seconds)| meta_segment(FLOAT, 8e6, seconds, &encoded(part, float)));
        let replay = summary(&format!("replay {}", scratch.file(Vec::from_iter(bytes))));
        assert!(replay["overflows"] == overflows && replay["sample_rate_hz"] == 2e6, "{replay}");
    }
}

#[test]
fn interleaved_shorts_of_a_meta_sink_are_i_and_q() {
    let scratch = Scratch::new();
    let capture = Capture::of("--scheme siso");
    let bytes = encoded(&capture.antennas[0], short);
    for (stated_hz, segment_bytes) in [(2e6, 400_000), (4e6, 400_000), (2e6, 400_002), (2e6, bytes.len())] {
        let segment = |(number, part)| meta_segment(SHORT, stated_hz, (number * segment_bytes) as f64 / 8e6, part);
        let file = scratch.file(Vec::from_iter(bytes.chunks(segment_bytes).enumerate().flat_map(segment)));
        let replay = summary(&format!("replay {file}"));
        assert_eq!(replay["sample_rate_hz"], 2e6);
        if segment_bytes % 4 == 0 {
            capture.assert_decoded(&replay, 0.0, &[]);
        } else {
            // Three samples are split between segments, and each can cost a frame.
            assert!(number(&replay, "frames_received") + 3.0 >= number(&capture.live, "frames_received"), "{replay}");
        }
    }
}

#[test]
fn samples_and_their_rate_are_found_in_a_matlab_struct() {
    let scratch = Scratch::new();
    let capture = Capture::of("");
    let samples = matlab::variable("", &[capture.antennas[0].len(), 2], &capture.interleaved());
    let settings = matlab::structure("", &[("fs", matlab::variable("", &[1, 1], &[4e6.into()]))]);
    let whole = matlab::structure("capture", &[("settings", settings), ("iq", samples)]);
    for variable in [matlab::compressed(&whole), whole] {
        let replay = summary(&format!("replay {}", scratch.file(matlab::file(&[variable]))));
        capture.assert_decoded(&replay, 0.0, &[]);
        assert_eq!(replay["sample_rate_hz"], 4e6);
    }
}

#[test]
fn a_blue_file_is_read_and_an_unknown_header_is_named() {
    let scratch = Scratch::new();
    let capture = Capture::of("--scheme siso");
    let data = encoded(&capture.antennas[0], float);
    let file = |mark: &[u8], format: &[u8]| {
        let mut header = [0; 512];
        let mut put = |place: usize, bytes: &[u8]| header[place..][..bytes.len()].copy_from_slice(bytes);
        put(0, mark);
        put(32, &512f64.to_le_bytes());
        put(40, &(data.len() as f64).to_le_bytes());
        put(48, &1000i32.to_le_bytes());
        put(52, format);
        put(264, &0.25e-6f64.to_le_bytes());
        scratch.file([&header[..], &data].concat())
    };
    let replay = summary(&format!("replay {}", file(b"BLUEEEEIEEEI", b"CF")));
    capture.assert_decoded(&replay, 0.0, &[]);
    assert_eq!(replay["sample_rate_hz"], 4e6);
    assert_refused(&format!("replay {}", file(b"BLUEEEEIEEEI", b"SF")), "BLUE format");
    assert!(log(&format!("replay {}", file(b"TDSm", b""))).contains("\"TDSm\""));
}

#[test]
fn channels_beyond_those_used_are_named_and_a_signal_on_them_is_found() {
    let scratch = Scratch::new();
    for flags in ["--scheme siso", "", "--scheme alamouti --rx 2 --waveform ofdm"] {
        let capture = Capture::of(flags);
        let noise = crate::ideal::random_channel(1, capture.antennas[0].len(), 1).remove(0);
        for level in [0.0, 0.005] {
            let idle: Vec<Complex64> = noise.iter().map(|sample| sample * level).collect();
            let mut idle_first = capture.clone();
            idle_first.antennas.insert(0, idle.clone());
            capture.assert_decoded(&idle_first.replay(""), 0.0, &["dead-antenna"]);
            let mut idle_last = capture.clone();
            idle_last.antennas.push(idle);
            let warning = log(&format!("replay {} --format cf32 --rate 2M", idle_last.files(&scratch, float)));
            assert!(warning.contains(&format!("channel {} is not used", capture.antennas.len())), "{warning}");
        }
    }
}
