//! Fewer RF chains than ports, with timed GPIO on the antenna switches and the mirrors.

use super::arrays::{radios, weak_channel};
use super::*;

/// Runs a link at the symbol rate that the refusal of its dwell names.
fn at_advised_rate(bench: &Bench, options: &str, flags: &str) -> Value {
    let link = bench.link(&format!("personality=uhd,{options}"), flags);
    let refusal = stderr(&linewave(&link).output().unwrap());
    let symbol_rate_hz = advised(&refusal.replace(". ", " ").trim().into(), "--symbol-rate");
    let summary = summary(&format!("{link} --symbol-rate {symbol_rate_hz}"));
    bench.assert_well_behaved();
    summary
}

#[test]
fn a_dwell_of_one_codeword_runs_on_every_usrp_at_the_rate_that_the_refusal_names() {
    for (kind, flags) in [
        ("b200", "--profile usrp-b210 --tx-channels 0,1 --rate 250k --duration 8"),
        ("x300", "--profile usrp-x310 --duration 1.5"),
        ("n3xx", "--profile usrp-n310 --duration 1.5"),
    ] {
        let bench = Bench::new();
        let options = format!("type={kind},switch=1,{}", bench.channel(&weak_channel(2, 4)));
        let summary = at_advised_rate(&bench, &options, &format!("{flags} --tx 4 --rf-chains 1 --dwell 1"));
        assert!(number(&summary, "frames_received") >= 1.0 && summary["bit_errors"] == 0, "{summary}");
        // A codeword of two slots has two index bits and two QPSK symbols.
        assert!(summary["bits_per_use"] == 3.0 && (number(&summary, "index_share") - 1.0 / 3.0).abs() < 1e-9);
    }
}

#[test]
fn gpio_sets_the_mirrors_of_one_chain_or_of_two() {
    for (switch, ports, scheme) in [
        ("switch=1", 16, "st-mbm --groups 1 --tx 4 --mirrors 2 --rf-chains 1"),
        ("switch=1,switch_bits=2", 8, "st-mbm --rf-chains 2"),
        ("switch=1,switch_bits=2", 8, "stcm --mirrors 2 --rf-chains 2"),
    ] {
        let bench = Bench::new();
        let options = format!("type=x300,{switch},{}", bench.channel(&weak_channel(2, ports)));
        let flags = format!("--profile usrp-x310 --scheme {scheme} --rx 2 --duration 2");
        let summary = at_advised_rate(&bench, &options, &flags);
        assert!(number(&summary, "frames_received") >= 2.0 && summary["bit_errors"] == 0, "{summary}");
    }
}

#[test]
fn mu_stlc_selects_its_antennas_through_switches() {
    let bench = Bench::new();
    let switches = "type=x300,switch=1,switch_bits=2,switch_shared=1";
    let options = format!("personality=uhd,{switches},{}", bench.channel(&weak_channel(4, 4)));
    let lists = format!("{} {}", radios("tx", &[""]), radios("rx", &["", "cfo=4e3"]));
    let flags = format!("{lists} --profile usrp-x310 --scheme mu-stlc --users 2 --tx 4 --rf-chains 2 --duration 1");
    assert_clean(&summary(&bench.link(&options, &flags)));
    bench.assert_well_behaved();
}
