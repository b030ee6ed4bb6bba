//! Error correction for a frame's payload: the convolutional code, puncturing and interleaving.

use super::interleaver::places;
use super::kind::Fec;
use crate::dsp::bits::bits_of;
use crate::dsp::packing::gather_bits;
use crate::dsp::viterbi::{self, TAIL_BITS, Viterbi};

/// Encodes and decodes blocks of one size.
pub struct ConvolutionalCodec {
    /// The interleaver: each coded bit's position on the air. Punctured bits map to the position just past the end.
    places: Vec<u32>,
    /// One bit or quantised LLR in each byte, with a spare byte for punctured bits.
    on_air: Vec<i8>,
    pairs: Vec<[i8; 2]>,
    viterbi: Viterbi,
}

impl ConvolutionalCodec {
    pub fn new(fec: Fec, channel_bytes: usize) -> Self {
        let (len, steps) = (8 * channel_bytes, 8 * fec.capacity_bytes(channel_bytes) + TAIL_BITS);
        let mut sent = places(len);
        let places = (0..2 * steps).map(|bit| fec.sends(bit).then(|| sent.next()).flatten().unwrap_or(len as u32));
        Self {
            places: places.collect(),
            on_air: vec![0; len + 1],
            pairs: vec![[0; 2]; steps],
            viterbi: Viterbi::default(),
        }
    }

    /// Encodes, punctures and interleaves a block. The few positions that no coded bit fills are zero.
    pub fn encode(&mut self, bytes: &[u8], channel: &mut [u8]) {
        self.on_air.fill(0);
        for (pair, places) in viterbi::encode(bits_of(bytes)).zip(self.places.as_chunks::<2>().0) {
            (self.on_air[places[0] as usize], self.on_air[places[1] as usize]) = (pair[0] as i8, pair[1] as i8);
        }
        gather_bits(bytemuck::cast_slice(&self.on_air), channel);
    }

    /// Decodes a block from one LLR for each bit on the air. An LLR is positive for a 0 bit.
    pub fn decode(&mut self, llrs: &[f32], bytes: &mut [u8]) {
        viterbi::quantize(llrs, &mut self.on_air);
        self.on_air[llrs.len()] = 0;
        self.pairs
            .as_flattened_mut()
            .iter_mut()
            .zip(&self.places)
            .for_each(|(bit, &place)| *bit = self.on_air[place as usize]);
        self.viterbi.decode(&self.pairs, bytes);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;
    use crate::dsp::noise::derive_seed;
    use crate::fec::kind::Fec;

    proptest! {
        #![proptest_config(cases(60))]

        #[test]
        fn a_burst_of_erasures_is_repaired(channel_bytes in 64usize..900, punctured: bool, start: prop::sample::Index, key: u32) {
            let fec = if punctured { Fec::Conv34 } else { Fec::Conv };
            let (mut coder, mut channel) = (ConvolutionalCodec::new(fec, channel_bytes), vec![0; channel_bytes]);
            let mut sent = vec![0; fec.capacity_bytes(channel_bytes)];
            sent.iter_mut().zip(0..).for_each(|(byte, at)| *byte = derive_seed(key.into(), at) as u8);
            coder.encode(&sent, &mut channel);
            let mut llrs: Vec<f32> = bits_of(&channel).map(|bit| 1.0 - 2.0 * f32::from(bit)).collect();
            llrs[start.index(7 * channel_bytes)..][..channel_bytes / 2].fill(0.0);
            let mut received = vec![0; sent.len()];
            coder.decode(&llrs, &mut received);
            assert_eq!(received, sent);
        }
    }
}
