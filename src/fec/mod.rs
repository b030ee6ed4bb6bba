//! Forward error correction (FEC): turns packets into coded bits, and LLRs back into packets.

mod code;
mod codec;
mod convolutional;
mod crc;
mod interleaver;
mod kind;
mod ldpc;

pub use code::{Code, validate_block_length};
pub use codec::{Codec, DEFAULT_ITERATIONS, validate_iterations};
pub use crc::{CHECKSUM_BYTES, append_crc, has_valid_crc};
pub use kind::Fec;
