//! Encodes and decodes a packet: CRCs, code blocks, rate matching and interleaving.

use crc::{Algorithm, Crc, Table};

use super::graph::{self, PUNCTURED_COLUMNS};
use super::segmentation::Segmentation;
use crate::dsp::ldpc::{KNOWN_ZERO, Layer, LayeredDecoder, add_quantized, quantize};
use crate::dsp::packing::{gather_bits, spread_bits};
use crate::fec::interleaver::Interleaver;

/// A CRC of TS 38.212, 5.1. It is reflected, since the first bit of a byte is its lowest.
const fn checksum(width: u8, poly: u32) -> Algorithm<u32> {
    Algorithm { width, poly, init: 0, refin: true, refout: true, xorout: 0, check: 0, residue: 0 }
}

type Checksum = Crc<u32, Table<16>>;
static CRC_16: Checksum = Checksum::new(&checksum(16, 0x1021));
static CRC_24A: Checksum = Checksum::new(&checksum(24, 0x86_4CFB));
static CRC_24B: Checksum = Checksum::new(&checksum(24, 0x80_0063));

/// Overwrites the last bytes with the CRC of those before them, which makes the CRC of the whole zero.
fn seal(crc: &Checksum, bytes: &mut [u8]) {
    let (body, end) = bytes.split_at_mut(bytes.len() - usize::from(crc.algorithm.width / 8));
    end.copy_from_slice(&crc.checksum(body).to_le_bytes()[..end.len()]);
}

/// Encodes and decodes packets of one size.
pub struct LdpcCodec {
    pub sizes: Segmentation,
    layers: Vec<Layer>,
    decoder: LayeredDecoder,
    interleaver: Interleaver,
    /// The packet with its CRC, and one block of that.
    transport: Vec<u8>,
    block: Vec<u8>,
    /// One block's codeword, with a bit in each byte, and its LLRs.
    codeword: Vec<u8>,
    codeword_llrs: Vec<i16>,
}

impl LdpcCodec {
    pub fn new(rate: f64, channel_bytes: usize) -> Self {
        let sizes = Segmentation::new(rate, channel_bytes);
        let layers = sizes.graph.layers(sizes.lifting, sizes.rows());
        let decoder = LayeredDecoder::new(&schedule(&layers), sizes.lifting, 8 * sizes.block_bytes);
        Self {
            interleaver: Interleaver::new(8 * channel_bytes),
            transport: vec![0; sizes.packet_bytes + sizes.crc_bytes],
            block: vec![0; sizes.block_bytes],
            codeword: vec![0; decoder.bits()],
            codeword_llrs: vec![0; decoder.bits()],
            sizes,
            layers,
            decoder,
        }
    }

    fn transport_crc(&self) -> &'static Checksum {
        if self.sizes.crc_bytes == 2 { &CRC_16 } else { &CRC_24A }
    }

    pub fn encode(&mut self, packet: &[u8], channel: &mut [u8]) {
        self.transport[..packet.len()].copy_from_slice(packet);
        seal(self.transport_crc(), &mut self.transport);
        let mut coded = self.interleaver.input_mut();
        for (number, share) in self.transport.chunks(self.sizes.share_bytes).enumerate() {
            self.block[..share.len()].copy_from_slice(share);
            if self.sizes.blocks > 1 {
                seal(&CRC_24B, &mut self.block);
            }
            spread_bits(&self.block, &mut self.codeword);
            graph::encode(&self.layers, self.sizes.lifting, &mut self.codeword);
            for run in self.sizes.sent_runs(number) {
                let sent = coded.split_off_mut(..run.len()).expect("the runs of all blocks fill the packet");
                sent.copy_from_slice(&self.codeword[run]);
            }
        }
        gather_bits(self.interleaver.interleave(), channel);
    }

    /// Decodes a packet from one LLR for each bit on the air, and returns the iterations summed over its blocks.
    pub fn decode(&mut self, llrs: &[f32], max_iterations: usize, packet: &mut [u8]) -> usize {
        let sizes = self.sizes;
        let crc = if sizes.blocks > 1 { &CRC_24B } else { self.transport_crc() };
        quantize(llrs, bytemuck::cast_slice_mut(self.interleaver.input_mut()));
        let mut coded: &[i8] = bytemuck::cast_slice(self.interleaver.deinterleave());
        let mut iterations = 0;
        for (number, share) in self.transport.chunks_mut(sizes.share_bytes).enumerate() {
            self.codeword_llrs.fill(0);
            self.codeword_llrs[8 * sizes.block_bytes..sizes.graph.data_columns() * sizes.lifting].fill(KNOWN_ZERO);
            // At the lowest rates some bits are sent twice, so their LLRs add.
            for run in sizes.sent_runs(number) {
                let received = coded.split_off(..run.len()).expect("the runs of all blocks fill the packet");
                add_quantized(received, &mut self.codeword_llrs[run]);
            }
            let is_valid = |block: &[u8]| crc.checksum(block) == 0;
            iterations += self.decoder.decode(&self.codeword_llrs, max_iterations, &mut self.block, is_valid);
            share.copy_from_slice(&self.block[..share.len()]);
        }
        packet.copy_from_slice(&self.transport[..packet.len()]);
        iterations
    }
}

/// Orders the layers for decoding. Those with the fewest unsent and other columns give the best messages, and go first.
pub fn schedule(layers: &[Layer]) -> Vec<Layer> {
    let mut layers = layers.to_vec();
    layers.sort_by_key(|Layer { edges, .. }| {
        (edges.iter().filter(|edge| edge.column < PUNCTURED_COLUMNS).count(), edges.len())
    });
    layers
}
