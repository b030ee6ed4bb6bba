//! Joins, trims and compares JSON objects.

use serde_json::{Map, Value};

/// The keys of several objects in one.
pub fn merged(objects: impl IntoIterator<Item = Value>) -> Value {
    let keys = objects.into_iter().flat_map(|object| if let Value::Object(keys) = object { keys } else { Map::new() });
    Value::Object(keys.collect())
}

/// A copy of an object without some of its keys.
pub fn without(object: &Value, is_left_out: impl Fn(&str) -> bool) -> Value {
    let keys = object.as_object().into_iter().flatten().filter(|(key, _)| !is_left_out(key));
    keys.map(|(key, value)| (key.clone(), value.clone())).collect()
}

/// Returns a text that is the same for two values if they differ only in the order of keys, or in keys that are null.
pub fn canonical(value: &Value) -> String {
    let Value::Object(keys) = value else { return value.to_string() };
    let given = keys.iter().filter(|(_, value)| !value.is_null());
    let mut pairs = Vec::from_iter(given.map(|(key, value)| format!("{key:?}:{}", canonical(value))));
    pairs.sort_unstable();
    format!("{{{}}}", pairs.join(","))
}
