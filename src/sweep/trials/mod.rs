//! The Monte Carlo trials of each fidelity, and their batches.

pub mod batches;
pub mod block;
pub mod cluster;
pub mod coded;
pub mod draws;
pub mod source;
pub mod symbol;
pub mod threads;
pub mod waveform;
pub mod weighted;
