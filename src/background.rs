//! Work on a thread of its own, so that a slow disk never holds up the samples.

use std::thread::JoinHandle;

use crate::error::{Error, Result};
use crate::queue;

pub fn spawn<T: Send + 'static>(name: &str, body: impl FnOnce() -> T + Send + 'static) -> Result<JoinHandle<T>> {
    let thread = std::thread::Builder::new().name(name.to_owned()).spawn(body);
    thread.map_err(|cause| Error::Run(format!("cannot start the {name} thread: {cause}")))
}

/// What runs on the thread.
pub trait Worker<T>: Send + 'static {
    fn take(&mut self, item: &mut T) -> Result<()>;

    /// Called once, after the last item or after a failure.
    fn close(&mut self) -> Result<()>;
}

pub struct Background<T> {
    running: Option<(queue::Sender<T>, JoinHandle<Result<()>>)>,
    /// Whether to wait for room. A simulation or a recording can; a radio cannot.
    patient: bool,
}

impl<T: Default + Send + 'static> Background<T> {
    pub fn spawn(name: &str, depth: usize, patient: bool, mut worker: impl Worker<T>) -> Result<Self> {
        let (sender, mut receiver) = queue::bounded(depth);
        let body = move || {
            let (mut item, mut result) = (T::default(), Ok(()));
            while result.is_ok() && receiver.receive(&mut item).is_ok() {
                result = worker.take(&mut item);
            }
            drop(receiver);
            result.and(worker.close())
        };
        Ok(Self { running: Some((sender, spawn(name, body)?)), patient })
    }

    /// Swaps the item for a used one. Returns false if there is no room, and the worker's error once it has failed.
    pub fn offer(&mut self, item: &mut T) -> Result<bool> {
        let Some((sender, thread)) = &mut self.running else { return Ok(false) };
        let taken = if self.patient { sender.send(item).is_ok() } else { sender.try_send(item) };
        if thread.is_finished() || (self.patient && !taken) {
            self.finish()?;
        }
        Ok(taken)
    }

    /// Hands over a last item, waiting for room if need be.
    pub fn offer_patiently(&mut self, item: &mut T) -> Result<()> {
        self.patient = true;
        self.offer(item).map(drop)
    }

    /// Waits for all that was offered to be done.
    pub fn finish(&mut self) -> Result<()> {
        let Some((sender, thread)) = self.running.take() else { return Ok(()) };
        drop(sender);
        thread.join().unwrap_or_else(|_| Err(Error::Run("a writer stopped on an internal error".to_owned())))
    }
}
