//! Ctrl-C and its relatives, turned into a flag so that a run can drain.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use linewave::{Interrupt, Settings, Task};
use signal_hook::consts;

/// A closing terminal or `timeout` may send its signal twice at once, so only a later one counts as a second.
const GRACE: Duration = Duration::from_secs(1);
/// A second interrupt waits this long for a radio's transmit stream to close.
const LONGEST_CLOSING: Duration = Duration::from_secs(5);
/// A preparation may go on for this long after an interrupt.
const LONGEST_PREPARATION: Duration = Duration::from_millis(700);
const POLL: Duration = Duration::from_millis(50);

/// Returns an interrupt that is requested once the user, or a closing terminal, asks the program to end.
///
/// Asking again ends it as soon as no radio is transmitting, since a run cannot drain into a pipe that nobody reads.
pub fn catch_interrupts() -> Result<Interrupt> {
    let (interrupt, signalled) = (Interrupt::default(), Arc::<AtomicBool>::default());
    #[cfg(unix)]
    let signals = consts::TERM_SIGNALS.iter().chain(&[consts::SIGHUP]);
    #[cfg(not(unix))]
    let signals = consts::TERM_SIGNALS;
    for &signal in signals {
        for flag in [interrupt.flag(), &signalled] {
            signal_hook::flag::register(signal, flag.clone()).context("cannot catch Ctrl-C")?;
        }
    }
    let watched = interrupt.clone();
    let watch = move || {
        wait_while(|| !watched.is_requested());
        std::thread::sleep(GRACE);
        signalled.store(false, Ordering::Relaxed);
        // Standard error may be the very pipe that nobody reads.
        let _ = std::thread::Builder::new().spawn(|| tracing::warn!("still finishing; interrupt again to end at once"));
        wait_while(|| !signalled.load(Ordering::Relaxed));
        let asked_at = Instant::now();
        wait_while(|| watched.is_transmitting() && asked_at.elapsed() < LONGEST_CLOSING);
        signal_hook::low_level::exit(1);
    };
    std::thread::Builder::new().name("signals".to_owned()).spawn(watch).context("cannot catch Ctrl-C")?;
    Ok(interrupt)
}

/// Runs a preparation that cannot be cut short, such as reading a large file or building a large simulator.
///
/// If it goes on for long after an interrupt, the program ends, since there are no results to lose yet. A preparation
/// that opens a radio is left to finish, so that the radio is closed again.
pub fn prepare<T>(settings: &Settings, interrupt: &Interrupt, preparation: impl FnOnce() -> T) -> T {
    if matches!(settings.task(), Task::Link | Task::Transmit | Task::Receive) {
        return preparation();
    }
    let (at_work, finished) = mpsc::channel::<()>();
    let interrupt = interrupt.clone();
    let watch = move || {
        let goes_on_for = |time: Duration| finished.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
        while goes_on_for(POLL) {
            if interrupt.is_requested() && goes_on_for(LONGEST_PREPARATION) {
                tracing::warn!("interrupted before the run began");
                signal_hook::low_level::exit(0);
            }
        }
    };
    // Without this thread, a second interrupt still ends the program.
    let _ = std::thread::Builder::new().name("preparation".to_owned()).spawn(watch);
    let prepared = preparation();
    drop(at_work);
    prepared
}

fn wait_while(condition: impl Fn() -> bool) {
    while condition() {
        std::thread::sleep(POLL);
    }
}

/// Breaks once the interrupt is requested.
pub fn go_on(interrupt: &Interrupt) -> ControlFlow<()> {
    if interrupt.is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
