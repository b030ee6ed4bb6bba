//! A function of the user's own, as a configuration holds it.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::{Error, Result};

/// The longest name, in characters. Longer ones are cut.
const MAX_NAME_CHARS: usize = 200;

/// A shared detector, precoder or channel, with its name. A file holds only the name, so one that was read from a file
/// describes a result but cannot be called.
pub struct UserFunction<T: ?Sized> {
    name: String,
    function: Option<AssertUnwindSafe<Arc<T>>>,
}

impl<T: ?Sized> UserFunction<T> {
    pub fn new(name: &str, function: Arc<T>) -> Self {
        Self { function: Some(AssertUnwindSafe(function)), ..Self::absent(name) }
    }

    /// A function of which only the name is known.
    pub fn absent(name: &str) -> Self {
        let printable = |character: char| if character.is_control() { char::REPLACEMENT_CHARACTER } else { character };
        Self { name: name.chars().take(MAX_NAME_CHARS).map(printable).collect(), function: None }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs `work` on the function. Any error then names the function, and the setting that it was given as.
    pub fn call<R>(&self, setting: &str, work: impl FnOnce(&T) -> Result<R>) -> Result<R> {
        let absent = || Error::Config("a file cannot hold a function, so give it again from Python or Rust".to_owned());
        let result = self.function.as_ref().ok_or_else(absent).and_then(|function| work(function));
        result.map_err(|error| match error {
            Error::Config(cause) => Error::Config(format!("`{setting}` {:?}: {cause}", self.name)),
            error => Error::Run(format!("`{setting}` {:?}: {error}", self.name)),
        })
    }
}

impl<T: ?Sized> Clone for UserFunction<T> {
    fn clone(&self) -> Self {
        let function = self.function.as_ref().map(|function| AssertUnwindSafe(Arc::clone(function)));
        Self { name: self.name.clone(), function }
    }
}

impl<T: ?Sized> PartialEq for UserFunction<T> {
    fn eq(&self, other: &Self) -> bool {
        let address = |own: &Self| own.function.as_ref().map(|function| Arc::as_ptr(function).cast::<()>());
        self.name == other.name && address(self) == address(other)
    }
}

impl<T: ?Sized> std::fmt::Debug for UserFunction<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_tuple("UserFunction").field(&self.name).finish()
    }
}

impl<T: ?Sized> Serialize for UserFunction<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name)
    }
}

impl<'de, T: ?Sized> Deserialize<'de> for UserFunction<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|name| Self::absent(&name))
    }
}
