//! One stream received on several threads.

use linewave::Complex64;

use crate::capture::*;
use crate::support::*;

#[test]
fn threads_change_neither_the_counts_nor_the_order_of_frames() {
    for link in [
        "--snr 9 --cfo 31k --clock-ppm 40 --impairments typical --drop-rate 8",
        "--snr 14 --channel tdl --delay-spread 500n --doppler 3 --fec conv",
        "--snr 6 --waveform ofdm --fec ldpc --drop-rate 5 --interferer -6",
        "--snr 0 --scheme alamouti --interferer -3 --faults-from 0.3",
        "--snr 8 --frame-length 1000 --cfo -20k --drop-rate 10",
    ] {
        let scratch = Scratch::new();
        let (recording, export) = (scratch.path("run"), scratch.path("channel.csv"));
        let live = loopback(&format!("--duration 1 --record {recording} {link}"));
        let replay = |threads: usize| {
            let run = summary(&format!("replay {recording} --threads {threads} --export-channel {export}"));
            (counts(&run), run["frames_damaged"].clone(), std::fs::read_to_string(&export).unwrap())
        };
        let alone = replay(1);
        assert!(alone.0 == counts(&live) && number(&live, "frames_received") > 50.0, "{link}: {live}");
        assert!([2, 5, 12].into_iter().all(|threads| replay(threads) == alone), "{link}");
    }
}

#[test]
fn threads_change_nothing_in_recordings_that_need_correcting() {
    let (capture, long) = (Capture::of("--snr 9"), Capture::of("--snr 9 --frame-length 90000 --duration 0.6"));
    let late = |n: usize| n.checked_sub(3000).map_or(Complex64::ZERO, |n| capture.antennas[0][n]);
    for (spoiled, live) in [
        (capture.map(|antenna, n, y| if antenna == 0 { late(n) } else { y.conj() }), &capture.live),
        (capture.map(|_, n, y| if n % 50_001 == 0 { Complex64::from(f64::NAN) } else { y * 1e-12 }), &capture.live),
        (capture.resampled(1.25), &capture.live),
        (long.clone(), &long.live),
    ] {
        let replay = |threads: usize| {
            let run = spoiled.replay(&format!("--threads {threads}"));
            (number(&run, "frames_received"), counts(&run), run["antennas"].clone(), run["evm_db"].clone())
        };
        let alone = replay(1);
        assert!(alone.0 + 2.0 >= number(live, "frames_received") && alone.0 > 3.0, "{alone:?}");
        assert_eq!(replay(3), alone);
    }
}

#[test]
fn an_impossible_number_of_threads_is_refused() {
    let scratch = Scratch::new();
    loopback(&format!("--duration 0.05 --record {}", scratch.path("run")));
    assert_refused(&format!("replay {} --threads 1000", scratch.path("run")), "--threads");
}
