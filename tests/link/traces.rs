//! Measured channels: NumPy archives over time and frequency, and whole channel exports.

use std::f64::consts::TAU;

use linewave::*;
use proptest::prelude::*;

use crate::ideal::{Channel, Codebook, q, random_channel};
use crate::numpy::{self, archive, complexes, reals};
use crate::support::*;

type C = Complex64;

/// An archive of `h(time, frequency)`.
pub fn trace(times: &[f64], frequencies: &[f64], h: impl Fn(f64, f64) -> Channel) -> Vec<u8> {
    let (first, h) = (h(times[0], frequencies[0]), &h);
    let values = times.iter().flat_map(|&time| frequencies.iter().flat_map(move |&hz| h(time, hz).concat()));
    let shape = [times.len(), frequencies.len(), first.len(), first[0].len()];
    archive(&[
        ("h", complexes(&shape, &Vec::from_iter(values))),
        ("time_s", reals(times)),
        ("freq_hz", reals(frequencies)),
    ])
}

fn scaled(channel: &Channel, gain: C) -> Channel {
    channel.iter().map(|row| row.iter().map(|h| h * gain).collect()).collect()
}

/// What the simulator makes of a constant tone through a trace of one entry, without its unknown delay and phase.
fn tone_through(file: &str, hz: f64, samples: usize) -> Vec<f64> {
    let transmitter =
        Transmitter::new(&TransmitConfig::new(SchemeConfig::new("siso")), Waveform::default(), 1).unwrap();
    let mut config = SimulatorConfig::default();
    config.channel.read_file(file).unwrap();
    config.snr_db = 150.0;
    let tone =
        Vec::from_iter((0..samples).map(|n| Complex32::from_polar(0.1, (TAU * (hz / 2e6 * n as f64).fract()) as f32)));
    let mut received = Block::default();
    Simulator::new(&config, &transmitter, 1)
        .unwrap()
        .propagate(&Block::from_antennas(0, &[tone]), &mut received)
        .unwrap();
    received.samples(0).map(|sample| f64::from(sample.norm())).collect()
}

#[test]
fn echoes_between_uneven_frequencies_are_those_that_were_measured() {
    // Three paths, far from a delay of zero and off the sample grid, on a grid with a hole at the carrier.
    let response = |hz: f64| {
        let paths = [(1.0, 4.1e-6), (-0.6, 5.35e-6), (0.3, 7.2e-6)];
        paths.into_iter().map(|(gain, delay)| C::from_polar(gain, -TAU * hz * delay)).sum::<C>()
    };
    let frequencies =
        Vec::from_iter((-40..=40).filter(|&k| k != 0).map(|k| 30e3 * (f64::from(k) + 0.1 * f64::from(k).sin())));
    let scratch = Scratch::new();
    let file = scratch.file(trace(&[3.0], &frequencies, |_, hz| vec![vec![response(hz)]]));
    let gain = |hz: f64| tone_through(&file, hz, 2000)[1500];
    let scale = gain(200e3) / response(200e3).norm();
    for hz in (-650..=650).step_by(50).map(|khz| f64::from(khz) * 1e3) {
        assert!((gain(hz) / scale - response(hz).norm()).abs() < 0.015, "{hz}: {}", gain(hz) / scale);
    }
}

#[test]
fn time_is_interpolated_between_uneven_measurements() {
    let scratch = Scratch::new();
    let file =
        scratch.file(trace(&[5.0, 5.01, 5.05, 5.06], &[0.0], |time, _| vec![vec![(1.0 + 20.0 * (time - 5.0)).into()]]));
    let levels = tone_through(&file, 1e5, 120_000);
    for sample in (10_000..110_000).step_by(10_000) {
        let expected = (1.0 + 20.0 * sample as f64 / 2e6) / 1.1;
        assert!((levels[sample] / levels[10_000] / expected - 1.0).abs() < 0.01, "{sample}");
    }
}

#[test]
fn a_trace_drives_loopback_measure_and_sweep_and_ends_the_run() {
    // The channel is 1 dB stronger for the last third of the trace, and turns slowly throughout.
    let (scratch, channel) = (Scratch::new(), random_channel(2, 2, 41));
    let codebook = Codebook::stlc_sm(&channel, 1, true);
    let snr_db = codebook.working_snr_db();
    let at = |time: f64, _| scaled(&channel, C::from_polar(if time > 2.0 { 1.122 } else { 1.0 }, time));
    let times = Vec::from_iter((0..=300).map(|step| f64::from(step) / 100.0));
    let flags = format!("--channel-file {} --snr {snr_db}", scratch.file(trace(&times, &[-2e6, 0.5e6, 2e6], at)));
    let ideal = |loss_db: f64| (2.0 * codebook.ber(snr_db - loss_db) + codebook.ber(snr_db + 1.0 - loss_db)) / 3.0;
    let (best, live) = (ideal(0.0), loopback(&format!("{flags} --duration 100")));
    assert_eq!(live["air_seconds"], 3.0);
    let symbols = lines(&format!("sweep {flags} --errors 10000")).remove(0);
    assert!((number(&symbols, "ber") / best - 1.0).abs() < 0.08 && symbols["theory"].is_null(), "{best} {symbols}");
    let measured = lines(&format!("measure {flags}")).remove(0);
    assert_eq!(measured["bits"], live["bits"]);
    for run in [live, measured, lines(&format!("sweep {flags} --fidelity waveform --errors 400")).remove(0)] {
        assert!((0.92 * best..ideal(0.5)).contains(&number(&run, "ber")), "{best} {run}");
    }
}

#[test]
fn a_still_trace_has_no_end_and_has_theory() {
    let (scratch, channel) = (Scratch::new(), random_channel(2, 2, 42));
    let codebook = Codebook::alamouti(&channel, 1);
    let snr_db = codebook.working_snr_db();
    let file = scratch.file(trace(&[0.0], &[0.0], |_, _| channel.clone()));
    let flags = format!("--scheme alamouti --rx 2 --channel-file {file} --snr {snr_db}");
    codebook.assert_within(0.3, snr_db, number(&loopback(&format!("{flags} --duration 3")), "ber"), "still");
    assert!((number(&lines(&format!("sweep {flags}"))[0], "theory") / codebook.ber(snr_db) - 1.0).abs() < 0.08);
}

#[test]
fn a_symbol_sweep_with_ofdm_draws_from_the_whole_band() {
    let scratch = Scratch::new();
    let response = |hz: f64| 0.7 + C::from_polar(0.69, -TAU * hz * 1e-6);
    let frequencies = Vec::from_iter((-32..=32).map(|k| f64::from(k) * 31_250.0));
    let file = scratch.file(trace(&[0.0], &frequencies, |_, hz| vec![vec![response(hz)]]));
    // The data subcarriers of 64 are 1 to 26 on each side, without the pilots at 9 and 26.
    let data = (1..=25).filter(|&k| k != 9).map(|k| response(f64::from(k) * 31_250.0).norm_sqr());
    let expected = data.map(|gain| q((gain * 10f64.powf(1.5)).sqrt())).sum::<f64>() / 24.0;
    for fading in ["codeword", "frame"] {
        let flags = format!("--scheme siso --waveform ofdm --channel-file {file} --snr 15 --fading {fading}");
        let point = lines(&format!("sweep {flags} --errors 1e9 --max-bits 1e6")).remove(0);
        assert!(
            (number(&point, "ber") / expected - 1.0).abs() < 0.03 && point["theory"].is_null(),
            "{expected} {point}"
        );
    }
    assert!(log(&format!("sweep --scheme siso --channel-file {file} --snr 0")).contains("only at the carrier"));
}

#[test]
fn unrelated_times_are_held_and_not_interpolated() {
    let scratch = Scratch::new();
    let times = Vec::from_iter((0..40).map(f64::from));
    // A straight line between these would pass through zero.
    let file = scratch.file(trace(&times, &[0.0], |time, _| vec![vec![C::cis(TAU * time / 2.0)]]));
    let expected = q(10f64.powf(0.6).sqrt());
    let flags = format!("sweep --scheme siso --channel-file {file} --snr 6");
    let point = lines(&format!("{flags} --errors 10000")).remove(0);
    assert!((number(&point, "ber") / expected - 1.0).abs() < 0.04, "{expected} {point}");
    assert!(log(&flags).contains("unrelated"));
}

#[cfg(unix)]
#[test]
fn an_export_that_a_full_disk_cuts_still_opens() {
    let scratch = Scratch::new();
    for name in ["room.csv", "room.npz"] {
        let path = scratch.path(name);
        let script =
            format!("trap '' XFSZ; ulimit -f 9; exec \"$0\" loopback --unpaced --duration 9 --export-channel {path}");
        let output =
            std::process::Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_linewave")]).output().unwrap();
        assert!(output.status.code() == Some(1) && stderr(&output).contains(name), "{}", stderr(&output));
        assert!(ChannelTrace::read(&path).unwrap().duration_seconds().unwrap() > 0.1, "{name}");
    }
    let text = std::fs::read_to_string(scratch.path("room.csv")).unwrap();
    let last_row = text.trim_end().rfind('\n').unwrap() + 1;
    let without_last_row = ChannelTrace::read(scratch.file(&text[..last_row])).unwrap();
    for end in last_row..text.len() - 1 {
        assert_eq!(
            ChannelTrace::read(scratch.file(&text[..end])).unwrap(),
            without_last_row,
            "{}",
            &text[last_row..end]
        );
    }
}

#[test]
fn an_export_replays_its_room_against_another_scheme() {
    let scratch = Scratch::new();
    let (room, export) = ("--channel rayleigh --doppler 1 --seed 7 --duration 4", scratch.path("room.csv"));
    loopback(&format!("{room} --snr 35 --cfo 11k --export-channel {export}"));
    // An export has unit mean power, and this stretch of fading need not.
    let direct = loopback(&format!("{room} --scheme rsm --snr 14"));
    let replayed = loopback(&format!("--channel-file {export} --scheme rsm --snr {}", number(&direct, "snr_db")));
    assert!((number(&replayed, "air_seconds") - 4.0).abs() < 0.02 && replayed["frames_lost"] == 0, "{replayed}");
    assert!((number(&replayed, "ber") / number(&direct, "ber") - 1.0).abs() < 0.15, "{direct}\n{replayed}");
}

#[test]
fn an_export_of_version_1_opens_whole() {
    let trace = ChannelTrace::read(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/link/version-1/export.csv")).unwrap();
    assert_eq!((trace.rows(), trace.columns()), (2, 2));
    assert!((0.03..0.05).contains(&trace.duration_seconds().unwrap()));
}

#[test]
fn the_order_and_the_type_of_an_array_do_not_matter() {
    let scratch = Scratch::new();
    let read = |h| {
        ChannelTrace::read(scratch.file(archive(&[
            ("h", h),
            ("time_s", reals(&[0.0, 1.0])),
            ("freq_hz", reals(&[0.0])),
        ])))
        .unwrap()
    };
    let plain = read(complexes(&[2, 1, 2, 3], &Vec::from_iter((0..12).map(|n| C::from(f64::from(n))))));
    let by_columns = [0i32, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11].map(i32::to_be_bytes).concat();
    assert_eq!(read(numpy::raw(&numpy::header(">i4", &[2, 1, 2, 3]).replace("False", "True"), &by_columns)), plain);

    let signed = read(complexes(&[2, 1, 1, 1], &[C::from(-3.0), C::from(100.0)]));
    for (element, parts) in [
        ("|i1", [-3, 100].map(i8::to_le_bytes).concat()),
        ("<i2", [-3, 100].map(i16::to_le_bytes).concat()),
        (">i8", [-3, 100].map(i64::to_be_bytes).concat()),
        (">f4", [-3.0, 100.0].map(f32::to_be_bytes).concat()),
        (">c16", [-3.0, 0.0, 100.0, 0.0].map(f64::to_be_bytes).concat()),
        ("<c8", [-3.0, 0.0, 100.0, 0.0].map(f32::to_le_bytes).concat()),
    ] {
        let header = format!(r#"{{"shape":(2,1,1,1),"descr" : "{element}","fortran_order":False}}"#);
        assert_eq!(read(numpy::raw(&header, &parts)), signed, "{element}");
    }
}

#[test]
fn a_bad_trace_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    let ones = |shape: &[usize]| complexes(shape, &vec![C::ONE; shape.iter().product()]);
    let with = |h, times: &[f64], frequencies: &[f64]| {
        archive(&[("h", h), ("time_s", reals(times)), ("freq_hz", reals(frequencies))])
    };
    let with_h = |h| with(h, &[0.0], &[0.0]);
    let export =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/link/version-1/export.csv")).unwrap();
    for (contents, cause) in [
        (with_h(ones(&[2, 2])), "four axes"),
        (with_h(ones(&[3, 1, 2, 2])), "time_s has 1 values"),
        (with_h(ones(&[1, 1, 3, 2])), "3 rows of 2 columns"),
        (with_h(ones(&[1, 1, 0, 2])), "empty"),
        (with_h(complexes(&[1, 1, 1, 1], &[C::new(1.0, f64::NAN)])), "finite"),
        (with_h(complexes(&[1, 1, 1, 1], &[C::new(1e300, 0.0)])), "magnitude"),
        (with_h(numpy::raw(&numpy::header("|O", &[1]), b"\x80\x04")), "pickled"),
        (with_h(numpy::raw(&numpy::header("<f8", &[1]).replace("'<f8'", "[('a', '<f8')]"), &[0; 8])), "plain array"),
        (with_h(numpy::raw(&numpy::header("<f8", &[1]).replace("False", "0"), &[0; 8])), "plain array"),
        (with_h(numpy::raw(&numpy::header("<U3", &[1]), &[0; 12])), "its type is"),
        (with_h(numpy::raw(&numpy::header("<c8", &[1 << 40, 1 << 40, 2, 2]), &[])), "over the limit"),
        (with_h(numpy::raw(&numpy::header("<c8", &[1 << 24, 1, 2, 2]), &[0; 80])), "cut short"),
        (with(ones(&[2, 1, 2, 2]), &[1.0, 1.0], &[0.0]), "time_s must rise"),
        (with(ones(&[1, 2, 2, 2]), &[0.0], &[2.44e9, 2.46e9]), "offsets from the carrier"),
        (archive(&[("H", ones(&[1, 1, 2, 2]))]), "h, time_s and freq_hz"),
        (ones(&[1, 1, 2, 2]), "numpy.savez"),
        (format!("{export}1,9.5,0,30\n").into_bytes(), "not a whole row"),
        (format!("{export}{export}").into_bytes(), "time_s must rise"),
    ] {
        assert_refused(&format!("loopback --channel-file {}", scratch.file(contents)), cause);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_array_is_refused_or_gives_finite_samples(member in 0usize..3, damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4)) {
        let mut arrays = [("h", complexes(&[2, 3, 1, 1], &[C::I; 6])), ("time_s", reals(&[0.0, 1e-3])), ("freq_hz", reals(&[-1e6, 0.0, 1e6]))];
        let bytes = &mut arrays[member].1;
        damage.iter().for_each(|(at, byte)| *at.get_mut(bytes) = *byte);
        let scratch = Scratch::new();
        let file = scratch.file(archive(&arrays));
        if ChannelTrace::read(&file).is_ok() {
            assert!(tone_through(&file, 0.0, 1000).iter().all(|level| level.is_finite()));
        }
    }
}
