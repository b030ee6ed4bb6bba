//! Keeps a warning from being repeated for every cell of a grid.

use std::collections::HashSet;
use std::fmt::{Debug, Write};
use std::sync::{Mutex, PoisonError};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Dispatch, Event, Metadata, Subscriber};

/// Does some work, and passes each distinct message that it logs on this thread to the log only once.
pub fn without_repeats<T>(work: impl FnOnce() -> T) -> T {
    let log = tracing::dispatcher::get_default(Dispatch::clone);
    tracing::subscriber::with_default(FirstOnly { log, seen: Mutex::default() }, work)
}

struct FirstOnly {
    log: Dispatch,
    seen: Mutex<HashSet<String>>,
}

impl Subscriber for FirstOnly {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && self.log.enabled(metadata)
    }

    fn event(&self, event: &Event) {
        let mut message = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| _ = write!(message, "{value:?}"));
        if self.seen.lock().unwrap_or_else(PoisonError::into_inner).insert(message) {
            self.log.event(event);
        }
    }

    // No span is enabled, so the rest is never called.
    fn new_span(&self, span: &Attributes) -> Id {
        self.log.new_span(span)
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
