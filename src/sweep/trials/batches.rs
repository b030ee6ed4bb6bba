//! Cuts a point's trials into numbered batches, so that the result does not depend on who runs them, or when.
//!
//! Each batch is seeded by its number. Batches are summed in order, and the point ends with the first that reaches a
//! limit. Any later batches that have finished are discarded.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::dsp::noise::derive_seed;
use crate::error::Result;
use crate::sweep::config::SweepConfig;
use crate::sweep::goal::{Goal, NO_LIMIT};
use crate::sweep::tally::Tally;

/// The number of batches after which the batch length doubles. The first batches are one round long, so that a point
/// with many errors ends at once.
pub const GENERATION: u64 = 8;
/// The longest wait between two reports of progress.
pub const PROGRESS_INTERVAL: Duration = Duration::from_millis(50);
/// More batches than any computer can run. It keeps the arithmetic on a checkpoint from a file within range.
pub const MAX_BATCHES: u64 = 1 << 44;

/// A simulation that proceeds in rounds of equal size.
pub trait Trials {
    fn round_bits(&self) -> u64;

    /// Returns log2 of the number of rounds in a few milliseconds' work. The default suits rounds of a whole frame.
    fn longest_batch_log2(&self) -> u64 {
        3
    }

    /// Does any long set-up that would otherwise be part of the first run.
    fn prepare(&mut self) {}

    /// Runs rounds whose outcome depends on nothing but the seed.
    fn run(&mut self, seed: u64, rounds: u64) -> Result<Tally>;

    /// Takes a flag that is set once no more results are wanted. Trials whose rounds can be long then cut them short.
    fn end_early_on(&mut self, _is_done: Arc<AtomicBool>) {}

    /// Returns the count that is compared with the `errors` limit.
    fn errors_towards_limit(&self, tally: &Tally) -> u64 {
        tally.draws_with_errors
    }
}

/// Hears the fraction of a point that is done, and the checkpoint so far. It breaks to abandon the point.
pub type Watch<'a> = &'a mut dyn FnMut(f64, &Checkpoint) -> ControlFlow<()>;

/// The result of one numbered batch of rounds.
#[derive(Serialize, Deserialize)]
pub struct Batch {
    pub number: u64,
    pub errors_towards_limit: u64,
    tally: Tally,
}

/// Which rounds belong to which batch of one point.
#[derive(Clone, Copy)]
pub struct Schedule {
    seed: u64,
    pub total_rounds: u64,
    round_bits: u64,
    longest_log2: u64,
}

impl Schedule {
    pub fn new(trials: &dyn Trials, max_bits: u64) -> Self {
        Self {
            seed: 0,
            total_rounds: max_bits.div_ceil(trials.round_bits()),
            round_bits: trials.round_bits(),
            longest_log2: trials.longest_batch_log2(),
        }
    }

    pub fn seeded(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn unlimited_rounds_before(&self, batch: u64) -> u64 {
        let generation = (batch / GENERATION).min(self.longest_log2);
        GENERATION * ((1 << generation) - 1) + ((batch - generation * GENERATION) << generation)
    }

    /// Returns the total number of rounds in the batches before this one.
    pub fn rounds_before(&self, batch: u64) -> u64 {
        self.unlimited_rounds_before(batch).min(self.total_rounds)
    }

    /// Returns the rounds in a batch. `max_bits` may cut the last one short, and leaves none for those after it.
    pub fn rounds_in(&self, batch: u64) -> u64 {
        self.rounds_before(batch + 1) - self.rounds_before(batch)
    }

    /// Runs a batch, unless it lies beyond `max_bits`.
    pub fn run(&self, trials: &mut dyn Trials, number: u64) -> Result<Option<Batch>> {
        let rounds = self.rounds_in(number);
        let tally = (rounds > 0).then(|| trials.run(derive_seed(self.seed, number), rounds)).transpose()?;
        Ok(tally.map(|tally| Batch { number, errors_towards_limit: trials.errors_towards_limit(&tally), tally }))
    }
}

/// The sum of a point's first batches, from which it can go on as if it had never stopped.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    pub batches: u64,
    pub errors_towards_limit: u64,
    pub tally: Tally,
    /// The fingerprint of the codebook and the trace, of which the settings hold only the paths.
    pub files: u32,
    /// The [`Self::REVISION`] of the run that wrote it. Files without one have revision 0.
    #[serde(default)]
    pub revision: u32,
}

impl Checkpoint {
    /// Counts the changes to how a point's figures follow from its settings. An older point is worked out again.
    pub const REVISION: u32 = 1;

    /// Whether a run could have written it.
    pub fn is_plausible(&self) -> bool {
        self.batches <= MAX_BATCHES.min(self.tally.draws)
            && (self.batches > 0) == (self.tally.bits > 0)
            && self.errors_towards_limit <= self.tally.codewords
            && self.tally.is_plausible()
    }
}

/// Adds batches in the order of their numbers, in whatever order they arrive.
pub struct Sum {
    pub schedule: Schedule,
    pub goal: Goal,
    /// The errors with which the point is expected to end, as far as `total` shows.
    pub expected_errors: u64,
    max_bits: u64,
    pub total: Checkpoint,
    /// The same without a batch that `max_bits` cut short, which a higher limit would run whole.
    pub checkpoint: Checkpoint,
    waiting: BTreeMap<u64, Batch>,
}

impl Sum {
    pub fn new(schedule: Schedule, config: &SweepConfig, start: Checkpoint) -> Self {
        let goal = Goal::of(config);
        let expected_errors = goal.expected_errors(start.errors_towards_limit, &start.tally);
        let max_bits = config.max_bits;
        Self { schedule, goal, expected_errors, max_bits, total: start, checkpoint: start, waiting: BTreeMap::new() }
    }

    /// Makes the point end after so many bits, whatever its errors.
    pub fn end_at(&mut self, bits: u64) {
        self.goal = Goal::Errors(NO_LIMIT);
        self.expected_errors = NO_LIMIT;
        self.max_bits = bits;
        self.schedule.total_rounds = bits.div_ceil(self.schedule.round_bits);
    }

    pub fn add(&mut self, batch: Batch) {
        self.waiting.insert(batch.number, batch);
        while !self.is_done()
            && let Some(batch) = self.waiting.remove(&self.total.batches)
        {
            self.total.tally += batch.tally;
            self.total.errors_towards_limit += batch.errors_towards_limit;
            self.total.batches += 1;
            self.expected_errors = self.goal.expected_errors(self.total.errors_towards_limit, &self.total.tally);
            if self.schedule.unlimited_rounds_before(self.total.batches) <= self.schedule.total_rounds {
                self.checkpoint = self.total;
            }
        }
    }

    pub fn is_goal_met(&self) -> bool {
        self.total.errors_towards_limit >= self.expected_errors
    }

    pub fn is_done(&self) -> bool {
        self.is_goal_met() || self.schedule.rounds_in(self.total.batches) == 0
    }

    pub fn tell(&self, watch: Watch) -> ControlFlow<()> {
        let of_errors = self.total.errors_towards_limit as f64 / self.expected_errors as f64;
        watch(of_errors.max(self.total.tally.bits as f64 / self.max_bits as f64).min(1.0), &self.checkpoint)
    }
}
