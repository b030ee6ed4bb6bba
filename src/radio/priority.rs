//! Real-time priority for the threads that feed and drain a radio.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;

use crate::radio::telemetry::Telemetry;

/// A real-time thread that uses more than this fraction of a core over `INTERVAL` would starve the rest of the host.
const BUSIEST_SHARE: f64 = 0.85;
const INTERVAL: Duration = Duration::from_millis(200);

/// The threads that ask for real-time priority. If they outnumber the cores, each has only its part of a core.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// Keeps the calling thread at real-time priority, if that is granted, but lowers it while the thread hardly sleeps.
pub struct Priority {
    telemetry: Arc<Telemetry>,
    is_granted: bool,
    is_raised: bool,
    /// The wall time and the thread's CPU time when the interval began.
    since: Option<(Instant, Duration)>,
    cores: usize,
}

impl Priority {
    pub fn new(telemetry: Arc<Telemetry>) -> Self {
        THREADS.fetch_add(1, Relaxed);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { telemetry, is_granted: false, is_raised: false, since: None, cores }
    }

    /// Raises or lowers the priority to suit the thread's load. Call it often, always from the same thread.
    pub fn maintain(&mut self) {
        let cpu_time = || ThreadTime::try_now().map_or(Duration::ZERO, |time| time.as_duration());
        match self.since {
            None => {
                self.is_granted = set_realtime(true);
                self.is_raised = self.is_granted;
                self.telemetry.state_mut().realtime_priority = Some(self.is_granted);
            }
            Some((wall, cpu)) if self.is_granted && wall.elapsed() >= INTERVAL => {
                let own_cores = (self.cores as f64 / THREADS.load(Relaxed) as f64).min(1.0);
                let sleeps = cpu_time().saturating_sub(cpu) < wall.elapsed().mul_f64(BUSIEST_SHARE * own_cores);
                if std::mem::replace(&mut self.is_raised, sleeps) != sleeps {
                    set_realtime(sleeps);
                }
            }
            Some(_) => return,
        }
        self.since = Some((Instant::now(), cpu_time()));
    }
}

impl Drop for Priority {
    fn drop(&mut self) {
        THREADS.fetch_sub(1, Relaxed);
    }
}

/// Turns real-time scheduling on or off for this thread. Returns whether the system allowed it.
#[cfg(unix)]
fn set_realtime(realtime: bool) -> bool {
    use thread_priority::{
        NormalThreadSchedulePolicy, RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
    };
    // The lowest real-time priority is above all ordinary work, and below the kernel's interrupt threads.
    let (priority, policy) = if realtime {
        (ThreadPriority::Min, ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::RoundRobin))
    } else {
        // On this scale of 0 to 99, 48 is a niceness of zero.
        let middle = 48.try_into().map_or(ThreadPriority::Min, ThreadPriority::Crossplatform);
        (middle, ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Other))
    };
    thread_priority::set_thread_priority_and_policy(thread_priority::thread_native_id(), priority, policy).is_ok()
}

#[cfg(not(unix))]
fn set_realtime(_: bool) -> bool {
    false
}
