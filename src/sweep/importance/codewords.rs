//! Asks a scheme's own precoder and encoder what it sends.
//!
//! A label is the number whose bits a codeword carries: its first symbol's are the lowest, and its index's the highest.

use crate::dsp::lanes::LANES;
use crate::dsp::matrices::Matrices;
use crate::dsp::matrix::Matrix;
use crate::dsp::signal::narrow;
use crate::scheme::{CsiBatch, Labels, Scheme, Shape};

pub fn label_count(shape: &Shape) -> usize {
    shape.index.patterns << (shape.symbols * shape.modulation.bits())
}

pub fn index_of(shape: &Shape, label: usize) -> usize {
    label >> (shape.symbols * shape.modulation.bits())
}

/// The number of the constellation point that a label has in one of its symbols.
pub fn point_of(shape: &Shape, label: usize, symbol: usize) -> usize {
    let bits = shape.modulation.bits();
    (label >> (symbol * bits)) % (1 << bits)
}

/// The label with this index, and with these points in its symbols.
pub fn label_of(shape: &Shape, index: usize, points: impl Iterator<Item = usize>) -> usize {
    let bits = shape.modulation.bits();
    let symbols: usize = points.enumerate().map(|(symbol, point)| point << (symbol * bits)).sum();
    index << (shape.symbols * bits) | symbols
}

/// Returns what the ports send in each slot for a label, when the transmitter knows this channel.
pub fn sent_by(scheme: &mut dyn Scheme, channel: &Matrix, label: usize) -> Matrix {
    let shape = *scheme.shape();
    let channel = Matrices::splat(shape.ports, &Vec::from_iter(channel.entries().iter().copied().map(narrow)));
    let mut precoder = Matrices::zeros(shape.closed_loop.into(), shape.ports, shape.streams);
    scheme.precode(&CsiBatch { channel: &channel, noise_variance: 0.0, seed: 0 }, &mut precoder);
    let mut labels = Labels::zeros(&shape, 1, 1);
    labels.index[0] = [index_of(&shape, label) as u32; LANES];
    for (symbol, sequence) in labels.symbols.iter_mut().enumerate() {
        sequence[0] = [point_of(&shape, label, symbol) as u32; LANES];
    }
    let mut sent = Matrices::zeros(1, shape.ports, shape.slots);
    scheme.encode(&precoder, &labels, &mut sent);
    sent.lane(0, 0)
}
