//! One stream received on several threads.

use linewave::Complex64;

use crate::capture::*;
use crate::support::*;

/// A sample's new value, given its antenna and its time.
type Change<'a> = &'a dyn Fn(usize, usize, Complex64) -> Complex64;

#[test]
fn threads_change_neither_the_counts_nor_the_order_of_frames() {
    for link in [
        "--snr 9 --cfo 31k --clock-ppm 40 --impairments typical --drop-rate 8",
        "--snr 14 --channel tdl --delay-spread 500n --doppler 3 --fec conv",
        "--snr 6 --waveform ofdm --fec ldpc --drop-rate 5 --interferer -6",
        "--snr 0 --scheme alamouti --interferer -3 --faults-from 0.3",
        "--snr 8 --frame-length 1000 --cfo -20k --drop-rate 10",
        // The short filter and the equaliser come and go.
        "--snr 33 --channel rayleigh --doppler 4 --frame-length 2500 --clock-ppm -300",
        "--snr 22 --channel tdl --delay-spread 25n --doppler 3 --frame-length 2500",
    ] {
        let scratch = Scratch::new();
        let (recording, export) = (scratch.path("run"), scratch.path("channel.csv"));
        let live = loopback(&format!("--duration 1 --record {recording} {link}"));
        let replay = |threads: usize| {
            let run = summary(&format!("replay {recording} --threads {threads} --export-channel {export}"));
            (
                counts(&run),
                run["frames_damaged"].clone(),
                run["causes"].clone(),
                std::fs::read_to_string(&export).unwrap(),
            )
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

/// Some of these changes are corrected only once a CRC has failed, which threads learn at different moments.
#[test]
fn threads_change_nothing_when_a_clean_link_changes() {
    let capture = Capture::of("--snr 14 --cfo 12k --frame-length 2000 --duration 0.5");
    let (rms, is_between) = (capture.rms(), |n: usize| (400_000..600_000).contains(&n));
    let earlier = |antenna: usize, n: usize, samples: usize| capture.antennas[antenna][n - samples];
    let changes: [(&str, Change); 6] = [
        ("an echo", &|antenna, n, y| y + 0.4 * earlier(antenna, n, 3)),
        ("dropped packets", &|_, n, y| if n % 30_011 < 1500 { Complex64::ZERO } else { y }),
        ("a slip", &|antenna, n, _| earlier(antenna, n, 777)),
        ("a late antenna", &|antenna, n, _| earlier(antenna, n, 300 * antenna)),
        ("a DC offset", &|_, _, y| y + rms),
        ("a tone", &|_, n, y| y + turn(0.07, n) * rms),
    ];
    for (name, change) in changes {
        let changed = capture.map(|antenna, n, y| if is_between(n) { change(antenna, n, y) } else { y });
        let replay = |threads: usize| {
            let run = changed.replay(&format!("--threads {threads}"));
            (number(&run, "frames_received"), counts(&run), run["frames_damaged"].clone(), run["evm_db"].clone())
        };
        let alone = replay(1);
        assert!(alone.0 > 0.9 * number(&capture.live, "frames_received"), "{name}: {alone:?}");
        assert!([2, 6].into_iter().all(|threads| replay(threads) == alone), "{name}");
    }
}

#[test]
fn an_impossible_number_of_threads_is_refused() {
    let scratch = Scratch::new();
    loopback(&format!("--duration 0.05 --record {}", scratch.path("run")));
    assert_refused(&format!("replay {} --threads 1000", scratch.path("run")), "--threads");
}
