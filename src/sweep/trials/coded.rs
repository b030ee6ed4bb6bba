//! Trials of whole frames at one sample per symbol, with any code, and with fading for each codeword or for the frame.

use super::batches::Trials;
use super::block::{Block, Payload, block_layout};
use super::draws::Draws;
use crate::dsp::lanes::LANES;
use crate::dsp::noise::{Noise, derive_seed};
use crate::dsp::power_ratio;
use crate::error::Result;
use crate::fec::Fec;
use crate::frame::checker::{Checker, llr_rule};
use crate::frame::counts::Counts;
use crate::frame::layout::Layout;
use crate::frame::payload::PayloadSize;
use crate::scheme::{FlatLink, Merit, MinimumSearch, SchemeConfig, Selection};
use crate::sweep::config::{Fading, SweepConfig};
use crate::sweep::tally::Tally;

pub struct CodedTrials<P> {
    link: FlatLink,
    draws: Draws,
    draw_items: usize,
    /// One payload for each user.
    payloads: Vec<P>,
    size: PayloadSize,
}

impl CodedTrials<Checker> {
    /// Trials of the payload that a frame of this scheme holds.
    pub fn of_frames(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64) -> Result<Self> {
        let layout = Layout::payload_only(scheme.build()?.scheme.shape());
        Self::of_layout(scheme, config, snr_db, &layout, config.fec != Fec::None)
    }

    fn of_layout(
        scheme: &SchemeConfig,
        config: &SweepConfig,
        snr_db: f64,
        layout: &Layout,
        needs_llrs: bool,
    ) -> Result<Self> {
        let shape = *scheme.build()?.scheme.shape();
        let checker = || Checker::new(&shape, layout, config.fec, config.iterations);
        Self::new(scheme, config, snr_db, PayloadSize::new(&shape, layout, config.fec), needs_llrs, checker)
    }
}

impl CodedTrials<Block> {
    /// Trials of blocks of so many bits after encoding.
    pub fn of_blocks(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64, block_bits: usize) -> Result<Self> {
        let shape = *scheme.build()?.scheme.shape();
        let layout = block_layout(&shape, block_bits)?;
        let size = PayloadSize { bytes: config.fec.capacity_bytes(block_bits / 8), codewords: layout.codewords as u64 };
        let block = || Block::new(&shape, &layout, block_bits, config.fec, config.iterations);
        Self::new(scheme, config, snr_db, size, config.fec != Fec::None, block)
    }
}

impl<P: Payload> CodedTrials<P> {
    fn new(
        scheme: &SchemeConfig,
        config: &SweepConfig,
        snr_db: f64,
        size: PayloadSize,
        needs_llrs: bool,
        new_payload: impl Fn() -> P,
    ) -> Result<Self> {
        let (mirror_states, scheme) = (scheme.mirror_states(), scheme.build()?.scheme);
        let shape = *scheme.shape();
        let mut draws = Draws::new(config, &shape, mirror_states, power_ratio(-snr_db) as f32)?;
        let items = size.codewords as usize / LANES;
        draws.holds_channel = config.fading_in_use() == Some(Fading::Frame);
        // A short block would meet fewer fades if its codewords shared them, which would count against large arrays.
        let codewords_per_draw = if config.block_bits.is_some() { 1 } else { draws.codewords_per_draw() };
        let draw_items = if draws.is_one_matrix() { 1 } else { items.div_ceil(codewords_per_draw) };
        let search = MinimumSearch::new(&shape, items, 1);
        Ok(Self {
            link: FlatLink::new(
                scheme,
                items,
                draw_items,
                if needs_llrs { search.with_llrs(&shape, llr_rule(config.fec)) } else { search },
            ),
            payloads: (0..shape.users).map(|_| new_payload()).collect(),
            size,
            draws,
            draw_items,
        })
    }

    /// Sends a frame of random bits through new channels, and lets `check` see each user's decisions.
    fn send(
        &mut self,
        noise: &mut Noise,
        seed: u64,
        mut check: impl FnMut(&mut P, &MinimumSearch),
    ) -> Result<Option<Merit>> {
        let merit = self.draws.draw_and_precode(self.draw_items, noise, seed, &mut self.link)?;
        for (user, payload) in self.payloads.iter_mut().enumerate() {
            payload.invent(derive_seed(seed, user as u64) as u32, user, &mut self.link.labels);
        }
        self.link.encode();
        for (user, payload) in self.payloads.iter_mut().enumerate() {
            self.draws.receive(user, noise, &mut self.link)?;
            check(payload, &self.link.decisions);
        }
        Ok(merit)
    }
}

/// Estimates the mutual information between the bits and the detector's LLRs, in bits a channel use over all users.
pub fn bicm_mutual_information(scheme: &SchemeConfig, config: &SweepConfig, snr_db: f64, seed: u64) -> Result<f64> {
    /// The codewords in a round, and the most rounds, which give a standard error of about 0.004 bit.
    const CODEWORDS: usize = 128;
    const MOST_ROUNDS: usize = 512;
    /// A costly scheme gets fewer rounds, so that its hypotheses and precoder terms come to about this many.
    const WORK: usize = 1 << 16;
    let config = SweepConfig { fec: Fec::None, fading: Some(Fading::Codeword), block_bits: None, ..config.clone() };
    let layout = Layout { codewords: CODEWORDS, ..Layout::payload_only(scheme.build()?.scheme.shape()) };
    let mut trials = CodedTrials::of_layout(scheme, &config, snr_db, &layout, true)?;
    let (shape, mut noise, mut bits) = (trials.link.shape, Noise::new(seed), 0.0);
    let is_exhaustive = scheme.selection == Some(Selection::Optimal);
    let rounds = if is_exhaustive { 4 } else { (WORK / shape.work()).clamp(4, MOST_ROUNDS) };
    for round in 0..rounds as u64 {
        trials.send(&mut noise, derive_seed(seed, round), |checker, decisions| {
            bits += checker.information_of_invented(decisions);
        })?;
    }
    Ok((bits / (rounds * CODEWORDS * shape.slots) as f64).max(0.0))
}

impl<P: Payload> Trials for CodedTrials<P> {
    fn round_bits(&self) -> u64 {
        self.size.bits() * self.payloads.len() as u64
    }

    fn run(&mut self, seed: u64, rounds: u64) -> Result<Tally> {
        let (mut noise, mut tally) = (Noise::new(seed), Tally::default());
        self.draws.begin_batch(rounds);
        for round in 0..rounds {
            let (mut counts, mut wrong_blocks) = (Counts::default(), 0);
            tally.add_merit(self.send(&mut noise, derive_seed(seed, round), |payload, decisions| {
                let (own, wrong) = payload.check_invented(decisions);
                counts += own;
                wrong_blocks += wrong;
            })?);
            tally.add_blocks(&counts, self.size.codewords, counts.code_blocks, wrong_blocks);
            if let Some(&share) = self.draws.trace_shares().first().filter(|_| self.draws.holds_channel) {
                tally.place_errors(share, counts.bit_errors);
            }
        }
        tally.detector_seconds = self.link.scheme.take_detector_seconds();
        Ok(tally)
    }
}
