//! Ctrl-C and its relatives, turned into a flag so that a run can drain.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use signal_hook::consts;

/// A closing terminal or `timeout` may send its signal twice at once, so only a later one counts as a second.
const GRACE: Duration = Duration::from_secs(1);

/// Returns a flag that is set once the user, or a closing terminal, asks the program to end.
///
/// Asking again ends it on the spot, since a run cannot drain into a pipe that nobody reads.
pub fn catch_interrupts() -> Result<Arc<AtomicBool>> {
    let (flag, overdue) = (Arc::<AtomicBool>::default(), Arc::<AtomicBool>::default());
    #[cfg(unix)]
    let signals = consts::TERM_SIGNALS.iter().chain(&[consts::SIGHUP]);
    #[cfg(not(unix))]
    let signals = consts::TERM_SIGNALS;
    for &signal in signals {
        signal_hook::flag::register_conditional_shutdown(signal, 1, overdue.clone())
            .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
            .context("cannot catch Ctrl-C")?;
    }
    let interrupted = flag.clone();
    let watch = move || {
        while go_on(&interrupted).is_continue() {
            std::thread::sleep(GRACE / 4);
        }
        std::thread::sleep(GRACE);
        overdue.store(true, Ordering::Relaxed);
        tracing::warn!("still finishing; interrupt again to end at once");
    };
    std::thread::Builder::new().name("signals".to_owned()).spawn(watch).context("cannot catch Ctrl-C")?;
    Ok(flag)
}

/// Breaks once the flag is set.
pub fn go_on(interrupted: &AtomicBool) -> ControlFlow<()> {
    if interrupted.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
