//! Checks the readers against files that are built by hand, and feeds them damaged copies.

use std::io::Write;

use num_complex::Complex32;
use proptest::prelude::*;

use super::assemble::Recording;
use super::open::RawLayout;
use super::reader::Reader;
use crate::dsp::block::Block;
use crate::dsp::lanes::testing::cases;
use crate::error::Result;

const META: &str = r#"{"global": {"core:datatype": "ci16_le", "core:num_channels": 2, "core:sample_rate": 1e6, "core:trailing_bytes": 4,
    "core:offset": 50}, "annotations": [{"core:freq_lower_edge": 1, "core:freq_upper_edge": 3}],
    "captures": [{"core:sample_start": 50, "core:header_bytes": 4}, {"core:sample_start": 60, "core:global_index": 75}]}"#;

/// Each sample's time and its value at every antenna. The first file is the one that is opened.
fn read(files: &[(&str, &[u8])]) -> Result<Vec<(u64, Vec<Complex32>)>> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    let recording = Recording::open(&[folder.path().join(files[0].0)], RawLayout::default())?;
    let (mut reader, mut block, mut samples) = (Reader::new(&recording), Block::default(), Vec::new());
    while reader.read(&mut block, 5000).unwrap() {
        samples.extend(
            (0..block.len())
                .map(|n| (block.start_sample + n as u64, block.antennas.iter().map(|signal| signal.get(n)).collect())),
        );
    }
    assert_eq!(samples.len() as u64, recording.samples());

    Ok(samples)
}

/// Forty samples of one antenna, in which sample n is (n − nj) / 32768.
fn ramp() -> Vec<u8> {
    (0..40i16).flat_map(|n| [n, -n]).flat_map(i16::to_le_bytes).collect()
}

fn wav(is_long: bool) -> Vec<u8> {
    let start: &[u8] = if is_long {
        b"RF64\xFF\xFF\xFF\xFFWAVEds64\x10\0\0\0\0\0\0\0\0\0\0\0\xA0\0\0\0\0\0\0\0"
    } else {
        b"RIFF\0\0\0\0WAVEauxi\x01\0\0\0x\0"
    };
    let format = b"fmt \x10\0\0\0\x01\0\x02\0\x80\x84\x1E\0\0\0\0\0\x04\0\x10\0data";
    [start, format, if is_long { b"\xFF\xFF\xFF\xFF" } else { b"\xA0\0\0\0" }, &ramp(), b"LIST\x04\0\0\0INFO"].concat()
}

/// The header of twenty samples of complex shorts at 1 MS/s.
fn gnuradio_header(seconds: f64) -> Vec<u8> {
    let entry = |key: &str, value: &[&[u8]]| [&[9, 7, 2, 0, key.len() as u8], key.as_bytes(), &value.concat()].concat();
    let header = [
        entry("bytes", &[&[11], &80u64.to_be_bytes()]),
        entry("strt", &[&[11], &150u64.to_be_bytes()]),
        entry("cplx", &[&[0]]),
        entry("type", &[&[3], &1u32.to_be_bytes()]),
        entry("size", &[&[3], &4u32.to_be_bytes()]),
        entry("rx_time", &[&[12, 0, 0, 0, 2, 11], &1_700_000_000u64.to_be_bytes(), &[4], &seconds.to_be_bytes()]),
        entry("rx_rate", &[&[4], &1e6f64.to_be_bytes()]),
        entry("version", &[&[3], &[0; 4]]),
        vec![6, 6],
    ];
    assert_eq!(header.concat().len(), 150);
    header.concat()
}

fn gnuradio_inline(second_seconds: f64) -> Vec<u8> {
    [&gnuradio_header(0.0), &ramp()[..80], &gnuradio_header(second_seconds), &ramp()[80..]].concat()
}

fn numpy(shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '<i2', 'fortran_order': False, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes(), data].concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn tar() -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in
        [("a/a.sigmf-meta", br#"{"global": {"core:datatype": "ci16"}}"#.to_vec()), ("a/a.sigmf-data", ramp())]
    {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    builder.into_inner().unwrap()
}

/// The ramp in every format that is one file.
fn examples() -> Vec<(&'static str, Vec<u8>)> {
    let planes = Vec::from_iter((0..40i16).chain((0..40).map(|n| -n)).flat_map(i16::to_le_bytes));
    let text = |line: fn(f32) -> String| (0..40).map(|n| line(n as f32 / 32768.0)).collect::<String>();
    vec![
        ("a.wav", wav(false)),
        ("long.wav", wav(true)),
        ("a.dat", gnuradio_inline(20e-6)),
        ("pairs.npy", numpy("(40, 2)", &ramp())),
        ("planes.npy", numpy("(2, 40)", &planes)),
        ("a.cs16.gz", gzip(&ramp())),
        ("a.sigmf", tar()),
        ("a.sigmf.gz", gzip(&tar())),
        ("a.csv", format!("I,Q\r\n{}", text(|x| format!("{x:e}, {:e}\r\n", -x))).into()),
        ("comma.csv", text(|x| format!("{x:.15};{:.15};\n", -x)).replace('.', ",").into()),
        ("complex.txt", text(|x| format!(" ({x:e}-{x:e}j)\n")).into()),
    ]
}

#[test]
fn every_format_gives_the_same_samples() {
    let expected = Vec::from_iter((0..40).map(|n| (n, vec![Complex32::new(n as f32, -(n as f32)) / 32768.0])));
    for (name, bytes) in examples() {
        assert_eq!(read(&[(name, &bytes)]).unwrap(), expected, "{name}");
    }
    let headers = [gnuradio_header(0.0), gnuradio_header(20e-6)].concat();
    assert_eq!(read(&[("a.dat", &ramp()), ("a.dat.hdr", &headers)]).unwrap(), expected);
}

#[test]
fn gaps_show_in_the_times() {
    let times = |files: &[(&str, &[u8])]| Vec::from_iter(read(files).unwrap().into_iter().map(|(time, _)| time));
    assert_eq!(
        times(&[("a.sigmf-meta", META.as_bytes()), ("a.sigmf-data", &[1; 248])]),
        Vec::from_iter((0..10).chain(25..45))
    );
    assert_eq!(times(&[("a", &gnuradio_inline(70e-6))]), Vec::from_iter((0..20).chain(70..90)));
}

#[test]
fn a_file_that_expands_without_end_is_refused() {
    let bomb = gzip(&vec![0; 1 << 24]).repeat(1000);
    assert!(read(&[("a.sigmf.gz", &bomb)]).unwrap_err().to_string().contains("expands beyond the limit"));
}

/// Overwrites some bytes, and cuts the rest short.
fn damaged(mut bytes: Vec<u8>, edits: &[(prop::sample::Index, u8)], cut: Option<prop::sample::Index>) -> Vec<u8> {
    for (at, byte) in edits {
        // The headers, where most can go wrong, are at the start.
        let at = at.index(bytes.len().min(400));
        bytes[at] = *byte;
    }
    bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
    bytes
}

proptest! {
    #![proptest_config(cases(600))]

    #[test]
    fn damaged_metadata_is_refused_or_reads_within_its_data(at: prop::sample::Index, junk in "[0-9e.\"{},-]{0,3}|9{19}", cut in 0usize..3, data_bytes in 0usize..300) {
        let at = at.index(META.len() - cut);
        let meta = [&META[..at], &junk, &META[at + cut..]].concat();
        if let Ok(samples) = read(&[("a.sigmf-meta", meta.as_bytes()), ("a.sigmf-data", &vec![1; data_bytes])]) {
            assert!(samples.len() <= data_bytes / 2);
        }
    }

    #[test]
    fn a_damaged_file_is_refused_or_reads_within_its_size(
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), Just(0), Just(255), b'0'..=b'9']), 1..4),
        cut in prop::option::weighted(0.2, any::<prop::sample::Index>()),
    ) {
        for (name, bytes) in examples() {
            if let Ok(samples) = read(&[(name, &damaged(bytes, &edits, cut))]) {
                assert!(samples.len() < 3000 && samples.windows(2).all(|pair| pair[0].0 < pair[1].0), "{name}");
            }
        }
    }
}
