//! Two half-duplex nodes in the simulator.

use crate::data::arbitrary_bytes;
use crate::ideal::{channel_text, random_channel};
use crate::support::*;

const OFFSETS: &str = "--cfo -23k --clock-ppm 30";

#[test]
fn reciprocity_is_within_0_7_db_of_ideal_and_broken_without_calibration() {
    let scratch = Scratch::new();
    for (seed, (scheme, rows, ports)) in
        (1..).zip([("stlc-sm", 2, 2), ("rsm --rx 2", 2, 4), ("mu-stlc --users 2", 4, 2)])
    {
        let channel = scratch.file(channel_text(&random_channel(rows, ports, seed)));
        let link = format!("--scheme {scheme} --tx {ports} --channel-file {channel} --seed {seed}");
        let ideal = lines(&format!("sweep {link} --snr 0:0.5:30 --errors 3000 --max-bits 1M"));
        let ideal = ideal.iter().find(|point| number(point, "ber") < 5e-3).unwrap();
        for waveform in ["sc", "ofdm"] {
            let live = format!(
                "{link} {OFFSETS} --snr {} --csi reciprocity --waveform {waveform}",
                number(ideal, "snr_db") + 0.7
            );
            let run = loopback(&format!("{live} --duration 1.5"));
            assert!(number(&run, "ber_with_lost") < number(ideal, "ber"), "{live}: {run}");
            assert!(number(&run, "calibration_residual_db") < -15.0, "{live}: {run}");
            let raw = loopback(&format!("{live} --duration 0.3 --calibration off"));
            assert!(number(&raw, "ber") > 2.0 * number(ideal, "ber"), "{live}: {raw}");
        }
    }
}

#[test]
fn the_forward_direction_keeps_70_percent_of_its_rate() {
    for flags in ["", "--waveform ofdm", "--scheme rsm --tx 4 --rx 4"] {
        let [udp, air] =
            ["udp", "air"].map(|csi| loopback(&format!("--channel los --snr 25 --duration 2 --csi {csi} {flags}")));
        assert!(
            number(&air, "goodput_bps") > 0.7 * number(&udp, "goodput_bps") && causes(&air).is_empty(),
            "{flags}: {air}"
        );
    }
}

#[test]
fn calibration_is_renewed_when_the_chains_drift_and_not_otherwise() {
    let run =
        |drift: u32| loopback(&format!("--channel los --snr 11 --duration 3 --csi reciprocity --chain-drift {drift}"));
    let (steady, drifting) = (run(0), run(15));
    assert!(number(&steady, "calibration_age_seconds") > 2.5, "{steady}");
    assert!(number(&drifting, "calibration_age_seconds") < 0.5 && number(&drifting, "gap_db") < 0.5, "{drifting}");
}

#[test]
fn ofdm_is_calibrated_across_a_selective_moving_channel() {
    let flags = "--waveform ofdm --rate 20M --tx 4 --channel tdl-c --delay-spread 60ns --doppler 8 --snr 14";
    let run = loopback(&format!("{flags} {OFFSETS} --csi reciprocity --duration 0.3"));
    assert!(number(&run, "gap_db") < 1.0, "{run}");
}

#[test]
fn acknowledgements_return_over_the_air() {
    let (scratch, bytes) = (Scratch::new(), arbitrary_bytes(300_000));
    let (input, output) = (scratch.file(&bytes), scratch.path("output"));
    loopback(&format!("--csi air --snr 28 --drop-rate 10 --feedback-loss 0.2 --input {input} --output {output}"));
    assert!(std::fs::read(output).unwrap() == bytes);
}

#[test]
fn what_cannot_take_turns_is_refused() {
    assert_refused("loopback --csi air --rf-chains 1", "RF chain");
    assert_refused("loopback --csi reciprocity --scheme st-mbm", "--mirrors 0");
    assert_refused("loopback --calibration off", "--csi reciprocity");
}

#[test]
fn return_frames_are_found_at_any_carrier_offset() {
    for cfo in ["450k", "490k", "500k", "-500k", "600k"] {
        let run = loopback(&format!("--csi air --channel los --snr 25 --duration 0.3 --cfo {cfo}"));
        assert!(number(&run, "frames_received") > 20.0 && run["bit_errors"] == 0, "{run}");
    }
}
