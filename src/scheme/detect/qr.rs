//! The QR decomposition from which every detector of multiplexed streams starts, for a batch of 16 channels.
//!
//! With a loading α, the channel A is extended by √α I and factored by modified Gram-Schmidt:
//!
//! ```text
//! [A; √α I] = Q R        ỹ = Qᴴ [y; 0]        |y − A x|² = |ỹ − R x|² − α |x|² + a constant
//! ```
//!
//! The identity holds for any α. The loading keeps R invertible on a singular channel and with fewer antennas than
//! streams. With α equal to the noise variance, the last rows of ỹ are those of an MMSE filter.

use crate::dsp::lanes::*;
use crate::dsp::matrices::{energy, inner_product};

/// The least loading, relative to the channel's energy. It lies just above the rounding errors of single precision.
const LEAST_RELATIVE_LOADING: f32 = 1e-12;
/// The least loading of a channel that has no energy.
const LEAST_LOADING: f32 = 1e-20;

/// The factors of a batch of channels, and the last received vector on their basis.
pub struct Qr {
    antennas: usize,
    streams: usize,
    /// Whether the weakest column is taken at each step, so that a search from the last row meets the strongest first.
    sorts: bool,
    /// Q and R, column after column.
    q: Vec<Lanes>,
    r: Vec<Lanes>,
    /// The energy that each column has left, by which they are sorted.
    column_energies: Vec<[f32; LANES]>,
    residual: Vec<Lanes>,
    /// The stream that each column holds.
    pub order: Vec<[u32; LANES]>,
    /// α
    pub loading: [f32; LANES],
    /// ỹ
    pub rotated: Vec<Lanes>,
}

impl Qr {
    pub fn new(antennas: usize, streams: usize, sorts: bool) -> Self {
        Self {
            q: vec![Lanes::default(); (antennas + streams) * streams],
            r: vec![Lanes::default(); streams * streams],
            column_energies: vec![[0.0; LANES]; streams],
            residual: vec![Lanes::default(); antennas + streams],
            order: vec![[0; LANES]; streams],
            loading: [0.0; LANES],
            rotated: vec![Lanes::default(); streams],
            antennas,
            streams,
            sorts,
        }
    }

    fn height(&self) -> usize {
        self.antennas + self.streams
    }

    /// An entry of R, on or above its diagonal. The diagonal is real.
    #[inline(always)]
    pub fn r(&self, row: usize, column: usize) -> &Lanes {
        &self.r[column * self.streams + row]
    }

    /// An entry of √α R⁻¹, which is the lower block of Q.
    #[inline(always)]
    pub fn scaled_inverse(&self, row: usize, column: usize) -> &Lanes {
        &self.q[column * self.height() + self.antennas + row]
    }

    /// Factors A = `amplitude` · G, with a loading of at least `loading`.
    pub fn factor(&mut self, g: &[Lanes], amplitude: f32, loading: f32) {
        let height = self.height();
        vectorized!(simd => {
            let mut total = Real::splat(simd, 0.0);
            for (stream, column) in self.q.chunks_exact_mut(height).enumerate() {
                let (upper, lower) = column.split_at_mut(self.antennas);
                for (entry, row) in upper.iter_mut().zip(g.chunks_exact(self.streams)) {
                    entry.store(row[stream].load(simd) * amplitude);
                }
                lower.iter_mut().for_each(|entry| entry.store(Cx::zero(simd)));
                let own = energy(simd, &*upper);
                store(own, &mut self.column_energies[stream]);
                self.order[stream] = [stream as u32; LANES];
                total += own;
            }
            let loading = (total * LEAST_RELATIVE_LOADING).max(loading.max(LEAST_LOADING));
            store(loading, &mut self.loading);
            let root = Cx::new(loading.sqrt(), Real::splat(simd, 0.0));
            for step in 0..self.streams {
                for other in (step + 1..self.streams).filter(|_| self.sorts) {
                    let is_weaker = load(simd, &self.column_energies[other]).simd_lt(load(simd, &self.column_energies[step]));
                    swap_entries(simd, is_weaker, &mut self.q, [step * height, other * height], self.antennas + step);
                    swap_entries(simd, is_weaker, &mut self.r, [step * self.streams, other * self.streams], step);
                    swap_labels(simd, is_weaker, &mut self.column_energies, &mut self.order, [step, other]);
                }
                self.q[step * height + self.antennas + step].store(root);
                self.eliminate(simd, step);
            }
        });
    }

    /// Normalises one column, and removes it from the later ones.
    #[inline(always)]
    fn eliminate<S: Simd>(&mut self, simd: S, step: usize) {
        let height = self.height();
        let (pivot, later) = self.q[step * height..].split_at_mut(height);
        let pivot = &mut pivot[..=self.antennas + step];
        let norm = energy(simd, &*pivot).sqrt();
        self.r[step * self.streams + step].store(Cx::new(norm, Real::splat(simd, 0.0)));
        let scale = norm.recip();
        for entry in pivot.iter_mut() {
            entry.store(entry.load(simd) * scale);
        }
        for (other, column) in (step + 1..).zip(later.chunks_exact_mut(height)) {
            let projection = remove_projection(simd, pivot, column);
            self.r[other * self.streams + step].store(projection);
            let left = &mut self.column_energies[other];
            store(load(simd, left) - projection.norm_sqr(), left);
        }
    }

    /// Computes ỹ. Treating y as one more column keeps it accurate on an ill-conditioned channel.
    pub fn rotate(&mut self, y: &[Lanes]) {
        let height = self.height();
        vectorized!(simd => {
            for (row, entry) in self.residual.iter_mut().enumerate() {
                entry.store(if row < self.antennas { y[row].load(simd) } else { Cx::zero(simd) });
            }
            for (step, (column, rotated)) in self.q.chunks_exact(height).zip(&mut self.rotated).enumerate() {
                rotated.store(remove_projection(simd, &column[..=self.antennas + step], &mut self.residual));
            }
        });
    }

    /// The real multiplications of [`Self::factor`] and [`Self::rotate`].
    pub fn multiplications(&self) -> usize {
        let of_step = |step: usize| {
            let rows = self.antennas + step + 1;
            let later = self.streams - step - 1;
            4 * rows + 2 + later * (8 * rows + 2) + 8 * rows
        };
        4 * self.antennas * self.streams + 2 + (0..self.streams).map(of_step).sum::<usize>()
    }
}

/// Subtracts from `column` its projection on a unit vector, and returns the length of that projection.
#[inline(always)]
fn remove_projection<S: Simd>(simd: S, unit: &[Lanes], column: &mut [Lanes]) -> Cx<S> {
    let projection = inner_product(simd, unit, &*column);
    for (entry, unit) in column.iter_mut().zip(unit) {
        entry.store((-projection).mul_add(unit.load(simd), entry.load(simd)));
    }
    projection
}

/// Exchanges two runs of `len` entries, in the lanes of the mask.
#[inline(always)]
fn swap_entries<S: Simd>(simd: S, mask: Mask<S>, entries: &mut [Lanes], [first, second]: [usize; 2], len: usize) {
    let (before, after) = entries.split_at_mut(second);
    for (a, b) in before[first..][..len].iter_mut().zip(after) {
        let old = [a.load(simd), b.load(simd)];
        a.store(Cx::choose(mask, old[1], old[0]));
        b.store(Cx::choose(mask, old[0], old[1]));
    }
}

/// Exchanges the energies and the streams of two columns, in the lanes of the mask.
#[inline(always)]
fn swap_labels<S: Simd>(
    simd: S,
    mask: Mask<S>,
    energies: &mut [[f32; LANES]],
    order: &mut [[u32; LANES]],
    [a, b]: [usize; 2],
) {
    let old = [load(simd, &energies[a]), load(simd, &energies[b])];
    store(mask.select(old[1], old[0]), &mut energies[a]);
    store(mask.select(old[0], old[1]), &mut energies[b]);
    let old = [Word::load_array_ref(simd, &order[a]), Word::load_array_ref(simd, &order[b])];
    mask.select(old[1], old[0]).store_array(&mut order[a]);
    mask.select(old[0], old[1]).store_array(&mut order[b]);
}
