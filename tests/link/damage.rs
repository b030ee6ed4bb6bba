//! Frames that a host or a radio cut are counted apart, and no channel passes for such a cut.

use linewave::*;

use crate::capture::Capture;
use crate::stages::{exchange, whole};
use crate::support::*;

/// From the start of one frame of the default link to the next.
const FRAME_SAMPLES: usize = 15_200;

/// A frame early in a run, and one by which all averages have settled.
const EARLY: usize = 13;
const LATE: usize = 35;

/// What a host does to one port's samples of a frame.
type Fault<'a> = &'a dyn Fn(&mut Vec<Complex32>);

fn still(snr_db: f64) -> SimulatorConfig {
    let mut simulator = SimulatorConfig::default();
    (simulator.snr_db, simulator.cfo_hz, simulator.clock_ppm) = (snr_db, 7e3, 20.0);
    simulator.channel.matrix = Some("0.9,0.4-0.8j\n0.7j,-1.3".parse().unwrap());
    simulator
}

/// What is counted when `fault` changes each port's samples of one frame with a payload, which three more follow.
fn counts_with(snr_db: f64, frame: usize, fault: Fault) -> Counts {
    let (transmitter, mut sent, _) = exchange(&TransmitConfig::default(), &still(snr_db), frame + 4);
    let mut ports = whole(&sent[frame..=frame]);
    assert_eq!(ports[0].len(), FRAME_SAMPLES);
    ports.iter_mut().for_each(fault);
    sent[frame] = Block::from_antennas(0, &ports);
    sent.push(Block::from_antennas(0, &[[Complex32::ZERO; 2 * FRAME_SAMPLES]; 2]));
    let mut simulator = Simulator::new(&still(snr_db), &transmitter, 3).unwrap();
    let mut receiver = Receiver::new(&ReceiveConfig::default(), Waveform::default(), 2).unwrap();
    let (mut received, mut delivered) = (Block::default(), Counts::default());
    for block in &sent {
        simulator.propagate(&Block::from_antennas(0, &whole(std::slice::from_ref(block))), &mut received).unwrap();
        receiver.receive(&received, |frame| delivered += frame.counts()).unwrap();
    }
    delivered.headers_failed = receiver.counts().headers_failed;
    assert_eq!(delivered, receiver.counts());
    delivered
}

#[test]
fn a_frame_that_is_cut_anywhere_is_damaged_and_the_next_is_whole() {
    // Through the preambles, the pilots, and each period of sounding with the boundary between the two ports.
    let places = (300..14_600).step_by(1100).chain([14_700, 14_783, 14_850, 14_911, 14_980, 15_080]);
    for (at, snr_db, frame) in places.flat_map(|at| [(at, 12.0, EARLY), (at, 40.0, EARLY), (at, 40.0, LATE)]) {
        let faults: [(&str, Fault); 3] = [
            ("a late burst", &|samples| {
                samples[at..].fill(Complex32::ZERO);
                samples.resize(at + 5000, Complex32::ZERO);
            }),
            ("an underflow", &|samples| drop(samples.splice(at..at, [Complex32::ZERO; 3001]))),
            ("a silent overflow", &|samples| drop(samples.drain(at..FRAME_SAMPLES.min(at + 2041)))),
        ];
        for (name, fault) in faults {
            let counts = counts_with(snr_db, frame, fault);
            // A frame is still whole if the cut is in its first preamble alone.
            let lost = u64::from(at > 768 || name != "an underflow");
            let (seen, what) =
                ([counts.frames_lost, counts.frames_damaged], format!("{name} at {at} of frame {frame}, {snr_db} dB"));
            assert_eq!((seen, counts.frames_received), ([lost; 2], frame as u64 + 3 - lost), "{what}");
            assert!(snr_db < 40.0 || counts.bit_errors == 0, "{what}: {counts:?}");
        }
    }
}

#[test]
fn a_dropped_packet_is_noticed_down_to_2_db() {
    for at in (1600..13_000).step_by(997) {
        let counts = counts_with(2.0, EARLY, &|samples| samples[at..at + 2040].fill(Complex32::ZERO));
        assert_eq!([counts.frames_received, counts.frames_lost, counts.frames_damaged], [15, 1, 1], "{at}");
    }
}

#[test]
fn wrong_bits_alone_do_not_make_a_frame_damaged() {
    // The payload between two groups of pilots is inverted, and the pilots are left alone.
    let counts =
        counts_with(40.0, EARLY, &|samples| samples[1620..2080].iter_mut().for_each(|sample| *sample = -*sample));
    assert!(counts.bit_errors > 400 && counts.frames_lost == 0, "{counts:?}");
}

#[test]
fn a_bad_channel_does_not_pass_for_a_busy_host() {
    for flags in [
        "--snr 2",
        "--snr 2 --scheme siso --doppler 20",
        "--snr 10 --scheme siso --doppler 200",
        "--snr 30 --scheme alamouti --doppler 100",
        "--snr 2 --scheme rsm --doppler 30",
        "--snr 20 --channel tdl --delay-spread 3u --doppler 10",
        "--snr 8 --phase-noise 40 --interferer -3",
        "--snr 2 --tx 4 --rf-chains 1 --doppler 100",
        "--snr 25 --scheme rsm --channel awgn",
        "--snr 25 --scheme rsm --clock-ppm 900",
    ] {
        let run = loopback(&format!("{flags} --duration 16 --seed 5"));
        assert!(number(&run, "ber") > 1e-6, "{flags}: {run}");
        assert!(number(&run, "frames_damaged") < 1e-3 * number(&run, "frames_sent"), "{flags}: {run}");
    }
}

#[test]
fn frames_that_are_timed_on_different_paths_in_turn_are_not_damaged() {
    for seed in [1, 3, 6] {
        let run =
            loopback(&format!("--snr 25 --cfo 50k --channel tdl --delay-spread 0.5u --duration 10 --seed {seed}"));
        assert_eq!(run["frames_damaged"], 0, "seed {seed}: {run}");
    }
}

#[test]
fn frames_in_a_gap_are_damaged_and_those_in_a_fade_are_not() {
    let drops = loopback("--channel los --snr 25 --drop-rate 5 --drop-samples 40k --duration 3 --faults-until 2.5");
    assert!(number(&drops, "frames_lost") > 20.0 && drops["frames_damaged"] == drops["frames_lost"], "{drops}");
    let fades = loopback("--scheme siso --snr 2 --doppler 5 --duration 3");
    assert!(number(&fades, "frames_lost") > 20.0 && fades["frames_damaged"] == 0, "{fades}");
}

#[test]
fn a_fade_on_ofdm_is_never_damage() {
    for flags in ["--doppler 5 --snr 25", "--doppler 40 --snr 10", "--doppler 150 --snr 40 --subcarriers 256"] {
        let run = loopback(&format!("--waveform ofdm --scheme siso --duration 8 {flags}"));
        assert!(
            number(&run, "ber") > 1e-4 && run["frames_damaged"] == 0 && !causes(&run).contains(&"host-late"),
            "{run}"
        );
    }
}

#[test]
fn samples_that_vanish_or_repeat_unmarked_damage_their_frames_on_both_waveforms() {
    for waveform in ["sc", "ofdm", "ofdm --subcarriers 1024"] {
        let capture =
            Capture::of(&format!("--scheme alamouti --rx 2 --mod 16qam --snr 28 --duration 0.5 --waveform {waveform}"));
        for (at, resumes_at) in [(410_000, 410_508), (300_000, 302_040), (550_000, 517_232)] {
            let join = |row: &Vec<Complex64>| [&row[..at], &row[resumes_at..]].concat();
            let replay =
                Capture { antennas: capture.antennas.iter().map(join).collect(), ..capture.clone() }.replay("");
            let is_right = replay["bit_errors"] == 0 && (1.0..=2.0).contains(&number(&replay, "frames_damaged"));
            assert!(is_right && causes(&replay) == ["host-late"], "{waveform} at {at}: {replay}");
        }
    }
}
