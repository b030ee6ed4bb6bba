//! Grids of settings, and the tables and plots that come of them.

use linewave::Results;
use serde_json::Value;

use crate::support::*;

const GRID: &str = "sweep --scheme alamouti --vary rx=1,2 --vary mod=bpsk,qpsk --snr 2,6";

fn stored(name: &str) -> String {
    format!("{}/tests/link/version-3/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// The BER of BPSK with maximal-ratio combining of Rayleigh branches that each have this mean SNR.
fn diversity_ber(branches: i32, snr: f64) -> f64 {
    let one_branch = 0.5 - 0.5 * (snr / (1.0 + snr)).sqrt();
    let binomial = |k: i32| (1..=k).map(|n| f64::from(branches - 1 + n) / f64::from(n)).product::<f64>();
    one_branch.powi(branches) * (0..branches).map(|k| binomial(k) * (1.0 - one_branch).powi(k)).sum::<f64>()
}

/// Alamouti's code halves the power at each of two antennas, and QPSK halves it again for each bit.
fn alamouti_ber(rx: f64, modulation: &str, snr_db: f64) -> f64 {
    diversity_ber(2 * rx as i32, 10f64.powf(snr_db / 10.0) / if modulation == "bpsk" { 2.0 } else { 4.0 })
}

#[track_caller]
fn assert_is_alamouti(point: &Value) {
    let expected = alamouti_ber(number(point, "rx"), point["mod"].as_str().unwrap(), number(point, "snr_db"));
    assert!((number(point, "ber") / expected - 1.0).abs() < 0.2, "{expected} {point}");
}

fn points_in(path: &str) -> Vec<Value> {
    let results = Results::overlay(&[path]).unwrap();
    results.rows().map(|row| serde_json::from_str(&row.to_json()).unwrap()).collect()
}

#[test]
fn each_cell_of_a_grid_has_its_own_settings_and_its_own_theory() {
    let points = lines(&format!("{GRID} --tag room=lab"));
    let cells = Vec::from_iter(points.iter().map(|point| format!("{} {} {}", point["rx"], point["mod"], point["x"])));
    assert!(cells.len() == 8 && cells.is_sorted_by(|a, b| a < b), "{cells:?}");
    points.iter().for_each(assert_is_alamouti);
    assert!(points.iter().all(|point| point["tag_room"] == "lab" && number(point, "operations") > 0.0));
}

#[test]
fn a_bad_grid_is_refused_before_its_first_point() {
    for (flags, cause) in [
        ("--vary tx=2,3000", "with --tx 3000"),
        ("--vary tx", "KEY=VALUES"),
        ("--vary csi_eror=0,1", "csi"),
        ("--vary tx=2,2", "twice"),
        ("--vary tx=2 --vary tx=4", "twice"),
        ("--vary csv=a,b", "does not change the results"),
        ("--vary seed=1:1000 --vary csi_error=0:0.001:0.1", "limit"),
        ("--tag room", "KEY=TEXT"),
    ] {
        assert_refused(&format!("sweep --snr 3 {flags}"), cause);
    }
    assert_refused("measure --vary tx_level=-3,0", "--levels");
    assert_refused("measure --vary snr=1,2 --levels 0", "--levels");
}

#[test]
fn a_grid_that_was_cut_within_a_row_resumes_to_the_same_file() {
    let scratch = Scratch::new();
    let csv = scratch.path("grid.csv");
    lines(&format!("{GRID} --csv {csv}"));
    let whole = std::fs::read_to_string(&csv).unwrap();
    let three_rows: usize = whole.lines().take(4).map(|line| line.len() + 1).sum();
    std::fs::write(&csv, &whole[..three_rows + 60]).unwrap();
    assert!(log(&format!("{GRID} --csv {csv} --resume")).contains("cut short"));
    assert_eq!(std::fs::read_to_string(&csv).unwrap(), whole);
    assert_refused(&format!("{GRID} --csv {csv} --resume --csi-error 0.1"), "csi_error");
}

#[test]
fn a_stored_grid_opens_and_is_not_run_again() {
    let scratch = Scratch::new();
    let csv = scratch.file(std::fs::read(stored("grid.csv")).unwrap());
    lines(&format!("{GRID} --csv {csv} --resume --tag run=new"));
    for path in [csv, stored("grid.dat")] {
        let points = points_in(&path);
        assert!(points.len() == 8 && points.iter().all(|point| point["tag_run"] == "stored"), "{points:?}");
        points.iter().for_each(assert_is_alamouti);
    }
}

/// The values of a column vector of doubles, found by its name in a MATLAB file of version 5 that is not compressed.
fn matlab_column(file: &[u8], name: &str) -> Vec<f64> {
    let word = |bytes: &[u8], at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
    let mut rest = &file[128..];
    loop {
        let (variable, later) = rest[8..].split_at(word(rest, 4));
        // The flags and the dimensions take 16 bytes each, and the name follows them.
        let name_len = word(variable, 36);
        if variable[40..][..name_len] == *name.as_bytes() {
            let data = &variable[40 + name_len.next_multiple_of(8)..];
            assert_eq!([word(variable, 8), word(data, 0), word(data, 4)], [6, 9, 8 * word(variable, 24)]);
            return data[8..].chunks(8).map(|bytes| f64::from_le_bytes(bytes.try_into().unwrap())).collect();
        }
        rest = later;
    }
}

#[test]
fn a_plain_table_and_a_matlab_file_hold_the_points() {
    let scratch = Scratch::new();
    let [dat, mat] = ["grid.dat", "grid.mat"].map(|name| scratch.path(name));
    let rates = Vec::from_iter(lines(&format!("{GRID} --csv {dat} --tag room=a#b%c")).iter().map(|p| number(p, "ber")));
    let text = std::fs::read_to_string(&dat).unwrap();
    // pgfplots splits at any white space, and takes these two marks for the start of a comment.
    assert!(!text.contains(['#', '%']) && text.matches("\n\n").count() == 3, "{text}");
    let rows =
        Vec::from_iter(text.lines().filter(|row| !row.is_empty()).map(|row| Vec::from_iter(row.split_whitespace())));
    let column = rows[0].iter().position(|&name| name == "ber").unwrap();
    assert!(rows.iter().all(|row| row.len() == rows[0].len()));
    assert_eq!(Vec::from_iter(rows[1..].iter().map(|row| row[column].parse::<f64>().unwrap())), rates);

    log(&format!("plot {dat} --csv {mat}"));
    let file = std::fs::read(mat).unwrap();
    assert_eq!(matlab_column(&file, "ber"), rates);
    assert_eq!(matlab_column(&file, "rx"), [1.0, 1.0, 1.0, 1.0, 2.0, 2.0, 2.0, 2.0]);
}

/// The colour of the key that comes before this text in the legend.
fn legend_colour<'a>(svg: &'a str, words: &str) -> &'a str {
    let before = svg.split_once(&format!(">{words}<")).unwrap_or_else(|| panic!("no {words} in {svg}")).0;
    &before.rsplit_once("stroke=\"").unwrap().1[..7]
}

#[test]
fn a_plot_over_a_varied_key_names_what_differs_and_keeps_a_colour_for_each_scheme() {
    let scratch = Scratch::new();
    let plot = scratch.path("grid.svg");
    let grid = "sweep --scheme stlc-sm,sm --tx 4 --rx 2 --snr 4,8 --vary csi_error=0,0.1 --errors 20";
    lines(&format!("{grid} --x csi_error --size ieee-column --plot {plot}"));
    let svg = std::fs::read_to_string(&plot).unwrap();
    assert!(svg.contains(">CSI error<") && svg.contains(r#"width="3.5"#), "{svg}");
    let colour = |scheme: &str, snr_db: u32| legend_colour(&svg, &format!("{scheme}, SNR {snr_db} dB"));
    let [stlc_sm, sm] = ["STLC-SM 4×2, QPSK, JML (3 bit/use)", "SM 4×2, QPSK (4 bit/use)"];
    assert!(colour(stlc_sm, 4) == colour(stlc_sm, 8) && colour(stlc_sm, 4) != colour(sm, 4));
    assert_refused(&format!("{grid} --x csi_eror --plot {plot}"), "csi_error");
}

#[test]
fn a_table_fits_80_columns_under_one_heading() {
    for command in [GRID, "measure --scheme mu-stlc --vary mod=qpsk,16qam --snr 9 --duration 0.05"] {
        let table = String::from_utf8(linewave(command).output().unwrap().stdout).unwrap();
        assert!(table.lines().all(|line| line.chars().count() <= 80) && table.matches("BER").count() == 1, "{table}");
    }
}
