//! Waits for what another thread is about to finish. To sleep and wake can take longer than a frame's work.

use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;

const LONGEST_SPIN: Duration = Duration::from_micros(500);
const TRIES_BETWEEN_YIELDS: usize = 256;

/// Repeats an attempt for a short while. It yields now and then, since the other thread may be waiting for this core.
fn retry<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let mut start = None;
    loop {
        for _ in 0..TRIES_BETWEEN_YIELDS {
            if let done @ Some(_) = attempt() {
                return done;
            }
            std::hint::spin_loop();
        }
        if start.get_or_insert_with(Instant::now).elapsed() > LONGEST_SPIN {
            return None;
        }
        std::thread::yield_now();
    }
}

/// Returns a channel's next item, or `None` if its sender has gone.
pub fn receive<T>(channel: &Receiver<T>) -> Option<T> {
    retry(|| (!channel.is_empty()).then_some(()));
    channel.recv().ok()
}

/// Whether an item is in a channel within a time that is too short to sleep or yield in.
pub fn arrives_within<T>(channel: &Receiver<T>, time: Duration) -> bool {
    let mut start = None;
    while channel.is_empty() && start.get_or_insert_with(Instant::now).elapsed() < time {
        std::hint::spin_loop();
    }
    !channel.is_empty()
}

/// Locks a mutex, or returns `None` if a thread has panicked with it.
pub fn lock<T>(mutex: &Mutex<T>) -> Option<MutexGuard<'_, T>> {
    retry(|| mutex.try_lock().ok()).or_else(|| mutex.lock().ok())
}
