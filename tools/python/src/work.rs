//! What a job's thread does: curves, or a live run. It never touches Python, and tells of its work through events.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use linewave::{Experiment, Interrupt, Progress, Result, Results, Row, Settings, Task};

use crate::cluster::Relay;
use crate::event::Event;
use crate::frame::{Frame, keep};

/// The time between two reports of progress, and the longest wait for a command to be obeyed.
const POLL: Duration = Duration::from_millis(50);

pub enum Command {
    SetSnrDb(f64),
    ResetCounts,
}

/// What a live run sends before its summary.
#[derive(Clone, Copy)]
pub enum Watched {
    Nothing,
    Statuses,
    Frames { is_whole: bool, with_soundings: bool },
}

pub struct Work {
    pub settings: Settings,
    pub interrupt: Interrupt,
    pub events: Sender<Event>,
    pub commands: Receiver<Command>,
    pub watched: Watched,
    pub cluster: Option<Relay>,
}

impl Work {
    pub fn run(mut self) -> Result<()> {
        let results = match self.settings.task() {
            Task::Plot => self.settings.overlay()?,
            Task::Sweep | Task::Measure | Task::Figure => self.curves()?,
            _ => return self.live(),
        };
        let rows = Vec::from_iter(results.rows().map(Row::to_json)).join(",");
        self.send(Event::Curves(format!("[{rows}]"), [results.title, results.x_label, results.show.to_string()]));
        Ok(())
    }

    /// Waits for room in the queue. It fails only once Python has dropped the job, which also interrupts it.
    fn send(&self, event: Event) {
        let _ = self.events.send(event);
    }

    fn curves(&mut self) -> Result<Results> {
        let plan = match self.settings.path("name") {
            Some(name) => Experiment::load(name)?.plan(&self.settings)?,
            None => self.settings.plan_with(&self.interrupt)?,
        };
        let mut next_report = Instant::now();
        let watch = |progress: Progress| {
            if let Progress::Working { label, share, .. } = progress
                && Instant::now() >= next_report
            {
                next_report = Instant::now() + POLL;
                let _ = self.events.try_send(Event::Progress(label.to_owned(), share));
            }
            if self.interrupt.is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        match &mut self.cluster {
            Some(cluster) => plan.run_on(cluster, watch),
            None => plan.run(watch),
        }
    }

    fn live(&self) -> Result<()> {
        let (mut link, dropped) = (self.settings.link()?, Arc::<AtomicU64>::default());
        link.interrupt = self.interrupt.clone();
        if let Watched::Frames { is_whole, with_soundings } = self.watched {
            link.receive.keep = keep(is_whole);
            // A simulation or a replay can wait for Python, but a radio cannot.
            let can_wait = matches!(self.settings.task(), Task::Loopback | Task::Replay);
            let (events, dropped) = (self.events.clone(), dropped.clone());
            link.on_frame(move |frame| {
                let frame = Box::new(Frame::new(frame, is_whole));
                match with_soundings || frame.has_payload() {
                    true if can_wait => _ = events.send(Event::Frame(frame)),
                    true => {
                        _ = dropped.fetch_add(events.try_send(Event::Frame(frame)).is_err().into(), Ordering::Relaxed)
                    }
                    false => {}
                }
            });
        }
        let (mut run, mut air_seconds) = (self.settings.start(&link)?, 0.0);
        self.send(Event::Started);
        while let Some(status) = run.next_status(POLL) {
            for command in self.commands.try_iter() {
                match command {
                    Command::SetSnrDb(snr_db) => run.set_snr_db(snr_db),
                    Command::ResetCounts => run.reset_counts(),
                }
            }
            // Counts run from the start, so nothing is lost with a status for which the queue has no room.
            if status.air_seconds > std::mem::replace(&mut air_seconds, status.air_seconds) {
                let event = match (self.watched, link.duration_seconds) {
                    (Watched::Statuses, _) => Event::Status(status.to_json()),
                    (Watched::Nothing, Some(seconds)) => {
                        Event::Progress(String::new(), (air_seconds / seconds).min(1.0))
                    }
                    _ => continue,
                };
                let _ = self.events.try_send(event);
            }
        }
        let outcome = run.finish();
        if let frames @ 1.. = dropped.load(Ordering::Relaxed) {
            tracing::warn!("{frames} frames were received and counted, but came too fast to be iterated over");
        }
        self.send(Event::Summary(self.settings.summary_json(&outcome.status)));
        outcome.into_result().map(drop)
    }
}
