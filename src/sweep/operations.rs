//! Counts the real multiplications that a detector spends on a codeword.
