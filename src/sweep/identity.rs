//! Tells whether two points simulate the same link, so that their batches may be added.

use serde_json::Value;

use super::simulation::Sweep;
use crate::channel::ChannelTrace;
use crate::scheme::Codebook;
use crate::support::json::merged;

/// The resolved settings of a point, without its SNR, its limits, and the places where its files happen to be.
pub fn link_of(mut settings: Value) -> Value {
    for (parent, key) in [("", "errors"), ("", "max_bits"), ("", "precision"), ("/simulator", "snr_db")] {
        settings.pointer_mut(parent).and_then(Value::as_object_mut).map(|keys| keys.shift_remove(key));
    }
    for path in ["/scheme_file", "/simulator/channel/trace"] {
        settings.pointer_mut(path).into_iter().for_each(|path| *path = "a file".into());
    }
    settings
}

impl Sweep {
    /// Its settings as [`link_of`] reduces them.
    pub(crate) fn link(&self) -> Value {
        link_of(merged([serde_json::json!(self.scheme()), serde_json::json!(self.config())]))
    }

    /// The fingerprint of the codebook and the trace. It is zero without either.
    pub(crate) fn files_fingerprint(&self) -> u32 {
        let trace = self.config().simulator.channel.trace.as_ref();
        self.scheme().codebook.as_ref().map_or(0, Codebook::fingerprint) ^ trace.map_or(0, ChannelTrace::fingerprint)
    }

    /// The fingerprint of this release, the link and its files.
    pub(crate) fn fingerprint(&self) -> u32 {
        crc32fast::hash(format!("{} {}", env!("CARGO_PKG_VERSION"), self.link()).as_bytes()) ^ self.files_fingerprint()
    }
}
