//! One beam for each user, with maximum-ratio combining: `beamforming` and `sdma`.
//!
//! A single user's beam is the dominant right singular vector of its channel. With several users,
//! each beam is the best one in the null space of the others' channels (block diagonalisation). If
//! there are too few antennas for that, it maximises the signal-to-leakage ratio. In both cases it
//! is the w that maximises |Hᵤ w|² / (|H_others w|² + ε |w|²), for a vanishing ε.

use crate::dsp::eigen::Eigen;
use crate::dsp::lanes::*;
use crate::dsp::matrices::{Matrices, column, energy, inner_product};
use crate::dsp::matrix::Matrix;
use crate::scheme::config::choices::{Detector, LINEAR_CODE_DETECTORS};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{CsiBatch, ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::Shape;
use crate::scheme::theory::curve::{Curve, Gain, TheoryChannel};
use crate::scheme::theory::exact::exact_curve;

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    /// Each user's beam is its dominant right singular vector, within the null space of the other users.
    pub fn precode(link: &Link) -> M {
        let (users, antennas, ports) = (link.shape.users, link.shape.receive_antennas, link.shape.ports);
        let mut p = M::zeros(ports, users);
        for user in 0..users {
            let mut others = link.h.clone();
            others.rows_mut(user * antennas, antennas).fill(0.0.into());
            let unheard = M::identity(ports, ports)
                - others.clone().pseudo_inverse(1e-9).expect("the limit is positive") * others;
            let vectors = (link.h_of(user) * unheard).svd(false, true).v_t.expect("they were asked for");
            p.set_column(user, &vectors.row(0).adjoint());
        }
        p.normalize()
    }

    pub fn encode(_: &Link, p: &M, _index: usize, x: &[Complex64]) -> M {
        p * M::from_column_slice(x.len(), 1, x)
    }

    /// Maximum-ratio combining.
    pub fn detect(link: &Link, p: &M, y: &M, user: usize) -> Decision {
        let g = link.h_of(user) * p.column(user);
        (0, vec![link.slice(g.dotc(&y.column(0)) / g.norm_squared())])
    }
}

pub const BEAMFORMING: Entry = Entry {
    name: "beamforming",
    summary: "One stream along the channel's dominant singular vector",
    antennas: "any `tx` and `rx`",
    has_constellation: true,
    detectors: LINEAR_CODE_DETECTORS,
    options: &[],
    build: |config| config.antennas_or(2, 2).map(|(tx, rx)| Beamforming::boxed(config, tx, rx, 1)),
};

pub const SDMA: Entry = Entry {
    name: "sdma",
    summary: "One stream for each user, by block diagonalisation",
    antennas: "`tx` at least `users`, any `rx` at each",
    detectors: &[Detector::Ml],
    options: &["users"],
    build: |config| config.users_and_antennas().map(|(users, tx, rx)| Beamforming::boxed(config, tx, rx, users)),
    ..BEAMFORMING
};

/// The diagonal loading ε, relative to the channel's energy. It allows 100 dB of rejection, and is still far above the
/// rounding error of double precision.
const LOADING: f64 = 1e-10;

struct Beamforming {
    shape: Shape,
    constellation: Constellation,
    codewords: Matrices,
}

impl Beamforming {
    fn boxed(config: &SchemeConfig, tx: usize, rx: usize, users: usize) -> Box<dyn Scheme> {
        let peak_amplitude = (users as f64).sqrt() * config.modulation.peak_amplitude();
        Box::new(Self {
            shape: Shape {
                users,
                streams: users,
                closed_loop: true,
                precoder_energy: 1.0,
                peak_amplitude,
                ..Shape::new(tx, rx, config.modulation)
            },
            constellation: Constellation::new(config.modulation),
            codewords: Matrices::zeros(0, users, 1),
        })
    }
}

/// Returns one user's beamforming vector, which has unit norm.
fn beam(channel: &Matrix, user: usize, antennas: usize) -> Matrix {
    let (ports, own_rows) = (channel.columns(), user * antennas..(user + 1) * antennas);
    let own = Matrix::from_entries(ports, &channel.entries()[own_rows.start * ports..own_rows.end * ports]);
    let others = Matrix::from_fn(channel.rows() - antennas, ports, |row, port| {
        channel[(if row < own_rows.start { row } else { row + antennas }, port)]
    });
    let leakage = others.adjoint().times(&others).plus_identity(LOADING * channel.energy() + 1e-60);
    let quiet = leakage.solve(own.adjoint()).unwrap_or_else(|| own.adjoint());
    let strongest = Matrix::from_entries(antennas, Eigen::of(&own.times(&quiet)).rows.row(0));
    let beam = quiet.times(&strongest.adjoint());
    let norm = beam.energy().sqrt();
    if norm.is_normal() { beam.scaled(norm.recip()) } else { Matrix::identity(ports, 1) }
}

impl Scheme for Beamforming {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        let Shape { users, ports, receive_antennas, .. } = self.shape;
        precoder.set_lane_by_lane(csi.channel, &mut |_, channel, weights| {
            let channel = Matrix::from_entries(ports, channel);
            for user in 0..users {
                let beam = beam(&channel, user, receive_antennas);
                weights[user..]
                    .iter_mut()
                    .step_by(users)
                    .zip(beam.entries())
                    .for_each(|(weight, w)| *weight = w / (users as f64).sqrt());
            }
        });
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.constellation.map_to_streams(labels, 1.0, &mut self.codewords);
        ports.set_product(precoder, &self.codewords);
    }

    fn detect(&mut self, &ObservationView { received, gains, user, .. }: &ObservationView, search: &mut MinimumSearch) {
        let users = self.shape.users;
        vectorized!(simd => for (g, items) in gains.spread_over(received.items()) {
            let gain = energy(simd, column(g, users, user));
            let mut leakage = Real::splat(simd, 0.0);
            for from in (0..users).filter(|&from| search.has_llrs() && from != user) {
                leakage += inner_product(simd, column(g, users, user), column(g, users, from)).norm_sqr() / gain.max(TINY);
            }
            for item in items {
                search.settle(item, 0, inner_product(simd, column(g, users, user), received.item(item)), gain);
                search.allow_for(item, None, leakage);
            }
        });
    }

    fn operations(&self) -> Operations {
        Operations::Fixed(6 * self.shape.receive_antennas + self.shape.modulation.slice_multiplications())
    }

    fn theory(&mut self, setting: &TheoryChannel) -> Option<Curve> {
        let (TheoryChannel::Fixed(entries), Shape { users: 1, receive_antennas, ports, modulation, .. }) =
            (setting, self.shape)
        else {
            return None;
        };
        let channel = Matrix::from_entries(ports, entries);
        Some(exact_curve(modulation, Gain::Fixed(channel.times(&beam(&channel, 0, receive_antennas)).energy())))
    }
}
