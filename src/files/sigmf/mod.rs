//! Reads and writes SigMF. See `docs/recordings.md`.

mod annotations;
mod dataset;
mod locate;
mod meta;
mod names;
mod writer;

pub use dataset::Dataset;
pub use locate::{Store, bases_in_archive, bases_on_disk};
pub use meta::Extension;
pub use names::{ARCHIVE, META, base_of, with_extension};
pub use writer::{Annotation, Entry, RecordConfig, Writer};
