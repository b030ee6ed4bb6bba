//! Results in files: writing them as they grow, and reading them again.

mod log;
pub mod read;
pub mod save;
mod table;
