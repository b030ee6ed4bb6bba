//! A task on a thread of its own. Python polls it for events, and so sees Ctrl-C whatever the task is doing.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use linewave::{Error, Interrupt};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::cluster::Relay;
use crate::errors::exception;
use crate::event::Event;
use crate::settings::Settings;
use crate::work::{Command, Watched, Work};

/// The most events that wait for Python. As frames, they take some tens of megabytes.
const EVENTS_WAITING: usize = 256;
/// The longest wait for an event, after which Python looks for signals.
const POLL: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "linewave._core")]
pub struct Job {
    interrupt: Interrupt,
    events: Receiver<Event>,
    commands: Sender<Command>,
    results: Sender<String>,
    workers: Arc<AtomicUsize>,
}

#[pymethods]
impl Job {
    /// Starts the task. With `workers`, a sweep's batches leave as tasks. `frames` is their `keep` and `soundings`.
    #[new]
    #[pyo3(signature = (settings, *, workers = None, statuses = false, frames = None, curves = false))]
    fn new(
        settings: &Settings,
        workers: Option<usize>,
        statuses: bool,
        frames: Option<(bool, bool)>,
        curves: bool,
    ) -> PyResult<Self> {
        let ((sender, events), (commands, obeyed), (results, delivered)) =
            (bounded(EVENTS_WAITING), unbounded(), unbounded());
        let job = Self {
            interrupt: Interrupt::default(),
            events,
            commands,
            results,
            workers: Arc::new(workers.unwrap_or(0).into()),
        };
        let work = Work {
            settings: settings.0.clone(),
            interrupt: job.interrupt.clone(),
            events: sender.clone(),
            commands: obeyed,
            gives_curves: curves,
            watched: match frames {
                Some((is_whole, with_soundings)) => Watched::Frames { is_whole, with_soundings },
                None if statuses => Watched::Statuses,
                None => Watched::Nothing,
            },
            cluster: workers.map(|_| Relay {
                events: sender.clone(),
                results: delivered,
                workers: job.workers.clone(),
            }),
        };
        std::thread::Builder::new().name("linewave".to_owned()).spawn(move || {
            let ended = catch_unwind(AssertUnwindSafe(|| work.run()));
            sender.send(Event::End(ended.unwrap_or_else(|_| Err(Error::Run("an internal error".to_owned()))))).ok()
        })?;
        Ok(job)
    }

    /// Waits briefly for an event, and returns its name and value. The last is `end`, with an exception or None.
    fn poll<'py>(&self, py: Python<'py>) -> PyResult<(&'static str, Bound<'py, PyAny>)> {
        let nothing = py.None().into_bound(py);
        Ok(match py.detach(|| self.events.recv_timeout(POLL)) {
            Ok(Event::Progress(label, share)) => ("progress", (label, share).into_bound_py_any(py)?),
            Ok(Event::Started) => ("started", nothing),
            Ok(Event::Status(json)) => ("status", json.into_bound_py_any(py)?),
            Ok(Event::Frame(frame)) => ("frame", frame.into_bound_py_any(py)?),
            Ok(Event::Task(json)) => ("task", json.into_bound_py_any(py)?),
            Ok(Event::Cancel) => ("cancel", nothing),
            Ok(Event::Curves(json, captions)) => ("curves", (json, captions).into_bound_py_any(py)?),
            Ok(Event::Summary(json)) => ("summary", json.into_bound_py_any(py)?),
            Ok(Event::End(ended)) => ("end", ended.err().map(exception).into_bound_py_any(py)?),
            Err(cause) => (if cause.is_timeout() { "idle" } else { "end" }, nothing),
        })
    }

    fn stop(&self) {
        self.interrupt.flag().store(true, Ordering::Relaxed);
    }

    fn is_transmitting(&self) -> bool {
        self.interrupt.is_transmitting()
    }

    // Once the task has ended, these have nobody to tell.

    fn set_snr_db(&self, snr_db: f64) {
        let _ = self.commands.send(Command::SetSnrDb(snr_db));
    }

    fn reset_counts(&self) {
        let _ = self.commands.send(Command::ResetCounts);
    }

    fn deliver(&self, result: String) {
        let _ = self.results.send(result);
    }

    fn set_workers(&self, workers: usize) {
        self.workers.store(workers, Ordering::Relaxed);
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.stop();
    }
}
