//! Saves the results and the terminal when a driver aborts on one of its own threads.
//!
//! The library contains an abort inside one of its calls. Any other would end the process, so here it stops that
//! thread and acts as Ctrl-C.

#![expect(unsafe_code, reason = "a signal handler is installed, and the process is ended, through the C library")]

use std::cell::Cell;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::display::dashboard;

/// The time that the run has to finish. The stopped thread may hold a lock that the others need.
const LONGEST_FINISH: Duration = Duration::from_secs(30);
const MESSAGE: &str = "radio: its driver aborted; check its cable and power, and that it has stopped transmitting";

static HAS_ABORTED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static IS_MAIN_THREAD: Cell<bool> = const { Cell::new(false) };
}

/// Runs a command that uses radios. It must catch Ctrl-C before it opens one.
pub fn surviving(command: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<()> {
    IS_MAIN_THREAD.set(true);
    // SAFETY: the handler has the signature that `signal` expects. `abort` raises its signal at a call, so the handler
    // interrupts no code of ours.
    unsafe { libc::signal(libc::SIGABRT, on_abort as *const () as libc::sighandler_t) };
    let outcome = command();
    anyhow::ensure!(!HAS_ABORTED.load(Ordering::SeqCst), MESSAGE);
    outcome
}

extern "C" fn on_abort(_: libc::c_int) {
    if !IS_MAIN_THREAD.get() {
        if !HAS_ABORTED.swap(true, Ordering::SeqCst) {
            // SAFETY: these calls have no preconditions.
            unsafe { libc::kill(libc::getpid(), libc::SIGINT) };
        }
        std::thread::sleep(LONGEST_FINISH);
    }
    // While the dashboard is up, standard error is held back and the terminal is standard output.
    let descriptor = if dashboard::restore_terminal() { libc::STDOUT_FILENO } else { libc::STDERR_FILENO };
    for text in ["error: ", MESSAGE, "\n"] {
        // SAFETY: the pointer and the length are those of `text`.
        unsafe { libc::write(descriptor, text.as_ptr().cast(), text.len()) };
    }
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(1) }
}

/// Ends the process without the drivers' own clean-up, which can crash or hang once their radio has gone.
pub fn exit_at_once(code: u8) -> ! {
    let _ = std::io::stdout().flush();
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(code.into()) }
}
