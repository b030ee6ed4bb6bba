//! Schemes of the user's own: a scalar trait, and the table of codewords that comes from it or from a file.

pub mod codebook;
pub mod detector;
pub mod interface;
pub mod precoder;
pub mod table;
