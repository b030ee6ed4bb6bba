//! Cuts a point's batches into tasks for other processes, and adds up what comes back.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::batches::{Batch, GENERATION, MAX_BATCHES, PROGRESS_INTERVAL, Schedule, Sum, Trials, Watch};
use crate::error::{Error, Result};

/// The work in a task. A scheduler spends up to 18 ms on each, and an interrupt waits for the running ones.
const TASK_SECONDS: f64 = 0.4;
/// The least work in a task, near the end of a point. Less would not repay the round trip.
const SHORTEST_TASK_SECONDS: f64 = 0.01;
/// On a large cluster tasks grow, so that results come no more often than this.
const SECONDS_BETWEEN_RESULTS: f64 = 0.02;
/// A task works for at least this many times as long as its set-up takes.
const WORK_OVER_SETUP: f64 = 20.0;
/// Each worker has a second task waiting, so that it is never idle during a round trip.
const TASKS_PER_WORKER: usize = 2;
/// Bounds the size of a result.
const MAX_TASK_BATCHES: u64 = 1 << 16;

/// Runs the tasks of a sweep elsewhere, for [`Plan::run_on`](crate::Plan::run_on).
///
/// A worker passes each task to [`run_task`](crate::run_task). Results may return in any order, late or twice, but
/// a task whose worker dies must be run again. The counts are those of a local run.
pub trait Cluster {
    /// The number of tasks that can run at once. It may change, and is asked often.
    fn workers(&mut self) -> usize;

    /// Starts a task. It is a JSON object whose `config` holds its settings, with the paths of any files that it reads.
    ///
    /// # Errors
    ///
    /// Return an error if the task cannot be started. It ends the sweep.
    fn submit(&mut self, task: String) -> Result<()>;

    /// Waits up to `timeout` for the result of any task.
    ///
    /// # Errors
    ///
    /// Return an error if a task or the cluster has failed. It ends the sweep. A timeout is `Ok(None)`.
    fn next_result(&mut self, timeout: Duration) -> Result<Option<String>>;

    /// Learns that the tasks submitted so far are no longer needed.
    fn cancel(&mut self);
}

/// Consecutive batches of one point.
#[derive(Serialize, Deserialize)]
pub struct BatchTask {
    /// The settings of a sweep of this point alone.
    pub config: Value,
    /// The fingerprint of this release, the link and its files, which a worker must share.
    pub link: u32,
    ticket: u64,
    batches: std::ops::Range<u64>,
    /// The errors that the point still lacks. A task that finds them all ends early.
    errors: u64,
}

#[derive(Serialize, Deserialize)]
struct TaskResult {
    ticket: u64,
    setup_seconds: f64,
    work_seconds: f64,
    batches: Vec<Batch>,
}

impl BatchTask {
    /// Runs the batches on this thread, and returns the result as JSON. Its set-up began at `received`.
    pub fn run(&self, trials: &mut dyn Trials, schedule: Schedule, received: Instant) -> Result<String> {
        trials.prepare();
        let (started, mut batches, mut errors) = (Instant::now(), Vec::new(), 0);
        for number in self.batches.clone().take(MAX_TASK_BATCHES as usize).take_while(|&number| number < MAX_BATCHES) {
            let Some(batch) = schedule.run(trials, number)? else { break };
            errors += batch.errors_towards_limit;
            batches.push(batch);
            if errors >= self.errors {
                break;
            }
        }
        let (setup_seconds, work_seconds) = ((started - received).as_secs_f64(), started.elapsed().as_secs_f64());
        to_json(&TaskResult { ticket: self.ticket, setup_seconds, work_seconds, batches })
    }
}

fn to_json(message: &impl Serialize) -> Result<String> {
    serde_json::to_string(message).map_err(|cause| Error::Run(format!("cannot write a task or its result: {cause}")))
}

/// What the results so far say about the cost of a round and the rate of errors.
#[derive(Default)]
struct Pace {
    /// These two include the checkpoint, and batches that wait for earlier ones.
    rounds: u64,
    errors: u64,
    timed_rounds: u64,
    work_seconds: f64,
    setup_seconds: f64,
}

impl Pace {
    /// The rounds that the point is still expected to need.
    fn rounds_left(&self, expected_errors: u64) -> f64 {
        expected_errors.saturating_sub(self.errors) as f64 * self.rounds as f64 / (self.errors + 1) as f64
    }

    /// The rounds in the next task, so that all workers end together. It is `None` until a task has been timed.
    fn task_rounds(&self, rounds_left: f64, workers: usize) -> Option<f64> {
        let per_second = (self.timed_rounds > 0).then(|| self.timed_rounds as f64 / self.work_seconds.max(1e-9))?;
        let longest =
            TASK_SECONDS.max(workers as f64 * SECONDS_BETWEEN_RESULTS).max(WORK_OVER_SETUP * self.setup_seconds);
        Some((rounds_left / workers as f64).clamp(SHORTEST_TASK_SECONDS * per_second, longest * per_second))
    }
}

/// Adds batches to the sum until it is done, or until `watch` abandons it. `config` and `link` go into each task.
pub fn run(cluster: &mut dyn Cluster, config: &Value, link: u32, sum: &mut Sum, watch: Watch) -> Result<()> {
    let collected = collect(cluster, config, link, sum, watch);
    cluster.cancel();
    collected
}

fn collect(cluster: &mut dyn Cluster, config: &Value, link: u32, sum: &mut Sum, watch: Watch) -> Result<()> {
    static NEXT_TICKET: AtomicU64 = AtomicU64::new(0);
    let (schedule, mut next, mut running) = (sum.schedule, sum.total.batches, HashSet::new());
    let mut pace =
        Pace { rounds: schedule.rounds_before(next), errors: sum.total.errors_towards_limit, ..Pace::default() };
    while !sum.is_done() && sum.tell(watch).is_continue() {
        let (workers, unfinished) = (cluster.workers().max(1), schedule.total_rounds - pace.rounds);
        let rounds_left = pace.rounds_left(sum.expected_errors).min(unfinished as f64);
        let task_rounds = pace.task_rounds(rounds_left, workers);
        // Work beyond the expected end of the point would mostly be thrown away.
        let is_needed =
            |batch| task_rounds.is_some() && ((schedule.rounds_before(batch) - pace.rounds) as f64) < rounds_left;
        while schedule.rounds_in(next) > 0
            && (running.is_empty() || (running.len() < TASKS_PER_WORKER * workers && is_needed(next)))
        {
            let is_enough = |&end: &u64| {
                let rounds = schedule.rounds_before(end) - schedule.rounds_before(next);
                schedule.rounds_in(end) == 0 || rounds as f64 >= task_rounds.unwrap_or(GENERATION as f64)
            };
            let end = (next + 1..next + MAX_TASK_BATCHES).find(is_enough).unwrap_or(next + MAX_TASK_BATCHES);
            let (ticket, errors) =
                (NEXT_TICKET.fetch_add(1, Ordering::Relaxed), sum.goal.errors_limit() - sum.total.errors_towards_limit);
            cluster.submit(to_json(&BatchTask {
                config: config.clone(),
                link,
                ticket,
                batches: next..end,
                errors,
            })?)?;
            running.insert(ticket);
            next = end;
        }
        let Some(text) = cluster.next_result(PROGRESS_INTERVAL)? else { continue };
        let result: TaskResult =
            serde_json::from_str(&text).map_err(|cause| Error::Run(format!("a worker's result is broken: {cause}")))?;
        if running.remove(&result.ticket) {
            pace.work_seconds += result.work_seconds;
            pace.setup_seconds = result.setup_seconds;
            for batch in result.batches {
                pace.rounds += schedule.rounds_in(batch.number);
                pace.timed_rounds += schedule.rounds_in(batch.number);
                pace.errors += batch.errors_towards_limit;
                sum.add(batch);
            }
        }
    }
    Ok(())
}
