//! Multi-user space-time line codes (Joung and Choi, 2020), and the baseline that only allocates antennas.
//!
//! With x the two symbols of every user, and Q a 90° rotation of each pair, the ports send
//!
//! ```text
//! V x    and then    V Q x*        (equation 8, with |V|² = 1)
//! ```
//!
//! and each two-antenna user combines as in plain STLC (equation 27). In `mu-stlc`, V is the MMSE
//! precoder of equation 26 on one chosen antenna a user. In `stlc-allocated` each user has a share
//! of all the antennas, matched to its own channel, and interference is ignored.

use num_complex::Complex64;

use super::general::combiner_operations;
use super::selection::Selector;
use super::stlc_sm::load_block;
use crate::dsp::lanes::*;
use crate::dsp::matrices::Matrices;
use crate::dsp::noise::derive_seed;
use crate::error::{Result, require};
use crate::scheme::config::choices::{Detector, Selection};
use crate::scheme::config::options::SchemeConfig;
use crate::scheme::detect::search::MinimumSearch;
use crate::scheme::entry::Entry;
use crate::scheme::interface::{CsiBatch, Merit, ObservationView, Operations, Scheme};
use crate::scheme::mapping::constellation::Constellation;
use crate::scheme::mapping::labels::Labels;
use crate::scheme::mapping::shape::{PortUse, Shape};
use crate::support::named::list;

/// The scalar reference implementation for one codeword. Tests check the SIMD code against it.
#[cfg(test)]
pub mod scalar {
    use crate::scheme::scalar::*;

    /// Δ of equation 24, for the chosen antennas.
    fn delta(link: &Link, chosen: &[usize]) -> M {
        let (h, rows) = (link.h.select_columns(chosen), link.h.nrows());
        let partner =
            M::from_fn(rows, chosen.len(), |row, m| h[(row ^ 1, m)].conj() * if row % 2 == 0 { 1.0 } else { -1.0 });
        let loading = M::identity(rows, rows).scale(rows as f64 * link.noise_variance);
        (&h * h.adjoint() + &partner * partner.adjoint() + loading).try_inverse().expect("it is positive definite")
    }

    /// The unnormalised precoder of equation 26, on the antennas chosen by algorithm 1 (by norm) or 2 (by SINR).
    fn mmse(link: &Link) -> M {
        let mut chosen = Vec::new();
        for _ in 0..link.shape.users {
            let cost = |&m: &usize| match link.config.selection {
                Some(Selection::NormGreedy) => -link.h.column(m).norm(),
                _ => delta(link, &[&chosen[..], &[m]].concat()).trace().re,
            };
            chosen.push(least((0..link.shape.ports).filter(|m| !chosen.contains(m)), cost));
        }
        let v = link.h.adjoint() * delta(link, &chosen);
        M::from_fn(v.nrows(), v.ncols(), |m, stream| if chosen.contains(&m) { v[(m, stream)] } else { 0.0.into() })
    }

    /// The precoder of `stlc-allocated`. Users take turns to pick their strongest free antenna, and each user's weights
    /// are matched to its own channel.
    fn allocated(link: &Link) -> M {
        let (mut v, mut free) = (M::zeros(link.shape.ports, link.shape.streams), Vec::from_iter(0..link.shape.ports));
        for user in (0..link.shape.ports).map(|turn| turn % link.shape.users) {
            let m = least(free.clone(), |&m| -link.h_of(user).column(m).norm());
            v.view_mut((m, 2 * user), (1, 2)).copy_from(&link.h_of(user).column(m).adjoint());
            free.retain(|&other| other != m);
        }
        (0..link.shape.users).for_each(|user| _ = v.columns_mut(2 * user, 2).normalize_mut());
        v
    }

    pub fn precode(link: &Link) -> M {
        if link.config.name == "mu-stlc" { mmse(link) } else { allocated(link) }.normalize()
    }

    /// Equation 8: V x in the first slot, and V Q x* in the second.
    pub fn encode(_: &Link, v: &M, _index: usize, x: &[Complex64]) -> M {
        let turned = |row: usize| if row.is_multiple_of(2) { -x[row + 1].conj() } else { x[row - 1].conj() };
        v * M::from_fn(x.len(), 2, |row, slot| if slot == 0 { x[row] } else { turned(row) })
    }

    /// Equation 27: combine as in plain STLC, and divide by one real gain.
    pub fn detect(link: &Link, v: &M, y: &M, user: usize) -> Decision {
        let g = link.h_of(user) * v.columns(2 * user, 2);
        let gain = if link.config.name == "mu-stlc" { mmse(link).norm().recip() } else { g.trace().re };
        (0, [y[(0, 0)] + y[(1, 1)].conj(), y[(1, 0)] - y[(0, 1)].conj()].map(|z| link.slice(z / gain)).to_vec())
    }
}

pub const MU_STLC: Entry = Entry {
    name: "mu-stlc",
    summary: "Multi-user STLC with MMSE precoding on selected antennas",
    antennas: "`tx` at least `users`, `rx` 2 at each",
    has_constellation: true,
    detectors: &[Detector::Ml],
    options: &["users", "selection"],
    build: |config| {
        MuStlc::build(config, &[Selection::SinrGreedy, Selection::Random, Selection::NormGreedy, Selection::Optimal])
    },
};

pub const STLC_ALLOCATED: Entry = Entry {
    name: "stlc-allocated",
    summary: "Plain STLC for each user, on its own share of the antennas",
    antennas: "`tx` a multiple of `users`, `rx` 2 at each",
    build: |config| MuStlc::build(config, ALLOCATIONS),
    ..MU_STLC
};

const ALLOCATIONS: &[Selection] = &[Selection::UserGreedy, Selection::AntennaGreedy];
/// The most antenna subsets that `optimal` may search for each channel. This many take about a tenth of a second.
const MAX_SUBSETS: f64 = 1e6;
/// The floor on the regulariser, which keeps Δ's updates well within double precision. It matters
/// only above an SNR of 80 dB.
const LEAST_REGULARISER: f64 = 1e-8;

struct MuStlc {
    shape: Shape,
    constellation: Constellation,
    selection: Selection,
    selector: Selector,
    /// For each antenna, the user that it serves.
    owners: Vec<Option<usize>>,
    codewords: Matrices,
    /// The gain 1/c of equation 27, and the SINR, for each channel of the last call to `precode`.
    gains: Vec<[f32; LANES]>,
    sinrs: Vec<f64>,
}

impl MuStlc {
    fn build(config: &mut SchemeConfig, selections: &[Selection]) -> Result<Box<dyn Scheme>> {
        config.require_among("`rx`", config.rx, &[2])?;
        let (users, tx, rx) = config.users_and_antennas()?;
        let selection = *config.selection.get_or_insert(selections[0]);
        require!(
            selections.contains(&selection),
            "`selection` must be one of {} for {}, not {selection}",
            list(selections),
            config.name
        );
        require!(
            !ALLOCATIONS.contains(&selection) || tx.is_multiple_of(users),
            "`tx` must be a multiple of `users`, but they are {tx} and {users}"
        );
        let subsets: f64 = (0..users).map(|k| (tx - k) as f64 / (k + 1) as f64).product();
        require!(
            selection != Selection::Optimal || subsets <= MAX_SUBSETS,
            "`selection` optimal would search {subsets:.2e} subsets ({tx} antennas, {users} users) for each channel, \
             over the limit of {MAX_SUBSETS:e}; use sinr-greedy"
        );
        let peak_amplitude = (2.0 * users as f64).sqrt() * config.modulation.peak_amplitude();
        let shape = Shape {
            users,
            streams: 2 * users,
            slots: 2,
            symbols: 2,
            closed_loop: true,
            precoder_energy: 1.0,
            port_use: if ALLOCATIONS.contains(&selection) { PortUse::All } else { PortUse::Selected(users) },
            peak_amplitude,
            ..Shape::new(tx, rx, config.modulation)
        };
        Ok(Box::new(Self {
            shape,
            constellation: Constellation::new(config.modulation),
            selection,
            selector: Selector::new(tx, users),
            owners: vec![None; tx],
            codewords: Matrices::zeros(0, 2 * users, 2),
            gains: Vec::new(),
            sinrs: Vec::new(),
        }))
    }

    /// Gives each user in turn its strongest free antennas, either its whole share at once or one in each round.
    fn allocate(&mut self, channel: &[Complex64], precoder: &mut [Complex64]) {
        let Shape { ports, users, streams, .. } = self.shape;
        let h = |user: usize, port: usize| [channel[2 * user * ports + port], channel[(2 * user + 1) * ports + port]];
        let gain = |user: usize, port: usize| h(user, port).iter().map(Complex64::norm_sqr).sum::<f64>();
        self.owners.fill(None);
        for turn in 0..ports {
            let user = if self.selection == Selection::AntennaGreedy { turn / (ports / users) } else { turn % users };
            let free = (0..ports).filter(|&port| self.owners[port].is_none());
            if let Some(port) = free.max_by(|&a, &b| gain(user, a).total_cmp(&gain(user, b))) {
                self.owners[port] = Some(user);
            }
        }
        precoder.fill(Complex64::ZERO);
        for user in 0..users {
            let own = || (0..ports).filter(|&port| self.owners[port] == Some(user));
            let norm = own().map(|port| gain(user, port)).sum::<f64>().sqrt().max(1e-30);
            own().for_each(|port| {
                precoder[port * streams + 2 * user..][..2].copy_from_slice(&h(user, port).map(|h| h.conj() / norm))
            });
        }
    }

    /// The mean over users of the SINR after combining.
    fn combined_sinr(&self, channel: &[Complex64], precoder: &[Complex64], noise_variance: f64) -> f64 {
        let Shape { ports, users, streams, .. } = self.shape;
        let g = |row: usize, stream: usize| {
            (0..ports).map(|port| channel[row * ports + port] * precoder[port * streams + stream]).sum::<Complex64>()
        };
        let power = |user: usize, from: usize| {
            let [[a, b], [c, d]] = [0, 1].map(|row| [0, 1].map(|stream| g(2 * user + row, 2 * from + stream)));
            (a + d.conj()).norm_sqr() + (b - c.conj()).norm_sqr()
        };
        let sinr = |user: usize| {
            power(user, user)
                / ((0..users).filter(|&from| from != user).map(|from| power(user, from)).sum::<f64>()
                    + 2.0 * noise_variance)
        };
        (0..users).map(sinr).sum::<f64>() / users as f64
    }

    /// Returns the phase rotation of the second receive branch that maximises the combiner's SINR.
    ///
    /// It stands in for the phase reference that the paper assumes. A pair of streams arrives with the
    /// power |E|² + 2 Re(turn · det E), so the SINR is a ratio of sinusoids, which a few steps maximise.
    #[inline(always)]
    fn best_turn<S: Simd>(&self, simd: S, g: &[Lanes], user: usize, noise_variance: f32) -> Cx<S> {
        // Each step maximises the ratio linearised at its last value (Dinkelbach's method), which
        // converges superlinearly.
        const STEPS: usize = 3;
        // This floor prevents division by zero on a noiseless channel.
        const LEAST_DISTURBANCE: f32 = 1e-9;
        let mut sums = [(Real::splat(simd, 0.0), Cx::zero(simd)); 2];
        for from in 0..self.shape.users {
            let [[a, b], [c, d]] = load_block(simd, g, self.shape.streams, 2 * from);
            let (energy, determinant) = &mut sums[usize::from(from != user)];
            *energy += a.norm_sqr() + b.norm_sqr() + c.norm_sqr() + d.norm_sqr();
            *determinant = *determinant + (a * d - b * c) * 2.0;
        }
        let [(own_energy, own), (others_energy, others)] = sums;
        let mut turn = -others.polar().0.conj();
        for _ in 0..STEPS {
            let disturbance =
                (others_energy + (turn * others).re).max(0.0) + (2.0 * noise_variance + LEAST_DISTURBANCE);
            turn = (own - others * ((own_energy + (turn * own).re) / disturbance)).polar().0.conj();
        }
        turn
    }
}

impl Scheme for MuStlc {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn precode(&mut self, csi: &CsiBatch, precoder: &mut Matrices) {
        let noise_variance = f64::from(csi.noise_variance);
        let regulariser = (2.0 * self.shape.users as f64 * noise_variance).max(LEAST_REGULARISER);
        self.gains.resize(precoder.items(), [0.0; LANES]);
        self.sinrs.clear();
        precoder.set_lane_by_lane(csi.channel, &mut |draws, channel, v| {
            let mut trace = None;
            if ALLOCATIONS.contains(&self.selection) {
                self.allocate(channel, v);
            } else {
                trace = Some(self.selector.precode(
                    self.selection,
                    channel,
                    regulariser,
                    derive_seed(csi.seed, draws.start as u64),
                    v,
                ));
            }
            let gain = v.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt().max(1e-30).recip();
            v.iter_mut().for_each(|weight| *weight *= gain);
            self.gains.as_flattened_mut()[draws].fill(gain as f32);
            // Equation 29.
            let sinr = trace.map(|trace| 2.0 * self.shape.users as f64 / (regulariser * trace) - 1.0);
            self.sinrs.push(sinr.unwrap_or_else(|| self.combined_sinr(channel, v, noise_variance)));
        });
    }

    fn encode(&mut self, precoder: &Matrices, labels: &Labels, ports: &mut Matrices) {
        self.codewords.resize(labels.items());
        vectorized!(simd => for item in 0..labels.items() {
            for (x, symbols) in self.codewords.item_mut(item).chunks_exact_mut(4).zip(labels.symbols.chunks_exact(2)) {
                let (x1, x2) = (self.constellation.map(simd, &symbols[0][item]), self.constellation.map(simd, &symbols[1][item]));
                for (entry, value) in x.iter_mut().zip([x1, -x2.conj(), x2, x1.conj()]) {
                    entry.store(value);
                }
            }
        });
        ports.set_product(precoder, &self.codewords);
    }

    fn detect(
        &mut self,
        &ObservationView { received, gains, user, noise_variance, phase_locked, .. }: &ObservationView,
        search: &mut MinimumSearch,
    ) {
        vectorized!(simd => for (draw, (g, items)) in gains.spread_over(received.items()).enumerate() {
            let turn = if phase_locked { Cx::splat(simd, 1.0.into()) } else { self.best_turn(simd, g, user, noise_variance) };
            // After combining, the symbols arrive as α x₁ + β x₂ and α* x₂ − β* x₁.
            let [[a, b], [c, d]] = load_block(simd, g, self.shape.streams, 2 * user);
            let (mut alpha, mut beta) = (a + (turn * d).conj(), b - (turn * c).conj());
            let mut interference = Real::splat(simd, 0.0);
            if phase_locked && !ALLOCATIONS.contains(&self.selection) {
                let gain = Cx::new(load(simd, &self.gains[draw]), Real::splat(simd, 0.0));
                (interference, alpha, beta) = ((alpha - gain).norm_sqr() + beta.norm_sqr(), gain, Cx::zero(simd));
            }
            for from in (0..self.shape.users).filter(|&from| search.has_llrs() && from != user) {
                let [[a, b], [c, d]] = load_block(simd, g, self.shape.streams, 2 * from);
                interference += (a + (turn * d).conj()).norm_sqr() + (b - (turn * c).conj()).norm_sqr();
            }
            let energy = alpha.norm_sqr() + beta.norm_sqr();
            for item in items {
                let [[y11, y12], [y21, y22]] = load_block(simd, received.item(item), 2, 0);
                let (y1, y2) = (y11 + (turn * y22).conj(), turn * y21 - y12.conj());
                for (symbol, z) in [alpha.conj_mul(y1) - beta * y2, beta.conj_mul_add(y1, alpha * y2)].into_iter().enumerate() {
                    search.settle(item, symbol, z, energy);
                }
                search.allow_for(item, None, interference);
            }
        });
    }

    fn noise_gain(&self) -> f32 {
        2.0
    }

    fn operations(&self) -> Operations {
        combiner_operations(&self.shape)
    }

    fn merit(&self, _: &Matrices, _: &Matrices) -> Option<Merit> {
        Some(Merit::Sinr(self.sinrs.iter().sum::<f64>() / self.sinrs.len() as f64))
    }
}
