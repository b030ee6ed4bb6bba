//! Turns a detector's decisions into a frame's bytes, and counts the errors in them.

use std::f64::consts::LN_2;

use super::counts::Counts;
use super::format::Content;
use super::header::Header;
use super::layout::Layout;
use super::payload::{self, BitMap};
use super::sequences::prbs;
use crate::dsp::bits::{bits_of, distance};
use crate::dsp::lanes::LANES;
use crate::fec::{CHECKSUM_BYTES, Codec, DEFAULT_ITERATIONS, Fec, append_crc, has_valid_crc};
use crate::scheme::{Labels, LlrRule, MinimumSearch, Shape};

/// The LLRs that suit a code.
pub fn llr_rule(fec: Fec) -> LlrRule {
    if matches!(fec, Fec::Conv | Fec::Conv34) { LlrRule::MaxLog } else { LlrRule::LogMap }
}

/// Decodes a payload, checks its CRC, and compares it with the test pattern.
pub struct Checker {
    bit_map: BitMap,
    codec: Codec,
    max_iterations: usize,
    llrs: Vec<f32>,
    /// The received bytes, before and after FEC decoding.
    on_air: Vec<u8>,
    decoded: Vec<u8>,
    /// The transmitted bytes, after and before FEC encoding, and their codeword labels.
    sent_on_air: Vec<u8>,
    sent: Vec<u8>,
    sent_labels: Labels,
    pattern: Vec<u8>,
}

impl Checker {
    pub fn new(shape: &Shape, layout: &Layout, fec: Fec, max_iterations: Option<usize>) -> Self {
        let bit_map = BitMap::new(shape, layout);
        let (on_air, decoded) = (vec![0; bit_map.bytes()], vec![0; fec.capacity_bytes(bit_map.bytes())]);
        let codec = Codec::new(fec, on_air.len());
        Self {
            llrs: vec![0.0; if codec.needs_llrs() { 8 * on_air.len() } else { 0 }],
            codec,
            max_iterations: max_iterations.unwrap_or(DEFAULT_ITERATIONS),
            sent_on_air: on_air.clone(),
            sent: decoded.clone(),
            sent_labels: Labels::zeros(shape, 1, layout.codewords / LANES),
            pattern: Vec::new(),
            bit_map,
            on_air,
            decoded,
        }
    }

    /// Decodes a frame. Errors are counted only in the test pattern, which is known.
    pub fn check(&mut self, decisions: &MinimumSearch, header: &Header, user: usize) -> Counts {
        let (mut frame, sealed) = (self.decode(decisions), has_valid_crc(&self.decoded));
        frame.frames_crc_failed = (!sealed).into();
        frame.good_bits = if sealed { 8 * (self.decoded.len() - CHECKSUM_BYTES) as u64 } else { 0 };
        if header.format.content == Content::Data {
            return frame;
        }
        self.sent.fill(0);
        payload::scramble(header, user, &mut self.sent, &mut self.pattern);
        append_crc(&mut self.sent);
        self.encode_sent();
        self.count(decisions, frame)
    }

    /// Writes the descrambled body of the frame last checked, whether or not its CRC held.
    pub fn write_body(&mut self, header: &Header, user: usize, body: &mut Vec<u8>) {
        body.extend_from_slice(&self.decoded[..self.decoded.len() - CHECKSUM_BYTES]);
        payload::scramble(header, user, body, &mut self.pattern);
    }

    /// Writes the LLRs of the frame last checked. Without a code they are descrambled, to match the body's bits.
    pub fn write_llrs(&mut self, decisions: &MinimumSearch, header: &Header, user: usize, llrs: &mut Vec<f32>) {
        llrs.resize(8 * self.on_air.len(), 0.0);
        decisions.write_llrs(llrs);
        if !self.codec.needs_llrs() {
            let body = &mut self.sent[..self.decoded.len() - CHECKSUM_BYTES];
            body.fill(0);
            payload::scramble(header, user, body, &mut self.pattern);
            llrs.iter_mut().zip(bits_of(body)).filter(|&(_, bit)| bit == 1).for_each(|(llr, _)| *llr = -*llr);
        }
    }

    /// The labels of the test pattern in the frame last checked.
    pub fn sent_labels(&mut self) -> &Labels {
        self.bit_map.to_labels(&self.sent_on_air, 0, &mut self.sent_labels);
        &self.sent_labels
    }

    /// Makes a block of random bits and writes one user's labels for it, for simulations without frames.
    pub fn invent(&mut self, key: u32, user: usize, labels: &mut Labels) {
        prbs(key, &mut self.sent);
        self.encode_sent();
        self.bit_map.to_labels(&self.sent_on_air, user, labels);
    }

    /// Counts the errors in the packet that [`Self::invent`] made, and the code blocks that hold any.
    pub fn check_invented(&mut self, decisions: &MinimumSearch) -> (Counts, u64) {
        let (counts, (_, share_bytes)) = (self.decode(decisions), self.codec.blocks());
        let blocks = self.decoded.chunks(share_bytes).zip(self.sent.chunks(share_bytes));
        let wrong_blocks = blocks.filter(|(decoded, sent)| decoded != sent).count() as u64;
        (self.count(decisions, counts), wrong_blocks)
    }

    /// The information, in bits, that the detector's LLRs give about the bits that [`Self::invent`] put on the air.
    pub fn information_of_invented(&mut self, decisions: &MinimumSearch) -> f64 {
        self.llrs.resize(8 * self.on_air.len(), 0.0);
        decisions.write_llrs(&mut self.llrs);
        let doubt = |(&llr, bit): (&f32, u8)| {
            let against = if bit == 0 { -llr } else { llr };
            f64::from(against.max(0.0) + (-against.abs()).exp().ln_1p())
        };
        self.llrs.len() as f64 - self.llrs.iter().zip(bits_of(&self.sent_on_air)).map(doubt).sum::<f64>() / LN_2
    }

    fn encode_sent(&mut self) {
        self.codec.encode(&self.sent, &mut self.sent_on_air);
    }

    fn decode(&mut self, decisions: &MinimumSearch) -> Counts {
        self.bit_map.to_bytes(decisions.labels(), &mut self.on_air);
        if self.codec.needs_llrs() {
            decisions.write_llrs(&mut self.llrs);
        }
        let iterations = self.codec.decode(&self.on_air, &self.llrs, self.max_iterations, &mut self.decoded) as u64;
        Counts { frames_received: 1, code_blocks: self.codec.blocks().0 as u64, iterations, ..Counts::default() }
    }

    fn count(&mut self, decisions: &MinimumSearch, mut counts: Counts) -> Counts {
        let split = self.bit_map.symbol_bytes();
        (counts.bits, counts.channel_bits) = (8 * self.decoded.len() as u64, 8 * self.on_air.len() as u64);
        counts.index_bits = counts.channel_bits - 8 * split as u64;
        counts.index_errors = distance(&self.on_air[split..], &self.sent_on_air[split..]);
        counts.channel_errors = counts.index_errors + distance(&self.on_air[..split], &self.sent_on_air[..split]);
        counts.bit_errors =
            if self.codec.needs_llrs() { distance(&self.decoded, &self.sent) } else { counts.channel_errors };
        if counts.channel_errors > 0 {
            self.bit_map.to_labels(&self.sent_on_air, 0, &mut self.sent_labels);
            counts.codeword_errors = self.sent_labels.differences(decisions.labels());
        }
        counts
    }
}
