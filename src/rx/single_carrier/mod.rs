//! Demodulates the single-carrier waveform into a grid of received codewords.

mod block_filter;
pub mod demodulator;
mod equalized;
pub mod equalizer;
pub mod grid;
pub mod memory;
mod short_filter;
