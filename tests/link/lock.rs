//! The receiver locks on free-running oscillators.

use linewave::*;

use crate::capture::*;
use crate::stages::{exchange, whole};
use crate::support::*;

#[test]
fn any_offset_within_the_range_locks_on_the_first_frame() {
    for (sps, rate) in [(2, 2e6), (2, 2e5), (3, 2e6), (8, 4e6), (16, 8e6)] {
        for share in [-0.15, -0.058, 0.04, 0.1, 0.15] {
            let cfo = share * rate;
            let flags = format!("--scheme alamouti --sps {sps} --rate {rate} --cfo {cfo} --clock-ppm {}", cfo / 5.8e3);
            let run = loopback(&format!("{flags} --snr 4 --channel los --duration {}", 60e3 * f64::from(sps) / rate));
            assert!(number(&run, "frames_received") == 7.0 && causes(&run).is_empty(), "{flags}: {run}");
            assert!((number(&run, "cfo_hz") - cfo).abs() < 2e-4 * cfo.abs() + 10.0, "{flags}: {run}");
        }
    }
}

#[test]
fn a_large_offset_costs_under_a_third_of_a_decibel() {
    for (scheme, snr) in [("stlc-sm", 9.0), ("siso --fec conv", 1.0)] {
        let ber = |flags: &str, snr: f64| {
            number(
                &loopback(&format!("--scheme {scheme} --channel los --duration 2 --snr {snr} {flags}")),
                "ber_with_lost",
            )
        };
        let limit = ber("", snr - 0.3);
        assert!(
            ber("--cfo 300k --clock-ppm 52", snr) < limit && ber("--cfo -170k --clock-ppm -30", snr) < limit,
            "{scheme}"
        );
    }
}

#[test]
fn beyond_the_range_the_diagnosis_gives_the_offset() {
    for (cfo, words) in [("400k", "400 kHz"), ("-850k", "-850 kHz")] {
        let run = loopback(&format!("--snr 20 --duration 0.3 --cfo {cfo}"));
        assert_eq!(causes(&run), ["carrier-offset"]);
        assert_says(&run, words);
    }
}

#[test]
fn a_carrier_that_jumps_is_found_again() {
    let capture = Capture::of("--scheme alamouti");
    let jumping = capture.map(|_, n, y| y * turn([0.14, -0.14, 0.0][n / 200_000], n));
    let replay = jumping.replay("");
    assert!(number(&replay, "frames_received") >= number(&capture.live, "frames_received") - 6.0, "{replay}");
}

/// A locked receiver first looks where the next frame is due. It must not take a frame for being there that is not.
#[test]
fn frames_that_come_a_little_early_or_late_are_all_decoded() {
    const FRAME_SAMPLES: usize = 15_200;
    let (config, mut channel) = (TransmitConfig::default(), SimulatorConfig::default());
    (channel.snr_db, channel.cfo_hz) = (30.0, 7e3);
    channel.channel.matrix = Some("0.9,0.4-0.8j\n0.7j,-1.3".parse().unwrap());
    // The second round of pauses comes once the link is steady.
    let round = [0, 0, 0, 0, 1, 0, -1, 0, 2, -2, 3, 0, 0, 5, 16, -3, 0, 128, 1, 1, 9000];
    let pauses = [&round[..], &[0; 10], &round].concat();
    let (transmitter, sent, _) = exchange(&config, &channel, pauses.len());
    let mut simulator = Simulator::new(&channel, &transmitter, 3).unwrap();
    let mut receiver = Receiver::new(&ReceiveConfig::default(), Waveform::default(), 2).unwrap();
    let mut received = Block::default();
    for (block, pause) in sent.chunks(1).zip(pauses) {
        let mut ports = whole(block);
        assert!(pause == 0 || ports[0].len() == FRAME_SAMPLES);
        ports.iter_mut().for_each(|port| port.resize(port.len().saturating_add_signed(pause), Complex32::ZERO));
        simulator.propagate(&Block::from_antennas(0, &ports), &mut received).unwrap();
        receiver.receive(&received, |_| {}).unwrap();
    }
    receiver.finish(|_| {});
    let counts = receiver.counts();
    assert_eq!([counts.frames_received, counts.frames_lost, counts.bit_errors], [51, 0, 0], "{counts:?}");
}
