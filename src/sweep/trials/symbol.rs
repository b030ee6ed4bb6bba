//! Uncoded trials at one sample per symbol.

use super::batches::Trials;
use super::draws::Draws;
use crate::dsp::lanes::*;
use crate::dsp::noise::{Noise, derive_seed};
use crate::dsp::power_ratio;
use crate::error::Result;
use crate::scheme::{FlatLink, MinimumSearch, SchemeConfig};
use crate::sweep::config::SweepConfig;
use crate::sweep::tally::Tally;

/// The number of channel matrix entries drawn per round in each SIMD lane. They fit in the L2 cache.
const ROUND_ENTRIES: usize = 128;
/// The number of codewords per round in each SIMD lane on a fixed channel. It is a multiple of every index run length.
const FIXED_ROUND_ITEMS: usize = 16;
/// The work per SIMD lane that takes a few milliseconds, counted in channel entries drawn and hypotheses tried.
const BATCH_WORK: usize = 1 << 16;

/// Uncoded trials on a flat channel, with an independent trial in each SIMD lane.
pub struct SymbolTrials {
    link: FlatLink,
    draws: Draws,
    /// The number of channel draws per round in each SIMD lane, and the number of codewords that each draw serves.
    draw_items: usize,
    hold: usize,
    /// The bit errors of each draw.
    errors: Vec<[u32; LANES]>,
}

impl SymbolTrials {
    pub fn new(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64) -> Result<Self> {
        let (mirror_states, scheme) = (scheme.mirror_states(), scheme.build()?.scheme);
        let shape = *scheme.shape();
        let draws = Draws::new(config, &shape, mirror_states, power_ratio(-snr_db) as f32)?;
        let hold = draws.codewords_per_draw().next_multiple_of(shape.index.run_codewords);
        let draw_items =
            if draws.is_fixed() { FIXED_ROUND_ITEMS / hold } else { (ROUND_ENTRIES / draws.entries()).max(1) };
        let items = draw_items * hold;
        Ok(Self {
            link: FlatLink::new(
                scheme,
                items,
                if draws.is_fixed() { 1 } else { draw_items },
                MinimumSearch::new(&shape, items, 1),
            ),
            errors: vec![[0; LANES]; draw_items],
            draws,
            draw_items,
            hold,
        })
    }

    /// Adds one user's bit errors to those of each draw, and returns the number of codewords with errors.
    fn count_errors(&mut self, user: usize) -> u64 {
        let FlatLink { shape, labels: sent, decisions, .. } = &self.link;
        let (decided, own) = (decisions.labels(), &sent.symbols[user * shape.symbols..]);
        let index_is_plain = shape.index.run_codewords == 1;
        let codewords = vectorized!(simd => {
            let mut codewords = Word::splat(simd, 0);
            for (draw, errors) in self.errors.iter_mut().enumerate() {
                for item in draw * self.hold..(draw + 1) * self.hold {
                    let index = Word::load_array_ref(simd, &sent.index[item]) ^ Word::load_array_ref(simd, &decided.index[item]);
                    // Up to four labels fit side by side in a word.
                    let (mut wrong, mut any, mut bits) = (Word::splat(simd, 0), index, Word::splat(simd, 0));
                    for (symbol, (sent, decided)) in own.iter().zip(&decided.symbols).enumerate() {
                        wrong = (wrong << 8) | (Word::load_array_ref(simd, &sent[item]) ^ Word::load_array_ref(simd, &decided[item]));
                        if symbol % 4 == 3 || symbol + 1 == shape.symbols {
                            (any, bits, wrong) = (any | wrong, bits + wrong.count_ones(), Word::splat(simd, 0));
                        }
                    }
                    if index_is_plain && shape.index.patterns > 1 {
                        bits += index.count_ones();
                    }
                    (Word::load_array_ref(simd, errors) + bits).store_array(errors);
                    codewords += any.min(1);
                }
            }
            codewords.reduce_sum()
        });
        if !index_is_plain {
            self.count_fractional_index_errors();
        }
        codewords.into()
    }

    /// Counts the index bit errors where a run of codewords shares its index bits. A run lies along one SIMD lane, so
    /// that it stays within one draw.
    fn count_fractional_index_errors(&mut self) {
        let code = self.link.shape.index;
        let runs = self
            .link
            .labels
            .index
            .chunks(code.run_codewords)
            .zip(self.link.decisions.labels().index.chunks(code.run_codewords));
        for (run, (sent, decided)) in runs.enumerate() {
            for (lane, errors) in self.errors[run * code.run_codewords / self.hold].iter_mut().enumerate() {
                let number = |items: &[[u32; LANES]]| code.gather(items.iter().map(|item| item[lane]));
                *errors += (number(sent) ^ number(decided)).count_ones();
            }
        }
    }
}

impl Trials for SymbolTrials {
    fn round_bits(&self) -> u64 {
        ((self.link.labels.items() * LANES * self.link.shape.users) as f64 * self.link.shape.bits_per_codeword())
            .round() as u64
    }

    fn longest_batch_log2(&self) -> u64 {
        (BATCH_WORK / (self.link.labels.items() * self.link.shape.work())).max(1).ilog2().into()
    }

    fn run(&mut self, seed: u64, rounds: u64) -> Result<Tally> {
        let (mut noise, mut tally) = (Noise::new(seed), Tally::default());
        let shape = self.link.shape;
        self.draws.begin_batch(rounds);
        for round in 0..rounds {
            // Antennas may be chosen at random, even on a fixed channel.
            if round == 0 || !self.draws.is_fixed() || shape.users > 1 {
                let items = if self.draws.is_fixed() { 1 } else { self.draw_items };
                tally.add_merit(self.draws.draw_and_precode(
                    items,
                    &mut noise,
                    derive_seed(seed, round),
                    &mut self.link,
                )?);
            }
            self.link.draw_labels(&mut noise);
            self.link.encode();
            self.errors.fill([0; LANES]);
            for user in 0..shape.users {
                self.draws.receive(user, &mut noise, &mut self.link)?;
                tally.codeword_errors += self.count_errors(user);
            }
            let errors = self.errors.as_flattened();
            let (sum, squares, hit) = vectorized!(_simd => errors.iter().fold((0, 0, 0), |(sum, squares, hit), &errors| {
                (sum + errors, squares + u64::from(errors).pow(2), hit + errors.min(1))
            }));
            tally.bit_errors += u64::from(sum);
            tally.squared_errors += squares as f64;
            tally.draws_with_errors += u64::from(hit);
            for (&share, &errors) in self.draws.trace_shares().iter().zip(errors) {
                tally.place_errors(share, errors.into());
            }
        }
        tally.bits = rounds * self.round_bits();
        (tally.channel_bits, tally.channel_errors) = (tally.bits, tally.bit_errors);
        tally.draws = rounds * (self.draw_items * LANES) as u64;
        tally.codewords = tally.draws * (self.hold * shape.users) as u64;
        tally.detector_seconds = self.link.scheme.take_detector_seconds();
        Ok(tally)
    }

    fn errors_towards_limit(&self, tally: &Tally) -> u64 {
        if self.draws.is_fixed() { tally.codeword_errors } else { tally.draws_with_errors }
    }
}
