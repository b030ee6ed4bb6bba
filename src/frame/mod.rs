//! The air format: layout, header, reference sequences, test pattern and checksums. See `docs/air-format.md`.

pub mod checker;
pub mod counts;
pub mod cycle;
pub mod format;
pub mod header;
pub mod layout;
pub mod ofdm;
pub mod ofdm_layout;
pub mod payload;
pub mod sequences;
pub mod sizes;
pub mod spreading;
pub mod waveform;
