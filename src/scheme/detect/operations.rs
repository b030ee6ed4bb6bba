//! What a detector costs.

/// The real multiplications with which a detector decides one codeword on a channel of its own, without LLRs.
///
/// A complex product counts 4, and a division or a square root 1. `docs/schemes.md` has the whole convention.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operations {
    Fixed(usize),
    /// The count depends on the data, and this is its mean over the codewords that have been detected.
    MeanSoFar(f64),
    /// The detector is the user's own.
    Unknown,
}
