//! What a job's thread does: curves, or a live run. It tells of its work through events.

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
    /// Whether it gives curves, and not a live run.
    pub gives_curves: bool,
    pub cluster: Option<Relay>,
}

fn captions(results: &Results) -> [String; 3] {
    [results.title.clone(), results.x_label.clone(), results.show.to_string()]
}

fn curves_event(rows: Vec<String>, captions: [String; 3]) -> Event {
    Event::Curves(format!("[{}]", rows.join(",")), captions)
}

impl Work {
    pub fn run(mut self) -> Result<()> {
        if !self.gives_curves {
            return self.live();
        }
        let results = if self.settings.task() == Task::Plot { self.settings.overlay()? } else { self.curves()? };
        self.send(curves_event(results.rows().map(Row::to_json).collect(), captions(&results)));
        Ok(())
    }

    /// Waits for room in the queue. It fails only once Python has dropped the job, which also interrupts it.
    fn send(&self, event: Event) {
        let _ = self.events.send(event);
    }

    fn curves(&mut self) -> Result<Results> {
        let plan = match self.settings.path("name") {
            Some(name) => Experiment::load(name)?.plan_with(&self.settings, &self.interrupt)?,
            None => self.settings.plan_with(&self.interrupt)?,
        };
        let mut next_report = Instant::now();
        let mut finished_rows = Vec::new();
        let mut last_captions = None;
        let watch = |progress: Progress| {
            if let Progress::Point { results, row, .. } = progress {
                finished_rows.push(row.to_json());
                last_captions = Some(captions(results));
            }
            if let Progress::Working { label, share, .. } = progress
                && Instant::now() >= next_report
            {
                next_report = Instant::now() + POLL;
                let _ = self.events.try_send(Event::Progress(label.to_owned(), share));
            }
            if self.interrupt.is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let results = match &mut self.cluster {
            Some(cluster) => plan.run_on(cluster, watch),
            None => plan.run(watch),
        };
        // A run that fails still gives the points that it had finished.
        if let Some(captions) = last_captions.filter(|_| results.is_err()) {
            self.send(curves_event(finished_rows, captions));
        }
        results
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
