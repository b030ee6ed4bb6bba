//! Tests a radio set-up step by step, and says what to change.

mod array;
mod check;
pub mod examine;
mod paths;
mod power;

pub use check::{Check, Verdict};
pub use examine::examine;
