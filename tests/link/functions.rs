//! A detector, a precoder and a channel of the user's own, through the public traits.

use std::ops::ControlFlow;

use linewave::*;
use proptest::prelude::*;

/// Tries every codeword.
struct Nearest(MatrixBatch);

/// |y − g · x|²
fn distance(y: &[Complex32], g: &[Complex32], x: &[Complex32], slots: usize) -> f32 {
    let streams = x.len() / slots;
    let error = |(place, y): (usize, &Complex32)| {
        let term = |stream: usize| g[place / slots * streams + stream] * x[stream * slots + place % slots];
        (y - (0..streams).map(term).sum::<Complex32>()).norm_sqr()
    };
    y.iter().enumerate().map(error).sum()
}

impl CustomDetector for Nearest {
    fn detect(&self, observations: Observations) -> Result<Decisions> {
        let label = |(y, g): (&[Complex32], &[Complex32])| {
            let distances = self.0.matrices().map(|x| distance(y, g, x, self.0.shape()[2]));
            (0..).zip(distances).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
        };
        Ok(Decisions::Labels(observations.y.matrices().zip(observations.g.matrices()).map(label).collect()))
    }
}

/// Two paths that cancel, unless a precoder turns one of them.
struct Opposed;

impl CustomChannel for Opposed {
    fn draw(&self, _seed: u64, count: usize) -> Result<MatrixBatch> {
        MatrixBatch::new([count, 1, 2], [Complex32::ONE, -Complex32::ONE].repeat(count))
    }
}

struct Matched;

impl CustomPrecoder for Matched {
    fn precode(&self, h: MatrixBatch, _noise_variance: f32) -> Result<MatrixBatch> {
        MatrixBatch::new([h.shape()[0], 2, 1], h.entries().iter().map(Complex32::conj).collect())
    }
}

fn point(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64) -> Point {
    Sweep::new(scheme, config).unwrap().point(snr_db, |_| ControlFlow::Continue(())).unwrap().unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_search_over_the_codewords_makes_the_errors_of_ml(
        name in prop::sample::select(vec!["stlc-sm", "alamouti", "sm", "ssk", "gsm", "vblast", "rsm", "beamforming"]),
        seed: u64,
        snr_db in 0.0..8.0,
    ) {
        let mut scheme = SchemeConfig::new(name);
        scheme.detector = Some(Detector::Ml);
        let own = scheme.clone().with_detector(NamedDetector::custom("mine", Nearest(scheme.codewords().unwrap())));
        let mut config = SweepConfig::default();
        config.seed = seed;
        let [built_in, own] = [scheme, own].map(|scheme| point(&scheme, &config, snr_db));
        assert_eq!(own.bits, built_in.bits);
        assert!(own.bit_errors.abs_diff(built_in.bit_errors) <= 2, "{own:?} {built_in:?}");
    }
}

#[test]
fn a_matched_precoder_doubles_the_snr_of_two_equal_paths() {
    let bpsk = Codebook::from_array("bpsk", [2, 1, 1], &[1.0, -1.0].map(Complex64::from)).unwrap();
    let mut scheme = SchemeConfig::custom(bpsk).with_precoder("matched", Matched);
    scheme.tx = Some(2);
    scheme.rx = Some(1);
    let mut config = SweepConfig::default();
    config.errors = 10_000;
    config.simulator.channel.set_custom("opposed", Opposed);
    // At 0 dB the BER is Q(2).
    let ber = point(&scheme, &config, 0.0).ber.unwrap();
    assert!((ber / 0.02275 - 1.0).abs() < 0.04, "{ber}");
}

#[test]
fn a_live_link_keeps_the_survivors_of_its_scheme() {
    let errors = |survivors: usize| {
        let flags = "loopback --unpaced --duration 0.1 --scheme vblast --tx 4 --snr 8 --detector k-best --survivors";
        crate::support::number(&crate::support::summary(&format!("{flags} {survivors}")), "bit_errors")
    };
    assert!(errors(1) > 1.1 * errors(16));
}
