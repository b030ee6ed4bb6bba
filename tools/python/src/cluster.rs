//! A cluster that is driven from Python: tasks leave as events, and results return through a channel.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use crate::event::Event;

pub struct Relay {
    pub events: Sender<Event>,
    pub results: Receiver<String>,
    pub workers: Arc<AtomicUsize>,
}

/// Sending fails only once Python has dropped the job, which also interrupts it.
impl linewave::Cluster for Relay {
    fn workers(&mut self) -> usize {
        self.workers.load(Ordering::Relaxed)
    }

    fn submit(&mut self, task: String) -> linewave::Result<()> {
        let _ = self.events.send(Event::Task(task));
        Ok(())
    }

    fn next_result(&mut self, timeout: Duration) -> linewave::Result<Option<String>> {
        Ok(self.results.recv_timeout(timeout).ok())
    }

    fn cancel(&mut self) {
        let _ = self.events.send(Event::Cancel);
    }
}
