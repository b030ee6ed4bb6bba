//! Reading and writing fields of a bit stream. Streams and fields both start with their lowest bit.

/// A user's larger LLR, such as an infinite one, is lowered to this. It means certainty, and keeps sums finite.
pub const CERTAIN_LLR: f32 = 1e6;

/// Reads fields of up to 56 bits. Past the end it reads zeros.
pub struct BitReader<'a> {
    bytes: std::slice::Iter<'a, u8>,
    held: u64,
    held_bits: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes: bytes.iter(), held: 0, held_bits: 0 }
    }

    #[inline]
    pub fn take(&mut self, width: usize) -> u64 {
        while self.held_bits < width {
            self.held |= u64::from(self.bytes.next().copied().unwrap_or(0)) << self.held_bits;
            self.held_bits += 8;
        }
        let field = self.held & ((1 << width) - 1);
        (self.held, self.held_bits) = (self.held >> width, self.held_bits - width);
        field
    }
}

/// Writes fields of up to 56 bits. The last byte is padded with zeros.
pub struct BitWriter<'a> {
    bytes: &'a mut [u8],
    position: usize,
}

impl<'a> BitWriter<'a> {
    pub fn new(bytes: &'a mut [u8]) -> Self {
        bytes.fill(0);
        Self { bytes, position: 0 }
    }

    /// Writes the low `width` bits of `field`.
    #[inline]
    pub fn put(&mut self, field: u64, width: usize) {
        let shifted = (field & ((1 << width) - 1)) << (self.position % 8);
        let touched = &mut self.bytes[self.position / 8..(self.position + width).div_ceil(8)];
        touched.iter_mut().zip(shifted.to_le_bytes()).for_each(|(byte, bits)| *byte |= bits);
        self.position += width;
    }
}

/// Returns the bits of `bytes` as 0 and 1, least significant bit first.
pub fn bits_of(bytes: &[u8]) -> impl Iterator<Item = u8> {
    (0..bytes.len() * 8).map(|bit| bytes[bit / 8] >> (bit % 8) & 1)
}

/// Returns the Hamming distance between two byte slices of equal length.
pub fn distance(a: &[u8], b: &[u8]) -> u64 {
    if a == b {
        return 0;
    }
    let ((a_words, a_rest), (b_words, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let words =
        a_words.iter().zip(b_words).map(|(a, b)| (u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b)).count_ones());
    words.chain(a_rest.iter().zip(b_rest).map(|(a, b)| (a ^ b).count_ones())).map(u64::from).sum()
}
