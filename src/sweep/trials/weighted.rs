//! Uncoded trials by importance sampling, each with its weight.

use std::sync::{Arc, OnceLock};

use super::batches::Trials;
use crate::error::Result;
use crate::sweep::importance::{ImportanceLink, Random, Sampler};
use crate::sweep::tally::{Tally, WeightedErrors};

const ROUND_TRIALS: u64 = 16;
/// The multiplications that take a few milliseconds, and the fixed cost of a trial in the same unit.
const BATCH_WORK: usize = 1 << 21;
const TRIAL_OVERHEAD: usize = 1 << 11;

/// The trials of one point. Its clones share one sampler, which the first to need it builds.
#[derive(Clone)]
pub struct WeightedTrials {
    link: Arc<ImportanceLink>,
    snr_db: f64,
    sampler: Arc<OnceLock<Box<dyn Sampler>>>,
}

impl WeightedTrials {
    pub fn new(link: ImportanceLink, snr_db: f64) -> Self {
        Self { link: Arc::new(link), snr_db, sampler: Arc::default() }
    }

    fn sampler(&self) -> &dyn Sampler {
        &**self.sampler.get_or_init(|| self.link.sampler(self.snr_db))
    }
}

impl Trials for WeightedTrials {
    fn round_bits(&self) -> u64 {
        ROUND_TRIALS * self.link.shape.bits_per_codeword() as u64
    }

    fn longest_batch_log2(&self) -> u64 {
        let round_work = ROUND_TRIALS as usize * (TRIAL_OVERHEAD + self.link.trial_work());
        (BATCH_WORK / round_work).max(1).ilog2().into()
    }

    fn prepare(&mut self) {
        self.sampler();
    }

    fn run(&mut self, seed: u64, rounds: u64) -> Result<Tally> {
        let sampler = self.sampler();
        let mut random = Random::new(seed);
        let mut tally = Tally::default();
        let mut weighted = WeightedErrors::default();
        tally.draws = rounds * ROUND_TRIALS;
        for trial in (0..tally.draws).map(|_| sampler.trial(&mut random)).filter(|trial| trial.bit_errors > 0) {
            tally.draws_with_errors += 1;
            tally.bit_errors += u64::from(trial.bit_errors);
            weighted += WeightedErrors::of_trial(trial.bit_errors, trial.weight);
        }
        tally.bits = rounds * self.round_bits();
        tally.codewords = tally.draws;
        tally.codeword_errors = tally.draws_with_errors;
        tally.weighted = Some(weighted);
        Ok(tally)
    }
}
