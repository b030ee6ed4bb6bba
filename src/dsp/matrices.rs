//! Batches of small complex matrices, a different matrix in each lane.

use num_complex::{Complex32, Complex64};

use super::lanes::*;
use super::matrix::Matrix;
use super::signal::{narrow, widen};

/// A function that takes a range of lane indices and the matrix that they share, and writes an output matrix.
type LaneFunction<'a> = dyn FnMut(std::ops::Range<usize>, &[Complex64], &mut [Complex64]) + 'a;

/// A sequence of row-major matrices of [`Lanes`]. Each item holds [`LANES`] matrices.
#[derive(Clone, Debug)]
pub struct Matrices {
    rows: usize,
    columns: usize,
    entries: Vec<Lanes>,
}

impl Matrices {
    pub fn zeros(items: usize, rows: usize, columns: usize) -> Self {
        let entries = vec![Lanes::default(); items * rows * columns];
        Self { rows, columns, entries }
    }

    /// Creates a batch of one item, with the same row-major matrix in every lane.
    pub fn splat(columns: usize, entries: &[Complex32]) -> Self {
        let rows = entries.len() / columns;
        let entries = entries.iter().copied().map(Lanes::splat).collect();
        Self { rows, columns, entries }
    }

    pub fn items(&self) -> usize {
        self.entries.len() / (self.rows * self.columns)
    }

    pub fn resize(&mut self, items: usize) {
        self.entries.resize(items * self.rows * self.columns, Lanes::default());
    }

    /// Changes the size. Old values remain until they are overwritten.
    pub fn reshape(&mut self, items: usize, rows: usize, columns: usize) {
        self.rows = rows;
        self.columns = columns;
        self.resize(items);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    pub fn item(&self, item: usize) -> &[Lanes] {
        let size = self.rows * self.columns;
        &self.entries[item * size..][..size]
    }

    #[inline(always)]
    pub fn item_mut(&mut self, item: usize) -> &mut [Lanes] {
        let size = self.rows * self.columns;
        &mut self.entries[item * size..][..size]
    }

    /// The matrix in one lane of one item.
    pub fn lane(&self, item: usize, lane: usize) -> Matrix {
        Matrix::from_fn(self.rows, self.columns, |row, column| {
            widen(self.item(item)[row * self.columns + column].lane(lane))
        })
    }

    pub fn entries(&self) -> &[Lanes] {
        &self.entries
    }

    pub fn entries_mut(&mut self) -> &mut [Lanes] {
        &mut self.entries
    }

    /// Pairs each item with the range of items that it applies to in another batch of `later` items.
    ///
    /// Channels change more slowly than codewords, so one item may serve several.
    #[inline(always)]
    pub fn spread_over(&self, later: usize) -> impl Iterator<Item = (&[Lanes], std::ops::Range<usize>)> {
        let hold = later.div_ceil(self.items());
        let items = self.entries.chunks_exact(self.rows * self.columns).enumerate();
        items.map(move |(item, entries)| (entries, item * hold..later.min((item + 1) * hold)))
    }

    /// Adds `left · right` to every item. `left` is repeated as by [`Self::spread_over`], and `right` has either one
    /// item for each or one for all.
    pub fn add_product(&mut self, left: &Matrices, right: &Matrices) {
        self.multiply::<true>(left, right);
    }

    /// Sets every item to `left · right`, with the operands paired as in [`Self::add_product`].
    pub fn set_product(&mut self, left: &Matrices, right: &Matrices) {
        self.multiply::<false>(left, right);
    }

    fn multiply<const ADD: bool>(&mut self, left: &Matrices, right: &Matrices) {
        let (rows, inner, columns, last) = (self.rows, left.columns, self.columns, right.items() - 1);
        if (inner, columns) == (2, 2) && last + 1 >= self.items() {
            return self.multiply_by_squares::<ADD>(left, right);
        }
        vectorized!(simd => for (left, items) in left.spread_over(self.items()) {
            for item in items {
                let (right, sums) = (right.item(item.min(last)), self.item_mut(item));
                for row in 0..rows {
                    let left = &left[row * inner..][..inner];
                    for (column, out) in sums[row * columns..][..columns].iter_mut().enumerate() {
                        let mut sum = if ADD { out.load(simd) } else { Cx::zero(simd) };
                        for (k, entry) in left.iter().enumerate() {
                            sum = entry.load(simd).mul_add(right[k * columns + column].load(simd), sum);
                        }
                        out.store(sum);
                    }
                }
            }
        });
    }

    /// The commonest product, by 2 × 2 matrices, without loops over their entries.
    fn multiply_by_squares<const ADD: bool>(&mut self, left: &Matrices, right: &Matrices) {
        let squares = right.entries.as_chunks::<4>().0;
        vectorized!(simd => for (left, items) in left.spread_over(self.items()) {
            for item in items {
                let ([a, b, c, d], sums) = (&squares[item], self.item_mut(item).as_chunks_mut::<2>().0);
                for ([x, y], [first, second]) in left.as_chunks::<2>().0.iter().zip(sums) {
                    let sum = if ADD { first.load(simd) } else { Cx::zero(simd) };
                    first.store(y.load(simd).mul_add(c.load(simd), x.load(simd).mul_add(a.load(simd), sum)));
                    let sum = if ADD { second.load(simd) } else { Cx::zero(simd) };
                    second.store(y.load(simd).mul_add(d.load(simd), x.load(simd).mul_add(b.load(simd), sum)));
                }
            }
        });
    }

    /// Cuts the rows into as many equal groups as there are phasors, and multiplies each group by its own.
    pub fn turn_groups_of_rows(&mut self, phasors: impl ExactSizeIterator<Item = Lanes>) {
        let group_entries = self.rows() / phasors.len().max(1) * self.columns();
        for (group, phasors) in phasors.enumerate() {
            vectorized!(simd => for item in 0..self.items() {
                for entry in &mut self.item_mut(item)[group * group_entries..][..group_entries] {
                    entry.store(entry.load(simd) * phasors.load(simd));
                }
            });
        }
    }

    pub fn set_identity(&mut self) {
        self.entries.fill(Lanes::default());
        for matrix in self.entries.chunks_exact_mut(self.rows * self.columns) {
            matrix.iter_mut().step_by(self.columns + 1).take(self.columns).for_each(|entry| entry.re = [1.0; LANES]);
        }
    }

    /// Sets every item to the conjugate transpose of another's.
    pub fn set_adjoint(&mut self, source: &Matrices) {
        let columns = self.columns;
        vectorized!(simd => for item in 0..self.items() {
            for (column, row) in source.item(item).chunks_exact(source.columns).enumerate() {
                for (adjoint_row, entry) in self.item_mut(item).chunks_exact_mut(columns).zip(row) {
                    adjoint_row[column].store(entry.load(simd).conj());
                }
            }
        });
    }

    /// Inverts every item by Gauss-Jordan elimination, which needs no pivoting on positive definite matrices.
    pub fn invert_positive_definite(&mut self) {
        let size = self.rows;
        vectorized!(simd => for matrix in self.entries.chunks_exact_mut(size * size) {
            for pivot in 0..size {
                let scale = matrix[pivot * size + pivot].load(simd).re.max(TINY).recip();
                matrix[pivot * size + pivot] = Lanes::splat(Complex32::ONE);
                for entry in &mut matrix[pivot * size..][..size] {
                    entry.store(entry.load(simd) * scale);
                }
                for row in (0..size).filter(|&row| row != pivot) {
                    let factor = -std::mem::take(&mut matrix[row * size + pivot]).load(simd);
                    for column in 0..size {
                        let sum = factor.mul_add(matrix[pivot * size + column].load(simd), matrix[row * size + column].load(simd));
                        matrix[row * size + column].store(sum);
                    }
                }
            }
        });
    }

    /// Sets each lane's matrix from the same lane of `source`, by a function in double precision.
    ///
    /// Neighbouring lanes with the same source matrix share one call, which receives their indices.
    pub fn set_lane_by_lane(&mut self, source: &Matrices, function: &mut LaneFunction) {
        let (mut input, mut output) = (Vec::new(), vec![Complex64::ZERO; self.rows * self.columns]);
        for item in 0..self.items() {
            let (entries, mut lane) = (source.item(item), 0);
            while lane < LANES {
                let differs = |&other: &usize| entries.iter().any(|entry| entry.lane(other) != entry.lane(lane));
                let end = (lane + 1..LANES).find(differs).unwrap_or(LANES);
                input.clear();
                input.extend(entries.iter().map(|entry| widen(entry.lane(lane))));
                function(item * LANES + lane..item * LANES + end, &input, &mut output);
                for (entry, &value) in self.item_mut(item).iter_mut().zip(&output) {
                    (lane..end).for_each(|lane| entry.set_lane(lane, narrow(value)));
                }
                lane = end;
            }
        }
    }
}

/// Σ conj(a[k]) b[k] over two equally long runs of entries.
#[inline(always)]
pub fn inner_product<'a, S: Simd>(
    simd: S,
    a: impl IntoIterator<Item = &'a Lanes>,
    b: impl IntoIterator<Item = &'a Lanes>,
) -> Cx<S> {
    let mut sum = Cx::zero(simd);
    for (a, b) in a.into_iter().zip(b) {
        sum = a.load(simd).conj_mul_add(b.load(simd), sum);
    }
    sum
}

/// Σ |a[k]|² over a run of entries.
#[inline(always)]
pub fn energy<'a, S: Simd>(simd: S, entries: impl IntoIterator<Item = &'a Lanes>) -> Real<S> {
    let mut sum = Real::splat(simd, 0.0);
    for entry in entries {
        let entry = entry.load(simd);
        sum = entry.re.mul_add(entry.re, entry.im.mul_add(entry.im, sum));
    }
    sum
}

/// One column of a row-major matrix that is `columns` wide.
#[inline(always)]
pub fn column(matrix: &[Lanes], columns: usize, column: usize) -> impl Iterator<Item = &Lanes> {
    (column..).step_by(columns).map_while(|entry| matrix.get(entry))
}
