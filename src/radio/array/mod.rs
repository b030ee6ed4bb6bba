//! Several radios as one sink or source of blocks.
//!
//! Each radio has an *offset*: the samples by which its own count differs from the array's. Radios on one pulse per
//! second (PPS) know it from their timestamps. Others measure it over the air, and again after a fault.

mod fraction;
mod frequency;
mod grouping;
mod reader;
mod receive_alignment;
mod setting;
mod sink;
mod threads;
mod transmit_alignment;

pub use grouping::{Group, Grouping};
pub use reader::{ArrayReader, ReadingRadio};
pub use setting::ArraySetting;
pub use sink::{ArraySink, SendingRadio};
