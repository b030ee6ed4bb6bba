//! Recordings in SigMF, and raw sample files. See `docs/recordings.md`.

mod format;
mod locate;
mod meta;
mod reader;
mod writer;

use std::path::{Path, PathBuf};

use crate::files::suffixed;
pub use locate::{RawLayout, Recording};
pub use meta::Extension;
pub use reader::Reader;
pub use writer::{Annotation, Entry, RecordConfig, Writer};

const DATA: &str = "sigmf-data";
const META: &str = "sigmf-meta";
const COLLECTION: &str = "sigmf-collection";
const ARCHIVE: &str = "sigmf";

fn with_extension(base: &Path, extension: &str) -> PathBuf {
    suffixed(base, &format!(".{extension}"))
}

/// A path without any SigMF extension.
fn base_of(path: &Path) -> PathBuf {
    let is_ours = path
        .extension()
        .is_some_and(|extension| [DATA, META, COLLECTION, ARCHIVE].iter().any(|ours| extension == *ours));
    if is_ours { path.with_extension("") } else { path.to_owned() }
}
