//! File formats, text encodings, and the safe replacement of files.

pub mod array;
pub mod arrays;
pub mod matlab;
pub mod matlab_writer;
pub mod numpy;
pub mod recording;
mod safe;
pub mod samples;
pub mod sigmf;
pub mod table;
pub mod text;
pub mod zip;

pub use safe::*;
