//! Schemes that switches send through fewer RF chains than they have ports, on the simulator.

use crate::ideal::{channel_text, random_channel};
use crate::support::*;

#[test]
fn switched_mirrors_are_within_half_a_db_of_their_sweep_on_the_same_channel() {
    for (scheme, ports, chains, snr_db) in
        [("st-mbm --groups 1 --tx 4 --mirrors 2", 16, 1, 7.0), ("st-mbm", 8, 2, 8.0), ("stcm --mirrors 2", 8, 2, 13.0)]
    {
        let scratch = Scratch::new();
        let channel = scratch.file(channel_text(&random_channel(2, ports, 3)));
        let link = format!("--scheme {scheme} --rx 2 --channel-file {channel}");
        let ideal = lines(&format!("sweep {link} --snr {},{snr_db} --errors 2e4", snr_db - 0.5));
        let switched = loopback(&format!("{link} --rf-chains {chains} --snr {snr_db} --duration 6"));
        let bounds = 0.9 * number(&ideal[1], "ber")..number(&ideal[0], "ber");
        assert!(number(&switched, "bit_errors") > 1000.0, "{switched}");
        assert!(bounds.contains(&number(&switched, "ber_with_lost")), "{scheme}: {bounds:?} {switched}");
    }
}

#[test]
fn too_few_chains_are_refused_with_the_number_needed() {
    assert_refused("loopback --scheme st-mbm --rf-chains 1", "one RF chain needs --groups 1");
    assert_refused("loopback --scheme stcm --rf-chains 1", "--rf-chains must be 2");
    assert_refused("loopback --scheme mu-stlc --users 3 --rf-chains 2", "--rf-chains must be 3");
    assert_refused("loopback --scheme stcm --rf-chains 2 --dwell 4", "--dwell must be 1");
}

#[test]
fn a_long_dwell_shows_how_few_of_its_bits_are_index_bits() {
    let flags = "--tx 4 --rf-chains 1 --dwell 500 --snr 10";
    // Each 500 codewords of two slots carry 2,000 symbol bits and two index bits.
    let point = lines(&format!("measure {flags} --duration 0.2")).remove(0);
    for result in [&loopback(&format!("{flags} --duration 0.2")), &point] {
        assert!((number(result, "bits_per_use") - 2.002).abs() < 1e-9, "{result}");
        assert!((number(result, "index_share") - 2.0 / 2002.0).abs() < 1e-9, "{result}");
    }
    assert!(point["label"].as_str().unwrap().contains("index"), "{point}");
}

#[test]
fn only_a_scheme_that_one_chain_can_send_is_listed_as_switchable() {
    for (scheme, is_switchable) in
        [("stlc-sm", true), ("st-mbm --groups 1", true), ("st-mbm", false), ("stcm", false), ("mu-stlc", false)]
    {
        assert_eq!(lines(&format!("schemes --scheme {scheme}"))[0]["switchable"], is_switchable, "{scheme}");
    }
}
