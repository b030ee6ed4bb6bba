//! A code on its own, on blocks of a chosen length.

use super::codec::{Codec, DEFAULT_ITERATIONS, validate_iterations};
use super::kind::Fec;
use crate::dsp::bits::{BitWriter, CERTAIN_LLR, bits_of};
use crate::error::{Result, require, require_range};

const SHORTEST_BITS: usize = 64;
const LONGEST_BITS: usize = 1 << 17;
/// A short LDPC block holds a CRC beside its data. If the two fill more than this share, it may fail even without noise.
const LDPC_CRC_BITS: usize = 16;
const HIGHEST_LDPC_RATE: f64 = 0.9;

pub fn validate_block_length(block_bits: usize, fec: Fec) -> Result<()> {
    require_range("`block_length` (bits)", block_bits, SHORTEST_BITS, LONGEST_BITS)?;
    require!(block_bits.is_multiple_of(8), "`block_length` must be a multiple of 8 bits, not {block_bits}");
    let protected_bits = 8 * fec.capacity_bytes(block_bits / 8) + LDPC_CRC_BITS;
    require!(
        !fec.is_ldpc() || protected_bits as f64 <= HIGHEST_LDPC_RATE * block_bits as f64,
        "`block_length` {block_bits} is too short for `fec` {fec}: the data and their CRC would leave too little parity"
    );
    Ok(())
}

/// The encoder and the decoder that a sweep uses, with their interleaver and any tail or CRC.
///
/// ```
/// use linewave::{Code, Fec};
///
/// let mut code = Code::new(Fec::Ldpc, 1024, None)?;
/// let data = Vec::from_iter((0..code.data_bits()).map(|place| place % 3 == 0));
/// let llrs = Vec::from_iter(code.encode(&data)?.iter().map(|&is_one| if is_one { -4.0 } else { 4.0 }));
/// assert_eq!(code.decode(&llrs)?, data);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Code {
    codec: Codec,
    max_iterations: usize,
    block_bytes: usize,
    data_bytes: usize,
}

impl std::fmt::Debug for Code {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Code").field("block_bits", &self.block_bits()).finish_non_exhaustive()
    }
}

impl Code {
    /// Makes a code whose blocks have so many bits after encoding. `iterations` limits the LDPC decoder, by default to 25.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) unless the length is a multiple of 8 from 64 to 131,072 that
    /// leaves room for parity, or if `iterations` is out of range.
    pub fn new(fec: Fec, block_bits: usize, iterations: Option<usize>) -> Result<Self> {
        validate_block_length(block_bits, fec)?;
        validate_iterations(iterations)?;
        let block_bytes = block_bits / 8;
        Ok(Self {
            codec: Codec::new(fec, block_bytes),
            max_iterations: iterations.unwrap_or(DEFAULT_ITERATIONS),
            block_bytes,
            data_bytes: fec.capacity_bytes(block_bytes),
        })
    }

    /// The number of bits in a block after encoding.
    pub fn block_bits(&self) -> usize {
        8 * self.block_bytes
    }

    /// The number of information bits in a block.
    pub fn data_bits(&self) -> usize {
        8 * self.data_bytes
    }

    /// Encodes one block.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) unless there are [`Self::data_bits`] bits.
    pub fn encode(&mut self, bits: &[bool]) -> Result<Vec<bool>> {
        require!(bits.len() == self.data_bits(), "a block takes {} bits, not {}", self.data_bits(), bits.len());
        let mut block = vec![0; self.block_bytes];
        self.codec.encode(&packed(bits, |&is_one| is_one), &mut block);
        Ok(unpacked(&block))
    }

    /// Decodes one block from its log-likelihood ratios, ln P(0)/P(1).
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`](crate::Error::Config) unless there are [`Self::block_bits`] of them, and none is NaN.
    pub fn decode(&mut self, llrs: &[f32]) -> Result<Vec<bool>> {
        require!(llrs.len() == self.block_bits(), "a block takes {} LLRs, not {}", self.block_bits(), llrs.len());
        require!(!llrs.iter().any(|llr| llr.is_nan()), "the LLRs hold NaN");
        let llrs = Vec::from_iter(llrs.iter().map(|llr| llr.clamp(-CERTAIN_LLR, CERTAIN_LLR)));
        let mut data = vec![0; self.data_bytes];
        self.codec.decode(&packed(&llrs, |&llr| llr < 0.0), &llrs, self.max_iterations, &mut data);
        Ok(unpacked(&data))
    }
}

fn packed<T>(values: &[T], is_one: impl Fn(&T) -> bool) -> Vec<u8> {
    let mut bytes = vec![0; values.len() / 8];
    let mut writer = BitWriter::new(&mut bytes);
    values.iter().for_each(|value| writer.put(is_one(value).into(), 1));
    bytes
}

fn unpacked(bytes: &[u8]) -> Vec<bool> {
    bits_of(bytes).map(|bit| bit == 1).collect()
}
