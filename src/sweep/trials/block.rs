//! A code block of a chosen length, carried by as many codewords as a scheme needs for it.

use crate::dsp::bits::{bits_of, distance};
use crate::dsp::lanes::LANES;
use crate::error::{Result, require};
use crate::fec::{Codec, DEFAULT_ITERATIONS, Fec};
use crate::frame::checker::Checker;
use crate::frame::counts::Counts;
use crate::frame::layout::Layout;
use crate::frame::payload::BitMap;
use crate::frame::sequences::prbs;
use crate::scheme::{Labels, MinimumSearch, Shape};

/// The most channel entries and transmitted samples over all the codewords of a block, which take 256 MiB.
const MOST_ENTRIES: usize = 1 << 25;

/// Makes one user's random payloads, and counts the errors in them.
pub trait Payload {
    /// Makes a payload from a key, and writes the user's labels for it.
    fn invent(&mut self, key: u32, user: usize, labels: &mut Labels);

    /// Returns the counts of the last payload, and the number of its code blocks that hold an error.
    fn check_invented(&mut self, decisions: &MinimumSearch) -> (Counts, u64);
}

/// The payload of a whole frame, whose length depends on the scheme.
impl Payload for Checker {
    fn invent(&mut self, key: u32, user: usize, labels: &mut Labels) {
        Checker::invent(self, key, user, labels);
    }

    fn check_invented(&mut self, decisions: &MinimumSearch) -> (Counts, u64) {
        Checker::check_invented(self, decisions)
    }
}

/// Returns the layout of the fewest codewords that carry a block in whole bytes and SIMD items.
pub fn block_layout(shape: &Shape, block_bits: usize) -> Result<Layout> {
    let needed = (block_bits as f64 / shape.bits_per_codeword()).ceil() as usize;
    let codewords = needed.next_multiple_of(LANES * shape.index.run_codewords);
    let entries = codewords * shape.ports * (shape.users * shape.receive_antennas + shape.streams + shape.slots);
    require!(
        entries <= MOST_ENTRIES,
        "`block_length` {block_bits} needs {entries} matrix entries with this scheme, over the limit of {MOST_ENTRIES}"
    );
    Ok(Layout { codewords, ..Layout::payload_only(shape) })
}

/// A block that fills the first codewords of a layout, symbols and indices alike. Random bits fill the rest.
pub struct Block {
    bit_map: BitMap,
    codec: Codec,
    max_iterations: usize,
    /// The place of each of the block's bits among those of the codewords.
    places: Vec<usize>,
    /// The information bytes that were sent and decoded.
    sent: Vec<u8>,
    decoded: Vec<u8>,
    /// The block after encoding, as it was sent and as it was detected.
    sent_block: Vec<u8>,
    detected_block: Vec<u8>,
    block_llrs: Vec<f32>,
    /// The bytes, the LLRs and the labels of all the codewords.
    on_air: Vec<u8>,
    llrs: Vec<f32>,
    sent_labels: Labels,
}

impl Block {
    pub fn new(shape: &Shape, layout: &Layout, block_bits: usize, fec: Fec, max_iterations: Option<usize>) -> Self {
        let bit_map = BitMap::new(shape, layout);
        let block_bytes = block_bits / 8;
        Self {
            codec: Codec::new(fec, block_bytes),
            max_iterations: max_iterations.unwrap_or(DEFAULT_ITERATIONS),
            places: places(shape, layout.codewords, block_bits),
            sent: vec![0; fec.capacity_bytes(block_bytes)],
            decoded: vec![0; fec.capacity_bytes(block_bytes)],
            sent_block: vec![0; block_bytes],
            detected_block: vec![0; block_bytes],
            block_llrs: vec![0.0; block_bits],
            on_air: vec![0; bit_map.bytes()],
            llrs: vec![0.0; 8 * bit_map.bytes()],
            sent_labels: Labels::zeros(shape, 1, layout.codewords / LANES),
            bit_map,
        }
    }
}

/// The places of the first codewords' bits, in rising order. A [`BitMap`] holds the first symbol of every codeword, then
/// the second, and so on, and last the indices.
fn places(shape: &Shape, codewords: usize, block_bits: usize) -> Vec<usize> {
    let runs = codewords / shape.index.run_codewords;
    let symbol_bits = shape.index.run_codewords * shape.modulation.bits();
    let of_run = |run: usize| {
        let field = move |number: usize, bits: usize| {
            let start = number * runs * symbol_bits + run * bits;
            start..start + bits
        };
        let symbols = (0..shape.symbols).flat_map(move |symbol| field(symbol, symbol_bits));
        symbols.chain(field(shape.symbols, shape.index.run_bits))
    };
    let mut places = Vec::from_iter((0..runs).flat_map(of_run).take(block_bits));
    places.sort_unstable();
    places
}

impl Payload for Block {
    fn invent(&mut self, key: u32, user: usize, labels: &mut Labels) {
        prbs(key, &mut self.sent);
        self.codec.encode(&self.sent, &mut self.sent_block);
        prbs(!key, &mut self.on_air);
        for (&place, bit) in self.places.iter().zip(bits_of(&self.sent_block)) {
            let byte = &mut self.on_air[place / 8];
            *byte = *byte & !(1 << (place % 8)) | bit << (place % 8);
        }
        self.bit_map.to_labels(&self.on_air, user, labels);
        self.bit_map.to_labels(&self.on_air, 0, &mut self.sent_labels);
    }

    fn check_invented(&mut self, decisions: &MinimumSearch) -> (Counts, u64) {
        self.bit_map.to_bytes(decisions.labels(), &mut self.on_air);
        decisions.write_llrs(&mut self.llrs);
        self.detected_block.fill(0);
        for (number, &place) in self.places.iter().enumerate() {
            self.detected_block[number / 8] |= (self.on_air[place / 8] >> (place % 8) & 1) << (number % 8);
            self.block_llrs[number] = self.llrs[place];
        }
        let iterations =
            self.codec.decode(&self.detected_block, &self.block_llrs, self.max_iterations, &mut self.decoded);
        let (code_blocks, share_bytes) = self.codec.blocks();
        let counts = Counts {
            frames_received: 1,
            code_blocks: code_blocks as u64,
            iterations: iterations as u64,
            bits: 8 * self.sent.len() as u64,
            bit_errors: distance(&self.decoded, &self.sent),
            channel_bits: self.places.len() as u64,
            channel_errors: distance(&self.detected_block, &self.sent_block),
            codeword_errors: self.sent_labels.differences(decisions.labels()),
            ..Counts::default()
        };
        let blocks = self.decoded.chunks(share_bytes).zip(self.sent.chunks(share_bytes));
        (counts, blocks.filter(|(decoded, sent)| decoded != sent).count() as u64)
    }
}
