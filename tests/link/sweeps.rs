//! Sweeps: their statistics, their theory and their files.

use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;
use std::process::Stdio;

use linewave::{SchemeConfig, Sweep, SweepConfig};

use crate::ideal::{channel_text, random_channel};
use crate::support::*;

/// QPSK on `branches` of Rayleigh fading, each at this Eb/N0 (Proakis's closed form).
pub fn diversity_ber(ebn0: f64, branches: i32) -> f64 {
    let p = (1.0 - (ebn0 / (1.0 + ebn0)).sqrt()) / 2.0;
    let term =
        |k: i32| (1..=k).map(|n| f64::from(branches - 1 + n) / f64::from(n)).product::<f64>() * (1.0 - p).powi(k);
    p.powi(branches) * (0..branches).map(term).sum::<f64>()
}

#[test]
fn exact_theory_is_the_closed_form() {
    for (flags, share, branches) in
        [("stlc", 0.25, 2), ("stlc --detector ml", 0.5, 2), ("alamouti --rx 2", 0.25, 4), ("siso --rx 3", 0.5, 3)]
    {
        let point = &lines(&format!("sweep --scheme {flags} --snr 10 --max-bits 1"))[0];
        assert!((number(point, "theory") / diversity_ber(10.0 * share, branches) - 1.0).abs() < 1e-5, "{point}");
    }
}

#[test]
fn exact_theory_holds_for_every_constellation() {
    for modulation in ["bpsk", "8psk", "32psk", "8qam", "16qam", "32qam", "256qam"] {
        for flags in [
            "alamouti --tx 4 --antenna-corr 0.6 --snr 3",
            "smx --tx 3 --rx 2 --channel los --snr 2",
            "beamforming --channel los --snr -2",
        ] {
            let point = &lines(&format!("sweep --scheme {flags} --mod {modulation} --errors 20000"))[0];
            assert!((number(point, "ber") / number(point, "theory") - 1.0).abs() < 0.03, "{point}");
        }
    }
}

#[test]
fn bounds_lie_above_the_simulation_and_close_in_on_it() {
    for (flags, snr_db, tightness) in [
        ("stlc-sm --tx 4", 24, 3.5),
        ("stlc-sm --tx 2 --mod 16qam", 32, 6.0),
        ("stlc-sm --tx 2 --no-rotation", 25, 1.5),
        ("stlc-sm --channel awgn", 14, 1.5),
        ("alamouti-im --rx 2", 16, 2.5),
        ("alamouti-im --tx 4 --rx 2", 12, 4.0),
        ("st-mbm", 8, 1.5),
        ("st-mbm --antenna-corr 0.5 --mirror-corr 0.5", 10, 2.0),
        ("sm --tx 4", 22, 2.0),
        ("stbc-sm", 14, 2.0),
        ("rsm --tx 8 --active 2 --channel los", 6, 2.0),
        ("rsm --tx 4 --rx 2", 14, 30.0),
    ] {
        let points = lines(&format!("sweep --scheme {flags} --snr -5,5,{snr_db} --errors 1000 --max-bits 1e9"));
        assert!(points.iter().all(|point| number(point, "theory") >= number(point, "ber_low")), "{points:?}");
        assert!(number(&points[2], "theory") < tightness * number(&points[2], "ber"), "{}", points[2]);
    }
}

#[test]
fn the_papers_constants_come_out() {
    let point = &lines("sweep --tx 4 --snr 60 --max-bits 1")[0];
    assert!((number(point, "asymptote") / (12.0 / 6e12) - 1.0).abs() < 1e-9);
    // The union bound's own limit is the paper's 103/8 without its factor of a half.
    assert!((number(point, "theory") / (103.0 / 4.0 / 6e12) - 1.0).abs() < 0.01, "{point}");
    let point = &lines(
        "sweep --scheme rsm --tx 8 --channel los --spacing 5cm --distance 4 --wavelength 5mm --snr 0 --max-bits 1",
    )[0];
    assert!((number(point, "beta") - 2.826).abs() < 5e-4);
    let points = lines("sweep --scheme st-mbm --snr -40,40 --max-bits 1");
    assert!(number(&points[0], "mutual_information") < 0.01 && number(&points[1], "mutual_information") > 1.999);
    // One user on one antenna is plain STLC, whose mean SNR is that of the link.
    let point = &lines("sweep --scheme mu-stlc --users 1 --tx 1 --snr 10 --errors 5000")[0];
    assert!(
        (number(point, "sinr_db") - 10.0).abs() < 0.1
            && (number(point, "ber") / diversity_ber(2.5, 2) - 1.0).abs() < 0.06,
        "{point}"
    );
}

#[test]
fn intervals_cover_the_exact_value_95_times_in_100() {
    let mut scheme = SchemeConfig::new("alamouti");
    scheme.rx = Some(1);
    for (snr_db, errors) in [(0.0, 200), (10.0, 100), (20.0, 30)] {
        let exact = diversity_ber(10f64.powf(snr_db / 10.0) / 4.0, 2);
        let covers = |&seed: &u64| {
            let mut config = SweepConfig::default();
            (config.seed, config.errors, config.threads) = (seed, errors, Some(1));
            let point =
                Sweep::new(&scheme, &config).unwrap().point(snr_db, |_| ControlFlow::Continue(())).unwrap().unwrap();
            (point.ber_low.unwrap()..point.ber_high.unwrap()).contains(&exact)
        };
        // Three standard deviations either side of 950.
        let covered = (0..1000).filter(covers).count();
        assert!((929..=971).contains(&covered), "{covered} at {snr_db} dB");
    }
}

#[test]
fn a_point_without_errors_has_an_upper_limit_and_keeps_to_its_budget() {
    let point = &lines("sweep --channel awgn --snr 40 --max-bits 1e6")[0];
    assert!(point["bit_errors"] == 0 && point["ber_low"] == 0.0 && (1e6..1.01e6).contains(&number(point, "bits")));
    assert!((number(point, "ber_high") * number(point, "draws") - 3.689).abs() < 0.01);
}

#[test]
fn results_do_not_depend_on_threads() {
    for flags in [
        "--scheme stlc-sm,mu-stlc:selection=random,rsm:tx=3:fractional --snr 0,14 --errors 3000",
        "--fidelity waveform --snr 12 --errors 60",
    ] {
        assert_eq!(lines(&format!("sweep {flags} --threads 1")), lines(&format!("sweep {flags} --threads 5")));
    }
}

#[test]
fn eb_n0_is_the_snr_less_the_bits_of_a_use() {
    let point = &lines("sweep --tx 4 --ebn0 5 --max-bits 1")[0];
    assert!((number(point, "snr_db") - 5.0 - 10.0 * 3f64.log10()).abs() < 1e-9);
}

#[test]
fn waveform_sweeps_are_within_1_db_of_symbol_sweeps() {
    for snr_db in [10, 15, 20] {
        let symbol = lines(&format!("sweep --snr {},{} --errors 5000", snr_db - 1, snr_db + 1));
        let waveform =
            &lines(&format!("sweep --fidelity waveform --snr {snr_db} --cfo 30k --clock-ppm 20 --errors 2000"))[0];
        assert!(
            (number(&symbol[1], "ber")..number(&symbol[0], "ber")).contains(&number(waveform, "ber")),
            "{waveform}"
        );
    }
}

#[test]
fn every_scheme_runs_live_without_errors() {
    let scratch = Scratch::new();
    let random =
        |rows, ports| format!("--channel-file {}", scratch.file(channel_text(&random_channel(rows, ports, 3))));
    let own_antennas = format!("--channel-file {}", scratch.file("1,0,0,0\n0,1j,0,0\n0,0,-1,0\n0,0,0,1"));
    let cases = [
        ("stlc-sm", random(2, 2)),
        ("stlc", random(2, 1)),
        ("rsm --tx 5 --rx 5 --active 2 --fractional", "--channel los".to_owned()),
        ("alamouti --tx 4", random(2, 4)),
        ("alamouti-im --swap-gain 0.7071 --mod 16qam", random(2, 2)),
        ("alamouti-im --tx 4", random(2, 4)),
        ("mu-stlc --tx 8 --users 4", random(8, 8)),
        ("mu-stlc --selection optimal --mod 16qam", own_antennas.clone()),
        ("st-mbm", random(4, 8)),
        ("st-mbm --tx 2 --mirrors 3 --slots 3", random(4, 16)),
        ("siso", "--channel awgn".to_owned()),
        ("sm --tx 4", random(2, 4)),
        ("sm --tx 4 --rf-chains 1", random(2, 4)),
        ("ssk --tx 4", random(2, 4)),
        ("ssk --tx 4 --rf-chains 1", random(2, 4)),
        ("stbc-sm", random(2, 4)),
        ("stcm", random(2, 4)),
        ("smx --tx 4 --rx 3", random(3, 4)),
        ("beamforming --tx 4", random(2, 4)),
        ("sdma --tx 8 --users 3", random(6, 8)),
        ("stlc-allocated", own_antennas),
        ("gsm", random(2, 4)),
        ("qsm", random(2, 2)),
        ("vblast", random(2, 2)),
        ("ofdm-im --waveform ofdm", random(1, 1)),
        ("ustld", random(2, 2)),
    ];
    assert!(SchemeConfig::names().all(|name| cases.iter().any(|(flags, _)| flags.split(' ').next() == Some(name))));
    for (flags, channel) in cases {
        let summary =
            loopback(&format!("--scheme {flags} {channel} --snr 30 --cfo 50k --clock-ppm -50 --duration 0.3"));
        assert!(summary["ber_with_lost"] == 0.0 && number(&summary, "frames_received") > 20.0, "{flags}: {summary}");
    }
}

#[test]
fn impossible_sweeps_are_refused_by_name() {
    for (flags, cause) in [
        ("--scheme mu-stlc --tx 80 --users 20 --selection optimal", "3.54e18"),
        ("--scheme st-mbm --tx 2 --mirrors 2 --antenna-corr 0.8 --mirror-corr 0.2", "indefinite"),
        ("--scheme st-mbm --tx 8 --groups 8 --mirrors 6", "2^48"),
        ("--snr 10:1:0", "--snr"),
        ("--errors 0", "--errors"),
        ("--threads 0", "--threads"),
        ("--cfo 1k", "--fidelity waveform"),
        ("--scheme stlc:mood=8psk", "--mod"),
        ("--csv /no/such/folder/out.csv", "--csv"),
        ("--plot out.jpg", ".svg, .pdf or .png"),
        ("--resume", "--csv"),
    ] {
        assert_refused(&format!("sweep {flags}"), cause);
    }
}

#[cfg(unix)]
#[test]
fn finished_points_survive_ctrl_c() {
    let scratch = Scratch::new();
    let (csv, svg) = (scratch.path("out.csv"), scratch.path("out.svg"));
    let arguments = format!("sweep --snr 0,5,100 --max-bits 1e15 --seed 77 --json --csv {csv} --plot {svg}");
    let mut child = linewave(&arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    assert_eq!(BufReader::new(child.stdout.as_mut().unwrap()).lines().take(2).count(), 2);
    interrupt(&child);
    assert!(child.wait().unwrap().success());
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_path(csv).unwrap().deserialize().map(Result::unwrap).collect();
    assert_eq!(
        rows.iter().map(|row| (&row["snr_db"][..], &row["seed"][..])).collect::<Vec<_>>(),
        [("0.0", "77"), ("5.0", "77")]
    );
    assert!(rows[0]["version"] == env!("CARGO_PKG_VERSION") && rows[0]["settings"].contains("rayleigh"));
    let svg = std::fs::read_to_string(svg).unwrap();
    assert!(svg.ends_with("</svg>\n") && svg.contains("\"seed\":77"));
}

#[test]
fn every_built_in_figure_runs() {
    let scratch = Scratch::new();
    for name in linewave::Experiment::names() {
        let points = lines(&format!("figure {name} --errors 1 --max-bits 1 --plot {}", scratch.path("figure.svg")));
        let show = linewave::Experiment::load(name).unwrap().show.name();
        assert!(points.len() > 3 && points.iter().all(|point| point[show].is_number()), "{name}");
    }
}

#[test]
fn a_users_text_stays_text() {
    let scratch = Scratch::new();
    let file = scratch.file(
        "title = '<script>&'\nvalues = '0,5'\n[[curve]]\nlabel = \"=1+1,\\u001b[2J</svg>\"\nflags = '--errors 5'",
    );
    let (csv, svg) = (scratch.path("out.csv"), scratch.path("out.svg"));
    let output = linewave(&format!("figure {file} --csv {csv} --plot {svg}")).output().unwrap();
    let [csv, svg] = [csv, svg].map(|path| std::fs::read_to_string(path).unwrap());
    assert!(output.status.success() && !output.stdout.contains(&0x1b) && csv.contains("\"'=1+1,"));
    assert!(svg.contains("&lt;script&gt;&amp;") && svg.matches("</svg>").count() == 1 && !svg.contains('\u{1b}'));
}

#[test]
fn beta_vanishes_as_the_antennas_close_up() {
    for (antennas, spacing) in [(4, 0.002), (8, 0.002), (8, 0.004), (8, 0.012)] {
        let sweep = format!(
            "sweep --scheme rsm --tx 8 --rx {antennas} --channel los --spacing {spacing} --snr 0 --max-bits 1k"
        );
        assert!(number(&lines(&sweep)[0], "beta").abs() < 1e-3, "{sweep}");
    }
}

#[test]
fn coding_does_not_change_the_merit_of_a_precoder() {
    let beta = |fec: &str| number(&lines(&format!("sweep --scheme rsm --channel los --snr 0 --fec {fec}"))[0], "beta");
    assert!((beta("conv") / beta("none") - 1.0).abs() < 1e-5);
}

#[test]
fn fading_each_frame_gives_the_same_at_both_fidelities() {
    let point = |flags: &str| lines(&format!("sweep --fec conv --ebn0 4 --errors 300 {flags}")).remove(0);
    let [codeword, frame, waveform] = ["--max-bits 3e6", "--fading frame", "--fidelity waveform"].map(point);
    assert_eq!(
        [&codeword, &frame, &waveform].map(|point| point["fading"].as_str().unwrap()),
        ["codeword", "frame", "frame"]
    );
    assert!((0.7..1.4).contains(&(number(&waveform, "ber") / number(&frame, "ber"))), "{frame} {waveform}");
    assert!(number(&codeword, "ber") < number(&frame, "ber") / 2.0);
    // Without a code, only the interval depends on the fading.
    let uncoded = lines("sweep --scheme alamouti --snr 5 --fading frame --errors 2000").remove(0);
    assert!((number(&uncoded, "ber") / number(&uncoded, "theory") - 1.0).abs() < 0.15, "{uncoded}");
    assert_refused("sweep --fidelity waveform --fading codeword", "--fading");
}

#[test]
fn a_delay_line_is_rayleigh_fading_at_symbol_fidelity() {
    let point = &lines("sweep --scheme siso --channel tdl --snr 10 --errors 10000")[0];
    assert!((number(point, "ber") / diversity_ber(5.0, 1) - 1.0).abs() < 0.04, "{point}");
}
