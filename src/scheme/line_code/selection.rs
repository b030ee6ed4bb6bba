//! Antenna selection for MU-STLC, which also yields its MMSE precoder (Joung and Choi, 2020).
//!
//! With h̃ = Qᵀ h*, the matrix Δ of equation 24 is the inverse of λI + Σ (h hᴴ + h̃ h̃ᴴ) over the
//! chosen antennas. Adding an antenna is a rank-two update, and only w = Δ h need be kept for each
//! candidate: it lowers tr Δ by 2 |w|² / (1 + hᴴw), and the rows of the precoder are the chosen wᴴ.

use num_complex::Complex64;

use crate::dsp::algebra::dot;
use crate::dsp::noise::uniform;
use crate::scheme::config::choices::Selection;

/// The state after some antennas have been chosen: Δ h for every antenna, and tr Δ.
#[derive(Clone, Default)]
struct Stage {
    weighted: Vec<Complex64>,
    trace: f64,
}

/// The working storage for antenna selection, which is reused from one channel to the next.
pub struct Selector {
    antennas: usize,
    users: usize,
    /// Each antenna's channel to all 2U receive antennas.
    columns: Vec<Complex64>,
    /// There is one stage for each number of antennas chosen so far.
    stages: Vec<Stage>,
    /// Every antenna, with the chosen ones first.
    order: Vec<usize>,
    trying: Vec<usize>,
}

impl Selector {
    pub fn new(antennas: usize, users: usize) -> Self {
        let columns = vec![Complex64::ZERO; antennas * 2 * users];
        let stages = vec![Stage { weighted: columns.clone(), trace: 0.0 }; users + 1];
        Self { antennas, users, columns, stages, order: Vec::new(), trying: vec![0; users] }
    }

    fn column(&self, antenna: usize) -> &[Complex64] {
        &self.columns[antenna * 2 * self.users..][..2 * self.users]
    }

    fn weighted(&self, stage: usize, antenna: usize) -> &[Complex64] {
        &self.stages[stage].weighted[antenna * 2 * self.users..][..2 * self.users]
    }

    /// Returns the amount by which adding an antenna would lower tr Δ.
    fn benefit(&self, stage: usize, antenna: usize) -> f64 {
        let w = self.weighted(stage, antenna);
        2.0 * dot(w, w).re / (1.0 + dot(self.column(antenna), w).re)
    }

    /// Computes the next stage by adding an antenna, and updates Δ h for the `kept` antennas.
    fn add(&mut self, stage: usize, antenna: usize, kept: impl Iterator<Item = usize>) {
        let rows = 2 * self.users;
        let (trace, damping) = (
            self.stages[stage].trace - self.benefit(stage, antenna),
            1.0 + dot(self.column(antenna), self.weighted(stage, antenna)).re,
        );
        let (before, after) = self.stages.split_at_mut(stage + 1);
        let (old, new) = (&before[stage].weighted, &mut after[0]);
        let added = old[antenna * rows..][..rows].as_chunks::<2>().0;
        new.trace = trace;
        for at in kept.map(|other| other * rows..(other + 1) * rows) {
            let h = &self.columns[at.clone()];
            let along = dot(added.as_flattened(), h) / damping;
            let across =
                added.iter().zip(h.as_chunks::<2>().0).map(|([w1, w2], [h1, h2])| w2 * h1 - w1 * h2).sum::<Complex64>()
                    / damping;
            let updates = new.weighted[at.clone()].as_chunks_mut::<2>().0.iter_mut().zip(old[at].as_chunks::<2>().0);
            for ((new, [old1, old2]), [w1, w2]) in updates.zip(added) {
                *new = [old1 - w1 * along - w2.conj() * across, old2 - w2 * along + w1.conj() * across];
            }
        }
    }

    /// Writes Hᴴ Δ of equation 26, ports by streams and not yet normalised, and returns tr Δ.
    pub fn precode(
        &mut self,
        selection: Selection,
        channel: &[Complex64],
        regulariser: f64,
        seed: u64,
        precoder: &mut [Complex64],
    ) -> f64 {
        let (antennas, users) = (self.antennas, self.users);
        for (entry, &h) in channel.iter().enumerate() {
            self.columns[entry % antennas * 2 * users + entry / antennas] = h;
        }
        self.stages[0].weighted.iter_mut().zip(&self.columns).for_each(|(w, h)| *w = h / regulariser);
        self.stages[0].trace = (2 * users) as f64 / regulariser;
        let mut order = std::mem::take(&mut self.order);
        order.clear();
        order.extend(0..antennas);
        if selection == Selection::Optimal {
            let mut least_trace = f64::INFINITY;
            self.search(0, 0, &mut least_trace, &mut order[..users]);
        }
        let mut draw = uniform(seed);
        for stage in 0..users {
            let best = |merit: &dyn Fn(usize) -> f64| {
                (stage..antennas)
                    .map(|at| (merit(order[at]), at))
                    .max_by(|a, b| a.0.total_cmp(&b.0))
                    .map_or(stage, |(_, at)| at)
            };
            let choice = match selection {
                Selection::Random => stage + (draw() * (antennas - stage) as f64) as usize,
                Selection::NormGreedy => best(&|antenna| dot(self.column(antenna), self.column(antenna)).re),
                Selection::SinrGreedy => best(&|antenna| self.benefit(stage, antenna)),
                _ => stage,
            };
            order.swap(stage, choice);
            // Every antenna is updated, since any may be chosen later, unless the optimal search has already chosen.
            let kept = if selection == Selection::Optimal { users } else { antennas };
            self.add(stage, order[stage], order[..kept].iter().copied());
        }
        precoder.fill(Complex64::ZERO);
        for &antenna in &order[..users] {
            precoder[antenna * 2 * users..]
                .iter_mut()
                .zip(self.weighted(users, antenna))
                .for_each(|(v, w)| *v = w.conj());
        }
        self.order = order;
        self.stages[users].trace
    }

    /// Searches all subsets (equation 30) depth first, so that subsets with a common prefix share its updates.
    fn search(&mut self, stage: usize, first: usize, least_trace: &mut f64, best: &mut [usize]) {
        for antenna in first..=self.antennas - (self.users - stage) {
            self.trying[stage] = antenna;
            if stage + 1 < self.users {
                self.add(stage, antenna, antenna + 1..self.antennas);
                self.search(stage + 1, antenna + 1, least_trace, best);
                continue;
            }
            let trace = self.stages[stage].trace - self.benefit(stage, antenna);
            if trace < *least_trace {
                *least_trace = trace;
                best.copy_from_slice(&self.trying);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;
    use crate::dsp::noise::Noise;
    use crate::dsp::signal::widen;

    /// Evaluates equation 24 by direct matrix inversion.
    fn delta(channel: &DMatrix<Complex64>, chosen: &[usize], regulariser: f64) -> DMatrix<Complex64> {
        let h = channel.select_columns(chosen);
        let partner = DMatrix::from_fn(h.nrows(), h.ncols(), |row, column| {
            h[(row ^ 1, column)].conj() * if row % 2 == 0 { 1.0 } else { -1.0 }
        });
        let loading = DMatrix::from_diagonal_element(h.nrows(), h.nrows(), regulariser.into());
        (&h * h.adjoint() + &partner * partner.adjoint() + loading).try_inverse().unwrap()
    }

    proptest! {
        #![proptest_config(cases(30))]

        #[test]
        fn updates_agree_with_fresh_inverses(seed: u64, regulariser in 1e-3..1.0) {
            let entries: Vec<_> = Noise::new(seed).signal(36).values(0..36).map(widen).collect();
            let (channel, mut precoder) = (DMatrix::from_row_slice(6, 6, &entries), [Complex64::ZERO; 36]);
            let trace = |chosen: &[usize]| delta(&channel, chosen, regulariser).trace().re;
            let least = |sets: Vec<Vec<usize>>| sets.into_iter().min_by(|a, b| trace(a).total_cmp(&trace(b))).unwrap();
            let greedy = (0..3).fold(Vec::new(), |set, _| least((0..6).filter(|m| !set.contains(m)).map(|m| [&set[..], &[m]].concat()).collect()));
            let optimal = least((0u32..64).filter(|mask| mask.count_ones() == 3).map(|mask| (0..6).filter(|m| mask >> m & 1 == 1).collect()).collect());
            for (selection, chosen) in [(Selection::SinrGreedy, greedy), (Selection::Optimal, optimal)] {
                let got = Selector::new(6, 3).precode(selection, &entries, regulariser, 0, &mut precoder);
                let expected = channel.select_columns(&chosen).adjoint() * delta(&channel, &chosen, regulariser);
                assert!((got / trace(&chosen) - 1.0).abs() < 1e-6);
                assert!((DMatrix::from_row_slice(6, 6, &precoder).select_rows(&chosen) - expected).norm() < 1e-6);
            }
        }
    }
}
