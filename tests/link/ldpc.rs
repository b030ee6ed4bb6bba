//! The LDPC codes in sweeps and live links, against capacity and the convolutional code.

use std::f64::consts::TAU;
use std::ops::ControlFlow;

use linewave::{Complex64, Fec, SchemeConfig, Sweep, SweepConfig};

use crate::capture::*;
use crate::data::arbitrary_bytes;
use crate::ideal::{channel_text, random_channel};
use crate::support::*;

const QPSK: &str = "--scheme siso --rx 1 --channel awgn";

#[test]
fn rate_one_half_works_at_1_3_db_and_live_within_0_3_db_of_that() {
    let point = &lines(&format!("sweep {QPSK} --fec ldpc --ebn0 1.3 --max-bits 6M"))[0];
    assert!(number(point, "frame_error_rate_high") < 1e-2 && number(point, "mean_iterations") < 12.0, "{point}");
    for waveform in ["sc", "ofdm"] {
        let run = loopback(&format!(
            "{QPSK} --fec ldpc --snr 1.6 --cfo 31k --clock-ppm 20 --duration 4 --waveform {waveform}"
        ));
        assert!(number(&run, "frame_error_rate") < 1e-2 && number(&run, "ber_before_fec") > 0.1, "{run}");
    }
}

#[test]
fn headers_are_heard_at_minus_2_db() {
    for flags in ["--cfo 41k --clock-ppm 17", "--seed 5 --sps 3"] {
        let run = loopback(&format!("{QPSK} --fec ldpc-1/3 --iterations 1 --snr -2 --duration 5 {flags}"));
        assert!(number(&run, "frames_received") > 0.99 * number(&run, "frames_sent"), "{run}");
    }
}

#[test]
fn ldpc_needs_2_db_less_than_the_convolutional_code() {
    let scratch = Scratch::new();
    let channel = scratch.file(channel_text(&random_channel(2, 2, 3)));
    let working_snr_db = |fec: &str| {
        let points =
            lines(&format!("sweep --channel-file {channel} --fec {fec} --snr 2:0.25:14 --errors 5 --max-bits 2M"));
        number(points.iter().find(|point| number(point, "frame_error_rate") < 1e-2).unwrap(), "snr_db")
    };
    assert!(working_snr_db("ldpc") + 2.0 <= working_snr_db("conv"));
}

/// Each part of QPSK is BPSK, whose capacity is 0.486 at 0 dB. A plain sum over the noise gives it at any SNR.
#[test]
fn the_bicm_mutual_information_of_qpsk_is_its_capacity() {
    for point in lines(&format!("sweep {QPSK} --snr -10,0,5,30 --show bicm_mutual_information")) {
        let snr = 10f64.powf(number(&point, "snr_db") / 10.0);
        let doubt =
            |n: f64| (-n * n / 2.0).exp() / TAU.sqrt() * (1.0 + (-2.0 * snr - 2.0 * snr.sqrt() * n).exp()).log2();
        let capacity = 2.0 - 2.0 * (-600..600).map(|n| doubt(f64::from(n) / 100.0)).sum::<f64>() / 100.0;
        assert!((number(&point, "bicm_mutual_information") - capacity).abs() < 0.015, "{capacity}: {point}");
    }
}

/// The mutual information is that of the LLRs as they are, so LLRs of the wrong scale would let the code beat it.
#[test]
fn with_every_scheme_the_code_works_just_above_the_bicm_limit_and_not_below() {
    let extra = [
        r#"{"scheme": "rsm", "detector": "separate"}"#,
        r#"{"scheme": "rsm", "tx": 4, "rx": 4, "active": 2, "detector": "separate", "mod": "16qam"}"#,
        r#"{"scheme": "rsm", "tx": 4, "rx": 4, "active": 2, "fractional": true}"#,
        r#"{"scheme": "stlc-sm", "tx": 4, "detector": "ml", "mod": "8psk"}"#,
        r#"{"scheme": "stlc-allocated", "users": 2, "tx": 8, "mod": "16qam"}"#,
        r#"{"scheme": "vblast", "detector": "mmse", "mod": "16qam"}"#,
    ];
    let mut config = SweepConfig::default();
    (config.fec, config.errors, config.max_bits) = (Fec::Ldpc, 5, 100_000);
    for scheme in
        SchemeConfig::names().map(SchemeConfig::new).chain(extra.map(|text| serde_json::from_str(text).unwrap()))
    {
        let sweep = Sweep::new(&scheme, &config).unwrap();
        let error_rate_at = |share: f64| {
            let (wanted, mut snr_db) = (2.0 * share * 10f64.powf(sweep.snr_over_ebn0_db() / 10.0), 10.0);
            for halving in 0..8 {
                let is_low = sweep.bicm_mutual_information(snr_db).unwrap().unwrap() < wanted;
                snr_db += if is_low { 10.0 } else { -10.0 } / f64::from(1 << halving);
            }
            sweep.point(snr_db, |_| ControlFlow::Continue(())).unwrap().unwrap().frame_error_rate.unwrap()
        };
        assert!(error_rate_at(0.49) > 0.9 && error_rate_at(0.62) < 0.1, "{scheme}");
    }
}

#[test]
fn every_rate_carries_a_file_on_both_waveforms_and_through_a_switch() {
    let (scratch, bytes) = (Scratch::new(), arbitrary_bytes(60_000));
    let input = scratch.file(&bytes);
    for (number, fec) in Fec::ALL.iter().filter(|fec| fec.name().starts_with("ldpc")).enumerate() {
        for (kind, flags) in ["", "--waveform ofdm", "--rf-chains 1"].into_iter().enumerate() {
            let output = scratch.path(&format!("out-{number}-{kind}"));
            let run = loopback(&format!("--channel los --snr 9 --fec {fec} {flags} --input {input} --output {output}"));
            assert!(run["frame_error_rate"] == 0.0 && std::fs::read(output).unwrap() == bytes, "{fec} {flags}: {run}");
        }
    }
}

/// A frame of 7,568 symbols and 32 of silence carries 7,680 bits, of which 32 are its CRC.
#[test]
fn goodput_is_the_payload_of_the_good_frames() {
    let (peak_bps, link) = (7648.0 / 7600e-6, "--channel los --fec ldpc");
    let run = loopback(&format!("{link} --snr 20 --duration 2"));
    assert!((number(&run, "goodput_bps") / peak_bps - 1.0).abs() < 0.01, "{run}");
    for point in lines(&format!("sweep {link} --fidelity waveform --snr 0,20 --max-bits 100k")) {
        let share = if point["snr_db"] == 0.0 { 0.0 } else { 1.0 };
        assert!(
            (number(&point, "goodput_bps") - share * peak_bps).abs() < 2e3 && point["frame_error_rate"] == 1.0 - share,
            "{point}"
        );
    }
}

#[test]
fn a_plot_shows_the_quantity_asked_for() {
    let scratch = Scratch::new();
    let plot = scratch.path("plot.svg");
    for (show, words) in [("frame_error_rate", "No errors: 95% upper limit"), ("goodput_bps", "Goodput (Mbit/s)")] {
        lines(&format!("sweep {QPSK} --fec ldpc --snr 0.8,3 --max-bits 100k --show {show} --plot {plot}"));
        assert!(std::fs::read_to_string(&plot).unwrap().contains(words));
    }
    assert_refused("sweep --show goodput_bps", "no frames");
    assert_refused("loopback --fec ldpc --iterations 0", "--iterations");
    assert_refused("sweep --fec conv --code-rate 5/6", "--code-rate");
}

/// Noise twice as strong as the signal covers a tenth of the band, which a code of rate 1/2 can do without.
#[test]
fn subcarriers_under_interference_count_for_less() {
    let capture = Capture::of("--waveform ofdm --scheme alamouti --rx 2 --fec ldpc --snr 8");
    let (level, phases) = (capture.rms() * (2.0f64 / 40.0).sqrt(), random_channel(2, 40, 1));
    let jammed = capture.map(|antenna, n, y| {
        let tone =
            |(number, phase): (u32, &Complex64)| turn(0.28 + 0.002 * f64::from(number), n) * phase / phase.norm();
        y + (0..).zip(&phases[antenna]).map(tone).sum::<Complex64>() * level
    });
    let replay = jammed.replay("");
    assert!(number(&replay, "frames_received") >= 20.0 && number(&replay, "frame_error_rate") < 0.1, "{replay}");
}
