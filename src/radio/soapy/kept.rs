//! Keeps radios open from one run to the next. Opening one loads its firmware, and takes seconds.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::device::Connection;
use crate::radio::role::Role;

/// The radios that stay open while any clone of this lives.
#[derive(Clone, Default)]
pub struct KeptRadios(Arc<Mutex<Vec<Connection>>>);

impl KeptRadios {
    fn lock(&self) -> MutexGuard<'_, Vec<Connection>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Closes the radios once their runs have ended, and returns false if one of them could not be closed.
    ///
    /// SoapySDR answers every later request for such a radio with its dead handle, so only a new process can open it.
    pub fn close(&self) -> bool {
        std::mem::take(&mut *self.lock()).iter().all(Connection::can_close)
    }

    /// Closes the radios that none of these roles can use. One of them may name the same radio in another way.
    pub(super) fn close_others(&self, roles: &[Role]) {
        self.lock().retain(|connection| roles.iter().any(|role| connection.serves(role)));
    }

    pub(super) fn find(&self, role: &Role) -> Option<Connection> {
        self.lock().iter().find(|connection| connection.serves(role)).cloned()
    }

    pub(super) fn keep(&self, connection: Connection) {
        self.lock().push(connection);
    }
}
