//! Carries a stream of bytes in frames, complete and in order, by selective repeat.
//!
//! The stream is cut into numbered chunks, one a frame. Every report says which chunks have arrived,
//! and which frame it follows. So a chunk that was sent no later than that frame and is not among
//! them is known to be lost, and is sent again at once: there are no timers to tune.

mod input;
mod output;
mod receiver;
mod sender;

pub use input::Input;
pub use output::Output;
pub use receiver::Reassembler;
pub use sender::Sender;

/// What precedes a chunk's bytes in its frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct ChunkHeader {
    /// Differs from one transfer to the next.
    transfer: u32,
    number: u32,
    len: usize,
    is_last: bool,
}

impl ChunkHeader {
    const BYTES: usize = 12;
    const LAST: u32 = 1 << 31;

    fn write(self, body: &mut [u8]) {
        let words = [self.transfer, self.number, self.len as u32 | if self.is_last { Self::LAST } else { 0 }];
        body[..Self::BYTES].copy_from_slice(words.map(u32::to_le_bytes).as_flattened());
    }

    /// The header and the chunk's bytes.
    fn read(body: &[u8]) -> Option<(Self, &[u8])> {
        let (header, rest) = body.split_first_chunk::<{ Self::BYTES }>()?;
        let [transfer, number, length] = std::array::from_fn(|word| u32::from_le_bytes(header.as_chunks().0[word]));
        let header = Self { transfer, number, len: (length & !Self::LAST) as usize, is_last: length & Self::LAST != 0 };
        Some((header, rest.get(..header.len)?))
    }
}
