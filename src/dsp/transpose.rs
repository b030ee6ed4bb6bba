//! Permutes bytes by transposing square tiles, whose rows may lie anywhere.

use fearless_simd::u8x16;

use super::lanes::*;

/// The number of rows in a tile, and of bytes in a row.
pub const TILE_SIDE: usize = 16;

/// Where each row of a tile starts.
pub type TileRows = [u32; TILE_SIDE];

/// For each tile, copies byte j of row i of the input to byte i of row j of the output.
pub fn transpose_tiles(input: &[u8], input_tiles: &[TileRows], output: &mut [u8], output_tiles: &[TileRows]) {
    vectorized!(simd => for (reads, writes) in input_tiles.iter().zip(output_tiles) {
        let mut rows = [u8x16::splat(simd, 0); TILE_SIDE];
        for (row, &start) in rows.iter_mut().zip(reads) {
            *row = u8x16::from_slice(simd, &input[start as usize..][..TILE_SIDE]);
        }
        let columns = shuffle(shuffle(shuffle(shuffle(rows))));
        for (column, &start) in columns.iter().zip(writes) {
            column.store_slice(&mut output[start as usize..][..TILE_SIDE]);
        }
    });
}

/// A perfect shuffle, which rotates the eight bits of each byte's index by one. Four of them exchange row and column.
#[inline(always)]
fn shuffle<S: Simd>(rows: [u8x16<S>; TILE_SIDE]) -> [u8x16<S>; TILE_SIDE] {
    let mut shuffled = rows;
    for row in 0..TILE_SIDE / 2 {
        (shuffled[2 * row], shuffled[2 * row + 1]) = rows[row].interleave(rows[row + TILE_SIDE / 2]);
    }
    shuffled
}
