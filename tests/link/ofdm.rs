//! OFDM on channels with multipath, against ideal detection on each subcarrier.

use std::f64::consts::TAU;

use linewave::Complex64;

use crate::capture::*;
use crate::ideal::random_channel;
use crate::numpy;
use crate::support::*;

const OFDM: &str = "--waveform ofdm --rate 20M";

/// A fixed channel of four paths, the last of them `longest` samples late.
struct Echoes {
    paths: Vec<(f64, Vec<Complex64>)>,
    size: [usize; 2],
}

impl Echoes {
    fn new([rows, ports]: [usize; 2], longest: f64, seed: u64) -> Self {
        let path = |(number, (share, amplitude)): (u64, (f64, f64))| {
            (
                share * longest,
                random_channel(rows, ports, 10 * seed + number).concat().iter().map(|h| h * amplitude).collect(),
            )
        };
        Self {
            paths: (0..).zip([(0.0, 0.6), (0.21, 0.6), (0.57, 0.4), (1.0, 0.35)]).map(path).collect(),
            size: [rows, ports],
        }
    }

    /// The matrices at some frequencies in cycles a sample.
    fn at(&self, frequencies: &[f64]) -> Vec<Complex64> {
        let entry = |f: f64, entry: usize| {
            self.paths.iter().map(|(delay, h)| h[entry] * Complex64::cis(-TAU * f * delay)).sum()
        };
        frequencies.iter().flat_map(|&f| (0..self.size[0] * self.size[1]).map(move |at| entry(f, at))).collect()
    }

    fn trace(&self, scratch: &Scratch) -> String {
        let frequencies = Vec::from_iter((-1100..=1100).map(|n| f64::from(n) / 2048.0));
        let h = numpy::complexes(&[1, frequencies.len(), self.size[0], self.size[1]], &self.at(&frequencies));
        let hertz = Vec::from_iter(frequencies.iter().map(|f| f * 20e6));
        scratch.file(numpy::archive(&[("h", h), ("time_s", numpy::reals(&[0.0])), ("freq_hz", numpy::reals(&hertz))]))
    }

    /// A flat trace that dwells on each data subcarrier in turn, so that a symbol-level sweep averages over them.
    fn subcarriers(&self, scratch: &Scratch, size: i32) -> String {
        let (runs, period) = if size < 256 { (size * 3 / 64, 2) } else { (size * 13 / 256, 4) };
        let upper = (0..8 * runs).map(|n| 1 + n + (n / 8 + period - 1) / period);
        let frequencies = Vec::from_iter(upper.flat_map(|k| [k, k, -k, -k]).map(|k| f64::from(k) / f64::from(size)));
        let times = Vec::from_iter((0..frequencies.len()).map(|n| (n / 2) as f64 + (n % 2) as f64 * 0.999_999));
        let h = numpy::complexes(&[times.len(), 1, self.size[0], self.size[1]], &self.at(&frequencies));
        scratch.file(numpy::archive(&[("h", h), ("time_s", numpy::reals(&times)), ("freq_hz", numpy::reals(&[0.0]))]))
    }
}

#[test]
fn the_loss_against_ideal_detection_is_under_0_7_db() {
    let scratch = Scratch::new();
    let schemes = [("stlc-sm", 2), ("stlc-sm", 4), ("rsm", 2), ("alamouti", 2)];
    for (seed, ((scheme, tx), (size, cp))) in (1..)
        .zip(schemes.into_iter().flat_map(|scheme| [(64, 16), (256, 16), (1024, 128)].map(|sizes| (scheme, sizes))))
    {
        let (echoes, scheme) =
            (Echoes::new([2, tx], 0.75 * f64::from(cp), seed), format!("--scheme {scheme} --tx {tx}"));
        let ideal = format!("sweep {scheme} --channel-file {}", echoes.subcarriers(&scratch, size));
        let rough = lines(&format!("{ideal} --snr 2:1:30 --errors 100 --max-bits 3e5"));
        let snr =
            rough.iter().find(|point| number(point, "ber") < 1.2e-3).map(|point| number(point, "snr_db")).unwrap();
        let limit = number(&lines(&format!("{ideal} --snr {} --errors 5000", snr - 0.7))[0], "ber");
        let link = format!(
            "{OFDM} {scheme} --subcarriers {size} --cp {cp} --channel-file {} --cfo 90k --clock-ppm 20 --seed {seed}",
            echoes.trace(&scratch)
        );
        let run = loopback(&format!("{link} --snr {snr} --duration 0.12"));
        assert!(number(&run, "ber_with_lost") < limit && causes(&run).is_empty(), "{link}: {limit} {run}");
        let clean = loopback(&format!("{link} --snr 45 --duration 0.05"));
        assert!(clean["bit_errors"] == 0 && clean["frames_lost"] == 0, "{link}: {clean}");
    }
}

#[test]
fn branches_without_a_path_leave_no_error_floor() {
    let scratch = Scratch::new();
    let cables = scratch.file("1,0\n0,1");
    let run = loopback(&format!("{OFDM} --channel-file {cables} --cfo 100k --clock-ppm 10 --snr 44 --duration 0.5"));
    assert!(number(&run, "bits") > 1e7 && run["bit_errors"] == 0, "{run}");
}

#[test]
fn every_scheme_runs_or_is_refused_with_the_reason() {
    let fitting = [
        "stlc",
        "rsm --tx 4 --rx 4 --active 2 --fractional",
        "alamouti-im",
        "mu-stlc --tx 2",
        "st-mbm --mirrors 0",
        "siso --fec conv",
        "sm",
        "ssk --tx 4",
        "stbc-sm",
        "smx --mod 16qam",
        "beamforming --mod 64qam",
        "sdma",
    ];
    for scheme in fitting {
        let run = loopback(&format!(
            "{OFDM} --scheme {scheme} --channel tdl-a --delay-spread 30ns --doppler 0 --snr 35 --duration 0.02 --clock-ppm -40"
        ));
        let limit = if scheme.starts_with("mu-stlc") { 0.02 } else { 1e-3 };
        assert!(number(&run, "frames_received") > 8.0 && number(&run, "ber_with_lost") < limit, "{scheme}: {run}");
    }
    for (flags, reason) in [
        ("--scheme st-mbm", "mirror"),
        ("--scheme mu-stlc", "antenna selection"),
        ("--rf-chains 1", "switch"),
        ("--sps 4", "--sps"),
        ("--subcarriers 100", "--subcarriers"),
        ("--cp 33", "--cp"),
        ("--feedback-bits 0", "--feedback-bits"),
    ] {
        assert_refused(&format!("loopback {OFDM} {flags}"), reason);
    }
    assert_refused("loopback --cp 8", "--waveform");
}

#[test]
fn the_payload_has_three_fifths_of_the_time_and_band() {
    let run = loopback(&format!("{OFDM} --subcarriers 256 --cp 16 --channel los --snr 20 --duration 0.2"));
    // A use of the channel carries 2.5 bits, and a sample is one use.
    assert!(number(&run, "bits") / 2.5 / number(&run, "samples") > 0.6, "{run}");
}

#[test]
fn headers_are_heard_at_2_db_and_through_multipath() {
    let heard = |flags: &str| {
        let run = loopback(flags);
        number(&run, "frames_received") / number(&run, "frames_sent")
    };
    assert!(heard(&format!("{OFDM} --scheme siso --channel awgn --snr 2 --duration 0.3")) > 0.99);
    assert!(
        heard(&format!(
            "{OFDM} --scheme siso --channel tdl-c --delay-spread 80ns --doppler 30 --snr 25 --duration 0.6"
        )) > 0.99
    );
    assert!(heard("--scheme siso --channel tdl --delay-spread 500ns --doppler 8 --snr 30 --duration 10") > 0.997);
}

#[test]
fn the_waveform_keeps_to_its_band_and_to_full_scale() {
    let scratch = Scratch::new();
    for (size, edge) in [(64, 26.5 / 64.0), (256, 108.5 / 256.0), (2048, 858.5 / 2048.0)] {
        for scheme in ["siso --mod 64qam", "ssk"] {
            let path = scratch.path("out.cf32");
            lines(&format!(
                "generate {OFDM} --scheme {scheme} --subcarriers {size} --duration 0.01 --output {path} --overwrite"
            ));
            let all = from_cf32(&std::fs::read(path).unwrap());
            let port = Vec::from_iter(all.iter().copied().step_by(all.len() / 200_000));
            assert!(port.iter().all(|sample| sample.norm() < 0.9001));
            let power_at = |f: f64| -> f64 {
                let weights = Vec::from_iter((0..1000).map(|n| turn(-f, n) * (TAU * n as f64 / 2000.0).sin().powi(2)));
                port.chunks(1000)
                    .map(|run| run.iter().zip(&weights).map(|(y, w)| y * w).sum::<Complex64>().norm_sqr())
                    .sum()
            };
            let power = |inside: bool| {
                (0..250)
                    .map(|n| f64::from(n) / 250.0 - 0.5)
                    .filter(|f| (f.abs() < 1.1 * edge) == inside)
                    .map(power_at)
                    .sum::<f64>()
            };
            assert!(
                10.0 * (power(false) / power(true)).log10() < -35.0,
                "{size} {scheme}: {}",
                power(false) / power(true)
            );
        }
    }
    let run = loopback(&format!("{OFDM} --scheme siso --channel awgn --snr 70 --duration 0.01"));
    assert!(number(&run, "evm_db") < -35.0 && (8.0..9.7).contains(&number(&run, "papr_db")), "{run}");
}

#[test]
fn coarse_feedback_costs_errors() {
    let ber = |flags: &str| {
        number(
            &loopback(&format!(
                "{OFDM} --scheme smx --tx 4 --channel tdl-b --delay-spread 50ns --snr 14 --duration 0.05 {flags}"
            )),
            "ber",
        )
    };
    let [one, three, usual] = ["--feedback-bits 1", "--feedback-bits 3", ""].map(ber);
    assert!(one > 2.0 * three && three > usual, "{one} {three} {usual}");
}

#[test]
fn a_recording_replays_with_no_flags_at_any_rate() {
    let capture = Capture::of("--waveform ofdm --subcarriers 128 --cp 20 --cfo -200k");
    let replay = capture.replay("");
    capture.assert_decoded(&replay, 0.0, &[]);
    assert!(replay["waveform"] == "ofdm" && replay["subcarriers"] == 128 && replay["cp"] == 20);
    let centred = Capture::of("--waveform ofdm --duration 0.1");
    centred.assert_decoded(&centred.resampled(3.0).replay("--rate 6M --symbol-rate 1M"), 0.0, &[]);
}

#[test]
fn faults_have_the_same_causes() {
    let (capture, scratch) = (Capture::of("--waveform ofdm"), Scratch::new());
    let rms = capture.rms();
    capture.assert_decoded(&capture.map(|_, _, y| y.conj()).replay(""), 0.0, &["iq-swapped"]);
    let late = |n: usize| n.checked_sub(100).map_or(Complex64::ZERO, |n| capture.antennas[1][n]) * turn(250e-6, n);
    capture.assert_decoded(
        &capture.map(|antenna, n, y| if antenna == 1 { late(n) } else { y }).replay(""),
        0.0,
        &["antennas-unsynchronised"],
    );
    capture.assert_decoded(&capture.map(|_, n, y| y + turn(0.113, n) * rms).replay(""), 0.0, &["interference"]);
    let silent = |n: usize| f64::from(!(100_000..103_000).contains(&(n % 200_000)));
    let cut = capture.map(|_, n, y| y * silent(n)).replay("");
    assert!(causes(&cut) == ["host-late"] && cut["frames_damaged"] == 3 && cut["bit_errors"] == 0, "{cut}");
    for (flags, cause) in [
        (format!("--channel-file {}", scratch.file("1,0\n1j,0")), "dead-port"),
        ("--doppler 60 --snr 20".to_owned(), "stale-csi"),
        ("--channel tdl-a --delay-spread 300ns --cp 4 --snr 30".to_owned(), "multipath"),
    ] {
        assert_eq!(causes(&loopback(&format!("{OFDM} --duration 0.15 {flags}"))), [cause], "{flags}");
    }
}

#[test]
fn an_exported_channel_plays_back() {
    let scratch = Scratch::new();
    let (original, exported) = (Echoes::new([2, 2], 9.0, 3).trace(&scratch), scratch.path("room.npz"));
    let link = format!("{OFDM} --scheme alamouti --duration 0.05");
    loopback(&format!(
        "{link} --snr 35 --clock-ppm 30 --cfo 7k --channel-file {original} --duration 0.06 --export-channel {exported}"
    ));
    // The export has a mean power of 1, so the second run is given the SNR that the first one measured.
    let first = loopback(&format!("{link} --snr 7 --channel-file {original}"));
    let second = loopback(&format!("{link} --snr {} --channel-file {exported}", first["snr_db"]));
    assert!((number(&second, "ber") / number(&first, "ber") - 1.0).abs() < 0.15, "{first} {second}");
}

#[test]
fn a_waveform_sweep_on_a_standard_channel_follows_the_symbol_level_one() {
    for channel in ["tdl-a", "tdl-d"] {
        let ber = |flags: &str| {
            number(
                &lines(&format!("sweep --scheme alamouti --rx 1 --channel {channel} --delay-spread 50ns {flags}"))[0],
                "ber",
            )
        };
        let measured = ber(&format!("{OFDM} --fidelity waveform --snr 8 --errors 250"));
        assert!(
            (ber("--snr 8.5 --errors 5000")..ber("--snr 6.8 --errors 5000")).contains(&measured),
            "{channel}: {measured}"
        );
    }
}

#[test]
fn an_antenna_that_slips_is_realigned_within_four_frames() {
    let capture = Capture::of("--waveform ofdm --duration 0.8");
    for (start, slip_samples) in [(530_000, 1020), (910_000, -300)] {
        let slipped =
            |n: usize| capture.antennas[1].get(n.saturating_add_signed(slip_samples)).copied().unwrap_or_default();
        let replay = capture.map(|antenna, n, y| if antenna == 1 && n >= start { slipped(n) } else { y }).replay("");
        let missed = number(&replay, "frames_crc_failed") + number(&replay, "frames_lost");
        assert!(missed <= 4.0 && causes(&replay).contains(&"antennas-unsynchronised"), "{replay}");
    }
}
