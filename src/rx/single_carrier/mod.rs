//! Demodulates the single-carrier waveform into an observation.

mod block_filter;
pub mod demodulator;
mod equalized;
pub mod equalizer;
pub mod grid;

mod short_filter;
