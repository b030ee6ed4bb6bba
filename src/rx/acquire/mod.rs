//! The first stage: buffers samples, corrects the input, finds preambles and reads their headers.

pub mod acquirer;
pub mod alignment;
pub mod buffer;
pub mod corrector;
pub mod front_end;
pub mod header_equalizer;
pub mod preamble;
pub mod search;
pub mod synchronizer;
pub mod timer;
pub mod tones;
