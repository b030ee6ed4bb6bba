//! Cuts a frame's pilot subcarriers into short blocks of symbols, and fits one gain to each pilot in each block.
//!
//! Each block is judged by itself, so a channel that moves does not pass for noise or for a missing signal.

use num_complex::Complex64;

use crate::dsp::signal::{Signal, widen};
use crate::frame::ofdm_layout::{Load, OfdmLayout};
use crate::rx::estimate::energy::BlockEnergy;
use crate::rx::estimate::variation::BlockGains;

/// A block lasts about this many samples, unless a frame would then have fewer than this many blocks.
const BLOCK_SAMPLES: usize = 400;
const WANTED_BLOCKS: usize = 16;
/// A block needs two symbols to tell its gain from its noise.
const LEAST_BLOCK_SYMBOLS: usize = 2;

pub struct PilotBlocks {
    pub block_symbols: usize,
    blocks: usize,
    pub gains: BlockGains,
    pub energies: Vec<BlockEnergy>,
    /// The noise variance at each antenna, from the scatter within the blocks.
    pub noise_variances: Vec<f64>,
}

impl PilotBlocks {
    pub fn new(layout: &OfdmLayout, antennas: usize, ports: usize) -> Self {
        let symbol_samples = layout.ofdm.symbol_samples();
        let block_symbols =
            (BLOCK_SAMPLES / symbol_samples).min(layout.symbols.len() / WANTED_BLOCKS).max(LEAST_BLOCK_SYMBOLS);
        Self {
            block_symbols,
            blocks: layout.symbols.len() / block_symbols,
            gains: BlockGains {
                antennas,
                independent_series: ports.min(layout.carriers.pilots.len()),
                spacing_samples: (block_symbols * symbol_samples) as f64,
                ..Default::default()
            },
            energies: Vec::new(),
            noise_variances: vec![0.0; antennas],
        }
    }

    /// The blocks that hold only payload. Beside training symbols, what leaks from other subcarriers is no noise.
    pub fn payload_energies(&self, layout: &OfdmLayout) -> Vec<BlockEnergy> {
        let is_payload = |symbols: &[Load]| symbols.iter().all(|load| matches!(load, Load::Payload { .. }));
        let blocks = self.energies.iter().zip(layout.symbols.chunks(self.block_symbols));
        blocks.filter(|(_, symbols)| is_payload(symbols)).map(|(&energy, _)| energy).collect()
    }

    /// `series` holds each pilot's values at each antenna in turn, which are to be multiplied by `scale`.
    pub fn measure(&mut self, series: &[Signal], scale: f64) {
        let antennas = self.gains.antennas;
        let symbols = self.block_symbols as f64;
        let known_dimensions = series.len() as f64;
        let residual_dimensions = known_dimensions * (symbols - 1.0);
        self.gains.gains.clear();
        self.gains.noise.clear();
        self.energies.clear();
        self.noise_variances.fill(0.0);
        for block in 0..self.blocks {
            let mut energy = BlockEnergy { known_dimensions, residual_dimensions, ..BlockEnergy::default() };
            for antenna in 0..antennas {
                for pilot in series[antenna..].iter().step_by(antennas) {
                    let values = pilot.values(block * self.block_symbols..(block + 1) * self.block_symbols).map(widen);
                    let (sum, total) = values
                        .fold((Complex64::ZERO, 0.0), |(sum, total), value| (sum + value, total + value.norm_sqr()));
                    let known = sum.norm_sqr() / symbols;
                    let residual = (total - known).max(0.0) * scale * scale;
                    self.gains.gains.push(sum * (scale / symbols));
                    energy.known += known * scale * scale;
                    energy.residual += residual;
                    self.noise_variances[antenna] += residual;
                }
            }
            self.gains.noise.push(energy.noise() / symbols);
            self.energies.push(energy);
        }
        let antenna_dimensions = self.blocks as f64 * residual_dimensions / antennas as f64;
        self.noise_variances.iter_mut().for_each(|variance| *variance /= antenna_dimensions);
    }
}
