//! Opens a recording in any format, and streams its samples. See `docs/recordings.md`.

mod archive;
mod array;
mod assemble;
mod blue;
mod csv;
mod gnuradio;
mod open;
mod reader;
#[cfg(test)]
mod tests;
mod wav;

pub use assemble::Recording;
pub use open::RawLayout;
pub use reader::{BLOCK_SAMPLES, Reader};
pub use wav::header as wav_header;
