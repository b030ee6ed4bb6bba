//! The two base graphs, their lifting, and the encoder (TS 38.212, 5.3.2).

use crate::dsp::ldpc::{CyclicColumns, Edge, Layer, MAX_LIFTING};

/// The first rows and their parity columns form the core. Each later row adds one parity column of its own.
pub const CORE_ROWS: usize = 4;
/// The first columns are never sent.
pub const PUNCTURED_COLUMNS: usize = 2;
/// The lifting sizes of each set are one of these times a power of two, up to the largest.
const SETS: [usize; 8] = [2, 3, 5, 7, 9, 11, 13, 15];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BaseGraph {
    /// For long blocks at high rates.
    One,
    Two,
}

impl BaseGraph {
    pub fn data_columns(self) -> usize {
        if self == Self::One { 22 } else { 10 }
    }

    pub fn rows(self) -> usize {
        if self == Self::One { 46 } else { 42 }
    }

    pub fn max_block_bits(self) -> usize {
        self.data_columns() * MAX_LIFTING
    }

    /// The first rows of the graph, lifted.
    pub fn layers(self, lifting: usize, rows: usize) -> Vec<Layer> {
        let table = if self == Self::One { include_str!("base-graph-1.txt") } else { include_str!("base-graph-2.txt") };
        let odd = lifting >> lifting.trailing_zeros();
        let (set, mut layers) = (SETS.iter().position(|&own| own == odd).unwrap_or(0), vec![Layer::default(); rows]);
        for line in table.lines().skip(1) {
            let numbers = Vec::from_iter(line.split(' ').filter_map(|number| number.parse::<usize>().ok()));
            let Some(layer) = layers.get_mut(numbers[0]) else { break };
            match numbers[1] {
                column if column >= self.data_columns() + CORE_ROWS => layer.own_column = Some(column),
                column => layer.edges.push(Edge { column, shift: numbers[2 + set] % lifting }),
            }
        }
        layers
    }
}

pub fn lifting_sizes() -> impl Iterator<Item = usize> {
    SETS.into_iter().flat_map(|first| (0..8).map(move |power| first << power)).filter(|&size| size <= MAX_LIFTING)
}

/// Fills in the parity of a codeword, which has one bit in each byte and starts with its data columns.
pub fn encode(layers: &[Layer], lifting: usize, codeword: &mut [u8]) {
    let first_parity = codeword.len() / lifting - layers.len();
    let mut known = CyclicColumns::new(lifting, first_parity + CORE_ROWS);
    for (column, bits) in codeword.chunks(lifting).take(first_parity).enumerate() {
        known.set(column, bits);
    }
    // In the sum of the core's rows all parity cancels, but for one circulant of the first parity column.
    let core = || layers[..CORE_ROWS].iter().flat_map(|layer| &layer.edges);
    let shift = core().filter(|edge| edge.column == first_parity).fold(0, |shift, edge| shift ^ edge.shift);
    let parity = &mut codeword[first_parity * lifting..][..lifting];
    known.sum(core(), parity);
    parity.rotate_right(shift);
    known.set(first_parity, parity);
    // Every row but the core's last then has one unknown column, which is unshifted.
    for (row, layer) in layers.iter().enumerate().filter(|&(row, _)| row != CORE_ROWS - 1) {
        let column = layer.own_column.unwrap_or(first_parity + row + 1);
        let parity = &mut codeword[column * lifting..][..lifting];
        known.sum(layer.edges.iter(), parity);
        if layer.own_column.is_none() {
            known.set(column, parity);
        }
    }
}
