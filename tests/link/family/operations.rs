//! The counts of real multiplications.

use linewave::{SchemeConfig, Sweep, SweepConfig};

fn operations(scheme: &str, snr_db: f64) -> f64 {
    let scheme: SchemeConfig = serde_json::from_str(scheme).unwrap();
    Sweep::new(&scheme, &SweepConfig::default()).unwrap().operations(snr_db).unwrap().unwrap()
}

#[test]
fn every_scheme_has_a_count() {
    for name in SchemeConfig::names() {
        assert!(operations(&format!(r#"{{"scheme": "{name}"}}"#), 10.0) > 0.0, "{name}");
    }
}

/// The ST-MBM paper puts a search of STCM at 10 T Nr 2^bits multiplications, and its own at a fifth of that.
#[test]
fn st_mbm_needs_at_most_a_fifth_of_the_multiplications_of_stcm() {
    let stcm = operations(r#"{"scheme": "stcm", "mirrors": 4, "rx": 4}"#, 10.0);
    let st_mbm = operations(r#"{"scheme": "st-mbm", "tx": 2, "mirrors": 6, "rx": 4}"#, 10.0);
    assert!((1.0..1.15).contains(&(stcm / (10.0 * 2.0 * 4.0 * 4096.0))), "{stcm}");
    assert!(st_mbm < stcm / 5.0, "{st_mbm}");
}

#[test]
fn a_tree_search_costs_less_as_the_noise_falls_and_never_less_than_a_linear_detector() {
    let ml = r#"{"scheme": "vblast", "tx": 4, "mod": "16qam"}"#;
    let linear = operations(r#"{"scheme": "vblast", "tx": 4, "mod": "16qam", "detector": "mmse"}"#, 10.0);
    let [noisy, clean] = [10.0, 40.0].map(|snr_db| operations(ml, snr_db));
    assert!(
        linear < clean && clean < 1.2 * linear && 1.2 * clean < noisy && noisy < 65_536.0,
        "{linear} {clean} {noisy}"
    );
    assert_eq!(operations(ml, 10.0), noisy);
}
