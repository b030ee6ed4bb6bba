//! The interleaver that every code shares.

use crate::dsp::transpose::{TILE_SIDE, TileRows, transpose_tiles};

/// Each coded bit's position on the air: bit n goes to n · stride mod `len`.
///
/// A golden-section stride spreads any run of coded bits evenly over time, frequency, and index and symbol bits. So
/// neither a fade nor a wrong index, which spoils a whole codeword, hits adjacent coded bits.
pub fn places(len: usize) -> impl Iterator<Item = u32> {
    fn gcd(a: usize, b: usize) -> usize {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    let stride = (len * 382 / 1000..).find(|&stride| gcd(len, stride) == 1).unwrap_or(1);
    (0..len as u64).map(move |bit| (bit * stride as u64 % len as u64) as u32)
}

/// Moves one byte for each bit to its [place](places) on the air, or back.
///
/// The permutation is linear: if bit n goes to place j, then bit n + i goes j beyond the place of bit i. So a run on the
/// air from each of the first 16 bits' places is the transpose of a run of 16 coded bits for each j. Those places are
/// spread evenly, so runs as long as their widest gap cover every bit, and some twice.
pub struct Interleaver {
    len: usize,
    coded_tiles: Vec<TileRows>,
    on_air_tiles: Vec<TileRows>,
    /// Both have room for a row that runs past the end.
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Interleaver {
    pub fn new(len: usize) -> Self {
        let places = Vec::from_iter(places(len));
        let mut bit_at = vec![0; len];
        for (bit, &place) in (0..).zip(&places) {
            bit_at[place as usize] = bit;
        }
        let starts: [usize; TILE_SIDE] = std::array::from_fn(|bit| places[bit % len] as usize);
        let mut bounds = [&starts[..], &[len]].concat();
        bounds.sort_unstable();
        let widest_gap = bounds.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0);
        let offsets = (0..widest_gap).step_by(TILE_SIDE);
        let coded_tile = |offset: usize| std::array::from_fn(|row| bit_at[(offset + row) % len]);
        let on_air_tile = |offset: usize| starts.map(|start| ((start + offset) % len) as u32);
        Self {
            len,
            coded_tiles: offsets.clone().map(coded_tile).collect(),
            on_air_tiles: offsets.map(on_air_tile).collect(),
            input: vec![0; len + TILE_SIDE],
            output: vec![0; len + TILE_SIDE],
        }
    }

    /// The values that the next call will permute.
    pub fn input_mut(&mut self) -> &mut [u8] {
        &mut self.input[..self.len]
    }

    /// Takes the input as coded bits, and returns it in the order of the air.
    pub fn interleave(&mut self) -> &[u8] {
        self.repeat_start();
        transpose_tiles(&self.input, &self.coded_tiles, &mut self.output, &self.on_air_tiles);
        &self.output[..self.len]
    }

    /// The inverse of [`Self::interleave`].
    pub fn deinterleave(&mut self) -> &[u8] {
        self.repeat_start();
        transpose_tiles(&self.input, &self.on_air_tiles, &mut self.output, &self.coded_tiles);
        &self.output[..self.len]
    }

    /// Lets a row wrap round the input's end. What it writes past the output's end, the first tile writes at the start.
    fn repeat_start(&mut self) {
        for at in 0..TILE_SIDE {
            self.input[self.len + at] = self.input[at];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::lanes::testing::on_every_level;
    use crate::dsp::noise::derive_seed;

    #[test]
    fn every_bit_goes_to_its_place_and_back() {
        for len in (8..2100).step_by(8).chain([12_288, 100_000]) {
            let coded = Vec::from_iter((0..len as u64).map(|bit| derive_seed(1, bit) as u8));
            on_every_level(|| {
                let mut interleaver = Interleaver::new(len);
                interleaver.input_mut().copy_from_slice(&coded);
                let on_air = interleaver.interleave().to_vec();
                assert!(places(len).zip(&coded).all(|(place, &value)| on_air[place as usize] == value), "{len}");
                interleaver.input_mut().copy_from_slice(&on_air);
                assert_eq!(interleaver.deinterleave(), coded, "{len}");
            });
        }
    }
}
