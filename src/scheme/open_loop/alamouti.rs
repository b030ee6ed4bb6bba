//! Alamouti's code, and its index-modulated form (Yin, Zou, Wu, Xu and Chen).
//!
//! ```text
//!           port 1   port 2
//! slot 1     x₁       x₂
//! slot 2    −x₂*      x₁*
//! ```
//!
//! In `alamouti-im` the index picks the order of the slots: one bit with two antennas, and four
//! bits, from the first 16 of 24 orders, with the rate-3/4 design for four.

use std::f32::consts::FRAC_1_SQRT_2;

use super::alamouti_im_paper_bound;
use super::orthogonal::{Orthogonal, design};
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, energy};
use crate::error::{Result, require_range};
use crate::scheme::config::choices::{Detector, LINEAR_CODE_DETECTORS};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::config::value::GAIN_STEP;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::theory::curve::{Curve, TheoryChannel};

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    pub fn encode(link: &Link, _: &M, index: usize, x: &[Complex64]) -> M {
        let o = Complex64::ZERO;
        let mut rows = match *x {
            [x1, x2] => vec![vec![x1, x2], vec![-x2.conj(), x1.conj()]],
            _ => vec![
                vec![x[0], x[1], x[2], o],
                vec![-x[1].conj(), x[0].conj(), o, x[2]],
                vec![-x[2].conj(), o, x[0].conj(), -x[1]],
                vec![o, -x[2].conj(), x[1].conj(), x[0]],
            ],
        };
        // The index numbers the orders of the rows lexicographically, so its digits in the factorial base pick them.
        let (size, factorial) = (rows.len(), |n: usize| (1..=n).product::<usize>());
        let slots = Vec::from_iter((0..size).rev().map(|left| rows.remove(index / factorial(left) % (left + 1))));
        let (orders, gain) = (link.shape.index.patterns as f64, link.config.swap_gain.unwrap_or(1.0));
        let mean_energy = x.len() as f64 * (1.0 + (orders - 1.0) * gain * gain) / orders;
        M::from_fn(size, size, |port, slot| slots[slot][port])
            .scale(if index == 0 { 1.0 } else { gain } / mean_energy.sqrt())
    }

    pub fn detect(link: &Link, p: &M, y: &M, _user: usize) -> Decision {
        link.maximum_likelihood(y, |index, x| encode(link, p, index, x))
    }
}

pub const ALAMOUTI: Entry = Entry {
    name: "alamouti",
    summary: "Alamouti's space-time block code",
    antennas: "`tx` 2 or 4, any `rx`",
    has_constellation: true,
    detectors: LINEAR_CODE_DETECTORS,
    options: &[],
    build: |config| build(config, None),
};

pub const ALAMOUTI_IM: Entry = Entry {
    name: "alamouti-im",
    summary: "Alamouti's code with an index in the order of its time slots",
    detectors: &[Detector::Ml],
    options: &["swap_gain"],
    build: |config| {
        let gain = config.swap_gain.get_or_insert(1.0);
        require_range("`swap_gain`", *gain, 0.01, 3.0)?;
        // Both ends must use the value that fits in a header.
        *gain = (*gain / GAIN_STEP).round() / GAIN_STEP.recip();
        build(config, config.swap_gain)
    },
    ..ALAMOUTI
};

const TWO_ANTENNAS: &[&str] = &["x1 x2", "-x2* x1*"];
const FOUR_ANTENNAS: &[&str] = &["x1 x2 x3 0", "-x2* x1* 0 x3", "-x3* 0 x1* -x2", "0 -x3* x2* x1"];

/// Builds the scheme. With a swap gain, the index reorders the slots, and the gain scales every order but the first.
fn build(config: &mut SchemeConfig, swap_gain: Option<f64>) -> Result<Box<dyn Scheme>> {
    config.require_among("`tx`", config.tx, &[2, 4])?;
    let (tx, rx) = config.antennas_or(2, 2)?;
    let (rows, symbols) = if tx == 2 { (TWO_ANTENNAS, 2.0) } else { (FOUR_ANTENNAS, 3.0) };
    let mut orders = orders(rows);
    orders.truncate(if swap_gain.is_some() { 1 << orders.len().ilog2() } else { 1 });
    let gain = |index: usize| if index == 0 { 1.0 } else { swap_gain.unwrap_or(1.0) };
    let mean_energy = symbols * (0..orders.len()).map(|index| gain(index).powi(2)).sum::<f64>() / orders.len() as f64;
    let scaled = |(index, rows): (usize, &Vec<&str>)| design(rows, ((gain(index) / mean_energy.sqrt()) as f32).into());
    let designs: Vec<_> = orders.iter().enumerate().map(scaled).collect();
    if tx == 4 {
        return Ok(Box::new(Orthogonal::<3>::new(tx, rx, config.modulation, &designs)));
    }
    let general = Orthogonal::<2>::new(tx, rx, config.modulation, &designs);
    Ok(match swap_gain {
        Some(1.0) => Box::new(general.with_paper_bound(alamouti_im_paper_bound::bit_error_rate)),
        Some(_) => Box::new(general),
        None => Box::new(Alamouti { general, constellation: Constellation::new(config.modulation) }),
    })
}

/// The plain code for two antennas, written out. It is the baseline of most figures, so its speed counts.
struct Alamouti {
    general: Orthogonal<2>,
    constellation: Constellation,
}

impl Scheme for Alamouti {
    fn shape(&self) -> &Shape {
        self.general.shape()
    }

    fn encode(&mut self, _: &Matrices, labels: &Labels, ports: &mut Matrices) {
        let symbols = labels.symbols[0].iter().zip(&labels.symbols[1]);
        vectorized!(simd => for (codeword, (first, second)) in ports.entries_mut().as_chunks_mut::<4>().0.iter_mut().zip(symbols) {
            let x1 = self.constellation.map(simd, first) * FRAC_1_SQRT_2;
            codeword[0].store(x1);
            codeword[3].store(x1.conj());
            let x2 = self.constellation.map(simd, second) * FRAC_1_SQRT_2;
            codeword[1].store(-x2.conj());
            codeword[2].store(x2);
        });
    }

    fn detect(&mut self, ObservationView { received, gains, .. }: &ObservationView, search: &mut MinimumSearch) {
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            let gain = energy(simd, g) * 0.5;
            for item in items {
                let antennas = || g.as_chunks::<2>().0.iter().zip(received.item(item).as_chunks::<2>().0);
                // One symbol at a time leaves enough registers.
                let mut z = Cx::zero(simd);
                for ([g1, g2], [y1, y2]) in antennas() {
                    z = y2.load(simd).conj_mul_add(g2.load(simd), g1.load(simd).conj_mul_add(y1.load(simd), z));
                }
                search.settle(item, 0, z * FRAC_1_SQRT_2, gain);
                z = Cx::zero(simd);
                for ([g1, g2], [y1, y2]) in antennas() {
                    z = g2.load(simd).conj_mul_add(y1.load(simd), z - y2.load(simd).conj_mul(g1.load(simd)));
                }
                search.settle(item, 1, z * FRAC_1_SQRT_2, gain);
            }
        });
    }

    fn operations(&self) -> Operations {
        let Shape { receive_antennas, modulation, .. } = *self.shape();
        Operations::Fixed(4 * receive_antennas + 2 * (8 * receive_antennas + 2 + modulation.slice_multiplications()))
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        self.general.theory(setting)
    }
}

/// Lists every permutation of the rows, in lexicographic order.
fn orders<'a>(rows: &[&'a str]) -> Vec<Vec<&'a str>> {
    if rows.is_empty() {
        return vec![Vec::new()];
    }
    let starting_with = |first: usize| {
        let rest = [&rows[..first], &rows[first + 1..]].concat();
        orders(&rest).into_iter().map(move |order| [&[rows[first]], &order[..]].concat())
    };
    (0..rows.len()).flat_map(starting_with).collect()
}
