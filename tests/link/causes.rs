//! Each fault gets its own cause, and is corrected where that can be done.

use linewave::Complex64;

use crate::capture::*;
use crate::support::*;

#[test]
fn a_healthy_link_gives_no_cause() {
    let schemes = [
        "stlc-sm",
        "stlc-sm --tx 4 --detector ml",
        "rsm --tx 4 --rx 4",
        "alamouti --rx 1",
        "ssk --tx 8",
        "stlc",
        "st-mbm",
        "smx --mod 16qam",
        "siso",
        "beamforming",
        "mu-stlc",
    ];
    let channels = ["rayleigh", "los --cfo 20k", "rician --impairments typical", "tdl --delay-spread 20ns"];
    for seed in 0..100 {
        let (scheme, channel, snr) = (schemes[seed % 11], channels[seed % 4], [8, 12, 16, 20, 24][seed % 5]);
        let run = loopback(&format!("--scheme {scheme} --channel {channel} --snr {snr} --seed {seed} --duration 0.15"));
        let is_as_theory_says = run["gap_db"].as_f64().is_none_or(|gap| gap < 1.0) && run["frames_lost"] == 0;
        assert!(causes(&run).is_empty() || !is_as_theory_says, "{run}");
    }
}

#[test]
fn a_dead_port_or_antenna_is_named() {
    let scratch = Scratch::new();
    for (flags, matrix, cause, words) in [
        ("--snr 20", "1,0\n0.5j,0", "dead-port", "port 1"),
        ("--snr 6 --scheme alamouti --rx 1", "0,1", "dead-port", "port 0"),
        ("--snr 25 --tx 4", "1,1j,0.02,-1\n1,-1,0.01j,1j", "dead-port", "port 2"),
        ("--snr 20 --scheme rsm", "1,0.5j\n0,0", "dead-antenna", "antenna 1"),
        ("--snr 10", "0,0\n1,1j", "dead-antenna", "antenna 0"),
    ] {
        let run = loopback(&format!("{flags} --duration 0.3 --channel-file {}", scratch.file(matrix)));
        assert_eq!(causes(&run), [cause], "{run}");
        assert_says(&run, words);
    }
    assert!(causes(&loopback(&format!("--duration 0.3 --channel-file {}", scratch.file("1,0\n0,0.3")))).is_empty());
}

#[test]
fn antennas_in_the_wrong_order_are_put_right() {
    for (flags, order) in [("--channel rayleigh --snr 30", &[1, 0][..]), ("--scheme smx --tx 4 --rx 4", &[2, 0, 3, 1])]
    {
        let capture = Capture::of(flags);
        let swapped = capture.map(|antenna, n, _| capture.antennas[order[antenna]][n]);
        capture.assert_decoded(&swapped.replay(""), 0.0, &["antennas-swapped"]);
    }
}

#[test]
fn antennas_apart_in_time_or_frequency_are_aligned() {
    for flags in ["", "--tx 4 --detector ml --snr 28"] {
        let capture = Capture::of(flags);
        for (antenna, late, cfo_hz, words) in [
            (1, 100, 0.0, "100 samples late"),
            (0, 100, 0.0, "100 samples early"),
            (1, 12, 0.0, "12 samples late"),
            (1, 40_000, 0.0, "40000 samples late"),
            (1, 0, 500.0, "Hz high"),
            (0, 3000, 9000.0, "3000 samples early and 9 kHz low"),
        ] {
            let moved = |n: usize| n.checked_sub(late).map_or(Complex64::ZERO, |n| capture.antennas[antenna][n]);
            let replay =
                capture.map(|own, n, y| if own == antenna { moved(n) * turn(cfo_hz / 2e6, n) } else { y }).replay("");
            assert_eq!(causes(&replay), ["antennas-unsynchronised"], "{replay}");
            assert_says(&replay, words);
            // Until the late antenna begins, frames are decoded from the other alone.
            let spoiled = (late / 15_200) as f64 + f64::from(late > 1000);
            assert!(
                number(&replay, "frames_crc_failed") <= spoiled && number(&replay, "frames_received") >= 34.0,
                "{replay}"
            );
        }
    }
}

/// An antenna that loses its pilots is checked at once. One that only drifts waits for the check of every 32nd frame.
#[test]
fn an_antenna_that_leaves_a_good_link_is_soon_brought_back() {
    let (capture, start) = (Capture::of("--duration 0.9"), 1_000_000);
    let late = |samples: usize| move |n: usize, row: &[Complex64]| row[n - samples];
    type Fault<'a> = &'a dyn Fn(usize, &[Complex64]) -> Complex64;
    let faults: [(Fault, _, _); 4] = [
        (&late(100), "antennas-unsynchronised", 4.0),
        (&late(128), "antennas-unsynchronised", 4.0),
        (&|n, row| row[n] * turn(700.0 / 2e6, n - start), "antennas-unsynchronised", 34.0),
        (&|n, row| row[n].conj(), "iq-swapped", 4.0),
    ];
    for (fault, cause, most_missed) in faults {
        let spoil = |antenna, n, y| if antenna == 1 && n >= start { fault(n, &capture.antennas[1]) } else { y };
        let replay = capture.map(spoil).replay("");
        let missed = number(&replay, "frames_crc_failed") + number(&replay, "frames_lost");
        assert!(causes(&replay).contains(&cause) && missed <= most_missed, "{replay}");
    }
}

/// The preamble of conjugated samples lies before its peak, where the receiver keeps little of the last frame.
#[test]
fn i_and_q_can_be_exchanged_at_any_point_of_a_run() {
    let capture = Capture::of("--duration 0.1");
    for start in (90_000..106_000).step_by(800) {
        let replay = capture.map(|_, n, y| if n < start { y } else { y.conj() }).replay("");
        let whole = number(&replay, "frames_received") - number(&replay, "frames_crc_failed");
        assert!(whole + 2.0 >= number(&capture.live, "frames_received"), "{start}: {replay}");
    }
}

#[test]
fn exchanged_i_and_q_are_changed_back() {
    let capture = Capture::of("--cfo 130k");
    for (swapped, words) in [(&[0, 1][..], "antennas 0, 1"), (&[1], "antenna 1"), (&[0], "antenna 0")] {
        let replay = capture
            .map(|antenna, _, y| if swapped.contains(&antenna) { Complex64::new(y.im, y.re) } else { y })
            .replay("");
        capture.assert_decoded(&replay, 0.0, &["iq-swapped"]);
        assert_says(&replay, words);
    }
}

#[test]
fn clipping_is_seen_at_any_full_scale() {
    let (capture, scratch) = (Capture::of(""), Scratch::new());
    for bits in [10, 12, 14] {
        let rail = f64::from(1 << (bits - 1));
        let replay = |deviations: f64| {
            let gain = rail / deviations / (capture.rms() / 2f64.sqrt());
            let files =
                capture.files(&scratch, |part| ((part * gain).round().clamp(-rail, rail - 1.0) as i16).to_le_bytes());
            summary(&format!("replay {files} --format ci16 --rate 2M"))
        };
        let (clipped, antenna) = (replay(1.15), |run: &serde_json::Value, key| number(&run["antennas"][0], key));
        assert!(causes(&clipped).contains(&"clipping") && antenna(&clipped, "level_dbfs") > -3.0, "{clipped}");
        assert!((0.15..0.4).contains(&antenna(&clipped, "clipped_fraction")), "{clipped}");
        capture.assert_decoded(&replay(6.0), 0.0, &[]);
    }
}

#[test]
fn a_wrong_format_is_named_with_the_one_that_fits() {
    let (capture, scratch) = (Capture::of(""), Scratch::new());
    for (files, given, fits) in [
        (capture.files(&scratch, |part| [((part * 256.0).round() as i8).cast_unsigned()]), "cu8", "--format ci8"),
        (capture.files(&scratch, |part| [(part * 256.0 + 128.0) as u8]), "cs8", "--format cu8"),
        (capture.files(&scratch, short), "cf32", "--format ci16"),
        (capture.files(&scratch, short), "ci16_be", "--format ci16 "),
        (capture.files(&scratch, float), "ci16", "--format cf32"),
        (capture.files(&scratch, f64::to_le_bytes), "cf32", "--format cf64"),
        (scratch.file(encoded(&capture.interleaved(), float)), "cf32", "--channels 2"),
    ] {
        let replay = summary(&format!("replay {files} --format {given} --rate 2M"));
        capture.assert_decoded(&replay, 0.0, &["wrong-format"]);
        assert_says(&replay, fits);
    }
}

#[test]
fn a_wrong_rate_is_named_with_the_one_that_fits() {
    let capture = Capture::of("");
    for (capture, flags, fits) in [
        (Capture::of("--sps 5"), "", "--sps 5"),
        (capture.clone(), "--sps 4", "--sps 2"),
        (capture.resampled(1.25), "", "--symbol-rate 800k"),
        (capture.resampled(0.96), "", "--symbol-rate 1.042M"),
        (capture.resampled(1.5), "--symbol-rate 1M", "--rate 3M"),
    ] {
        let replay = capture.replay(flags);
        capture.assert_decoded(&replay, 0.0, &["wrong-rate"]);
        assert_says(&replay, fits);
    }
}

#[test]
fn a_steady_tone_is_removed_at_under_a_decibel() {
    for (flags, snr) in
        [("", 11.0), ("--scheme ssk --cfo 30k", 6.0), ("--scheme alamouti --mod 64qam --cfo -200k", 20.0)]
    {
        let run = |snr: f64, tone: &str| loopback(&format!("{flags} --channel los --duration 0.5 --snr {snr} {tone}"));
        let limit = number(&run(snr - 1.0, ""), "ber_with_lost");
        for tone in ["0", "0 --interferer-offset -333k", "-10 --interferer-offset 3k", "-3 --faults-from 0.1"] {
            let spoiled = run(snr, &format!("--interferer {tone}"));
            let slack = if tone.contains("from") { 0.3 / 65.0 } else { 0.0 };
            assert!(
                causes(&spoiled) == ["interference"] && number(&spoiled, "ber_with_lost") < limit + slack,
                "{limit} {spoiled}"
            );
        }
    }
    assert_says(&loopback("--duration 0.3 --interferer -3 --interferer-offset 250k"), "250 kHz");
    assert!(causes(&loopback("--duration 0.3 --interferer 18 --rx-gain -15")).contains(&"interference"));
}

#[test]
fn bursts_of_another_signal_are_interference() {
    let (capture, other) = (Capture::of(""), Capture::of("--snr -30 --seed 5"));
    for (period, length, level) in [(9000, 1500, 1.0), (100_000, 20_000, 0.5), (4000, 300, 2.0)] {
        let gain = level * capture.rms() / other.rms();
        let replay = capture
            .map(|antenna, n, y| y + other.antennas[antenna][n] * gain * f64::from(n % period > period - length))
            .replay("");
        assert!(causes(&replay) == ["interference"] && number(&replay, "bit_errors") > 0.0, "{replay}");
    }
}

#[test]
fn stale_csi_comes_with_the_doppler_shift() {
    for (flags, doppler_hz) in [
        ("--snr 20 --csi-prediction off", 5.0),
        ("--snr 20 --tx 4", 20.0),
        ("--snr 25 --scheme smx --feedback-delay 12 --csi-prediction off", 2.0),
        ("--snr 20", 60.0),
    ] {
        let run = loopback(&format!("{flags} --doppler {doppler_hz} --duration 3"));
        assert_eq!(causes(&run), ["stale-csi"], "{run}");
        let estimate: f64 = run["diagnosis"]
            .as_str()
            .unwrap()
            .split("about ")
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        assert!((0.6..1.5).contains(&(estimate / doppler_hz)), "{run}");
    }
    assert!(causes(&loopback("--snr 20 --doppler 5 --duration 3")).is_empty());
    assert!(causes(&loopback("--snr 10 --scheme alamouti --doppler 20 --duration 1")).is_empty());
}

/// A preamble built from `docs/air-format.md` alone, around 98 bits of fields.
fn preamble(fields: u128) -> Vec<Complex64> {
    let checksum = crc::Crc::<u32>::new(&crc::CRC_24_LTE_A).checksum(&fields.to_le_bytes()[..13]);
    let bits = fields | u128::from(checksum) << 98;
    let coded = |n: usize, taps: [usize; 5]| {
        taps.iter().filter(|&&tap| tap <= n).fold(0, |sum, tap| sum ^ (bits >> (n - tap)) as u32 & 1)
    };
    let start = ((1u32 << 30) + 1).wrapping_mul(0x9E37_79B1) >> 1 | 1;
    let mut scrambler = Vec::from_iter((0..31).map(|n| start >> n & 1));
    (31..512).for_each(|n| scrambler.push(scrambler[n - 31] ^ scrambler[n - 28]));
    let level = |bit: u32| (1.0 - 2.0 * f64::from(bit)) / 2f64.sqrt();
    let symbol = |n: usize| {
        Complex64::new(
            level(coded(n % 128, [0, 1, 2, 3, 6]) ^ scrambler[2 * n]),
            level(coded(n % 128, [0, 2, 3, 5, 6]) ^ scrambler[2 * n + 1]),
        )
    };
    let chirp = |sign: f64| {
        (0..64).map(move |n| Complex64::cis(sign * std::f64::consts::PI * 0.75 / 64.0 * (f64::from(n) - 31.5).powi(2)))
    };
    chirp(1.0).chain((0..256).map(symbol)).chain(chirp(-1.0)).collect()
}

#[test]
fn an_unknown_header_is_a_newer_format() {
    let noise = Capture::of("--scheme siso --snr -40");
    // Version 7; a code that version 1 lacks; a guard without a dwell; version 2 where version 1 would do.
    let headers = [(7, true), (1 | 3 << 38 | 7 << 40, true), (1 | 7 << 40 | 5 << 90, true), (2 | 7 << 40, false)];
    for (fields, needs_update) in headers {
        let symbols = preamble(fields);
        let frames = Capture {
            antennas: vec![Vec::from_iter((0..30_000).map(|n| symbols.get(n % 3000).copied().unwrap_or_default()))],
            ..noise.clone()
        };
        let replay = frames.resampled(2.0).map(|_, n, y| y * 0.3 + noise.antennas[0][n] * 0.1).replay("");
        assert!(causes(&replay) == ["newer-format"] && replay["headers_failed"] == 0, "{replay}");
        assert_eq!(replay["diagnosis"].as_str().unwrap().contains("update"), needs_update, "{replay}");
    }
}
