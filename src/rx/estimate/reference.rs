//! Fits one block of reference symbols at one antenna by least squares: a gain for each cell, and the carrier leak.
//!
//! Within a cell of reference symbols p, the samples are y = z·p + leak + e. With p̃ = p − mean(p), the estimate is z =
//! Σ p̃* y / Σ |p̃|².

use num_complex::{Complex32, Complex64};

use crate::dsp::lanes::*;
use crate::dsp::signal::{Signal, widen};
use crate::frame::layout::ReferenceBlock;
use crate::frame::sequences::SOUNDING_PERIOD;

/// The carrier leak of one block, and the residuals that the fit leaves in the symbols (e) and in their slopes (y′).
#[derive(Clone, Copy, Default)]
pub struct Fit {
    pub leak: Complex64,
    /// Σ|e|², Σ Re(e y′*) and Σ|y′|².
    pub error_energy: f64,
    pub error_along_slope: f64,
    pub slope_energy: f64,
}

/// A block of reference symbols laid out for SIMD. Each cell is padded to a power of two, so that summing it takes only
/// a few lane shuffles.
pub struct ReferenceSymbols {
    cells: usize,
    cell_symbols: usize,
    pitch: usize,
    /// The symbols minus their mean, and a mask that is 1 at a symbol and 0 in the padding.
    vectors: Vec<(Lanes, [f32; LANES])>,
    /// The mean symbol. Pilots sum to zero in every cell. Sounding does not, but has only one cell in each block.
    mean: Complex32,
    inverse_energy: f32,
}

impl ReferenceSymbols {
    pub fn new(&ReferenceBlock { cell_symbols, ref symbols, .. }: &ReferenceBlock) -> Self {
        let cells = symbols.len() / cell_symbols;
        let pitch = cell_symbols.next_power_of_two();
        let sum = if cell_symbols == SOUNDING_PERIOD { symbols.iter().sum() } else { Complex32::ZERO };
        let mean = sum / symbols.len() as f32;
        let mut vectors = vec![(Lanes::default(), [0.0; LANES]); (cells * pitch).div_ceil(LANES)];
        for (n, symbol) in symbols.iter().enumerate() {
            let at = n / cell_symbols * pitch + n % cell_symbols;
            let (centred, present) = &mut vectors[at / LANES];
            centred.set_lane(at % LANES, symbol - mean);
            present[at % LANES] = 1.0;
        }
        Self {
            cells,
            cell_symbols,
            pitch,
            vectors,
            mean,
            inverse_energy: (cell_symbols as f32 * (1.0 - mean.norm_sqr())).recip(),
        }
    }

    /// The degrees of freedom that remain after fitting the gains and the leak.
    pub fn freedom(&self) -> usize {
        self.cells * (self.cell_symbols - 1) - 1
    }

    /// Fits both the received symbols and their slopes, and calls `found` with each cell's number and its two gains.
    pub fn fit(&self, values: &mut Signal, slopes: &mut Signal, mut found: impl FnMut(usize, [Complex32; 2])) -> Fit {
        if self.pitch != self.cell_symbols {
            self.pad_cells(values);
            self.pad_cells(slopes);
        }
        let len = self.vectors.len();
        let parts = [
            &values.re.as_chunks::<LANES>().0[..len],
            &values.im.as_chunks().0[..len],
            &slopes.re.as_chunks().0[..len],
            &slopes.im.as_chunks().0[..len],
        ];
        vectorized!(simd => {
            let mut value_sum = Cx::zero(simd);
            let mut slope_sum = Cx::zero(simd);
            for (at, (_, present)) in self.vectors.iter().enumerate() {
                let (value, slope) = load_both(simd, parts, at);
                value_sum = value.scale_add(load(simd, present), value_sum);
                slope_sum = slope.scale_add(load(simd, present), slope_sum);
            }
            let per_symbol = ((self.cells * self.cell_symbols) as f32).recip();
            let value_mean = value_sum.group_totals(LANES) * per_symbol;
            let slope_mean = slope_sum.group_totals(LANES) * per_symbol;
            let mut leak = Complex32::new(value_mean.re[0], value_mean.im[0]);
            let [mut error_energy, mut error_along_slope, mut slope_energy] = [Real::splat(simd, 0.0); 3];
            let together = self.pitch.div_ceil(LANES);
            let mut first = 0;
            let mut cell = 0;
            while first < len {
                let mut gain = Cx::zero(simd);
                let mut gain_slope = Cx::zero(simd);
                for at in first..first + together {
                    let p = self.vectors[at].0.load(simd);
                    let (value, slope) = load_both(simd, parts, at);
                    gain = p.conj_mul_add(value, gain);
                    gain_slope = p.conj_mul_add(slope, gain_slope);
                }
                let gain = gain.group_totals(self.pitch) * self.inverse_energy;
                let gain_slope = gain_slope.group_totals(self.pitch) * self.inverse_energy;
                for at in first..first + together {
                    let p = self.vectors[at].0.load(simd);
                    let present = load(simd, &self.vectors[at].1);
                    let (value, slope) = load_both(simd, parts, at);
                    let error = (-p).mul_add(gain, value - value_mean) * present;
                    let slope = (-p).mul_add(gain_slope, slope - slope_mean) * present;
                    error_energy += error.norm_sqr();
                    error_along_slope += error.conj_mul(slope).re;
                    slope_energy += slope.norm_sqr();
                }
                let mut gains = Lanes::default();
                let mut gain_slopes = Lanes::default();
                let mut lane = 0;
                gains.store(gain);
                gain_slopes.store(gain_slope);
                leak -= gains.lane(0) * self.mean;
                while lane < LANES && cell < self.cells {
                    found(cell, [gains.lane(lane), gain_slopes.lane(lane)]);
                    cell += 1;
                    lane += self.pitch;
                }
                first += together;
            }
            Fit {
                leak: widen(leak),
                error_energy: error_energy.reduce_sum().into(),
                error_along_slope: error_along_slope.reduce_sum().into(),
                slope_energy: slope_energy.reduce_sum().into(),
            }
        })
    }

    fn pad_cells(&self, symbols: &mut Signal) {
        symbols.resize(self.vectors.len() * LANES);
        for cell in (1..self.cells).rev() {
            symbols.copy_within(cell * self.cell_symbols..(cell + 1) * self.cell_symbols, cell * self.pitch);
        }
    }
}

#[inline(always)]
fn load_both<S: Simd>(simd: S, parts: [&[[f32; LANES]]; 4], at: usize) -> (Cx<S>, Cx<S>) {
    (Cx::load(simd, &parts[0][at], &parts[1][at]), Cx::load(simd, &parts[2][at], &parts[3][at]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::lanes::testing::on_every_level;
    use crate::dsp::noise::Noise;
    use crate::frame::layout::Source;
    use crate::frame::sequences::{pilots, sounding};

    #[test]
    fn gains_and_leak_are_found_for_every_size_of_cell() {
        let sizes = [(1, 16), (2, 8), (3, 6), (4, 4), (5, 4), (7, 4), (9, 2), (16, 2), (1, SOUNDING_PERIOD)];
        on_every_level(|| {
            for (cells, cell_symbols) in sizes {
                let len = cells * cell_symbols;
                let symbols = if len == SOUNDING_PERIOD { sounding().to_vec() } else { pilots(len) };
                let truth = Noise::new(len as u64).signal(2 * cells);
                let leak = Complex32::new(0.7, -0.4);
                let [mut values, mut slopes] = [0, 1].map(|kind| {
                    let sent =
                        symbols.iter().enumerate().map(|(n, p)| p * truth.get(n / cell_symbols * 2 + kind) + leak);
                    sent.chain(std::iter::repeat(Complex32::I)).take(len.next_multiple_of(LANES)).collect::<Signal>()
                });
                let known = ReferenceSymbols::new(&ReferenceBlock {
                    start: 0,
                    first_source: Source::Stream(0),
                    cell_symbols,
                    symbols,
                });
                let mut found = vec![[Complex32::ZERO; 2]; cells];
                let fit = known.fit(&mut values, &mut slopes, |cell, gains| found[cell] = gains);
                assert!(
                    found.as_flattened().iter().zip(truth.values(0..2 * cells)).all(|(a, b)| (a - b).norm() < 1e-5)
                );
                assert!((fit.leak - widen(leak)).norm() < 1e-5 && fit.error_energy + fit.slope_energy < 1e-9);
            }
        });
    }
}
