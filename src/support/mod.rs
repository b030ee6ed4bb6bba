//! General utilities with no radio code: named enums, queues and background threads.

pub mod background;
pub mod function;
pub mod json;
pub mod named;
pub mod queue;
pub mod warnings;
