//! Adds a detector of our own, and compares it with maximum likelihood on the same bits, channels and noise.
//!
//! `cargo run --release --example detector`

use std::ops::ControlFlow;

use linewave::*;

/// Space shift keying without a search over distances: it picks the port whose channel is most like the samples.
struct Correlator;

impl CustomDetector for Correlator {
    fn detect(&self, observations: Observations) -> Result<Decisions> {
        let [_, _, ports] = observations.g.shape();
        let label = |(y, g): (&[Complex32], &[Complex32])| {
            let likeness = |port: usize| y.iter().zip(g.chunks(ports)).map(|(y, row)| (row[port].conj() * y).re).sum();
            let best = (0..ports).max_by(|&a, &b| f32::total_cmp(&likeness(a), &likeness(b)));
            best.unwrap_or(0) as u64
        };
        Ok(Decisions::Labels(observations.y.matrices().zip(observations.g.matrices()).map(label).collect()))
    }
}

fn main() -> Result<()> {
    let mut settings = Settings::new(Task::Sweep);
    settings.set("scheme", "ssk")?.set("tx", "4")?.set("rx", "4")?.set("snr", "0:4:8")?;
    settings.add_detector(NamedDetector::built_in("ML", Detector::Ml));
    settings.add_detector(NamedDetector::custom("correlator", Correlator));
    for row in settings.plan()?.run(|_| ControlFlow::Continue(()))?.rows() {
        println!("{}, {} dB: {} errors in {} bits", row.label, row.x, row.point.bit_errors, row.point.bits);
    }
    Ok(())
}
