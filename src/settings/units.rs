//! Numbers with SI prefixes and units, such as `2M`, `2.45GHz` and `100ns`.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

const PREFIXES: [(&str, i32); 11] = [
    ("G", 9),
    ("M", 6),
    ("k", 3),
    ("K", 3),
    ("c", -2),
    ("m", -3),
    ("u", -6),
    ("µ", -6),
    ("μ", -6),
    ("n", -9),
    ("p", -12),
];

fn parse(text: &str, units: &[&str], example: &str) -> Result<f64, String> {
    let text = text.trim();
    let bare = units.iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(text);
    let prefixed = PREFIXES.iter().find_map(|&(prefix, power)| Some((bare.strip_suffix(prefix)?, power)));
    let (number, power) = prefixed.unwrap_or((bare, 0));
    // Parsing the exponent with the digits keeps 2.45G exact.
    let exact = format!("{}e{power}", number.trim_end()).parse();
    let value = exact.or_else(|_| number.trim_end().parse().map(|value: f64| value * 10f64.powi(power)));
    value.ok().filter(|value| value.is_finite()).ok_or_else(|| format!("expected a finite number such as {example}"))
}

pub fn hertz(text: &str) -> Result<f64, String> {
    parse(text, &["Hz", "hz", "HZ", "S/s", "sps", "Sps"], "2e6, 2M or 2.45GHz")
}

pub fn seconds(text: &str) -> Result<f64, String> {
    parse(text, &["s"], "1.5, 20ms or 100ns")
}

pub fn metres(text: &str) -> Result<f64, String> {
    parse(text, &["m"], "4, 4m or 5mm")
}

pub fn level_db(text: &str) -> Result<f64, String> {
    parse(text, &["dB", "db", "dBc", "dBFS"], "12 or -3.5dB")
}

pub fn number(text: &str) -> Result<f64, String> {
    parse(text, &["ppm"], "0.35 or 1e-3")
}

pub fn count(text: &str) -> Result<usize, String> {
    let whole = parse(text, &[], "").ok().filter(|value| value.fract() == 0.0 && (0.0..1e18).contains(value));
    whole.map(|value| value as usize).ok_or_else(|| "expected a whole number such as 4 or 1e6".to_owned())
}

/// The most points on one curve.
const MAX_VALUES: usize = 10_000;

/// A list of values and ranges: `10`, `0,5,10`, `0:20`, or `0:2:20` for first, step and last.
pub fn parse_values(text: &str) -> Result<Vec<f64>, String> {
    parse_values_with(text, level_db)
}

/// Does what [`parse_values`] does, for numbers that have another unit than decibels.
pub fn parse_values_with(text: &str, parse: fn(&str) -> Result<f64, String>) -> Result<Vec<f64>, String> {
    let mut values = Vec::new();
    for part in text.split(',') {
        let (first, step, last) = match part.split(':').map(parse).collect::<Result<Vec<_>, _>>()?[..] {
            [only] => (only, 1.0, only),
            [first, last] => (first, 1.0, last),
            [first, step, last] => (first, step, last),
            _ => return Err("a range is first:step:last".to_owned()),
        };
        let steps = ((last - first) / step + 1e-9).floor();
        if !(0.0..(MAX_VALUES - values.len()) as f64).contains(&steps) {
            return Err(format!(
                "a range is first:step:last, where the step leads to the last value, with at most {MAX_VALUES} values in all"
            ));
        }
        // Twelve digits turn 0.30000000000000004 back into 0.3, so that a point's seed does not depend on how it was written.
        for index in 0..=steps as u32 {
            let offset = f64::from(index) * step;
            let is_rounding_error = (first + offset).abs() < 1e-12 * offset.abs();
            let value = if is_rounding_error { 0.0 } else { first + offset };
            let rounded = format!("{value:.11e}").parse().unwrap_or(value);
            // Adding zero turns -0 into 0.
            values.push(rounded + 0.0);
        }
    }
    Ok(values)
}

/// `host:port`, or a port alone on this computer.
pub fn address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.trim_start_matches(':').parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found = text.to_socket_addrs().map_err(|cause| format!("{cause}; expected a port, or host:port"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the host has no address".to_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;

    #[test]
    fn reads_the_forms_in_the_contract() {
        assert_eq!(["2e6", "2M", "2MHz", "2 MS/s", "2000k", "2e3k"].map(hertz), [const { Ok(2e6) }; 6]);
        assert_eq!(
            [hertz("2.45GHz"), hertz("-20k"), seconds("100ns"), seconds("3s")],
            [2.45e9, -2e4, 1e-7, 3.0].map(Ok)
        );
        assert_eq!(["4m", "5mm", "5cm"].map(metres), [4.0, 0.005, 0.05].map(Ok));
        assert_eq!(count("1e6"), Ok(1_000_000));
        assert!(["", "M", "nan", "inf", "1e999", "2MM", "2,5", "3s"].into_iter().all(|text| hertz(text).is_err()));
        assert!(["-1", "2.5"].into_iter().all(|text| count(text).is_err()));
    }

    #[test]
    fn reads_lists_and_ranges() {
        assert_eq!(
            parse_values("-4:2:1,7,0.1:0.1:0.3,9:-1:8").unwrap(),
            [-4.0, -2.0, 0.0, 7.0, 0.1, 0.2, 0.3, 9.0, 8.0]
        );
        assert_eq!(parse_values("-0.3:0.1:0,1e-15").unwrap(), [-0.3, -0.2, -0.1, 0.0, 1e-15]);
        assert!(["0:0:5", "5:1:0", "0:1e-9:1", "1:2:3:4", "1,,2"].into_iter().all(|text| parse_values(text).is_err()));
    }

    proptest! {
        #![proptest_config(cases(2000))]

        #[test]
        fn damaged_text_is_refused_or_finite(text in "[0-9eE+\\-.GMkµnHzsinfa ]{0,10}") {
            assert!([hertz(&text), seconds(&text), metres(&text)].into_iter().flatten().all(f64::is_finite));
        }
    }
}
