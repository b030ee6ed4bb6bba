//! The JSON lines of the command-line contract.

use linewave::Status;
use serde_json::Value;

use super::text::with_flags;

/// Merges the keys of several JSON objects into one object.
pub fn merged(objects: impl IntoIterator<Item = Value>) -> Value {
    let keys =
        objects.into_iter().flat_map(|object| if let Value::Object(keys) = object { keys } else { Default::default() });
    Value::Object(keys.collect())
}

/// A status whose diagnosis names the settings as flags.
pub fn flagged(status: &Status) -> Status {
    let mut status = status.clone();
    status.diagnosis = status.diagnosis.as_deref().map(with_flags);
    status
}
