//! Keeps the process alive when a driver aborts inside one of our calls.
//!
//! libuhd throws from a destructor when a B210 has been unplugged, and C++ then calls `abort`. No error comes before
//! it, so it cannot be avoided. The handler here stops the calling thread for good, and the run ends as it does after
//! any call that never returns. An abort on any other thread is handled as it was before.

#![cfg_attr(unix, expect(unsafe_code, reason = "a signal handler is installed through the C library"))]

use std::cell::Cell;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;

use crate::error::{Error, Result};
use crate::radio::controls::AbortFlag;
use crate::support::background::spawn;

const POLL: Duration = Duration::from_millis(50);

thread_local! {
    /// The flag of the radio whose driver this thread calls.
    static FLAG: Cell<Option<AbortFlag>> = const { Cell::new(None) };
}

/// Makes an abort on this thread set `flag` and stop only this thread. Another thread must be watching this one.
pub fn contain_on_this_thread(flag: AbortFlag) {
    if FLAG.replace(Some(flag)).is_none() {
        #[cfg(unix)]
        handler::install();
    }
}

/// Makes driver calls on a thread of their own, so that an abort becomes an error.
pub fn contained<T: Send + 'static>(flag: AbortFlag, calls: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let (sender, outcome) = crossbeam_channel::bounded(1);
    spawn("open", move || {
        contain_on_this_thread(flag);
        let _ = sender.send(calls());
    })?;
    loop {
        match outcome.recv_timeout(POLL) {
            Ok(result) => return result,
            Err(RecvTimeoutError::Timeout) if flag.is_set() => return Err(AbortFlag::error()),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Error::Run("opening the radio stopped on an internal error".to_owned()));
            }
        }
    }
}

#[cfg(unix)]
mod handler {
    use std::ffi::{c_int, c_void};
    use std::mem::transmute;
    use std::sync::OnceLock;

    use super::FLAG;

    type Handler = extern "C" fn(c_int);
    type HandlerWithInfo = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

    /// The action that the program had for `SIGABRT`.
    static EARLIER: OnceLock<libc::sigaction> = OnceLock::new();

    pub fn install() {
        // SAFETY: all zeros is a valid `sigaction`, and `on_abort` makes only calls that are safe in a signal handler.
        EARLIER.get_or_init(|| unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            let mut earlier = std::mem::zeroed();
            action.sa_sigaction = on_abort as *const () as libc::sighandler_t;
            action.sa_flags = libc::SA_SIGINFO;
            libc::sigaction(libc::SIGABRT, &action, &mut earlier);
            earlier
        });
    }

    extern "C" fn on_abort(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
        if let Some(flag) = FLAG.get() {
            flag.set();
            loop {
                // SAFETY: `pause` has no preconditions.
                unsafe { libc::pause() };
            }
        }
        let Some(earlier) = EARLIER.get() else { return };
        // SAFETY: `earlier` came from `sigaction`, and its flags give the signature of its handler.
        unsafe {
            match earlier.sa_sigaction {
                libc::SIG_IGN => {}
                libc::SIG_DFL => {
                    // The signal is blocked here, and ends the process on return.
                    libc::signal(signal, libc::SIG_DFL);
                    libc::raise(signal);
                }
                handler if earlier.sa_flags & libc::SA_SIGINFO == 0 => transmute::<usize, Handler>(handler)(signal),
                handler => transmute::<usize, HandlerWithInfo>(handler)(signal, info, context),
            }
        }
    }
}
