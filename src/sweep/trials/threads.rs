//! Shares a point's batches among this computer's threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::batches::{Batch, PROGRESS_INTERVAL, Schedule, Sum, Trials, Watch};
use crate::error::{Error, Result};

/// Makes the trials of one thread.
pub type NewTrials = Arc<dyn Fn() -> Result<Box<dyn Trials>> + Send + Sync>;

/// What the threads of a point share.
struct Work {
    new_trials: NewTrials,
    schedule: Schedule,
    next_batch: AtomicU64,
    is_done: Arc<AtomicBool>,
}

impl Work {
    fn run_batches(&self, results: &Sender<Result<Batch>>) -> Result<()> {
        let mut trials = (self.new_trials)()?;
        trials.end_early_on(self.is_done.clone());
        while !self.is_done.load(Ordering::Relaxed)
            && let Some(batch) = self.schedule.run(&mut *trials, self.next_batch.fetch_add(1, Ordering::Relaxed))?
            && results.send(Ok(batch)).is_ok()
        {}
        Ok(())
    }
}

/// Adds batches to the sum until it is done, or until `watch` abandons it.
///
/// An abandoned point does not wait for the batches under way, since one of a very large scheme can take a minute.
/// Their threads end by themselves.
pub fn run(new_trials: NewTrials, threads: usize, sum: &mut Sum, watch: Watch) -> Result<()> {
    if sum.is_done() {
        return Ok(());
    }
    let next_batch = AtomicU64::new(sum.total.batches);
    let work = Arc::new(Work { new_trials, schedule: sum.schedule, next_batch, is_done: Arc::default() });
    let (sender, results) = crossbeam_channel::bounded(4 * threads);
    // Nothing is sent on this channel. It closes when the last thread ends.
    let (running, all_ended) = crossbeam_channel::bounded::<()>(0);
    let started = std::iter::repeat_n((sender, running), threads).try_for_each(|(sender, running)| {
        let work = work.clone();
        let worker = move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| work.run_batches(&sender)));
            let outcome =
                outcome.unwrap_or_else(|_| Err(Error::Run("the sweep stopped on an internal error".to_owned())));
            outcome.unwrap_or_else(|error| drop(sender.send(Err(error))));
            drop(running);
        };
        let thread = std::thread::Builder::new().spawn(worker);
        thread.map(drop).map_err(|cause| Error::Run(format!("cannot start a thread: {cause}")))
    });
    let collected = started.and_then(|()| collect(results, sum, watch));
    work.is_done.store(true, Ordering::Relaxed);
    if sum.is_done() {
        // Work that spilt into the next point would count towards its CPU time.
        while all_ended.recv_timeout(PROGRESS_INTERVAL) == Err(RecvTimeoutError::Timeout)
            && sum.tell(watch).is_continue()
        {}
    }
    collected
}

fn collect(results: Receiver<Result<Batch>>, sum: &mut Sum, watch: Watch) -> Result<()> {
    while !sum.is_done() && sum.tell(watch).is_continue() {
        match results.recv_timeout(PROGRESS_INTERVAL) {
            Ok(batch) => sum.add(batch?),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use proptest::prelude::*;

    use super::*;
    use crate::dsp::lanes::testing::cases;
    use crate::sweep::config::SweepConfig;
    use crate::sweep::tally::Tally;
    use crate::sweep::trials::batches::Checkpoint;

    /// Each round is ten bits, and the errors of a batch depend on its seed and its length.
    struct Dice;

    impl Trials for Dice {
        fn round_bits(&self) -> u64 {
            10
        }

        fn run(&mut self, seed: u64, rounds: u64) -> Result<Tally> {
            let mut tally = Tally::default();
            (tally.bits, tally.draws_with_errors) = (10 * rounds, (seed / rounds) % 3);
            Ok(tally)
        }
    }

    fn sum(errors: u64, max_bits: u64, threads: usize, start: Checkpoint) -> Sum {
        let config = SweepConfig { errors, max_bits, ..SweepConfig::default() };
        let mut sum = Sum::new(Schedule::new(&Dice, max_bits).seeded(7), &config, start);
        run(Arc::new(|| Ok(Box::new(Dice))), threads, &mut sum, &mut |_, _| ControlFlow::Continue(())).unwrap();
        sum
    }

    fn counts(sum: &Sum) -> (u64, u64) {
        (sum.total.tally.bits, sum.total.tally.draws_with_errors)
    }

    #[test]
    fn any_number_of_threads_stops_at_the_same_batch() {
        let outcome = |errors, max_bits, threads| counts(&sum(errors, max_bits, threads, Checkpoint::default()));
        assert!([2, 5, 16].iter().all(|&threads| outcome(500, u64::MAX, threads) == outcome(500, u64::MAX, 1)));
        assert!((500..502).contains(&outcome(500, u64::MAX, 3).1) && outcome(u64::MAX, 12_345, 3).0 == 12_350);
    }

    proptest! {
        #![proptest_config(cases(100))]

        #[test]
        fn a_point_that_is_extended_ends_as_one_that_never_stopped(
            errors in 1u64..60, max_bits in 1u64..3000, more_errors in 0u64..60, more_bits in 0u64..3000,
        ) {
            let first = sum(errors, max_bits, 2, Checkpoint::default());
            let extended = |start| counts(&sum(errors + more_errors, max_bits + more_bits, 2, start));
            assert_eq!(extended(first.checkpoint), extended(Checkpoint::default()));
        }
    }
}
